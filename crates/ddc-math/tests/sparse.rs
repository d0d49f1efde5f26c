//! Both sparse solvers, held to their residuals on patterns of many shapes.

use std::sync::Arc;

use ddc_math::graph::Graph;
use ddc_math::sparse::{Dissection, Krylov, SparseLu, Splitting};
use proptest::prelude::*;

/// A number in [0, 1) that looks random.
fn noise(i: usize, seed: usize) -> f64 {
    let mixed = (i as u64 + 1).wrapping_mul(0x9e37_79b9_7f4a_7c15)
        ^ (seed as u64).wrapping_mul(0xd6e8_feb8_6659_fd93);
    ((mixed ^ mixed >> 31).wrapping_mul(0xbf58_476d_1ce4_e5b9) >> 11) as f64 / (1u64 << 53) as f64
}

/// Shapes 0 to 4: random, a grid, a grid whose rows each lead to their first node, a star, and pairs.
fn pattern(shape: usize, side: usize, seed: usize) -> Graph {
    let order = side * side;
    Graph::build(order, |i, successors| {
        let grid = [i + 1, i.wrapping_sub(1), i + side, i.wrapping_sub(side)];
        let targets = match shape {
            0 => (0..3).map(|k| (noise(3 * i + k, seed) * order as f64) as usize).collect(),
            1 => grid.to_vec(),
            2 => [&grid[..], &[i - i % side; 2]].concat(),
            3 => vec![0, i / 2],
            _ => vec![i ^ 1],
        };
        successors.extend(targets.into_iter().filter(|&j| j != i && j < order).map(|j| j as u32));
    })
}

/// Solves in both directions by both methods, checks the residuals, and returns the solutions.
fn solve_all(pattern: &Graph, discount: f64, seed: usize) -> Vec<Vec<f64>> {
    let (order, reversed) = (pattern.node_count(), pattern.reversed());
    let others: Vec<f64> = (0..pattern.edge_count()).map(|edge| -0.1 - noise(edge, seed + 1)).collect();
    let mut diagonal = vec![0.0; order];
    pattern.edges().zip(&others).for_each(|((row, _), value)| diagonal[row] -= value / discount);
    diagonal.iter_mut().filter(|entry| **entry == 0.0).for_each(|entry| *entry = 1.0);
    let mut lu = SparseLu::new(Arc::new(Dissection::new(pattern, |_| f64::INFINITY).unwrap()));
    let mut krylov = Krylov::new(Arc::new(Splitting::new(pattern.clone())));
    lu.factor(&diagonal, &others).unwrap();
    krylov.set(&diagonal, &others);

    let solve = |(iterative, transposed)| {
        let right_side: Vec<f64> = (0..order).map(|i| noise(i, seed + 2) - 0.3).collect();
        let mut x = right_side.clone();
        match (iterative, transposed) {
            (true, _) => drop(krylov.solve(&mut x, transposed, 1e-13).unwrap()),
            (false, true) => lu.solve_transposed(&mut x),
            (false, false) => lu.solve(&mut x),
        }
        let mut residuals: Vec<f64> = (0..order).map(|i| diagonal[i] * x[i] - right_side[i]).collect();
        for ((row, column), value) in pattern.edges().zip(&others) {
            let (row, column) = if transposed { (column, row) } else { (row, column) };
            residuals[row] += value * x[column];
        }
        // A hub's equation in the transpose has a term for nearly every unknown.
        let terms = (0..order).map(|i| reversed.successors(i).len()).max().unwrap() as f64 + 5.0;
        let size = x.iter().fold(1.0, |size: f64, x| size.max(x.abs()));
        assert!(
            residuals.iter().all(|r| r.abs() < 1e-12 * terms * size),
            "iterative {iterative}, transposed {transposed}"
        );
        x
    };
    [(false, false), (false, true), (true, false), (true, true)].map(solve).to_vec()
}

proptest! {
    #![proptest_config(ProptestConfig { rng_seed: proptest::test_runner::RngSeed::Fixed(1), failure_persistence: None, ..ProptestConfig::with_cases(200) })]

    #[test]
    fn residuals_vanish(shape in 0..5usize, side in 1..24usize, seed in 0..1000usize, digits in 0.3..6.0f64) {
        solve_all(&pattern(shape, side, seed), 1.0 - 10f64.powf(-digits), seed);
    }
}

#[test]
fn large_systems_give_the_same_bits_on_any_number_of_threads() {
    let on = |threads| {
        let pool = rayon::ThreadPoolBuilder::new().num_threads(threads).build().unwrap();
        pool.install(|| solve_all(&pattern(1, 270, 0), 0.99, 0))
    };
    assert!(on(1) == on(3));
}

#[test]
fn a_grid_stays_sparse_and_a_random_graph_is_given_up() {
    for shape in [1, 2] {
        let plan = Dissection::new(&pattern(shape, 200, 0), |_| 1e10).unwrap();
        assert!(plan.entries() < 150 * 200 * 200, "{}", plan.entries());
    }
    assert!(Dissection::new(&pattern(0, 200, 0), |_| 1e10).is_none());
}

#[test]
fn a_singular_matrix_is_an_error() {
    let pair = pattern(4, 2, 0);
    let mut lu = SparseLu::new(Arc::new(Dissection::new(&pair, |_| 1e9).unwrap()));
    assert!(lu.factor(&[1.0; 4], &[-1.0; 4]).is_err());
    let mut krylov = Krylov::new(Arc::new(Splitting::new(pair)));
    krylov.set(&[1.0; 4], &[-1.0; 4]);
    assert!(krylov.solve(&mut [1.0; 4], false, 1e-10).is_err());
}

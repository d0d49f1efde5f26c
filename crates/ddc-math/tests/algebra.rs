//! Factorisations against their defining identities, and components against brute force.

use ddc_math::Error;
use ddc_math::graph::Graph;
use ddc_math::linalg::{Cholesky, Lu, add_outer_products, inner_products, symmetric_eigen};
use ndarray::{Array1, Array2, array};
use proptest::prelude::*;
use proptest::test_runner::RngSeed;

fn matrix() -> impl Strategy<Value = Array2<f64>> {
    (1..40usize).prop_flat_map(|n| {
        prop::collection::vec(-1.0..1.0, n * n).prop_map(move |x| Array2::from_shape_vec((n, n), x).unwrap())
    })
}

fn small<'a>(x: impl IntoIterator<Item = &'a f64>) -> bool {
    x.into_iter().all(|x| x.abs() < 1e-8)
}

proptest! {
    #![proptest_config(ProptestConfig { cases: 64, rng_seed: RngSeed::Fixed(1), failure_persistence: None, ..Default::default() })]

    #[test]
    fn inner_products_have_the_digits_of_single_ones(a in matrix(), firsts in 0..12usize, seconds in 0..11usize) {
        let row = |i: usize| a.row(i % a.nrows()).to_slice().unwrap();
        let (firsts, seconds): (Vec<_>, Vec<_>) = ((0..firsts).map(row).collect(), (3..3 + seconds).map(row).collect());
        let singly = Array2::from_shape_fn((firsts.len(), seconds.len()), |(i, j)| ddc_math::slice::dot(firsts[i], seconds[j]));
        prop_assert_eq!(inner_products(&firsts, &seconds), singly);
    }

    #[test]
    fn lu_solves_both_ways(a in matrix()) {
        let n = a.nrows();
        let mut lu = Lu::new(n);
        lu.factor(|columns| columns.iter_mut().zip(a.t()).for_each(|(to, from)| *to = *from)).unwrap();
        let b = Array1::linspace(1.0, 2.0, n);
        let (mut x, mut y) = (b.to_vec(), b.to_vec());
        lu.solve(&mut x);
        lu.solve_transposed(&mut y);
        prop_assert!(small(&(a.dot(&Array1::from(x)) - &b)) && small(&(a.t().dot(&Array1::from(y)) - &b)));
    }

    #[test]
    fn symmetric_factorisations_rebuild_the_matrix(a in matrix()) {
        let identity = Array2::<f64>::eye(a.nrows());
        let a = a.dot(&a.t()) + &identity;
        let cholesky = Cholesky::new(a.view()).unwrap();
        let lower = cholesky.lower();
        prop_assert!(small(&(lower.dot(&lower.t()) - &a)) && small(&(cholesky.inverse().dot(&a) - identity)));
        let mut x = a.row(0).to_vec();
        cholesky.multiply_lower(&mut x);
        prop_assert!(small(&(lower.dot(&a.row(0)) - Array1::from(x))));
        let mut columns: Vec<f64> = a.iter().copied().collect();
        cholesky.solve_lower_many(&mut columns);
        prop_assert!(small(&(Array2::from_shape_vec(a.dim(), columns).unwrap() - &lower)));
        let mut sum = Array2::zeros(a.dim());
        add_outer_products(sum.as_slice_mut().unwrap(), &lower.t().iter().copied().collect::<Vec<_>>(), a.nrows());
        prop_assert!(sum.indexed_iter().all(|((i, j), x)| small([&(x - if j <= i { a[[i, j]] } else { 0.0 })])), "outer products");
        let (values, vectors) = symmetric_eigen(a.view()).unwrap();
        prop_assert!(small(&((&vectors * &values).dot(&vectors.t()) - &a)) && values.iter().is_sorted());
        prop_assert!(small([&(values.ln().sum() - cholesky.log_determinant())]));
    }

    #[test]
    fn components_are_the_classes_of_mutual_reach(
        edges in prop::collection::vec(prop::collection::vec(0..25u32, 0..4), 25),
    ) {
        let graph = Graph::from_successors(edges);
        let (components, reversed) = (graph.components(), graph.reversed());
        let component_of = components.reversed();
        for a in 0..25 {
            let (ahead, behind) = (graph.reachable([a as u32]), reversed.reachable([a as u32]));
            for b in 0..25 {
                let (first, second) = (component_of.successors(a), component_of.successors(b));
                prop_assert_eq!(first == second, ahead[b] && behind[b]);
                prop_assert!(!ahead[b] || second <= first);
            }
        }
    }
}

#[test]
fn bad_matrices_are_errors() {
    assert_eq!(Lu::new(2).factor(|columns| columns.fill(1.0)), Err(Error::Singular { order: 2 }));
    assert!(Lu::new(2).factor(|columns| columns.fill(f64::NAN)).is_err());
    assert!(Cholesky::new(array![[1.0, 2.0], [2.0, 1.0]].view()).is_err());
    assert!(Cholesky::new(array![[f64::NAN]].view()).is_err());
    assert!(symmetric_eigen(array![[f64::INFINITY]].view()).is_err());
    assert!(symmetric_eigen(array![[1.0, 2.0]].view()).is_err());
}

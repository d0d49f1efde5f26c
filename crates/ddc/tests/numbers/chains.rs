//! Chains that mix slowly.

use approx::assert_relative_eq;
use ddc::fit::Warning;
use ddc::models::Bus;
use ddc::prelude::*;
use ddc_testkit::Sketch;
use num_rational::BigRational;
use num_traits::{One, ToPrimitive, Zero};
use rand::{Rng, SeedableRng};
use rand_chacha::ChaCha8Rng;

use crate::{simulate, std_error};

fn exact(number: f64) -> BigRational {
    BigRational::from_float(number).unwrap()
}

/// The expected discounted visits to each state from state 0, in exact arithmetic, until the chain enters a stopping state. What
/// rounding has left of a row stays in its state.
fn visits(rows: &[Vec<f64>], discount: &BigRational, stops: &[bool]) -> Vec<BigRational> {
    let size = rows.len();
    let mut system = vec![vec![BigRational::zero(); size + 1]; size];
    system[0][size] = BigRational::one();
    for from in 0..size {
        system[from][from] = BigRational::one() - discount;
        for to in (0..size).filter(|&to| to != from) {
            let flow = discount * exact(rows[from][to]);
            system[from][from] += &flow;
            if !stops[to] {
                system[to][from] = -flow;
            }
        }
    }
    for pivot in 0..size {
        let row: Vec<_> = system[pivot].iter().map(|entry| entry / &system[pivot][pivot]).collect();
        for other in &mut system {
            let factor = other[pivot].clone();
            for (entry, taken) in other.iter_mut().zip(&row).skip(pivot) {
                *entry -= &factor * taken;
            }
        }
        system[pivot] = row;
    }
    system.into_iter().map(|row| row[size].clone()).collect()
}

#[test]
fn random_chains_agree_with_rational_arithmetic() {
    // No chain here takes 2⁹⁰⁰ periods to settle, so this discount gives the limit to all digits.
    let impatience = exact(2f64.powi(-1000));
    let discount = BigRational::one() - &impatience;
    let (mut finite, mut endless, mut reducible) = (0, 0, 0);
    for seed in 0..150 {
        let mut random = ChaCha8Rng::seed_from_u64(seed);
        let size = random.random_range(2..=7);
        let mut rows = vec![vec![0.0; size]; size];
        for row in &mut rows {
            for _ in 0..random.random_range(0..4) {
                row[random.random_range(0..size)] = 0.2 * 10f64.powf(-30.0 * random.random::<f64>());
            }
            row[random.random_range(0..size)] += 1.0 - row.iter().sum::<f64>();
        }
        // Two ends make a race, which odds of 10⁻³⁰ may decide.
        for end in (1..3).filter(|_| size > 3 && seed % 3 == 0) {
            rows[end] = (0..size).map(|state| f64::from(state == end)).collect();
        }
        let kept = rows.clone();
        let chain = Sketch::new(size, 1).discount(0.5).transition(move |from, _, _, next| {
            for (to, &probability) in kept[from].iter().enumerate().filter(|entry| *entry.1 > 0.0) {
                next.push(to, probability);
            }
        });
        let solution = solve(&chain.compiled(), &[], &Logit).unwrap();
        let start: Vec<f64> = (0..size).map(|state| f64::from(state == 0)).collect();
        reducible += usize::from(solution.closed_classes(&start).unwrap().len() > 1);

        let shares = solution.long_run_distribution_from(&start).unwrap();
        for (share, visits) in shares.iter().zip(visits(&rows, &discount, &vec![false; size])) {
            let right = (visits * &impatience).to_f64().unwrap();
            assert!((share - right).abs() <= 1e-9 * right + 1e-120, "seed {seed}: {share:e}, not {right:e}");
        }

        let stops: Vec<bool> = (0..size).map(|state| state + 1 == size).collect();
        let amount = |state: usize| 1.0 + state as f64;
        let terms = visits(&rows, &discount, &stops).into_iter().enumerate();
        let right = terms.map(|(state, visits)| visits * exact(amount(state))).sum::<BigRational>();
        let total = solution.expected_total(0, |state| stops[state], |state, _| amount(state));
        match total {
            Ok(total) => {
                assert_relative_eq!(total, right.to_f64().unwrap(), max_relative = 1e-9);
                finite += 1;
            }
            Err(error) => {
                // It may never stop, if only with a chance that a float cannot add to 1.
                assert!(right > exact(1e100), "seed {seed}: {error}");
                endless += 1;
            }
        }
    }
    assert!(finite > 50 && endless > 10 && reducible > 5, "{finite}, {endless}, {reducible}");
}

#[test]
fn a_walk_between_two_wells_has_the_shares_of_detailed_balance() {
    for (size, pull) in [(30, 0.95), (200, 0.9), (3000, 0.55)] {
        let up = move |state: usize| if 2 * state < size { 1.0 - pull } else { pull };
        let walk = Sketch::new(size, 1).transition(move |state, _, _, next| {
            next.push((state + 1).min(size - 1), up(state));
            next.push(state.max(1) - 1, 1.0 - up(state));
        });
        let shares = solve(&walk.compiled(), &[], &Logit).unwrap().long_run_distribution().unwrap();
        assert_relative_eq!(shares.sum(), 1.0, max_relative = 1e-12);
        for state in 1..size {
            assert_relative_eq!(
                shares[state] * (1.0 - up(state)),
                shares[state - 1] * up(state - 1),
                epsilon = 0.0,
                max_relative = 1e-9
            );
        }
    }
}

#[test]
fn the_wait_for_a_long_run_of_luck_has_its_closed_form() {
    // Each failure starts the count again.
    let (length, chance) = (60, 0.1);
    let streak = Sketch::new(length + 1, 1).transition(move |state, _, _, next| {
        next.push((state + 1).min(length), chance);
        next.push(0, 1.0 - chance);
    });
    let solution = solve(&streak.compiled(), &[], &Logit).unwrap();
    let wait = solution.expected_total(0, |state| state == length, |_, _| 1.0).unwrap();
    assert_relative_eq!(wait, (chance.powi(-(length as i32)) - 1.0) / (1.0 - chance), max_relative = 1e-10);
}

#[test]
fn a_long_run_that_depends_on_the_start_is_flagged() {
    // In two markets that nobody leaves, the share depends on how many start in each.
    let markets =
        Sketch::binary(2, |market, theta| theta[market]).free(&[("first", 0.0), ("second", 0.0)]).compiled();
    let counts = Sketch::counts(&markets, 200.0, &[0.2, 0.7]);
    let share = [Scenario::new(&markets).long_run_share("share", 1).unwrap()];
    let fit = Nfxp::new(&markets, &counts).run().unwrap();
    let sampler = Sampler::new(&markets, &counts).around(&fit).shocks(&Logit).quantities(&share);
    assert!(sampler.run().unwrap().to_string().contains("share depends on where agents start"));
    let fit = fit.with_quantities(&share).unwrap();
    assert_eq!(fit.warnings(), [Warning::LongRunDependsOnStart { quantities: vec!["share".into()] }]);

    let press = Sketch::press(1.0).compiled();
    let fit = Nfxp::new(&press, &simulate(&press, &[3.0, 0.4], 100, 10, 0)).run().unwrap();
    let share = Scenario::new(&press).long_run_share("share", 1).unwrap();
    assert_eq!(fit.with_quantities(&[share]).unwrap().warnings(), []);
}

#[test]
fn hessian_errors_reach_their_limit_as_the_discount_nears_one() {
    let errors = |discount: f64| {
        let bus = Bus::group4().discount(discount).compile().unwrap();
        let fit = Nfxp::new(&bus, &Bus::group4_counts(&bus).unwrap()).run().unwrap();
        assert_eq!(fit.warnings(), []);
        [std_error(&fit, "RC"), std_error(&fit, "theta11")]
    };
    let limit = errors(1.0 - 1e-7);
    for gap in [1e-9, 1e-11, 1e-12, 1e-14] {
        assert_relative_eq!(errors(1.0 - gap)[..], limit[..], max_relative = 1e-4);
    }
}

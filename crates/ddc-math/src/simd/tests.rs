//! Every level, and the NEON code on whatever processor this is, against the scalar functions.

use proptest::prelude::*;
use proptest::test_runner::RngSeed;

use super::portable::Four;
use super::{PADDING, SimdLevel, Vector};

type Results = [[f64; PADDING]; 8];

#[inline(always)]
fn everything<V: Vector>(zero: V, x: &[f64]) -> Results {
    let mut results = [[0.0; PADDING]; 8];
    for at in (0..PADDING).step_by(V::LANES) {
        let x = zero.load(x, at);
        let ein = x.ein_of_exp();
        let small = zero.splat(700.0).min(x).small_exp();
        let all = [x.exp(), x.ln(), x.abs(), ein.value, ein.slope, ein.complement, ein.curvature, small];
        for i in 0..8 {
            all[i].store(&mut results[i], at);
        }
    }
    results
}

fn check(x: &[f64]) {
    let scalar = everything(0.0, x);
    let levels = SimdLevel::available().map(|level| (level, crate::dispatch!(level => everything(x))));
    for (level, results) in levels.chain([(SimdLevel::Neon, everything(Four::default(), x))]) {
        for (i, &x) in x.iter().enumerate() {
            // exp(−t) magnifies the rounding of t by t.
            let magnified = 1e-15 * (1.0 + x.min(7.0).exp());
            let tolerances = [4.5e-16, 4.5e-16, 0.0, 1e-14, 1e-15, magnified, magnified, 4.5e-16];
            for (function, tolerance) in tolerances.into_iter().enumerate() {
                let (got, want) = (results[function][i], scalar[function][i]);
                let underflow = if function < 3 { 1e-323 } else { 1e-304 };
                let close = (got - want).abs() <= tolerance * want.abs() + underflow;
                let same = got == want || got.is_nan() && want.is_nan();
                assert!(
                    same || close && want.is_finite(),
                    "{level}, function {function} at {x:e}: {got:e}, {want:e}"
                );
            }
        }
    }
}

#[test]
fn edges_match_the_scalar_functions() {
    let (tiny, huge, infinity) = (f64::MIN_POSITIVE, f64::MAX, f64::INFINITY);
    check(&[
        0.0,
        -0.0,
        1.0,
        -1.0,
        infinity,
        -infinity,
        f64::NAN,
        huge,
        -huge,
        tiny,
        tiny / 3.0,
        5e-324,
        -5e-324,
        2.0,
        0.5,
        1e4,
    ]);
    check(&[
        709.78, 709.79, 710.0, -708.3, -708.5, -740.0, -745.1, -745.2, -750.0, -1e4, 6.6, 6.61, 6.7, 6.71,
        1.38629, 1.3863,
    ]);
}

proptest! {
    #![proptest_config(ProptestConfig { cases: 2000, rng_seed: RngSeed::Fixed(1), failure_persistence: None, ..Default::default() })]

    #[test]
    fn any_number_matches_the_scalar_functions(
        x in prop::collection::vec(prop_oneof![prop::num::f64::ANY, -760.0..760.0, -8.0..8.0, 0.99..1.01], PADDING),
    ) {
        check(&x);
    }
}

#[test]
fn an_unknown_level_is_refused_by_name() {
    let message = "avx1024".parse::<SimdLevel>().unwrap_err().to_string();
    assert!(message.contains("avx1024") && message.contains("scalar"), "{message}");
}

#[test]
fn whole_vectors_of_small_arguments_match_the_scalar_functions() {
    for top in (0..2000).map(|i| -1.3863 - 0.002 * f64::from(i)) {
        check(&std::array::from_fn::<_, PADDING, _>(|lane| top - 0.2 * (lane as f64).powi(3)));
    }
}

#[test]
fn the_normal_distribution_matches_the_scalar_functions() {
    use crate::special::{normal_cdf, normal_density, normal_quantile};
    #[inline(always)]
    fn both<V: Vector>(zero: V, x: f64, p: f64) -> [f64; 3] {
        let (cdf, density) = zero.splat(x).normal();
        [cdf.largest(), density.largest(), zero.splat(p).normal_quantile().largest()]
    }
    for x in (-3700..=820).map(|i| f64::from(i) / 100.0) {
        let p = normal_cdf(x).min(1.0 - 1e-16);
        for [cdf, density, quantile] in
            SimdLevel::available().map(|level| crate::dispatch!(level => both(x, p)))
        {
            for (got, want) in [(cdf, normal_cdf(x)), (density, normal_density(x))] {
                assert!((got / want - 1.0).abs() < 1e-15 * (4.0 + x * x), "at {x}: {got:e}, {want:e}");
            }
            assert!((quantile - normal_quantile(p)).abs() < 1e-13, "at {p}: {quantile}");
        }
    }
    assert_eq!(both(0.0, f64::NEG_INFINITY, 0.0)[..2], [0.0, 0.0]);
    assert_eq!(both(0.0, f64::INFINITY, 0.0)[..2], [1.0, 0.0]);
    assert!(both(0.0, f64::NAN, f64::NAN).iter().all(|x| x.is_nan()));
}

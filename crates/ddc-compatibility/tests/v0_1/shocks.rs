//! Distributions of the shocks.

use ddc_core::ndarray::Array2;
use ddc_core::{IndependentNormal, Logit, NestedLogit, Normal, Parameters, Shocks, SimdLevel};
use ddc_mix::{Component, GumbelMixture};

use crate::{Outcome, close};

#[test]
fn families() -> Outcome {
    let normal = Normal::new(&[[1.0, 0.0], [0.0, 1.0]])?.points(512)?;
    let covariance: Array2<f64> = Normal::standard(2)?.covariance();
    assert_eq!(covariance, normal.covariance());
    let independent = IndependentNormal::new(&[1.0, 1.0])?.truncated(6.0)?;
    assert_eq!(independent.limit(), 6.0);
    let nested = NestedLogit::new(&[[0, 1]], &[0.5])?;
    for family in [&Logit as &dyn Shocks, &normal, &independent, &nested] {
        let (mut own, parameters): (Box<dyn Shocks>, &[f64]) = (family.boxed(), family.parameters());
        own.set_parameters(parameters)?;
        let (name, named): (&'static str, Parameters) = (own.name(), own.named_parameters());
        assert_eq!((name, named.len()), (family.name(), parameters.len()));
        let both: [Vec<f64>; 2] =
            [own.choice_probabilities(&[1.0, 1.0])?, own.log_choice_probabilities(&[1.0, 1.0])?];
        close(both[0][0], 0.5, 1e-8);
        close(both[1][1], 0.5f64.ln(), 1e-8);
        close(own.emax(&[2.0, 3.0])? - own.emax(&[1.0, 2.0])?, 1.0, 1e-8);
    }
    Ok(())
}

#[test]
fn mixtures() -> Outcome {
    let mixture = GumbelMixture::new(&[0.5, 0.5], &[[-1.0], [1.0]], &[1.0, 2.0])?;
    let Component { weight, scale, locations, .. } = mixture.components().next().unwrap();
    assert_eq!((weight, scale, locations, mixture.dimension()), (0.5, 1.0, &[-1.0][..], 1));
    let median: f64 = mixture.marginal_quantile(1, 0.5)?;
    close(mixture.marginal_cdf(1, median)?, 0.5, 1e-9);
    close(mixture.cdf(&[median])?, 0.5, 1e-9);
    close(mixture.density(&[median])?, mixture.marginal_density(1, median)?, 1e-12);
    let (draws, sd): (Array2<f64>, f64) = (mixture.sample(10_000, 1u64), mixture.standard_deviations().sum());
    close(draws.sum() / 10_000.0, mixture.means().sum(), 6.0 * sd / 100.0);
    assert!(mixture.scale_factor() > 0.0 && mixture.choice_probabilities(&[0.0, 0.0])?.len() == 2);
    Ok(())
}

#[test]
fn instruction_sets() -> Outcome {
    let level: ddc_math::SimdLevel = SimdLevel::current();
    level.select()?;
    assert!(level.is_available() && SimdLevel::available().any(|other| other == SimdLevel::Scalar));
    let named = [SimdLevel::Scalar, SimdLevel::Neon, SimdLevel::Avx2, SimdLevel::Avx512];
    assert!(named.iter().all(|level| !level.to_string().is_empty()));
    Ok(())
}

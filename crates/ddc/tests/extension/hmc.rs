//! The kernel on densities whose moments are known.

use std::convert::Infallible;

use ddc::mcmc::{Summary, Warning, diagnostics::Chains};
use ddc::optim::{Bounds, Domain};
use ddc::prelude::*;
use ddc_testkit::message;

use crate::workshop;

struct Known {
    value: fn(&[f64]) -> f64,
    domain: Domain,
}

impl LogDensity for Known {
    type Error = Infallible;

    fn dimension(&self) -> usize {
        self.domain.bounds().len()
    }

    fn value(&mut self, x: &[f64]) -> Result<f64, Infallible> {
        Ok((self.value)(x))
    }

    fn domain(&self) -> Domain {
        self.domain.clone()
    }
}

#[track_caller]
fn has_moments(summary: &Summary, mean: f64, sd: f64) {
    let squares: Vec<Vec<f64>> =
        summary.chains.by_chain().map(|chain| chain.iter().map(|x| (x - mean).powi(2)).collect()).collect();
    let squares = Chains::new(&squares).unwrap();
    assert!(
        (summary.mean - mean).abs() < 4.5 * summary.mean_error,
        "the mean of {} is {}",
        summary.name,
        summary.mean
    );
    assert!(
        (squares.mean() - sd * sd).abs() < 4.5 * squares.mean_error(),
        "the sd of {} is {}",
        summary.name,
        summary.sd
    );
}

#[test]
fn it_draws_a_narrow_ridge_in_unlike_units_from_a_far_start() {
    let value = |x: &[f64]| -0.5 * ((x[0] - 3.0) / 0.01).powi(2) - 0.5 * ((x[1] - 1e4 * x[0]) / 5.0).powi(2);
    let ridge = || Ok(Known { value, domain: Domain::new(vec![Bounds::NONE; 2]) });
    let draws = Hmc::new().run(ridge, &[-20.0, 0.0]).unwrap();
    assert!(draws.warnings().is_empty() && draws.summaries()[1].ess_bulk > 1500.0, "{draws}");
    has_moments(&draws.summaries()[0], 3.0, 0.01);
    has_moments(&draws.summaries()[1], 3e4, 100f64.hypot(5.0));

    let alone = rayon::ThreadPoolBuilder::new()
        .num_threads(1)
        .build()
        .unwrap()
        .install(|| Hmc::new().run(ridge, &[-20.0, 0.0]).unwrap());
    assert_eq!(alone.summaries()[1].chains.draws(), draws.summaries()[1].chains.draws());
}

#[test]
fn it_keeps_bounds_and_simplexes_with_their_jacobians() {
    // Gamma(3), a uniform on (−1, 3), minus an exponential, and Dirichlet(2, 3, 5).
    let value = |x: &[f64]| {
        2.0 * x[0].ln() - x[0] + x[2] + x[3].ln() + 2.0 * x[4].ln() + 4.0 * (1.0 - x[3] - x[4]).ln()
    };
    let bounds =
        vec![Bounds::new(0.0, f64::INFINITY), Bounds::new(-1.0, 3.0), Bounds::new(f64::NEG_INFINITY, 0.0)];
    let density = || Ok(Known { value, domain: Domain::new(bounds.clone()).with_simplex(2, 1.0) });
    let draws = Hmc::new().draws(4000).run(density, &[1.0, 0.0, -1.0, 0.3, 0.3]).unwrap();
    let moments = [(3.0, 3.0), (1.0, 16.0 / 12.0), (-1.0, 1.0), (0.2, 0.16 / 11.0), (0.3, 0.21f64 / 11.0)];
    for (summary, (mean, variance)) in draws.summaries().iter().zip(moments) {
        has_moments(summary, mean, variance.sqrt());
    }
    assert!(message(Hmc::new().run(density, &[0.0, 0.0, -1.0, 0.3, 0.3])).contains("coordinate 0 is 0"));
    assert!(
        message(Hmc::new().names(&["a"]).run(density, &[1.0, 0.0, -1.0, 0.3, 0.3])).contains("1 names for 5")
    );
}

/// In x = ln y an exponential's log density is x − eˣ. Its curvature eˣ has no bound, so a leapfrog step h is unstable
/// wherever y > 4/h². Shorter steps put that out of reach.
#[test]
fn shorter_steps_end_the_divergences_of_a_stiff_tail() {
    let density =
        || Ok(Known { value: |y: &[f64]| -y[0], domain: Domain::new(vec![Bounds::new(0.0, f64::INFINITY)]) });
    let run = |acceptance| Hmc::new().draws(2000).acceptance(acceptance).run(density, &[1.0]).unwrap();
    let (coarse, fine) = (run(0.7), run(0.98));
    assert!(coarse.divergences() > 20 && fine.divergences() == 0, "{coarse}\n{fine}");
    has_moments(&coarse.summaries()[0], 1.0, 1.0);
    has_moments(&fine.summaries()[0], 1.0, 1.0);
}

#[test]
fn it_warns_of_an_edge_that_was_not_stated() {
    let value = |x: &[f64]| if x[0] > -0.5 { -0.5 * x[0] * x[0] } else { f64::NAN };
    let draws =
        Hmc::new().run(|| Ok(Known { value, domain: Domain::new(vec![Bounds::NONE]) }), &[1.0]).unwrap();
    assert!(draws.warnings().iter().any(|warning| matches!(warning, Warning::Divergences { .. })), "{draws}");
}

#[test]
fn on_a_likelihood_it_agrees_with_the_sampler_under_the_same_flat_prior() {
    let (model, panel) = workshop(Horizon::Infinite, 150);
    let names = ["mend", "replace", "labour"];
    let estimator = names
        .iter()
        .fold(Nfxp::new(&model, &panel).free("wear"), |estimator, name| estimator.bounds(name, -9.0, 9.0));
    let unknowns = estimator.likelihood().unwrap().unknowns().clone();
    let draws =
        Hmc::new().names(&unknowns.names()).run(|| estimator.likelihood(), &unknowns.start()).unwrap();
    let prior = names.iter().fold(Prior::new(), |prior, name| prior.uniform(name));
    let posterior = Sampler::new(&model, &panel)
        .around(&estimator.run().unwrap())
        .shocks(&Logit)
        .prior(prior)
        .run()
        .unwrap();
    for got in draws.summaries() {
        let want = posterior.summary(&got.name).unwrap();
        assert!(
            (got.mean - want.mean).abs() < 4.5 * got.mean_error.hypot(want.mean_error),
            "{draws}\n{posterior}"
        );
    }
}

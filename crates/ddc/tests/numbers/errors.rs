//! Errors that would look surer than they are.

use approx::assert_relative_eq;
use ddc::fit::Warning;
use ddc::prelude::*;
use ddc_testkit::{Sketch, assert_mean, message};
use rand::{Rng, SeedableRng};
use rand_chacha::ChaCha8Rng;

use crate::{Ready, simulate, std_error};

fn groups() -> Ready {
    Sketch::binary(3, |group, theta| theta[group]).free(&[("a", 0.0), ("b", 0.0), ("c", 0.0)]).compiled()
}

/// Eight choices of each person, whose group and chance of choice 1 `person` gives.
fn panel(people: usize, seed: u64, person: impl Fn(usize, &mut ChaCha8Rng) -> (usize, f64)) -> Panel {
    let (model, mut random) = (groups(), ChaCha8Rng::seed_from_u64(seed));
    let mut panel = model.panel();
    for id in 0..people {
        let (group, chance) = person(id, &mut random);
        for period in 0..8 {
            panel.push(id, period, &group, usize::from(random.random_bool(chance))).unwrap();
        }
    }
    panel.build().unwrap()
}

#[test]
fn people_count_by_their_weights() {
    let press = Sketch::press(1.0).compiled();
    let weighted = |heaviest: f64| {
        simulate(&press, &[3.0, 0.4], 300, 30, 0)
            .with_weights(|id| Some(if id == "5" { heaviest } else { 1.0 }))
            .unwrap()
    };
    assert_eq!(Nfxp::new(&press, &weighted(3.0)).run().unwrap().warnings(), []);
    let panel = weighted(100.0);
    let moments = Smm::new(&press, &panel).variable("wear", &press, |&wear| wear as f64).run();
    for fit in [Nfxp::new(&press, &panel).run(), Ccp::new(&press, &panel).run(), moments] {
        let fit = fit.unwrap();
        let effective = fit.warnings().iter().find_map(|warning| match warning {
            Warning::ConcentratedWeights { people: 300, effective } => Some(*effective),
            _ => None,
        });
        assert_relative_eq!(effective.unwrap(), 399.0 * 399.0 / 10_299.0, max_relative = 1e-9);
    }
}

#[test]
fn a_parameter_of_one_person_has_no_error_by_person() {
    let model = groups();
    let panel = panel(100, 1, |id, _| ([1, 2, 2, 2, 2].get(id).copied().unwrap_or(0), 0.5));
    let gap = |name: &str, of: usize| {
        Scenario::new(&model).quantity(name, move |solution| Ok(solution.theta()[of]))
    };
    for kind in [StandardErrors::Clustered, StandardErrors::Bootstrap(60)] {
        let fit = Nfxp::new(&model, &panel).standard_errors(kind).run().unwrap();
        let fit = fit.with_quantities(&[gap("of a", 0), gap("of b", 1)]).unwrap();
        let has_error: Vec<bool> =
            fit.estimates().iter().map(|estimate| estimate.std_error.is_some()).collect();
        assert_eq!(has_error, [true, false, true, true, false], "{fit}");
        assert!(fit.warnings().contains(&Warning::OnePerson { parameters: vec!["b".into()] }));
        let is_of_c = |warning: &Warning| matches!(warning, Warning::FewPeopleBehind { parameters, effective } if parameters == &["c"] && *effective <= 4.0);
        assert!(fit.warnings().iter().any(is_of_c), "{fit}");
    }
}

/// People have habits, though each group chooses 1 half of the time. In the first group they are stronger.
fn habits(seed: u64) -> Panel {
    panel(240, seed, |id, random| {
        (id % 3, 0.5 + [0.45, 0.2, 0.3][id % 3] * if random.random() { 1.0 } else { -1.0 })
    })
}

#[test]
fn a_likelihood_ratio_allows_for_clusters() {
    let model = groups();
    let (mut rejections, mut plain_rejections, mut statistics) = (Vec::new(), 0, Vec::new());
    for seed in 0..600 {
        let panel = habits(seed);
        let plain = Nfxp::new(&model, &panel);
        let restricted = plain.clone().fix("a", 0.0).fix("b", 0.0).run().unwrap();
        let clustered = plain.clone().standard_errors(StandardErrors::Clustered).run().unwrap();
        let test = clustered.likelihood_ratio_test(&restricted).unwrap();
        rejections.push(f64::from(test.p_value < 0.1));
        statistics.push(test.statistic);
        plain_rejections +=
            usize::from(plain.run().unwrap().likelihood_ratio_test(&restricted).unwrap().p_value < 0.1);
    }
    assert_mean(rejections, 0.1, "the size");
    assert_mean(statistics, 2.0, "the statistic");
    assert!(plain_rejections > 240);
}

#[test]
fn a_profile_allows_for_clusters_and_other_ratios_are_refused() {
    let (model, panel) = (groups(), habits(0));
    let estimator = Nfxp::new(&model, &panel).standard_errors(StandardErrors::Clustered);
    let fit = estimator.run().unwrap();
    let (low, high) = estimator.profile_interval("a", 0.95).unwrap();
    assert_relative_eq!(high - low, 2.0 * 1.96 * std_error(&fit, "a"), max_relative = 0.02);

    let pooled = Sketch::binary(3, |_, theta| theta[0]).free(&[("all", 0.0)]).compiled();
    assert!(
        message(fit.likelihood_ratio_test(&Nfxp::new(&pooled, &panel).run().unwrap()))
            .contains("by `fix` alone")
    );
    let plain = Nfxp::new(&model, &panel).run().unwrap();
    assert!(
        message(plain.likelihood_ratio_test(&estimator.fix("a", 0.0).run().unwrap()))
            .contains("only the restricted")
    );
}

/// A density that has all its mass at its start.
struct Needle;

impl LogDensity for Needle {
    type Error = std::convert::Infallible;

    fn dimension(&self) -> usize {
        1
    }

    fn value(&mut self, point: &[f64]) -> Result<f64, Self::Error> {
        Ok(if point[0] == 0.0 { 0.0 } else { -1e6 })
    }

    fn value_and_gradient(&mut self, point: &[f64], gradient: &mut [f64]) -> Result<f64, Self::Error> {
        gradient.fill(0.0);
        self.value(point)
    }

    fn information(&mut self, _: &[f64]) -> Result<ndarray::Array2<f64>, Self::Error> {
        Ok(ndarray::Array2::eye(1))
    }
}

#[test]
fn stuck_chains_have_not_mixed() {
    let draws = Hmc::new().warm_up(50).draws(500).run(|| Ok(Needle), &[0.0]).unwrap();
    assert!(draws.warnings()[0].to_string().contains("have not mixed"), "{:?}", draws.warnings());

    // The discount is valid at its parameter's start alone.
    let press =
        Sketch::press(1.0).free_discount(0.5, [0.0, 1.0], |x| 0.9 + (1e100 * (x - 0.5)).powi(2)).compiled();
    let panel = simulate(&press, &[3.0, 0.4, 0.5], 100, 10, 0);
    let mut prior = Prior::new();
    for name in ["rebuilding", "scrap", "patience"] {
        prior = prior.parameter(name, NormalMixture::normal(1.0, 2.0));
    }
    let sampler = Sampler::new(&press, &panel).shocks(&Logit).prior(prior);
    assert!(!sampler.max_draws(1500).run().unwrap().has_mixed());
}

#[test]
fn a_constant_quantity_holds_up_no_run() {
    let press = Sketch::press(1.0).compiled();
    let panel = simulate(&press, &[3.0, 0.4], 100, 10, 0);
    let fit = Nfxp::new(&press, &panel).run().unwrap();
    let sampler = Sampler::new(&press, &panel).around(&fit).shocks(&Logit);
    let constant = [Scenario::new(&press).quantity("constant", |_| Ok(2.0))];
    let posterior = sampler.clone().quantities(&constant).run().unwrap();
    assert!(posterior.has_mixed() && posterior.draws_per_chain() == sampler.run().unwrap().draws_per_chain());
}

//! Whole runs against what is known exactly, and runs that must warn or be refused.

use ddc_core::{Compiled, Counts, Horizon, Logit, Model, TransitionCounts};
use ddc_fit::{Likelihood, Nfxp};
use ddc_mcmc::diagnostics::Chains;
use ddc_mcmc::{Algorithm, Move, NormalMixture, Posterior, Prior, Sampler, Summary, Warning};
use ddc_models::{Bus, StylisedBus};
use ddc_solve::{Scenario, Simulation, solve};
use ddc_testkit::{RandomModel, Shape, Workshop, assert_close, message};

fn workshop(horizon: Horizon, people: usize) -> (Compiled<usize, usize>, ddc_core::Panel) {
    let model = Workshop(horizon).compile().unwrap();
    let solution = solve(&model, &model.parameters().values(), &Logit).unwrap();
    (model, Simulation::new(people, 5).seed(1).run(&solution).unwrap())
}

#[track_caller]
fn assert_posterior_mean(summary: &Summary, want: f64) {
    let Summary { name, mean, mean_error, .. } = summary;
    assert!((mean - want).abs() <= 4.5 * mean_error, "{name}: {mean} ± {mean_error}, expected {want}");
}

#[test]
fn without_data_the_number_of_components_has_its_prior() {
    let bus = StylisedBus::new().compile().unwrap();
    let none = Counts::none(&bus);
    let sampler = Sampler::new(&bus, &none).draws(2000);
    let exact = sampler.prior_draws().unwrap();
    let runs = [sampler.run(), sampler.clone().algorithm(Algorithm::norets_shimizu()).run()];
    for posterior in runs.map(Result::unwrap).iter().chain([&exact]) {
        for (count, want) in (1..).zip([0.312, 0.307, 0.246, 0.112, 0.021]) {
            let hits = |chain: &[f64]| chain.iter().map(|&m| f64::from(m == f64::from(count))).collect();
            let hits: Vec<Vec<f64>> = posterior.components().unwrap().chains.by_chain().map(hits).collect();
            let hits = Chains::new(&hits).unwrap();
            assert!((hits.mean() - want).abs() < 4.5 * hits.mean_error() + 5e-4, "{count}: {}", hits.mean());
            assert_close(
                [&posterior.component_probabilities()[count as usize - 1]],
                [&hits.mean()],
                1e-12,
                "share",
            );
        }
        let (got, want) = (posterior.summary("theta0").unwrap(), exact.summary("theta0").unwrap());
        assert!((got.mean - want.mean).abs() <= 4.5 * got.mean_error.hypot(want.mean_error));
    }
}

#[test]
fn the_bayesian_logit_agrees_with_quadrature_under_either_horizon() {
    for horizon in [Horizon::Infinite, Horizon::Finite(5)] {
        let (model, panel) = workshop(horizon, 8);
        let (counts, mut theta) = (panel.counts(), model.parameters().values());
        let mut likelihood = Likelihood::new(&model, &counts).unwrap();
        let mut sums = [0.0; 3];
        for (i, j) in (-60..=60).flat_map(|i| (-60..=60).map(move |j| (i, j))) {
            (theta[0], theta[3]) = (0.08 * f64::from(i), 0.05 * f64::from(j));
            let log_prior = -0.5 * (theta[0].powi(2) + (theta[3] / 0.5).powi(2));
            let weight = (likelihood.log_likelihood(&theta, &Logit).unwrap() + log_prior).exp();
            sums.iter_mut().zip([1.0, theta[0], theta[3]]).for_each(|(sum, x)| *sum += weight * x);
        }
        let prior = Prior::new()
            .parameter("mend", NormalMixture::normal(0.0, 1.0))
            .parameter("labour", NormalMixture::normal(0.0, 0.5));
        let sampler = Sampler::new(&model, &counts).shocks(&Logit).fix("replace", -2.0);
        let posterior = sampler.prior(prior).run().unwrap();
        assert!(posterior.warnings().is_empty() && posterior.components().is_none());
        assert_posterior_mean(posterior.summary("mend").unwrap(), sums[1] / sums[0]);
        assert_posterior_mean(posterior.summary("labour").unwrap(), sums[2] / sums[0]);
    }
}

#[test]
fn transitions_alone_give_the_dirichlet_posterior() {
    let model = Workshop(Horizon::Infinite).compile().unwrap();
    let (none, mut transitions) = (Counts::none(&model), TransitionCounts::none(&model));
    transitions.add_outcomes("wear", &[5.0, 2.0, 0.0]).unwrap();
    transitions.add(0, 0, 1, 4.0).unwrap();
    let sampler = Sampler::new(&model, &none).fix("labour", 0.3).free("wear").transition_counts(&transitions);
    let posterior = sampler.prior(Prior::new().dirichlet("wear", &[1.0, 2.0, 3.0])).run().unwrap();
    for (i, want) in [6.0, 8.0, 3.0].into_iter().enumerate() {
        assert_posterior_mean(posterior.summary(&format!("wear_{i}")).unwrap(), want / 17.0);
    }
}

#[test]
fn a_mixture_posterior_with_a_horizon_and_unknown_transitions_covers_the_truth() {
    let (model, panel) = workshop(Horizon::Finite(5), 100);
    let (counts, transitions) = (panel.counts(), panel.transition_counts().unwrap());
    let fit = Nfxp::new(&model, &counts).run().unwrap();
    let sampler = Sampler::new(&model, &counts).around(&fit).free("wear").transition_counts(&transitions);
    let posterior = sampler.prior(Prior::new().components(2)).effective_draws(400).run().unwrap();
    assert_eq!(posterior.component_probabilities(), [0.0, 1.0]);
    assert!(posterior.has_mixed(), "{posterior}");

    // Renormalised parameters depend on the family of the shocks; choice probabilities do not.
    let share = |solution: &ddc_solve::Solution| Ok(solution.choice_probabilities()[[2, 1]]);
    let truth = share(&solve(&model, &model.parameters().values(), &Logit).unwrap()).unwrap();
    let posterior = posterior.with_quantities(&[Scenario::new(&model).quantity("share", share)]).unwrap();
    for (name, truth) in [("share", truth), ("wear_0", 0.3), ("wear_2", 0.2)] {
        let summary = posterior.summary(name).unwrap();
        assert!((summary.mean - truth).abs() < 4.0 * summary.sd && summary.sd < 0.06, "{posterior}");
    }
}

fn short_bus_run(seed: u64) -> Posterior {
    let bus = Bus::group4().compile().unwrap();
    let counts = Bus::group4_counts(&bus).unwrap();
    let fit = Nfxp::new(&bus, &counts).run().unwrap();
    Sampler::new(&bus, &counts).around(&fit).warm_up(50).max_draws(60).seed(seed).run().unwrap()
}

#[test]
fn the_draws_depend_on_the_seed_and_not_on_the_threads() {
    let draws = |threads, seed| {
        let pool = rayon::ThreadPoolBuilder::new().num_threads(threads).build().unwrap();
        pool.install(|| short_bus_run(seed).summary("RC").unwrap().chains.draws().to_vec())
    };
    assert_eq!(draws(1, 7), draws(3, 7));
    assert_ne!(draws(1, 7), draws(1, 8));
}

#[test]
fn a_short_run_says_first_that_it_has_not_mixed() {
    let posterior = short_bus_run(0);
    assert!(
        !posterior.has_mixed() && posterior.warnings().contains(&Warning::ShortOfTarget { target: 2000 })
    );
    let text = posterior.to_string();
    let first = text.lines().next().unwrap();
    assert!(first.starts_with("WARNING: The chains have not mixed in") && first.contains("RC"), "{text}");
    assert!(Posterior::side_by_side(&[("short", &posterior)]).starts_with("WARNING (short): The chains"));
}

#[test]
fn the_shock_density_has_mass_one_and_mean_zero() {
    let grid: Vec<f64> = (-3000..=3000).map(|i| 0.02 * f64::from(i)).collect();
    let densities = short_bus_run(0).shock_density(1, &grid).unwrap();
    let moment = |power| densities.iter().map(|point| 0.02 * point.mean * point.at.powi(power)).sum::<f64>();
    assert_close(&[moment(0), moment(1)], &[1.0, 0.0], 2e-3, "moments");
    assert!(densities.iter().all(|point| point.band95.0 <= point.median && point.median <= point.band95.1));
    assert_eq!(densities[3000].logistic, 0.25);
}

#[test]
fn identified_sets_agree_with_a_direct_computation() {
    let (model, panel) = workshop(Horizon::Infinite, 100);
    let counts = panel.counts();
    let fit = Nfxp::new(&model, &counts).run().unwrap();
    let posterior = Sampler::new(&model, &counts).around(&fit).draws(300).run().unwrap();
    let posterior = posterior.with_identified_sets().unwrap();

    let of_draw = |draw: ddc_mcmc::Draw| {
        draw.solution().unwrap().choice_probabilities().slice(ndarray::s![.., 1..]).iter().copied().collect()
    };
    let all: Vec<Vec<f64>> = posterior.draws().map(of_draw).collect();
    let all = ndarray::Array2::from_shape_vec((1200, 8), all.concat()).unwrap();
    let centred = &all - all.mean_axis(ndarray::Axis(0)).unwrap();
    let covariance = centred.t().dot(&centred) / 1200.0 + ndarray::Array2::<f64>::eye(8) * 1e-10;
    let precision = ddc_math::linalg::Cholesky::new(covariance.view()).unwrap().inverse();
    // The 95% point of a chi-square with 8 degrees of freedom.
    let inside: Vec<bool> = centred.outer_iter().map(|x| x.dot(&precision.dot(&x)) <= 15.507313).collect();
    assert_eq!(posterior.identified_sets().unwrap().inside, inside);

    let summary = posterior.summary("labour").unwrap();
    let kept = summary.chains.draws().iter().zip(&inside).filter(|pair| *pair.1).map(|pair| *pair.0);
    let range = (kept.clone().fold(f64::INFINITY, f64::min), kept.fold(f64::NEG_INFINITY, f64::max));
    assert_eq!(summary.identified_set95, Some(range));
    assert!(inside.contains(&false) && posterior.to_string().contains("widens with the length"));
}

#[test]
fn a_model_with_offsets_keeps_raw_draws_and_says_why() {
    let model = RandomModel::new(Shape::Tangle, 8, 2, 0.8, 0).compile().unwrap();
    let counts = solve(&model, &model.parameters().values(), &Logit).unwrap().expected_counts(50.0).unwrap();
    let fit = Nfxp::new(&model, &counts).run().unwrap();
    let posterior = Sampler::new(&model, &counts).around(&fit).warm_up(20).draws(20).run().unwrap();
    assert!(
        posterior
            .to_string()
            .contains("raw draws, not comparable with logit estimates, since the utility is not")
    );
    assert!(posterior.summary("scale_factor").unwrap().sd > 0.0);
}

#[test]
fn an_anchor_without_a_clear_sign_is_named() {
    let (model, _) = workshop(Horizon::Infinite, 1);
    let counts = solve(&model, &model.parameters().values(), &Logit).unwrap().expected_counts(2.0).unwrap();
    let fit = Nfxp::new(&model, &counts).run().unwrap();
    let sampler = Sampler::new(&model, &counts).around(&fit).warm_up(0).draws(8);
    let unclear = Warning::UnclearSign { name: "labour".into() };
    assert!(!sampler.run().unwrap().warnings().contains(&unclear));
    assert!(sampler.anchor("labour").run().unwrap().warnings().contains(&unclear));
}

#[test]
fn a_solve_that_fails_at_a_proposal_is_a_counted_rejection() {
    let model = RandomModel::new(Shape::Tangle, 8, 2, 0.8, 0).compile().unwrap();
    let none = Counts::none(&model);
    // The model's discount has no bounds, and a sixth of this prior is above 1.
    let prior = Prior::new().parameter("discount", NormalMixture::normal(0.9, 0.1));
    let sampler = Sampler::new(&model, &none).shocks(&Logit).fix("a", 0.0).fix("b", 0.0).fix("c", 0.0);
    let posterior = sampler.free("discount").prior(prior).draws(100).run().unwrap();
    assert!(posterior.warnings().iter().any(|warning| matches!(warning, Warning::FailedSolves { .. })));
    assert!(
        posterior.failed_solves() > 0 && posterior.summary("discount").unwrap().chains.quantile(1.0) < 1.0
    );
}

#[test]
fn impossible_priors_and_settings_are_refused_before_sampling() {
    let (model, panel) = workshop(Horizon::Infinite, 50);
    let (counts, normal) = (panel.counts(), NormalMixture::normal);
    let fit = Nfxp::new(&model, &counts).run().unwrap();
    let never = |_| panic!("sampling started");
    let sampler = || Sampler::new(&model, &counts).around(&fit).observer(&never);
    let with = |prior| sampler().prior(prior);
    for (sampler, words) in [
        (with(Prior::new().locations(normal(0.0, 0.0))), "the prior of the locations"),
        (with(Prior::new().log_scales(NormalMixture::new(&[(0.5, 0.0, 1.0)]))), "sum to 0.5"),
        (with(Prior::new().log_scales(normal(0.0, 100.0))), "scales overflow"),
        (with(Prior::new().locations(NormalMixture::new(&[]))), "not 1"),
        (with(Prior::new().concentration(f64::NAN)), "concentration"),
        (with(Prior::new().component_penalty(-1.0, 5.0)), "component_penalty"),
        (with(Prior::new().components(0)), "components"),
        (with(Prior::new().parameter("labor", normal(0.0, 1.0))), "no parameter named \"labor\""),
        (with(Prior::new().parameter("mend", normal(0.0, 1.0))), "held to normalise"),
        (with(Prior::new().dirichlet("wear", &[1.0, 1.0])), "it has 3 probabilities"),
        (with(Prior::new().dirichlet("wear", &[1.0, 0.0, 1.0])).free("wear"), "positive"),
        (sampler().chains(0), "chains"),
        (sampler().draws(3), "draws"),
        (sampler().anchor("mend"), "no intercept"),
        (sampler().algorithm(Algorithm::of(&[Move::Hamiltonian])), "the number of components"),
        (sampler().quantities(&[Scenario::new(&model).quantity("bad", |_| Ok(f64::NAN))]), "quantity bad"),
        (Sampler::new(&model, &counts), "the prior of labour"),
    ] {
        let message = message(sampler.run());
        assert!(message.contains(words), "{message}");
    }
}

//! Posteriors of models with persistent shocks, against quadrature, the truth and each other.

use ddc_core::{Compiled, IndependentNormal, Model, Observation, Panel};
use ddc_fit::Filter;
use ddc_mcmc::{Gibbs, NormalMixture, Posterior, Prior, SerialSampler, Warning};
use ddc_models::SerialBus;
use ddc_solve::{Neighbours, Simulation, solve_serial};
use ddc_testkit::{Farm, message};

fn sample(shocks: usize, people: usize) -> (Compiled<usize, usize>, Panel, IndependentNormal) {
    let (model, noise) =
        (Farm::new(shocks).compile().unwrap(), IndependentNormal::new(&[0.0, 1.0, 1.0]).unwrap());
    let panel = Simulation::new(people, 20)
        .run(&solve_serial(&model, &model.parameters().values(), &noise).unwrap())
        .unwrap();
    (model, panel, noise)
}

fn two_free(sampler: SerialSampler<'_>) -> SerialSampler<'_> {
    sampler
        .fix("fruit", -0.3)
        .fix("weather_sd", 1.0)
        .prior(Prior::new().parameter("grain", NormalMixture::normal(0.0, 1.0)).uniform("weather_rho"))
}

#[test]
fn all_methods_agree_with_quadrature() {
    let (model, panel, noise) = sample(1, 5);
    let (mut filter, mut theta, mut sums) =
        (Filter::new(&model, &panel).unwrap(), model.parameters().values(), [0.0; 4]);
    for (grain, own) in ddc_math::quadrature::Rule::legendre(20).between(-2.2, 1.2) {
        for (rho, other) in ddc_math::quadrature::Rule::legendre(12).between(-0.8, 0.8) {
            (theta[0], theta[3]) = (grain, rho);
            let weight =
                own * other * (filter.log_likelihood(&theta, &noise).unwrap() - 0.5 * grain * grain).exp();
            let first_shock = filter.smooth(&theta, &noise).unwrap().means[[0, 0]];
            sums.iter_mut()
                .zip([1.0, grain, rho, first_shock])
                .for_each(|(sum, value)| *sum += weight * value);
        }
    }
    let gibbs = |gibbs| SerialSampler::with_gibbs(&model, &panel, gibbs).shocks(&noise).warm_up(300);
    for sampler in [
        SerialSampler::new(&model, &panel).shocks(&noise),
        gibbs(Gibbs::new()),
        gibbs(Gibbs::new().solver(Neighbours::new().bellman_steps(5))),
    ] {
        let posterior = two_free(sampler).effective_draws(400).run().unwrap();
        for (name, sum) in [("grain", sums[1]), ("weather_rho", sums[2])] {
            let summary = posterior.summary(name).unwrap();
            assert!(
                (summary.mean - sum / sums[0]).abs() < 4.5 * summary.sd / summary.ess_bulk.sqrt(),
                "{name} is {}: {posterior}",
                sum / sums[0]
            );
        }
        let paths = posterior.serial().unwrap().shocks();
        assert!((paths.means[[0, 0]] - sums[3] / sums[0]).abs() < 4.5 * paths.sds[[0, 0]] / 400f64.sqrt());
        assert!(posterior.warnings().is_empty(), "{posterior}");
    }
}

#[test]
fn gibbs_recovers_two_persistent_shocks() {
    let ((model, panel, noise), wide) = (sample(2, 60), NormalMixture::normal(0.0, 2.0));
    let prior = Prior::new()
        .parameter("grain", wide.clone())
        .parameter("fruit", wide)
        .uniform("weather_rho")
        .uniform("market_rho");
    let gibbs = Gibbs::new().solver(Neighbours::new().growth(0.0, 0.0).bellman_steps(8));
    let sampler =
        SerialSampler::with_gibbs(&model, &panel, gibbs).shocks(&noise).fix("weather_sd", 1.0).prior(prior);
    let posterior = sampler.chains(2).warm_up(300).draws(1000).check_every(1000).run().unwrap();
    println!("{posterior}");
    for summary in posterior.summaries() {
        let truth = model.parameters()[model.parameters().position(&summary.name).unwrap()].value();
        // The uniform prior's sd is 0.46.
        assert!(
            (summary.mean - truth).abs() < 4.0 * summary.sd && summary.sd < 0.2 && summary.r_hat < 1.2,
            "{posterior}"
        );
    }
}

#[test]
fn a_poor_solver_is_reported() {
    let (model, panel, noise) = sample(1, 100);
    let poor = Gibbs::new().solver(Neighbours::new().bellman_steps(1).freeze_after(1));
    let posterior = two_free(SerialSampler::with_gibbs(&model, &panel, poor).shocks(&noise))
        .warm_up(50)
        .draws(20)
        .check_every(10)
        .run()
        .unwrap();
    assert_eq!(posterior.serial().unwrap().checks().len(), 8);
    assert!(
        posterior.warnings().iter().any(|warning| matches!(warning, Warning::ApproximateSolution { .. })),
        "{posterior}"
    );
}

#[test]
fn what_cannot_be_sampled_is_refused_by_name() {
    let (model, panel, noise) = sample(1, 3);
    let gap = Panel::from_histories(
        &model,
        [("north field", [1, 3].map(|year| Observation::new(year, 0, 1)).to_vec())],
    )
    .unwrap();
    assert!(
        message(two_free(SerialSampler::with_gibbs(&model, &gap, Gibbs::new()).shocks(&noise)).run())
            .contains("north field")
    );
    let gibbs =
        |gibbs| message(two_free(SerialSampler::with_gibbs(&model, &panel, gibbs).shocks(&noise)).run());
    assert!(gibbs(Gibbs::new().steps(&[])).contains("no step moves the persistent shocks"));
    assert!(gibbs(Gibbs::new().individual("soil")).contains("soil is fixed"));
    assert!(gibbs(Gibbs::new().individual("grain")).contains("grain_sd"));
    assert!(gibbs(Gibbs::new().solver(Neighbours::new().growth(0.1, 0.2))).contains("growth"));
    assert!(message(SerialSampler::new(&model, &panel).shocks(&noise).run()).contains("grain"));
    assert!(message(with_mixture_shocks(&model, &panel)).contains("persistent"));
}

fn with_mixture_shocks(model: &Compiled<usize, usize>, panel: &Panel) -> Result<Posterior, ddc_mcmc::Error> {
    let prior = ["weather_rho", "weather_sd"].into_iter().fold(Prior::new(), Prior::uniform);
    ddc_mcmc::Sampler::new(model, panel).prior(prior).run()
}

/// With few replacements the posterior is a curved ridge, on which the persistence has either sign.
#[test]
#[ignore = "takes a minute or two"]
fn the_filter_mixes_when_a_choice_is_rare() {
    let (bus, noise) = (SerialBus::group4().compile().unwrap(), SerialBus::shocks().unwrap());
    let solution = solve_serial(&bus, &[-0.0024, -10.0, 0.0], &noise).unwrap();
    let panel = Simulation::new(37, 117).start_index(0).run(&solution).unwrap();
    let prior = Prior::new()
        .parameter("alpha1", NormalMixture::normal(-0.003, 0.0017))
        .parameter("alpha2", NormalMixture::normal(-10.0, 5.0))
        .uniform("rho");
    let posterior = SerialSampler::new(&bus, &panel).shocks(&noise).prior(prior).draws(500).run().unwrap();
    let rho = posterior.summary("rho").unwrap();
    assert!(rho.sd > 0.2 && rho.ess_bulk > 400.0 && rho.r_hat < 1.02, "{posterior}");
}

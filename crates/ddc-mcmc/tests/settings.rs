//! What sets the scale, and the settings that a Bayesian expects.

use ddc_core::{Compiled, Counts, Horizon, Logit, Model, Next, Parameters, Real};
use ddc_fit::Nfxp;
use ddc_mcmc::diagnostics::Chains;
use ddc_mcmc::{Algorithm, Distribution, Move, Posterior, Prior, Sampler, Summary, Warning};
use ddc_solve::{Scenario, solve};
use ddc_testkit::{Workshop, assert_close, message};

/// A firm is out of or in a market of five sizes. The utility takes the size, whether it was in, and whether it is.
struct Firm(Parameters, fn(f64, f64, f64, &[Real]) -> Real);

impl Model for Firm {
    type State = usize;
    type Choice = usize;

    fn choices(&self) -> Vec<usize> {
        vec![0, 1]
    }

    fn initial_states(&self) -> Vec<usize> {
        (0..10).collect()
    }

    fn parameters(&self) -> Parameters {
        self.0.clone()
    }

    fn discount(&self, _: &[Real]) -> Real {
        0.9.into()
    }

    fn utility(&self, &state: &usize, choice: usize, theta: &[Real]) -> Real {
        self.1((state / 2) as f64, (state % 2) as f64, choice as f64, theta)
    }

    fn transition(&self, &state: &usize, choice: usize, _: &[Real], next: &mut Next<usize>) {
        next.push(state / 2 * 2 + choice, 0.5);
        (0..5).for_each(|size| next.push(2 * size + choice, 0.1));
    }
}

fn sampler(model: &Compiled<usize, usize>) -> Sampler<'static> {
    let counts = solve(model, &model.parameters().values(), &Logit).unwrap().expected_counts(100.0).unwrap();
    Sampler::new(model, &counts).around(&Nfxp::new(model, &counts).run().unwrap()).draws(1500)
}

fn free(values: &[(&str, f64)]) -> Parameters {
    values.iter().fold(Parameters::new(), |all, &(name, value)| all.free(name, value))
}

#[track_caller]
fn assert_mean(summary: &Summary, want: f64, other_error: f64) {
    let error = summary.mean_error.hypot(other_error);
    assert!(
        (summary.mean - want).abs() < 4.5 * error,
        "{}: {} ± {error}, expected {want}",
        summary.name,
        summary.mean
    );
}

#[test]
fn a_fixed_cost_that_nothing_identifies_is_no_anchor() {
    let parameters = free(&[("fixed", -0.5), ("size", 0.3), ("entry", 1.0)]).fixed("exit", 0.5);
    let firm = Firm(parameters, |size, was_in, is_in, t| {
        (t[0] + t[1] * size - t[2] * (1.0 - was_in)) * is_in - t[3] * was_in * (1.0 - is_in)
    });
    let sampler = sampler(&firm.compile().unwrap());
    assert!(message(sampler.clone().anchor("exit").run()).contains("these would: size, entry"));
    assert!(sampler.check().unwrap()[0].to_string().contains("exit is fixed without setting the scale"));
    let posterior = sampler.draws(50).run().unwrap();
    assert!(posterior.draws().all(|draw| draw.theta()[3] == 0.5) && posterior.summary("exit").is_err());
}

#[test]
fn a_coefficient_of_a_non_linear_term_can_be_the_anchor() {
    let parameters = free(&[("fixed", -1.0), ("size", 0.6), ("entry", 1.5), ("power", 0.8)]);
    let firm = Firm(parameters, |size, was_in, is_in, t| {
        (t[0] + t[1] * (t[3] * (1.0 + size).ln()).exp() - t[2] * (1.0 - was_in)) * is_in
    });
    let posterior = sampler(&firm.compile().unwrap()).anchor("size").symmetric().draws(100).run().unwrap();
    assert!(
        !posterior.warnings().iter().any(|warning| matches!(warning, Warning::NotRenormalised { .. })),
        "{posterior}"
    );
    let ratios = posterior.relative_to_anchor();
    assert_eq!(ratios.iter().map(|ratio| &*ratio.name).collect::<Vec<_>>(), ["fixed/size", "entry/size"]);
    for (draw, ratio) in posterior.draws().zip(ratios[1].chains.draws()) {
        assert_close(
            [&draw.symmetric_mixture().unwrap().scale_factor(), ratio],
            &[1.0, draw.theta()[2] / draw.theta()[1]],
            1e-12,
            "draw",
        );
    }
}

#[test]
fn scaling_an_intercept_of_the_first_choice_means_the_same_however_the_model_is_written() {
    let linear = Firm(free(&[("rent", 1.0), ("size", 0.5)]), |size, _, is_in, t| {
        t[0] * (1.0 - is_in) + t[1] * size * is_in
    });
    let curved = Firm(free(&[("rent", 1.0), ("size", 0.5f64.ln())]), |size, _, is_in, t| {
        t[0] * (1.0 - is_in) + t[1].exp() * size * is_in
    });
    let [linear, curved] = [linear, curved].map(|firm| {
        let model = firm.compile().unwrap();
        let share = Scenario::new(&model).scale("rent", 0.25).long_run_share("share", 1).unwrap();
        sampler(&model).quantities(&[share]).run().unwrap().summary("share").unwrap().clone()
    });
    assert_mean(&curved, linear.mean, linear.mean_error);
}

#[test]
fn where_nothing_sets_the_scale_it_says_so_before_sampling() {
    let firm = Firm(free(&[("fixed", 0.5), ("size", 0.0)]), |size, _, is_in, t| {
        (t[0] + t[1].exp_m1() * size) * is_in
    });
    let model = firm.compile().unwrap();
    assert!(message(Sampler::new(&model, &Counts::none(&model)).check()).contains("nothing sets the scale"));
}

fn without_data(prior: Prior) -> Result<[Posterior; 2], ddc_mcmc::Error> {
    let model = Workshop(Horizon::Infinite).compile().unwrap();
    let sampler = Sampler::new(&model, &Counts::none(&model))
        .shocks(&Logit)
        .fix("mend", -1.0)
        .fix("replace", -2.0)
        .prior(prior)
        .draws(2000);
    Ok([sampler.run()?, sampler.prior_draws()?])
}

#[test]
fn without_data_each_kind_of_prior_comes_back() {
    let cases = [
        (Distribution::student(10.0, 1.0, 2.0), 1.0, 5.0),
        (Distribution::log_normal(-1.0, 0.4), (-0.92f64).exp(), 0.16f64.exp_m1() * (-1.84f64).exp()),
        (Distribution::gamma(3.0, 2.0), 1.5, 0.75),
        (Distribution::beta(2.0, 6.0), 0.25, 12.0 / 576.0),
        (Distribution::custom(|x| -(x - 1.0).abs() / 0.5, 0.0, 1.0), 1.0, 0.5),
    ];
    for (distribution, mean, variance) in cases {
        for posterior in without_data(Prior::new().distribution("labour", distribution)).unwrap() {
            let summary = posterior.summary("labour").unwrap();
            assert_mean(summary, mean, 0.0);
            let squares: Vec<Vec<f64>> = summary
                .chains
                .by_chain()
                .map(|chain| chain.iter().map(|x| (x - mean).powi(2)).collect())
                .collect();
            let squares = Chains::new(&squares).unwrap();
            assert!(
                (squares.mean() - variance).abs() < 4.5 * squares.mean_error(),
                "{}, expected {variance}",
                squares.mean()
            );
        }
    }
    let refusal = |distribution| message(without_data(Prior::new().distribution("labour", distribution)));
    assert!(refusal(Distribution::gamma(-1.0, 1.0)).contains("positive"));
    assert!(refusal(Distribution::custom(|_| 0.0, 0.0, 1.0)).contains("finite mass"));
    assert!(refusal(Distribution::custom(|x| (x - 1.0).ln() - x, 0.0, 1.0)).contains("must be a number"));
}

#[test]
fn thinning_keeps_every_third_draw_and_a_run_waits_only_for_what_is_named() {
    let model = Workshop(Horizon::Infinite).compile().unwrap();
    let sampler = sampler(&model).warm_up(40);
    let draws =
        |sampler: Sampler<'_>| sampler.run().unwrap().summary("labour").unwrap().chains.draws().to_vec();
    let all = draws(sampler.clone().draws(30));
    assert_eq!(
        draws(sampler.clone().thin(3).draws(10)),
        all[2..].iter().step_by(3).copied().collect::<Vec<_>>()
    );

    let quick = Scenario::new(&model).long_run_share("share", 0).unwrap();
    let sampler = sampler.quantities(&[quick]).effective_draws(400).max_draws(5000);
    let waited = sampler.clone().wait_for(&["share"]).run().unwrap();
    assert!(waited.summary("share").unwrap().ess_bulk >= 400.0);
    assert!(waited.draws_per_chain() < sampler.clone().run().unwrap().draws_per_chain());
    assert!(message(sampler.wait_for(&["shore"]).run()).contains("shore"));
}

#[test]
fn the_papers_algorithm_makes_ten_paths_for_each_jump_and_tunes_itself_without_warm_up() {
    let sampler = sampler(&Workshop(Horizon::Infinite).compile().unwrap()).warm_up(0).draws(20);
    let posterior = sampler.clone().algorithm(Algorithm::norets_shimizu().paths_per_jump(10)).run().unwrap();
    let record = |kind| *posterior.moves().find(|record| record.kind == kind).unwrap();
    assert_eq!([record(Move::GaussianJump).proposed, record(Move::Hamiltonian).proposed], [80, 800]);
    assert!(record(Move::Hamiltonian).accepted > 300);
    let traces = posterior.shock_traces().unwrap();
    assert_eq!(traces.len(), 4);
    // The anchor is held at 0.5, and each draw multiplies it by the scale factor.
    assert_close([&(0.5 * traces[3].mean)], [&posterior.summary("loss").unwrap().mean], 1e-12, "scale");
    assert!(
        message(sampler.algorithm(Algorithm::adaptive().paths_per_jump(10)).run())
            .contains("only the paper's")
    );
}

//! The posterior on models that are in no paper: the symmetric family, the warnings, and what is said of the logit.

use ddc_core::{Counts, Logit, Panel, Shocks};
use ddc_fit::{Likelihood, Nfxp};
use ddc_mcmc::{Algorithm, Move, Posterior, Prior, Sampler, SavedPosterior, Summary, Warning};
use ddc_mix::GumbelMixture;
use ddc_solve::{Evaluator, Quantity, Scenario, Simulation, solve};
use ddc_testkit::{Animal, Zoo, assert_close, message};
use rayon::prelude::*;

fn simulate(animal: &Animal, shocks: &dyn Shocks, observations: usize, seed: u64) -> Panel {
    let solution = solve(&animal.model, &animal.model.parameters().values(), shocks).unwrap();
    Simulation::new(observations / 20, 20).seed(seed).run(&solution).unwrap()
}

fn share(animal: &Animal, choice: usize) -> [Quantity; 1] {
    [Scenario::new(&animal.policy).long_run_share("share", choice).unwrap()]
}

fn sampler(animal: &Animal, counts: &Counts, choice: usize) -> Sampler<'static> {
    let fit = Nfxp::new(&animal.model, counts).run().unwrap();
    Sampler::new(&animal.model, counts).around(&fit).quantities(&share(animal, choice))
}

fn true_share(animal: &Animal) -> f64 {
    Evaluator::new(&animal.model, &share(animal, 0))
        .unwrap()
        .evaluate(&animal.model.parameters().values(), &Logit)
        .unwrap()[0]
}

fn two_humps() -> GumbelMixture {
    GumbelMixture::new(&[0.6, 0.4], &[[-1.2], [1.8]], &[0.4, 0.9]).unwrap()
}

#[track_caller]
fn assert_same_mean(first: &Summary, second: &Summary) {
    let error = first.mean_error.hypot(second.mean_error);
    assert!(
        (first.mean - second.mean).abs() < 4.5 * error,
        "{}: {} and {} ± {error}",
        first.name,
        first.mean,
        second.mean
    );
}

fn has(posterior: &Posterior, is_wanted: impl Fn(&Warning) -> bool) -> bool {
    posterior.warnings().iter().any(is_wanted)
}

#[test]
fn reversing_the_choices_leaves_the_symmetric_posterior_as_it_was() {
    let [forward, backward] = [Zoo::InOrder, Zoo::Reversed].map(|zoo| zoo.brands(2));
    let shocks = GumbelMixture::new(&[0.5, 0.5], &[[-1.0, 0.5], [1.0, -0.5]], &[0.6, 1.2]).unwrap();
    let counts = simulate(&forward, &shocks, 5000, 0).counts();
    let mut reversed = backward.model.counts();
    for ((state, choice), &count) in counts.table().indexed_iter() {
        reversed.add(&forward.model.states()[state], 2 - choice, count).unwrap();
    }
    let samplers = [sampler(&forward, &counts, 0), sampler(&backward, &reversed.build(), 2)];
    let [first, second] = samplers.clone().map(|sampler| sampler.symmetric().draws(2500).run().unwrap());
    for (first, second) in
        first.summaries().iter().zip(second.summaries()).chain(first.components().zip(second.components()))
    {
        assert_same_mean(first, second);
    }
    // The paper's family shows that this test can fail.
    let [first, second] = samplers.map(|sampler| sampler.draws(1000).run().unwrap());
    let differ =
        |(a, b): (&Summary, &Summary)| (a.mean - b.mean).abs() > 6.0 * a.mean_error.hypot(b.mean_error);
    assert!(first.summaries().iter().zip(second.summaries()).any(differ));
}

#[test]
fn on_logit_data_with_nine_choices_it_is_right_and_the_papers_family_warns() {
    let brands = Zoo::InOrder.brands(8);
    let sampler =
        sampler(&brands, &simulate(&brands, &Logit, 20_000, 0).counts(), 0).chains(2).warm_up(100).draws(200);
    let posterior = sampler.clone().symmetric().run().unwrap();
    let (share, test) = (posterior.summary("share").unwrap(), posterior.logit_test().unwrap());
    assert!(
        (share.mean - true_share(&brands)).abs() < 3.5 * share.sd && test.probability > Some(0.5),
        "{posterior}"
    );
    let is_doubt = |warning: &Warning| {
        matches!(warning, Warning::WorseThanLogit { .. } | Warning::PriorDepartsFromLogit { .. })
    };
    assert!(!has(&posterior, is_doubt), "{posterior}");
    let paper = sampler.run().unwrap();
    assert!(has(&paper, is_doubt) && paper.to_string().contains("use `Sampler::symmetric`"), "{paper}");
    assert_eq!(
        paper.warnings().iter().filter(|warning| matches!(warning, Warning::NotMixed { .. })).count(),
        1
    );
}

#[test]
fn chains_that_are_stuck_say_why() {
    let entry = Zoo::InOrder.entry();
    let (counts, theta) =
        (simulate(&entry, &two_humps(), 200_000, 0).counts(), entry.model.parameters().values());
    let one = GumbelMixture::new(&[1.0], &[[0.0]], &[1.0]).unwrap();
    // A component from so wide a prior never fits.
    let prior = Prior::new().locations(ddc_mcmc::NormalMixture::normal(0.0, 1e4)).max_components(2);
    let moves = Algorithm::of(&[Move::Hamiltonian, Move::BirthOrDeath, Move::ModeJump]);
    let sampler = sampler(&entry, &counts, 0).prior(prior).algorithm(moves).chains(2).warm_up(100).draws(100);

    let below = sampler.clone().start_at(&theta, &one).run().unwrap();
    assert!(
        has(&below, |warning| matches!(warning, Warning::WorseThanMode { gap } if *gap > 20.0)),
        "{below}"
    );
    assert!(below.warnings().contains(&Warning::ComponentsNeverMoved), "{below}");
    let apart = sampler.start_at(&theta, &two_humps()).start_at(&theta, &one).run().unwrap();
    assert!(has(&apart, |warning| matches!(warning, Warning::ChainsInDifferentModes { .. })), "{apart}");

    // One component of the paper's family is not the logit.
    let counts = simulate(&entry, &Logit, 200_000, 0).counts();
    let single =
        self::sampler(&entry, &counts, 0).prior(Prior::new().components(1)).draws(100).run().unwrap();
    assert!(
        has(&single, |warning| matches!(warning, Warning::WorseThanLogit { gap, .. } if *gap > 20.0)),
        "{single}"
    );
}

#[test]
fn the_bayes_factor_agrees_with_averaging_the_likelihood_over_the_prior() {
    let entry = Zoo::InOrder.entry();
    let counts = simulate(&entry, &two_humps(), 60, 3).counts();
    let mut sampler = Sampler::new(&entry.model, &counts)
        .symmetric()
        .prior(Prior::new().locations(ddc_mcmc::NormalMixture::normal(0.0, 1.5)));
    for parameter in entry.model.parameters() {
        sampler = sampler.fix(parameter.name(), parameter.value());
    }
    let mut likelihood = Likelihood::new(&entry.model, &counts).unwrap();
    let (mut weights, mut of_logit) = (Vec::new(), Vec::new());
    for draw in sampler.clone().draws(25_000).prior_draws().unwrap().draws() {
        weights.push(likelihood.log_likelihood(draw.theta(), draw.shocks()).unwrap().exp());
        of_logit.push(f64::from(draw.symmetric_mixture().unwrap().quiet_choices() == [None]));
    }
    let total: f64 = weights.iter().sum();
    let want = weights.iter().zip(&of_logit).map(|(weight, is_logit)| weight * is_logit).sum::<f64>() / total;
    let variance: f64 = weights
        .iter()
        .zip(&of_logit)
        .map(|(weight, is_logit)| (weight / total * (is_logit - want)).powi(2))
        .sum();
    let test = *sampler.draws(4000).run().unwrap().logit_test().unwrap();
    let (got, error) = (test.probability.unwrap(), test.probability_error.unwrap().hypot(variance.sqrt()));
    assert!((got - want).abs() < 4.5 * error && error < 0.01, "{got} ± {error}, expected {want}");
    let prior = 0.5 * 0.312;
    assert_close(
        [&test.log_bayes_factor.unwrap()],
        [&(got / (1.0 - got) * (1.0 - prior) / prior).ln()],
        3e-3,
        "factor",
    );
}

#[test]
fn the_checks_reject_a_logit_that_is_false_and_are_saved() {
    let entry = Zoo::InOrder.entry();
    let panel = simulate(&entry, &two_humps(), 20_000, 0);
    let sampler = sampler(&entry, &panel.counts(), 0).draws(250);
    let [logit, mixture] = [sampler.clone().shocks(&Logit), sampler.symmetric()]
        .map(|sampler| sampler.run().unwrap().with_model_checks(&panel).unwrap());
    assert!(mixture.logit_test().unwrap().log_bayes_factor.unwrap() < -5.0, "{mixture}");
    let [of_logit, of_mixture] = [&logit, &mixture].map(|posterior| posterior.model_checks().unwrap());
    assert!(
        of_logit.predictive[0].p_value < 0.01 && of_mixture.predictive[0].p_value > 0.01,
        "{logit}\n{mixture}"
    );
    let gain = of_mixture
        .leave_one_out
        .as_ref()
        .unwrap()
        .gain_over(of_logit.leave_one_out.as_ref().unwrap())
        .unwrap();
    assert!(gain.value > 2.0 * gain.std_error, "{gain:?}");

    let saved: SavedPosterior = serde_json::from_str(&serde_json::to_string(&mixture).unwrap()).unwrap();
    let again = saved.with_model(&entry.model).unwrap();
    assert_eq!(again.to_string(), mixture.to_string());
    assert!(
        message(again.with_model_checks(&simulate(&entry, &Logit, 100, 0))).contains("the data of the run")
    );
}

#[test]
#[ignore = "takes a minute or two"]
fn leaving_a_person_out_agrees_with_sampling_again_without_them() {
    let entry = Zoo::InOrder.entry();
    let panel = simulate(&entry, &Logit, 300, 1);
    let fit = Nfxp::new(&entry.model, &panel).run().unwrap();
    let run = |counts: &Counts| {
        Sampler::new(&entry.model, counts).around(&fit).shocks(&Logit).draws(500).run().unwrap()
    };
    let posterior = run(&panel.counts()).with_model_checks(&panel).unwrap();
    let left_out = &posterior.model_checks().unwrap().leave_one_out.as_ref().unwrap().people;
    let (mut squares, mut within) = (0.0, 0.0);
    for (i, estimate) in left_out.iter().enumerate() {
        let mut counts = [Counts::none(&entry.model), Counts::none(&entry.model)];
        for (other, person) in panel.people().enumerate() {
            for row in person.observations {
                counts[usize::from(other == i)].add(0, row.state(), row.choice(), 1.0).unwrap();
            }
        }
        let mut likelihood = Likelihood::new(&entry.model, &counts[1]).unwrap();
        let mut log_mean = |posterior: &Posterior| {
            let densities =
                posterior.draws().map(|draw| likelihood.log_likelihood(draw.theta(), &Logit).unwrap().exp());
            (densities.sum::<f64>() / 2000.0).ln()
        };
        let exact = log_mean(&run(&counts[0]));
        squares += (estimate.log_density - exact).powi(2);
        within += (log_mean(&posterior) - exact).powi(2);
    }
    assert!(squares < 0.1 * within, "{squares} against {within} without leaving anyone out");
}

#[test]
#[ignore = "takes minutes"]
fn on_logit_data_the_interval_of_a_counterfactual_covers() {
    const SAMPLES: u64 = 60;
    let zoo = Zoo::InOrder;
    let mut misses = 0;
    for animal in [zoo.entry(), zoo.brands(2), zoo.brands(8)] {
        let truth = true_share(&animal);
        for observations in [2000, 20_000, 200_000] {
            let misses_it = |&seed: &u64| {
                let counts = simulate(&animal, &Logit, observations, seed).counts();
                let posterior = sampler(&animal, &counts, 0)
                    .symmetric()
                    .chains(1)
                    .warm_up(100)
                    .draws(600)
                    .seed(seed)
                    .run()
                    .unwrap();
                let (low, high) = posterior.summary("share").unwrap().hpd95;
                !(low..=high).contains(&truth)
            };
            let missed = (0..SAMPLES).into_par_iter().filter(misses_it).count();
            println!(
                "{} choices, {observations} observations: {missed} of {SAMPLES} intervals miss",
                animal.model.choice_count()
            );
            // With a true rate of 5%, more than 9 of 60 has a chance under one in a thousand.
            assert!(missed <= 9);
            misses += missed;
        }
    }
    let count = 9.0 * SAMPLES as f64;
    assert!(misses as f64 <= 0.05 * count + 3.0 * (0.05 * 0.95 * count).sqrt(), "{misses} of {count}");
}

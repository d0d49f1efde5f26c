//! Latent types in the posterior.

use ddc_core::{Compiled, Logit, Model, Panel, Parameters, Shocks, TableModel};
use ddc_fit::{Fit, LatentTypes, Nfxp};
use ddc_math::special::logistic;
use ddc_mcmc::{NormalMixture, Posterior, Prior, Sampler, SavedPosterior, Summary, Warning};
use ddc_mix::GumbelMixture;
use ddc_solve::{Evaluator, Scenario, Simulation, solve};
use ddc_testkit::{Plant, assert_close, message};

fn plants(drifts_differ: bool) -> [Compiled<usize, bool>; 2] {
    let drift = if drifts_differ { ("fast_drift", 1.2) } else { ("drift", 0.2) };
    [
        Plant::compiled(("cheap", 1.5), ("upkeep", 0.6), ("drift", 0.2)),
        Plant::compiled(("dear", 5.0), ("upkeep", 0.6), drift),
    ]
}

#[track_caller]
fn assert_near(summary: &Summary, want: f64, error: f64) {
    let error = summary.mean_error.hypot(error);
    assert!(
        (summary.mean - want).abs() < 4.5 * error,
        "{}: {} ± {error}, expected {want}",
        summary.name,
        summary.mean
    );
}

#[track_caller]
fn assert_same(first: &Posterior, second: &Posterior) {
    for (first, second) in first.summaries().iter().zip(second.summaries()) {
        assert_near(first, second.mean, second.mean_error);
    }
}

fn change_places(posterior: &Posterior) -> bool {
    posterior.warnings().iter().any(|warning| matches!(warning, Warning::TypesChangePlaces { .. }))
}

#[test]
fn under_the_logit_it_agrees_with_quadrature_of_a_likelihood_written_by_hand() {
    let models = plants(true);
    let panel = Plant::simulate(&models, |_| 0.4, (40, 8), 0).0;
    let priors = [("dear", 5.0, 1.0), ("fast_drift", 1.0, 0.5), ("type_1", 0.0, 1.0)];
    let prior = priors.iter().fold(Prior::new(), |prior, &(name, mean, sd)| {
        prior.parameter(name, NormalMixture::normal(mean, sd))
    });
    let sampler = Sampler::with_types(&LatentTypes::new(&models), &panel).shocks(&Logit).prior(prior);
    let posterior = sampler.fix("cheap", 1.5).fix("upkeep", 0.6).fix("drift", 0.2).draws(1000).run().unwrap();
    let posterior = posterior.with_model_checks(&panel).unwrap();
    assert_eq!(posterior.warnings(), []);

    let histories = |of_type: usize, theta: [f64; 3]| -> Vec<f64> {
        let table = Plant::probabilities(&models[of_type], &theta);
        panel
            .people()
            .map(|person| {
                Plant::log_likelihood(&table, theta[2], person.observations).iter().sum::<f64>().exp()
            })
            .collect()
    };
    let nodes = |k: usize| {
        (-20..=20)
            .map(move |i| 0.25 * f64::from(i))
            .map(move |z| (priors[k].1 + z * priors[k].2, (-0.5 * z * z).exp()))
    };
    let first = histories(0, [1.5, 0.6, 0.2]);
    let (mut mass, mut means, mut of_second, mut inverses) = (0.0, [0.0; 4], vec![0.0; 40], vec![0.0; 40]);
    for ((dear, a), (drift, b)) in nodes(0).flat_map(|dear| nodes(1).map(move |drift| (dear, drift))) {
        let second = histories(1, [dear, 0.6, drift]);
        for (index, c) in nodes(2) {
            let share = logistic(index);
            let people: Vec<f64> = first
                .iter()
                .zip(&second)
                .map(|(first, second)| (1.0 - share) * first + share * second)
                .collect();
            let weight = a * b * c * people.iter().map(|likelihood| 1e3 * likelihood).product::<f64>();
            mass += weight;
            for (mean, value) in means.iter_mut().zip([dear, drift, index, share]) {
                *mean += weight * value;
            }
            for i in 0..40 {
                of_second[i] += weight * share * second[i] / people[i];
                inverses[i] += weight / people[i];
            }
        }
    }
    for (name, mean) in ["dear", "fast_drift", "type_1", "share_1"].into_iter().zip(means) {
        assert_near(posterior.summary(name).unwrap(), mean / mass, 0.0);
    }
    // Over the draws, a person's probability has a standard deviation under 0.2, and their log likelihood one under 1.
    let error = 4.5 / 1000f64.sqrt();
    let want: Vec<f64> = of_second.iter().map(|sum| sum / mass).collect();
    assert_close(
        posterior.type_probabilities().unwrap().probabilities.column(1),
        &want,
        0.2 * error,
        "types",
    );
    let left_out = &posterior.model_checks().unwrap().leave_one_out.as_ref().unwrap().people;
    for (person, inverse) in left_out.iter().zip(inverses) {
        assert!((person.log_density + (inverse / mass).ln()).abs() < error, "{person:?}");
    }
}

/// A buyer of two brands or neither, who is loyal to the last one bought. Both prices take two levels, afresh each period.
/// Each brand's intercept is the sum of the parameters that it names.
fn buyer(intercepts: [&[(&str, f64)]; 2]) -> Compiled<usize, usize> {
    let common = Parameters::new().free("price", -1.5).free("loyalty", 0.8);
    let parameters = intercepts.concat().into_iter().fold(common, |all, (name, value)| all.free(name, value));
    let mut table = TableModel::builder(parameters.clone(), 0.9);
    for (state, choice) in (0..12).flat_map(|state| (0..3).map(move |choice| (state, choice))) {
        let mut terms = vec![0.0; parameters.len()];
        if choice > 0 {
            (terms[0], terms[1]) =
                (0.5 + ((state >> (choice - 1)) & 1) as f64, f64::from(state / 4 == choice));
            for (name, _) in intercepts[choice - 1] {
                terms[parameters.position(name).unwrap()] = 1.0;
            }
        }
        let next: Vec<_> = (0..4).map(|prices| (4 * choice + prices, 0.25)).collect();
        table.option(state, choice, 0.0, &terms, &next).unwrap();
    }
    table.build().unwrap().compile().unwrap()
}

/// So many people of each type.
fn simulate(
    models: &[Compiled<usize, usize>],
    shocks: &dyn Shocks,
    sizes: &[usize],
    periods: usize,
) -> Panel {
    let mut histories = Vec::new();
    for (seed, (model, &size)) in (0..).zip(models.iter().zip(sizes)) {
        let solution = solve(model, &model.parameters().values(), shocks).unwrap();
        let panel = Simulation::new(size, periods).seed(seed).run(&solution).unwrap();
        histories.extend(panel.people().map(|person| person.observations.to_vec()));
    }
    Panel::from_histories(&models[0], histories.into_iter().enumerate()).unwrap()
}

/// The tastes of the later types are shifts from those of type 0.
fn three_buyers() -> [Compiled<usize, usize>; 3] {
    let (a, b) = (("a", 2.0), ("b", -0.5));
    [
        buyer([&[a], &[b]]),
        buyer([&[a, ("a_1", -2.5)], &[b, ("b_1", 2.5)]]),
        buyer([&[a, ("a_2", -2.5)], &[b, ("b_2", -0.3)]]),
    ]
}

fn fit(types: &LatentTypes<usize, usize>, panel: &Panel) -> Fit {
    let fit = Nfxp::with_types(types, panel).run().unwrap();
    assert!(fit.warnings().is_empty(), "{fit}");
    fit
}

#[test]
fn chains_in_every_order_of_three_types_report_the_labels_of_the_fit() {
    let models = three_buyers();
    let panel = simulate(&models, &Logit, &[150, 100, 50], 15);
    let types = LatentTypes::new(&models).covariate("last", |&state| (state / 4) as f64);
    let fit = fit(&types, &panel);
    let wide = |prior: Prior, name: &str| prior.parameter(name, NormalMixture::normal(0.0, 100.0));
    let prior =
        fit.estimates()[..12].iter().fold(Prior::new(), |prior, estimate| wide(prior, &estimate.name));
    let sampler = Sampler::with_types(&types, &panel)
        .around(&fit)
        .shocks(&Logit)
        .prior(prior)
        .chains(6)
        .warm_up(60)
        .draws(150);
    let local = ddc_mcmc::Algorithm::of(&[ddc_mcmc::Move::Ridge]);

    let value = |name: &str| fit.estimate(name).map_or(0.0, |estimate| estimate.value);
    let mut scattered = sampler.clone().algorithm(local);
    for order in [[0, 1, 2], [0, 2, 1], [1, 0, 2], [1, 2, 0], [2, 0, 1], [2, 1, 0]] {
        let shift = |name: &str, s: usize| value(&name.replace('#', &order[s].to_string()));
        let mut theta = vec![
            value("price"),
            value("loyalty"),
            value("a") + shift("a_#", 0),
            value("b") + shift("b_#", 0),
        ];
        for names in [["a_#", "b_#"], ["type_#", "type_#:last"]] {
            theta.extend((1..3).flat_map(|s| names.map(|name| shift(name, s) - shift(name, 0))));
        }
        scattered = scattered.start_at(&theta, &Logit);
    }
    let (usual, scattered) = (sampler.run().unwrap(), scattered.run().unwrap());
    assert_same(&usual, &scattered);
    assert!(
        scattered.summaries().iter().all(|summary| summary.r_hat < 1.05) && !change_places(&scattered),
        "{scattered}"
    );
    for (summary, estimate) in usual.summaries().iter().zip(fit.estimates()) {
        let error = estimate.std_error.unwrap();
        assert!(
            summary.name == estimate.name && (summary.mean - estimate.value).abs() < 0.5 * error,
            "{usual}\n{fit}"
        );
        assert!((summary.sd / error - 1.0).abs() < 0.25, "{usual}\n{fit}");
    }
}

#[test]
fn types_that_the_data_do_not_tell_apart_get_a_warning() {
    // They cannot trade places exactly, since they like different brands.
    let (a, b) = (("a", 1.0), ("b", 1.0));
    let models = [buyer([&[a], &[b]]), buyer([&[a, ("more", 0.1)], &[b]])];
    let panel = simulate(&models[..1], &Logit, &[60], 5);
    let prior = ["more", "type_1"]
        .into_iter()
        .fold(Prior::new(), |prior, name| prior.parameter(name, NormalMixture::normal(0.0, 0.5)));
    let sampler = Sampler::with_types(&LatentTypes::new(&models), &panel).shocks(&Logit).prior(prior);
    let fixed = [a, b, ("price", -1.5), ("loyalty", 0.8)]
        .into_iter()
        .fold(sampler, |sampler, (name, value)| sampler.fix(name, value));
    assert!(change_places(&fixed.draws(200).run().unwrap()));
}

#[test]
fn under_a_mixture_it_finds_the_types_and_the_shocks_however_the_intercepts_are_written() {
    let shifted = &three_buyers()[..2];
    let separate = &[buyer([&[("a", 2.0)], &[("b", -0.5)]]), buyer([&[("a_1", -0.5)], &[("b_1", 2.0)]])];
    let shocks = GumbelMixture::new(&[0.5, 0.5], &[[-1.5, -1.5], [1.5, 1.5]], &[0.4, 0.5]).unwrap();
    let [first, second] = [shifted, separate].map(|models| {
        let (panel, types) = (simulate(models, &shocks, &[280, 120], 15), LatentTypes::new(models));
        let dearer = [Scenario::new(&models[1]).scale("price", 1.3).long_run_share("share", 2).unwrap()];
        let truth = Evaluator::new(&models[1], &dearer)
            .unwrap()
            .evaluate(&models[1].parameters().values(), &shocks)
            .unwrap()[0];
        let sampler =
            Sampler::with_types(&types, &panel).around(&fit(&types, &panel)).symmetric().anchor("price");
        let posterior = sampler.quantities(&dearer).chains(2).warm_up(150).draws(300).run().unwrap();
        let ratio =
            posterior.relative_to_anchor().into_iter().find(|ratio| ratio.name == "loyalty/price").unwrap();
        let [share, of_type] = ["share", "share_1"].map(|name| posterior.summary(name).unwrap());
        for (summary, truth) in [(&ratio, -0.8 / 1.5), (share, truth), (of_type, 0.3)] {
            assert!(
                (summary.mean - truth).abs() < 3.5 * summary.sd,
                "{} is {truth}\n{posterior}",
                summary.name
            );
        }
        assert!(
            posterior.logit_test().unwrap().log_bayes_factor.unwrap() < -3.0 && !change_places(&posterior),
            "{posterior}"
        );
        let people = &posterior.type_probabilities().unwrap().probabilities;
        assert!((0..400).filter(|&i| (people[[i, 1]] > 0.5) == (i >= 280)).count() > 390);
        [ratio, of_type.clone()]
    });
    for (first, second) in first.iter().zip(&second) {
        assert_near(first, second.mean, second.mean_error);
    }
}

#[test]
fn a_saved_posterior_has_its_types_and_takes_a_new_quantity() {
    let models = plants(false);
    let panel = Plant::simulate(&models, |wear| logistic(0.3 * wear as f64 - 0.5), (150, 12), 1).0;
    let types = LatentTypes::new(&models).covariate("wear", |&wear| wear as f64);
    let sampler =
        Sampler::with_types(&types, &panel).around(&Nfxp::with_types(&types, &panel).run().unwrap());
    let renewals = [Scenario::new(&models[1]).scale("dear", 0.5).long_run_share("renewals", true).unwrap()];
    let sampler = sampler.symmetric().chains(2).warm_up(20).draws(20);
    let (posterior, whole) = (sampler.run().unwrap(), sampler.clone().quantities(&renewals).run().unwrap());
    let saved: SavedPosterior = serde_json::from_str(&serde_json::to_string(&posterior).unwrap()).unwrap();
    let again = saved.clone().with_types(&types).unwrap();
    assert_eq!(
        (again.to_string(), again.type_probabilities()),
        (posterior.to_string(), posterior.type_probabilities())
    );
    assert_eq!(
        again.choice_shares(|state, _| state).unwrap(),
        posterior.choice_shares(|state, _| state).unwrap()
    );
    approx::assert_relative_eq!(again.with_quantities(&renewals).unwrap(), whole, max_relative = 1e-6);

    // A draw starts a chain at its own choice probabilities.
    let draw = posterior.draws().last().unwrap();
    assert!(
        sampler.start_at(&[draw.theta(), draw.type_coefficients()].concat(), draw.shocks()).run().is_ok()
    );
    assert!(message(draw.solution()).contains("use `solutions`") && draw.solutions().unwrap().len() == 2);
    assert!(message(saved.clone().with_model(&models[0])).contains("with 2 latent types, not 1"));
    assert!(message(saved.with_types(&LatentTypes::new(&models))).contains("other covariates"));
    assert!(
        message(posterior.clone().with_model_checks(&panel.counts())).contains("latent types need a panel")
    );
    assert!(message(posterior.with_identified_sets()).contains("latent types have several"));
}

#[test]
fn what_does_not_fit_together_is_refused_before_sampling() {
    let models = plants(false);
    let panel = Plant::simulate(&models, |_| 0.5, (150, 12), 2).0;
    let types = LatentTypes::new(&models);
    let refusal = |types, fit: &Fit| message(Sampler::with_types(types, &panel).around(fit).check());
    let (one, two) =
        (Nfxp::new(&models[0], &panel).run().unwrap(), Nfxp::with_types(&types, &panel).run().unwrap());
    assert!(refusal(&types, &one).contains("with 1 latent types, not 2"));
    assert!(
        message(Sampler::new(&models[0], &panel).around(&two).check()).contains("with 2 latent types, not 1")
    );
    let (with_covariate, none) =
        (LatentTypes::new(&models).covariate("wear", |&wear| wear as f64), LatentTypes::new(&[]));
    assert!(
        refusal(&with_covariate, &two).contains("other covariates")
            && refusal(&none, &two).contains("no types")
    );

    let alike = [models[0].clone(), Plant::compiled(("dear", 1.5), ("upkeep", 0.6), ("drift", 0.2))];
    let prior = ["cheap", "dear", "upkeep", "drift", "type_1"]
        .into_iter()
        .fold(Prior::new(), |prior, name| prior.parameter(name, NormalMixture::normal(0.0, 5.0)));
    let sampler = Sampler::with_types(&LatentTypes::new(&alike), &panel).shocks(&Logit).prior(prior);
    assert!(message(sampler.check()).contains("types 0 and 1 start with the same model"));
}

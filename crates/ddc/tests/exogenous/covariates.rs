//! People with covariates of their own.

use ddc::core::Observation;
use ddc::fit::Warning;
use ddc_testkit::{Sketch, assert_close, message};
use rand::{Rng, SeedableRng};

use super::*;

const WEAR: usize = 6;

fn utility(wear: usize, choice: usize, theta: &[Real], income: Real) -> Real {
    if choice == 0 { -theta[1] * wear as f64 } else { -theta[0] * (theta[2] * income).exp() }
}

/// A machine. With some `incomes`, the number of one of those is a part of the state; without, the income is a parameter.
fn machine(price: &str, incomes: &[f64]) -> Compiled<usize, usize> {
    let (incomes, starts) = (
        incomes.to_vec(),
        [(price, 2.0), ("upkeep", 0.5), ("elasticity", -0.4), ("drift", 0.6), ("income", 0.0)],
    );
    let model = Sketch::new(WEAR * incomes.len().max(1), 2).free(&starts).discount(0.9);
    let model = model.utility(move |state, choice, theta| {
        utility(state % WEAR, choice, theta, incomes.get(state / WEAR).map_or(theta[4], |&x| x.into()))
    });
    let transition = |state: usize, choice: usize, theta: &[Real], next: &mut Next<usize>| {
        let (first, wear) = (state / WEAR * WEAR, state % WEAR * (1 - choice));
        next.push(first + wear, 1.0 - theta[3]);
        next.push(first + (wear + 1).min(WEAR - 1), theta[3]);
    };
    model.transition(transition).compiled()
}

fn simulate(model: &Problem, incomes: &[f64]) -> Panel {
    let covariates = [("income", incomes)];
    Simulation::new(incomes.len(), 12)
        .run_with_covariates(model, &model.parameters().values(), &Logit, &covariates)
        .unwrap()
}

#[test]
fn covariates_give_the_fit_of_a_state_that_holds_them() {
    let mut random = rand_chacha::ChaCha8Rng::seed_from_u64(0);
    let values: Vec<f64> = (0..150).map(|_| random.random_range(-1.0..1.0)).collect();
    let (model, listed) = (machine("price", &[]), machine("price", &values));
    let panel = simulate(&model, &values.repeat(3)).with_weights(|id| Some(1.0 + id.len() as f64)).unwrap();
    let in_state = |(number, person): (usize, ddc::core::Person<'_>)| {
        let rows = person
            .observations
            .iter()
            .map(|row| Observation::new(row.period(), number % 150 * WEAR + row.state(), row.choice()));
        (number, rows.collect::<Vec<_>>())
    };
    let twin = Panel::from_histories(&listed, panel.people().enumerate().map(in_state))
        .unwrap()
        .with_weights(|id| Some(1.0 + id.len() as f64))
        .unwrap();
    for errors in [StandardErrors::Hessian, StandardErrors::Clustered, StandardErrors::Bootstrap(8)] {
        let [own, want] = [(&model, &panel), (&listed, &twin)].map(|(model, panel)| {
            Nfxp::new(model, panel)
                .fix("income", 0.0)
                .start("price", 0.1)
                .standard_errors(errors)
                .run()
                .unwrap()
        });
        assert_same_fit(&own, &want, 1e-3);
        let estimate = own.estimate("elasticity").unwrap();
        assert!((estimate.value + 0.4).abs() < 4.5 * estimate.std_error.unwrap(), "{own}");
    }

    let [own, want] = [(&[][..], &panel), (&values[..], &twin)].map(|(values, panel)| {
        let types = LatentTypes::new(&[machine("cheap", values), machine("dear", values)]);
        let mut likelihood =
            Nfxp::with_types(&types, panel).fix("income", 0.0).start("dear", 3.0).likelihood().unwrap();
        let (point, mut gradient) = (likelihood.unknowns().start(), vec![0.0; likelihood.dimension()]);
        let value = likelihood.value_and_gradient(&point, &mut gradient).unwrap();
        gradient
            .into_iter()
            .chain([value])
            .chain(likelihood.by_person(&point).unwrap().scores)
            .collect::<Vec<_>>()
    });
    assert_close(&own, &want, 1e-9, "latent types");
}

#[test]
fn a_fit_has_the_same_bits_on_any_threads_and_says_whose_its_quantities_are() {
    let model = machine("price", &[]);
    let panel = simulate(&model, &(0..500).map(|person| f64::from(person).sin()).collect::<Vec<_>>());
    let [one, three] = [1, 3].map(|threads| {
        let pool = rayon::ThreadPoolBuilder::new().num_threads(threads).build().unwrap();
        pool.install(|| Nfxp::new(&model, &panel).fix("income", 0.25).run().unwrap())
    });
    assert_eq!(one.estimates(), three.estimates());
    let saved: Fit = serde_json::from_str(&serde_json::to_string(&one).unwrap()).unwrap();
    assert!(message(one.solution()).contains("covariate income"));
    let fit = saved.with_quantities(&[Scenario::new(&model).long_run_share("share", 1).unwrap()]).unwrap();
    assert_eq!(fit.warnings(), [Warning::ReferencePerson { covariates: vec!["income = 0.25".into()] }]);
}

#[test]
fn no_method_drops_a_covariate_in_silence() {
    let model = machine("price", &[]);
    let panel = simulate(&model, &[0.0, 1.0, -1.0, 0.5]);
    let solution = solve(&model, &model.parameters().values(), &Logit).unwrap();
    let refusals = [
        message(Nfxp::new(&model, &panel.counts()).fix("income", 0.0).fix("drift", 0.6).run()),
        message(Ccp::new(&model, &panel).fix("income", 0.0).run()),
        message(Smm::new(&model, &panel).fix("income", 0.0).run()),
        message(Sampler::new(&model, &panel).fix("income", 0.0).run()),
        message(Simulation::like(&panel, 2).run(&solution)),
    ];
    for refusal in refusals {
        assert!(refusal.contains("covariate income") && refusal.contains("alike"), "{refusal}");
    }
    assert!(message(Nfxp::new(&model, &panel).run()).contains("must be fixed"));
    let with = |name: &str, value: f64| {
        panel.clone().with_covariate(name, |id| Some(if id == "2" { value } else { 0.5 }))
    };
    let fit = |panel: Panel| message(Nfxp::new(&model, &panel).fix("income", 0.0).fix("drift", 0.6).run());
    assert!(fit(with("drift", 0.4).unwrap()).contains("enters the transitions"));
    assert!(fit(with("wealth", 0.4).unwrap()).contains("no parameter named \"wealth\""));
    assert!(fit(with("income", -1e6).unwrap()).contains("person 2, who has income = -1000000"));
    let simulated = |covariates: &[(&str, &[f64])]| {
        message(Simulation::new(2, 3).run_with_covariates(&model, solution.theta(), &Logit, covariates))
    };
    assert!(simulated(&[("income", &[0.0, f64::NAN])]).contains("person 1, who has income = NaN"));
    assert!(simulated(&[("income", &[0.0; 2]), ("income", &[1.0; 2])]).contains("twice"));
    assert!(message(with("income", f64::NAN)).contains("person 2"));
    let copies =
        Simulation::like(&panel, 2).run_with_covariates(&model, solution.theta(), &Logit, &[]).unwrap();
    assert_eq!(copies.covariate("income").unwrap(), [0.0, 1.0, -1.0, 0.5].repeat(2));
}

#[test]
fn a_likelihood_ratio_needs_the_same_covariates() {
    let model = machine("price", &[]);
    let panel = simulate(&model, &[-1.0, 0.0, 1.0].repeat(50));
    let full = Nfxp::new(&model, &panel).fix("income", 0.0).fix("drift", 0.6).run().unwrap();
    let test = |panel: &Panel| {
        full.likelihood_ratio_test(
            &Nfxp::new(&model, panel)
                .fix("income", 0.0)
                .fix("drift", 0.6)
                .fix("elasticity", 0.0)
                .run()
                .unwrap(),
        )
    };
    assert!(
        message(test(&panel.clone().with_covariate("income", |_| Some(1.0)).unwrap()))
            .contains("other values")
    );
    // Without an elasticity, the special case may as well leave the covariate out.
    let histories = panel.people().map(|person| (person.id, person.observations.to_vec()));
    let plain = Panel::from_histories(&model, histories).unwrap();
    assert_close(&[test(&plain).unwrap().statistic], &[test(&panel).unwrap().statistic], 1e-8, "ratio");
}

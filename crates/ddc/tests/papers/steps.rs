//! Fixed steps of the generalized CCP estimator: with held regions, from far starts, with types, and in a bootstrap.

use ddc::models::{Career, Record, Roy, YoungMen};
use ndarray::Array2;

use crate::*;

fn linear<C: Copy + Eq + std::fmt::Debug + Send + Sync + 'static>(model: &Compiled<Record, C>) -> FirstStage {
    FirstStage::logit(model, |record| {
        let [a, b, military] = record.experience;
        [1, record.period, record.school, a, b, military, record.enrolled.into()].map(f64::from)
    })
}

#[test]
fn held_regions_give_the_estimate_of_exact_inversions_from_any_start() {
    let career = Career::set_two().periods(10).compile().unwrap();
    let mut truth = career.parameters().clone();
    truth.set("b0", 15_000.0).unwrap();
    let panel =
        Simulation::new(500, 10).run(&solve(&career, &truth.values(), &Integration::new()).unwrap()).unwrap();
    let held = ["a13", "a14", "a15", "a23", "a24", "a25"];
    let from = |start: &dyn Fn(&str, f64) -> f64| {
        let estimator = Ccp::new(&career, &panel).first_stage(linear(&career)).steps(Steps::Fixed(1));
        truth.iter().fold(estimator.standard_errors(StandardErrors::Bhhh), |estimator, parameter| {
            let (name, value) = (parameter.name(), parameter.value());
            if held.contains(&name) {
                estimator.fix(name, value)
            } else {
                estimator.start(name, start(name, value))
            }
        })
    };
    let far = |name: &str, _| match name {
        "a10" | "a20" => 9.0,
        "sd_a" | "sd_b" => 1.0,
        "sd_school" | "sd_home" | "g0" | "b0" => 15_000.0,
        _ => 0.0,
    };
    // The constrained form ends with every state inverted by the general rule.
    let exact = from(&|_, value| value).constrained().run().unwrap();
    assert_recovers(&exact, &truth);
    for estimator in [from(&|_, value| value), from(&far), from(&far).constrained(), from(&far).starts(3)] {
        let fit = estimator.run().unwrap();
        assert!(distance(&fit, &exact) < 2e-3 && fit.warnings() == exact.warnings(), "{fit}\n{exact}");
    }
    assert!(distance(&from(&far).tolerance(1e-8).run().unwrap(), &exact) < 1e-4);
}

#[test]
fn a_search_leaves_a_start_at_which_an_observation_is_impossible() {
    let roy = Roy.compile().unwrap();
    let panel = Simulation::new(300, 10).run(&solved(&roy)).unwrap();
    let estimator = Nfxp::new(&roy, &panel).fix("risk_aversion", 0.5).fix("sd_home", 0.8);
    let far = estimator.clone().start("experience", 0.6);
    let refusal = message(far.clone().max_iterations(0).run());
    assert!(refusal.contains("at these parameters"), "{refusal}");
    assert!(distance(&far.run().unwrap(), &estimator.run().unwrap()) < 1e-3);
}

#[test]
fn types_take_fixed_steps_from_their_own_first_stages() {
    let models = [0, 1].map(|kind| YoungMen::of_type(kind, 5).compile().unwrap());
    let (types, rule) = (LatentTypes::new(&models), Integration::new().nodes(128).unwrap());
    let mut truth = types.parameters().unwrap();
    truth.set("white_collar_1", 9.2).unwrap();
    let drawn = types.simulate(&Simulation::new(500, 5), &truth.values(), &rule).unwrap();
    let is_free = |name: &str| {
        ["white_collar_", "school_", "home_", "type_", "tuition", "white_collar:sd"]
            .iter()
            .any(|start| name.starts_with(start))
    };
    macro_rules! set_up {
        ($estimator:expr) => {
            truth.iter().fold(
                $estimator.shocks(&rule).starts(1).standard_errors(StandardErrors::Bhhh),
                |estimator, parameter| {
                    let (name, value) = (parameter.name(), parameter.value());
                    if is_free(name) { estimator.start(name, value) } else { estimator.fix(name, value) }
                },
            )
        };
    }
    let full = set_up!(Nfxp::with_types(&types, &drawn.panel)).run().unwrap();
    assert_recovers(&full, &truth);
    let estimator = set_up!(Ccp::with_types(&types, &drawn.panel)).first_stage(linear(&models[0]));
    let policies =
        full.solutions().unwrap().into_iter().map(|solution| FirstStage::known(&solution.policy().unwrap()));
    let at_maximum = estimator.clone().first_stages(&policies.collect::<Vec<_>>()).steps(Steps::Fixed(1));
    assert!(distance(&at_maximum.run().unwrap(), &full) < 0.01);
    let labels = Array2::from_shape_fn((500, 2), |(person, kind)| f64::from(drawn.types[person] == kind));
    let gaps = [1, 2, 3].map(|steps| {
        distance(&estimator.clone().type_weights(&labels).steps(Steps::Fixed(steps)).run().unwrap(), &full)
    });
    assert!(gaps[0] < 1.0 && gaps[1] < gaps[0] && gaps[2] < 0.01, "{gaps:?}");

    let one_step = estimator.steps(Steps::Fixed(1));
    assert!(message(one_step.run()).contains("type_weights"));
    assert!(message(one_step.clone().type_weights(&Array2::ones((500, 2))).run()).contains("person 0"));
    assert!(message(one_step.clone().type_weights(&Array2::ones((3, 2))).run()).contains("500 people"));
    assert!(
        message(one_step.first_stages(&[FirstStage::frequencies()]).type_weights(&labels).run())
            .contains("2 types")
    );
}

#[test]
fn separable_types_take_fixed_steps_too() {
    let bus = ddc::models::Bus::group4().bins(30).compile().unwrap();
    let types = LatentTypes::differing_in(&bus, &[("RC", &[2.0, 6.0])]).unwrap();
    let truth = types.parameters().unwrap();
    let drawn = types.simulate(&Simulation::new(400, 60), &truth.values(), &Logit).unwrap();
    let full = Nfxp::with_types(&types, &drawn.panel).starts(1).run().unwrap();
    let linear = FirstStage::logit(&bus, |&bin| [1.0, bin as f64]);
    // The columns are swapped, so the types must swap their labels.
    let swapped = full.type_probabilities().unwrap().probabilities.slice(ndarray::s![.., ..;-1]).to_owned();
    let estimator = Ccp::with_types(&types, &drawn.panel).first_stage(linear).type_weights(&swapped);
    let fit = estimator.steps(Steps::Fixed(3)).starts(1).run().unwrap();
    assert_close(
        [&fit.log_likelihood().unwrap()],
        [&full.log_likelihood().unwrap()],
        1e-6,
        &format!("{fit}\n{full}"),
    );
    assert!(!has_warning(&fit, "step"));
}

#[test]
fn a_few_newton_steps_give_the_bootstrap_of_fixed_steps() {
    let roy = Roy.compile().unwrap();
    let panel = Simulation::new(400, 10).run(&solved(&roy)).unwrap();
    for steps in [1, 2] {
        let estimator =
            Ccp::new(&roy, &panel).steps(Steps::Fixed(steps)).standard_errors(StandardErrors::Bootstrap(8));
        let estimator = estimator.fix("risk_aversion", 0.5).fix("sd_home", 0.8);
        let whole = estimator.run().unwrap();
        let gaps = [1, 3, 8].map(|newton_steps| {
            let few = estimator.clone().bootstrap_steps(newton_steps).run().unwrap();
            let of_estimate = |estimate: &ddc::fit::Estimate| {
                let [few, whole] = [&few, &whole].map(|fit| fit.bootstrap_draws(&estimate.name).unwrap());
                assert_eq!(few.len(), 8);
                few.iter().zip(whole).map(|(a, b)| (a - b).abs()).fold(0.0, f64::max)
                    / estimate.std_error.unwrap()
            };
            whole.estimates().iter().map(of_estimate).fold(0.0, f64::max)
        });
        assert!(gaps[1] < gaps[0] && gaps[1] < 0.1 && gaps[2] < 0.01, "{steps}: {gaps:?}");
    }
}

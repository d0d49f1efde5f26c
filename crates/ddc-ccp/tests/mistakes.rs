//! A beginner's mistakes, none of which may give a number without a word.

use ddc_ccp::{Ccp, FirstStage, Representation, Steps};
use ddc_core::{Compiled, Logit, Model, Next, Observation, Panel, Parameters, Real};
use ddc_fit::{Error, Fit, Nfxp, Smm, Warning};
use ddc_solve::{Simulation, solve};
use ddc_testkit::message;

const TRUTH: [f64; 4] = [4.0, 0.5, 0.0, 0.4];

struct Machine {
    /// Whether the last state has no future.
    forgets_the_edge: bool,
}

impl Model for Machine {
    type State = u32;
    type Choice = bool;

    fn choices(&self) -> Vec<bool> {
        vec![false, true]
    }
    fn initial_states(&self) -> Vec<u32> {
        vec![0]
    }

    fn parameters(&self) -> Parameters {
        let costs = Parameters::new().free("price", 1.0).free("upkeep", 0.1);
        costs.fixed("constant", 0.0).bounded("stay", 0.4, 0.0, 1.0).fixed_if(true)
    }

    fn discount(&self, _: &[Real]) -> Real {
        0.95.into()
    }

    fn utility(&self, &wear: &u32, replace: bool, theta: &[Real]) -> Real {
        theta[2] - if replace { theta[0] } else { theta[1] * f64::from(wear) }
    }

    fn transition(&self, &wear: &u32, replace: bool, theta: &[Real], next: &mut Next<u32>) {
        let wear = if replace { 0 } else { wear };
        if wear < 5 || !self.forgets_the_edge {
            next.push(wear, theta[3]);
            next.push((wear + 1).min(5), 1.0 - theta[3]);
        }
    }
}

fn sample() -> (Compiled<u32, bool>, Panel) {
    let machine = Machine { forgets_the_edge: false }.compile().unwrap();
    let panel = Simulation::new(200, 50).run(&solve(&machine, &TRUTH, &Logit).unwrap()).unwrap();
    (machine, panel)
}

fn smm<'a>(machine: &Compiled<u32, bool>, panel: &'a Panel) -> Smm<'a> {
    Smm::new(machine, panel).variable("wear", machine, |&wear| wear.into()).copies(2)
}

#[test]
fn a_constant_in_all_utilities_is_not_identified() {
    let (machine, panel) = sample();
    let (ccp, sound) =
        (Ccp::new(&machine, &panel).free("constant"), Nfxp::new(&machine, &panel).run().unwrap());
    for fit in
        [Nfxp::new(&machine, &panel).free("constant").run(), ccp.run(), ccp.steps(Steps::Fixed(1)).run()]
    {
        let fit = fit.unwrap();
        assert_eq!(fit.warnings()[0], Warning::NotIdentified { parameters: vec!["constant".into()] });
        let [own, want] = [&fit, &sound].map(|fit| fit.estimates()[0].std_error.unwrap());
        assert!((own / want - 1.0).abs() < 0.05, "{fit}");
    }
}

#[test]
fn moves_that_the_model_rules_out_are_counted() {
    let (machine, panel) = sample();
    let warned = |fit: Result<Fit, Error>| {
        fit.unwrap().warnings().iter().find_map(|own| match own {
            Warning::ImpossibleMoves { moves, .. } => Some(*moves),
            _ => None,
        })
    };
    assert_eq!(warned(Nfxp::new(&machine, &panel).run()), None);

    let forgetful = Machine { forgets_the_edge: true }.compile().unwrap();
    let at_edge =
        panel.observations().iter().filter(|row| (row.state(), row.choice()) == (5, 0) && row.period() < 49);
    let at_edge = Some(at_edge.count());
    assert_eq!(warned(Nfxp::new(&forgetful, &panel).run()), at_edge);
    assert_eq!(warned(Ccp::new(&forgetful, &panel).run()), at_edge);

    let flip = |row: &Observation| Observation::new(row.period(), row.state(), 1 - row.choice());
    let flipped = panel.people().map(|person| (person.id, person.observations.iter().map(flip)));
    assert!(
        warned(Nfxp::new(&machine, &Panel::from_histories(&machine, flipped).unwrap()).run()) > Some(1000)
    );
}

#[test]
fn a_start_far_out_is_no_maximum() {
    let (machine, panel) = sample();
    for fit in [
        Nfxp::new(&machine, &panel).start("price", 800.0).run(),
        Ccp::new(&machine, &panel).start("price", 8000.0).steps(Steps::Fixed(1)).run(),
    ] {
        assert!(
            fit.as_ref()
                .map_or_else(|error| matches!(error, Error::NotConverged { .. }), |fit| fit.theta()[0] < 5.0),
            "{fit:?}"
        );
    }
    let fit = smm(&machine, &panel).start("price", 10.0).run().unwrap();
    assert!((fit.theta()[0] - TRUTH[0]).abs() < 4.5 * fit.estimates()[0].std_error.unwrap(), "{fit}");
}

#[test]
fn built_in_moments_see_the_transitions_and_skip_constants() {
    let (machine, panel) = sample();
    let fit = smm(&machine, &panel).free("stay").run().unwrap();
    let stay = fit.estimate("stay").unwrap();
    assert!((stay.value - TRUTH[3]).abs() < 4.5 * stay.std_error.unwrap(), "{fit}");
    assert!(fit.moments().unwrap().moments.iter().any(|own| own.name == "wear on previous_wear"));
    assert!(message(fit.estimate("constant")).contains("was fixed"));

    // All age alike, so the mean and the sd of age are the same in every sample.
    let aged = Aged.compile().unwrap();
    let panel = Simulation::new(500, 4).run(&solve(&aged, &[0.5], &Logit).unwrap()).unwrap();
    let fit = Smm::new(&aged, &panel).variable("age", &aged, |&age| age.into()).run().unwrap();
    let names: Vec<_> = fit.moments().unwrap().moments.iter().map(|own| &own.name).collect();
    assert_eq!(names, ["mean true", "true on age"]);
}

struct Aged;

impl Model for Aged {
    type State = u8;
    type Choice = bool;

    fn choices(&self) -> Vec<bool> {
        vec![false, true]
    }
    fn initial_states(&self) -> Vec<u8> {
        vec![0]
    }
    fn parameters(&self) -> Parameters {
        Parameters::new().free("taste", 0.0)
    }
    fn discount(&self, _: &[Real]) -> Real {
        0.9.into()
    }
    fn utility(&self, &age: &u8, acts: bool, theta: &[Real]) -> Real {
        theta[0] * f64::from(age) * f64::from(acts)
    }
    fn transition(&self, &age: &u8, _: bool, _: &[Real], next: &mut Next<u8>) {
        next.push((age + 1).min(3), 1.0)
    }
}

#[test]
fn finite_dependence_says_when_the_data_reject_its_logit() {
    let (machine, panel) = sample();
    let is_rejected = |powers: std::ops::Range<i32>| {
        let basis = move |&wear: &u32| powers.clone().map(|k| f64::from(wear).powi(k)).collect::<Vec<_>>();
        let estimator = Ccp::new(&machine, &panel).first_stage(FirstStage::logit(&machine, basis));
        let fit = estimator.representation(Representation::finite_dependence()).run().unwrap();
        fit.warnings().iter().any(|own| matches!(own, Warning::FirstStageRejected { .. }))
    };
    assert_eq!([1..2, 0..4].map(is_rejected), [true, false]);
}

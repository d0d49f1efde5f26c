//! The staged M step, for transitions that differ between latent types.

use ddc::models::{Bus, Engine};

use crate::*;

/// Two kinds of bus, with their own costs and their own mileage.
struct Fleet {
    bus: Compiled<usize, Engine>,
    types: LatentTypes<usize, Engine>,
    truth: Parameters,
}

struct Route(usize);

impl Model for Route {
    type State = usize;
    type Choice = Engine;

    fn choices(&self) -> Vec<Engine> {
        Bus::group4().choices()
    }
    fn initial_states(&self) -> Vec<usize> {
        vec![0]
    }
    fn parameters(&self) -> Parameters {
        let all = Parameters::new().free("upkeep", 0.3).free(format!("cost_{}", self.0), [2.0, 5.0][self.0]);
        all.bounded(format!("wear_{}", self.0), [0.3, 0.7][self.0], 0.0, 1.0)
    }
    fn discount(&self, _: &[Real]) -> Real {
        0.9.into()
    }
    fn utility(&self, &wear: &usize, engine: Engine, theta: &[Real]) -> Real {
        if engine == Engine::Keep { -theta[0] * wear as f64 } else { -theta[1] }
    }
    fn transition(&self, &wear: &usize, engine: Engine, theta: &[Real], next: &mut Next<usize>) {
        let from = if engine == Engine::Keep { wear } else { 0 };
        next.push(from, 1.0 - theta[2]);
        next.push((from + 1).min(14), theta[2]);
    }
}

impl Fleet {
    fn new() -> Self {
        let models = [0, 1].map(|kind| Route(kind).compile().unwrap());
        let types = LatentTypes::new(&models);
        Self { bus: models[0].clone(), truth: types.parameters().unwrap(), types }
    }

    fn panel(&self, people: usize, seed: u64) -> Panel {
        self.types
            .simulate(&Simulation::new(people, 15).seed(seed), &self.truth.values(), &Logit)
            .unwrap()
            .panel
    }

    fn staged(&self, panel: &Panel) -> Nfxp<'static> {
        Nfxp::with_types(&self.types, panel).transitions(Transitions::TwoStage).starts(1)
    }
}

#[test]
fn the_stages_solve_their_own_equations() {
    let fleet = Fleet::new();
    let panel = fleet.panel(400, 0);
    let fit =
        fleet.staged(&panel).start("wear_0", 0.45).start("wear_1", 0.55).start("cost_1", 3.0).run().unwrap();
    assert_recovers(&fit, &fleet.truth);
    assert!(fit.warnings().is_empty(), "{fit}");
    // Each type's wear is a frequency, with the people weighted by their probabilities.
    for kind in 0..2 {
        let (mut moves, mut rises) = (0.0, 0.0);
        for (person, weight) in
            panel.people().zip(fit.type_probabilities().unwrap().probabilities.column(kind))
        {
            for pair in person.observations.windows(2) {
                let from = if pair[0].choice() == 0 { fleet.bus.states()[pair[0].state()] } else { 0 };
                moves += weight * f64::from(from < 14);
                rises += weight * f64::from(fleet.bus.states()[pair[1].state()] > from);
            }
        }
        assert_close([&value(&fit, &format!("wear_{kind}"))], [&(rises / moves)], 1e-6, "a frequency");
    }
    // With those held, the rest is the maximum of the likelihood.
    let joint = Nfxp::with_types(&fleet.types, &panel).starts(1);
    let held = joint
        .clone()
        .fix("wear_0", value(&fit, "wear_0"))
        .fix("wear_1", value(&fit, "wear_1"))
        .run()
        .unwrap();
    for name in ["upkeep", "cost_0", "cost_1", "type_1"] {
        assert_close([&value(&held, name)], [&value(&fit, name)], 1e-5, name);
    }
    let joint = joint.run().unwrap();
    assert!(
        (1e-3..1.0).contains(&distance(&joint, &fit))
            && message(joint.likelihood_ratio_test(&fit)).contains("stage"),
        "{joint}"
    );
    let by_ccps =
        Ccp::with_types(&fleet.types, &panel).transitions(Transitions::TwoStage).starts(1).run().unwrap();
    assert!(distance(&by_ccps, &fit) < 1e-3);
    for kind in [StandardErrors::Hessian, StandardErrors::Bhhh, StandardErrors::Clustered] {
        let staged = fleet.staged(&panel).standard_errors(kind).run().unwrap();
        for name in ["wear_0", "cost_1", "upkeep"] {
            assert!(
                (0.85..1.25).contains(&(std_error(&staged, name) / std_error(&joint, name))),
                "{staged}\n{joint}"
            );
        }
    }
}

#[test]
#[ignore = "a long study"]
fn staged_intervals_cover() {
    let (fleet, names) = (Fleet::new(), ["wear_0", "wear_1", "cost_0", "cost_1", "upkeep"]);
    let fits: Vec<Fit> = (0..1000).map(|seed| fleet.staged(&fleet.panel(400, seed)).run().unwrap()).collect();
    for name in names {
        let truth = fleet.truth[fleet.truth.position(name).unwrap()].value();
        let covers: Vec<f64> = fits
            .iter()
            .map(|fit| f64::from((value(fit, name) - truth).abs() < 1.96 * std_error(fit, name)))
            .collect();
        println!("{name}: {}", covers.iter().sum::<f64>() / 1000.0);
        ddc_testkit::assert_mean(covers, 0.95, name);
    }
}

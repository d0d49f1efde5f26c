//! Models and data that must be refused.

use std::cell::Cell;

use ddc::core::Error;
use ddc::prelude::*;
use ddc_testkit::{Sketch, message};

use crate::simulate;

#[test]
fn a_row_is_checked_when_its_parameter_cancels() {
    let with_total = |total: f64| {
        Sketch::press(1.0).transition(move |wear, _, theta, next| {
            next.push(wear, theta[1]);
            next.push(wear, total - theta[1]);
        })
    };
    assert!(with_total(1.0).compile().is_ok());
    for total in [0.9, 1.2] {
        let said = message(with_total(total).compile());
        assert!(said.contains("sum") && said.contains(&total.to_string()), "{said}");
    }
}

#[test]
fn a_real_that_was_kept_is_named() {
    let keep = || {
        let kept = Cell::new(None);
        move |fresh: Real| kept.replace(Some(kept.get().unwrap_or(fresh))).unwrap_or(fresh)
    };
    let (in_utility, in_transition) = (keep(), keep());
    let models = [
        Sketch::press(1.0).utility(move |_, _, theta| in_utility(theta[0])),
        Sketch::press(1.0).transition(move |wear, _, theta, next| {
            let stays = in_transition(theta[1]);
            next.push(wear, stays);
            next.push(0, 1.0 - stays);
        }),
    ];
    for model in models {
        // A parameter itself may serve in any state of the compilation that made it.
        model.compile().unwrap();
        assert!(matches!(model.compile(), Err(Error::StaleReal { .. })));
    }
}

/// The press, with its states in either order, and with or without a rebuilding when it is new.
struct Variant {
    is_reversed: bool,
    rebuilds_new: bool,
}

impl Model for Variant {
    type State = usize;
    type Choice = usize;

    fn choices(&self) -> Vec<usize> {
        vec![0, 1]
    }

    fn initial_states(&self) -> Vec<usize> {
        (0..8).map(|wear| if self.is_reversed { 7 - wear } else { wear }).collect()
    }

    fn parameters(&self) -> Parameters {
        Sketch::press(1.0).parameters
    }

    fn discount(&self, _: &[Real]) -> Real {
        0.9.into()
    }

    fn is_available(&self, &wear: &usize, rebuilds: usize) -> bool {
        self.rebuilds_new || wear > 0 || rebuilds == 0
    }

    fn utility(&self, wear: &usize, rebuilds: usize, theta: &[Real]) -> Real {
        Model::utility(&Sketch::press(1.0), wear, rebuilds, theta)
    }

    fn transition(&self, wear: &usize, rebuilds: usize, theta: &[Real], next: &mut Next<usize>) {
        Model::transition(&Sketch::press(1.0), wear, rebuilds, theta, next);
    }
}

#[test]
fn data_of_a_like_model_get_the_difference() {
    let panel = simulate(&Sketch::press(1.0).compiled(), &[3.0, 0.4], 20, 5, 0);
    let said = |variant: Variant| message(Nfxp::new(&variant.compile().unwrap(), &panel).run());
    let availability = said(Variant { is_reversed: false, rebuilds_new: false });
    assert!(
        availability.contains("choice 1 is available in its state 0, and in this model's it is not"),
        "{availability}"
    );
    let order = said(Variant { is_reversed: true, rebuilds_new: true });
    assert!(order.contains("number 0 is 0, and this model's is 7"), "{order}");
}

#[test]
fn a_checkpoint_of_another_study_is_refused_in_any_units() {
    for unit in [1e-9, 1.0, 1e12] {
        let path = std::env::temp_dir().join(format!("ddc_units_{}_{unit:e}.ddc", std::process::id()));
        let press = Sketch::press(unit).compiled();
        let study = |rebuilding: f64| {
            let truth = [rebuilding / unit, 0.4 / unit];
            let study = MonteCarlo::new(4).job(Job::new().checkpoint(&path));
            study.run(|seed| Nfxp::new(&press, &simulate(&press, &truth, 60, 10, seed)).run())
        };
        assert_eq!(study(3.0).unwrap(), study(3.0).unwrap());
        assert!(message(study(2.5)).contains("its results are not those"));
        std::fs::remove_file(path).unwrap();
    }
}

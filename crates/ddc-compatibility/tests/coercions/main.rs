//! Callers that rest on a model being passed as a plain `&Problem`. A generic argument would break the first two,
//! and a trait object the last two.

use std::sync::Arc;

use ddc_core::{Logit, Model, Problem};
use ddc_fit::Nfxp;
use ddc_models::{Bus, Illness};
use ddc_solve::{Error, Solution, solve};

#[test]
fn one_closure_takes_models_of_two_types() {
    let (bus, illness) = (Bus::group4().compile().unwrap(), Illness::new().compile().unwrap());
    let counts = Bus::group4_counts(&bus).unwrap();
    let fits = |model| Nfxp::new(model, &counts).run().is_ok();
    assert!(fits(&bus) && !fits(&illness));
}

#[test]
fn a_model_behind_a_pointer_is_a_model() {
    let bus = Arc::new(Bus::group4().compile().unwrap());
    let fit = Nfxp::new(&bus, &Bus::group4_counts(&bus).unwrap()).run().unwrap();
    assert!((fit.theta()[0] - 10.0749).abs() < 1e-4);
}

#[test]
fn a_function_is_a_value_and_a_model_can_be_compiled_within_a_call() -> Result<(), Error> {
    let solver: fn(&Problem, &[f64], &dyn ddc_core::Shocks) -> Result<Solution, Error> = solve;
    let solution = solver(&*Bus::group4().compile()?, &[10.0, 2.0], &Logit)?;
    assert!((solution.choice_probabilities()[[0, 1]] - 1.0 / (1.0 + 10f64.exp())).abs() < 1e-12);
    Ok(())
}

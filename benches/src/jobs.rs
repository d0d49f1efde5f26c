//! The likelihoods that are timed, and that the Python baselines must reproduce.

use ddc_core::{Compiled, Counts, Logit, Model};
use ddc_fit::Error;
use ddc_mix::GumbelMixture;
use ddc_models::{Care, Engine, Health, Illness, StylisedBus};
use ddc_solve::{Simulation, solve};

/// A model, its data, and the mixture near which its likelihood is taken.
#[derive(Debug)]
pub struct MixtureJob<S, C> {
    /// The model, whose parameters stay at their starting values.
    pub model: Compiled<S, C>,
    /// The data.
    pub counts: Counts,
    /// The mixture.
    pub shocks: GumbelMixture,
}

/// The stylised bus with three components, on the logit's expected counts of 10 visits to each state.
///
/// # Errors
/// If the model does not solve.
pub fn bus_m3() -> Result<MixtureJob<usize, Engine>, Error> {
    let model = StylisedBus::new().compile()?;
    let counts = solve(&model, &model.parameters().values(), &Logit)?.expected_counts(10.0)?;
    let shocks = GumbelMixture::new(&[0.45, 0.3, 0.25], &[[-1.5], [0.4], [2.0]], &[1.1, 0.75, 0.37])?;
    Ok(MixtureJob { model, counts, shocks })
}

/// The illness model with two components, on 800 simulated choices.
///
/// # Errors
/// If the model does not solve.
pub fn illness_m2() -> Result<MixtureJob<Health, Care>, Error> {
    let (model, shocks) = (Illness::new().compile()?, Illness::true_shocks()?);
    let truth = solve(&model, &model.parameters().values(), &shocks)?;
    let counts =
        Simulation::new(100, 8).start_index(model.state_index(&Illness::FIRST_DAY)?).run(&truth)?.counts();
    Ok(MixtureJob { model, counts, shocks })
}

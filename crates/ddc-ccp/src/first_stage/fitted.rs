//! A first stage that has been fitted in all states of a model.

use std::sync::Arc;

use ddc_core::engine::{Cells, policy_from_options};
use ddc_core::{Counts, Horizon, Policy, Problem};
use ddc_fit::{CcpReport, Error};
use ddc_math::AlignedVec;
use ndarray::{Array2, ArrayView2};

use super::{Census, FirstStage, Smoother};

/// A [`FirstStage`] on one sample. It tells how each observation moves the probabilities, so that the standard errors of your own second
/// stage can allow for it (Newey, 1984).
///
/// ```
/// use ddc_core::Model;
/// use ddc_models::Bus;
///
/// let bus = Bus::group4().compile()?;
/// let counts = Bus::group4_counts(&bus)?;
/// let fitted = ddc_ccp::FirstStage::logit(&bus, |_| [1.0]).fit(&bus, &counts)?;
/// // One more replacement anywhere raises the log probability of replacing in state 0 by about 1/33.
/// let mut slopes = counts.table() * 0.0;
/// slopes[[0, 1]] = 1.0;
/// assert!((fitted.slopes_in_counts(slopes.view())?[[50, 1]] - 1.0 / 33.0).abs() < 1e-3);
/// # Ok::<(), ddc_fit::Error>(())
/// ```
#[derive(Debug)]
pub struct FittedFirstStage {
    smoother: Smoother,
    observed: Arc<Cells>,
    counts: AlignedVec,
    coefficients: Vec<f64>,
    /// By option of the model.
    logs: Vec<f64>,
    census: Census,
}

impl FittedFirstStage {
    pub(super) fn new(stage: &FirstStage, problem: &Problem, counts: &Counts) -> Result<Self, Error> {
        let (observed, region) = (Arc::new(Cells::observed(problem, counts)), Arc::new(Cells::all(problem)));
        let (layout, mut logs) = (problem.layout(), vec![0.0; counts.by_option().len()]);
        let mut needed = vec![false; layout.periods() * layout.state_len()];
        for (cell, state, _) in region.iter() {
            needed[cell] = problem.rows_of_state(state).nth(1).is_some();
        }
        let smoother = Smoother::new(stage, &observed, &region, &needed)?;
        let (counts, mut coefficients) = (observed.gather(counts.by_option()), Vec::new());
        let census = smoother.fit(&counts, &mut coefficients, &mut logs)?;
        Ok(Self { smoother, observed, counts, coefficients, logs, census })
    }

    /// The probabilities in all states.
    ///
    /// # Errors
    /// If they are no distribution, as when a logit has overflowed.
    pub fn policy(&self) -> Result<Policy, Error> {
        let mut probabilities = self.logs.clone();
        ddc_math::slice::exp(&mut probabilities);
        Ok(policy_from_options(self.observed.problem(), &probabilities)?)
    }

    /// The number of cells in which they were filled in or moved.
    pub fn report(&self) -> CcpReport {
        Census::report([self.census])
    }

    /// From a function's derivatives in the log probabilities, its derivatives in the counts. Both are by state and choice. States
    /// without data get 0.
    ///
    /// # Errors
    /// If the horizon is finite, or the array has another shape.
    pub fn slopes_in_counts(&self, in_logs: ArrayView2<'_, f64>) -> Result<Array2<f64>, Error> {
        let problem = self.observed.problem();
        if problem.horizon() != Horizon::Infinite
            || in_logs.dim() != (problem.state_count(), problem.choice_count())
        {
            return Err(Error::cannot(
                "the slopes must be by state and choice, of a model with an infinite horizon",
            ));
        }
        let mut by_option = vec![0.0; self.logs.len()];
        for ((state, choice), &slope) in in_logs.indexed_iter() {
            if problem.is_available(state, choice) {
                by_option[problem.layout().option(state, choice)] = slope;
            }
        }
        let mut in_counts = vec![0.0; self.counts.len()];
        self.smoother.add_effects(&self.counts, &self.coefficients, &self.logs, by_option, &mut in_counts)?;
        let mut table = Array2::zeros(in_logs.dim());
        for (here, there) in self.observed.options() {
            table[problem.layout().state_and_choice(there)] = in_counts[here];
        }
        Ok(table)
    }
}

//! Whether a finished search owes too much to its first stage or to its simulation.
//!
//! Most checks change one of those for a better one, and measure how far that would move the estimates.

use ddc_core::Shocks;
use ddc_fit::engine::Maximisation;
use ddc_fit::{CcpReport, Error, Warning};
use ndarray::Array2;

use crate::first_stage::Census;
use crate::pseudo::Pseudo;
use crate::steps::{PseudoPredictor, Schedule};
use crate::{Steps, Update};

/// Simulated paths may leave out a future of this weight.
pub(crate) const MOST_REMAINDER: f64 = 1e-3;
/// A bias of so many standard errors takes a 95% interval's coverage under 90%.
const MOST_BIAS: f64 = 0.7;

/// Something of each type.
fn of_types<T>(
    stage: &mut Maximisation<'_>,
    mut read: impl FnMut(&mut Pseudo) -> T,
) -> Result<Vec<T>, Error> {
    stage.each_predictor(|predictor: &mut PseudoPredictor, _, _| Ok(read(&mut predictor.future)))
}

/// How many standard errors the estimates would move with the CCPs that `change` makes, if it can. It puts the CCPs back.
/// The gradient has this `variance`, or else the information.
fn distance_after(
    stage: &mut Maximisation<'_>,
    variance: Option<Array2<f64>>,
    change: impl Fn(&mut Pseudo, &[f64], &dyn Shocks) -> Result<(), Error>,
) -> Result<Option<f64>, Error> {
    let mut kept = of_types(stage, |pseudo| pseudo.terms.ccps.clone())?.into_iter();
    let changed = stage.each_predictor(|predictor: &mut PseudoPredictor, theta, shocks| {
        change(&mut predictor.future, theta, shocks)
    });
    let gradient = changed.and_then(|_| stage.gradient());
    of_types(stage, |pseudo| kept.next().map(|ccps| pseudo.adopt(&ccps)))?;
    let information = stage.information()?;
    Ok(gradient
        .and_then(|gradient| stage.distance_of(gradient, variance.as_ref().unwrap_or(&information)))
        .ok())
}

fn of_first_stage(stage: &mut Maximisation<'_>, schedule: &Schedule, report: CcpReport) -> Result<(), Error> {
    if report.empty_cells + report.degenerate_cells > 0 {
        let (cells, empty, degenerate) = (report.cells, report.empty_cells, report.degenerate_cells);
        stage.warnings.push(Warning::SparseFirstStage { cells, empty, degenerate });
    }
    let by_dependence = of_types(stage, |pseudo| pseudo.terms.design.dependence.is_some())?[0];
    let censuses = of_types(stage, |pseudo| pseudo.census)?;
    let rejection = Census::rejection(&censuses).filter(|_| by_dependence);
    if let Some(rejection) = rejection {
        stage.warnings.push(rejection);
    } else if schedule.update == Update::FromModel && !(by_dependence && schedule.steps == Steps::Fixed(1)) {
        let distance = distance_after(stage, None, |pseudo, theta, shocks| {
            pseudo.propose(theta, shocks, false)?;
            pseudo.accept(1.0, theta, shocks)
        })?;
        let distance = distance.filter(|&distance| distance > MOST_BIAS);
        stage.warnings.extend(distance.map(|distance| Warning::FewSteps { distance }));
    } else if of_types(stage, |pseudo| pseudo.has_kernel())?[0] {
        let variance = stage.corrected_variance().ok();
        // A kernel's bias goes with the square of its bandwidth, so half of that removes three quarters.
        let distance = distance_after(stage, variance, |pseudo, _, _| pseudo.halve_bandwidths())?;
        let distance = distance.filter(|&distance| distance > 0.75 * MOST_BIAS);
        stage.warnings.extend(distance.map(|distance| Warning::WideKernel { distance }));
    }
    Ok(())
}

fn of_simulation(stage: &mut Maximisation<'_>) -> Result<(), Error> {
    let mut look = |factor: usize| {
        of_types(stage, |pseudo| pseudo.multiply_paths(factor))?;
        stage.distance()
    };
    let distance = look(2)?;
    look(1)?;
    // Only now are the paths those of the estimated discount.
    let remainder = of_types(stage, |pseudo| pseudo.terms.remainder())?.into_iter().fold(0.0, f64::max);
    stage.warnings.extend((remainder > MOST_REMAINDER).then_some(Warning::ShortPaths { remainder }));
    stage.warnings.extend((distance > 0.5).then_some(Warning::FewPaths { distance }));
    Ok(())
}

/// Adds the warnings of a finished search.
pub(crate) fn warn(
    stage: &mut Maximisation<'_>,
    schedule: &Schedule,
    report: CcpReport,
) -> Result<(), Error> {
    if !(schedule.steps == Steps::Converged && schedule.update == Update::FromModel) {
        of_first_stage(stage, schedule, report)?;
    }
    if of_types(stage, |pseudo| pseudo.terms.design.simulator.is_some())?[0] {
        of_simulation(stage)?;
    }
    // One more step has other paths, so their noise would be blamed on the first stage.
    if stage.warnings.iter().any(|warning| matches!(warning, Warning::FewPaths { .. })) {
        stage.warnings.retain(|warning| !matches!(warning, Warning::FewSteps { .. }));
    }
    Ok(())
}

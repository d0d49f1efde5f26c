//! Value differences from given CCPs.

use std::sync::Arc;

use ddc_core::engine::{Cells, Choices, Tile};
use ddc_core::{Policy, Problem, Shocks};
use ddc_fit::Error;
use ddc_fit::engine::Future;
use ddc_math::simd::PADDING;
use ddc_solve::SolverSettings;
use ndarray::Array3;

use crate::Representation;
use crate::ccps::{Ccps, check_shocks};
use crate::design::{Design, Purpose};
use crate::doubts::MOST_REMAINDER;
use crate::first_stage::{Smoother, known_logs};
use crate::inversion::{Reach, invert_tile};
use crate::pseudo::Pseudo;
use crate::terms::Terms;

fn from_first(values: &mut [f64]) {
    let first = values.iter().copied().find(|value| value.is_finite()).unwrap_or(0.0);
    values.iter_mut().for_each(|value| *value -= first);
}

/// The inversion of Hotz and Miller (1993) in one state: the values, less that of the first
/// available choice, at which the shocks give these probabilities. A probability of 0 marks an
/// unavailable choice, whose value is −∞.
///
/// ```
/// use ddc_core::{Normal, Shocks};
/// let shocks = Normal::standard(3)?;
/// let values = ddc_ccp::invert(&shocks, &shocks.choice_probabilities(&[0.0, 1.5, -0.5])?)?;
/// assert!((values[1] - 1.5).abs() < 1e-10 && (values[2] + 0.5).abs() < 1e-10);
/// # Ok::<(), ddc_fit::Error>(())
/// ```
///
/// # Errors
/// If the probabilities are not a distribution, the shocks are not for so many choices, or no values give them.
pub fn invert(shocks: &dyn Shocks, probabilities: &[f64]) -> Result<Vec<f64>, Error> {
    shocks.check(probabilities.len())?;
    let invalid = |reason: &str| ddc_core::Error::InvalidPolicy {
        place: format!("{probabilities:?}"),
        reason: reason.into(),
    };
    if !(probabilities.iter().all(|&p| p >= 0.0) && (probabilities.iter().sum::<f64>() - 1.0).abs() <= 1e-8) {
        return Err(invalid("they must not be negative, and must sum to 1").into());
    }
    let logs: Vec<f64> = probabilities.iter().flat_map(|probability| [probability.ln(); PADDING]).collect();
    let mut rows = logs.clone();
    let (tile, mut fitted) = (Tile::new(&logs, PADDING, probabilities.len()), logs.clone());
    let memo = &mut vec![0.0; shocks.memo_rows(tile.choices()) * PADDING];
    let out = ddc_core::engine::Evaluation { emax: &mut [0.0; PADDING], probabilities: &mut fitted, memo };
    invert_tile(shocks, tile, &logs, &mut rows, out, Reach::Whole)
        .map_err(|_| invalid("no values give them"))?;
    let mut values: Vec<f64> = rows.into_iter().step_by(PADDING).collect();
    from_first(&mut values);
    Ok(values)
}

/// By period, state and choice, from an array by option of the whole problem.
fn table(problem: &Problem, values: &[f64]) -> Array3<f64> {
    let layout = problem.layout();
    let mut table = Array3::from_shape_fn(
        (layout.periods(), layout.states(), layout.choices()),
        |(period, state, choice)| values[period * layout.option_len() + layout.option(state, choice)],
    );
    table
        .as_slice_mut()
        .into_iter()
        .flat_map(|all| all.chunks_exact_mut(layout.choices()))
        .for_each(from_first);
    table
}

/// [`invert`] in every state of a model, by period, state and choice. An infinite horizon has one
/// period. In a non-separable model these are the differences in the discounted future alone (Kristensen,
/// Nesheim and de Paula, theorem 3), and they depend on `theta`. [`value_differences`] has an example.
///
/// # Errors
/// If the policy is another model's, or no values give its probabilities in some state, which is named.
pub fn invert_policy(
    problem: &Problem,
    theta: &[f64],
    shocks: &dyn Shocks,
    policy: &Policy,
) -> Result<Array3<f64>, Error> {
    check_shocks(problem, shocks)?;
    problem.discount(theta)?;
    let mut ccps = Ccps::new(problem, Arc::new(Cells::all(problem)));
    let logs = known_logs(policy, &ccps.cells)?;
    ccps.logs_mut().copy_from_slice(&logs);
    ccps.invert(theta, shocks)?;
    Ok(table(problem, &ccps.choices.values))
}

/// The choice values of an agent who expects to follow `policy` from the next period on, less that
/// of the first available choice, by period, state and choice. `seed` serves simulated representations.
///
/// ```
/// use ddc_ccp::{Representation, invert_policy, value_differences};
/// use ddc_core::{Logit, Model};
///
/// let (bus, theta) = (ddc_models::Bus::group4().compile()?, [10.0, 2.0]);
/// let optimal = ddc_solve::solve(&bus, &theta, &Logit)?.policy()?;
/// let by_renewal = value_differences(&bus, &theta, &Logit, &optimal, &Representation::finite_dependence(), 0)?;
/// let revealed = invert_policy(&bus, &theta, &Logit, &optimal)?;
/// assert!((by_renewal - revealed).iter().all(|gap| gap.abs() < 1e-9));
/// # Ok::<(), ddc_fit::Error>(())
/// ```
///
/// # Errors
/// As [`invert_policy`], or if `theta` is invalid, finite dependence does not hold in some state, or
/// simulated paths leave out a future of weight above 10⁻³.
pub fn value_differences(
    problem: &Problem,
    theta: &[f64],
    shocks: &dyn Shocks,
    policy: &Policy,
    representation: &Representation,
    seed: u64,
) -> Result<Array3<f64>, Error> {
    check_shocks(problem, shocks)?;
    let (cells, purpose) = (
        Arc::new(Cells::all(problem)),
        Purpose { improves: false, counts: None, free_discount: false, seed },
    );
    let design = Arc::new(Design::new(problem, theta, cells.clone(), representation, purpose)?);
    let smoother = Arc::new(Smoother::Known(known_logs(policy, &design.region)?, 0));
    let mut future = Pseudo::new(Terms::new(problem, design, SolverSettings::new(), None), smoother);
    future.fit_first_stage(&[])?;
    let mut values = Choices::new(&cells).values;
    future.values(theta, shocks, &mut values)?;
    match future.terms.remainder() {
        remainder if remainder > MOST_REMAINDER => {
            Err(Error::cannot(ddc_fit::Warning::ShortPaths { remainder }.to_string()))
        }
        _ => Ok(table(problem, &values)),
    }
}

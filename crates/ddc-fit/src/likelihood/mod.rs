//! The log likelihood of counts, and its gradient by the adjoint.

mod scores;

use ddc_core::engine::{Derivatives, Evaluated, TINY};
use ddc_core::{Counts, Problem, Shocks};
use ddc_math::simd::{Mask, Vector};
use ddc_math::{AlignedVec, dispatch};
use ddc_solve::{Adjoint, Solution, Solver, SolverSettings};
pub(crate) use scores::{Scores, weighted_products};

use crate::Error;

/// The log likelihood at a point, with its derivatives.
#[derive(Clone, Copy, Debug, PartialEq)]
#[non_exhaustive]
pub struct Gradient<'a> {
    /// The log likelihood.
    pub value: f64,
    /// Its derivatives in the model's parameters, fixed ones included.
    pub in_theta: &'a [f64],
    /// Its derivatives in the [parameters of the shocks](Shocks::parameters).
    pub in_shocks: &'a [f64],
}

/// The log likelihood of the observed choices, Σ n(x, j)·ln p(j | x).
///
/// Each call solves the model, starting from the last solution. The gradient in all parameters
/// costs one more linear solve. After the first call with shocks of a given size, none allocates.
///
/// ```
/// use ddc_core::{Logit, Model};
/// use ddc_fit::Likelihood;
/// use ddc_models::Bus;
///
/// let bus = Bus::group4().compile()?;
/// let mut likelihood = Likelihood::new(&bus, &Bus::group4_counts(&bus)?)?;
/// let at_maximum = likelihood.gradient(&[10.074942, 2.293093], &Logit)?;
/// assert!((at_maximum.value + 163.5843).abs() < 1e-4 && at_maximum.in_theta[0].abs() < 1e-4);
/// # Ok::<(), ddc_fit::Error>(())
/// ```
#[derive(Debug)]
pub struct Likelihood {
    solver: Solver,
    counts: Counts,
    adjoint: Adjoint,
    /// One tile's direct derivatives in the shocks' parameters.
    direct: AlignedVec,
    /// Every tile's derivatives of the Emax in the shocks' parameters.
    emax_in_shocks: AlignedVec,
    in_theta: Vec<f64>,
    in_shocks: Vec<f64>,
}

impl Likelihood {
    /// The likelihood of `counts`, with the model solved to a tolerance of 10⁻¹⁰.
    ///
    /// # Errors
    /// If the counts belong to another model.
    pub fn new(problem: &Problem, counts: &Counts) -> Result<Self, Error> {
        Self::with_settings(problem, counts, SolverSettings::new().tolerance(1e-10))
    }

    /// The likelihood of `counts`, with the model solved as the settings say.
    ///
    /// # Errors
    /// If the counts belong to another model, or the settings are invalid for this one.
    pub fn with_settings(
        problem: &Problem,
        counts: &Counts,
        settings: SolverSettings,
    ) -> Result<Self, Error> {
        counts.check(problem)?;
        let solver = Solver::new(problem, settings)?;
        Ok(Self {
            adjoint: Adjoint::new(&solver),
            solver,
            counts: counts.clone(),
            direct: AlignedVec::default(),
            emax_in_shocks: AlignedVec::default(),
            in_theta: vec![0.0; problem.parameters().len()],
            in_shocks: Vec::new(),
        })
    }

    /// The log likelihood. It is −∞ if an observed choice has probability zero even as a logarithm.
    ///
    /// # Errors
    /// If the model cannot be solved at these parameters and shocks.
    pub fn value(&mut self, theta: &[f64], shocks: &dyn Shocks) -> Result<f64, Error> {
        let solution = self.solver.solve(theta, shocks)?;
        let mut total = 0.0;
        for (at, counts) in tiles_with_counts(solution, &self.counts) {
            let (ordinary, any_tiny) = dispatch!(sum_of_logs(at.probabilities, counts));
            total += ordinary;
            if any_tiny {
                total += tiny_terms(at, counts, shocks).map(|term| term.1).sum::<f64>();
            }
        }
        Ok(total)
    }

    /// The log likelihood and its derivatives in the parameters of the model and of the shocks.
    ///
    /// # Errors
    /// As [`value`](Self::value), [`Error::ImpossibleObservation`] where that is −∞, or
    /// [`Error::DerivativeNotFinite`].
    pub fn gradient(&mut self, theta: &[f64], shocks: &dyn Shocks) -> Result<Gradient<'_>, Error> {
        let value = self.finite_value(theta, shocks)?;
        self.differentiate(shocks)?;
        let name = |i: usize| match i.checked_sub(theta.len()) {
            None => self.solver.problem().parameters()[i].name().to_owned(),
            Some(i) => format!("parameter {i} of the shocks"),
        };
        if let Some(i) =
            self.in_theta.iter().chain(&self.in_shocks).position(|derivative| !derivative.is_finite())
        {
            return Err(Error::DerivativeNotFinite { parameter: name(i) });
        }
        Ok(Gradient { value, in_theta: &self.in_theta, in_shocks: &self.in_shocks })
    }

    /// The solver, with the last solution and the count of all work.
    pub fn solver(&self) -> &Solver {
        &self.solver
    }

    /// The solver, to save or restore its warm start.
    pub fn solver_mut(&mut self) -> &mut Solver {
        &mut self.solver
    }

    pub(crate) fn counts(&self) -> &Counts {
        &self.counts
    }

    pub(crate) fn counts_mut(&mut self) -> &mut Counts {
        &mut self.counts
    }

    /// Solves, and writes ln p by option wherever `observed` has a count.
    pub(crate) fn log_probabilities(
        &mut self,
        theta: &[f64],
        shocks: &dyn Shocks,
        observed: &Counts,
        logs: &mut Vec<f64>,
    ) -> Result<(), Error> {
        let solution = self.solver.solve(theta, shocks)?;
        logs.clear();
        logs.extend(solution.probabilities_by_option());
        ddc_math::slice::ln(logs);
        for (tile, (at, counts)) in tiles_with_counts(solution, observed).enumerate() {
            for (option, term) in tiny_terms(at, counts, shocks) {
                logs[tile * counts.len() + option] = term / counts[option];
            }
        }
        Ok(())
    }

    pub(crate) fn finite_value(&mut self, theta: &[f64], shocks: &dyn Shocks) -> Result<f64, Error> {
        let value = self.value(theta, shocks)?;
        if value.is_finite() {
            return Ok(value);
        }
        let solution = self.solver.solution()?;
        let terms = tiles_with_counts(solution, &self.counts).enumerate().flat_map(|(tile, (at, counts))| {
            tiny_terms(at, counts, shocks).map(move |(option, term)| (tile * counts.len() + option, term))
        });
        let worst = terms.min_by(|a, b| a.1.total_cmp(&b.1)).map_or(0, |term| term.0);
        let (state, choice) = solution.problem().option_names(worst);
        Err(Error::ImpossibleObservation { state, choice })
    }

    /// The derivatives at the last value, in `theta` and in the shocks, which must be those of that value.
    pub(crate) fn differentiate(&mut self, shocks: &dyn Shocks) -> Result<(&[f64], &[f64]), Error> {
        let solution = self.solver.solution()?;
        let (width, count) = (solution.problem().layout().width(), shocks.parameters().len());
        self.direct.set_len(count * width);
        self.emax_in_shocks.set_len(count * width * solution.tiles().len());
        self.in_shocks.clear();
        self.in_shocks.resize(count, 0.0);
        for (tile, (at, counts)) in tiles_with_counts(solution, &self.counts).enumerate() {
            let out = Derivatives {
                in_values: &mut self.adjoint.in_choice_values_mut()[tile * counts.len()..][..counts.len()],
                in_parameters: &mut self.direct,
                emax_in_parameters: &mut self.emax_in_shocks[tile * count * width..][..count * width],
            };
            shocks.differentiate(at, counts, out);
            dispatch!(add_row_sums(&self.direct, None, width, &mut self.in_shocks));
        }
        self.adjoint.solve(&mut self.solver)?;
        for (tile, in_emax) in self.adjoint.in_emax().chunks_exact(width).enumerate() {
            let rows = &self.emax_in_shocks[tile * count * width..];
            dispatch!(add_row_sums(rows, Some(in_emax), width, &mut self.in_shocks));
        }
        self.adjoint.gradient(&self.solver, &mut self.in_theta);
        Ok((&self.in_theta, &self.in_shocks))
    }
}

fn tiles_with_counts<'a>(
    solution: &'a Solution,
    counts: &'a Counts,
) -> impl Iterator<Item = (Evaluated<'a>, &'a [f64])> {
    let layout = solution.problem().layout();
    solution.tiles().zip(counts.by_option().chunks_exact(layout.width() * layout.choices()))
}

/// Adds to each total the sum of its row, with the weights if there are any.
#[inline(always)]
fn add_row_sums<V: Vector>(zero: V, rows: &[f64], weights: Option<&[f64]>, width: usize, totals: &mut [f64]) {
    for (total, row) in totals.iter_mut().zip(rows.chunks_exact(width)) {
        let mut sum = zero;
        for lane in (0..width).step_by(V::LANES) {
            sum = match weights {
                Some(weights) => V::load(row, lane).mul_add(V::load(weights, lane), sum),
                None => sum + V::load(row, lane),
            };
        }
        *total += sum.sum();
    }
}

/// Σ n·ln p without the probabilities below [`TINY`], and whether any of those has a count.
#[inline(always)]
fn sum_of_logs<V: Vector>(zero: V, probabilities: &[f64], counts: &[f64]) -> (f64, bool) {
    let (mut total, mut any_tiny) = (zero, false);
    for at in (0..counts.len()).step_by(V::LANES) {
        let (count, probability) = (V::load(counts, at), V::load(probabilities, at));
        let (counted, tiny) = (zero.less(count), probability.less(V::splat(TINY)));
        if counted.any() {
            any_tiny |= (counted & tiny).any();
            total = count.mul_add(V::select(tiny, V::splat(1.0), probability).ln(), total);
        }
    }
    (total.sum(), any_tiny)
}

/// The terms that [`sum_of_logs`] left out, each with its place in the tile.
fn tiny_terms<'a>(
    at: Evaluated<'a>,
    counts: &'a [f64],
    shocks: &'a dyn Shocks,
) -> impl Iterator<Item = (usize, f64)> {
    let width = at.tile.width();
    let tiny =
        (0..counts.len()).filter(move |&option| counts[option] > 0.0 && at.probabilities[option] < TINY);
    tiny.map(move |option| {
        (option, counts[option] * shocks.log_probability(at.tile, option % width, option / width))
    })
}

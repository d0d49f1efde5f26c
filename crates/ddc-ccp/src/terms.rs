//! The values of the observed options given CCPs, as a polynomial in the discount.

use std::sync::Arc;

use ddc_core::engine::{Primitives, Sensitivities};
use ddc_core::{Problem, Shocks};
use ddc_fit::Error;
use ddc_solve::engine::PolicyValuation;
use ddc_solve::{SolverSettings, Work};

use crate::ccps::Ccps;
use crate::design::Design;
use crate::paths::{Guide, Paths, Payoffs, Simulator};

/// The sums along paths, with what they were last computed from.
#[derive(Debug)]
struct Sums {
    paths: Option<Arc<dyn Paths>>,
    /// The parameters at which the paths were made.
    made_at: Vec<f64>,
    changes: Sensitivities,
    /// u + ψ.
    payoffs: Payoffs,
    /// One period's utilities, or their changes.
    utilities: Payoffs,
}

/// Computes *terms*: for one power of the discount after another, a number for each observed option.
#[derive(Debug)]
pub(crate) struct Terms {
    pub(crate) design: Arc<Design>,
    pub(crate) ccps: Ccps,
    primitives: Primitives,
    solver: SolverSettings,
    valuation: Option<PolicyValuation>,
    /// The present CCPs, once the valuation follows them.
    pub(crate) followed: Vec<f64>,
    sums: Option<Sums>,
    pub(crate) sample: Option<usize>,
    simulator: Option<Simulator>,
    /// The parameters of the last terms.
    pub(crate) theta: Vec<f64>,
}

fn unit(len: usize, parameter: usize) -> Vec<f64> {
    (0..len).map(|i| f64::from(i == parameter)).collect()
}

impl Terms {
    pub(crate) fn new(
        problem: &Problem,
        design: Arc<Design>,
        solver: SolverSettings,
        sample: Option<usize>,
    ) -> Self {
        let primitives = Primitives::new(problem);
        let exact = design.dependence.as_ref().filter(|_| design.simulator.is_none());
        let sums = design.description().map(|_| Sums {
            paths: exact.map(|dependence| dependence.1.clone()),
            made_at: exact.map_or(Vec::new(), |dependence| dependence.2.clone()),
            changes: primitives.sensitivities(),
            payoffs: Payoffs::new(&design.region, true),
            utilities: Payoffs::new(&design.region, false),
        });
        Self {
            ccps: Ccps::new(problem, design.region.clone()),
            simulator: design.simulator.map(|simulator| Simulator { sample, ..simulator }),
            design,
            primitives,
            solver,
            valuation: None,
            followed: Vec::new(),
            sums,
            sample,
            theta: Vec::new(),
        }
    }

    pub(crate) fn problem(&self) -> &Problem {
        self.primitives.problem()
    }

    /// The number of options in one term.
    pub(crate) fn len(&self) -> usize {
        self.design.cells.layout().periods() * self.design.cells.layout().option_len()
    }

    /// Whether the terms themselves change with the discount.
    pub(crate) fn hold_discount(&self) -> bool {
        self.sums.is_none() || self.design.simulator.is_some_and(|simulator| simulator.discounted)
    }

    /// Notes that the CCPs have changed, and returns whether the slopes in the utilities have too.
    pub(crate) fn renew(&mut self) -> bool {
        self.followed.clear();
        if let Some(sums) = self.sums.as_mut().filter(|_| self.design.dependence.is_none()) {
            sums.paths = None;
        }
        self.design.dependence.is_none()
    }

    /// Simulates anew, with this multiple of the paths that were asked for.
    pub(crate) fn multiply_paths(&mut self, factor: usize) {
        if let (Some(own), Some(asked), Some(sums)) =
            (&mut self.simulator, self.design.simulator, &mut self.sums)
        {
            (own.paths, sums.paths) = (factor * asked.paths, None);
        }
    }

    /// The values of all options of the problem under the CCPs, which must cover it.
    pub(crate) fn value_policy(&mut self, theta: &[f64], shocks: &dyn Shocks) -> Result<&[f64], Error> {
        self.ccps.invert(theta, shocks)?;
        let valuation = match &mut self.valuation {
            Some(valuation) => valuation,
            none => none.insert(PolicyValuation::new(self.primitives.problem(), self.solver)?),
        };
        if self.followed.is_empty() {
            self.followed = self.ccps.probabilities();
            valuation.follow(&self.followed);
        }
        Ok(valuation.choice_values(theta, &self.ccps.expected_shocks(&self.followed))?)
    }

    pub(crate) fn compute(&mut self, theta: &[f64], shocks: &dyn Shocks) -> Result<Vec<f64>, Error> {
        let (design, len) = (self.design.clone(), self.len());
        self.theta = theta.into();
        let Some(sums) = &mut self.sums else {
            return Ok(gather(&design, self.value_policy(theta, shocks)?, len, 1));
        };
        self.primitives.update(theta)?;
        if design.dependence.is_none() {
            self.ccps.invert(theta, shocks)?;
        }
        let (roles, choices) = (self.primitives.problem().roles(), &self.ccps.choices);
        let moved = theta
            .iter()
            .zip(&sums.made_at)
            .zip(roles)
            .any(|((new, old), role)| new != old && role.in_transitions());
        let paths = match (sums.paths.take().filter(|_| !moved), self.simulator, &design.dependence) {
            (Some(paths), ..) => paths,
            (_, simulator, dependence) => {
                let exact = dependence
                    .as_ref()
                    .map(|own| own.0.paths(&design.cells, &self.primitives, None))
                    .transpose()?;
                let guide = dependence
                    .as_ref()
                    .map_or(Guide::Policy(&choices.probabilities), |own| Guide::Sequences(&own.0));
                let simulated =
                    simulator.map(|own| Arc::new(own.run(&design.cells, &self.primitives, guide)) as _);
                simulated.or(exact).ok_or_else(|| Error::cannot("the representation has no paths"))?
            }
        };
        sums.made_at = theta.into();

        write_utilities(&design, self.primitives.utilities(), &mut sums.utilities);
        let (layout, stationary) = (design.region.layout(), &sums.utilities.rows);
        let (rows, used): (Vec<_>, _) =
            (sums.payoffs.tile_rows(layout.width()).collect(), paths.choices(layout.choices()));
        self.ccps.for_each_gap(theta, shocks, |row, emax, values| {
            if used[row % layout.choices()] {
                let terms = stationary[rows[row].start % stationary.len()..].iter().zip(emax).zip(values);
                let payoffs = sums.payoffs.rows[rows[row].clone()].iter_mut();
                payoffs
                    .zip(terms)
                    .for_each(|(payoff, ((utility, emax), value))| *payoff = utility + (emax - value));
            }
        })?;
        let mut terms = gather(&design, self.primitives.utilities(), len, paths.powers());
        sums.paths.insert(paths).add_sums(&sums.payoffs, len, &mut terms);
        Ok(terms)
    }

    /// The derivatives of the last terms in a parameter of the model, or after those of the shocks.
    pub(crate) fn slopes(&mut self, shocks: &dyn Shocks, parameter: usize) -> Result<Vec<f64>, Error> {
        let (design, len, count) = (&self.design, self.len(), self.problem().parameters().len());
        let (direction, of_shocks) = (unit(count, parameter), parameter.checked_sub(count));
        let Some(Sums { paths: Some(paths), changes, payoffs, utilities, .. }) = &mut self.sums else {
            let change = of_shocks.map(|parameter| self.ccps.expected_shock_slopes(shocks, parameter));
            let change = change.or_else(|| self.ccps.expected_payoff_slopes(&direction));
            let valuation = self.valuation.as_mut().ok_or(ddc_solve::Error::NotSolved)?;
            return Ok(gather(design, valuation.slopes(&direction, change.as_deref())?, len, 1));
        };
        self.primitives.push_forward(&direction, changes);
        let mut terms = gather(design, &changes.utilities, len, paths.powers());
        if let Some(parameter) = of_shocks {
            let (slopes, mut own) = (self.ccps.gap_slopes(shocks, parameter)?, payoffs.clone());
            let width = design.region.layout().width();
            own.tile_rows(width)
                .zip(slopes.chunks_exact(width))
                .for_each(|(range, row)| own.rows[range].copy_from_slice(row));
            paths.add_sums(&own, len, &mut terms);
            return Ok(terms);
        }
        write_utilities(design, &changes.utilities, utilities);
        paths.add_sums(utilities, len, &mut terms);
        if self.primitives.problem().roles()[parameter].in_transitions() {
            let exact = design.dependence.as_ref().filter(|_| design.simulator.is_none());
            let dependence = exact
                .ok_or_else(|| Error::cannot("simulated paths have no derivative in the transitions"))?;
            dependence
                .0
                .paths(&design.cells, &self.primitives, Some(&changes.probabilities))?
                .add_sums(payoffs, len, &mut terms);
        }
        Ok(terms)
    }

    /// For a non-separable model: from a function's derivatives in the observed options' values, adds those in the parameters. It takes one transposed solve.
    pub(crate) fn add_gradient(&mut self, in_values: &[f64], gradient: &mut [f64]) -> Result<(), Error> {
        let layout = *self.problem().layout();
        let (mut in_all, mut added) =
            (vec![0.0; layout.periods() * layout.option_len()], vec![0.0; self.theta.len()]);
        for option in &self.design.options {
            in_all[option.period as usize * layout.option_len() + option.in_problem as usize] =
                in_values[option.own as usize];
        }
        let valuation = self.valuation.as_mut().ok_or(ddc_solve::Error::NotSolved)?;
        self.ccps.add_payoff_gradient(valuation.slopes_in_shocks(&in_all)?, gradient);
        valuation.gradient(&mut added);
        ddc_math::slice::add_scaled(gradient, 1.0, &added);
        Ok(())
    }

    /// From a function's derivatives in the observed options' values, those in the log CCPs. A policy
    /// valuation has none, to first order.
    pub(crate) fn pull_back(
        &self,
        shocks: &dyn Shocks,
        discount: f64,
        in_values: &[f64],
    ) -> Result<Option<Vec<f64>>, Error> {
        let Some(Sums { paths: Some(paths), .. }) = &self.sums else { return Ok(None) };
        let mut in_payoffs = Payoffs::new(&self.design.region, true);
        paths.add_slopes(in_values, discount, &mut in_payoffs);
        let rows = in_payoffs.tile_rows(self.design.region.layout().width());
        let mut slopes: Vec<f64> = rows.flat_map(|range| &in_payoffs.rows[range]).copied().collect();
        self.ccps.pull_back(shocks, &mut slopes)?;
        Ok(Some(slopes))
    }

    /// The weight of the future that the last simulated paths left out.
    pub(crate) fn remainder(&self) -> f64 {
        self.sums.iter().flat_map(|sums| &sums.paths).map(|paths| paths.remainder()).sum()
    }

    pub(crate) fn work(&self) -> Work {
        self.valuation.as_ref().map_or(Work::default(), PolicyValuation::work)
    }
}

/// A difference this small a part of its terms is their rounding. Were it kept, a constant in all utilities would seem identified.
const ROUNDING: f64 = 1e-12;

/// Terms whose first is the observed part of an array by option, of all periods or of one for all.
/// Each cell's first option is taken from its others, which keeps their digits.
fn gather(design: &Design, by_option: &[f64], len: usize, powers: usize) -> Vec<f64> {
    let (mut terms, whole) = (vec![0.0; len * powers], design.cells.problem().layout());
    let stride = if by_option.len() > whole.option_len() { whole.option_len() } else { 0 };
    let mut first = 0.0;
    for option in &design.options {
        let value = by_option[option.period as usize * stride + option.in_problem as usize];
        first = if option.is_first { value } else { first };
        terms[option.own as usize] =
            if (value - first).abs() <= ROUNDING * first.abs() { 0.0 } else { value - first };
    }
    terms
}

fn write_utilities(design: &Design, by_option: &[f64], utilities: &mut Payoffs) {
    let (whole, own) = (design.region.problem().layout(), design.region.layout());
    for (place, state, _) in design.region.iter().take(own.states()) {
        let first = whole.option(state, 0);
        (0..own.choices()).for_each(|choice| {
            utilities.rows[choice * own.state_len() + place] = by_option[first + choice * whole.width()]
        });
    }
}

//! Choice probabilities in some cells, with the values that give them.
//!
//! A policy valuation needs only e = minᵥ [Emax(v) − p·v], the mean payoff of the choice that is made. In a non-separable model that depends on
//! the parameters. By the envelope theorem its derivatives are those with the decision regions held. So while the payoffs' shapes are near to
//! those of the last inversion, e is linear in the payoffs to first order, and no state is integrated.

use std::any::Any;
use std::sync::Arc;

use ddc_core::engine::{Cells, Choices, Evaluated, Primitives};
use ddc_core::{Logit, Problem, Shocks};
use ddc_fit::Error;
use ddc_math::AlignedVec;
use rayon::prelude::*;

use crate::inversion::{Jacobian, Reach, invert_tile};

/// A non-separable model's log probabilities below this lie at the edge of its quadrature, and count as −∞.
const FAR: f64 = -27.0;

/// The most drift at which regions are held near a maximum.
pub(crate) const MOST_DRIFT: f64 = 1e-2;

#[derive(Clone, Debug)]
pub(crate) struct Ccps {
    pub(crate) cells: Arc<Cells>,
    /// By option: the log probabilities, which stay as they are when the shocks change.
    logs: AlignedVec,
    /// After [`invert`](Self::invert): values that give them.
    pub(crate) choices: Choices,
    /// The parameters for which `choices` holds: those of the shocks, or of a non-separable model.
    inverted: Option<Vec<f64>>,
    problem: Problem,
    following: Following,
    /// For a non-separable model: its primitives at the last parameters, which may be later than those of `choices`.
    latest: Option<Primitives>,
}

/// What the values do when the parameters change.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) enum Following {
    /// They are inverted anew.
    Exactly,
    /// In a non-separable model the regions are held, until the shapes of the payoffs have drifted by this much. That moves the estimates by
    /// a small part of as many standard errors.
    Within(f64),
    /// The regions are held however far the parameters go, as finite differences need.
    Held,
    /// They are unknowns of the search, and take one Newton step on their constraint with each step of the parameters.
    ByOneStep,
}

/// Under logit shocks the log probabilities are the values, and ψ is their negative.
fn is_logit(shocks: &dyn Shocks) -> bool {
    (shocks as &dyn Any).is::<Logit>()
}

/// Checks that the shocks fit the model, and that their probabilities can be inverted.
pub(crate) fn check_shocks(problem: &Problem, shocks: &dyn Shocks) -> Result<(), Error> {
    problem.refuse_serial("a CCP method").and(problem.check_shocks(shocks))?;
    problem.refuse_present_bias("a CCP method").and(shocks.check_estimable())?;
    if ddc_core::Integration::of(shocks).is_some_and(|integration| !integration.is_smooth()) {
        return Err(Error::cannot(
            "probabilities from `emax_draws` move in steps, so they cannot be inverted",
        ));
    }
    Ok(())
}

impl Ccps {
    pub(crate) fn new(problem: &Problem, cells: Arc<Cells>) -> Self {
        let choices = Choices::new(&cells);
        Self {
            cells,
            logs: choices.values.clone(),
            choices,
            inverted: None,
            problem: problem.clone(),
            following: Following::Exactly,
            latest: problem.is_non_separable().then(|| Primitives::new(problem)),
        }
    }

    /// For a first stage to write.
    pub(crate) fn logs_mut(&mut self) -> &mut [f64] {
        self.inverted = None;
        &mut self.logs
    }

    pub(crate) fn logs(&self) -> &[f64] {
        &self.logs
    }

    fn key<'a>(&self, theta: &'a [f64], shocks: &'a dyn Shocks) -> &'a [f64] {
        if self.problem.is_non_separable() { theta } else { shocks.parameters() }
    }

    /// Adds `sign` times each option's typical payoff to its value.
    fn add_levels(&mut self, sign: f64) {
        let (layout, mut values) = (self.cells.layout(), std::mem::take(&mut self.choices.values));
        for (cell, payoffs) in self
            .cells
            .iter()
            .filter_map(|(cell, state, _)| Some((cell, self.choices.primitives()?.payoffs_of(state)?)))
        {
            (0..layout.choices()).for_each(|choice| {
                values[layout.option(cell, choice)] += sign * payoffs.average(choice, |payoff| payoff.level)
            });
        }
        self.choices.values = values;
    }

    /// Moves the payoffs to `theta`. Each value moves against its payoff, and so stays near its target.
    fn set_payoffs(&mut self, theta: &[f64]) -> Result<(), Error> {
        if self.problem.is_non_separable() {
            self.add_levels(1.0);
            self.choices.set_payoffs(&self.cells, &self.problem, theta)?;
            self.add_levels(-1.0);
        }
        Ok(())
    }

    /// First values: the log probabilities, or a rough normal quantile on the scale of the payoffs.
    fn guess(&mut self) {
        let layout = self.cells.layout();
        self.choices
            .values
            .iter_mut()
            .zip(self.logs.iter())
            .filter(|pair| pair.0.is_finite())
            .for_each(|(value, log)| *value = log.max(-1e3));
        for (cell, state, _) in self.cells.iter().take_while(|_| self.problem.is_non_separable()) {
            let payoffs = self.choices.primitives().and_then(|primitives| primitives.payoffs_of(state));
            let scales = (0..layout.choices()).filter_map(|choice| Some(payoffs?.spread(choice)));
            let scale = scales.fold(0.0, f64::max);
            for value in (0..layout.choices()).map(|choice| layout.option(cell, choice)) {
                self.choices.values[value] =
                    0.5 * scale * (1.0 - (1.0 - 4.0 * self.choices.values[value]).sqrt());
            }
        }
        if self.problem.is_non_separable() {
            self.add_levels(-1.0);
        }
    }

    /// Makes the values fit the probabilities at these parameters, as closely as they are to follow. It says whether they did so already.
    pub(crate) fn invert(&mut self, theta: &[f64], shocks: &dyn Shocks) -> Result<bool, Error> {
        let (mut drift, is_warm) = (f64::INFINITY, self.inverted.is_some());
        if let Some(latest) = &mut self.latest {
            // Nothing may change unless `theta` is valid.
            latest.update(theta)?;
            drift =
                self.choices.primitives().filter(|_| is_warm).map_or(drift, |base| latest.payoff_drift(base));
        }
        let reach = match self.following {
            _ if self.inverted.as_deref() == Some(self.key(theta, shocks)) => return Ok(true),
            Following::Within(most) if drift <= most => return Ok(true),
            Following::Held if drift.is_finite() => return Ok(true),
            Following::Within(most) if self.latest.is_some() => {
                Reach::Within { tolerance: 0.1 * most, is_near: drift < 0.05 }
            }
            Following::Held if self.latest.is_some() => {
                Reach::Within { tolerance: 0.1 * MOST_DRIFT, is_near: false }
            }
            Following::ByOneStep if is_warm => Reach::Step,
            _ => Reach::Whole,
        };
        self.set_payoffs(theta)?;
        self.inverted = None;
        if !is_warm {
            self.guess();
        }
        let arrived = if is_logit(shocks) {
            self.choices.evaluate(shocks);
            true
        } else {
            self.approach(shocks, reach)?
        };
        self.inverted = Some(self.key(theta, shocks).into());
        Ok(arrived)
    }

    pub(crate) fn follow(&mut self, following: Following) {
        self.following = following;
    }

    /// Looks at the constraint again, with another Newton step. It says whether that held already.
    pub(crate) fn step(&mut self, theta: &[f64], shocks: &dyn Shocks) -> Result<bool, Error> {
        // No parameters equal these.
        self.inverted.iter_mut().for_each(|parameters| parameters.fill(f64::NAN));
        self.invert(theta, shocks)
    }

    fn approach(&mut self, shocks: &dyn Shocks, reach: Reach) -> Result<bool, Error> {
        let layout = self.cells.layout();
        let tiles = self.choices.tiles_mut(shocks).zip(self.logs.par_chunks(layout.tile_len()));
        let results =
            tiles.map(|((like, values, out), logs)| invert_tile(shocks, like, logs, values, out, reach));
        let mut arrived = true;
        for (tile, result) in results.collect::<Vec<_>>().into_iter().enumerate() {
            arrived &= result.map_err(|lane| {
                let cell = tile * layout.width() + lane;
                let probabilities: Vec<f64> = (0..layout.choices())
                    .map(|choice| self.logs[layout.option(cell, choice)].exp())
                    .collect();
                let reason = format!("no values give {probabilities:?} under the {} shocks", shocks.name());
                ddc_core::Error::InvalidPolicy { place: self.cells.name(cell), reason }
            })?;
        }
        Ok(arrived)
    }

    /// Evaluates other values in the same cells. Unless it is to be exact, it is as accurate as an inversion within a tolerance.
    pub(crate) fn evaluate(&self, other: &mut Choices, shocks: &dyn Shocks, is_exact: bool) {
        if is_exact || self.latest.is_none() {
            return other.evaluate(shocks);
        }
        other.tiles_mut(shocks).for_each(|(like, values, out)| {
            let marks: Vec<f64> =
                values.iter().map(|&value| if value.is_finite() { 0.0 } else { value }).collect();
            invert_tile(shocks, like, &marks, values, out, Reach::Nowhere).ok();
        });
    }

    /// Moves the values some part of the way to `proposal`, and takes their probabilities.
    pub(crate) fn move_toward(
        &mut self,
        proposal: &Choices,
        length: f64,
        theta: &[f64],
        shocks: &dyn Shocks,
    ) -> Result<(), Error> {
        self.set_payoffs(theta)?;
        let layout = self.cells.layout();
        for (option, value) in
            self.choices.values.iter_mut().enumerate().filter(|option| option.1.is_finite())
        {
            let cell = option / layout.tile_len() * layout.width() + option % layout.width();
            let (old, new) =
                (*value - self.choices.emax[cell], proposal.values[option] - proposal.emax[cell]);
            *value = new + (1.0 - length) * (old - new);
        }
        if length == 1.0 && self.problem.is_non_separable() {
            self.choices.clone_from(proposal);
        } else {
            self.choices.evaluate(shocks);
        }
        let available: Vec<f64> =
            self.choices.values.iter().map(|value| f64::from(value.is_finite())).collect();
        ddc_fit::engine::write_logs(self.choices.tiles(), &available, shocks, &mut self.logs);
        if self.problem.is_non_separable() {
            self.logs.iter_mut().filter(|log| **log < FAR).for_each(|log| *log = f64::NEG_INFINITY);
        }
        self.inverted = Some(self.key(theta, shocks).into());
        Ok(())
    }

    /// By option. They sum to one, which the floors of a first stage can spoil.
    pub(crate) fn probabilities(&self) -> Vec<f64> {
        let (layout, mut probabilities) = (self.cells.layout(), self.logs.to_vec());
        ddc_math::slice::exp(&mut probabilities);
        let mut totals = vec![0.0; layout.width()];
        for tile in probabilities.chunks_exact_mut(layout.tile_len()) {
            layout.write_totals(tile, &mut totals);
            tile.iter_mut().zip(totals.iter().cycle()).for_each(|(probability, total)| *probability /= total);
        }
        probabilities
    }

    /// Calls `visit` with each row of each tile: its number, and the Emax and the values, whose difference is ψ.
    pub(crate) fn for_each_gap(
        &mut self,
        theta: &[f64],
        shocks: &dyn Shocks,
        mut visit: impl FnMut(usize, &[f64], &[f64]),
    ) -> Result<(), Error> {
        let layout = *self.cells.layout();
        if is_logit(shocks) {
            let zeros = vec![0.0; layout.width()];
            self.logs
                .chunks_exact(layout.width())
                .enumerate()
                .for_each(|(row, logs)| visit(row, &zeros, logs));
            return Ok(());
        }
        self.invert(theta, shocks)?;
        for (row, values) in self.choices.values.chunks_exact(layout.width()).enumerate() {
            visit(row, &self.choices.emax[row / layout.choices() * layout.width()..], values);
        }
        Ok(())
    }

    /// By cell: the mean shock, or random payoff, of the choice that is made. That is Emax − p·v, given
    /// the [`probabilities`](Self::probabilities). The right values minimise it, so an error in them
    /// counts only to second order.
    pub(crate) fn expected_shocks(&self, probabilities: &[f64]) -> Vec<f64> {
        let (layout, mut means) = (self.cells.layout(), vec![0.0; self.choices.emax.len()]);
        let tiles = self.choices.tiles().zip(probabilities.chunks_exact(layout.tile_len()));
        for ((at, probabilities), means) in tiles.zip(means.chunks_exact_mut(layout.width())) {
            for (values, probabilities) in
                at.tile.values().chunks_exact(means.len()).zip(probabilities.chunks_exact(means.len()))
            {
                for lane in (0..means.len()).filter(|&lane| probabilities[lane] > 0.0) {
                    means[lane] += probabilities[lane] * (at.emax[lane] - values[lane]);
                }
            }
        }
        let primitives = self.latest.as_ref().zip(self.choices.primitives());
        if let Some((latest, base)) = primitives.filter(|(latest, base)| latest.theta() != base.theta()) {
            let changes: Vec<f64> =
                latest.payoffs().iter().zip(base.payoffs()).map(|(new, old)| new - old).collect();
            self.add_payoff_changes(&changes, &mut means);
        }
        means
    }

    /// Adds to each cell what some changes in the payoffs add to its expected payoff, with the regions held.
    fn add_payoff_changes(&self, changes: &[f64], by_cell: &mut [f64]) {
        for (at, by_cell) in self.choices.tiles().zip(by_cell.chunks_exact_mut(self.cells.layout().width())) {
            at.add_emax_changes(changes, by_cell);
        }
    }

    /// The derivative of [`expected_shocks`](Self::expected_shocks) along a direction of a non-separable model's parameters.
    pub(crate) fn expected_payoff_slopes(&self, direction: &[f64]) -> Option<Vec<f64>> {
        let (primitives, mut slopes) = (self.latest.as_ref()?, vec![0.0; self.choices.emax.len()]);
        let mut changes = primitives.sensitivities();
        primitives.push_forward(direction, &mut changes);
        self.add_payoff_changes(&changes.payoffs, &mut slopes);
        Some(slopes)
    }

    /// Adds the gradient of a weighted sum of the cells' [`expected_shocks`](Self::expected_shocks), in a non-separable model.
    pub(crate) fn add_payoff_gradient(&self, weights: &[f64], gradient: &mut [f64]) {
        let Some(primitives) = &self.latest else { return };
        let (mut slopes, mut added) = (primitives.sensitivities(), vec![0.0; primitives.theta().len()]);
        for (at, weights) in self.choices.tiles().zip(weights.chunks_exact(self.cells.layout().width())) {
            at.add_payoff_slopes(weights, &mut slopes.payoffs);
        }
        primitives.pull_back(&mut slopes, &mut added);
        ddc_math::slice::add_scaled(gradient, 1.0, &added);
    }

    pub(crate) fn integration_error(&self, shocks: &dyn Shocks) -> f64 {
        self.choices
            .tiles()
            .filter(|_| self.inverted.is_some())
            .map(|at| shocks.integration_error(at))
            .fold(0.0, f64::max)
    }

    fn jacobians<'a>(
        &'a self,
        shocks: &'a dyn Shocks,
    ) -> impl Iterator<Item = (Evaluated<'a>, &'a [f64], Jacobian)> {
        let tiles = self.choices.tiles().zip(self.logs.chunks_exact(self.cells.layout().tile_len()));
        tiles.map(move |(at, logs)| (at, logs, Jacobian::new(at, logs, shocks)))
    }

    /// The derivative of [`expected_shocks`](Self::expected_shocks) in a parameter of the shocks.
    pub(crate) fn expected_shock_slopes(&self, shocks: &dyn Shocks, parameter: usize) -> Vec<f64> {
        let width = self.cells.layout().width();
        self.jacobians(shocks)
            .flat_map(|(_, _, jacobian)| jacobian.emax_in_parameters[parameter * width..][..width].to_vec())
            .collect()
    }

    fn flat(&self, cell: usize) -> Error {
        Error::cannot(format!(
            "the choice probabilities in {} do not respond to the values",
            self.cells.name(cell)
        ))
    }

    /// By option: the derivative of ψⱼ = Emax − vⱼ in a parameter of the shocks.
    pub(crate) fn gap_slopes(&self, shocks: &dyn Shocks, parameter: usize) -> Result<Vec<f64>, Error> {
        let (layout, mut slopes) = (self.cells.layout(), vec![0.0; self.logs.len()]);
        let width = layout.width();
        for (tile, (at, logs, mut jacobian)) in self.jacobians(shocks).enumerate() {
            for lane in 0..width {
                let mut moves: Vec<f64> =
                    (0..layout.choices()).map(|j| -jacobian.in_parameter(parameter, j, lane)).collect();
                jacobian
                    .factor(logs, lane)
                    .then(|| jacobian.solve(&mut moves))
                    .ok_or_else(|| self.flat(tile * width + lane))?;
                let mean: f64 = moves
                    .iter()
                    .enumerate()
                    .map(|(j, change)| at.probabilities[j * width + lane] * change)
                    .sum();
                for (j, change) in moves.iter().enumerate() {
                    slopes[tile * logs.len() + j * width + lane] =
                        jacobian.emax_in_parameters[parameter * width + lane] + mean - change;
                }
            }
        }
        Ok(slopes)
    }

    /// Turns a function's derivatives in ψ, by option, into those in the log probabilities.
    pub(crate) fn pull_back(&self, shocks: &dyn Shocks, slopes: &mut [f64]) -> Result<(), Error> {
        if is_logit(shocks) {
            slopes.iter_mut().for_each(|slope| *slope = -*slope);
            return Ok(());
        }
        let (width, len) = (self.cells.layout().width(), self.cells.layout().tile_len());
        let mut own = vec![0.0; len / width];
        for (tile, ((at, logs, mut jacobian), slopes)) in
            self.jacobians(shocks).zip(slopes.chunks_exact_mut(len)).enumerate()
        {
            for lane in 0..width {
                let options = (lane..len).step_by(width);
                if options.clone().all(|option| slopes[option] == 0.0) {
                    continue;
                }
                let total: f64 = options.clone().map(|option| slopes[option]).sum();
                options
                    .clone()
                    .zip(&mut own)
                    .for_each(|(option, own)| *own = total * at.probabilities[option] - slopes[option]);
                jacobian
                    .factor(logs, lane)
                    .then(|| jacobian.solve_transposed(&mut own))
                    .ok_or_else(|| self.flat(tile * width + lane))?;
                options.zip(&own).for_each(|(option, own)| slopes[option] = *own);
            }
        }
        Ok(())
    }
}

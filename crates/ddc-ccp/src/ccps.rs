//! Choice probabilities in some cells, with the values that give them.

use std::any::Any;
use std::sync::Arc;

use ddc_core::engine::{Cells, Choices, Evaluated, Tile};
use ddc_core::{Logit, Shocks};
use ddc_fit::Error;
use ddc_math::AlignedVec;
use rayon::prelude::*;

use crate::inversion::{Jacobian, invert_tile};

#[derive(Clone, Debug)]
pub(crate) struct Ccps {
    pub(crate) cells: Arc<Cells>,
    /// By option: the log probabilities, which stay as they are when the shocks change.
    logs: AlignedVec,
    /// After [`invert`](Self::invert): values that give them.
    pub(crate) choices: Choices,
    /// The parameters of the shocks for which `choices` holds.
    inverted: Option<Vec<f64>>,
}

/// Under logit shocks the log probabilities are the values, and ψ is their negative.
fn is_logit(shocks: &dyn Shocks) -> bool {
    (shocks as &dyn Any).is::<Logit>()
}

impl Ccps {
    pub(crate) fn new(cells: Arc<Cells>) -> Self {
        let choices = Choices::new(&cells);
        Self { cells, logs: choices.values.clone(), choices, inverted: None }
    }

    /// For a first stage to write.
    pub(crate) fn logs_mut(&mut self) -> &mut [f64] {
        self.inverted = None;
        &mut self.logs
    }

    pub(crate) fn logs(&self) -> &[f64] {
        &self.logs
    }

    /// Makes the values fit the probabilities under these shocks.
    pub(crate) fn invert(&mut self, shocks: &dyn Shocks) -> Result<(), Error> {
        let warm = match self.inverted.take() {
            Some(parameters) if parameters == shocks.parameters() => {
                self.inverted = Some(parameters);
                return Ok(());
            }
            before => before.is_some(),
        };
        let (layout, closed_form) = (self.cells.layout(), is_logit(shocks));
        let tiles = self.choices.tiles_mut(shocks).zip(self.logs.par_chunks(layout.tile_len())).enumerate();
        let failures = tiles.with_min_len(if closed_form { 32 } else { 1 }).filter_map(
            |(tile, ((values, out), logs))| {
                if !warm {
                    values
                        .iter_mut()
                        .zip(logs)
                        .filter(|pair| pair.1.is_finite())
                        .for_each(|(value, log)| *value = *log);
                }
                if !closed_form && let Err(lane) = invert_tile(shocks, logs, layout.width(), values) {
                    return Some(tile * layout.width() + lane);
                }
                shocks.evaluate(Tile::new(values, layout.width(), layout.choices()), out);
                None
            },
        );
        if let Some(cell) = failures.min() {
            let probabilities: Vec<f64> =
                (0..layout.choices()).map(|choice| self.logs[layout.option(cell, choice)].exp()).collect();
            let reason = format!("no values give {probabilities:?} under the {} shocks", shocks.name());
            return Err(ddc_core::Error::InvalidPolicy { place: self.cells.name(cell), reason }.into());
        }
        self.inverted = Some(shocks.parameters().into());
        Ok(())
    }

    /// Moves the values some part of the way to those of `proposal`, and takes their probabilities.
    pub(crate) fn move_toward(&mut self, proposal: &Choices, length: f64, shocks: &dyn Shocks) {
        let layout = self.cells.layout();
        for (option, value) in
            self.choices.values.iter_mut().enumerate().filter(|option| option.1.is_finite())
        {
            let cell = option / layout.tile_len() * layout.width() + option % layout.width();
            let (old, new) =
                (*value - self.choices.emax[cell], proposal.values[option] - proposal.emax[cell]);
            *value = new + (1.0 - length) * (old - new);
        }
        self.choices.evaluate(shocks);
        let available: Vec<f64> =
            self.choices.values.iter().map(|value| f64::from(value.is_finite())).collect();
        ddc_fit::engine::write_logs(self.choices.tiles(), &available, shocks, &mut self.logs);
        self.inverted = Some(shocks.parameters().into());
    }

    /// Calls `visit` with each row of each tile: its number, and the Emax and the values, whose difference is ψ.
    pub(crate) fn for_each_gap(
        &mut self,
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
        self.invert(shocks)?;
        for (row, values) in self.choices.values.chunks_exact(layout.width()).enumerate() {
            visit(row, &self.choices.emax[row / layout.choices() * layout.width()..], values);
        }
        Ok(())
    }

    /// By cell: the mean shock of the choice that is made, Emax − p·v.
    pub(crate) fn expected_shocks(&self) -> Vec<f64> {
        let (width, mut means) = (self.cells.layout().width(), vec![0.0; self.choices.emax.len()]);
        for (at, means) in self.choices.tiles().zip(means.chunks_exact_mut(width)) {
            for (values, probabilities) in
                at.tile.values().chunks_exact(width).zip(at.probabilities.chunks_exact(width))
            {
                for lane in (0..width).filter(|&lane| probabilities[lane] > 0.0) {
                    means[lane] += probabilities[lane] * (at.emax[lane] - values[lane]);
                }
            }
        }
        means
    }

    fn jacobians<'a>(
        &'a self,
        shocks: &'a dyn Shocks,
    ) -> impl Iterator<Item = (Evaluated<'a>, &'a [f64], Jacobian)> {
        let tiles = self.choices.tiles().zip(self.logs.chunks_exact(self.cells.layout().tile_len()));
        tiles.map(move |(at, logs)| (at, logs, Jacobian::new(at, logs, shocks)))
    }

    /// The derivative of [`expected_shocks`](Self::expected_shocks) in a parameter of the shocks.
    /// The values minimise Emax − p·v, so their change does not count.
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

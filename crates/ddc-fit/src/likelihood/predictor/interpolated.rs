//! The values of the observed cells, from an Emax that is interpolated in most states (Keane and Wolpin, 1994).

use std::sync::Arc;

use ddc_core::{Problem, Shocks};
use ddc_math::AlignedVec;
use ddc_math::slice::dot;
use ddc_solve::engine::Induced;
use ddc_solve::{Induction, Work};
use rayon::prelude::*;

use super::{Future, Observed, OnCells, Predictor};
use crate::error::Error;

pub(super) fn predictor(
    problem: &Problem,
    induction: Induction,
    observed: &Arc<Observed>,
    counts: AlignedVec,
) -> Box<dyn Predictor> {
    let future = Interpolated {
        problem: problem.clone(),
        induction,
        options: observed.cells.options().collect(),
        len: observed.cells.layout().option_len(),
        induced: None,
        slopes: Vec::new(),
        work: Work::default(),
    };
    Box::new(OnCells::new(problem, future, observed.clone(), counts))
}

#[derive(Debug)]
struct Interpolated {
    problem: Problem,
    induction: Induction,
    /// Each observed option's position among the cells, and in the problem.
    options: Vec<(usize, usize)>,
    /// The options of the cells, with padding.
    len: usize,
    induced: Option<Induced>,
    /// By parameter: those that have been wanted since the last values.
    slopes: Vec<Option<Vec<f64>>>,
    work: Work,
}

impl Interpolated {
    /// Finds those of the wanted slopes that are missing.
    fn find_slopes(&mut self, is_wanted: impl Fn(usize) -> bool + Sync) -> Result<(), Error> {
        let count = self.problem.parameters().len();
        if (count..self.slopes.len()).any(&is_wanted) {
            return Err(Error::cannot("with interpolation the shocks' own parameters cannot be estimated"));
        }
        let (induced, options, len) =
            (self.induced.as_ref().ok_or(ddc_solve::Error::NotSolved)?, &self.options, self.len);
        let missing = self
            .slopes
            .par_iter_mut()
            .enumerate()
            .filter(|(parameter, slopes)| slopes.is_none() && is_wanted(*parameter));
        missing.for_each(|(parameter, slopes)| {
            let direction: Vec<f64> = (0..count).map(|i| f64::from(i == parameter)).collect();
            let by_cell = slopes.insert(vec![0.0; len]);
            for (&(here, _), slope) in
                options.iter().zip(induced.slopes(&direction, options.iter().map(|&(_, there)| there)))
            {
                by_cell[here] = slope;
            }
        });
        Ok(())
    }
}

impl Future for Interpolated {
    fn values(&mut self, theta: &[f64], shocks: &dyn Shocks, values: &mut [f64]) -> Result<(), Error> {
        (self.induced, self.slopes) = (None, vec![None; theta.len() + shocks.parameters().len()]);
        let induced = self.induced.insert(Induced::new(self.induction, &self.problem, theta, shocks)?);
        self.work.bellman_steps += 1;
        for &(here, there) in &self.options {
            values[here] = induced.value(there);
        }
        Ok(())
    }

    fn slopes(&mut self, _: &dyn Shocks, parameter: usize) -> Result<&[f64], Error> {
        if self.slopes[parameter].is_none() {
            self.find_slopes(|other| other == parameter)?;
        }
        Ok(self.slopes[parameter].as_deref().unwrap_or_default())
    }

    fn add_gradient(
        &mut self,
        _: &dyn Shocks,
        in_values: &[f64],
        wanted: &[bool],
        gradient: &mut [f64],
    ) -> Result<(), Error> {
        self.find_slopes(|parameter| wanted[parameter])?;
        for (total, slopes) in gradient.iter_mut().zip(&self.slopes) {
            *total += slopes.as_ref().map_or(0.0, |slopes| dot(in_values, slopes));
        }
        Ok(())
    }

    fn integration_error(&self, _: &dyn Shocks) -> f64 {
        self.induced.as_ref().map_or(0.0, Induced::integration_error)
    }

    fn work(&self) -> Work {
        self.work
    }
}

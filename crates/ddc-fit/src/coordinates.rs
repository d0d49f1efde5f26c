//! The free parameters as the coordinates of a search.

use ddc_core::Parameters;
use ndarray::Array2;

#[derive(Clone, Copy, Debug)]
struct Axis {
    parameter: usize,
    /// In a simplex: the parameter that gives way when this one rises.
    remainder: Option<usize>,
}

/// One coordinate for each free parameter, except that in each simplex the largest free
/// probability is the remainder.
#[derive(Clone, Debug)]
pub(crate) struct Coordinates {
    origin: Vec<f64>,
    axes: Vec<Axis>,
    pub(crate) bounds: Vec<(f64, f64)>,
}

impl Coordinates {
    /// Those of the free parameters that are `wanted`, with all others held at `origin`.
    pub(crate) fn new(parameters: &Parameters, origin: &[f64], wanted: impl Fn(usize) -> bool) -> Self {
        let (origin, moves) = (origin.to_vec(), |&i: &usize| !parameters[i].is_fixed() && wanted(i));
        let free = (0..origin.len()).filter(moves);
        let mut axes: Vec<Axis> = free.map(|parameter| Axis { parameter, remainder: None }).collect();
        for (_, range) in parameters.simplexes() {
            let members = range.clone().filter(moves);
            let remainder = members.max_by(|&a, &b| origin[a].total_cmp(&origin[b]));
            axes.retain(|axis| Some(axis.parameter) != remainder);
            axes.iter_mut()
                .filter(|axis| range.contains(&axis.parameter))
                .for_each(|axis| axis.remainder = remainder);
        }
        Self { bounds: axes.iter().map(|axis| parameters[axis.parameter].bounds()).collect(), origin, axes }
    }

    /// The coordinates of the parameters' own values.
    pub(crate) fn start(&self) -> Vec<f64> {
        self.axes.iter().map(|axis| self.origin[axis.parameter]).collect()
    }

    /// The parameter that a coordinate is.
    pub(crate) fn parameter(&self, coordinate: usize) -> usize {
        self.axes[coordinate].parameter
    }

    /// All parameters at the coordinates `x`.
    pub(crate) fn values(&self, x: &[f64]) -> Vec<f64> {
        let mut values = self.origin.clone();
        for (axis, &x) in self.axes.iter().zip(x) {
            values[axis.parameter] = x;
            if let Some(remainder) = axis.remainder {
                values[remainder] -= x - self.origin[axis.parameter];
            }
        }
        values
    }

    /// Turns a gradient in all parameters into one in the coordinates.
    pub(crate) fn pull_back(&self, in_parameters: impl Fn(usize) -> f64, gradient: &mut [f64]) {
        for (axis, derivative) in self.axes.iter().zip(gradient) {
            *derivative = in_parameters(axis.parameter) - axis.remainder.map_or(0.0, &in_parameters);
        }
    }

    /// How all parameters move with each coordinate, in rows.
    pub(crate) fn directions(&self) -> Array2<f64> {
        let mut directions = Array2::zeros((self.axes.len(), self.origin.len()));
        for (k, axis) in self.axes.iter().enumerate() {
            directions[[k, axis.parameter]] = 1.0;
            axis.remainder.into_iter().for_each(|remainder| directions[[k, remainder]] = -1.0);
        }
        directions
    }
}

//! Some entries of a vector as the coordinates of a search.

use std::ops::Range;

use ndarray::Array2;

use crate::{Bounds, Domain};

#[derive(Clone, Copy, Debug)]
struct Axis {
    entry: usize,
    /// In a simplex: the entry that gives way when this one rises.
    remainder: Option<usize>,
}

/// One coordinate for each free entry of a vector, in the entry's own units. In a simplex, which is a
/// set of entries with a fixed sum, the largest free entry has none: it is what the others leave.
///
/// ```
/// use ddc_optim::{Bounds, Coordinates};
///
/// let coordinates = Coordinates::new(&[7.0, 0.25, 0.75], |entry| (entry > 0).then_some(Bounds::new(0.0, 1.0)), [1..3]);
/// assert_eq!(coordinates.values(&[0.5]), [7.0, 0.5, 0.5]);
/// ```
#[derive(Clone, Debug)]
pub struct Coordinates {
    origin: Vec<f64>,
    axes: Vec<Axis>,
    domain: Domain,
}

impl Coordinates {
    /// Entries for which `bounds_if_free` gives none are held at `origin`.
    pub fn new(
        origin: &[f64],
        bounds_if_free: impl Fn(usize) -> Option<Bounds>,
        simplexes: impl IntoIterator<Item = Range<usize>>,
    ) -> Self {
        let free = (0..origin.len()).filter(|&entry| bounds_if_free(entry).is_some());
        let mut axes: Vec<Axis> = free.map(|entry| Axis { entry, remainder: None }).collect();
        for simplex in simplexes {
            let members = axes.iter().map(|axis| axis.entry).filter(|entry| simplex.contains(entry));
            let remainder = members.max_by(|&a, &b| origin[a].total_cmp(&origin[b]));
            axes.retain(|axis| Some(axis.entry) != remainder);
            for axis in axes.iter_mut().filter(|axis| simplex.contains(&axis.entry)) {
                axis.remainder = remainder;
            }
        }
        let mut domain = Domain::new(axes.iter().filter_map(|axis| bounds_if_free(axis.entry)).collect());
        let mut first = 0;
        for group in axes.chunk_by(|a, b| a.remainder == b.remainder) {
            if let Some(remainder) = group[0].remainder {
                let total = origin[remainder] + group.iter().map(|axis| origin[axis.entry]).sum::<f64>();
                domain.mark_simplex(first..first + group.len(), total);
            }
            first += group.len();
        }
        Self { origin: origin.to_vec(), axes, domain }
    }

    /// Where the coordinates may lie.
    pub fn domain(&self) -> &Domain {
        &self.domain
    }

    /// The entry that each coordinate is.
    pub fn entries(&self) -> impl ExactSizeIterator<Item = usize> {
        self.axes.iter().map(|axis| axis.entry)
    }

    /// The coordinates of the origin.
    pub fn start(&self) -> Vec<f64> {
        self.entries().map(|entry| self.origin[entry]).collect()
    }

    /// The whole vector at a point.
    pub fn values(&self, point: &[f64]) -> Vec<f64> {
        let mut values = self.origin.clone();
        for (axis, &x) in self.axes.iter().zip(point) {
            values[axis.entry] = x;
            if let Some(remainder) = axis.remainder {
                values[remainder] -= x - self.origin[axis.entry];
            }
        }
        values
    }

    /// Turns the derivatives in the entries into those in the coordinates.
    pub fn pull_back(&self, in_entry: impl Fn(usize) -> f64, gradient: &mut [f64]) {
        for (axis, derivative) in self.axes.iter().zip(gradient) {
            *derivative = in_entry(axis.entry) - axis.remainder.map_or(0.0, &in_entry);
        }
    }

    /// How the whole vector moves with each coordinate, in rows.
    pub fn directions(&self) -> Array2<f64> {
        let mut directions = Array2::zeros((self.axes.len(), self.origin.len()));
        for (coordinate, axis) in self.axes.iter().enumerate() {
            directions[[coordinate, axis.entry]] = 1.0;
            if let Some(remainder) = axis.remainder {
                directions[[coordinate, remainder]] = -1.0;
            }
        }
        directions
    }
}

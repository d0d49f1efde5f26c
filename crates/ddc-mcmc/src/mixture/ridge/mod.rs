//! Coordinates in which the posterior's ridge is straight.
//!
//! With many observations the posterior is thin across the directions that change the choice probabilities, and curved
//! along the others. Let r be the [features](features) that the data pin down, and let J be their Jacobian at a
//! point x, so that JᵀJ is the information. With the prior's precision Λ, and L·Lᵀ = JᵀJ + Λ, the *frame* at x gives
//! another point y the coordinates
//!
//! ```text
//! ξ = L⁻¹·(Jᵀ·(r(y) − r(x)) + Λ·(y − x))
//! ```
//!
//! The posterior is close to a standard normal in ξ, however the ridge bends. A proposal draws ξ and solves for y, and has
//! the density of ξ times |det L⁻¹·(Jᵀ·J(y) + Λ)|. This is the map of Bardsley, Solonen, Haario and Laine (2014),
//! "Randomize-then-optimize". As in Zappa, Holmes-Cerfon and Goodman (2018), "Monte Carlo on manifolds", a move counts
//! only if the same solver also finds the way back.

mod features;
mod linear;

use std::sync::Arc;

use ddc_math::linalg::{Cholesky, inner_products, log_abs_determinant};
use ddc_math::slice::add_scaled;
pub(crate) use features::Features;
pub(crate) use linear::Linear;
use ndarray::Array2;

use super::Target;
use crate::space::Point;

/// How close to ξ a solve must come, in standard deviations.
const TOLERANCE: f64 = 0.02;
const MOST_ITERATIONS: usize = 16;
/// Two solutions this close, in standard deviations, are the same.
const SAME: f64 = 0.2;

/// For each continuous coordinate of a point, the coordinate of a frame that moves it. The two halves of a split
/// component move together, so a frame can serve points with different numbers of components.
#[derive(Clone, Debug)]
pub(crate) struct Ties(pub(crate) Vec<usize>);

impl Ties {
    pub(crate) fn none(order: usize) -> Self {
        Self((0..order).collect())
    }

    pub(crate) fn order(&self) -> usize {
        self.0.iter().max().map_or(0, |last| last + 1)
    }

    fn gather(&self, by_coordinate: impl Iterator<Item = f64>) -> Vec<f64> {
        let mut totals = vec![0.0; self.order()];
        for (&tie, entry) in self.0.iter().zip(by_coordinate) {
            totals[tie] += entry;
        }
        totals
    }

    /// The same for a matrix, whose columns have their own ties.
    fn gather_matrix(&self, columns: &Self, entry: impl Fn(usize, usize) -> f64) -> Array2<f64> {
        let mut totals = Array2::zeros((self.order(), columns.order()));
        for (i, &row) in self.0.iter().enumerate() {
            for (j, &column) in columns.0.iter().enumerate() {
                totals[[row, column]] += entry(i, j);
            }
        }
        totals
    }

    pub(crate) fn scatter(&self, step: &[f64]) -> Vec<f64> {
        self.0.iter().map(|&tie| step[tie]).collect()
    }
}

/// The coordinates ξ around one point.
#[derive(Clone, Debug)]
pub(crate) struct Frame {
    pub(crate) linear: Arc<Linear>,
    ties: Ties,
    /// Λ.
    stiffness: Array2<f64>,
    factor: Cholesky,
}

/// A point that a solve tried.
#[derive(Clone, Debug)]
pub(crate) struct Reached {
    pub(crate) point: Point,
    /// It is only rough.
    pub(crate) log_density: f64,
    /// y − x.
    pub(crate) step: Vec<f64>,
    /// ξ.
    pub(crate) coordinates: Vec<f64>,
}

impl Frame {
    /// Its Λ is the prior's precision plus a tether, which keeps a step to about `length` where the data say little.
    pub(crate) fn new(linear: &Arc<Linear>, ties: Ties, length: f64) -> Option<Self> {
        let stiffness = ties.gather_matrix(&ties, |i, j| {
            linear.precision[[i, j]] + linear.tether[[i, j]] / (length * length)
        });
        Self::with_stiffness(linear, ties, stiffness)
    }

    /// One without ties, whose Λ also has the curvature of a penalty.
    pub(crate) fn stiffened(linear: &Arc<Linear>, length: f64, penalty: &Array2<f64>) -> Option<Self> {
        let stiffness = &linear.precision + &linear.tether / (length * length) + penalty;
        Self::with_stiffness(linear, Ties::none(linear.order()), stiffness)
    }

    fn with_stiffness(linear: &Arc<Linear>, ties: Ties, stiffness: Array2<f64>) -> Option<Self> {
        let whole = ties.gather_matrix(&ties, |i, j| linear.information[[i, j]]) + &stiffness;
        Some(Self { linear: linear.clone(), factor: Cholesky::new(whole.view()).ok()?, ties, stiffness })
    }

    pub(crate) fn order(&self) -> usize {
        self.stiffness.nrows()
    }

    /// ln det L.
    pub(crate) fn log_volume(&self) -> f64 {
        0.5 * self.factor.log_determinant()
    }

    /// The gradient of the log posterior in ξ.
    pub(crate) fn gradient(&self) -> Vec<f64> {
        self.whiten(self.ties.gather(self.linear.gradient.iter().copied()))
    }

    /// That of any function, from its gradient in y.
    pub(crate) fn whiten(&self, mut gradient: Vec<f64>) -> Vec<f64> {
        self.factor.solve_lower(&mut gradient);
        gradient
    }

    /// y − x for some ξ, to first order.
    pub(crate) fn step(&self, mut coordinates: Vec<f64>) -> Vec<f64> {
        self.factor.solve_upper(&mut coordinates);
        coordinates
    }

    /// Jᵀ·(r(y) − r(x)).
    pub(crate) fn pull(&self, features: &[f64]) -> Vec<f64> {
        let mut change = features.to_vec();
        add_scaled(&mut change, -1.0, &self.linear.features);
        self.ties.gather(inner_products(&[&change], &self.linear.slopes()).into_iter())
    }

    /// ξ, from that and from y − x.
    pub(crate) fn coordinates(&self, mut pull: Vec<f64>, step: &[f64]) -> Vec<f64> {
        for (total, row) in pull.iter_mut().zip(self.stiffness.outer_iter()) {
            *total += row.iter().zip(step).map(|(entry, step)| entry * step).sum::<f64>();
        }
        self.whiten(pull)
    }

    /// ln |det ∂ξ/∂y| at another point.
    pub(crate) fn log_jacobian(&self, there: &Linear, ties: &Ties) -> f64 {
        let products = inner_products(&self.linear.slopes(), &there.slopes());
        let products = self.ties.gather_matrix(ties, |i, j| products[[i, j]]);
        log_abs_determinant(products + &self.stiffness) - self.log_volume()
    }

    /// Tries points from `origin` on by Broyden's method, until `is_done` with one and its distance from `goal`.
    pub(crate) fn search(
        &self,
        target: &mut Target,
        origin: &Point,
        ties: &Ties,
        goal: &[f64],
        mut is_done: impl FnMut(&Reached, f64) -> bool,
    ) -> Option<Reached> {
        let order = goal.len();
        let mut whitened = vec![0.0; order];
        let mut change = goal.to_vec();
        let mut last_coordinates = vec![0.0; order];
        let mut inverse = Array2::<f64>::eye(order);
        let mut features = Vec::new();
        let mut closest = f64::INFINITY;
        for iteration in 0..MOST_ITERATIONS {
            add_scaled(&mut whitened, 1.0, &change);
            let step = self.step(whitened.clone());
            let mut point = origin.clone();
            target.space.advance(&mut point, 1.0, &ties.scatter(&step));
            let log_density = target.rough_log_density(&point);
            if !log_density.is_finite() {
                return None;
            }
            target.features.write(&target.likelihood, &mut features);
            let coordinates = self.coordinates(self.pull(&features), &step);
            let reached = Reached { point, log_density, step, coordinates };
            let miss: ndarray::Array1<f64> =
                goal.iter().zip(&reached.coordinates).map(|(goal, xi)| goal - xi).collect();
            let distance = miss.dot(&miss).sqrt();
            if is_done(&reached, distance) {
                return Some(reached);
            }
            if !(distance < 3.0 * closest) {
                return None;
            }
            closest = closest.min(distance);
            if iteration > 0 {
                let seen: ndarray::Array1<f64> =
                    reached.coordinates.iter().zip(&last_coordinates).map(|(now, then)| now - then).collect();
                let (asked, implied) = (ndarray::aview1(&change), inverse.dot(&seen));
                let row = inverse.t().dot(&asked) / asked.dot(&implied);
                for (i, mut entries) in inverse.outer_iter_mut().enumerate() {
                    entries.scaled_add(asked[i] - implied[i], &row);
                }
            }
            change = inverse.dot(&miss).to_vec();
            last_coordinates = reached.coordinates;
        }
        None
    }

    /// The point with these coordinates, which is the last that the target has seen.
    pub(crate) fn solve(
        &self,
        target: &mut Target,
        origin: &Point,
        ties: &Ties,
        goal: &[f64],
    ) -> Option<Reached> {
        self.search(target, origin, ties, goal, |_, distance| distance < TOLERANCE)
    }

    /// Whether the solver, asked for the coordinates of a `step`, finds that step and no other.
    pub(crate) fn finds(
        &self,
        target: &mut Target,
        origin: &Point,
        ties: &Ties,
        goal: &[f64],
        step: &[f64],
    ) -> bool {
        self.solve(target, origin, ties, goal).is_some_and(|mut found| {
            add_scaled(&mut found.step, -1.0, step);
            let gap = self.factor.lower().t().dot(&ndarray::aview1(&found.step));
            gap.dot(&gap) < SAME * SAME
        })
    }
}

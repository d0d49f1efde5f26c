//! An independent proposal from around one of the known modes.
//!
//! It picks mode b with probability w_b, draws ξ from Student's t, and solves for the point in b's [frame](Frame). The way back picks
//! a mode, and an order of the components to match it, in proportion to w_b·t(ξ). With A(x) the sum of those terms, and D
//! the Jacobian of ξ in the frame that was picked, the proposal's density counts as A·D/m!.

use std::f64::consts::PI;
use std::sync::Arc;

use ddc_core::engine::categorical;
use ddc_math::slice::{dot, log_sum_exp};
use ddc_math::special::ln_gamma;

use crate::kernel::Verdict;
use crate::mixture::Chain;
use crate::mixture::ridge::{Frame, Linear, Ties};
use crate::mixture::survey::Survey;
use crate::prior::log_gamma_draw;
use crate::space::{Point, Space};

const DEGREES_OF_FREEDOM: f64 = 20.0;

/// A point as one mode sees it, with its components in some order.
struct View<'a> {
    frame: &'a Frame,
    /// The mode's coordinate for each of the point's.
    ties: Ties,
    step: Vec<f64>,
    coordinates: Vec<f64>,
    /// ln(w_b·t(ξ)/m!).
    log_weight: f64,
}

fn log_student(coordinates: &[f64]) -> f64 {
    let half = 0.5 * (DEGREES_OF_FREEDOM + coordinates.len() as f64);
    ln_gamma(half)
        - ln_gamma(0.5 * DEGREES_OF_FREEDOM)
        - 0.5 * coordinates.len() as f64 * (DEGREES_OF_FREEDOM * PI).ln()
        - half * (dot(coordinates, coordinates) / DEGREES_OF_FREEDOM).ln_1p()
}

/// Each way to give every component of `point` one of `mode` that has the same quiet choice.
fn matchings(point: &Point, mode: &Point, count: usize) -> Vec<Vec<usize>> {
    let mut partial = vec![Vec::new()];
    for component in 0..count {
        let mut longer = Vec::new();
        for taken in &partial {
            let fits =
                |other: &usize| !taken.contains(other) && mode.quiet_of(*other) == point.quiet_of(component);
            longer.extend((0..count).filter(fits).map(|other| [taken.as_slice(), &[other]].concat()));
        }
        partial = longer;
    }
    partial
}

fn views<'a>(space: &Space, survey: &'a Survey, linear: &Linear) -> Vec<View<'a>> {
    let (point, count) = (&linear.point, space.component_count(&linear.point));
    let stride = space.mixture().map_or(0, |prior| prior.stride());
    let here = space.continuous(point);
    let mut views = Vec::new();
    for mode in survey.modes.iter().filter(|mode| mode.frame.order() == here.len()) {
        let frame = &mode.frame;
        let matchings = matchings(point, &frame.linear.point, count);
        if matchings.is_empty() {
            continue;
        }
        let (pull, centre) = (frame.pull(&linear.features), space.continuous(&frame.linear.point));
        for matching in matchings {
            let mut ties = Ties::none(space.global_count());
            for other in matching {
                ties.0.extend((0..stride).map(|i| space.global_count() + other * stride + i));
            }
            let mut step = vec![0.0; here.len()];
            for (&tie, coordinate) in ties.0.iter().zip(&here) {
                step[tie] = coordinate - centre[tie];
            }
            let coordinates = frame.coordinates(pull.clone(), &step);
            let log_weight = mode.chance.ln() + log_student(&coordinates) - ln_gamma(count as f64 + 1.0);
            views.push(View { frame, ties, step, coordinates, log_weight });
        }
    }
    views
}

fn log_total(views: &[View<'_>]) -> f64 {
    log_sum_exp(views.iter().map(|view| view.log_weight))
}

impl Chain {
    /// A draw of ξ.
    pub(in crate::mixture) fn student(&mut self, order: usize) -> Vec<f64> {
        let chi_square = 2.0 * log_gamma_draw(0.5 * DEGREES_OF_FREEDOM, &mut self.random).exp();
        (0..order).map(|_| (DEGREES_OF_FREEDOM / chi_square).sqrt() * self.normal()).collect()
    }

    /// Their probabilities are no continuous coordinates, and stay as they are.
    fn with_current_simplexes(&self, mode: &Point) -> Point {
        let mut point = mode.clone();
        for positions in self.space.simplexes.iter().map(|simplex| simplex.positions.clone()) {
            point.theta[positions.clone()].copy_from_slice(&self.current.theta[positions]);
        }
        point
    }

    pub(super) fn mode_jump(&mut self) -> Option<Verdict> {
        let survey = self.survey.clone()?;
        let here = self.linear()?;
        let from = views(&self.space, &survey, &here);
        let total = log_total(&from);
        if !total.is_finite() {
            return None;
        }
        let home =
            &from[categorical(from.iter().map(|view| (view.log_weight - total).exp()), &mut self.random)];
        let frame = survey.pick(&mut self.random);
        let [origin, origin_back] =
            [frame, home.frame].map(|frame| self.with_current_simplexes(&frame.linear.point));
        let (goal, ties) = (self.student(frame.order()), Ties::none(frame.order()));
        let reached = frame.solve(&mut self.target, &origin, &ties, &goal)?;
        let there = Arc::new(self.target.linearise(&reached.point)?);
        let log_correction = total + home.frame.log_jacobian(&here, &home.ties)
            - log_total(&views(&self.space, &survey, &there))
            - frame.log_jacobian(&there, &ties);
        self.settle_if(there, log_correction, |target| {
            let ties = Ties::none(home.step.len());
            home.frame.finds(target, &origin_back, &ties, &home.coordinates, &home.step)
        })
    }
}

//! argmin's solvers, within bounds and to our stopping rule.
//!
//! A search goes in rounds. Each holds the coordinates that press on a bound, takes a basis of the others in which
//! the information is the identity, and runs the solver there. The best point seen starts the next round.

mod cost;
mod round;

use argmin::core::{IterState, PopulationState, Problem, Solver, State};
use argmin::solver::linesearch::BacktrackingLineSearch;
use argmin::solver::linesearch::condition::ArmijoCondition;
use argmin::solver::neldermead::NelderMead;
use argmin::solver::particleswarm::{Particle, ParticleSwarm};
use argmin::solver::quasinewton::LBFGS;
use argmin::solver::trustregion::{Steihaug, TrustRegion};
pub use cost::Cost;
use ddc_math::linalg::Cholesky;
use ddc_math::slice::dot;
use ndarray::{Array1, Array2, Axis, aview1};
use rand::SeedableRng;
use round::{Limited, Record, Round};

use crate::density::AnyDensity;
use crate::{Bounds, Error, Maximum, Optimiser, Search, SearchMethod, Stop, scoring};

/// The distance from the maximum, in standard errors, within which scoring takes over.
const NEAR: f64 = 0.01;
/// The iterations of a gradient method before its basis is renewed.
const ROUND: usize = 40;
const SWARM_ITERATIONS: usize = 60;

pub(crate) fn approach(
    optimiser: &Optimiser,
    density: &mut AnyDensity<'_>,
    start: Vec<f64>,
    bounds: &[Bounds],
) -> Result<Maximum, Error> {
    let limit = optimiser.max_iterations.unwrap_or(2000 * start.len().max(1));
    let near = optimiser.tolerance.max(NEAR);
    let mut at = scoring::explore(density, start)?;
    at.search.method = optimiser.method;
    let mut settings = *optimiser;
    loop {
        let information = density.information(&at.point)?;
        let frame = Frame::new(&at, &information, bounds, settings.method)?;
        let is_global = settings.method == SearchMethod::ParticleSwarm;
        // The frame's ridge gives a length also to a slope that has no information.
        let distance = dot(&at.newton_step(&frame.curvature, bounds)?, &at.gradient).abs().sqrt();
        if frame.basis.is_empty() || distance <= near && !is_global {
            return Ok(at);
        }
        if at.search.iterations == limit {
            at.search.stop = Stop::IterationLimit;
            return Ok(at);
        }
        let mut best = at.clone();
        let record = Record::default();
        let round = Round {
            density,
            bounds,
            origin: &at,
            basis: &frame.basis,
            units: &frame.units,
            best: &mut best,
            record: &record,
        };
        let run = Run { record: &record, cap: limit - at.search.iterations, near, distance };
        // A solver fails only on its settings, which are constants here or follow from a finite distance.
        let iterations = run.solve(round, &settings).unwrap_or(0);
        let search = Search {
            iterations: at.search.iterations + iterations,
            failed_trials: at.search.failed_trials + record.failed_trials.get(),
            ..at.search
        };
        let gain = best.value - at.value;
        // A point can have a value and no gradient, and is then of no use.
        let Ok(there) = scoring::explore(density, best.point) else { return Ok(Maximum { search, ..at }) };
        at = Maximum { search, ..there };
        if gain <= 0.05 * near * near && !is_global {
            return Ok(at);
        }
        settings = settings.local();
    }
}

/// The coordinates of one round.
struct Frame {
    /// The information, with a ridge that keeps a unit within reach where the information vanishes.
    curvature: Array2<f64>,
    units: Vec<f64>,
    basis: Array2<f64>,
}

impl Frame {
    fn new(
        at: &Maximum,
        information: &Array2<f64>,
        bounds: &[Bounds],
        method: SearchMethod,
    ) -> Result<Self, Error> {
        let ridge = |(x, diagonal): (&f64, &f64)| 1e-9 * diagonal + (1e3 * (1.0 + x.abs())).powi(-2);
        let ridge: Array1<f64> = at.point.iter().zip(information.diag()).map(ridge).collect();
        let curvature = information + Array2::from_diag(&ridge);
        let units: Vec<f64> = curvature.diag().iter().map(|diagonal| diagonal.sqrt().recip()).collect();
        let is_global = method == SearchMethod::ParticleSwarm;
        let can_move = |&i: &usize| {
            if is_global {
                bounds[i].lower < bounds[i].upper
            } else {
                !bounds[i].blocks(at.point[i], at.gradient[i])
            }
        };
        let moving: Vec<usize> = (0..bounds.len()).filter(can_move).collect();
        let mut basis = Array2::from_diag(&aview1(&units)).select(Axis(1), &moving);
        if !is_global {
            basis = Cholesky::new(basis.t().dot(&curvature).dot(&basis).view())?.divide(basis.view());
        }
        Ok(Self { curvature, units, basis })
    }
}

/// One round's solver.
struct Run<'a> {
    record: &'a Record,
    cap: usize,
    near: f64,
    /// From the maximum, at the start of the round.
    distance: f64,
}

impl Run<'_> {
    /// Returns the iterations made.
    fn solve(&self, round: Round<'_, '_>, settings: &Optimiser) -> Result<usize, argmin::core::Error> {
        let count = round.basis.ncols();
        let zero = vec![0.0; count];
        let is_flat = |gradient: Option<&Vec<f64>>| {
            gradient.is_some_and(|gradient| dot(gradient, gradient).sqrt() <= 0.3 * self.near)
        };
        Ok(match settings.method {
            SearchMethod::Lbfgs => {
                let line_search = BacktrackingLineSearch::new(ArmijoCondition::new(1e-4)?).rho(0.3)?;
                let state = IterState::new().param(zero);
                self.drive(LBFGS::new(line_search, 10), state, round, ROUND, |state| {
                    is_flat(state.get_gradient())
                })
            }
            SearchMethod::TrustRegion => {
                let radius = self.distance.min(1e3);
                let steps = Steihaug::new().with_max_iters(2 * count as u64);
                let solver = TrustRegion::new(steps).with_radius(radius)?.with_max_radius(1e3 * radius)?;
                self.drive(solver, IterState::new().param(zero), round, ROUND, |state| {
                    is_flat(state.get_gradient())
                })
            }
            SearchMethod::ParticleSwarm => {
                let mut corners = (zero.clone(), zero);
                for ((i, k), &unit) in round.basis.indexed_iter().filter(|(_, unit)| **unit != 0.0) {
                    let x = round.origin.point[i];
                    let reach = |gap: f64| if gap.is_finite() { gap } else { 3.0 * x.abs() + 1.0 };
                    corners.0[k] = -reach(x - round.bounds[i].lower) / unit;
                    corners.1[k] = reach(round.bounds[i].upper - x) / unit;
                }
                let random = rand_chacha::ChaCha8Rng::seed_from_u64(settings.seed);
                let solver = ParticleSwarm::new(corners, 30 + 5 * count).with_rng_generator(random);
                let state: PopulationState<Particle<Vec<f64>, f64>, f64> = PopulationState::new();
                self.drive(solver, state, round, SWARM_ITERATIONS, |_| false)
            }
            SearchMethod::NelderMead | SearchMethod::Scoring => {
                let mut vertices = vec![zero; count + 1];
                for (k, column) in round.basis.columns().into_iter().enumerate() {
                    let room = crate::least_squares::room(&column.to_vec(), &round.origin.point);
                    vertices[k][k] = (0.5 * self.distance).max(1.0).min(0.5 * room);
                }
                let solver = NelderMead::new(vertices).with_sd_tolerance(0.01 * self.near * self.near)?;
                self.drive(solver, IterState::new(), round, 200 * count, |_| false)
            }
        })
    }

    /// argmin's `Executor` loses its count on an error, and cannot ask `is_done`. An error just ends the round.
    fn drive<'a, 'd, S: Solver<Limited<'a, 'd>, I>, I: State>(
        &self,
        mut solver: S,
        state: I,
        round: Round<'a, 'd>,
        cap: usize,
        is_done: impl Fn(&I) -> bool,
    ) -> usize {
        let mut problem = Problem::new(Limited::new(round));
        let Ok((mut state, _)) = solver.init(&mut problem, state) else { return 0 };
        let cap = cap.min(self.cap);
        for iterations in 1..=cap {
            self.record.evaluations.set(0);
            let Ok((next, _)) = solver.next_iter(&mut problem, state) else { return iterations };
            state = next;
            state.update();
            state.increment_iter();
            if state.terminated() || is_done(&state) || solver.terminate(&state).terminated() {
                return iterations;
            }
        }
        cap
    }
}

//! The chain whose likelihood is the filter's.

use std::sync::Arc;

use ddc_core::engine::{Purpose, Random, Stored, categorical, stream};
use ddc_fit::engine::{GRID_TOLERANCE, Objective, Optimiser};
use ddc_math::linalg::Cholesky;
use ddc_math::slice::{log_sum_exp, max_abs, sum};
use ddc_solve::engine::{GridSolver, Support};
use ndarray::Array2;
use rand::Rng;
use rand_distr::Exp1;
use rayon::prelude::*;

use super::coordinates::{Terms, local_shape};
use super::report::Tally;
use super::student::{Component, StudentMixture};
use super::{TOLERANCE, Tallied, Target};
use crate::Error;
use crate::error::cannot_sample;
use crate::run::{Kernel, in_order};
use crate::space::{Point, softmax};

/// The searches for modes, and the rounds of importance sampling.
const SEARCHES: u64 = 12;
const ROUNDS: usize = 4;
/// One solver takes so many points in turn.
const BATCH: usize = 50;

/// The posterior in coordinates without bounds.
struct Density {
    target: Arc<Target>,
    solver: GridSolver,
    level: u32,
}

impl Density {
    fn new(target: &Arc<Target>, level: u32) -> Result<Self, Error> {
        Ok(Self { target: target.clone(), solver: GridSolver::new(&target.space.problem, TOLERANCE)?, level })
    }

    fn terms(&mut self, coordinates: &[f64]) -> Result<Terms, ddc_fit::Error> {
        let ((point, log_jacobian), target) = (self.target.space.point(coordinates), &self.target);
        let (solution, mut logs) = (
            self.solver.solve(&point.theta, &*target.shocks, self.level)?,
            vec![0.0; target.histories.weights().len()],
        );
        target.histories.write_logs(solution, &mut logs)?;
        Ok((logs, target.log_prior(&point, solution.parts().0) + log_jacobian))
    }

    fn log_density(&mut self, coordinates: &[f64]) -> Result<f64, ddc_fit::Error> {
        match self.terms(coordinates) {
            Err(ddc_fit::Error::ImpossibleObservation { .. }) => Ok(f64::NEG_INFINITY),
            terms => terms.map(|(logs, rest)| sum(&logs) + rest),
        }
    }

    /// What the next finer grid changes in each observation's log probability.
    fn grid_errors(target: &Arc<Target>, level: u32, coordinates: &[f64]) -> Option<Vec<f64>> {
        let [own, finer] =
            [level, level + 1].map(|level| Self::new(target, level).ok()?.terms(coordinates).ok());
        Some(own?.0.iter().zip(finer?.0).map(|(own, finer)| own - finer).collect())
    }
}

/// The search for a mode.
struct Climb {
    density: Density,
    at: Vec<f64>,
    steps: Vec<f64>,
    information: Array2<f64>,
}

impl Objective for Climb {
    fn value(&mut self, x: &[f64]) -> Result<f64, ddc_fit::Error> {
        self.at = x.to_vec();
        let (logs, rest) = self.density.terms(x)?;
        Some(sum(&logs) + rest)
            .filter(|value| value.is_finite())
            .ok_or_else(|| ddc_fit::Error::cannot("the posterior is zero at the start"))
    }

    fn gradient(&mut self, gradient: &mut [f64]) -> Result<(), ddc_fit::Error> {
        let scales = self.density.target.space.coordinate_scales();
        let shape = local_shape(&self.at, (&mut self.steps, &scales, 0.1), |x| self.density.terms(x).ok());
        let (slopes, information) =
            shape.ok_or_else(|| ddc_fit::Error::cannot("the model cannot be solved next to the start"))?;
        gradient.copy_from_slice(&slopes);
        self.information = information;
        Ok(())
    }

    fn information(&mut self) -> Result<Array2<f64>, ddc_fit::Error> {
        Ok(self.information.clone())
    }
}

/// The distinct modes, the highest first, each with the mass and the spread of its normal approximation.
fn modes(target: &Arc<Target>, seed: u64) -> Result<Vec<Component>, Error> {
    let climb = |index: u64| {
        let space = &target.space;
        let start = if index == 0 {
            space.start_coordinates()
        } else {
            space.coordinates(&space.sample_prior(&mut stream(seed, Purpose::Start, index)))
        };
        let steps = space.coordinate_scales().iter().map(|scale| 0.01 * scale).collect();
        let mut climb = Climb {
            density: Density::new(target, 0)?,
            at: Vec::new(),
            steps,
            information: Array2::zeros((0, 0)),
        };
        let bounds = vec![(f64::NEG_INFINITY, f64::INFINITY); start.len()];
        let top =
            Optimiser { tolerance: 0.2, max_iterations: Some(60) }.maximise(&mut climb, start, &bounds)?.x;
        let (height, factor) = (climb.value(&top)?, Cholesky::new(climb.information.view())?);
        let mode = Component::new(height - 0.5 * factor.log_determinant(), top, factor.inverse());
        Ok::<_, Error>((
            height,
            mode.ok_or_else(|| cannot_sample("the posterior has no spread at its mode"))?,
        ))
    };
    let found: Vec<_> = (0..SEARCHES).into_par_iter().map(climb).collect();
    let mut tops: Vec<&(f64, Component)> = found.iter().flatten().collect();
    tops.sort_by(|a, b| b.0.total_cmp(&a.0));
    let Some(&&(highest, _)) = tops.first() else {
        return found.into_iter().map(|own| own.map(|own| own.1)).collect();
    };
    let mut modes: Vec<Component> = Vec::new();
    for (_, mode) in tops.into_iter().filter(|top| top.0 > highest - 20.0) {
        if modes.iter().all(|known| known.distance(&mode.centre) > 1.0) {
            modes.push(mode.clone());
        }
    }
    let total = log_sum_exp(modes.iter().map(|mode| mode.weight));
    modes.iter_mut().for_each(|mode| mode.weight = (mode.weight - total).exp());
    Ok(modes)
}

/// The proposal and the grid that all chains use. It follows from the seed alone.
pub(super) struct Plan {
    target: Arc<Target>,
    proposal: StudentMixture,
    level: u32,
}

impl Plan {
    pub(super) fn new(target: Arc<Target>, seed: u64) -> Result<Self, Error> {
        let (modes, mut random) = (modes(&target, seed)?, stream(seed, Purpose::Proposal, 0));
        let mut proposals = vec![StudentMixture::guarded(modes.clone(), 0.4)];
        let (mut points, mut densities, mut weights) = (Vec::new(), Vec::new(), Vec::new());
        for round in 0..ROUNDS {
            let drawn: Vec<Vec<f64>> =
                (0..150 * (modes[0].centre.len() + 1)).map(|_| proposals[round].draw(&mut random)).collect();
            let batch = |points: &[Vec<f64>]| {
                let mut density = Density::new(&target, 0)?;
                Ok(points
                    .iter()
                    .map(|point| density.log_density(point).unwrap_or(f64::NEG_INFINITY))
                    .collect::<Vec<_>>())
            };
            densities.extend(in_order(drawn.par_chunks(BATCH).map(batch))?.concat());
            points.extend(drawn);
            // Each point counts as a draw from all proposals so far (Cornuet and others, 2012).
            let log_weight = |(point, own): (&Vec<f64>, &f64)| {
                own - log_sum_exp(proposals.iter().map(|proposal| proposal.log_density(point)))
            };
            weights = points.iter().zip(&densities).map(log_weight).collect();
            if !weights.iter().any(|log| log.is_finite()) {
                return Err(cannot_sample("the posterior is zero almost everywhere around its mode"));
            }
            softmax(&mut weights);
            weights.iter_mut().for_each(|weight| *weight = weight.min((points.len() as f64).sqrt().recip()));
            let total = sum(&weights);
            weights.iter_mut().for_each(|weight| *weight /= total);
            let fitted = StudentMixture::fit(&modes, &points, &weights, &mut random);
            proposals.push(StudentMixture::guarded(fitted, if round + 1 < ROUNDS { 0.25 } else { 0.07 }));
        }
        let tried: Vec<&Vec<f64>> =
            (0..16).map(|_| &points[categorical(weights.iter().copied(), &mut random)]).collect();
        let is_coarse = |level: u32| {
            tried.par_iter().any(|point| {
                Density::grid_errors(&target, level, point)
                    .is_some_and(|errors| sum(&errors).abs() > 30.0 * GRID_TOLERANCE)
            })
        };
        let level = (0..6).find(|&level| !is_coarse(level)).unwrap_or(6);
        Ok(Self { target, proposal: proposals.swap_remove(ROUNDS), level })
    }
}

pub(super) struct FilterChain {
    plan: Arc<Plan>,
    density: Density,
    random: Random,
    coordinates: Vec<f64>,
    point: Point,
    log_density: f64,
    warmed: usize,
    tally: Tally,
}

impl FilterChain {
    pub(super) fn start(plan: &Arc<Plan>, mut random: Random) -> Result<Self, Error> {
        let mut density = Density::new(&plan.target, plan.level)?;
        let mut starts = (0..100)
            .map(|_| plan.proposal.draw(&mut random))
            .filter_map(|start| Some((density.log_density(&start).ok()?, start)));
        let (log_density, coordinates) = starts
            .find(|start| start.0.is_finite())
            .ok_or_else(|| cannot_sample("no start has a positive posterior density"))?;
        let point = plan.target.space.point(&coordinates).0;
        Ok(Self {
            plan: plan.clone(),
            density,
            random,
            coordinates,
            point,
            log_density,
            warmed: 0,
            tally: Tally::new(2),
        })
    }

    fn try_move(&mut self, block: usize, to: Vec<f64>, log_correction: f64) {
        let found = self.density.log_density(&to);
        (self.tally.solves, self.tally.failures) =
            (self.tally.solves + 1, self.tally.failures + u64::from(found.is_err()));
        let log_density = found.unwrap_or(f64::NEG_INFINITY);
        let accepted = log_density + log_correction > self.log_density - self.random.sample::<f64, _>(Exp1);
        self.tally.count(block, accepted);
        if accepted {
            (self.point, self.coordinates, self.log_density) =
                (self.plan.target.space.point(&to).0, to, log_density);
        }
    }

    /// A draw from the proposal, and now and then a short step, which gets out of where that is too thin.
    fn moves(&mut self) {
        let (plan, proposal) = (self.plan.clone(), self.plan.proposal.draw(&mut self.random));
        let log_correction =
            plan.proposal.log_density(&self.coordinates) - plan.proposal.log_density(&proposal);
        self.try_move(0, proposal, log_correction);
        if self.random.random_bool(0.25) {
            let step = plan.proposal.walk(&self.coordinates, &mut self.random);
            self.try_move(1, step, 0.0);
        }
    }
}

impl Kernel for FilterChain {
    fn warmed(&self) -> Option<usize> {
        Some(self.warmed)
    }

    fn warm_up(&mut self, _: usize) -> Result<(), Error> {
        self.moves();
        (self.warmed, self.tally) = (self.warmed + 1, Tally::new(2));
        Ok(())
    }

    fn advance(&mut self) -> Result<(), Error> {
        self.moves();
        let (target, draw) = (&self.plan.target, self.tally.next_draw());
        if draw.is_multiple_of(target.check_every) {
            let errors = Density::grid_errors(target, self.plan.level, &self.coordinates);
            self.tally.check(
                draw,
                errors.map(|errors| (max_abs(&errors), ddc_math::slice::dot(&errors, &errors).sqrt())),
            );
        }
        if draw.is_multiple_of(25) {
            let solution = self.density.solver.solve(&self.point.theta, &*target.shocks, self.plan.level)?;
            let [means, squares] = target.histories.moments(solution)?;
            self.tally.shocks.add(means.into_iter().zip(squares));
        }
        Ok(())
    }

    fn current(&self) -> (&Point, f64) {
        (&self.point, self.log_density)
    }

    fn write(&self, to: &mut Vec<u8>) {
        self.random.write(to);
        (self.coordinates.clone(), (self.log_density, self.warmed)).write(to);
        self.density.solver.solution().parts().2.write(to);
        self.tally.write(to);
    }

    fn restore(&mut self, from: &mut &[u8]) -> Option<()> {
        (self.random, (self.coordinates, (self.log_density, self.warmed))) = Stored::read(from)?;
        self.density.solver.restore(&Support::read(from)?);
        (self.tally, self.point) = (Tally::read(from)?, self.plan.target.space.point(&self.coordinates).0);
        Some(())
    }
}

impl Tallied for FilterChain {
    fn tally(&self) -> &Tally {
        &self.tally
    }
}

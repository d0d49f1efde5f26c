//! The chain whose likelihood is the filter's.

use std::sync::Arc;

use ddc_core::engine::{Random, Stored};
use ddc_fit::engine::{Evidence, Grid, RawLikelihood};
use ddc_math::slice::{max_abs, sum};
use ddc_solve::engine::{Support, WarmStart};
use rand::Rng;

use super::coordinates::Terms;
use super::plan::Plan;
use super::report::Tally;
use super::{TOLERANCE, Tallied, Target};
use crate::Error;
use crate::error::cannot_sample;
use crate::kernel::Metropolis;
use crate::run::Kernel;
use crate::space::Point;

/// The posterior in coordinates without bounds.
pub(super) struct Density {
    pub(super) target: Arc<Target>,
    likelihood: RawLikelihood,
}

impl Density {
    pub(super) fn new(target: &Arc<Target>, level: u32) -> Result<Self, Error> {
        if let Some(hidden) = &target.hidden {
            return Ok(Self { target: target.clone(), likelihood: hidden.likelihood()? });
        }
        let likelihood = RawLikelihood::filtered(
            target.space.problem(),
            &target.histories,
            Evidence { transitions: target.transitions.as_ref(), ..Evidence::of(&target.counts) },
            &*target.shocks,
            Grid { level, tolerance: TOLERANCE },
        )?;
        Ok(Self { target: target.clone(), likelihood })
    }

    pub(super) fn terms(&mut self, coordinates: &[f64]) -> Result<Terms, ddc_fit::Error> {
        let (point, log_jacobian) = self.target.space.point(coordinates)?;
        self.likelihood.value(&[&point.theta, self.target.shocks.parameters()].concat())?;
        let rest = self.target.space.log_prior(&point, |_, _| {}) + self.likelihood.of_transitions();
        Ok((self.likelihood.filtered_logs().to_vec(), rest + log_jacobian))
    }

    pub(super) fn log_density(&mut self, coordinates: &[f64]) -> Result<f64, ddc_fit::Error> {
        match self.terms(coordinates) {
            Err(ddc_fit::Error::ImpossibleObservation { .. } | ddc_fit::Error::ImpossiblePerson { .. }) => {
                Ok(f64::NEG_INFINITY)
            }
            terms => terms.map(|(logs, rest)| sum(&logs) + rest),
        }
    }

    /// What the next finer grid changes in each observation's log probability.
    pub(super) fn grid_errors(target: &Arc<Target>, level: u32, coordinates: &[f64]) -> Option<Vec<f64>> {
        let [own, finer] =
            [level, level + 1].map(|level| Self::new(target, level).ok()?.terms(coordinates).ok());
        Some(own?.0.iter().zip(finer?.0).map(|(own, finer)| own - finer).collect())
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
        let point = plan.target.space.point(&coordinates)?.0;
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
        let accepted =
            Metropolis::new(self.log_density, log_correction, &mut self.random).judge(log_density).accepted;
        self.tally.count(block, accepted);
        if accepted && let Ok((point, _)) = self.plan.target.space.point(&to) {
            self.point = point;
            self.coordinates = to;
            self.log_density = log_density;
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
        if draw.is_multiple_of(25)
            && let Some(solver) = self.density.likelihood.grid_solver()
        {
            let solution = solver.solve(&self.point.theta, &*target.shocks, self.plan.level)?;
            let [means, squares] = target.histories.moments(solution)?;
            self.tally.shocks.add(means.into_iter().zip(squares));
        }
        Ok(())
    }

    fn current(&self) -> (&Point, f64) {
        (&self.point, self.log_density)
    }

    fn recompute(&mut self) -> f64 {
        self.density.log_density(&self.coordinates).unwrap_or(f64::NAN)
    }

    fn write(&self, to: &mut Vec<u8>) {
        self.random.write(to);
        (self.coordinates.clone(), (self.log_density, self.warmed)).write(to);
        if let Some(solver) = self.density.likelihood.last_grid() {
            solver.solution().parts().2.write(to);
        } else {
            let mut start = WarmStart::default();
            self.density.likelihood.hidden_solver().inspect(|solver| start.save(solver));
            start.write(to);
        }
        self.tally.write(to);
    }

    fn restore(&mut self, from: &mut &[u8]) -> Option<()> {
        (self.random, (self.coordinates, (self.log_density, self.warmed))) = Stored::read(from)?;
        if let Some(solver) = self.density.likelihood.grid_solver() {
            let support =
                Support::read(from).filter(|support| support.is_like(solver.solution().parts().2))?;
            solver.restore(&support);
        } else {
            let start = WarmStart::read(from)?;
            for solver in self.density.likelihood.solvers() {
                start.restore(solver);
            }
        }
        (self.tally, self.point) =
            (Tally::read(from)?, self.plan.target.space.point(&self.coordinates).ok()?.0);
        Some(())
    }
}

impl Tallied for FilterChain {
    fn tally(&self) -> &Tally {
        &self.tally
    }
}

//! The fixed point on one grid, and how it moves with the parameters.

use ddc_core::engine::Primitives;
use ddc_core::{Horizon, Problem, Shocks};
use ddc_math::AlignedVec;
use ddc_math::slice::{add_scaled, max_abs};

use super::bellman::Bellman;
use super::bias::Period;
use super::grid::noise;
use super::system::GridSystem;
use super::{SerialSolution, Support, check_serial, level_is_free, persistent};
use crate::present_bias::{self, Game, follow_bias};
use crate::solution::part;
use crate::{Error, SolverMethod, Work};

const MOST_STEPS: usize = 200;
/// Differences move no primitive by more than this part of its own scale.
const NUDGE: f64 = 1e-5;

/// Solves on grids of a given level of refinement. Each solve starts from the last.
#[derive(Debug)]
pub struct GridSolver {
    solution: SerialSolution,
    /// Of the Bellman residual, relative to the spread of the values.
    tolerance: f64,
    bellman: Bellman,
    system: GridSystem,
    step: AlignedVec,
}

impl SerialSolution {
    /// Finds the values of a finite horizon, and otherwise writes the Bellman operator's image of the values. `factor` is that of any present bias.
    fn apply(&mut self, bellman: &mut Bellman, factor: f64, image: &mut AlignedVec) {
        let Self { primitives, grid, support, probabilities, shocks, bias, .. } = self;
        let (len, choices) =
            (primitives.problem().state_count() * grid.width(), primitives.problem().choice_count());
        bellman.start(primitives, support);
        image.set_len(len);
        bias.make_room(primitives.problem(), grid.width());
        if primitives.problem().horizon() == Horizon::Infinite {
            bellman.look_ahead(primitives, grid, &support.values);
            return bias.apply(
                bellman,
                primitives,
                &**shocks,
                Period { number: 0, factor },
                image,
                probabilities,
            );
        }
        for number in (0..primitives.problem().layout().periods()).rev() {
            let (values, probabilities) =
                (&mut support.values[part(number, len)], &mut probabilities[part(number, len * choices)]);
            bias.apply(bellman, primitives, &**shocks, Period { number, factor }, values, probabilities);
            bellman.look_ahead(primitives, grid, values);
        }
    }
}

/// The largest size among values, which have rows of this width.
pub(super) fn check_finite(problem: &Problem, values: &[f64], width: usize) -> Result<f64, Error> {
    let (largest, row) =
        (max_abs(values), || values.iter().position(|value| !value.is_finite()).unwrap_or(0) / width);
    if largest.is_finite() {
        Ok(largest)
    } else {
        Err(Error::ValueNotFinite { state: problem.state_name(row() % problem.state_count()) })
    }
}

impl GridSolver {
    /// Room for solutions whose Bellman residual is within `tolerance` of the spread of the values.
    pub fn new(problem: &Problem, tolerance: f64) -> Result<Self, Error> {
        check_serial(problem)?;
        let (solution, system) = (SerialSolution::new(problem), GridSystem::new(problem)?);
        Ok(Self { solution, tolerance, bellman: Bellman::default(), system, step: AlignedVec::default() })
    }

    /// The last solution, if that solve succeeded.
    pub fn solution(&self) -> &SerialSolution {
        &self.solution
    }

    pub(super) fn solution_mut(&mut self) -> &mut SerialSolution {
        &mut self.solution
    }

    /// All its work so far.
    pub fn work(&self) -> Work {
        self.system.work
    }

    /// Starts the next solve from the values of this model on any grid, or from nothing.
    pub fn restore(&mut self, start: &Support) {
        self.solution.support.clone_from(start);
    }

    /// Solves on the grid of this level. After a failure the next solve starts afresh.
    pub fn solve(
        &mut self,
        theta: &[f64],
        shocks: &dyn Shocks,
        level: u32,
    ) -> Result<&SerialSolution, Error> {
        self.solve_beside(theta, shocks, level, &[])
    }

    /// The same on a grid that also suits some `others`.
    pub(super) fn solve_beside(
        &mut self,
        theta: &[f64],
        shocks: &dyn Shocks,
        level: u32,
        others: &[&Primitives],
    ) -> Result<&SerialSolution, Error> {
        let outcome = self.place(theta, shocks, level, others).and_then(|()| {
            let (problem, factor) = (self.solution.problem(), self.solution.primitives.present_bias());
            if problem.is_sophisticated() && problem.horizon() == Horizon::Infinite {
                self.iterate(1.0, MOST_STEPS)?;
                follow_bias(self, factor)
            } else {
                self.iterate(factor, MOST_STEPS)
            }
        });
        match outcome {
            Ok(()) => Ok(&self.solution),
            Err(error) => {
                self.restore(&Support::default());
                Err(error)
            }
        }
    }

    /// Completes the last solution's values, if its agent is naive. Choice probabilities do not need that.
    pub(super) fn find_losses(&mut self) -> Result<(), Error> {
        self.solution.find_losses(&mut self.system)
    }

    fn place(
        &mut self,
        theta: &[f64],
        shocks: &dyn Shocks,
        level: u32,
        others: &[&Primitives],
    ) -> Result<(), Error> {
        let own = &mut self.solution;
        own.problem().check_shocks(shocks)?;
        own.primitives.update(theta)?;
        own.grid.place(&own.primitives, shocks, level, others)?;
        let (layout, last) = (
            own.primitives.problem().layout(),
            std::mem::replace(&mut own.support, own.grid.support.clone()),
        );
        own.support.values = vec![0.0; layout.periods() * layout.states() * own.grid.width()];
        if !last.shape.is_empty() {
            own.grid.adopt(&last, &mut own.support.values);
        }
        own.probabilities.set_len(own.support.values.len() * layout.choices());
        (own.support.theta, own.support.gain, own.shocks) = (theta.to_vec(), last.gain, shocks.boxed());
        Ok(())
    }

    fn iterate(&mut self, factor: f64, most_steps: usize) -> Result<(), Error> {
        let (own, step) = (&mut self.solution, &mut self.step);
        for iterations in 0.. {
            own.apply(&mut self.bellman, factor, step);
            self.system.work.bellman_steps += own.problem().layout().periods() as u64;
            let scale = 1.0 + check_finite(own.problem(), &own.support.values, own.grid.width())?;
            if own.problem().horizon() != Horizon::Infinite {
                break;
            }
            step.iter_mut()
                .zip(&own.support.values)
                .for_each(|(image, value)| *image -= value + own.support.gain);
            let (residual, target) =
                (check_finite(own.problem(), step, own.grid.width())?, self.tolerance * scale);
            if residual <= target {
                break;
            }
            if iterations == most_steps {
                return Err(Error::NotConverged {
                    method: SolverMethod::NewtonKrylov,
                    iterations,
                    residual,
                    target,
                });
            }
            // A step need be no more exact than Newton's method can use, or than the target asks.
            let tolerance = (residual / scale).min(0.01).max(0.3 * target / residual);
            own.support.gain += self.system.solve(own.perceived_policy(), step, tolerance)?
                * (1.0 - own.primitives.discount());
            add_scaled(&mut own.support.values, 1.0, step);
        }
        Ok(())
    }

    /// Solutions on the last one's grid, a little way forward and back along a direction in the model's
    /// parameters and then the shocks', and the distance between the two. Their differences are
    /// derivatives to about eight digits, for the price of one linear solve.
    pub fn either_side(&mut self, direction: &[f64]) -> Result<([SerialSolution; 2], f64), Error> {
        let own = &self.solution;
        let (in_theta, in_shocks) = direction.split_at(own.theta().len());
        let along = |from: &[f64], direction: &[f64], length: f64| -> Vec<f64> {
            from.iter().zip(direction).map(|(value, change)| value + length * change).collect()
        };
        let moved = |length: f64| {
            let mut moved = own.clone();
            moved.primitives.update(&along(own.theta(), in_theta, length))?;
            moved.shocks.set_parameters(&along(own.shocks.parameters(), in_shocks, length))?;
            moved.grid.follow(&moved.primitives);
            Ok::<_, Error>((moved, length))
        };
        let length = NUDGE / speed(&own.primitives, &*own.shocks, in_theta, in_shocks);
        let mut sides = match (moved(length), moved(-length)) {
            (Ok(forward), Ok(back)) => [forward, back],
            // At the edge of what is valid, such as a probability of zero, one side must do.
            (Ok(forward), Err(_)) => [forward, moved(0.0)?],
            (Err(_), back) => [moved(0.0)?, back?],
        };
        let (span, mut images) = (sides[0].1 - sides[1].1, [AlignedVec::default(), AlignedVec::default()]);
        for ((side, _), image) in sides.iter_mut().zip(&mut images) {
            side.apply(&mut self.bellman, side.primitives.present_bias(), image);
        }
        if own.problem().horizon() == Horizon::Infinite {
            let [mut change, back] = images;
            add_scaled(&mut change, -1.0, &back);
            self.system.solve(own.perceived_policy(), &mut change, 1e-10)?;
            for (side, length) in &mut sides {
                add_scaled(&mut side.support.values, *length / span, &change);
                side.apply(&mut self.bellman, side.primitives.present_bias(), &mut self.step);
            }
        }
        Ok((sides.map(|side| side.0), span))
    }
}

impl Game for GridSolver {
    fn settle(&mut self, factor: f64) -> bool {
        let last = self.solution.support.clone();
        let is_settled = self.iterate(factor, present_bias::MOST_STEPS).is_ok();
        if !is_settled {
            self.solution.support = last;
        }
        is_settled
    }

    fn relax(&mut self, factor: f64) {
        self.solution.apply(&mut self.bellman, factor, &mut self.step);
        let (is_free, support) = (level_is_free(self.solution.problem()), &mut self.solution.support);
        if is_free {
            support.gain = self.step[0] - support.values[0];
        }
        for (value, image) in support.values.iter_mut().zip(self.step.iter()) {
            *value = 0.5 * (*value + image - support.gain);
        }
    }
}

/// The fastest change of a primitive along a direction, each on its own scale.
fn speed(primitives: &Primitives, shocks: &dyn Shocks, in_theta: &[f64], in_shocks: &[f64]) -> f64 {
    let (mut changes, own) = (primitives.sensitivities(), persistent(primitives));
    primitives.push_forward(in_theta, &mut changes);
    let (noise, (of_laws, of_loadings)) =
        (noise(shocks, primitives.problem().choice_count()), changes.payoffs.split_at(2 * own.count()));
    let relative = |changes: &[f64], values: &[f64]| {
        changes
            .iter()
            .zip(values)
            .map(|(change, value)| change.abs() / value.abs().max(1e-3))
            .fold(0.0, f64::max)
    };
    let of_shock = |(shock, change): (usize, &[f64])| {
        let (law, loading) = (
            own.law(shock),
            of_loadings[shock..].iter().step_by(own.count()).fold(0.0f64, |most, b| most.max(b.abs())),
        );
        let effect = law.effect(law.sd.min(law.bound())).abs();
        (change[0].abs() / (1.0 - law.persistence.abs()))
            .max(change[1].abs() / law.sd)
            .max(loading * effect / noise)
    };
    let speeds = [
        max_abs(&changes.utilities) / noise,
        relative(&changes.probabilities, primitives.probabilities()),
        relative(&[changes.discount], &[1.0 - primitives.discount()]),
        changes.present_bias.abs(),
        relative(in_shocks, shocks.parameters()),
    ];
    let fastest = of_laws.chunks_exact(2).enumerate().map(of_shock).chain(speeds).fold(0.0, f64::max);
    if fastest > 0.0 { fastest } else { 1.0 }
}

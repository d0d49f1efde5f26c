//! Agents with a [present bias](ddc_core::PresentBias).
//!
//! Let c = β·Q·V be an option's discounted future, where V is the value that the agent *perceives*, and b the factor of the bias. The agent
//! chooses by w = u + b·c, with probabilities p(w). For a naive agent, V is the ordinary fixed point. For a sophisticated one,
//!
//! ```text
//! V = Emax(w) + (1 − b)·p·c,       dV = (p + g)·du + (p + b·g)·dc + (g·c)·db,       g = (1 − b)·(∂p/∂w)·c.
//! ```
//!
//! The *steering* g sums to zero in each state. So a Newton step is the ordinary one with p + b·g in place of the choice probabilities, though
//! some of those may be negative. The operator is then no contraction, and the solution is followed from b = 1.
//!
//! A solver's own solution stays the perceived one, and what it hands out is the *actual* one.

mod continuation;
mod steering;

pub(crate) use continuation::{Game, MOST_STEPS, follow_bias};
use ddc_core::engine::{Derivatives, Sensitivities};
use ddc_core::{Integration, Shocks};
use ddc_math::AlignedVec;
use ddc_math::slice::{add_scaled, dot, max_abs};

pub(crate) use steering::Steering;

use crate::bellman::{add_choice_flows, add_choice_means, add_rises, add_rows};
use crate::engine::WarmStart;
use crate::solution::{LongRunSelf, part};
use crate::system::{Direction, PolicySystem};
use crate::{Error, Solution, Solver};

#[derive(Debug)]
pub(crate) struct Biased {
    pub(crate) actual: Solution,
    /// c, by option and less β times the level of the state.
    futures: AlignedVec,
    /// g, by option; zero for a naive agent.
    steering: AlignedVec,
    /// That of a naive agent's actual choices.
    system: Option<PolicySystem>,
}

impl Biased {
    pub(crate) fn new(perceived: &Solution) -> Self {
        let zeros = AlignedVec::zeros(perceived.choice_values.len());
        Self { actual: perceived.clone(), futures: zeros.clone(), steering: zeros, system: None }
    }

    /// From the perceived next values, one period's actual choices. For a sophisticated agent it is the Bellman operator too.
    fn choose(&mut self, perceived: &mut Solution, period: usize, factor: f64, shocks: &dyn Shocks) {
        perceived.look_ahead(period);
        let problem = perceived.problem().clone();
        let (layout, discount) = (problem.layout(), perceived.primitives.discount());
        let (options, states) = (part(period, layout.option_len()), part(period, layout.state_len()));
        let futures = &mut self.futures[options.clone()];
        futures.fill(0.0);
        add_rows(problem.transitions(), &perceived.continuation, discount, futures);
        add_rises(&perceived.groups, &perceived.levels, discount, futures);
        let values = &mut self.actual.choice_values[options.clone()];
        values.copy_from_slice(perceived.primitives.utilities());
        add_scaled(values, factor, futures);
        self.actual.evaluate(period, shocks);
        perceived.report.work.bellman_steps += 1;
        if !problem.is_sophisticated() {
            return;
        }
        let image = self.worths(period, factor);
        perceived.emax[states].copy_from_slice(&image);
        for tile in part(period, layout.tiles()) {
            let steering = self.steer(tile, factor, shocks);
            self.steering[part(tile, layout.tile_len())].copy_from_slice(&steering.in_values);
            if problem.is_non_separable() {
                let memo = self.actual.tile(tile).memo;
                let slopes = &mut perceived.memo[part(tile, memo.len())];
                slopes.copy_from_slice(memo);
                add_scaled(&mut slopes[layout.width()..], 1.0, &steering.in_payoffs);
            }
        }
        perceived.probabilities[options.clone()].copy_from_slice(&self.actual.probabilities[options.clone()]);
        add_scaled(&mut perceived.probabilities[options.clone()], factor, &self.steering[options]);
    }

    /// By state: Emax(w) + (1 − b)·p·c, which is what one period's actual choices are worth if the later ones are as perceived.
    fn worths(&self, period: usize, factor: f64) -> Vec<f64> {
        let layout = self.actual.problem().layout();
        let (mut worths, mut means) =
            (self.actual.emax[part(period, layout.state_len())].to_vec(), vec![0.0; layout.state_len()]);
        let futures = &self.futures[part(period, layout.option_len())];
        add_choice_means(layout.width(), self.actual.probabilities_in(period), futures, &mut means);
        add_scaled(&mut worths, 1.0 - factor, &means);
        worths
    }

    fn steer(&self, tile: usize, factor: f64, shocks: &dyn Shocks) -> Steering {
        let at = self.actual.tile(tile);
        Steering::new(at, &self.futures[part(tile, at.probabilities.len())], factor, shocks)
    }

    /// By period and state: what a naive agent's actual choices are worth to the long-run self, less what the perceived ones are.
    fn losses(&mut self, perceived: &Solution) -> Result<Vec<f64>, Error> {
        let layout = perceived.problem().layout();
        let mut losses = vec![0.0; perceived.emax.len()];
        for period in (0..layout.periods()).rev() {
            let states = part(period, layout.state_len());
            let mut of_period = self.worths(period, perceived.primitives.present_bias());
            add_scaled(&mut of_period, -1.0, &perceived.emax[states.clone()]);
            if !perceived.is_finite_horizon() {
                let system = match &mut self.system {
                    Some(system) => system,
                    none => none.insert(PolicySystem::new(perceived.problem(), None)?),
                };
                system.factor_at(&self.actual)?;
                system.solve(&self.actual.probabilities, &mut of_period, Direction::Forward)?;
                self.actual.report.work += system.take_work();
            } else if period + 1 < layout.periods() {
                let later =
                    self.actual.flow_in(period).look_ahead(&losses[part(period + 1, layout.state_len())]);
                add_scaled(&mut of_period, perceived.primitives.discount(), &later);
            }
            losses[states].copy_from_slice(&of_period);
        }
        Ok(losses)
    }

    /// Turns the actual Emax's derivatives in the shocks' parameters, tile after tile, into those of the perceived Bellman operator.
    pub(crate) fn correct_emax_slopes(&self, perceived: &Solution, shocks: &dyn Shocks, slopes: &mut [f64]) {
        let len = shocks.parameters().len() * perceived.problem().layout().width();
        for (tile, slopes) in slopes.chunks_exact_mut(len.max(1)).enumerate() {
            if perceived.problem().is_sophisticated() {
                let steering = self.steer(tile, perceived.primitives.present_bias(), shocks);
                add_scaled(slopes, 1.0, &steering.in_parameters);
                continue;
            }
            let counts = AlignedVec::zeros(perceived.problem().layout().tile_len());
            let (in_values, in_parameters) = (&mut counts.clone(), &mut AlignedVec::zeros(len));
            shocks.differentiate(
                perceived.tile(tile),
                &counts,
                Derivatives { in_values, in_parameters, emax_in_parameters: slopes },
            );
        }
    }

    /// By option: (1 − b)·du + c·db, which is dw less b times the change in u + c.
    pub(crate) fn direct_changes(&self, change: &Sensitivities) -> AlignedVec {
        let mut direct = AlignedVec::zeros(self.futures.len());
        for of_period in direct.chunks_exact_mut(change.utilities.len()) {
            add_scaled(of_period, 1.0 - self.actual.primitives.present_bias(), &change.utilities);
        }
        add_scaled(&mut direct, change.present_bias, &self.futures);
        direct
    }

    /// Adds to each state what those change in the perceived Bellman operator.
    pub(crate) fn add_steered(&self, direct: &[f64], states: &mut [f64]) {
        add_choice_means(self.actual.problem().layout().width(), &self.steering, direct, states);
    }

    /// The transpose of those two: from a function's derivatives in w and in the perceived Emax, adds those in the utilities and in b.
    pub(crate) fn add_direct_slopes(&self, in_values: &[f64], in_emax: &[f64], slopes: &mut Sensitivities) {
        let mut in_direct = in_values.to_vec();
        add_choice_flows(self.actual.problem().layout().width(), &self.steering, in_emax, &mut in_direct);
        for of_period in in_direct.chunks_exact(slopes.utilities.len()) {
            add_scaled(&mut slopes.utilities, 1.0 - self.actual.primitives.present_bias(), of_period);
        }
        slopes.present_bias += dot(&in_direct, &self.futures);
    }
}

impl Solver {
    /// From the solution without a bias, finds that with it.
    pub(crate) fn add_bias(&mut self, biased: &mut Biased, shocks: &dyn Shocks) -> Result<(), Error> {
        let (problem, factor) = (self.problem().clone(), self.solution.primitives.present_bias());
        check_smooth(&problem, shocks)?;
        biased.actual.primitives.update(self.solution.theta())?;
        biased.actual.make_room_for(shocks);
        if problem.is_sophisticated() && !self.solution.is_finite_horizon() {
            follow_bias(&mut Selves { solver: self, biased, shocks }, factor)?;
        } else {
            for period in (0..problem.layout().periods()).rev() {
                biased.choose(&mut self.solution, period, factor, shocks);
            }
        }
        crate::solver::check_finite(&problem, &biased.actual.emax)?;
        biased.actual.report = self.solution.report;
        let padded = |period: usize| {
            let mut values = self.solution.values_unchecked(period).to_vec();
            values.resize(problem.layout().state_len(), 0.0);
            values
        };
        let perceived: Vec<f64> = (0..problem.layout().periods()).flat_map(padded).collect();
        let mut actual = perceived.clone();
        if !problem.is_sophisticated() {
            add_scaled(&mut actual, 1.0, &biased.losses(&self.solution)?);
        }
        self.solution.report = biased.actual.report;
        biased.actual.levels.clone_from(&self.solution.levels);
        biased.actual.long_run_self = Some(LongRunSelf { perceived, actual });
        Ok(())
    }
}

/// A mean over draws has steps, and a sophisticated agent's values would inherit them.
pub(crate) fn check_smooth(problem: &ddc_core::Problem, shocks: &dyn Shocks) -> Result<(), Error> {
    if problem.is_sophisticated() && Integration::of(shocks).is_some_and(|rule| !rule.is_smooth()) {
        let reason = "a sophisticated agent needs smooth choice probabilities; leave out `emax_draws`".into();
        return Err(ddc_core::Error::InvalidShocks { reason }.into());
    }
    Ok(())
}

/// A sophisticated agent with independent shocks.
struct Selves<'a> {
    solver: &'a mut Solver,
    biased: &'a mut Biased,
    shocks: &'a dyn Shocks,
}

impl Selves<'_> {
    fn residuals(&mut self, factor: f64) -> AlignedVec {
        let mut residuals = AlignedVec::zeros(self.solver.problem().layout().state_len());
        self.biased.choose(&mut self.solver.solution, 0, factor, self.shocks);
        self.solver.solution.residuals(&mut residuals);
        self.solver.forget_policy();
        residuals
    }

    fn newton(&mut self, factor: f64) -> bool {
        for _ in 0..MOST_STEPS {
            let mut step = self.residuals(factor);
            let (solver, residual) = (&mut *self.solver, max_abs(&step));
            if residual <= solver.settings.tolerance * (1.0 + max_abs(&solver.solution.emax))
                && residual.is_finite()
            {
                let report = &mut solver.solution.report;
                report.error_bound *= (residual / report.residual.max(1e-16)).max(1.0);
                report.residual = residual;
                report.may_not_be_unique = solver.solution.primitives.problem().may_have_several_solutions();
                return true;
            }
            if !residual.is_finite() || solver.solve_policy_system(&mut step, Direction::Forward).is_err() {
                return false;
            }
            solver.move_values(&step);
        }
        false
    }
}

impl Game for Selves<'_> {
    fn settle(&mut self, factor: f64) -> bool {
        let mut last = WarmStart::default();
        last.save(self.solver);
        let is_settled = self.newton(factor);
        if !is_settled {
            last.put_back(&mut self.solver.solution);
        }
        is_settled
    }

    fn relax(&mut self, factor: f64) {
        let step: Vec<f64> = self.residuals(factor).iter().map(|residual| 0.5 * residual).collect();
        self.solver.move_values(&step);
    }
}

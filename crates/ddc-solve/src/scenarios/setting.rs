//! The stages as one member meets them, with or without persistent shocks.

use ddc_core::Shocks;
use ddc_core::engine::{Evaluation, Primitives, memo_rows};
use ddc_math::AlignedVec;
use ddc_math::slice::add_scaled;

use super::either::EitherSolution;
use super::outcome::Counted;
use super::stage::{Member, Stage};
use crate::Error;
use crate::bellman::{Expectation, add_choice_means, add_rows};
use crate::outcomes::Flow;
use crate::serial::{Policy, SharedGrid};
use crate::simulation::Agent;
use crate::solution::{LongRunSelf, part};

/// The stages that last have been solved for the member, and the others primed.
#[derive(Clone, Copy)]
pub(super) struct Setting<'a> {
    pub(super) stages: &'a [Stage],
    pub(super) member: Member<'a>,
    /// Where persistent shocks pass between stages, their solutions are here.
    pub(super) shared: Option<&'a SharedGrid>,
}

/// What agents do in one period before the last switch.
pub(super) struct Step {
    pub(super) stage: usize,
    probabilities: AlignedVec,
    pub(super) values: LongRunSelf,
    /// What they choose by: the choice values or, with persistent shocks, the next period's perceived values.
    basis: AlignedVec,
}

impl<'a> Setting<'a> {
    pub(super) fn solution(&self, stage: usize) -> Result<EitherSolution<'a>, Error> {
        match self.shared {
            Some(shared) => shared.solution(stage).map(EitherSolution::Serial),
            None => self.stages[stage].solution(),
        }
    }

    pub(super) fn step_back(&self, stage: usize, age: usize, next: LongRunSelf) -> Result<Step, Error> {
        let (primitives, shocks) = (self.stages[stage].primitives()?, self.member.shocks);
        let Some(shared) = self.shared else { return step_back(stage, primitives, shocks, age, &next) };
        let (probabilities, values) = shared.grid(stage)?.step_back(primitives, shocks, &next)?;
        Ok(Step { stage, probabilities, values, basis: next.perceived[..].into() })
    }

    pub(super) fn conduct<'b>(&self, step: &'b Step) -> Result<Conduct<'b>, Error>
    where
        'a: 'b,
    {
        let (primitives, probabilities) = (self.stages[step.stage].primitives()?, &step.probabilities);
        Ok(match self.shared {
            Some(shared) => Conduct::Serial(Policy::new(primitives, shared.grid(step.stage)?, probabilities)),
            None => Conduct::Independent(Flow { primitives, probabilities }),
        })
    }

    pub(super) fn agent<'b>(&self, step: &'b Step) -> Result<Agent<'b>, Error>
    where
        'a: 'b,
    {
        let primitives = self.stages[step.stage].primitives()?;
        Ok(match self.shared {
            Some(shared) => {
                let values = shared.grid(step.stage)?.choice_values(primitives, &step.basis);
                Agent::with_persistent_shocks(primitives, values, self.member.shocks)
            }
            None => Agent::of_one_period(primitives, &step.probabilities, &step.basis),
        })
    }
}

/// One period's choice probabilities, in their model.
#[derive(Clone, Copy)]
pub(super) enum Conduct<'a> {
    Independent(Flow<'a>),
    Serial(Policy<'a>),
}

impl Conduct<'_> {
    pub(super) fn discount(&self) -> f64 {
        match self {
            Self::Independent(flow) => flow.primitives.discount(),
            Self::Serial(policy) => policy.primitives.discount(),
        }
    }

    /// The distribution of people in their first row, from that of their states.
    pub(super) fn first_rows(&self, by_state: Vec<f64>) -> Vec<f64> {
        if let Self::Serial(policy) = self { policy.first_rows(&by_state) } else { by_state }
    }

    pub(super) fn advance(&self, shares: &[f64]) -> Vec<f64> {
        match self {
            Self::Independent(flow) => flow.advance(shares),
            Self::Serial(policy) => policy.advance(shares),
        }
    }

    /// The mean of an outcome over a distribution and its choices. It asks for no amount where nobody is.
    pub(super) fn mean(&self, stage: &Stage, counted: &dyn Counted, shares: &[f64]) -> Result<f64, Error> {
        let flow = match self {
            Self::Independent(flow) => flow,
            Self::Serial(policy) => {
                let margins = policy.margins(shares);
                let flow = Flow { primitives: policy.primitives, probabilities: &margins.probabilities };
                return Conduct::Independent(flow).mean(stage, counted, &margins.shares);
            }
        };
        let (layout, amounts) = (flow.primitives.problem().layout(), stage.amounts(counted)?);
        let choices =
            counted.choice(&*stage.regime.states).map_or(0..layout.choices(), |choice| choice..choice + 1);
        let mut mean = 0.0;
        for (state, &share) in
            shares.iter().enumerate().take(layout.states()).filter(|(_, share)| **share > 0.0)
        {
            for choice in choices.clone() {
                let weight = share * flow.probabilities[layout.option(state, choice)];
                mean += if weight > 0.0 { weight * amounts(state, choice) } else { 0.0 };
            }
        }
        Ok(mean)
    }
}

struct Chosen {
    values: AlignedVec,
    emax: AlignedVec,
    probabilities: AlignedVec,
}

/// What comes of utility plus `factor` times the futures.
fn choose(primitives: &Primitives, shocks: &dyn Shocks, age: usize, factor: f64, futures: &[f64]) -> Chosen {
    let (problem, layout) = (primitives.problem(), primitives.problem().layout());
    let mut values = AlignedVec::from(primitives.utilities());
    add_scaled(&mut values, factor, futures);
    let (mut emax, mut probabilities) =
        (AlignedVec::zeros(layout.state_len()), AlignedVec::zeros(layout.option_len()));
    let memo = &mut AlignedVec::zeros(layout.tiles() * (memo_rows(problem, shocks) * layout.width()).max(1));
    let out = Evaluation { emax: &mut emax, probabilities: &mut probabilities, memo };
    crate::backward::Stage { primitives, shocks }.evaluate_tiles(part(age, layout.tiles()), &values, out);
    Chosen { values, emax, probabilities }
}

/// One period's choice probabilities and values, from the next period's values.
fn step_back(
    stage: usize,
    primitives: &Primitives,
    shocks: &dyn Shocks,
    age: usize,
    next: &LongRunSelf,
) -> Result<Step, Error> {
    let (problem, layout, factor) =
        (primitives.problem(), primitives.problem().layout(), primitives.present_bias());
    let discounted = |values: &[f64]| {
        let (mut rows, mut futures) =
            (vec![0.0; problem.transitions().row_count()], vec![0.0; layout.option_len()]);
        Expectation::of(primitives).by_row(values, &mut rows);
        add_rows(problem.transitions(), &rows, primitives.discount(), &mut futures);
        futures
    };
    crate::present_bias::check_smooth(problem, shocks)?;
    let futures = discounted(&next.perceived);
    let Chosen { values: choice_values, emax, probabilities } =
        choose(primitives, shocks, age, factor, &futures);
    crate::solver::check_finite(problem, &emax)?;
    // The Emax holds the future as the agent weighs it, and a value holds it as the long-run self does.
    let value_with = |mut whole: Vec<f64>| {
        let mut values = emax.to_vec();
        add_scaled(&mut whole, -factor, &futures);
        add_choice_means(layout.width(), &probabilities, &whole, &mut values);
        values
    };
    let actual =
        value_with(if next.actual == next.perceived { futures.clone() } else { discounted(&next.actual) });
    let perceived = if problem.is_naive() {
        choose(primitives, shocks, age, 1.0, &futures).emax.to_vec()
    } else {
        value_with(futures.clone())
    };
    Ok(Step { stage, probabilities, values: LongRunSelf { perceived, actual }, basis: choice_values })
}

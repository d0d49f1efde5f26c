//! The linear programme of Norets and Tang (2014), "Semiparametric inference in dynamic binary choice models".
//!
//! Choice 1 has a shock ε of mean zero, whose distribution F is unknown. With Δ = v₀ − v₁, choice 0 has probability p = F(Δ), and
//! V = v₁ + p·Δ + e, where e = ∫ ε dF above Δ. Given p, the Bellman equations are linear in θ, V, Δ and e. Sort the distinct p, and add the
//! *knots* p = 0 and p = 1, where e = 0. Some F fits if and only if the mean mᵢ of ε between each two knots lies between their Δ:
//!
//! ```text
//! eᵢ − eᵢ₊₁ = mᵢ·(pᵢ₊₁ − pᵢ),        Δᵢ ≤ mᵢ ≤ Δᵢ₊₁
//! ```
//!
//! The logit's scale is one more knot: p = ½, where e = ln 2.

use std::f64::consts::LN_2;

use ddc_core::engine::Primitives;
use ddc_core::{Horizon, Parameters, Problem};

use super::cannot_bound;
use super::programme::{Programme, Sum};
use crate::Error;

/// The most states, over all periods. The work grows with their cube.
const MOST_STATES: usize = 1000;
/// Two states whose ranks are this close have one probability.
const TIE: f64 = 1e-9;
/// The order of the Δ may be off by this. Without it, rounding in two close probabilities would cut a corner off the set.
const SLACK: f64 = 3e-9;

/// What is known of the choices in one state and period.
#[derive(Clone, Copy, Debug)]
pub(super) struct Odds {
    /// Of both choices.
    pub(super) probabilities: [f64; 2],
    /// A number that rises with Δ, such as the log odds of choice 0. It is infinite if it says only that Δ is beyond all others.
    pub(super) rank: f64,
}

/// A state in a period.
#[derive(Clone, Copy, Debug)]
struct Node {
    period: usize,
    state: usize,
}

/// The utilities of a model as linear functions of the free parameters, and its dynamics.
pub(super) struct LinearModel {
    primitives: Primitives,
    /// By option.
    utilities: Vec<Sum>,
    bounds: Vec<(f64, f64)>,
    /// Whether the shocks are put on the logit's scale, since no part of the utility is known.
    pub(super) has_logit_scale: bool,
}

impl LinearModel {
    /// The positions of the parameters that are unknown: those that are free and enter the utility.
    pub(super) fn unknowns(problem: &Problem, parameters: &Parameters) -> Result<Vec<usize>, Error> {
        if problem.choice_count() != 2 || problem.is_serial() || problem.is_non_separable() {
            return Err(cannot_bound(
                "an exact set needs two choices, and additive shocks that do not persist; a `Profile` takes more choices",
            ));
        }
        if !parameters
            .iter()
            .map(|parameter| parameter.name())
            .eq(problem.parameters().iter().map(|parameter| parameter.name()))
        {
            return Err(cannot_bound("the parameters are not those of the model, in its order"));
        }
        let count = nodes(problem).len();
        if count > MOST_STATES {
            return Err(cannot_bound(format!(
                "the model has {count} states over all periods, and the limit is {MOST_STATES}; a `Profile` has none"
            )));
        }
        let is_unknown = |&i: &usize| {
            !parameters[i].is_fixed() && (problem.roles()[i].in_utility() || problem.roles()[i].in_discount())
        };
        let unknowns: Vec<usize> = (0..parameters.len()).filter(is_unknown).collect();
        match unknowns.iter().find(|&&i| !problem.roles()[i].is_coefficient()) {
            Some(&i) => Err(cannot_bound(format!(
                "{} is free, but is no linear coefficient of the utility; fix it, or use a `Profile`",
                parameters[i].name()
            ))),
            None => Ok(unknowns),
        }
    }

    /// With all other parameters at their values.
    pub(super) fn new(problem: &Problem, parameters: &Parameters, unknowns: &[usize]) -> Result<Self, Error> {
        let (mut theta, mut primitives) = (parameters.values(), Primitives::new(problem));
        for &position in unknowns {
            theta[position] = 0.0;
        }
        primitives.update(&theta)?;
        let mut utilities: Vec<Sum> =
            primitives.utilities().iter().map(|&constant| Sum { terms: Vec::new(), constant }).collect();
        let mut changes = primitives.sensitivities();
        for (variable, &position) in unknowns.iter().enumerate() {
            primitives.push_forward(
                &(0..theta.len()).map(|i| f64::from(i == position)).collect::<Vec<_>>(),
                &mut changes,
            );
            for (utility, &slope) in
                utilities.iter_mut().zip(changes.utilities.iter()).filter(|(_, slope)| **slope != 0.0)
            {
                utility.terms.push((variable, slope));
            }
        }
        let has_logit_scale =
            utilities.iter().all(|utility| utility.constant == 0.0 || utility.constant.is_infinite());
        let bounds = unknowns.iter().map(|&position| parameters[position].bounds()).collect();
        Ok(Self { primitives, utilities, bounds, has_logit_scale })
    }

    /// Each unknown's greatest effect on a utility.
    fn sizes(&self) -> Vec<f64> {
        let mut sizes = vec![0.0f64; self.bounds.len()];
        for &(variable, slope) in self.utilities.iter().flat_map(|utility| &utility.terms) {
            sizes[variable] = sizes[variable].max(slope.abs());
        }
        sizes
    }
}

/// All states; with a finite horizon, those that each period can reach.
fn nodes(problem: &Problem) -> Vec<Node> {
    let is_finite = problem.horizon() != Horizon::Infinite;
    let mut states: Vec<usize> =
        (0..if is_finite { problem.initial_state_count() } else { problem.state_count() }).collect();
    let mut nodes = Vec::new();
    for period in 0..problem.layout().periods() {
        nodes.extend(states.iter().map(|&state| Node { period, state }));
        let rows = states.iter().flat_map(|&state| problem.rows_of_state(state));
        states = rows
            .flat_map(|(_, row)| problem.transitions().next_states_of(row))
            .map(|&next| next as usize)
            .collect();
        states.sort_unstable();
        states.dedup();
    }
    nodes
}

/// A distinct probability of choice 0.
struct Knot {
    odds: Odds,
    /// The variable Δ.
    threshold: usize,
    /// The variable e.
    surplus: usize,
}

impl Programme {
    /// That of these choices, by period and state. Its first variables are the unknown parameters.
    pub(super) fn of_choices(model: &LinearModel, odds: impl Fn(usize, usize) -> Odds) -> Self {
        let problem = model.primitives.problem();
        let mut programme = Self::new(&model.bounds, &model.sizes());
        let nodes = nodes(problem);
        let values = programme.values(problem, &nodes);
        let mut choosing = Vec::new();
        for &node in &nodes {
            // Each available choice's value, less that of the state.
            let gaps: Vec<Sum> = problem
                .rows_of_state(node.state)
                .map(|(choice, row)| values.gap(model, node, choice, row))
                .collect();
            match <[Sum; 2]>::try_from(gaps) {
                Ok(gaps) => choosing.push((odds(node.period, node.state), Some(gaps))),
                Err(only) => programme.equations.extend(only),
            }
        }
        let median = Self::median(&choosing);
        choosing.extend(model.has_logit_scale.then_some((median, None)));
        choosing.sort_by(|a, b| a.0.rank.total_cmp(&b.0.rank));
        programme.add_choices(choosing);
        programme
    }

    /// The knot at ½, with a rank that puts it in its place.
    fn median(choosing: &[(Odds, Option<[Sum; 2]>)]) -> Odds {
        let ranks = |is_wanted: fn(f64) -> bool| {
            choosing
                .iter()
                .filter(move |(odds, _)| is_wanted(odds.probabilities[0]))
                .map(|(odds, _)| odds.rank.clamp(-1e300, 1e300))
        };
        let rank = ranks(|p| (p - 0.5).abs() <= 0.25 * TIE).next().unwrap_or_else(|| {
            match [ranks(|p| p < 0.5).reduce(f64::max), ranks(|p| p > 0.5).reduce(f64::min)] {
                [Some(below), Some(above)] => 0.5 * below + 0.5 * above,
                [Some(below), None] => below.abs() + 1.0,
                [None, above] => -above.unwrap_or_default().abs() - 1.0,
            }
        });
        Odds { probabilities: [0.5; 2], rank }
    }

    fn values(&mut self, problem: &Problem, nodes: &[Node]) -> Values {
        let mut values =
            Values { variables: vec![None; problem.layout().periods() * problem.state_count()], level: None };
        for (i, node) in nodes.iter().enumerate() {
            let variable = Some(self.variable());
            if i == 0 && problem.horizon() == Horizon::Infinite && !problem.has_terminal_choice() {
                values.level = variable;
            } else {
                values.variables[node.period * problem.state_count() + node.state] = variable;
            }
        }
        values
    }

    /// The states with two choices, and any median, in the order of their ranks.
    fn add_choices(&mut self, choosing: Vec<(Odds, Option<[Sum; 2]>)>) {
        let mut knots: Vec<Knot> = Vec::new();
        for (odds, gaps) in choosing {
            if !knots.last().is_some_and(|last| odds.rank - last.odds.rank <= TIE) {
                knots.push(Knot { odds, threshold: self.variable(), surplus: self.variable() });
            }
            let Knot { threshold, surplus, .. } = knots[knots.len() - 1];
            let Some([first, second]) = gaps else {
                self.equations.push(Sum { terms: vec![(surplus, 1.0)], constant: -LN_2 });
                continue;
            };
            self.equations.push(Sum::of(&[(threshold, -1.0)]).plus(1.0, &first).plus(-1.0, &second));
            self.equations
                .push(Sum::of(&[(threshold, odds.probabilities[0]), (surplus, 1.0)]).plus(1.0, &second));
        }
        for pair in knots.windows(2) {
            let [below, above] = [&pair[0], &pair[1]].map(|knot| knot.odds.probabilities);
            // The smaller probabilities have more digits.
            let mass = if above[0] < 0.5 { above[0] - below[0] } else { below[1] - above[1] }.max(0.0);
            let mean = self.variable();
            self.equations.push(Sum::of(&[(pair[0].surplus, 1.0), (pair[1].surplus, -1.0), (mean, -mass)]));
            // States in which the same choice is certain have no order among themselves, so the interval next to them bounds them all.
            for (edge, sign) in [(&pair[0], 1.0), (&pair[1], -1.0)]
                .into_iter()
                .filter(|_| pair[0].odds.rank != pair[1].odds.rank)
            {
                for knot in knots.iter().filter(|knot| knot.odds.rank == edge.odds.rank) {
                    self.inequalities
                        .push(Sum { terms: vec![(knot.threshold, sign), (mean, -sign)], constant: -SLACK });
                }
            }
        }
        // A tail's mean has no outer bound, so e can be any amount beyond its least, however little mass the tail has.
        for (knot, choice, sign) in [(knots.first(), 0, -1.0), (knots.last(), 1, 1.0)] {
            let Some(Knot { odds, threshold, surplus }) = knot else { continue };
            let shortfall = Sum::of(&[(*threshold, sign * odds.probabilities[choice]), (*surplus, -1.0)]);
            if odds.rank == sign * f64::INFINITY { &mut self.equations } else { &mut self.inequalities }
                .push(shortfall);
        }
    }
}

/// The variables of V. In a problem that never ends they are relative to the first state's, whose *level* (1 − β)·V is one more.
struct Values {
    /// By period and state.
    variables: Vec<Option<usize>>,
    level: Option<usize>,
}

impl Values {
    /// The value of a choice less that of its state.
    fn gap(&self, model: &LinearModel, node: Node, choice: usize, row: usize) -> Sum {
        let (problem, discount) = (model.primitives.problem(), model.primitives.discount());
        let variable =
            |period: usize, state: usize| *self.variables.get(period * problem.state_count() + state)?;
        let next_period = node.period + usize::from(problem.horizon() != Horizon::Infinite);
        let mut gap = model.utilities[problem.layout().option(node.state, choice)].clone();
        gap.terms.extend(
            [variable(node.period, node.state), self.level]
                .into_iter()
                .flatten()
                .map(|variable| (variable, -1.0)),
        );
        for entry in problem.transitions().entries(row) {
            let next = variable(next_period, problem.transitions().next_states()[entry] as usize);
            gap.terms.extend(next.map(|next| (next, discount * model.primitives.probabilities()[entry])));
        }
        gap
    }
}

//! The linear constraints of Norets and Tang (2014), "Semiparametric inference in dynamic binary choice models".
//!
//! Choice 1 has a shock ε of mean zero, whose distribution F is unknown. Choice 0 has the *advantage* Δ = v₀ − v₁ and the probability
//! p = F(Δ), and the *expected shock* of the choice made is e = ∫ ε dF above Δ. Given p, the Bellman equation makes Δ linear in θ and e.
//! Sort the distinct p into [knots](super::knots). Some F fits if and only if the mean mᵢ of ε between each two knots lies between
//! their Δ, and the means of the two tails lie beyond the outer knots:
//!
//! ```text
//! eᵢ − eᵢ₊₁ = mᵢ·(pᵢ₊₁ − pᵢ),     Δᵢ ≤ mᵢ ≤ Δᵢ₊₁,     e_first ≥ −p_first·Δ_first,     e_last ≥ (1 − p_last)·Δ_last
//! ```
//!
//! The logit's scale is e = ln 2 at p = ½.

use std::f64::consts::LN_2;

use ddc_core::engine::Primitives;
use ddc_core::{Parameters, Problem};
use ddc_math::slice::max_abs;
use ddc_solve::SolverSettings;
use ddc_solve::engine::PolicyValuation;

use super::cannot_bound;
use super::knots::{Knots, Node, Place, nodes};
use crate::Error;

/// The most states with a choice, over all periods.
const MOST_STATES: usize = 100_000;
/// A constraint may be off by this. Without it, rounding in two close probabilities would cut a corner off the set.
pub(super) const SLACK: f64 = 3e-9;

/// What all polytopes of one binary model share.
#[derive(Debug)]
pub(super) struct BinaryModel {
    pub(super) problem: Problem,
    pub(super) nodes: Vec<Node>,
    /// The positions of the parameters that are free and enter the utility.
    pub(super) unknowns: Vec<usize>,
    /// What a unit of each adds to a utility at most, over `unit`. The programmes see a parameter times this.
    pub(super) sizes: Vec<f64>,
    /// Theirs, times their sizes.
    pub(super) bounds: Vec<[f64; 2]>,
    /// The greatest known part of a utility, or 1 if none has any.
    unit: f64,
    /// Whether none has any.
    pub(super) has_logit_scale: bool,
}

impl BinaryModel {
    pub(super) fn new(problem: &Problem, parameters: &Parameters) -> Result<Self, Error> {
        problem.refuse_present_bias("an exact set")?;
        let unknowns = unknowns(problem, parameters)?;
        let nodes = nodes(problem);
        if nodes.len() > MOST_STATES {
            return Err(cannot_bound(format!(
                "the model has {} states over all periods, and the limit is {MOST_STATES}; a `Profile` has none",
                nodes.len()
            )));
        }
        let (mut theta, mut primitives) = (parameters.values(), Primitives::new(problem));
        for &position in &unknowns {
            theta[position] = 0.0;
        }
        primitives.update(&theta)?;
        let finite = primitives.utilities().iter().filter(|utility| utility.is_finite());
        let known = finite.fold(0.0, |most, utility| utility.abs().max(most));
        let unit = if known > 0.0 { known } else { 1.0 };
        let (mut changes, mut sizes, mut bounds) = (primitives.sensitivities(), Vec::new(), Vec::new());
        for &position in &unknowns {
            primitives.push_forward(&along(position, 1.0, theta.len()), &mut changes);
            let size = Some(max_abs(&changes.utilities) / unit).filter(|&size| size > 0.0).unwrap_or(1.0);
            bounds.push(<[f64; 2]>::from(parameters[position].bounds()).map(|bound| bound * size));
            sizes.push(size);
        }
        Ok(Self {
            problem: problem.clone(),
            nodes,
            unknowns,
            sizes,
            bounds,
            unit,
            has_logit_scale: known == 0.0,
        })
    }

    /// By node, from choice values by option.
    pub(super) fn advantages(&self, values: &[f64]) -> Vec<f64> {
        self.nodes.iter().map(|node| values[node.options[0]] - values[node.options[1]]).collect()
    }
}

fn along(position: usize, amount: f64, len: usize) -> Vec<f64> {
    (0..len).map(|other| if other == position { amount } else { 0.0 }).collect()
}

fn unknowns(problem: &Problem, parameters: &Parameters) -> Result<Vec<usize>, Error> {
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

/// What a constraint is linear in.
#[derive(Clone, Copy, Debug)]
pub(super) enum Unknown {
    /// Δ at a node.
    Advantage(usize),
    /// e at a knot.
    ExpectedShock(usize),
}

/// constant + slack + Σ weight·unknown ≥ 0.
#[derive(Clone, Copy, Debug)]
pub(super) struct Constraint {
    pub(super) constant: f64,
    pub(super) slack: f64,
    pub(super) terms: [(f64, Unknown); 2],
}

/// The parameters and shocks that give one set of choice probabilities.
#[derive(Clone, Debug)]
pub(super) struct Polytope {
    /// All parameters, with the unknown ones at zero.
    theta: Vec<f64>,
    /// By option.
    probabilities: Vec<f64>,
    pub(super) knots: Knots,
    /// By node: Δ where the unknown parameters and e are zero.
    pub(super) known: Vec<f64>,
    /// By unknown parameter and node: what it adds to Δ.
    pub(super) effects: Vec<Vec<f64>>,
    /// First, for each interval between two knots, Δᵢ ≤ Δᵢ₊₁. All the others leave out the means too.
    pub(super) constraints: Vec<Constraint>,
}

impl Polytope {
    /// `theta` gives the parameters that are not unknown. The other two are as for [`Knots::new`].
    pub(super) fn new(
        model: &BinaryModel,
        mut theta: Vec<f64>,
        probabilities: &[f64],
        ranks: &[f64],
    ) -> Result<Self, Error> {
        for &position in &model.unknowns {
            theta[position] = 0.0;
        }
        let knots = Knots::new(&model.nodes, probabilities, ranks);
        let constraints = constraints(&knots, model.has_logit_scale);
        let probabilities = probabilities.to_vec();
        let mut polytope =
            Self { theta, probabilities, knots, known: Vec::new(), effects: Vec::new(), constraints };
        let mut valuation = polytope.valuation(model)?;
        let known = model.advantages(valuation.last_choice_values());
        polytope.known = known.iter().map(|advantage| advantage / model.unit).collect();
        for (&position, size) in model.unknowns.iter().zip(&model.sizes) {
            let direction = along(position, 1.0 / (size * model.unit), polytope.theta.len());
            polytope.effects.push(model.advantages(valuation.slopes(&direction, None)?));
        }
        Ok(polytope)
    }

    /// That of its choice probabilities, where the unknown parameters and e are zero.
    pub(super) fn valuation(&self, model: &BinaryModel) -> Result<PolicyValuation, Error> {
        let layout = model.problem.layout();
        let mut valuation = PolicyValuation::new(&model.problem, SolverSettings::new())?;
        valuation.follow(&self.probabilities);
        valuation.choice_values(&self.theta, &vec![0.0; layout.periods() * layout.state_len()])?;
        Ok(valuation)
    }
}

/// Δ at one node is at most `slack` above that at another.
fn order(lower: usize, upper: usize, slack: f64) -> Constraint {
    Constraint {
        constant: 0.0,
        slack,
        terms: [(-1.0, Unknown::Advantage(lower)), (1.0, Unknown::Advantage(upper))],
    }
}

fn constraints(knots: &Knots, has_logit_scale: bool) -> Vec<Constraint> {
    use Unknown::{Advantage, ExpectedShock};
    // The mean between them has a slack on either side.
    let mut all: Vec<_> =
        knots.all.windows(2).map(|pair| order(pair[0].node, pair[1].node, 2.0 * SLACK)).collect();

    // With a sign of 1, a tail's mean lies beyond the node's Δ.
    let tail = |knot: usize, weight: f64, node: usize, sign: f64| Constraint {
        constant: 0.0,
        slack: SLACK,
        terms: [(sign, ExpectedShock(knot)), (sign * weight, Advantage(node))],
    };
    let (first, last) = (knots.all[0], knots.all[knots.all.len() - 1]);
    let lower_tail = |node: usize, sign: f64| tail(0, first.probabilities[0], node, sign);
    let upper_tail = |node: usize, sign: f64| tail(knots.all.len() - 1, -last.probabilities[1], node, sign);
    all.extend([lower_tail(first.node, 1.0), upper_tail(last.node, 1.0)]);
    for (node, &place) in knots.places.iter().enumerate() {
        match place {
            Place::Below => all.extend([lower_tail(node, -1.0), order(node, first.node, SLACK)]),
            Place::Above => all.extend([upper_tail(node, -1.0), order(last.node, node, SLACK)]),
            Place::At(knot) if knots.all[knot].node == node => {}
            Place::At(knot) => {
                all.extend([
                    order(node, knots.all[knot].node, SLACK),
                    order(knots.all[knot].node, node, SLACK),
                ]);
            }
        }
    }
    if has_logit_scale {
        let median = ExpectedShock(knots.median);
        for sign in [1.0, -1.0] {
            all.push(Constraint {
                constant: -sign * LN_2,
                slack: SLACK,
                terms: [(sign, median), (0.0, median)],
            });
        }
    }
    all
}

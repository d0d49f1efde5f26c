//! Passes over a trellis, forward and back.

use std::ops::Range;
use std::sync::Arc;

use ddc_core::engine::{Primitives, Sensitivities};
use ddc_math::slice::sum;

use super::trellis::{Layer, Step, Trellis};
use crate::error::Error;

/// A possible outcome keeps at least this count, so that its score is computed.
const LEAST_COUNT: f64 = 1e-100;

#[derive(Debug)]
pub(super) struct Passes {
    trellis: Arc<Trellis>,
    /// By row of the panel of all that is possible.
    outcomes: Arc<[u32]>,
    /// By edge: its probability, and the derivative of the log likelihood in that.
    moves: Vec<f64>,
    in_moves: Vec<f64>,
    /// By state of the model.
    in_first_weights: Vec<f64>,
    /// By state of each step: π, and its probability given the whole history.
    ahead: Vec<f64>,
    smoothed: Vec<f64>,
    /// By node of each step: p/c.
    ratios: Vec<f64>,
}

impl Step {
    fn nodes(&self, layer: &Layer) -> Range<usize> {
        self.first_node..self.first_node + layer.nodes.len()
    }

    fn states(&self, layer: &Layer) -> Range<usize> {
        self.first_state..self.first_state + layer.states.len()
    }
}

impl Trellis {
    /// The steps of each person who has a weight, with that weight and the person's number.
    fn counted<'a>(&'a self, weights: &'a [f64]) -> impl Iterator<Item = (&'a [Step], f64, usize)> {
        let people = self.people.iter().enumerate().map(|(person, steps)| {
            (&self.steps[steps.clone()], weights[self.steps[steps.start].observation], person)
        });
        people.filter(|&(_, weight, _)| weight > 0.0)
    }

    /// Adds what flows along a step's edges, from the nodes before to its states.
    #[inline]
    fn send(&self, step: &Step, moves: &[f64], from: &[f64], to: &mut [f64]) {
        for (edge, chance) in self.edges[step.edges.clone()].iter().zip(&moves[step.edges.clone()]) {
            to[edge.to as usize] += chance * from[edge.from as usize];
        }
    }

    /// Calls `visit` with each entry of an edge, and the product of the others' probabilities.
    fn for_each_factor(&self, edge: usize, probabilities: &[f64], mut visit: impl FnMut(usize, f64)) {
        let entries = self.entries_of(edge);
        for (place, &entry) in entries.iter().enumerate() {
            let others = entries.iter().enumerate().filter(|&(other, _)| other != place);
            visit(entry as usize, others.map(|(_, &entry)| probabilities[entry as usize]).product());
        }
    }
}

impl Passes {
    pub(super) fn new(trellis: Arc<Trellis>, outcomes: Arc<[u32]>) -> Self {
        Self {
            moves: vec![0.0; trellis.edges.len()],
            in_moves: vec![0.0; trellis.edges.len()],
            in_first_weights: Vec::new(),
            ahead: vec![0.0; trellis.state_count],
            smoothed: vec![0.0; trellis.state_count],
            ratios: vec![0.0; trellis.node_count],
            trellis,
            outcomes,
        }
    }

    /// α at each of a step's nodes.
    fn filtered(&self, step: &Step) -> impl Iterator<Item = f64> {
        let layer = &self.trellis.layers[step.layer];
        let ahead = &self.ahead[step.states(layer)];
        layer.nodes.iter().zip(&self.ratios[step.nodes(layer)]).map(|(node, ratio)| ahead[node.place] * ratio)
    }

    /// Writes counts by inner outcome, in which each seen row is shared out by `share`, of the step and the place of a state.
    fn count(&self, weights: &[f64], counts: &mut [f64], share: impl Fn(&Step, usize) -> f64) {
        counts.fill(0.0);
        for &outcome in &*self.outcomes {
            counts[outcome as usize] = LEAST_COUNT;
        }
        for step in self.trellis.steps.iter().filter(|step| step.is_seen) {
            let nodes = &self.trellis.layers[step.layer].nodes;
            let total: f64 = nodes.iter().map(|node| share(step, node.place)).sum();
            for (node, &outcome) in nodes.iter().zip(&self.outcomes[step.first_row..]).filter(|_| total > 0.0)
            {
                counts[outcome as usize] += weights[step.observation] * share(step, node.place) / total;
            }
        }
    }

    pub(super) fn count_evenly(&self, weights: &[f64], counts: &mut [f64]) {
        self.count(weights, counts, |_, _| 1.0);
    }

    pub(super) fn count_ahead(&self, weights: &[f64], counts: &mut [f64]) {
        self.count(weights, counts, |step, place| self.ahead[step.first_state + place]);
    }

    /// Writes the log probability of each observation, from those of the inner outcomes.
    pub(super) fn forward(
        &mut self,
        primitives: &Primitives,
        of_choices: &[f64],
        weights: &[f64],
        logs: &mut [f64],
    ) -> Result<(), Error> {
        let (trellis, problem) = (self.trellis.clone(), primitives.problem());
        for (edge, chance) in self.moves.iter_mut().enumerate() {
            *chance = trellis
                .entries_of(edge)
                .iter()
                .map(|&entry| primitives.probabilities()[entry as usize])
                .product();
        }
        logs.fill(0.0);
        self.ahead.fill(0.0);
        let mut before = Vec::new();
        for (steps, _, person) in trellis.counted(weights) {
            for step in steps {
                let layer = &trellis.layers[step.layer];
                let (ahead, ratios) =
                    (&mut self.ahead[step.states(layer)], &mut self.ratios[step.nodes(layer)]);
                match problem.hidden_part().filter(|_| step.edges.is_empty()) {
                    Some(hidden) => ahead.copy_from_slice(&hidden.first_probabilities(
                        problem,
                        layer.states[0] as usize,
                        primitives.first_weights(),
                    )?),
                    None => trellis.send(step, &self.moves, &before, ahead),
                }
                let (mut largest, mut total) = (f64::MIN, 0.0);
                for ((ratio, node), &outcome) in
                    ratios.iter_mut().zip(&layer.nodes).zip(&self.outcomes[step.first_row..])
                {
                    *ratio = of_choices[outcome as usize];
                    largest = if ahead[node.place] > 0.0 { largest.max(*ratio) } else { largest };
                }
                for (ratio, node) in ratios.iter_mut().zip(&layer.nodes) {
                    *ratio = (*ratio - largest).min(200.0).exp();
                    total += *ratio * ahead[node.place];
                }
                if !(total > 1e-250) {
                    return Err(Error::ImpossiblePerson { id: trellis.ids[person].clone() });
                }
                for ratio in ratios {
                    *ratio /= total;
                }
                logs[step.observation] += largest + total.ln();
                before.clear();
                before.extend(self.filtered(step));
            }
        }
        Ok(())
    }

    /// After that, writes the expected count of each inner outcome.
    pub(super) fn backward(&mut self, primitives: &Primitives, weights: &[f64], counts: &mut [f64]) {
        let trellis = self.trellis.clone();
        counts.fill(0.0);
        self.in_moves.fill(0.0);
        self.in_first_weights = vec![0.0; primitives.first_weights().len()];
        // The derivatives of the log likelihood of the later periods in α, and of this and the later ones in π.
        let (mut in_nodes, mut in_states, mut before) = (Vec::new(), Vec::new(), Vec::new());
        for (steps, weight, _) in trellis.counted(weights) {
            in_nodes.clear();
            for (number, step) in steps.iter().enumerate().rev() {
                let layer = &trellis.layers[step.layer];
                let (ahead, ratios) = (&self.ahead[step.states(layer)], &self.ratios[step.nodes(layer)]);
                in_nodes.resize(layer.nodes.len(), 1.0);
                in_states.clear();
                in_states.resize(layer.states.len(), 0.0);
                for (((node, ratio), later), &outcome) in
                    layer.nodes.iter().zip(ratios).zip(&in_nodes).zip(&self.outcomes[step.first_row..])
                {
                    in_states[node.place] += ratio * later;
                    if *ratio > 0.0 {
                        counts[outcome as usize] +=
                            (weight * ahead[node.place] * ratio * later).max(LEAST_COUNT);
                    }
                }
                for ((smoothed, ahead), slope) in
                    self.smoothed[step.states(layer)].iter_mut().zip(ahead).zip(&in_states)
                {
                    *smoothed = ahead * slope;
                }
                let Some(earlier) = number.checked_sub(1) else {
                    let total: f64 =
                        layer.states.iter().map(|&state| primitives.first_weights()[state as usize]).sum();
                    for (&state, slope) in layer.states.iter().zip(&in_states) {
                        self.in_first_weights[state as usize] += weight * (slope - 1.0) / total;
                    }
                    break;
                };
                before.clear();
                before.extend(self.filtered(&steps[earlier]));
                in_nodes.clear();
                in_nodes.resize(before.len(), 0.0);
                for at in step.edges.clone() {
                    let (from, slope) =
                        (trellis.edges[at].from as usize, in_states[trellis.edges[at].to as usize]);
                    in_nodes[from] += self.moves[at] * slope;
                    self.in_moves[at] += weight * before[from] * slope;
                }
            }
        }
    }

    /// After both, writes the derivatives of the log likelihood in the transitions and the first weights, with the choice probabilities held.
    pub(super) fn write_slopes(&self, primitives: &Primitives, slopes: &mut Sensitivities) {
        slopes.clear();
        slopes.first_weights.copy_from_slice(&self.in_first_weights);
        if !slopes.probabilities.is_empty() {
            for (edge, slope) in self.in_moves.iter().enumerate() {
                self.trellis.for_each_factor(edge, primitives.probabilities(), |entry, others| {
                    slopes.probabilities[entry] += slope * others
                });
            }
        }
    }

    /// Writes the derivative of each observation's log probability, from the changes in the primitives and the scores of the inner outcomes.
    pub(super) fn write_scores(
        &self,
        primitives: &Primitives,
        changes: &Sensitivities,
        of_choices: &[f64],
        weights: &[f64],
        scores: &mut [f64],
    ) {
        let (trellis, mut of_moves) = (&*self.trellis, vec![0.0; self.moves.len()]);
        let moves_change = changes.probabilities.iter().any(|&change| change != 0.0);
        for (edge, total) in of_moves.iter_mut().enumerate().filter(|_| moves_change) {
            trellis.for_each_factor(edge, primitives.probabilities(), |entry, others| {
                *total += changes.probabilities[entry] * others
            });
        }
        scores.fill(0.0);
        // α, and the changes in it and in π.
        let (mut before, mut of_nodes, mut of_states) = (Vec::new(), Vec::new(), Vec::new());
        for step in trellis.counted(weights).flat_map(|(steps, ..)| steps) {
            let layer = &trellis.layers[step.layer];
            let (ahead, ratios) = (&self.ahead[step.states(layer)], &self.ratios[step.nodes(layer)]);
            of_states.clear();
            if step.edges.is_empty() {
                let of_class =
                    |weights: &[f64]| layer.states.iter().map(|&state| weights[state as usize]).sum::<f64>();
                let (total, change) =
                    (of_class(primitives.first_weights()), of_class(&changes.first_weights));
                let of_state = |(&state, share): (&u32, &f64)| {
                    (changes.first_weights[state as usize] - share * change) / total
                };
                of_states.extend(layer.states.iter().zip(ahead).map(of_state));
            } else {
                of_states.resize(layer.states.len(), 0.0);
                trellis.send(step, &self.moves, &of_nodes, &mut of_states);
                if moves_change {
                    trellis.send(step, &of_moves, &before, &mut of_states);
                }
            }
            before.clear();
            before.extend(self.filtered(step));
            of_nodes.clear();
            for (((node, ratio), &share), &outcome) in
                layer.nodes.iter().zip(ratios).zip(&before).zip(&self.outcomes[step.first_row..])
            {
                of_nodes.push(
                    of_states[node.place] * ratio
                        + if share > 0.0 { share * of_choices[outcome as usize] } else { 0.0 },
                );
            }
            let score = sum(&of_nodes);
            scores[step.observation] += score;
            ddc_math::slice::add_scaled(&mut of_nodes, -score, &before);
        }
    }

    /// For each observation: the states that look like its own, and their probabilities given the whole history.
    pub(super) fn smoothed(&self) -> impl Iterator<Item = (Vec<usize>, Vec<f64>)> {
        self.trellis.steps.iter().filter(|step| step.is_seen).map(|step| {
            let layer = &self.trellis.layers[step.layer];
            (
                layer.states.iter().map(|&state| state as usize).collect(),
                self.smoothed[step.states(layer)].to_vec(),
            )
        })
    }
}

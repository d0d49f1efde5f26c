//! The states and choices that agree with a panel, period by period, and the moves between them. What recurs is stored once.

use std::collections::HashMap;
use std::ops::Range;

use ddc_core::engine::numbered_panel;
use ddc_core::{Horizon, Observation, Panel, Problem};

use crate::error::Error;
use crate::likelihood::filter::check_gaps;

/// The most pairs of states that are tried for a move, and the most states and choices over all periods.
const MOST_PAIRS: usize = 200_000_000;
const MOST_NODES: usize = 100_000_000;

/// A choice in one of a layer's states.
#[derive(Clone, Copy, Debug)]
pub(super) struct Node {
    pub(super) place: usize,
    choice: usize,
}

/// What may have been in one period.
#[derive(Debug)]
pub(super) struct Layer {
    pub(super) states: Vec<u32>,
    pub(super) nodes: Vec<Node>,
}

/// A move from a node to one of the next layer's states.
#[derive(Clone, Copy, Debug)]
pub(super) struct Edge {
    pub(super) from: u32,
    pub(super) to: u32,
}

/// One period of one person.
#[derive(Clone, Debug)]
pub(super) struct Step {
    pub(super) layer: usize,
    /// The edges that lead here; none in a person's first period.
    pub(super) edges: Range<usize>,
    /// Where its nodes start among the rows of the panel of all that is possible.
    pub(super) first_row: usize,
    /// Where its nodes and its states start, among those of all steps.
    pub(super) first_node: usize,
    pub(super) first_state: usize,
    /// Its own observation or, in a gap, the next.
    pub(super) observation: usize,
    pub(super) is_seen: bool,
}

#[derive(Debug, Default)]
pub(super) struct Trellis {
    pub(super) layers: Vec<Layer>,
    pub(super) edges: Vec<Edge>,
    /// For one edge after another, the entries of the transitions whose product is its probability.
    pub(super) entries: Vec<u32>,
    pub(super) steps: Vec<Step>,
    /// The steps of each person.
    pub(super) people: Vec<Range<usize>>,
    pub(super) ids: Vec<String>,
    pub(super) node_count: usize,
    pub(super) state_count: usize,
}

struct Builder<'a> {
    problem: &'a Problem,
    trellis: Trellis,
    /// By their states, and their choice if that is seen.
    layers: HashMap<(Vec<u32>, Option<usize>), usize>,
    links: HashMap<[usize; 2], Range<usize>>,
    /// By layer: that of a missing period after it.
    successors: HashMap<usize, usize>,
    /// By layer and period of the solution, for rows without a wage.
    first_rows: HashMap<(usize, i64), usize>,
    rows: Vec<Vec<Observation>>,
    wages: Vec<Option<f64>>,
    pairs: usize,
}

impl Builder<'_> {
    fn layer(&mut self, states: Vec<u32>, seen: Option<usize>) -> usize {
        let (problem, layers) = (self.problem, &mut self.trellis.layers);
        *self.layers.entry((states, seen)).or_insert_with_key(|(states, _)| {
            let of_state = |(place, &state): (usize, &u32)| {
                problem.rows_of_state(state as usize).map(move |(choice, _)| Node { place, choice })
            };
            let nodes = states
                .iter()
                .enumerate()
                .flat_map(of_state)
                .filter(|node| seen.is_none_or(|seen| seen == node.choice));
            layers.push(Layer { states: states.clone(), nodes: nodes.collect() });
            layers.len() - 1
        })
    }

    /// The row of the transitions of each of a layer's nodes.
    fn rows_of(&self, layer: usize) -> Vec<usize> {
        let (Layer { states, nodes }, layout) = (&self.trellis.layers[layer], self.problem.layout());
        let rows = self.problem.transitions().row_of_option();
        nodes
            .iter()
            .map(|node| rows[layout.option(states[node.place] as usize, node.choice)] as usize)
            .collect()
    }

    fn successor(&mut self, layer: usize) -> usize {
        if let Some(&known) = self.successors.get(&layer) {
            return known;
        }
        let is_reached = self
            .problem
            .transitions()
            .reached_by(self.rows_of(layer).into_iter(), self.problem.state_count());
        let next = self.layer(
            (0..).zip(is_reached).filter(|&(_, is_reached)| is_reached).map(|(state, _)| state).collect(),
            None,
        );
        *self.successors.entry(layer).or_insert(next)
    }

    fn link(&mut self, from: usize, to: usize) -> Result<Range<usize>, Error> {
        if let Some(known) = self.links.get(&[from, to]) {
            return Ok(known.clone());
        }
        let (rows, Trellis { layers, edges, entries, .. }) = (self.rows_of(from), &mut self.trellis);
        self.pairs += rows.len() * layers[to].states.len();
        ddc_core::Error::check_setting(
            "pairs of hidden states",
            self.pairs as f64,
            self.pairs <= MOST_PAIRS,
            "at most 2e8",
        )?;
        let first = edges.len();
        for (node, row) in (0..).zip(rows) {
            for (place, &state) in (0..).zip(&layers[to].states) {
                if let Some(of_move) = self.problem.transitions().entries_to(row, state as usize) {
                    edges.push(Edge { from: node, to: place });
                    entries.extend(of_move.map(|entry| entry as u32));
                }
            }
        }
        Ok(self.links.entry([from, to]).or_insert(first..edges.len()).clone())
    }

    /// Where a layer's nodes start among the rows.
    fn first_row(&mut self, layer: usize, period: i64, wage: Option<f64>) -> usize {
        let period = if self.problem.horizon() == Horizon::Infinite { 0 } else { period };
        let first = self.rows.len();
        if wage.is_none() && *self.first_rows.entry((layer, period)).or_insert(first) != first {
            return self.first_rows[&(layer, period)];
        }
        let Layer { states, nodes } = &self.trellis.layers[layer];
        self.rows.extend(
            nodes.iter().map(|node| vec![Observation::new(period, states[node.place] as usize, node.choice)]),
        );
        self.wages.resize(self.rows.len(), wage);
        first
    }

    fn add_step(&mut self, step: Step) -> Result<(), Error> {
        let Trellis { layers, steps, node_count, state_count, .. } = &mut self.trellis;
        let layer = &layers[step.layer];
        steps.push(Step { first_node: *node_count, first_state: *state_count, ..step });
        (*node_count, *state_count) = (*node_count + layer.nodes.len(), *state_count + layer.states.len());
        Ok(ddc_core::Error::check_setting(
            "hidden states times periods",
            *node_count as f64,
            *node_count <= MOST_NODES,
            "at most 1e8",
        )?)
    }
}

impl Trellis {
    /// With the panel of all that is possible, which has one person for each node.
    pub(super) fn new(problem: &Problem, panel: &Panel) -> Result<(Self, Panel), Error> {
        check_gaps(panel)?;
        let mut builder = Builder {
            problem,
            trellis: Self::default(),
            layers: HashMap::new(),
            links: HashMap::new(),
            successors: HashMap::new(),
            first_rows: HashMap::new(),
            rows: Vec::new(),
            wages: Vec::new(),
            pairs: 0,
        };
        for person in panel.people() {
            let (first, mut last) = (builder.trellis.steps.len(), None::<(usize, i64)>);
            for (observation, row) in (person.first..).zip(person.observations) {
                for period in last.map_or(row.period(), |(_, period)| period + 1)..=row.period() {
                    let is_seen = period == row.period();
                    let layer = match last.filter(|_| !is_seen) {
                        Some((before, _)) => builder.successor(before),
                        None => {
                            let alike =
                                problem.hidden_part().map_or(&[][..], |hidden| hidden.alike(row.state()));
                            builder.layer(alike.to_vec(), Some(row.choice()))
                        }
                    };
                    let edges = last.map(|(before, _)| builder.link(before, layer)).transpose()?;
                    if edges.as_ref().is_some_and(Range::is_empty) {
                        let (id, state) = (person.id, problem.state_name(row.state()));
                        return Err(Error::cannot(format!(
                            "person {id} is seen in state {state} in period {}, but whatever its hidden part, the model rules out the move there",
                            row.period()
                        )));
                    }
                    let first_row =
                        builder.first_row(layer, period, panel.wage(observation).filter(|_| is_seen));
                    let edges = edges.unwrap_or_default();
                    builder.add_step(Step {
                        layer,
                        edges,
                        first_row,
                        first_node: 0,
                        first_state: 0,
                        observation,
                        is_seen,
                    })?;
                    last = Some((layer, period));
                }
            }
            builder.trellis.people.push(first..builder.trellis.steps.len());
            builder.trellis.ids.push(person.id.into());
        }
        let (mut possible, mut wages) =
            (numbered_panel(problem, builder.rows), builder.wages.iter().copied());
        if builder.wages.iter().any(Option::is_some) {
            possible = possible.with_wages(|_, _| wages.next().flatten())?;
        }
        Ok((builder.trellis, possible))
    }

    /// The entries of an edge.
    #[inline]
    pub(super) fn entries_of(&self, edge: usize) -> &[u32] {
        let len = self.entries.len() / self.edges.len();
        &self.entries[edge * len..][..len]
    }
}

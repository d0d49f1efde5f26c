//! The states and exits that the user names, and the nodes that the solution works on.
//!
//! A *node* is a state or, with a calendar, a state in one period with so many still to stay. The exits of a node are consecutive nodes,
//! each of which holds its exit's cost and discount. Where several ways meet, each is a *link*: a node whose one exit is the meeting point.

use std::collections::HashMap;
use std::ops::Range;

use super::builder::{Edge, TreeBuilder, invalid};
use crate::Error;

const MOST_STATES: usize = 1000;
const MOST_EXITS: usize = 12;
const MOST_NODES: usize = 10_000;

#[derive(Clone, Debug, PartialEq)]
pub(crate) struct State {
    pub(crate) name: String,
    /// The free one first.
    pub(crate) exits: Range<usize>,
    pub(crate) periods: f64,
}

#[derive(Clone, Debug, PartialEq)]
pub(crate) struct Exit {
    pub(crate) from: usize,
    pub(crate) to: usize,
    pub(crate) is_costly: bool,
    /// The state that it leads to, or both states if several exits lead there.
    pub(crate) name: String,
}

/// A parameter to a power.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) struct Discount {
    pub(crate) position: usize,
    pub(crate) power: f64,
}

#[derive(Clone, Debug, Default, PartialEq)]
pub(crate) struct Node {
    pub(crate) state: usize,
    /// 0 without a calendar.
    pub(crate) period: usize,
    /// None for the root, and where ways meet.
    pub(crate) parent: Option<usize>,
    /// The user's exit that it stands for; none if the person only goes on in the state.
    pub(crate) by: Option<usize>,
    pub(crate) is_link: bool,
    /// The free one first.
    pub(crate) exits: Range<usize>,
    pub(crate) earnings: Option<usize>,
    pub(crate) cost: Option<usize>,
    /// That on the way here from the parent.
    pub(crate) discount: Option<Discount>,
}

pub(super) fn find(states: &[State], name: &str) -> Result<usize, String> {
    states.iter().position(|state| state.name == name).ok_or_else(|| {
        let known: Vec<&str> = states.iter().map(|state| state.name.as_str()).collect();
        format!("the tree has no state {name:?}; it has {}", known.join(", "))
    })
}

/// The states, from the root on, and their exits.
pub(super) struct Graph<'a> {
    pub(super) states: Vec<State>,
    pub(super) exits: Vec<Exit>,
    /// By exit: as it was declared.
    pub(super) edges: Vec<&'a Edge>,
    horizon: Option<usize>,
}

/// Where a person can be.
#[derive(Clone, Copy, PartialEq, Eq, Hash)]
struct Place {
    state: usize,
    period: usize,
    /// The periods after this one that must be spent in the state.
    left: usize,
}

#[derive(Clone, Copy)]
struct Step {
    by: Option<usize>,
    to: Place,
}

fn check_exits(name: &str, edges: &[&Edge]) -> Result<(), Error> {
    let free = edges.iter().filter(|edge| edge.cost.is_none()).count();
    if free != usize::from(!edges.is_empty()) || edges.len() > MOST_EXITS {
        return invalid(format!(
            "{name} has {free} free exits among {}, but needs just one, among at most {MOST_EXITS}",
            edges.len()
        ));
    }
    for (number, edge) in edges.iter().enumerate() {
        if edges[..number].iter().any(|earlier| earlier.to == edge.to) {
            return invalid(format!("{name} has two exits to {}, which no path could tell apart", edge.to));
        } else if !(edge.discount > 0.0 && edge.discount.is_finite()) {
            return invalid(format!(
                "the discount on the way to {} is {}, but must be positive",
                edge.to, edge.discount
            ));
        }
    }
    Ok(())
}

impl<'a> Graph<'a> {
    pub(super) fn new(tree: &'a TreeBuilder) -> Result<Self, Error> {
        let state = |name: &str| State { name: name.into(), exits: 0..0, periods: 1.0 };
        let mut graph = Self {
            states: vec![state(&tree.root)],
            exits: Vec::new(),
            edges: Vec::new(),
            horizon: tree.horizon,
        };
        let (mut numbers, mut from) = (HashMap::from([(&*tree.root, 0)]), 0);
        while from < graph.states.len() {
            let mut edges: Vec<&Edge> =
                tree.edges.iter().filter(|edge| edge.from == graph.states[from].name).collect();
            edges.sort_by_key(|edge| edge.cost.is_some());
            check_exits(&graph.states[from].name, &edges)?;
            graph.states[from].exits = graph.exits.len()..graph.exits.len() + edges.len();
            for edge in edges {
                let to = *numbers.entry(&edge.to).or_insert(graph.states.len());
                graph.states.extend((to == graph.states.len()).then(|| state(&edge.to)));
                let is_alone = tree.edges.iter().filter(|other| other.to == edge.to).count() == 1;
                let name = if is_alone { edge.to.clone() } else { format!("{}_to_{}", edge.from, edge.to) };
                graph.exits.push(Exit { from, to, is_costly: edge.cost.is_some(), name });
                graph.edges.push(edge);
            }
            if graph.states.len() > MOST_STATES {
                return invalid(format!("it has more than {MOST_STATES} states"));
            }
            from += 1;
        }
        if let Some(edge) = tree.edges.iter().find(|edge| !numbers.contains_key(&*edge.from)) {
            return invalid(format!("no path leads from {} to {}", tree.root, edge.from));
        }
        for (name, periods) in &tree.periods {
            if !(*periods > 0.0 && periods.is_finite()) {
                return invalid(format!("{name} lasts {periods} periods, which must be positive"));
            } else if tree.horizon.is_some() && periods.fract() != 0.0 {
                return invalid(format!(
                    "{name} lasts {periods} periods, which must be whole with a horizon"
                ));
            }
            let state = find(&graph.states, name).or_else(invalid)?;
            graph.states[state].periods = *periods;
        }
        Ok(graph)
    }

    fn entry(&self, state: usize, period: usize) -> Place {
        let State { exits, periods, .. } = &self.states[state];
        let left = self
            .horizon
            .filter(|_| !exits.is_empty())
            .map_or(0, |horizon| (*periods as usize).min(horizon - period) - 1);
        Place { state, period, left }
    }

    fn steps(&self, Place { state, period, left }: Place) -> Vec<Step> {
        let (exits, period) =
            (self.states[state].exits.clone(), period + usize::from(self.horizon.is_some()));
        if Some(period) == self.horizon {
            Vec::new()
        } else if self.horizon.is_some() && (left > 0 || exits.is_empty()) {
            vec![Step { by: None, to: Place { state, period, left: left.saturating_sub(1) } }]
        } else {
            exits.map(|exit| Step { by: Some(exit), to: self.entry(self.exits[exit].to, period) }).collect()
        }
    }

    /// The number of steps that lead to each place.
    fn ways(&self) -> Result<HashMap<Place, usize>, Error> {
        let (mut open, mut steps) = (vec![self.entry(0, 0)], 0);
        let mut ways = HashMap::from([(open[0], 1)]);
        while let Some(place) = open.pop() {
            for step in self.steps(place) {
                let count = ways.entry(step.to).or_insert(0);
                open.extend((*count == 0).then_some(step.to));
                (*count, steps) = (*count + 1, steps + 1);
            }
            if steps > MOST_NODES {
                return invalid(format!("over all its periods it has more than {MOST_NODES} exits"));
            }
        }
        Ok(ways)
    }

    /// The nodes, each after all that lead to it, and as yet without equations and discounts.
    pub(super) fn unroll(&self) -> Result<Vec<Node>, Error> {
        let (ways, mut links) = (self.ways()?, HashMap::<Place, Vec<usize>>::new());
        let at = |place: Place| Node { state: place.state, period: place.period, ..Node::default() };
        let (mut places, mut nodes, mut next) = (vec![self.entry(0, 0)], vec![at(self.entry(0, 0))], 0);
        while next < nodes.len() {
            let (place, first) = (places[next], nodes.len());
            if nodes[next].is_link {
                let arrived = links.entry(place).or_default();
                arrived.push(next);
                if arrived.len() == ways[&place] {
                    for &link in &*arrived {
                        nodes[link].exits = first..first + 1;
                    }
                    nodes.push(at(place));
                    places.push(place);
                }
            } else {
                for Step { by, to } in self.steps(place) {
                    nodes.push(Node { parent: Some(next), by, is_link: ways[&to] > 1, ..at(to) });
                    places.push(to);
                }
                nodes[next].exits = first..nodes.len();
            }
            next += 1;
        }
        if let Some(link) = nodes.iter().find(|node| node.is_link && node.exits.is_empty()) {
            let name = &self.states[link.state].name;
            return invalid(format!(
                "a path comes back to a state on its way to {name}, so the tree needs a horizon"
            ));
        }
        match (0..self.exits.len()).find(|&exit| nodes.iter().all(|node| node.by != Some(exit))) {
            Some(exit) => {
                invalid(format!("nobody can leave {} before the horizon ends", self.edges[exit].from))
            }
            None => Ok(nodes),
        }
    }
}

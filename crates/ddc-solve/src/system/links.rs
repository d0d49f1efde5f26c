//! The non-zeros of β·P.

use std::sync::{Arc, OnceLock};

use ddc_core::Problem;
use ddc_core::engine::Stages;
use ddc_math::graph::Graph;

/// The weights of the two entries after the transitions' own: [`Links::unit`] and [`Links::zero`].
pub(super) const EXTRA_WEIGHTS: [f64; 2] = [1.0, 0.0];

/// A non-zero: the choice probability at `option` times the weight of `entry`.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Link {
    pub(crate) to: u32,
    pub(super) option: u32,
    pub(super) entry: u32,
}

/// The nodes of the system are the states, padding included, and then the rows that many options
/// share. Such a row's expected value is an unknown of its own: its entries are then stored once,
/// and one hub cuts all cycles through it. Last come the [`Stages`] of any exogenous parts.
#[derive(Debug)]
pub(crate) struct Links {
    first_row_node: usize,
    shared_rows: Vec<u32>,
    /// 0 for a row that is no node.
    node_of_row: Vec<u32>,
    stages: Stages,
    entries: u32,
    /// The strongly connected components of the [`graph`](Self::graph), each after all that it leads to.
    components: OnceLock<Graph>,
}

impl Links {
    pub(crate) fn of(problem: &Problem) -> Arc<Self> {
        problem.analysis(|| Self::new(problem))
    }

    fn new(problem: &Problem) -> Self {
        let (transitions, first_row_node) = (problem.transitions(), problem.layout().state_len());
        let mut users = vec![0usize; transitions.row_count()];
        transitions.row_of_option().iter().for_each(|&row| users[row as usize] += 1);
        let mut shared_rows = Vec::new();
        let mut node_of_row = vec![0; users.len()];
        for row in 1..users.len() {
            // A node turns users·entries links into users + entries.
            if (users[row] - 1) * (transitions.entries(row).len() - 1) >= 8 {
                node_of_row[row] = (first_row_node + shared_rows.len()) as u32;
                shared_rows.push(row as u32);
            }
        }
        Self {
            stages: Stages::by_entries(problem, first_row_node + shared_rows.len()),
            first_row_node,
            shared_rows,
            node_of_row,
            entries: transitions.entry_count() as u32,
            components: OnceLock::new(),
        }
    }

    pub(crate) fn node_count(&self) -> usize {
        self.stages.end()
    }

    /// About how many links the exogenous parts add.
    pub(super) fn of_parts(&self) -> usize {
        self.stages.edge_count()
    }

    /// The entry of weight 1.
    fn unit(&self) -> u32 {
        self.entries
    }

    /// The entry of weight 0.
    pub(super) fn zero(&self) -> u32 {
        self.entries + 1
    }

    pub(crate) fn is_padding(&self, problem: &Problem, node: u32) -> bool {
        (problem.state_count()..self.first_row_node).contains(&(node as usize))
    }

    /// Visits the links from a node, self-loops included.
    #[inline]
    pub(crate) fn for_each(&self, problem: &Problem, node: usize, mut visit: impl FnMut(Link)) {
        let (layout, transitions) = (problem.layout(), problem.transitions());
        let entries = |row: usize, option: usize| {
            let entries = transitions.entries(row).zip(transitions.next_states_of(row));
            entries.map(move |(entry, &to)| Link {
                to: self.stages.entrance(to),
                option: option as u32,
                entry: entry as u32,
            })
        };
        if node >= self.first_row_node + self.shared_rows.len() {
            for step in self.stages.steps(node) {
                visit(Link {
                    to: step.state as u32,
                    option: layout.option_len() as u32,
                    entry: step.entry as u32,
                });
            }
        } else if node >= self.first_row_node {
            entries(self.shared_rows[node - self.first_row_node] as usize, layout.option_len())
                .for_each(visit);
        } else if node < layout.states() {
            for (choice, row) in problem.rows_of_state(node) {
                let option = layout.option(node, choice);
                match self.node_of_row[row] {
                    0 => entries(row, option).for_each(&mut visit),
                    to => visit(Link { to, option: option as u32, entry: self.unit() }),
                }
            }
        }
    }

    /// The nodes of each class whose members all lead to each other, after all classes that it leads to.
    pub(crate) fn classes(&self, problem: &Problem) -> impl Iterator<Item = &[u32]> {
        let components = self.components.get_or_init(|| self.graph(problem).components());
        (0..components.node_count()).map(|i| components.successors(i))
    }

    /// The graph of the links, without self-loops.
    pub(super) fn graph(&self, problem: &Problem) -> Graph {
        Graph::build(self.node_count(), |node, successors| {
            self.for_each(problem, node, |link| {
                successors.extend((link.to as usize != node).then_some(link.to))
            });
        })
    }
}

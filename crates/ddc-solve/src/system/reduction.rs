//! The chain of an agent's choices as a [`Chain`], in the order of the problem's plan, which keeps its reduction sparse.

use std::sync::{Arc, OnceLock};

use ddc_core::Problem;
use ddc_math::sparse::{Chain, Dissection, MOST_OPERATIONS};

use super::blocks::Strategy;
use super::links::Links;
use super::plan::{Kind, Plan, Plans};

/// A reduction of so many operations, and so many more for each link, costs no more than the solves that a checked bound needs.
const CHEAP: f64 = 1e5;
const CHEAP_BY_LINK: f64 = 30.0;

/// How the chains of one problem are reduced.
pub(crate) struct Reduction {
    /// Made when it is first needed; none if it would be too dear.
    order: OnceLock<Option<Order>>,
    pub(crate) is_cheap: bool,
}

struct Order {
    plan: Arc<Plan>,
    /// The node of the links at each place.
    nodes: Vec<u32>,
    places: Vec<u32>,
}

/// A chain, whose nodes are those of the links.
pub(crate) struct Listed<'a> {
    chain: Chain,
    order: &'a Order,
    states: usize,
}

fn plan_of(problem: &Problem) -> Option<Arc<Plan>> {
    problem.analysis(Plans::default).get(problem, None).ok()
}

impl Reduction {
    pub(crate) fn of(problem: &Problem) -> Arc<Self> {
        let is_cheap = |plan: Arc<Plan>| {
            let of_block = |(block, strategy): (&super::plan::Block, &Strategy)| match strategy {
                Strategy::Dense | Strategy::KrylovOrDense(..) => (block.positions.len() as f64).powi(3) / 3.0,
                Strategy::Sparse(dissection) => 0.5 * dissection.operations(),
                Strategy::Krylov(_) => f64::INFINITY,
            };
            let operations: f64 = plan.factored_blocks().zip(&plan.strategies).map(of_block).sum();
            operations <= CHEAP + CHEAP_BY_LINK * plan.forward.edges.len() as f64
        };
        problem.analysis(|| {
            // A solver lists no exogenous moves, so many would be listed for this alone.
            let is_listed = (Links::of(problem).of_parts() as f64) < CHEAP;
            Self { order: OnceLock::new(), is_cheap: is_listed && plan_of(problem).is_some_and(is_cheap) }
        })
    }

    fn find_order(problem: &Problem) -> Option<Order> {
        let plan = plan_of(problem)?;
        let (forward, mut nodes) = (&plan.forward, Vec::new());
        for block in &forward.blocks {
            let members = &forward.nodes[block.positions.clone()];
            let dissection = match block.kind {
                Kind::Sweep { .. } => None,
                Kind::Factored(number) => match &plan.strategies[number] {
                    Strategy::Dense | Strategy::KrylovOrDense(..) => None,
                    Strategy::Sparse(dissection) => Some(dissection.clone()),
                    Strategy::Krylov(splitting) => {
                        Some(Dissection::new(splitting.pattern(), |_| 2.0 * MOST_OPERATIONS)?.into())
                    }
                },
            };
            match dissection {
                Some(dissection) if dissection.operations() > 2.0 * MOST_OPERATIONS => return None,
                Some(dissection) => nodes.extend(dissection.order().iter().map(|&i| members[i as usize].id)),
                None => nodes.extend(members.iter().map(|node| node.id)),
            }
        }
        let mut places = vec![0; plan.links.node_count()];
        for (place, &node) in (0..).zip(&nodes) {
            places[node as usize] = place;
        }
        Some(Order { plan, nodes, places })
    }

    /// That of these choice probabilities, by option and followed by a 1. A state whose probabilities are all zero leaves the chain.
    pub(crate) fn chain(
        &self,
        problem: &Problem,
        transitions: &[f64],
        probabilities: &[f64],
    ) -> Option<Listed<'_>> {
        let order = self.order.get_or_init(|| Self::find_order(problem)).as_ref()?;
        let (links, mut chain) =
            (&order.plan.links, Chain::with_room(order.nodes.len(), order.plan.forward.edges.len()));
        for node in order.nodes.iter().map(|&node| node as usize) {
            links.for_each(problem, node, |link| {
                let weight = transitions.get(link.entry as usize).copied().unwrap_or(1.0);
                chain.add_move(order.places[link.to as usize], probabilities[link.option as usize] * weight);
            });
            let (mut exit, mut goes_on) = (0.0, node >= problem.state_count());
            for (choice, row) in (!goes_on).then(|| problem.rows_of_state(node)).into_iter().flatten() {
                let probability = probabilities[problem.layout().option(node, choice)];
                exit += if row == 0 { probability } else { 0.0 };
                goes_on |= probability > 0.0;
            }
            chain.end_node(if goes_on { exit } else { 1.0 });
        }
        Some(Listed { chain, order, states: problem.state_count() })
    }
}

impl Listed<'_> {
    fn by_place(&self, by_state: &[f64]) -> Vec<f64> {
        self.order
            .nodes
            .iter()
            .map(|&node| by_state[..self.states].get(node as usize).copied().unwrap_or(0.0))
            .collect()
    }

    fn by_state(&self, by_place: &[f64]) -> Vec<f64> {
        self.order.places[..self.states].iter().map(|&place| by_place[place as usize]).collect()
    }

    /// As [`Chain::totals`], by state.
    pub(crate) fn totals(&self, amounts: &[f64]) -> Option<Vec<f64>> {
        Some(self.by_state(&self.chain.totals(&self.by_place(amounts))?))
    }

    /// As [`Chain::long_run`], by state.
    pub(crate) fn long_run(&self, start: &[f64]) -> Option<Vec<f64>> {
        let is_state = |place: usize| (self.order.nodes[place] as usize) < self.states;
        Some(self.by_state(&self.chain.long_run(&self.by_place(start), is_state)?))
    }
}

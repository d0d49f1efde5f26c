//! State reduction: Grassmann, Taksar and Heyman (1985), "Regenerative analysis and steady state distributions for Markov chains".
//!
//! The nodes of a Markov chain are taken out in turn. What flowed into node k flows on as k's own flow did, so for later nodes i and j
//!
//! ```text
//! p(i, j) += p(i, k)·p(k, j) / leaving(k),        leaving(k) = exit(k) + Σ p(k, j) over j > k
//! ```
//!
//! That is Gaussian elimination on I − P, with a pivot that is a sum and not 1 − p(k, k). Nothing is subtracted, so every result has
//! nearly all its digits, however slowly the chain mixes. A node that cannot be left is the *root* of a closed class.

use std::cmp::Reverse;
use std::collections::BinaryHeap;

use super::extended::{Extended, Guarded, Number};

/// The most multiplications, about half a minute's, and the most flows that are kept, about 2 GB.
pub const MOST_OPERATIONS: f64 = 1e10;
const MOST_FLOWS: usize = 100_000_000;

#[derive(Clone, Copy, Debug)]
struct Flow<N> {
    node: u32,
    amount: N,
}

/// Flows from one node after another.
#[derive(Clone, Debug)]
struct Flows<N> {
    starts: Vec<usize>,
    all: Vec<Flow<N>>,
}

impl<N> Flows<N> {
    fn with_room(nodes: usize, flows: usize) -> Self {
        let mut starts = Vec::with_capacity(nodes + 1);
        starts.push(0);
        Self { starts, all: Vec::with_capacity(flows) }
    }

    fn from(&self, node: usize) -> &[Flow<N>] {
        &self.all[self.starts[node]..self.starts[node + 1]]
    }

    fn end_node(&mut self) {
        self.starts.push(self.all.len());
    }
}

/// A Markov chain whose nodes are numbered in the order in which they are taken out.
///
/// ```
/// let mut chain = ddc_math::sparse::Chain::with_room(2, 2);
/// for (next, probability) in [(1, 1e-200), (0, 3e-200)] {
///     chain.add_move(next, probability);
///     chain.end_node(0.0);
/// }
/// assert!((chain.long_run(&[1.0, 0.0], |_| true).expect("it is small")[0] - 0.75).abs() < 1e-15);
/// ```
#[derive(Clone, Debug)]
pub struct Chain {
    moves: Flows<f64>,
    exits: Vec<f64>,
}

impl Chain {
    /// One without nodes, and with room for so many.
    pub fn with_room(nodes: usize, moves: usize) -> Self {
        Self { moves: Flows::with_room(nodes, moves), exits: Vec::with_capacity(nodes) }
    }

    /// Adds a move from the node that is being listed. That node stays where it is with whatever probability is left.
    #[inline]
    pub fn add_move(&mut self, next: u32, probability: f64) {
        if probability > 0.0 && next as usize != self.exits.len() {
            self.moves.all.push(Flow { node: next, amount: probability });
        }
    }

    /// Ends that node, which leaves the chain with this probability.
    #[inline]
    pub fn end_node(&mut self, exit: f64) {
        self.moves.end_node();
        self.exits.push(exit);
    }

    /// From each node, the expected sum of the `amounts` of the nodes on the way, until the chain is left or a root is reached.
    /// There are none if that takes too much work.
    pub fn totals(&self, amounts: &[f64]) -> Option<Vec<f64>> {
        self.solve(|reduced| reduced.totals(amounts), |reduced| reduced.totals(amounts))
    }

    /// The long-run share of each node from a distribution that never leaves the chain. Only the nodes that take time count.
    /// There are none if that takes too much work.
    pub fn long_run(&self, start: &[f64], takes_time: impl Fn(usize) -> bool) -> Option<Vec<f64>> {
        self.solve(
            |reduced| reduced.long_run(start, &takes_time),
            |reduced| reduced.long_run(start, &takes_time),
        )
    }

    /// The quick answer, unless some number on the way to it left the range of an `f64`.
    fn solve(
        &self,
        quickly: impl FnOnce(&Reduced<Guarded>) -> Vec<f64>,
        in_any_range: impl FnOnce(&Reduced<Extended>) -> Vec<f64>,
    ) -> Option<Vec<f64>> {
        let reduced = Reduced::<Guarded>::new(self)?;
        // A root whose pivot is NaN is not seen as one, and its class would get shares of zero.
        if !reduced.leaving.iter().any(|leaving| leaving.get().is_nan()) {
            let answer = quickly(&reduced);
            if !answer.iter().any(|number| number.is_nan()) {
                return Some(answer);
            }
        }
        drop(reduced);
        Some(in_any_range(&Reduced::new(self)?))
    }
}

/// The factors.
struct Reduced<N> {
    /// To each earlier node, when that was taken out.
    back: Flows<N>,
    /// To the later nodes, once all earlier ones are out.
    ahead: Flows<N>,
    leaving: Vec<N>,
}

impl<N: Number> Reduced<N> {
    fn new(chain: &Chain) -> Option<Self> {
        let (count, zero) = (chain.exits.len(), N::new(0.0));
        let room = || Flows::with_room(count, chain.moves.all.len() + count);
        let mut reduced = Self { back: room(), ahead: room(), leaving: Vec::with_capacity(count) };
        // What leaves the chain, or is caught by a root.
        let mut exits: Vec<N> = Vec::with_capacity(count);
        let mut row =
            Row { node: 0, amounts: vec![zero; count], earlier: BinaryHeap::new(), later: Vec::new() };
        let mut operations = 0;
        for node in 0..count {
            row.node = node as u32;
            for flow in chain.moves.from(node) {
                row.add(flow.node, N::new(flow.amount));
            }
            let mut exit = N::new(chain.exits[node]);
            while let Some(Reverse(earlier)) = row.earlier.pop() {
                let flow = row.take(earlier);
                reduced.back.all.push(flow);
                let (leaving, onward) =
                    (reduced.leaving[earlier as usize], reduced.ahead.from(earlier as usize));
                if leaving.is_zero() {
                    exit = exit + flow.amount;
                    continue;
                }
                let visits = flow.amount / leaving;
                exit = exit + visits * exits[earlier as usize];
                for flow in onward {
                    row.add(flow.node, visits * flow.amount);
                }
                operations += onward.len();
            }
            let mut leaving = exit;
            while let Some(later) = row.later.pop() {
                let flow = row.take(later);
                leaving = leaving + flow.amount;
                reduced.ahead.all.push(flow);
            }
            exits.push(exit);
            reduced.leaving.push(leaving);
            reduced.back.end_node();
            reduced.ahead.end_node();
            if operations as f64 > MOST_OPERATIONS
                || reduced.back.all.len() + reduced.ahead.all.len() > MOST_FLOWS
            {
                return None;
            }
        }
        Some(reduced)
    }

    /// What enters a node, times the periods that it stays; nothing at a root.
    fn stay(&self, node: usize, entering: N) -> N {
        if self.leaving[node].is_zero() { N::new(0.0) } else { entering / self.leaving[node] }
    }

    fn totals(&self, amounts: &[f64]) -> Vec<f64> {
        let gather = |flows: &[Flow<N>], totals: &[N]| {
            flows.iter().fold(N::new(0.0), |sum, flow| sum + flow.amount * totals[flow.node as usize])
        };
        let mut totals: Vec<N> = Vec::with_capacity(amounts.len());
        for (node, &amount) in amounts.iter().enumerate() {
            totals.push(self.stay(node, N::new(amount) + gather(self.back.from(node), &totals)));
        }
        for node in (0..totals.len()).rev() {
            totals[node] = totals[node] + self.stay(node, gather(self.ahead.from(node), &totals));
        }
        totals.into_iter().map(N::get).collect()
    }

    fn spread(flows: &[Flow<N>], visits: N, entering: &mut [N]) {
        for flow in flows {
            entering[flow.node as usize] = entering[flow.node as usize] + visits * flow.amount;
        }
    }

    /// At each root, the probability of ending in its class.
    fn absorb(&self, start: &[f64]) -> Vec<N> {
        let mut entering: Vec<N> = start.iter().map(|&probability| N::new(probability)).collect();
        for node in 0..start.len() {
            Self::spread(self.ahead.from(node), self.stay(node, entering[node]), &mut entering);
        }
        for node in (0..start.len()).rev() {
            Self::spread(self.back.from(node), self.stay(node, entering[node]), &mut entering);
        }
        entering
    }

    fn long_run(&self, start: &[f64], takes_time: &impl Fn(usize) -> bool) -> Vec<f64> {
        let (count, zero) = (start.len(), N::new(0.0));
        // The visits between two visits to the root, and at the root their sum.
        let (mut visits, mut cycles, mut roots) = (vec![zero; count], vec![zero; count], vec![0; count]);
        let mut classes = 0;
        for node in (0..count).rev() {
            if self.leaving[node].is_zero() {
                (visits[node], roots[node]) = (N::new(1.0), node);
                classes += 1;
            } else if visits[node].is_zero() {
                continue;
            } else {
                visits[node] = self.stay(node, visits[node]);
            }
            Self::spread(self.back.from(node), visits[node], &mut visits);
            for flow in self.back.from(node) {
                roots[flow.node as usize] = roots[node];
            }
            if takes_time(node) {
                cycles[roots[node]] = cycles[roots[node]] + visits[node];
            }
        }
        let absorbed = (classes > 1).then(|| self.absorb(start));
        let share = |node: usize| {
            if !takes_time(node) || visits[node].is_zero() {
                return 0.0;
            }
            let of_class = absorbed.as_ref().map_or(N::new(1.0), |absorbed| absorbed[roots[node]]);
            (visits[node] / cycles[roots[node]] * of_class).get()
        };
        (0..count).map(share).collect()
    }
}

/// The flows from the node that is being reduced.
struct Row<N> {
    node: u32,
    amounts: Vec<N>,
    /// The nodes that have an amount.
    earlier: BinaryHeap<Reverse<u32>>,
    later: Vec<u32>,
}

impl<N: Number> Row<N> {
    #[inline]
    fn add(&mut self, to: u32, amount: N) {
        let known = &mut self.amounts[to as usize];
        if known.is_zero() {
            match to.cmp(&self.node) {
                std::cmp::Ordering::Less => self.earlier.push(Reverse(to)),
                std::cmp::Ordering::Equal => return,
                std::cmp::Ordering::Greater => self.later.push(to),
            }
        }
        *known = *known + amount;
    }

    fn take(&mut self, node: u32) -> Flow<N> {
        Flow { node, amount: std::mem::replace(&mut self.amounts[node as usize], N::new(0.0)) }
    }
}

#[cfg(test)]
mod tests {
    use rand::seq::SliceRandom;
    use rand::{Rng, SeedableRng};

    use super::Chain;

    /// Each age goes on to the next with some probability, or else back to 0, so its share is in proportion to a product.
    #[test]
    fn a_renewal_has_its_closed_form_in_any_order_however_rare_old_age_is() {
        let mut random = rand_chacha::ChaCha8Rng::seed_from_u64(0);
        for _ in 0..300 {
            let mut survival: Vec<f64> = (0..8)
                .map(|age| 10f64.powf(-random.random_range(0.1..0.5) * f64::from(age).exp2().powf(1.3)))
                .collect();
            survival.push(0.0);
            let mut ages: Vec<usize> = (0..survival.len()).collect();
            ages.shuffle(&mut random);
            let node_of = |age: usize| ages.iter().position(|&other| other == age).unwrap_or(0);
            let mut chain = Chain::with_room(ages.len(), 2 * ages.len());
            for &age in &ages {
                chain.add_move(node_of(age + 1) as u32, survival[age]);
                chain.add_move(node_of(0) as u32, 1.0 - survival[age]);
                chain.end_node(0.0);
            }
            let shares = chain.long_run(&[1.0 / 9.0; 9], |_| true).unwrap();
            let reaching: Vec<f64> = (0..ages.len()).map(|age| survival[..age].iter().product()).collect();
            for (age, chance) in reaching.iter().enumerate() {
                let (got, want) = (shares[node_of(age)], chance / reaching.iter().sum::<f64>());
                assert!((got - want).abs() <= 1e-12 * want + 1e-300, "age {age}: {got} against {want}");
            }
        }
    }
}

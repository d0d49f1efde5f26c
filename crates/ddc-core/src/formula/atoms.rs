//! The non-linear operations of a model, with their derivatives in both directions.

use std::hash::{Hash, Hasher};

use ddc_math::special::{logistic, normal_cdf, normal_density};
use hashbrown::HashTable;
use rustc_hash::FxHasher;

/// One summand of an affine form.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) struct Term {
    pub(crate) atom: u32,
    pub(crate) weight: f64,
}

impl Hash for Term {
    fn hash<H: Hasher>(&self, state: &mut H) {
        (self.atom, self.weight.to_bits()).hash(state);
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub(super) enum Operation {
    Multiply,
    Divide,
    Power,
    Max,
    Exp,
    ExpM1,
    Ln,
    Ln1p,
    Logistic,
    NormalCdf,
    /// The standard normal probability between the two arguments.
    NormalInterval,
}

impl Operation {
    /// Operations of one argument ignore `b`.
    #[inline]
    pub(super) fn apply(self, a: f64, b: f64) -> f64 {
        match self {
            Self::Multiply => a * b,
            Self::Divide => a / b,
            Self::Power => a.powf(b),
            // Unlike `f64::max`, this keeps a NaN, so that it is reported.
            Self::Max if a >= b || a.is_nan() => a,
            Self::Max => b,
            Self::Exp => a.exp(),
            Self::ExpM1 => a.exp_m1(),
            Self::Ln => a.ln(),
            Self::Ln1p => a.ln_1p(),
            Self::Logistic => logistic(a),
            Self::NormalCdf => normal_cdf(a),
            // The lower tail has all its digits, and the upper none.
            Self::NormalInterval if a + b > 0.0 => normal_cdf(-a) - normal_cdf(-b),
            Self::NormalInterval => normal_cdf(b) - normal_cdf(a),
        }
    }

    fn partials(self, a: f64, b: f64, result: f64) -> [f64; 2] {
        match self {
            Self::Multiply => [b, a],
            Self::Divide => [1.0 / b, -result / b],
            Self::Power => [
                if b == 0.0 { 0.0 } else { b * a.powf(b - 1.0) },
                if result == 0.0 { 0.0 } else { result * a.ln() },
            ],
            Self::Max if a >= b => [1.0, 0.0],
            Self::Max => [0.0, 1.0],
            Self::Exp => [result, 0.0],
            Self::ExpM1 => [a.exp(), 0.0],
            Self::Ln => [1.0 / a, 0.0],
            Self::Ln1p => [1.0 / (1.0 + a), 0.0],
            Self::Logistic => [result * logistic(-a), 0.0],
            Self::NormalCdf => [normal_density(a), 0.0],
            Self::NormalInterval => [-normal_density(a), normal_density(b)],
        }
    }
}

#[derive(Clone, Debug, PartialEq)]
struct Node {
    operation: Operation,
    constants: [f64; 2],
    /// The terms of argument i are `terms[bounds[i]..bounds[i + 1]]`.
    bounds: [u32; 3],
}

/// The parameters, then the operations in an order in which each needs only earlier atoms.
#[derive(Clone, Debug, Default, PartialEq)]
pub(crate) struct Atoms {
    parameters: usize,
    nodes: Vec<Node>,
    terms: Vec<Term>,
}

impl Atoms {
    pub(crate) fn new(parameters: usize) -> Self {
        Self { parameters, ..Self::default() }
    }

    pub(crate) fn len(&self) -> usize {
        self.parameters + self.nodes.len()
    }

    /// The memory that they take, with their index and their values.
    pub(super) fn bytes(&self) -> usize {
        self.nodes.len() * (size_of::<Node>() + 24) + self.terms.len() * size_of::<Term>()
    }

    /// Takes in those of another recording of the same parameters, and returns the number that each has here.
    pub(super) fn import(&mut self, index: &mut HashTable<u32>, other: &Self) -> Vec<u32> {
        let mut numbers: Vec<u32> = (0..self.parameters as u32).collect();
        for node in &other.nodes {
            let number = self.intern(index, node.operation, node.constants, |i, terms| {
                let first = terms.len();
                let renumbered = |term: &Term| Term { atom: numbers[term.atom as usize], ..*term };
                terms.extend(other.argument(node, i).iter().map(renumbered));
                terms[first..].sort_unstable_by_key(|term| term.atom);
            });
            numbers.push(number);
        }
        numbers
    }

    fn argument(&self, node: &Node, i: usize) -> &[Term] {
        &self.terms[node.bounds[i] as usize..node.bounds[i + 1] as usize]
    }

    fn arguments(&self, node: &Node, values: &[f64]) -> [f64; 2] {
        [0, 1].map(|i| node.constants[i] + weighted_sum(self.argument(node, i), values))
    }

    fn key(&self, node: &Node) -> (Operation, [u64; 2], [&[Term]; 2]) {
        (node.operation, node.constants.map(f64::to_bits), [0, 1].map(|i| self.argument(node, i)))
    }

    /// The atom for an operation on two affine forms; `index` finds it if it is already there.
    pub(super) fn intern(
        &mut self,
        index: &mut HashTable<u32>,
        operation: Operation,
        constants: [f64; 2],
        mut write_argument: impl FnMut(usize, &mut Vec<Term>),
    ) -> u32 {
        let mut bounds = [self.terms.len() as u32; 3];
        for i in 0..2 {
            write_argument(i, &mut self.terms);
            bounds[i + 1] = self.terms.len() as u32;
        }
        let node = Node { operation, constants, bounds };
        let hash = |node: &Node| {
            let mut hasher = FxHasher::default();
            self.key(node).hash(&mut hasher);
            hasher.finish()
        };
        let known = index.find(hash(&node), |&i| self.key(&self.nodes[i as usize]) == self.key(&node));
        if let Some(&i) = known {
            self.terms.truncate(bounds[0] as usize);
            return self.parameters as u32 + i;
        }
        index.insert_unique(hash(&node), self.nodes.len() as u32, |&i| hash(&self.nodes[i as usize]));
        self.nodes.push(node);
        self.len() as u32 - 1
    }

    /// Fills in the values of the atoms after the parameters.
    pub(crate) fn evaluate(&self, values: &mut [f64]) {
        for (i, node) in self.nodes.iter().enumerate() {
            let [a, b] = self.arguments(node, values);
            values[self.parameters + i] = node.operation.apply(a, b);
        }
    }

    /// Forward mode: from the changes of the parameters, those of the other atoms.
    pub(crate) fn push_forward(&self, values: &[f64], changes: &mut [f64]) {
        for (i, node) in self.nodes.iter().enumerate() {
            let [a, b] = self.arguments(node, values);
            let partials = node.operation.partials(a, b, values[self.parameters + i]);
            // An argument that stays put adds nothing, even where its partial is not finite.
            let moved = [0, 1].map(|k| match weighted_sum(self.argument(node, k), changes) {
                0.0 => 0.0,
                change => partials[k] * change,
            });
            changes[self.parameters + i] = moved[0] + moved[1];
        }
    }

    /// Reverse mode: carries the weights of all atoms back to the parameters.
    pub(crate) fn pull_back(&self, values: &[f64], weights: &mut [f64]) {
        for (i, node) in self.nodes.iter().enumerate().rev() {
            let weight = weights[self.parameters + i];
            if weight != 0.0 {
                let [a, b] = self.arguments(node, values);
                let partials = node.operation.partials(a, b, values[self.parameters + i]);
                for (k, partial) in partials.into_iter().enumerate() {
                    for term in self.argument(node, k) {
                        weights[term.atom as usize] += weight * partial * term.weight;
                    }
                }
            }
        }
    }

    /// Which parameters lie behind the given atoms.
    pub(crate) fn parameters_behind(&self, atoms: impl Iterator<Item = usize>) -> Vec<bool> {
        let mut used = vec![false; self.len()];
        atoms.for_each(|atom| used[atom] = true);
        for (i, node) in self.nodes.iter().enumerate().rev() {
            if used[self.parameters + i] {
                let terms = &self.terms[node.bounds[0] as usize..node.bounds[2] as usize];
                terms.iter().for_each(|term| used[term.atom as usize] = true);
            }
        }
        used.truncate(self.parameters);
        used
    }
}

fn weighted_sum(terms: &[Term], values: &[f64]) -> f64 {
    terms.iter().map(|term| term.weight * values[term.atom as usize]).sum()
}

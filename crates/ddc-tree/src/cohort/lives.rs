//! A block of simulated people, with what each would meet in every state.

use ddc_core::engine::{Purpose, stream};
use ddc_math::slice::add_scaled;
use rand::Rng;
use rand_distr::StandardNormal;

use super::{BLOCK, Cohort};
use crate::values::{Exits, Values};

/// Its arrays have rows of a whole block, of which the first `count` are people.
#[derive(Debug)]
pub(crate) struct Lives<'a> {
    pub(crate) first: usize,
    pub(crate) count: usize,
    pub(super) exits: &'a Exits<'a>,
    pub(crate) weights: Vec<f64>,
    /// The covariates, and then the factors.
    terms: Vec<f64>,
    /// By equation: without its error, and with it.
    means: Vec<f64>,
    realised: Vec<f64>,
    pub(super) values: Values,
}

impl<'a> Lives<'a> {
    pub(super) fn new(cohort: &Cohort<'_>, exits: &'a Exits<'a>, block: usize) -> Self {
        let (shape, theta, first) = (exits.shape, exits.theta, block * BLOCK);
        let purpose = if cohort.originals.is_some() { Purpose::Copies } else { Purpose::Simulation };
        let (mut random, covariates) = (stream(cohort.seed, purpose, block as u64), shape.covariates.len());
        let mut draw =
            |rows: usize| (0..rows * BLOCK).map(|_| random.sample(StandardNormal)).collect::<Vec<f64>>();
        let mut terms = match cohort.originals {
            None => draw(covariates),
            Some(people) => (0..covariates * BLOCK)
                .map(|at| people.person((first + at % BLOCK) % people.person_count()).covariates[at / BLOCK])
                .collect(),
        };
        for (covariate, values) in shape.covariates.iter().zip(terms.chunks_exact_mut(BLOCK)) {
            if let Some(known) = covariate.known {
                values.fill(known);
            }
        }
        let weights = cohort.originals.map_or(vec![1.0; BLOCK], |people| {
            (first..first + BLOCK).map(|index| people.person(index % people.person_count()).weight).collect()
        });
        terms.extend(draw(shape.factors.len()));
        let (mut realised, mut values) = (draw(shape.equations.len()), Values::default());
        let mut means = vec![0.0; realised.len()];
        for (own, (means, realised)) in
            shape.equations.iter().zip(means.chunks_exact_mut(BLOCK).zip(realised.chunks_exact_mut(BLOCK)))
        {
            means.fill(theta[own.first]);
            for (k, i) in own.slopes().chain(own.loadings().map(|(k, i)| (covariates + k, i))) {
                add_scaled(means, theta[i], &terms[k * BLOCK..][..BLOCK]);
            }
            realised.iter_mut().zip(&*means).for_each(|(draw, mean)| *draw = mean + theta[own.sd()] * *draw);
        }
        values.start(shape.nodes.len(), BLOCK);
        for (state, net) in shape.nodes.iter().zip(values.net.chunks_exact_mut(BLOCK)) {
            net.fill(0.0);
            state.earnings.inspect(|index| add_scaled(net, 1.0, &means[index * BLOCK..][..BLOCK]));
            state.cost.inspect(|index| add_scaled(net, -1.0, &means[index * BLOCK..][..BLOCK]));
        }
        values.induce(exits);
        Self {
            first,
            count: (cohort.count - first).min(BLOCK),
            exits,
            weights,
            terms,
            means,
            realised,
            values,
        }
    }

    pub(crate) fn covariate(&self, k: usize) -> &[f64] {
        &self.terms[k * BLOCK..][..self.count]
    }

    pub(crate) fn realised(&self, equation: usize) -> &[f64] {
        &self.realised[equation * BLOCK..][..self.count]
    }

    pub(crate) fn chances(&self, state: usize) -> &[f64] {
        &self.values.chances[state * BLOCK..][..self.count]
    }

    /// The mean and the realised value of an equation that may be absent.
    pub(super) fn amounts(&self, equation: Option<usize>, person: usize) -> (f64, f64) {
        equation.map_or((0.0, 0.0), |index| {
            (self.means[index * BLOCK + person], self.realised[index * BLOCK + person])
        })
    }

    /// W.
    pub(super) fn value(&self, state: usize, person: usize) -> f64 {
        self.values.net[state * BLOCK + person] + self.amounts(self.exits.shape.nodes[state].cost, person).0
    }

    /// The discounted value of going to a state, once its cost is known.
    pub(super) fn offer(&self, state: usize, person: usize) -> f64 {
        self.exits.discounts[state]
            * (self.value(state, person) - self.amounts(self.exits.shape.nodes[state].cost, person).1)
    }

    /// Where a person would go from a state, unless it is final.
    pub(crate) fn exit(&self, state: usize, person: usize) -> Option<usize> {
        let offers = self.exits.shape.nodes[state].exits.clone().map(|exit| (exit, self.offer(exit, person)));
        offers.max_by(|a, b| a.1.total_cmp(&b.1)).map(|best| best.0)
    }

    pub(super) fn path(&self, person: usize) -> impl Iterator<Item = usize> {
        std::iter::successors(Some(0), move |&state| self.exit(state, person))
    }

    /// The chance of taking the exit to a node, or else whether it would be taken.
    pub(crate) fn takes(&self, node: usize, person: usize, is_smoothed: bool) -> f64 {
        match self.exits.shape.nodes[node].parent {
            Some(_) if is_smoothed => self.chances(node)[person],
            Some(parent) => f64::from(self.exit(parent, person) == Some(node)),
            None => 1.0,
        }
    }

    /// By node and person: the chance of coming there, or else whether the person does.
    pub(crate) fn reach(&self, is_smoothed: bool) -> Vec<f64> {
        let (nodes, count) = (&self.exits.shape.nodes, self.count);
        let mut reach = vec![0.0; nodes.len() * count];
        reach[..count].fill(1.0);
        for (from, node) in nodes.iter().enumerate() {
            for to in node.exits.clone() {
                for person in 0..count {
                    reach[to * count + person] +=
                        reach[from * count + person] * self.takes(to, person, is_smoothed);
                }
            }
        }
        reach
    }
}

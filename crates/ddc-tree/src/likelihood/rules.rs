//! Product rules for the mean of a function of standard normal variables, from coarse to fine.

use std::sync::OnceLock;

use ddc_math::quadrature::Rule;
use ddc_math::simd::PADDING;
use ddc_math::special::normal_density;

/// Beyond this distance lies less than 10⁻¹⁹ of the mass, in up to four dimensions.
const REACH: f64 = 9.75;
/// The nodes that are worked on at once.
const BLOCK: usize = 256;

/// A family of rules. Each person gets the coarsest rule that is exact enough, and each family falls back to the next.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord)]
#[non_exhaustive]
pub enum Quadrature {
    /// Gauss-Hermite, with up to 96 nodes for each factor.
    #[default]
    Hermite,
    /// Gauss-Legendre, with up to 512.
    Legendre,
    /// Romberg's, with up to 65,537.
    Romberg,
}

/// Some nodes: a row for each factor, and then their log weights.
#[derive(Debug)]
pub(super) struct Nodes {
    pub(super) width: usize,
    pub(super) rows: Vec<f64>,
}

#[derive(Debug)]
pub(super) struct Rung {
    pub(super) family: Quadrature,
    size: usize,
    factors: usize,
    blocks: OnceLock<Vec<Nodes>>,
}

/// The rules from a family on that have at most so many nodes, and two in any case.
pub(super) fn ladder(factors: usize, first: Quadrature, most_nodes: usize) -> Vec<Rung> {
    // Odd and even sizes alternate. Two even rules would agree, and both be wrong, on a step between their middle nodes.
    let hermite = [2, 3, 4, 5, 6, 7, 8, 9, 10, 11, 14, 17, 20, 25, 32, 39, 48, 59, 72, 83, 96]
        .map(|size| (Quadrature::Hermite, size));
    let legendre = [49, 64, 97, 128, 193, 256, 385, 512].map(|size| (Quadrature::Legendre, size));
    let romberg = (7..=16).map(|halvings| (Quadrature::Romberg, (1 << halvings) + 1));
    let (mut rungs, mut last) = (Vec::new(), 0);
    for (family, size) in hermite.into_iter().chain(legendre).chain(romberg).filter(|rule| rule.0 >= first) {
        // A fallback starts where it has more nodes than the family before.
        if size > last && ((size as f64).powi(factors as i32) <= most_nodes as f64 || rungs.len() < 2) {
            rungs.push(Rung { family, size, factors, blocks: OnceLock::new() });
            last = size;
        }
    }
    rungs
}

impl Rung {
    /// About how far out its last node is.
    pub(super) fn reach(&self) -> f64 {
        if self.family == Quadrature::Hermite {
            (2.0 * (self.size as f64).sqrt() - 1.3).min(REACH)
        } else {
            REACH
        }
    }

    pub(super) fn count(&self) -> f64 {
        (self.size as f64).powi(self.factors as i32)
    }

    pub(super) fn blocks(&self) -> &[Nodes] {
        self.blocks.get_or_init(|| {
            let weighted = |rule: Rule| {
                rule.between(-REACH, REACH).map(|(x, weight)| (x, weight * normal_density(x))).collect()
            };
            let points: Vec<(f64, f64)> = match self.family {
                Quadrature::Hermite => Rule::hermite(self.size).points().to_vec(),
                Quadrature::Legendre => weighted(Rule::legendre(self.size)),
                Quadrature::Romberg => weighted(Rule::romberg(self.size.ilog2())),
            };
            let node = |index: usize| {
                let own = (0..self.factors as u32).map(|k| points[index / self.size.pow(k) % self.size]);
                let is_near = own.clone().map(|point| point.0 * point.0).sum::<f64>()
                    <= REACH * REACH + self.factors as f64;
                is_near.then(|| {
                    own.clone()
                        .map(|point| point.0)
                        .chain([own.map(|point| point.1.ln()).sum()])
                        .collect::<Vec<f64>>()
                })
            };
            let nodes: Vec<Vec<f64>> = (0..self.count() as usize).filter_map(node).collect();
            let block = |nodes: &[Vec<f64>]| {
                let width = nodes.len().next_multiple_of(PADDING);
                let padding = |row: usize| if row == self.factors { f64::NEG_INFINITY } else { 0.0 };
                let rows = (0..(self.factors + 1) * width)
                    .map(|at| nodes.get(at % width).map_or(padding(at / width), |node| node[at / width]));
                Nodes { width, rows: rows.collect() }
            };
            nodes.chunks(BLOCK).map(block).collect()
        })
    }
}

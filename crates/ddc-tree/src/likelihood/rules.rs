//! Rules for the mean of a function of standard normal variables, from coarse to fine.

use std::sync::OnceLock;

use ddc_core::engine::{Purpose, stream};
use ddc_math::quadrature::Rule;
use ddc_math::simd::PADDING;
use ddc_math::sobol;
use ddc_math::special::{normal_density, normal_quantile};
use rand::Rng;

use super::sparse;

/// Beyond this distance lies less than 10⁻¹⁹ of the mass, in up to four dimensions.
const REACH: f64 = 9.75;
/// The nodes that are worked on at once.
const BLOCK: usize = 256;

/// A family of rules. Each person gets the coarsest rule that is exact enough. The first three are products, and each falls back to
/// the next of them. The last two suit many factors, and the first of them falls back to the second.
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
    /// Smolyak's sparse grids of Gauss-Hermite rules, finest in the directions in which the person's path depends most on the factors.
    Sparse,
    /// Up to 65,536 scrambled Sobol points, in antithetic pairs.
    Sobol,
}

impl Quadrature {
    pub(super) fn is_product(self) -> bool {
        self < Self::Sparse
    }
}

pub(super) struct Point {
    pub(super) at: Vec<f64>,
    pub(super) weight: f64,
}

/// Some nodes: a row for each factor, and then the logarithms of their weights' sizes.
#[derive(Debug)]
pub(super) struct Nodes {
    pub(super) width: usize,
    pub(super) rows: Vec<f64>,
    /// Those of the weights; empty if all are positive.
    pub(super) signs: Vec<f64>,
}

#[derive(Debug)]
pub(super) struct Rung {
    pub(super) family: Quadrature,
    /// The nodes for each factor, the fineness of a sparse grid, or the number of Sobol points.
    size: usize,
    pub(super) count: f64,
    factors: usize,
    blocks: OnceLock<Vec<Nodes>>,
}

/// The rules from a family on that have at most so many nodes, and two in any case.
pub(super) fn ladder(factors: usize, first: Quadrature, most_nodes: usize) -> Vec<Rung> {
    let mut rungs: Vec<Rung> = Vec::new();
    if !first.is_product() {
        let sizes = [
            (Quadrature::Sparse, (1..=sparse::FINEST).collect()),
            (Quadrature::Sobol, vec![64, 256, 1024, 4096, 16_384, 65_536]),
        ];
        for (family, sizes) in sizes.into_iter().filter(|&(family, _)| family >= first) {
            let all = sizes.into_iter().map(|size| Rung::new(family, size, factors)).enumerate();
            rungs.extend(
                all.filter(|(place, rung)| *place < 2 || rung.count <= most_nodes as f64)
                    .map(|(_, rung)| rung),
            );
        }
        return rungs;
    }
    // Odd and even sizes alternate. Two even rules would agree, and both be wrong, on a step between their middle nodes.
    let hermite = [2, 3, 4, 5, 6, 7, 8, 9, 10, 11, 14, 17, 20, 25, 32, 39, 48, 59, 72, 83, 96]
        .map(|size| (Quadrature::Hermite, size));
    let legendre = [49, 64, 97, 128, 193, 256, 385, 512].map(|size| (Quadrature::Legendre, size));
    let romberg = (7..=16).map(|halvings| (Quadrature::Romberg, (1 << halvings) + 1));
    for (family, size) in hermite.into_iter().chain(legendre).chain(romberg).filter(|rule| rule.0 >= first) {
        // A fallback starts where it has more nodes than the family before.
        let (rung, is_finer) =
            (Rung::new(family, size, factors), rungs.last().is_none_or(|last| size > last.size));
        if is_finer && (rung.count <= most_nodes as f64 || rungs.len() < 2) {
            rungs.push(rung);
        }
    }
    rungs
}

impl Rung {
    fn new(family: Quadrature, size: usize, factors: usize) -> Self {
        let count = match family {
            Quadrature::Sparse => sparse::count(factors, size),
            Quadrature::Sobol => size as f64,
            _ => (size as f64).powi(factors as i32),
        };
        Self { family, size, count, factors, blocks: OnceLock::new() }
    }

    /// About how far out the last node of a product is.
    pub(super) fn reach(&self) -> f64 {
        if self.family == Quadrature::Hermite {
            (2.0 * (self.size as f64).sqrt() - 1.3).min(REACH)
        } else {
            REACH
        }
    }

    fn product(&self, points: &[(f64, f64)]) -> Vec<Point> {
        let point = |index: usize| {
            let parts = (0..self.factors as u32).map(|k| points[index / self.size.pow(k) % self.size]);
            Point {
                at: parts.clone().map(|(node, _)| node).collect(),
                weight: parts.map(|(_, weight)| weight).product(),
            }
        };
        let is_near = |point: &Point| {
            point.at.iter().map(|x| x * x).sum::<f64>() <= REACH * REACH + self.factors as f64
        };
        (0..self.count as usize).map(point).filter(is_near).collect()
    }

    /// Each size has its own scrambling, so that two rules err independently.
    fn sobol(&self) -> Vec<Point> {
        let mut random = stream(0, Purpose::Integration, self.size as u64);
        let uniform = sobol::scrambled(self.factors, self.size / 2, || random.random());
        let point = |index: usize| {
            let sign = if index.is_multiple_of(2) { 1.0 } else { -1.0 };
            Point {
                at: uniform.iter().map(|row| sign * normal_quantile(row[index / 2])).collect(),
                weight: self.count.recip(),
            }
        };
        (0..self.size).map(point).collect()
    }

    fn points(&self) -> Vec<Point> {
        let weighted = |rule: Rule| -> Vec<(f64, f64)> {
            rule.between(-REACH, REACH).map(|(x, weight)| (x, weight * normal_density(x))).collect()
        };
        match self.family {
            Quadrature::Hermite => self.product(Rule::hermite(self.size).points()),
            Quadrature::Legendre => self.product(&weighted(Rule::legendre(self.size))),
            Quadrature::Romberg => self.product(&weighted(Rule::romberg(self.size.ilog2()))),
            Quadrature::Sparse => sparse::grid(self.factors, self.size),
            Quadrature::Sobol => self.sobol(),
        }
    }

    pub(super) fn blocks(&self) -> &[Nodes] {
        let block = |points: &[Point]| {
            let width = points.len().next_multiple_of(PADDING);
            let (mut rows, mut signs) = (vec![0.0; self.factors * width], vec![1.0; width]);
            rows.resize(rows.len() + width, f64::NEG_INFINITY);
            for (place, point) in points.iter().enumerate() {
                for (row, value) in point.at.iter().copied().chain([point.weight.abs().ln()]).enumerate() {
                    rows[row * width + place] = value;
                }
                signs[place] = point.weight.signum();
            }
            Nodes { width, rows, signs: if signs.contains(&-1.0) { signs } else { Vec::new() } }
        };
        self.blocks.get_or_init(|| self.points().chunks(BLOCK).map(block).collect())
    }
}

//! The quadrature grid of the persistent shocks.

use ddc_core::Shocks;
use ddc_core::engine::{Law, Primitives};
use ddc_math::AlignedVec;
use ddc_math::banded::{Banded, multiply};
use ddc_math::quadrature::Rule;
use ddc_math::simd::PADDING;
use ddc_math::slice::sum;

use super::{Support, persistent};
use crate::Error;

const MOST_NODES: usize = 1023;
/// Of periods times states times choices times points.
const MOST_NUMBERS: f64 = 5e7;

#[derive(Clone, Debug, Default)]
struct Axis {
    /// An odd number, so that 0 is one of them.
    nodes: usize,
    /// The nodes and their weights. Padding stands at 0, and has none.
    rule: Support,
    /// From the next node to the present one, and back.
    backward: Banded,
    forward: Banded,
}

/// The product of one rule for each shock: evenly spaced nodes, or Gauss-Legendre's where truncation
/// cuts the shock off. For smooth values both converge faster than any power of the spacing.
#[derive(Clone, Debug, Default)]
pub struct Grid {
    axes: Vec<Axis>,
    /// By pattern of resets and point: the point whose future it has.
    resets: Vec<Vec<u32>>,
    laws: Vec<Law>,
    /// The points and their weights, without values.
    pub(super) support: Support,
}

/// About the standard deviation of a difference between two independent shocks.
pub(super) fn noise(shocks: &dyn Shocks, choices: usize) -> f64 {
    let spread =
        shocks.emax(&vec![0.0; choices]).map_or(0.0, |emax| 2.5 * emax / (choices as f64 - 1.0).sqrt());
    if spread > 0.0 { spread } else { 1.0 }
}

/// By how many such standard deviations one innovation can move a choice's value against another's.
fn sharpness(primitives: &Primitives, shock: usize, noise: f64) -> f64 {
    let (problem, own) = (primitives.problem(), persistent(primitives));
    let range = |state| {
        let loadings = problem.rows_of_state(state).map(|(choice, _)| own.loadings(state, choice)[shock]);
        let (low, high) =
            loadings.fold((f64::INFINITY, f64::NEG_INFINITY), |ends, b| (ends.0.min(b), ends.1.max(b)));
        high - low
    };
    let law = own.law(shock);
    let at = law.stationary_sd().min(law.bound());
    let slope = (0..problem.state_count()).map(range).fold(0.0, f64::max)
        * (law.effect(at) - law.effect(-at)).abs()
        / (2.0 * at);
    slope * law.sd / noise / (1.0 - primitives.discount() * law.persistence.max(0.0)).sqrt()
}

/// What one shock asks of its axis.
#[derive(Clone, Copy)]
struct Needs {
    stationary_sd: f64,
    bound: f64,
    spacing: f64,
}

impl Needs {
    fn of(primitives: &Primitives, shock: usize, shocks: &dyn Shocks) -> Self {
        let noise = noise(shocks, primitives.problem().choice_count());
        let (law, sharpness) = (persistent(primitives).law(shock), sharpness(primitives, shock, noise));
        let spacing = 1.15 * law.sd / (1.0 + law.persistence.powi(2) + sharpness.powi(2)).sqrt();
        Self { stationary_sd: law.stationary_sd(), bound: law.bound(), spacing }
    }

    fn and(self, other: Self) -> Self {
        Self {
            stationary_sd: self.stationary_sd.max(other.stationary_sd),
            spacing: self.spacing.min(other.spacing),
            ..self
        }
    }
}

impl Axis {
    /// How many nodes a shock needs, and how far they reach.
    fn size(Needs { stationary_sd, bound, spacing }: Needs, level: u32, is_last: bool) -> (f64, f64) {
        let reach = |level: u32| ((6.5 + 0.75 * f64::from(level)) * stationary_sd).min(bound);
        let unit = if is_last { PADDING as f64 } else { 2.0 };
        let rounded = |nodes: f64| ((nodes + 1.0) / unit).ceil() * unit - 1.0;
        let wanted = |reach: f64| 2.0 * reach / spacing * if reach == bound { 1.6 } else { 1.0 };
        let first = rounded(wanted(reach(0)).max(7.0));
        (rounded((first * 1.4f64.powi(level as i32)).max(wanted(reach(level)))), reach(level))
    }

    fn place(&mut self, nodes: usize, reach: f64, is_bounded: bool) {
        let (middle, Support { points, log_weights, .. }) = (nodes / 2, &mut self.rule);
        (*points, *log_weights) = if is_bounded {
            Rule::legendre(nodes).between(-reach, reach).map(|(node, weight)| (node, weight.ln())).unzip()
        } else {
            (0..nodes).map(|node| ((node as f64 / middle as f64 - 1.0) * reach, 0.0)).unzip()
        };
        points[middle] = 0.0;
        points.resize(nodes.next_multiple_of(PADDING), 0.0);
        log_weights.resize(points.len(), f64::NEG_INFINITY);
        self.nodes = nodes;
    }

    fn follow(&mut self, law: Law) {
        let (means, width): (Vec<f64>, _) =
            (self.rule.points.iter().map(|node| law.persistence * node).collect(), self.rule.width());
        self.rule.averaging(&[law], &means, &mut self.backward);
        let entries = self.backward.entries();
        self.forward
            .fill(width, width, |from, row| (0..width).for_each(|to| row[to] = entries[to * width + from]));
    }
}

impl Grid {
    /// Lays the nodes out for these primitives, and so that they also suit some `others` with the same bounds. Each `level` has about 40% more on each axis, which also reach further.
    pub(super) fn place(
        &mut self,
        primitives: &Primitives,
        shocks: &dyn Shocks,
        level: u32,
        others: &[&Primitives],
    ) -> Result<(), Error> {
        let (problem, own) = (primitives.problem(), persistent(primitives));
        let count = own.count();
        let size = |shock| {
            let of_others = others.iter().map(|other| Needs::of(other, shock, shocks));
            Axis::size(
                of_others.fold(Needs::of(primitives, shock, shocks), Needs::and),
                level,
                shock + 1 == count,
            )
        };
        let sizes: Vec<(f64, f64)> = (0..count).map(size).collect();
        let options = problem.layout().periods() * problem.state_count() * problem.choice_count();
        let numbers = sizes.iter().fold(options as f64, |product, size| product * size.0);
        if !(numbers <= MOST_NUMBERS && sizes.iter().all(|size| size.0 <= MOST_NODES as f64)) {
            let shock = (0..count).max_by(|&a, &b| sizes[a].0.total_cmp(&sizes[b].0)).unwrap_or(0);
            let (name, persistence) =
                (problem.persistent_shock_names()[shock].clone(), own.law(shock).persistence);
            return Err(Error::GridTooLarge { name, persistence, nodes: sizes[shock].0, numbers });
        }
        self.axes.resize_with(count, Axis::default);
        for ((axis, (nodes, reach)), law) in self.axes.iter_mut().zip(sizes).zip(own.laws()) {
            axis.place(nodes as usize, reach, reach == law.bound());
        }
        self.support.shape = self.axes.iter().map(|axis| axis.nodes).collect();
        let (strides, width) = strides(&self.support.shape);
        let node = |point: usize, shock: usize| node_of(&strides, width, point, shock);
        let along =
            |point: usize| self.axes.iter().enumerate().map(move |(shock, axis)| (axis, node(point, shock)));
        self.support.log_weights = (0..width)
            .map(|point| along(point).map(|(axis, node)| axis.rule.log_weights[node]).sum())
            .collect();
        self.support.points = (0..count * width)
            .map(|at| self.axes[at / width].rule.points[node(at % width, at / width)])
            .collect();
        let after = |pattern: u16, point: usize| {
            let nodes = along(point)
                .enumerate()
                .map(|(shock, (axis, node))| if pattern >> shock & 1 == 1 { axis.nodes / 2 } else { node });
            nodes.zip(&strides).map(|(node, stride)| (node * stride) as u32).sum()
        };
        self.resets = own
            .patterns()
            .iter()
            .map(|&pattern| (0..width).map(|point| after(pattern, point)).collect())
            .collect();
        self.follow(primitives);
        Ok(())
    }

    /// Takes other laws, and keeps its nodes.
    pub(super) fn follow(&mut self, primitives: &Primitives) {
        self.laws = persistent(primitives).laws().collect();
        self.axes.iter_mut().zip(&self.laws).for_each(|(axis, &law)| axis.follow(law));
    }

    /// The number of points, with padding.
    #[inline]
    pub fn width(&self) -> usize {
        self.support.width()
    }

    /// The value of one shock at each point.
    pub fn points(&self, shock: usize) -> &[f64] {
        &self.support.points[shock * self.width()..][..self.width()]
    }

    /// The probability of each point in a person's first row.
    pub fn first_distribution(&self) -> Vec<f64> {
        self.distribution(|law| law.step(None).1)
    }

    pub(super) fn distribution(&self, sd: impl Fn(&Law) -> f64) -> Vec<f64> {
        let mut weights = Vec::new();
        self.support.weigh(self.laws.iter().map(|law| (0.0, sd(law))), &mut weights);
        weights
    }

    /// Writes, for each row of values, their means given each present point.
    pub fn expect(&self, rows: &[f64], means: &mut [f64], scratch: &mut AlignedVec) {
        self.step(rows, means, scratch, |axis| (&axis.backward, &axis.forward));
    }

    /// Writes, for each row of probabilities, those one period later.
    pub fn advance(&self, rows: &[f64], later: &mut [f64], scratch: &mut AlignedVec) {
        self.step(rows, later, scratch, |axis| (&axis.forward, &axis.backward));
    }

    /// The shocks are independent, so they move one axis at a time. `matrices` gives an axis's, and its transpose.
    fn step(
        &self,
        rows: &[f64],
        out: &mut [f64],
        scratch: &mut AlignedVec,
        matrices: impl Fn(&Axis) -> (&Banded, &Banded),
    ) {
        let Some((last, others)) = self.axes.split_last() else { return };
        matrices(last).0.multiply(rows, out);
        let mut stride = last.rule.width();
        for axis in others.iter().rev() {
            scratch.set_len(rows.len());
            scratch.copy_from_slice(&out[..rows.len()]);
            let rows = matrices(axis).1.entries().chunks_exact(axis.rule.width()).take(axis.nodes);
            let left: Vec<f64> = rows.flat_map(|row| &row[..axis.nodes]).copied().collect();
            for (block, out) in
                scratch.chunks_exact(axis.nodes * stride).zip(out.chunks_exact_mut(axis.nodes * stride))
            {
                multiply(&left, block, stride, out);
            }
            stride *= axis.nodes;
        }
    }

    /// Writes, for each row of [means](Self::expect), those after a pattern of resets.
    pub fn read_after_reset(&self, pattern: usize, means: &[f64], out: &mut [f64]) {
        let points = &self.resets[pattern];
        for (means, out) in means.chunks_exact(self.width()).zip(out.chunks_exact_mut(self.width())) {
            if points[0] == points[points.len() - 1] {
                out.fill(means[points[0] as usize]);
            } else {
                out.iter_mut().zip(points).for_each(|(out, &point)| *out = means[point as usize]);
            }
        }
    }

    /// Writes a row of probabilities after a pattern of resets.
    pub fn reset(&self, pattern: usize, row: &[f64], out: &mut [f64]) {
        let points = &self.resets[pattern];
        out.fill(0.0);
        if points[0] == points[points.len() - 1] {
            out[points[0] as usize] = sum(row);
        } else {
            row.iter().zip(points).for_each(|(probability, &point)| out[point as usize] += probability);
        }
    }

    /// Writes the values of another grid at this one's points, each from the node in the like place.
    pub(super) fn adopt(&self, other: &Support, values: &mut [f64]) {
        if other.shape == self.support.shape {
            return values.copy_from_slice(&other.values);
        }
        let ((own, width), (theirs, _)) = (strides(&self.support.shape), strides(&other.shape));
        let like = |point: usize, shock: usize| {
            let (node, nodes) = (node_of(&own, width, point, shock), self.axes[shock].nodes);
            let place = if node < nodes { node as f64 / (nodes - 1) as f64 } else { 0.5 };
            (place * (other.shape[shock] - 1) as f64).round() as usize * theirs[shock]
        };
        let sources: Vec<usize> =
            (0..width).map(|point| (0..own.len()).map(|shock| like(point, shock)).sum()).collect();
        for (values, known) in values.chunks_exact_mut(width).zip(other.values.chunks_exact(other.width())) {
            values.iter_mut().zip(&sources).for_each(|(value, &source)| *value = known[source]);
        }
    }
}

/// The distance between neighbours on each axis, and the number of points. Only the last axis is padded.
fn strides(shape: &[usize]) -> (Vec<usize>, usize) {
    let (mut strides, mut width) = (vec![1; shape.len()], 1);
    for (shock, nodes) in shape.iter().enumerate().rev() {
        strides[shock] = width;
        width = (width * nodes).next_multiple_of(PADDING);
    }
    (strides, width)
}

fn node_of(strides: &[usize], width: usize, point: usize, shock: usize) -> usize {
    point % shock.checked_sub(1).map_or(width, |before| strides[before]) / strides[shock]
}

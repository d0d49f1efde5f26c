//! The probability of one person's path, integrated over the factors, and the person's scores.
//!
//! By Fisher's identity a score is the mean, given all the person's data, of the score with the factors known.

use ddc_math::AlignedVec;
use ddc_math::slice::{add_scaled, dot, exp, sum};

use super::factors::{Factors, observed};
use super::rules::{Nodes, Rung};
use crate::people::Person;
use crate::values::{Adjoint, Exits, Values};

/// What is integrated.
#[derive(Clone, Copy, Debug)]
pub(super) struct Integrand<'a> {
    pub(super) exits: &'a Exits<'a>,
    pub(super) person: Person<'a>,
    pub(super) factors: &'a Factors,
    /// Where the nodes are centred, along the axes of the factors.
    pub(super) centre: &'a [f64],
}

/// The sums over nodes are in units of exp(`log_unit`).
#[derive(Debug, Default)]
pub(super) struct Workspace {
    values: Values,
    adjoint: Adjoint,
    /// By factor: its distance from its mean.
    offsets: AlignedVec,
    weights: AlignedVec,
    scratch: AlignedVec,
    log_unit: f64,
    /// The total; by axis, of the nodes; by factor, of the offsets; and of their products.
    moments: Vec<f64>,
    /// By state, of the derivative in its value: alone, times the offsets, and times the value; and of that in its sd.
    slopes: Vec<f64>,
    /// The largest error in the probabilities of many exits.
    pub(super) error: f64,
}

impl Workspace {
    /// The log probability of the path.
    pub(super) fn integrate(&mut self, of: Integrand<'_>, rung: &Rung, with_slopes: bool) -> f64 {
        let (count, states) = (of.centre.len(), of.exits.shape.states.len());
        for (sums, len) in
            [(&mut self.moments, 1 + count * (2 + count)), (&mut self.slopes, states * (count + 3))]
        {
            sums.clear();
            sums.resize(len, 0.0);
        }
        (self.log_unit, self.error) = (f64::MIN, 0.0);
        for nodes in rung.blocks() {
            self.weigh(of, nodes);
            self.moments[0] += sum(&self.weights);
            (0..count)
                .for_each(|k| self.moments[1 + k] += dot(&self.weights, &nodes.rows[k * nodes.width..]));
            if with_slopes {
                self.add_slopes(of);
            }
        }
        self.log_unit + self.moments[0].ln()
    }

    /// How far the mass lay from the centre.
    pub(super) fn drift(&self, axis: usize) -> f64 {
        self.moments[1 + axis] / self.moments[0]
    }

    fn weigh(&mut self, Integrand { exits, person, factors, centre }: Integrand<'_>, nodes: &Nodes) {
        let (shape, count, width) = (exits.shape, centre.len(), nodes.width);
        self.offsets.set_len(count * width);
        self.weights.set_len(width);
        self.weights.iter_mut().zip(&nodes.rows[count * width..]).for_each(|(log, own)| *log = *own);
        for (k, offsets) in self.offsets.chunks_exact_mut(width).enumerate() {
            offsets.fill((0..count).map(|axis| factors.axes[axis * count + k] * centre[axis]).sum());
            (k..count).for_each(|axis| {
                add_scaled(offsets, factors.axes[axis * count + k], &nodes.rows[axis * width..][..width])
            });
            if centre[k] != 0.0 {
                self.weights
                    .iter_mut()
                    .zip(&nodes.rows[k * width..])
                    .for_each(|(log, node)| *log -= centre[k] * (node + 0.5 * centre[k]));
            }
        }
        self.values.start(shape.states.len(), width);
        for (state, net) in self.values.net.chunks_exact_mut(width).enumerate().skip(1) {
            net.fill(
                shape
                    .terms(state)
                    .map(|(own, sign)| sign * own.mean(exits.theta, person.covariates, &factors.mean))
                    .sum(),
            );
            for (own, sign) in shape.terms(state) {
                own.loadings().for_each(|(k, i)| {
                    add_scaled(net, sign * exits.theta[i], &self.offsets[k * width..][..width])
                });
            }
        }
        // The root's own value moves no choice.
        self.values.net[..width].fill(0.0);
        self.values.induce(exits);
        self.values.add_log_probability(exits, person.final_state, &mut self.weights);
        self.error = self.error.max(self.values.error);

        let largest = self
            .weights
            .iter()
            .fold(self.log_unit, |largest, &log| if log > largest { log } else { largest });
        let shrink = (std::mem::replace(&mut self.log_unit, largest) - largest).exp();
        self.moments.iter_mut().chain(&mut self.slopes).for_each(|sum| *sum *= shrink);
        self.weights.iter_mut().for_each(|log| *log -= largest);
        exp(&mut self.weights);
    }

    fn add_slopes(&mut self, of: Integrand<'_>) {
        let (count, width) = (of.centre.len(), self.weights.len());
        self.scratch.set_len(width);
        for (k, offsets) in self.offsets.chunks_exact(width).enumerate() {
            self.scratch
                .iter_mut()
                .zip(offsets.iter().zip(self.weights.iter()))
                .for_each(|(own, (offset, weight))| *own = offset * weight);
            self.moments[1 + count + k] += sum(&self.scratch);
            self.offsets
                .chunks_exact(width)
                .enumerate()
                .for_each(|(l, other)| self.moments[1 + count * (2 + k) + l] += dot(&self.scratch, other));
        }
        self.values.pull_back(of.exits, of.person.final_state, &self.weights, &mut self.adjoint);
        for (state, sums) in self.slopes.chunks_exact_mut(count + 3).enumerate().skip(1) {
            let in_value = &self.adjoint.in_values[self.values.row(state)];
            sums[0] += sum(in_value);
            self.offsets
                .chunks_exact(width)
                .enumerate()
                .for_each(|(k, offsets)| sums[1 + k] += dot(in_value, offsets));
            sums[count + 1] += dot(in_value, &self.values.net[self.values.row(state)]);
            sums[count + 2] += self.adjoint.in_sds[state];
        }
    }

    /// Writes the derivatives in all parameters, after an integral with slopes.
    pub(super) fn write_scores(
        &self,
        Integrand { exits, person, factors, .. }: Integrand<'_>,
        scores: &mut [f64],
    ) {
        let (shape, theta, count, total) = (exits.shape, exits.theta, factors.mean.len(), self.moments[0]);
        let offset = |k: usize| self.moments[1 + count + k] / total;
        let covariance =
            |k: usize, l: usize| self.moments[1 + count * (2 + k) + l] / total - offset(k) * offset(l);
        let mean: Vec<f64> = (0..count).map(|k| factors.mean[k] + offset(k)).collect();
        scores.fill(0.0);
        for (own, outcome) in observed(shape, person) {
            let (residual, sd) = (outcome - own.mean(theta, person.covariates, &mean), theta[own.sd()]);
            let (weight, mut square) = (1.0 / (sd * sd), residual * residual);
            scores[own.first] = weight * residual;
            own.slopes().for_each(|(k, i)| scores[i] = weight * residual * person.covariates[k]);
            for (k, i) in own.loadings() {
                let with_factor: f64 = own.loadings().map(|(l, j)| covariance(k, l) * theta[j]).sum();
                (scores[i], square) =
                    (weight * (residual * mean[k] - with_factor), square + theta[i] * with_factor);
            }
            scores[own.sd()] = (weight * square - 1.0) / sd;
        }
        for (state, sums) in self.slopes.chunks_exact(count + 3).enumerate().skip(1) {
            let (discount, in_sd) = (exits.discounts[state], sums[count + 2] / total);
            for (own, sign) in shape.terms(state) {
                let scale = sign * discount / total;
                scores[own.first] += scale * sums[0];
                own.slopes().for_each(|(k, i)| scores[i] += scale * sums[0] * person.covariates[k]);
                own.loadings()
                    .for_each(|(k, i)| scores[i] += scale * (sums[0] * factors.mean[k] + sums[1 + k]));
            }
            scores[shape.states[state].discount] = sums[count + 1] / total;
            if let Some(sd) = shape.states[state].cost.map(|cost| shape.equations[cost].sd()) {
                scores[sd] = discount * in_sd;
                scores[shape.states[state].discount] += theta[sd] * in_sd;
            }
        }
    }
}

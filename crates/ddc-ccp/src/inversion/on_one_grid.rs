//! A quick inversion for a non-separable model with independent shocks.
//!
//! Let Fⱼ and fⱼ be the distribution and the density of choice j's payoff with its value, hⱼ = fⱼ/Fⱼ, and F = ∏ⱼ Fⱼ that of the best. Then
//!
//! ```text
//! pⱼ = ∫ hⱼ(t)·F(t) dt,        ∂pⱼ/∂vₖ = −∫ hⱼ(t)·hₖ(t)·F(t) dt   for k ≠ j.
//! ```
//!
//! One grid over t serves all choices, and gives Newton's matrix too, with states in the lanes of a vector. The probabilities must sum to one, which
//! shows when the grid is too coarse. A batch that it cannot serve is left to the general inversion.

use ddc_core::engine::{Evaluation, Tile};
use ddc_math::dispatch;
use ddc_math::simd::{PADDING, Vector};

const MOST_CHOICES: usize = 12;
/// The nodes while the probabilities are far off, at first near them, and at most.
const ROUGH_NODES: usize = 18;
const FINE_NODES: usize = 32;
const MOST_NODES: usize = 256;
const MOST_PASSES: usize = 30;
/// By how much the probabilities may fail to sum to one.
const MOST_ERROR: f64 = 1e-5;
/// The grid ends where the payoffs have tails of 10⁻⁷, so it cannot tell smaller probabilities from this one.
const LEAST_PROBABILITY: f64 = 1e-11;

type Lanes = [f64; PADDING];

/// Some states, by choice. A choice that is closed has a target of 0.
#[derive(Default)]
struct Batch {
    choices: usize,
    /// With the values.
    levels: [Lanes; MOST_CHOICES],
    scales: [Lanes; MOST_CHOICES],
    skews: [Lanes; MOST_CHOICES],
    targets: [Lanes; MOST_CHOICES],
    /// The derivatives of the Emax in the scales and the skews.
    gains: [[Lanes; 2]; MOST_CHOICES],
    emax: Lanes,
    errors: Lanes,
    /// The gap to the targets at which to stop. If it is 1, any values will do, and their probabilities replace the targets.
    tolerance: f64,
    /// Whether the values nearly fit already.
    is_near: bool,
}

/// The same for one vector of states, with what a pass finds.
struct Pass<V, const MOST: usize> {
    len: usize,
    levels: [V; MOST],
    scales: [V; MOST],
    skews: [V; MOST],
    targets: [V; MOST],
    probabilities: [V; MOST],
    gains: [[V; 2]; MOST],
    /// Below the diagonal, −∂pⱼ/∂vₖ.
    ties: [[V; MOST]; MOST],
    centre: V,
    /// The widest spread of an open choice at the centre.
    spread: V,
    error: V,
}

#[inline(always)]
fn asinh<V: Vector>(x: V) -> V {
    (x + (x.mul_add(x, x.splat(1.0)).ln() * 0.5).exp()).ln()
}

impl<V: Vector, const MOST: usize> Pass<V, MOST> {
    #[inline(always)]
    fn is_open(&self, choice: usize) -> V::Mask {
        self.centre.splat(0.0).less(self.targets[choice])
    }

    /// The highest payoff if every shock is `z`, and a skewed one `extra` times its skew more.
    #[inline(always)]
    fn highest(&self, zero: V, z: f64, extra: f64) -> V {
        let mut highest = zero.splat(f64::MIN);
        for j in 0..self.len {
            let (skew, is_straight) = (self.skews[j], self.skews[j].equals(zero));
            let shock = skew * extra + z;
            let bent = ((skew * shock).exp() - 1.0) / V::select(is_straight, zero.splat(1.0), skew);
            let payoff = V::select(is_straight, shock, bent).mul_add(self.scales[j], self.levels[j]);
            highest = V::select(self.is_open(j), highest.max(payoff), highest);
        }
        highest
    }

    /// The nodes are t = centre + width·sinh(u), at even u: close where the best payoff mostly lies, and far apart in a wage's long tail.
    #[inline(always)]
    fn integrate(&mut self, zero: V, nodes: usize) {
        let (one, len) = (zero.splat(1.0), self.len.min(MOST));
        let (centre, mut narrowest) = (self.highest(zero, -0.7, 0.0), zero.splat(f64::MAX));
        let (mut offsets, mut inverse_scales, mut inverse_skews) = ([zero; MOST], [zero; MOST], [zero; MOST]);
        let mut is_skewed = [false; MOST];
        self.spread = zero;
        for j in 0..len {
            let (is_open, is_straight) = (self.is_open(j), self.skews[j].equals(zero));
            (inverse_scales[j], offsets[j]) = (one / self.scales[j], centre - self.levels[j]);
            inverse_skews[j] = V::select(is_straight, zero, one / V::select(is_straight, one, self.skews[j]));
            is_skewed[j] = self.skews[j].abs().largest() > 0.0;
            let spread = offsets[j].mul_add(self.skews[j], self.scales[j]).max(self.scales[j] * 0.1);
            narrowest = V::select(is_open, narrowest.min(spread), narrowest);
            self.spread = V::select(is_open, self.spread.max(spread), self.spread);
        }
        let width = narrowest * 3.0;
        let [low, high] = [self.highest(zero, -5.2, 0.0), self.highest(zero, 5.3, 1.0)];
        let (low, high) = ((centre - low) / width, (high - centre) / width);
        let (low, high) = (-asinh(low), asinh(high));
        let step = (high - low) * (1.0 / nodes as f64);
        let (mut rising, factor) = (step.mul_add(zero.splat(0.5), low).exp(), step.exp());
        let (mut falling, inverse_factor) = (one / rising, one / factor);
        (self.centre, self.probabilities, self.gains, self.ties) =
            (centre, [zero; MOST], [[zero; 2]; MOST], [[zero; MOST]; MOST]);
        let (mut hazards, mut shapes) = ([zero; MOST], [[zero; 2]; MOST]);
        for _ in 0..nodes {
            let (t, mut weight) = ((rising - falling) * width * 0.5, (rising + falling) * width * step * 0.5);
            (rising, falling) = (rising * factor, falling * inverse_factor);
            for j in 0..len {
                let g = (t + offsets[j]) * inverse_scales[j];
                let (mut z, mut growth, mut in_skew) = (g, one, g * g * 0.5);
                if is_skewed[j] {
                    let is_straight = self.skews[j].equals(zero);
                    growth = g.mul_add(self.skews[j], one).max(zero.splat(1e-30));
                    z = V::select(is_straight, g, growth.ln() * inverse_skews[j]);
                    in_skew = V::select(is_straight, in_skew, (z * growth - g) * inverse_skews[j]);
                }
                let z = V::select(self.is_open(j), z, zero.splat(20.0))
                    .max(zero.splat(-12.0))
                    .min(zero.splat(20.0));
                let (below, density) = z.normal();
                weight = weight * below;
                let hazard = density * inverse_scales[j] / (below * growth);
                (hazards[j], shapes[j]) = (V::select(z.less(zero.splat(20.0)), hazard, zero), [g, in_skew]);
            }
            for j in 0..len {
                let chance = weight * hazards[j];
                self.probabilities[j] = self.probabilities[j] + chance;
                self.gains[j] = [
                    chance.mul_add(shapes[j][0], self.gains[j][0]),
                    chance.mul_add(shapes[j][1], self.gains[j][1]),
                ];
                for k in 0..j {
                    self.ties[j][k] = chance.mul_add(hazards[k], self.ties[j][k]);
                }
            }
        }
        let mut total = zero;
        for j in 0..len {
            total = total + self.probabilities[j];
        }
        let scale = one / total;
        for j in 0..len {
            (self.probabilities[j], self.gains[j]) =
                (self.probabilities[j] * scale, [self.gains[j][0] * scale, self.gains[j][1] * scale]);
        }
        self.error = (total - 1.0).abs();
    }

    /// A step of Newton's method on the log probabilities, of at most two spreads.
    #[inline(always)]
    fn step(&mut self, zero: V) {
        let (len, least) = (self.len.min(MOST), zero.splat(1e-12));
        let (mut steps, mut mean, mut diagonal) = ([zero; MOST], zero, [zero; MOST]);
        for j in 0..len {
            steps[j] = V::select(
                self.is_open(j),
                (self.targets[j].max(least) / self.probabilities[j].max(least)).ln(),
                zero,
            );
            mean = steps[j].mul_add(self.probabilities[j], mean);
            for k in 0..j {
                (diagonal[j], diagonal[k]) = (diagonal[j] + self.ties[j][k], diagonal[k] + self.ties[j][k]);
            }
        }
        // A common change of the values does nothing. Adding p·pᵀ picks the step that leaves the Emax as it is.
        let (unit, mut lower) = (zero.splat(1.0) / self.spread, [[zero; MOST]; MOST]);
        for j in 0..len {
            steps[j] = (steps[j] - mean) * self.probabilities[j].max(least);
            for k in 0..=j {
                let entry = if k == j { least.mul_add(unit, diagonal[j]) } else { -self.ties[j][k] };
                lower[j][k] = (self.probabilities[j] * self.probabilities[k]).mul_add(unit, entry);
            }
        }
        for j in 0..len {
            let inverse = zero.splat(1.0) / lower[j][j];
            for i in (j + 1..len).rev() {
                let ratio = lower[i][j] * inverse;
                for k in j + 1..=i {
                    lower[i][k] = lower[i][k] - ratio * lower[k][j];
                }
                steps[i] = steps[i] - ratio * steps[j];
            }
        }
        for j in (0..len).rev() {
            for i in j + 1..len {
                steps[j] = steps[j] - lower[i][j] * steps[i];
            }
            steps[j] = steps[j] / lower[j][j];
        }
        for j in 0..len {
            let step = steps[j].max(self.spread * -2.0).min(self.spread * 2.0);
            self.levels[j] = self.levels[j] + V::select(self.is_open(j), step, zero);
        }
    }

    /// The largest gap to a target; infinite if any is not a number.
    #[inline(always)]
    fn gap(&self, zero: V) -> f64 {
        let mut gap = zero;
        for j in 0..self.len {
            let size = (self.probabilities[j] - self.targets[j]).abs();
            gap = gap.max(V::select(size.less(zero.splat(2.0)), size, zero.splat(f64::INFINITY)));
        }
        gap.largest()
    }
}

/// Whether all lanes came within the tolerance.
#[inline(always)]
fn invert_lanes<V: Vector, const MOST: usize>(zero: V, batch: &mut Batch) -> bool {
    let Batch { tolerance, is_near, .. } = *batch;
    let most_error = MOST_ERROR.min(0.1 * tolerance);
    for at in (0..PADDING).step_by(V::LANES) {
        let (len, zeros) = (batch.choices, [zero; MOST]);
        let mut pass = Pass {
            len,
            levels: zeros,
            scales: zeros,
            skews: zeros,
            targets: zeros,
            probabilities: zeros,
            gains: [[zero; 2]; MOST],
            ties: [zeros; MOST],
            centre: zero,
            spread: zero,
            error: zero,
        };
        for j in 0..len {
            (pass.levels[j], pass.scales[j]) =
                (zero.load(&batch.levels[j], at), zero.load(&batch.scales[j], at));
            (pass.skews[j], pass.targets[j]) =
                (zero.load(&batch.skews[j], at), zero.load(&batch.targets[j], at));
        }
        let (mut nodes, mut has_arrived) = (if is_near { FINE_NODES } else { ROUGH_NODES }, false);
        for _ in 0..MOST_PASSES {
            pass.integrate(zero, nodes);
            let (gap, error) = (pass.gap(zero), pass.error.largest());
            has_arrived = gap <= tolerance && error <= most_error && nodes >= FINE_NODES;
            if has_arrived || gap.is_infinite() || nodes > MOST_NODES {
                break;
            } else if nodes < FINE_NODES && gap < 0.05 {
                nodes = FINE_NODES;
            } else if error > most_error && nodes >= FINE_NODES && gap < 0.2 || error > 0.1 {
                nodes += if error > 10.0 * most_error { nodes } else { nodes / 2 };
            }
            if tolerance < 1.0 {
                pass.step(zero);
            }
        }
        if !has_arrived {
            return false;
        }
        let mut lead = zero;
        for j in 0..len {
            lead = lead
                + (pass.levels[j] - pass.centre) * pass.probabilities[j]
                + pass.scales[j] * pass.gains[j][0];
            pass.levels[j].store(&mut batch.levels[j], at);
            if tolerance == 1.0 {
                let probability = pass.probabilities[j].max(zero.splat(LEAST_PROBABILITY));
                V::select(pass.is_open(j), probability, zero).store(&mut batch.targets[j], at);
            }
            pass.gains[j][0].store(&mut batch.gains[j][0], at);
            (pass.gains[j][1] * pass.scales[j]).store(&mut batch.gains[j][1], at);
        }
        (pass.centre + lead).store(&mut batch.emax, at);
        pass.error.store(&mut batch.errors, at);
    }
    true
}

#[inline(always)]
fn invert_few<V: Vector>(zero: V, batch: &mut Batch) -> bool {
    invert_lanes::<V, 5>(zero, batch)
}

#[inline(always)]
fn invert_many<V: Vector>(zero: V, batch: &mut Batch) -> bool {
    invert_lanes::<V, MOST_CHOICES>(zero, batch)
}

/// Moves the values of a tile of [`PADDING`] states until each probability is within `tolerance` of its target, and writes their evaluation. It
/// changes nothing, and says so, if it cannot. `is_near` says that the values nearly fit already. With a tolerance of 1 it only evaluates.
pub(super) fn invert(
    like: Tile<'_>,
    logs: &[f64],
    values: &mut [f64],
    out: Evaluation<'_>,
    tolerance: f64,
    is_near: bool,
) -> bool {
    let choices = like.choices();
    if !like.payoffs().next().is_some_and(|payoffs| payoffs.is_plain()) {
        return false;
    }
    let mut batch =
        Batch { choices, tolerance, is_near, scales: [[1.0; PADDING]; MOST_CHOICES], ..Batch::default() };
    let mut targets = [0.0; MOST_CHOICES * PADDING];
    targets[..logs.len()].copy_from_slice(logs);
    ddc_math::slice::exp(&mut targets[..logs.len()]);
    // Padding has one choice.
    batch.targets[0] = [1.0; PADDING];
    for (lane, payoffs) in like.payoffs().enumerate() {
        let total: f64 = targets[lane..logs.len()].iter().step_by(PADDING).sum();
        for choice in 0..choices {
            let (option, payoff) = (choice * PADDING + lane, payoffs.get(choice, 0));
            targets[option] /= total;
            batch.targets[choice][lane] = 0.0;
            if let Some(payoff) = payoff.filter(|_| targets[option] > 1e-3 * tolerance) {
                (batch.levels[choice][lane], batch.targets[choice][lane]) =
                    (payoff.level + values[option], targets[option]);
                (batch.scales[choice][lane], batch.skews[choice][lane]) = (payoff.scale, payoff.skew);
            }
        }
    }
    let has_arrived =
        if choices <= 5 { dispatch!(invert_few(&mut batch)) } else { dispatch!(invert_many(&mut batch)) };
    if !has_arrived {
        return false;
    }
    if tolerance == 1.0 {
        targets.copy_from_slice(batch.targets.as_flattened());
    }
    let (errors, slopes) = out.memo.split_at_mut(PADDING);
    errors.copy_from_slice(&batch.errors);
    out.emax.copy_from_slice(&batch.emax);
    out.probabilities.copy_from_slice(&targets[..logs.len()]);
    for ((lane, payoffs), slopes) in like.payoffs().enumerate().zip(slopes.chunks_exact_mut(3 * choices)) {
        for (choice, slopes) in slopes.chunks_exact_mut(3).enumerate() {
            let (option, [in_scale, in_skew]) = (choice * PADDING + lane, &batch.gains[choice]);
            slopes.copy_from_slice(&[targets[option], in_scale[lane], in_skew[lane]]);
            if let Some(payoff) = payoffs.get(choice, 0).filter(|_| batch.targets[choice][lane] > 0.0) {
                values[option] = batch.levels[choice][lane] - payoff.level;
            }
        }
    }
    true
}

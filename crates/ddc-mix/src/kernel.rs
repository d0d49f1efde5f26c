//! Emax, choice probabilities and their derivatives, in vectors across states.
//!
//! Each kernel is compiled twice: `BINARY` drops the logit among the choices that have a shock,
//! which is trivial when there is one.

use ddc_core::engine::{Derivatives, Evaluated, Evaluation, TINY, Tile};
use ddc_math::dispatch;
use ddc_math::simd::{EinTerms, Mask, SATURATION, Vector};
use ddc_math::special::EULER;

use crate::GumbelMixture;

// The rows of one component in the memo, with t as in the crate's formulas.
/// Ein(t): the component's Emax over v₀, in units of its scale.
const SURPLUS: usize = 0;
/// exp(−t): the probability of choice 0.
pub(crate) const STAY: usize = 1;
/// 1 − exp(−t).
pub(crate) const LEAVE: usize = 2;
/// t·exp(−t): the derivative of `LEAVE` in z.
pub(crate) const DENSITY: usize = 3;
/// Each other choice's share of `LEAVE`.
pub(crate) const SHARES: usize = 4;

/// Stands in for −∞, so that a zero probability times an index is zero.
pub(crate) const FLOOR: f64 = -1e200;

pub(crate) fn memo_rows(dimension: usize) -> usize {
    if dimension == 1 { SHARES } else { SHARES + dimension }
}

pub(crate) fn evaluate(mixture: &GumbelMixture, tile: Tile<'_>, out: Evaluation<'_>) {
    use self::{evaluate_binary as binary, evaluate_multinomial as multinomial};
    if mixture.dimension() == 1 {
        dispatch!(binary(mixture, tile, out))
    } else {
        dispatch!(multinomial(mixture, tile, out))
    }
}

/// Writes the derivatives, leaving out the counts whose probability is below [`TINY`]. Returns
/// whether there are such counts.
pub(crate) fn differentiate(
    mixture: &GumbelMixture,
    at: Evaluated<'_>,
    counts: &[f64],
    out: &mut Derivatives<'_>,
) -> bool {
    #[inline(always)]
    fn kernel<V: Vector>(
        zero: V,
        mixture: &GumbelMixture,
        at: Evaluated<'_>,
        counts: &[f64],
        out: &mut Derivatives<'_>,
    ) -> bool {
        if mixture.dimension() == 1 {
            derivatives::<V, true>(zero, mixture, at, counts, out)
        } else {
            derivatives::<V, false>(zero, mixture, at, counts, out)
        }
    }
    dispatch!(kernel(mixture, at, counts, out))
}

/// The value from which the others are measured, and where choice 0 is unavailable.
#[inline(always)]
fn reference<V: Vector>(zero: V, values: &[f64], lane: usize) -> (V, V::Mask) {
    let first = zero.load(values, lane);
    let closed = first.equals(zero.splat(f64::NEG_INFINITY));
    (V::select(closed, zero, first), closed)
}

#[inline(always)]
fn gap<V: Vector>(values: &[f64], option: usize, base: V) -> V {
    base.splat(FLOOR).max(base.load(values, option) - base)
}

/// Writes a component's first four rows of the memo, and returns its surplus, stay and leave.
#[inline(always)]
fn contest<V: Vector>(
    zero: V,
    terms: EinTerms<V>,
    log: impl FnOnce() -> V,
    closed: V::Mask,
    memo: &mut [f64],
    width: usize,
    lane: usize,
) -> [V; 3] {
    let (mut surplus, mut stay, mut leave, mut density) =
        (terms.value, terms.complement, terms.slope, terms.curvature);
    if closed.any() {
        surplus = V::select(closed, log() + EULER, surplus);
        leave = V::select(closed, zero.splat(1.0), leave);
        (stay, density) = (V::select(closed, zero, stay), V::select(closed, zero, density));
    }
    surplus.store(memo, SURPLUS * width + lane);
    stay.store(memo, STAY * width + lane);
    leave.store(memo, LEAVE * width + lane);
    density.store(memo, DENSITY * width + lane);
    [surplus, stay, leave]
}

#[inline(always)]
fn evaluate_binary<V: Vector>(zero: V, mixture: &GumbelMixture, tile: Tile<'_>, out: Evaluation<'_>) {
    let (values, width) = (tile.values(), tile.width());
    for lane in (0..width).step_by(V::LANES) {
        let (base, closed) = reference(zero, values, lane);
        let gap = gap(values, width + lane, base);
        let (mut emax, mut first, mut second) = (zero, zero, zero);
        for k in 0..mixture.components().len() {
            let (component, memo) = (mixture.component(k), &mut out.memo[k * SHARES * width..]);
            let z =
                (gap + component.locations[0]).mul_add(zero.splat(component.precision), zero.splat(-EULER));
            let [surplus, stay, leave] = contest(
                zero,
                z.ein_of_exp(),
                #[inline(always)]
                || z,
                closed,
                memo,
                width,
                lane,
            );
            let weight = zero.splat(component.weight);
            emax = surplus.mul_add(weight * component.scale, emax);
            (first, second) = (stay.mul_add(weight, first), leave.mul_add(weight, second));
        }
        (base + emax).store(out.emax, lane);
        first.store(out.probabilities, lane);
        second.store(out.probabilities, width + lane);
    }
}

#[inline(always)]
fn evaluate_multinomial<V: Vector>(zero: V, mixture: &GumbelMixture, tile: Tile<'_>, out: Evaluation<'_>) {
    let (values, width, dimension) = (tile.values(), tile.width(), mixture.dimension());
    out.probabilities.fill(0.0);
    for lane in (0..width).step_by(V::LANES) {
        reference(zero, values, lane).0.store(out.emax, lane);
    }
    for (component, memo) in mixture.components().zip(out.memo.chunks_exact_mut(memo_rows(dimension) * width))
    {
        // Two short loops keep more states in flight than one long chain of dependent steps.
        for lane in (0..width).step_by(V::LANES) {
            let (base, _) = reference(zero, values, lane);
            let mut best = zero.splat(f64::NEG_INFINITY);
            for (j, &location) in component.locations.iter().enumerate() {
                let index = (gap(values, (1 + j) * width + lane, base) + location)
                    .mul_add(zero.splat(component.precision), zero.splat(-EULER));
                index.store(memo, (SHARES + j) * width + lane);
                best = index.max(best);
            }
            // Moderate odds need no shift, and their sum is t itself.
            let (shift, mut total) = (
                V::select(best.less(zero.splat(-20.0)) | zero.splat(SATURATION).less(best), best, zero),
                zero,
            );
            for j in 0..dimension {
                let odds = (zero.load(memo, (SHARES + j) * width + lane) - shift).small_exp();
                odds.store(memo, (SHARES + j) * width + lane);
                total = total + odds;
            }
            shift.store(memo, SURPLUS * width + lane);
            total.store(memo, STAY * width + lane);
        }
        for lane in (0..width).step_by(V::LANES) {
            let (shift, total) =
                (zero.load(memo, SURPLUS * width + lane), zero.load(memo, STAY * width + lane));
            let t = if (!shift.equals(zero)).any() {
                total * zero.splat(SATURATION).min(shift).small_exp()
            } else {
                total
            };
            let (inverse_total, closed) = (zero.splat(1.0) / total, reference(zero, values, lane).1);
            let terms = t.ein(
                #[inline(always)]
                || total.ln() + shift,
            );
            let [surplus, stay, leave] = contest(
                zero,
                terms,
                #[inline(always)]
                || total.ln() + shift,
                closed,
                memo,
                width,
                lane,
            );
            (surplus * (component.weight * component.scale)).add_to(out.emax, lane);
            (stay * component.weight).add_to(out.probabilities, lane);
            for j in 0..dimension {
                let share = zero.load(memo, (SHARES + j) * width + lane) * inverse_total;
                share.store(memo, (SHARES + j) * width + lane);
                (share * (leave * component.weight)).add_to(out.probabilities, (1 + j) * width + lane);
            }
        }
    }
}

/// Writes wⱼ = nⱼ/pⱼ for some states, and returns their observations. It leaves out the counts of tiny probabilities, and says so.
#[inline(always)]
pub(crate) fn write_weights<V: Vector>(
    zero: V,
    at: Evaluated<'_>,
    counts: &[f64],
    choices: usize,
    lane: usize,
    weights: &mut [f64],
    left_out: &mut bool,
) -> V {
    let mut observations = zero;
    for option in (0..choices).map(|choice| choice * at.tile.width() + lane) {
        let (count, probability) = (zero.load(counts, option), zero.load(at.probabilities, option));
        let tiny = probability.less(zero.splat(TINY));
        *left_out |= (tiny & zero.less(count)).any();
        V::select(tiny, zero, count / probability).store(weights, option);
        observations = observations + V::select(tiny, zero, count);
    }
    observations
}

/// With wⱼ = nⱼ/pⱼ held still, L changes as Σⱼ wⱼ·pⱼ does, which is a sum over the components.
#[inline(always)]
fn derivatives<V: Vector, const BINARY: bool>(
    zero: V,
    mixture: &GumbelMixture,
    at: Evaluated<'_>,
    counts: &[f64],
    out: &mut Derivatives<'_>,
) -> bool {
    let (values, width) = (at.tile.values(), at.tile.width());
    let dimension = if BINARY { 1 } else { mixture.dimension() };
    let (components, stride) = (mixture.components().len(), dimension + 2);
    let mut left_out = false;
    for lane in (0..width).step_by(V::LANES) {
        // `in_values` holds the wⱼ until the end.
        let observations = write_weights(zero, at, counts, dimension + 1, lane, out.in_values, &mut left_out);
        let (base, _) = reference(zero, values, lane);
        let (for_staying, mean_surplus) = (zero.load(out.in_values, lane), zero.load(at.emax, lane) - base);
        for k in 0..components {
            let (component, memo) = (mixture.component(k), &at.memo[k * memo_rows(dimension) * width..]);
            let (surplus, stay) =
                (zero.load(memo, SURPLUS * width + lane), zero.load(memo, STAY * width + lane));
            let (leave, density) =
                (zero.load(memo, LEAVE * width + lane), zero.load(memo, DENSITY * width + lane));
            let mut for_leaving = zero;
            for j in 0..dimension {
                let share =
                    if BINARY { zero.splat(1.0) } else { zero.load(memo, (SHARES + j) * width + lane) };
                for_leaving = share.mul_add(zero.load(out.in_values, (1 + j) * width + lane), for_leaving);
            }
            let first = k * stride * width + lane;
            let (mut in_log_scale, mut emax_in_log_scale) =
                (zero, surplus * (component.weight * component.scale));
            for j in 0..dimension {
                let (mut in_index, mut probability) =
                    (density * (for_leaving - for_staying), leave * component.weight);
                if !BINARY {
                    let share = zero.load(memo, (SHARES + j) * width + lane);
                    let advantage = zero.load(out.in_values, (1 + j) * width + lane) - for_leaving;
                    (in_index, probability) =
                        (share * leave.mul_add(advantage, in_index), share * probability);
                }
                let in_location = in_index * (component.weight * component.precision);
                let distance = gap(values, (1 + j) * width + lane, base) + component.locations[j];
                in_log_scale = in_log_scale - in_location * distance;
                emax_in_log_scale = emax_in_log_scale - probability * distance;
                in_location.store(out.in_parameters, first + (2 + j) * width);
                probability.store(out.emax_in_parameters, first + (2 + j) * width);
            }
            let explained = stay.mul_add(for_staying, leave * for_leaving);
            ((explained - observations) * component.weight).store(out.in_parameters, first);
            ((surplus * component.scale - mean_surplus) * component.weight)
                .store(out.emax_in_parameters, first);
            in_log_scale.store(out.in_parameters, first + width);
            emax_in_log_scale.store(out.emax_in_parameters, first + width);
        }
        // Raising vⱼ is raising μⱼ in every component, and only differences from v₀ count.
        let mut in_reference = zero;
        for j in 0..dimension {
            let mut in_value = zero;
            for k in 0..components {
                in_value = in_value + zero.load(out.in_parameters, (k * stride + 2 + j) * width + lane);
            }
            in_value.store(out.in_values, (1 + j) * width + lane);
            in_reference = in_reference - in_value;
        }
        in_reference.store(out.in_values, lane);
    }
    left_out
}

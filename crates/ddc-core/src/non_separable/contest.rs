//! The chance that one choice beats its rivals, smooth in everything.
//!
//! Given the choice's own shock z, a rival loses if its shock lies below a limit. With independent
//! shocks the chance of that is a product of Φ, and one quadrature over z remains (Kristensen,
//! Nesheim and de Paula, section 5.1). With correlated ones each rival's shock is drawn in turn below
//! its limit (Genz, 1992). Derivatives are those of the rule itself, in reverse mode.

use ddc_math::AlignedVec;
use ddc_math::orthant::Lattice;
use ddc_math::simd::{PADDING, Vector};
use ddc_math::special::{normal_density, normal_quantile};

use super::RandomPayoff;
use super::curve::Curve;

pub(super) const MOST_CHOICES: usize = 12;

pub(super) type Square = [[f64; MOST_CHOICES]; MOST_CHOICES];

/// The place of two different choices among the correlations.
pub(super) fn pair(a: usize, b: usize) -> usize {
    a.max(b) * (a.max(b) - 1) / 2 + a.min(b)
}

/// The factor of a correlation matrix, or the first variable that the earlier ones nearly determine.
pub(super) fn cholesky(order: usize, correlation: impl Fn(usize, usize) -> f64) -> Result<Square, usize> {
    let mut lower = Square::default();
    for (i, j) in (0..order).flat_map(|i| (0..=i).map(move |j| (i, j))) {
        let rest = if i == j { 1.0 } else { correlation(i, j) }
            - (0..j).map(|k| lower[i][k] * lower[j][k]).sum::<f64>();
        if i == j && !(rest > 1e-8) {
            return Err(i);
        }
        lower[i][j] = if i == j { rest.sqrt() } else { rest / lower[j][j] };
    }
    Ok(lower)
}

/// Turns a function's derivatives in the factor into those in the correlations, below the diagonal.
pub(super) fn pull_back_cholesky(order: usize, lower: &Square, slopes: &mut Square) {
    for (i, j) in (0..order).flat_map(|i| (0..=i).map(move |j| (i, j))).rev() {
        let in_rest = slopes[i][j] / lower[j][j] * if i == j { 0.5 } else { 1.0 };
        if i != j {
            slopes[j][j] -= in_rest * lower[i][j];
        }
        for k in 0..j {
            slopes[i][k] -= in_rest * lower[j][k];
            slopes[j][k] -= in_rest * lower[i][k];
        }
        slopes[i][j] = in_rest;
    }
}

/// Points in the own shock, and in the uniform numbers that place the rivals' shocks.
#[derive(Debug)]
pub(super) struct Rule {
    weights: AlignedVec,
    shocks: AlignedVec,
    uniforms: Vec<AlignedVec>,
}

impl Rule {
    fn padded(values: impl Iterator<Item = f64>, filler: f64) -> AlignedVec {
        let mut values: Vec<f64> = values.collect();
        values.resize(values.len().next_multiple_of(PADDING), filler);
        values[..].into()
    }

    /// Equal steps from −8 to 8. For a smooth function times the normal density their error falls
    /// faster than any power, and they see a narrow rival better than Gauss-Hermite nodes do.
    pub(super) fn trapezoid(nodes: usize) -> Self {
        let shocks = (0..nodes).map(|i| 16.0 * (i as f64 + 0.5) / nodes as f64 - 8.0);
        let total: f64 = shocks.clone().map(normal_density).sum();
        let weights = Self::padded(shocks.clone().map(|z| normal_density(z) / total), 0.0);
        Self { weights, shocks: Self::padded(shocks, 0.0), uniforms: Vec::new() }
    }

    /// For correlated shocks of the choice and two or more rivals.
    pub(super) fn lattice(rivals: usize, points: usize) -> Self {
        let lattice = Lattice::new(rivals + 1, points);
        let column = |axis: usize| lattice.points(rivals).map(move |point| point.1[axis]);
        Self {
            weights: Self::padded(lattice.points(rivals).map(|point| point.0), 0.0),
            shocks: Self::padded(column(0).map(normal_quantile), 0.0),
            uniforms: (1..rivals).map(|axis| Self::padded(column(axis), 0.5)).collect(),
        }
    }
}

/// One choice, first, and its rivals. Each level includes the value of the future.
#[derive(Debug, Default)]
pub(super) struct Contest<'a> {
    pub(super) len: usize,
    pub(super) choices: [usize; MOST_CHOICES],
    pub(super) payoffs: [RandomPayoff; MOST_CHOICES],
    /// Empty if the model has none.
    pub(super) curves: Vec<Option<Curve<'a>>>,
    /// The numbers of a curve, if derivatives in those are wanted; otherwise 0.
    pub(super) curve_len: usize,
    /// Whether all shocks are standard Gumbel.
    pub(super) is_logit: bool,
    /// The factor of their correlations, if there are any.
    pub(super) lower: Option<Square>,
    /// The mean and the sd of the own shock, which a wage narrows.
    pub(super) shift: f64,
    pub(super) spread: f64,
}

#[derive(Debug, Default)]
pub(super) struct Win {
    pub(super) probability: f64,
    /// The means, times the indicator of a win, of g and of its derivative in the skew.
    pub(super) gain: [f64; 2],
    /// The derivatives of the probability: in each one's level, scale and skew, in the factor, and in
    /// the own shock's mean and sd.
    pub(super) in_payoffs: [[f64; 3]; MOST_CHOICES],
    pub(super) in_lower: Square,
    pub(super) in_shock: [f64; 2],
    /// For each rival, minus the derivative of the Emax in their correlation (Price, 1958).
    pub(super) ties: [f64; MOST_CHOICES],
    /// The derivatives of the probability in each one's curve, and then those of the first gain in its own.
    pub(super) in_curves: Vec<f64>,
}

/// A function of one number, with its slope, in each lane. There is no skew to differentiate in.
#[inline(always)]
fn by_lane<V: Vector>(x: V, function: impl Fn(f64) -> [f64; 2]) -> [V; 3] {
    let [mut values, mut slopes] = [[0.0; PADDING]; 2];
    x.store(&mut values, 0);
    for lane in 0..V::LANES {
        [values[lane], slopes[lane]] = function(values[lane]);
    }
    [x.load(&values, 0), x.load(&slopes, 0), x.splat(0.0)]
}

/// Adds the weighted derivatives of a curve at each lane's shock, if there is one and they are wanted.
#[inline(always)]
fn add_curve_slopes<V: Vector>(curve: Option<Curve<'_>>, shocks: V, weights: V, slopes: &mut [f64]) {
    let Some(curve) = curve.filter(|_| !slopes.is_empty()) else { return };
    let [mut at, mut by] = [[0.0; PADDING]; 2];
    shocks.store(&mut at, 0);
    weights.store(&mut by, 0);
    for lane in (0..V::LANES).filter(|&lane| by[lane] != 0.0) {
        curve.add_slopes(at[lane], by[lane], slopes);
    }
}

/// g(z), and its derivatives in z and in the skew.
#[inline(always)]
pub(super) fn bend<V: Vector>(z: V, skew: f64) -> [V; 3] {
    if skew == 0.0 {
        return [z, z.splat(1.0), z * z * 0.5];
    }
    let slope = (z * skew).exp();
    let value = (slope - 1.0) * (1.0 / skew);
    [value, slope, (z * slope - value) * (1.0 / skew)]
}

/// The z with g(z) = t, and its derivatives in t and in the skew. Beyond the range of g it is far out.
#[inline(always)]
fn unbend<V: Vector>(t: V, skew: f64) -> [V; 3] {
    if skew == 0.0 {
        return [t.max(t.splat(-1e6)).min(t.splat(1e6)), t.splat(1.0), t * t * -0.5];
    }
    let (zero, growth) = (t.splat(0.0), t.mul_add(t.splat(skew), t.splat(1.0)));
    let inside = t.splat(1e-200).less(growth);
    let growth = V::select(inside, growth, t.splat(1.0));
    let (z, slope) = (growth.ln() * (1.0 / skew), V::select(inside, t.splat(1.0) / growth, zero));
    [V::select(inside, z, t.splat(-1e6 * skew.signum())), slope, (t * slope - z) * (1.0 / skew)]
}

/// The kernel, for up to `MOST` choices. It leaves the derivatives out unless `SLOPES`.
#[inline(always)]
fn integrate<V: Vector, const MOST: usize, const CORRELATED: bool, const SLOPES: bool, const CURVED: bool>(
    zero: V,
    contest: &Contest<'_>,
    rule: &Rule,
    win: &mut Win,
) {
    let (own, len, identity) = (contest.payoffs[0], contest.len.min(MOST), Square::default());
    let lower = contest.lower.as_ref().unwrap_or(&identity);
    let (mut probability, mut gain, mut in_shock) = (zero, [zero; 2], [zero; 2]);
    let (mut in_payoffs, mut in_lower, mut ties) = ([[zero; 3]; MOST], [[zero; MOST]; MOST], [zero; MOST]);
    // By rival: what the way back needs.
    let (mut draws, mut notes) = ([zero; MOST], [[zero; 6]; MOST]);
    let (curve, mut thresholds) = (|k: usize| if CURVED { contest.curves[k] } else { None }, [zero; MOST]);
    let of_curve = |k: usize| k * contest.curve_len..(k + 1) * contest.curve_len;
    if CURVED {
        win.in_curves.clear();
        win.in_curves.resize((len + 1) * contest.curve_len, 0.0);
    }
    let certain = CURVED && !CORRELATED && contest.spread == 0.0;
    for at in (0..if certain { V::LANES } else { rule.weights.len() }).step_by(V::LANES) {
        let node = if certain { zero } else { zero.load(&rule.shocks, at) };
        let mut chance =
            if certain { zero.splat(1.0 / V::LANES as f64) } else { zero.load(&rule.weights, at) };
        draws[0] = node * contest.spread + contest.shift;
        let [g, g_slope, g_skew] = match curve(0) {
            Some(curve) => by_lane(draws[0], |z| curve.at(z)),
            None => bend(draws[0], own.skew),
        };
        for k in 1..len {
            let rival = &contest.payoffs[k];
            let t = (g * own.scale + (own.level - rival.level)) * (1.0 / rival.scale);
            let [mut limit, in_t, in_skew] = match curve(k) {
                Some(curve) => by_lane(t, |value| curve.inverse(value)),
                None => unbend(t, rival.skew),
            };
            if CURVED {
                thresholds[k] = limit;
            }
            if CORRELATED {
                for l in 0..k {
                    limit = limit - draws[l] * lower[k][l];
                }
                limit = limit * (1.0 / lower[k][k]);
            }
            let (below, density) = limit.normal();
            chance = chance * below;
            let mut draw_slope = zero;
            if CORRELATED && k + 1 < len {
                let uniform = zero.load(&rule.uniforms[k - 1], at);
                draws[k] = (uniform * below).normal_quantile();
                if SLOPES {
                    draw_slope =
                        uniform * density * (draws[k] * draws[k] * 0.5).exp() * std::f64::consts::TAU.sqrt();
                }
            }
            if SLOPES {
                notes[k] = [t, in_t, in_skew, limit, density / below.max(zero.splat(1e-300)), draw_slope];
            }
        }
        (probability, gain) =
            (probability + chance, [chance.mul_add(g, gain[0]), chance.mul_add(g_skew, gain[1])]);
        if CURVED {
            add_curve_slopes(curve(0), draws[0], chance, &mut win.in_curves[of_curve(len)]);
        }
        if !SLOPES {
            continue;
        }

        let (mut in_draws, mut in_own) = ([zero; MOST], zero);
        for k in (1..len).rev() {
            let [t, in_t, in_skew, limit, hazard, draw_slope] = notes[k];
            let mut in_limit = chance * hazard;
            if CORRELATED {
                in_limit = in_draws[k].mul_add(draw_slope, in_limit) * (1.0 / lower[k][k]);
                in_lower[k][k] = in_lower[k][k] - in_limit * limit;
                for l in 0..k {
                    in_lower[k][l] = in_lower[k][l] - in_limit * draws[l];
                    in_draws[l] = in_draws[l] - in_limit * lower[k][l];
                }
                ties[k] = (g_slope * own.scale).mul_add(in_limit, ties[k]);
            }
            let (in_lead, [level, scale, skew]) =
                (in_limit * in_t * (1.0 / contest.payoffs[k].scale), in_payoffs[k]);
            in_payoffs[k] = [level - in_lead, scale - in_lead * t, in_limit.mul_add(in_skew, skew)];
            in_own = in_own + in_lead;
            if CURVED {
                add_curve_slopes(curve(k), thresholds[k], -in_limit * in_t, &mut win.in_curves[of_curve(k)]);
            }
        }
        let ([level, scale, skew], in_g) = (in_payoffs[0], in_own * own.scale);
        in_payoffs[0] = [level + in_own, in_own.mul_add(g, scale), in_g.mul_add(g_skew, skew)];
        if CURVED {
            add_curve_slopes(curve(0), draws[0], in_g, &mut win.in_curves[of_curve(0)]);
        }
        let in_z = in_g.mul_add(g_slope, in_draws[0]);
        in_shock = [in_shock[0] + in_z, in_z.mul_add(node, in_shock[1])];
    }
    (win.probability, win.gain) = (probability.sum(), [gain[0].sum(), gain[1].sum()]);
    if SLOPES {
        win.in_shock = [in_shock[0].sum(), in_shock[1].sum()];
        for k in 0..len {
            win.in_payoffs[k] = [in_payoffs[k][0].sum(), in_payoffs[k][1].sum(), in_payoffs[k][2].sum()];
            if CORRELATED {
                win.ties[k] = ties[k].sum();
                for l in 0..=k {
                    win.in_lower[k][l] = in_lower[k][l].sum();
                }
            }
        }
    }
}

/// The kernel where a wage gives the own shock away and the shocks are independent. Nothing is left to integrate, so the lanes hold the rivals.
#[inline(always)]
fn compare<V: Vector>(zero: V, contest: &Contest<'_>, win: &mut Win) {
    let (own, rivals) = (contest.payoffs[0], &contest.payoffs[1..contest.len]);
    let (z, rise) = (contest.shift, (own.skew * contest.shift).exp_m1());
    let (g, g_slope) = (if own.skew == 0.0 { z } else { rise / own.skew }, rise + 1.0);
    let g_skew = if own.skew == 0.0 { 0.5 * z * z } else { (z * g_slope - g) / own.skew };
    let [mut leads, mut growths, mut logs, mut below, mut hazards] = [[1.0; PADDING]; 5];
    for (lane, rival) in rivals.iter().enumerate() {
        leads[lane] = (g * own.scale + (own.level - rival.level)) / rival.scale;
        growths[lane] = leads[lane] * rival.skew + 1.0;
    }
    for at in (0..rivals.len()).step_by(V::LANES) {
        zero.load(&growths, at).max(zero.splat(1e-200)).ln().store(&mut logs, at);
    }
    for (lane, rival) in rivals.iter().enumerate() {
        logs[lane] = match rival.skew {
            0.0 => leads[lane].clamp(-1e6, 1e6),
            skew if growths[lane] > 1e-200 => logs[lane] / skew,
            skew => -1e6 * skew.signum(),
        };
    }
    for at in (0..rivals.len()).step_by(V::LANES) {
        let (chance, density) = zero.load(&logs, at).normal();
        chance.store(&mut below, at);
        (density / chance.max(zero.splat(1e-300))).store(&mut hazards, at);
    }
    let (probability, mut in_own) = (below[..rivals.len()].iter().product::<f64>(), 0.0);
    for (lane, rival) in rivals.iter().enumerate() {
        let (t, in_limit) = (leads[lane], probability * hazards[lane]);
        let in_t = if growths[lane] > 1e-200 { 1.0 / growths[lane] } else { 0.0 };
        let in_skew = if rival.skew == 0.0 { -0.5 * t * t } else { (t * in_t - logs[lane]) / rival.skew };
        let in_lead = in_limit * in_t / rival.scale;
        win.in_payoffs[lane + 1] = [-in_lead, -in_lead * t, in_limit * in_skew];
        in_own += in_lead;
    }
    (win.probability, win.gain) = (probability, [probability * g, probability * g_skew]);
    win.in_payoffs[0] = [in_own, in_own * g, in_own * own.scale * g_skew];
    win.in_shock = [in_own * own.scale * g_slope, 0.0];
}

impl Contest<'_> {
    /// The closed form. No scale or skew holds a parameter, so those have no derivatives.
    fn play_logit(&self, win: &mut Win) {
        let levels = || self.payoffs[..self.len].iter().map(|payoff| payoff.level);
        let emax = ddc_math::slice::log_sum_exp(levels());
        let surprise = emax - self.payoffs[0].level;
        win.probability = (-surprise).exp();
        win.gain = [win.probability * surprise, 0.0];
        let mut of_rivals = 0.0;
        for (slopes, level) in win.in_payoffs.iter_mut().zip(levels()).skip(1) {
            *slopes = [-win.probability * (level - emax).exp(), 0.0, 0.0];
            of_rivals += slopes[0];
        }
        win.in_payoffs[0] = [-of_rivals, 0.0, 0.0];
    }

    /// Writes the probability and the gain, and with `slopes` the rest too.
    pub(super) fn play(&self, rule: &Rule, slopes: bool, win: &mut Win) {
        // Each variant is a function of its own, which keeps the frames of the small ones small.
        macro_rules! variant {
            ($most:expr, $correlated:expr, $slopes:expr) => {
                variant!($most, $correlated, $slopes, false)
            };
            ($most:expr, $correlated:expr, $slopes:expr, $curved:expr) => {{
                #[inline(always)]
                fn kernel<V: Vector>(zero: V, contest: &Contest<'_>, rule: &Rule, win: &mut Win) {
                    integrate::<V, { $most }, $correlated, $slopes, $curved>(zero, contest, rule, win);
                }
                ddc_math::dispatch!(kernel(self, rule, win))
            }};
        }
        match (self.lower.is_some(), slopes, self.len <= 5) {
            _ if self.is_logit => self.play_logit(win),
            (false, ..) if !self.curves.is_empty() => variant!(MOST_CHOICES, false, true, true),
            (true, ..) if !self.curves.is_empty() => variant!(MOST_CHOICES, true, true, true),
            (false, ..) if self.spread == 0.0 => ddc_math::dispatch!(compare(self, win)),
            (false, false, _) => variant!(MOST_CHOICES, false, false),
            (true, false, _) => variant!(MOST_CHOICES, true, false),
            (false, true, true) => variant!(5, false, true),
            (false, true, false) => variant!(MOST_CHOICES, false, true),
            (true, true, _) => variant!(MOST_CHOICES, true, true),
        }
    }
}

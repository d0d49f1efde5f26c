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
pub(super) struct Contest {
    pub(super) len: usize,
    pub(super) choices: [usize; MOST_CHOICES],
    pub(super) payoffs: [RandomPayoff; MOST_CHOICES],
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
fn integrate<V: Vector, const MOST: usize, const CORRELATED: bool, const SLOPES: bool>(
    zero: V,
    contest: &Contest,
    rule: &Rule,
    win: &mut Win,
) {
    let (own, len, identity) = (contest.payoffs[0], contest.len.min(MOST), Square::default());
    let lower = contest.lower.as_ref().unwrap_or(&identity);
    let (mut probability, mut gain, mut in_shock) = (zero, [zero; 2], [zero; 2]);
    let (mut in_payoffs, mut in_lower, mut ties) = ([[zero; 3]; MOST], [[zero; MOST]; MOST], [zero; MOST]);
    // By rival: what the way back needs.
    let (mut draws, mut notes) = ([zero; MOST], [[zero; 6]; MOST]);
    let certain = !CORRELATED && contest.spread == 0.0;
    for at in (0..if certain { V::LANES } else { rule.weights.len() }).step_by(V::LANES) {
        let node = if certain { zero } else { zero.load(&rule.shocks, at) };
        let mut chance =
            if certain { zero.splat(1.0 / V::LANES as f64) } else { zero.load(&rule.weights, at) };
        draws[0] = node * contest.spread + contest.shift;
        let [g, g_slope, g_skew] = bend(draws[0], own.skew);
        for k in 1..len {
            let rival = &contest.payoffs[k];
            let t = (g * own.scale + (own.level - rival.level)) * (1.0 / rival.scale);
            let [mut limit, in_t, in_skew] = unbend(t, rival.skew);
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
        }
        let ([level, scale, skew], in_g) = (in_payoffs[0], in_own * own.scale);
        in_payoffs[0] = [level + in_own, in_own.mul_add(g, scale), in_g.mul_add(g_skew, skew)];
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

impl Contest {
    /// Writes the probability and the gain, and with `slopes` the rest too.
    pub(super) fn play(&self, rule: &Rule, slopes: bool, win: &mut Win) {
        // Each variant is a function of its own, which keeps the frames of the small ones small.
        macro_rules! variant {
            ($most:expr, $correlated:expr, $slopes:expr) => {{
                #[inline(always)]
                fn kernel<V: Vector>(zero: V, contest: &Contest, rule: &Rule, win: &mut Win) {
                    integrate::<V, { $most }, $correlated, $slopes>(zero, contest, rule, win);
                }
                ddc_math::dispatch!(kernel(self, rule, win))
            }};
        }
        match (self.lower.is_some(), slopes, self.len <= 5) {
            (false, false, _) => variant!(MOST_CHOICES, false, false),
            (true, false, _) => variant!(MOST_CHOICES, true, false),
            (false, true, true) => variant!(5, false, true),
            (false, true, false) => variant!(MOST_CHOICES, false, true),
            (true, true, _) => variant!(MOST_CHOICES, true, true),
        }
    }
}

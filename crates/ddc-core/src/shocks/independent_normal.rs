//! Independent normal shocks, which may be truncated.

use std::sync::Arc;

use ddc_math::dispatch;
use ddc_math::quadrature::Rule;
use ddc_math::simd::Vector;
use ddc_math::slice::log_sum_exp;
use ddc_math::special::{LN_SQRT_2PI, log_normal_interval, normal_cdf};

use super::{Shocks, check_count, invalid};
use crate::engine::{Derivatives, Evaluated, Evaluation, Random, Tile};
use crate::{Error, Parameters};

/// The integrals reach this many standard deviations.
const REACH: f64 = 7.5;
/// The rule cannot tell a smaller probability from its own error.
const RESOLVED: f64 = 1e-11;

/// Independent normal shocks of mean zero for any number of choices, of which one may have none.
///
/// With F_j the distribution function of v_j + ε_j, a choice probability is ∫ F_j′·Π_{i≠j} F_i. Two choices
/// have a closed form. More are integrated by a Gauss-Legendre rule to about 10⁻¹⁰; a probability
/// below 10⁻¹¹ then reads as zero, but its logarithm stays accurate.
///
/// Its parameters are `sd_0`, `sd_1`, …. An estimator holds the first two, and any that is zero.
///
/// ```
/// use ddc_core::{IndependentNormal, Shocks};
/// let shocks = IndependentNormal::new(&[0.0, 1.0, 1.0])?;
/// assert!((shocks.choice_probabilities(&[0.0, 0.0, 0.0])?[0] - 0.25).abs() < 1e-9);
/// # Ok::<(), ddc_core::Error>(())
/// ```
#[derive(Clone, Debug, PartialEq, serde::Serialize, serde::Deserialize)]
#[serde(into = "Saved", try_from = "Saved")]
pub struct IndependentNormal {
    sds: Vec<f64>,
    limit: f64,
    rule: Arc<Rule>,
}

impl IndependentNormal {
    /// The family with these standard deviations, one for each choice.
    ///
    /// # Errors
    /// [`Error::InvalidShocks`] unless all but one are positive, and those are within a factor of 30 of each other.
    pub fn new(sds: &[f64]) -> Result<Self, Error> {
        let mut shocks = Self { sds: sds.to_vec(), limit: f64::INFINITY, rule: Arc::new(Rule::legendre(1)) };
        shocks.set_parameters(sds).map(|()| shocks)
    }

    /// Cuts each shock off at this many of its standard deviations.
    ///
    /// # Errors
    /// [`Error::InvalidSetting`] outside 0.1 to 7.
    pub fn truncated(self, limit: f64) -> Result<Self, Error> {
        Error::check_setting("limit", limit, (0.1..=7.0).contains(&limit), "from 0.1 to 7")?;
        Ok(Self { limit, ..self })
    }

    /// Where the shocks are cut off, in standard deviations; infinite unless they are [`truncated`](Self::truncated).
    #[inline]
    pub fn limit(&self) -> f64 {
        self.limit
    }

    /// The choice without a shock.
    fn certain(&self) -> Option<usize> {
        self.sds.iter().position(|&sd| sd == 0.0)
    }

    /// The available choices of a state that have a shock, each with its value and sd.
    fn random_choices(&self, tile: Tile<'_>, lane: usize) -> Vec<(usize, f64, f64)> {
        let all =
            tile.state(lane).zip(&self.sds).enumerate().map(|(choice, (value, &sd))| (choice, value, sd));
        all.filter(|own| own.1.is_finite() && own.2 > 0.0).collect()
    }

    /// ln F and ln F′ of a standard shock.
    fn logs(&self, z: f64) -> (f64, f64) {
        let mass = log_normal_interval(-self.limit, self.limit);
        let density = if z.abs() <= self.limit { -0.5 * z * z - LN_SQRT_2PI } else { f64::NEG_INFINITY };
        (log_normal_interval(-self.limit, z.min(self.limit)) - mass, density - mass)
    }

    /// The totals v + ε with which a choice wins, each with the logarithm of its probability. They are placed
    /// around the likeliest, so that a rare choice is integrated as well as a common one.
    fn wins(&self, tile: Tile<'_>, lane: usize, choice: usize) -> Vec<(f64, f64)> {
        let (value, sd, random) =
            (tile.values()[choice * tile.width() + lane], self.sds[choice], self.random_choices(tile, lane));
        let rivals = || random.iter().filter(|own| own.0 != choice);
        let log_lead =
            |total: f64| rivals().map(|(_, value, sd)| self.logs((total - value) / sd).0).sum::<f64>();
        if sd == 0.0 {
            return vec![(value, log_lead(value))];
        }
        let log_density = |total: f64| self.logs((total - value) / sd).1 - sd.ln() + log_lead(total);
        let certain =
            self.certain().map_or(f64::NEG_INFINITY, |own| tile.values()[own * tile.width() + lane]);
        let floor = random.iter().map(|(_, value, sd)| value - self.limit * sd).fold(certain, f64::max);
        let top = random.iter().map(|(_, value, sd)| value + 10.0 * sd).fold(floor + 10.0 * sd, f64::max);
        let (low, high) = (floor.max(value - 10.0 * sd), top.min(value + self.limit * sd));
        if !(low < high) {
            return Vec::new();
        }
        // The density is log-concave, so bisection finds its peak, and where it has fallen to nothing.
        let bisect = |mut holds: f64, mut fails: f64, test: &dyn Fn(f64) -> bool| {
            for _ in 0..30 {
                let middle = 0.5 * (holds + fails);
                *(if test(middle) { &mut holds } else { &mut fails }) = middle;
            }
            fails
        };
        let peak = bisect(low, high, &|total| log_density(total + 1e-6 * sd) > log_density(total));
        let least = log_density(peak.min(high - 1e-9 * (high - low))) - 32.0;
        let mut ends = [low, high]
            .map(|end| {
                if log_density(end) > least {
                    end
                } else {
                    bisect(peak, end, &|total| log_density(total) > least)
                }
            })
            .to_vec();
        let kinks: Vec<f64> = rivals()
            .map(|(_, value, sd)| value + self.limit * sd)
            .filter(|&kink| ends[0] < kink && kink < ends[1])
            .collect();
        ends.extend(kinks);
        ends.sort_by(f64::total_cmp);
        let panels = ends.windows(2).flat_map(|ends| self.rule.between(ends[0], ends[1]));
        panels
            .map(|(total, weight)| (total, weight.ln() + log_density(total)))
            .filter(|own| own.1.is_finite())
            .collect()
    }
}

impl Shocks for IndependentNormal {
    fn name(&self) -> &'static str {
        if self.limit.is_finite() { "truncated normal" } else { "independent normal" }
    }

    fn boxed(&self) -> Box<dyn Shocks> {
        Box::new(self.clone())
    }

    fn check(&self, choices: usize) -> Result<(), Error> {
        let reason =
            || invalid(format!("there are {} standard deviations, but {choices} choices", self.sds.len()));
        (self.sds.len() == choices).then_some(()).ok_or_else(reason)
    }

    fn parameters(&self) -> &[f64] {
        &self.sds
    }

    fn named_parameters(&self) -> Parameters {
        let add = |named: Parameters, (choice, &sd): (usize, &f64)| {
            named
                .bounded(format!("sd_{choice}"), sd, 1e-3 * sd, f64::INFINITY)
                .fixed_if(choice < 2 || sd == 0.0)
        };
        self.sds.iter().enumerate().fold(Parameters::new(), add)
    }

    fn set_parameters(&mut self, sds: &[f64]) -> Result<(), Error> {
        check_count(sds, self.sds.len())?;
        if let Some(choice) = sds.iter().position(|sd| *sd != 0.0 && !(1e-50..=1e50).contains(sd)) {
            return Err(invalid(format!(
                "the sd of choice {choice} is {}, but must be 0, or from 1e-50 to 1e50",
                sds[choice]
            )));
        }
        let positive = || sds.iter().copied().filter(|&sd| sd > 0.0);
        let ratio = positive().fold(0.0, f64::max) / positive().fold(f64::INFINITY, f64::min);
        if positive().count() + 1 < sds.len() || !(1.0..=30.0).contains(&ratio) {
            return Err(invalid(format!(
                "of the sds {sds:?} all but one must be positive, and within a factor of 30 of each other"
            )));
        }
        let nodes = 8 * (2.5 + 2.6 * ratio * (1.0 + (positive().count() as f64).ln()).sqrt()).ceil() as usize;
        if nodes != self.rule.points().len() {
            self.rule = Arc::new(Rule::legendre(nodes));
        }
        self.sds.copy_from_slice(sds);
        Ok(())
    }

    /// Scratch: for each choice its distribution function, its density and the end of a panel.
    fn memo_rows(&self, choices: usize) -> usize {
        3 * choices
    }

    fn evaluate(&self, tile: Tile<'_>, out: Evaluation<'_>) {
        match self.sds[..] {
            [first, second] if self.limit.is_infinite() => {
                dispatch!(evaluate_binary(first.hypot(second), tile, out))
            }
            _ => dispatch!(evaluate(self, tile, out)),
        }
    }

    fn draw_into(&self, shocks: &mut [f64], random: &mut Random) -> Result<(), Error> {
        for (shock, sd) in shocks.iter_mut().zip(&self.sds) {
            *shock = sd * crate::engine::truncated_normal(-self.limit, self.limit, random);
        }
        Ok(())
    }

    fn log_probability(&self, tile: Tile<'_>, lane: usize, choice: usize) -> f64 {
        log_sum_exp(self.wins(tile, lane, choice).into_iter().map(|own| own.1))
    }

    /// A choice loses to a rival at the rate at which the two tie for the best.
    fn differentiate(&self, at: Evaluated<'_>, counts: &[f64], out: Derivatives<'_>) {
        let (tile, width) = (at.tile, at.tile.width());
        [&mut *out.in_values, out.in_parameters, out.emax_in_parameters]
            .into_iter()
            .for_each(|rows| rows.fill(0.0));
        for (lane, own) in (0..width).flat_map(|lane| (0..tile.choices()).map(move |own| (lane, own))) {
            let (value, count) = (tile.values()[own * width + lane], counts[own * width + lane]);
            if !value.is_finite() {
                continue;
            }
            let (wins, random) = (self.wins(tile, lane, own), self.random_choices(tile, lane));
            let log_probability = log_sum_exp(wins.iter().map(|win| win.1));
            if !log_probability.is_finite() {
                continue;
            }
            let standard =
                |total: f64| if self.sds[own] > 0.0 { (total - value) / self.sds[own] } else { 0.0 };
            let mut tie = |rate: f64, total: f64, rival: usize, z: f64| {
                out.in_values[own * width + lane] += count * rate;
                out.in_values[rival * width + lane] -= count * rate;
                out.in_parameters[own * width + lane] += count * rate * standard(total);
                out.in_parameters[rival * width + lane] -= count * rate * z;
            };
            for &(total, log) in &wins {
                out.emax_in_parameters[own * width + lane] += log.exp() * standard(total);
                for &(rival, value, sd) in random.iter().filter(|rival| rival.0 != own) {
                    let (below, density) = self.logs((total - value) / sd);
                    tie(
                        (log - log_probability + density - below).exp() / sd,
                        total,
                        rival,
                        (total - value) / sd,
                    );
                }
            }
            let certain = self
                .certain()
                .filter(|&rival| rival != own)
                .map(|rival| (rival, tile.values()[rival * width + lane]));
            if let Some((rival, total)) = certain.filter(|rival| rival.1.is_finite()) {
                let part = |&(choice, value, sd): &(usize, f64, f64)| {
                    let (below, density) = self.logs((total - value) / sd);
                    if choice == own { density - sd.ln() } else { below }
                };
                tie((random.iter().map(part).sum::<f64>() - log_probability).exp(), total, rival, 0.0);
            }
        }
    }
}

#[inline(always)]
fn evaluate_binary<V: Vector>(zero: V, sd: f64, tile: Tile<'_>, out: Evaluation<'_>) {
    let width = tile.width();
    for lane in (0..width).step_by(V::LANES) {
        let (first, second) = (zero.load(tile.values(), lane), zero.load(tile.values(), width + lane));
        let gap = ((first - second).abs() * (1.0 / sd)).min(zero.splat(36.0));
        let ((tail, density), second_leads) = ((-gap).normal(), first.less(second));
        let other = V::select(gap.less(zero.splat(36.0)), tail, zero.splat(0.0));
        (first.max(second) + (density - gap * tail) * sd).store(out.emax, lane);
        V::select(second_leads, other, -other + 1.0).store(out.probabilities, lane);
        V::select(second_leads, -other + 1.0, other).store(out.probabilities, width + lane);
    }
}

/// F and F′ of a standard shock that is cut off where the `tail` begins.
#[inline(always)]
fn distribution<V: Vector>(z: V, limit: f64, tail: f64) -> (V, V) {
    let (edge, scale) = (z.splat(limit.min(20.0)), 1.0 / (1.0 - 2.0 * tail));
    let (below, density) = z.max(-edge).min(edge).normal();
    (((below - tail) * scale).max(z.splat(0.0)), V::select(z.abs().less(edge), density * scale, z.splat(0.0)))
}

#[inline(always)]
fn evaluate<V: Vector>(zero: V, shocks: &IndependentNormal, tile: Tile<'_>, out: Evaluation<'_>) {
    let (values, width, choices, sds) = (tile.values(), tile.width(), tile.choices(), &shocks.sds);
    let (limit, reach, tail) = (shocks.limit, shocks.limit.min(REACH), normal_cdf(-shocks.limit));
    let (below, rest) = out.memo.split_at_mut(choices * width);
    let (density, ends) = rest.split_at_mut(choices * width);
    out.probabilities.fill(0.0);
    for lane in (0..width).step_by(V::LANES) {
        let at = |choice: usize| choice * width + lane;
        let mut from = zero.splat(f64::NEG_INFINITY);
        for choice in 0..choices {
            from = from.max(zero.load(values, at(choice)) - reach * sds[choice]);
            // Truncation puts a kink at each shock's upper end, so those are sorted into panels.
            let mut end = zero.load(values, at(choice)) + reach * sds[choice];
            for earlier in 0..choice {
                let known = zero.load(ends, at(earlier));
                known.min(end).store(ends, at(earlier));
                end = known.max(end);
            }
            end.store(ends, at(choice));
        }
        let mut emax = from;
        for panel in if limit.is_finite() { 0 } else { choices - 1 }..choices {
            let half = (zero.load(ends, at(panel)).max(from) - from) * 0.5;
            for &(node, weight) in shocks.rule.points() {
                let (total, weight, mut product) =
                    (from + half * (1.0 + node), half * weight, zero.splat(1.0));
                for choice in (0..choices).filter(|&choice| sds[choice] > 0.0) {
                    let own = distribution(
                        (total - zero.load(values, at(choice))) * (1.0 / sds[choice]),
                        limit,
                        tail,
                    );
                    own.0.store(below, at(choice));
                    (own.1 * product * (1.0 / sds[choice])).store(density, at(choice));
                    product = product * own.0;
                }
                emax = emax + weight * (-product + 1.0);
                let mut later = weight;
                for choice in (0..choices).rev().filter(|&choice| sds[choice] > 0.0) {
                    (zero.load(density, at(choice)) * later).add_to(out.probabilities, at(choice));
                    later = later * zero.load(below, at(choice));
                }
            }
            from = from + half * 2.0;
        }
        if let Some(certain) = shocks.certain() {
            let (own, mut product) =
                (zero.load(values, at(certain)).max(zero.splat(f64::MIN)), zero.splat(1.0));
            for rival in (0..choices).filter(|&rival| rival != certain) {
                product = product
                    * distribution((own - zero.load(values, at(rival))) * (1.0 / sds[rival]), limit, tail).0;
            }
            product.store(out.probabilities, at(certain));
        }
        let mut total = zero;
        for choice in 0..choices {
            let probability = zero.load(out.probabilities, at(choice));
            let probability = V::select(probability.less(zero.splat(RESOLVED)), zero, probability);
            probability.store(out.probabilities, at(choice));
            total = total + probability;
        }
        for choice in 0..choices {
            (zero.load(out.probabilities, at(choice)) / total).store(out.probabilities, at(choice));
        }
        emax.store(out.emax, lane);
    }
}

/// What is stored of it. It is checked as it is read.
#[derive(serde::Serialize, serde::Deserialize)]
#[serde(deny_unknown_fields)]
struct Saved {
    sds: Vec<f64>,
    truncated_at: Option<f64>,
}

impl From<IndependentNormal> for Saved {
    fn from(shocks: IndependentNormal) -> Self {
        Self { sds: shocks.sds, truncated_at: Some(shocks.limit).filter(|limit| limit.is_finite()) }
    }
}

impl TryFrom<Saved> for IndependentNormal {
    type Error = Error;

    fn try_from(saved: Saved) -> Result<Self, Error> {
        let shocks = Self::new(&saved.sds)?;
        saved.truncated_at.into_iter().try_fold(shocks, Self::truncated)
    }
}

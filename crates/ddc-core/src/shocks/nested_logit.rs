//! Gumbel shocks that are correlated within nests.

use ddc_math::dispatch;
use ddc_math::simd::Vector;
use ddc_math::slice::log_sum_exp;
use rand::Rng;
use rand_distr::Open01;

use super::logit::balance;
use super::{Shocks, check_count, invalid};
use crate::engine::{Derivatives, Evaluated, Evaluation, Random, Tile, gumbel};
use crate::{Error, Parameters};

/// Stands in for −∞ where that would be multiplied by zero, or taken from itself.
const FAR_BELOW: f64 = -1e300;
/// An estimator keeps a scale above this.
const LEAST_ESTIMATED_SCALE: f64 = 0.01;

/// The nested logit of McFadden (1978), with shocks of mean zero.
///
/// ```text
/// I_n = λ_n·ln Σ_{j in n} exp(v_j/λ_n)      Emax = ln Σ_n exp I_n
/// p_j = exp((v_j − I_n)/λ_n) · exp(I_n − Emax)
/// ```
///
/// Shocks within nest n have the correlation 1 − λ_n², so scales of 1 give the [`Logit`](crate::Logit).
/// Its parameters are the scales, named `nest_scale_0`, `nest_scale_1` and so on. An estimator keeps
/// them between 0.01 and 1, and holds that of a nest with one choice or with all.
///
/// ```
/// use ddc_core::{NestedLogit, Shocks};
/// // A car, and two buses that differ only in colour.
/// let shocks = NestedLogit::new(&[vec![0], vec![1, 2]], &[1.0, 1e-9])?;
/// assert!((shocks.choice_probabilities(&[0.0; 3])?[0] - 0.5).abs() < 1e-9);
/// # Ok::<(), ddc_core::Error>(())
/// ```
#[derive(Clone, Debug, PartialEq, serde::Serialize, serde::Deserialize)]
#[serde(into = "Saved", try_from = "Saved")]
pub struct NestedLogit {
    nests: Vec<Vec<usize>>,
    scales: Vec<f64>,
}

impl NestedLogit {
    /// The family with these nests of the choices' numbers, and a scale λ for each.
    ///
    /// # Errors
    /// [`Error::InvalidShocks`] unless every choice from 0 to the last is in exactly one nest, no
    /// nest is empty, and the scales lie between 10⁻¹² and 1.
    pub fn new(nests: &[impl AsRef<[usize]>], scales: &[f64]) -> Result<Self, Error> {
        let nests: Vec<Vec<usize>> = nests.iter().map(|nest| nest.as_ref().to_vec()).collect();
        if nests.len() != scales.len() {
            return Err(invalid(format!("there are {} nests and {} scales", nests.len(), scales.len())));
        }
        if let Some(nest) = nests.iter().position(Vec::is_empty) {
            return Err(invalid(format!("nest {nest} is empty")));
        }
        let mut choices = nests.concat();
        choices.sort_unstable();
        match (0..).zip(choices).find(|(expected, choice)| expected != choice) {
            Some((expected, choice)) if choice < expected => {
                Err(invalid(format!("the nests list choice {choice} twice")))
            }
            Some((expected, _)) => Err(invalid(format!("choice {expected} is in no nest"))),
            None => {
                let mut shocks = Self { nests, scales: scales.to_vec() };
                shocks.set_parameters(scales).map(|()| shocks)
            }
        }
    }
}

impl Shocks for NestedLogit {
    fn name(&self) -> &'static str {
        "nested logit"
    }

    fn boxed(&self) -> Box<dyn Shocks> {
        Box::new(self.clone())
    }

    fn check(&self, choices: usize) -> Result<(), Error> {
        let nested: usize = self.nests.iter().map(Vec::len).sum();
        if nested == choices {
            Ok(())
        } else {
            Err(invalid(format!("the nests hold {nested} choices, but there are {choices}")))
        }
    }

    fn parameters(&self) -> &[f64] {
        &self.scales
    }

    fn named_parameters(&self) -> Parameters {
        let add = |parameters: Parameters, (n, &scale): (usize, &f64)| {
            let parameters =
                parameters.bounded(format!("nest_scale_{n}"), scale, LEAST_ESTIMATED_SCALE.min(scale), 1.0);
            parameters.fixed_if(self.nests[n].len() == 1 || self.nests.len() == 1)
        };
        self.scales.iter().enumerate().fold(Parameters::new(), add)
    }

    fn set_parameters(&mut self, scales: &[f64]) -> Result<(), Error> {
        check_count(scales, self.scales.len())?;
        if let Some(nest) = scales.iter().position(|scale| !(1e-12..=1.0).contains(scale)) {
            return Err(invalid(format!(
                "the scale of nest {nest} is {}, but must be from 1e-12 to 1",
                scales[nest]
            )));
        }
        self.scales.copy_from_slice(scales);
        Ok(())
    }

    /// Each choice's log probability within its nest, and then each nest's probability.
    fn memo_rows(&self, choices: usize) -> usize {
        choices + self.nests.len()
    }

    fn evaluate(&self, tile: Tile<'_>, out: Evaluation<'_>) {
        dispatch!(evaluate(self, tile, out));
    }

    fn draw_into(&self, shocks: &mut [f64], random: &mut Random) -> Result<(), Error> {
        for (nest, &scale) in self.nests.iter().zip(&self.scales) {
            // What a nest shares is λ times the logarithm of a positive stable variable of index λ (Kanter, 1975; Cardell, 1997).
            let angle = std::f64::consts::PI * random.sample::<f64, _>(Open01);
            let (gumbel_part, rest) = (gumbel(random), 1.0 - scale);
            let of_rest = if rest > 0.0 { rest * ((rest * angle).sin().ln() + gumbel_part) } else { 0.0 };
            let shared = scale * (scale * angle).sin().ln() - angle.sin().ln() + of_rest;
            for &choice in nest {
                shocks[choice] = shared + scale * gumbel(random);
            }
        }
        Ok(())
    }

    fn log_probability(&self, tile: Tile<'_>, lane: usize, choice: usize) -> f64 {
        let value = |choice: usize| tile.values()[choice * tile.width() + lane];
        // A nest's inclusive value less the choice's own, over the nest's scale.
        let lead = |n: usize| {
            log_sum_exp(self.nests[n].iter().map(|&other| (value(other) - value(choice)) / self.scales[n]))
        };
        let own = self.nests.iter().position(|nest| nest.contains(&choice)).unwrap_or(0);
        -lead(own)
            - log_sum_exp(
                (0..self.nests.len()).map(|n| self.scales[n] * lead(n) - self.scales[own] * lead(own)),
            )
    }

    fn differentiate(&self, at: Evaluated<'_>, counts: &[f64], out: Derivatives<'_>) {
        dispatch!(differentiate(self, at, counts, out));
    }
}

#[inline(always)]
fn evaluate<V: Vector>(zero: V, shocks: &NestedLogit, tile: Tile<'_>, out: Evaluation<'_>) {
    let (values, width, floor) = (tile.values(), tile.width(), zero.splat(FAR_BELOW));
    let (within, of_nests) = out.memo.split_at_mut(tile.choices() * width);
    for lane in (0..width).step_by(V::LANES) {
        let mut best_nest = floor;
        for (n, (nest, &scale)) in shocks.nests.iter().zip(&shocks.scales).enumerate() {
            let (mut best, mut total) = (floor, zero);
            for &choice in nest {
                best = zero.load(values, choice * width + lane).max(best);
            }
            for &choice in nest {
                let lead = ((zero.load(values, choice * width + lane) - best) * (1.0 / scale)).max(floor);
                lead.store(within, choice * width + lane);
                total = total + lead.exp();
            }
            let log_total = total.max(zero.splat(1.0)).ln();
            for &choice in nest {
                (-log_total).add_to(within, choice * width + lane);
            }
            let inclusive = best + log_total * scale;
            inclusive.store(of_nests, n * width + lane);
            best_nest = best_nest.max(inclusive);
        }
        let mut total = zero;
        for n in 0..shocks.nests.len() {
            let odds = (zero.load(of_nests, n * width + lane) - best_nest).exp();
            odds.store(of_nests, n * width + lane);
            total = total + odds;
        }
        (best_nest + total.ln()).store(out.emax, lane);
        for (n, nest) in shocks.nests.iter().enumerate() {
            let share = zero.load(of_nests, n * width + lane) / total;
            share.store(of_nests, n * width + lane);
            for &choice in nest {
                (share * zero.load(within, choice * width + lane).exp())
                    .store(out.probabilities, choice * width + lane);
            }
        }
    }
}

/// An inclusive value's derivative in its scale is the entropy of the choice within its nest.
#[inline(always)]
fn differentiate<V: Vector>(
    zero: V,
    shocks: &NestedLogit,
    at: Evaluated<'_>,
    counts: &[f64],
    out: Derivatives<'_>,
) {
    let width = at.tile.width();
    let (within, of_nests) = at.memo.split_at(at.tile.choices() * width);
    for lane in (0..width).step_by(V::LANES) {
        let mut total = zero;
        for choice in 0..at.tile.choices() {
            total = total + zero.load(counts, choice * width + lane);
        }
        for (n, (nest, &scale)) in shocks.nests.iter().zip(&shocks.scales).enumerate() {
            let (mut in_nest, mut entropy, mut log_likelihood) = (zero, zero, zero);
            for option in nest.iter().map(|choice| choice * width + lane) {
                let (count, log) = (zero.load(counts, option), zero.load(within, option));
                (in_nest, entropy, log_likelihood) =
                    (in_nest + count, entropy - log.exp() * log, log_likelihood + count * log);
            }
            let share = zero.load(of_nests, n * width + lane);
            let in_inclusive = in_nest * (1.0 - 1.0 / scale) - total * share;
            for option in nest.iter().map(|choice| choice * width + lane) {
                (zero.load(counts, option) * (1.0 / scale) + in_inclusive * zero.load(within, option).exp())
                    .store(out.in_values, option);
            }
            (in_inclusive * entropy - log_likelihood * (1.0 / scale))
                .store(out.in_parameters, n * width + lane);
            (share * entropy).store(out.emax_in_parameters, n * width + lane);
        }
        balance(zero, at, lane, out.in_values);
    }
}

/// What is stored of it. It is checked as it is read.
#[derive(serde::Serialize, serde::Deserialize)]
#[serde(deny_unknown_fields)]
struct Saved {
    nests: Vec<Vec<usize>>,
    scales: Vec<f64>,
}

impl From<NestedLogit> for Saved {
    fn from(shocks: NestedLogit) -> Self {
        Self { nests: shocks.nests, scales: shocks.scales }
    }
}

impl TryFrom<Saved> for NestedLogit {
    type Error = Error;

    fn try_from(saved: Saved) -> Result<Self, Error> {
        Self::new(&saved.nests, &saved.scales)
    }
}

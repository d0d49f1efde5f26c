//! Whether chains have mixed, and how much they tell.
//!
//! R-hat and the effective sample sizes are those of Vehtari, Gelman, Simpson, Carpenter and
//! Bürkner (2021), "Rank-normalization, folding, and localization", as in Stan and ArviZ.
//!
//! ```
//! use ddc_mcmc::diagnostics::Chains;
//! let wandering: Vec<f64> = (0..100).map(f64::from).collect();
//! assert!(Chains::new(&[&wandering, &wandering])?.r_hat() > 1.5);
//! # Ok::<(), ddc_mcmc::Error>(())
//! ```

use ddc_math::slice::{dot, quantile, sorted};
use ddc_math::special::normal_quantile;

use crate::Error;

/// The fewest draws of a chain that can be diagnosed.
pub(crate) const FEWEST_DRAWS: usize = 8;

/// The draws of one quantity from chains of equal length.
#[derive(Clone, Debug)]
pub struct Chains {
    /// One chain after another.
    draws: Vec<f64>,
    sorted: Vec<f64>,
    length: usize,
}

impl Chains {
    /// Takes a copy of the draws.
    ///
    /// # Errors
    /// [`Error::InvalidDraws`] unless there are one or more chains of one length, at least 8, of finite numbers.
    pub fn new(chains: &[impl AsRef<[f64]>]) -> Result<Self, Error> {
        let length = chains.first().map_or(0, |chain| chain.as_ref().len());
        if length < FEWEST_DRAWS || chains.iter().any(|chain| chain.as_ref().len() != length) {
            return Err(Error::InvalidDraws {
                reason: "the chains must be equally long, with at least 8 draws",
            });
        }
        let draws: Vec<f64> = chains.iter().flat_map(AsRef::as_ref).copied().collect();
        if !draws.iter().all(|draw| draw.is_finite()) {
            return Err(Error::InvalidDraws { reason: "a draw is not finite" });
        }
        Ok(Self { sorted: sorted(&draws), draws, length })
    }

    /// The draws of each chain.
    pub fn by_chain(&self) -> impl ExactSizeIterator<Item = &[f64]> {
        self.draws.chunks_exact(self.length)
    }

    /// All draws, one chain after another.
    pub fn draws(&self) -> &[f64] {
        &self.draws
    }

    /// The mean.
    pub fn mean(&self) -> f64 {
        mean(&self.draws)
    }

    /// The standard deviation.
    pub fn sd(&self) -> f64 {
        variance(&self.draws).sqrt()
    }

    /// A quantile, interpolated between the sorted draws. The probability is cut to [0, 1].
    pub fn quantile(&self, probability: f64) -> f64 {
        quantile(&self.sorted, probability)
    }

    /// The shortest interval with this share of the draws: that of highest posterior density, if
    /// the density has one mode. The share is cut to [0, 1].
    pub fn hpd(&self, level: f64) -> (f64, f64) {
        let span = ((level * self.sorted.len() as f64) as usize).min(self.sorted.len() - 1);
        let intervals = self.sorted.iter().copied().zip(self.sorted[span..].iter().copied());
        intervals.min_by(|a, b| (a.1 - a.0).total_cmp(&(b.1 - b.0))).unwrap_or_default()
    }

    /// Each chain's first and last half, one after another, so that a trend looks like disagreement.
    fn halves(&self) -> Vec<f64> {
        let half = self.length / 2;
        self.by_chain()
            .flat_map(|chain| [&chain[..half], &chain[self.length - half..]])
            .flatten()
            .copied()
            .collect()
    }

    /// The larger of the rank-normalised split R-hat of the draws and of their distances from the
    /// median. Above 1.01 the chains have not mixed. It is 1 for a constant.
    pub fn r_hat(&self) -> f64 {
        let halves = self.halves();
        let median = quantile(&sorted(&halves), 0.5);
        let folded: Vec<f64> = halves.iter().map(|draw| (draw - median).abs()).collect();
        let r_hat = |draws: &[f64]| {
            let (within, total) = variances(&normal_scores(draws), self.length / 2);
            if total == 0.0 { 1.0 } else { (total / within).sqrt() }
        };
        r_hat(&halves).max(r_hat(&folded))
    }

    /// The effective number of draws for the centre of the distribution.
    pub fn ess_bulk(&self) -> f64 {
        effective_draws(&normal_scores(&self.halves()), self.length / 2)
    }

    /// The smaller of the effective numbers of draws for the 5% and the 95% quantile.
    pub fn ess_tail(&self) -> f64 {
        let halves = self.halves();
        let below =
            |limit: f64| halves.iter().map(|&draw| f64::from(u8::from(draw <= limit))).collect::<Vec<_>>();
        [0.05, 0.95]
            .map(|p| effective_draws(&below(self.quantile(p)), self.length / 2))
            .into_iter()
            .fold(f64::INFINITY, f64::min)
    }

    /// The Monte Carlo standard error of the mean.
    pub fn mean_error(&self) -> f64 {
        self.sd() / effective_draws(&self.halves(), self.length / 2).sqrt()
    }

    /// Geweke's (1992) statistic: the mean of the first tenth of the chains less that of the last
    /// half, over its standard error. It is about standard normal if warm-up was long enough.
    pub fn geweke(&self) -> f64 {
        let of_part = |start: usize, length: usize| {
            let draws: Vec<f64> =
                self.by_chain().flat_map(|chain| &chain[start..start + length]).copied().collect();
            (mean(&draws), variance(&draws) / effective_draws(&draws, length))
        };
        let (early, late) =
            (of_part(0, (self.length / 10).max(4)), of_part(self.length - self.length / 2, self.length / 2));
        if early.0 == late.0 { 0.0 } else { (early.0 - late.0) / (early.1 + late.1).sqrt() }
    }
}

fn mean(x: &[f64]) -> f64 {
    // Measured from the first, so that a constant has exactly itself as its mean.
    x[0] + x.iter().map(|value| value - x[0]).sum::<f64>() / x.len() as f64
}

fn variance(x: &[f64]) -> f64 {
    let mean = mean(x);
    x.iter().map(|x| (x - mean).powi(2)).sum::<f64>() / (x.len() - 1).max(1) as f64
}

/// The normal quantiles of the ranks; ties share their mean rank.
pub(crate) fn normal_scores(x: &[f64]) -> Vec<f64> {
    let mut order: Vec<(f64, usize)> = x.iter().copied().zip(0..).collect();
    order.sort_unstable_by(|a, b| a.0.total_cmp(&b.0));
    let (mut scores, mut before) = (vec![0.0; x.len()], 0.0);
    for ties in order.chunk_by(|a, b| a.0 == b.0) {
        let rank = before + 0.5 * (ties.len() + 1) as f64;
        let score = normal_quantile((rank - 0.375) / (x.len() as f64 + 0.25));
        ties.iter().for_each(|tie| scores[tie.1] = score);
        before += ties.len() as f64;
    }
    scores
}

/// The mean variance within chains of this length, and the estimate of the total variance.
fn variances(draws: &[f64], length: usize) -> (f64, f64) {
    let (means, variances): (Vec<f64>, Vec<f64>) =
        draws.chunks_exact(length).map(|chain| (mean(chain), variance(chain))).unzip();
    let within = mean(&variances);
    (within, within * (length - 1) as f64 / length as f64 + variance(&means))
}

/// Sums pairs of autocorrelations while they stay positive, and makes them fall (Geyer, 1992).
fn effective_draws(draws: &[f64], length: usize) -> f64 {
    let (count, (within, total)) = (draws.len() as f64, variances(draws, length));
    if total == 0.0 {
        return count;
    }
    let mut centred = draws.to_vec();
    for chain in centred.chunks_exact_mut(length) {
        let mean = mean(chain);
        chain.iter_mut().for_each(|draw| *draw -= mean);
    }
    let correlation = |lag: usize| {
        let covariance =
            centred.chunks_exact(length).map(|chain| dot(chain, &chain[lag..])).sum::<f64>() / count;
        if lag == 0 { 1.0 } else { 1.0 - (within - covariance) / total }
    };
    let (mut time, mut ceiling) = (-1.0, f64::INFINITY);
    for lag in (0..).step_by(2) {
        let even = correlation(lag);
        let pair = even + correlation(lag + 1);
        if pair <= 0.0 || lag + 4 >= length {
            time += if pair >= 0.0 { even } else { even.max(0.0) };
            break;
        }
        ceiling = ceiling.min(pair);
        time += 2.0 * ceiling;
    }
    count / time.max(1.0 / count.log10())
}

//! The prior of one number.

use ddc_core::engine::{Digest, Random, categorical};
use ddc_math::special::{LN_SQRT_2PI, normal_cdf};
use rand::Rng;
use rand_distr::StandardNormal;

use crate::Error;

#[derive(Clone, Copy, Debug, PartialEq)]
struct Part {
    weight: f64,
    mean: f64,
    sd: f64,
    log_height: f64,
}

/// A finite mixture of normal distributions, as the prior of one number. It is checked when a
/// sampler starts.
///
/// ```
/// use ddc_mcmc::NormalMixture;
/// let wide = NormalMixture::normal(0.0, 5.0);
/// let two_humps = NormalMixture::new(&[(0.5, 2.5, 1.0), (0.5, -3.0, 7.0)]);
/// assert_eq!((wide.mean(), two_humps.mean()), (0.0, -0.25));
/// ```
#[derive(Clone, Debug, PartialEq, serde::Serialize, serde::Deserialize)]
#[serde(into = "Vec<Stated>", from = "Vec<Stated>")]
pub struct NormalMixture {
    parts: Vec<Part>,
}

impl NormalMixture {
    /// The mixture of these (weight, mean, standard deviation).
    pub fn new(parts: &[(f64, f64, f64)]) -> Self {
        let part = |&(weight, mean, sd): &(f64, f64, f64)| Part {
            weight,
            mean,
            sd,
            log_height: (weight / sd).ln() - LN_SQRT_2PI,
        };
        Self { parts: parts.iter().map(part).collect() }
    }

    /// One normal distribution.
    pub fn normal(mean: f64, sd: f64) -> Self {
        Self::new(&[(1.0, mean, sd)])
    }

    /// Its mean.
    pub fn mean(&self) -> f64 {
        self.parts.iter().map(|part| part.weight * part.mean).sum()
    }

    /// Its standard deviation.
    pub fn sd(&self) -> f64 {
        let mean = self.mean();
        self.parts
            .iter()
            .map(|part| part.weight * (part.sd.powi(2) + (part.mean - mean).powi(2)))
            .sum::<f64>()
            .sqrt()
    }

    /// The probability of a value up to `x`.
    pub fn cdf(&self, x: f64) -> f64 {
        self.parts.iter().map(|part| part.weight * normal_cdf((x - part.mean) / part.sd)).sum()
    }

    pub(crate) fn digest(&self, digest: &mut Digest) {
        digest.add(&self.parts.len());
        for Part { weight, mean, sd, .. } in &self.parts {
            // A default prior follows a fit's estimate and its standard error.
            digest.add(weight).add_near(*mean, 1e-5 * sd).add_near(*sd, 1e-4 * sd);
        }
    }

    pub(crate) fn check(&self, what: &str) -> Result<(), Error> {
        let sum: f64 = self.parts.iter().map(|part| part.weight).sum();
        let valid =
            |part: &&Part| part.weight > 0.0 && part.mean.is_finite() && part.sd > 0.0 && part.sd.is_finite();
        let reason = match self.parts.iter().find(|part| !valid(part)) {
            Some(Part { weight, mean, sd, .. }) => {
                format!(
                    "a normal has weight {weight}, mean {mean} and sd {sd}; all must be finite, and weight and sd positive"
                )
            }
            None if (sum - 1.0).abs() > 1e-8 => format!("its weights sum to {sum}, not 1"),
            None => return Ok(()),
        };
        Err(Error::InvalidPrior { what: what.into(), reason })
    }

    /// The log density and its derivative.
    #[inline]
    pub(crate) fn log_density(&self, x: f64) -> (f64, f64) {
        let of = |part: &Part| {
            let z = (x - part.mean) / part.sd;
            (part.log_height - 0.5 * z * z, -z / part.sd)
        };
        self.parts[1..].iter().map(of).fold(of(&self.parts[0]), |a, b| {
            let (high, low) = if a.0 >= b.0 { (a, b) } else { (b, a) };
            let odds = (low.0 - high.0).exp();
            (high.0 + (1.0 + odds).ln(), (high.1 + odds * low.1) / (1.0 + odds))
        })
    }

    pub(crate) fn sample(&self, random: &mut Random) -> f64 {
        let part = self.parts[categorical(self.parts.iter().map(|part| part.weight), random)];
        part.mean + part.sd * random.sample::<f64, _>(StandardNormal)
    }
}

/// One part as it is stored.
#[derive(serde::Serialize, serde::Deserialize)]
#[serde(deny_unknown_fields)]
struct Stated {
    weight: f64,
    mean: f64,
    sd: f64,
}

impl From<NormalMixture> for Vec<Stated> {
    fn from(mixture: NormalMixture) -> Self {
        mixture.parts.into_iter().map(|Part { weight, mean, sd, .. }| Stated { weight, mean, sd }).collect()
    }
}

impl From<Vec<Stated>> for NormalMixture {
    fn from(parts: Vec<Stated>) -> Self {
        Self::new(
            &parts.into_iter().map(|Stated { weight, mean, sd }| (weight, mean, sd)).collect::<Vec<_>>(),
        )
    }
}

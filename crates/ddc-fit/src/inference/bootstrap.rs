//! The bootstrap.

use ddc_core::engine::{Digest, Identity, Ledger, Purpose, stream};
use ddc_core::{Clusters, Shard};
use ndarray::Array2;
use rand::Rng;
use rand_distr::Binomial;

use crate::error::Error;
use crate::likelihood::Resample;
use crate::settings::Settings;
use crate::warning::Warning;

/// Whether two results of one unit of work are the same, but for the rounding of another release. The result of some `other`
/// unit gives the scale, so that the parameters' units do not matter.
pub(crate) fn agree(kept: &[f64], again: &[f64], other: &[f64]) -> bool {
    let other = if other.len() == kept.len() { other } else { kept };
    let is_close = |i: usize| {
        let tolerance = 1e-5 * kept[i].abs() + 1e-4 * (kept[i] - other[i]).abs();
        kept[i].to_bits() == again[i].to_bits() || (kept[i] - again[i]).abs() <= tolerance
    };
    kept.len() == again.len() && (0..kept.len()).all(is_close)
}

/// What is drawn with replacement.
pub(crate) enum Units {
    /// People, who have these sampling weights.
    People(Vec<f64>),
    /// Clusters of such people.
    Clusters(Vec<f64>, Clusters),
    /// Observations, which fall into groups of these sizes.
    Grouped(Vec<f64>),
}

impl Units {
    /// People with these weights, or their clusters if they have any.
    pub(crate) fn of(weights: Vec<f64>, clusters: Option<&Clusters>) -> Self {
        match clusters {
            Some(clusters) => Self::Clusters(weights, clusters.clone()),
            None => Self::People(weights),
        }
    }
}

pub(crate) struct Bootstrap<'a> {
    pub(crate) settings: &'a Settings<'a>,
    pub(crate) samples: usize,
    pub(crate) shard: Option<Shard>,
    pub(crate) units: Units,
    pub(crate) identity: Identity,
}

impl Bootstrap<'_> {
    /// Columns of this length, from each of this process's samples for which `refit` has some. It warns of the others.
    pub(crate) fn run(
        self,
        len: usize,
        refit: impl Fn(Resample) -> Result<Option<Vec<f64>>, Error> + Sync,
        warnings: &mut Vec<Warning>,
    ) -> Result<Array2<f64>, Error> {
        let Self { settings, samples, shard, units, identity } = self;
        let work = |number| {
            let weights = match &units {
                Units::People(weights) => resample(weights, None, settings.seed, number),
                Units::Clusters(weights, clusters) => {
                    resample(weights, Some(clusters), settings.seed, number)
                }
                Units::Grouped(sizes) => regroup(sizes, settings.seed, number),
            };
            refit(Resample { number, weights }).ok().flatten().unwrap_or_default()
        };
        let identity = identity
            .with("another seed or number of samples", Digest::default().add(&settings.seed).add(&samples));
        let ledger = Ledger::open(&settings.job, settings.observer, identity, shard)?;
        let mut draws =
            ledger.replicate("bootstrap", samples, work, |kept, again, other| agree(kept, again, other))?;
        draws.retain(|draw| draw.len() == len);
        warnings.extend(
            (draws.len() < samples)
                .then(|| Warning::FailedSamples { failed: samples - draws.len(), samples }),
        );
        Ok(Array2::from_shape_fn((len, draws.len()), |(i, draw)| draws[draw][i]))
    }
}

/// The people's weights in one sample.
pub(crate) fn resample(weights: &[f64], clusters: Option<&Clusters>, seed: u64, sample: usize) -> Vec<f64> {
    if let Some(clusters) = clusters {
        let drawn = resample(&vec![1.0; clusters.count()], None, seed, sample);
        return weights
            .iter()
            .zip(clusters.by_person())
            .map(|(weight, &cluster)| weight * drawn[cluster])
            .collect();
    }
    let mut random = stream(seed, Purpose::Bootstrap, sample as u64);
    let mut drawn = vec![0.0; weights.len()];
    for _ in 0..weights.len() {
        let person = random.random_range(0..weights.len());
        drawn[person] += weights[person];
    }
    drawn
}

/// The groups' sizes in one sample: a multinomial draw, as one binomial after another.
fn regroup(sizes: &[f64], seed: u64, sample: usize) -> Vec<f64> {
    let mut random = stream(seed, Purpose::Bootstrap, sample as u64);
    let mut mass: f64 = sizes.iter().sum();
    let mut left = mass as u64;
    let draw = |&size: &f64| {
        let drawn = Binomial::new(left, size / mass).map_or(0, |binomial| random.sample(binomial));
        left -= drawn;
        mass -= size;
        drawn as f64
    };
    sizes.iter().map(draw).collect()
}

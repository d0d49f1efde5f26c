//! The bootstrap by person.

use ddc_core::Shard;
use ddc_core::engine::{Identity, Ledger, Purpose, stream};
use ndarray::Array2;
use rand::Rng;

use super::{Controls, Estimation};
use crate::Error;
use crate::criterion::Criterion;
use crate::identification::{Identification, Trouble};
use crate::setup::Setup;

pub(super) fn identifies_as_much(sample: &Identification, data: &Identification) -> bool {
    let unidentified = |own: &Identification| {
        own.troubles.iter().flatten().filter(|&&trouble| trouble != Trouble::AtBound).count()
    };
    unidentified(sample) <= unidentified(data)
}

/// Whether two results of one unit of work are the same, but for the rounding of another release.
pub(crate) fn agree(kept: &[f64], again: &[f64]) -> bool {
    let close = |(a, b): (&f64, &f64)| a.to_bits() == b.to_bits() || (a - b).abs() <= 1e-5 * (1e-3 + a.abs());
    kept.len() == again.len() && kept.iter().zip(again).all(close)
}

impl Estimation<'_> {
    fn identity(&self, setup: &Setup<'_>, samples: usize) -> Result<Identity, Error> {
        let (panel, problems) = (setup.panel_for("a bootstrap needs")?, &setup.structure.problems);
        Ok(problems
            .iter()
            .try_fold(setup.method.identify(Identity::new("bootstrap")), Identity::with_model)?
            .with("other data", |digest| {
                _ = digest.add_panel(panel).add(&setup.covariates.iter().copied().collect::<Vec<_>>())
            })
            .with("other shocks, parameters or stages", |digest| {
                digest
                    .add_parameters(&setup.parameters)
                    .add_shocks(&*self.given_shocks(), problems[0].choice_count())
                    .add(&setup.two_stage);
            })
            .with("another seed or number of samples", |digest| {
                _ = digest.add(&(self.controls.seed, samples))
            }))
    }

    /// All parameters, in columns, for each of this process's samples that gave estimates. A sample
    /// fails if its search does, or if it identifies less than the data did, whose last stage is `identified`.
    pub(super) fn bootstrap(
        &self,
        setup: &Setup<'_>,
        estimates: &[f64],
        identified: &Identification,
        samples: usize,
        shard: Option<Shard>,
    ) -> Result<Array2<f64>, Error> {
        let refit = |sample: usize, weights: Vec<f64>| {
            let mut criterion = Criterion::new(setup, Some((sample, weights)))?;
            let found = self.searcher().search(&mut criterion, estimates.to_vec(), None)?;
            let sound = found.converged()
                && (found.last.stops_short
                    || identifies_as_much(&found.last.identify(&mut criterion)?, identified));
            Ok(sound.then(|| found.values()))
        };
        self.controls.bootstrap(
            self.identity(setup, samples)?,
            (samples, shard),
            &setup.weights(),
            estimates.len(),
            refit,
        )
    }
}

impl Controls<'_> {
    /// Columns of this length, from each of this process's samples for which `refit` has some, given its people's weights.
    pub(super) fn bootstrap(
        &self,
        identity: Identity,
        (samples, shard): (usize, Option<Shard>),
        weights: &[f64],
        len: usize,
        refit: impl Fn(usize, Vec<f64>) -> Result<Option<Vec<f64>>, Error> + Sync,
    ) -> Result<Array2<f64>, Error> {
        let work =
            |sample| refit(sample, resample(weights, self.seed, sample)).ok().flatten().unwrap_or_default();
        let mut draws = Ledger::open(&self.job, self.observer, identity, shard)?.replicate(
            "bootstrap",
            samples,
            work,
            |a, b| agree(a, b),
        )?;
        draws.retain(|draw| draw.len() == len);
        Ok(Array2::from_shape_fn((len, draws.len()), |(i, draw)| draws[draw][i]))
    }
}

/// The people's weights in one sample.
pub(crate) fn resample(weights: &[f64], seed: u64, sample: usize) -> Vec<f64> {
    let (mut random, mut drawn) = (stream(seed, Purpose::Bootstrap, sample as u64), vec![0.0; weights.len()]);
    for _ in 0..weights.len() {
        let person = random.random_range(0..weights.len());
        drawn[person] += weights[person];
    }
    drawn
}

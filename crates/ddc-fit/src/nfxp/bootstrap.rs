//! The bootstrap by person.

use std::sync::atomic::{AtomicU64, Ordering};

use ddc_core::Progress;
use ddc_core::engine::{Purpose, stream};
use ndarray::Array2;
use rand::Rng;
use rayon::prelude::*;

use super::Nfxp;
use crate::Error;
use crate::criterion::Criterion;
use crate::identification::{Identification, Trouble};
use crate::setup::Setup;

fn unidentified(identification: &Identification) -> usize {
    identification.troubles.iter().flatten().filter(|&&trouble| trouble != Trouble::AtBound).count()
}

impl Nfxp<'_> {
    /// All parameters, in columns, for each sample that gave estimates. A sample fails if its search
    /// does, or if it identifies less than the data did, whose last stage is `identified`.
    pub(super) fn bootstrap(
        &self,
        setup: &Setup<'_>,
        estimates: &[f64],
        identified: &Identification,
        samples: usize,
    ) -> Array2<f64> {
        let (weights, done) = (setup.weights(), AtomicU64::new(0));
        let refit = |sample: usize| {
            let (mut random, mut drawn) =
                (stream(self.seed, Purpose::Bootstrap, sample as u64), vec![0.0; weights.len()]);
            for _ in 0..weights.len() {
                let person = random.random_range(0..weights.len());
                drawn[person] += weights[person];
            }
            let mut criterion = Criterion::new(setup, Some(drawn))?;
            let found = self.searcher.search(&mut criterion, estimates.to_vec(), None)?;
            let sound = found.converged()
                && unidentified(&found.last.identify(&mut criterion)?) <= unidentified(identified);
            Ok::<_, Error>(sound.then(|| found.values()))
        };
        let tick = || {
            let progress =
                Progress::new("bootstrap", done.fetch_add(1, Ordering::Relaxed) + 1, samples as u64);
            self.observer.inspect(|observer| observer.observe(progress));
        };
        let draws: Vec<Vec<f64>> =
            (0..samples).into_par_iter().map(refit).inspect(|_| tick()).flatten().flatten().collect();
        Array2::from_shape_fn((estimates.len(), draws.len()), |(i, draw)| draws[draw][i])
    }
}

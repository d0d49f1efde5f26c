//! Running chains in parallel until they have mixed.

use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering};

use ddc_core::engine::{Purpose, stream};
use ddc_core::{Observer, Progress};
use ddc_solve::Quantity;
use rayon::prelude::*;

use crate::chain::{Chain, Data};
use crate::posterior::{Recorder, Trace};
use crate::space::{Point, Space};
use crate::{Algorithm, Error, Posterior, Warning};

#[derive(Clone, Copy, Debug)]
pub(crate) struct Length {
    pub(crate) chains: usize,
    pub(crate) warm_up: usize,
    /// Without it, the run makes `max_draws`.
    pub(crate) effective_draws: Option<usize>,
    pub(crate) max_draws: usize,
}

pub(crate) struct Run<'a> {
    pub(crate) space: Arc<Space>,
    pub(crate) quantities: &'a [Quantity],
    pub(crate) length: Length,
    pub(crate) seed: u64,
    pub(crate) observer: Option<&'a dyn Observer>,
}

impl Run<'_> {
    /// A function to call once for each unit of work, from any thread.
    fn ticker(&self, stage: &'static str, done: usize, total: usize) -> impl Fn() + Sync {
        let (done, total) =
            (AtomicU64::new((done * self.length.chains) as u64), (total * self.length.chains) as u64);
        let observer = self.observer;
        move || {
            if let Some(observer) = observer {
                observer.observe(Progress::new(stage, done.fetch_add(1, Ordering::Relaxed) + 1, total));
            }
        }
    }

    pub(crate) fn posterior(&self, data: Data<'_>, algorithm: &Algorithm) -> Result<Posterior, Error> {
        let start = |chain: usize| {
            Chain::start(&self.space, data, algorithm, stream(self.seed, Purpose::Chain, chain as u64))
        };
        let mut recorders = self.recorders()?;
        let mut chains = (0..self.length.chains).map(start).collect::<Result<Vec<_>, _>>()?;
        // A quantity that cannot be computed should fail now, not after warm-up.
        Recorder::new(&self.space, self.quantities, 0)?.record(&chains[0].current, &mut Trace::default())?;

        let tick = self.ticker("warm-up", 0, self.length.warm_up);
        in_order(chains.par_iter_mut().map(|chain| chain.warm_up(self.length.warm_up, &tick)))?;
        let mut posterior = self.draw_until_mixed(&mut chains, &mut recorders, |chain| {
            chain.advance();
            chain.current.clone()
        })?;
        posterior.run_warnings.extend(data.counts.is_weighted().then_some(Warning::Weighted));
        for chain in &chains {
            posterior.add_work(&chain.records, chain.target.evaluations, chain.target.failures);
        }
        Ok(posterior)
    }

    pub(crate) fn prior(&self) -> Result<Posterior, Error> {
        let mut streams: Vec<_> =
            (0..self.length.chains).map(|chain| stream(self.seed, Purpose::Prior, chain as u64)).collect();
        let mut prior = self.draw_until_mixed(&mut streams, &mut self.recorders()?, |random| {
            self.space.sample_prior(random)
        })?;
        prior.is_prior = true;
        Ok(prior)
    }

    fn recorders(&self) -> Result<Vec<Recorder>, Error> {
        (0..self.length.chains).map(|chain| Recorder::new(&self.space, self.quantities, chain)).collect()
    }

    /// Draws in rounds. The length of each follows from the draws alone, never from a clock.
    fn draw_until_mixed<S: Send>(
        &self,
        sources: &mut [S],
        recorders: &mut [Recorder],
        draw: impl Fn(&mut S) -> Point + Sync,
    ) -> Result<Posterior, Error> {
        let Length { chains, effective_draws, max_draws, .. } = self.length;
        let mut traces = vec![Trace::default(); chains];
        let (mut done, mut goal) = (
            0,
            effective_draws
                .map_or(max_draws, |target| (2 * target.min(1 << 40) / chains).max(250))
                .min(max_draws),
        );
        loop {
            let tick = self.ticker("sampling", done, goal);
            in_order(sources.par_iter_mut().zip(&mut *recorders).zip(&mut traces).map(
                |((source, recorder), trace)| {
                    (done..goal).try_for_each(|_| recorder.record(&draw(source), trace).map(|()| tick()))
                },
            ))?;
            done = goal;
            let mut posterior = Posterior::new(&self.space, recorders[0].names(), traces)?;
            let shortfall = effective_draws.map_or(1.0, |target| posterior.shortfall(target as f64));
            if shortfall <= 1.0 || done == max_draws {
                posterior.run_warnings.extend(
                    effective_draws
                        .filter(|_| shortfall > 1.0)
                        .map(|target| Warning::ShortOfTarget { target }),
                );
                return Ok(posterior);
            }
            goal = ((done as f64 * (1.1 * shortfall).clamp(1.2, 4.0)) as usize).min(max_draws);
            traces = posterior.into_traces();
        }
    }
}

/// The results of parallel work, or the error that comes first in their order, whichever came first in time.
pub(crate) fn in_order<T: Send>(
    results: impl IndexedParallelIterator<Item = Result<T, Error>>,
) -> Result<Vec<T>, Error> {
    results.collect::<Vec<_>>().into_iter().collect()
}

//! Running chains in parallel until they have mixed.

use std::sync::Arc;
use std::time::Instant;

use ddc_core::engine::{Identity, Ledger, Purpose, Random, Stored, stream};
use ddc_core::{Job, Observer, Shard};
use ddc_solve::Quantity;
use rayon::prelude::*;

use crate::chain::{Chain, Data};
use crate::posterior::{Recorder, Trace};
use crate::space::Space;
use crate::{Algorithm, Error, Posterior, Warning};

#[derive(Clone, Copy, Debug)]
pub(crate) struct Length {
    pub(crate) chains: usize,
    pub(crate) warm_up: usize,
    /// Without it, the run makes `max_draws`.
    pub(crate) effective_draws: Option<usize>,
    pub(crate) max_draws: usize,
}

impl Length {
    /// The draws of each chain in the first round.
    fn first_goal(&self) -> usize {
        let for_target = |target: usize| (2 * target.min(1 << 40) / self.chains).max(250);
        self.effective_draws.map_or(self.max_draws, for_target).min(self.max_draws)
    }
}

pub(crate) struct Run<'a> {
    pub(crate) space: Arc<Space>,
    pub(crate) data: Data<'a>,
    /// Without one, the draws are from the prior.
    pub(crate) algorithm: Option<&'a Algorithm>,
    pub(crate) quantities: &'a [Quantity],
    pub(crate) length: Length,
    pub(crate) seed: u64,
    pub(crate) observer: Option<&'a dyn Observer>,
    pub(crate) job: &'a Job,
}

enum Source {
    Chain(Box<Chain>),
    Prior(Box<Random>),
}

/// One chain with its draws: a unit of the run's work.
struct Unit {
    index: usize,
    source: Source,
    recorder: Recorder,
    trace: Trace,
    /// The draws that it is to have at the end of this round.
    goal: usize,
}

impl Unit {
    fn to_bytes(&self) -> Vec<u8> {
        let mut bytes = self.goal.to_bytes();
        self.trace.write(&mut bytes);
        match &self.source {
            Source::Chain(chain) => chain.write(&mut bytes),
            Source::Prior(random) => random.write(&mut bytes),
        }
        bytes
    }

    fn restore(&mut self, from: &mut &[u8]) -> Option<()> {
        (self.goal, self.trace) = Stored::read(from)?;
        match &mut self.source {
            Source::Chain(chain) => chain.restore(from),
            Source::Prior(random) => Random::read(from).map(|read| **random = read),
        }
    }

    /// How far it is, and has to go, in warm-up or else in this round.
    fn progress(&self, warm_up: Option<usize>) -> (usize, usize) {
        match (&self.source, warm_up) {
            (Source::Chain(chain), Some(total)) => (chain.warmed, total),
            (Source::Prior(_), Some(_)) => (0, 0),
            (_, None) => (self.trace.points.len(), self.goal),
        }
    }

    fn step(&mut self, space: &Space, warm_up: Option<usize>) -> Result<(), Error> {
        match (&mut self.source, warm_up) {
            (Source::Chain(chain), Some(total)) => chain.warm_up(total),
            (Source::Chain(chain), None) => {
                chain.advance();
                self.recorder.record(&chain.current, chain.log_density, &mut self.trace)
            }
            (Source::Prior(random), _) => {
                let point = space.sample_prior(random);
                self.recorder.record(&point, space.log_prior(&point, |_, _| {}), &mut self.trace)
            }
        }
    }
}

impl<'a> Run<'a> {
    /// The length of the run is left out, so that a finished one can be made longer.
    fn identity(&self) -> Result<Identity, Error> {
        let (problem, Data { counts, transitions }) = (&self.space.problem, self.data);
        let moves = self.algorithm.map(|algorithm| {
            (algorithm.as_printed, algorithm.moves.iter().map(|&kind| kind as usize).collect::<Vec<_>>())
        });
        Ok(Identity::new(if self.algorithm.is_some() { "sampler" } else { "prior sampler" })
            .with_model(problem)?
            .with("other data", |digest| {
                _ = digest
                    .add_counts(problem, counts)
                    .add(&transitions.map(|counts| counts.by_event().to_vec()))
            })
            .with("another prior, fit or set of free parameters", |digest| self.space.digest(digest))
            .with("other quantities", |digest| {
                _ = digest.add(
                    &self.quantities.iter().map(|quantity| quantity.name().to_owned()).collect::<Vec<_>>(),
                )
            })
            .with("another seed", |digest| _ = digest.add(&self.seed))
            .with("other moves, chains or warm-up", |digest| {
                _ = digest.add(&moves).add(&(self.length.chains, self.length.warm_up))
            }))
    }

    fn unit(&self, index: usize, ledger: &Ledger<'_>) -> Result<Unit, Error> {
        let mut recorder = Recorder::new(&self.space, self.quantities, index)?;
        let source = match self.algorithm {
            Some(algorithm) => {
                let chain = Chain::start(
                    &self.space,
                    self.data,
                    algorithm,
                    stream(self.seed, Purpose::Chain, index as u64),
                )?;
                // A quantity that cannot be computed should fail now, not after warm-up.
                recorder.record(&chain.current, 0.0, &mut Trace::default())?;
                Source::Chain(Box::new(chain))
            }
            None => Source::Prior(Box::new(stream(self.seed, Purpose::Prior, index as u64))),
        };
        let mut unit = Unit {
            index,
            source,
            recorder: Recorder::new(&self.space, self.quantities, index)?,
            trace: Trace::default(),
            goal: 0,
        };
        ledger.get(index, |bytes| unit.restore(bytes))?;
        if !unit.recorder.catch_up(&unit.trace)? {
            return Err(ledger.refusal("it belongs to a run whose quantities had other values").into());
        }
        Ok(unit)
    }

    /// This process's chains, at the end of the first round or of the one that they were in.
    fn start(&self, shard: Option<Shard>) -> Result<(Ledger<'a>, Vec<Unit>), Error> {
        let mut ledger = Ledger::open(self.job, self.observer, self.identity()?, shard)?;
        let mut units = ledger
            .own_units(self.length.chains)
            .map(|index| self.unit(index, &ledger))
            .collect::<Result<Vec<_>, _>>()?;
        let goals =
            units.iter().map(|unit| unit.goal.min(self.length.max_draws).max(unit.trace.points.len()));
        let goal = goals.fold(self.length.first_goal(), usize::max);
        units.iter_mut().for_each(|unit| unit.goal = goal);
        self.work(&mut units, &mut ledger, Some(self.length.warm_up))?;
        self.work(&mut units, &mut ledger, None)?;
        Ok((ledger, units))
    }

    /// Takes all units to the end of warm-up, or of the round. The clock only says when to save.
    fn work(&self, units: &mut [Unit], ledger: &mut Ledger<'_>, warm_up: Option<usize>) -> Result<(), Error> {
        let (done, total) = units
            .iter()
            .map(|unit| unit.progress(warm_up))
            .fold((0, 0), |sums, own| (sums.0 + own.0, sums.1 + own.1));
        let tick = ledger.ticker(if warm_up.is_some() { "warm-up" } else { "sampling" }, done, total);
        let has_work = |unit: &Unit| unit.progress(warm_up).0 < unit.progress(warm_up).1;
        while units.iter().any(has_work) {
            if ledger.is_due() {
                keep(units, ledger);
                ledger.pause()?;
            }
            let ledger = &*ledger;
            in_order(units.par_iter_mut().with_max_len(1).map(|unit| {
                let (start, mut in_time) = (Instant::now(), true);
                while has_work(unit) && in_time && !ledger.is_cancelled() {
                    unit.step(&self.space, warm_up)?;
                    tick();
                    in_time = !ledger.has_file() || start.elapsed() < ledger.slice();
                }
                Ok(())
            }))?;
        }
        Ok(())
    }

    pub(crate) fn shard(&self, shard: Shard) -> Result<(), Error> {
        let (mut ledger, units) = self.start(Some(shard))?;
        keep(&units, &mut ledger);
        Ok(ledger.finish()?)
    }

    /// Draws in rounds. The length of each follows from the draws alone, never from a clock.
    pub(crate) fn posterior(&self) -> Result<Posterior, Error> {
        let (Length { effective_draws, max_draws, .. }, (mut ledger, mut units)) =
            (self.length, self.start(None)?);
        loop {
            let (done, traces) = (units[0].goal, units.iter().map(|unit| unit.trace.clone()).collect());
            let mut posterior = Posterior::new(
                &self.space,
                units[0].recorder.names(),
                self.quantities.len(),
                traces,
                self.data.counts,
            )?;
            let shortfall = effective_draws.map_or(1.0, |target| posterior.shortfall(target as f64));
            if shortfall > 1.0 && done < max_draws {
                let goal = ((done as f64 * (1.1 * shortfall).clamp(1.2, 4.0)) as usize).min(max_draws);
                drop(posterior);
                units.iter_mut().for_each(|unit| unit.goal = goal);
                self.work(&mut units, &mut ledger, None)?;
                continue;
            }
            if ledger.has_file() {
                keep(&units, &mut ledger);
                ledger.finish()?;
            }
            posterior.is_prior = self.algorithm.is_none();
            posterior.run_warnings.extend(
                effective_draws.filter(|_| shortfall > 1.0).map(|target| Warning::ShortOfTarget { target }),
            );
            posterior
                .run_warnings
                .extend((self.data.counts.is_weighted() && !posterior.is_prior).then_some(Warning::Weighted));
            for unit in &units {
                if let Source::Chain(chain) = &unit.source {
                    posterior.add_work(&chain.records, chain.target.evaluations, chain.target.failures);
                }
            }
            return Ok(posterior);
        }
    }
}

fn keep(units: &[Unit], ledger: &mut Ledger<'_>) {
    units.iter().for_each(|unit| ledger.put(unit.index, unit.to_bytes()));
}

/// The results of parallel work, or the error that comes first in their order, whichever came first in time.
pub(crate) fn in_order<T: Send>(
    results: impl IndexedParallelIterator<Item = Result<T, Error>>,
) -> Result<Vec<T>, Error> {
    results.collect::<Vec<_>>().into_iter().collect()
}

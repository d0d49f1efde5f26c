//! Monte Carlo studies of an estimator.

use std::fmt;

use ddc_core::engine::{Digest, Identity, Ledger, Purpose, Stored, stream};
use ddc_core::{Job, Observer, Shard};
use ddc_optim::Bounds;
use rand::Rng;

use crate::error::{Error, find_name};
use crate::fit::{Estimate, Fit};
use crate::inference::agree;
use crate::text::{Table, significant};

/// What one replication gave.
#[derive(Clone, Debug, PartialEq, serde::Serialize, serde::Deserialize)]
#[non_exhaustive]
pub struct Replication {
    /// The estimates; none if it failed. They keep no bounds, so their intervals are not cut.
    pub estimates: Vec<Estimate>,
    /// The fit's warnings.
    pub warnings: Vec<String>,
    /// Why it failed, if it did.
    pub failure: Option<String>,
}

impl Stored for Estimate {
    fn write(&self, to: &mut Vec<u8>) {
        self.name.write(to);
        self.value.write(to);
        self.std_error.write(to);
    }

    fn read(from: &mut &[u8]) -> Option<Self> {
        Some(Self::new(Stored::read(from)?, Stored::read(from)?, Stored::read(from)?, Bounds::NONE, None))
    }
}

ddc_core::stored!(Replication { estimates, warnings, failure });

/// Simulates and estimates many times over, in parallel.
///
/// ```
/// use ddc_core::{Logit, Model};
/// use ddc_fit::{MonteCarlo, Nfxp};
/// use ddc_solve::{Simulation, solve};
///
/// let bus = ddc_models::Bus::group4().compile()?;
/// let truth = solve(&bus, &[10.0, 2.0], &Logit)?;
/// let study = MonteCarlo::new(20).truth("RC", 10.0).run(|seed| {
///     Nfxp::new(&bus, &Simulation::new(200, 120).seed(seed).run(&truth)?).run()
/// })?;
/// println!("{study}");
/// assert!((study.summary("RC")?.mean - 10.0).abs() < 1.0);
/// # Ok::<(), ddc_fit::Error>(())
/// ```
#[derive(Clone)]
pub struct MonteCarlo<'a> {
    replications: usize,
    seed: u64,
    truth: Vec<(String, f64)>,
    observer: Option<&'a dyn Observer>,
    job: Job,
}

impl<'a> MonteCarlo<'a> {
    /// A study of 2 to 10⁷ replications.
    pub fn new(replications: usize) -> Self {
        Self { replications, seed: 0, truth: Vec::new(), observer: None, job: Job::new() }
    }

    /// The seed from which each replication gets its own; by default 0.
    #[must_use]
    pub fn seed(mut self, seed: u64) -> Self {
        self.seed = seed;
        self
    }

    /// The true value of an estimate, for its bias and coverage.
    #[must_use]
    pub fn truth(mut self, name: &str, value: f64) -> Self {
        self.truth.push((name.into(), value));
        self
    }

    /// Reports progress to this observer, which can also cancel the study.
    #[must_use]
    pub fn observer(mut self, observer: &'a dyn Observer) -> Self {
        self.observer = Some(observer);
        self
    }

    /// Where the replications are kept, and what the study starts from. To show that kept work is
    /// this study's, one of its replications is run again.
    #[must_use]
    pub fn job(mut self, job: Job) -> Self {
        self.job = job;
        self
    }

    /// Calls `replicate` with each replication's seed. One that fails is counted, and left out of the summaries.
    ///
    /// # Errors
    /// If the number of replications is out of range, fewer than two succeed, a true value names no
    /// estimate, or on an error of the checkpoint or of cancelling.
    pub fn run(&self, replicate: impl Fn(u64) -> Result<Fit, Error> + Sync) -> Result<Study, Error> {
        let study = Study { replications: self.replicate(None, replicate)?, truth: self.truth.clone() };
        if study.replications.len() - study.failures().count() < 2 {
            return Err(Error::cannot(format!(
                "fewer than two replications gave estimates; the first failure: {}",
                study.failures().next().unwrap_or_default()
            )));
        }
        for (name, _) in &self.truth {
            study.summary(name).map(drop)?;
        }
        Ok(study)
    }

    /// Runs one shard's replications into the checkpoint of the [`job`](Self::job), for [`Job::merge`].
    ///
    /// # Errors
    /// If the number of replications is out of range, or on an error of the checkpoint or of cancelling.
    pub fn run_shard(
        &self,
        shard: Shard,
        replicate: impl Fn(u64) -> Result<Fit, Error> + Sync,
    ) -> Result<(), Error> {
        self.replicate(Some(shard), replicate).map(drop)
    }

    fn replicate(
        &self,
        shard: Option<Shard>,
        replicate: impl Fn(u64) -> Result<Fit, Error> + Sync,
    ) -> Result<Vec<Replication>, Error> {
        let count = self.replications;
        ddc_core::Error::check_setting(
            "replications",
            count as f64,
            (2..=10_000_000).contains(&count),
            "from 2 to 1e7",
        )?;
        let identity = Identity::new("Monte Carlo study")
            .with("another seed or number of replications", Digest::default().add(&self.seed).add(&count));
        let work =
            |index: usize| match replicate(stream(self.seed, Purpose::Replication, index as u64).random()) {
                Ok(fit) => Replication {
                    warnings: fit.warnings().iter().map(ToString::to_string).collect(),
                    estimates: fit.estimates().to_vec(),
                    failure: None,
                },
                Err(error) => Replication {
                    estimates: Vec::new(),
                    warnings: Vec::new(),
                    failure: Some(error.to_string()),
                },
            };
        let figures = |replication: &Replication| {
            replication
                .estimates
                .iter()
                .flat_map(|estimate| [estimate.value, estimate.std_error.unwrap_or(0.0)])
                .collect::<Vec<_>>()
        };
        let ledger = Ledger::open(&self.job, self.observer, identity, shard)?;
        Ok(ledger.replicate("replications", count, work, |kept, again, other| {
            agree(&figures(kept), &figures(again), &figures(other))
        })?)
    }
}

impl fmt::Debug for MonteCarlo<'_> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("MonteCarlo")
            .field("replications", &self.replications)
            .field("seed", &self.seed)
            .finish_non_exhaustive()
    }
}

/// How one estimate fared over the replications that gave it.
#[derive(Clone, Debug, PartialEq, serde::Serialize, serde::Deserialize)]
#[non_exhaustive]
pub struct StudySummary {
    /// Its name.
    pub name: String,
    /// Its mean.
    pub mean: f64,
    /// Its standard deviation.
    pub sd: f64,
    /// The mean of its standard errors, where it had one.
    pub mean_std_error: Option<f64>,
    /// Its mean less the truth, if that was given.
    pub bias: Option<f64>,
    /// The share of replications with a 95% interval that holds the truth, if any has one.
    pub coverage: Option<f64>,
}

/// The result of a [`MonteCarlo`] study. It prints as a table, failures first.
#[derive(Clone, Debug, PartialEq)]
pub struct Study {
    replications: Vec<Replication>,
    truth: Vec<(String, f64)>,
}

impl Study {
    /// All replications, in order.
    pub fn replications(&self) -> &[Replication] {
        &self.replications
    }

    fn failures(&self) -> impl Iterator<Item = &str> {
        self.replications.iter().filter_map(|replication| replication.failure.as_deref())
    }

    fn names(&self) -> impl Iterator<Item = &str> + Clone {
        let first = self.replications.iter().find(|replication| replication.failure.is_none());
        first.into_iter().flat_map(|replication| &replication.estimates).map(|estimate| &*estimate.name)
    }

    /// The summary of one estimate.
    ///
    /// # Errors
    /// [`Error::UnknownName`].
    pub fn summary(&self, name: &str) -> Result<StudySummary, Error> {
        find_name(name, self.names())?;
        let all = || {
            self.replications
                .iter()
                .flat_map(|replication| &replication.estimates)
                .filter(|estimate| estimate.name == name)
        };
        let mean_of =
            |values: Vec<f64>| (!values.is_empty()).then(|| values.iter().sum::<f64>() / values.len() as f64);
        let (mean, count) = (
            mean_of(all().map(|estimate| estimate.value).collect()).unwrap_or_default(),
            all().count() as f64,
        );
        let truth = self.truth.iter().rfind(|truth| truth.0 == name).map(|truth| truth.1);
        let covers = |estimate: &Estimate, truth| {
            f64::from(estimate.interval(0.95).is_some_and(|(low, high)| (low..=high).contains(&truth)))
        };
        Ok(StudySummary {
            name: name.into(),
            mean,
            sd: (all().map(|estimate| (estimate.value - mean).powi(2)).sum::<f64>() / (count - 1.0).max(1.0))
                .sqrt(),
            mean_std_error: mean_of(all().filter_map(|estimate| estimate.std_error).collect()),
            bias: truth.map(|truth| mean - truth),
            coverage: truth
                .filter(|_| all().any(|estimate| estimate.std_error.is_some()))
                .and_then(|truth| mean_of(all().map(|estimate| covers(estimate, truth)).collect())),
        })
    }

    /// The summaries of all estimates.
    pub fn summaries(&self) -> Vec<StudySummary> {
        self.names().flat_map(|name| self.summary(name)).collect()
    }
}

impl fmt::Display for Study {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        if let Some(first) = self.failures().next() {
            writeln!(
                f,
                "WARNING: {} replications failed, and are left out. The first: {first}",
                self.failures().count()
            )?;
        }
        let warned = || self.replications.iter().filter_map(|replication| replication.warnings.first());
        if let Some(first) = warned().next() {
            writeln!(f, "WARNING: {} replications had warnings. The first: {first}", warned().count())?;
        }
        let mut table = Table::new(["", "mean", "bias", "sd", "mean std. error", "95% coverage"]);
        for summary in self.summaries() {
            let figures = [
                Some(summary.mean),
                summary.bias,
                Some(summary.sd),
                summary.mean_std_error,
                summary.coverage,
            ];
            table.row(
                [summary.name].into_iter().chain(
                    figures.map(|figure| figure.map_or(String::new(), |figure| significant(figure, 4))),
                ),
            );
        }
        write!(f, "{table}{} replications", self.replications.len())
    }
}

//! The flags that every estimating example has.

use std::path::PathBuf;

use clap::Args;
use clap::builder::{PathBufValueParser, TypedValueParser};
use ddc_core::{Job, Shard};
use ddc_fit::{Fit, MonteCarlo, Study};
use ddc_io::{ProgressBar, Report, ResultTable};
use ddc_mcmc::{Posterior, Profile, ProfileSets, Sampler, SerialSampler};

use crate::Outcome;
use crate::files::{writable, writable_prefix, writable_table};

/// How results are written, and how a long run is kept.
#[derive(Args, Debug)]
pub struct Options {
    /// The seed of all random numbers
    #[arg(long, default_value_t = 0)]
    pub seed: u64,
    /// Print one JSON object in place of the tables
    #[arg(long)]
    pub json: bool,
    /// Write an HTML report
    #[arg(long, value_name = "FILE", help_heading = "Files", value_parser = PathBufValueParser::new().try_map(writable))]
    report: Option<PathBuf>,
    /// Write the posterior, or else the fit, as a table: .csv, .md, .tex or .txt
    #[arg(long, value_name = "FILE", help_heading = "Files", value_parser = PathBufValueParser::new().try_map(writable_table))]
    table: Option<PathBuf>,
    /// Write each chain as CmdStan does, to PREFIX_1.csv and so on
    #[arg(long, value_name = "PREFIX", help_heading = "Files", value_parser = PathBufValueParser::new().try_map(writable_prefix))]
    save_draws: Option<PathBuf>,
    /// The number of chains
    #[arg(long, default_value_t = 4, help_heading = "Long runs")]
    chains: usize,
    /// Make exactly this many draws in each chain, in place of running until they have mixed
    #[arg(long, help_heading = "Long runs")]
    draws: Option<usize>,
    /// Keep the work of the sampler, or else of the bootstrap or the study, in this file, and go on from it
    #[arg(long, value_name = "FILE", help_heading = "Long runs")]
    checkpoint: Option<PathBuf>,
    /// How often to write the checkpoint
    #[arg(long, value_name = "MILLISECONDS", default_value_t = 30_000, help_heading = "Long runs")]
    every: u64,
    /// Do only this part of the work, such as 2/8, into the checkpoint
    #[arg(long, requires = "checkpoint", conflicts_with = "merge", help_heading = "Long runs")]
    shard: Option<Shard>,
    /// Finish from the checkpoints of all shards
    #[arg(long, num_args = 1.., value_name = "FILE", help_heading = "Long runs")]
    merge: Vec<PathBuf>,
    /// Take up work from a machine that rounds otherwise
    #[arg(long, help_heading = "Long runs")]
    accept_other_rounding: bool,
}

/// The samplers are different types with the same settings.
macro_rules! sample {
    ($options:ident, $sampler:ident) => {{
        let bar = $options.bar()?;
        let sampler = $sampler.seed($options.seed).chains($options.chains).job($options.job()).observer(&bar);
        let sampler = if let Some(draws) = $options.draws { sampler.draws(draws) } else { sampler };
        Ok(match $options.shard {
            Some(shard) => sampler.run_shard(shard).map(|()| None),
            None => sampler.run().map(Some),
        }?)
    }};
}

impl Options {
    fn job(&self) -> Job {
        let job = Job::new().every(std::time::Duration::from_millis(self.every));
        let job = if let Some(path) = &self.checkpoint { job.checkpoint(path) } else { job };
        let job = if self.accept_other_rounding { job.accept_other_rounding() } else { job };
        if self.merge.is_empty() { job } else { job.merge(&self.merge) }
    }

    /// Without a checkpoint an interrupt has nothing to keep, and just ends the program.
    fn bar(&self) -> Outcome<ProgressBar> {
        Ok(if self.checkpoint.is_some() {
            ProgressBar::new().cancel_on_interrupt()?
        } else {
            ProgressBar::new()
        })
    }

    /// Whether a flag asks for work to be kept or merged.
    pub fn is_long_run(&self) -> bool {
        self.checkpoint.is_some() || !self.merge.is_empty()
    }

    /// For a run without a sampler or a bootstrap.
    ///
    /// # Errors
    /// If a flag asks for work to be kept or merged.
    pub fn refuse_long_run(&self) -> Outcome {
        if self.is_long_run() { Err("there is no sampler or bootstrap to keep".into()) } else { Ok(()) }
    }

    /// Runs a sampler as the flags say. A shard gives no posterior.
    ///
    /// # Errors
    /// Those of the sampler.
    pub fn sample(&self, sampler: Sampler<'_>) -> Outcome<Option<Posterior>> {
        sample!(self, sampler)
    }

    /// Runs a search for identified sets with the seed of the flags, and a progress bar.
    ///
    /// # Errors
    /// Those of the search.
    pub fn profile(&self, profile: Profile<'_>) -> Outcome<ProfileSets> {
        Ok(profile.seed(self.seed).observer(&self.bar()?).run()?)
    }

    /// The same as [`sample`](Self::sample), for a model with persistent shocks.
    ///
    /// # Errors
    /// Those of the sampler.
    pub fn sample_serial(&self, sampler: SerialSampler<'_>) -> Outcome<Option<Posterior>> {
        sample!(self, sampler)
    }

    /// The job, the progress bar and the shard of a bootstrap that is the program's long run.
    ///
    /// # Errors
    /// If interrupts cannot be caught.
    pub fn long_run(&self) -> Outcome<(Job, ProgressBar, Option<Shard>)> {
        Ok((self.job(), self.bar()?, self.shard))
    }

    /// Runs a Monte Carlo study as the flags say. A shard gives no result.
    ///
    /// # Errors
    /// Those of the study.
    pub fn study(
        &self,
        study: MonteCarlo<'_>,
        replicate: impl Fn(u64) -> Result<Fit, ddc_fit::Error> + Sync,
    ) -> Outcome<Option<Study>> {
        let bar = self.bar()?;
        let study = study.seed(self.seed).job(self.job()).observer(&bar);
        Ok(if let Some(shard) = self.shard {
            study.run_shard(shard, replicate).map(|()| None)
        } else {
            study.run(replicate).map(Some)
        }?)
    }

    /// Whether a flag asks for a file of estimates.
    pub fn wants_estimates(&self) -> bool {
        self.report.is_some() || self.table.is_some()
    }

    /// Writes the files that the flags ask for.
    ///
    /// # Errors
    /// If one cannot be written, or is of a result that the run does not have.
    pub fn save(&self, title: &str, fit: Option<&Fit>, posterior: Option<&Posterior>) -> Outcome {
        self.save_with(Report::new(title), fit, posterior)
    }

    /// Writes the report, if its flag asks for that.
    ///
    /// # Errors
    /// If it cannot be written.
    pub fn save_report(&self, report: Report<'_>) -> Outcome {
        Ok(self.report.as_ref().map_or(Ok(()), |path| report.save(path))?)
    }

    /// Writes several tables of fits, if the flag asks for one. Those after the first get `_2` and so on in their names.
    ///
    /// # Errors
    /// If one cannot be written, or draws are asked for.
    pub fn save_tables(&self, tables: &[&ResultTable]) -> Outcome {
        if self.save_draws.is_some() {
            return Err("--save-draws needs a posterior".into());
        }
        let Some(path) = &self.table else { return Ok(()) };
        for (number, table) in (1..).zip(tables) {
            let mut name = path.file_stem().unwrap_or_default().to_owned();
            name.push(if number == 1 { ".".into() } else { format!("_{number}.") });
            name.push(path.extension().unwrap_or_default());
            table.save(path.with_file_name(name))?;
        }
        Ok(())
    }

    /// As [`save`](Self::save), with a report that already shows something.
    ///
    /// # Errors
    /// As [`save`](Self::save).
    pub fn save_with<'a>(
        &self,
        report: Report<'a>,
        fit: Option<&'a Fit>,
        posterior: Option<&'a Posterior>,
    ) -> Outcome {
        let report = fit.into_iter().fold(report, Report::fit);
        self.save_report(posterior.into_iter().fold(report, Report::posterior))?;
        if let Some(path) = &self.table {
            posterior
                .map(ResultTable::of_posterior)
                .or(fit.map(ResultTable::of_fit))
                .ok_or("--table needs estimates")?
                .save(path)?;
        }
        if let Some(prefix) = &self.save_draws {
            ddc_io::save_draws(posterior.ok_or("--save-draws needs a posterior")?, prefix)?;
        }
        Ok(())
    }
}

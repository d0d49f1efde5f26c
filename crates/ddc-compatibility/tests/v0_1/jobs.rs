//! Studies, progress, checkpoints and shards.

use std::sync::atomic::{AtomicBool, Ordering};
use std::time::Duration;

use ddc_core::{Checkpoint, Job, Logit, Observer, Progress, Shard};
use ddc_fit::{Estimate, Fit, MonteCarlo, Nfxp, Replication, StandardErrors, Study, StudySummary};
use ddc_solve::{Simulation, solve};

use crate::machine::{TRUTH, machine, sample};
use crate::{Outcome, close, scratch};

/// It has the required method alone.
pub struct Quiet;

impl Observer for Quiet {
    fn observe(&self, Progress { stage, done, total, .. }: Progress) {
        let _: (&'static str, u64, u64) = (stage, done, total);
    }
}

/// It cancels at the first news.
struct Impatient(AtomicBool);

impl Observer for Impatient {
    fn observe(&self, _: Progress) {
        self.0.store(true, Ordering::Relaxed)
    }
    fn cancels(&self) -> bool {
        self.0.load(Ordering::Relaxed)
    }
}

fn replicate(seed: u64) -> Result<Fit, ddc_fit::Error> {
    let machine = machine();
    Nfxp::new(&machine, &Simulation::new(50, 20).seed(seed).run(&solve(&machine, &TRUTH, &Logit)?)?).run()
}

#[test]
fn studies() -> Outcome {
    let plan: MonteCarlo<'_> = MonteCarlo::new(20).seed(1u64).truth("price", TRUTH[0]).observer(&Quiet);
    let study: Study = plan.run(replicate)?;
    let StudySummary { name, mean, sd, mean_std_error, bias, coverage, .. } = study.summary("price")?;
    let _: (String, [Option<f64>; 3], Vec<StudySummary>) =
        (name, [mean_std_error, bias, coverage], study.summaries());
    close(mean, TRUTH[0], 2.0 * sd);
    let Replication { estimates, warnings, failure, .. } = study.replications()[0].clone();
    let (_, _, failure): (Vec<Estimate>, Vec<String>, Option<String>) = (estimates, warnings, failure);
    assert_eq!(failure, None, "{study}");

    let paths = [scratch("shard_0.ddc"), scratch("shard_1.ddc")];
    for (index, path) in paths.iter().enumerate() {
        let shard: Shard = format!("{index}/2").parse()?;
        assert_eq!(shard, Shard::new(index, 2)?, "{shard}");
        plan.clone()
            .job(Job::new().checkpoint(path).every(Duration::from_secs(60)))
            .run_shard(shard, replicate)?;
    }
    assert_eq!(plan.job(Job::default().merge(paths)).run(replicate)?, study);
    Ok(())
}

#[test]
fn cancelling_and_resuming() -> Outcome {
    let (machine, panel) = sample();
    let (fit, impatient) = (Nfxp::new(&machine, &panel).run()?, Impatient(false.into()));
    let sampler = ddc_mcmc::Sampler::new(&machine, &panel).around(&fit).chains(2).warm_up(100).draws(100);
    let (error, path) = (sampler.clone().observer(&impatient).run().unwrap_err(), scratch("sampler.ddc"));
    error.checkpoint().unwrap().save(&path)?;
    let resumed = sampler.clone().job(Job::new().resume(Checkpoint::open(&path)?)).run()?;
    assert!(resumed.log_densities().eq(sampler.run()?.log_densities()));

    let (shard, samples, job) =
        (Shard::new(0, 2)?, StandardErrors::Bootstrap(20), |name| Job::new().checkpoint(scratch(name)));
    sampler.job(job("chains.ddc")).run_shard(shard)?;
    let bootstrap = Nfxp::new(&machine, &panel).standard_errors(samples);
    let cancelled: Option<Checkpoint> =
        bootstrap.clone().observer(&impatient).run().unwrap_err().checkpoint().cloned();
    assert!(cancelled.is_some());
    bootstrap.job(job("nfxp.ddc")).run_shard(shard)?;
    ddc_ccp::Ccp::new(&machine, &panel)
        .standard_errors(samples)
        .observer(&Quiet)
        .job(job("ccp.ddc"))
        .run_shard(shard)?;
    Ok(())
}

#[test]
fn the_progress_bar() -> Outcome {
    let _: fn(ddc_io::ProgressBar) -> std::io::Result<ddc_io::ProgressBar> =
        ddc_io::ProgressBar::cancel_on_interrupt;
    for bar in [ddc_io::ProgressBar::new(), ddc_io::ProgressBar::default()] {
        assert_eq!(MonteCarlo::new(2).observer(&bar).run(replicate)?.replications().len(), 2);
    }
    Ok(())
}

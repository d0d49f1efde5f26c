//! Checkpoints: the file, and the units of work in it. The checksum is made right, or it would stop every input.

#![no_main]

use std::path::PathBuf;
use std::sync::LazyLock;
use std::sync::atomic::AtomicBool;

use ddc_core::{Checkpoint, Compiled, Horizon, Job, Logit, Model, Panel, Parameters};
use ddc_fit::{Fit, MonteCarlo};
use ddc_mcmc::Sampler;
use ddc_testkit::Workshop;

struct Setting {
    model: Compiled<usize, usize>,
    panel: Panel,
    path: PathBuf,
}

impl Setting {
    fn run(&self, kind: usize, job: Job, cancels: bool) {
        let (job, cancels) = (job.accept_other_rounding(), AtomicBool::new(cancels));
        let sampler = Sampler::new(&self.model, &self.panel).max_components(2).chains(1).warm_up(4).draws(4);
        let replication = |seed: u64| {
            Fit::builder("The seed", &Parameters::new().free("digits", (seed % 100) as f64), 1.0).build()
        };
        match kind {
            0 => drop(MonteCarlo::new(3).job(job).run(replication).map(|study| study.to_string())),
            _ => drop(sampler.job(job).observer(&cancels).run().map(|posterior| posterior.to_string())),
        }
    }
}

/// It leaves a sound file of each kind of run in the corpus.
static SETTING: LazyLock<Setting> = LazyLock::new(|| {
    rayon::ThreadPoolBuilder::new().num_threads(1).use_current_thread().build_global().unwrap();
    let model = Workshop(Horizon::Infinite).compile().unwrap();
    let solution = ddc_solve::solve(&model, &model.parameters().values(), &Logit).unwrap();
    let panel = ddc_solve::Simulation::new(20, 5).run(&solution).unwrap();
    let setting =
        Setting { model, panel, path: std::env::temp_dir().join(format!("fuzz {}.ddc", std::process::id())) };
    for (kind, cancels) in [(0, false), (1, false), (2, true)] {
        setting.run(
            kind,
            Job::new().checkpoint(format!("{}/corpus/checkpoint/sound_{kind}", env!("CARGO_MANIFEST_DIR"))),
            cancels,
        );
    }
    setting
});

libfuzzer_sys::fuzz_target!(|bytes: &[u8]| {
    let (setting, body) = (&*SETTING, &bytes[..bytes.len().saturating_sub(8)]);
    let sum = body
        .iter()
        .fold(0xcbf2_9ce4_8422_2325u64, |hash, &byte| (hash ^ u64::from(byte)).wrapping_mul(0x100_0000_01b3));
    std::fs::write(&setting.path, [body, &sum.to_le_bytes()].concat()).unwrap();
    if let Ok(checkpoint) = Checkpoint::open(&setting.path) {
        let is_study = !body.windows(7).any(|word| word == b"sampler");
        setting.run(usize::from(!is_study), Job::new().resume(checkpoint), false);
    }
});

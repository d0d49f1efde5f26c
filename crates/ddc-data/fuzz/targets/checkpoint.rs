//! Checkpoints: the file, and the units of work in it. The checksum is made right, or it would stop every input.

#![no_main]

use std::path::PathBuf;
use std::sync::LazyLock;

use ddc_core::{Checkpoint, Compiled, Counts, Horizon, Job, Logit, Model, Parameters};
use ddc_fit::{Fit, MonteCarlo};
use ddc_mcmc::{NormalMixture, Prior, Sampler};
use ddc_testkit::Workshop;

struct Setting {
    model: Compiled<usize, usize>,
    counts: Counts,
    path: PathBuf,
}

impl Setting {
    fn study(job: Job) -> Result<String, ddc_fit::Error> {
        let replication = |seed: u64| {
            Fit::builder("The seed", &Parameters::new().free("digits", (seed % 100) as f64), 1.0).build()
        };
        Ok(MonteCarlo::new(3).job(job).run(replication)?.to_string())
    }

    fn sample(&self, job: Job, draws: usize) -> Result<String, ddc_mcmc::Error> {
        let prior = Prior::new().parameter("labour", NormalMixture::normal(0.3, 0.5));
        Ok(Sampler::new(&self.model, &self.counts)
            .prior(prior)
            .chains(1)
            .warm_up(4)
            .draws(draws)
            .job(job)
            .run()?
            .to_string())
    }
}

/// It leaves a sound file of each kind of run in the corpus.
static SETTING: LazyLock<Setting> = LazyLock::new(|| {
    rayon::ThreadPoolBuilder::new().num_threads(1).use_current_thread().build_global().unwrap();
    let model = Workshop(Horizon::Infinite).compile().unwrap();
    let counts = ddc_solve::solve(&model, &model.parameters().values(), &Logit)
        .unwrap()
        .expected_counts(10.0)
        .unwrap();
    let setting = Setting {
        model,
        counts,
        path: std::env::temp_dir().join(format!("fuzz {}.ddc", std::process::id())),
    };
    let sound = |name: &str| {
        Job::new().checkpoint(format!("{}/corpus/checkpoint/{name}", env!("CARGO_MANIFEST_DIR")))
    };
    Setting::study(sound("study")).unwrap();
    setting.sample(sound("sampler"), 8).unwrap();
    setting
});

libfuzzer_sys::fuzz_target!(init: LazyLock::force(&SETTING), |bytes: &[u8]| {
    let body = &bytes[..bytes.len().saturating_sub(8)];
    let sum = body.iter().fold(0xcbf2_9ce4_8422_2325u64, |hash, &byte| (hash ^ u64::from(byte)).wrapping_mul(0x100_0000_01b3));
    std::fs::write(&SETTING.path, [body, &sum.to_le_bytes()].concat()).unwrap();
    let Ok(checkpoint) = Checkpoint::open(&SETTING.path) else { return };
    let job = Job::new().resume(checkpoint).accept_other_rounding();
    if body.windows(7).any(|word| word == b"sampler") {
        drop(SETTING.sample(job, 9));
    } else {
        drop(Setting::study(job));
    }
});

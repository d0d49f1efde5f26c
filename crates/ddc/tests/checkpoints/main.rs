//! Checkpoints outlive renames and better searches, and still refuse the work of another run.

mod runs;
mod sharing;

use std::sync::atomic::{AtomicU64, Ordering};

use approx::assert_relative_eq;
use ddc::core::{Checkpoint, Observer, Progress, SimdLevel};
use ddc::prelude::*;
use ddc_testkit::message;
use runs::{NAMES, run, sampler, workshop};

/// What the release that wrote the frozen files gave, in the order of `NAMES`.
const RELEASED: [f64; 7] = [
    0.23621559298395195,
    -0.7417070919403947,
    0.15031170617124098,
    0.15030972569858778,
    0.15714485280765048,
    0.005913738170503406,
    0.06722401124957188,
];

fn frozen(name: &str, version: u32) -> Job {
    Job::new().resume(
        Checkpoint::open(format!("{}/tests/frozen/{name}_v{version}.ddc", env!("CARGO_MANIFEST_DIR")))
            .unwrap(),
    )
}

/// The workshop's fit, whose last digits depend on the start.
fn logit(start: f64) -> Fit {
    SimdLevel::Scalar.select().unwrap();
    let (model, panel) = workshop().unwrap();
    Nfxp::new(&model, &panel).start("labour", start).run().unwrap()
}

#[test]
fn frozen_checkpoints_give_what_they_gave_though_the_fit_has_other_last_digits() {
    let (logit, other) = (logit(0.3), logit(2.0));
    assert_ne!(logit.theta(), other.theta());
    for (name, released) in NAMES.into_iter().zip(RELEASED) {
        for fit in [&logit, &other] {
            assert_relative_eq!(run(name, fit, frozen(name, 1)).unwrap(), released, max_relative = 1e-12);
        }
    }
    for (name, written) in [("around", 0.23621559298395162), ("restarted", 0.15031170617124098)] {
        assert_relative_eq!(run(name, &other, frozen(name, 2)).unwrap(), written, max_relative = 1e-12);
    }
}

#[test]
fn both_versions_refuse_another_prior_fit_or_model() {
    let logit = logit(0.3);
    let (model, panel) = workshop().unwrap();
    let held = Nfxp::new(&model, &panel).fix("loss", 0.501).run().unwrap();
    let wider = Nfxp::new(&model, &panel).standard_errors(StandardErrors::Bhhh).run().unwrap();
    let usual = || sampler(&model, &panel, &logit);
    for version in [1, 2] {
        for other in [
            usual().prior(Prior::new().concentration(9.0)),
            usual().prior(Prior::new().parameter("labour", NormalMixture::normal(0.3, 0.5))),
            usual().fix("labour", 0.3),
            usual().free("wear"),
            usual().shocks(&Logit),
            sampler(&model, &panel, &held),
            sampler(&model, &panel, &wider),
        ] {
            assert!(message(other.job(frozen("around", version)).run()).contains("it belongs to a run with"));
        }
        let bootstrap =
            Nfxp::new(&model, &panel).start_from(&logit).standard_errors(StandardErrors::Bootstrap(6));
        for other in [bootstrap.clone().fix("loss", 0.501), bootstrap.shocks(&Normal::standard(3).unwrap())] {
            assert!(
                message(other.job(frozen("restarted", version)).run())
                    .contains("other shocks, parameters or stages")
            );
        }
    }
    assert!(
        message(usual().prior(Prior::new().concentration(9.0)).job(frozen("prior", 1)).prior_draws())
            .contains("another prior")
    );
    assert!(message(run("forward", &logit, frozen("kernel", 1))).contains("another estimator"));
}

#[derive(Default)]
struct Reports(AtomicU64);

impl Observer for Reports {
    fn observe(&self, _: Progress) {
        self.0.fetch_add(1, Ordering::Relaxed);
    }
}

#[test]
fn a_file_of_version_1_is_made_longer_and_kept_as_the_newest_unless_it_is_refused() {
    let logit = logit(2.0);
    let (model, panel) = workshop().unwrap();
    let path = std::path::Path::new(env!("CARGO_TARGET_TMPDIR")).join("migrated.ddc");
    let before = std::fs::read(concat!(env!("CARGO_MANIFEST_DIR"), "/tests/frozen/around_v1.ddc")).unwrap();
    std::fs::write(&path, &before).unwrap();
    let resumed = sampler(&model, &panel, &logit).job(Job::new().checkpoint(&path));
    assert!(resumed.clone().prior(Prior::new().concentration(9.0)).run().is_err());
    assert_eq!(std::fs::read(&path).unwrap(), before);

    let reports = Reports::default();
    let longer = resumed.draws(13).observer(&reports).run().unwrap();
    let kept: Vec<f64> =
        longer.summary("labour").unwrap().chains.by_chain().flat_map(|chain| chain[..10].to_vec()).collect();
    assert_relative_eq!(kept.iter().sum::<f64>() / 20.0, RELEASED[0], max_relative = 1e-12);
    assert_eq!(reports.0.into_inner(), 2 * 3);
    assert_eq!(std::fs::read(&path).unwrap()[16], 3);
}

//! Checkpoints that several processes, or machines, have a hand in.

use std::path::{Path, PathBuf};
use std::sync::atomic::Ordering;

use ddc::core::{Checkpoint, Shard, SimdLevel};
use ddc::fit::Study;
use ddc::prelude::*;
use ddc_testkit::message;

use crate::runs::{sampler, workshop};
use crate::{Reports, frozen, logit};

fn empty_folder(name: &str) -> PathBuf {
    SimdLevel::Scalar.select().unwrap();
    let folder = Path::new(env!("CARGO_TARGET_TMPDIR")).join(name);
    let _ = std::fs::remove_dir_all(&folder);
    std::fs::create_dir(&folder).unwrap();
    folder
}

/// A checkpoint ends in the FNV-1a hash of the rest.
fn write_with_checksum(path: &Path, mut bytes: Vec<u8>) {
    let (body, sum) = bytes.split_last_chunk_mut::<8>().unwrap();
    let mix = |hash: u64, &byte: &u8| (hash ^ u64::from(byte)).wrapping_mul(0x100_0000_01b3);
    *sum = body.iter().fold(0xcbf2_9ce4_8422_2325, mix).to_le_bytes();
    std::fs::write(path, bytes).unwrap();
}

fn replication(seed: u64) -> Result<Fit, ddc::fit::Error> {
    Fit::builder("The seed", &Parameters::new().free("last_digits", (seed % 1000) as f64), 1.0).build()
}

fn study(count: usize, job: Job) -> Result<Study, ddc::fit::Error> {
    MonteCarlo::new(count).job(job).run(replication)
}

#[test]
fn a_second_run_on_a_checkpoint_is_told_who_holds_it() {
    let folder = empty_folder("locked");
    let path = folder.join("study.ddc");
    std::fs::write(folder.join("study.ddc.x7Yq2b.partial"), "of a killed process").unwrap();
    let holder = format!("it is in use by process {}", std::process::id());
    let first = MonteCarlo::new(2).job(Job::new().checkpoint(&path)).run(|seed| {
        assert!(message(study(2, Job::new().checkpoint(&path))).contains(&holder));
        assert!(message(Checkpoint::open(&path).unwrap().save(&path)).contains(&holder));
        replication(seed)
    });
    // A lock file without a living holder is no obstacle.
    std::fs::write(folder.join("study.ddc.lock"), "process 1").unwrap();
    assert_eq!(first.unwrap().to_string(), study(2, Job::new().checkpoint(&path)).unwrap().to_string());
    assert_eq!(folder.read_dir().unwrap().count(), 1);
}

#[test]
fn a_merge_keeps_whichever_has_more_work_of_the_shards_and_an_earlier_merge() {
    let (folder, logit, (model, panel)) = (empty_folder("longer"), logit(0.3), workshop().unwrap());
    let shards = [0, 1].map(|shard| folder.join(format!("{shard}.ddc")));
    let merged = Job::new().checkpoint(folder.join("all.ddc")).merge(&shards);
    let sampler = sampler(&model, &panel, &logit);
    for (of_shards, in_all, drawn_in_merge) in [(10, 10, 0), (30, 30, 0), (30, 35, 10), (32, 35, 0)] {
        for (shard, path) in shards.iter().enumerate() {
            sampler
                .clone()
                .draws(of_shards)
                .job(Job::new().checkpoint(path))
                .run_shard(Shard::new(shard, 2).unwrap())
                .unwrap();
        }
        let (reports, whole) = (Reports::default(), sampler.clone().draws(in_all));
        let posteriors =
            [whole.clone().job(merged.clone()).observer(&reports).run(), whole.run()].map(Result::unwrap);
        assert_eq!(reports.0.load(Ordering::Relaxed), drawn_in_merge);
        assert_eq!(posteriors[0].summaries()[0].chains.draws(), posteriors[1].summaries()[0].chains.draws());
    }
}

#[test]
fn work_from_a_machine_that_rounds_otherwise_is_refused_unless_it_is_accepted() {
    let folder = empty_folder("rounding");
    let shards = [0, 1].map(|shard| folder.join(format!("{shard}.ddc")));
    for (shard, path) in shards.iter().enumerate() {
        MonteCarlo::new(4)
            .job(Job::new().checkpoint(path))
            .run_shard(Shard::new(shard, 2).unwrap(), replication)
            .unwrap();
    }
    // The hash of the rounding follows the signature, the version and a flag.
    let mut bytes = std::fs::read(&shards[1]).unwrap();
    bytes[32] ^= 1;
    write_with_checksum(&shards[1], bytes);
    let refusal = message(study(4, Job::new().merge(&shards)));
    assert!(refusal.contains("1.ddc") && refusal.contains("rounds otherwise"), "{refusal}");
    assert_eq!(
        study(4, Job::new().merge(&shards).accept_other_rounding()).unwrap().to_string(),
        study(4, Job::new()).unwrap().to_string()
    );
}

#[test]
fn the_frozen_checkpoint_of_version_3_holds_its_draws() {
    let (logit, (model, panel), reports) = (logit(0.3), workshop().unwrap(), Reports::default());
    let job = frozen("around", 3).accept_other_rounding();
    let posterior = sampler(&model, &panel, &logit).job(job).observer(&reports).run().unwrap();
    assert_eq!((posterior.summary("labour").unwrap().mean, reports.0.into_inner()), (0.4169789496222366, 0));
}

#[test]
fn a_chain_whose_lists_do_not_agree_is_refused_though_its_checksum_holds() {
    let (path, logit, (model, panel)) =
        (empty_folder("forged").join("chain.ddc"), logit(0.3), workshop().unwrap());
    let sampler = sampler(&model, &panel, &logit).chains(1).job(Job::new().checkpoint(&path));
    sampler.clone().draws(8).run().unwrap();
    let sound = std::fs::read(&path).unwrap();
    let word = |at: usize| u64::from_le_bytes(sound[at..at + 8].try_into().unwrap());
    let length_of_chain = (16..).find(|&at| word(at) == (sound.len() - at - 16) as u64).unwrap();
    let (mut tried, mut refused) = (0, 0);
    // Each small number may be the length of a list, which then loses an item; or a count, which becomes huge.
    for at in (length_of_chain + 8..sound.len() - 24).step_by(8).filter(|&at| (1..200).contains(&word(at))) {
        let mut shorter = [&sound[..at], &(word(at) - 1).to_le_bytes(), &sound[at + 16..]].concat();
        shorter[length_of_chain..][..8].copy_from_slice(&(word(length_of_chain) - 8).to_le_bytes());
        for bytes in [shorter, [&sound[..at], &(1u64 << 40).to_le_bytes(), &sound[at + 8..]].concat()] {
            write_with_checksum(&path, bytes);
            tried += 1;
            refused += usize::from(
                sampler.clone().draws(9).run().is_err_and(|error| error.to_string().contains("damaged")),
            );
        }
    }
    assert!(2 * refused > tried && tried > 100, "{refused} of {tried}");
}

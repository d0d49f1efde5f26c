//! Programs that are killed, signalled, cut off, or given a path that they cannot write.

use std::path::PathBuf;
use std::process::Stdio;

use crate::{command, launch};

#[test]
fn a_sampler_killed_at_random_moments_gives_the_identical_draws() {
    let folder = PathBuf::from(env!("CARGO_TARGET_TMPDIR"));
    let [checkpoint, killed, whole] =
        ["killed.ddc", "killed", "whole"].map(|name| folder.join(name).to_str().unwrap().to_owned());
    let _ = std::fs::remove_file(&checkpoint);
    let start = std::time::Instant::now();
    assert!(launch("bus", &["--draws", "600", "--save-draws", &whole]).status.success());
    let (length, mut kills) = (start.elapsed(), 0);
    loop {
        let arguments =
            ["--draws", "600", "--save-draws", &killed, "--checkpoint", &checkpoint, "--every", "5"];
        let mut child = command("bus").args(arguments).stdout(Stdio::null()).spawn().unwrap();
        // Multiples of the golden ratio spread the moments evenly; they grow so that a slow machine ends too.
        std::thread::sleep(
            length.mul_f64((f64::from(kills + 1) * 0.618034).fract() * (0.15 + 0.005 * f64::from(kills))),
        );
        child.kill().unwrap();
        match child.wait().unwrap() {
            status if status.success() => break,
            status => assert!(kills < 500 && (cfg!(windows) || status.code().is_none()), "{status}"),
        }
        kills += 1;
    }
    let draws = |prefix: &str| {
        (1..=4).map(|chain| std::fs::read(format!("{prefix}_{chain}.csv")).unwrap()).collect::<Vec<_>>()
    };
    assert!(kills >= 2 && draws(&killed) == draws(&whole), "{kills} kills");
}

#[test]
fn a_path_that_cannot_be_written_is_found_before_the_sampling() {
    for (flag, path, words) in [
        ("--report", "no such folder/a.html", "cannot write no such folder/a.html"),
        ("--save-draws", "no such folder/a", "cannot write no such folder/a_1.csv"),
        ("--table", "a.doc", "must end in .csv"),
        ("--checkpoint", "no such folder/a.ddc", "cannot be written"),
    ] {
        // So many draws would outlast the test.
        let output = launch("bus", &["--draws", "5000000", flag, path]);
        assert!(
            !output.status.success() && String::from_utf8(output.stderr).unwrap().contains(words),
            "{flag}"
        );
    }
}

#[test]
fn a_closed_pipe_is_no_panic() {
    for (name, arguments, code) in [
        ("custom_model", &[][..], 0),
        ("bus", &["--no-bayes"], 0),
        ("bus", &["none.csv"], 1),
        ("bus_stata", &[], 1),
        ("table", &["--json"], 0),
    ] {
        let (reader, writer) = std::io::pipe().unwrap();
        drop(reader);
        let status = command(name)
            .args(arguments)
            .stdout(writer.try_clone().unwrap())
            .stderr(writer)
            .status()
            .unwrap();
        assert_eq!(status.code(), Some(code), "{name}");
    }
}

#[cfg(unix)]
mod unix {
    use std::os::unix::fs::PermissionsExt;
    use std::process::Command;
    use std::time::Duration;

    use super::*;

    #[test]
    fn a_burst_of_signals_still_lets_the_run_save() {
        for signal in ["TERM", "INT"] {
            let path = format!("{}/signalled_{signal}.ddc", env!("CARGO_TARGET_TMPDIR"));
            let _ = std::fs::remove_file(&path);
            let arguments = ["--draws", "5000000", "--every", "100000000", "--checkpoint", &path];
            let child =
                command("bus").args(arguments).stdout(Stdio::null()).stderr(Stdio::piped()).spawn().unwrap();
            let length = || std::fs::metadata(&path).map_or(0, |file| file.len());
            for _ in (0..6000).take_while(|_| length() == 0) {
                std::thread::sleep(Duration::from_millis(10));
            }
            let second = launch("bus", &arguments);
            let at_start = length();
            std::thread::sleep(Duration::from_millis(1500));
            let kills = format!(
                "kill -{signal} {0}; for i in 1 2 3 4 5 6 7 8; do kill -{signal} {0}; done",
                child.id()
            );
            Command::new("sh").args(["-c", &kills]).stderr(Stdio::null()).status().unwrap();
            let holder = format!("in use by process {}", child.id());
            child.wait_with_output().unwrap();
            assert!(length() > at_start && !std::fs::exists(format!("{path}.lock")).unwrap(), "{signal}");
            assert!(String::from_utf8(second.stderr).unwrap().contains(&holder));
        }
    }

    #[test]
    fn the_slurm_script_passes_on_its_options_and_its_shards_make_the_whole_run() {
        let folder = PathBuf::from(env!("CARGO_TARGET_TMPDIR")).join("slurm");
        let _ = std::fs::remove_dir_all(&folder);
        std::fs::create_dir(&folder).unwrap();
        // It stands in for Slurm, and runs each job at once.
        let sbatch = r#"#!/usr/bin/env bash
            last=0
            while [[ $1 == -* ]]; do
                case $1 in
                --array=*) last=${1##*-} ;;
                --output=*) output=${1#*=} ;;
                --cpus-per-task=*) export SLURM_CPUS_PER_TASK=${1#*=} ;;
                esac
                shift
            done
            for task in $(seq 0 "$last"); do SLURM_ARRAY_TASK_ID=$task "$@" >"${output/\%a/$task}"; done
            echo 1"#;
        std::fs::write(folder.join("sbatch"), sbatch).unwrap();
        std::fs::set_permissions(folder.join("sbatch"), PermissionsExt::from_mode(0o755)).unwrap();
        let submit = |program: &[&str]| {
            let mut script = Command::new(concat!(env!("CARGO_MANIFEST_DIR"), "/slurm.sh"));
            script
                .current_dir(&folder)
                .env("PATH", format!("{}:{}", folder.display(), std::env::var("PATH").unwrap()));
            assert!(
                script
                    .args(["--cpus-per-task=3", "2", "run"])
                    .args(program)
                    .output()
                    .unwrap()
                    .status
                    .success()
            );
            std::fs::read_to_string(folder.join("run/result.txt")).unwrap()
        };
        assert_eq!(submit(&["sh", "-c", "echo $RAYON_NUM_THREADS"]), "3\n");
        let bus = command("bus");
        for draws in ["20", "40"] {
            let whole = String::from_utf8(launch("bus", &["--draws", draws]).stdout).unwrap();
            assert_eq!(submit(&[bus.get_program().to_str().unwrap(), "--draws", draws]), whole);
        }
    }
}

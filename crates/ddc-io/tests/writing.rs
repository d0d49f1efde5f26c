//! Files appear whole, and names survive them.

use std::path::{Path, PathBuf};

use ddc_core::{Logit, Parameters};
use ddc_fit::Fit;
use ddc_io::{DataFile, check_writable, save_draws, save_parameters};
use ddc_mcmc::{Posterior, Sampler};
use ddc_testkit::{Plant, message};
use proptest::prelude::*;

fn empty_folder(name: &str) -> PathBuf {
    let folder = Path::new(env!("CARGO_TARGET_TMPDIR")).join(name);
    let _ = std::fs::remove_dir_all(&folder);
    std::fs::create_dir(&folder).unwrap();
    folder
}

fn names_in(folder: &Path) -> Vec<String> {
    let mut names: Vec<String> =
        folder.read_dir().unwrap().map(|entry| entry.unwrap().file_name().into_string().unwrap()).collect();
    names.sort();
    names
}

fn fit_of<'a>(names: impl IntoIterator<Item = &'a str>) -> Fit {
    Fit::builder("By hand", &names.into_iter().fold(Parameters::new(), |all, name| all.free(name, 1.25)), 1.0)
        .build()
        .unwrap()
}

fn posterior() -> Posterior {
    let model = Plant::compiled(("θ₁", 3.0), ("βσ²", 0.5), ("drift", 0.4));
    let counts = ddc_solve::solve(&model, &model.parameters().values(), &Logit)
        .unwrap()
        .expected_counts(100.0)
        .unwrap();
    let fit = ddc_fit::Nfxp::new(&model, &counts).fix("drift", 0.4).run().unwrap();
    Sampler::new(&model, &counts).around(&fit).chains(2).warm_up(10).draws(10).run().unwrap()
}

#[test]
fn draws_spell_out_greek_and_no_chain_is_replaced_unless_all_can_be() {
    let (folder, posterior) = (empty_folder("chains"), posterior());
    assert!(ddc_io::draws_csv(&posterior)[0].contains("\nlp__,theta1,betasigma2,"));
    std::fs::write(folder.join("draws_1.csv"), "old").unwrap();
    std::fs::create_dir(folder.join("draws_2.csv")).unwrap();
    assert!(message(save_draws(&posterior, folder.join("draws"))).contains("draws_2.csv: it is a folder"));
    assert_eq!(std::fs::read_to_string(folder.join("draws_1.csv")).unwrap(), "old");
    assert_eq!(names_in(&folder), ["draws_1.csv", "draws_2.csv"]);
}

#[test]
fn a_reader_never_sees_part_of_a_file() {
    let folder = empty_folder("whole");
    let (path, names) =
        (folder.join("parameters.csv"), (0..300).map(|number| format!("p{number}")).collect::<Vec<_>>());
    check_writable(&path).unwrap();
    assert!(
        names_in(&folder).is_empty()
            && check_writable(folder.join("none/a.csv")).is_err()
            && check_writable(&folder).is_err()
    );
    let fit = fit_of(names.iter().map(String::as_str));
    save_parameters(&fit, &path).unwrap();
    let whole = std::fs::read(&path).unwrap();
    std::thread::scope(|scope| {
        let writer = scope.spawn(|| (0..100).try_for_each(|_| save_parameters(&fit, &path)).unwrap());
        while !writer.is_finished() {
            assert!(std::fs::read(&path).unwrap() == whole);
        }
    });
    assert_eq!(names_in(&folder), ["parameters.csv"]);
}

#[cfg(unix)]
#[test]
fn links_permissions_and_devices_stay_what_they_are() {
    use std::os::unix::fs::{FileTypeExt, PermissionsExt};

    let (folder, fit) = (empty_folder("links"), fit_of(["a"]));
    let (link, target, plain) = (folder.join("link.csv"), folder.join("target.csv"), folder.join("plain"));
    let mode = |path: &Path| path.metadata().unwrap().permissions().mode() & 0o777;
    std::os::unix::fs::symlink("target.csv", &link).unwrap();
    std::fs::write(&plain, "").unwrap();
    save_parameters(&fit, &link).unwrap();
    assert!(link.is_symlink() && mode(&target) == mode(&plain));
    std::fs::set_permissions(&target, std::fs::Permissions::from_mode(0o640)).unwrap();
    save_parameters(&fit, &link).unwrap();
    assert_eq!(mode(&target), 0o640);

    let pipe = folder.join("pipe");
    assert!(std::process::Command::new("mkfifo").arg(&pipe).status().unwrap().success());
    std::thread::scope(|scope| {
        scope.spawn(|| save_parameters(&fit, &pipe).unwrap());
        assert_eq!(std::fs::read(&pipe).unwrap(), std::fs::read(&target).unwrap());
    });
    assert!(pipe.metadata().unwrap().file_type().is_fifo());
}

proptest! {
    #![proptest_config(ProptestConfig { rng_seed: proptest::test_runner::RngSeed::Fixed(1), failure_persistence: None, ..ProptestConfig::with_cases(500) })]

    #[test]
    fn any_names_survive_a_parameter_file(names in prop::collection::btree_set("NA|[.]|[-a1θ#=',;|\" \t\r\n]{0,5}[a1#']\n?", 1..5)) {
        let path = Path::new(env!("CARGO_TARGET_TMPDIR")).join("names.csv");
        let fit = fit_of(names.iter().map(String::as_str));
        save_parameters(&fit, &path).unwrap();
        let read = DataFile::open(&path).and_then(|file| file.parameters()).unwrap();
        prop_assert_eq!(read.iter().map(|parameter| parameter.name()).collect::<Vec<_>>(), names.iter().collect::<Vec<_>>());
        prop_assert_eq!(read.values(), fit.theta());
    }
}

//! People of a tree, and parameters that are saved, edited and read again.

use ddc_core::{Logit, Parameters};
use ddc_fit::Nfxp;
use ddc_io::{DataFile, save_parameters};
use ddc_testkit::{Plant, message};
use ddc_tree::Tree;

#[test]
fn people_are_read_and_faults_name_their_line() {
    let tree = Tree::builder("home")
        .free_exit("home", "stay", 1.0)
        .costly_exit("home", "move", 1.0, &["km"])
        .earnings("move", &[])
        .build()
        .unwrap();
    let read = |rows: &str| {
        DataFile::from_bytes(format!("id;End;km;earnings_move\n1;Move;0,5;2\n{rows}"))?
            .people(&tree, "id", "end")
    };
    assert_eq!(read("2;move;1;NA\n").unwrap().column("earnings_move").unwrap(), [Some(2.0), None]);
    for (row, words) in [
        ("2;stay;1;3", "line 3: person 2: the path is impossible"),
        ("2;gone;1;", "line 3, column end"),
        ("2;stay;;", "line 3, column km"),
        ("1;stay;1;", "twice"),
    ] {
        assert!(message(read(row)).contains(words), "{words}");
    }
}

#[test]
fn parameters_come_back_whole_and_version_1_is_read() {
    let names = ["=price", "upkeep, \"a year\""];
    let frozen =
        DataFile::from_bytes(include_str!("frozen/parameters_v1.csv")).unwrap().parameters().unwrap();
    assert_eq!(
        frozen,
        Parameters::new()
            .bounded(names[0], 3.25, 0.0, f64::INFINITY)
            .free(names[1], 0.5)
            .bounded("drift", 0.4, -1.0, 1.0)
            .fixed_if(true)
    );

    let model = Plant::compiled((names[0], 3.0), (names[1], 0.7), ("drift", 0.4));
    let counts = ddc_solve::solve(&model, &model.parameters().values(), &Logit)
        .unwrap()
        .expected_counts(100.0)
        .unwrap();
    let (fit, path) = (
        Nfxp::new(&model, &counts).restart(&frozen).run().unwrap(),
        format!("{}/parameters.csv", env!("CARGO_TARGET_TMPDIR")),
    );
    save_parameters(&fit, &path).unwrap();
    assert_eq!(&DataFile::open(&path).unwrap().parameters().unwrap(), fit.all_parameters());

    let edited = |row: &str| {
        message(
            DataFile::from_bytes(format!("name,value,fixed,lower,upper,format_version\n{row}\n"))
                .unwrap()
                .parameters(),
        )
    };
    assert!(
        edited("a,1,0,,,2").contains("format_version")
            && edited("a,1,0,2,3,1").contains("outside its bounds")
            && edited("a,,0,,,1").contains("line 2, column value")
    );
}

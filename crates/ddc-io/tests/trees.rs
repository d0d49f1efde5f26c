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

#[test]
fn paths_are_read_whole_or_by_period() {
    let tree = Tree::builder("home")
        .horizon(3)
        .varying(&["boom"])
        .measurement("test", &[])
        .earnings("city", &["boom"]);
    let tree = tree.free_exit("home", "home", 0.9).costly_exit("home", "city", 0.9, &["km"]).build().unwrap();
    let wide = "id,path,km,test,boom_0,boom_1,boom_2,earnings_city_1,earnings_city_2\n1,home>city>city,4,7,1,2,3,,6\n2,home > home,5,,4,5,6,,\n";
    let wide = DataFile::from_bytes(wide).unwrap().people(&tree, "id", "path").unwrap();
    let read = |rows: &str| {
        let first =
            "id;age;place;km;test;boom;earnings\n1;20;City;4;;3;6\n1;18;home;4;7;1;0\n1;19;city;;;2;\n";
        DataFile::from_bytes(format!("{first}{rows}"))?.people_by_period(
            &tree,
            "id",
            |row| Ok(row.whole::<i64>("age")? - 18),
            "place",
        )
    };
    let long = read("2;18;home;5;;4;\n2;19;home;5;;5;\n2;20;;;;6;\n").unwrap();
    assert!(
        long.paths().eq(wide.paths())
            && wide.paths().eq([vec!["home", "city", "city"], vec!["home", "home"]])
    );
    for name in tree.covariates().chain(tree.outcomes()) {
        assert_eq!(long.column(name).unwrap(), wide.column(name).unwrap(), "{name}");
    }
    for (rows, words) in [
        ("1;19;city;4;;2;\n", "period 1 is given twice"),
        ("1;21;city;4;;2;\n", "the period is 3"),
        ("2;18;home;5;;4;\n2;20;home;5;;4;\n", "state in period 1 is missing"),
        ("2;18;home;5;;4;\n", "boom_1 is missing"),
        ("2;18;home;5;;4;9\n", "home has no earnings"),
        ("2;18;city;5;;4;\n", "starts in city"),
        ("2;18;town;5;;4;\n", "one of"),
    ] {
        let refusal = message(read(rows));
        assert!(refusal.contains(words) && refusal.contains("line 5"), "{refusal}");
    }
    assert!(message(read("2;18;home;5;;4;\n2;19;home;6;;4;\n")).contains("5, as in the person's other rows"));
}

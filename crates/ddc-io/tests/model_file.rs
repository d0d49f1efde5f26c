//! Models as JSON.

use ddc_core::{Logit, Model, Parameters, TableModel};
use ddc_io::ModelFile;
use ddc_solve::solve;
use ddc_testkit::{assert_close, message};
use ndarray::array;

const FROZEN: &str = include_str!("frozen/model_v1.json");

#[test]
fn the_frozen_file_is_the_same_model_as_its_arrays() {
    let offsets = array![[0.0, f64::NEG_INFINITY], [0.0, 0.0], [-0.5, 0.0]];
    let features = array![[[0.0, 0.0], [0.0, 0.0]], [[-1.0, 0.0], [0.0, -1.0]], [[-2.0, 0.0], [0.0, -1.0]]];
    let transitions = array![
        [[0.6, 0.4, 0.0], [0.0, 0.0, 0.0]],
        [[0.0, 0.6, 0.4], [1.0, 0.0, 0.0]],
        [[0.0, 0.0, 1.0], [1.0, 0.0, 0.0]]
    ];
    let parameters = || Parameters::new().free("upkeep", 1.0).free("price", 3.0);
    let arrays =
        TableModel::from_arrays(parameters(), 0.95, offsets.view(), features.view(), transitions.view())
            .unwrap();

    let mut want = [0.0; 3];
    for _ in 0..1000 {
        let (keep, replace) =
            ([-1.0 + 0.95 * (0.6 * want[1] + 0.4 * want[2]), -2.5 + 0.95 * want[2]], -3.0 + 0.95 * want[0]);
        let emax = |keep: f64| (keep.exp() + f64::exp(replace)).ln();
        want = [0.95 * (0.6 * want[0] + 0.4 * want[1]), emax(keep[0]), emax(keep[1])];
    }
    for model in [arrays, ModelFile::from_text(FROZEN).unwrap().model] {
        assert_close(
            &solve(&model.compile().unwrap(), &[1.0, 3.0], &Logit).unwrap().values(),
            &want,
            1e-12,
            "values",
        );
    }
    let wrong =
        TableModel::from_arrays(parameters(), 0.95, offsets.view(), transitions.view(), transitions.view());
    assert!(message(wrong).contains("features have the shape (3, 2, 3)"));
}

#[test]
fn faults_are_named() {
    for (from, to, words) in [
        (
            r#""state": 2, "choice": 1"#,
            r#""state": 1, "choice": 1"#,
            "state 1 and choice 1: it is given twice",
        ),
        ("[2, 1.0]", "[7, 1.0]", "state 2 and choice 0: its next state 7 has no options"),
        ("[-2, 0]", "[-2]", "state 2 and choice 0: it has 1 features, but there are 2 parameters"),
        ("offset", "ofset", "unknown field `ofset`"),
        ("\"discount\"", "\"beta\"", "unknown field `beta`"),
        ("\"logit\"", "\"logit\", \"scales\": [1]", "unknown field `scales`"),
        ("\"logit\"", "\"logit\", \"family\": \"logit\"", "duplicate field `family`"),
        ("logit", "probit", "unknown variant `probit`"),
        ("\"offset\": -0.5", "\"offset\": -0.5, \"offset\": 1", "duplicate field `offset` at line 11"),
        (r#""state": 2, "choice": 1"#, r#""state": 1e14, "choice": 1"#, "state 3 has no options"),
        (r#""state": 2, "choice": 1"#, r#""state": 2, "choice": 1e14"#, "the limits are"),
        (r#""state": 2, "choice": 1"#, r#""state": 2.5, "choice": 1"#, "found 2.5"),
        ("[1.0, 3.0]", "[1.0]", "theta has 1 values"),
        ("\"format_version\": 1", "\"format_version\": 2, \"new\": 0", "format version 2"),
        ("[2, 1.0]", "[2, 0.9]", "choice 0 in state 2, the probabilities of the next states sum to 0.9"),
    ] {
        let compiled =
            ModelFile::from_text(&FROZEN.replace(from, to)).and_then(|file| Ok(file.model.compile()?));
        let message = message(compiled);
        assert!(message.contains(words), "{message}");
    }
}

/// As jsonlite's `toJSON` writes lists, with and without `auto_unbox`.
#[test]
fn single_values_may_be_boxed_and_lists_of_one_unboxed() {
    let plain = r#"{"discount":0.9,"parameters":["wage"],"theta":[1],"shocks":{"family":"nested_logit","nests":[[0,1],[2]],"scales":[0.5,1]},"options":[
        {"state":0,"choice":0,"features":[0],"next":[[0,1]]},{"state":0,"choice":1,"offset":-1,"features":[1],"next":[]},{"state":0,"choice":2,"features":[2],"next":[[0,1]]}]}"#;
    let boxed = r#"{"format_version":[1],"discount":[0.9],"horizon":{},"parameters":[["wage"]],"theta":[1],"shocks":{"family":["nested_logit"],"nests":[[0,1],[2]],"scales":[0.5,1]},"options":[
        {"state":[0],"choice":[0],"features":[0],"next":[[[0],[1]]]},{"state":[0],"choice":[1],"offset":[-1],"features":[1],"next":{}},{"state":[0],"choice":[2],"features":[[2]],"next":[[0,1]]}]}"#;
    let unboxed = r#"{"discount":0.9,"horizon":null,"parameters":"wage","theta":1,"shocks":{"family":"nested_logit","nests":[[0,1],2],"scales":[0.5,1]},"options":[
        {"state":0,"choice":0,"features":0,"next":[[0,1]]},{"state":0,"choice":1,"offset":-1,"features":1,"next":[]},{"state":0,"choice":2,"features":2,"next":[[0,1]]}]}"#;
    let value = |text| {
        let file = ModelFile::from_text(text).unwrap();
        solve(&file.model.compile().unwrap(), &file.model.parameters().values(), &*file.shocks)
            .unwrap()
            .values()[0]
    };
    assert_eq!([value(boxed), value(unboxed)], [value(plain); 2]);
    assert!(
        message(ModelFile::from_text(&boxed.replace("[0.9]", "[0.9,0.8]")))
            .contains("found 2 values, but expected one at line 1")
    );
    assert!(
        message(ModelFile::from_text(&boxed.replace("[1],\"discount", "[2],\"discount")))
            .contains("format version 2")
    );
}

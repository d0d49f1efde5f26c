//! Reading delimited text.

use ddc_core::{Model, Observation};
use ddc_io::{DataFile, Error};
use ddc_models::{Bus, Engine};
use ddc_testkit::message;

const CLEAN: &str = "bus,period,state,choice\nA,1,3,0\nA,2,4,1\nB,1,0,0\n";

fn read(file: Result<DataFile, Error>) -> Result<Vec<Observation>, Error> {
    let bus = Bus::group4().compile()?;
    let panel = file?.panel(&bus, "bus", "period", |row| {
        Ok((row.whole("state")?, row.one_of("choice", &[Engine::Keep, Engine::Replace])?))
    })?;
    Ok(panel.observations().to_vec())
}

fn from_bytes(name: &str, bytes: &[u8]) -> Result<Vec<Observation>, Error> {
    let path = std::path::Path::new(env!("CARGO_TARGET_TMPDIR")).join(name);
    std::fs::write(&path, bytes).unwrap();
    read(DataFile::open(path))
}

#[test]
fn files_as_programs_save_them_read_like_the_clean_one() {
    let want = [Observation::new(1, 3, 0), Observation::new(2, 4, 1), Observation::new(1, 0, 0)];
    for text in [
        CLEAN.to_owned(),
        CLEAN.replace(',', ";").replace('\n', "\r\n"),
        CLEAN.replace(',', "\t").replace('\n', "\r"),
        CLEAN.replace(',', " , ").replace('\n', "\n\n,,,\n"),
        "\"\",\"Bus\",PERIOD,state,choice\n0,\"A\",2,4.0,1\n1,A,1e+00,3,0\n2,\"B, the other\",1,0,0"
            .to_owned(),
    ] {
        assert_eq!(read(DataFile::from_text(&text)).unwrap(), want, "{text}");
    }
    let marked = format!("\u{feff}{CLEAN}");
    assert_eq!(from_bytes("marked.csv", marked.as_bytes()).unwrap(), want);
    assert_eq!(
        from_bytes("wide.csv", &marked.encode_utf16().flat_map(u16::to_le_bytes).collect::<Vec<_>>())
            .unwrap(),
        want
    );
}

#[test]
fn faults_are_named_with_their_line_and_column() {
    let fault = |from: &str, to: &str| message(read(DataFile::from_text(CLEAN.replace(from, to))));
    assert_eq!(
        fault("A,2,4", "\n\nA,2,NA"),
        "line 5, column state: found a missing value, but expected a whole number"
    );
    assert_eq!(fault("2,4,", "2,4.5,"), "line 3, column state: found \"4.5\", but expected a whole number");
    assert!(fault("2,4,", "2,-1,").ends_with("not negative"));
    assert_eq!(fault("4,1", "4,2"), "line 3, column choice: found \"2\", but expected a code from 0 to 1");
    assert!(fault("2,4,", "2,90,").starts_with("line 3: state 90 is not in the model"));
    assert_eq!(fault("B,1", "\nA,1"), "person A has period 1 twice, in lines 2 and 5");
    assert_eq!(fault("B,1,0,0", "B,1,0"), "line 4 has 3 fields, but the header has 4");
    assert_eq!(
        fault("state", "mileage"),
        "there is no column named \"state\"; the header has: bus, period, mileage, choice"
    );
    assert!(fault("period", "State").starts_with("there is more than one column"));
    assert!(message(DataFile::from_text("\n \n")).contains("empty"));
    assert!(message(from_bytes("legacy.csv", b"bus,period\nK\xf6ln,1\n")).contains("line 2 is not UTF-8"));
    assert!(message(DataFile::open("no such file.csv")).starts_with("cannot read no such file.csv"));
}

//! Numbers, strings and comments that could be taken for something else.

use ddc_data::{Bins, DataFile, Error, Row};
use ddc_testkit::message;
use proptest::prelude::*;

fn column<T>(file: &DataFile, read: impl Fn(&Row<'_>) -> Result<T, Error>) -> Result<Vec<T>, Error> {
    let mut values = Vec::new();
    file.for_each(|row| read(row).map(|value| values.push(value))).map(|()| values)
}

/// A Stata file of release 110 or 114, with one variable of a type.
fn stata(release: u8, kind: u8, values: &[impl AsRef<[u8]>]) -> Vec<u8> {
    let mut bytes =
        [&[release, 2, 1, 0, 1, 0][..], &(values.len() as u32).to_le_bytes(), &[0; 99], &[kind, b'x']]
            .concat();
    bytes.resize(bytes.len() + 32 + 4 + if release == 110 { 12 } else { 49 } + 33 + 81 + 5, 0);
    bytes.extend(values.iter().flat_map(AsRef::as_ref));
    bytes
}

fn replaced(bytes: &[u8], from: &[u8], to: &[u8]) -> Vec<u8> {
    let at = bytes.windows(from.len()).position(|part| part == from).unwrap();
    [&bytes[..at], to, &bytes[at + from.len()..]].concat()
}

#[test]
fn statas_floats_bin_as_their_decimals_and_long_identifiers_keep_their_digits() {
    let floats = |numbers: &[f32]| {
        DataFile::from_bytes(stata(
            114,
            254,
            &numbers.iter().map(|number| number.to_le_bytes()).collect::<Vec<_>>(),
        ))
        .unwrap()
    };
    let percentages: Vec<f32> = (0..=100).map(|percent| percent as f32 / 100.0).collect();
    let bins = Bins::uniform(0.0, 1.01, 101).unwrap();
    assert!(column(&floats(&percentages), |row| row.bin("x", &bins)).unwrap().into_iter().eq(0..=100));
    assert_eq!(
        column(&floats(&[123_456_792.0, 1.5e10]), |row| row.number("x")).unwrap(),
        [123_456_792.0, 1.5e10]
    );
}

#[test]
fn statas_strings_stay_as_they_are_in_the_stated_encoding() {
    let texts =
        |file: &DataFile, name| column(file, |row| Ok(row.text(name).ok().map(String::from))).unwrap();
    let codes = DataFile::from_bytes(stata(114, 3, &[b"NA\0", b".a\0", b"nan", b"\0xy"])).unwrap();
    assert_eq!(texts(&codes, "x"), [Some("NA".into()), Some(".a".into()), Some("nan".into()), None]);

    let path = std::path::Path::new(env!("CARGO_TARGET_TMPDIR")).join("polish.dta");
    // The second is valid UTF-8 by chance.
    std::fs::write(&path, stata(110, 127 + 4, &[b"\xa3\xf3d\x9f", b"\xd3\xa3\0\0"])).unwrap();
    assert_eq!(
        texts(&DataFile::open_encoded(&path, "windows-1250").unwrap(), "x"),
        [Some("Łódź".into()), Some("ÓŁ".into())]
    );

    let binary =
        replaced(include_bytes!("reference/stata_118.dta"), b"\x82\x29\0\0\0xxx", b"\x81\x29\0\0\0x\0y");
    assert_eq!(
        texts(&DataFile::from_bytes(binary).unwrap(), "note")[0],
        Some(format!("x\0y{}\0", "x".repeat(37)))
    );
}

#[test]
fn old_releases_have_one_missing_value_and_an_alias_has_no_bytes() {
    let bytes = |release, kind| {
        column(&DataFile::from_bytes(stata(release, kind, &[[126], [127]])).unwrap(), |row| {
            Ok(row.number("x").ok())
        })
    };
    assert_eq!([bytes(110, b'b').unwrap(), bytes(114, 251).unwrap()], [[Some(126.0), None], [None, None]]);

    // The four bytes of `hours` go to `wage`, which becomes a string.
    let newer = replaced(include_bytes!("reference/stata_118.dta"), b">118<", b">120<");
    let file = DataFile::from_bytes(replaced(&newer, b"\xf7\xff\xf6\xff\xf8\xff", b"\x08\0\xf6\xff\xf5\xff"))
        .unwrap();
    assert_eq!(column(&file, |row| Ok(row.text("note").map_or(0, |text| text.len()))).unwrap(), [40, 0, 2]);
    assert!(message(column(&file, |row| row.number("hours"))).contains("hours is an alias"));
}

#[test]
fn the_decimal_mark_is_judged_from_the_columns_in_use() {
    let read = |text: &str, columns: &[&str]| {
        let numbers =
            |row: &Row<'_>| columns.iter().map(|name| row.number(name)).collect::<Result<Vec<f64>, Error>>();
        column(&DataFile::from_bytes(text).unwrap(), numbers).map(|rows| rows[0][0])
    };
    let dated = "bus;month;miles\n1;01.2019;12.500\n1;02.2019;17.250\n";
    let refusal =
        "line 2, column miles: found \"12.500\", but expected a number whose mark cannot separate thousands";
    assert!(message(read(dated, &["miles"])).starts_with(refusal));
    let file = DataFile::from_bytes(dated).unwrap();
    assert!(message(column(&file, |row| row.period("month").and(row.number("miles")))).starts_with(refusal));
    let histories = file.histories("bus", |row| row.period("month"), &["miles"]).unwrap();
    assert!(message(histories.for_each(|_, _, row| row.number("miles").map(drop))).starts_with(refusal));
    assert_eq!(column(&file.decimal_mark('.').unwrap(), |row| row.number("miles")).unwrap(), [12.5, 17.25]);

    let (both, listed) =
        ("miles;point;comma\n12,500;0.5;1\n7;1;0,5\n", "id,ages,miles,wage\n1,\"3,7\",\"45,000\",1.250\n");
    assert_eq!(read(both, &["miles", "comma"]).unwrap(), 12.5);
    assert_eq!(read("miles;note\n12,500;0.5\n0,25;1\n", &["miles"]).unwrap(), 12.5);
    assert_eq!(read(listed, &["wage"]).unwrap(), 1.25);
    for (text, columns) in [
        (both, &["miles", "point"][..]),
        (both, &["miles", "comma", "point"]),
        (listed, &["miles"]),
        (listed, &["wage", "ages"]),
    ] {
        assert!(message(read(text, columns)).contains("thousands"), "{columns:?}");
    }
}

#[test]
fn rows_behind_a_hash_are_skipped_kept_or_refused_but_never_guessed_at() {
    let ids = |file: DataFile| column(&file, |row| Ok(row.text("id")?.into_owned())).map(|ids| ids.join(" "));
    let file = |rows: &str| DataFile::from_bytes(format!("id,x\n{rows}")).unwrap();
    for (rows, want) in [
        ("#5297,1\n5298,2\n#5299,3\n", "5298"),
        ("# Ada,1\nBo,2\n#note,\n## the end\n", "Bo"),
        ("#1,1\n#2,2\n# 3,3\n", "#1 #2"),
        ("\"#1\",1\n2,2\n", "#1 2"),
    ] {
        assert_eq!(ids(file(rows)).unwrap(), want);
    }
    assert!(message(ids(file("#N/A,1\n2,2\n"))).contains("line 2, column id: found a missing value"));
    assert_eq!(ids(file("#REF!,1\n2,2\n")).unwrap(), "#REF! 2");
    for rows in ["1,1\n#2 Deli,2\n", ",1\n,1\n# of engines,2\n"] {
        assert!(message(file(rows).for_each(|_| Ok(()))).contains("may be comments or data"));
    }
    assert!(
        message(ids(file("1,1\n%2,2\n"))).contains("line 3 starts with \"%2\", as if it were commented out")
    );
    let mixed = file("Ada,1\n#Bo,2\n");
    assert!(message(ids(mixed.clone())).contains("line 3. They may be comments or data"));
    assert_eq!(
        [true, false].map(|skip| ids(mixed.clone().skip_hash_rows(skip)).unwrap()),
        ["Ada", "Ada #Bo"]
    );
    assert!(message(ids(file(&format!("{}5298,2\n", "#5297,1\n".repeat(3000))))).contains("line 3002"));
    assert_eq!(ids(DataFile::from_bytes("id x\n# 1 2\n#2 3\n4 5\n").unwrap()).unwrap(), "4");
}

#[test]
fn wide_digits_are_digits_and_a_title_may_have_numbers() {
    let file = DataFile::from_bytes("Years,1975,1985\nid,t,x,y\n５２９７,１２,3,4\n").unwrap();
    assert_eq!(file.by_person("id", "t").unwrap()["5297"], 12.0);
}

#[test]
fn bounds_may_be_infinite_as_r_and_python_write_them() {
    let read = |row: &str| {
        DataFile::from_bytes(format!("name,value,fixed,lower,upper\nb,1,0,0,2\n{row}\n"))?.parameters()
    };
    for row in ["a,1,FALSE,-Inf,Inf", "#a,1,0,-inf,+Infinity", "NA,1,0,NA,"] {
        let parameters = read(row).unwrap();
        assert_eq!(
            (parameters[1].name(), parameters[1].bounds()),
            (row.split(',').next().unwrap(), (f64::NEG_INFINITY, f64::INFINITY))
        );
    }
    assert!(message(read("a,Inf,0,,")).contains("line 3, column value") && read("a,1,0,Inf,").is_err());
}

proptest! {
    #![proptest_config(ProptestConfig { rng_seed: proptest::test_runner::RngSeed::Fixed(1), failure_persistence: None, ..ProptestConfig::default() })]

    #[test]
    fn each_decimal_edge_starts_its_bin(low in -9999..9999i64, width in 1..500i64, count in 1..300i64, exponent in -12..8) {
        let edge = |step: i64| format!("{}e{exponent}", low + width * step).parse::<f64>().unwrap();
        let bins = Bins::uniform(edge(0), edge(count), count as usize).unwrap();
        for step in 1..count {
            let found = [bins.index(edge(step)), bins.index(edge(step).next_down())];
            prop_assert_eq!(found, [Some(step as usize), Some(step as usize - 1)]);
        }
    }
}

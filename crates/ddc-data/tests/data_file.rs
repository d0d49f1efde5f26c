//! Reading delimited text and Stata files.

use ddc_core::{Model, Observation};
use ddc_data::{Bins, DataFile, Error};
use ddc_models::Bus;
use ddc_testkit::message;
use proptest::prelude::*;

const CLEAN: &str = "bus,period,state,choice,miles\nÅ,1,3,0,0.5\nÅ,2,4,1,1250\nB,1,0,0,-2.25\n";
const STATA: [&[u8]; 5] = [
    include_bytes!("reference/stata_114.dta"),
    include_bytes!("reference/stata_114_big.dta"),
    include_bytes!("reference/stata_117.dta"),
    include_bytes!("reference/stata_118.dta"),
    include_bytes!("reference/stata_119.dta"),
];

/// The people, their observations, and the miles.
type Contents = (Vec<String>, Vec<Observation>, Vec<f64>);

fn read(bytes: impl Into<Vec<u8>>) -> Result<Contents, Error> {
    let (bus, mut miles) = (Bus::group4().compile()?, Vec::new());
    let file = DataFile::from_bytes(bytes)?.or_named(&["bus", "period", "state", "choice", "miles"])?;
    let panel = file.panel(&bus, "bus", "period", |row| {
        miles.push(row.number("miles")?);
        Ok((row.whole("state")?, row.one_of("choice", bus.choices())?))
    })?;
    Ok((panel.people().map(|person| person.id.into()).collect(), panel.observations().to_vec(), miles))
}

fn each_line(text: &str, change: impl Fn(usize, &str) -> String) -> String {
    text.lines().enumerate().map(|(i, line)| change(i, line) + "\n").collect()
}

#[test]
fn files_as_programs_save_them_read_like_the_clean_one() {
    let rows = vec![Observation::new(1, 3, 0), Observation::new(2, 4, 1), Observation::new(1, 0, 0)];
    let want = (vec!["Å".to_owned(), "B".to_owned()], rows, vec![0.5, 1250.0, -2.25]);
    let (quoted, body) = (
        each_line(CLEAN, |_, line| format!("\"{}\"", line.replace(',', "\",\""))),
        CLEAN.split_once('\n').unwrap().1,
    );
    let texts = [
        CLEAN.to_owned(),
        format!("\u{feff}{}", CLEAN.trim_end()),
        CLEAN.replace(',', ";").replace('.', ",").replace('\n', "\r\n"),
        CLEAN.replace(',', "\t").replace('\n', "\r"),
        CLEAN.replace(',', " | "),
        CLEAN.replace(',', ", "),
        each_line(CLEAN, |_, line| format!("  {}  ", line.replace(',', "   "))),
        CLEAN.replace(',', " ").replace('.', ","),
        quoted.replace('.', ","),
        format!("Madison Metro, group 4\n\n{CLEAN}\n,,,,\n"),
        format!("Buses,,,,\nExported,2024,,,\n,,,,\n{CLEAN}"),
        format!("sep=;\n{}", CLEAN.replace(',', ";")),
        format!(
            "# saved by numpy\n# {}",
            CLEAN.replace(',', " ").replace(" 3 ", " 3.000000000000000000e+00 ")
        ),
        format!("#{CLEAN}# the end\n"),
        body.to_owned(),
        format!("My buses\n{body}"),
        each_line(CLEAN, |i, line| if i == 0 { format!(",{line}") } else { format!("{},{line}", i - 1) }),
        each_line(&quoted, |i, line| if i == 0 { line.into() } else { format!("\"{i}\",{line}") })
            .replace(',', " "),
        each_line(CLEAN, |i, line| format!("{line}{}", if i == 0 { "" } else { "," })),
        each_line(CLEAN, |i, line| {
            format!("{line},{}", ["note", "\"two\nlines, \"\"quoted\"\"\"", "NA", "5\" tyre"][i])
        }),
        CLEAN.replace("bus,period", "BUS , Period").replace(",4,1,", ",4.0,TRUE,").replace("\nB", "\n\n \nB"),
    ];
    let utf16 = |bytes: fn(u16) -> [u8; 2], mark: &str| {
        format!("{mark}{CLEAN}").encode_utf16().flat_map(bytes).collect::<Vec<_>>()
    };
    let encoded = [
        utf16(u16::to_le_bytes, "\u{feff}"),
        utf16(u16::to_be_bytes, "\u{feff}"),
        utf16(u16::to_le_bytes, ""),
        CLEAN.chars().map(|c| c as u8).collect(),
    ];
    for bytes in texts.map(String::into_bytes).into_iter().chain(encoded) {
        let text = String::from_utf8_lossy(&bytes).into_owned();
        let (ids, rows, miles) = read(bytes).unwrap_or_else(|error| panic!("{error}\n{text}"));
        // One letter is too little to tell a code page by.
        assert!(
            (ids == want.0 || ids.len() == 2 && text.contains('\u{fffd}'))
                && rows == want.1
                && miles == want.2,
            "{text}"
        );
    }
}

#[test]
fn faults_name_the_line_the_column_and_the_cause() {
    for missing in ["", "NA", ".", ".b", "nan"] {
        assert_eq!(
            message(read(CLEAN.replace(",4,", &format!(",{missing},")))),
            "line 3, column state: found a missing value, but expected a number"
        );
    }
    let wide = format!("{}\n", "a,".repeat(40_000));
    for (text, words) in [
        (CLEAN.replace(",4,", ",4.5,"), "line 3, column state: found \"4.5\", but expected a whole number"),
        (CLEAN.replace(",4,", ",95,"), "line 3: state 95 is not in the model"),
        (CLEAN.replace(",4,1,", ",4,2,"), "a code from 0 to 1"),
        (CLEAN.replace("1250", "inf"), "line 3, column miles"),
        (CLEAN.replace("1250", "\"1,250\""), "thousands separators"),
        (CLEAN.replace("1250", "1,250"), "line 3 has 6 fields"),
        (CLEAN.replace(',', ";").replace('.', ",").replace("1250", "1.250"), "decimal comma"),
        ("bus;period;state;choice;miles\n1;1;1;1;1.250\n".into(), "set `decimal_mark`"),
        (CLEAN.replace("Å,2", "Å,1"), "person Å has period 1 twice, in line 2 and line 3"),
        (CLEAN.replace('Å', "7").replace("7,2", "7.0,1"), "person 7 has period 1 twice"),
        (CLEAN.replace("\nB,1,0,0,-2.25", "\n#5,1,0"), "first shows in line 4"),
        (CLEAN.replace("\nB", "\n\"B"), "line 4 opens a quote"),
        (
            CLEAN.replace("state", "stat"),
            "no column named \"state\"; the header in line 1 has: bus, period, stat",
        ),
        (CLEAN.replace("period", "miles"), "more than one column named \"miles\""),
        ("1,2,3,4,5,6\n".into(), "6 columns and no header"),
        ("bus,period,state,choice,miles\n".into(), "no rows"),
        (" \n".into(), "it is empty"),
        ("PK\x03\x04".into(), "Excel workbook"),
        (format!("{CLEAN}\0"), "line 5 is not text"),
        ("x".repeat(3 << 20), "line 1 is longer than the limit"),
        (wide, "limit of 32767 columns"),
    ] {
        let message = message(read(text));
        assert!(message.contains(words), "{message}");
    }
}

#[test]
fn a_file_longer_than_a_chunk_may_turn_out_to_be_in_a_code_page() {
    let rows = (0..150_000).map(|i| format!("{},{},5,0,1\r\n", i % 7, i / 7));
    let text = format!(
        "bus,period,state,choice,miles\r\n{}Müller Söhne Straße,1,3,0,1\r\n",
        rows.collect::<String>()
    );
    for bytes in [text.clone().into_bytes(), text.chars().map(|c| c as u8).collect()] {
        let (ids, rows, _) = read(bytes).unwrap();
        assert_eq!((&*ids[7], rows.len()), ("Müller Söhne Straße", 150_001));
    }
    assert!(message(read(text + "x\r\n")).starts_with("line 150003 has 1 fields"));
}

#[test]
fn stata_files_of_every_release_hold_the_same_table() {
    for bytes in STATA {
        let (file, mut rows) = (DataFile::from_bytes(bytes).unwrap(), Vec::new());
        file.for_each(|row| {
            let texts = ["name", "care", "note"]
                .map(|column| row.text(column).map_or(0, |text| text.chars().count()));
            rows.push((
                row.identifier("name")?.into_owned(),
                texts,
                ["year", "care", "wage", "wealth", "hours"].map(|column| row.number(column).ok()),
            ));
            Ok(())
        })
        .unwrap();
        assert_eq!(
            rows[0],
            ("Zoë".into(), [3, 4, 40], [Some(1990.0), Some(0.0), Some(1.5), Some(1e300), None])
        );
        assert_eq!(rows[1], ("Zoë".into(), [3, 4, 0], [Some(1991.0), Some(1.0), None, Some(0.1), Some(2e9)]));
        assert_eq!(rows[2], ("Bo".into(), [2, 4, 1], [Some(-3.0), Some(0.0), Some(-2.25), None, Some(-7.0)]));
        assert!(
            message(file.for_each(|row| row.number("wage").map(drop)))
                .starts_with("observation 2, column wage: found a missing value")
        );
        assert!(message(DataFile::from_bytes(&bytes[..bytes.len() - 40])).contains("cut short"));
    }
}

#[test]
fn leads_and_lags_stay_within_a_person_and_stop_at_a_gap() {
    let file = DataFile::from_bytes("id,t,x,w\nb,5,50,2\na,4,14,1\na,1,11,1\nb,6,NA,2\na,2,12,1\n").unwrap();
    let (histories, mut seen) = (file.histories("id", |row| row.whole("t"), &["x"]).unwrap(), Vec::new());
    histories
        .for_each(|id, period, row| {
            let x = |row: Option<ddc_data::Row<'_>>| row.map_or(0, |row| row.whole("x").unwrap_or(-1));
            seen.push(format!("{id}{period}: {} {} {}", x(row.lag(1)?), x(row.lead(1)?), x(row.lead(2)?)));
            Ok(())
        })
        .unwrap();
    assert_eq!(seen, ["b5: 0 -1 0", "b6: 50 0 0", "a1: 0 12 0", "a2: 11 0 14", "a4: 0 0 0"]);
    assert!(message(histories.for_each(|_, _, row| row.number("w").map(drop))).contains("not among those"));
    assert!(
        message(file.histories("id", |row| row.whole("w"), &[]))
            .contains("person b has period 2 twice, in line 2 and line 5")
    );

    let (bus, bins) = (Bus::group4().compile().unwrap(), Bins::new(&[0.0, 12.0, 60.0]).unwrap());
    let read = |row: &ddc_data::Row<'_>| {
        Ok(if row.is_missing("x")? { None } else { Some((row.bin("x", &bins)?, bus.choices()[0])) })
    };
    let (panel, dropped) = file.partial_panel(&bus, "id", "t", read).unwrap();
    assert_eq!((panel.counts().table().column(0).to_vec()[..2].to_vec(), dropped), (vec![1.0, 3.0], 1));
    assert_eq!(file.by_person("id", "w").unwrap()["b"], 2.0);
    assert!(message(file.by_person("id", "t")).contains("line 4, column t: found \"1\", but expected 4"));
}

proptest! {
    #![proptest_config(ProptestConfig { rng_seed: proptest::test_runner::RngSeed::Fixed(1), failure_persistence: None, ..ProptestConfig::with_cases(5000) })]

    #[test]
    fn mangled_files_never_panic(
        which in 0..10usize,
        edits in prop::collection::vec((0.0..1.0, 0..3u8, prop_oneof![any::<u8>(), prop::sample::select(&b",; \t\n\r\"#.\xff\x00"[..])]), 1..12),
    ) {
        let mut bytes = STATA.get(which).copied().unwrap_or(CLEAN.as_bytes()).to_vec();
        for (place, edit, byte) in edits {
            let at = (place * bytes.len() as f64) as usize;
            match edit {
                0 if which >= 5 => bytes.insert(at, byte),
                1 if which >= 5 => drop(bytes.remove(at)),
                _ => bytes[at] = byte,
            }
        }
        if let Ok(file) = DataFile::from_bytes(bytes) {
            let read_all = |row: &ddc_data::Row<'_>| {
                for column in file.columns() {
                    assert!(row.number(column).map_or(true, f64::is_finite));
                    drop((row.text(column), row.identifier(column), row.whole::<u8>(column)));
                }
                Ok(())
            };
            drop(file.for_each(read_all));
        }
    }
}

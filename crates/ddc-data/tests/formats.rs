//! One panel, as pandas, polars, openpyxl and R save it; and the formats that are not read.

use std::io::Write;
use std::path::{Path, PathBuf};

use ddc_core::{Compiled, Model, Panel};
use ddc_data::{Bins, Calendar, DataFile, Error};
use ddc_fit::{Fit, Nfxp};
use ddc_models::{Bus, Engine};
use ddc_testkit::message;
use proptest::prelude::*;

fn reference(name: &str) -> PathBuf {
    Path::new(env!("CARGO_MANIFEST_DIR")).join("tests/reference").join(name)
}

fn samples() -> Vec<PathBuf> {
    let mut paths: Vec<PathBuf> =
        reference("panels").read_dir().unwrap().map(|entry| entry.unwrap().path()).collect();
    paths.sort();
    paths
}

fn panel(file: &DataFile, bus: &Compiled<usize, Engine>) -> Result<Panel, Error> {
    let bins = Bins::uniform(0.0, 2.0, 20)?;
    file.panel(bus, "bus", "period", |row| {
        Ok((row.bin("wear", &bins)?, row.one_of("replaced", bus.choices())?))
    })
}

fn fit(file: &DataFile) -> Result<Fit, Error> {
    let bus = Bus::group4().bins(20).discount(0.9).free_increments().compile()?;
    Ok(Nfxp::new(&bus, &panel(file, &bus)?).run().unwrap())
}

#[test]
fn each_programs_file_gives_the_clean_files_fit() {
    let clean = fit(&DataFile::open(reference("panel.csv")).unwrap()).unwrap();
    assert_eq!((clean.transition_count(), clean.gap_count(), samples().len()), (Some(122), Some(0), 27));
    for path in samples() {
        let name = path.file_name().unwrap().to_str().unwrap();
        let is_wide = name.starts_with("wide");
        // R's foreign writes a date as a plain number.
        let calendar =
            if name == "r_foreign_dates.dta" { Calendar::new().days_since_1960() } else { Calendar::new() };
        let file = DataFile::open(&path)
            .and_then(|file| if is_wide { file.wide("period", &["wear", "replaced"]) } else { Ok(file) });
        let fit = file
            .and_then(|file| fit(&file.calendar(calendar)))
            .unwrap_or_else(|error| panic!("{}: {error}", path.display()));
        assert_eq!(fit.to_string(), clean.to_string(), "{}", path.display());
        assert_eq!(fit.theta(), clean.theta());
    }
}

#[test]
fn a_workbook_with_two_tables_needs_the_name_of_one() {
    let path = reference("two_sheets.xlsx");
    assert!(message(DataFile::open(&path)).contains(r#"the sheets ["Buses", "More buses"] both have data"#));
    assert!(
        message(DataFile::open_sheet(&path, "Trams"))
            .contains(r#"the workbook has ["Notes", "Buses", "More buses"]"#)
    );
    assert_eq!(fit(&DataFile::open_sheet(&path, "buses").unwrap()).unwrap().observations(), 127.0);
    let stray = DataFile::open_sheet(&path, "More buses").unwrap();
    assert!(message(fit(&stray)).starts_with("row 1048576, column wear: found a missing value"));
    assert!(message(DataFile::open_sheet(reference("panel.csv"), "Buses")).contains("no workbook"));
}

#[test]
fn a_parquet_column_of_lists_is_refused_only_if_it_is_read() {
    let file = DataFile::open(reference("panels/polars.parquet")).unwrap();
    let lists = file.columns().last().unwrap();
    assert!(message(file.for_each(|row| row.number(lists).map(drop))).contains("holds lists"));
}

fn gzipped(bytes: &[u8]) -> Vec<u8> {
    let mut encoder = flate2::write::GzEncoder::new(Vec::new(), flate2::Compression::best());
    encoder.write_all(bytes).unwrap();
    encoder.finish().unwrap()
}

#[test]
fn a_format_that_is_not_read_is_named_with_a_way_out() {
    let sas = [&[0; 12][..], b"\xc2\xea\x81\x60\xb3\x14"].concat();
    let tar = [&[b'a'; 257][..], b"ustar\x0000"].concat();
    for (bytes, words) in [
        (&b"MATLAB 5.0 MAT-file, Platform: GLNXA64"[..], "a Matlab file; in Matlab"),
        (&sas, "a SAS file; save a CSV file"),
        (b"<html><table>", "a web page"),
        (b"[{\"a\": 1}]", "read_json"),
        (b"ARROW1\0\0\xff\xff", "read_feather"),
        (b"\x80\x05\x95\x10", "read_pickle"),
        (b"BZh91AY&SY\x01", "bunzip2"),
        (b"\xfd7zXZ\0\0", "unxz"),
        (b"\x28\xb5\x2f\xfd\x04", "unzstd"),
        (&std::fs::read(reference("panel.rds")).unwrap(), "readRDS"),
        (&gzipped(&tar), "tar xf"),
        (&gzipped(&gzipped(b"a,b\n1,2\n")), "gzipped twice"),
        (b"PK\x05\x06\0\0\0", "binary format that is not read"),
    ] {
        let message = message(DataFile::from_bytes(bytes));
        assert!(message.contains(words), "{message}");
    }
    assert_eq!(DataFile::from_bytes("PAR1,PAR2\n1,2\n").unwrap().columns(), ["PAR1", "PAR2"]);
}

#[test]
fn a_file_that_is_cut_short_or_expands_too_far_is_refused() {
    for path in
        samples().iter().filter(|path| !path.extension().is_some_and(|end| end == "csv" || end == "txt"))
    {
        let bytes = std::fs::read(path).unwrap();
        let message = message(DataFile::from_bytes(&bytes[..bytes.len() / 2]));
        assert!(message.contains("cut short"), "{}: {message}", path.display());
    }
    let mebibyte = gzipped(&b"1,2\n".repeat(1 << 18));
    assert!(message(DataFile::from_bytes(mebibyte.repeat(1025))).contains("the limit of 1073741824 bytes"));

    let mut archive = zip::ZipWriter::new(std::io::Cursor::new(Vec::new()));
    archive.start_file("data.csv", zip::write::SimpleFileOptions::default()).unwrap();
    archive.write_all(&vec![b' '; 16 << 20]).unwrap();
    let small = archive.finish().unwrap();
    assert!(
        message(DataFile::from_bytes(small.get_ref().clone()))
            .contains("no Excel workbook; take the data file out")
    );
    let (mut small, mut large) =
        (zip::ZipArchive::new(small).unwrap(), zip::ZipWriter::new(std::io::Cursor::new(Vec::new())));
    for name in (0..64).map(|sheet| format!("xl/{sheet}.xml")).chain(["xl/workbook.xml".into()]) {
        large.raw_copy_file_rename(small.by_index(0).unwrap(), name).unwrap();
    }
    assert!(
        message(DataFile::from_bytes(large.finish().unwrap().into_inner()))
            .contains("the limit of 1073741824 bytes")
    );
}

proptest! {
    #![proptest_config(ProptestConfig { rng_seed: proptest::test_runner::RngSeed::Fixed(1), failure_persistence: None, ..ProptestConfig::with_cases(1500) })]

    #[test]
    fn damaged_files_never_panic(path in prop::sample::select(samples()), edits in prop::collection::vec((0.0..1.0, any::<u8>()), 1..4)) {
        let mut bytes = std::fs::read(path).unwrap();
        for (place, byte) in edits {
            let at = (place * bytes.len() as f64) as usize;
            bytes[at] = byte;
        }
        if let Ok(file) = DataFile::from_bytes(bytes) {
            for column in file.columns().iter().take(5) {
                drop(file.for_each(|row| row.period(column).map(drop)));
                drop(file.for_each(|row| row.number(column).map(|number| assert!(number.is_finite()))));
            }
        }
    }
}

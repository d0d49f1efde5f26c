//! Ten million rows from a file into a panel.
//!
//! `cargo bench --bench reading -- reading` writes the files to the target folder, and removes them.
//! It is no criterion benchmark, and runs only when it is asked for so.

use std::io::{BufWriter, Write};
use std::time::Instant;

use ddc_core::Model;
use ddc_io::DataFile;

const PEOPLE: usize = 100_000;
const PERIODS: usize = 100;

fn main() -> Result<(), Box<dyn std::error::Error>> {
    if ddc_benches::asked_for("reading").is_none() {
        return Ok(());
    }
    let (bus, path) = (
        ddc_models::Bus::group4().compile()?,
        std::path::Path::new(env!("CARGO_TARGET_TMPDIR")).join("rows.csv"),
    );
    for (label, by_person, unused) in
        [("by person", true, 0), ("by person, 10 more columns", true, 10), ("by period", false, 0)]
    {
        let mut file = BufWriter::new(std::fs::File::create(&path)?);
        writeln!(
            file,
            "bus,period,state,choice{}",
            (0..unused).map(|i| format!(",x{i}")).collect::<String>()
        )?;
        let rest = ",0.25".repeat(unused);
        for row in 0..PEOPLE * PERIODS {
            let (person, period) =
                if by_person { (row / PERIODS, row % PERIODS) } else { (row % PEOPLE, row / PEOPLE) };
            writeln!(file, "{person},{period},{},{}{rest}", row % 90, u8::from(row % 97 == 0))?;
        }
        file.flush()?;
        let start = Instant::now();
        let panel = DataFile::open(&path)?.panel(&bus, "bus", "period", |row| {
            Ok((row.whole("state")?, row.one_of("choice", bus.choices())?))
        })?;
        let (seconds, memory) = (start.elapsed().as_secs_f64(), ddc_testkit::peak_megabytes());
        println!(
            "{label}: {} rows in {seconds:.2} s; the peak so far is {memory} MB",
            panel.observations().len()
        );
    }
    Ok(std::fs::remove_file(path)?)
}

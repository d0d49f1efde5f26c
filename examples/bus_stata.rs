//! Rust's group 4, from his records as a Stata file: `bus_stata FILE.dta`.

use ddc_core::Model;
use ddc_examples::{Outcome, Output, finish};
use ddc_io::{Bins, DataFile};
use ddc_models::Bus;

fn main() -> std::process::ExitCode {
    finish(false, run)
}

fn run(output: &mut Output) -> Outcome {
    // v1 bus, v2 group, v3 year, v4 month, v5 replaced in the month before, v7 mileage.
    let file = DataFile::open(std::env::args_os().nth(1).ok_or("give the path of the .dta file")?)?;
    let months = |row: &ddc_io::Row<'_>| Ok(12 * row.whole::<i64>("v3")? + row.whole::<i64>("v4")?);
    let (buses, bins) = (
        file.histories("v1", months, &["v2", "v5", "v7"])?,
        Bins::uniform(0.0, 450_000.0, 90)?.closed_above(),
    );

    let bus = Bus::group4().compile()?;
    let (panel, dropped) = buses.partial_panel(&bus, |row| {
        // Rust leaves out each bus's first month, and takes its last as a month without a replacement.
        if row.whole::<u8>("v2")? != 4 || row.lag(1)?.is_none() {
            return Ok(None);
        }
        let choice = row.lead(1)?.map_or(Ok(bus.choices()[0]), |next| next.one_of("v5", bus.choices()))?;
        Ok(Some((row.bin("v7", &bins)?, choice)))
    })?;
    output.say(format!("{}\n{dropped} rows were left out.", ddc_fit::Nfxp::new(&bus, &panel).run()?));
    Ok(())
}

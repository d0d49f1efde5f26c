//! What the targets of the data readers share.

use ddc_data::{Calendar, DataFile, Error};

fn read_columns(file: &DataFile) -> Result<(), Error> {
    let columns: Vec<&str> = file.columns().iter().take(8).map(String::as_str).collect();
    file.for_each(|row| {
        for column in &columns {
            assert!(row.number(column).map_or(true, f64::is_finite));
            drop((row.text(column), row.identifier(column), row.whole::<u8>(column)));
        }
        Ok(())
    })?;
    let [id, period, ..] = columns[..] else { return Ok(()) };
    let histories = file.histories(id, |row| row.period(period), &columns)?;
    histories
        .for_each(|_, _, row| row.lead(1)?.or(row.lag(2)?).map_or(Ok(()), |other| other.number(id).map(drop)))
}

/// Reads a file in every way. Any error is a right answer, and only a panic, a hang or a flood of memory is not.
pub fn read(bytes: &[u8]) {
    let Ok(file) = DataFile::from_bytes(bytes) else { return };
    let calendars =
        [Calendar::months(), Calendar::years().every(2), Calendar::new().days_since_1960().day_first()];
    drop((read_columns(&file), file.parameters()));
    drop(read_columns(
        &file.clone().calendar(calendars[bytes.len() % 3]).skip_hash_rows(bytes.len() % 2 == 0),
    ));
    drop(file.wide("period", &["wear", "r@x"]).and_then(|file| read_columns(&file)));
}

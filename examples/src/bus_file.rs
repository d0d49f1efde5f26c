//! Files of bus records.

use std::collections::HashMap;

use ddc_core::{Compiled, Model, Panel};
use ddc_io::{DataFile, Row};
use ddc_models::{Bus, Engine};

use crate::Outcome;

/// A file with the columns bus, period, state, choice and, optionally, increment.
#[derive(Debug)]
pub struct BusFile {
    file: DataFile,
    bins: usize,
    /// By bus and period.
    recorded: HashMap<(String, i64), usize>,
    increments: Vec<f64>,
}

fn bin(row: &Row<'_>, column: &str, bins: usize) -> Result<usize, ddc_io::Error> {
    match row.whole(column)? {
        bin if bin < bins => Ok(bin),
        _ => Err(row.unexpected(column, &format!("a number of bins from 0 to {}", bins - 1))),
    }
}

impl BusFile {
    /// Takes a file and counts the increments: from their column if it has or needs one, or else from consecutive periods.
    ///
    /// # Errors
    /// If it cannot be read, or shows no increment.
    pub fn new(file: DataFile, bins: usize, needs_increments: bool) -> Outcome<Self> {
        let file = file.or_named(&["bus", "period", "state", "choice", "increment"])?;
        let (mut recorded, mut increments) = (HashMap::new(), Vec::new());
        if file.has_column("increment") || needs_increments {
            file.for_each(|row| {
                let increment = bin(row, "increment", bins)?;
                increments.resize(increments.len().max(increment + 1), 0.0);
                increments[increment] += 1.0;
                recorded.insert((row.identifier("bus")?.into_owned(), row.period("period")?), increment);
                Ok(())
            })?;
        }
        let mut own = Self { file, bins, recorded, increments };
        if own.recorded.is_empty() {
            // Any model with all the bins can read the states.
            let panel = own.panel(&Bus::group4().bins(bins).compile()?)?;
            let spacing = panel.spacing();
            if let (0, Some(pattern)) = (spacing.transitions(), spacing.pattern()) {
                return Err(ddc_core::Error::NoTransitions { pattern }.into());
            }
            own.increments = Bus::count_increments(&panel)?;
        }
        if own.increments.is_empty() {
            return Err("the file shows no increment of the mileage: it needs rows of consecutive periods, or a column increment".into());
        }
        Ok(own)
    }

    /// How often the mileage rose by 0, 1, 2, … bins.
    pub fn increments(&self) -> &[f64] {
        &self.increments
    }

    /// The panel, with the recorded increments.
    ///
    /// # Errors
    /// If a row does not fit the model.
    pub fn panel(&self, bus: &Compiled<usize, Engine>) -> Outcome<Panel> {
        let read = |row: &Row<'_>| Ok((bin(row, "state", self.bins)?, row.one_of("choice", bus.choices())?));
        let panel = self.file.panel(bus, "bus", "period", read)?;
        Ok(panel.with_outcomes("increment", |id, period| self.recorded.get(&(id.into(), period)).copied()))
    }
}

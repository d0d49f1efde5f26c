//! Panels with a row for each person, and columns for each period.

use std::sync::Arc;

use super::cell::Cell;
use super::dates::Written;
use super::{DataFile, Row};
use crate::Error;
use crate::error::invalid;

const JOINTS: [char; 4] = ['_', '.', ' ', ':'];

/// Where a column of the long form comes from.
#[derive(Debug)]
enum Origin {
    Constant(usize),
    Period,
    /// By wave.
    Varying(Vec<Option<usize>>),
}

#[derive(Debug)]
pub(super) struct Wide {
    /// Those of the long form.
    pub(super) names: Vec<String>,
    origins: Vec<Origin>,
    /// The positions of the variables among them.
    variables: std::ops::Range<usize>,
    /// By wave, as the file's names have it.
    periods: Vec<String>,
}

/// The period in a column's name, if that is a variable's.
fn period_in(column: &str, variable: &str) -> Option<String> {
    let (column, variable) = (column.to_lowercase(), variable.to_lowercase());
    let (before, after) = variable.split_once('@').unwrap_or((&variable, ""));
    let joined = column.strip_prefix(before)?.strip_suffix(after)?;
    let period = joined.trim_matches(JOINTS);
    // A hyphen right after the name may be a joint or a sign.
    let is_plain = !joined.starts_with('-') || before.ends_with(JOINTS);
    let number = period.parse::<i64>().ok().filter(|_| is_plain).map(|number| number.to_string());
    number.or_else(|| Written::parse(period).map(|_| period.into()))
}

/// Whether a column's name is that of a variable and then a digit, so that to take it for a constant could lose a period.
fn resembles(column: &str, variable: &str) -> bool {
    let rest = column
        .to_lowercase()
        .strip_prefix(&variable.to_lowercase())
        .map(|rest| rest.trim_start_matches(JOINTS).to_owned());
    rest.is_some_and(|rest| rest.trim_start_matches('-').starts_with(|first: char| first.is_ascii_digit()))
}

impl Wide {
    fn new(file: &DataFile, period: &str, variables: &[&str]) -> Result<Self, Error> {
        let stored = &file.layout.names;
        let (mut names, mut origins, mut periods) = (Vec::new(), Vec::new(), Vec::<String>::new());
        let mut by_variable = vec![Vec::new(); variables.len()];
        for (column, name) in stored.iter().enumerate() {
            // The longest name wins, so that x2_1990 is not x in a period 2_1990.
            let matches = (0..variables.len())
                .filter_map(|variable| Some((variable, period_in(name, variables[variable])?)));
            let Some((variable, period)) = matches.max_by_key(|(variable, _)| variables[*variable].len())
            else {
                if let Some(variable) = variables.iter().find(|variable| resembles(name, variable)) {
                    return Err(invalid(format!(
                        "the column {name:?} looks like one of {variable}, but does not end in a period; rename it, or list its own variable too"
                    )));
                }
                names.push(name.clone());
                origins.push(Origin::Constant(column));
                continue;
            };
            let wave = periods.iter().position(|known| *known == period).unwrap_or(periods.len());
            periods.extend((wave == periods.len()).then_some(period));
            let columns: &mut Vec<Option<usize>> = &mut by_variable[variable];
            columns.resize(columns.len().max(wave + 1), None);
            if let Some(other) = columns[wave].replace(column) {
                return Err(invalid(format!(
                    "the columns {:?} and {name:?} are both of period {}",
                    stored[other], periods[wave]
                )));
            }
        }
        names.push(period.into());
        origins.push(Origin::Period);
        let first = names.len();
        for (variable, columns) in variables.iter().zip(by_variable) {
            if columns.is_empty() {
                let pattern = if variable.contains('@') {
                    variable.replace('@', "PERIOD")
                } else {
                    format!("{variable}PERIOD")
                };
                return Err(file.column_fault("there is no", &pattern));
            }
            names.push(variable.replace('@', "").trim_matches(JOINTS).into());
            origins.push(Origin::Varying(columns));
        }
        Ok(Self { variables: first..names.len(), names, origins, periods })
    }

    pub(super) fn waves(&self) -> usize {
        self.periods.len()
    }

    pub(super) fn stored(&self, position: usize, wave: usize) -> Option<usize> {
        match &self.origins[position] {
            Origin::Constant(column) => Some(*column),
            Origin::Period => None,
            Origin::Varying(columns) => *columns.get(wave)?,
        }
    }

    /// The value at a position that no column holds.
    pub(super) fn unstored(&self, position: usize, wave: usize) -> Cell<'_> {
        match self.origins[position] {
            Origin::Period => Cell::Text(self.periods[wave].as_str().into()),
            _ => Cell::Missing,
        }
    }

    /// Whether any variable has a value in the row's wave.
    pub(super) fn is_observed(&self, row: &Row<'_>) -> Result<bool, Error> {
        for position in self.variables.clone() {
            if !matches!(row.cell_at(position)?, Cell::Missing) {
                return Ok(true);
            }
        }
        Ok(false)
    }
}

impl DataFile {
    /// Reads a file in *wide form*, with a row for each person, as if it had one for each person and period.
    ///
    /// A column belongs to one of the `variables` if its name is that and a period, such as `wage1990`, `wage_-3` or `wage.1990q2`. An `@` puts the period
    /// elsewhere, as `r@wage` does for `r3wage`. Each variable becomes one column, named without the `@`, and a new column `period` holds the periods.
    /// Other columns are the same in all of a person's rows. A period in which all of a person's variables are missing has no row.
    ///
    /// ```
    /// use ddc_core::Model;
    ///
    /// let bus = ddc_models::Bus::group4().compile()?;
    /// let file = ddc_data::DataFile::from_bytes("bus,bin_1,new_1,bin_2,new_2\nA,40,1,0,0\nB,,,7,0\n")?.wide("month", &["bin", "new"])?;
    /// let panel = file.panel(&bus, "bus", "month", |row| Ok((row.whole("bin")?, row.one_of("new", bus.choices())?)))?;
    /// assert_eq!(panel.observations().len(), 3);
    /// # Ok::<(), ddc_data::Error>(())
    /// ```
    ///
    /// # Errors
    /// If there are no variables, one has no column, two columns are of one variable and period, or a variable's name is followed by a digit but by no period.
    pub fn wide(mut self, period: &str, variables: &[&str]) -> Result<Self, Error> {
        if variables.is_empty() {
            return Err(invalid("wide form needs one or more variables"));
        }
        self.wide = None;
        self.wide = Some(Arc::new(Wide::new(&self, period, variables)?));
        Ok(self)
    }
}

//! Aligned tables for the terminal, as every result of the library prints itself.

use std::fmt;

/// A number with so many significant digits, in plain notation unless it is very large or small.
///
/// ```
/// assert_eq!(ddc_fit::text::significant(10.074942, 6), "10.0749");
/// assert_eq!(ddc_fit::text::significant(-2.5e-7, 2), "-2.5e-7");
/// ```
pub fn significant(value: f64, digits: usize) -> String {
    let decimals = digits.saturating_sub(1);
    if value == 0.0 || !value.is_finite() {
        value.to_string()
    } else if (1e-4..1e7).contains(&value.abs()) {
        let decimals = (decimals as f64 - value.abs().log10().floor()).max(0.0) as usize;
        format!("{value:.decimals$}")
    } else {
        format!("{value:.decimals$e}")
    }
}

/// An interval as `[low, high]`, with four significant digits.
pub fn interval((low, high): (f64, f64)) -> String {
    format!("[{}, {}]", significant(low, 4), significant(high, 4))
}

/// Names between commas: the first twelve, and then how many more there are.
pub(crate) fn list(names: &[String]) -> String {
    match names.split_at_checked(12) {
        Some((first, rest)) if !rest.is_empty() => format!("{} and {} more", first.join(", "), rest.len()),
        _ => names.join(", "),
    }
}

/// A table whose first column is aligned left and the others right.
///
/// ```
/// let mut table = ddc_fit::text::Table::new(["", "estimate"]);
/// table.row(["RC", "10.07"]);
/// assert_eq!(table.to_string(), "    estimate\nRC     10.07\n");
/// ```
#[derive(Clone, Debug)]
pub struct Table {
    rows: Vec<Vec<String>>,
}

impl Table {
    /// A table with these headings.
    pub fn new(headings: impl IntoIterator<Item = impl AsRef<str>>) -> Self {
        let mut table = Self { rows: Vec::new() };
        table.row(headings);
        table
    }

    /// Adds a row. Control characters in a cell become spaces, so that a name cannot break the table.
    pub fn row(&mut self, cells: impl IntoIterator<Item = impl AsRef<str>>) {
        self.rows.push(cells.into_iter().map(|cell| cell.as_ref().replace(char::is_control, " ")).collect());
    }
}

impl fmt::Display for Table {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let width = |column: usize| {
            self.rows.iter().filter_map(|row| Some(row.get(column)?.chars().count())).max().unwrap_or(0)
        };
        let widths: Vec<usize> = (0..self.rows.iter().map(Vec::len).max().unwrap_or(0)).map(width).collect();
        for row in &self.rows {
            let cell = |(column, (cell, &width)): (usize, (&String, &usize))| {
                if column == 0 { format!("{cell:<width$}") } else { format!("  {cell:>width$}") }
            };
            writeln!(f, "{}", row.iter().zip(&widths).enumerate().map(cell).collect::<String>().trim_end())?;
        }
        Ok(())
    }
}

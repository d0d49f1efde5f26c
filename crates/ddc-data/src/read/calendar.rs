//! How a column's values become periods that step by 1.

use std::collections::HashSet;
use std::str::FromStr;

use super::cell::Cell;
use super::dates::{Time, TimeScale, Unit, Written, may_start_month_elsewhere};
use super::{DataFile, Row};
use crate::Error;
use crate::error::invalid;

const EXPECTED: &str =
    "a whole number, or a date with a year of four digits, such as 1975-02-28, 1975m2 or 1975q2";

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
enum Order {
    DayFirst,
    MonthFirst,
}

impl Order {
    fn time(self, written: Written) -> Option<Time> {
        if self == Self::DayFirst { written.day_first } else { written.month_first }
    }
}

/// What one period of the model is, in a file's column of periods.
///
/// Without one, numbers are periods as they stand. Dates count in years, quarters or months, whichever is the longest that fits all of the column;
/// if two of them share a month, they count in weeks or days.
///
/// | The column has | Say |
/// |---|---|
/// | 1970, 1972, 1974 | `Calendar::new().every(2)` |
/// | 197512, 197601, or 19751231 | `Calendar::months()` |
/// | 19754, 19761, or 1975-4 | `Calendar::quarters()` |
/// | The days of yearly interviews | `Calendar::years()` |
/// | 01.02.1975, and no day above 12 | `Calendar::new().day_first()` |
/// | Stata's numbers of days, without their format | `Calendar::new().days_since_1960()` |
///
/// Years keep their numbers. Quarters, months and days are counted from the first of 1960, as in Stata.
///
/// ```
/// use ddc_core::Model;
/// use ddc_data::{Calendar, DataFile};
///
/// let bus = ddc_models::Bus::group4().compile()?;
/// let file = DataFile::from_bytes("bus,month,bin\n7,197512,3\n7,197601,4\n")?.calendar(Calendar::months());
/// let panel = file.panel(&bus, "bus", "month", |row| Ok((row.whole("bin")?, bus.choices()[0])))?;
/// assert_eq!(panel.spacing().transitions(), 1);
/// assert_eq!("2 years, day first".parse::<Calendar>()?, Calendar::years().every(2).day_first());
/// # Ok::<(), ddc_data::Error>(())
/// ```
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Calendar {
    unit: Option<Unit>,
    step: Option<u32>,
    order: Option<Order>,
    /// The day that numbers count from, itself counted from the first of 1960.
    origin: Option<i64>,
}

impl Calendar {
    /// The unit is inferred.
    pub fn new() -> Self {
        Self::default()
    }

    fn of(unit: Unit) -> Self {
        Self { unit: Some(unit), ..Self::default() }
    }

    /// The periods are numbers, also where Stata shows them as dates.
    pub fn numbers() -> Self {
        Self::of(Unit::Number)
    }

    /// A period is a day.
    pub fn days() -> Self {
        Self::of(Unit::Day)
    }

    /// A period is a month, whatever the day.
    pub fn months() -> Self {
        Self::of(Unit::Month)
    }

    /// A period is a quarter of a calendar year.
    pub fn quarters() -> Self {
        Self::of(Unit::Quarter)
    }

    /// A period is a calendar year.
    pub fn years() -> Self {
        Self::of(Unit::Year)
    }

    /// A period is so many of the units, and its number is theirs divided by that. All rows must then be whole steps apart.
    #[must_use]
    pub fn every(self, step: u32) -> Self {
        Self { step: Some(step), ..self }
    }

    /// 01.02.1975 is the first of February.
    #[must_use]
    pub fn day_first(self) -> Self {
        Self { order: Some(Order::DayFirst), ..self }
    }

    /// 01/02/1975 is the second of January.
    #[must_use]
    pub fn month_first(self) -> Self {
        Self { order: Some(Order::MonthFirst), ..self }
    }

    /// Numbers are dates as Stata and SAS store them.
    #[must_use]
    pub fn days_since_1960(self) -> Self {
        Self { origin: Some(0), ..self }
    }

    /// Numbers are dates as Excel stores them, in which the first of 1960 is 21,916.
    #[must_use]
    pub fn days_since_1900(self) -> Self {
        Self { origin: Some(-21_916), ..self }
    }
}

impl FromStr for Calendar {
    type Err = Error;

    /// From a step and a unit, as `2`, `months` or `2 years`, and any of `day first`, `month first`, `days since 1960` and `days since 1900`, with commas between.
    fn from_str(text: &str) -> Result<Self, Error> {
        let unknown = || {
            invalid(format!(
                "a calendar is written like \"2\", \"months\" or \"2 years, day first\", not {text:?}"
            ))
        };
        let mut calendar = Self::new();
        for part in text.to_lowercase().replace(['-', '_'], " ").split(',') {
            match part.split_whitespace().collect::<Vec<_>>()[..] {
                ["day", "first"] => calendar = calendar.day_first(),
                ["month", "first"] => calendar = calendar.month_first(),
                ["days", "since", "1900"] => calendar = calendar.days_since_1900(),
                ["days", "since", "1960"] => calendar = calendar.days_since_1960(),
                ref words @ ([_] | [_, _]) => {
                    for word in words {
                        match word.trim_end_matches('s') {
                            "number" => calendar.unit = Some(Unit::Number),
                            "day" => calendar.unit = Some(Unit::Day),
                            "month" => calendar.unit = Some(Unit::Month),
                            "quarter" => calendar.unit = Some(Unit::Quarter),
                            "year" => calendar.unit = Some(Unit::Year),
                            _ => calendar.step = Some(word.parse().map_err(|_| unknown())?),
                        }
                    }
                }
                _ => return Err(unknown()),
            }
        }
        Ok(calendar)
    }
}

/// A calendar with all that it left open settled by a column.
#[derive(Clone, Copy, Debug)]
pub(super) struct Periods {
    order: Order,
    /// Whether 1975-4 is a fourth quarter.
    are_months_quarters: bool,
    unit: Unit,
    step: i64,
    /// What the index of the column's first row leaves over, in steps.
    remainder: i64,
}

/// The largest step of which all differences are multiples, or 0 if there are none.
fn common_step(indices: &[i64]) -> i64 {
    indices.windows(2).fold(0, |step, pair| num_integer::gcd(step, pair[1] - pair[0]))
}

/// The longest unit in which distinct times of one unit, in order, stay distinct and evenly placed.
fn inferred_unit(times: &[Time]) -> Unit {
    let written = times[0].unit;
    let in_unit = |unit: Unit| times.iter().filter_map(|time| time.index_in(unit)).collect::<Vec<i64>>();
    let is_monthly = |pair: &[Time]| {
        pair[1].index - pair[0].index >= 20 && pair[0].index_in(Unit::Month) != pair[1].index_in(Unit::Month)
    };
    let months = match written {
        _ if times.len() == 1 => return written,
        Unit::Day if !times.windows(2).all(is_monthly) => return written,
        Unit::Day | Unit::Month => common_step(&in_unit(Unit::Month)),
        Unit::Quarter => 3 * common_step(&in_unit(Unit::Quarter)),
        Unit::Number | Unit::Year => return written,
    };
    if months % 12 == 0 {
        Unit::Year
    } else if months % 3 == 0 {
        Unit::Quarter
    } else {
        Unit::Month
    }
}

/// Whether what reads as months has only the numbers of quarters, and more of them than the first months of quarters have.
fn could_be_quarters(times: &[Time]) -> bool {
    let months: HashSet<i64> = times.iter().map(|time| time.index.rem_euclid(12)).collect();
    times.iter().all(|time| time.unit == Unit::Month)
        && months.len() > 2
        && months.iter().all(|&month| month < 4)
}

impl Periods {
    fn index(&self, time: Time) -> Option<i64> {
        if self.are_months_quarters {
            Some(4 * time.index.div_euclid(12) + time.index.rem_euclid(12))
        } else {
            time.index_in(self.unit)
        }
    }

    /// A row whose period cannot be read is left out here, and refused if it is asked for.
    pub(super) fn of(file: &DataFile, column: &str) -> Result<Self, Error> {
        let calendar = file.calendar;
        if calendar.step == Some(0) {
            return Err(invalid("the step of a calendar must be 1 or more"));
        }
        let (mut seen, mut first, mut order, mut swappable) =
            (HashSet::new(), None::<Written>, calendar.order, None);
        let unit_of = |written: Written| written.day_first.or(written.month_first).map(|time| time.unit);
        file.for_each(|row| {
            let Some(written) = row.written(column).ok().filter(|written| seen.insert(*written)) else { return Ok(()) };
            if unit_of(*first.get_or_insert(written)) != unit_of(written) && calendar.unit.is_none() {
                return Err(row.unexpected(column, "a period that is written like those above it"));
            }
            match (written.day_first, written.month_first) {
                (Some(_), None) => order = order.or(Some(Order::DayFirst)),
                (None, Some(_)) => order = order.or(Some(Order::MonthFirst)),
                (one, other) if one != other && swappable.is_none() => {
                    let expected = "a date whose day and month cannot be swapped, here or in any other row; say `Calendar::day_first` or `month_first`, or write the year first";
                    swappable = Some(row.unexpected(column, expected));
                }
                _ => {}
            }
            Ok(())
        })?;
        let order = order.map_or_else(|| swappable.map_or(Ok(Order::DayFirst), Err), Ok)?;
        let mut times: Vec<Time> = seen.iter().filter_map(|&written| order.time(written)).collect();
        times.sort_unstable();
        times.dedup();
        let unit =
            calendar.unit.unwrap_or_else(|| if times.is_empty() { Unit::Day } else { inferred_unit(&times) });
        let days = || common_step(&times.iter().map(|time| time.index).collect::<Vec<_>>());
        let is_weekly = calendar.unit.is_none() && unit == Unit::Day && times.len() > 1 && days() % 7 == 0;
        let step = i64::from(calendar.step.unwrap_or(1)) * if is_weekly { 7 } else { 1 };
        let are_months_quarters = could_be_quarters(&times) && unit == Unit::Quarter;
        if could_be_quarters(&times)
            && calendar.unit.is_none()
            && times[times.len() - 1].index - times[0].index > 3
        {
            return Err(invalid(format!(
                "the periods in {column} have only the months 1 to 4 of each year, and may be quarters; say `Calendar::quarters` or `months`"
            )));
        }
        let periods = Self { order, are_months_quarters, unit, step, remainder: 0 };
        let first = first.and_then(|written| periods.index(order.time(written)?));
        Ok(Self { remainder: first.unwrap_or(0).rem_euclid(step), ..periods })
    }
}

impl Row<'_> {
    /// A period as the file and the calendar have it, before the column is judged as a whole.
    #[inline]
    fn written(&self, column: &str) -> Result<Written, Error> {
        let (position, file) = (self.pass.position(column)?, self.pass.file);
        let (calendar, fault) = (file.calendar, || self.unexpected(column, EXPECTED));
        match self.cell_at(position)? {
            Cell::Text(text) if !text.bytes().all(|byte| byte.is_ascii_digit()) => {
                match Written::parse(&text) {
                    Some(Written { day_first: Some(day), .. }) if may_start_month_elsewhere(&text, day) => {
                        return Err(self.unexpected(
                            column,
                            "a date that does not depend on the time zone; save the dates without one",
                        ));
                    }
                    Some(written) => return Ok(written),
                    None if !super::numbers::is_number(&text) => return Err(fault()),
                    None => {}
                }
            }
            Cell::Number(number) if calendar.unit != Some(Unit::Number) => {
                if let Some(scale) =
                    file.format.table().and_then(|table| table.time_scale(self.stored(position)?))
                {
                    return scale.time(number).map(Written::of).ok_or_else(fault);
                }
            }
            _ => {}
        }
        let index: i64 = self.whole(column)?;
        let time = match (calendar.origin, calendar.unit) {
            (Some(origin), _) => TimeScale::Days.time((origin + index) as f64),
            (_, None | Some(Unit::Number)) => Some(Time { unit: Unit::Number, index }),
            (_, Some(unit)) => Time::unpacked(index, unit),
        };
        time.map(Written::of).ok_or_else(|| {
            self.unexpected(column, "a date of the stated calendar, such as 19750228, 197502 or 1975-02")
        })
    }

    /// The period in a column of numbers or dates, counted so that consecutive ones differ by 1. The file's [`Calendar`] says how.
    ///
    /// Dates may be written as `1975-02-28`, `28.02.1975`, `2/28/1975`, `28feb1975`, `1975-02`, `Feb 1975`, `1975m2`, `1975q2`, `1975h1` or `1975w9`, or
    /// be those of Stata, Excel or Parquet. A time of day is ignored.
    ///
    /// ```
    /// let mut periods = Vec::new();
    /// ddc_data::DataFile::from_bytes("date,price\n31.12.1959,7\n31.03.1960,8\n")?.for_each(|row| Ok(periods.push(row.period("date")?)))?;
    /// assert_eq!(periods, [-1, 0]);
    /// # Ok::<(), ddc_data::Error>(())
    /// ```
    ///
    /// # Errors
    /// If the field is no period, is not written like the column's others, or does not fit the calendar; or if the column's days and months could be swapped.
    #[inline]
    pub fn period(&self, column: &str) -> Result<i64, Error> {
        let written = self.written(column)?;
        if let (Some(Time { unit: Unit::Number, index }), None) =
            (written.day_first, self.pass.file.calendar.step)
        {
            return Ok(index);
        }
        let periods @ Periods { order, step, remainder, .. } = self.pass.periods(column)?;
        let Some(time) = order.time(written) else {
            let first = if order == Order::DayFirst { "day" } else { "month" };
            return Err(self.unexpected(column, &format!("a date with the {first} first, like the others")));
        };
        match periods.index(time) {
            Some(index) if index.rem_euclid(step) == remainder => Ok(index.div_euclid(step)),
            Some(_) => Err(self.unexpected(
                column,
                &format!("a period that is whole steps of {step} from that of the first row"),
            )),
            None => Err(self.unexpected(column, "a period that the stated calendar can count")),
        }
    }
}

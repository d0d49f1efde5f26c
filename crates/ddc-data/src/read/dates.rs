//! Dates as people and programs write them.

use chrono::{Datelike, NaiveDate};

const MONTHS: [&str; 12] = [
    "january",
    "february",
    "march",
    "april",
    "may",
    "june",
    "july",
    "august",
    "september",
    "october",
    "november",
    "december",
];
/// Stata's numbering starts here, and so does ours.
const FIRST_YEAR: i64 = 1960;
/// The first of January 1960, counted from that of the year 1.
const FIRST_DAY: i64 = 715_510;

/// From the finest to the coarsest.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub(super) enum Unit {
    /// A count of anything else.
    Number,
    Day,
    Month,
    Quarter,
    Year,
}

/// A day, month or quarter counted from the first of 1960, or a year or any number as it is.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub(super) struct Time {
    pub(super) unit: Unit,
    pub(super) index: i64,
}

/// What the numbers of a column of dates count, from the start of 1960.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum TimeScale {
    Milliseconds,
    Days,
    Months,
    Quarters,
}

impl TimeScale {
    pub(super) fn time(self, number: f64) -> Option<Time> {
        let (unit, index) = match self {
            Self::Milliseconds => (Unit::Day, (number / 86_400_000.0).floor()),
            Self::Days => (Unit::Day, number),
            Self::Months => (Unit::Month, number),
            Self::Quarters => (Unit::Quarter, number),
        };
        (index.fract() == 0.0 && index.abs() < 3e6).then_some(Time { unit, index: index as i64 })
    }
}

impl Time {
    fn day(year: i64, month: i64, day: i64) -> Option<Self> {
        let date =
            NaiveDate::from_ymd_opt(year.try_into().ok()?, month.try_into().ok()?, day.try_into().ok()?)?;
        Some(Self { unit: Unit::Day, index: i64::from(date.num_days_from_ce()) - FIRST_DAY })
    }

    /// One of so many parts of a year, counted from 1.
    fn part(unit: Unit, parts: i64, year: i64, part: i64) -> Option<Self> {
        (1..=parts).contains(&part).then_some(Self { unit, index: (year - FIRST_YEAR) * parts + part - 1 })
    }

    fn month(year: i64, month: i64) -> Option<Self> {
        Self::part(Unit::Month, 12, year, month)
    }

    fn quarter(year: i64, quarter: i64) -> Option<Self> {
        Self::part(Unit::Quarter, 4, year, quarter)
    }

    /// A number such as 19750228, 197502, 19752 or 1975, in a calendar of this unit.
    pub(super) fn unpacked(number: i64, unit: Unit) -> Option<Self> {
        match number {
            10_000_000..30_000_000 => Self::day(number / 10_000, number / 100 % 100, number % 100),
            100_000..300_000 => Self::month(number / 100, number % 100),
            10_000..30_000 if unit == Unit::Quarter => Self::quarter(number / 10, number % 10),
            0..10_000 if unit == Unit::Year => Some(Self { unit, index: number }),
            _ => None,
        }
    }

    /// The index of the period of this unit that holds it. There is none of a finer unit.
    pub(super) fn index_in(self, unit: Unit) -> Option<i64> {
        let coarser = match self.unit {
            _ if self.unit == unit => return Some(self.index),
            _ if self.unit > unit => return None,
            Unit::Number | Unit::Year => return None,
            Unit::Day => {
                let date = NaiveDate::from_num_days_from_ce_opt((self.index + FIRST_DAY).try_into().ok()?)?;
                Self::month(date.year().into(), date.month().into())?
            }
            Unit::Month => Self { unit: Unit::Quarter, index: self.index.div_euclid(3) },
            Unit::Quarter => Self { unit: Unit::Year, index: FIRST_YEAR + self.index.div_euclid(4) },
        };
        coarser.index_in(unit)
    }
}

/// A date in text, as it reads with the day first and with the month first. Most forms read alike.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub(super) struct Written {
    pub(super) day_first: Option<Time>,
    pub(super) month_first: Option<Time>,
}

#[derive(Clone, Copy, PartialEq)]
enum Token {
    /// Four digits.
    Year(i64),
    /// One or two.
    Small(i64),
    Month(i64),
    Letter(u8),
}

impl Token {
    fn of(run: &[u8]) -> Option<Self> {
        let number = || run.iter().fold(0, |number, digit| 10 * number + i64::from(digit - b'0'));
        let starts = |name: &&str| {
            name.as_bytes().get(..run.len()).is_some_and(|start| start.eq_ignore_ascii_case(run))
        };
        match (run[0].is_ascii_digit(), run.len()) {
            (true, 4) => Some(Self::Year(number())).filter(|_| run[0] != b'0'),
            (true, 1 | 2) => Some(Self::Small(number())),
            (false, 1) => Some(Self::Letter(run[0].to_ascii_lowercase())),
            (false, 3..) => MONTHS.iter().position(starts).map(|month| Self::Month(month as i64 + 1)),
            _ => None,
        }
    }
}

/// The text before a time of day.
fn without_time(text: &str) -> &str {
    text.split_once(':').map_or(text, |(before, _)| {
        let date = before.trim_end_matches(|c: char| c.is_ascii_digit());
        date.strip_suffix([' ', 'T', 't']).unwrap_or(text)
    })
}

/// Whether a moment in UTC on this `day` is the midnight that starts a month somewhere to the east.
pub(super) fn may_start_month_elsewhere(text: &str, day: Time) -> bool {
    let clock = text[without_time(text).len()..].strip_suffix('Z').and_then(|clock| clock.get(1..));
    let is_late =
        |clock: &str| clock >= "10" && [":00:00", ":15:00", ":30:00"].iter().any(|end| clock.ends_with(end));
    clock.is_some_and(is_late)
        && day.index_in(Unit::Month) != Time { index: day.index + 1, ..day }.index_in(Unit::Month)
}

impl Written {
    pub(super) fn of(time: Time) -> Self {
        Self { day_first: Some(time), month_first: Some(time) }
    }

    pub(super) fn parse(text: &str) -> Option<Self> {
        use Token::{Letter, Month, Small, Year};
        let date = without_time(text).as_bytes();
        let is_joint = |byte: &u8| b"-/., _:".contains(byte);
        if date.len() > 40
            || date.first().is_none_or(is_joint)
            || !date.iter().all(|byte| byte.is_ascii_alphanumeric() || is_joint(byte))
        {
            return None;
        }
        let runs = date
            .split(is_joint)
            .flat_map(|word| word.chunk_by(|a, b| a.is_ascii_digit() == b.is_ascii_digit()));
        let time = match runs.map(Token::of).collect::<Option<Vec<Token>>>()?[..] {
            [Small(first), Small(second), Year(year)] => {
                let (day_first, month_first) =
                    (Time::day(year, second, first), Time::day(year, first, second));
                return day_first.or(month_first).map(|_| Self { day_first, month_first });
            }
            [Year(year), Small(month) | Month(month), Small(day)]
            | [Small(day), Month(month), Year(year)]
            | [Month(month), Small(day), Year(year)] => Time::day(year, month, day),
            // 1975.1 may be January, October or a first quarter.
            [Year(_), Small(_)] if date.len() == 6 && b".,:".contains(&date[4]) => None,
            [Year(year), Small(month) | Month(month)] | [Small(month) | Month(month), Year(year)] => {
                Time::month(year, month)
            }
            [Year(year), Letter(letter), Small(part)] | [Letter(letter), Small(part), Year(year)] => {
                match letter {
                    b'm' => Time::month(year, part),
                    b'q' => Time::quarter(year, part),
                    b'h' => Time::part(Unit::Number, 2, year, part),
                    // Stata's years all have 52 weeks, and those of ISO 8601 do not.
                    b'w' if date.get(4) == Some(&b'w') => Time::part(Unit::Number, 52, year, part),
                    _ => None,
                }
            }
            _ => None,
        };
        time.map(Self::of)
    }
}

/// A moment so many seconds after the start of 1970, as text, without a time of day if it is midnight.
#[cfg(feature = "parquet")]
pub(super) fn text_of_moment(seconds: i64, is_utc: bool) -> Option<String> {
    let moment = chrono::DateTime::from_timestamp(seconds, 0)?.naive_utc();
    Some(if seconds % 86_400 == 0 {
        moment.date().to_string()
    } else {
        format!("{moment}{}", if is_utc { "Z" } else { "" })
    })
}

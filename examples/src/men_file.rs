//! Keane and Wolpin's (1997) file of young men.

use std::collections::BTreeMap;
use std::path::Path;

use ddc_io::DataFile;
use ddc_models::{Activity, Record};

use crate::Outcome;

/// The age of the first choice.
pub const FIRST_AGE: i64 = 16;
/// In the order of the file's codes, from 1.
const CODES: [Activity; 5] = [Activity::School, Activity::Home, Activity::A, Activity::B, Activity::Military];

/// One choice of one man.
#[derive(Clone, Debug)]
pub struct Year {
    /// The man.
    pub id: String,
    /// His age.
    pub age: i64,
    /// His schooling and experience before it.
    pub record: Record,
    /// What he did the year before.
    pub last: Activity,
    /// What he chose.
    pub activity: Activity,
    /// What he earned, if that is known.
    pub wage: Option<f64>,
}

struct Row {
    school: u8,
    activity: Activity,
    wage: Option<f64>,
}

/// Experience is counted from a man's earlier choices, and his row at 15 says only what he last did.
///
/// # Errors
/// If the file cannot be read, or a man's ages or years of school do not follow each other.
pub fn read_men(path: &Path) -> Outcome<Vec<Year>> {
    let mut men: BTreeMap<String, BTreeMap<i64, Row>> = BTreeMap::new();
    DataFile::open(path)?.for_each(|row| {
        let code = row.whole::<usize>("Choice")?.checked_sub(1).and_then(|code| CODES.get(code));
        let activity = *code.ok_or_else(|| row.unexpected("Choice", "a code from 1 to 5"))?;
        let wage = if row.is_missing("Wage")? { None } else { Some(row.number("Wage")?) };
        let rows = men.entry(row.identifier("Identifier")?.into_owned()).or_default();
        match rows.insert(row.whole("Age")?, Row { school: row.whole("Experience_School")?, activity, wage })
        {
            Some(_) => Err(row.unexpected("Age", "an age that this man has not had yet")),
            None => Ok(()),
        }
    })?;

    let mut years = Vec::new();
    for (id, rows) in &men {
        if !rows.keys().copied().eq((FIRST_AGE - 1..).take(rows.len())) {
            return Err(format!("man {id} must have a row for every age from 15 to his last").into());
        }
        let mut next = None;
        for (&age, &Row { school, activity, wage }) in rows.range(FIRST_AGE..) {
            let last = rows[&(age - 1)].activity;
            let record = next.unwrap_or(Record::start(school, last == Activity::School));
            if record.school != school {
                return Err(format!(
                    "man {id} has {school} years of school at {age}, but his choices give {}",
                    record.school
                )
                .into());
            }
            years.push(Year { id: id.clone(), age, record, last, activity, wage });
            next = Some(record.after(activity));
        }
    }
    Ok(years)
}

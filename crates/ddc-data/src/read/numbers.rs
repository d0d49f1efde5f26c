//! Numbers and missing values as programs write them.

/// With Excel's `#N/A` in some other languages.
const MISSING: [&str; 14] =
    ["", ".", "NA", "N/A", "#N/A", "#NV", "#N/D", "#N/B", "#I/T", "<NA>", "NaN", "-NaN", "NULL", "#NULL!"];

pub(super) const AMBIGUOUS: &str = "a number whose mark cannot separate thousands; save the file without thousands separators, or set `decimal_mark`";

/// Whether a field is like `#REF!` or `#NAME?`.
pub(super) fn is_spreadsheet_error(field: &str) -> bool {
    field.starts_with('#')
        && field.ends_with(['!', '?'])
        && !field.contains(|c: char| c.is_lowercase() || c.is_whitespace())
}

/// Whether a field is a missing value, Stata's `.a` to `.z` among them.
#[inline]
pub(super) fn is_missing(field: &str) -> bool {
    match field.as_bytes() {
        [b'0'..=b'9', ..] => false,
        [b'.', b'a'..=b'z'] => true,
        _ => MISSING.iter().any(|missing| missing.eq_ignore_ascii_case(field)),
    }
}

/// Whether the only mark could as well separate thousands, as in 12,345.
fn may_be_thousands(field: &str) -> bool {
    let digits = |part: &str| part.bytes().all(|byte| byte.is_ascii_digit());
    field.trim_start_matches(['-', '+']).split_once(['.', ',']).is_some_and(|(whole, rest)| {
        (1..=3).contains(&whole.len())
            && !whole.starts_with('0')
            && rest.len() == 3
            && digits(whole)
            && digits(rest)
    })
}

/// A field of digits alone, some of which are the wide ones of East Asian keyboards, in plain digits.
pub(super) fn plain_digits(field: &str) -> Option<String> {
    let plain = |digit: char| {
        char::from_digit(u32::from(digit).wrapping_sub('０'.into()), 10)
            .or(digit.is_ascii_digit().then_some(digit))
    };
    if field.is_ascii() { None } else { field.chars().map(plain).collect() }
}

/// The number with either mark, and the mark if it has one.
fn with_either_mark(field: &str) -> Option<(f64, Option<char>)> {
    let mark = field.chars().find(|mark| matches!(mark, '.' | ','));
    let number = if mark == Some(',') || field.starts_with('−') {
        field.replace('−', "-").replacen(',', ".", 1).parse()
    } else {
        plain_digits(field).map_or_else(|| field.parse(), |digits| digits.parse())
    };
    number.ok().filter(|number: &f64| number.is_finite()).map(|number| (number, mark))
}

pub(super) fn is_number(field: &str) -> bool {
    with_either_mark(field).is_some()
}

/// The mark of a number that has one.
pub(super) struct Marked {
    pub(super) mark: char,
    pub(super) is_ambiguous: bool,
}

impl Marked {
    #[inline]
    pub(super) fn of(field: &str) -> Option<Self> {
        let mark = field.bytes().find(|byte| matches!(byte, b'.' | b','))?.into();
        is_number(field).then(|| Self { mark, is_ambiguous: may_be_thousands(field) })
    }
}

/// The decimal mark that a field proves.
pub(super) fn proven_mark(field: &str) -> Option<char> {
    Marked::of(field).filter(|marked| !marked.is_ambiguous).map(|marked| marked.mark)
}

/// The decimal that a number of single precision stands for: 0.7, and not 0.699999988.
pub(super) fn widened(single: f32) -> f64 {
    if single.fract() == 0.0 && single.abs() <= 16_777_216.0 {
        return single.into();
    }
    let shortest = format!("{single:e}");
    let digits = shortest.bytes().take_while(|&byte| byte != b'e').filter(u8::is_ascii_digit).count();
    // A long whole number, such as an identifier, is no rounded decimal.
    let decimal = shortest.parse().ok().filter(|_| digits <= 7 || single.fract() != 0.0);
    decimal.unwrap_or(single.into())
}

/// A number to the 15 digits that a spreadsheet shows: 0.8, and not 0.7999999999999999.
pub(super) fn to_15_digits(number: f64) -> f64 {
    if number.fract() == 0.0 { number } else { format!("{number:.14e}").parse().unwrap_or(number) }
}

/// A finite number, in a file whose decimal mark is `known`. An error says what was expected.
#[inline]
pub(super) fn parse(field: &str, known: Option<char>) -> Result<f64, &'static str> {
    if (1..16).contains(&field.len()) && field.bytes().all(|byte| byte.is_ascii_digit()) {
        return Ok(field.bytes().fold(0u64, |number, digit| 10 * number + u64::from(digit - b'0')) as f64);
    }
    let is_grouped = |c: char| c.is_ascii_digit() || c.is_whitespace() || "-.,'".contains(c);
    match with_either_mark(field) {
        Some((number, mark))
            if mark.is_none() || mark == known || known.is_none() && !may_be_thousands(field) =>
        {
            Ok(number)
        }
        Some(_) if known.is_none() => Err(AMBIGUOUS),
        Some(_) if known == Some(',') => {
            Err("a number with a decimal comma, like the column's others, and without thousands separators")
        }
        Some(_) => Err("a number with a decimal point, and without thousands separators"),
        None if field.chars().all(is_grouped) && field.chars().any(|c| c.is_ascii_digit()) => {
            Err("a number, without thousands separators")
        }
        None => Err("a number"),
    }
}

/// An identifier written as `3.0` or `3e+00` is the same as 3. All other text stays as it is.
pub(super) fn whole_identifier(field: &str) -> Option<i64> {
    let as_float = field.contains(['.', ',']) || field.contains("e+") || field.contains("E+");
    let (number, _) = as_float.then(|| with_either_mark(field))??;
    (number.fract() == 0.0 && number.abs() < 1e15 && !may_be_thousands(field)).then_some(number as i64)
}

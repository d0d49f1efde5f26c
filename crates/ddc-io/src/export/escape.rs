//! Users' text stays text, in every format.

use ddc_data::engine::FORMULA_STARTS;

/// Replaces the characters for which `special` has something, and control characters by spaces.
fn escape(text: &str, special: impl Fn(char) -> Option<String>) -> String {
    let one = |c: char| {
        special(c).unwrap_or_else(|| {
            if c.is_control() || matches!(c, '\u{fffe}' | '\u{ffff}') { ' ' } else { c }.to_string()
        })
    };
    text.chars().map(one).collect()
}

/// For HTML and SVG, in text and in attributes.
pub(crate) fn markup(text: &str) -> String {
    escape(text, |c| "&<>\"'".contains(c).then(|| format!("&#{};", u32::from(c))))
}

pub(super) fn markdown(text: &str) -> String {
    escape(text, |c| "\\`*_[]<>|&~$#!@:".contains(c).then(|| format!("\\{c}")))
}

pub(super) fn latex(text: &str) -> String {
    escape(text, |c| {
        Some(match c {
            '&' | '%' | '$' | '#' | '_' | '{' | '}' => format!("\\{c}"),
            // After the end of a row these would be read as its options.
            '[' | ']' | '*' => format!("{{{c}}}"),
            '\\' => r"\textbackslash{}".into(),
            '~' => r"\textasciitilde{}".into(),
            '^' => r"\textasciicircum{}".into(),
            '<' => r"\textless{}".into(),
            '>' => r"\textgreater{}".into(),
            '|' => r"\textbar{}".into(),
            _ => return None,
        })
    })
}

/// A spreadsheet would run text that starts like a formula, so that gets an apostrophe.
pub(crate) fn csv(text: &str) -> String {
    let text = escape(text, |c| (c == '"').then(|| "\"\"".into()));
    let guard = if text.trim_start().starts_with(FORMULA_STARTS) { "'" } else { "" };
    if text.contains([',', ';', '"', ' ']) { format!("\"{guard}{text}\"") } else { format!("{guard}{text}") }
}

//! One entry of a table.

use ddc_fit::text::significant;

#[derive(Clone, Debug, PartialEq)]
pub(super) enum Cell {
    Empty,
    Text(String),
    /// Text that LaTeX shows otherwise.
    Markup {
        text: String,
        latex: String,
    },
    /// The blank below the name of an estimate.
    Below(String),
    /// With the significant digits that people read; 0 for a count.
    Number(f64, usize),
    /// A standard error beside other fits' columns.
    Error(f64),
    /// A number of a journal's table. Without decimals it has three significant digits.
    Figure {
        value: f64,
        decimals: Option<usize>,
        stars: usize,
        is_error: bool,
    },
}

impl Cell {
    pub(super) fn text(&self) -> &str {
        if let Self::Text(text) | Self::Markup { text, .. } = self { text } else { "" }
    }

    /// As people read it, without its stars.
    pub(super) fn number(&self) -> Option<String> {
        Some(match *self {
            Self::Number(count, 0) => format!("{count:.0}"),
            Self::Number(value, digits) => significant(value, digits),
            Self::Error(error) => format!("({})", significant(error, 4)),
            Self::Figure { value, decimals, is_error, .. } => {
                let digits =
                    decimals.map_or_else(|| significant(value, 3), |decimals| format!("{value:.decimals$}"));
                if is_error { format!("({digits})") } else { digits }
            }
            _ => return None,
        })
    }

    pub(super) fn stars(&self) -> usize {
        if let Self::Figure { stars, .. } = self { *stars } else { 0 }
    }
}

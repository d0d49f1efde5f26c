//! A table as LaTeX that stays on the page.

use std::ops::Range;

use super::{Cell, ResultTable};
use crate::export::escape;

/// What fits on a page of the class `article`, in ems and in rows.
const WIDTH: f64 = 32.5;
const HEIGHT: usize = 42;
/// The room between two columns, and what stars need beside that.
const GAP: f64 = 1.2;
const ROOM_FOR_STARS: f64 = 0.8;
/// Longer names are wrapped if the table is too wide.
const WIDEST_NAME: f64 = 14.0;

/// About the width of some text in Computer Modern, in ems.
fn width_of(text: &str) -> f64 {
    let of_character = |character: char| match character {
        'i' | 'j' | 'l' | 'f' | '.' | ',' | ':' | ';' | '[' | ']' | ' ' => 0.3,
        'r' | 's' | 't' | '(' | ')' | '_' => 0.4,
        'm' | 'w' | '%' | '-' | '=' | 'A'..='Z' => 0.78,
        _ if escape::is_spelt_out(character) => 4.6,
        _ if character.is_ascii() => 0.52,
        _ => 0.8,
    };
    text.chars().map(of_character).sum()
}

impl Cell {
    fn width(&self) -> f64 {
        self.number().map_or_else(
            || width_of(self.text()),
            |number| width_of(&number) + if number.contains('e') { 1.5 } else { 0.0 },
        )
    }

    fn latex(&self) -> String {
        let Some(number) = self.number() else {
            return if let Self::Markup { latex, .. } = self {
                format!("{{{latex}}}")
            } else {
                escape::latex(self.text())
            };
        };
        let (bare, bracket) = number.strip_suffix(')').map_or((&*number, ""), |bare| (bare, ")"));
        let digits = bare
            .split_once('e')
            .map_or(bare.into(), |(digits, power)| format!(r"{digits} \times 10^{{{power}}}"));
        // What follows the last digit takes no room, so that the digits of a column stand above each other.
        match self {
            Self::Figure { stars: 1.., .. } => {
                format!(r"${digits}$\rlap{{$^{{{}}}$}}", "*".repeat(self.stars()))
            }
            Self::Figure { is_error: true, .. } => format!(r"${digits}$\rlap{{$)$}}"),
            _ => format!("${digits}{bracket}$"),
        }
    }
}

impl ResultTable {
    fn has_figures(&self) -> bool {
        self.rows.iter().flatten().any(|cell| matches!(cell, Cell::Figure { .. }))
    }

    /// The columns of each part, after the names; and whether the names must be wrapped.
    fn parts_across(&self) -> (Vec<Range<usize>>, bool) {
        let gap = GAP + if self.has_figures() { ROOM_FOR_STARS } else { 0.0 };
        let of_column =
            |column: usize| self.rows.iter().map(|row| row[column].width()).fold(0.0, f64::max) + gap;
        let widths: Vec<f64> = (0..self.rows[0].len()).map(of_column).collect();
        let wraps = widths.iter().sum::<f64>() > WIDTH && widths[0] > WIDEST_NAME + gap;
        let names = if wraps { WIDEST_NAME + gap } else { widths[0] };
        let (mut parts, mut first, mut used) = (Vec::new(), 1, names);
        for (column, width) in widths.iter().enumerate().skip(1) {
            if used + width > WIDTH && column > first {
                parts.push(first..column);
                (first, used) = (column, names);
            }
            used += width;
        }
        parts.push(first..widths.len());
        (parts, wraps)
    }

    /// The rows of each part, after the headings. An error stays with its estimate.
    fn parts_down(&self, wraps: bool) -> Vec<Range<usize>> {
        let (mut parts, mut first, mut used) = (Vec::new(), 1, 0);
        for (number, row) in self.rows.iter().enumerate().skip(1) {
            if used >= HEIGHT - 2 && !matches!(row[0], Cell::Below(_)) {
                parts.push(first..number);
                (first, used) = (number, 0);
            }
            used += 1 + if wraps { (1.2 * row[0].width() / WIDEST_NAME) as usize } else { 0 };
        }
        parts.push(first..self.rows.len());
        parts
    }

    fn tabular(&self, rows: Range<usize>, columns: Range<usize>, wraps: bool) -> String {
        let [top, middle, bottom] =
            if self.booktabs { [r"\toprule", r"\midrule", r"\bottomrule"] } else { [r"\hline"; 3] };
        let line = |row: &[Cell]| {
            let mut cells: Vec<String> =
                row[..1].iter().chain(&row[columns.clone()]).map(Cell::latex).collect();
            if wraps {
                let breakable = cells[0].replace(r"\_", r"\_\allowbreak{}").replace("{[}", r"\allowbreak{[}");
                let name = if matches!(row[0], Cell::Text(_)) { &breakable } else { &cells[0] };
                cells[0] = format!(r"\parbox[t]{{{WIDEST_NAME}em}}{{\raggedright {name}\strut}}");
            }
            format!("{} \\\\\n", cells.join(" & "))
        };
        let column = if self.has_figures() {
            format!(r"r@{{\hspace{{{}em}}}}", GAP + ROOM_FOR_STARS)
        } else {
            "r".into()
        };
        let mut text = format!(
            "\\begin{{tabular}}{{l{}}}\n{top}\n{}{middle}\n",
            column.repeat(columns.len()),
            line(&self.rows[0])
        );
        for number in rows.clone() {
            if self.first_statistic == Some(number) && number > rows.start {
                text += &format!("{middle}\n");
            }
            text += &line(&self.rows[number]);
        }
        text + bottom + "\n\\end{tabular}\n"
    }

    /// A LaTeX `tabular`, followed by its warnings and notes. It needs no package unless you ask for [`booktabs`](Self::booktabs). A table that is too
    /// wide or too long for a page of `article` comes as several, each with the names and the headings.
    ///
    /// Greek letters and common signs become mathematics. Under pdfLaTeX a character that its fonts lack is shown by its code, such as `[U+4E2D]`.
    pub fn to_latex(&self) -> String {
        let (across, wraps) = self.parts_across();
        let mut parts = Vec::new();
        for rows in self.parts_down(wraps) {
            parts.extend(across.iter().map(|columns| self.tabular(rows.clone(), columns.clone(), wraps)));
        }
        let remarks = self
            .warnings()
            .chain(self.notes.iter().cloned())
            .map(|remark| format!("\n{{\\small {}}}\n", escape::latex(&remark)));
        let remarks: String = remarks.collect();
        let gap = if self.booktabs && !remarks.is_empty() { "\n\\smallskip" } else { "" };
        parts.join("\n\\medskip\n") + gap + &remarks
    }
}

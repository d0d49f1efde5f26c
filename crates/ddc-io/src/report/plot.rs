//! Plots as SVG.

use std::fmt::Write;

use crate::export::escape::markup;

/// Okabe and Ito's, which colour-blind readers can tell apart.
const COLOURS: [&str; 7] = ["#0072b2", "#d55e00", "#009e73", "#cc79a7", "#e69f00", "#56b4e9", "#555555"];
pub(super) const GREY: usize = 6;

/// The least and the greatest of some numbers, with a margin; never a single point.
pub(super) fn span(numbers: impl IntoIterator<Item = f64>) -> (f64, f64) {
    let finite = numbers.into_iter().filter(|number| number.is_finite());
    let (low, high) = finite
        .map(|number| (number, number))
        .reduce(|a, b| (a.0.min(b.0), a.1.max(b.1)))
        .unwrap_or((0.0, 1.0));
    let margin = if high - low > 1e-9 * high.abs() {
        0.04 * (high - low)
    } else {
        (0.1 * high.abs()).max(0.5 * f64::from(high == 0.0))
    };
    (low - margin, high + margin)
}

/// Round numbers within a range, as they are written.
fn ticks((low, high): (f64, f64), most: f64) -> Vec<(f64, String)> {
    let unit = 10f64.powf(((high - low) / most).log10().floor());
    let step = [1.0, 2.0, 5.0]
        .into_iter()
        .map(|times| times * unit)
        .find(|step| (high - low) / step <= most)
        .unwrap_or(10.0 * unit);
    let (decimals, size) = ((-step.log10()).ceil().max(0.0) as usize, low.abs().max(high.abs()));
    let digits = (size.log10().floor() - step.log10().floor()).max(0.0) as usize;
    let label = |tick: f64| {
        if (1e-3..1e6).contains(&size) { format!("{tick:.decimals$}") } else { format!("{tick:.digits$e}") }
    };
    (0..=most as usize)
        .map(|i| ((low / step).ceil() + i as f64) * step + 0.0)
        .filter(|&tick| tick <= high)
        .map(|tick| (tick, label(tick)))
        .collect()
}

pub(super) struct Plot {
    size: (f64, f64),
    /// Left, right, top and bottom, in pixels.
    frame: [f64; 4],
    x: (f64, f64),
    y: (f64, f64),
    title: String,
    body: String,
    legend: f64,
}

impl Plot {
    /// A plot with a horizontal axis, and `left` pixels for what stands beside it.
    pub(super) fn new(
        title: &str,
        size: (f64, f64),
        left: f64,
        x: (&str, (f64, f64)),
        y: (f64, f64),
    ) -> Self {
        let frame = [left, size.0 - 16.0, 30.0, size.1 - if x.0.is_empty() { 24.0 } else { 40.0 }];
        let mut plot = Self { size, frame, x: x.1, y, title: title.into(), body: String::new(), legend: 0.0 };
        plot.text((8.0, 18.0), "font-weight=\"600\" font-size=\"13\"", title, 0.8 * size.0);
        for (tick, label) in ticks(x.1, ((frame[1] - frame[0]) / 55.0).floor()) {
            let at = plot.pixel((tick, 0.0)).0;
            plot.grid((at, frame[2]), (at, frame[3]));
            plot.text((at, frame[3] + 15.0), "text-anchor=\"middle\"", &label, 200.0);
        }
        plot.text(
            (0.5 * (frame[0] + frame[1]), size.1 - 7.0),
            "text-anchor=\"middle\"",
            x.0,
            frame[1] - frame[0],
        );
        plot
    }

    /// A plot with both axes.
    pub(super) fn with_axes(
        title: &str,
        size: (f64, f64),
        x: (&str, (f64, f64)),
        y: (&str, (f64, f64)),
    ) -> Self {
        let mut plot = Self::new(title, size, 66.0, x, y.1);
        let [left, right, top, bottom] = plot.frame;
        for (tick, label) in ticks(y.1, ((bottom - top) / 30.0).floor()) {
            let at = plot.pixel((0.0, tick)).1;
            plot.grid((left, at), (right, at));
            plot.text((left - 5.0, at + 4.0), "text-anchor=\"end\"", &label, 200.0);
        }
        plot.text(
            (-0.5 * (top + bottom), 13.0),
            "text-anchor=\"middle\" transform=\"rotate(-90)\"",
            y.0,
            bottom - top + 40.0,
        );
        plot
    }

    /// Points past the frame are drawn on it.
    fn pixel(&self, (x, y): (f64, f64)) -> (f64, f64) {
        let share = |at: f64, (low, high): (f64, f64)| {
            if at.is_nan() { 0.0 } else { ((at - low) / (high - low)).clamp(0.0, 1.0) }
        };
        let [left, right, top, bottom] = self.frame;
        (left + share(x, self.x) * (right - left), bottom - share(y, self.y) * (bottom - top))
    }

    fn grid(&mut self, from: (f64, f64), to: (f64, f64)) {
        let _ = write!(
            self.body,
            r##"<path d="M{:.1} {:.1}L{:.1} {:.1}" stroke="#e4e4e4"/>"##,
            from.0, from.1, to.0, to.1
        );
    }

    /// Text is cut to about `room` pixels.
    fn text(&mut self, at: (f64, f64), attributes: &str, text: &str, room: f64) {
        let most = (room / 6.8) as usize;
        let short: String = text.chars().take(most).chain(text.chars().nth(most).map(|_| '…')).collect();
        let _ = write!(
            self.body,
            r#"<text x="{:.1}" y="{:.1}" {attributes}>{}</text>"#,
            at.0,
            at.1,
            markup(&short)
        );
    }

    fn path(&mut self, points: impl IntoIterator<Item = (f64, f64)>, attributes: String) {
        let points: Vec<String> = points
            .into_iter()
            .map(|point| self.pixel(point))
            .map(|(x, y)| format!("{x:.1},{y:.1}"))
            .collect();
        let _ = write!(self.body, r#"<polyline points="{}" {attributes}/>"#, points.join(" "));
    }

    pub(super) fn line(&mut self, points: impl IntoIterator<Item = (f64, f64)>, colour: usize, width: f64) {
        self.path(
            points,
            format!(r#"fill="none" stroke="{}" stroke-width="{width}""#, COLOURS[colour % COLOURS.len()]),
        );
    }

    pub(super) fn area(
        &mut self,
        outline: impl IntoIterator<Item = (f64, f64)>,
        colour: usize,
        opacity: f64,
    ) {
        self.path(outline, format!(r#"fill="{}" fill-opacity="{opacity}""#, COLOURS[colour % COLOURS.len()]));
    }

    pub(super) fn dot(&mut self, at: (f64, f64), radius: f64, colour: usize, opacity: f64) {
        let ((x, y), colour) = (self.pixel(at), COLOURS[colour % COLOURS.len()]);
        let _ = write!(
            self.body,
            r#"<circle cx="{x:.1}" cy="{y:.1}" r="{radius:.1}" fill="{colour}" opacity="{opacity}"/>"#
        );
    }

    /// Text to the left of the frame.
    pub(super) fn label_row(&mut self, y: f64, text: &str) {
        self.text(
            (self.frame[0] - 8.0, self.pixel((0.0, y)).1 + 4.0),
            "text-anchor=\"end\"",
            text,
            self.frame[0],
        );
    }

    pub(super) fn legend(&mut self, colour: usize, text: &str) {
        self.legend += 15.0;
        let attributes =
            format!(r#"text-anchor="end" font-weight="600" fill="{}""#, COLOURS[colour % COLOURS.len()]);
        self.text((self.frame[1] - 4.0, self.frame[2] + self.legend), &attributes, text, 240.0);
    }

    pub(super) fn finish(self) -> String {
        let ((width, height), title) = (self.size, markup(&self.title));
        format!(
            r##"<svg xmlns="http://www.w3.org/2000/svg" width="{width}" height="{height}" viewBox="0 0 {width} {height}" role="img" font-family="system-ui,sans-serif" font-size="11" fill="#222"><title>{title}</title><rect width="100%" height="100%" fill="#fff"/>{}</svg>"##,
            self.body
        )
    }
}

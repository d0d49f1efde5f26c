//! Paths and curves, with their bands.

use ddc_fit::Fit;
use ddc_mcmc::Posterior;
use ddc_solve::CurveName;

use super::plot::{Plot, span};

/// One point of a fit's or a posterior's curve.
struct Point {
    at: f64,
    centre: f64,
    band: Option<(f64, f64)>,
}

/// The quantities whose names differ only in their place on an axis.
pub(super) struct Curve<'a> {
    name: CurveName<'a>,
    pub(super) members: Vec<&'a str>,
}

/// The curves of two or more points among some quantities.
pub(super) fn find<'a>(names: &[&'a str]) -> Vec<Curve<'a>> {
    let mut curves: Vec<Curve<'a>> = Vec::new();
    for (&member, name) in names.iter().filter_map(|member| Some((member, CurveName::parse(member)?))) {
        match curves.iter_mut().find(|known| (known.name.curve, known.name.axis) == (name.curve, name.axis)) {
            Some(curve) => curve.members.push(member),
            None => curves.push(Curve { name, members: vec![member] }),
        }
    }
    curves.retain(|curve| curve.members.len() > 1);
    curves
}

impl Curve<'_> {
    fn points(&self, point: impl Fn(&str, f64) -> Option<Point>) -> Vec<Point> {
        let mut points: Vec<Point> =
            self.members.iter().filter_map(|name| point(name, CurveName::parse(name)?.at)).collect();
        points.sort_by(|a, b| a.at.total_cmp(&b.at));
        points
    }

    pub(super) fn plot(&self, fit: Option<&Fit>, posterior: Option<&Posterior>) -> String {
        let of_fit = self.points(|name, at| {
            fit?.estimate(name).ok().map(|found| Point {
                at,
                centre: found.value,
                band: found.interval(0.95),
            })
        });
        let of_posterior = self.points(|name, at| {
            posterior?.summary(name).ok().map(|found| Point {
                at,
                centre: found.chains.quantile(0.5),
                band: Some(found.hpd95),
            })
        });
        let all = || of_fit.iter().chain(&of_posterior);
        let heights = span(
            all().flat_map(|point| point.band.into_iter().flat_map(<[f64; 2]>::from).chain([point.centre])),
        );
        let mut plot = Plot::with_axes(
            self.name.curve,
            (460.0, 280.0),
            (self.name.axis, span(all().map(|point| point.at))),
            ("", heights),
        );
        for (colour, label, points) in [(1, "fit", &of_fit), (0, "posterior", &of_posterior)] {
            // A point without an error breaks the band.
            for run in points.split(|point| point.band.is_none()).filter(|run| !run.is_empty()) {
                let lower = run.iter().filter_map(|point| Some((point.at, point.band?.0)));
                plot.area(
                    lower.chain(run.iter().rev().filter_map(|point| Some((point.at, point.band?.1)))),
                    colour,
                    0.2,
                );
            }
            if !points.is_empty() {
                plot.line(points.iter().map(|point| (point.at, point.centre)), colour, 2.0);
            }
            for point in points.iter().filter(|_| points.len() <= 40) {
                plot.dot((point.at, point.centre), 2.5, colour, 1.0);
            }
            if !of_fit.is_empty() && !of_posterior.is_empty() {
                plot.legend(colour, label);
            }
        }
        plot.finish()
    }
}

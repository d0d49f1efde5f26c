//! What is plotted.

use ddc_core::Problem;
use ddc_fit::{ChoiceShares, Fit};
use ddc_math::special::normal_density;
use ddc_mcmc::{Polygon, Posterior, ProfileSet, Summary};

use super::plot::{GREY, Plot, span};
use crate::Error;

const HALF: f64 = 460.0;
const THIRD: f64 = 305.0;
/// The most points that a plot shows of one series.
const POINTS: usize = 600;

fn thinned(draws: &[f64]) -> impl Iterator<Item = (usize, f64)> {
    draws.iter().copied().enumerate().step_by(draws.len().div_ceil(POINTS))
}

/// One quantity's estimate and up to four intervals.
pub(super) fn intervals(
    name: &str,
    fit: Option<&Fit>,
    posterior: Option<&Posterior>,
    set: Option<&ProfileSet>,
) -> String {
    let (estimate, summary) = (
        fit.and_then(|fit| Some((fit, fit.estimate(name).ok()?))),
        posterior.and_then(|posterior| posterior.summary(name).ok()),
    );
    let rows = [
        set.filter(|_| estimate.is_none()).map(|set| (1, "logit, 95%".into(), None, Some(set.logit95))),
        estimate.map(|(fit, own)| {
            (
                1,
                format!("{}, 95%", fit.shocks().map_or("fit", |shocks| shocks.name())),
                Some(own.value),
                own.interval(0.95),
            )
        }),
        summary.map(|own| (0, "posterior, 95% HPD".into(), Some(own.chains.quantile(0.5)), Some(own.hpd95))),
        summary.and_then(|own| Some((5, "range of draws, 95%".into(), None, Some(own.identified_set95?)))),
        set.map(|set| (2, "identified set, 95%".into(), None, Some(set.interval()))),
    ];
    let rows: Vec<_> = rows.into_iter().flatten().collect();
    let range = span(
        rows.iter()
            .flat_map(|row| row.2.into_iter().chain(row.3.into_iter().flat_map(|(low, high)| [low, high]))),
    );
    let mut plot = Plot::new(
        name,
        (HALF, 56.0 + 22.0 * rows.len() as f64),
        140.0,
        ("", range),
        (0.5 - rows.len() as f64, 0.5),
    );
    for (i, (colour, label, centre, interval)) in rows.into_iter().enumerate() {
        let y = -(i as f64);
        plot.label_row(y, if interval.is_some() { &label } else { "no standard error" });
        interval.into_iter().for_each(|(low, high)| plot.line([(low, y), (high, y)], colour, 3.0));
        centre.into_iter().for_each(|centre| plot.dot((centre, y), 5.0, colour, 1.0));
    }
    plot.finish()
}

/// The bounds against the distance from the logit. They are grey where the data reject it.
pub(super) fn bounds_by_distance(set: &ProfileSet) -> String {
    let rows = &set.by_distance;
    let ranges = [
        span(rows.iter().map(|row| row.distance)),
        span(rows.iter().flat_map(|row| [row.bounds.0, row.bounds.1])),
    ];
    let mut plot = Plot::with_axes(
        &set.name,
        (HALF, 260.0),
        ("distance from the logit", ranges[0]),
        ("95% bounds", ranges[1]),
    );
    let lower = rows.iter().map(|row| (row.distance, row.bounds.0));
    plot.area(lower.chain(rows.iter().rev().map(|row| (row.distance, row.bounds.1))), 2, 0.15);
    for row in rows {
        plot.line(
            [(row.distance, row.bounds.0), (row.distance, row.bounds.1)],
            if row.is_rejected { GREY } else { 2 },
            3.0,
        );
    }
    plot.finish()
}

/// For each choice, the observed against the fitted probability. States with similar fitted
/// probabilities are pooled into up to 20 groups that expect the choice about equally often.
pub(super) fn calibration(label: &str, problem: &Problem, by_state: &[ChoiceShares]) -> Vec<String> {
    let plot = |choice: usize| {
        let mut states: Vec<&ChoiceShares> = by_state
            .iter()
            .filter(|own| own.fitted[choice] > 0.0 && own.fitted[choice] < 1.0 - 1e-9)
            .collect();
        states.sort_by(|a, b| a.fitted[choice].total_cmp(&b.fitted[choice]));
        let variance =
            |own: &ChoiceShares| own.observations * own.fitted[choice] * (1.0 - own.fitted[choice]);
        let enough = (states.iter().map(|own| variance(own)).sum::<f64>() / 20.0).max(3.0);
        // The observations, the fitted and the observed count, and the variance of that.
        let mut groups: Vec<[f64; 4]> = Vec::new();
        for own in states {
            groups.extend(groups.last().is_none_or(|last| last[3] >= enough).then_some([0.0; 4]));
            let counts = [
                own.observations,
                own.observations * own.fitted[choice],
                own.observations * own.observed[choice],
                variance(own),
            ];
            groups.last_mut().into_iter().flatten().zip(counts).for_each(|(sum, count)| *sum += count);
        }
        if let [.., before, last] = &mut groups[..]
            && last[3] < 0.5 * enough
        {
            before.iter_mut().zip(*last).for_each(|(sum, count)| *sum += count);
            groups.pop();
        }
        let points: Vec<[f64; 3]> = groups
            .iter()
            .map(|&[n, fitted, observed, variance]| [fitted / n, observed / n, 1.96 * variance.sqrt() / n])
            .collect();
        let range = span(points.iter().flat_map(|&[fitted, observed, noise]| {
            [fitted, (observed - noise).max(0.0), (observed + noise).min(1.0)]
        }));
        let title = format!("{}: {label}", problem.choice_name(choice));
        let mut plot = Plot::with_axes(
            &title,
            (THIRD, THIRD),
            ("fitted probability", span(points.iter().map(|point| point[0]))),
            ("observed share", range),
        );
        plot.line(
            points.first().into_iter().chain(points.last()).map(|point| (point[0], point[0])),
            GREY,
            1.0,
        );
        for &[fitted, observed, noise] in &points {
            plot.line([(fitted, (observed - noise).max(0.0)), (fitted, (observed + noise).min(1.0))], 5, 1.0);
            plot.dot((fitted, observed), 3.5, 0, 1.0);
        }
        plot.finish()
    };
    (usize::from(problem.choice_count() == 2)..problem.choice_count().min(12)).map(plot).collect()
}

/// The middle 99.6% of the draws.
fn bulk(summary: &Summary) -> (f64, f64) {
    span([0.002, 0.998].map(|probability| summary.chains.quantile(probability)))
}

pub(super) fn trace_and_density(summary: &Summary) -> [String; 2] {
    let (chains, title) = (&summary.chains, format!("{}: trace", summary.name));
    let length = chains.draws().len() / chains.by_chain().len();
    let shown = span(chains.by_chain().take(6).flat_map(|chain| thinned(chain).map(|point| point.1)));
    let mut trace = Plot::with_axes(&title, (HALF, 180.0), ("", (0.0, length as f64)), ("", shown));
    for (chain, draws) in chains.by_chain().take(6).enumerate() {
        trace.line(thinned(draws).map(|(draw, value)| (draw as f64, value)), chain, 0.4);
    }

    // A normal kernel with Silverman's width, on a histogram fine enough not to show.
    const STEPS: usize = 240;
    let ((low, high), mut heights) = (bulk(summary), [0.0; STEPS + 1]);
    let (step, count) = ((high - low) / STEPS as f64, chains.draws().len() as f64);
    let width =
        (0.9 * summary.sd.min((chains.quantile(0.75) - chains.quantile(0.25)) / 1.34) * count.powf(-0.2))
            .max(step);
    chains
        .draws()
        .iter()
        .filter(|draw| (low..=high).contains(*draw))
        .for_each(|draw| heights[((draw - low) / step).round() as usize] += 1.0 / count);
    let smooth = |i: usize| {
        (0..=STEPS)
            .map(|j| heights[j] * normal_density((i as f64 - j as f64) * step / width) / width)
            .sum::<f64>()
    };
    let curve: Vec<(f64, f64)> = (0..=STEPS).map(|i| (low + i as f64 * step, smooth(i))).collect();
    let top = span(curve.iter().map(|point| point.1)).1;
    let mut density = Plot::with_axes(
        &format!("{}: density", summary.name),
        (HALF, 180.0),
        ("", (low, high)),
        ("", (0.0, top)),
    );
    let inside = curve.iter().copied().filter(|point| (summary.hpd95.0..=summary.hpd95.1).contains(&point.0));
    density.area([(summary.hpd95.0, 0.0)].into_iter().chain(inside).chain([(summary.hpd95.1, 0.0)]), 0, 0.2);
    density.line(curve, 0, 1.8);
    [trace.finish(), density.finish()]
}

pub(super) fn components(probabilities: &[f64]) -> String {
    let range = (0.4, probabilities.len().max(5) as f64 + 0.6);
    let mut plot = Plot::with_axes(
        "The number of components",
        (HALF, 300.0),
        ("components", range),
        ("posterior probability", (0.0, span(probabilities.iter().copied()).1)),
    );
    for (count, &height) in (1..).map(f64::from).zip(probabilities) {
        plot.area(
            [(count - 0.35, 0.0), (count - 0.35, height), (count + 0.35, height), (count + 0.35, 0.0)],
            0,
            0.85,
        );
    }
    plot.finish()
}

pub(super) fn shock_density(posterior: &Posterior, choice: usize) -> Result<String, Error> {
    let densities =
        posterior.shock_density(choice, &(-70..=70).map(|i| 0.1 * f64::from(i)).collect::<Vec<_>>())?;
    let top = densities.iter().map(|point| point.band95.1.min(3.0 * point.mean)).fold(0.3, f64::max) * 1.1;
    let title = format!("The shock of {}", posterior.problem().choice_name(choice));
    let mut plot = Plot::with_axes(
        &title,
        (HALF, 300.0),
        ("shock, relative to the first choice", (-7.0, 7.0)),
        ("density", (0.0, top)),
    );
    let band = densities
        .iter()
        .map(|point| (point.at, point.band95.0))
        .chain(densities.iter().rev().map(|point| (point.at, point.band95.1)));
    plot.area(band, 0, 0.18);
    plot.line(densities.iter().map(|point| (point.at, point.logistic)), 1, 1.8);
    plot.line(densities.iter().map(|point| (point.at, point.mean)), 0, 2.2);
    plot.legend(0, "posterior mean, 95% band");
    plot.legend(1, "logistic");
    Ok(plot.finish())
}

/// Draws of two parameters, the fit's 95% confidence ellipse and their identified set; nothing if there is none of those.
pub(super) fn pair(
    names: [&str; 2],
    fit: Option<&Fit>,
    posterior: Option<&Posterior>,
    polygon: Option<&Polygon>,
) -> Option<String> {
    let ellipse = || {
        let (estimates, covariance) = (fit?.estimates(), fit?.covariance()?);
        let [i, j] = names.map(|name| estimates.iter().position(|estimate| estimate.name == name));
        let ((i, j), radius) = (i.zip(j)?, (-2.0 * 0.05f64.ln()).sqrt());
        let (across, up) = (covariance[[i, i]].sqrt(), covariance[[j, j]].sqrt());
        let lag = (covariance[[i, j]] / (across * up)).clamp(-1.0, 1.0).acos();
        let point = |angle: f64| {
            (
                estimates[i].value + radius * across * angle.cos(),
                estimates[j].value + radius * up * (angle + lag).cos(),
            )
        };
        Some((0..=72).map(|step| point(f64::from(step) * std::f64::consts::TAU / 72.0)).collect::<Vec<_>>())
    };
    let draws = || {
        let [first, second] = names.map(|name| posterior?.summary(name).ok());
        Some(
            thinned(first?.chains.draws())
                .zip(thinned(second?.chains.draws()))
                .map(|(x, y)| (x.1, y.1))
                .collect::<Vec<_>>(),
        )
    };
    let (ellipse, draws) = (ellipse().unwrap_or_default(), draws().unwrap_or_default());
    let corners = polygon.map_or(&[][..], Polygon::corners);
    let outline: Vec<(f64, f64)> =
        corners.iter().chain(corners.first()).map(|&corner| corner.into()).collect();
    let all = || ellipse.iter().chain(&draws).chain(&outline);
    all().next()?;
    let ranges = (span(all().map(|point| point.0)), span(all().map(|point| point.1)));
    let mut plot = Plot::with_axes(
        &format!("{} and {}", names[0], names[1]),
        if polygon.is_some() { (HALF, 400.0) } else { (THIRD, THIRD) },
        (names[0], ranges.0),
        (names[1], ranges.1),
    );
    draws.iter().for_each(|&point| plot.dot(point, 1.8, 0, 0.35));
    plot.line(ellipse, 1, 1.8);
    if !outline.is_empty() {
        plot.line(outline, 2, 1.8);
    }
    Some(plot.finish())
}

//! The bivariate normal distribution function.

use std::f64::consts::TAU;
use std::sync::LazyLock;

use crate::quadrature::Rule;
use crate::special::{LN_SQRT_2PI, log_normal_cdf, normal_cdf};

static RULE: LazyLock<Rule> = LazyLock::new(|| Rule::legendre(12));

/// ln P(X ≤ h, Y ≤ k) for standard normal X and Y with a correlation strictly between −1 and 1.
/// The probability has about 11 correct digits, however small it is.
///
/// ```
/// let quadrant = ddc_math::orthant::log_bivariate_cdf(0.0, 0.0, 0.5).exp();
/// assert!((quadrant - 1.0 / 3.0).abs() < 1e-15);
/// ```
pub fn log_bivariate_cdf(h: f64, k: f64, correlation: f64) -> f64 {
    let (h, k) = (h.min(k), h.max(k));
    // The larger limit cannot bind: even given X = h it is 9 standard deviations away.
    if k > 9.0 && k - (correlation * h.min(0.0)).max(0.0) > 9.0 {
        return log_normal_cdf(h);
    }
    let probability = with_absolute_accuracy(h, k, correlation);
    if probability > 1e-4 { probability.min(1.0).ln() } else { in_the_tail(h, k, correlation) }
}

/// Integrates the density over the correlation from 0 (Drezner and Wesolowsky, 1990).
fn with_absolute_accuracy(h: f64, k: f64, correlation: f64) -> f64 {
    if correlation < -0.75 {
        return normal_cdf(h) - with_absolute_accuracy(h, -k, -correlation);
    }
    if correlation > 0.75 {
        // Which limit binds depends on X − Y, and that is only weakly correlated with either.
        let weak = (0.5 * (1.0 - correlation)).sqrt();
        let switch = 0.5 * (h - k) / weak;
        return with_absolute_accuracy(-switch, h, -weak) + with_absolute_accuracy(switch, k, -weak);
    }
    let density = |angle: f64| {
        let sine = angle.sin();
        ((sine * h * k - 0.5 * (h * h + k * k)) / (1.0 - sine * sine)).exp()
    };
    normal_cdf(h) * normal_cdf(k) + RULE.integrate(0.0, correlation.asin(), density) / TAU
}

/// Integrates φ(x)·Φ((k − ρx)/√(1 − ρ²)) up to h, on both sides of its peak. Its log is concave.
fn in_the_tail(h: f64, k: f64, correlation: f64) -> f64 {
    let sd = ((1.0 - correlation) * (1.0 + correlation)).sqrt();
    let log = |x: f64| log_normal_cdf((k - correlation * x) / sd) - 0.5 * x * x;
    let slope = |x: f64| {
        let z = (k - correlation * x) / sd;
        let hazard = if z < -1e4 { -z } else { (-0.5 * z * z - LN_SQRT_2PI - log_normal_cdf(z)).exp() };
        -x - correlation / sd * hazard
    };
    // The slope falls by at least one for each unit of x, which brackets the peak.
    let (mut peak, mut below) = (h, h + slope(h).min(0.0));
    for _ in 0..if below < peak { 40 } else { 0 } {
        let middle = 0.5 * (peak + below);
        *(if slope(middle) > 0.0 { &mut below } else { &mut peak }) = middle;
    }
    let (height, first_width) = (log(peak), sd / (1.0 + sd * slope(peak).abs()));
    // Rounding in the log limits the digits that can be had.
    let tolerance = first_width * (1e-12 + 1e-15 * height.abs());
    if height < -1e13 {
        return height;
    }
    let mut total = 0.0;
    for (direction, reach) in [(-1.0, f64::INFINITY), (1.0, h - peak)] {
        let relative = |distance: f64| (log(peak + direction * distance) - height).exp();
        let (mut from, mut width) = (0.0, 4.0 * first_width);
        while from < reach && relative(from) > 1e-16 {
            total += RULE.integrate_adaptively(from, reach.min(from + width), tolerance, &relative);
            (from, width) = (from + width, 2.0 * width);
        }
    }
    height + total.ln() - LN_SQRT_2PI
}

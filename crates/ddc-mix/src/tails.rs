//! One choice probability at a time, in logarithms, for where the vector kernels underflow.

use ddc_core::engine::{Derivatives, Evaluated, TINY, Tile};
use ddc_math::slice::log_sum_exp;
use ddc_math::special::EULER;

use crate::{Component, GumbelMixture};

/// One component in one state.
struct Contest<'a> {
    component: Component<'a>,
    tile: Tile<'a>,
    lane: usize,
    /// ln Σ exp sⱼ.
    log_total: f64,
    /// ln t; +∞ if choice 0 is unavailable.
    z: f64,
}

impl<'a> Contest<'a> {
    fn new(component: Component<'a>, tile: Tile<'a>, lane: usize) -> Self {
        let mut contest = Self { component, tile, lane, log_total: 0.0, z: f64::INFINITY };
        contest.log_total = log_sum_exp((1..tile.choices()).map(|choice| contest.index(choice)));
        if tile.values()[lane].is_finite() {
            contest.z = contest.log_total - EULER;
        }
        contest
    }

    /// sⱼ.
    fn index(&self, choice: usize) -> f64 {
        let values = self.tile.values();
        let base = if values[self.lane].is_finite() { values[self.lane] } else { 0.0 };
        let gap = values[choice * self.tile.width() + self.lane] - base;
        (gap + self.component.locations[choice - 1]) * self.component.precision
    }

    /// The log probability of this component and the choice.
    fn log_joint(&self, choice: usize) -> f64 {
        let t = self.z.exp();
        if choice == 0 {
            return self.component.log_weight - t;
        }
        let log_leave = match t {
            ..1e-17 => self.z,
            ..1.0 => (-(-t).exp_m1()).ln(),
            _ => (-(-t).exp()).ln_1p(),
        };
        self.component.log_weight + log_leave + (self.index(choice) - self.log_total)
    }

    /// The derivative of `log_joint(choice)` in the index of `other`.
    fn slope(&self, choice: usize, other: usize) -> f64 {
        let (t, share) = (self.z.exp(), (self.index(other) - self.log_total).exp());
        if choice == 0 {
            return -t * share;
        }
        let leave_elasticity = match t {
            ..1e-17 => 1.0,
            ..700.0 => t / t.exp_m1(),
            _ => 0.0,
        };
        (leave_elasticity - 1.0) * share + f64::from(u8::from(other == choice))
    }
}

pub(crate) fn log_probability(mixture: &GumbelMixture, tile: Tile<'_>, lane: usize, choice: usize) -> f64 {
    log_sum_exp(mixture.components().map(|component| Contest::new(component, tile, lane).log_joint(choice)))
}

/// Adds the derivatives for the counts whose probability is below [`TINY`].
pub(crate) fn add_derivatives(
    mixture: &GumbelMixture,
    at: Evaluated<'_>,
    counts: &[f64],
    out: &mut Derivatives<'_>,
) {
    let (tile, width) = (at.tile, at.tile.width());
    for option in (0..counts.len()).filter(|&option| counts[option] > 0.0 && at.probabilities[option] < TINY)
    {
        let (choice, lane) = (option / width, option % width);
        let total = log_probability(mixture, tile, lane, choice);
        for (k, component) in mixture.components().enumerate() {
            let contest = Contest::new(component, tile, lane);
            let explained = counts[option] * (contest.log_joint(choice) - total).exp();
            let first = k * (mixture.dimension() + 2) * width + lane;
            out.in_parameters[first] += explained - counts[option] * component.weight;
            for other in
                (1..tile.choices()).filter(|&other| explained > 0.0 && contest.index(other).is_finite())
            {
                let in_index = explained * contest.slope(choice, other);
                let in_location = in_index * component.precision;
                out.in_parameters[first + width] -= in_index * contest.index(other);
                out.in_parameters[first + (1 + other) * width] += in_location;
                out.in_values[other * width + lane] += in_location;
                out.in_values[lane] -= in_location;
            }
        }
    }
}

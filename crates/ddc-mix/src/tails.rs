//! One choice probability at a time, in logarithms, for where the vector kernels underflow.

use ddc_core::engine::{Derivatives, Evaluated, TINY, Tile};
use ddc_math::slice::log_sum_exp;
use ddc_math::special::EULER;

use crate::Component;

/// A component, with the parts that the choices have in it.
#[derive(Clone, Copy)]
pub(crate) struct Contestants<'a> {
    pub(crate) component: Component<'a>,
    pub(crate) quiet: Option<usize>,
    /// The first choice that has a location. An earlier one is at zero.
    pub(crate) first: usize,
}

impl Contestants<'_> {
    fn location(&self, choice: usize) -> f64 {
        choice.checked_sub(self.first).map_or(0.0, |place| self.component.locations[place])
    }
}

/// One component in one state.
struct Contest<'a> {
    between: Contestants<'a>,
    tile: Tile<'a>,
    lane: usize,
    /// The payoff of the quiet choice, if one is available.
    base: Option<f64>,
    /// ln Σ exp sⱼ.
    log_total: f64,
    /// ln t; +∞ without a base.
    z: f64,
}

impl<'a> Contest<'a> {
    fn new(between: Contestants<'a>, tile: Tile<'a>, lane: usize) -> Self {
        let payoff = |choice: usize| tile.values()[choice * tile.width() + lane] + between.location(choice);
        let base = between.quiet.map(payoff).filter(|payoff| payoff.is_finite());
        let mut contest = Self { between, tile, lane, base, log_total: 0.0, z: f64::INFINITY };
        contest.log_total = log_sum_exp(contest.shocked().map(|choice| contest.index(choice)));
        if base.is_some() {
            contest.z = contest.log_total - EULER;
        }
        contest
    }

    fn shocked(&self) -> impl Iterator<Item = usize> {
        (0..self.tile.choices()).filter(|&choice| Some(choice) != self.between.quiet)
    }

    /// sⱼ.
    fn index(&self, choice: usize) -> f64 {
        let gap = self.tile.values()[choice * self.tile.width() + self.lane] - self.base.unwrap_or(0.0);
        (gap + self.between.location(choice)) * self.between.component.precision
    }

    /// The log probability of this component and the choice.
    fn log_joint(&self, choice: usize) -> f64 {
        let (t, log_weight) = (self.z.exp(), self.between.component.log_weight);
        if Some(choice) == self.between.quiet {
            return log_weight - t;
        }
        let log_leave = match t {
            ..1e-17 => self.z,
            ..1.0 => (-(-t).exp_m1()).ln(),
            _ => (-(-t).exp()).ln_1p(),
        };
        log_weight + log_leave + (self.index(choice) - self.log_total)
    }

    /// The derivative of `log_joint(choice)` in the index of `other`.
    fn slope(&self, choice: usize, other: usize) -> f64 {
        let (t, share) = (self.z.exp(), (self.index(other) - self.log_total).exp());
        if Some(choice) == self.between.quiet {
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

pub(crate) fn log_probability<'a>(
    components: impl Iterator<Item = Contestants<'a>>,
    tile: Tile<'a>,
    lane: usize,
    choice: usize,
) -> f64 {
    log_sum_exp(components.map(|between| Contest::new(between, tile, lane).log_joint(choice)))
}

/// Adds the derivatives for the counts whose probability is below [`TINY`].
pub(crate) fn add_derivatives<'a>(
    components: impl Iterator<Item = Contestants<'a>> + Clone,
    at: Evaluated<'a>,
    counts: &[f64],
    out: &mut Derivatives<'_>,
) {
    let (tile, width) = (at.tile, at.tile.width());
    for option in (0..counts.len()).filter(|&option| counts[option] > 0.0 && at.probabilities[option] < TINY)
    {
        let (choice, lane) = (option / width, option % width);
        let total = log_probability(components.clone(), tile, lane, choice);
        for (k, between) in components.clone().enumerate() {
            let (contest, component) = (Contest::new(between, tile, lane), between.component);
            let explained = counts[option] * (contest.log_joint(choice) - total).exp();
            let first = k * (component.locations.len() + 2) * width + lane;
            out.in_parameters[first] += explained - counts[option] * component.weight;
            for other in
                contest.shocked().filter(|&other| explained > 0.0 && contest.index(other).is_finite())
            {
                let in_index = explained * contest.slope(choice, other);
                out.in_parameters[first + width] -= in_index * contest.index(other);
                let mut add = |choice: usize, slope: f64| {
                    out.in_values[choice * width + lane] += slope;
                    if let Some(place) = choice.checked_sub(between.first) {
                        out.in_parameters[first + (2 + place) * width] += slope;
                    }
                };
                add(other, in_index * component.precision);
                if let Some(quiet) = between.quiet {
                    add(quiet, -in_index * component.precision);
                }
            }
        }
    }
}

//! The values of the choices at any values of the persistent shocks.

use std::sync::Arc;

use ddc_core::Horizon;
use ddc_core::engine::{Law, Primitives};
use ddc_math::banded::Banded;
use ddc_math::simd::PADDING;
use ddc_math::slice::{dot, max_abs};

use super::bellman::moves;
use super::{Support, persistent};

/// The distance between the means of a table, in standard deviations of the innovation. Cubic
/// interpolation then errs by about 10⁻⁵ of a value's change over one.
const SPACING: f64 = 0.2;

/// u + b·ε + β·E V, up to a constant in each state, from the values on a [`Support`].
#[derive(Clone, Debug)]
pub struct ChoiceValues {
    primitives: Primitives,
    support: Arc<Support>,
    /// With one shock: the mean values for evenly spaced means of the next shock, of which the middle one is 0.
    table: Vec<f64>,
    columns: usize,
}

impl ChoiceValues {
    /// It takes each mean over all points.
    pub(super) fn direct(primitives: Primitives, support: Arc<Support>) -> Self {
        Self { primitives, support, table: Vec::new(), columns: 0 }
    }

    /// For many calls. The primitives must be of the support's model.
    pub fn new(primitives: Primitives, support: Arc<Support>) -> Self {
        let laws: Vec<Law> = persistent(&primitives).laws().collect();
        let [law] = laws[..] else { return Self::direct(primitives, support) };
        let reach = law.persistence.abs() * max_abs(&support.points).min(4.5 * law.stationary_sd());
        let columns = (2 * (reach / (SPACING * law.sd)).min(500.0) as usize + 6).next_multiple_of(PADDING);
        let means: Vec<f64> =
            (0..columns).map(|column| (column as f64 - (columns / 2) as f64) * SPACING * law.sd).collect();
        let (mut matrix, mut table) =
            (Banded::default(), vec![0.0; support.values.len() / support.width() * columns]);
        support.averaging(&laws, &means, &mut matrix);
        matrix.multiply(&support.values, &mut table);
        Self { primitives, support, table, columns }
    }

    /// The utilities, transitions and laws.
    #[inline]
    pub fn primitives(&self) -> &Primitives {
        &self.primitives
    }

    /// The values that it averages.
    pub fn support(&self) -> &Arc<Support> {
        &self.support
    }

    /// The first of four columns around a mean, and their weights.
    #[inline]
    fn interpolation(&self, mean: f64, sd: f64) -> Option<(usize, [f64; 4])> {
        let place = mean / (SPACING * sd) + (self.columns / 2) as f64;
        let (column, t) = (place as usize, place - (place as usize) as f64);
        let (before, after) = (t * (t - 1.0), (t + 1.0) * (t - 2.0));
        let weights =
            [before * (2.0 - t) / 6.0, after * (t - 1.0) / 2.0, -after * t / 2.0, before * (t + 1.0) / 6.0];
        (column >= 1 && column < self.columns.saturating_sub(2)).then(|| (column - 1, weights))
    }

    /// Writes the value of each choice, −∞ where it is unavailable. `period` is 0 unless the horizon is finite.
    pub fn write(
        &self,
        period: usize,
        state: usize,
        shocks: &[f64],
        values: &mut [f64],
        scratch: &mut Vec<f64>,
    ) {
        let (primitives, problem, own) =
            (&self.primitives, self.primitives.problem(), persistent(&self.primitives));
        let next_period = if problem.horizon() == Horizon::Infinite { 0 } else { period + 1 };
        let (first, width, mut weighed) = (next_period * problem.state_count(), self.support.width(), None);
        for (choice, value) in values.iter_mut().enumerate() {
            let (option, loadings) =
                (problem.layout().option(state, choice), own.loadings(state, choice).iter());
            *value = primitives.utilities()[option]
                + loadings
                    .zip(own.laws())
                    .zip(shocks)
                    .map(|((b, law), &shock)| b * law.effect(shock))
                    .sum::<f64>();
            if next_period == problem.layout().periods() {
                continue;
            }
            let moves = moves(primitives, problem.transitions().row_of_option()[option] as usize);
            let step =
                |shock: usize| own.law(shock).step(Some(own.carried(state, choice, shock, shocks[shock])));
            let future: f64 = if let Some((column, weights)) = self.interpolation(step(0).0, step(0).1) {
                moves
                    .map(|(next, probability)| {
                        probability
                            * dot(&self.table[(first + next) * self.columns + column..][..4], &weights)
                    })
                    .sum()
            } else {
                if weighed.replace(own.pattern(state, choice)) != weighed {
                    self.support.weigh((0..shocks.len()).map(step), scratch);
                }
                moves
                    .map(|(next, probability)| {
                        probability * dot(&self.support.values[(first + next) * width..], scratch)
                    })
                    .sum()
            };
            *value += primitives.discount() * future;
        }
    }
}

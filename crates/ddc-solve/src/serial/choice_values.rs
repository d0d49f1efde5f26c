//! The values of the choices at any values of the persistent shocks.

use std::sync::Arc;

use ddc_core::Horizon;
use ddc_core::engine::{Law, Primitives};
use ddc_math::banded::Banded;
use ddc_math::simd::PADDING;
use ddc_math::slice::{add_scaled, dot, max_abs};

use super::bellman::moves;
use super::{Support, persistent};
use crate::parts::Parts;

/// The distance between the means of a table, in standard deviations of the innovation. Cubic
/// interpolation then errs by about 10⁻⁵ of a value's change over one.
const SPACING: f64 = 0.2;

/// u + b·ε + β·E V, up to a constant in each state, from the values on a [`Support`].
#[derive(Clone, Debug)]
pub struct ChoiceValues {
    primitives: Primitives,
    support: Arc<Support>,
    /// The means of its values once the exogenous parts have moved, if the model has any.
    moved: Option<Vec<f64>>,
    /// With one shock, by period, state and choice: the value without the shock's own effect, for evenly spaced
    /// means of the next shock, of which the middle one is 0.
    table: Vec<f64>,
    columns: usize,
    /// Whether the support has the next period's values alone, whatever the horizon.
    is_of_one_period: bool,
}

impl ChoiceValues {
    /// It takes each mean over all points.
    pub(super) fn direct(primitives: Primitives, support: Arc<Support>) -> Self {
        let moved = primitives.problem().transitions().is_product().then(|| {
            let mut means = vec![0.0; support.values.len()];
            Parts::on_rows(&primitives, support.width()).write_means(&support.values, &mut means);
            means
        });
        Self { primitives, support, moved, table: Vec::new(), columns: 0, is_of_one_period: false }
    }

    /// Those of the period before the one whose values the support has.
    pub(super) fn before(primitives: Primitives, support: Support) -> Self {
        Self { is_of_one_period: true, ..Self::direct(primitives, Arc::new(support)) }
    }

    /// The values that the rows of the transitions average.
    #[inline]
    fn next_values(&self) -> &[f64] {
        self.moved.as_deref().unwrap_or(&self.support.values)
    }

    /// For many calls. The primitives must be of the support's model.
    pub fn new(primitives: Primitives, support: Arc<Support>) -> Self {
        let direct = Self::direct(primitives, support);
        let (laws, support) = (persistent(&direct.primitives).laws().collect::<Vec<Law>>(), &direct.support);
        let [law] = laws[..] else { return direct };
        let reach = law.persistence.abs() * max_abs(&support.points).min(4.5 * law.stationary_sd());
        let columns = (2 * (reach / (SPACING * law.sd)).min(500.0) as usize + 6).next_multiple_of(PADDING);
        let means: Vec<f64> =
            (0..columns).map(|column| (column as f64 - (columns / 2) as f64) * SPACING * law.sd).collect();
        let (mut matrix, mut ahead) =
            (Banded::default(), vec![0.0; support.values.len() / support.width() * columns]);
        support.averaging(&laws, &means, &mut matrix);
        matrix.multiply(direct.next_values(), &mut ahead);
        Self { table: tabulate(&direct.primitives, &ahead, columns), columns, ..direct }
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
    #[inline]
    pub fn write(
        &self,
        period: usize,
        state: usize,
        shocks: &[f64],
        values: &mut [f64],
        scratch: &mut Vec<f64>,
    ) {
        let (own, choices) = (persistent(&self.primitives), values.len());
        let law = own.law(0);
        let Some((column, weights)) = self.interpolation(law.persistence * shocks[0], law.sd) else {
            return self.write_directly(period, state, shocks, values, scratch);
        };
        let (first, effect) =
            ((period * self.primitives.problem().state_count() + state) * choices, law.effect(shocks[0]));
        for (choice, value) in values.iter_mut().enumerate() {
            let near = &self.table[(first + choice) * self.columns + column..][..4];
            let level =
                weights[0] * near[0] + weights[1] * near[1] + (weights[2] * near[2] + weights[3] * near[3]);
            *value =
                if near[0].is_finite() { level + own.loadings(state, choice)[0] * effect } else { near[0] };
        }
    }

    /// The same in a new vector.
    pub(crate) fn at(&self, period: usize, state: usize, shocks: &[f64]) -> Vec<f64> {
        let mut values = vec![0.0; self.primitives.problem().choice_count()];
        self.write(period, state, shocks, &mut values, &mut Vec::new());
        values
    }

    fn write_directly(
        &self,
        period: usize,
        state: usize,
        shocks: &[f64],
        values: &mut [f64],
        weights: &mut Vec<f64>,
    ) {
        let (primitives, problem, own) =
            (&self.primitives, self.primitives.problem(), persistent(&self.primitives));
        let (width, mut weighed) = (self.support.width(), None);
        for (choice, value) in values.iter_mut().enumerate() {
            let effects = own.laws().zip(shocks).map(|(law, &shock)| law.effect(shock));
            *value = primitives.utilities()[problem.layout().option(state, choice)]
                + own
                    .loadings(state, choice)
                    .iter()
                    .zip(effects)
                    .map(|(loading, effect)| loading * effect)
                    .sum::<f64>();
            for (row, weight) in
                futures(primitives, Some(period).filter(|_| !self.is_of_one_period), state, choice)
            {
                if weighed.replace(own.pattern(state, choice)) != weighed {
                    let step = |shock: usize| {
                        own.law(shock).step(Some(own.carried(state, choice, shock, shocks[shock])))
                    };
                    self.support.weigh((0..shocks.len()).map(step), weights);
                }
                *value += weight * dot(&self.next_values()[row * width..], weights);
            }
        }
    }
}

/// The rows of values that a choice leads to, each with its discounted probability. Without a period, they are among the first rows.
#[inline]
fn futures(
    primitives: &Primitives,
    period: Option<usize>,
    state: usize,
    choice: usize,
) -> impl Iterator<Item = (usize, f64)> {
    let problem = primitives.problem();
    let next_period =
        period.filter(|_| problem.horizon() != Horizon::Infinite).map_or(0, |period| period + 1);
    let row = problem.transitions().row_of_option()[problem.layout().option(state, choice)] as usize;
    let moves = moves(primitives, if next_period == problem.layout().periods() { 0 } else { row });
    let discount = primitives.discount() * primitives.present_bias();
    moves.map(move |(next, probability)| (next_period * problem.state_count() + next, discount * probability))
}

/// The table of choices, from that of the states' mean values.
fn tabulate(primitives: &Primitives, ahead: &[f64], columns: usize) -> Vec<f64> {
    let (layout, own) = (primitives.problem().layout(), persistent(primitives));
    let mut table = vec![0.0; ahead.len() * layout.choices()];
    for (at, values) in table.chunks_exact_mut(columns).enumerate() {
        let (cell, choice) = (at / layout.choices(), at % layout.choices());
        let (period, state) = (cell / layout.states(), cell % layout.states());
        values.fill(primitives.utilities()[layout.option(state, choice)]);
        futures(primitives, Some(period), state, choice)
            .for_each(|(row, weight)| add_scaled(values, weight, &ahead[row * columns..][..columns]));
        if own.patterns()[own.pattern(state, choice)] != 0 {
            values.fill(values[columns / 2]);
        }
    }
    table
}

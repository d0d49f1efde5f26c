//! The latent variables of people who share their parameters: everyone, or one person.

use std::ops::Range;
use std::sync::Arc;

use ddc_core::engine::{Law, Persistent, Random};
use ddc_solve::engine::ChoiceValues;

use super::Layout;
use crate::kernel::Metropolis;

#[derive(Clone, Debug)]
pub(super) struct Group {
    /// Its observations. The arrays below have a row for each.
    pub(super) rows: Range<usize>,
    pub(super) solved: Arc<ChoiceValues>,
    /// By shock.
    pub(super) shocks: Vec<f64>,
    /// By choice.
    pub(super) means: Vec<f64>,
    pub(super) values: Vec<f64>,
}

/// What becomes of the values in a move.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Values {
    Held,
    Carried,
}

pub(super) fn persistent(solved: &ChoiceValues) -> Persistent<'_> {
    solved.primitives().persistent().expect("the sampler has checked that the model has persistent shocks")
}

impl Layout {
    /// Writes the means of an observation's values.
    #[inline]
    fn write_means(
        &self,
        solved: &ChoiceValues,
        at: usize,
        shocks: &[f64],
        means: &mut [f64],
        scratch: &mut Vec<f64>,
    ) {
        let (period, state, _) = self.target.histories.place(at);
        solved.write(period, state, shocks, means, scratch);
        self.noise.subtract_reference(means);
    }

    #[inline]
    fn chosen(&self, at: usize) -> usize {
        self.target.histories.place(at).2
    }
}

impl Group {
    /// With shocks from their laws, and values that fit the choices.
    pub(super) fn start(
        layout: &Layout,
        rows: Range<usize>,
        solved: Arc<ChoiceValues>,
        random: &mut Random,
    ) -> Self {
        let (shocks, means) = (vec![0.0; rows.len() * layout.shocks], vec![0.0; rows.len() * layout.choices]);
        let mut group = Self { rows, solved, shocks, values: means.clone(), means };
        for i in 0..group.shocks.len() {
            let (law, previous) = group.before(layout, i / layout.shocks, i % layout.shocks);
            group.shocks[i] = law.draw(previous, random);
        }
        group.update_means(layout);
        group.draw_values(layout, random);
        group
    }

    pub(super) fn theta(&self) -> &[f64] {
        self.solved.primitives().theta()
    }

    /// The law of a shock in one of its rows, and what the row before left of it.
    #[inline(always)]
    pub(super) fn before(&self, layout: &Layout, row: usize, shock: usize) -> (Law, Option<f64>) {
        let (own, at) = (persistent(&self.solved), self.rows.start + row);
        let carried = || {
            let (_, state, choice) = layout.target.histories.place(at - 1);
            own.carried(state, choice, shock, self.shocks[(row - 1) * layout.shocks + shock])
        };
        (own.law(shock), (!layout.is_first[at]).then(carried))
    }

    pub(super) fn update_means(&mut self, layout: &Layout) {
        let mut scratch = Vec::new();
        for ((at, shocks), means) in self
            .rows
            .clone()
            .zip(self.shocks.chunks_exact(layout.shocks))
            .zip(self.means.chunks_exact_mut(layout.choices))
        {
            layout.write_means(&self.solved, at, shocks, means, &mut scratch);
        }
    }

    /// Takes the means of its own solution and shocks, and treats the values of `before` as asked.
    pub(super) fn follow(&mut self, layout: &Layout, before: &Self, values: Values) {
        self.update_means(layout);
        for (row, at) in self.rows.clone().enumerate().filter(|_| values == Values::Carried) {
            let (own, chosen) = (row * layout.choices..(row + 1) * layout.choices, layout.chosen(at));
            let value = &mut self.values[own.start + chosen];
            *value = layout.noise.carry(chosen, *value, &before.means[own.clone()], &self.means[own]);
        }
    }

    /// Builds its shocks from the standardised innovations of `before`, and adds each row's log Jacobian to `terms`.
    pub(super) fn rescale_shocks(&mut self, layout: &Layout, before: &Self, terms: &mut [f64]) {
        for i in 0..self.shocks.len() {
            let step = |group: &Self| {
                let (law, previous) = group.before(layout, i / layout.shocks, i % layout.shocks);
                law.step(previous)
            };
            let (old, new) = (step(before), step(self));
            self.shocks[i] = new.0 + (before.shocks[i] - old.0) * (new.1 / old.1);
            terms[i / layout.shocks] += if new.1 == old.1 { 0.0 } else { (new.1 / old.1).ln() };
        }
    }

    #[inline]
    fn log_values(
        &self,
        layout: &Layout,
        row: usize,
        means: &[f64],
        chosen_value: f64,
        values: Values,
    ) -> f64 {
        match values {
            Values::Held => {
                layout.noise.log_density(means, &self.values[row * layout.choices..][..layout.choices])
            }
            Values::Carried => {
                layout.noise.log_choice(means, layout.chosen(self.rows.start + row), chosen_value)
            }
        }
    }

    /// Adds the log density of each row's latent variables to `terms`.
    pub(super) fn add_terms(&self, layout: &Layout, values: Values, terms: &mut [f64]) {
        for ((row, at), (means, term)) in
            self.rows.clone().enumerate().zip(self.means.chunks_exact(layout.choices).zip(terms))
        {
            *term += self.log_values(
                layout,
                row,
                means,
                self.values[row * layout.choices + layout.chosen(at)],
                values,
            );
            for shock in 0..layout.shocks {
                let (law, previous) = self.before(layout, row, shock);
                *term += law.log_density(self.shocks[row * layout.shocks + shock], previous);
            }
        }
    }

    pub(super) fn draw_values(&mut self, layout: &Layout, random: &mut Random) {
        for ((at, means), values) in self
            .rows
            .clone()
            .zip(self.means.chunks_exact(layout.choices))
            .zip(self.values.chunks_exact_mut(layout.choices))
        {
            layout.noise.draw(means, layout.chosen(at), values, random);
        }
    }

    /// Moves each shock of each row in turn, and tells `count` whether it did.
    pub(super) fn move_shocks(
        &mut self,
        layout: &Layout,
        values: Values,
        random: &mut Random,
        mut count: impl FnMut(bool),
    ) {
        let (solved, (shocks, choices)) = (self.solved.clone(), (layout.shocks, layout.choices));
        let (mut means, mut scratch) = (vec![0.0; choices], Vec::new());
        for (row, at) in self.rows.clone().enumerate() {
            let ((_, state, chosen), own) =
                (layout.target.histories.place(at), row * choices..(row + 1) * choices);
            let mut log_density = self.log_values(
                layout,
                row,
                &self.means[own.clone()],
                self.values[own.start + chosen],
                values,
            );
            for shock in 0..shocks {
                let ((law, previous), i) = (self.before(layout, row, shock), row * shocks + shock);
                let ((mut mean, mut sd), old) = (law.step(previous), self.shocks[i]);
                let goes_on =
                    !layout.is_first[at + 1] && persistent(&solved).carried(state, chosen, shock, 1.0) != 0.0;
                if goes_on {
                    let (own, pull) = (1.0 / (sd * sd), law.persistence / (law.sd * law.sd));
                    let variance = 1.0 / (own + pull * law.persistence);
                    (mean, sd) = (variance * (own * mean + pull * self.shocks[i + shocks]), variance.sqrt());
                }
                self.shocks[i] = law.draw_around((mean, sd), random);
                layout.write_means(
                    &solved,
                    at,
                    &self.shocks[row * shocks..][..shocks],
                    &mut means,
                    &mut scratch,
                );
                let mut value = self.values[own.start + chosen];
                if values == Values::Carried {
                    value = layout.noise.carry(chosen, value, &self.means[own.clone()], &means);
                }
                let proposed = self.log_values(layout, row, &means, value, values);
                // The proposal leaves out only how truncation scales the next shock's density.
                let masses =
                    if goes_on { law.log_mass(Some(old)) - law.log_mass(Some(self.shocks[i])) } else { 0.0 };
                // A chain that starts where it has no density must be able to leave.
                let accepted = Metropolis::new(log_density, masses, random).judge(proposed).accepted
                    || log_density == f64::NEG_INFINITY;
                count(accepted);
                if accepted {
                    self.means[own.clone()].copy_from_slice(&means);
                    (self.values[own.start + chosen], log_density) = (value, proposed);
                } else {
                    self.shocks[i] = old;
                }
            }
        }
    }

    /// The largest error of its means against those of `exact`, and the square of the shift that they could cause.
    pub(super) fn errors(&self, layout: &Layout, exact: Arc<ChoiceValues>) -> (f64, f64) {
        let mut other = Self { solved: exact, ..self.clone() };
        other.update_means(layout);
        let rows = self
            .rows
            .clone()
            .zip(self.means.chunks_exact(layout.choices).zip(other.means.chunks_exact(layout.choices)));
        let errors = rows.map(|(at, (own, exact))| layout.noise.errors(own, exact, layout.chosen(at)));
        errors.fold((0.0, 0.0), |all, own| (own.0.max(all.0), all.1 + own.1))
    }
}

//! The log probabilities and the scores of pieces of people's histories.
//!
//! With latent types, a piece's probability is that given the person's earlier ones: L(all up to its end)/L(all before it).
//! The scores of the pieces are uncorrelated, and add up to the person's.

use std::ops::Range;

use ddc_core::{Panel, Person};
use ddc_math::slice::{add_scaled, log_sum_exp};
use ndarray::Array2;

use super::{FullLikelihood, SeenMoves};
use crate::error::Error;

/// A panel's observations are cut into *runs* of this length, and wherever a person ends.
#[derive(Clone, Copy, Debug)]
pub(super) struct Pieces(pub(super) usize);

impl Pieces {
    pub(super) const PEOPLE: Self = Self(usize::MAX);

    /// The positions of each piece of one person.
    fn of(self, person: &Person<'_>) -> impl Iterator<Item = Range<usize>> + use<> {
        let (first, end) = (person.first, person.first + person.observations.len());
        (first / self.0..end.div_ceil(self.0))
            .map(move |run| first.max(run * self.0)..end.min((run + 1) * self.0))
    }
}

impl FullLikelihood {
    fn counted_people(&self) -> impl Iterator<Item = (usize, Person<'_>)> {
        self.setup.panel.iter().flat_map(Panel::people).enumerate().filter(|&(i, _)| self.weights[i] > 0.0)
    }

    /// Each person's log likelihood at the last value, without transitions that all types share.
    pub(super) fn person_logs(&mut self) -> Result<Vec<f64>, Error> {
        if !self.is_latent() {
            self.update_logs(&self.of_choices.at.clone().ok_or(ddc_solve::Error::NotSolved)?)?;
        }
        let mut logs = vec![0.0; self.weights.len()];
        self.visit_logs(Pieces::PEOPLE, |person, _, log| logs[person] = log);
        Ok(logs)
    }

    /// Calls `visit` with each piece's person, its run and its log probability.
    pub(super) fn visit_logs(&self, pieces: Pieces, mut visit: impl FnMut(usize, usize, f64)) {
        let mut logs = Vec::new();
        for (i, person) in self.counted_people() {
            logs.clear();
            logs.extend((0..self.parts.len()).map(|of_type| self.log_prior(i, of_type)));
            let mut before = 0.0;
            for piece in pieces.of(&person) {
                for (of_type, log) in logs.iter_mut().enumerate() {
                    *log += self.log_probability(of_type, piece.clone());
                }
                let so_far = log_sum_exp(logs.iter().copied());
                visit(i, piece.start / pieces.0, so_far - before);
                before = so_far;
            }
        }
    }

    /// The same with its score, from those last computed. The score of any common transitions follows that of the choices.
    pub(super) fn visit_scores(
        &self,
        directions: &Array2<f64>,
        with_common: bool,
        pieces: Pieces,
        mut visit: impl FnMut(usize, usize, &[f64]),
    ) {
        let count = directions.nrows();
        let common = self.common.as_ref().filter(|_| with_common);
        // For each type, and then for the person: the score of all that has been seen so far.
        let mut of_types = vec![vec![0.0; count]; self.parts.len()];
        let mut so_far = vec![0.0; count * (1 + usize::from(common.is_some()))];
        let mut logs = vec![0.0; self.parts.len()];
        let mut step = so_far.clone();
        for (i, person) in self.counted_people() {
            so_far.fill(0.0);
            of_types[0].fill(0.0);
            if self.is_latent() {
                self.write_type_scores(i, directions, &mut of_types);
                logs = self.log_priors.row(i).to_vec();
            }
            for piece in pieces.of(&person) {
                let outcomes = &self.setup.outcomes.observed[piece.clone()];
                for (s, (part, scores)) in self.parts.iter().zip(&mut of_types).enumerate() {
                    for (score, along) in scores.iter_mut().zip(part.predictor.scores().by_direction()) {
                        *score = outcomes.iter().fold(*score, |sum, &outcome| sum + along[outcome as usize]);
                    }
                    if let (Some(dynamics), SeenMoves::ByType(moves)) = (&part.dynamics, &self.setup.moves) {
                        dynamics.add_scores(moves[s].events(piece.clone()), scores);
                    }
                    logs[s] += if self.is_latent() { self.log_probability(s, piece.clone()) } else { 0.0 };
                }
                step.copy_from_slice(&so_far);
                so_far[..count].fill(0.0);
                let total = log_sum_exp(logs.iter().copied());
                for (scores, log) in of_types.iter().zip(&logs) {
                    add_scaled(&mut so_far, (log - total).exp(), scores);
                }
                if let (Some(common), SeenMoves::Common(moves)) = (common, &self.setup.moves) {
                    common.add_scores(moves.events(piece.clone()), &mut so_far[count..]);
                }
                for (before, now) in step.iter_mut().zip(&so_far) {
                    *before = now - *before;
                }
                visit(i, piece.start / pieces.0, &step);
            }
        }
    }
}

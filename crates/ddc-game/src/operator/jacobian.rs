//! The Jacobian of the equilibrium condition, as an operator.
//!
//! R is local: a view's values depend only on the probabilities of the rivals in its own state. Where A is inverted, J·x = b is solved
//! in the probabilities y = D·x, as (I − D·A⁻¹·R)·y = D·A⁻¹·b. That takes a few steps of GMRES, however slowly the states mix.

use ddc_core::ChoiceBatch;
use ddc_math::slice::{add_scaled, dot};
use ddc_math::sparse::gmres;
use rayon::prelude::*;

use super::play::{PIECE, in_pieces, short_dot};
use super::{MOST_STEPS, Play, Valuation, minus, moved};
use crate::Error;

/// Adds a small square matrix times a vector.
#[inline(always)]
fn add_product(order: usize, square: &[f64], vector: &[f64], image: &mut [f64]) {
    for row in 0..order {
        let mut sum = image[row];
        for column in 0..order {
            sum += square[row * order + column] * vector[column];
        }
        image[row] = sum;
    }
}

/// How choice probabilities respond to their values.
#[derive(Debug)]
pub(crate) struct Response {
    choices: usize,
    probabilities: Vec<f64>,
    /// By option and choice.
    log_slopes: Vec<f64>,
}

impl Response {
    pub(crate) fn new(batch: &ChoiceBatch) -> Self {
        let probabilities = batch.probabilities().to_vec();
        Self {
            choices: probabilities.len() / batch.emax().len(),
            probabilities,
            log_slopes: batch.log_probability_slopes(),
        }
    }

    /// The changes in the log probabilities that come of these changes in the values.
    pub(crate) fn of_logs(&self, changes: &[f64]) -> Vec<f64> {
        let mut images = vec![0.0; changes.len()];
        for_choices!(self.choices, |choices| {
            let squares = self.log_slopes.chunks_exact(choices * choices);
            for ((images, changes), square) in
                images.chunks_exact_mut(choices).zip(changes.chunks_exact(choices)).zip(squares)
            {
                add_product(choices, square, changes, images);
            }
        });
        images
    }

    /// The transpose of that.
    pub(crate) fn of_logs_transposed(&self, weights: &[f64]) -> Vec<f64> {
        let mut images = vec![0.0; weights.len()];
        for (option, (weight, slopes)) in
            weights.iter().zip(self.log_slopes.chunks_exact(self.choices)).enumerate()
        {
            add_scaled(&mut images[option - option % self.choices..][..self.choices], *weight, slopes);
        }
        images
    }

    /// D·`changes`.
    pub(crate) fn of_probabilities(&self, changes: &[f64]) -> Vec<f64> {
        let mut images = self.of_logs(changes);
        for (image, probability) in images.iter_mut().zip(&self.probabilities) {
            *image *= probability;
        }
        images
    }
}

#[derive(Debug)]
pub(crate) struct Jacobian {
    pub(crate) valuation: Valuation,
    pub(crate) response: Response,
    /// R: by set of rivals of a view, the view's choice, and the rivals' choice.
    effects: Vec<f64>,
}

/// Room for the work on one view.
#[derive(Default)]
struct Scratch {
    /// By profile: the payoff and the continuation, from which one set of rivals after another is averaged out.
    totals: Vec<f64>,
    /// The probabilities of the profiles of the last sets of rivals, for ever more of them.
    later: Vec<f64>,
}

fn write_effects(
    play: &Play,
    payoffs: &[f64],
    continuation: &[f64],
    view: usize,
    scratch: &mut Scratch,
    effects: &mut [f64],
) {
    let structure = &*play.structure;
    let (entry, choices) = (&structure.views[view], structure.choices);
    let rivals = &structure.rivals[entry.rivals.clone()];
    let Scratch { totals, later } = scratch;
    later.clear();
    later.push(1.0);
    let mut len = 1;
    for rivals in rivals.iter().skip(1).rev() {
        let (splits, first) = (&structure.splits[rivals.splits as usize], later.len() - len);
        for split in 0..splits.len() {
            let probability = splits.probability(split, play.probabilities_in(rivals.view as usize));
            later.extend_from_within(first..first + len);
            let newest = later.len() - len;
            for weight in &mut later[newest..] {
                *weight *= probability;
            }
        }
        len *= splits.len();
    }
    for choice in (0..choices).filter(|&choice| structure.is_available[view * choices + choice]) {
        let (payoffs, continuation) = (
            &payoffs[entry.payoffs + choice * entry.profiles..],
            &continuation[entry.moves + choice * entry.profiles..],
        );
        totals.clear();
        totals.extend(
            payoffs[..entry.profiles]
                .iter()
                .zip(continuation)
                .map(|(payoff, continuation)| payoff + continuation),
        );
        let (mut len, mut end) = (entry.profiles, later.len());
        for (rivals, effects) in rivals.iter().zip(effects.chunks_exact_mut(choices * choices)) {
            let (splits, probabilities) =
                (&structure.splits[rivals.splits as usize], play.probabilities_in(rivals.view as usize));
            len /= splits.len();
            end -= len;
            let (first, others) = totals.split_at_mut(len);
            // Only differences between splits matter, since the probabilities keep their sum. The level would cost digits.
            for (split, part) in (1..splits.len()).zip(others.chunks_exact_mut(len)) {
                for (total, first) in part.iter_mut().zip(&*first) {
                    *total -= first;
                }
                splits.add_slopes(
                    split,
                    probabilities,
                    short_dot(part, &later[end..end + len]),
                    &mut effects[choice * choices..],
                );
            }
            for (split, part) in (1..splits.len()).zip(others.chunks_exact(len)) {
                let probability = splits.probability(split, probabilities);
                for (first, difference) in first.iter_mut().zip(part) {
                    *first += probability * difference;
                }
            }
        }
    }
}

impl Jacobian {
    /// Where the strategies are those of the values themselves, as in an equilibrium.
    pub(crate) fn new(valuation: Valuation) -> Self {
        let play = valuation.play.clone();
        Self::with(valuation, play.choices.emax(), &play.choices)
    }

    /// Where next period's views have these values, and the probabilities respond as those of `replies` do.
    pub(crate) fn with(valuation: Valuation, next_values: &[f64], replies: &ChoiceBatch) -> Self {
        let (play, primitives) = (&*valuation.play, &*valuation.primitives);
        let (structure, continuation) = (&*play.structure, primitives.continuation(next_values));
        let square = structure.choices.pow(2);
        let of_piece = |first: usize| {
            let (mut scratch, mut effects) = (Scratch::default(), Vec::new());
            for view in first..structure.views.len().min(first + PIECE) {
                let done = effects.len();
                effects.resize(done + square * structure.views[view].rivals.len(), 0.0);
                write_effects(
                    play,
                    &primitives.numbers.payoffs,
                    &continuation,
                    view,
                    &mut scratch,
                    &mut effects[done..],
                );
            }
            effects
        };
        let effects = match structure.views.len().div_ceil(PIECE) {
            1 => of_piece(0),
            pieces => {
                (0..pieces).into_par_iter().map(|piece| of_piece(piece * PIECE)).collect::<Vec<_>>().concat()
            }
        };
        Self { valuation, response: Response::new(replies), effects }
    }

    /// R·`changes` in the probabilities.
    pub(crate) fn of_rivals(&self, changes: &[f64]) -> Vec<f64> {
        let structure = &*self.valuation.play.structure;
        let (choices, mut images) = (structure.choices, vec![0.0; changes.len()]);
        in_pieces(choices, &mut images, |first, part| {
            for_choices!(choices, |choices| {
                for (view, images) in structure.views[first..].iter().zip(part.chunks_exact_mut(choices)) {
                    let squares =
                        self.effects[view.rivals.start * choices * choices..].chunks_exact(choices * choices);
                    for (rivals, square) in structure.rivals[view.rivals.clone()].iter().zip(squares) {
                        add_product(
                            choices,
                            square,
                            &changes[rivals.view as usize * choices..][..choices],
                            images,
                        );
                    }
                }
            });
        });
        images
    }

    /// Rᵀ·`weights`.
    pub(crate) fn of_rivals_transposed(&self, weights: &[f64]) -> Vec<f64> {
        let structure = &*self.valuation.play.structure;
        let (choices, mut images) = (structure.choices, vec![0.0; weights.len()]);
        for (view, weights) in structure.views.iter().zip(weights.chunks_exact(choices)) {
            for rivals in view.rivals.clone() {
                let images = &mut images[structure.options_of(structure.rivals[rivals].view as usize)];
                for (&weight, effects) in
                    weights.iter().zip(self.effects[rivals * choices * choices..].chunks_exact(choices))
                {
                    add_scaled(images, weight, effects);
                }
            }
        }
        images
    }

    /// A⁻¹·R·`changes`: how the values of the best replies move with the rivals' probabilities.
    pub(crate) fn reply_values(&self, changes: &[f64], tolerance: f64) -> Result<Vec<f64>, Error> {
        self.valuation.solve(self.of_rivals(changes), tolerance)
    }

    /// J⁻¹·`right_side`, within a relative tolerance. A guess saves steps.
    pub(crate) fn solve(
        &self,
        right_side: &[f64],
        guess: Option<&[f64]>,
        tolerance: f64,
    ) -> Result<Vec<f64>, Error> {
        let Valuation { play, primitives, .. } = &self.valuation;
        if !self.valuation.is_inverted() {
            let apply = |x: &[f64]| {
                let mut image = self.of_rivals(&self.response.of_probabilities(x));
                play.add_continuation(primitives, &play.over_choices(x), &mut image);
                Ok(minus(x, &image))
            };
            return from_guess(apply, right_side, guess.map(<[f64]>::to_vec), tolerance);
        }
        let alone = self.valuation.solve(right_side.into(), 0.0)?;
        let apply = |y: &[f64]| Ok(minus(y, &self.response.of_probabilities(&self.reply_values(y, 0.0)?)));
        let guess = guess.map(|guess| self.response.of_probabilities(guess));
        let changes = from_guess(apply, &self.response.of_probabilities(&alone), guess, tolerance)?;
        Ok(moved(&alone, 1.0, &self.reply_values(&changes, 0.0)?))
    }

    /// How the equilibrium's values move along a direction of the parameters.
    pub(crate) fn tangent(
        &self,
        direction: &[f64],
        guess: Option<&[f64]>,
        tolerance: f64,
    ) -> Result<Vec<f64>, Error> {
        let Valuation { play, primitives, .. } = &self.valuation;
        self.solve(&play.slope(primitives, direction, play.choices.emax())?, guess, tolerance)
    }
}

fn from_guess(
    apply: impl Fn(&[f64]) -> Result<Vec<f64>, Error>,
    right_side: &[f64],
    guess: Option<Vec<f64>>,
    tolerance: f64,
) -> Result<Vec<f64>, Error> {
    if let Some(guess) = guess {
        let rest = minus(right_side, &apply(&guess)?);
        let gain = (dot(right_side, right_side) / dot(&rest, &rest)).sqrt();
        if gain > 1.0 {
            return Ok(moved(&guess, 1.0, &gmres(apply, &rest, (tolerance * gain).min(1.0), MOST_STEPS)?));
        }
    }
    gmres(apply, right_side, tolerance, MOST_STEPS)
}

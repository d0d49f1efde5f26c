//! The probabilities of the moves that markets were seen to make. A move's is a product over the positions, the market and its exogenous parts.

use ddc_core::{Exogenous, FormulaTable, Next, Parameters, Real, Spacing};

use super::Row;
use crate::{Error, Game};

#[derive(Debug)]
pub(crate) struct ObservedMoves {
    pub(crate) formulas: FormulaTable,
    /// By market: the factors of its moves that depend on parameters.
    pub(crate) factors: Vec<Vec<u32>>,
    pub(crate) spacing: Spacing,
    /// How many moves the game rules out.
    pub(crate) impossible: usize,
    pub(crate) first_impossible: String,
    pub(crate) markets_with_gaps: usize,
}

fn probability_of<T: PartialEq>(wanted: &T, next: &mut Next<T>) -> Real {
    next.drain()
        .filter(|(outcome, _)| outcome == wanted)
        .fold(Real::ZERO, |sum, (_, probability)| sum + probability)
}

/// The factors of a move: those of the players, of the exogenous parts and of the rest of the market.
fn factors_of<G: Game>(
    game: &G,
    theta: &[Real],
    exogenous: &[Exogenous<G::Market>],
    from: &Row<G>,
    to: &Row<G>,
) -> Vec<Real> {
    let (mut factors, mut next) = (Vec::new(), Next::default());
    for (player, position) in to.state.positions.iter().enumerate() {
        game.transition(player, &from.state, &from.choices, theta, &mut next);
        factors.push(probability_of(position, &mut next));
    }
    let (mut unmoved, mut next) = (to.state.market.clone(), Next::default());
    for part in exogenous {
        let [before, after] = [from, to].map(|row| part.level(&row.state.market).unwrap_or(0));
        factors.push(
            part.process()
                .map_or(f64::from(before == after).into(), |process| process.probability(before, after)),
        );
        part.set_level(&mut unmoved, before);
    }
    game.market_transition(&from.state, &from.choices, theta, &mut next);
    factors.push(probability_of(&unmoved, &mut next));
    factors
}

impl ObservedMoves {
    /// The rows are in order.
    pub(super) fn new<G: Game>(
        game: &G,
        parameters: &Parameters,
        ids: &[String],
        rows: &[Row<G>],
    ) -> Result<Self, Error> {
        let (mut factors, mut impossible, mut first_impossible) =
            (vec![Vec::new(); ids.len()], 0, String::new());
        let formulas = FormulaTable::record(parameters, |theta, recorder| {
            // A process keeps its formulas, so the recorder cannot release them between moves.
            let exogenous = game.exogenous(theta);
            for (from, to) in rows.iter().zip(&rows[1..]) {
                if from.market != to.market || from.period.checked_add(1) != Some(to.period) {
                    continue;
                }
                let of_move = factors_of(game, theta, &exogenous, from, to);
                if of_move.iter().any(|factor| factor.constant() == Some(0.0)) {
                    impossible += 1;
                    if impossible == 1 {
                        let Row { market, period, state, choices, .. } = from;
                        first_impossible = format!(
                            "in market {}, period {period}, {:?} cannot follow {choices:?} in {state:?}",
                            ids[*market], to.state
                        );
                    }
                    continue;
                }
                let varying = of_move.into_iter().filter(|factor| factor.constant().is_none());
                factors[from.market].extend(varying.map(|factor| recorder.add(factor) as u32));
            }
            Ok::<(), Error>(())
        })?;
        let has_gap = |history: &&[Row<G>]| {
            history[history.len() - 1].period.abs_diff(history[0].period) >= history.len() as u64
        };
        let markets_with_gaps = rows.chunk_by(|a, b| a.market == b.market).filter(has_gap).count();
        let pairs = rows.windows(2).filter(|pair| pair[0].market == pair[1].market);
        let spacing = Spacing::of(pairs.map(|pair| pair[0].period..pair[1].period));
        Ok(Self { formulas, factors, spacing, impossible, first_impossible, markets_with_gaps })
    }
}

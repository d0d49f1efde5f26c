//! The functions r of a point, which the data pin down, and whose Jacobian J gives the information JᵀJ.
//!
//! With one type, r = 2·√(visits·probability) for each observed state and choice. With latent types the data do not show each type's
//! probabilities. Each r is then the log probability of one run of observations, given the people's earlier ones.

use ddc_core::engine::{Purpose, stream};
use ddc_core::{Counts, Problem};
use ddc_fit::engine::{Evidence, RawLikelihood};
use ndarray::Array2;
use rand::Rng;

use crate::space::Space;

/// The most runs. With d coordinates, they give the information to about √(d/runs).
const RUNS: usize = 4000;

/// An available choice in an observed state that has another.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Cell {
    option: usize,
    /// √visits.
    root: f64,
}

#[derive(Debug)]
pub(crate) enum Features {
    Cells(Vec<Cell>),
    Runs {
        length: usize,
        count: usize,
        /// By person: the root of their weight, with a random sign, in case the people of one run are alike.
        factors: Vec<f64>,
    },
}

fn cells(problem: &Problem, counts: &Counts) -> Vec<Cell> {
    let layout = problem.layout();
    let mut cells = Vec::new();
    for (period, counts) in counts.by_option().chunks_exact(layout.option_len()).enumerate() {
        for state in 0..layout.states() {
            let options = || problem.rows_of_state(state).map(|(choice, _)| layout.option(state, choice));
            let root = options().map(|option| counts[option]).sum::<f64>().sqrt();
            if root > 0.0 && options().count() > 1 {
                cells.extend(
                    options().map(|option| Cell { option: period * layout.option_len() + option, root }),
                );
            }
        }
    }
    cells
}

impl Features {
    pub(crate) fn new(space: &Space, evidence: Evidence<'_>) -> Self {
        let Some(panel) = evidence.panel.filter(|_| space.types.is_some()) else {
            return Self::Cells(cells(space.problem(), evidence.counts));
        };
        let (length, mut random) = (panel.observations().len().div_ceil(RUNS), stream(0, Purpose::Start, 1));
        let factors =
            panel.people().map(|person| person.weight.sqrt() * if random.random() { 1.0 } else { -1.0 });
        Self::Runs { length, count: panel.observations().len().div_ceil(length), factors: factors.collect() }
    }

    /// Writes r at the likelihood's last value.
    pub(crate) fn write(&self, likelihood: &RawLikelihood, features: &mut Vec<f64>) {
        features.clear();
        match self {
            Self::Cells(cells) => {
                let probabilities = likelihood.probabilities(0);
                features.extend(cells.iter().map(|cell| 2.0 * cell.root * probabilities[cell.option].sqrt()));
            }
            Self::Runs { length, count, factors } => {
                features.resize(*count, 0.0);
                likelihood
                    .visit_piece_logs(*length, |person, run, log| features[run] += factors[person] * log);
            }
        }
    }

    /// The derivatives of those `features`, along one row of `directions` after another.
    pub(crate) fn slopes(
        &self,
        likelihood: &mut RawLikelihood,
        features: &[f64],
        directions: &Array2<f64>,
    ) -> Result<Vec<f64>, ddc_fit::Error> {
        let mut slopes = Vec::with_capacity(directions.nrows() * features.len());
        match self {
            Self::Cells(cells) => {
                for scores in likelihood.scores(directions)? {
                    slopes.extend(
                        cells.iter().zip(features).map(|(cell, feature)| 0.5 * feature * scores[cell.option]),
                    );
                }
            }
            Self::Runs { length, count, factors } => {
                slopes.resize(directions.nrows() * count, 0.0);
                likelihood.visit_piece_scores(*length, directions, |person, run, scores| {
                    for (slope, score) in slopes[run..].iter_mut().step_by(*count).zip(scores) {
                        *slope += factors[person] * score;
                    }
                })?;
            }
        }
        Ok(slopes)
    }
}

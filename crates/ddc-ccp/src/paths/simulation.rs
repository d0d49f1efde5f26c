//! Paths by simulation.

use ddc_core::engine::{Cells, Primitives, Purpose, pick, stream};
use ddc_fit::Error;
use rand::Rng;
use rayon::prelude::*;
use rustc_hash::FxHashMap;

use super::listed::{Listed, Path, Start};
use super::{Dependence, horizon, take};

const MOST_DRAWS: f64 = 1e11;
const MOST_WEIGHTS: f64 = 2e8;

/// What makes the choices on a path.
#[derive(Clone, Copy)]
pub(crate) enum Guide<'a> {
    /// Probabilities, by option of the problem.
    Policy(&'a [f64]),
    Sequences(&'a Dependence),
}

#[derive(Clone, Copy, Debug)]
pub(crate) struct Simulator {
    pub(crate) paths: usize,
    pub(crate) periods: usize,
    pub(crate) seed: u64,
    /// Each bootstrap sample has other random numbers, so that its spread includes theirs.
    pub(crate) sample: Option<usize>,
    /// Whether the discount is known, and so can go into the weights.
    pub(crate) discounted: bool,
}

/// The weight of a first choice's visits: by that choice, the lag, the choice there if it is
/// prescribed, and the state.
type Visits = FxHashMap<(u32, u32, u32, u32), f64>;

impl Simulator {
    /// Refuses a simulation that would not end, or not fit in memory.
    pub(crate) fn check(&self, cells: &Cells) -> Result<(), Error> {
        let check = ddc_core::Error::check_setting;
        check("paths", self.paths as f64, self.paths > 0, "at least 1")?;
        check("periods", self.periods as f64, self.periods > 0, "at least 1")?;
        let (problem, options) = (cells.problem(), (cells.iter().count() * cells.layout().choices()) as f64);
        let periods = self.periods.min(horizon(problem).unwrap_or(usize::MAX)) as f64;
        let draws = options * self.paths as f64 * periods;
        check(
            "observed states times choices, paths and periods",
            draws,
            draws <= MOST_DRAWS,
            "at most 1e11",
        )?;
        let lags = if self.discounted && horizon(problem).is_none() { 1.0 } else { periods };
        let weights =
            problem.choice_count() as f64 * draws.min(options * lags * problem.state_count() as f64);
        Ok(check("number of weights on the paths", weights, weights <= MOST_WEIGHTS, "at most 2e8")?)
    }

    pub(crate) fn run(&self, cells: &Cells, primitives: &Primitives, guide: Guide<'_>) -> Listed {
        let origins: Vec<_> = cells.iter().collect();
        let of_cells: Vec<_> =
            origins.par_iter().map(|&origin| self.of_cell(cells, origin, primitives, guide)).collect();
        let (mut paths, mut starts, mut remainder) = (Vec::new(), Vec::new(), 0.0f64);
        for ((cell, _, period), (own, left_out)) in origins.into_iter().zip(of_cells) {
            remainder = remainder.max(left_out);
            for (choice, path) in own.into_iter().enumerate() {
                let option = cells.layout().option(cell, choice) as u32;
                starts.push(Start { path: paths.len() as u32, period: period as u32, option });
                paths.push(path);
            }
        }
        let mut listed = Listed::new(primitives.problem(), paths, starts, self.discounted);
        listed.remainder = remainder;
        listed
    }

    /// The path of each choice, and the weight of the future that they leave out.
    fn of_cell(
        &self,
        cells: &Cells,
        (cell, origin, period): (usize, usize, usize),
        primitives: &Primitives,
        guide: Guide<'_>,
    ) -> (Vec<Path>, f64) {
        let (problem, discount) = (primitives.problem(), primitives.discount());
        let (layout, transitions, finite) = (problem.layout(), problem.transitions(), horizon(problem));
        let index = (self.sample.map_or(0, |sample| sample as u64 + 1) << 32) + cell as u64;
        let (mut random, mut visits, mut remainder) =
            (stream(self.seed, Purpose::Paths, index), Visits::default(), 0.0);
        let policy_at = |lag: usize| finite.map_or(0, |_| (period + lag) * layout.option_len());
        let (mut rows, mut for_axes) = (Vec::new(), vec![0.0; transitions.axes().len()]);
        for _ in 0..if problem.rows_of_state(origin).nth(1).is_some() { self.paths } else { 0 } {
            rows.clear();
            rows.extend(problem.rows_of_state(origin));
            let mut weight = 1.0 / self.paths as f64;
            for lag in 1..finite.map_or(usize::MAX, |horizon| horizon - period) {
                weight *= discount;
                let apart = if let Guide::Policy(_) = guide { rows[0].1 } else { 0 };
                if rows.iter().all(|row| row.1 == apart) {
                    break;
                }
                if lag > self.periods {
                    remainder += weight;
                    break;
                }
                let (for_state, for_choice) = (random.random::<f64>(), random.random::<f64>());
                for_axes.fill_with(|| random.random());
                for (first, row) in rows.iter_mut().filter(|row| row.1 != 0) {
                    let mut uniforms = std::iter::once(for_state).chain(for_axes.iter().copied());
                    let state =
                        transitions.draw(*row, primitives.probabilities(), || uniforms.next().unwrap_or(0.0));
                    let (prescribed, next) = match guide {
                        Guide::Policy(policy) => {
                            let probabilities = (0..layout.choices())
                                .map(|choice| policy[policy_at(lag) + layout.option(state, choice)]);
                            (
                                0,
                                transitions.row_of_option()
                                    [layout.option(state, pick(probabilities, for_choice))]
                                    as usize,
                            )
                        }
                        Guide::Sequences(dependence) => {
                            let wanted =
                                dependence.sequence(cells.layout().option(cell, *first)).get(lag - 1);
                            let Some(taken) = wanted.and_then(|&wanted| take(problem, state, wanted)) else {
                                *row = 0;
                                continue;
                            };
                            taken
                        }
                    };
                    // With an infinite horizon and a known discount, lags need not be told apart.
                    let own_lag = if self.discounted && finite.is_none() { 1 } else { lag };
                    *visits
                        .entry((*first as u32, own_lag as u32, prescribed as u32, state as u32))
                        .or_default() += if self.discounted { weight } else { 1.0 / self.paths as f64 };
                    *row = next;
                }
            }
        }

        let mut weights = Vec::with_capacity(visits.len());
        for (key @ (first, lag, _, state), weight) in visits {
            let Guide::Policy(policy) = guide else {
                weights.push((key, weight));
                continue;
            };
            // The mean over a state's choices has less noise than the one that was drawn.
            weights.extend(problem.rows_of_state(state as usize).map(|(choice, _)| {
                let probability = policy[policy_at(lag as usize) + layout.option(state as usize, choice)];
                ((first, lag, choice as u32, state), weight * probability)
            }));
        }
        weights.sort_unstable_by_key(|entry| entry.0);
        let mut paths = vec![Path::default(); layout.choices()];
        for ((first, lag, choice, state), weight) in weights {
            paths[first as usize].push(lag as usize, choice as usize, state, weight);
        }
        (paths, remainder)
    }
}

//! Future values as weighted sums of payoffs along paths.
//!
//! Since V = u(·, j) + ψⱼ + β·Gⱼ·V for any choice j, an option's value is its utility plus, for each
//! lag τ, βᵗ times the mean of u + ψ over the states and choices of a path. What follows the path
//! is the same for all options of a state, and drops out.

mod dependence;
mod simulation;

use ddc_core::engine::Cells;
use ddc_core::{Horizon, Problem};
use ddc_math::slice::{add_scaled, dot};
pub(crate) use dependence::Dependence;
pub(crate) use simulation::{Guide, Simulator};

/// One choice in consecutive states, some periods ahead.
#[derive(Clone, Copy, Debug)]
struct Run {
    lag: u32,
    choice: u32,
    first: u32,
    len: u32,
}

/// The weights of one path's options.
#[derive(Clone, Debug, Default)]
struct Path {
    runs: Vec<Run>,
    weights: Vec<f64>,
}

impl Path {
    #[inline]
    fn push(&mut self, lag: usize, choice: usize, state: u32, weight: f64) {
        let (lag, choice) = (lag as u32, choice as u32);
        match self.runs.last_mut() {
            Some(run) if (run.lag, run.choice, run.first + run.len) == (lag, choice, state) => run.len += 1,
            _ => self.runs.push(Run { lag, choice, first: state, len: 1 }),
        }
        self.weights.push(weight);
    }
}

/// An option of the observed cells, and the path that follows it.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
struct Start {
    path: u32,
    period: u32,
    option: u32,
}

#[derive(Clone, Debug)]
pub(crate) struct Paths {
    paths: Vec<Path>,
    /// Sorted, so that a path is read once for all its options.
    starts: Vec<Start>,
    /// The number of periods, if it is finite.
    horizon: Option<usize>,
    /// Whether the weights include the discount. If not, each lag's sum is kept apart.
    discounted: bool,
    /// The weight of the future that simulated paths leave out.
    pub(crate) remainder: f64,
}

fn horizon(problem: &Problem) -> Option<usize> {
    if let Horizon::Finite(periods) = problem.horizon() { Some(periods) } else { None }
}

/// A number for each option of a region, in rows that a [`Run`] can read at once.
#[derive(Clone, Debug)]
pub(crate) struct Payoffs {
    /// By state of the problem.
    place: Vec<u32>,
    places: usize,
    choices: usize,
    first_period: usize,
    /// For one period after another, or for one that stands for all: a row for each choice.
    pub(crate) rows: Vec<f64>,
}

impl Payoffs {
    /// Zeros, for every period of the region or for one.
    pub(crate) fn new(region: &Cells, by_period: bool) -> Self {
        let (layout, mut place) = (region.layout(), vec![0; region.problem().state_count()]);
        region.iter().take(layout.states()).for_each(|(cell, state, _)| place[state] = cell as u32);
        Self {
            place,
            places: layout.state_len(),
            choices: layout.choices(),
            first_period: region.get(0).map_or(0, |cell| cell.1),
            rows: vec![0.0; layout.option_len() * if by_period { layout.periods() } else { 1 }],
        }
    }

    /// The stretches of `rows` that match the rows of the region's tiles, in their order.
    pub(crate) fn tile_rows(&self, width: usize) -> impl Iterator<Item = std::ops::Range<usize>> + use<> {
        let (places, choices) = (self.places, self.choices);
        (0..self.rows.len() / width).map(move |row| {
            let (tile, choice, tiles) = (row / choices, row % choices, places / width);
            let first = (tile / tiles * choices + choice) * places + tile % tiles * width;
            first..first + width
        })
    }

    #[inline]
    fn position(&self, run: &Run, period: usize) -> usize {
        let later = if self.rows.len() > self.places * self.choices { period - self.first_period } else { 0 };
        (later * self.choices + run.choice as usize) * self.places + self.place[run.first as usize] as usize
    }
}

impl Paths {
    fn new(problem: &Problem, paths: Vec<Path>, mut starts: Vec<Start>, discounted: bool) -> Self {
        starts.sort_unstable();
        Self { paths, starts, horizon: horizon(problem), discounted, remainder: 0.0 }
    }

    /// How many powers of the discount the sums have, that of the option's own utility included.
    pub(crate) fn powers(&self) -> usize {
        let lags = self.paths.iter().flat_map(|path| path.runs.last()).map(|run| run.lag as usize);
        1 + if self.discounted { 0 } else { lags.max().unwrap_or(0) }
    }

    /// For each of so many choices, whether some path makes it.
    pub(crate) fn choices(&self, count: usize) -> Vec<bool> {
        let mut used = vec![false; count];
        self.paths.iter().flat_map(|path| &path.runs).for_each(|run| used[run.choice as usize] = true);
        used
    }

    /// Calls `visit` with the options that share a path and a period, and with each of its runs within
    /// the horizon: the run's power of the discount, its period, and its weights.
    #[inline]
    fn for_each(&self, mut visit: impl FnMut(&[Start], &Run, usize, usize, &[f64])) {
        for starts in self.starts.chunk_by(|a, b| (a.path, a.period) == (b.path, b.period)) {
            let (path, mut first) = (&self.paths[starts[0].path as usize], 0);
            for run in &path.runs {
                let period = self.horizon.map_or(0, |_| (starts[0].period + run.lag) as usize);
                if self.horizon.is_none_or(|horizon| period < horizon) {
                    let power = if self.discounted { 0 } else { run.lag as usize };
                    visit(starts, run, power, period, &path.weights[first..][..run.len as usize]);
                }
                first += run.len as usize;
            }
        }
    }

    /// Adds the sums to `terms`, which has `len` options for one power after another.
    pub(crate) fn add_sums(&self, payoffs: &Payoffs, len: usize, terms: &mut [f64]) {
        self.for_each(|starts, run, power, period, weights| {
            let sum = dot(weights, &payoffs.rows[payoffs.position(run, period)..]);
            starts.iter().for_each(|start| terms[power * len + start.option as usize] += sum);
        });
    }

    /// From a function's derivatives in the options' values, adds those in the payoffs.
    pub(crate) fn add_slopes(&self, in_values: &[f64], discount: f64, slopes: &mut Payoffs) {
        self.for_each(|starts, run, power, period, weights| {
            let slope: f64 = starts.iter().map(|start| in_values[start.option as usize]).sum();
            let first = slopes.position(run, period);
            add_scaled(&mut slopes.rows[first..], slope * discount.powi(power as i32), weights);
        });
    }

    /// For each period and state of the problem, whether the path of some option that is `wanted` comes there.
    pub(crate) fn visited(&self, problem: &Problem, wanted: impl Fn(usize) -> bool) -> Vec<bool> {
        let states = problem.state_count();
        let mut visited = vec![false; problem.layout().periods() * states];
        self.for_each(|starts, run, _, period, weights| {
            if starts.iter().any(|start| wanted(start.option as usize)) {
                visited[period * states + run.first as usize..][..weights.len()].fill(true);
            }
        });
        visited
    }

    /// For each of so many options, the weight that its path has in some states and periods.
    pub(crate) fn weights_in(&self, options: usize, counts: impl Fn(usize, usize) -> bool) -> Vec<f64> {
        let mut totals = vec![0.0; options];
        self.for_each(|starts, run, _, period, weights| {
            let counted = (run.first as usize..).zip(weights).filter(|&(state, _)| counts(state, period));
            let weight: f64 = counted.map(|(_, weight)| weight).sum();
            for start in starts {
                totals[start.option as usize] += weight;
            }
        });
        totals
    }
}

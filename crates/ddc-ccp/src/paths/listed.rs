//! Paths that list their states, each with its weight.

use ddc_core::Problem;
use ddc_math::slice::{add_scaled, dot};

use super::{Paths, Payoffs, horizon};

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
pub(super) struct Path {
    runs: Vec<Run>,
    pub(super) weights: Vec<f64>,
}

impl Path {
    #[inline]
    pub(super) fn push(&mut self, lag: usize, choice: usize, state: u32, weight: f64) {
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
pub(super) struct Start {
    pub(super) path: u32,
    pub(super) period: u32,
    pub(super) option: u32,
}

#[derive(Clone, Debug)]
pub(crate) struct Listed {
    paths: Vec<Path>,
    /// Sorted, so that a path is read once for all its options.
    starts: Vec<Start>,
    /// The number of periods, if it is finite.
    horizon: Option<usize>,
    /// Whether the weights include the discount. If not, each lag's sum is kept apart.
    discounted: bool,
    pub(super) remainder: f64,
}

impl Listed {
    pub(super) fn new(problem: &Problem, paths: Vec<Path>, mut starts: Vec<Start>, discounted: bool) -> Self {
        starts.sort_unstable();
        Self { paths, starts, horizon: horizon(problem), discounted, remainder: 0.0 }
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
}

impl Paths for Listed {
    fn powers(&self) -> usize {
        let lags = self.paths.iter().flat_map(|path| path.runs.last()).map(|run| run.lag as usize);
        1 + if self.discounted { 0 } else { lags.max().unwrap_or(0) }
    }

    fn choices(&self, count: usize) -> Vec<bool> {
        let mut used = vec![false; count];
        self.paths.iter().flat_map(|path| &path.runs).for_each(|run| used[run.choice as usize] = true);
        used
    }

    fn add_sums(&self, payoffs: &Payoffs, len: usize, terms: &mut [f64]) {
        self.for_each(|starts, run, power, period, weights| {
            let sum = dot(weights, &payoffs.rows[payoffs.position(run.first, run.choice, period)..]);
            starts.iter().for_each(|start| terms[power * len + start.option as usize] += sum);
        });
    }

    fn add_slopes(&self, in_values: &[f64], discount: f64, slopes: &mut Payoffs) {
        self.for_each(|starts, run, power, period, weights| {
            let slope: f64 = starts.iter().map(|start| in_values[start.option as usize]).sum();
            let first = slopes.position(run.first, run.choice, period);
            add_scaled(&mut slopes.rows[first..], slope * discount.powi(power as i32), weights);
        });
    }

    fn visited(&self, problem: &Problem, wanted: &dyn Fn(usize) -> bool) -> Vec<bool> {
        let states = problem.state_count();
        let mut visited = vec![false; problem.layout().periods() * states];
        self.for_each(|starts, run, _, period, weights| {
            if starts.iter().any(|start| wanted(start.option as usize)) {
                visited[period * states + run.first as usize..][..weights.len()].fill(true);
            }
        });
        visited
    }

    fn weights_in(&self, options: usize, counts: &dyn Fn(usize, usize) -> bool) -> Vec<f64> {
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

    fn remainder(&self) -> f64 {
        self.remainder
    }
}

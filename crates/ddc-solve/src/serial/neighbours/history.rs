//! Values on random grids, each found from those of the nearest earlier parameters.

use std::collections::VecDeque;
use std::sync::Arc;

use ddc_core::engine::{Law, Primitives, Purpose, Random, Stored, stream};
use ddc_core::{Horizon, Problem, Shocks};
use ddc_math::banded::Banded;
use ddc_math::simd::PADDING;
use ddc_math::slice::dot;
use rand::RngCore;

use super::Neighbours;
use crate::Error;
use crate::parts::Parts;
use crate::serial::bellman::Bellman;
use crate::serial::newton::check_finite;
use crate::serial::{Support, check_serial, level_is_free, persistent};
use crate::solution::part;

/// The random points have this many times a shock's long-run standard deviation, so that they cover its tails.
const SPREAD: f64 = 1.5;
const MOST_NUMBERS: f64 = 2.5e8;

/// The grids that a chain remembers.
#[derive(Debug)]
pub struct History {
    settings: Neighbours,
    /// By parameter: the unit of distance.
    scales: Vec<f64>,
    grids: VecDeque<Arc<Support>>,
    draws: usize,
    /// Of the grids. The proposals of one draw share theirs, or its noise would swamp the difference between them.
    seed: u64,
    bellman: Bellman,
    matrices: Vec<Banded>,
}

impl History {
    /// An empty one, with a positive scale for each parameter.
    pub fn new(problem: &Problem, settings: Neighbours, scales: Vec<f64>, seed: u64) -> Result<Self, Error> {
        check_serial(problem)?;
        settings.check()?;
        let history = Self {
            settings,
            scales,
            grids: VecDeque::new(),
            draws: 1,
            seed,
            bellman: Bellman::default(),
            matrices: Vec::new(),
        };
        history.check_size(problem).map(|()| history)
    }

    fn grown(&self, size: usize, power: f64) -> usize {
        (size as f64 * (self.draws as f64).powf(power)) as usize
    }

    /// How many grids it now keeps, and the points of a new one.
    fn sizes(&self) -> (usize, usize) {
        let Neighbours { history, points, growth, .. } = self.settings;
        (self.grown(history, growth.0), self.grown(points, growth.0 - growth.1).next_multiple_of(PADDING))
    }

    fn check_size(&self, problem: &Problem) -> Result<(), Error> {
        let ((grids, points), cells) = (self.sizes(), problem.layout().periods() * problem.state_count());
        let numbers = (grids as f64 * cells as f64).max(points as f64) * points as f64;
        Ok(ddc_core::Error::check_setting(
            "history times points times states",
            numbers,
            numbers <= MOST_NUMBERS,
            "at most 2.5e8",
        )?)
    }

    /// Notes that the chain begins another draw.
    pub fn next_draw(&mut self, problem: &Problem) -> Result<(), Error> {
        self.draws += usize::from(!self.is_frozen());
        self.check_size(problem)
    }

    /// Whether it has stopped learning.
    pub fn is_frozen(&self) -> bool {
        self.settings.freeze_after.is_some_and(|draws| self.draws > draws) && !self.grids.is_empty()
    }

    /// How many values it holds.
    pub fn value_count(&self) -> usize {
        self.grids.iter().map(|grid| grid.values.len()).sum()
    }

    /// The grids that count at `theta`, the nearest first and the later of equals, each with its log weight.
    fn nearest(&self, theta: &[f64]) -> Vec<(&Arc<Support>, f64)> {
        let distance = |grid: &Support| {
            grid.theta
                .iter()
                .zip(theta)
                .zip(&self.scales)
                .map(|((a, b), scale)| ((a - b) / scale).powi(2))
                .sum::<f64>()
        };
        let mut all: Vec<_> = self.grids.iter().rev().map(|grid| (grid, distance(grid))).collect();
        all.sort_by(|a, b| a.1.total_cmp(&b.1));
        let least = all.first().map_or(0.0, |nearest| nearest.1);
        match self.settings.bandwidth {
            None => all
                .into_iter()
                .take(self.grown(self.settings.neighbours, self.settings.growth.1))
                .map(|own| (own.0, 0.0))
                .collect(),
            Some(width) => all
                .into_iter()
                .map(|(grid, far)| (grid, 0.5 * (least - far) / (width * width)))
                .filter(|own| own.1 > -36.0)
                .collect(),
        }
    }

    /// The points of the nearest grids, side by side.
    fn pool(&self, theta: &[f64]) -> Option<Arc<Support>> {
        let nearest = self.nearest(theta);
        let (first, _) = *nearest.first()?;
        if nearest.len() == 1 {
            return Some(first.clone());
        }
        let side_by_side = |field: fn(&Support) -> &[f64]| {
            let row =
                |row: usize| nearest.iter().flat_map(move |(grid, _)| &field(grid)[part(row, grid.width())]);
            (0..field(first).len() / first.width()).flat_map(row).copied().collect()
        };
        Some(Arc::new(Support {
            points: side_by_side(|grid| &grid.points),
            values: side_by_side(|grid| &grid.values),
            log_weights: nearest
                .iter()
                .flat_map(|(grid, log)| grid.log_weights.iter().map(move |own| own + log))
                .collect(),
            ..Support::default()
        }))
    }

    /// The values over which a sampler averages at these primitives.
    pub fn approximate(
        &mut self,
        primitives: &Primitives,
        shocks: &dyn Shocks,
    ) -> Result<Arc<Support>, Error> {
        let (pool, theta, frozen) = (self.pool(primitives.theta()), primitives.theta(), self.is_frozen());
        if let Some(pool) = pool.clone().filter(|_| frozen && self.settings.bellman_steps == 1) {
            return Ok(pool);
        }
        let laws: Vec<Law> = persistent(primitives).laws().collect();
        let mut grid = if frozen {
            Support::clone(self.nearest(theta)[0].0)
        } else {
            random_grid(
                &laws,
                self.sizes().1,
                &mut stream(self.seed, Purpose::Integration, self.draws as u64),
            )
        };
        let problem = primitives.problem();
        (grid.theta, grid.values) =
            (theta.to_vec(), vec![0.0; problem.layout().periods() * problem.state_count() * grid.width()]);
        self.steps(primitives, shocks, pool.as_deref(), &mut grid);
        check_finite(problem, &grid.values, grid.width())?;
        if level_is_free(problem) {
            // Neighbours must not differ by levels that converge at the rate of the discount.
            let mut weights = Vec::new();
            grid.weigh(laws.iter().map(|law| (0.0, law.sd)), &mut weights);
            let level = dot(&grid.values, &weights);
            grid.values.iter_mut().for_each(|value| *value -= level);
        }
        let grid = Arc::new(grid);
        if frozen {
            return Ok(grid);
        }
        self.grids.push_back(grid.clone());
        self.grids.drain(..self.grids.len().saturating_sub(self.sizes().0));
        Ok(self.pool(theta).unwrap_or(grid))
    }

    /// Makes, for each pattern of resets, the matrix from the values of `source` to their means at the points of `grid`.
    fn aim(&mut self, primitives: &Primitives, source: &Support, grid: &Support) {
        let own = persistent(primitives);
        let laws: Vec<Law> = own.laws().collect();
        self.matrices.resize_with(own.patterns().len(), Banded::default);
        for (&pattern, matrix) in own.patterns().iter().zip(&mut self.matrices) {
            // Where all shocks are reset, all points have one future.
            let columns = if pattern.count_ones() as usize == laws.len() { PADDING } else { grid.width() };
            let mean = |at: usize| {
                let shock = at / columns;
                if pattern >> shock & 1 == 1 {
                    0.0
                } else {
                    laws[shock].persistence * grid.points[shock * grid.width() + at % columns]
                }
            };
            source.averaging(&laws, &(0..laws.len() * columns).map(mean).collect::<Vec<_>>(), matrix);
        }
    }

    fn look_ahead(&mut self, values: &[f64], source_width: usize, width: usize) {
        for (matrix, means) in self.matrices.iter().zip(&mut self.bellman.ahead) {
            matrix.multiply(values, means);
            if matrix.entries().len() < source_width * width {
                for state in (0..values.len() / source_width).rev() {
                    let mean = means[state * PADDING];
                    means[part(state, width)].fill(mean);
                }
            }
        }
    }

    fn steps(
        &mut self,
        primitives: &Primitives,
        shocks: &dyn Shocks,
        pool: Option<&Support>,
        grid: &mut Support,
    ) {
        let (problem, width) = (primitives.problem(), grid.width());
        let (states, periods, finite) =
            (problem.state_count(), problem.layout().periods(), problem.horizon() != Horizon::Infinite);
        let mut probabilities = ddc_math::AlignedVec::zeros(problem.choice_count() * width);
        // Backward from a finite horizon, one step on the new grid is already its fixed point.
        for step in 0..self.settings.bellman_steps.min(if finite { 2 } else { usize::MAX }) {
            let source = pool.filter(|_| step == 0);
            if step < 2 {
                self.aim(primitives, source.unwrap_or(grid), grid);
                self.bellman.start(primitives, grid);
            }
            for period in (0..periods).rev() {
                let (next, source) = (period + usize::from(finite), source.unwrap_or(grid));
                if next < periods {
                    let values = &source.values[part(next, states * source.width())];
                    Parts::on_rows(primitives, source.width())
                        .with_means(values, |moved| self.look_ahead(moved, source.width(), width));
                }
                let values = &mut grid.values[part(period, states * width)];
                if problem.is_sophisticated() {
                    let factor = primitives.present_bias();
                    self.bellman.apply_biased(
                        primitives,
                        shocks,
                        factor,
                        values,
                        &mut probabilities,
                        &mut [],
                    );
                } else {
                    self.bellman.apply(primitives, shocks, values, &mut probabilities);
                }
            }
        }
    }

    /// Appends all that later approximations depend on.
    pub fn write(&self, to: &mut Vec<u8>) {
        (self.draws, self.grids.len()).write(to);
        self.grids.iter().for_each(|grid| grid.write(to));
    }

    /// Takes up what was [written](Self::write).
    pub fn restore(&mut self, from: &mut &[u8]) -> Option<()> {
        let grids: Vec<Support>;
        (self.draws, grids) = Stored::read(from)?;
        self.grids = grids.into_iter().map(Arc::new).collect();
        Some(())
    }
}

/// Points from the source density g, each with the weight 1/g.
fn random_grid(laws: &[Law], count: usize, random: &mut Random) -> Support {
    let mut grid = Support { log_weights: vec![0.0; count], ..Support::default() };
    for (law, uniforms) in
        laws.iter().zip(ddc_math::sobol::scrambled(laws.len(), count, || random.next_u64()))
    {
        let sd = SPREAD * law.stationary_sd();
        let constant = sd.ln() + ddc_math::special::log_normal_interval(-law.bound() / sd, law.bound() / sd);
        for (uniform, log_weight) in uniforms.into_iter().zip(&mut grid.log_weights) {
            let point = law.quantile(sd, uniform);
            grid.points.push(point);
            *log_weight += 0.5 * (point / sd).powi(2) + constant;
        }
    }
    grid
}

//! From choice probabilities to choice values, under any shocks.
//!
//! Newton's method works on the log odds against each state's likeliest choice. Where a narrow
//! distribution stalls it, each probability in turn is matched by bisection. That is coordinate
//! descent on the convex function Emax(v) − p·v, so it always makes progress.

mod on_one_grid;

use ddc_core::Shocks;
use ddc_core::engine::{Derivatives, Evaluated, Evaluation, TINY, Tile};
use ddc_math::linalg::Lu;
use ddc_math::simd::PADDING;

/// The states that are inverted together.
const LANES: usize = PADDING;
/// Gaps in the log odds, relative to one plus their size: where to stop, and what must be reached.
const AIM: f64 = 1e-13;
const ENOUGH: f64 = 1e-9;

/// The derivatives of the log probabilities in one tile.
#[derive(Debug)]
pub(crate) struct Jacobian {
    width: usize,
    choices: usize,
    /// For one choice after another: its derivatives in the values, and in the shocks' parameters.
    in_values: Vec<f64>,
    in_parameters: Vec<f64>,
    pub(crate) emax_in_parameters: Vec<f64>,
    /// Of the state last factored: its likeliest choice, and which values move.
    reference: usize,
    moving: Vec<bool>,
    lu: Lu,
}

fn likeliest(logs: &[f64], width: usize, lane: usize) -> usize {
    (0..logs.len() / width)
        .max_by(|a, b| logs[a * width + lane].total_cmp(&logs[b * width + lane]))
        .unwrap_or(0)
}

impl Jacobian {
    /// At an evaluated tile, for the choices whose log probabilities in `logs` are finite.
    pub(crate) fn new(at: Evaluated<'_>, logs: &[f64], shocks: &dyn Shocks) -> Self {
        let (width, choices, rows) = (at.tile.width(), at.tile.choices(), shocks.parameters().len());
        let mut own = Self {
            width,
            choices,
            in_values: vec![0.0; choices * logs.len()],
            in_parameters: vec![0.0; choices * rows * width],
            emax_in_parameters: vec![0.0; rows * width],
            reference: 0,
            moving: vec![false; choices],
            lu: Lu::new(choices),
        };
        for choice in 0..choices {
            let one = |option: usize| f64::from(option / width == choice && logs[option].is_finite());
            let out = Derivatives {
                in_values: &mut own.in_values[choice * logs.len()..][..logs.len()],
                in_parameters: &mut own.in_parameters[choice * rows * width..][..rows * width],
                emax_in_parameters: &mut own.emax_in_parameters,
            };
            shocks.differentiate(at, &(0..logs.len()).map(one).collect::<Vec<_>>(), out);
        }
        own
    }

    /// Factors the derivatives of one state's log odds in its values. It fails where they are flat.
    pub(crate) fn factor(&mut self, logs: &[f64], lane: usize) -> bool {
        let Self { width, choices, ref in_values, ref mut moving, .. } = *self;
        let reference = likeliest(logs, width, lane);
        (0..choices).for_each(|j| moving[j] = j != reference && logs[j * width + lane].is_finite());
        let slope = |j: usize, k: usize| in_values[(j * choices + k) * width + lane];
        self.reference = reference;
        let fill = |columns: &mut [f64]| {
            for (i, entry) in columns.iter_mut().enumerate() {
                let (j, k) = (i % choices, i / choices);
                *entry = if moving[j] && moving[k] {
                    slope(j, k) - slope(reference, k)
                } else {
                    f64::from(j == k)
                };
            }
        };
        self.lu.factor(fill).is_ok()
    }

    /// Turns changes in the log probabilities into the changes in the values that bring them about.
    pub(crate) fn solve(&mut self, changes: &mut [f64]) {
        let base = changes[self.reference];
        changes
            .iter_mut()
            .zip(&self.moving)
            .for_each(|(change, &moves)| *change = if moves { *change - base } else { 0.0 });
        self.lu.solve(changes);
    }

    /// Turns a function's derivatives in the values into those in the log probabilities.
    pub(crate) fn solve_transposed(&mut self, slopes: &mut [f64]) {
        slopes.iter_mut().zip(&self.moving).filter(|pair| !*pair.1).for_each(|(slope, _)| *slope = 0.0);
        self.lu.solve_transposed(slopes);
        slopes[self.reference] = -slopes.iter().sum::<f64>();
    }

    /// The derivative of a log probability in a parameter of the shocks.
    pub(crate) fn in_parameter(&self, parameter: usize, choice: usize, lane: usize) -> f64 {
        self.in_parameters[choice * self.emax_in_parameters.len() + parameter * self.width + lane]
    }
}

/// A few states on their way to their values.
struct Batch<'a> {
    shocks: &'a dyn Shocks,
    /// Their states, with the values from which they started.
    start: Tile<'a>,
    choices: usize,
    /// The gap at which to stop.
    aim: f64,
    targets: Vec<f64>,
    values: Vec<f64>,
    emax: [f64; LANES],
    probabilities: Vec<f64>,
    memo: Vec<f64>,
    /// By option: the target less the log probability.
    gaps: Vec<f64>,
}

impl Batch<'_> {
    fn evaluated(&self) -> Evaluated<'_> {
        let tile = self.start.part(0, &self.values);
        Evaluated { tile, emax: &self.emax, probabilities: &self.probabilities, memo: &self.memo }
    }

    /// Returns each state's largest gap in the log odds.
    fn evaluate(&mut self) -> [f64; LANES] {
        let tile = self.start.part(0, &self.values);
        let out =
            Evaluation { emax: &mut self.emax, probabilities: &mut self.probabilities, memo: &mut self.memo };
        self.shocks.evaluate(tile, out);
        for (option, (&probability, &target)) in self.probabilities.iter().zip(&self.targets).enumerate() {
            self.gaps[option] = match probability {
                _ if !target.is_finite() => 0.0,
                TINY.. => target - probability.ln(),
                _ => target - self.shocks.log_probability(tile, option % LANES, option / LANES),
            };
        }
        std::array::from_fn(|lane| {
            let base = self.gaps[likeliest(&self.targets, LANES, lane) * LANES + lane];
            let options =
                (lane..self.gaps.len()).step_by(LANES).filter(|&option| self.targets[option].is_finite());
            let sizes = options.map(|option| (self.gaps[option] - base).abs() / (1.0 - self.targets[option]));
            sizes.fold(0.0, |largest, size| if size.is_nan() { f64::INFINITY } else { size.max(largest) })
        })
    }

    /// Up to so many steps, each state backing off on its own. It ends at the best values, and returns their gaps.
    fn newton(&mut self, steps: usize) -> [f64; LANES] {
        let (mut best, mut sizes) = (self.values.clone(), [f64::INFINITY; LANES]);
        let (mut directions, mut lengths) = (vec![0.0; best.len()], [0.0; LANES]);
        for step in 0..=steps {
            let (now, mut jacobian) = (self.evaluate(), None);
            for lane in 0..LANES {
                let options = (lane..best.len()).step_by(LANES);
                if now[lane] < sizes[lane] {
                    options.clone().for_each(|option| best[option] = self.values[option]);
                    (sizes[lane], lengths[lane]) = (now[lane], 0.0);
                    if now[lane] > self.aim && step < steps {
                        let jacobian = jacobian.get_or_insert_with(|| {
                            Jacobian::new(self.evaluated(), &self.targets, self.shocks)
                        });
                        let mut direction: Vec<f64> =
                            options.clone().map(|option| self.gaps[option]).collect();
                        if jacobian.factor(&self.targets, lane) {
                            jacobian.solve(&mut direction);
                            lengths[lane] = f64::from(direction.iter().all(|change| change.abs() < 1e100));
                            options.zip(direction).for_each(|(option, change)| directions[option] = change);
                        }
                    }
                } else {
                    // Near the end a step fails by rounding alone.
                    lengths[lane] *=
                        if lengths[lane] > 1e-3 && sizes[lane] > ENOUGH.max(self.aim) { 0.3 } else { 0.0 };
                }
            }
            let done = step == steps || lengths == [0.0; LANES];
            for (option, value) in self.values.iter_mut().enumerate() {
                let length = lengths[option % LANES];
                *value = best[option] + if done || length == 0.0 { 0.0 } else { length * directions[option] };
            }
            if done {
                break;
            }
        }
        sizes
    }

    /// In the states that are `open`, moves one choice's value until its probability is about right.
    fn bisect(&mut self, choice: usize, open: [bool; LANES]) {
        let mut brackets = [(f64::NEG_INFINITY, f64::INFINITY); LANES];
        for round in 0..150 {
            self.evaluate();
            let mut moved = false;
            for lane in (0..LANES).filter(|&lane| open[lane]) {
                let (option, (low, high)) = (choice * LANES + lane, &mut brackets[lane]);
                let (value, gap) = (self.values[option], self.gaps[option]);
                if gap.abs() < 1e-12 || *high - *low < 1e-14 * value.abs() {
                    continue;
                }
                *(if gap > 0.0 { &mut *low } else { &mut *high }) = value;
                let stride = gap.signum() * 2f64.powi(round.min(60));
                self.values[option] =
                    if (*high - *low).is_finite() { 0.5 * (*low + *high) } else { value + stride };
                moved = true;
            }
            if !moved {
                break;
            }
        }
    }

    /// On failure, a state that was not inverted.
    fn invert(&mut self) -> Result<(), usize> {
        let mut open = [true; LANES];
        for _ in 0..50 {
            open = self.newton(60).map(|size| size > ENOUGH.max(self.aim));
            if !open.contains(&true) {
                return Ok(());
            }
            (0..self.choices).for_each(|choice| self.bisect(choice, open));
        }
        Err(open.iter().position(|&open| open).unwrap_or(0))
    }
}

/// How far an inversion goes.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) enum Reach {
    Whole,
    /// Until each probability is within the tolerance of its target. The values may be known to be near.
    Within {
        tolerance: f64,
        is_near: bool,
    },
    /// One Newton step, unless that does not help.
    Step,
    /// The values stay, and are only evaluated, as quickly as may be. The targets say which choices are available.
    Nowhere,
}

impl Batch<'_> {
    /// It says whether the values were there already.
    fn approach(&mut self, reach: Reach) -> Result<bool, usize> {
        if reach == Reach::Nowhere {
            return Ok(true);
        } else if reach != Reach::Step {
            return self.invert().map(|()| true);
        }
        let before = self.evaluate();
        if before.iter().all(|&gap| gap <= AIM) {
            return Ok(true);
        }
        let has_helped = |(&after, before): (&f64, f64)| after <= ENOUGH || after < (0.25 * before).min(0.01);
        if !self.newton(1).iter().zip(before).all(has_helped) {
            self.invert()?;
        }
        Ok(before.iter().all(|&gap| gap <= ENOUGH))
    }
}

/// Moves the `values` of a tile `like` the given one toward those whose log probabilities are `logs`, and evaluates them.
/// It returns whether they were there already. A value whose target is −∞ stays. On failure it returns the state's place in the tile.
pub(crate) fn invert_tile(
    shocks: &dyn Shocks,
    like: Tile<'_>,
    logs: &[f64],
    values: &mut [f64],
    out: Evaluation<'_>,
    reach: Reach,
) -> Result<bool, usize> {
    let (choices, width, mut arrived) = (like.choices(), logs.len() / like.choices(), true);
    let (memo_rows, is_non_separable) = (out.memo.len() / width, like.payoffs().next().is_some());
    for first in (0..width).step_by(LANES) {
        let gather = |from: &[f64]| -> Vec<f64> {
            from.chunks_exact(width).flat_map(|row| &row[first..][..LANES]).copied().collect()
        };
        let scatter = |from: &[f64], to: &mut [f64]| {
            for (row, lanes) in to.chunks_exact_mut(width).zip(from.chunks_exact(LANES)) {
                row[first..][..LANES].copy_from_slice(lanes);
            }
        };
        let start = gather(values);
        let mut batch = Batch {
            shocks,
            start: like.part(first, &start),
            choices,
            aim: if let Reach::Within { tolerance, .. } = reach { 0.1 * tolerance } else { AIM },
            targets: gather(logs),
            values: start.clone(),
            emax: [0.0; LANES],
            probabilities: vec![0.0; choices * LANES],
            memo: vec![0.0; memo_rows * LANES],
            gaps: vec![0.0; choices * LANES],
        };
        let Batch { start, targets, values: moved, emax, probabilities, memo, .. } = &mut batch;
        let quickly = Evaluation { emax, probabilities, memo };
        let is_done = match reach {
            Reach::Within { tolerance, is_near } => {
                on_one_grid::invert(*start, targets, moved, quickly, tolerance, is_near)
            }
            Reach::Nowhere => on_one_grid::invert(*start, targets, moved, quickly, 1.0, true),
            _ => false,
        };
        if !is_done {
            arrived &= batch.approach(reach).map_err(|lane| first + lane)?;
        }
        scatter(&batch.values, values);
        if is_non_separable {
            if !is_done {
                batch.evaluate();
            }
            // Its memo has a row of errors, and then the slopes of one state after another.
            scatter(&batch.emax, out.emax);
            scatter(&batch.probabilities, out.probabilities);
            scatter(&batch.memo[..LANES], &mut out.memo[..width]);
            out.memo[width + first * (memo_rows - 1)..][..LANES * (memo_rows - 1)]
                .copy_from_slice(&batch.memo[LANES..]);
        }
    }
    if !is_non_separable {
        shocks.evaluate(like.part(0, values), out);
    }
    Ok(arrived)
}

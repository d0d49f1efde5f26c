//! The Emax as the mean of the best payoff over fixed draws (Keane and Wolpin, 1994).

use ddc_math::simd::Vector;
use ddc_math::slice::sum;
use ddc_math::{AlignedVec, dispatch};

use super::StatePayoffs;
use super::contest::{MOST_CHOICES, Square, bend, pair, pull_back_cholesky};
use super::table::CHOICE_FIELDS;

/// One choice's draws of g, moved to their exact mean.
#[derive(Default)]
struct Table {
    skew: Option<f64>,
    g: AlignedVec,
    /// The derivatives of those in the skew, and in z before they were moved.
    in_skew: AlignedVec,
    in_shock: AlignedVec,
    range: (f64, f64),
}

#[inline(always)]
fn fill<V: Vector>(_: V, shocks: &[f64], skew: f64, table: &mut Table) {
    for at in (0..shocks.len()).step_by(V::LANES) {
        let [g, in_shock, in_skew] = bend(V::load(shocks, at), skew);
        g.store(&mut table.g, at);
        in_shock.store(&mut table.in_shock, at);
        in_skew.store(&mut table.in_skew, at);
    }
}

impl Table {
    fn set(&mut self, shocks: &[f64], skew: f64) {
        [&mut self.g, &mut self.in_skew, &mut self.in_shock]
            .into_iter()
            .for_each(|row| row.set_len(shocks.len()));
        dispatch!(fill(shocks, skew, self));
        let half = 0.5 * skew * skew;
        let means = if skew == 0.0 {
            [0.0, 0.5]
        } else {
            [half.exp_m1() / skew, half.exp() - half.exp_m1() / (skew * skew)]
        };
        for (row, mean) in [&mut self.g, &mut self.in_skew].into_iter().zip(means) {
            let shift = mean - sum(row) / shocks.len() as f64;
            row.iter_mut().for_each(|draw| *draw += shift);
        }
        self.range = self.g.iter().fold((f64::MAX, f64::MIN), |(low, high), &g| {
            (if g < low { g } else { low }, if g > high { g } else { high })
        });
        self.skew = Some(skew);
    }
}

/// A choice that is the best for some draw, as far as its range tells.
#[derive(Clone, Copy, Default)]
struct Runner {
    choice: usize,
    level: f64,
    scale: f64,
}

/// The draws of the state last seen. Neighbouring states mostly share them.
#[derive(Default)]
pub(super) struct Draws<'a> {
    /// By choice.
    independent: &'a [AlignedVec],
    shocks: Vec<AlignedVec>,
    lower: Square,
    tables: [Table; MOST_CHOICES],
    best: AlignedVec,
}

#[inline(always)]
fn best_of<V: Vector, const N: usize>(
    zero: V,
    runners: &[Runner],
    tables: &[Table],
    keep: Option<&mut [f64]>,
) -> f64 {
    let len = tables[runners[0].choice].g.len();
    let (mut rows, mut levels, mut scales) = ([&[][..]; N], [zero; N], [zero; N]);
    for k in 0..N {
        let runner = runners[k.min(runners.len() - 1)];
        (rows[k], levels[k], scales[k]) =
            (&tables[runner.choice].g[..len], V::splat(runner.level), V::splat(runner.scale));
    }
    let (mut total, mut keep) = (zero, keep);
    for at in (0..len / V::LANES).map(|i| i * V::LANES) {
        let mut best = V::load(rows[0], at).mul_add(scales[0], levels[0]);
        for k in 1..N {
            best = best.max(V::load(rows[k], at).mul_add(scales[k], levels[k]));
        }
        if let Some(keep) = &mut keep {
            best.store(keep, at);
        }
        total = total + best;
    }
    total.sum() / len as f64
}

/// The mean of the best payoff. With the number of choices known, they all stay in registers.
#[inline(always)]
fn mean_best<V: Vector>(zero: V, runners: &[Runner], tables: &[Table], keep: Option<&mut [f64]>) -> f64 {
    match runners.len() {
        1 => best_of::<V, 1>(zero, runners, tables, keep),
        2 => best_of::<V, 2>(zero, runners, tables, keep),
        3 => best_of::<V, 3>(zero, runners, tables, keep),
        4 => best_of::<V, 4>(zero, runners, tables, keep),
        5 => best_of::<V, 5>(zero, runners, tables, keep),
        6..=8 => best_of::<V, 8>(zero, runners, tables, keep),
        _ => best_of::<V, MOST_CHOICES>(zero, runners, tables, keep),
    }
}

impl<'a> Draws<'a> {
    /// Takes up the independent standard normal draws of a state.
    #[inline(always)]
    pub(super) fn select(&mut self, independent: &'a [AlignedVec], payoffs: &StatePayoffs<'_>) {
        if !std::ptr::eq(independent, self.independent) {
            self.correlate(independent, payoffs);
        }
    }

    fn correlate(&mut self, independent: &'a [AlignedVec], payoffs: &StatePayoffs<'_>) {
        (self.independent, self.lower) = (independent, payoffs.factor());
        self.best.set_len(independent[0].len());
        self.shocks.resize_with(payoffs.choices(), || AlignedVec::zeros(independent[0].len()));
        for (choice, shocks) in self.shocks.iter_mut().enumerate() {
            shocks.fill(0.0);
            let terms = self.lower[choice].iter().zip(independent).filter(|term| *term.0 != 0.0);
            terms.for_each(|(&weight, row)| ddc_math::slice::add_scaled(shocks, weight, row));
            self.tables[choice].skew = None;
        }
    }

    /// The choices that can win at one point of the common shocks, and how many they are.
    #[inline(always)]
    fn runners(
        &mut self,
        payoffs: &StatePayoffs<'_>,
        point: usize,
        values: &[f64],
        runners: &mut [Runner; MOST_CHOICES],
    ) -> usize {
        let (mut sure, mut highest) = (f64::NEG_INFINITY, [f64::NAN; MOST_CHOICES]);
        for (choice, value) in values.iter().enumerate() {
            let (Some(payoff), table) = (payoffs.get(choice, point), &mut self.tables[choice]) else {
                continue;
            };
            if table.skew != Some(payoff.skew) {
                table.set(&self.shocks[choice], payoff.skew);
            }
            let level = value + payoff.level;
            let lowest = level + payoff.scale * table.range.0;
            (sure, highest[choice]) =
                (if lowest > sure { lowest } else { sure }, level + payoff.scale * table.range.1);
            runners[choice] = Runner { choice, level, scale: payoff.scale };
        }
        let mut len = 0;
        for choice in 0..values.len() {
            runners[len] = runners[choice];
            len += usize::from(highest[choice] >= sure);
        }
        len
    }

    #[inline(always)]
    pub(super) fn emax<V: Vector>(&mut self, zero: V, payoffs: &StatePayoffs<'_>, values: &[f64]) -> f64 {
        let (mut total, mut runners) = (0.0, [Runner::default(); MOST_CHOICES]);
        for point in 0..payoffs.points() {
            total += match self.runners(payoffs, point, values, &mut runners) {
                0 => f64::NAN,
                len => mean_best(zero, &runners[..len], &self.tables, None),
            };
        }
        total / payoffs.points() as f64
    }

    /// The same, adding its derivatives to a local vector. Those in the levels are the probabilities.
    #[inline(always)]
    pub(super) fn emax_with_slopes<V: Vector>(
        &mut self,
        zero: V,
        payoffs: &StatePayoffs<'_>,
        values: &[f64],
        slopes: &mut [f64],
    ) -> f64 {
        let (mut total, mut runners, mut in_lower) =
            (0.0, [Runner::default(); MOST_CHOICES], Square::default());
        let (count, one) = (self.best.len() as f64, V::splat(1.0));
        let share = 1.0 / (count * payoffs.points() as f64);
        for point in 0..payoffs.points() {
            let len = self.runners(payoffs, point, values, &mut runners);
            if len == 0 {
                return f64::NAN;
            }
            total += mean_best(zero, &runners[..len], &self.tables, Some(&mut self.best));
            for &Runner { choice, level, scale } in &runners[..len] {
                let (table, mut sums) = (&self.tables[choice], [zero; 3]);
                let mut in_shocks = [0.0; MOST_CHOICES];
                for l in 0..if payoffs.table.pairs > 0 { choice + 1 } else { 0 } {
                    let (mut among_wins, mut among_all, mut wins) = (zero, zero, zero);
                    for at in (0..self.best.len()).step_by(V::LANES) {
                        let own = V::load(&table.g, at).mul_add(V::splat(scale), V::splat(level));
                        let won = V::select(own.equals(V::load(&self.best, at)), one, zero);
                        let slope = V::load(&table.in_shock, at) * V::load(&self.independent[l], at);
                        (among_wins, among_all, wins) =
                            (won.mul_add(slope, among_wins), among_all + slope, wins + won);
                    }
                    in_shocks[l] = among_wins.sum() - among_all.sum() * wins.sum() / count;
                }
                for at in (0..self.best.len()).step_by(V::LANES) {
                    let (g, best) = (V::load(&table.g, at), V::load(&self.best, at));
                    let wins = g.mul_add(V::splat(scale), V::splat(level)).equals(best);
                    let won = V::select(wins, one, zero);
                    sums = [
                        sums[0] + won,
                        won.mul_add(g, sums[1]),
                        won.mul_add(V::load(&table.in_skew, at), sums[2]),
                    ];
                    // A tie goes to the first.
                    V::select(wins, V::splat(f64::INFINITY), best).store(&mut self.best, at);
                }
                let own = &mut slopes[payoffs.local(choice, point, CHOICE_FIELDS)..];
                (own[0], own[1], own[2]) =
                    (share * sums[0].sum(), share * sums[1].sum(), share * scale * sums[2].sum());
                (0..=choice).for_each(|l| in_lower[choice][l] += share * scale * in_shocks[l]);
            }
        }
        if payoffs.table.pairs > 0 {
            pull_back_cholesky(values.len(), &self.lower, &mut in_lower);
            (0..values.len()).for_each(|b| (0..b).for_each(|a| slopes[pair(a, b)] = in_lower[b][a]));
        }
        total / payoffs.points() as f64
    }
}

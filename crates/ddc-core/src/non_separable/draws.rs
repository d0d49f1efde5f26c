//! The Emax as the mean of the best payoff over fixed draws (Keane and Wolpin, 1994).
//!
//! The Emax alone runs in vectors across states, which share their draws. With its derivatives it runs
//! in vectors across draws.

use ddc_math::simd::{PADDING, Vector};
use ddc_math::slice::sum;
use ddc_math::{AlignedVec, dispatch};

use super::StatePayoffs;
use super::contest::{MOST_CHOICES, Square, bend, pair, pull_back_cholesky};
use super::group::Group;
use super::table::CHOICE_FIELDS;
use crate::engine::Tile;

/// One choice's draws of g, moved to their exact mean.
#[derive(Default)]
pub(super) struct Table {
    skew: Option<f64>,
    pub(super) g: AlignedVec,
    /// The derivatives of g in the skew, and in z before it was moved.
    in_skew: AlignedVec,
    in_shock: AlignedVec,
    pub(super) range: (f64, f64),
}

#[inline(always)]
fn fill<V: Vector>(zero: V, shocks: &[f64], skew: f64, table: &mut Table) {
    for at in (0..shocks.len()).step_by(V::LANES) {
        let [g, in_shock, in_skew] = bend(zero.load(shocks, at), skew);
        g.store(&mut table.g, at);
        in_shock.store(&mut table.in_shock, at);
        in_skew.store(&mut table.in_skew, at);
    }
    let (half, count) = (0.5 * skew * skew, shocks.len() as f64);
    let means = if skew == 0.0 {
        [0.0, 0.5]
    } else {
        [half.exp_m1() / skew, half.exp() - half.exp_m1() / (skew * skew)]
    };
    let shifts =
        [zero.splat(means[0] - sum(&table.g) / count), zero.splat(means[1] - sum(&table.in_skew) / count)];
    let (mut low, mut high) = (zero.splat(f64::MAX), zero.splat(f64::MIN));
    for at in (0..shocks.len()).step_by(V::LANES) {
        shifts[0].add_to(&mut table.g, at);
        shifts[1].add_to(&mut table.in_skew, at);
        (low, high) = (low.min(zero.load(&table.g, at)), high.max(zero.load(&table.g, at)));
    }
    table.range = (-(-low).largest(), high.largest());
}

impl Table {
    fn set(&mut self, shocks: &[f64], skew: f64) {
        [&mut self.g, &mut self.in_skew, &mut self.in_shock]
            .into_iter()
            .for_each(|row| row.set_len(shocks.len()));
        dispatch!(fill(shocks, skew, self));
        self.skew = Some(skew);
    }
}

/// The draws of the state last seen. Neighbouring states mostly share them.
#[derive(Default)]
pub(super) struct Draws<'a> {
    /// By choice.
    independent: &'a [AlignedVec],
    shocks: Vec<AlignedVec>,
    /// Where the state's correlations start, and their factor.
    correlations: usize,
    lower: Square,
    tables: [Table; MOST_CHOICES],
    best: AlignedVec,
}

impl<'a> Draws<'a> {
    /// Takes up the independent standard normal draws of a state.
    pub(super) fn select(&mut self, independent: &'a [AlignedVec], payoffs: &StatePayoffs<'_>) {
        if std::ptr::eq(independent, self.independent) && payoffs.correlations == self.correlations {
            return;
        }
        self.correlations = payoffs.correlations;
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

    /// Fills the group with as many of `states` as share their tables and have a choice in common.
    #[inline(always)]
    fn join(
        &mut self,
        group: &mut Group,
        any: &StatePayoffs<'_>,
        states: &[u32],
        point: usize,
        tile: Tile<'_>,
    ) {
        let (choices, points, fields) = (tile.choices().min(MOST_CHOICES), any.points(), any.all_fields());
        let (mut len, mut available) = (states.len().min(PADDING), [0; PADDING]);
        let places: [usize; PADDING] =
            std::array::from_fn(|lane| states[lane.min(len - 1)] as usize * choices * points + point);
        for choice in 0..choices {
            let (mut numbers, mut skews) = ([0; PADDING], [0.0; PADDING]);
            let (levels, scales) = (&mut group.levels[choice], &mut group.scales[choice]);
            // No branch waits for these loads, which often miss the cache.
            for lane in 0..PADDING {
                numbers[lane] = any.table.numbers[places[lane] + choice * points];
                [levels[lane], scales[lane], skews[lane], ..] = fields[numbers[lane] as usize];
            }
            for (level, value) in levels.iter_mut().zip(&tile.values()[choice * tile.width() + group.first..])
            {
                *level += value;
            }
            let skew = numbers.iter().position(|&number| number > 0).map(|lane| skews[lane]);
            let (wanted, mut others) = (skew.unwrap_or(0.0), 0u32);
            for lane in 0..PADDING {
                let is_open = numbers[lane] > 0;
                levels[lane] = if is_open { levels[lane] } else { -1e200 };
                scales[lane] = if is_open { scales[lane] } else { 0.0 };
                available[lane] |= u32::from(is_open) << choice;
                others |= u32::from(is_open & (skews[lane] != wanted)) << lane;
            }
            len = len.min(others.trailing_zeros() as usize);
            if skew.is_some() && self.tables[choice].skew != skew {
                self.tables[choice].set(&self.shocks[choice], wanted);
                group.forget_order();
            }
        }
        (group.common, group.len) = (available[0], 1);
        while group.len < len && group.common & available[group.len] != 0 {
            group.common &= available[group.len];
            group.len += 1;
        }
    }

    /// Writes the Emax of each state. `of_depth` gives the draws of states so many steps from the start.
    #[inline(always)]
    pub(super) fn write_emax<V: Vector>(
        &mut self,
        zero: V,
        tile: Tile<'_>,
        of_depth: impl Fn(usize) -> &'a [AlignedVec],
        emax: &mut [f64],
    ) {
        emax.fill(0.0);
        let Some(any) = tile.payoffs().next() else { return };
        let (mut group, depths) = (Group::default(), &any.table.depths);
        let draws_of = |state: u32| (depths[state as usize], any.table.correlation_set(state as usize));
        for point in 0..any.points() {
            group.first = 0;
            for stretch in tile.states().chunks(Tile::STRETCH) {
                for mut states in stretch.chunk_by(|&a, &b| draws_of(a) == draws_of(b)) {
                    let first = states[0] as usize;
                    self.select(of_depth(depths[first] as usize), &any.correlated_as(first));
                    while !states.is_empty() {
                        self.join(&mut group, &any, states, point, tile);
                        states = &states[group.len..];
                        group.finish(zero, &self.tables[..tile.choices()], 1.0 / any.points() as f64, emax);
                    }
                }
            }
        }
    }

    /// One state's Emax. It writes the derivatives to a local vector; those in the levels are the probabilities.
    #[inline(always)]
    pub(super) fn emax_with_slopes<V: Vector>(
        &mut self,
        zero: V,
        payoffs: &StatePayoffs<'_>,
        tile: Tile<'_>,
        lane: usize,
        slopes: &mut [f64],
    ) -> f64 {
        let (mut total, mut in_lower) = (0.0, (payoffs.table.pairs > 0).then(Square::default));
        let (count, one) = (self.best.len(), zero.splat(1.0));
        let share = 1.0 / (count * payoffs.points()) as f64;
        for point in 0..payoffs.points() {
            let (mut own, mut sure) = ([(f64::NEG_INFINITY, 0.0); MOST_CHOICES], f64::MIN);
            for choice in 0..tile.choices() {
                let (Some(payoff), table) = (payoffs.get(choice, point), &mut self.tables[choice]) else {
                    continue;
                };
                if table.skew != Some(payoff.skew) {
                    table.set(&self.shocks[choice], payoff.skew);
                }
                own[choice] = (tile.values()[choice * tile.width() + lane] + payoff.level, payoff.scale);
                sure = sure.max(own[choice].0 + payoff.scale * table.range.0);
            }
            let runners = self.tables.iter().zip(own).enumerate().take(tile.choices());
            let runners =
                runners.filter(|(_, (table, (level, scale)))| level + scale * table.range.1 >= sure);
            let best = &mut self.best[..count];
            best.fill(f64::MIN);
            for (_, (table, (level, scale))) in runners.clone() {
                let g = &table.g[..count];
                for at in (0..count / V::LANES).map(|i| i * V::LANES) {
                    zero.load(g, at)
                        .mul_add(zero.splat(scale), zero.splat(level))
                        .max(zero.load(best, at))
                        .store(best, at);
                }
            }
            for (choice, (table, (level, scale))) in runners {
                let (g, in_skew, mut sums) = (&table.g[..count], &table.in_skew[..count], [zero; 3]);
                for (l, in_factor) in
                    in_lower.iter_mut().flat_map(|own| &mut own[choice][..=choice]).enumerate()
                {
                    let (mut among_wins, mut among_all, mut wins) = (zero, zero, zero);
                    for at in (0..count).step_by(V::LANES) {
                        let won = V::select(
                            zero.load(g, at)
                                .mul_add(zero.splat(scale), zero.splat(level))
                                .equals(zero.load(best, at)),
                            one,
                            zero,
                        );
                        let slope = zero.load(&table.in_shock, at) * zero.load(&self.independent[l], at);
                        (among_wins, among_all, wins) =
                            (won.mul_add(slope, among_wins), among_all + slope, wins + won);
                    }
                    *in_factor +=
                        share * scale * (among_wins.sum() - among_all.sum() * wins.sum() / count as f64);
                }
                for at in (0..count / V::LANES).map(|i| i * V::LANES) {
                    let (g, top) = (zero.load(g, at), zero.load(best, at));
                    let wins = g.mul_add(zero.splat(scale), zero.splat(level)).equals(top);
                    let won = V::select(wins, one, zero);
                    sums = [
                        sums[0] + won,
                        won.mul_add(g, sums[1]),
                        won.mul_add(zero.load(in_skew, at), sums[2]),
                    ];
                    // A tie goes to the first.
                    V::select(wins, zero.splat(f64::INFINITY), top).store(best, at);
                }
                let own = &mut slopes[payoffs.local(choice, point, CHOICE_FIELDS)..];
                (own[0], own[1], own[2]) =
                    (share * sums[0].sum(), share * sums[1].sum(), share * scale * sums[2].sum());
                total += level * own[0] + scale * own[1];
            }
        }
        if let Some(in_lower) = &mut in_lower {
            pull_back_cholesky(tile.choices(), &self.lower, in_lower);
            (0..tile.choices()).for_each(|b| (0..b).for_each(|a| slopes[pair(a, b)] = in_lower[b][a]));
        }
        total
    }
}

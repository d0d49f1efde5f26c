//! The Emax by draws, in one vector of states.
//!
//! The draws are sorted by the shock of the choice that leads. Past some draw a rival can then never
//! win, however lucky, and past the last such draw the leader's payoffs are summed in advance. The
//! result is that of trying every choice at every draw.

use ddc_math::simd::{PADDING, Vector};

use super::contest::MOST_CHOICES;
use super::draws::Table;

/// The leader's draws are sorted into so many bins of equal width, and have no order within a bin.
const BINS: usize = 1024;

/// All tables in the order of one of them.
struct Sorted {
    tables: Vec<Vec<f64>>,
    /// The sum of that one from each draw on.
    tails: Vec<f64>,
    lowest: f64,
    bins_per_unit: f64,
    /// The draws up to the end of each bin. The first bin lies below them all.
    ends: Vec<u32>,
}

impl Sorted {
    fn new(tables: &[Table], leader: usize) -> Self {
        let Table { g: draws, range: (lowest, highest), .. } = &tables[leader];
        let mut sorted = Self {
            tables: Vec::new(),
            tails: vec![0.0; draws.len() + 1],
            lowest: *lowest,
            bins_per_unit: (BINS - 2) as f64 / (highest - lowest),
            ends: vec![0; BINS],
        };
        let mut places: Vec<usize> = draws.iter().map(|&draw| sorted.bin(draw)).collect();
        for &bin in &places {
            sorted.ends[bin] += 1;
        }
        // Each bin's count becomes its start, and grows to its end as the draws take their places.
        let mut start = 0;
        for count in &mut sorted.ends {
            start += std::mem::replace(count, start);
        }
        for place in &mut places {
            let end = &mut sorted.ends[*place];
            *place = *end as usize;
            *end += 1;
        }
        for table in tables {
            // A choice that has not been available has no table yet.
            let mut ordered = vec![0.0; draws.len()];
            for (&place, &draw) in places.iter().zip(table.g.iter()) {
                ordered[place] = draw;
            }
            sorted.tables.push(ordered);
        }
        let mut total = 0.0;
        for (tail, draw) in sorted.tails.iter_mut().zip(&sorted.tables[leader]).rev() {
            total += draw;
            *tail = total;
        }
        sorted
    }

    #[inline(always)]
    fn bin(&self, draw: f64) -> usize {
        (((draw - self.lowest) * self.bins_per_unit + 1.0) as u32 as usize).min(BINS - 1)
    }

    /// An even place from which all the leader's draws exceed `payoff`.
    #[inline(always)]
    fn first_above(&self, payoff: f64) -> usize {
        (self.ends[self.bin(payoff)] as usize).next_multiple_of(2)
    }
}

/// Consecutive states that share their tables.
#[derive(Default)]
pub(super) struct Group {
    pub(super) first: usize,
    pub(super) len: usize,
    /// One bit for each choice that is available in all of them.
    pub(super) common: u32,
    /// By choice and state. An unavailable choice is far below the others.
    pub(super) levels: [[f64; PADDING]; MOST_CHOICES],
    pub(super) scales: [[f64; PADDING]; MOST_CHOICES],
    /// By leader.
    sorted: [Option<Sorted>; MOST_CHOICES],
}

/// A rival in the leader's units, in which the leader's payoff is its table.
#[derive(Clone, Copy)]
struct Rival<V> {
    choice: usize,
    level: V,
    scale: V,
}

/// The sum over an even stretch of draws of the largest of the leader and up to `N` rivals. With their
/// number known, they all stay in registers.
#[inline(always)]
fn sum_best<V: Vector, const N: usize>(
    zero: V,
    tables: &[Vec<f64>],
    leader: usize,
    rivals: &[Rival<V>],
    draws: std::ops::Range<usize>,
) -> V {
    let base = &tables[leader][draws.clone()];
    let mut own = [(base, zero, zero); N];
    for k in 0..N {
        let rival = rivals[k.min(rivals.len() - 1)];
        own[k] = (&tables[rival.choice][draws.start..][..base.len()], rival.level, rival.scale);
    }
    let mut totals = [zero; 2];
    for pair in 0..base.len() / 2 {
        for side in 0..2 {
            let mut best = zero.splat(base[2 * pair + side]);
            for k in 0..N {
                best = best.max(zero.splat(own[k].0[2 * pair + side]).mul_add(own[k].2, own[k].1));
            }
            totals[side] = totals[side] + best;
        }
    }
    totals[0] + totals[1]
}

impl Group {
    /// Notes that a table has changed.
    pub(super) fn forget_order(&mut self) {
        self.sorted = Default::default();
    }

    /// Adds `share` times each state's Emax, and empties the group.
    #[inline(always)]
    pub(super) fn finish<V: Vector>(&mut self, zero: V, tables: &[Table], share: f64, emax: &mut [f64]) {
        let (mut results, mut leader) =
            ([0.0; PADDING], (f64::NEG_INFINITY, self.common.trailing_zeros() as usize));
        for (choice, (levels, scales)) in
            self.levels.iter_mut().zip(&mut self.scales).enumerate().take(tables.len())
        {
            (self.len..PADDING).for_each(|lane| (levels[lane], scales[lane]) = (levels[0], scales[0]));
            let lead = levels[0] + levels[PADDING / 2] + levels[PADDING - 1];
            leader = if self.common >> choice & 1 == 1 && lead > leader.0 { (lead, choice) } else { leader };
        }
        let leader = leader.1;
        let sorted = self.sorted[leader].get_or_insert_with(|| Sorted::new(tables, leader));
        let mut rivals = [Rival { choice: 0, level: zero, scale: zero }; MOST_CHOICES];
        for at in (0..self.len).step_by(V::LANES) {
            let (origin, unit) = (zero.load(&self.levels[leader], at), zero.load(&self.scales[leader], at));
            // For each rival the draw from which it cannot win, the latest first.
            let (inverse, mut ends, mut len) = (zero.splat(1.0) / unit, [(0, 0); MOST_CHOICES], 0);
            for choice in (0..tables.len()).filter(|&choice| choice != leader) {
                let highest = zero.load(&self.scales[choice], at) * tables[choice].range.1
                    + zero.load(&self.levels[choice], at);
                let highest = ((highest - origin) * inverse).largest();
                ends[len] = (sorted.first_above(highest), choice);
                len += 1;
            }
            ends[..len].sort_unstable_by(|a, b| b.cmp(a));
            for (rival, &(_, choice)) in rivals.iter_mut().zip(&ends[..len]) {
                *rival = Rival {
                    choice,
                    level: (zero.load(&self.levels[choice], at) - origin) * inverse,
                    scale: zero.load(&self.scales[choice], at) * inverse,
                };
            }
            let mut total = zero.splat(sorted.tails[ends[0].0]);
            for count in (1..=len).filter(|&count| ends[count].0 < ends[count - 1].0) {
                let (tables, rivals, draws) =
                    (&sorted.tables[..], &rivals[..count], ends[count].0..ends[count - 1].0);
                total = total
                    + match count {
                        1 => sum_best::<V, 1>(zero, tables, leader, rivals, draws),
                        2 => sum_best::<V, 2>(zero, tables, leader, rivals, draws),
                        3 => sum_best::<V, 3>(zero, tables, leader, rivals, draws),
                        4 => sum_best::<V, 4>(zero, tables, leader, rivals, draws),
                        5..=7 => sum_best::<V, 7>(zero, tables, leader, rivals, draws),
                        _ => sum_best::<V, { MOST_CHOICES - 1 }>(zero, tables, leader, rivals, draws),
                    };
            }
            (total * (1.0 / tables[leader].g.len() as f64)).mul_add(unit, origin).store(&mut results, at);
        }
        emax[self.first..][..self.len].iter_mut().zip(results).for_each(|(emax, own)| *emax += share * own);
        (self.first, self.len) = (self.first + self.len, 0);
    }
}

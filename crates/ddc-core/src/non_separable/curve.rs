//! Any rising function g of a standard normal shock, from its values at even knots.
//!
//! Between two knots, with the rise Δ, the slopes m₀ and m₁, the place t from 0 to 1 and w = t·(1 − t),
//!
//! ```text
//! g = g₀ + Δ·(Δ·t² + m₀·w) / (Δ + (m₀ + m₁ − 2Δ)·w)
//! ```
//!
//! That is the spline of Gregory and Delbourgo (1982). It rises for any positive slopes, its inverse solves a quadratic, and its error falls with
//! the fourth power of the spacing. Beyond the last knots g is straight.

use std::cell::RefCell;
use std::collections::VecDeque;

use ddc_math::special::normal_density;

use crate::Real;

/// The knots run from −8 to 8.
const REACH: f64 = 8.0;
pub(crate) const DEFAULT_KNOTS: usize = 65;
/// A model may make so many payoffs of this kind before it returns one of them.
const MOST_WAITING: usize = 64;

/// The values of the functions that were last given to a `Payoff`, which is `Copy` and so cannot hold them.
struct Waiting {
    knots: usize,
    latest: u64,
    values: VecDeque<Vec<Real>>,
}

thread_local! {
    static WAITING: RefCell<Waiting> =
        const { RefCell::new(Waiting { knots: DEFAULT_KNOTS, latest: 0, values: VecDeque::new() }) };
}

pub(super) fn knots(count: usize) -> impl Iterator<Item = f64> {
    (0..count).map(move |knot| REACH * (2.0 * knot as f64 / (count - 1) as f64 - 1.0))
}

/// Sets the number of knots on this thread.
pub(super) fn use_knots(count: usize) {
    WAITING.with_borrow_mut(|waiting| waiting.knots = count);
}

/// Keeps a function's values at the knots, and gives the ticket for them.
pub(super) fn deposit(function: impl Fn(f64) -> Real) -> u64 {
    let values = knots(WAITING.with_borrow(|waiting| waiting.knots)).map(function).collect();
    WAITING.with_borrow_mut(|waiting| {
        waiting.values.truncate(MOST_WAITING - 1);
        waiting.values.push_front(values);
        waiting.latest += 1;
        waiting.latest
    })
}

pub(super) fn withdraw(ticket: u64) -> Option<Vec<Real>> {
    WAITING.with_borrow(|waiting| {
        let values = waiting.values.get(waiting.latest.checked_sub(ticket)? as usize)?;
        (values.len() == waiting.knots).then(|| values.clone())
    })
}

/// The numbers of a [`Curve`], from the function's values.
pub(super) fn formulas(values: &[Real]) -> Vec<Real> {
    let (count, middle) = (values.len(), values.len() / 2);
    // A function that levels off, to all its digits, still has to rise.
    let floor = 1e-9 * (values[middle + middle / 3] - values[middle - middle / 3]) / count as f64;
    let rises: Vec<Real> = values.windows(2).map(|pair| (pair[1] - pair[0] + floor).ln()).collect();
    let log_rise = |interval: isize| rises[interval.clamp(0, count as isize - 2) as usize];
    let slope = |knot: isize| {
        let [far_left, left, right, far_right] = [-2, -1, 0, 1].map(|step| log_rise(knot + step));
        // These terms make the slope right to the fourth order. At a kink they would only overshoot.
        let correction = (far_left - left - right + far_right) / 12.0 + (right - left).powi(2) / 24.0;
        (0.5 * (left + right) - correction / (1.0 + correction.powi(2))).exp()
    };
    let lifted = (0..count).map(|knot| values[knot] + floor * (knot as f64 - middle as f64));
    lifted.chain((0..count as isize).map(slope)).collect()
}

/// Its numbers are the values at the knots, and then the slopes there, per spacing.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(super) struct Curve<'a>(pub(super) &'a [f64]);

/// A curve between two knots.
struct Piece {
    knot: usize,
    start: f64,
    rise: f64,
    slopes: [f64; 2],
}

impl Piece {
    fn bow(&self) -> f64 {
        self.slopes[0] + self.slopes[1] - 2.0 * self.rise
    }
}

impl Curve<'_> {
    fn count(self) -> usize {
        self.0.len() / 2
    }

    fn spacing(self) -> f64 {
        2.0 * REACH / (self.count() - 1) as f64
    }

    fn piece(self, knot: usize) -> Piece {
        let (values, slopes) = self.0.split_at(self.count());
        let rise = values[knot + 1] - values[knot];
        Piece { knot, start: values[knot], rise, slopes: [slopes[knot], slopes[knot + 1]] }
    }

    /// The piece around a shock, and the place in it, which lies outside 0 to 1 beyond the last knots.
    fn locate(self, z: f64) -> (Piece, f64) {
        let place = (z + REACH) / self.spacing();
        let knot = (place.max(0.0) as usize).min(self.count() - 2);
        (self.piece(knot), place - knot as f64)
    }

    /// g and its slope.
    pub(super) fn at(self, z: f64) -> [f64; 2] {
        let (piece, place) = self.locate(z);
        let (t, Piece { start, rise, slopes: [first, second], .. }) = (place.clamp(0.0, 1.0), &piece);
        let (w, rest) = (t * (1.0 - t), 1.0 - t);
        let ratio = rise / (rise + piece.bow() * w);
        let slope = ratio * ratio * (second * t * t + 2.0 * rise * w + first * rest * rest);
        [start + ratio * (rise * t * t + first * w) + slope * (place - t), slope / self.spacing()]
    }

    /// The shock at which g has a value, and its slope in the value. Far beyond the range of g it is ±10⁶.
    pub(super) fn inverse(self, value: f64) -> [f64; 2] {
        let below = self.0[1..self.count() - 1].partition_point(|&knot| knot <= value);
        let piece = self.piece(below);
        let (above, Piece { rise, slopes: [first, second], .. }) = (value - piece.start, &piece);
        let place = if above <= 0.0 {
            above / first
        } else if above >= *rise {
            1.0 + (above - rise) / second
        } else {
            let (share, bow) = (above / rise, piece.bow() / rise);
            let linear = first / rise - share * bow;
            2.0 * share / (linear + (linear * linear + 4.0 * (1.0 - linear) * share).max(0.0).sqrt())
        };
        let z = (piece.knot as f64 + place) * self.spacing() - REACH;
        if z.abs() < 1e6 { [z, 1.0 / self.at(z)[1]] } else { [1e6f64.copysign(z), 0.0] }
    }

    /// Adds `weight` times the derivatives of g(z) in the curve's numbers.
    pub(super) fn add_slopes(self, z: f64, weight: f64, slopes: &mut [f64]) {
        let (piece, place) = self.locate(z);
        let (t, rise) = (place.clamp(0.0, 1.0), piece.rise);
        let (w, beyond) = (t * (1.0 - t), place - t);
        let ratio = rise / (rise + piece.bow() * w);
        let share = ratio * (t * t + piece.slopes[0] / rise * w);
        let in_rise = share + ratio * (t * t - share * (1.0 - 2.0 * w));
        slopes[piece.knot] += weight * (1.0 - in_rise);
        slopes[piece.knot + 1] += weight * in_rise;
        slopes[self.count() + piece.knot] += weight * (ratio * w * (1.0 - share) + beyond.min(0.0));
        slopes[self.count() + piece.knot + 1] += weight * (beyond.max(0.0) - ratio * w * share);
    }

    pub(super) fn mean(self) -> f64 {
        self.spacing()
            * knots(self.count()).zip(self.0).map(|(z, value)| normal_density(z) * value).sum::<f64>()
    }

    /// About how much the spline errs in a mean, as a part of g's spread. It comes from the fourth differences, and is set to be right at a kink.
    pub(super) fn roughness(self) -> f64 {
        let differences =
            self.0[..self.count()].windows(5).map(|g| g[0] + g[4] - 4.0 * (g[1] + g[3]) + 6.0 * g[2]);
        let total: f64 = knots(self.count())
            .skip(2)
            .zip(differences)
            .map(|(z, size)| normal_density(z) * size.abs())
            .sum();
        self.spacing() * total / (25.0 * (self.at(1.0)[0] - self.at(-1.0)[0]))
    }

    /// Why it cannot serve, if so.
    pub(super) fn fault(self) -> Option<String> {
        let (values, shocks) = (&self.0[..self.count()], || knots(self.count()));
        if let Some((z, value)) = shocks().zip(values).find(|(_, value)| !value.is_finite()) {
            return Some(format!(
                "its function is {value} at a shock that is {z} normal sds from the median"
            ));
        }
        let (z, _) = shocks().zip(values.windows(2)).find(|(_, pair)| pair[1] <= pair[0])?;
        Some(format!("its function must rise with its shock, but does not at {z} normal sds from the median"))
    }
}

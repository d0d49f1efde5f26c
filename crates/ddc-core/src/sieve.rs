//! Continuous states.

use std::fmt;

use crate::Error;

const MOST_NODES: f64 = 1e8;

/// Real coordinates that can be a model's state, or part of it. [`Sieve`] has an example.
#[derive(Clone, Copy, PartialEq, Eq, Hash)]
pub struct Point<const D: usize>([u64; D]);

impl<const D: usize> Point<D> {
    /// The point with these coordinates.
    pub fn new(coordinates: [f64; D]) -> Self {
        // Adding zero makes −0 the same as 0.
        Self(coordinates.map(|x| (x + 0.0).to_bits()))
    }

    /// Its coordinates.
    pub fn get(self) -> [f64; D] {
        self.0.map(f64::from_bits)
    }
}

impl<const D: usize> fmt::Debug for Point<D> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.get().fmt(f)
    }
}

/// A value function over up to six continuous states, as a sum Σₖ γₖ·Bₖ(x) of products of linear
/// B-splines (Kristensen, Nesheim and de Paula, section 5.2).
///
/// The Bellman equation is made to hold at the nodes. Since the Bₖ are not negative and sum to one,
/// that is a discrete model in which a move to x goes to node k with probability Bₖ(x). So a model
/// [`spread`](Self::spread)s each next state over the nodes, and every solver and estimator serves it.
/// Its initial states are the nodes and the points in the data, where utilities, transitions and
/// choice probabilities are then exact, given the approximate value function. The error falls with the
/// square of the distance between nodes. Transitions are estimated beforehand.
///
/// The nodes are no agents. So shares and other quantities are of those who start at the other initial states, unless a scenario says who its people are.
///
/// ```
/// use ddc_core::{Model, Next, Parameters, Point, Real, Sieve};
///
/// struct Machine { sieve: Sieve<1>, observed: Vec<Point<1>> }
///
/// impl Model for Machine {
///     type State = Point<1>;
///     type Choice = bool;
///
///     fn choices(&self) -> Vec<bool> { vec![false, true] }
///     fn initial_states(&self) -> Vec<Point<1>> { [self.sieve.nodes(), self.observed.clone()].concat() }
///     fn parameters(&self) -> Parameters { Parameters::new().free("price", 4.0) }
///     fn discount(&self, _: &[Real]) -> Real { 0.9.into() }
///
///     fn utility(&self, wear: &Point<1>, replace: bool, theta: &[Real]) -> Real {
///         if replace { -theta[0] } else { (-wear.get()[0]).into() }
///     }
///
///     fn transition(&self, wear: &Point<1>, replace: bool, _: &[Real], next: &mut Next<Point<1>>) {
///         let from = if replace { 0.0 } else { wear.get()[0] };
///         for (rise, chance) in [(0.1, 0.5), (0.7, 0.5)] {
///             self.sieve.spread([from + rise]).for_each(|(node, weight)| next.push(node, chance * weight));
///         }
///     }
/// }
///
/// let machine = Machine { sieve: Sieve::new([(0.0, 10.0, 41)])?, observed: vec![Point::new([1.234])] };
/// assert_eq!(machine.compile()?.state_count(), 42);
/// # Ok::<(), ddc_core::Error>(())
/// ```
#[derive(Clone, Debug, PartialEq)]
pub struct Sieve<const D: usize> {
    knots: [Vec<f64>; D],
}

impl<const D: usize> Sieve<D> {
    /// For each coordinate: its least and its greatest value, and the number of equally spaced knots.
    ///
    /// # Errors
    /// As [`with_knots`](Self::with_knots).
    pub fn new(ranges: [(f64, f64, usize); D]) -> Result<Self, Error> {
        Self::check_size(ranges.map(|range| range.2))?;
        Self::with_knots(ranges.map(|(low, high, count)| {
            (0..count).map(|i| low + (high - low) * i as f64 / (count - 1) as f64).collect()
        }))
    }

    /// With these knots in each coordinate.
    ///
    /// # Errors
    /// [`Error::InvalidSetting`] unless there are 1 to 6 coordinates, each with two or more finite
    /// knots in rising order, and at most 10⁸ nodes.
    pub fn with_knots(knots: [Vec<f64>; D]) -> Result<Self, Error> {
        Self::check_size(knots.each_ref().map(Vec::len))?;
        for pair in knots.iter().flat_map(|own| own.windows(2)) {
            Error::check_setting(
                "knot",
                pair[1],
                pair[0] < pair[1] && (pair[1] - pair[0]).is_finite(),
                "finite, and above the one before",
            )?;
        }
        Ok(Self { knots })
    }

    fn check_size(counts: [usize; D]) -> Result<(), Error> {
        Error::check_setting("coordinates", D as f64, (1..=6).contains(&D), "from 1 to 6")?;
        counts
            .iter()
            .try_for_each(|&count| Error::check_setting("knots", count as f64, count >= 2, "at least 2"))?;
        let nodes = counts.iter().map(|&count| count as f64).product();
        Error::check_setting("nodes", nodes, nodes <= MOST_NODES, "at most 1e8")
    }

    /// All nodes.
    pub fn nodes(&self) -> Vec<Point<D>> {
        crate::compile::note_sieve(&self.knots);
        let node = |mut index: usize| {
            Point::new(self.knots.each_ref().map(|knots| {
                let knot = knots[index % knots.len()];
                index /= knots.len();
                knot
            }))
        };
        (0..self.knots.iter().map(Vec::len).product()).map(node).collect()
    }

    /// The nodes around a point, each with its spline's value there. Beyond the last knots the value
    /// function is taken to be flat.
    pub fn spread(&self, point: [f64; D]) -> impl Iterator<Item = (Point<D>, f64)> + use<D> {
        crate::compile::note_sieve(&self.knots);
        let sides: [[(f64, f64); 2]; D] = std::array::from_fn(|axis| {
            let knots = &self.knots[axis];
            let above = knots.partition_point(|&knot| knot < point[axis]).clamp(1, knots.len() - 1);
            let share =
                ((point[axis] - knots[above - 1]) / (knots[above] - knots[above - 1])).clamp(0.0, 1.0);
            [(knots[above - 1], 1.0 - share), (knots[above], share)]
        });
        (0..1usize << D).map(move |corner| {
            let own: [(f64, f64); D] = std::array::from_fn(|axis| sides[axis][corner >> axis & 1]);
            (Point::new(own.map(|side| side.0)), own.iter().map(|side| side.1).product())
        })
    }
}

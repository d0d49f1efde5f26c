//! Reproducible random numbers for simulators and searches of your own.

use rand::Rng;

use crate::engine::{Purpose, Random, categorical, stream};

/// The random numbers of one person, market or start. Give each its own, and results do not depend on the number of threads. They are unrelated
/// to those that a bootstrap or a sampler gets from the same seed.
///
/// ```
/// let mut random = ddc_core::RandomStream::of_simulation(7, 0);
/// assert_eq!(random.pick([0.0, 1.0, 0.0]), 1);
/// assert!((0.0..1.0).contains(&random.uniform()));
/// ```
#[derive(Clone, Debug)]
pub struct RandomStream(Random);

impl RandomStream {
    /// That of one simulated person or market.
    pub fn of_simulation(seed: u64, index: usize) -> Self {
        Self(stream(seed, Purpose::Simulation, index as u64))
    }

    /// That of one start of a search.
    pub fn of_start(seed: u64, start: usize) -> Self {
        Self(stream(seed, Purpose::Start, start as u64))
    }

    /// A number from 0 up to 1.
    pub fn uniform(&mut self) -> f64 {
        self.0.random()
    }

    /// A position with these probabilities, which sum to one. It is never one of probability zero.
    pub fn pick(&mut self, probabilities: impl IntoIterator<Item = f64>) -> usize {
        categorical(probabilities.into_iter(), &mut self.0)
    }

    /// Puts the items in a random order.
    pub fn shuffle<T>(&mut self, items: &mut [T]) {
        rand::seq::SliceRandom::shuffle(items, &mut self.0);
    }
}

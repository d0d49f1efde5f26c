//! Independent, reproducible streams of random numbers.

use rand::{Rng, SeedableRng};

/// The generator behind every random result of the library.
pub type Random = rand_chacha::ChaCha8Rng;

/// What a stream is for. One seed gives unrelated numbers for each, so data simulated with a seed
/// can be estimated with the same seed.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Purpose {
    /// One person of a simulated panel.
    Simulation = 1,
    /// Draws of shocks.
    Shocks = 2,
    /// One Markov chain.
    Chain = 3,
    /// Independent draws from a prior.
    Prior = 4,
    /// One starting point of a search.
    Start = 5,
    /// One bootstrap sample.
    Bootstrap = 6,
    /// One replication of a Monte Carlo study.
    Replication = 7,
    /// The paths from one state of a forward simulation.
    Paths = 8,
    /// The scrambling of points for integration, and the states that an interpolation solves.
    Integration = 9,
}

/// Stream number `index` of a seed. Each unit of parallel work has its own, so results do not
/// depend on the number of threads.
pub fn stream(seed: u64, purpose: Purpose, index: u64) -> Random {
    let mut key = [0; 32];
    key[..8].copy_from_slice(&seed.to_le_bytes());
    key[8] = purpose as u8;
    let mut random = Random::from_seed(key);
    random.set_stream(index);
    random
}

/// Draws a position with the given probabilities, which sum to one. It never draws one of
/// probability zero.
pub fn categorical(probabilities: impl Iterator<Item = f64>, random: &mut Random) -> usize {
    pick(probabilities, random.random())
}

/// As [`categorical`], for a uniform number that has been drawn.
pub fn pick(probabilities: impl Iterator<Item = f64>, uniform: f64) -> usize {
    let (mut left, mut drawn) = (uniform, 0);
    for (i, probability) in probabilities.enumerate().filter(|(_, probability)| *probability > 0.0) {
        (left, drawn) = (left - probability, i);
        if left < 0.0 {
            break;
        }
    }
    drawn
}

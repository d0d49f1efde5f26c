//! Independent, reproducible streams of random numbers.

use rand::{Rng, SeedableRng};
use rand_distr::{Exp1, Open01, StandardNormal};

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
    /// The fitting of a proposal that all chains share.
    Proposal = 10,
    /// Simulated copies of people, who may themselves have been simulated with the same seed.
    Copies = 11,
    /// The shocks and moves of one simulated person, which scenarios share.
    Luck = 12,
    /// The parts of the state that one simulated cluster shares.
    Cluster = 13,
    /// The type or the coefficients of one simulated person.
    Tastes = 14,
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

/// A Gumbel variable of mean zero and scale one.
pub fn gumbel(random: &mut Random) -> f64 {
    -(-random.sample::<f64, _>(Open01).ln()).ln() - ddc_math::special::EULER
}

/// An exact draw of a standard normal variable, given that it lies between two limits, however far
/// out they are (Robert, 1995). An empty interval gives `lower`.
pub fn truncated_normal(lower: f64, upper: f64, random: &mut Random) -> f64 {
    if !(lower < upper) {
        return lower;
    }
    if lower + upper < 0.0 {
        return -truncated_normal(-upper, -lower, random);
    }
    let (peak, rate) = (lower.max(0.0), 0.5 * (lower + lower.hypot(2.0)));
    loop {
        // A proposal, and minus the log of its chance to be kept.
        let (z, cost): (f64, f64) = if (upper - lower) * rate.max(0.5) < 1.0 {
            let z = lower + (upper - lower) * random.random::<f64>();
            (z, 0.5 * (z - peak) * (z + peak))
        } else if lower < 0.0 {
            (random.sample(StandardNormal), 0.0)
        } else {
            let z = lower + random.sample::<f64, _>(Exp1) / rate;
            (z, 0.5 * (z - rate).powi(2))
        };
        if (lower..=upper).contains(&z) && (cost == 0.0 || cost < random.sample(Exp1)) {
            return z;
        }
    }
}

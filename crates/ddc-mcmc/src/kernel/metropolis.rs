//! The Metropolis-Hastings test.
//!
//! A proposal x′ from x is taken with probability min(1, π(x′)·c/π(x)), where c is the reverse proposal's density over
//! the forward one's, times any Jacobian. With E exponential, that is when ln π(x′) > ln π(x) − ln c − E.

use ddc_core::engine::Random;
use rand::Rng;
use rand_distr::Exp1;

/// A test whose random number has been drawn.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Metropolis {
    current: f64,
    log_correction: f64,
    /// The log density that the proposal must exceed. One that cannot need not be computed.
    pub(crate) floor: f64,
}

#[derive(Clone, Copy, Debug)]
pub(crate) struct Verdict {
    pub(crate) accepted: bool,
    /// That of acceptance, from which step lengths learn.
    pub(crate) probability: f64,
}

impl Metropolis {
    pub(crate) fn new(current: f64, log_correction: f64, random: &mut Random) -> Self {
        Self { current, log_correction, floor: current - log_correction - random.sample::<f64, _>(Exp1) }
    }

    /// A log density that is NaN is rejected.
    pub(crate) fn judge(self, proposed: f64) -> Verdict {
        let log_ratio = proposed + self.log_correction - self.current;
        Verdict {
            accepted: proposed > self.floor,
            probability: if log_ratio.is_nan() { 0.0 } else { log_ratio.min(0.0).exp() },
        }
    }
}

/// The test, where the logarithm of the whole ratio is known.
pub(crate) fn accepts(log_ratio: f64, random: &mut Random) -> bool {
    Metropolis::new(0.0, 0.0, random).judge(log_ratio).accepted
}

//! What the draws say of one quantity.

use rayon::prelude::*;

use crate::diagnostics::Chains;
use crate::run::in_order;
use crate::{Error, Move, Warning};

const R_HAT: f64 = 1.01;
/// Below this, R-hat and the effective sample sizes are themselves unreliable.
const FEWEST_EFFECTIVE: f64 = 400.0;

/// The posterior of one quantity. See [`Chains`] for how each figure is defined.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Summary {
    /// Its name.
    pub name: String,
    /// The mean.
    pub mean: f64,
    /// The Monte Carlo standard error of the mean.
    pub mean_error: f64,
    /// The standard deviation.
    pub sd: f64,
    /// The 95% interval of highest posterior density.
    pub hpd95: (f64, f64),
    /// The effective number of draws in the bulk.
    pub ess_bulk: f64,
    /// The effective number of draws in the tails.
    pub ess_tail: f64,
    /// The rank-normalised split R-hat. It is infinite if the chains are stuck, and 1 for a quantity that no parameter changes.
    pub r_hat: f64,
    /// Geweke's statistic for equal means early and late in the chains.
    pub geweke: f64,
    /// The range of its draws whose choice probabilities are credible at 95%, which is the paper's interval for the identified set, once
    /// [`Posterior::with_identified_sets`](crate::Posterior::with_identified_sets) has found it.
    pub identified_set95: Option<(f64, f64)>,
    /// Its identified set at 95%, once [`Posterior::with_profile_sets`](crate::Posterior::with_profile_sets) has been given one of its name.
    pub profile_set95: Option<(f64, f64)>,
    /// The draws, for quantiles and other intervals.
    pub chains: Chains,
}

impl Summary {
    pub(crate) fn new(name: &str, chains: Chains) -> Self {
        Self {
            name: name.into(),
            mean: chains.mean(),
            mean_error: chains.mean_error(),
            sd: chains.sd(),
            hpd95: chains.hpd(0.95),
            ess_bulk: chains.ess_bulk(),
            ess_tail: chains.ess_tail(),
            r_hat: chains.r_hat(),
            geweke: chains.geweke(),
            identified_set95: None,
            profile_set95: None,
            chains,
        }
    }

    /// For draws that should have moved: if they are all the same, they count as one, and have not mixed.
    pub(crate) fn doubt_if_constant(&mut self) {
        if self.sd == 0.0 {
            (self.ess_bulk, self.ess_tail, self.r_hat) = (1.0, 1.0, f64::INFINITY);
        }
    }

    /// About how many times longer the run must be; at most 1 if it is long enough.
    pub(crate) fn shortfall(&self, target: f64) -> f64 {
        let for_tails = (0.5 * target).max(FEWEST_EFFECTIVE) / self.ess_tail;
        (target.max(FEWEST_EFFECTIVE) / self.ess_bulk).max(for_tails).max((self.r_hat - 1.0) / (R_HAT - 1.0))
    }
}

/// One warning for all that have not mixed, with the worst first, and the worst figures of any.
pub(crate) fn not_mixed<'a>(summaries: impl Iterator<Item = &'a Summary>) -> Option<Warning> {
    let mut slow: Vec<&Summary> = summaries.filter(|summary| summary.shortfall(0.0) > 1.0).collect();
    slow.sort_by(|a, b| b.shortfall(0.0).total_cmp(&a.shortfall(0.0)));
    let names: Vec<&str> = slow.iter().map(|summary| summary.name.as_str()).collect();
    Some(Warning::NotMixed {
        name: crate::warning::some_of(&names),
        r_hat: slow.iter().map(|summary| summary.r_hat).reduce(f64::max)?,
        effective_draws: slow
            .iter()
            .map(|summary| summary.ess_bulk.min(summary.ess_tail))
            .reduce(f64::min)?,
    })
}

/// What one kind of move did after warm-up, in all chains.
#[derive(Clone, Copy, Debug, PartialEq, Eq, serde::Serialize, serde::Deserialize)]
#[non_exhaustive]
pub struct MoveRecord {
    /// The move.
    pub kind: Move,
    /// How often it was tried.
    pub proposed: u64,
    /// How often it was accepted.
    pub accepted: u64,
    /// Its Bellman steps and linear solves.
    pub work: u64,
}

impl MoveRecord {
    pub(crate) fn new(kind: Move) -> Self {
        Self { kind, proposed: 0, accepted: 0, work: 0 }
    }
}

ddc_math::approximately!(Summary: PartialEq, |summary| (summary.name.as_str(), vec![summary.mean, summary.sd, summary.hpd95.0, summary.hpd95.1]));

/// One for each name, from each chain's columns of draws.
pub(crate) fn summarise(names: &[String], columns: &[&[Vec<f64>]]) -> Result<Vec<Summary>, Error> {
    let summary = |(i, name): (usize, &String)| {
        Ok(Summary::new(name, Chains::new(&columns.iter().map(|chain| &chain[i]).collect::<Vec<_>>())?))
    };
    in_order(names.par_iter().enumerate().map(summary))
}

pub(crate) fn find_summary<'a>(summaries: &'a [Summary], name: &str) -> Result<&'a Summary, Error> {
    Ok(&summaries[ddc_fit::engine::find_name(name, summaries.iter().map(|summary| &*summary.name))?])
}

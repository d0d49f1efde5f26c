//! Where a chain starts.

use std::sync::Arc;

use ddc_core::engine::Random;

use super::{Chain, Data};
use crate::space::{Point, Space};
use crate::{Algorithm, Error};

/// Enough to avoid absurd starts, and few enough that chains start far apart.
const CANDIDATES: usize = 20;

impl Chain {
    /// A chain at the best of a few mixtures from the prior, with the model's parameters scattered
    /// around their reference values.
    pub(crate) fn start(
        space: &Arc<Space>,
        data: Data<'_>,
        algorithm: &Algorithm,
        random: Random,
    ) -> Result<Self, Error> {
        let mut chain = Self::at(space, data, algorithm, like_logit(space), random)?;
        let mut best = (f64::NEG_INFINITY, chain.current.clone());
        for _ in 0..if space.mixture().is_some() { CANDIDATES } else { 1 } {
            chain.proposal =
                Point { theta: space.reference.clone(), ..space.sample_prior(&mut chain.random) };
            for sampled in &space.sampled {
                chain.proposal.theta[sampled.position] += 2.0 * sampled.scale * chain.normal();
            }
            chain.keep_centre();
            let log_density = chain.target.log_density(&chain.proposal, f64::NEG_INFINITY, None);
            if log_density > best.0 {
                best = (log_density, chain.proposal.clone());
            }
        }
        chain.jump_to(best.1);
        if !chain.log_density.is_finite() {
            chain.target.log_likelihood(
                &chain.current,
                Some(&mut vec![0.0; space.global_count() + chain.current.components.len()]),
            )?;
            return Err(crate::error::cannot_sample(
                "the starting values have no posterior density; is a probability of a simplex zero?",
            ));
        }
        Ok(chain)
    }
}

/// The fewest components, all standard Gumbel.
fn like_logit(space: &Space) -> Point {
    let len = space.mixture().map_or(0, |prior| prior.components.start() * prior.stride());
    Point { theta: space.reference.clone(), log_common_scale: 0.0, components: vec![0.0; len] }
}

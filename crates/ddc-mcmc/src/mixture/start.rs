//! Where a chain starts.

use std::sync::Arc;

use ddc_core::engine::Random;
use ddc_fit::engine::Evidence;

use super::ridge::Ties;
use super::survey::like_logit;
use super::{Chain, Survey};
use crate::error::cannot_sample;
use crate::space::{Point, Space};
use crate::{Algorithm, Error};

/// Enough to avoid absurd starts, and few enough that chains start far apart.
const CANDIDATES: usize = 20;

impl Chain {
    /// A chain at the point that is given, or near one of the modes. Without those it starts at the best of a few mixtures from the prior, with the
    /// model's parameters scattered around their reference values.
    pub(crate) fn start(
        space: &Arc<Space>,
        evidence: Evidence<'_>,
        algorithm: &Algorithm,
        survey: Option<Arc<Survey>>,
        given: Option<Point>,
        random: Random,
    ) -> Result<Self, Error> {
        let mut chain = Self::at(space, evidence, algorithm, like_logit(space), random)?;
        chain.survey = survey.filter(|survey| !survey.modes.is_empty());
        if let Some(point) = given {
            chain.jump_to(point);
            return if chain.log_density.is_finite() {
                Ok(chain)
            } else {
                Err(cannot_sample("a start has no posterior density"))
            };
        }
        if let Some(survey) = chain.survey.clone() {
            chain.start_near_mode(&survey);
            return Ok(chain);
        }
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
            return Err(cannot_sample(
                "the starting values have no posterior density; is a probability of a simplex zero?",
            ));
        }
        Ok(chain)
    }

    fn start_near_mode(&mut self, survey: &Survey) {
        let frame = survey.pick(&mut self.random);
        let (centre, ties) = (&frame.linear.point, Ties::none(frame.order()));
        let start = (0..CANDIDATES).find_map(|_| {
            let goal = self.student(frame.order());
            let reached = frame.solve(&mut self.target, centre, &ties, &goal)?;
            (reached.log_density > frame.linear.log_density - 5.0 - frame.order() as f64)
                .then_some(reached.point)
        });
        self.jump_to(start.unwrap_or_else(|| centre.clone()));
    }
}

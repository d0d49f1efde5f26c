//! Unknown transition probabilities.

use rand::Rng;

use crate::Error;
use crate::kernel::StepLength;
use crate::mixture::target::Target;
use crate::mixture::{Chain, Verdict};
use crate::space::{Point, Space, log_dirichlet_kernel, sample_dirichlet, softmax};

const ACCEPTANCE: f64 = 0.35;

#[derive(Clone, Debug)]
pub(super) struct Tuning {
    /// Those of the simplex's posterior given the observed transitions alone.
    concentrations: Vec<f64>,
    step: StepLength,
}

ddc_core::stored!(Tuning { concentrations, step });

impl Tuning {
    pub(super) fn of_all(space: &Space, target: &mut Target, reference: &Point) -> Result<Vec<Self>, Error> {
        if space.simplexes.is_empty() {
            return Ok(Vec::new());
        }
        target.log_likelihood(reference, None)?;
        let gradient = &target.likelihood.transition_gradient(&reference.theta)?;
        let tune = |simplex: &crate::space::Simplex| Self {
            concentrations: simplex.given_transitions(&reference.theta, gradient),
            step: StepLength::new(1.0),
        };
        Ok(space.simplexes.iter().map(tune).collect())
    }
}

impl Chain {
    pub(super) fn probabilities(&mut self) -> Verdict {
        let which = self.random.random_range(0..self.space.simplexes.len());
        let (positions, tuning) =
            (self.space.simplexes[which].positions.clone(), &self.tuning.probabilities[which]);
        let (old, new) = (&self.current.theta[positions.clone()], &mut self.proposal.theta[positions]);
        let concentrations = || tuning.concentrations.iter().copied();
        self.proposal_centre.clone_from(&self.centre);
        if self.random.random_bool(0.75) {
            sample_dirichlet(new, concentrations(), &mut self.random);
            let log_correction =
                log_dirichlet_kernel(old, concentrations()) - log_dirichlet_kernel(new, concentrations());
            return self.judge(log_correction);
        }
        // The choices may say much more than the transitions, and then only a short step is accepted.
        for (probability, concentration) in new.iter_mut().zip(concentrations()) {
            let step: f64 = self.random.sample(rand_distr::StandardNormal);
            *probability = probability.ln() + tuning.step.get() * step / concentration.sqrt();
        }
        softmax(new);
        let log_jacobian = new.iter().zip(old).map(|(new, old)| (new / old).ln()).sum();
        let verdict = self.judge(log_jacobian);
        if self.learning {
            self.tuning.probabilities[which].step.learn(verdict.probability, ACCEPTANCE);
        }
        verdict
    }
}

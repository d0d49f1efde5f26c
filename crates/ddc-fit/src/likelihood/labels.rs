//! Whether two values of the parameters are one model under other labels: of its types, of a mixture's components, or of a sign that is squared.

use ddc_core::engine::Primitives;
use ddc_math::slice::max_abs;

use super::Structure;
use crate::error::Error;

/// Numbers that tell one type's model from another, in groups of one unit.
type Features = [Vec<f64>; 5];

fn are_close(first: &Features, second: &Features) -> bool {
    first.iter().zip(second).all(|(first, second)| {
        let tolerance = 0.01 * max_abs(first);
        first.len() == second.len() && first.iter().zip(second).all(|(a, b)| (a - b).abs() <= tolerance)
    })
}

impl Structure {
    fn features(&self, all: &[f64]) -> Result<Vec<Features>, Error> {
        let (shocks, choices) = (self.shocks_at(all)?, self.models.first().choice_count());
        let probe =
            |k: usize| (0..choices).map(|choice| ((k * (choice + 1)) as f64).sin()).collect::<Vec<_>>();
        let emaxes: Vec<f64> = (0..4).filter_map(|k| shocks.emax(&probe(k)).ok()).collect();
        let mut features = Vec::new();
        for (of_type, problem) in self.models.problems.iter().enumerate() {
            let mut primitives = Primitives::new(problem);
            primitives.update(&self.models.theta(of_type, all))?;
            let finite =
                |numbers: &[f64]| numbers.iter().copied().filter(|number| number.is_finite()).collect();
            features.push([
                finite(primitives.utilities()),
                // The loadings of normal shocks are among these, and their signs mean nothing.
                primitives.payoffs().iter().map(|number| number.abs()).collect(),
                primitives.probabilities().to_vec(),
                vec![primitives.discount(), primitives.present_bias()],
                emaxes.clone(),
            ]);
        }
        Ok(features)
    }

    /// Whether each type at the first values has a like type at the second.
    pub(crate) fn is_same_model(&self, first: &[f64], second: &[f64]) -> bool {
        let (Ok(first), Ok(mut second)) = (self.features(first), self.features(second)) else { return false };
        first.iter().all(|wanted| {
            second
                .iter()
                .position(|other| are_close(wanted, other))
                .map(|like| second.swap_remove(like))
                .is_some()
        })
    }

    /// Whether it has types or shocks whose labels a search may swap.
    pub(crate) fn has_labels(&self, all: &ddc_core::Parameters) -> bool {
        self.population.estimated_count() > 1 || self.of_shocks(all.len()).any(|i| !all[i].is_fixed())
    }
}

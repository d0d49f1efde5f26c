//! Putting a mixture's parameters on the location and scale of the logit's.

use ddc_core::{Error, Intercept, Problem, Shocks};

use crate::GumbelMixture;

/// The renormalisation (10) of Norets and Shimizu, for a model whose form allows it.
///
/// A mixture has a free location and scale, so its utility parameters are not comparable with a
/// logit's. This moves the shocks' means into the intercepts, and multiplies shocks and utility
/// coefficients by the [scale factor](GumbelMixture::scale_factor). Every choice probability stays
/// as it was.
///
/// ```
/// # use ddc_core::{Error, Problem};
/// use ddc_mix::{GumbelMixture, Normalisation};
///
/// fn comparable(problem: &Problem, mut theta: Vec<f64>, mut shocks: GumbelMixture) -> Result<Vec<f64>, Error> {
///     Normalisation::of(problem)?.apply(&mut theta, &mut shocks)?;
///     Ok(theta)
/// }
/// ```
#[derive(Clone, Debug, serde::Serialize, serde::Deserialize)]
pub struct Normalisation {
    intercepts: Vec<Option<Intercept>>,
    /// The choice whose mean shock is taken from all others: the one without an intercept.
    anchor: usize,
    coefficients: Vec<bool>,
    rescales: bool,
}

impl Normalisation {
    /// The renormalisation of `problem`, if its compiled form proves it valid.
    ///
    /// # Errors
    /// [`Error::NotNormalisable`] with the reason, unless utility is proportional to its coefficients
    /// and each choice but one has an intercept. If a choice can end the problem, the one without
    /// an intercept must be the first.
    pub fn of(problem: &Problem) -> Result<Self, Error> {
        if !problem.utility_is_proportional() {
            return Err(refused("the utility is not proportional to its parameters".into()));
        }
        let intercepts = problem.intercepts();
        let lacking: Vec<usize> =
            (0..intercepts.len()).filter(|&choice| intercepts[choice].is_none()).collect();
        let anchor = match lacking[..] {
            [] | [0] => 0,
            // Moving every choice's utility by a constant is harmless only if it is paid for ever.
            [choice] if !problem.has_terminal_choice() => choice,
            [choice] => {
                let name = problem.choice_name(choice);
                return Err(refused(format!("choice {name} has no intercept, and the problem can end")));
            }
            [first, second, ..] => {
                let (first, second) = (problem.choice_name(first), problem.choice_name(second));
                return Err(refused(format!("neither choice {first} nor choice {second} has an intercept")));
            }
        };
        Ok(Self { anchor, rescales: true, ..Self::centring(problem) })
    }

    /// The part that is valid in every model: each choice that has both a shock and an intercept
    /// moves its shock's mean into the intercept. Nothing is rescaled.
    pub fn centring(problem: &Problem) -> Self {
        let coefficients = problem.roles().iter().map(|role| role.is_coefficient()).collect();
        Self { intercepts: problem.intercepts(), anchor: 0, coefficients, rescales: false }
    }

    /// The positions in `theta` of the intercepts that take up the shocks' means.
    pub fn intercepts(&self) -> impl Iterator<Item = usize> {
        self.shifted().map(|(_, intercept)| intercept.parameter)
    }

    fn shifted(&self) -> impl Iterator<Item = (usize, Intercept)> {
        let others = self.intercepts.iter().enumerate().filter(|(choice, _)| *choice != self.anchor);
        others.filter_map(|(choice, intercept)| Some((choice, (*intercept)?)))
    }

    /// Renormalises parameters and shocks together, and returns the factor by which it scaled them.
    ///
    /// # Errors
    /// If `theta` or the shocks are not of this model, or the scaled shocks are out of range.
    pub fn apply(&self, theta: &mut [f64], shocks: &mut GumbelMixture) -> Result<f64, Error> {
        shocks.check(self.intercepts.len())?;
        if self.anchor >= self.intercepts.len() || self.intercepts().any(|position| position >= theta.len()) {
            return Err(refused("an intercept is not among the parameters".into()));
        }
        if theta.len() != self.coefficients.len() {
            return Err(Error::ParameterCount { given: theta.len(), expected: self.coefficients.len() });
        }
        let factor = if self.rescales { shocks.scale_factor() } else { 1.0 };
        let moved = |(mean, intercept): (f64, &Option<Intercept>)| {
            if self.rescales || intercept.is_some() { mean } else { 0.0 }
        };
        let means: Vec<f64> =
            std::iter::once(0.0).chain(shocks.means()).zip(&self.intercepts).map(moved).collect();
        let mut parameters = shocks.parameters().to_vec();
        for component in parameters.chunks_exact_mut(shocks.dimension() + 2) {
            component[1] += factor.ln();
            component[2..]
                .iter_mut()
                .zip(&means[1..])
                .for_each(|(location, mean)| *location = factor * (*location - mean));
        }
        shocks.set_parameters(&parameters)?;
        for (choice, intercept) in self.shifted() {
            theta[intercept.parameter] += (means[choice] - means[self.anchor]) / intercept.weight;
        }
        theta
            .iter_mut()
            .zip(&self.coefficients)
            .filter(|pair| *pair.1)
            .for_each(|(value, _)| *value *= factor);
        Ok(factor)
    }
}

fn refused(reason: String) -> Error {
    Error::NotNormalisable { reason }
}

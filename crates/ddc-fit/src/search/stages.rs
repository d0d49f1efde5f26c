//! The search of a likelihood: the transitions first, if they have a stage of their own.

use ddc_optim::{Optimiser, Search};

use super::{Found, Maximisation};
use crate::error::Error;
use crate::likelihood::{FullLikelihood, Terms};
use crate::settings::Maximiser;
use crate::unknowns::Unknowns;

/// How often a search may leave a point at which a wage is impossible. An update of CCPs can make one so again.
const RESCUES: usize = 4;

#[derive(Clone, Copy)]
pub(crate) struct Searcher<'a> {
    pub(crate) optimiser: Optimiser,
    pub(crate) maximiser: Maximiser,
    /// How the estimator maximises the terms that hold the choices.
    pub(crate) strategy: &'a dyn Fn(&mut Maximisation<'_>) -> Result<Search, Error>,
}

impl Searcher<'_> {
    /// Searches from `start`, with the parameters at `held` left there. It leaves the likelihood where it ends.
    pub(crate) fn search(
        &self,
        likelihood: &mut FullLikelihood,
        mut start: Vec<f64>,
        held: &[usize],
    ) -> Result<Found, Error> {
        let setup = likelihood.setup.clone();
        if likelihood.has_common_transitions() {
            move_to_frequencies(likelihood, &mut start)?;
        }
        let mut stage = |start: &[f64], terms: Terms| {
            let wanted = |i| {
                !held.contains(&i)
                    && (terms == Terms::Both || setup.in_transitions[i] == (terms == Terms::Transitions))
            };
            likelihood.unknowns = Unknowns::new(&setup.parameters, start, wanted)?;
            likelihood.terms = terms;
            let mut stage = Maximisation::new(likelihood, self.optimiser, self.maximiser);
            let climb = |stage: &mut Maximisation<'_>| {
                stage.set_staged(false);
                stage.separate_types()?;
                stage.set_staged(setup.is_staged);
                if terms == Terms::Transitions { stage.maximise() } else { (self.strategy)(stage) }
            };
            let mut search = climb(&mut stage);
            for _ in 0..if setup.structure.models.first().is_non_separable() { RESCUES } else { 0 } {
                let is_impossible = matches!(
                    search,
                    Err(Error::ImpossibleWage { .. }
                        | Error::ImpossibleObservation { .. }
                        | Error::ImpossiblePerson { .. })
                );
                if !(is_impossible && stage.make_wages_possible()) {
                    break;
                }
                search = climb(&mut stage);
            }
            Ok::<_, Error>(stage.finish(search?))
        };
        if !setup.two_stage {
            return stage(&start, Terms::Both);
        }
        let first = stage(&start, Terms::Transitions)?.last;
        let found = stage(&first.values(), Terms::Choices)?;
        Ok(Found { first: Some(first), ..found })
    }
}

/// Moves each free simplex to its outcomes' frequencies, which are p·∂L/∂p, if that fits better.
fn move_to_frequencies(likelihood: &mut FullLikelihood, values: &mut Vec<f64>) -> Result<(), Error> {
    let parameters = likelihood.setup.parameters.clone();
    let before = likelihood.evaluate(values, Terms::Transitions)?;
    let gradient = likelihood.gradient_in_all(values.len(), Terms::Transitions)?;
    let mut moved = values.clone();
    for (_, range) in parameters.simplexes() {
        let free = range.filter(|&i| !parameters[i].is_fixed());
        let mass: f64 = free.clone().map(|i| values[i]).sum();
        let count: f64 = free.clone().map(|i| values[i] * gradient[i]).sum();
        for i in free.filter(|_| count > 0.0) {
            moved[i] = (mass * values[i] * gradient[i] / count).min(1.0);
        }
    }
    let within = crate::unknowns::bounds_of(&parameters)
        .iter()
        .zip(&moved)
        .all(|(bounds, &value)| bounds.contains(value));
    if within && likelihood.evaluate(&moved, Terms::Transitions).is_ok_and(|after| after > before) {
        *values = moved;
    }
    Ok(())
}

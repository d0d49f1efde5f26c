//! Which parameters are held so that the mixture's location and scale can be free.

use ddc_core::Parameters;
use ddc_mix::Normalisation;

use super::Request;
use super::scale::{ScaleInformation, proportional_parameters};
use crate::error::cannot_sample;
use crate::{Error, Warning};

pub(super) struct Anchoring {
    pub(super) normalisation: Normalisation,
    pub(super) rescaled: bool,
    /// The intercepts, and then any anchor.
    pub(super) held: Vec<usize>,
    pub(super) warnings: Vec<Warning>,
}

/// The parameter that is held to set the scale.
#[derive(Clone, Copy)]
struct Anchor {
    position: usize,
    /// By how many standard errors it must move to double the utility.
    clarity: f64,
}

impl Request<'_> {
    pub(super) fn anchoring(&self, parameters: &Parameters) -> Result<Anchoring, Error> {
        let (models, theta) = (self.models, &parameters.values()[..self.models.declared.len()]);
        let is_fixed: Vec<bool> = parameters.iter().map(|parameter| parameter.is_fixed()).collect();
        let centring = Normalisation::centring(models, &is_fixed, self.prior.symmetric);
        let coefficients = proportional_parameters(models, theta);
        let scale = ScaleInformation::new(models, parameters, &centring)?;
        let undoing = scale.undo(None)?;
        let is_scale_free = undoing.is_complete;
        let is_coefficient =
            |i: usize| coefficients.as_ref().map_or(models.roles[i].is_coefficient(), |marks| marks[i]);
        let is_fixed_coefficient = |&i: &usize| {
            is_fixed[i]
                && is_coefficient(i)
                && parameters[i].value() != 0.0
                && !centring.intercepts().any(|held| held == i)
        };
        let fixed = (0..theta.len()).find(is_fixed_coefficient);

        let mut candidates = Vec::new();
        if is_scale_free {
            candidates = self.free_anchors(parameters, &scale, &undoing.changes)?;
            // Another type's intercept sets the scale only by its distance from the one that is held.
            candidates.retain(|anchor| !centring.intercepts().any(|shifted| shifted == anchor.position));
        } else if coefficients.is_some() || self.anchor.is_some() {
            let all = (0..theta.len()).filter(is_fixed_coefficient);
            candidates.extend(all.map(|position| Anchor { position, clarity: f64::INFINITY }));
        }
        let anchor = match self.anchor {
            Some(name) => Some(self.named_anchor(parameters, name, &candidates, is_scale_free)?),
            None => candidates.iter().rev().max_by(|a, b| a.clarity.total_cmp(&b.clarity)).copied(),
        };
        let full = match fixed.filter(|_| is_scale_free) {
            Some(idle) => Err(ddc_core::Error::NotNormalisable {
                reason: format!(
                    "{} is fixed without setting the scale, and a change of scale would move it",
                    parameters[idle].name()
                ),
            }),
            None => centring.rescaling(models.first(), coefficients),
        };
        let has_stated_prior = scale.free.iter().any(|&i| self.prior.states(parameters[i].name()));
        if is_scale_free && anchor.is_none() && full.is_err() && !has_stated_prior && !scale.free.is_empty() {
            return Err(cannot_sample(
                "nothing sets the scale of the utility, since no parameter that could is away from zero; give a logit fit to `around`, or `fix` a coefficient whose sign you know",
            ));
        }
        Ok(self.held_with(parameters, centring, full, anchor))
    }

    /// The free parameters that would set the scale if they were held. `changes` undo a change in ln σ.
    fn free_anchors(
        &self,
        parameters: &Parameters,
        scale: &ScaleInformation,
        changes: &[f64],
    ) -> Result<Vec<Anchor>, Error> {
        let mut anchors = Vec::new();
        for (&position, change) in scale.free.iter().zip(changes) {
            let name = parameters[position].name();
            let is_wanted = !self.prior.states(name) || self.anchor == Some(name);
            if is_wanted && !scale.undo(Some(position))?.is_complete {
                anchors.push(Anchor {
                    position,
                    clarity: self.std_error(name).map_or(0.0, |error| change.abs() / error),
                });
            }
        }
        Ok(anchors)
    }

    fn named_anchor(
        &self,
        parameters: &Parameters,
        name: &str,
        candidates: &[Anchor],
        is_scale_free: bool,
    ) -> Result<Anchor, Error> {
        let position = parameters.position(name)?;
        let named = candidates.iter().find(|anchor| anchor.position == position).copied();
        // To hold a coefficient where the scale is set already is a restriction, which is the user's to make.
        let restriction = self.coefficient_anchor(parameters, position).filter(|_| !is_scale_free);
        named.or(restriction).ok_or_else(|| {
            let names: Vec<&str> = candidates.iter().map(|anchor| parameters[anchor.position].name()).collect();
            cannot_sample(format!(
                "the anchor {name} must be a coefficient of the utility, not zero and no intercept, that sets its scale; these would: {}",
                if names.is_empty() { "none".into() } else { names.join(", ") }
            ))
        })
    }

    /// A parameter as an anchor, if its form alone allows that.
    fn coefficient_anchor(&self, parameters: &Parameters, position: usize) -> Option<Anchor> {
        let parameter = &parameters[position];
        let is_intercept = self.models.intercepts(&[])[1..]
            .iter()
            .flatten()
            .any(|intercept| intercept.parameter == position);
        let clarity = match self.std_error(parameter.name()) {
            _ if parameter.is_fixed() => f64::INFINITY,
            error => error.map_or(0.0, |error| parameter.value().abs() / error),
        };
        (self.models.roles.get(position)?.is_coefficient() && parameter.value() != 0.0 && !is_intercept)
            .then_some(Anchor { position, clarity })
    }

    /// That of version 0.1, which went by the form of the utility alone. Only its checkpoints are continued so.
    pub(super) fn released_anchoring(&self, parameters: &Parameters) -> Result<Anchoring, Error> {
        let full = Normalisation::of(self.models.first());
        let is_held = |i: usize| full.as_ref().is_ok_and(|full| full.intercepts().any(|held| held == i));
        let candidates =
            (0..parameters.len()).rev().filter(|&i| !is_held(i) && self.models.utility_is_proportional());
        let anchor = match self.anchor {
            Some(name) => self.coefficient_anchor(parameters, parameters.position(name)?),
            None => candidates
                .filter_map(|i| self.coefficient_anchor(parameters, i))
                .max_by(|a, b| a.clarity.total_cmp(&b.clarity)),
        };
        Ok(self.held_with(parameters, Normalisation::from_first_choice(self.models, &[]), full, anchor))
    }

    fn held_with(
        &self,
        parameters: &Parameters,
        centring: Normalisation,
        full: Result<Normalisation, ddc_core::Error>,
        anchor: Option<Anchor>,
    ) -> Anchoring {
        let mut warnings = Vec::new();
        if let Err(ddc_core::Error::NotNormalisable { reason }) = &full {
            warnings.push(Warning::NotRenormalised { reason: reason.clone() });
        }
        if let Some(anchor) = anchor.filter(|anchor| self.fit.is_some() && anchor.clarity < 2.0) {
            warnings.push(Warning::UnclearSign { name: parameters[anchor.position].name().into() });
        }
        let rescaled = full.is_ok();
        let normalisation = full.unwrap_or(centring);
        let held: Vec<usize> = normalisation.held().chain(anchor.map(|anchor| anchor.position)).collect();
        let unmeant = held.iter().filter(|&&i| self.fit.is_none() && !parameters[i].is_fixed());
        let unmeant: Vec<String> = unmeant.map(|&i| parameters[i].name().into()).collect();
        warnings.extend((!unmeant.is_empty()).then_some(Warning::HeldAtStart { parameters: unmeant }));
        Anchoring { normalisation, rescaled, held, warnings }
    }
}

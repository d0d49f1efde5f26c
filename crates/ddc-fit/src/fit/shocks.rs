//! Shocks of any family, as they are stored.

use std::any::Any;

use ddc_core::engine::{Digest, Fingerprint};
use ddc_core::{IndependentNormal, Integration, Logit, NestedLogit, Normal, Shocks};
use ddc_mix::{GumbelMixture, SymmetricMixture};
use serde::{Deserialize, Serialize};

use crate::error::Error;

#[derive(Clone, Debug, Serialize, Deserialize)]
#[serde(tag = "family", rename_all = "snake_case")]
#[allow(clippy::large_enum_variant, reason = "it is always boxed")]
enum Family {
    Logit,
    NestedLogit(NestedLogit),
    Normal(Normal),
    IndependentNormal(IndependentNormal),
    Integration(Integration),
    GumbelMixture(GumbelMixture),
    SymmetricMixture(SymmetricMixture),
    Custom { name: String, parameters: Vec<f64>, choices: usize, fingerprint: Fingerprint },
}

/// A `dyn Shocks` for serde. The library's families are stored whole. Of a user's own, the name and the
/// parameters are stored, with enough to tell it from another.
///
/// ```
/// use ddc_fit::SavedShocks;
///
/// let text = serde_json::to_string(&SavedShocks::of(&ddc_core::Normal::standard(3)?, 3))?;
/// assert_eq!(serde_json::from_str::<SavedShocks>(&text)?.restore(None)?.name(), "normal");
/// # Ok::<(), Box<dyn std::error::Error>>(())
/// ```
#[derive(Clone, Debug, Serialize, Deserialize)]
#[serde(transparent)]
pub struct SavedShocks(Box<Family>);

fn fingerprint(shocks: &dyn Shocks, choices: usize) -> Fingerprint {
    Digest::default().add_shocks(shocks, choices).finish()
}

impl SavedShocks {
    /// These shocks, of a model with so many choices.
    pub fn of(shocks: &dyn Shocks, choices: usize) -> Self {
        let any: &dyn Any = shocks;
        let family = (any.is::<Logit>().then_some(Family::Logit))
            .or_else(|| any.downcast_ref().cloned().map(Family::NestedLogit))
            .or_else(|| any.downcast_ref().cloned().map(Family::Normal))
            .or_else(|| any.downcast_ref().cloned().map(Family::IndependentNormal))
            .or_else(|| any.downcast_ref().cloned().map(Family::Integration))
            .or_else(|| any.downcast_ref().cloned().map(Family::GumbelMixture))
            .or_else(|| any.downcast_ref().cloned().map(Family::SymmetricMixture));
        Self(Box::new(family.unwrap_or_else(|| Family::Custom {
            name: shocks.name().into(),
            parameters: shocks.parameters().to_vec(),
            choices,
            fingerprint: fingerprint(shocks, choices),
        })))
    }

    /// The name of the family.
    pub fn name(&self) -> &str {
        match &*self.0 {
            Family::Custom { name, .. } => name,
            _ => self.built_in().map_or("", Shocks::name),
        }
    }

    fn built_in(&self) -> Option<&dyn Shocks> {
        Some(match &*self.0 {
            Family::Logit => &Logit,
            Family::NestedLogit(shocks) => shocks,
            Family::Normal(shocks) => shocks,
            Family::IndependentNormal(shocks) => shocks,
            Family::Integration(shocks) => shocks,
            Family::GumbelMixture(shocks) => shocks,
            Family::SymmetricMixture(shocks) => shocks,
            Family::Custom { .. } => return None,
        })
    }

    /// The shocks again. A user's own family must be `given`, and takes the stored parameters.
    ///
    /// # Errors
    /// If that is missing, or what is given is another family.
    pub fn restore(&self, given: Option<&dyn Shocks>) -> Result<Box<dyn Shocks>, Error> {
        let other = || Error::cannot(format!("these are not the {} shocks that were saved", self.name()));
        let Family::Custom { name, parameters, choices, fingerprint: saved } = &*self.0 else {
            let is_wanted = given.is_none_or(|given| given.name() == self.name());
            return self.built_in().filter(|_| is_wanted).map(Shocks::boxed).ok_or_else(other);
        };
        let missing =
            || Error::cannot(format!("the {name} shocks are not the library's, so they must be given again"));
        let mut shocks = given.ok_or_else(missing)?.boxed();
        shocks.check(*choices)?;
        let is_same = shocks.set_parameters(parameters).is_ok()
            && fingerprint(&*shocks, *choices).matches(saved) == Some(true);
        if is_same { Ok(shocks) } else { Err(other()) }
    }
}

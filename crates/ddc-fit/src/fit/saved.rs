//! A fit as it is stored. The names of all fields that it reaches belong to the format.

use serde::de::Error as _;
use serde::{Deserialize, Deserializer, Serialize, Serializer};

use super::{CcpReport, Common, Description, Fit, MomentFit};
use crate::detail::Details;
use crate::likelihood::{PersonCoefficients, TypeProbabilities};

/// The version of a format. It refuses to be read as any other.
#[derive(Clone, Copy, Debug)]
pub struct Version<const CURRENT: u64>;

impl<const CURRENT: u64> Serialize for Version<CURRENT> {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        CURRENT.serialize(serializer)
    }
}

impl<'de, const CURRENT: u64> Deserialize<'de> for Version<CURRENT> {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        match u64::deserialize(deserializer)? {
            version if version == CURRENT => Ok(Self),
            version => Err(D::Error::custom(format!(
                "it has format version {version}, and this library reads version {CURRENT}"
            ))),
        }
    }
}

#[derive(Serialize, Deserialize)]
enum Format {
    #[serde(rename = "ddc fit")]
    Fit,
}

#[derive(Serialize, Deserialize)]
pub(super) struct Saved {
    format: Format,
    format_version: Version<1>,
    common: Common,
    description: Description,
    details: Details,
}

impl From<Fit> for Saved {
    fn from(Fit { common, mut description, details }: Fit) -> Self {
        if let Some(model) = &mut description.model {
            model.prepare_to_save();
        }
        Self { format: Format::Fit, format_version: Version, common, description, details }
    }
}

impl TryFrom<Saved> for Fit {
    type Error = &'static str;

    fn try_from(Saved { common, mut description, details, .. }: Saved) -> Result<Self, Self::Error> {
        let count = common.all_parameters.len();
        let is_sound = common.parameters.len() <= count
            && common.quantities <= common.estimates.len()
            && common.sampling.as_ref().is_none_or(|sampling| sampling.fits(count, common.estimates.len()))
            && description.model.as_mut().is_none_or(|model| model.restore(count))
            && description.choices.as_ref().is_none_or(|choices| choices.is_sound())
            && !(details.is_damaged::<MomentFit>()
                || details.is_damaged::<TypeProbabilities>()
                || details.is_damaged::<PersonCoefficients>()
                || details.is_damaged::<CcpReport>());
        if is_sound {
            Ok(Self { common, description, details })
        } else {
            Err("the parts of the fit do not agree; it is damaged")
        }
    }
}

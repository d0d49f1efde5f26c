//! Identified sets: all the values of a quantity that some distribution of the shocks would reconcile with the choices.

mod coordinates;
mod exact;
mod hull;
mod knots;
mod polygon;
mod polytope;
mod profile;
mod programme;
mod simplex;

pub use exact::{ConfidenceSet, ExactSet};
pub use polygon::Polygon;
pub use profile::{DistanceBounds, Profile, ProfileSet, ProfileSets, SetEnd, Witness};

pub(crate) fn cannot_bound(reason: impl Into<String>) -> crate::Error {
    crate::Error::InvalidSet { reason: reason.into() }
}

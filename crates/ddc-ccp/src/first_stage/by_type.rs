//! The first stages of all latent types.

use ddc_core::engine::Digest;
use ddc_fit::Error;
use ddc_fit::engine::Context;
use ndarray::Array2;

use super::FirstStage;

#[derive(Clone, Debug)]
pub(crate) struct FirstStages {
    pub(crate) common: FirstStage,
    /// Empty if all types have the common one.
    pub(crate) by_type: Vec<FirstStage>,
    /// By person and type.
    pub(crate) type_weights: Option<Array2<f64>>,
}

impl FirstStages {
    pub(crate) fn of_type(&self, of_type: usize) -> &FirstStage {
        self.by_type.get(of_type).unwrap_or(&self.common)
    }

    fn all(&self) -> &[FirstStage] {
        if self.by_type.is_empty() { std::slice::from_ref(&self.common) } else { &self.by_type }
    }

    pub(crate) fn are_estimated(&self) -> bool {
        !self.all().iter().any(FirstStage::is_known)
    }

    /// Whether each type gets CCPs of its own.
    pub(crate) fn tell_types_apart(&self) -> bool {
        self.type_weights.is_some()
            || !self.by_type.is_empty() && self.by_type.iter().all(FirstStage::is_known)
    }

    pub(crate) fn check(&self, context: &Context<'_>) -> Result<(), Error> {
        let (types, given) = (context.problems.len(), self.by_type.len());
        if given != 0 && given != types {
            return Err(Error::cannot(format!("there are {given} first stages, but {types} types")));
        }
        let Some(weights) = &self.type_weights else { return Ok(()) };
        let Some(panel) = context.panel.filter(|_| types > 1 && self.are_estimated()) else {
            return Err(Error::cannot(
                "`type_weights` serve only latent types, with a first stage that is estimated",
            ));
        };
        let (rows, columns, people) = (weights.nrows(), weights.ncols(), panel.person_count());
        if (rows, columns) != (people, types) {
            return Err(Error::cannot(format!(
                "the type weights have {rows} rows and {columns} columns, but there are {people} people and {types} types"
            )));
        }
        for (person, row) in panel.people().zip(weights.rows()) {
            if !(row.iter().all(|&weight| weight >= 0.0) && (row.sum() - 1.0).abs() <= 1e-6) {
                return Err(Error::cannot(format!(
                    "the type weights of person {} are {row}; they must not be negative, and must sum to 1",
                    person.id
                )));
            }
        }
        let empty = weights.columns().into_iter().position(|column| column.sum() == 0.0);
        empty.map_or(Ok(()), |of_type| Err(Error::cannot(format!("nobody has a weight on type {of_type}"))))
    }

    /// As checkpoints have it. The text belongs to their format.
    pub(crate) fn identity(&self) -> String {
        let stages = self.all().iter().map(FirstStage::identity).collect::<Vec<_>>().join("; ");
        let Some(weights) = &self.type_weights else { return stages };
        let weights: Vec<f64> = weights.iter().copied().collect();
        format!("{stages}, type weights {}", Digest::default().add(&weights).hash())
    }
}

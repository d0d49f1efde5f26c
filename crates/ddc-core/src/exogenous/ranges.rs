//! The numbers of a process that have a range. Outside it, its moves could still be a distribution, but a wrong one.

use super::invalid;
use crate::formula::{FormulaList, LinearMap, Recording};
use crate::{Error, Real};

/// A number of an autoregression.
#[derive(Clone, Copy, Debug)]
pub(crate) enum Ranged {
    /// Of a process that must be stationary.
    Persistence,
    Sd,
}

impl Ranged {
    /// A scenario may take the sd to zero.
    fn check(self, part: &str, value: f64) -> Result<(), Error> {
        let reason = match self {
            Self::Persistence if !(value.abs() < 1.0) => {
                format!("its persistence is {value}, but must lie strictly between -1 and 1")
            }
            Self::Sd if !(value >= 0.0) => format!("its sd is {value}, but must be positive"),
            _ => return Ok(()),
        };
        Err(invalid(part, reason))
    }
}

#[derive(Debug)]
struct Formula {
    part: String,
    kind: Ranged,
    value: LinearMap,
}

/// Such numbers of a model that depend on its parameters.
#[derive(Debug, Default)]
pub(crate) struct Ranges(Vec<Formula>);

impl Ranges {
    /// A constant is checked at once.
    pub(crate) fn push(
        &mut self,
        part: &str,
        kind: Ranged,
        number: Real,
        recording: &Recording,
    ) -> Result<(), Error> {
        if let Some(constant) = number.constant() {
            return kind.check(part, constant);
        }
        let mut list = FormulaList::default();
        list.push(number, recording);
        self.0.push(Formula { part: part.into(), kind, value: LinearMap::new(&list) });
        Ok(())
    }

    pub(crate) fn check(&self, atoms: &[f64]) -> Result<(), Error> {
        for Formula { part, kind, value } in &self.0 {
            let mut number = 0.0;
            value.evaluate(atoms, std::slice::from_mut(&mut number));
            kind.check(part, number)?;
        }
        Ok(())
    }
}

//! Formulas in the order in which a model gives them.

use std::hash::{Hash, Hasher};
use std::ops::Range;

use super::{Real, Recording, Term};

/// Each formula is a constant and some terms, sorted by atom.
#[derive(Debug, Default)]
pub(crate) struct FormulaList {
    constants: Vec<f64>,
    /// Where each formula's terms end, up to the last that has any.
    ends: Vec<u32>,
    atoms: Vec<u32>,
    weights: Vec<f64>,
}

impl FormulaList {
    pub(crate) fn len(&self) -> usize {
        self.constants.len()
    }

    pub(crate) fn term_count(&self) -> usize {
        self.atoms.len()
    }

    /// The memory that it takes.
    pub(crate) fn bytes(&self) -> usize {
        8 * self.constants.len() + 4 * self.ends.len() + 12 * self.atoms.len()
    }

    /// The same, with the [`LinearMap`](super::LinearMap) that is made of it.
    pub(crate) fn peak_bytes(&self) -> usize {
        self.bytes() + 8 * self.constants.len() + 10 * self.atoms.len()
    }

    /// Adds a number, and returns its constant.
    #[inline]
    pub(crate) fn push(&mut self, number: Real, recording: &Recording) -> f64 {
        let first = self.atoms.len();
        let constant = recording.read(number, |term| {
            self.atoms.push(term.atom);
            self.weights.push(term.weight);
        });
        self.end_formula(first, constant);
        constant
    }

    #[inline]
    fn end_formula(&mut self, first_term: usize, constant: f64) {
        if self.atoms.len() > first_term {
            self.ends.resize(self.constants.len(), first_term as u32);
            self.ends.push(self.atoms.len() as u32);
        }
        self.constants.push(constant);
    }

    /// Adds some formulas of another list, whose atoms have these numbers here.
    pub(crate) fn extend(&mut self, other: &Self, formulas: Range<usize>, number: impl Fn(u32) -> u32) {
        let mut terms = Vec::new();
        for formula in formulas {
            terms.clear();
            terms.extend(other.terms(formula).map(|term| Term { atom: number(term.atom), ..term }));
            terms.sort_unstable_by_key(|term| term.atom);
            let first = self.atoms.len();
            self.atoms.extend(terms.iter().map(|term| term.atom));
            self.weights.extend(terms.iter().map(|term| term.weight));
            self.end_formula(first, other.constant(formula));
        }
    }

    pub(crate) fn truncate(&mut self, len: usize) {
        let terms = self.start(len);
        self.constants.truncate(len);
        self.ends.truncate(len);
        self.atoms.truncate(terms);
        self.weights.truncate(terms);
    }

    #[inline]
    fn start(&self, formula: usize) -> usize {
        formula
            .checked_sub(1)
            .map_or(0, |last| self.ends.get(last).map_or(self.atoms.len(), |&end| end as usize))
    }

    #[inline]
    pub(crate) fn constant(&self, formula: usize) -> f64 {
        self.constants[formula]
    }

    #[inline]
    pub(crate) fn terms(&self, formula: usize) -> impl ExactSizeIterator<Item = Term> {
        let terms = self.start(formula)..self.start(formula + 1);
        self.atoms[terms.clone()]
            .iter()
            .zip(&self.weights[terms])
            .map(|(&atom, &weight)| Term { atom, weight })
    }

    #[inline]
    pub(crate) fn hash(&self, formulas: Range<usize>, hasher: &mut impl Hasher) {
        let terms = self.start(formulas.start)..self.start(formulas.end);
        self.atoms[terms.clone()].hash(hasher);
        for number in self.constants[formulas].iter().chain(&self.weights[terms]) {
            hasher.write_u64(number.to_bits());
        }
    }

    /// Whether two stretches of one length hold the same formulas.
    #[inline]
    pub(crate) fn are_equal(&self, first: Range<usize>, second: Range<usize>) -> bool {
        let terms = |formulas: &Range<usize>| self.start(formulas.start)..self.start(formulas.end);
        let (these, those) = (terms(&first), terms(&second));
        self.constants[first.clone()] == self.constants[second.clone()]
            && self.atoms[these.clone()] == self.atoms[those.clone()]
            && self.weights[these.clone()] == self.weights[those.clone()]
            && (these.is_empty()
                || first.zip(second).all(|(a, b)| self.start(a) - these.start == self.start(b) - those.start))
    }
}

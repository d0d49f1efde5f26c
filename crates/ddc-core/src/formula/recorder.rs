//! The record that [`Real`]s write to while a model is compiled.
//!
//! It is kept per thread so that a `Real` can be a small `Copy` value without a lifetime.

use std::cell::{Cell, RefCell};
use std::cmp::Ordering;

use hashbrown::HashTable;

use super::atoms::{Atoms, Operation, Term};
use super::real::{Real, Source};

#[derive(Default)]
struct Recorder {
    atoms: Atoms,
    index: HashTable<u32>,
    /// Sums of several atoms, each sorted by atom. They last for one state.
    sums: Vec<Term>,
    /// Stamps tell a live `Real` from one kept since an earlier compilation or state.
    compilation_stamp: u64,
    state_stamp: u64,
    /// Whether one that is not live has been used.
    has_met_stale: Cell<bool>,
}

thread_local! {
    static RECORDER: RefCell<Recorder> = RefCell::default();
    static LAST_STAMP: Cell<u64> = const { Cell::new(0) };
}

fn new_stamp() -> u64 {
    LAST_STAMP.replace(LAST_STAMP.get() + 1) + 1
}

impl Recorder {
    fn is_live(&self, real: Real) -> bool {
        let is_live = match real.source {
            Source::Constant => true,
            Source::Atom { stamp, .. } => stamp == self.compilation_stamp,
            Source::Sum { stamp, .. } => stamp == self.state_stamp,
        };
        self.has_met_stale.set(self.has_met_stale.get() || !is_live);
        is_live
    }
}

/// Term `i` of a live `Real`.
#[inline]
fn term(sums: &[Term], real: Real, i: u32) -> Option<Term> {
    let Term { atom, weight } = match real.source {
        Source::Atom { atom, .. } if i == 0 => Term { atom, weight: 1.0 },
        Source::Sum { start, len, .. } if i < len => sums[(start + i) as usize],
        _ => return None,
    };
    Some(Term { atom, weight: weight * real.slope })
}

fn terms(sums: &[Term], real: Real) -> impl Iterator<Item = Term> {
    (0..).map_while(move |i| term(sums, real, i))
}

/// The sum of two `Real`s that both depend on parameters.
pub(super) fn add(a: Real, b: Real) -> Real {
    RECORDER.with_borrow_mut(|recorder| {
        if !(recorder.is_live(a) && recorder.is_live(b)) {
            return f64::NAN.into();
        }
        let (sums, mut i, mut j) = (&mut recorder.sums, 0, 0);
        let start = sums.len() as u32;
        loop {
            let (next, step_a, step_b) = match (term(sums, a, i), term(sums, b, j)) {
                (None, None) => break,
                (Some(x), None) => (x, 1, 0),
                (None, Some(y)) => (y, 0, 1),
                (Some(x), Some(y)) => match x.atom.cmp(&y.atom) {
                    Ordering::Less => (x, 1, 0),
                    Ordering::Greater => (y, 0, 1),
                    Ordering::Equal => (Term { atom: x.atom, weight: x.weight + y.weight }, 1, 1),
                },
            };
            (i, j) = (i + step_a, j + step_b);
            if next.weight != 0.0 {
                sums.push(next);
            }
        }
        let len = sums.len() as u32 - start;
        let source =
            if len == 0 { Source::Constant } else { Source::Sum { start, len, stamp: recorder.state_stamp } };
        Real::new(a.constant + b.constant, 1.0, source)
    })
}

/// A non-linear operation on `Real`s of which at least one depends on parameters.
pub(super) fn operate(operation: Operation, arguments: [Real; 2]) -> Real {
    RECORDER.with_borrow_mut(|recorder| {
        if !arguments.iter().all(|&real| recorder.is_live(real)) {
            return f64::NAN.into();
        }
        let Recorder { atoms, index, sums, compilation_stamp, .. } = recorder;
        let constants = arguments.map(|real| real.constant);
        let atom = atoms.intern(index, operation, constants, |i, to| to.extend(terms(sums, arguments[i])));
        Real::new(0.0, 1.0, Source::Atom { atom, stamp: *compilation_stamp })
    })
}

/// One compilation's use of this thread's recorder. A model may itself compile another.
pub(crate) struct Recording {
    outer: Recorder,
}

impl Recording {
    /// Starts to record, and returns the parameters.
    pub(crate) fn start(parameters: usize) -> (Self, Vec<Real>) {
        let stamp = new_stamp();
        let fresh = Recorder {
            atoms: Atoms::new(parameters),
            compilation_stamp: stamp,
            state_stamp: stamp,
            ..Recorder::default()
        };
        let theta = (0..parameters as u32).map(|atom| Real::new(0.0, 1.0, Source::Atom { atom, stamp }));
        (Self { outer: RECORDER.replace(fresh) }, theta.collect())
    }

    /// Forgets the sums of the last state.
    pub(crate) fn next_state(&self) {
        RECORDER.with_borrow_mut(|recorder| {
            recorder.sums.clear();
            recorder.state_stamp = new_stamp();
        });
    }

    /// Hands over the terms of `real`, and returns its constant.
    #[inline]
    pub(crate) fn read(&self, real: Real, each: impl FnMut(Term)) -> f64 {
        if real.source == Source::Constant {
            return real.constant;
        }
        RECORDER.with_borrow(|recorder| {
            if !recorder.is_live(real) {
                return f64::NAN;
            }
            terms(&recorder.sums, real).for_each(each);
            real.constant
        })
    }

    /// Whether a `Real` of an earlier compilation or state has been used, and so has become NaN.
    pub(crate) fn has_met_stale(&self) -> bool {
        RECORDER.with_borrow(|recorder| recorder.has_met_stale.get())
    }

    pub(crate) fn finish(self) -> Atoms {
        RECORDER.with_borrow_mut(|recorder| std::mem::take(&mut recorder.atoms))
    }
}

impl Drop for Recording {
    fn drop(&mut self) {
        RECORDER.set(std::mem::take(&mut self.outer));
    }
}

//! The record that [`Real`]s write to while a model is compiled.
//!
//! It is kept per thread so that a `Real` can be a small `Copy` value without a lifetime.
//!
//! Adding two sums merges their terms. A long sum that grows a term at a time would so be copied each time, so it becomes a
//! *chain*: a list of additions that are not yet merged. A chain is merged once it has doubled, and whenever it is read.

use std::cell::{Cell, RefCell};
use std::cmp::Ordering;

use hashbrown::HashTable;

use super::atoms::{Atoms, Operation, Term};
use super::real::{Real, Source};

/// A sum with fewer terms is merged at once.
const LONG: u32 = 32;

/// The sum of two `Real`s, of which the second is no chain.
#[derive(Clone, Copy)]
struct Link {
    long: Real,
    short: Real,
    /// How many terms the first sum of the chain has beyond all that were added. So many cannot have cancelled.
    surplus: u32,
}

#[derive(Default)]
struct Recorder {
    atoms: Atoms,
    index: HashTable<u32>,
    /// Sums of several atoms, each sorted by atom. They last for one state.
    sums: Vec<Term>,
    links: Vec<Link>,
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
            Source::Sum { stamp, .. } | Source::Chain { stamp, .. } => stamp == self.state_stamp,
        };
        self.has_met_stale.set(self.has_met_stale.get() || !is_live);
        is_live
    }

    /// The fewest terms that a live `Real` can have.
    #[inline]
    fn least_terms(&self, real: Real) -> u32 {
        match real.source {
            Source::Constant => 0,
            Source::Atom { .. } => 1,
            Source::Sum { len, .. } => len,
            Source::Chain { link, .. } => self.links[link as usize].surplus,
        }
    }

    /// The same live number, as no chain.
    #[inline]
    fn merged(&mut self, real: Real) -> Real {
        if let Source::Chain { .. } = real.source { self.merge_chain(real) } else { real }
    }

    fn merge_chain(&mut self, chain: Real) -> Real {
        let (mut all, mut rest) = (Vec::new(), chain);
        while let Source::Chain { link, .. } = rest.source {
            let Link { long, short, .. } = self.links[link as usize];
            all.extend(terms(&self.sums, short * rest.slope));
            rest = long * rest.slope;
        }
        all.extend(terms(&self.sums, rest));
        all.reverse();
        all.sort_by_key(|term| term.atom);
        let start = self.sums.len() as u32;
        for same in all.chunk_by(|a, b| a.atom == b.atom) {
            let weight: f64 = same.iter().map(|term| term.weight).sum();
            self.sums.extend((weight != 0.0).then_some(Term { atom: same[0].atom, weight }));
        }
        self.sum_from(start, chain.constant)
    }

    /// The sum of the last terms.
    fn sum_from(&self, start: u32, constant: f64) -> Real {
        let len = self.sums.len() as u32 - start;
        let source =
            if len == 0 { Source::Constant } else { Source::Sum { start, len, stamp: self.state_stamp } };
        Real::new(constant, 1.0, source)
    }

    /// The sum of two live numbers without a copy, if the first is the newest sum and the second is a later atom.
    #[inline]
    fn extended(&mut self, sum: Real, later: Real) -> Option<Real> {
        let (Source::Sum { start, len, .. }, Source::Atom { atom, .. }) = (sum.source, later.source) else {
            return None;
        };
        let is_newest = (start + len) as usize == self.sums.len();
        (is_newest && sum.slope == 1.0 && later.slope != 0.0 && self.sums.last()?.atom < atom).then(|| {
            self.sums.push(Term { atom, weight: later.slope });
            self.sum_from(start, sum.constant + later.constant)
        })
    }

    /// The sum of two live numbers as a chain, if one is far the longer.
    fn chained(&mut self, a: Real, b: Real) -> Option<Real> {
        let (long, short) = if self.least_terms(a) >= self.least_terms(b) { (a, b) } else { (b, a) };
        let is_chain = |real: Real| matches!(real.source, Source::Chain { .. });
        if is_chain(short) || !is_chain(long) && self.least_terms(long) < LONG {
            return None;
        }
        let surplus = self.least_terms(long) - self.least_terms(short);
        (surplus > 0).then(|| {
            self.links.push(Link { long, short, surplus });
            let source = Source::Chain { link: self.links.len() as u32 - 1, stamp: self.state_stamp };
            Real::new(a.constant + b.constant, 1.0, source)
        })
    }
}

/// Term `i` of a live `Real` that is no chain.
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
        if let Some(sum) = recorder.extended(a, b).or_else(|| recorder.chained(a, b)) {
            return sum;
        }
        let (a, b) = (recorder.merged(a), recorder.merged(b));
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
        recorder.sum_from(start, a.constant + b.constant)
    })
}

/// A non-linear operation on `Real`s of which at least one depends on parameters.
pub(super) fn operate(operation: Operation, arguments: [Real; 2]) -> Real {
    RECORDER.with_borrow_mut(|recorder| {
        if !arguments.iter().all(|&real| recorder.is_live(real)) {
            return f64::NAN.into();
        }
        let arguments = arguments.map(|real| recorder.merged(real));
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
            recorder.links.clear();
            recorder.state_stamp = new_stamp();
        });
    }

    /// Hands over the terms of `real`, and returns its constant.
    #[inline]
    pub(crate) fn read(&self, real: Real, each: impl FnMut(Term)) -> f64 {
        if real.source == Source::Constant {
            return real.constant;
        }
        RECORDER.with_borrow_mut(|recorder| {
            if !recorder.is_live(real) {
                return f64::NAN;
            }
            let real = recorder.merged(real);
            terms(&recorder.sums, real).for_each(each);
            real.constant
        })
    }

    /// As [`Atoms::import`].
    pub(crate) fn import(&self, other: &Atoms) -> Vec<u32> {
        RECORDER.with_borrow_mut(|recorder| recorder.atoms.import(&mut recorder.index, other))
    }

    /// The memory that its atoms take.
    pub(crate) fn bytes(&self) -> usize {
        RECORDER.with_borrow(|recorder| recorder.atoms.bytes())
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

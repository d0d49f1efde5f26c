//! Which initial states are listed only because they are the nodes of a [`Sieve`](crate::Sieve).
//!
//! A state is the user's own type, so its [`Point`](crate::Point)s are found by what it writes to a hasher.

use std::cell::RefCell;
use std::hash::{Hash, Hasher};

use rustc_hash::{FxHashMap, FxHashSet};

/// By coordinate.
type Knots = Vec<Vec<f64>>;

thread_local! {
    /// The sieves that the model which is being compiled has used.
    static USED: RefCell<Option<Vec<Knots>>> = const { RefCell::new(None) };
}

/// Tells any compilation on this thread of a sieve.
#[inline]
pub(crate) fn note_sieve(knots: &[Vec<f64>]) {
    USED.with_borrow_mut(|used| {
        if let Some(used) = used.as_mut().filter(|used| !used.iter().any(|known| is_like(known, knots))) {
            used.push(knots.to_vec());
        }
    });
}

/// It looks at few knots, since it runs for every move.
fn is_like(first: &[Vec<f64>], second: &[Vec<f64>]) -> bool {
    let outline = |knots: &Vec<f64>| (knots.len(), knots[0], knots[knots.len() / 2], knots[knots.len() - 1]);
    first.iter().map(outline).eq(second.iter().map(outline))
}

/// Finds the node of a sieve, if any, that a state holds.
struct Probe<'a> {
    knots: &'a Knots,
    node: Option<Vec<u8>>,
}

impl Hasher for Probe<'_> {
    fn write(&mut self, bytes: &[u8]) {
        let (coordinates, rest) = bytes.as_chunks();
        let is_knot = |(bits, knots): (&[u8; 8], &Vec<f64>)| {
            knots.binary_search_by(|knot| (knot + 0.0).total_cmp(&f64::from_ne_bytes(*bits))).is_ok()
        };
        if rest.is_empty()
            && coordinates.len() == self.knots.len()
            && coordinates.iter().zip(self.knots).all(is_knot)
        {
            self.node = Some(bytes.to_vec());
        }
    }

    // Whole numbers of this size are no coordinates.
    fn write_u64(&mut self, _: u64) {}

    fn write_usize(&mut self, _: usize) {}

    fn finish(&self) -> u64 {
        0
    }
}

/// One compilation's watch for sieves. A model may itself compile another.
pub(super) struct Watch {
    outer: Option<Vec<Knots>>,
}

impl Watch {
    pub(super) fn start() -> Self {
        Self { outer: USED.replace(Some(Vec::new())) }
    }

    /// The initial states that are more than nodes; none unless all nodes of some sieve are among them. A node that is listed twice is also an observed point.
    pub(super) fn beyond_nodes<S: Eq + Hash + Clone>(
        &self,
        initial_states: impl FnOnce() -> Vec<S>,
    ) -> Option<Vec<S>> {
        let sieves = USED.with_borrow(Clone::clone).filter(|sieves| !sieves.is_empty())?;
        let states = initial_states();
        let mut listings: FxHashMap<&S, usize> = FxHashMap::default();
        for state in &states {
            *listings.entry(state).or_default() += 1;
        }
        let mut of_nodes: Option<FxHashSet<&S>> = None;
        for knots in &sieves {
            let (mut nodes, mut holders) = (FxHashSet::default(), Vec::new());
            for &state in listings.keys() {
                let mut probe = Probe { knots, node: None };
                state.hash(&mut probe);
                holders.extend(probe.node.is_some().then_some(state));
                nodes.extend(probe.node);
            }
            if nodes.len() == knots.iter().map(Vec::len).product() {
                of_nodes.get_or_insert_default().extend(holders);
            }
        }
        let of_nodes = of_nodes?;
        Some(
            states.iter().filter(|state| listings[state] > 1 || !of_nodes.contains(state)).cloned().collect(),
        )
    }
}

impl Drop for Watch {
    fn drop(&mut self) {
        USED.set(self.outer.take());
    }
}

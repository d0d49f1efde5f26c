//! Where the factors of a sparse matrix have their entries.

use std::ops::Range;

use super::separators::{Tree, dissect};
use crate::graph::Graph;

/// The most entries of the factors, which take 4 GB.
pub(super) const MOST_ENTRIES: usize = 500_000_000;

/// A separator with the later unknowns that its equations come to touch. Its factors are dense: a
/// panel of its own columns, all rows, and then its own rows in the columns of the boundary.
#[derive(Debug)]
pub(super) struct Front {
    /// Its places in the order of elimination.
    pub(super) own: Range<usize>,
    pub(super) boundary: Vec<u32>,
    /// For each place of the boundary, its row in the parent.
    pub(super) in_parent: Vec<u32>,
    pub(super) children: Vec<usize>,
    /// The first place, and the first entry, of it and all below it.
    pub(super) first_place: usize,
    pub(super) first_entry: usize,
    pub(super) entries: Range<usize>,
    /// The scratch for its update of the boundary, and for all below it.
    pub(super) scratch: usize,
}

impl Front {
    pub(super) fn height(&self) -> usize {
        self.own.len() + self.boundary.len()
    }

    pub(super) fn is_parallel(&self) -> bool {
        self.children.len() == 2 && self.own.end - self.first_place > 8 * super::separators::PARALLEL
    }

    fn row(&self, place: u32) -> usize {
        match (place as usize).checked_sub(self.own.end) {
            None => place as usize - self.own.start,
            Some(_) => self.own.len() + self.boundary.partition_point(|&other| other < place),
        }
    }

    /// The position of an entry in a row or a column of its own.
    fn entry(&self, row: u32, column: u32) -> u32 {
        let (row, column, own) = (self.row(row), self.row(column), self.own.len());
        let within =
            column.checked_sub(own).map_or(column * self.height(), |past| (self.height() + past) * own);
        (self.entries.start + within + row) as u32
    }
}

/// An order of elimination that keeps the LU factors sparse, and their shape. It depends on the
/// pattern alone, so many [`SparseLu`](super::SparseLu) can share one. The [module](super) has an example.
#[derive(Debug)]
pub struct Dissection {
    /// Each after its children.
    pub(super) fronts: Vec<Front>,
    /// The unknown at each place.
    pub(super) unknowns: Vec<u32>,
    /// Where the factors hold each diagonal entry, and then each edge.
    pub(super) destinations: Vec<u32>,
    operations: f64,
}

impl Dissection {
    /// Plans the factorisation, unless it takes more floating-point operations than `budget`, or
    /// more than 4 GB. A pattern that fills in is given up after a few passes over it.
    ///
    /// The budget is a function of the depth of a breadth-first search, which is about the least
    /// number of steps that an iterative method would need.
    pub fn new(pattern: &Graph, budget: impl Fn(usize) -> f64 + Sync) -> Option<Self> {
        let (order, mut depth) = (pattern.node_count(), None);
        let budget = |depth| budget(depth).min((MOST_ENTRIES as f64).powf(1.5));
        let tree = dissect(undirected(pattern), (0..order as u32).collect(), &mut depth, &budget)?;
        let mut plan =
            Self { fronts: Vec::new(), unknowns: Vec::new(), destinations: Vec::new(), operations: 0.0 };
        plan.list(tree);
        let mut place_of = vec![0; order];
        (0..).zip(&plan.unknowns).for_each(|(place, &unknown)| place_of[unknown as usize] = place);
        plan.find_boundaries(&undirected(pattern), &place_of, budget(depth.unwrap_or(1)))?;

        let mut front_at = Vec::with_capacity(order);
        (0..)
            .zip(&plan.fronts)
            .for_each(|(i, front): (u32, _)| front_at.extend(front.own.clone().map(|_| i)));
        let destination = |(row, column): (usize, usize)| {
            let (row, column) = (place_of[row], place_of[column]);
            plan.fronts[front_at[row.min(column) as usize] as usize].entry(row, column)
        };
        plan.destinations = (0..order).map(|i| (i, i)).chain(pattern.edges()).map(destination).collect();
        Some(plan)
    }

    /// The floating-point operations of one factorisation.
    pub fn operations(&self) -> f64 {
        self.operations
    }

    /// The unknowns, in the order of elimination.
    pub fn order(&self) -> &[u32] {
        &self.unknowns
    }

    /// The number of entries of the factors.
    pub fn entries(&self) -> usize {
        self.fronts.last().map_or(0, |root| root.entries.end)
    }

    fn list(&mut self, tree: Tree) -> usize {
        let first_place = self.unknowns.len();
        let children = tree.parts.into_iter().map(|part| self.list(part)).collect();
        let own = self.unknowns.len()..self.unknowns.len() + tree.separator.len();
        self.unknowns.extend(tree.separator);
        let (boundary, in_parent) = Default::default();
        self.fronts.push(Front {
            own,
            boundary,
            in_parent,
            children,
            first_place,
            first_entry: 0,
            entries: 0..0,
            scratch: 0,
        });
        self.fronts.len() - 1
    }

    fn find_boundaries(&mut self, graph: &Graph, place_of: &[u32], budget: f64) -> Option<()> {
        let (mut entries, mut touched) = (0, Vec::new());
        for i in 0..self.fronts.len() {
            let (below, [front, ..]) = self.fronts.split_at_mut(i) else { break };
            let neighbours =
                self.unknowns[front.own.clone()].iter().flat_map(|&own| graph.successors(own as usize));
            let inherited = front.children.iter().flat_map(|&child| &below[child].boundary).copied();
            let all = neighbours.map(|&next| place_of[next as usize]).chain(inherited);
            touched.clear();
            touched.extend(all.filter(|&place| place as usize >= front.own.end));
            touched.sort_unstable();
            touched.dedup();
            front.boundary = touched.clone();
            for &child in &front.children {
                below[child].in_parent =
                    below[child].boundary.iter().map(|&place| front.row(place) as u32).collect();
            }

            let (own, boundary) = (front.own.len(), front.boundary.len());
            front.first_entry = front.children.first().map_or(entries, |&child| below[child].first_entry);
            front.entries = entries..entries + own * (own + 2 * boundary);
            entries = front.entries.end;
            let of_children = front.children.iter().map(|&child| below[child].scratch);
            front.scratch = boundary * boundary
                + if front.is_parallel() { of_children.sum() } else { of_children.max().unwrap_or(0) };
            self.operations += 2.0 / 3.0 * ((front.height() as f64).powi(3) - (boundary as f64).powi(3));
            if self.operations > budget || entries + front.scratch > MOST_ENTRIES {
                return None;
            }
        }
        Some(())
    }
}

/// Each edge in both directions, once.
fn undirected(pattern: &Graph) -> Graph {
    let (reversed, mut both) = (pattern.reversed(), Vec::new());
    Graph::build(pattern.node_count(), |node, neighbours| {
        both.clear();
        both.extend(pattern.successors(node).iter().chain(reversed.successors(node)));
        both.sort_unstable();
        both.dedup();
        neighbours.extend_from_slice(&both);
    })
}

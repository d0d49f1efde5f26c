//! A pattern cut into chunks of rows whose unknowns stay in cache.

use std::sync::OnceLock;

use crate::graph::Graph;

/// A place within a chunk fits 16 bits.
pub(super) const CHUNK: usize = 1 << 15;
/// So few columns that one strip after another is a stream, which the processor fetches ahead.
const STRIP: usize = 256;

/// Entries in groups, each with its place within a chunk and the edge of the pattern that it is.
#[derive(Debug, Default)]
pub(super) struct Part {
    starts: Vec<u32>,
    places: Vec<u16>,
    /// Only outside the chunks: the column's place within its strip.
    columns: Vec<u8>,
    edges: Vec<u32>,
}

impl Part {
    #[inline(always)]
    fn group(&self, group: usize) -> std::ops::Range<usize> {
        self.starts[group] as usize..self.starts[group + 1] as usize
    }

    /// Inside the chunks, where a group is a row: its product with the chunk's unknowns.
    #[inline(always)]
    pub(super) fn times(&self, values: &[f64], row: usize, own: &[f64]) -> f64 {
        let pairs = self.places[self.group(row)].iter().zip(&values[self.group(row)]);
        pairs.fold(0.0, |total, (&place, value)| total + value * own[usize::from(place)])
    }

    /// Outside, where a group is a chunk of rows with a strip of columns: adds the products
    /// for the chunk that begins at row `first`.
    pub(super) fn add_product(&self, values: &[f64], first: usize, x: &[f64], out: &mut [f64]) {
        let strips = x.chunks(STRIP);
        for (group, x) in (first / CHUNK * strips.len()..).zip(strips) {
            let places = self.places[self.group(group)].iter().zip(&self.columns[self.group(group)]);
            for ((&row, &column), value) in places.zip(&values[self.group(group)]) {
                out[usize::from(row)] += value * x[usize::from(column)];
            }
        }
    }
}

/// The entries left of the diagonal in their chunk, those right of it, and the rest.
#[derive(Debug)]
pub(super) struct Parts {
    pub(super) left: Part,
    pub(super) right: Part,
    pub(super) outside: Part,
}

impl Parts {
    pub(super) fn edges(&self) -> [&[u32]; 3] {
        [&self.left.edges, &self.right.edges, &self.outside.edges]
    }
}

/// A pattern laid out for [`Krylov`](super::Krylov), of which many can share one.
#[derive(Debug)]
pub struct Splitting {
    pub(super) pattern: Graph,
    /// For the matrix and its transpose.
    parts: [OnceLock<Parts>; 2],
}

impl Splitting {
    /// The splitting of a pattern without self-loops.
    pub fn new(pattern: Graph) -> Self {
        Self { pattern, parts: Default::default() }
    }

    /// That pattern.
    pub fn pattern(&self) -> &Graph {
        &self.pattern
    }

    pub(super) fn parts(&self, transposed: bool) -> &Parts {
        self.parts[usize::from(transposed)].get_or_init(|| {
            let (order, strips) = (self.pattern.node_count(), self.pattern.node_count().div_ceil(STRIP));
            // Each entry as its part, its group, its place and its column's.
            let entries = self.pattern.edges().map(|(from, to)| {
                let (row, column) = if transposed { (to, from) } else { (from, to) };
                if row / CHUNK == column / CHUNK {
                    (usize::from(column > row), row, column % CHUNK, None)
                } else {
                    (2, row / CHUNK * strips + column / STRIP, row % CHUNK, Some(column % STRIP))
                }
            });
            let groups = [order, order, order.div_ceil(CHUNK) * strips];
            let mut parts = groups.map(|groups| Part { starts: vec![0; groups + 2], ..Part::default() });
            entries.clone().for_each(|(part, group, ..)| parts[part].starts[group + 2] += 1);
            for part in &mut parts {
                (2..part.starts.len()).for_each(|group| part.starts[group] += part.starts[group - 1]);
                part.edges = vec![0; part.starts[part.starts.len() - 1] as usize];
                part.places = vec![0; part.edges.len()];
            }
            parts[2].columns = vec![0; parts[2].edges.len()];
            entries.enumerate().for_each(|(edge, (part, group, place, column))| {
                let Part { starts, places, columns, edges } = &mut parts[part];
                let slot = starts[group + 1] as usize;
                (places[slot], edges[slot]) = (place as u16, edge as u32);
                column.into_iter().for_each(|column| columns[slot] = column as u8);
                starts[group + 1] += 1;
            });
            let [left, right, outside] = parts;
            Parts { left, right, outside }
        })
    }
}

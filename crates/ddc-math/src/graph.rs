//! Directed graphs in compressed form.

/// A directed graph whose nodes are numbered from 0.
///
/// ```
/// use ddc_math::graph::Graph;
/// let graph = Graph::from_successors([vec![1], vec![0, 2], vec![]]);
/// let components = graph.components();
/// assert_eq!(components.successors(0), [2]);
/// assert_eq!(components.successors(1).len(), 2);
/// ```
#[derive(Clone, Debug)]
pub struct Graph {
    starts: Vec<usize>,
    targets: Vec<u32>,
}

impl Graph {
    /// Takes the successors of each node in turn.
    pub fn from_successors(nodes: impl IntoIterator<Item = impl IntoIterator<Item = u32>>) -> Self {
        let mut graph = Self { starts: vec![0], targets: Vec::new() };
        for successors in nodes {
            graph.targets.extend(successors);
            graph.starts.push(graph.targets.len());
        }
        graph
    }

    /// A graph of `nodes` nodes, for each of which `append` adds its successors to a list.
    pub fn build(nodes: usize, mut append: impl FnMut(usize, &mut Vec<u32>)) -> Self {
        let mut targets = Vec::new();
        let ends = (0..nodes).map(|node| {
            append(node, &mut targets);
            targets.len()
        });
        Self { starts: std::iter::once(0).chain(ends).collect(), targets }
    }

    /// The number of nodes.
    #[inline]
    pub fn node_count(&self) -> usize {
        self.starts.len() - 1
    }

    /// The number of edges.
    pub fn edge_count(&self) -> usize {
        self.targets.len()
    }

    /// Where the edges from `node` lead.
    #[inline]
    pub fn successors(&self, node: usize) -> &[u32] {
        &self.targets[self.starts[node]..self.starts[node + 1]]
    }

    /// Each edge as its two ends, in the order of the nodes and their successors.
    pub fn edges(&self) -> impl Iterator<Item = (usize, usize)> + Clone {
        (0..self.node_count())
            .flat_map(|from| self.successors(from).iter().map(move |&to| (from, to as usize)))
    }

    /// The graph among `members`, numbered by their places. `places` is scratch: a `u32::MAX` for
    /// each node, before and after.
    pub fn among(&self, members: &[u32], places: &mut [u32]) -> Self {
        (0..).zip(members).for_each(|(place, &node)| places[node as usize] = place);
        let inside = Self::build(members.len(), |place, successors| {
            let all = self.successors(members[place] as usize).iter().map(|&next| places[next as usize]);
            successors.extend(all.filter(|&place| place != u32::MAX));
        });
        members.iter().for_each(|&node| places[node as usize] = u32::MAX);
        inside
    }

    /// The graph with every edge turned round. It has a node for every target.
    pub fn reversed(&self) -> Self {
        let nodes =
            self.targets.iter().fold(self.node_count(), |nodes, &target| nodes.max(target as usize + 1));
        let mut starts = vec![0; nodes + 2];
        for &target in &self.targets {
            starts[target as usize + 2] += 1;
        }
        for node in 2..starts.len() {
            starts[node] += starts[node - 1];
        }
        let mut targets = vec![0; self.targets.len()];
        for node in 0..self.node_count() {
            for &target in self.successors(node) {
                let slot = &mut starts[target as usize + 1];
                targets[*slot] = node as u32;
                *slot += 1;
            }
        }
        starts.pop();
        Self { starts, targets }
    }

    /// Whether each node can be reached from one of `sources`.
    pub fn reachable(&self, sources: impl IntoIterator<Item = u32>) -> Vec<bool> {
        let mut reached = vec![false; self.node_count()];
        let mut pending: Vec<u32> = sources.into_iter().collect();
        while let Some(node) = pending.pop() {
            if !std::mem::replace(&mut reached[node as usize], true) {
                pending
                    .extend(self.successors(node as usize).iter().filter(|&&next| !reached[next as usize]));
            }
        }
        reached
    }

    /// The strongly connected components, as a graph from each component to its members.
    /// A component comes after every one that it leads to.
    ///
    /// This is Tarjan's algorithm, without recursion so that long paths cannot overflow the stack.
    pub fn components(&self) -> Self {
        const NEW: u32 = 0;
        const DONE: u32 = u32::MAX;
        let count = self.node_count();
        let mut components = Self { starts: vec![0], targets: Vec::with_capacity(count) };
        // The lowest place on `open`, counted from 1, that each node is known to reach.
        let mut lowest = vec![NEW; count];
        let mut open: Vec<u32> = Vec::new();
        let mut path: Vec<(usize, usize, u32)> = Vec::new();
        for root in 0..count {
            let mut enter = (lowest[root] == NEW).then_some(root);
            loop {
                if let Some(node) = enter.take() {
                    open.push(node as u32);
                    lowest[node] = open.len() as u32;
                    path.push((node, self.starts[node], lowest[node]));
                }
                let Some((node, edge, place)) = path.last_mut() else { break };
                while *edge < self.starts[*node + 1] {
                    let next = self.targets[*edge] as usize;
                    if lowest[next] == NEW {
                        enter = Some(next);
                        break;
                    }
                    lowest[*node] = lowest[*node].min(lowest[next]);
                    *edge += 1;
                }
                if enter.is_none() {
                    if lowest[*node] == *place {
                        for member in open.drain(*place as usize - 1..) {
                            lowest[member as usize] = DONE;
                            components.targets.push(member);
                        }
                        components.starts.push(components.targets.len());
                    }
                    path.pop();
                }
            }
        }
        components
    }
}

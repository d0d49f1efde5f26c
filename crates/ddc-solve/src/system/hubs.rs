//! Finding a few nodes that break all cycles.

use ddc_math::graph::Graph;

/// Splits the nodes of a graph into at most `limit` hubs and the rest, in an order in which each
/// leads only to hubs and to earlier nodes. Returns the rest, then the hubs, and how many those are.
///
/// The least such set is hard to find, so this is greedy: peel off every node that is on no cycle
/// of what is left, and when none is, make a hub of the one that most paths pass.
pub(super) fn order_around_hubs(graph: &Graph, limit: usize) -> Option<(Vec<u32>, usize)> {
    let (count, reversed) = (graph.node_count(), graph.reversed());
    let degrees = |graph: &Graph| (0..count).map(|node| graph.successors(node).len()).collect::<Vec<_>>();
    let (mut outgoing, mut incoming) = (degrees(graph), degrees(&reversed));
    let mut removed = vec![false; count];
    let (mut sinks, mut sources, mut hubs) = (Vec::with_capacity(count), Vec::new(), Vec::new());
    let mut pending: Vec<usize> = Vec::new();
    while sinks.len() + sources.len() + hubs.len() < count {
        let node = match pending.pop() {
            Some(node) if removed[node] => continue,
            Some(node) => {
                (if outgoing[node] == 0 { &mut sinks } else { &mut sources }).push(node as u32);
                node
            }
            None if hubs.len() == limit => return None,
            None => {
                let left = (0..count).filter(|&node| !removed[node]);
                let hub = left.max_by_key(|&node| outgoing[node] * incoming[node])?;
                hubs.push(hub as u32);
                hub
            }
        };
        removed[node] = true;
        for (neighbours, degrees) in
            [(graph.successors(node), &mut incoming), (reversed.successors(node), &mut outgoing)]
        {
            for &neighbour in neighbours {
                degrees[neighbour as usize] -= 1;
                if degrees[neighbour as usize] == 0 {
                    pending.push(neighbour as usize);
                }
            }
        }
    }
    let hub_count = hubs.len();
    sinks.extend(sources.iter().rev().chain(&hubs));
    Some((sinks, hub_count))
}

//! The states of a binary model, in the order of their choice probabilities.

use ddc_core::{Horizon, Problem};

/// Two states whose ranks are this close have one probability.
const TIE: f64 = 1e-9;

/// A state with both choices, in one period.
#[derive(Clone, Copy, Debug)]
pub(super) struct Node {
    /// Its place in an array by state.
    pub(super) state: usize,
    /// Those of its choices in an array by option.
    pub(super) options: [usize; 2],
}

/// Those of all states; with a finite horizon, of the states that each period can reach.
pub(super) fn nodes(problem: &Problem) -> Vec<Node> {
    let (layout, is_finite) = (problem.layout(), problem.horizon() != Horizon::Infinite);
    let mut states: Vec<usize> = if is_finite {
        problem.initial_state_indices().collect()
    } else {
        (0..problem.state_count()).collect()
    };
    let mut nodes = Vec::new();
    for period in 0..layout.periods() {
        for &state in states.iter().filter(|&&state| problem.rows_of_state(state).count() == 2) {
            let state = period * layout.state_len() + state;
            nodes.push(Node { state, options: [0, 1].map(|choice| layout.option(state, choice)) });
        }
        let rows = states.iter().flat_map(|&state| problem.rows_of_state(state));
        let is_reached = problem.transitions().reached_by(rows.map(|(_, row)| row), problem.state_count());
        states = (0..problem.state_count()).filter(|&state| is_reached[state]).collect();
    }
    nodes
}

/// A distinct probability of choice 0.
#[derive(Clone, Copy, Debug)]
pub(super) struct Knot {
    /// The first node that has it. The median has one of its own, after all others.
    pub(super) node: usize,
    /// Of both choices.
    pub(super) probabilities: [f64; 2],
}

/// Where a node stands among the knots.
#[derive(Clone, Copy, Debug)]
pub(super) enum Place {
    /// Choice 0 is never made.
    Below,
    At(usize),
    /// It is always made.
    Above,
}

/// The knots, from the least probability of choice 0. One of them is the median, ½.
#[derive(Clone, Debug)]
pub(super) struct Knots {
    pub(super) all: Vec<Knot>,
    pub(super) median: usize,
    /// By node.
    pub(super) places: Vec<Place>,
    /// The probability between each knot and the next.
    pub(super) masses: Vec<f64>,
}

impl Knots {
    /// `probabilities` are by option. `ranks` are by node, and rise with the advantage of choice 0, as its log odds do. A rank is
    /// infinite if it says only that the advantage is beyond all others.
    pub(super) fn new(nodes: &[Node], probabilities: &[f64], ranks: &[f64]) -> Self {
        let mut order: Vec<usize> = (0..nodes.len()).filter(|&node| ranks[node].is_finite()).collect();
        order.sort_by(|&a, &b| ranks[a].total_cmp(&ranks[b]));
        let mut places: Vec<Place> =
            ranks.iter().map(|&rank| if rank < 0.0 { Place::Below } else { Place::Above }).collect();
        let (mut all, mut median) = (Vec::<Knot>::new(), None);
        let half = Knot { node: nodes.len(), probabilities: [0.5; 2] };
        for node in order {
            let probabilities = nodes[node].options.map(|option| probabilities[option]);
            if all.last().is_none_or(|last| ranks[node] - ranks[last.node] > TIE) {
                if median.is_none() && probabilities[0] >= 0.5 {
                    median = Some(all.len());
                    all.push(half);
                }
                all.push(Knot { node, probabilities });
            }
            places[node] = Place::At(all.len() - 1);
        }
        let median = median.unwrap_or_else(|| {
            all.push(half);
            all.len() - 1
        });
        let mass = |pair: &[Knot]| {
            let (below, above) = (pair[0].probabilities, pair[1].probabilities);
            // The smaller probabilities have more digits.
            if above[0] < 0.5 { above[0] - below[0] } else { below[1] - above[1] }.max(0.0)
        };
        Self { masses: all.windows(2).map(mass).collect(), all, median, places }
    }

    /// About how far each knot's advantage is from the next one's, under the logit.
    pub(super) fn logit_gaps(&self) -> Vec<f64> {
        let gap = |(pair, mass): (&[Knot], &f64)| {
            let [first, second] =
                [0, 1].map(|choice| 0.5 * (pair[0].probabilities[choice] + pair[1].probabilities[choice]));
            mass / (first * second).max(f64::MIN_POSITIVE)
        };
        self.all.windows(2).zip(&self.masses).map(gap).collect()
    }
}

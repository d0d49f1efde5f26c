//! Carries a persistent shock from one value of the parameters to another, so that it keeps its rank given the choices.
//!
//! Let mₜ(ε) be the chance of a person's choices from t on, given εₜ = ε. Backward from the last row,
//!
//! ```text
//! mₜ(ε) = P(jₜ | xₜ, ε)·E[ mₜ₊₁(ε′) | ε, jₜ ],          q(εₜ | εₜ₋₁) ∝ f(εₜ | εₜ₋₁)·mₜ(εₜ)
//! ```
//!
//! where f is the shock's own law. Under the posterior the ranks of the εₜ in q are independent and uniform, whatever the parameters. So a move that
//! keeps them is accepted as if the shocks had been integrated out. Here m is interpolated, but q is then an exact density, and the ratio of the two
//! q's is the exact Jacobian. An error in m costs acceptance, and nothing else.

use std::collections::HashMap;
use std::sync::LazyLock;

use ddc_core::engine::{Evaluation, Law, Tile};
use ddc_math::AlignedVec;
use ddc_math::simd::PADDING;
use ddc_math::slice::{dot, max_abs};
use ddc_math::special::{normal_cdf, normal_quantile};

use super::Layout;
use super::group::{Group, persistent};

/// The spacing of the messages' nodes, in sds of the innovation, and their most.
const SPACING: f64 = 0.3;
const MOST_NODES: usize = 512;
/// An innovation's density is cut into cells at so many even steps from −8 to 8 sds.
const EDGES: usize = 49;
const CELL: f64 = 16.0 / (EDGES - 1) as f64;
/// No message is smaller than this part of its largest value, so every shock has a rank.
const FLOOR: f64 = 1e-40;

fn edge(number: usize) -> f64 {
    CELL * number as f64 - 8.0
}

/// The normal mass between two numbers, from the tail that keeps its digits.
fn mass_between(low: f64, high: f64) -> f64 {
    if low >= 0.0 { normal_cdf(-low) - normal_cdf(-high) } else { normal_cdf(high) - normal_cdf(low) }
}

/// The ends of a cell. The outer two have no bound.
fn ends(cell: usize) -> [f64; 2] {
    [
        if cell == 0 { f64::NEG_INFINITY } else { edge(cell) },
        if cell == EDGES - 2 { f64::INFINITY } else { edge(cell + 1) },
    ]
}

static MASSES: LazyLock<[f64; EDGES - 1]> = LazyLock::new(|| {
    std::array::from_fn(|cell| {
        let [low, high] = ends(cell);
        mass_between(low, high)
    })
});

/// The m of a group's rows, at even nodes.
struct Messages {
    first_node: f64,
    spacing: f64,
    nodes: usize,
    /// By row and node.
    values: Vec<f64>,
}

/// The law of the next shock at each node, as a band of weights.
struct Band {
    first: usize,
    weights: Vec<f64>,
}

impl Messages {
    fn new(layout: &Layout, group: &Group) -> Self {
        let (laws, histories) = (persistent(&group.solved), &layout.target.histories);
        let law = laws.law(0);
        let reach = (7.0 * law.stationary_sd()).min(law.bound());
        let nodes =
            ((2.0 * reach / (SPACING * law.sd)) as usize + 2).next_multiple_of(PADDING).min(MOST_NODES);
        let spacing = 2.0 * reach / (nodes - 1) as f64;
        let node = |number: usize| spacing * number as f64 - reach;
        let band = |mean: f64| {
            let [first, last] =
                [-6.0, 6.0].map(|sds| (((mean + sds * law.sd + reach) / spacing) as usize).min(nodes - 1));
            let density = |number: usize| (-0.5 * ((node(number) - mean) / law.sd).powi(2)).exp().max(1e-200);
            let total: f64 = (first..=last).map(density).sum();
            Band { first, weights: (first..=last).map(|number| density(number) / total).collect() }
        };
        let bands: Vec<Band> = (0..nodes).map(|number| band(law.persistence * node(number))).collect();

        let (mut values, mut by_cell) = (vec![0.0; group.rows.len() * nodes], HashMap::new());
        for (row, at) in group.rows.clone().enumerate().rev() {
            let (period, state, choice) = histories.place(at);
            let chances: &AlignedVec = by_cell
                .entry((period, state))
                .or_insert_with(|| chances(layout, group, period, state, (0..nodes).map(node)));
            let (now, later) = values[row * nodes..].split_at_mut(nodes);
            now.copy_from_slice(&chances[choice * nodes..][..nodes]);
            // After a reset the later choices say nothing of this shock.
            if !layout.is_first[at + 1] && laws.carried(state, choice, 0, 1.0) != 0.0 {
                for (message, band) in now.iter_mut().zip(&bands) {
                    *message *= dot(&band.weights, &later[band.first..][..band.weights.len()]);
                }
            }
            let scale = 1.0 / max_abs(now).max(1e-300);
            for message in now {
                *message = (*message * scale).max(FLOOR);
            }
        }
        Self { first_node: -reach, spacing, nodes, values }
    }

    #[inline]
    fn at(&self, row: usize, shock: f64) -> f64 {
        let place = ((shock - self.first_node) / self.spacing).clamp(0.0, self.nodes as f64 - 1.000_001);
        let (node, values) = (place as usize, &self.values[row * self.nodes..]);
        values[node] + (place - node as f64) * (values[node + 1] - values[node])
    }
}

/// By choice, its probability at each of these shocks.
fn chances(
    layout: &Layout,
    group: &Group,
    period: usize,
    state: usize,
    shocks: impl ExactSizeIterator<Item = f64>,
) -> AlignedVec {
    let (width, choices, family) = (shocks.len(), layout.choices, &layout.target.shocks);
    let (mut tile, mut values, mut scratch) =
        (AlignedVec::zeros(choices * width), vec![0.0; choices], Vec::new());
    for (lane, shock) in shocks.enumerate() {
        group.solved.write(period, state, &[shock], &mut values, &mut scratch);
        for (choice, &value) in values.iter().enumerate() {
            tile[choice * width + lane] = value;
        }
    }
    let [mut emax, mut probabilities, mut memo] =
        [1, choices, family.memo_rows(choices)].map(|rows| AlignedVec::zeros(rows * width));
    let out = Evaluation { emax: &mut emax, probabilities: &mut probabilities, memo: &mut memo };
    family.evaluate(Tile::new(&tile, width, choices), out);
    probabilities
}

/// q, for one row and one earlier shock. Within a cell, m is linear in the shock's rank under its own law.
struct Conditional {
    law: Law,
    previous: Option<f64>,
    mean: f64,
    sd: f64,
    /// If the law is truncated: the normal mass below its lower bound, and that between its bounds.
    truncation: Option<[f64; 2]>,
    heights: [f64; EDGES],
    /// The mass below each edge, before it is divided by the whole.
    below: [f64; EDGES],
}

/// A shock's rank or value, with ln q there.
struct Placed {
    number: f64,
    log_density: f64,
}

impl Conditional {
    fn new(messages: &Messages, row: usize, (law, previous): (Law, Option<f64>)) -> Self {
        let (mean, sd) = law.step(previous);
        let truncation = law.bound().is_finite().then(|| {
            let [low, high] = [-law.bound(), law.bound()].map(|bound| (bound - mean) / sd);
            [normal_cdf(low), mass_between(low, high)]
        });
        let mut conditional =
            Self { law, previous, mean, sd, truncation, heights: [0.0; EDGES], below: [0.0; EDGES] };
        conditional.heights =
            std::array::from_fn(|number| messages.at(row, conditional.shock_at(edge(number))));
        for (cell, mass) in MASSES.iter().enumerate() {
            let height = 0.5 * (conditional.heights[cell] + conditional.heights[cell + 1]);
            conditional.below[cell + 1] = conditional.below[cell] + mass * height;
        }
        conditional
    }

    /// The shock that has the rank of a standard normal number under its own law.
    #[inline]
    fn shock_at(&self, z: f64) -> f64 {
        let Some([below, mass]) = self.truncation else { return self.mean + self.sd * z };
        (self.mean + self.sd * normal_quantile(below + mass * normal_cdf(z)))
            .clamp(-self.law.bound(), self.law.bound())
    }

    fn log_density(&self, shock: f64, height: f64) -> f64 {
        self.law.log_density(shock, self.previous) + (height / self.below[EDGES - 1]).ln()
    }

    fn rank_of(&self, shock: f64) -> Placed {
        let z = (shock - self.mean) / self.sd;
        let z = self.truncation.map_or(z, |[below, mass]| {
            normal_quantile(((normal_cdf(z) - below) / mass).clamp(1e-300, 1.0 - 1e-16))
        });
        let cell = (((z + 8.0) / CELL) as usize).min(EDGES - 2);
        let (share, first) = (mass_between(ends(cell)[0], z) / MASSES[cell], self.heights[cell]);
        let height = first + share * (self.heights[cell + 1] - first);
        let mass = self.below[cell] + MASSES[cell] * share * 0.5 * (first + height);
        Placed { number: mass / self.below[EDGES - 1], log_density: self.log_density(shock, height) }
    }

    fn shock_of(&self, rank: f64) -> Placed {
        let mass = rank * self.below[EDGES - 1];
        let cell = self.below[1..EDGES - 1].partition_point(|&below| below <= mass);
        let (area, first) = ((mass - self.below[cell]) / MASSES[cell], self.heights[cell]);
        let height = (first * first + 2.0 * area * (self.heights[cell + 1] - first)).max(0.0).sqrt();
        let (within, low) = (MASSES[cell] * (2.0 * area / (first + height)).min(1.0), ends(cell)[0]);
        let z = if low >= 0.0 {
            -normal_quantile(normal_cdf(-low) - within)
        } else {
            normal_quantile(normal_cdf(low) + within)
        };
        let shock = self.shock_at(z);
        Placed { number: shock, log_density: self.log_density(shock, height) }
    }
}

impl Group {
    /// Gives its one shock, in each row, the rank that it has in `before`, and adds each row's log Jacobian to `terms`. It fails on a rank that has lost its digits.
    pub(super) fn keep_ranks(&mut self, layout: &Layout, before: &Self, terms: &mut [f64]) -> Option<()> {
        let [old, new] = [before, &*self].map(|group| Messages::new(layout, group));
        for (row, term) in terms.iter_mut().enumerate() {
            let rank = Conditional::new(&old, row, before.before(layout, row, 0)).rank_of(before.shocks[row]);
            (1e-13..1.0 - 1e-13).contains(&rank.number).then_some(())?;
            let shock = Conditional::new(&new, row, self.before(layout, row, 0)).shock_of(rank.number);
            self.shocks[row] = Some(shock.number).filter(|_| shock.log_density.is_finite())?;
            *term += rank.log_density - shock.log_density;
        }
        Some(())
    }
}

//! One component as two, and two as one, by shifts that depend only on how the two differ. The Jacobian is 1.

use ddc_core::engine::Random;
use ddc_math::slice::log_sum_exp;
use ddc_math::special::LN_SQRT_2PI;
use rand::Rng;
use rand_distr::StandardNormal;

use super::jumps::{Division, shapes};
use crate::prior::MixturePrior;
use crate::space::Point;

/// The standard deviations of the distance between the halves, in the parent's scale. A split takes one at random.
const DISTANCES: [f64; 3] = [0.4, 0.8, 1.6];
/// That of the difference between their log scales, for each unit of distance.
const SCALES: f64 = 0.5;

/// How the half that stays in the parent's place differs from the new one.
pub(in crate::mixture) struct Halves {
    division: Division,
    /// In the log scale, and then in each location.
    differences: Vec<f64>,
    /// That of the new half.
    pub(in crate::mixture) quiet: Option<usize>,
}

fn scale_of(prior: &MixturePrior, point: &Point, component: usize) -> f64 {
    (point.components[component * prior.stride() + 1] + point.log_common_scale).exp()
}

fn shapes_for(prior: &MixturePrior, whole: &Point) -> [f64; 2] {
    shapes(prior, whole.components.len() / prior.stride() + 1, 1)
}

impl Halves {
    pub(in crate::mixture) fn draw(
        prior: &MixturePrior,
        whole: &Point,
        parent: usize,
        random: &mut Random,
    ) -> Self {
        let distance = DISTANCES[random.random_range(0..DISTANCES.len())];
        let mut differences = vec![SCALES * distance * random.sample::<f64, _>(StandardNormal)];
        differences.extend(prior.draw_shift(distance * scale_of(prior, whole, parent), random));
        Self {
            division: Division::beta(shapes_for(prior, whole), random),
            differences,
            quiet: prior.symmetric.and_then(|prior| prior.inherit_quiet(whole.quiet[parent], random)),
        }
    }

    /// That of such a draw.
    pub(super) fn log_density(&self, prior: &MixturePrior, whole: &Point, parent: usize) -> f64 {
        let given = |distance: f64| {
            let sd = SCALES * distance;
            prior.log_density_of_shift(&self.differences[1..], distance * scale_of(prior, whole, parent))
                - (0.5 * (self.differences[0] / sd).powi(2) + sd.ln() + LN_SQRT_2PI)
        };
        log_sum_exp(DISTANCES.into_iter().map(given)) - (DISTANCES.len() as f64).ln()
            + self.division.log_density(shapes_for(prior, whole))
            + prior.symmetric.map_or(0.0, |prior| prior.log_inheritance(whole.quiet[parent], self.quiet))
    }

    /// The new half goes last.
    pub(in crate::mixture) fn split(&self, prior: &MixturePrior, point: &mut Point, parent: usize) {
        let first = parent * prior.stride();
        let [stays, leaves] = self.division.0;
        point.components.push(point.components[first] + leaves);
        point.components[first] += stays;
        for (i, difference) in (first + 1..).zip(&self.differences) {
            point.components.push(point.components[i] - stays.exp() * difference);
            point.components[i] += leaves.exp() * difference;
        }
        point.quiet.extend(prior.symmetric.map(|_| self.quiet));
    }

    /// Takes out `child`, and merges it into what is then component number `parent`.
    pub(in crate::mixture) fn merge(
        prior: &MixturePrior,
        point: &mut Point,
        parent: usize,
        child: usize,
    ) -> Self {
        let stride = prior.stride();
        let other: Vec<f64> = point.components.drain(child * stride..(child + 1) * stride).collect();
        let merged = &mut point.components[parent * stride..][..stride];
        let division = Division::of([merged[0], other[0]]);
        let differences: Vec<f64> = (1..stride).map(|i| merged[i] - other[i]).collect();
        merged[0] -= division.0[0];
        for (coordinate, difference) in merged[1..].iter_mut().zip(&differences) {
            *coordinate -= division.0[1].exp() * difference;
        }
        Self { division, differences, quiet: point.remove_quiet(child) }
    }
}

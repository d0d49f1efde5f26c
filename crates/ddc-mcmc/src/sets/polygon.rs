//! The shadow of a convex set on two parameters.

use super::cannot_bound;
use crate::Error;

/// A corner is added if it lies beyond an edge by this part of the set's extent.
const TOLERANCE: f64 = 1e-4;
const MOST_CORNERS: usize = 500;

/// The values of two parameters that an [`ExactSet`](crate::ExactSet) or a [`ConfidenceSet`](crate::ConfidenceSet) holds.
/// The first has an example.
#[derive(Clone, Debug, PartialEq)]
pub struct Polygon {
    names: [String; 2],
    corners: Vec<[f64; 2]>,
    has_logit_scale: bool,
}

/// Twice the area of a triangle; negative if it runs clockwise.
fn turn(a: [f64; 2], b: [f64; 2], c: [f64; 2]) -> f64 {
    (b[0] - a[0]) * (c[1] - a[1]) - (b[1] - a[1]) * (c[0] - a[0])
}

/// The corners of the convex hull, anticlockwise.
fn hull(mut points: Vec<[f64; 2]>) -> Vec<[f64; 2]> {
    points.sort_by(|a, b| a[0].total_cmp(&b[0]).then(a[1].total_cmp(&b[1])));
    points.dedup();
    if points.len() < 3 {
        return points;
    }
    let mut corners = Vec::new();
    for _ in 0..2 {
        let mut side: Vec<[f64; 2]> = Vec::new();
        for &point in &points {
            while matches!(side[..], [.., a, b] if turn(a, b, point) <= 0.0) {
                side.pop();
            }
            side.push(point);
        }
        side.pop();
        corners.extend(side);
        points.reverse();
    }
    corners
}

fn area(corners: &[[f64; 2]]) -> f64 {
    corners.windows(2).map(|edge| 0.5 * turn(corners[0], edge[0], edge[1])).sum()
}

/// The corners of a convex set, from its point that is furthest in any direction.
pub(super) fn trace(
    mut furthest: impl FnMut([f64; 2]) -> Result<[f64; 2], Error>,
) -> Result<Vec<[f64; 2]>, Error> {
    let [right, top, left, bottom] =
        [furthest([1.0, 0.0])?, furthest([0.0, 1.0])?, furthest([-1.0, 0.0])?, furthest([0.0, -1.0])?];
    let extents = [right[0] - left[0], top[1] - bottom[1]].map(|extent| extent.max(f64::MIN_POSITIVE.sqrt()));
    let mut corners = vec![right, top, left, bottom];
    let mut edges = vec![[right, top], [top, left], [left, bottom], [bottom, right]];
    while let Some([from, to]) = edges.pop() {
        // The outward normal, in units of the extents.
        let normal = [(to[1] - from[1]) / extents[1], (from[0] - to[0]) / extents[0]];
        let (length, direction) =
            (normal[0].hypot(normal[1]), [normal[0] / extents[0], normal[1] / extents[1]]);
        if length <= TOLERANCE {
            continue;
        }
        let corner = furthest(direction)?;
        if direction[0] * (corner[0] - from[0]) + direction[1] * (corner[1] - from[1]) > TOLERANCE * length {
            corners.push(corner);
            edges.extend([[from, corner], [corner, to]]);
        }
        if corners.len() > MOST_CORNERS {
            return Err(cannot_bound(format!("its polygon has over {MOST_CORNERS} corners")));
        }
    }
    Ok(corners)
}

impl Polygon {
    /// The convex hull of some points.
    pub(super) fn around(names: [&str; 2], points: Vec<[f64; 2]>, has_logit_scale: bool) -> Self {
        Self { names: names.map(str::to_owned), corners: hull(points), has_logit_scale }
    }

    /// The two parameters.
    pub fn names(&self) -> [&str; 2] {
        [&self.names[0], &self.names[1]]
    }

    /// The corners, anticlockwise; none if the set is empty. The set reaches beyond an edge by at most 10⁻⁴ of its extent.
    pub fn corners(&self) -> &[[f64; 2]] {
        &self.corners
    }

    /// As [`ExactSet::has_logit_scale`](crate::ExactSet::has_logit_scale). If not, a posterior's draws may be in other units.
    pub fn has_logit_scale(&self) -> bool {
        self.has_logit_scale
    }

    /// The area.
    pub fn area(&self) -> f64 {
        area(&self.corners)
    }

    /// Whether a point is inside. A polygon without an area has none.
    pub fn contains(&self, point: [f64; 2]) -> bool {
        let mut edges = self.corners.iter().zip(self.corners.iter().cycle().skip(1));
        self.corners.len() > 2 && edges.all(|(&from, &to)| turn(from, to, point) >= 0.0)
    }

    /// The part of the area that lies in the convex hull of those points that are inside, such as a posterior's draws.
    pub fn share_covered(&self, points: impl IntoIterator<Item = [f64; 2]>) -> f64 {
        let covered = area(&hull(points.into_iter().filter(|&point| self.contains(point)).collect()));
        if covered > 0.0 { covered / self.area() } else { 0.0 }
    }
}

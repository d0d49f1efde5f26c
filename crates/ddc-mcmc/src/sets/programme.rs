//! The point of a [polytope](super::polytope) that is furthest in a direction.
//!
//! That is a linear programme with several unknowns for each state. At its solution nearly every mean is at an end of its interval,
//! and few other constraints are tight. So the [simplex method](super::simplex) works in the [coordinates](super::coordinates), and
//! is given a constraint only once that is broken.
//!
//! An offset is at most its interval's *gap*, Δᵢ₊₁ − Δᵢ. Until that constraint is given, the gap at the last solution stands in for it as
//! a bound. A *round* solves the programme so, and ties each mean that has reached this bound to its other end. If none has, no such
//! bound matters, and the solution is exact. A mean that keeps changing ends loses the bound, so the rounds come to an end.
//!
//! Most polytopes have a tip at which all gaps are zero, and where the bounds would mislead. So a round also puts a *floor* under the sum
//! of the gaps. If that holds back an exact solution, its tight constraints lead on to the tip, or else the floor is lowered.

use ddc_core::Observer;
use ddc_math::slice::{dot, max_abs, sum};

use super::cannot_bound;
use super::coordinates::{Coordinates, Point};
use super::polytope::{BinaryModel, Constraint, Polytope, SLACK};
use super::simplex::{Row, Simplex, Status};
use crate::Error;

/// A wide coordinate that gets this far is taken to be unbounded.
const REACH: f64 = 1e9;
/// What moving a coordinate costs, where the direction has a size of 1. It keeps those still that gain nothing.
const FRICTION: f64 = 1e-8;
/// What it costs to *relax* all constraints by 1. Each price is tried if the last left them relaxed.
const PENALTIES: [f64; 3] = [1e6, 1e9, 1e12];
/// A polytope is empty if it needs them relaxed by more.
const EMPTY: f64 = 0.1 * SLACK;
/// The relative error in a slope.
const NOISE: f64 = 1e-12;
/// The floor, as a part of the last sum of the gaps.
const FLOOR: f64 = 0.8;
/// What lowering it multiplies the gaps by.
const LOWERING: f64 = 0.2;
/// How often a mean may change ends and keep its bound.
const MOST_CHANGES: usize = 8;
const MOST_ROUNDS: usize = 300;
const MOST_ROWS: usize = 1000;

/// The parameters that are furthest in a direction, times their sizes.
#[derive(Clone, Debug)]
pub(super) struct Corner {
    pub(super) parameters: Vec<f64>,
    /// Whether they are only as far as the search goes.
    pub(super) is_unbounded: bool,
}

/// Solves one programme after another on one polytope, each from the last one's ties.
///
/// The simplex method has a column for each offset, then two for each wide coordinate, up and down from its origin, and last the relaxation.
pub(super) struct Programme<'a> {
    polytope: &'a Polytope,
    coordinates: Coordinates<'a>,
    /// Of the wide coordinates.
    bounds: Vec<[f64; 2]>,
    /// By interval, at the last solution.
    gaps: Vec<f64>,
    observer: Option<&'a dyn Observer>,
}

struct Round {
    simplex: Simplex,
    /// The constraint of each row after the first, which is the floor.
    given: Vec<usize>,
    /// By row: its constant without any slack or floor.
    strict_constants: Vec<f64>,
}

fn relaxation(values: &[f64]) -> f64 {
    values[values.len() - 1]
}

impl<'a> Programme<'a> {
    /// `bounds` are those of the parameters, times their sizes.
    pub(super) fn new(
        model: &'a BinaryModel,
        polytope: &'a Polytope,
        bounds: &[[f64; 2]],
        observer: Option<&'a dyn Observer>,
    ) -> Result<Self, Error> {
        let coordinates = Coordinates::new(model, polytope)?;
        let mut bounds = bounds.to_vec();
        bounds.resize(coordinates.wide_count(), [f64::NEG_INFINITY, f64::INFINITY]);
        Ok(Self { polytope, coordinates, bounds, gaps: Vec::new(), observer })
    }

    pub(super) fn has_points(&mut self) -> Result<bool, Error> {
        // The tip, if there is one, needs no offsets.
        self.gaps = vec![0.0; self.polytope.knots.masses.len()];
        let mut round = self.round(&[], PENALTIES[0], &vec![0; self.gaps.len()], false)?;
        self.finish(&mut round)?;
        Ok(relaxation(&round.simplex.values) <= EMPTY || relaxation(&self.solve(&[], PENALTIES[0])?) <= EMPTY)
    }

    /// Maximises Σ weight·parameter·size. The polytope must have points.
    pub(super) fn furthest(&mut self, weights: &[f64]) -> Result<Corner, Error> {
        let size = max_abs(weights).max(f64::MIN_POSITIVE);
        let weights: Vec<f64> = weights.iter().map(|weight| weight / size).collect();
        for penalty in PENALTIES {
            let values = self.solve(&weights, penalty)?;
            if relaxation(&values) <= SLACK + self.tolerance(&values) {
                let is_unbounded = values[self.gaps.len()..].iter().any(|&value| value >= REACH);
                return Ok(Corner { parameters: self.wide(&values)[..weights.len()].to_vec(), is_unbounded });
            }
        }
        Err(cannot_bound("it is so thin that rounding decides whether it is empty"))
    }

    fn origins(&self) -> impl Iterator<Item = f64> {
        self.bounds.iter().map(|&[lower, upper]| 0f64.clamp(lower, upper))
    }

    /// The wide coordinates among the values of the columns.
    fn wide(&self, values: &[f64]) -> Vec<f64> {
        let moves = values[self.gaps.len()..].chunks_exact(2);
        self.origins().zip(moves).map(|(origin, moves)| origin + moves[0] - moves[1]).collect()
    }

    /// What rounding may do to a constraint there.
    fn tolerance(&self, values: &[f64]) -> f64 {
        NOISE * (1.0 + max_abs(&self.wide(values)))
    }

    /// The values of the columns at the solution.
    fn solve(&mut self, weights: &[f64], penalty: f64) -> Result<Vec<f64>, Error> {
        let of_logit = self.polytope.knots.logit_gaps();
        if self.gaps.len() != of_logit.len() || !(0.1..10.0).contains(&(sum(&self.gaps) / sum(&of_logit))) {
            self.gaps = of_logit.iter().map(|gap| gap + SLACK).collect();
        }
        let (mut changes, mut kept) = (vec![0; self.gaps.len()], Vec::new());
        let mut has_floor = true;
        for _ in 0..MOST_ROUNDS {
            let mut round = self.round(weights, penalty, &changes, has_floor)?;
            for &constraint in &kept {
                self.give(&mut round, constraint)?;
            }
            let gaps = self.finish(&mut round)?;
            let Round { simplex, given, .. } = &round;
            kept = simplex
                .tight_rows()
                .iter()
                .filter_map(|&row| Some(given[row.checked_sub(1)?]))
                .chain(kept)
                .collect();
            kept.sort_unstable();
            kept.dedup();
            let (is_growing, mut is_exact) = (sum(&gaps) > 1.2 * sum(&self.gaps), true);
            for interval in (0..gaps.len()).filter(|&interval| simplex.statuses[interval] == Status::AtWidth)
            {
                self.coordinates.is_upper[interval] ^= true;
                changes[interval] += usize::from(!is_growing);
                is_exact = false;
            }
            self.gaps = gaps;
            if !is_exact {
                continue;
            }
            if !has_floor || !simplex.tight_rows().contains(&0) || self.reaches_tip(&mut round)? {
                return Ok(round.simplex.values);
            }
            self.gaps = self.gaps.iter().map(|gap| (LOWERING * gap).max(SLACK)).collect();
            has_floor = self.gaps.iter().any(|&gap| gap > 10.0 * SLACK);
            changes.fill(0);
        }
        Err(cannot_bound("its linear programme did not converge"))
    }

    /// One that has only the floor as a row.
    fn round(
        &mut self,
        weights: &[f64],
        penalty: f64,
        changes: &[usize],
        has_floor: bool,
    ) -> Result<Round, Error> {
        let mut gains = vec![-FRICTION; self.gaps.len()];
        let width =
            |(&gap, &changes): (&f64, &usize)| if changes < MOST_CHANGES { gap } else { f64::INFINITY };
        let mut widths: Vec<f64> = self.gaps.iter().zip(changes).map(width).collect();
        for (coordinate, (origin, [lower, upper])) in self.origins().zip(&self.bounds).enumerate() {
            let weight = weights.get(coordinate).copied().unwrap_or(0.0);
            gains.extend([weight - FRICTION, -weight - FRICTION]);
            widths.extend([(upper - origin).min(REACH), (origin - lower).min(REACH)]);
        }
        gains.push(-penalty);
        widths.push(f64::INFINITY);
        let mut round = Round {
            simplex: Simplex::new(gains, widths, NOISE),
            given: Vec::new(),
            strict_constants: Vec::new(),
        };
        // A few wide gaps must not hold up the floor alone.
        let wide = (0.02f64).max(10.0 / self.gaps.len() as f64) * sum(&self.gaps);
        let mut weights: Vec<f64> = self.gaps.iter().map(|&gap| f64::from(gap <= wide)).collect();
        // Nor must a median that lies beyond all states.
        match (self.polytope.knots.median, &mut weights[..]) {
            (0, [outer, ..]) => *outer = 0.0,
            (median, [.., outer]) if median == self.gaps.len() => *outer = 0.0,
            _ => {}
        }
        let floor = self.add_row(&mut round, &self.polytope.constraints, &weights)?;
        floor.constant -= if has_floor { FLOOR * dot(&weights, &self.gaps) } else { 0.0 };
        Ok(round)
    }

    /// That of a sum of constraints with weights.
    fn add_row<'r>(
        &mut self,
        round: &'r mut Round,
        constraints: &[Constraint],
        weights: &[f64],
    ) -> Result<&'r mut Row, Error> {
        if self.observer.is_some_and(Observer::cancels) {
            return Err(cannot_bound("it was cancelled"));
        }
        let slopes = self.coordinates.slopes(constraints, weights)?;
        let mut row = Row { constant: slopes.constant, slopes: slopes.offsets };
        for (origin, slope) in self.origins().zip(slopes.wide) {
            row.constant += slope * origin;
            row.slopes.extend([slope, -slope]);
        }
        row.slopes.push(sum(weights));
        round.strict_constants.push(row.constant);
        row.constant += slopes.slack;
        round.simplex.rows.push(row);
        Ok(&mut round.simplex.rows[round.strict_constants.len() - 1])
    }

    fn give(&mut self, round: &mut Round, constraint: usize) -> Result<(), Error> {
        if round.given.len() == MOST_ROWS {
            return Err(cannot_bound(format!("its linear programme needs over {MOST_ROWS} rows")));
        }
        let row = self.add_row(round, &self.polytope.constraints[constraint..], &[1.0])?;
        if constraint < self.gaps.len() {
            row.slopes[constraint] -= 1.0;
            round.simplex.widen(constraint);
        }
        round.given.push(constraint);
        Ok(())
    }

    fn point(&mut self, simplex: &Simplex) -> Result<Point, Error> {
        self.coordinates.point(&self.wide(&simplex.values), &simplex.values[..self.gaps.len()])
    }

    /// How far each constraint is broken. An offset that has reached its bound is left for the next round.
    fn breaches(&self, simplex: &Simplex, point: &Point) -> Vec<f64> {
        let relaxation = relaxation(&simplex.values);
        let mut breaches: Vec<f64> = self
            .polytope
            .constraints
            .iter()
            .map(|constraint| -point.margin(constraint) - relaxation)
            .collect();
        for interval in (0..self.gaps.len()).filter(|&interval| simplex.statuses[interval] == Status::Basic) {
            breaches[interval] += simplex.values[interval];
        }
        breaches
    }

    /// Solves, and gives the most broken constraint, until none is. It returns the gaps.
    fn finish(&mut self, round: &mut Round) -> Result<Vec<f64>, Error> {
        loop {
            round.simplex.solve(|values| self.tolerance(values))?;
            let (point, tolerance) = (self.point(&round.simplex)?, self.tolerance(&round.simplex.values));
            let mut breaches = self.breaches(&round.simplex, &point);
            for &constraint in &round.given {
                // The rows were found by the adjoint, so this checks them.
                if !(std::mem::take(&mut breaches[constraint]) <= SLACK + 1e3 * tolerance) {
                    return Err(cannot_bound("its linear programme is too ill-conditioned"));
                }
            }
            let worst = (0..breaches.len()).max_by(|&a, &b| breaches[a].total_cmp(&breaches[b]));
            if let Some(constraint) = worst.filter(|&worst| breaches[worst] > 10.0 * tolerance) {
                self.give(round, constraint)?;
                continue;
            }
            let (orders, relaxation) =
                (&self.polytope.constraints[..self.gaps.len()], relaxation(&round.simplex.values));
            return Ok(orders.iter().map(|order| (point.margin(order) + relaxation).max(SLACK)).collect());
        }
    }

    /// Takes the floor and the slacks away and keeps the basis, whose prices prove that no point is further. Says whether that leads to a point of the polytope.
    fn reaches_tip(&mut self, round: &mut Round) -> Result<bool, Error> {
        let simplex = &mut round.simplex;
        for (row, &constant) in simplex.rows.iter_mut().zip(&round.strict_constants) {
            row.constant = constant;
        }
        simplex.follow_basis()?;
        for offset in &mut simplex.values[..self.gaps.len()] {
            *offset = offset.max(0.0);
        }
        let (point, wide) = (self.point(simplex)?, self.wide(&simplex.values));
        let mut breaches = self.breaches(simplex, &point);
        breaches.extend(
            wide.iter().zip(&self.bounds).map(|(value, [lower, upper])| (lower - value).max(value - upper)),
        );
        breaches.push(relaxation(&simplex.values).abs());
        Ok(breaches.iter().all(|&breach| breach <= SLACK + self.tolerance(&simplex.values)))
    }
}

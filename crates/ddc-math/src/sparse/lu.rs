//! The multifrontal LU factorisation (Duff and Reid, 1983).

use std::sync::Arc;

use faer::MatMut;
use rayon::prelude::*;

use super::dissection::{Dissection, Front};
use super::front::eliminate;
use crate::Error;
use crate::slice::{add_scaled, dot};

/// A sparse LU factorisation that is refilled in place. The [module](super) has an example.
#[derive(Debug)]
pub struct SparseLu {
    plan: Arc<Dissection>,
    factors: Vec<f64>,
    updates: Vec<f64>,
    /// The unknowns in the order of elimination.
    ordered: Vec<f64>,
    /// Those of one front.
    local: Vec<f64>,
}

impl SparseLu {
    /// Room for matrices of the pattern of `plan`.
    pub fn new(plan: Arc<Dissection>) -> Self {
        Self {
            factors: vec![0.0; plan.entries()],
            updates: vec![0.0; plan.fronts.last().map_or(0, |root| root.scratch)],
            ordered: vec![0.0; plan.unknowns.len()],
            local: Vec::new(),
            plan,
        }
    }

    /// Factors the matrix with this diagonal, and these entries at the edges of the pattern.
    ///
    /// # Errors
    /// [`Error::Singular`] if a pivot is zero or not finite.
    pub fn factor(&mut self, diagonal: &[f64], others: &[f64]) -> Result<(), Error> {
        const CHUNK: usize = 1 << 20;
        if self.factors.len() > CHUNK {
            self.factors.par_chunks_mut(CHUNK).for_each(|chunk| chunk.fill(0.0));
        } else {
            self.factors.fill(0.0);
        }
        for (&at, value) in self.plan.destinations.iter().zip(diagonal.iter().chain(others)) {
            self.factors[at as usize] += value;
        }
        let fronts = &self.plan.fronts;
        if factor_below(fronts, &fronts[fronts.len() - 1], &mut self.factors, &mut self.updates) {
            Ok(())
        } else {
            Err(Error::Singular { order: diagonal.len() })
        }
    }

    /// Replaces `x` by the solution of A·y = x.
    pub fn solve(&mut self, x: &mut [f64]) {
        let lower = |panel: &[f64], _: &[f64], t: &mut [f64], _| {
            for (j, column) in panel.chunks_exact(t.len()).enumerate() {
                let known = t[j];
                add_scaled(&mut t[j + 1..], -known, &column[j + 1..]);
            }
        };
        let upper = |panel: &[f64], right: &[f64], t: &mut [f64], own: usize| {
            let (height, (t, boundary)) = (t.len(), t.split_at_mut(own));
            right.chunks_exact(own).zip(boundary).for_each(|(column, known)| add_scaled(t, -*known, column));
            for (j, column) in panel.chunks_exact(height).enumerate().rev() {
                t[j] /= column[j];
                let known = t[j];
                add_scaled(&mut t[..j], -known, &column[..j]);
            }
        };
        self.substitute(x, lower, upper);
    }

    /// Replaces `x` by the solution of Aᵀ·y = x.
    pub fn solve_transposed(&mut self, x: &mut [f64]) {
        let upper = |panel: &[f64], right: &[f64], t: &mut [f64], own: usize| {
            let (height, (t, boundary)) = (t.len(), t.split_at_mut(own));
            for (j, column) in panel.chunks_exact(height).enumerate() {
                t[j] = (t[j] - dot(&column[..j], &t[..j])) / column[j];
            }
            right.chunks_exact(own).zip(boundary).for_each(|(column, later)| *later -= dot(column, t));
        };
        let lower = |panel: &[f64], _: &[f64], t: &mut [f64], _| {
            for (j, column) in panel.chunks_exact(t.len()).enumerate().rev() {
                t[j] -= dot(&column[j + 1..], &t[j + 1..]);
            }
        };
        self.substitute(x, upper, lower);
    }

    /// Goes up the tree and down again. Each step gets a front's two panels, its unknowns, and how
    /// many of those are its own.
    fn substitute(
        &mut self,
        x: &mut [f64],
        up: impl Fn(&[f64], &[f64], &mut [f64], usize),
        down: impl Fn(&[f64], &[f64], &mut [f64], usize),
    ) {
        let Self { plan, factors, ordered, local, .. } = self;
        ordered.iter_mut().zip(&plan.unknowns).for_each(|(to, &unknown)| *to = x[unknown as usize]);
        let fronts = plan.fronts.iter().filter(|front| !front.own.is_empty());
        for (front, rising) in
            fronts.clone().map(|front| (front, true)).chain(fronts.rev().map(|front| (front, false)))
        {
            let own = front.own.len();
            local.clear();
            local.extend(&ordered[front.own.clone()]);
            local.extend(front.boundary.iter().map(|&place| ordered[place as usize]));
            let (panel, right) = factors[front.entries.clone()].split_at(own * local.len());
            if rising {
                up(panel, right, local, own);
                front
                    .boundary
                    .iter()
                    .zip(&local[own..])
                    .for_each(|(&place, &value)| ordered[place as usize] = value);
            } else {
                down(panel, right, local, own);
            }
            ordered[front.own.clone()].copy_from_slice(&local[..own]);
        }
        ordered.iter().zip(&plan.unknowns).for_each(|(&value, &unknown)| x[unknown as usize] = value);
    }
}

/// Factors a front and all below it, whose entries `factors` are. It leaves the front's update of
/// its boundary at the start of `scratch`, and says whether all pivots were sound.
fn factor_below(fronts: &[Front], front: &Front, factors: &mut [f64], scratch: &mut [f64]) -> bool {
    let (own, boundary, height) = (front.own.len(), front.boundary.len(), front.height());
    let (below, entries) = factors.split_at_mut(front.entries.start - front.first_entry);
    let (panel, right) = entries.split_at_mut(own * height);
    let (update, scratch) = scratch.split_at_mut(boundary * boundary);
    update.fill(0.0);
    let mut take_update = |child: &Front, from: &[f64]| {
        let rows = &child.in_parent;
        let (own_rows, later_rows) = rows.split_at(rows.partition_point(|&row| (row as usize) < own));
        let add = |to: &mut [f64], rows: &[u32], first: usize, values: &[f64]| {
            rows.iter().zip(values).for_each(|(&row, value)| to[row as usize - first] += value);
        };
        for (&column, values) in rows.iter().zip(from.chunks_exact(rows.len().max(1))) {
            if let Some(past) = (column as usize).checked_sub(own) {
                add(&mut right[past * own..], own_rows, 0, values);
                add(&mut update[past * boundary..], later_rows, own, &values[own_rows.len()..]);
            } else {
                add(&mut panel[column as usize * height..], rows, 0, values);
            }
        }
    };

    let mut sound = true;
    if front.is_parallel() {
        let (first, second) = (&fronts[front.children[0]], &fronts[front.children[1]]);
        let (factors, scratch) =
            (below.split_at_mut(second.first_entry - front.first_entry), scratch.split_at_mut(first.scratch));
        let both = rayon::join(
            || factor_below(fronts, first, factors.0, scratch.0),
            || factor_below(fronts, second, factors.1, scratch.1),
        );
        sound = both.0 && both.1;
        take_update(first, scratch.0);
        take_update(second, scratch.1);
    } else {
        for child in front.children.iter().map(|&child| &fronts[child]) {
            let factors =
                &mut below[child.first_entry - front.first_entry..child.entries.end - front.first_entry];
            sound &= factor_below(fronts, child, factors, scratch);
            take_update(child, scratch);
        }
    }
    let (pivots, lower) = MatMut::from_column_major_slice_mut(panel, height, own).split_at_row_mut(own);
    let right = MatMut::from_column_major_slice_mut(right, own, boundary);
    eliminate(pivots, right, lower, MatMut::from_column_major_slice_mut(update, boundary, boundary));
    sound && panel.iter().step_by(height + 1).all(|pivot| pivot.is_finite() && *pivot != 0.0)
}

//! Choosing one person's rule: where its nodes lie, and how many they are.

use ddc_math::linalg::symmetric_eigen;
use ddc_math::slice::{add_scaled, dot};
use ddc_math::special::normal_quantile;
use ndarray::Array2;

use super::integral::{Integrand, SlopeMoments, Workspace};
use super::rules::{Quadrature, Rung};

/// The mass may lie so many sds from the centre.
const NEAR: f64 = 0.5;
const MOST_MOVES: usize = 200;

/// A person's rule. It stays put between refinements, so the likelihood is smooth.
#[derive(Clone, Debug, Default)]
pub(super) struct Placement {
    pub(super) rung: usize,
    /// Along the axes as they are turned.
    pub(super) centre: Vec<f64>,
    /// For one new axis after another, its direction in the old; empty for a product.
    pub(super) turn: Vec<f64>,
}

pub(super) struct Chooser<'a> {
    pub(super) ladder: &'a [Rung],
    pub(super) tolerance: f64,
    pub(super) room: Workspace,
}

impl Chooser<'_> {
    /// Chooses a rule, and returns its error.
    pub(super) fn choose(&mut self, of: Integrand<'_>, placement: &mut Placement) -> f64 {
        let Placement { rung, centre, turn } = placement;
        *centre = vec![0.0; of.factors.mean.len()];
        if self.ladder[0].family.is_product() {
            self.centre_product(of, centre);
            return self.climb_products(Integrand { centre, ..of }, rung);
        }
        let spread = self.centre_sparse(of, centre);
        turn.clear();
        if let Ok((_, directions)) = symmetric_eigen(spread.view()) {
            turn.extend(directions.t().rows().into_iter().rev().flatten());
            *centre = turn.chunks_exact(centre.len()).map(|direction| dot(direction, centre)).collect();
        }
        self.climb_sparse(Integrand { centre, factors: &of.factors.clone().turned(turn), ..of }, rung)
    }

    /// Moves the centre until the mass lies near it.
    fn centre_product(&mut self, of: Integrand<'_>, centre: &mut [f64]) {
        let scout = self
            .ladder
            .iter()
            .find(|rung| rung.reach() > 3.0 || rung.count > 200.0)
            .unwrap_or(&self.ladder[0]);
        for _ in 0..MOST_MOVES {
            self.room.integrate(Integrand { centre, ..of }, scout, false);
            if !(0..centre.len()).any(|axis| self.room.drift(axis).abs() > NEAR) {
                break;
            }
            for (axis, centre) in centre.iter_mut().enumerate() {
                *centre += self.room.drift(axis);
            }
        }
    }

    /// The same with a few Sobol points, whose drift is noise but along the slope. It returns the spread of the slopes.
    fn centre_sparse(&mut self, of: Integrand<'_>, centre: &mut Vec<f64>) -> Array2<f64> {
        let scout =
            self.ladder.iter().find(|rung| rung.family == Quadrature::Sobol).unwrap_or(&self.ladder[0]);
        let mut moves = 0;
        loop {
            self.room.integrate(Integrand { centre, ..of }, scout, true);
            let SlopeMoments { mean, spread } = self.room.slope_moments(of);
            let uphill: Vec<f64> = mean.iter().zip(&*centre).map(|(mean, centre)| mean - centre).collect();
            let length = dot(&uphill, &uphill).sqrt();
            let drift =
                (0..centre.len()).map(|axis| self.room.drift(axis) * uphill[axis] / length).sum::<f64>();
            if !(drift > NEAR) || moves == MOST_MOVES {
                // Centred at the mean, the integrand is flat wherever log p is linear. The slopes give that mean best, unless p is steep.
                if length < 2.0 * NEAR {
                    *centre = mean;
                }
                return spread;
            }
            add_scaled(centre, drift / length, &uphill);
            moves += 1;
        }
    }

    fn agree(&self, coarse: f64, fine: f64) -> bool {
        (coarse - fine).abs() <= self.tolerance * fine.abs().max(1.0)
    }

    fn at(&mut self, of: Integrand<'_>, rung: usize) -> f64 {
        self.room.integrate(of, &self.ladder[rung], false)
    }

    fn climb_products(&mut self, of: Integrand<'_>, rung: &mut usize) -> f64 {
        // Rules that reach less far could agree by both missing a step in the tail.
        let reaches = self.ladder.iter().position(|rung| rung.reach() >= -normal_quantile(self.tolerance));
        let mut finer = reaches.unwrap_or(self.ladder.len() - 1).max(1);
        let (mut coarse, mut fine) = (self.at(of, finer - 1), self.at(of, finer));
        while !self.agree(coarse, fine) && finer + 1 < self.ladder.len() {
            (finer, coarse, fine) = (finer + 1, fine, self.at(of, finer + 1));
        }
        *rung = if self.agree(coarse, fine) { finer - 1 } else { finer };
        while (1..finer).contains(rung) {
            let coarser = self.at(of, *rung - 1);
            if !self.agree(coarser, fine) {
                break;
            }
            (*rung, coarse) = (*rung - 1, coarser);
        }
        (coarse - fine).abs() + self.room.error
    }

    /// It takes the coarser of the first two rules that agree, or else the finer of the two that come closest.
    fn climb_sparse(&mut self, of: Integrand<'_>, rung: &mut usize) -> f64 {
        let (mut coarse, mut least) = (f64::NAN, f64::INFINITY);
        *rung = self.ladder.len() - 1;
        for (place, rule) in self.ladder.iter().enumerate() {
            let is_first = place == 0 || self.ladder[place - 1].family != rule.family;
            // Sobol points cannot do better than this.
            if is_first && least < 1e-5 {
                break;
            }
            // A grid's sum can be negative. Its logarithm then agrees with nothing.
            let fine = self.at(of, place);
            let gap = if is_first { f64::NAN } else { (coarse - fine).abs() };
            if !is_first && self.agree(coarse, fine) {
                (*rung, least) = (place - 1, gap);
                break;
            } else if gap < least {
                (*rung, least) = (place, gap);
            }
            coarse = fine;
        }
        least + self.room.error
    }
}

//! Moves within one component, and those that the likelihood cannot see.

use ddc_math::slice::log_sum_exp;
use rand::Rng;

use crate::mixture::{Chain, Verdict};
use crate::prior::log_gamma_draw;

const ACCEPTANCE: f64 = 0.4;

impl Chain {
    /// Where a random component starts in the list of components.
    pub(super) fn pick_component(&mut self, stride: usize) -> usize {
        stride * self.random.random_range(0..self.current.components.len() / stride)
    }

    pub(super) fn redraw(&mut self) -> Option<Verdict> {
        let space = self.space.clone();
        let prior = space.mixture()?;
        let coordinate = self.random.random_range(1..prior.stride() + usize::from(prior.symmetric.is_some()));
        if let Some(symmetric) = prior.symmetric.filter(|_| coordinate > 1) {
            return self.move_location(coordinate - 2, symmetric.spread, prior.stride());
        }
        let (at, own_prior) =
            (self.pick_component(prior.stride()) + coordinate, prior.of_coordinate(coordinate));
        let drawn = own_prior.sample(&mut self.random);
        self.proposal.components[at] = drawn;
        self.keep_centre()?;
        // The way back must draw the old location as it lies among the shifted others.
        let back = self.current.components[at] + (self.proposal.components[at] - drawn);
        Some(self.judge(own_prior.log_density(back).0 - own_prior.log_density(drawn).0))
    }

    /// The symmetric family's locations are not independent, so one takes a step of about their `spread`.
    fn move_location(&mut self, choice: usize, spread: f64, stride: usize) -> Option<Verdict> {
        let first = self.pick_component(stride) + 2;
        let step = spread * self.random.random_range(-0.5f64..1.0).exp() * self.normal();
        let locations = &mut self.proposal.components[first..first + stride - 2];
        match choice.checked_sub(1) {
            Some(place) => locations[place] += step,
            None => {
                for location in locations {
                    *location -= step;
                }
            }
        }
        self.keep_centre()?;
        Some(self.judge(0.0))
    }

    pub(super) fn walk(&mut self) -> Option<Verdict> {
        let stride = self.space.mixture()?.stride();
        // A lone component's weight and centred locations have nowhere to go.
        let part = if self.current.components.len() == stride && self.centring.is_some() {
            1
        } else {
            self.random.random_range(0..3)
        };
        let (first, length) = (
            self.pick_component(stride),
            self.tuning.walk[part].get() * self.random.random_range(-1.0f64..1.0).exp(),
        );
        for coordinate in if part < 2 { part..part + 1 } else { 2..stride } {
            self.proposal.components[first + coordinate] += length * self.normal();
        }
        self.keep_centre()?;
        let verdict = self.judge(0.0);
        if self.learning {
            self.tuning.walk[part].learn(verdict.probability, ACCEPTANCE);
        }
        Some(verdict)
    }

    /// Redraws the sum of the unnormalised weights, and how the scales divide into a common and an
    /// own factor. Neither changes the shocks, so there is nothing to solve.
    pub(in crate::mixture) fn refresh(&mut self) {
        let Some(prior) = self.space.mixture() else { return };
        let log_likelihood = self.log_density - self.space.log_prior(&self.current, |_, _| {});
        let (point, random, stride) = (&mut self.current, &mut self.random, prior.stride());
        let rise = log_gamma_draw(prior.concentration, random)
            - log_sum_exp(point.components.iter().step_by(stride).copied());
        for log_weight in point.components.iter_mut().step_by(stride) {
            *log_weight += rise;
        }

        let rise = prior.log_common_scale.sample(random) - point.log_common_scale;
        let gain = |log_scale: &f64| {
            prior.log_scales.log_density(log_scale - rise).0 - prior.log_scales.log_density(*log_scale).0
        };
        if crate::kernel::accepts(point.components[1..].iter().step_by(stride).map(gain).sum::<f64>(), random)
        {
            point.log_common_scale += rise;
            for log_scale in point.components[1..].iter_mut().step_by(stride) {
                *log_scale -= rise;
            }
        }
        self.log_density = log_likelihood + self.space.log_prior(&self.current, |_, _| {});
    }
}

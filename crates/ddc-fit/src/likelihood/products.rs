//! The scores of observations and of people, and the sums of their outer products: the information, and the filling of a sandwich.

use ddc_core::Panel;
use ddc_math::linalg::add_outer_products;
use ddc_math::slice::{add_scaled, log_sum_exp};
use ndarray::{Array2, s};

use super::{FullLikelihood, SeenMoves, Terms};
use crate::error::Error;

/// Each person's part in a [`FullLikelihood`], in the order of the panel. With the `weights`, they add up to its
/// value and its gradient.
#[derive(Clone, Debug, PartialEq)]
#[non_exhaustive]
pub struct ByPerson {
    /// The log likelihood of the person's history, over all types.
    pub log_likelihoods: Vec<f64>,
    /// Its derivatives, by person and coordinate.
    pub scores: Array2<f64>,
    /// The sampling weights, whose mean is 1.
    pub weights: Vec<f64>,
}

/// Which scores are multiplied.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Products {
    /// Each observation's, with its weight once: an estimate of the information.
    Information,
    /// Each observation's weighted score.
    Observations,
    /// Each person's weighted score.
    People,
}

/// Adds up outer products a batch at a time.
struct Accumulator {
    order: usize,
    lower: Vec<f64>,
    batch: Vec<f64>,
}

impl Accumulator {
    fn new(order: usize) -> Self {
        Self { order, lower: vec![0.0; order * order], batch: Vec::new() }
    }

    fn add(&mut self, factor: f64, vector: &[f64]) {
        self.batch.extend(vector.iter().map(|entry| factor * entry));
        if self.batch.len() >= 256 * self.order {
            self.flush();
        }
    }

    fn flush(&mut self) {
        if !self.batch.is_empty() {
            add_outer_products(&mut self.lower, &self.batch, self.order);
            self.batch.clear();
        }
    }

    fn finish(mut self) -> Array2<f64> {
        self.flush();
        Array2::from_shape_fn((self.order, self.order), |(i, j)| self.lower[i.max(j) * self.order + i.min(j)])
    }
}

impl FullLikelihood {
    /// Each person's log likelihood and score at a point. [`FullLikelihood`] has an example, and
    /// [`Unconstrained::pull_back`](ddc_optim::Unconstrained::pull_back) gives the scores in unconstrained coordinates.
    ///
    /// # Errors
    /// If the data are counts, or the likelihood or a derivative cannot be computed at the point.
    pub fn by_person(&mut self, point: &[f64]) -> Result<ByPerson, Error> {
        let setup = self.setup.clone();
        let panel = setup.panel_for("the people's likelihoods need")?;
        self.go_to(point)?;
        if !self.is_latent() {
            self.update_logs(&self.unknowns.values(point)?)?;
        }
        let of_events = self.common.as_ref().map(|common| common.logs()).unwrap_or_default();
        let mut log_likelihoods = Vec::with_capacity(panel.person_count());
        for (i, person) in panel.people().enumerate() {
            let rows = person.first..person.first + person.observations.len();
            let of_types: Vec<f64> = (0..self.parts.len())
                .map(|s| self.log_prior(i, s) + self.log_probability(s, rows.clone()))
                .collect();
            let mut log = log_sum_exp(of_types.iter().copied());
            if let SeenMoves::Common(moves) = &setup.moves {
                log += moves.events(rows).flatten().map(|event| of_events[event]).sum::<f64>();
            }
            log_likelihoods.push(log);
        }
        let directions = self.unknowns.coordinates.directions();
        self.update_scores(&directions, Terms::Both)?;
        let mut scores = Array2::zeros((panel.person_count(), point.len()));
        self.visit_scores(panel, &directions, true, Products::People, |person, both| {
            for (k, score) in both.iter().enumerate() {
                scores[[person, k % point.len()]] += score;
            }
        });
        self.unknowns.check_finite(&scores.sum_axis(ndarray::Axis(0)))?;
        Ok(ByPerson { log_likelihoods, scores, weights: self.weights.clone() })
    }

    /// One type's view of each direction: its model's parameters, and then the shocks'.
    fn directions_of(&self, of_type: usize, directions: &Array2<f64>) -> Vec<Vec<f64>> {
        let positions = || self.setup.structure.of_type(of_type, directions.ncols());
        directions.outer_iter().map(|direction| positions().map(|i| direction[i]).collect()).collect()
    }

    pub(super) fn update_scores(&mut self, directions: &Array2<f64>, terms: Terms) -> Result<(), Error> {
        let by_type: Vec<_> = (0..self.parts.len()).map(|s| self.directions_of(s, directions)).collect();
        if let Some(common) = self.common.as_mut().filter(|_| terms != Terms::Choices) {
            common.update_scores(&by_type[0]);
        }
        if terms != Terms::Transitions && self.scored.as_ref() != Some(directions) {
            self.each_part(|of_type, part, shocks| {
                if let Some(dynamics) = &mut part.dynamics {
                    dynamics.update_scores(&by_type[of_type]);
                }
                part.predictor.update_scores(shocks, &by_type[of_type])
            })?;
            self.scored = Some(directions.clone());
        }
        Ok(())
    }

    /// Makes the scores last computed allow for the first stage, until the next value.
    pub(crate) fn correct_scores(&mut self) -> Result<(), Error> {
        self.each_part(|_, part, shocks| part.predictor.correct_scores(shocks)).map(drop)
    }

    /// The information along the rows of `directions`, at the last value. It is positive
    /// semi-definite, and singular just where the data say nothing.
    pub(super) fn information_along(&mut self, directions: &Array2<f64>) -> Result<Array2<f64>, Error> {
        self.update_scores(directions, self.terms)?;
        let mut information = Array2::zeros((directions.nrows(), directions.nrows()));
        if let Some(common) = self.common.as_ref().filter(|_| self.terms != Terms::Choices) {
            information += &common.information();
        }
        match &self.setup.panel {
            _ if self.terms == Terms::Transitions => {}
            Some(panel) if self.is_latent() && !self.frozen => {
                information += &self.of_panel(panel, directions, false, Products::Information)
            }
            _ => {
                for part in &self.parts {
                    information += &part.predictor.scores().information();
                    if let Some(dynamics) = &part.dynamics {
                        information += &dynamics.information();
                    }
                }
                if self.is_latent() {
                    information += &self.type_information(directions);
                }
            }
        }
        Ok(information)
    }

    /// What observing the types would tell of their probabilities.
    fn type_information(&self, directions: &Array2<f64>) -> Array2<f64> {
        let mut sum = Accumulator::new(directions.nrows());
        let mut scores = vec![vec![0.0; directions.nrows()]; self.parts.len()];
        for (person, weight) in self.weights.iter().enumerate() {
            self.write_type_scores(person, directions, &mut scores);
            for (scores, log) in scores.iter().zip(self.log_priors.row(person)) {
                sum.add((weight * log.exp()).sqrt(), scores);
            }
        }
        sum.finish()
    }

    /// The outer products of the choices' scores along the directions, followed by those of the
    /// common transitions if there are any, at the last value of both.
    pub(crate) fn products(
        &mut self,
        directions: &Array2<f64>,
        products: Products,
    ) -> Result<Array2<f64>, Error> {
        self.update_scores(directions, Terms::Both)?;
        let by_counts = products != Products::People
            && !self.is_latent()
            && self.common.is_none()
            && !self.setup.counts.is_weighted();
        if let Some(panel) = self.setup.panel.as_ref().filter(|_| !by_counts) {
            return Ok(self.of_panel(panel, directions, true, products));
        }
        let of_choices = self.parts[0].predictor.scores().outer_product(self.parts[0].predictor.counts());
        let Some(common) = &self.common else { return Ok(of_choices) };
        // Counts do not pair a choice with a move, but the product of their scores has mean zero.
        let count = directions.nrows();
        let mut both = Array2::zeros((2 * count, 2 * count));
        both.slice_mut(s![..count, ..count]).assign(&of_choices);
        both.slice_mut(s![count.., count..]).assign(&common.information());
        Ok(both)
    }

    fn of_panel(
        &self,
        panel: &Panel,
        directions: &Array2<f64>,
        with_common: bool,
        products: Products,
    ) -> Array2<f64> {
        let mut sum =
            Accumulator::new(directions.nrows() * (1 + usize::from(with_common && self.common.is_some())));
        self.visit_scores(panel, directions, with_common, products, |person, score| {
            let weight = self.weights[person];
            sum.add(if products == Products::Information { weight.sqrt() } else { weight }, score);
        });
        sum.finish()
    }

    /// Calls `visit` with a person's number and their score, or with that of each of their observations. The
    /// score of any common transitions follows that of the choices.
    ///
    /// With latent types, an observation's score is that of its probability given the person's
    /// earlier ones. These are uncorrelated, and add up to the person's score.
    fn visit_scores(
        &self,
        panel: &Panel,
        directions: &Array2<f64>,
        with_common: bool,
        products: Products,
        mut visit: impl FnMut(usize, &[f64]),
    ) {
        let count = directions.nrows();
        let common = self.common.as_ref().filter(|_| with_common);
        // For each type, and then for the person: the score of all that has been seen so far.
        let mut of_types = vec![vec![0.0; count]; self.parts.len()];
        let mut so_far = vec![0.0; count * (1 + usize::from(common.is_some()))];
        let mut logs = vec![0.0; self.parts.len()];
        let mut step = so_far.clone();
        for (i, person) in panel.people().enumerate().filter(|&(i, _)| self.weights[i] > 0.0) {
            so_far.fill(0.0);
            of_types[0].fill(0.0);
            if self.is_latent() {
                self.write_type_scores(i, directions, &mut of_types);
                logs = self.log_priors.row(i).to_vec();
            }
            for at in person.first..person.first + person.observations.len() {
                let outcome = self.setup.outcomes.observed[at] as usize;
                for (s, (part, scores)) in self.parts.iter().zip(&mut of_types).enumerate() {
                    for (score, along) in scores.iter_mut().zip(part.predictor.scores().by_direction()) {
                        *score += along[outcome];
                    }
                    if let (Some(dynamics), SeenMoves::ByType(moves)) = (&part.dynamics, &self.setup.moves) {
                        dynamics.add_scores(moves[s].events(at..at + 1), scores);
                    }
                    logs[s] += if self.is_latent() { self.log_probability(s, at..at + 1) } else { 0.0 };
                }
                step.copy_from_slice(&so_far);
                so_far[..count].fill(0.0);
                let total = log_sum_exp(logs.iter().copied());
                for (scores, log) in of_types.iter().zip(&logs) {
                    add_scaled(&mut so_far, (log - total).exp(), scores);
                }
                if let (Some(common), SeenMoves::Common(moves)) = (common, &self.setup.moves) {
                    common.add_scores(moves.events(at..at + 1), &mut so_far[count..]);
                }
                if products != Products::People {
                    // This is minus the observation's score, which has the same products.
                    add_scaled(&mut step, -1.0, &so_far);
                    visit(i, &step);
                }
            }
            if products == Products::People {
                visit(i, &so_far);
            }
        }
    }
}

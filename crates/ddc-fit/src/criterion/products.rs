//! Sums of outer products of scores: the information, and the filling of a sandwich.

use ddc_core::Panel;
use ddc_math::linalg::add_outer_products;
use ddc_math::slice::{add_scaled, log_sum_exp};
use ndarray::{Array2, s};

use super::{Criterion, Terms};
use crate::Error;
use crate::setup::Observed;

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

impl Criterion<'_> {
    /// One type's view of each direction: its model's parameters, and then the shocks'.
    fn own_directions(&self, of_type: usize, directions: &Array2<f64>) -> Vec<Vec<f64>> {
        let positions = || self.setup.structure.own(of_type);
        directions.outer_iter().map(|direction| positions().map(|i| direction[i]).collect()).collect()
    }

    fn update_scores(&mut self, directions: &Array2<f64>, terms: Terms) -> Result<(), Error> {
        if terms != Terms::Choices && self.common.is_some() {
            let own = self.own_directions(0, directions);
            self.common.iter_mut().for_each(|common| common.update_scores(&own));
        }
        if terms != Terms::Transitions && self.scored.as_ref() != Some(directions) {
            let own: Vec<_> = (0..self.parts.len()).map(|s| self.own_directions(s, directions)).collect();
            self.each_part(|s, part, shocks| {
                part.dynamics.iter_mut().for_each(|dynamics| dynamics.update_scores(&own[s]));
                part.predictor.update_scores(shocks, &own[s])
            })?;
            self.scored = Some(directions.clone());
        }
        Ok(())
    }

    /// Makes the scores last computed allow for the first stage, until the next value.
    pub(crate) fn correct_scores(&mut self) -> Result<(), Error> {
        self.parts.iter_mut().try_for_each(|part| part.predictor.correct_scores(&*self.shocks))
    }

    /// The information along the rows of `directions`, at the last value. It is positive
    /// semi-definite, and singular just where the data say nothing.
    pub(crate) fn information(
        &mut self,
        directions: &Array2<f64>,
        terms: Terms,
    ) -> Result<Array2<f64>, Error> {
        self.update_scores(directions, terms)?;
        let count = directions.nrows();
        let mut information = Array2::zeros((count, count));
        if let Some(common) = self.common.as_ref().filter(|_| terms != Terms::Choices) {
            information += &common.information();
        }
        match self.setup.panel {
            _ if terms == Terms::Transitions => {}
            Some(panel) if self.is_latent() && !self.frozen => {
                information += &self.of_panel(panel, directions, Products::Information, false)
            }
            _ => {
                for part in &self.parts {
                    information += &part.predictor.scores().information();
                    part.dynamics.iter().for_each(|dynamics| information += &dynamics.information());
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
        let (mut sum, mut scores) =
            (Accumulator::new(directions.nrows()), vec![vec![0.0; directions.nrows()]; self.parts.len()]);
        for (person, weight) in self.weights.iter().enumerate() {
            self.write_type_scores(person, directions, &mut scores);
            scores
                .iter()
                .zip(self.log_priors.row(person))
                .for_each(|(scores, log)| sum.add((weight * log.exp()).sqrt(), scores));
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
        if let Some(panel) = self.setup.panel.filter(|_| !by_counts) {
            return Ok(self.of_panel(panel, directions, products, true));
        }
        let of_choices = self.parts[0].predictor.scores().outer_product(self.parts[0].predictor.counts());
        let Some(common) = &self.common else { return Ok(of_choices) };
        // Counts do not pair a choice with a move, but the product of their scores has mean zero.
        let (count, mut both) =
            (directions.nrows(), Array2::zeros((2 * directions.nrows(), 2 * directions.nrows())));
        both.slice_mut(s![..count, ..count]).assign(&of_choices);
        both.slice_mut(s![count.., count..]).assign(&common.information());
        Ok(both)
    }

    /// With latent types, an observation's score is that of its probability given the person's
    /// earlier ones. These are uncorrelated, and add up to the person's score.
    fn of_panel(
        &self,
        panel: &Panel,
        directions: &Array2<f64>,
        products: Products,
        with_common: bool,
    ) -> Array2<f64> {
        let (count, types) = (directions.nrows(), self.parts.len());
        let common = match (&self.common, &self.setup.observed) {
            (Some(common), Observed::Common(moves)) if with_common => Some((common, moves)),
            _ => None,
        };
        let order = count * (1 + usize::from(common.is_some()));
        // For each type, and then for the person: the score of all that has been seen so far.
        let (mut of_types, mut logs) = (vec![vec![0.0; count]; types], vec![0.0; types]);
        let (mut so_far, mut step, mut sum) = (vec![0.0; order], vec![0.0; order], Accumulator::new(order));
        for (i, person) in panel.people().enumerate().filter(|&(i, _)| self.weights[i] > 0.0) {
            so_far.fill(0.0);
            of_types[0].fill(0.0);
            if self.is_latent() {
                self.write_type_scores(i, directions, &mut of_types);
                logs.iter_mut().zip(self.log_priors.row(i)).for_each(|(log, prior)| *log = *prior);
            }
            for at in person.first..person.first + person.observations.len() {
                for (s, (part, scores)) in self.parts.iter().zip(&mut of_types).enumerate() {
                    let outcome = self.setup.outcomes.observed[at] as usize;
                    scores
                        .iter_mut()
                        .zip(part.predictor.scores().by_direction())
                        .for_each(|(score, along)| *score += along[outcome]);
                    if let (Some(dynamics), Observed::ByType(moves)) = (&part.dynamics, &self.setup.observed)
                    {
                        dynamics.add_scores(moves[s].events(at..at + 1), scores);
                    }
                    logs[s] += if self.is_latent() { self.log_probability(s, at..at + 1) } else { 0.0 };
                }
                step.copy_from_slice(&so_far);
                so_far[..count].fill(0.0);
                let total = log_sum_exp(logs.iter().copied());
                of_types
                    .iter()
                    .zip(&logs)
                    .for_each(|(scores, log)| add_scaled(&mut so_far, (log - total).exp(), scores));
                common.into_iter().for_each(|(common, moves)| {
                    common.add_scores(moves.events(at..at + 1), &mut so_far[count..])
                });
                add_scaled(&mut step, -1.0, &so_far);
                match products {
                    Products::Information => sum.add(self.weights[i].sqrt(), &step),
                    Products::Observations => sum.add(self.weights[i], &step),
                    Products::People => {}
                }
            }
            if products == Products::People {
                sum.add(self.weights[i], &so_far);
            }
        }
        sum.finish()
    }
}

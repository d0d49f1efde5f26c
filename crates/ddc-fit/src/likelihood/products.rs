//! The scores of observations and of people, and the sums of their outer products: the information, and the filling of a sandwich.

use ddc_core::Clusters;
use ddc_math::linalg::add_outer_products;
use ndarray::{Array2, aview1, s};

use super::{FullLikelihood, Pieces, SeenMoves, Terms};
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
    /// Each person's weighted score, or the sum of those in each cluster.
    People,
}

/// The sums of people's rows in each cluster; without clusters, the rows.
pub(crate) fn by_cluster(rows: Array2<f64>, clusters: Option<&Clusters>) -> Array2<f64> {
    let Some(clusters) = clusters else { return rows };
    let mut sums = Array2::zeros((clusters.count(), rows.ncols()));
    for (row, &cluster) in rows.outer_iter().zip(clusters.by_person()) {
        sums.row_mut(cluster).scaled_add(1.0, &row);
    }
    sums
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
        let mut log_likelihoods = self.person_logs()?;
        if let (Some(common), SeenMoves::Common(moves)) = (&self.common, &setup.moves) {
            let of_events = common.logs();
            for (log, person) in log_likelihoods.iter_mut().zip(panel.people()) {
                let rows = person.first..person.first + person.observations.len();
                *log += moves.events(rows).flatten().map(|event| of_events[event]).sum::<f64>();
            }
        }
        let directions = self.unknowns.coordinates.directions();
        self.update_scores(&directions, Terms::Both)?;
        let mut scores = Array2::zeros((panel.person_count(), point.len()));
        self.visit_scores(&directions, true, Pieces::PEOPLE, |person, _, both| {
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
            let (mut of_choices, skips_choices) = (directions.clone(), self.skips_choices);
            for (mut column, _) in of_choices
                .columns_mut()
                .into_iter()
                .zip(&self.setup.in_transitions)
                .filter(|&(_, &is_in)| is_in && self.is_staged)
            {
                column.fill(0.0);
            }
            let of_choices: Vec<_> =
                (0..self.parts.len()).map(|s| self.directions_of(s, &of_choices)).collect();
            self.each_part(|of_type, part, shocks| {
                if let Some(dynamics) = &mut part.dynamics {
                    dynamics.update_scores(&by_type[of_type]);
                }
                if skips_choices {
                    Ok(())
                } else {
                    part.predictor.update_scores(shocks, &of_choices[of_type])
                }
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
    pub(super) fn information_between(&mut self, directions: &Array2<f64>) -> Result<Array2<f64>, Error> {
        self.update_scores(directions, self.terms)?;
        let mut information = Array2::zeros((directions.nrows(), directions.nrows()));
        if let Some(common) = self.common.as_ref().filter(|_| self.terms != Terms::Choices) {
            information += &common.information();
        }
        match &self.setup.panel {
            _ if self.terms == Terms::Transitions => {}
            Some(_) if self.is_latent() && !self.frozen => {
                information += &self.of_panel(directions, false, Products::Information)
            }
            _ => {
                for part in &self.parts {
                    if !self.skips_choices {
                        information += &part.predictor.scores().information();
                    }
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

    /// The outer products of the observed scores along the rows of `directions`, at the last value.
    pub(super) fn observed_products(&mut self, directions: &Array2<f64>) -> Result<Array2<f64>, Error> {
        if self.terms == Terms::Transitions || self.is_latent() && !self.frozen {
            return self.information_between(directions);
        }
        self.update_scores(directions, self.terms)?;
        let mut products = Array2::zeros((directions.nrows(), directions.nrows()));
        for part in self.parts.iter().filter(|_| !self.skips_choices) {
            products += &part.predictor.scores().outer_product(part.predictor.counts());
        }
        let common = self.common.iter().filter(|_| self.terms != Terms::Choices);
        for dynamics in common.chain(self.parts.iter().flat_map(|part| &part.dynamics)) {
            products += &dynamics.information();
        }
        if self.is_latent() {
            products += &self.type_information(directions);
        }
        Ok(products)
    }

    /// By person and direction: the squares of the weighted scores of some terms, summed over the person's observations, at the last value.
    pub(crate) fn squares_by_person(
        &mut self,
        directions: &Array2<f64>,
        terms: Terms,
    ) -> Result<Array2<f64>, Error> {
        // Not every predictor has derivatives in the parameters of a first stage.
        self.update_scores(directions, if terms == Terms::Transitions { terms } else { Terms::Both })?;
        let count = directions.nrows();
        let mut squares = Array2::zeros((self.weights.len(), count));
        self.visit_scores(directions, true, Pieces(1), |person, _, both| {
            for (k, square) in squares.row_mut(person).iter_mut().enumerate() {
                let of_choices = if terms == Terms::Transitions { 0.0 } else { both[k] };
                *square +=
                    (self.weights[person] * (of_choices + both.get(count + k).unwrap_or(&0.0))).powi(2);
            }
        });
        Ok(squares)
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
        if self.setup.panel.is_some() && !by_counts {
            return Ok(self.of_panel(directions, true, products));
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

    fn of_panel(&self, directions: &Array2<f64>, with_common: bool, products: Products) -> Array2<f64> {
        let mut sum =
            Accumulator::new(directions.nrows() * (1 + usize::from(with_common && self.common.is_some())));
        if let Some(clusters) = self.setup.clusters().filter(|_| products == Products::People) {
            let mut totals = Array2::zeros((clusters.count(), sum.order));
            self.visit_scores(directions, with_common, Pieces::PEOPLE, |person, _, score| {
                totals.row_mut(clusters.by_person()[person]).scaled_add(self.weights[person], &aview1(score));
            });
            return totals.t().dot(&totals);
        }
        let pieces = if products == Products::People { Pieces::PEOPLE } else { Pieces(1) };
        self.visit_scores(directions, with_common, pieces, |person, _, score| {
            let weight = self.weights[person];
            sum.add(if products == Products::Information { weight.sqrt() } else { weight }, score);
        });
        sum.finish()
    }
}

//! The likelihood of a tree.

mod choice;
pub(crate) mod factors;
mod integral;
mod rules;
mod sparse;

use std::sync::Arc;

use choice::{Chooser, Placement};
use ddc_fit::Criterion;
use factors::Factors;
use integral::{Integrand, Workspace};
use rayon::prelude::*;
pub use rules::Quadrature;
use rules::{Rung, ladder};

use crate::values::Exits;
use crate::{Error, People};

/// The people that one thread takes in turn.
const BATCH: usize = 32;
/// With more factors than this, the default rules are sparse grids.
const MOST_FOR_PRODUCTS: usize = 3;
/// The sum of people's errors that does no harm. They differ in sign, and hardly change over a standard error of the estimates.
pub(crate) const HARMLESS_ERROR: f64 = 0.1;

/// The likelihood of people's measurements, earnings and paths.
///
/// Given a person's measurements and earnings the factors are normal, which folds all of those into the weight of
/// a Gauss-Hermite rule (appendix D of the paper). Only the probability of the path is then integrated. The nodes
/// move to where that has its mass, and grow in number until two rules agree within the tolerance. Four or more exits from one
/// state are as exact as [`Normal`](ddc_core::Normal) shocks are. No result depends on the number of threads.
///
/// | Setting | Default | Range |
/// |---|---|---|
/// | [`tolerance`](Self::tolerance) | 10⁻¹⁴; for sparse grids and Sobol points, 0.05 over the number of people, and at most 10⁻⁵ | 10⁻¹⁵ to 0.01 |
/// | [`quadrature`](Self::quadrature) | Hermite; with more than three factors, sparse grids | |
/// | [`max_nodes`](Self::max_nodes) | 2·10⁸ over the number of people, within 2,000 to 300,000 | 1 to 10⁷ |
///
/// ```
/// use ddc_models::Schooling;
/// use ddc_tree::{Cohort, TreeLikelihood};
///
/// let (tree, truth) = (Schooling::tree()?, Schooling::truth()?.values());
/// let people = Cohort::new(&tree, 100).simulate(&truth)?;
/// let at_truth = TreeLikelihood::new(&people).evaluate(&truth)?;
/// assert!(at_truth.error < 1e-14 * at_truth.log_likelihood.abs());
/// # Ok::<(), ddc_tree::Error>(())
/// ```
#[derive(Clone, Copy, Debug)]
pub struct TreeLikelihood<'a> {
    people: &'a People,
    tolerance: Option<f64>,
    quadrature: Quadrature,
    max_nodes: usize,
}

/// A [`TreeLikelihood`] at one `theta`.
#[derive(Clone, Debug, PartialEq)]
#[non_exhaustive]
pub struct Integrated {
    /// The sum over people, by their weights.
    pub log_likelihood: f64,
    /// Its derivative in each parameter.
    pub gradient: Vec<f64>,
    /// Each person's part, before any weight.
    pub by_person: Vec<f64>,
    /// The sum of the people's estimated errors. It exceeds their tolerances where `max_nodes` was too few.
    pub error: f64,
    /// The family of each person's rule.
    pub quadratures: Vec<Quadrature>,
    /// The mean number of nodes.
    pub nodes: f64,
}

impl<'a> TreeLikelihood<'a> {
    /// That of these people.
    pub fn new(people: &'a People) -> Self {
        Self {
            people,
            tolerance: None,
            quadrature: if people.shape().factors.len() > MOST_FOR_PRODUCTS {
                Quadrature::Sparse
            } else {
                Quadrature::Hermite
            },
            max_nodes: (200_000_000 / people.person_count()).clamp(2000, 300_000),
        }
    }

    /// The error allowed in the log probability of a path; relative, where that is below −1.
    #[must_use]
    pub fn tolerance(mut self, tolerance: f64) -> Self {
        self.tolerance = Some(tolerance);
        self
    }

    /// The first family of rules to try.
    #[must_use]
    pub fn quadrature(mut self, first: Quadrature) -> Self {
        self.quadrature = first;
        self
    }

    /// The most nodes for one person.
    #[must_use]
    pub fn max_nodes(mut self, nodes: usize) -> Self {
        self.max_nodes = nodes;
        self
    }

    pub(crate) fn integrals(&self) -> Result<Integrals<'a>, Error> {
        let (check, factors) = (ddc_core::Error::check_setting, self.people.shape().factors.len());
        if let Some(tolerance) = self.tolerance {
            check("tolerance", tolerance, (1e-15..=0.01).contains(&tolerance), "from 1e-15 to 0.01")?;
        }
        check(
            "max_nodes",
            self.max_nodes as f64,
            (1..=10_000_000).contains(&self.max_nodes),
            "from 1 to 1e7",
        )?;
        let first =
            if factors == 0 && !self.quadrature.is_product() { Quadrature::Hermite } else { self.quadrature };
        let ladder: Arc<[Rung]> = ladder(factors, first, self.max_nodes).into();
        check("nodes of the coarsest rules", ladder[1].count, ladder[1].count <= 1e7, "at most 1e7")?;
        Ok(Integrals {
            people: self.people,
            ladder,
            rules: vec![
                Placement { centre: vec![0.0; factors], ..Placement::default() };
                self.people.person_count()
            ],
        })
    }

    /// The log likelihood and its exact gradient.
    ///
    /// # Errors
    /// If a setting or a parameter is invalid, or a person's likelihood is not finite.
    pub fn evaluate(&self, theta: &[f64]) -> Result<Integrated, Error> {
        let (mut integrals, count) = (self.integrals()?, self.people.person_count());
        let error = integrals.choose_rules(theta, self.tolerance.unwrap_or(integrals.attainable(1e-14)))?;
        let (mut by_person, mut scores) = (vec![0.0; count], vec![0.0; count * theta.len()]);
        integrals.evaluate_with_scores(theta, &mut by_person, &mut scores)?;
        let (weights, mut gradient) = (integrals.frequencies(), vec![0.0; theta.len()]);
        for (scores, &weight) in scores.chunks_exact(theta.len()).zip(&weights) {
            ddc_math::slice::add_scaled(&mut gradient, weight, scores);
        }
        let rungs = || integrals.rules.iter().map(|rule| &integrals.ladder[rule.rung]);
        Ok(Integrated {
            log_likelihood: ddc_math::slice::dot(&by_person, &weights),
            gradient,
            quadratures: rungs().map(|rung| rung.family).collect(),
            nodes: rungs().map(|rung| rung.count).sum::<f64>() / count as f64,
            by_person,
            error,
        })
    }
}

/// The people, each with a rule.
#[derive(Clone, Debug)]
pub(crate) struct Integrals<'a> {
    people: &'a People,
    ladder: Arc<[Rung]>,
    rules: Vec<Placement>,
}

impl Integrals<'_> {
    pub(crate) fn are_products(&self) -> bool {
        self.ladder[0].family.is_product()
    }

    /// What is asked of these rules where products would have a tolerance: five digits for fourteen, and then a harmless error in all.
    fn attainable(&self, tolerance: f64) -> f64 {
        match tolerance {
            _ if self.are_products() => tolerance,
            ..=1e-14 => (0.5 * HARMLESS_ERROR / self.people.person_count() as f64).min(1e-5),
            _ => tolerance.powf(5.0 / 14.0),
        }
    }

    /// Returns the sum of their errors.
    fn choose_rules(&mut self, theta: &[f64], tolerance: f64) -> Result<f64, Error> {
        let (people, ladder) = (self.people, &*self.ladder);
        let exits = &Exits::new(people.shape(), theta)?;
        let batch = |(batch, rules): (usize, &mut [Placement])| {
            let (mut chooser, mut error) = (Chooser { ladder, tolerance, room: Workspace::default() }, 0.0);
            for (rule, index) in rules.iter_mut().zip(batch * BATCH..) {
                let person = people.person(index);
                let factors = &Factors::new(exits.shape, theta, person)?;
                error +=
                    person.weight * chooser.choose(Integrand { exits, person, factors, centre: &[] }, rule);
            }
            Ok(error)
        };
        let errors: Vec<Result<f64, Error>> =
            self.rules.par_chunks_mut(BATCH).enumerate().map(batch).collect();
        errors.into_iter().sum()
    }
}

impl Criterion for Integrals<'_> {
    fn frequencies(&self) -> Vec<f64> {
        self.people.iter().map(|person| person.weight).collect()
    }

    fn is_likelihood(&self) -> bool {
        true
    }

    fn evaluate(&mut self, theta: &[f64], logs: &mut [f64]) -> Result<(), Error> {
        self.evaluate_with_scores(theta, logs, &mut vec![0.0; logs.len() * theta.len()]).map(drop)
    }

    fn refine(&mut self, theta: &[f64], tolerance: f64) -> Result<f64, Error> {
        self.choose_rules(theta, self.attainable(tolerance))
    }

    fn evaluate_with_scores(
        &mut self,
        theta: &[f64],
        logs: &mut [f64],
        scores: &mut [f64],
    ) -> Result<bool, Error> {
        let exits = &Exits::new(self.people.shape(), theta)?;
        let batch = |(batch, (logs, scores)): (usize, (&mut [f64], &mut [f64]))| {
            let mut room = Workspace::default();
            for (index, (log, scores)) in
                (batch * BATCH..).zip(logs.iter_mut().zip(scores.chunks_exact_mut(theta.len())))
            {
                let (person, Placement { rung, centre, turn }) =
                    (self.people.person(index), &self.rules[index]);
                let factors = &Factors::new(exits.shape, theta, person)?.turned(turn);
                let of = Integrand { exits, person, factors, centre };
                *log = factors.log_density + room.integrate(of, &self.ladder[*rung], true);
                room.write_scores(of, scores);
                if !(*log + ddc_math::slice::sum(scores)).is_finite() {
                    return Err(Error::InvalidPerson {
                        id: self.people.ids[index].clone(),
                        reason: "the likelihood is not finite at these parameters".into(),
                    });
                }
            }
            Ok(())
        };
        logs.par_chunks_mut(BATCH)
            .zip(scores.par_chunks_mut(BATCH * theta.len()))
            .enumerate()
            .map(batch)
            .collect::<Vec<_>>()
            .into_iter()
            .collect::<Result<(), Error>>()?;
        Ok(true)
    }
}

//! The likelihood of a tree.

pub(crate) mod factors;
mod integral;
mod rules;

use std::sync::Arc;

use ddc_fit::Criterion;
use ddc_math::special::normal_quantile;
use factors::Factors;
use integral::{Integrand, Workspace};
use rayon::prelude::*;
pub use rules::Quadrature;
use rules::{Rung, ladder};

use crate::values::Exits;
use crate::{Error, People};

/// The people that one thread takes in turn.
const BATCH: usize = 32;

/// The likelihood of people's measurements, earnings and paths.
///
/// Given a person's measurements and earnings the factors are normal, which folds all of those into the weight of
/// a Gauss-Hermite rule (appendix D of the paper). Only the probability of the path is then integrated. The nodes
/// move to where that has its mass, and grow in number until two rules agree within the tolerance. Four or more exits from one
/// state are as exact as [`Normal`](ddc_core::Normal) shocks are. No result depends on the number of threads.
///
/// | Setting | Default | Range |
/// |---|---|---|
/// | [`tolerance`](Self::tolerance) | 10⁻¹⁴ | 10⁻¹⁵ to 0.01 |
/// | [`quadrature`](Self::quadrature) | Hermite | |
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
    tolerance: f64,
    quadrature: Quadrature,
    max_nodes: usize,
}

/// A [`TreeLikelihood`] at one `theta`.
#[derive(Clone, Debug, PartialEq)]
#[non_exhaustive]
pub struct Integrated {
    /// The sum over people.
    pub log_likelihood: f64,
    /// Its derivative in each parameter.
    pub gradient: Vec<f64>,
    /// Each person's part.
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
            tolerance: 1e-14,
            quadrature: Quadrature::Hermite,
            max_nodes: (200_000_000 / people.person_count()).clamp(2000, 300_000),
        }
    }

    /// The error allowed in the log probability of a path; relative, where that is below −1.
    #[must_use]
    pub fn tolerance(mut self, tolerance: f64) -> Self {
        self.tolerance = tolerance;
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
        check("tolerance", self.tolerance, (1e-15..=0.01).contains(&self.tolerance), "from 1e-15 to 0.01")?;
        check(
            "max_nodes",
            self.max_nodes as f64,
            (1..=10_000_000).contains(&self.max_nodes),
            "from 1 to 1e7",
        )?;
        let ladder: Arc<[Rung]> = ladder(factors, self.quadrature, self.max_nodes).into();
        check("nodes of the coarsest rules", ladder[1].count(), ladder[1].count() <= 1e7, "at most 1e7")?;
        Ok(Integrals {
            people: self.people,
            ladder,
            rules: vec![(0, vec![0.0; factors]); self.people.person_count()],
        })
    }

    /// The log likelihood and its exact gradient.
    ///
    /// # Errors
    /// If a setting or a parameter is invalid, or a person's likelihood is not finite.
    pub fn evaluate(&self, theta: &[f64]) -> Result<Integrated, Error> {
        let (mut integrals, count) = (self.integrals()?, self.people.person_count());
        let error = integrals.refine(theta, self.tolerance)?;
        let (mut by_person, mut scores) = (vec![0.0; count], vec![0.0; count * theta.len()]);
        integrals.evaluate_with_scores(theta, &mut by_person, &mut scores)?;
        let rungs = || integrals.rules.iter().map(|rule| &integrals.ladder[rule.0]);
        Ok(Integrated {
            log_likelihood: ddc_math::slice::sum(&by_person),
            gradient: (0..theta.len()).map(|i| scores[i..].iter().step_by(theta.len()).sum()).collect(),
            quadratures: rungs().map(|rung| rung.family).collect(),
            nodes: rungs().map(Rung::count).sum::<f64>() / count as f64,
            by_person,
            error,
        })
    }
}

/// The people, each with a rung of the ladder and a centre. Those stay put between refinements, so the likelihood is smooth.
#[derive(Clone, Debug)]
pub(crate) struct Integrals<'a> {
    people: &'a People,
    ladder: Arc<[Rung]>,
    rules: Vec<(usize, Vec<f64>)>,
}

/// Chooses a rule, and returns its error.
fn choose(
    of: Integrand<'_>,
    ladder: &[Rung],
    tolerance: f64,
    (rung, centre): &mut (usize, Vec<f64>),
    room: &mut Workspace,
) -> f64 {
    let scout = ladder.iter().find(|rung| rung.reach() > 3.0 || rung.count() > 200.0).unwrap_or(&ladder[0]);
    centre.fill(0.0);
    for _ in 0..200 {
        room.integrate(Integrand { centre, ..of }, scout, false);
        if !(0..centre.len()).any(|axis| room.drift(axis).abs() > 0.5) {
            break;
        }
        (0..centre.len()).for_each(|axis| centre[axis] += room.drift(axis));
    }
    let mut at = |rung: usize| room.integrate(Integrand { centre, ..of }, &ladder[rung], false);
    // Rules that reach less far could agree by both missing a step in the tail.
    let mut finer = ladder
        .iter()
        .position(|rung| rung.reach() >= -normal_quantile(tolerance))
        .unwrap_or(ladder.len() - 1)
        .max(1);
    let (mut coarse, mut fine) = (at(finer - 1), at(finer));
    let agree = |a: f64, b: f64| (a - b).abs() <= tolerance * b.abs().max(1.0);
    while !agree(coarse, fine) && finer + 1 < ladder.len() {
        (finer, coarse, fine) = (finer + 1, fine, at(finer + 1));
    }
    *rung = if agree(coarse, fine) { finer - 1 } else { finer };
    while let Some(coarser) =
        rung.checked_sub(1).filter(|_| *rung < finer).map(&mut at).filter(|&coarser| agree(coarser, fine))
    {
        (*rung, coarse) = (*rung - 1, coarser);
    }
    (coarse - fine).abs() + room.error
}

impl Criterion for Integrals<'_> {
    fn frequencies(&self) -> Vec<f64> {
        vec![1.0; self.people.person_count()]
    }

    fn is_likelihood(&self) -> bool {
        true
    }

    fn evaluate(&mut self, theta: &[f64], logs: &mut [f64]) -> Result<(), Error> {
        self.evaluate_with_scores(theta, logs, &mut vec![0.0; logs.len() * theta.len()]).map(drop)
    }

    fn refine(&mut self, theta: &[f64], tolerance: f64) -> Result<f64, Error> {
        let (people, ladder) = (self.people, &*self.ladder);
        let exits = &Exits::new(people.shape(), theta)?;
        let batch = |(batch, rules): (usize, &mut [(usize, Vec<f64>)])| {
            let (mut room, mut error) = (Workspace::default(), 0.0);
            for (rule, index) in rules.iter_mut().zip(batch * BATCH..) {
                let person = people.person(index);
                let factors = &Factors::new(exits.shape, theta, person)?;
                error += choose(
                    Integrand { exits, person, factors, centre: &[] },
                    ladder,
                    tolerance,
                    rule,
                    &mut room,
                );
            }
            Ok(error)
        };
        self.rules
            .par_chunks_mut(BATCH)
            .enumerate()
            .map(batch)
            .collect::<Vec<Result<f64, Error>>>()
            .into_iter()
            .sum()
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
                let (person, (rung, centre)) = (self.people.person(index), &self.rules[index]);
                let factors = &Factors::new(exits.shape, theta, person)?;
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

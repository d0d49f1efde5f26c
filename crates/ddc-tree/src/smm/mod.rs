//! Simulated moments.

mod rows;

use std::sync::Arc;

use ddc_core::Parameters;
use ddc_fit::engine::{Matching, RecordBlock, RecordTable, Simulator};
use ddc_fit::{Fit, Moment, Objective, Warning};
use ddc_math::special::chi_square_tail;

use self::rows::{Rows, Simulated};
use crate::cohort::Lives;
use crate::ml::prepare;
use crate::{Cohort, Error, People};

/// Estimates a tree by the simulated method of moments, as [`Smm`](ddc_fit::Smm) does a panel's model.
///
/// Each person's copies have that person's covariates, and lack the same measurements. So whether a measurement is missing may depend
/// on the covariates alone, and earnings must be missing completely at random. The fit warns if either goes with the final state.
/// The starting values are those of [`TreeMl`](crate::TreeMl). A row is a person, with these variables:
///
/// | Variable | Exists |
/// |---|---|
/// | Each covariate and measurement | unless it is missing |
/// | `earnings_STATE` | for those who reach the state |
/// | `in_STATE`: whether the person reaches it | always |
/// | `exit_STATE`: whether the person takes the exit to it | for those who reach the state before |
///
/// Where several exits lead to a state, each is `exit_FROM_to_STATE`. With a [horizon](crate::TreeBuilder::horizon) a row is a person in one
/// `period`, and no name has a period in it. An exit then exists in the rows that are `choosing_STATE`. Copies are seen for as long as their originals.
///
/// The built-in moments are the mean and the sd of each measurement and of each state's earnings, and the frequency of each costly
/// exit. With them come regressions on all covariates and measurements: of the earnings, of the exits, and of each
/// measurement on those before it.
///
/// The settings are those of [`Smm`](ddc_fit::Smm), but [`smoothing`](Self::smoothing) is on. It replaces each
/// choice by its exact probability given the simulated factors. It is off for moments of your own in a tree whose ways meet and that has no
/// horizon, since the chance of passing two states is then not that of the rarer one.
///
/// ```
/// use ddc_tree::{Cohort, Tree, TreeSmm};
///
/// let tree = Tree::builder("home").free_exit("home", "stay", 1.0).costly_exit("home", "move", 1.0, &["distance"]);
/// let tree = tree.earnings("move", &["demand"]).build()?;
/// let people = Cohort::new(&tree, 2000).simulate(&[1.0, 0.8, 0.5, 1.2, 0.6, 1.0, 1.0, 1.0])?;
/// let fit = TreeSmm::new(&people).run()?;
/// assert!((fit.estimate("cost_move.distance")?.value - 0.6).abs() < 0.2);
/// # Ok::<(), ddc_tree::Error>(())
/// ```
#[derive(Clone, Debug)]
pub struct TreeSmm<'a> {
    people: Arc<People>,
    matching: Matching<'a>,
}

impl<'a> TreeSmm<'a> {
    /// The estimator of these people's tree.
    pub fn new(people: &People) -> Self {
        Self { people: Arc::new(people.clone()), matching: Matching::new(true) }
    }

    ddc_fit::settings!(moments 'a, matching);

    /// Estimates.
    ///
    /// # Errors
    /// As [`Smm::run`](ddc_fit::Smm::run).
    pub fn run(&self) -> Result<Fit, Error> {
        let (copies, parameters) = self.copies_and_start()?;
        self.matching.run(copies, parameters)
    }

    /// As [`Smm::objective`](ddc_fit::Smm::objective), but smoothed if that is asked for.
    ///
    /// # Errors
    /// As there.
    pub fn objective(&self) -> Result<Objective<'static>, Error> {
        let (copies, parameters) = self.copies_and_start()?;
        self.matching.objective(copies, parameters)
    }

    fn copies_and_start(&self) -> Result<(Arc<Copies>, Parameters), Error> {
        let Self { people, matching } = self;
        let shape = people.shape();
        matching.check(people.person_count() * shape.horizon.unwrap_or(1))?;
        let (parameters, mut warnings) = prepare(people, &matching.settings)?;
        let outcomes = shape.families().filter(|family| family.start < shape.outcomes);
        warnings.extend(outcomes.filter_map(|family| selective_gaps(people, family)));
        let may_overlap = shape.horizon.is_none() && shape.nodes.iter().any(|node| node.is_link);
        let smoothing = matching.smoothing && !(may_overlap && matching.moments.is_some());
        let copies = Copies {
            people: people.clone(),
            count: matching.copies,
            seed: matching.seed(),
            observed: observed(people)?,
            rows: Rows::new(shape, smoothing),
            smoothing,
            warnings,
        };
        Ok((Arc::new(copies), parameters))
    }
}

ddc_fit::settings!(estimator TreeSmm<'_>);

/// Pearson's test, at the level of 0.1%, that an outcome is missing equally often in all final states.
fn selective_gaps(people: &People, family: std::ops::Range<usize>) -> Option<Warning> {
    let shape = people.shape();
    let (equation, mut counts) = (&shape.equations[family.start], vec![(0.0, 0.0); shape.states.len()]);
    for person in people.iter() {
        // Each person counts once, since their periods are not independent.
        if let Some(index) = family.clone().find(|&index| shape.shows(person.route, index)) {
            let (missing, all): &mut (f64, f64) = &mut counts[shape.nodes[person.last_node()].state];
            (*missing, *all) = (*missing + f64::from(person.outcomes[index].is_nan()), *all + 1.0);
        }
    }
    counts.retain(|own| own.1 > 0.0);
    let share = counts.iter().map(|own| own.0).sum::<f64>() / counts.iter().map(|own| own.1).sum::<f64>();
    let statistic: f64 = counts
        .iter()
        .map(|(missing, all)| (missing - share * all).powi(2) / (all * share * (1.0 - share)))
        .sum();
    let is_selective = counts.len() > 1
        && share > 0.0
        && share < 1.0
        && chi_square_tail(statistic, counts.len() as f64 - 1.0) < 1e-3;
    let finding = || {
        format!(
            "How often {} is missing differs between final states, which can bias simulated moments. Maximum likelihood allows for that.",
            equation.name
        )
    };
    is_selective.then(|| Warning::Specification { finding: finding() })
}

fn observed(people: &People) -> Result<RecordTable, Error> {
    let (shape, rows) = (people.shape(), Rows::new(people.shape(), false));
    ddc_fit::engine::check_distinct(rows.variables.iter().map(|variable| variable.name.as_str()))?;
    let block = |numbers: &[u32]| {
        let members: Vec<_> = numbers.iter().map(|&number| people.person(number as usize)).collect();
        rows.block(shape, &members[..], &members, numbers)
    };
    let numbers: Vec<u32> = (0..people.person_count() as u32).collect();
    Ok(RecordTable { blocks: numbers.chunks(512).map(block).collect(), variables: rows.variables.clone() })
}

struct Copies {
    people: Arc<People>,
    /// Of each person.
    count: usize,
    seed: u64,
    warnings: Vec<Warning>,
    observed: RecordTable,
    rows: Rows,
    smoothing: bool,
}

impl Copies {
    fn block(&self, lives: &Lives<'_>) -> RecordBlock {
        let original = |index: usize| (index % self.people.person_count()) as u32;
        let numbers: Vec<u32> = (lives.first..lives.first + lives.count).map(original).collect();
        let originals: Vec<_> = numbers.iter().map(|&number| self.people.person(number as usize)).collect();
        let simulated = Simulated { lives, reach: lives.reach(self.smoothing), is_smoothed: self.smoothing };
        self.rows.block(self.people.shape(), &simulated, &originals, &numbers)
    }
}

impl Simulator for Copies {
    fn observed(&self) -> &RecordTable {
        &self.observed
    }

    fn clusters(&self) -> Option<&ddc_core::Clusters> {
        self.people.clusters.as_ref()
    }

    fn people(&self) -> usize {
        self.people.person_count()
    }

    fn weights(&self) -> Vec<f64> {
        self.people.iter().map(|person| person.weight).collect()
    }

    fn simulate(&self, theta: &[f64]) -> Result<RecordTable, Error> {
        Ok(RecordTable {
            variables: self.rows.variables.clone(),
            blocks: Cohort::like(&self.people, self.count)
                .seed(self.seed)
                .each_block([theta], |[lives]| self.block(&lives))?,
        })
    }

    fn built_in(&self) -> Vec<Moment> {
        rows::built_in(self.people.shape())
    }

    fn warnings(&self) -> Vec<Warning> {
        self.warnings.clone()
    }

    fn is_smooth(&self) -> bool {
        self.smoothing
    }
}

//! Simulated moments.

use std::sync::Arc;

use ddc_core::Parameters;
use ddc_fit::engine::{Matching, RecordBlock, RecordTable, Simulator, Variable};
use ddc_fit::{Fit, Moment, Objective, Warning};
use ddc_math::special::chi_square_tail;

use crate::cohort::Lives;
use crate::ml::prepare;
use crate::tree::Shape;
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
/// The built-in moments are the mean and the sd of each measurement and of each state's earnings, and the frequency of each costly
/// exit. With them come regressions on all covariates and measurements: of the earnings, of the exits, and of each
/// measurement on those before it.
///
/// The settings are those of [`Smm`](ddc_fit::Smm), but [`smoothing`](Self::smoothing) is on. It replaces each
/// choice by its exact probability given the simulated factors.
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
        matching.check(people.person_count())?;
        let (parameters, mut warnings) = prepare(people, &matching.settings)?;
        warnings.extend((0..people.shape().outcomes).filter_map(|index| selective_gaps(people, index)));
        let copies = Copies {
            people: people.clone(),
            count: matching.copies,
            seed: matching.seed(),
            observed: observed(people)?,
            variables: variables(people.shape(), matching.smoothing),
            smoothing: matching.smoothing,
            warnings,
        };
        Ok((Arc::new(copies), parameters))
    }
}

ddc_fit::settings!(estimator TreeSmm<'_>);

/// Pearson's test, at the level of 0.1%, that an outcome is missing equally often in all final states.
fn selective_gaps(people: &People, index: usize) -> Option<Warning> {
    let (equation, mut counts) =
        (&people.shape().equations[index], vec![(0.0, 0.0); people.shape().states.len()]);
    for person in people.reaching(equation.state.unwrap_or(0)) {
        let own: &mut (f64, f64) = &mut counts[person.final_state];
        *own = (own.0 + f64::from(person.outcomes[index].is_nan()), own.1 + 1.0);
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

/// The covariates, the outcomes, whether each state is reached, and whether the exit to each but the root is taken.
fn variables(shape: &Shape, is_smoothed: bool) -> Arc<[Variable]> {
    let reached = |state: usize| shape.covariates.len() + shape.outcomes + state;
    let outcomes = shape.equations[..shape.outcomes]
        .iter()
        .map(|own| Variable { exists_if: own.state.map(reached), ..Variable::new(&own.name) });
    let states = shape.states.iter().map(|state| Variable {
        name: format!("in_{}", state.name),
        exists_if: None,
        is_smoothed,
    });
    let exits = shape.states[1..].iter().map(|state| Variable {
        name: format!("exit_{}", state.name),
        exists_if: Some(reached(state.parent)),
        is_smoothed,
    });
    shape.covariates.iter().map(Variable::new).chain(outcomes).chain(states).chain(exits).collect()
}

fn observed(people: &People) -> Result<RecordTable, Error> {
    let (shape, variables) = (people.shape(), variables(people.shape(), false));
    ddc_fit::engine::check_distinct(variables.iter().map(|variable| variable.name.as_str()))?;
    let block = |own: &[u32]| {
        let (rows, mut values) = (|| own.iter().map(|&index| people.person(index as usize)), Vec::new());
        (0..shape.covariates.len()).for_each(|k| values.extend(rows().map(|person| person.covariates[k])));
        (0..shape.outcomes).for_each(|k| values.extend(rows().map(|person| person.outcomes[k])));
        for state in (0..shape.states.len()).chain(1..shape.states.len()) {
            values.extend(rows().map(|person| f64::from(shape.leads_to(state, person.final_state))));
        }
        RecordBlock { values, weights: vec![1.0; own.len()], people: own.to_vec() }
    };
    Ok(RecordTable {
        variables,
        blocks: (0..people.person_count() as u32).collect::<Vec<_>>().chunks(512).map(block).collect(),
    })
}

struct Copies {
    people: Arc<People>,
    /// Of each person.
    count: usize,
    seed: u64,
    warnings: Vec<Warning>,
    observed: RecordTable,
    variables: Arc<[Variable]>,
    smoothing: bool,
}

impl Copies {
    fn block(&self, lives: &Lives<'_>) -> RecordBlock {
        let (shape, count) = (self.people.shape(), lives.count);
        let people: Vec<u32> = (lives.first..lives.first + count)
            .map(|index| (index % self.people.person_count()) as u32)
            .collect();
        let mut values = Vec::with_capacity(self.variables.len() * count);
        (0..shape.covariates.len()).for_each(|k| values.extend(lives.covariate(k)));
        for index in 0..shape.outcomes {
            let is_missing = |person: u32| {
                index < shape.measurements && self.people.person(person as usize).outcomes[index].is_nan()
            };
            values.extend(
                lives
                    .realised(index)
                    .iter()
                    .zip(&people)
                    .map(|(&value, &person)| if is_missing(person) { f64::NAN } else { value }),
            );
        }
        let (reached, exits) = (values.len(), values.len() + shape.states.len() * count);
        values.resize(exits, 1.0);
        for (state, own) in shape.states.iter().enumerate().skip(1) {
            if self.smoothing {
                values.extend(lives.chances(state));
            } else {
                values.extend(
                    (0..count).map(|person| f64::from(lives.exit(own.parent, person) == Some(state))),
                );
            }
            for person in 0..count {
                values[reached + state * count + person] = values[reached + own.parent * count + person]
                    * values[exits + (state - 1) * count + person];
            }
        }
        RecordBlock { values, weights: vec![1.0; count], people }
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

    fn simulate(&self, theta: &[f64]) -> Result<RecordTable, Error> {
        Ok(RecordTable {
            variables: self.variables.clone(),
            blocks: Cohort::like(&self.people, self.count)
                .seed(self.seed)
                .each_block([theta], |[lives]| self.block(&lives))?,
        })
    }

    fn built_in(&self) -> Vec<Moment> {
        let (shape, tree) = (self.people.shape(), &self.people.tree);
        let terms: Vec<&str> = tree.covariates().chain(tree.outcomes().take(shape.measurements)).collect();
        let regression =
            |name: &str, count: usize| (count > 0).then(|| Moment::regression(name, &terms[..count]));
        let of_outcome = |(index, name): (usize, &str)| {
            [Moment::mean(name), Moment::sd(name)]
                .into_iter()
                .chain(regression(name, shape.covariates.len() + index.min(shape.measurements)))
        };
        let exits = shape
            .states
            .iter()
            .filter(|state| state.cost.is_some())
            .map(|state| format!("exit_{}", state.name));
        let of_exits =
            exits.flat_map(|name| [Moment::mean(&name)].into_iter().chain(regression(&name, terms.len())));
        tree.outcomes().enumerate().flat_map(of_outcome).chain(of_exits).collect()
    }

    fn warnings(&self) -> Vec<Warning> {
        self.warnings.clone()
    }

    fn is_smooth(&self) -> bool {
        self.smoothing
    }
}

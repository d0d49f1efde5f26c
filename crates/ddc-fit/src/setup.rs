//! An estimation problem, checked: all its parameters in one vector, and its data in the forms needed.

use std::borrow::Cow;
use std::ops::Range;

use ddc_core::engine::Moves;
use ddc_core::{Counts, Panel, Parameters, Problem, Shocks, TransitionCounts};
use ndarray::Array2;

use crate::estimation::{Context, Estimation, Method, Outcomes, Prepare};
use crate::types::Population;
use crate::{Data, Error, Transitions};

/// Where everything lies in the vector of all parameters: the models', then the shocks', then the
/// coefficients of the type probabilities.
#[derive(Clone, Debug)]
pub(crate) struct Structure {
    pub(crate) problems: Vec<Problem>,
    /// By type: the position of each of its model's parameters.
    pub(crate) positions: Vec<Vec<usize>>,
    /// Those of all the models, as they declare them.
    pub(crate) declared: Parameters,
    pub(crate) of_shocks: Range<usize>,
    shocks: Box<dyn Shocks>,
}

impl Structure {
    /// The structure, and all parameters. Those of the shocks are fixed unless `free_shocks`.
    pub(crate) fn new(
        population: &Population,
        shocks: &dyn Shocks,
        free_shocks: bool,
    ) -> Result<(Self, Parameters), Error> {
        let [first, others @ ..] = &population.problems[..] else {
            return Err(Error::cannot("there are no types"));
        };
        population.problems.iter().try_for_each(|problem| problem.check_shocks(shocks))?;
        if let Some(s) = others.iter().position(|other| !other.has_same_states(first)) {
            return Err(Error::cannot(format!(
                "the model of type {} differs from that of type 0 in its states or their order, its choices or its horizon",
                s + 1
            )));
        }
        let (mut declared, mut positions) =
            (first.parameters().clone(), vec![(0..first.parameters().len()).collect()]);
        for other in others {
            positions.push(declared.merge(other.parameters())?);
        }
        let (mut all, of_shocks) = (declared.clone(), shocks.named_parameters());
        if of_shocks.values() != shocks.parameters() {
            return Err(Error::cannot(format!("the {} shocks do not name their parameters", shocks.name())));
        }
        for more in [&of_shocks, &population.coefficients()].into_iter().filter(|more| !more.is_empty()) {
            Error::check_distinct(all.iter().chain(more).map(|parameter| parameter.name()))?;
            all.merge(more)?;
        }
        of_shocks
            .iter()
            .filter(|_| !free_shocks)
            .try_for_each(|parameter| all.set_fixed(parameter.name(), true))?;
        let of_shocks = declared.len()..declared.len() + of_shocks.len();
        Ok((
            Self {
                problems: population.problems.clone(),
                positions,
                declared,
                of_shocks,
                shocks: shocks.boxed(),
            },
            all,
        ))
    }

    /// One type's part of a vector over all parameters.
    pub(crate) fn theta(&self, of_type: usize, all: &[f64]) -> Vec<f64> {
        self.positions[of_type].iter().map(|&i| all[i]).collect()
    }

    /// The positions of one type's parameters, and then of the shocks'.
    pub(crate) fn own(&self, of_type: usize) -> impl Iterator<Item = usize> {
        self.positions[of_type].iter().copied().chain(self.of_shocks.clone())
    }

    pub(crate) fn shocks_at(&self, all: &[f64]) -> Result<Box<dyn Shocks>, Error> {
        let mut shocks = self.shocks.clone();
        shocks.set_parameters(&all[self.of_shocks.clone()])?;
        Ok(shocks)
    }

    pub(crate) fn type_count(&self) -> usize {
        self.problems.len()
    }

    pub(crate) fn has_free_transitions(&self, all: &Parameters) -> bool {
        all.iter().zip(self.in_transitions(all)).any(|(parameter, moving)| moving && !parameter.is_fixed())
    }

    /// For each parameter, whether it enters some type's transitions. A simplex does as a whole.
    fn in_transitions(&self, all: &Parameters) -> Vec<bool> {
        let mut moving = vec![false; all.len()];
        for (problem, positions) in self.problems.iter().zip(&self.positions) {
            problem.roles().iter().zip(positions).for_each(|(role, &i)| moving[i] |= role.in_transitions());
        }
        for (_, range) in all.simplexes() {
            let any = moving[range.clone()].contains(&true);
            moving[range].fill(any);
        }
        moving
    }
}

/// The observed transitions that enter the likelihood.
#[derive(Debug)]
pub(crate) enum Observed<'a> {
    Nothing,
    Counted(&'a TransitionCounts),
    /// All types have the same transitions.
    Common(Moves),
    /// They differ, and so tell the types apart.
    ByType(Vec<Moves>),
}

#[derive(Debug)]
pub(crate) struct Setup<'a> {
    pub(crate) structure: Structure,
    pub(crate) parameters: Parameters,
    pub(crate) in_transitions: Vec<bool>,
    pub(crate) panel: Option<&'a Panel>,
    pub(crate) counts: Cow<'a, Counts>,
    pub(crate) observed: Observed<'a>,
    pub(crate) two_stage: bool,
    /// Whether the transitions are beliefs, which the data need not follow.
    pub(crate) are_beliefs: bool,
    /// By person: a 1, and the covariates of the type probabilities. Empty with one type.
    pub(crate) covariates: Array2<f64>,
    pub(crate) method: Box<dyn Method>,
    pub(crate) outcomes: Outcomes,
}

impl<'a> Setup<'a> {
    pub(crate) fn new(
        sample: &Estimation<'a>,
        structure: Structure,
        parameters: Parameters,
        prepare: &Prepare<'_>,
    ) -> Result<Self, Error> {
        let panel = if let Data::Panel(panel) = sample.data { Some(panel) } else { None };
        let counts = sample.data.counts_for(&structure.problems[0])?;
        panel.into_iter().try_for_each(|panel| check_wages(panel, &structure.problems))?;
        let in_transitions = structure.in_transitions(&parameters);
        let unknown = structure.has_free_transitions(&parameters);
        let observed = observe(&structure.problems, panel, sample, unknown)?;
        let separable = matches!(observed, Observed::Counted(_) | Observed::Common(_));
        let (two_stage, start) =
            (separable && sample.transitions != Some(Transitions::Joint), parameters.values());
        let context = Context {
            problems: &structure.problems,
            starts: (0..structure.type_count()).map(|s| structure.theta(s, &start)).collect(),
            free_discount: structure.problems.iter().zip(&structure.positions).any(|(problem, positions)| {
                problem
                    .roles()
                    .iter()
                    .zip(positions)
                    .any(|(role, &i)| role.in_discount() && !parameters[i].is_fixed())
            }),
            shocks: structure.shocks_at(&start)?,
            counts: &counts,
            panel,
            choices_move_transitions: unknown && !two_stage,
            solver: sample.solver,
            seed: sample.controls.seed,
        };
        let method = prepare(&context)?;
        Ok(Self {
            outcomes: method.outcomes(&context),
            method,
            two_stage,
            are_beliefs: sample.transitions == Some(Transitions::FromChoices),
            covariates: match panel.filter(|_| structure.type_count() > 1) {
                Some(panel) => covariates(&sample.population, panel)?,
                None => Array2::zeros((0, 0)),
            },
            structure,
            parameters,
            in_transitions,
            panel,
            counts,
            observed,
        })
    }

    /// The panel, for something that needs one.
    pub(crate) fn panel_for(&self, purpose: &str) -> Result<&'a Panel, Error> {
        self.panel.ok_or_else(|| Error::cannot(format!("{purpose} a panel, and only counts were given")))
    }

    /// The sampling weight of each person.
    pub(crate) fn weights(&self) -> Vec<f64> {
        self.panel.into_iter().flat_map(Panel::people).map(|person| person.weight).collect()
    }

    pub(crate) fn bounds(&self) -> Vec<(f64, f64)> {
        self.parameters.iter().map(|parameter| parameter.bounds()).collect()
    }
}

/// A panel's wages were checked against its own model, which need not be these.
fn check_wages(panel: &Panel, problems: &[Problem]) -> Result<(), Error> {
    let mut paid = panel.observations().iter().enumerate().filter(|row| panel.wage(row.0).is_some());
    let Some((_, row)) =
        paid.find(|(_, row)| !problems.iter().all(|problem| problem.has_wage(row.state(), row.choice())))
    else {
        return Ok(());
    };
    let (choice, state) = (problems[0].choice_name(row.choice()), problems[0].state_name(row.state()));
    Err(Error::cannot(format!(
        "the panel has a wage for choice {choice} in state {state}, but the model pays none"
    )))
}

fn observe<'a>(
    problems: &[Problem],
    panel: Option<&Panel>,
    sample: &Estimation<'a>,
    unknown: bool,
) -> Result<Observed<'a>, Error> {
    let common = problems[1..].iter().all(|other| other.has_same_transitions(&problems[0]));
    let asked = sample.transitions.is_some() || sample.transition_counts.is_some();
    match (sample.transitions, panel, sample.transition_counts) {
        (Some(Transitions::FromChoices), ..) => Ok(Observed::Nothing),
        (_, Some(_), Some(_)) => {
            Err(Error::cannot("a panel has its own transitions, so it takes no transition counts"))
        }
        (Some(Transitions::TwoStage), ..) if !common => {
            Err(Error::cannot("the types' transitions differ, so they cannot be estimated in a first stage"))
        }
        (_, Some(panel), _) if !common => Ok(Observed::ByType(
            problems.iter().map(|problem| Moves::new(panel, problem)).collect::<Result<_, _>>()?,
        )),
        _ if !unknown && asked => Err(Error::cannot("no free parameter enters the transitions")),
        _ if !unknown => Ok(Observed::Nothing),
        (_, Some(panel), _) => {
            let moves = Moves::new(panel, &problems[0])?;
            Ok(moves.check().map(|()| Observed::Common(moves))?)
        }
        (_, _, Some(counts)) => Ok(counts.check(&problems[0]).map(|()| Observed::Counted(counts))?),
        _ => Err(Error::cannot(
            "free parameters enter the transitions, but none are observed; give a panel or `transition_counts`, or ask for `Transitions::FromChoices`",
        )),
    }
}

pub(crate) fn covariates(population: &Population, panel: &Panel) -> Result<Array2<f64>, Error> {
    let mut all = Array2::ones((panel.person_count(), 1 + population.covariates.len()));
    for (person, mut row) in panel.people().zip(all.rows_mut()) {
        for (value, (name, covariate)) in row.iter_mut().skip(1).zip(&population.covariates) {
            *value = covariate(person.observations[0].state());
            if !value.is_finite() {
                return Err(Error::cannot(format!(
                    "the covariate {name} of person {} is {value}",
                    person.id
                )));
            }
        }
    }
    Ok(all)
}

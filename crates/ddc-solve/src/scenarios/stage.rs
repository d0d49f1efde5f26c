//! One regime, at the parameters of one member of a population.

use ddc_core::engine::{Primitives, inherited_values, parent};
use ddc_core::{Parameters, Problem, Shocks};

use super::either::EitherSolution;
use super::outcome::{Amounts, Counted};
use super::world::{Change, Regime};
use crate::engine::WarmStart;
use crate::solver::EitherSolver;
use crate::{Error, SolverSettings, Work};

/// A member of a population, at one set of estimates.
#[derive(Clone, Copy)]
pub(super) struct Member<'a> {
    pub(super) estimates: &'a [f64],
    pub(super) shocks: &'a dyn Shocks,
    pub(super) of_type: usize,
    pub(super) covariates: &'a [String],
    pub(super) values: &'a [f64],
    /// The first period of a finite horizon.
    pub(super) period: usize,
}

/// Where one of a model's parameters takes its value.
#[derive(Clone, Copy, PartialEq)]
pub(super) enum Source {
    Estimate(usize),
    /// Only this model has it.
    Declared,
    /// This model fixes it at a new value, such as a price.
    Redefined,
}

/// One type's model.
pub(super) struct Binding {
    /// The model, then the one that it is derived from, and so on to the one that was compiled.
    pub(super) lineage: Vec<Problem>,
    pub(super) sources: Vec<Source>,
    /// Its place among the stage's workshops.
    workshop: usize,
}

/// What the types of one compiled model share.
struct Workshop {
    problem: Problem,
    solver: Option<EitherSolver>,
    /// Where the solver holds a solution under the present shocks.
    solved_at: Option<Vec<f64>>,
    is_warm: bool,
    primitives: Option<Primitives>,
}

pub(super) struct Stage {
    pub(super) regime: Regime,
    pub(super) bindings: Vec<Binding>,
    workshops: Vec<Workshop>,
    pub(super) settings: SolverSettings,
    /// The type of the present member, and its values for each model of the lineage.
    of_type: usize,
    values: Vec<Vec<f64>>,
}

fn sources(model: &Parameters, estimated: &Parameters) -> Result<Vec<Source>, Error> {
    let mut sources = Vec::new();
    for parameter in model {
        sources.push(match estimated.position(parameter.name()) {
            Ok(position) if parameter.is_fixed() && *parameter != estimated[position] => Source::Redefined,
            Ok(position) => Source::Estimate(position),
            Err(_) if parameter.is_fixed() => Source::Declared,
            Err(_) => {
                let reason = "the scenario's model leaves it free, but the estimated model has none of that name; fix it, or use the scenario of the model that was estimated".into();
                return Err(ddc_core::Error::InvalidParameter { name: parameter.name().into(), reason }.into());
            }
        });
    }
    Ok(sources)
}

impl Binding {
    /// The first model of the lineage that has a parameter, and its position there.
    fn find(&self, name: &str) -> Option<(usize, usize)> {
        self.lineage.iter().enumerate().find_map(|(level, model)| {
            Some((level, model.parameters().iter().position(|parameter| parameter.name() == name)?))
        })
    }
}

impl Stage {
    pub(super) fn new(regime: &Regime, estimated: &Parameters) -> Result<Self, Error> {
        let (mut bindings, mut workshops) = (Vec::new(), Vec::<Workshop>::new());
        for model in regime.models.iter() {
            let lineage: Vec<Problem> =
                std::iter::successors(Some(model), |model| parent(model)).cloned().collect();
            let compiled = &lineage[lineage.len() - 1];
            let workshop =
                workshops.iter().position(|known| known.problem.is_same(compiled)).unwrap_or(workshops.len());
            if workshop == workshops.len() {
                workshops.push(Workshop {
                    problem: compiled.clone(),
                    solver: None,
                    solved_at: None,
                    is_warm: false,
                    primitives: None,
                });
            }
            bindings.push(Binding { sources: sources(model.parameters(), estimated)?, lineage, workshop });
        }
        // A change to one type's own parameter leaves the others as they are.
        for change in &regime.changes {
            if let Change::Affine { name, .. } = change
                && bindings.iter().all(|binding| binding.find(name).is_none())
            {
                regime.models[0].parameters().position(name)?;
            }
        }
        let settings = SolverSettings::new().tolerance(1e-12);
        Ok(Self { regime: regime.clone(), bindings, workshops, settings, of_type: 0, values: Vec::new() })
    }

    /// Finds the member's parameters.
    pub(super) fn bind(&mut self, member: Member<'_>) -> Result<(), Error> {
        let binding = &self.bindings[member.of_type];
        let mut theta = Vec::with_capacity(binding.sources.len());
        for (parameter, &source) in binding.lineage[0].parameters().iter().zip(&binding.sources) {
            theta.push(match (source, member.covariates.iter().position(|name| name == parameter.name())) {
                (Source::Redefined, _) | (Source::Declared, None) => parameter.value(),
                (_, Some(covariate)) => member.values[covariate],
                (Source::Estimate(position), None) => member.estimates[position],
            });
        }
        (self.of_type, self.values) = (member.of_type, Vec::new());
        for (level, model) in binding.lineage.iter().enumerate() {
            for change in &self.regime.changes {
                match change {
                    Change::Affine { name, factor, shift } => {
                        if let Some((_, position)) = binding.find(name).filter(|found| found.0 == level) {
                            theta[position] = factor * theta[position] + shift;
                        }
                    }
                    Change::Custom(change) if level == 0 => {
                        let mut parameters = model.parameters().clone();
                        parameters.set_values(&theta)?;
                        change(&mut parameters)?;
                        theta = parameters.values();
                    }
                    Change::Custom(_) => {}
                }
            }
            let inherited = inherited_values(model, &theta);
            self.values.push(std::mem::replace(&mut theta, inherited));
        }
        Ok(())
    }

    /// The present member's value of a parameter.
    pub(super) fn value_of(&self, name: &str) -> Result<f64, Error> {
        let binding = &self.bindings[self.of_type];
        let unknown = || binding.lineage[0].parameters().position(name).map(|position| (0, position));
        let (level, position) = binding.find(name).map_or_else(unknown, Ok)?;
        Ok(self.values[level][position])
    }

    /// The present member's amounts of an outcome.
    pub(super) fn amounts<'a>(&'a self, counted: &'a dyn Counted) -> Result<Amounts<'a>, Error> {
        let values = counted.parameters().iter().map(|name| self.value_of(name));
        counted.amounts(&*self.regime.states, values.collect::<Result<_, _>>()?)
    }

    fn workshop(&self) -> &Workshop {
        &self.workshops[self.bindings[self.of_type].workshop]
    }

    /// Finds the member's [`primitives`](Self::primitives) without solving.
    pub(super) fn prime(&mut self, member: Member<'_>) -> Result<(), Error> {
        self.bind(member)?;
        let Workshop { problem, primitives, .. } = &mut self.workshops[self.bindings[self.of_type].workshop];
        Ok(primitives
            .get_or_insert_with(|| Primitives::new(problem))
            .update(&self.values[self.values.len() - 1])?)
    }

    pub(super) fn primitives(&self) -> Result<&Primitives, Error> {
        self.workshop().primitives.as_ref().ok_or(Error::NotSolved)
    }

    pub(super) fn solution(&self) -> Result<EitherSolution<'_>, Error> {
        Ok(match self.workshop().solver.as_ref().ok_or(Error::NotSolved)? {
            EitherSolver::Independent(solver) => EitherSolution::Independent(solver.last()),
            EitherSolver::Serial(solver) => EitherSolution::Serial(solver.last()),
        })
    }

    pub(super) fn solver_mut(&mut self) -> Option<&mut EitherSolver> {
        self.workshops[self.bindings[self.of_type].workshop].solver.as_mut()
    }

    pub(super) fn work(&self) -> Work {
        let mut work = Work::default();
        for workshop in &self.workshops {
            if let Some(EitherSolver::Independent(solver)) = &workshop.solver {
                work += solver.work();
            }
        }
        work
    }

    /// Notes that the shocks may have changed.
    pub(super) fn expire(&mut self) {
        for workshop in &mut self.workshops {
            workshop.solved_at = None;
        }
    }

    /// Starts the next solves from nothing.
    pub(super) fn forget(&mut self) {
        for workshop in &mut self.workshops {
            workshop.is_warm = false;
            match &mut workshop.solver {
                Some(EitherSolver::Independent(solver)) => WarmStart::default().restore(solver),
                Some(EitherSolver::Serial(solver)) => solver.forget(),
                None => {}
            }
        }
    }

    /// The values that it holds of a compiled model, if any.
    fn warm_start(&self, problem: &Problem) -> Option<WarmStart> {
        let workshop =
            self.workshops.iter().find(|workshop| workshop.is_warm && workshop.problem.is_same(problem))?;
        let Some(EitherSolver::Independent(solver)) = &workshop.solver else { return None };
        let mut start = WarmStart::default();
        start.save(solver);
        Some(start)
    }
}

/// Solves one of the stages for a member, unless that has been done. Its first solve starts from the nearest stage that has a solution.
pub(super) fn solve(stages: &mut [Stage], number: usize, member: Member<'_>) -> Result<(), Error> {
    stages[number].bind(member)?;
    let workshop = stages[number].workshop();
    let mut by_distance = (0..number).rev().chain(number + 1..stages.len()).filter(|_| !workshop.is_warm);
    let start = by_distance.find_map(|other| stages[other].warm_start(&workshop.problem));

    let Stage { bindings, workshops, settings, of_type, values, .. } = &mut stages[number];
    let (workshop, theta) = (&mut workshops[bindings[*of_type].workshop], &values[values.len() - 1]);
    if workshop.solved_at.as_ref() == Some(theta) {
        return Ok(());
    }
    (workshop.solved_at, workshop.is_warm) = (None, false);
    let solver = match &mut workshop.solver {
        Some(solver) => solver,
        none => none.insert(EitherSolver::new(&workshop.problem, *settings)?),
    };
    match solver {
        EitherSolver::Independent(solver) => {
            if let Some(start) = start {
                start.restore(solver);
            }
            solver.settings = *settings;
            solver.last_mut().long_run = Some(Default::default());
            solver.solve(theta, member.shocks).map(drop)?;
        }
        EitherSolver::Serial(solver) => solver.solve(theta, member.shocks).map(drop)?,
    }
    (workshop.solved_at, workshop.is_warm) = (Some(theta.clone()), true);
    Ok(())
}

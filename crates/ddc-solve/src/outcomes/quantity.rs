//! Named functions of solutions, and their evaluation.

use std::fmt;
use std::sync::Arc;

use ddc_core::{Parameters, Problem, Shocks};
use ddc_math::AlignedVec;
use ddc_optim::{Bounds, Secant};

use super::scenario::{Change, World};
use super::{Flow, initial_distribution};
use crate::choice_gradient::ChoiceGradient;
use crate::{Error, SerialSolution, SerialSolver, Solution, Solver, SolverSettings};

/// A solution of either kind.
#[derive(Clone, Copy)]
pub(super) enum EitherSolution<'a> {
    Independent(&'a Solution),
    Serial(&'a SerialSolution),
}

impl<'a> EitherSolution<'a> {
    pub(super) fn independent(self) -> Result<&'a Solution, Error> {
        let refusal = ddc_core::Error::SerialModel {
            method: "a function of a `Solution`, unlike a `serial_quantity`,",
        };
        if let Self::Independent(solution) = self { Ok(solution) } else { Err(refusal.into()) }
    }

    pub(super) fn serial(self) -> Result<&'a SerialSolution, Error> {
        if let Self::Serial(solution) = self { Ok(solution) } else { Err(Error::NotSerial) }
    }
}

enum EitherSolver {
    Independent(Box<Solver>),
    Serial(Box<SerialSolver>),
}

type Function = dyn Fn(EitherSolution<'_>, EitherSolution<'_>) -> Result<f64, Error> + Send + Sync;

/// A function's derivatives in the log choice probabilities of one solution, by option.
type Derivative = dyn Fn(&Solution) -> Result<AlignedVec, Error> + Send + Sync;
type Transform = dyn Fn(f64) -> f64 + Send + Sync;

/// A named function of a solved model, such as a counterfactual. A [`Scenario`](crate::Scenario)
/// makes one. A fit gives it a standard error, and a sampler gives it a posterior.
#[derive(Clone)]
pub struct Quantity {
    name: String,
    worlds: [World; 2],
    function: Arc<Function>,
    derivative: Option<Arc<Derivative>>,
    /// What is then done to the function's value.
    transform: Arc<Transform>,
    /// Whether it is a mean over the long run of its first world.
    pub(super) is_long_run: bool,
    pub(super) bounds: Bounds,
}

impl Quantity {
    pub(super) fn new(
        name: &str,
        worlds: [World; 2],
        function: impl Fn(EitherSolution<'_>, EitherSolution<'_>) -> Result<f64, Error> + Send + Sync + 'static,
    ) -> Self {
        Self {
            name: name.to_owned(),
            worlds,
            function: Arc::new(function),
            derivative: None,
            transform: Arc::new(|value| value),
            is_long_run: false,
            bounds: Bounds::NONE,
        }
    }

    pub(super) fn with_derivative(
        self,
        derivative: impl Fn(&Solution) -> Result<AlignedVec, Error> + Send + Sync + 'static,
    ) -> Self {
        Self { derivative: Some(Arc::new(derivative)), ..self }
    }

    /// Its name.
    pub fn name(&self) -> &str {
        &self.name
    }

    /// The same quantity after a transformation, such as a change of units.
    #[must_use]
    pub fn map(self, transform: impl Fn(f64) -> f64 + Send + Sync + 'static) -> Self {
        let earlier = self.transform;
        Self { transform: Arc::new(move |value| transform(earlier(value))), bounds: Bounds::NONE, ..self }
    }

    /// Says that it lies between two bounds, to which a fit then cuts its intervals. A share is known to, until it is [mapped](Self::map).
    #[must_use]
    pub fn within(self, lower: f64, upper: f64) -> Self {
        Self { bounds: Bounds::new(lower, upper), ..self }
    }

    /// The least and the greatest value that it is known to have.
    pub fn bounds(&self) -> (f64, f64) {
        (self.bounds.lower, self.bounds.upper)
    }
}

impl fmt::Debug for Quantity {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Quantity").field("name", &self.name).finish_non_exhaustive()
    }
}

/// One distinct scenario with its solver.
struct Stage {
    world: World,
    /// For each of its parameters, the place of the estimate of that name.
    sources: Vec<Option<usize>>,
    parameters: Parameters,
    theta: Vec<f64>,
    solver: EitherSolver,
}

impl Stage {
    fn new(world: &World, estimated: &Parameters) -> Result<Self, Error> {
        let parameters = world.problem.parameters().clone();
        let mut sources = Vec::new();
        for parameter in &parameters {
            let source = estimated.position(parameter.name()).ok();
            if source.is_none() && !parameter.is_fixed() {
                let reason = "the scenario's model leaves it free, but the estimated model has none of that name; fix it".into();
                return Err(
                    ddc_core::Error::InvalidParameter { name: parameter.name().into(), reason }.into()
                );
            }
            // A changed model may fix a parameter at a new value, such as a price.
            let redefined = |&i: &usize| parameter.is_fixed() && *parameter != estimated[i];
            sources.push(source.filter(|i| !redefined(i)));
        }
        for change in &world.changes {
            if let Change::Affine { name, .. } = change {
                parameters.position(name)?;
            }
        }
        let solver = if world.problem.is_serial() {
            EitherSolver::Serial(SerialSolver::new(&world.problem)?.into())
        } else {
            EitherSolver::Independent(
                Solver::new(&world.problem, SolverSettings::new().tolerance(1e-12))?.into(),
            )
        };
        Ok(Self { world: world.clone(), sources, theta: parameters.values(), parameters, solver })
    }

    fn class_count(&self) -> usize {
        let start = initial_distribution(&self.world.problem);
        let future = match &self.solver {
            EitherSolver::Independent(solver) => solver.solution.flow().closed_classes(&start),
            EitherSolver::Serial(solver) => {
                let (primitives, probabilities) =
                    (&solver.last().primitives, &solver.last().averaged_probabilities());
                Flow { primitives, probabilities }.closed_classes(&start)
            }
        };
        future.classes.len()
    }

    fn solve(&mut self, estimates: &[f64], shocks: &dyn Shocks) -> Result<(), Error> {
        for ((value, source), declared) in
            self.theta.iter_mut().zip(&self.sources).zip(self.world.problem.parameters())
        {
            *value = source.map_or(declared.value(), |i| estimates[i]);
        }
        for change in &self.world.changes {
            match change {
                Change::Affine { name, factor, shift } => {
                    let value = &mut self.theta[self.parameters.position(name)?];
                    *value = factor * *value + shift;
                }
                Change::Custom(change) => {
                    self.parameters.set_values(&self.theta)?;
                    change(&mut self.parameters)?;
                    self.theta = self.parameters.values();
                }
            }
        }
        match &mut self.solver {
            EitherSolver::Independent(solver) => {
                solver.solution.long_run = Some(Default::default());
                solver.solve(&self.theta, shocks).map(drop)
            }
            EitherSolver::Serial(solver) => solver.solve(&self.theta, shocks).map(drop),
        }
    }
}

/// Computes [`Quantity`]s at many parameter values. A scenario that several share is solved once,
/// and each solve starts from the last. [`Scenario`](crate::Scenario) has an example.
pub struct Evaluator {
    parameter_count: usize,
    stages: Vec<Stage>,
    quantities: Vec<(Quantity, [usize; 2])>,
}

impl Evaluator {
    /// Prepares `quantities` for parameters of the `estimated` model.
    ///
    /// # Errors
    /// [`Error::Quantity`], if a scenario changes a parameter that its model lacks, or has a free
    /// parameter that was not estimated.
    pub fn new(estimated: &Problem, quantities: &[Quantity]) -> Result<Self, Error> {
        Self::for_parameters(estimated.parameters(), quantities)
    }

    /// As [`new`](Self::new), for the parameters as one or several models declare them.
    ///
    /// # Errors
    /// As [`new`](Self::new).
    pub fn for_parameters(estimated: &Parameters, quantities: &[Quantity]) -> Result<Self, Error> {
        let mut evaluator =
            Self { parameter_count: estimated.len(), stages: Vec::new(), quantities: Vec::new() };
        for quantity in quantities {
            let mut stages = [0; 2];
            for (stage, world) in stages.iter_mut().zip(&quantity.worlds) {
                let same = |stage: &Stage| {
                    stage.world.problem.is_same(&world.problem) && stage.world.changes == world.changes
                };
                *stage = evaluator.stages.iter().position(same).unwrap_or(evaluator.stages.len());
                if *stage == evaluator.stages.len() {
                    evaluator.stages.push(Stage::new(world, estimated).map_err(named(quantity))?);
                }
            }
            evaluator.quantities.push((quantity.clone(), stages));
        }
        Ok(evaluator)
    }

    /// Lets its solvers [reuse their factors](SolverSettings::reuse_factors). That suits draws of a posterior, but not finite differences.
    #[must_use]
    pub fn reuse_factors(mut self) -> Self {
        for stage in &mut self.stages {
            if let EitherSolver::Independent(solver) = &mut stage.solver {
                solver.settings = solver.settings.reuse_factors();
            }
        }
        self
    }

    /// Starts the next solves from nothing, so that they do not depend on earlier ones even by rounding.
    pub fn forget(&mut self) {
        self.stages.iter_mut().for_each(|stage| match &mut stage.solver {
            EitherSolver::Independent(solver) => crate::engine::WarmStart::default().restore(solver),
            EitherSolver::Serial(solver) => solver.forget(),
        });
    }

    /// The quantities, in their order, at the estimated model's parameters `theta`.
    ///
    /// # Errors
    /// [`Error::Quantity`], if a scenario cannot be solved, or a function fails or is not finite.
    pub fn evaluate(&mut self, theta: &[f64], shocks: &dyn Shocks) -> Result<Vec<f64>, Error> {
        if theta.len() != self.parameter_count {
            return Err(ddc_core::Error::ParameterCount {
                given: theta.len(),
                expected: self.parameter_count,
            }
            .into());
        }
        // Stages were added in the order of their first use.
        let mut solved = 0;
        let mut values = Vec::with_capacity(self.quantities.len());
        for (quantity, stages) in &self.quantities {
            while solved <= stages[0].max(stages[1]) {
                self.stages[solved].solve(theta, shocks).map_err(named(quantity))?;
                solved += 1;
            }
            let [first, second] = stages.map(|stage| match &self.stages[stage].solver {
                EitherSolver::Independent(solver) => EitherSolution::Independent(&solver.solution),
                EitherSolver::Serial(solver) => EitherSolution::Serial(solver.last()),
            });
            let finite =
                |value: f64| if value.is_finite() { Ok(value) } else { Err(Error::NotFinite { value }) };
            values.push(
                (quantity.function)(first, second)
                    .map(&*quantity.transform)
                    .and_then(finite)
                    .map_err(named(quantity))?,
            );
        }
        Ok(values)
    }

    /// The long-run shares and means that depend on where agents start, since they can end in several
    /// [closed classes](Solution::closed_classes), at these parameters.
    ///
    /// # Errors
    /// As [`evaluate`](Self::evaluate).
    pub fn dependent_on_start(&mut self, theta: &[f64], shocks: &dyn Shocks) -> Result<Vec<String>, Error> {
        if !self.quantities.iter().any(|(quantity, _)| quantity.is_long_run) {
            return Ok(Vec::new());
        }
        self.evaluate(theta, shocks)?;
        let (mut known, mut names) = (vec![None; self.stages.len()], Vec::new());
        for (quantity, [stage, _]) in self.quantities.iter().filter(|(quantity, _)| quantity.is_long_run) {
            let has_several = known[*stage].get_or_insert_with(|| self.stages[*stage].class_count() > 1);
            names.extend(has_several.then(|| quantity.name.clone()));
        }
        Ok(names)
    }
}

/// The derivatives of a quantity.
#[derive(Clone, Debug)]
pub struct Slopes {
    /// In the estimated parameters; none in one that enters the scenario's transitions.
    pub in_theta: Vec<Option<f64>>,
    /// In the parameters of the shocks.
    pub in_shocks: Vec<f64>,
}

/// Those of an evaluator's first quantity where it was last evaluated, by the adjoint. Shares, means and totals of a separable model have
/// them, unless the scenario [changes](crate::Scenario::change) the parameters in a way of its own.
///
/// # Errors
/// [`Error::Quantity`], if a linear system cannot be solved.
pub fn quantity_slopes(evaluator: &mut Evaluator, shocks: &dyn Shocks) -> Result<Option<Slopes>, Error> {
    let Some((quantity, [stage, _])) = evaluator.quantities.first() else { return Ok(None) };
    let Stage { world, sources, parameters, solver, .. } = &mut evaluator.stages[*stage];
    let (Some(derivative), EitherSolver::Independent(solver)) = (&quantity.derivative, solver) else {
        return Ok(None);
    };
    let mut factors = vec![1.0; sources.len()];
    for change in &world.changes {
        let Change::Affine { name, factor, .. } = change else { return Ok(None) };
        factors[parameters.position(name)?] *= factor;
    }
    if world.problem.is_non_separable() {
        return Ok(None);
    }
    let mut gradient = ChoiceGradient::new(solver);
    let weights = derivative(&solver.solution).map_err(named(quantity))?;
    gradient.update(solver, shocks, &weights).map_err(named(quantity))?;

    let solved = EitherSolution::Independent(&solver.solution);
    let value = (quantity.function)(solved, solved).map_err(named(quantity))?;
    let secant = Secant::central(&[value], &[1.0], 1e-5 * value.abs().max(1e-100));
    let outer = secant.slopes(|end| Ok::<_, Error>(vec![(quantity.transform)(end[0])]))?[0];
    let mut in_theta = vec![Some(0.0); evaluator.parameter_count];
    for (i, source) in sources.iter().enumerate() {
        if let Some(source) = *source {
            in_theta[source] = (!world.problem.roles()[i].in_transitions())
                .then(|| outer * factors[i] * gradient.in_theta[i]);
        }
    }
    Ok(Some(Slopes { in_theta, in_shocks: gradient.in_shocks.iter().map(|slope| outer * slope).collect() }))
}

fn named(quantity: &Quantity) -> impl FnOnce(Error) -> Error {
    |cause| Error::Quantity { name: quantity.name.clone(), cause: Box::new(cause) }
}

impl fmt::Debug for Evaluator {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_list().entries(self.quantities.iter().map(|(quantity, _)| quantity.name())).finish()
    }
}

//! Full-solution maximum likelihood.

use ddc_core::{Counts, Logit, Parameters, Problem, Shocks};
use ddc_solve::SolverSettings;
use ndarray::Array2;

use crate::coordinates::Coordinates;
use crate::covariance::{Identification, Trouble};
use crate::fit::{Uncertainty, length};
use crate::likelihood::Scores;
use crate::optimiser::{Maximum, Objective, Optimiser};
use crate::{Error, Estimate, Fit, Likelihood, StandardErrors, Stop, Warning};

/// The nested fixed point estimator of Rust (1987): maximum likelihood, with the model solved at
/// every trial value. The [crate](crate) has an example.
///
/// | Setting | Default | Range |
/// |---|---|---|
/// | [`shocks`](Self::shocks) | [`Logit`] | |
/// | [`start`](Self::start), [`fix`](Self::fix), [`free`](Self::free) | as the model declares | |
/// | [`standard_errors`](Self::standard_errors) | Hessian | |
/// | [`tolerance`](Self::tolerance) | 10⁻⁶ standard errors | 10⁻⁹ to 1 |
/// | [`max_iterations`](Self::max_iterations) | 500 | |
/// | [`solver`](Self::solver) | [`SolverSettings::new`] | |
#[derive(Clone, Debug)]
pub struct Nfxp<'a> {
    problem: &'a Problem,
    counts: &'a Counts,
    shocks: &'a dyn Shocks,
    /// The first fault in a setting waits here for `run`.
    parameters: Result<Parameters, ddc_core::Error>,
    standard_errors: StandardErrors,
    optimiser: Optimiser,
    solver: SolverSettings,
}

impl<'a> Nfxp<'a> {
    /// The estimator of this model from these data.
    pub fn new(problem: &'a Problem, counts: &'a Counts) -> Self {
        Self {
            problem,
            counts,
            shocks: &Logit,
            parameters: Ok(problem.parameters().clone()),
            standard_errors: StandardErrors::Hessian,
            optimiser: Optimiser::default(),
            solver: SolverSettings::new(),
        }
    }

    /// The distribution of the shocks.
    #[must_use]
    pub fn shocks(mut self, shocks: &'a dyn Shocks) -> Self {
        self.shocks = shocks;
        self
    }

    fn edit(mut self, edit: impl FnOnce(&mut Parameters) -> Result<(), ddc_core::Error>) -> Self {
        self.parameters =
            self.parameters.and_then(|mut parameters| edit(&mut parameters).map(|()| parameters));
        self
    }

    /// Starts a parameter from another value.
    #[must_use]
    pub fn start(self, name: &str, value: f64) -> Self {
        self.edit(|parameters| parameters.set(name, value))
    }

    /// Holds a parameter at a value.
    #[must_use]
    pub fn fix(self, name: &str, value: f64) -> Self {
        self.start(name, value).edit(|parameters| parameters.set_fixed(name, true))
    }

    /// Estimates a parameter, or a simplex, that the model declares fixed.
    #[must_use]
    pub fn free(self, name: &str) -> Self {
        self.edit(|parameters| parameters.set_fixed(name, false))
    }

    /// The kind of standard errors.
    #[must_use]
    pub fn standard_errors(mut self, kind: StandardErrors) -> Self {
        self.standard_errors = kind;
        self
    }

    /// Stops when the next step is shorter than this many standard errors.
    #[must_use]
    pub fn tolerance(mut self, tolerance: f64) -> Self {
        self.optimiser.tolerance = tolerance;
        self
    }

    /// Gives up after this many steps.
    #[must_use]
    pub fn max_iterations(mut self, iterations: usize) -> Self {
        self.optimiser.max_iterations = iterations;
        self
    }

    /// How the model is solved.
    #[must_use]
    pub fn solver(mut self, settings: SolverSettings) -> Self {
        self.solver = settings;
        self
    }

    /// Estimates. A trial value at which the model cannot be solved is backed away from and counted.
    ///
    /// # Errors
    /// If a setting is invalid, there are no data, or the likelihood cannot be computed at the
    /// start; or [`Error::NotConverged`], which holds the point reached.
    pub fn run(&self) -> Result<Fit, Error> {
        let mut parameters = self.parameters.clone()?;
        parameters.check()?;
        self.optimiser.check()?;
        let observations = self.counts.total();
        if observations == 0.0 {
            return Err(Error::NoObservations);
        }
        let likelihood = Likelihood::with_settings(self.problem, self.counts, self.solver)?;
        let coordinates = Coordinates::new(&parameters);
        let mut objective = Criterion::new(likelihood, self.shocks, &coordinates, &parameters);
        let maximum = self.optimiser.maximise(&mut objective, coordinates.start(), &coordinates.bounds)?;
        parameters.set_values(&objective.theta)?;

        let free = parameters.iter().filter(|parameter| !parameter.is_fixed());
        let estimates = free.map(|parameter| Estimate {
            name: parameter.name().into(),
            value: parameter.value(),
            std_error: None,
        });
        let mut fit = Fit {
            method: "Nested fixed point",
            problem: self.problem.clone(),
            estimates: estimates.collect(),
            parameters,
            shocks: self.shocks.boxed(),
            uncertainty: None,
            standard_errors: self.standard_errors,
            log_likelihood: maximum.value,
            observations,
            search: maximum.search,
            work: objective.likelihood.solver().work(),
            warnings: Vec::new(),
        };
        if maximum.search.stop != Stop::Converged {
            fit.warnings.push(Warning::NotConverged);
            return Err(Error::NotConverged { fit: Box::new(fit) });
        }
        add_standard_errors(&mut fit, &mut objective, &maximum)?;
        fit.work = objective.likelihood.solver().work();
        Ok(fit)
    }
}

fn add_standard_errors(fit: &mut Fit, objective: &mut Criterion<'_>, maximum: &Maximum) -> Result<(), Error> {
    let coordinates = objective.coordinates;
    let identified = Identification::at(objective, maximum, &coordinates.bounds)?;
    let precision = match fit.standard_errors {
        StandardErrors::Hessian => identified.hessian(objective, &maximum.x, &coordinates.bounds)?,
        StandardErrors::Bhhh => {
            identified.restrict(&objective.scores.outer_product(objective.likelihood.counts().by_option()))
        }
    };

    let named = |trouble| {
        let troubled = (0..maximum.x.len()).filter(|&i| identified.troubles[i] == Some(trouble));
        let names: Vec<String> =
            troubled.map(|i| fit.parameters[coordinates.parameter(i)].name().into()).collect();
        Some(names).filter(|names| !names.is_empty())
    };
    fit.warnings.extend(named(Trouble::Flat).map(|parameters| Warning::NotIdentified { parameters }));
    fit.warnings.extend(named(Trouble::Runaway).map(|parameters| Warning::NoFiniteMaximum { parameters }));
    fit.warnings.extend(named(Trouble::AtBound).map(|parameters| Warning::AtBound { parameters }));
    fit.warnings.extend(
        (identified.inflation > 1e6).then_some(Warning::NearlyCollinear { inflation: identified.inflation }),
    );
    let Some(spread) = identified.spread(&precision) else {
        fit.warnings.push(Warning::NoCovariance { kind: fit.standard_errors });
        return Ok(());
    };

    let jacobian = coordinates.jacobian();
    let uncertainty =
        Uncertainty { spread: jacobian.dot(&spread), unknown: jacobian.dot(&identified.unknown) };
    let free = (0..fit.parameters.len()).filter(|&i| !fit.parameters[i].is_fixed());
    for (estimate, i) in fit.estimates.iter_mut().zip(free) {
        let troubled = |k: usize| match identified.troubles[k] {
            Some(Trouble::AtBound) => coordinates.parameter(k) == i,
            trouble => trouble.is_some() && jacobian[[i, k]] != 0.0,
        };
        estimate.std_error = (!(0..maximum.x.len()).any(troubled)).then(|| length(uncertainty.spread.row(i)));
    }
    fit.uncertainty = Some(uncertainty);
    Ok(())
}

/// The log likelihood as a function of the free parameters.
struct Criterion<'a> {
    likelihood: Likelihood,
    scores: Scores,
    shocks: &'a dyn Shocks,
    coordinates: &'a Coordinates,
    directions: Vec<Vec<f64>>,
    theta: Vec<f64>,
}

impl<'a> Criterion<'a> {
    fn new(
        likelihood: Likelihood,
        shocks: &'a dyn Shocks,
        coordinates: &'a Coordinates,
        parameters: &Parameters,
    ) -> Self {
        let (scores, directions) = (Scores::new(&likelihood), coordinates.directions());
        Self { likelihood, scores, shocks, coordinates, directions, theta: parameters.values() }
    }

    fn check_finite<'b>(&self, mut by_coordinate: impl Iterator<Item = &'b f64>) -> Result<(), Error> {
        let Some(i) = by_coordinate.position(|derivative| !derivative.is_finite()) else { return Ok(()) };
        let parameter = self.likelihood.solver().problem().parameters()[self.coordinates.parameter(i)].name();
        Err(Error::DerivativeNotFinite { parameter: parameter.into() })
    }
}

impl Objective for Criterion<'_> {
    fn value(&mut self, x: &[f64]) -> Result<f64, Error> {
        self.coordinates.write(x, &mut self.theta);
        self.likelihood.finite_value(&self.theta, self.shocks)
    }

    fn gradient(&mut self, gradient: &mut [f64]) -> Result<(), Error> {
        let (in_theta, _) = self.likelihood.differentiate(self.shocks)?;
        self.coordinates.pull_back(|i| in_theta[i], gradient);
        self.check_finite(gradient.iter())
    }

    fn information(&mut self) -> Result<Array2<f64>, Error> {
        self.scores.update(&mut self.likelihood, self.shocks, &self.directions)?;
        let information = self.scores.information();
        self.check_finite(information.diag().iter())?;
        Ok(information)
    }
}

//! One draw as it is reported, and the record of a chain's draws.

use std::sync::Arc;

use ddc_core::{Problem, Shocks};
use ddc_fit::engine::{RawLikelihood, TypeShares};
use ddc_mix::{GumbelMixture, SymmetricMixture};
use ddc_solve::{Evaluator, Quantity, Solution};

use crate::Error;
use crate::space::{Family, Mixture, Point, Space};

/// One draw, [renormalised](ddc_mix::Normalisation) where the model allows it.
#[derive(Clone, Debug)]
pub struct Draw {
    space: Arc<Space>,
    theta: Vec<f64>,
    /// A blank if the shocks are known.
    mixture: Mixture,
}

impl Draw {
    pub(crate) fn new(space: &Arc<Space>, point: &Point) -> Result<Self, Error> {
        let mut draw =
            Self { space: space.clone(), theta: point.theta.clone(), mixture: Mixture::blank(space)? };
        if let Some(types) = &space.types {
            types.labels.apply(&mut draw.theta, &space.sampled);
        }
        if let Family::Mixture { normalisation, .. } = &space.family {
            draw.mixture.set(space, point, &mut Vec::new())?;
            draw.mixture.normalise(normalisation, &mut draw.theta[..space.declared_count()])?;
        }
        Ok(draw)
    }

    /// All parameters of the model. With latent types, those of type 0 are followed by the other types' own.
    pub fn theta(&self) -> &[f64] {
        &self.theta[..self.space.declared_count()]
    }

    /// The coefficients of the type probabilities, type after type from type 1; none without latent types.
    pub fn type_coefficients(&self) -> &[f64] {
        if self.space.types.is_some() { &self.theta[self.theta().len()..] } else { &[] }
    }

    /// Those of the models, and then of any type probabilities.
    pub(crate) fn all_parameters(&self) -> &[f64] {
        &self.theta
    }

    /// Those that [quantities](Space::evaluator) take.
    pub(crate) fn of_quantities(&self) -> &[f64] {
        &self.theta[..self.theta().len() + self.type_coefficients().len()]
    }

    /// The log likelihood at this draw, at which it leaves `likelihood`.
    pub(super) fn evaluate(&self, likelihood: &mut RawLikelihood) -> Result<f64, Error> {
        Ok(likelihood.value_under(&self.theta, self.shocks())?)
    }

    /// The shocks.
    pub fn shocks(&self) -> &dyn Shocks {
        match &self.space.family {
            Family::Known(shocks) => &**shocks,
            Family::Mixture { .. } => self.mixture.shocks(),
        }
    }

    /// The shocks as a mixture of the paper's family, unless they were taken as known or are of the symmetric one.
    pub fn mixture(&self) -> Option<&GumbelMixture> {
        let Mixture::Paper(mixture) = &self.mixture else { return None };
        self.space.mixture().map(|_| mixture)
    }

    /// The shocks as a mixture of the [symmetric](crate::Sampler::symmetric) family, if they are one.
    pub fn symmetric_mixture(&self) -> Option<&SymmetricMixture> {
        if let Mixture::Symmetric(mixture) = &self.mixture { Some(mixture) } else { None }
    }

    /// The density of a choice's shock less that of choice 0.
    pub(super) fn shock_density(&self, choice: usize, at: f64) -> Result<f64, ddc_core::Error> {
        match &self.mixture {
            Mixture::Paper(mixture) => mixture.marginal_density(choice, at),
            Mixture::Symmetric(mixture) => mixture.difference_density(choice, 0, at),
        }
    }

    /// The model solved at this draw.
    ///
    /// # Errors
    /// As [`ddc_solve::solve`], or if there are latent types; see [`solutions`](Self::solutions).
    pub fn solution(&self) -> Result<Solution, Error> {
        if self.space.types.is_some() {
            return Err(ddc_fit::Error::cannot(
                "each latent type has a solution of its own; use `solutions`",
            )
            .into());
        }
        Ok(ddc_solve::solve(self.space.problem(), self.theta(), self.shocks())?)
    }

    /// The model of each latent type, solved at this draw.
    ///
    /// # Errors
    /// As [`ddc_solve::solve`].
    pub fn solutions(&self) -> Result<Vec<Solution>, Error> {
        self.space.solutions(&self.theta, self.shocks())
    }
}

/// The draws of one chain.
#[derive(Clone, Debug, Default)]
pub(crate) struct Trace {
    pub(crate) points: Vec<Point>,
    /// For each reported quantity, its draws.
    pub(crate) columns: Vec<Vec<f64>>,
    pub(crate) log_densities: Vec<f64>,
}

ddc_core::stored!(Trace { points, columns, log_densities });

/// The solvers start cold after so many draws, so that a checkpoint need not hold them.
const BLOCK: usize = 64;

/// Turns one chain's points into what is reported. It has its own solvers, and so its own warm starts.
#[derive(Debug)]
pub(crate) struct Recorder {
    space: Arc<Space>,
    evaluator: Evaluator,
    names: Vec<String>,
    chain: usize,
}

/// Raw draws mean something only beside the location and scale of their shocks.
fn reports_shocks(space: &Space) -> bool {
    matches!(space.family, Family::Mixture { rescaled: false, .. })
}

fn shock_names(problem: &Problem) -> impl Iterator<Item = String> {
    let means =
        (1..problem.choice_count()).map(|choice| format!("mean_shock_{}", problem.choice_name(choice)));
    means.chain(["scale_factor".into()])
}

impl Recorder {
    pub(crate) fn new(space: &Arc<Space>, quantities: &[Quantity], chain: usize) -> Result<Self, Error> {
        let mut names: Vec<String> = space.reported.iter().map(|&i| space.names[i].clone()).collect();
        names.extend(space.types.iter().flat_map(|_| TypeShares::names(space.population.estimated_count())));
        names.extend(shock_names(space.problem()).filter(|_| reports_shocks(space)));
        names.extend(quantities.iter().map(|quantity| quantity.name().into()));
        ddc_fit::engine::check_distinct(names.iter().map(String::as_str))?;
        Ok(Self {
            space: space.clone(),
            evaluator: space.evaluator(quantities)?.reuse_factors(),
            names,
            chain,
        })
    }

    pub(crate) fn names(&self) -> &[String] {
        &self.names
    }

    fn row(&mut self, point: &Point) -> Result<Vec<f64>, Error> {
        let draw = Draw::new(&self.space, point)?;
        let mut row: Vec<f64> = self.space.reported.iter().map(|&i| draw.theta[i]).collect();
        row.extend(self.space.types.iter().flat_map(|types| types.shares.at(draw.type_coefficients())));
        if reports_shocks(&self.space) {
            // A mean that has gone into an intercept is zero, but for rounding.
            row.extend(
                draw.mixture.means().into_iter().map(|mean| if mean.abs() < 1e-12 { 0.0 } else { mean }),
            );
            row.push(draw.mixture.scale_factor());
        }
        row.extend(self.evaluator.evaluate(draw.of_quantities(), draw.shocks())?);
        Ok(row)
    }

    /// Brings the solvers to where they were after the last draw of a trace, and says whether the
    /// quantities are still those that it recorded.
    pub(crate) fn catch_up(&mut self, trace: &Trace) -> Result<bool, Error> {
        let mut same = true;
        for draw in trace.points.len().saturating_sub(1) / BLOCK * BLOCK..trace.points.len() {
            let row = self.row(&trace.points[draw])?;
            same &= row
                .iter()
                .zip(&trace.columns)
                .all(|(now, then)| (now - then[draw]).abs() <= 1e-6 * now.abs() + 1e-10);
        }
        Ok(same)
    }

    pub(crate) fn record(&mut self, point: &Point, log_density: f64, trace: &mut Trace) -> Result<(), Error> {
        if trace.points.len().is_multiple_of(BLOCK) {
            self.evaluator.forget();
        }
        let row = self.row(point).map_err(at_draw(self.chain, trace.points.len()))?;
        trace.log_densities.push(log_density);
        trace.columns.resize(row.len(), Vec::new());
        trace.columns.iter_mut().zip(row).for_each(|(column, value)| column.push(value));
        trace.points.push(point.clone());
        Ok(())
    }
}

pub(crate) fn at_draw(chain: usize, draw: usize) -> impl FnOnce(Error) -> Error {
    move |cause| Error::Draw { chain, draw, cause: Box::new(cause) }
}

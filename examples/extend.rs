//! Five ways to extend the library from outside, on Rust's buses.
//!
//! The file stands alone. A project of your own needs the crates `ddc`, `clap` with `derive`, `nuts-rs` and `serde_json`.

use std::collections::HashMap;
use std::error::Error;
use std::fmt;
use std::io::Write;
use std::path::PathBuf;
use std::process::ExitCode;

use clap::Parser;
use clap::builder::{PathBufValueParser, TypedValueParser};
use ddc::fit::FullLikelihood;
use ddc::mcmc::diagnostics::Chains;
use ddc::models::{Bus, Engine};
use ddc::optim::Cost;
use ddc::optim::argmin::core::{Executor, State, TerminationReason};
use ddc::optim::argmin::solver::linesearch::MoreThuenteLineSearch;
use ddc::optim::argmin::solver::quasinewton::LBFGS;
use ddc::prelude::*;
use nuts_rs::rand::SeedableRng;
use nuts_rs::{
    Chain, CpuLogpFunc, CpuMath, CpuMathError, DiagNutsSettings, HasDims, LogpError, Settings as _,
};
use serde_json::json;

type Outcome<T = ()> = Result<T, Box<dyn Error>>;

/// A family of shocks: the logit, written out.
struct Gumbel;

impl ShockFamily for Gumbel {
    fn name(&self) -> &'static str {
        "Gumbel"
    }

    fn emax(&self, values: &[f64], _: &[f64]) -> f64 {
        values.iter().map(|value| value.exp()).sum::<f64>().ln()
    }

    fn choice_probabilities(&self, values: &[f64], parameters: &[f64]) -> Vec<f64> {
        let emax = self.emax(values, parameters);
        values.iter().map(|value| (value - emax).exp()).collect()
    }
}

/// An estimator: the log likelihood, with one term for each state and choice.
#[derive(Clone)]
struct Cells {
    model: Problem,
    counts: Vec<f64>,
}

impl Criterion for Cells {
    fn frequencies(&self) -> Vec<f64> {
        self.counts.clone()
    }

    fn evaluate(&mut self, theta: &[f64], terms: &mut [f64]) -> Result<(), ddc::fit::Error> {
        for (term, probability) in
            terms.iter_mut().zip(solve(&self.model, theta, &Logit)?.choice_probabilities())
        {
            *term = probability.ln();
        }
        Ok(())
    }

    fn is_likelihood(&self) -> bool {
        true
    }
}

/// A density: the library's likelihood times a prior, under which each cost is normal around 0.
struct LogPosterior(FullLikelihood);

const PRIOR_SD: f64 = 20.0;

fn log_prior(theta: &[f64]) -> f64 {
    theta.iter().map(|cost| -0.5 * (cost / PRIOR_SD).powi(2)).sum()
}

impl LogDensity for LogPosterior {
    type Error = ddc::fit::Error;

    fn dimension(&self) -> usize {
        self.0.dimension()
    }

    fn value(&mut self, theta: &[f64]) -> Result<f64, Self::Error> {
        Ok(self.0.value(theta)? + log_prior(theta))
    }

    fn value_and_gradient(&mut self, theta: &[f64], gradient: &mut [f64]) -> Result<f64, Self::Error> {
        let log_likelihood = self.0.value_and_gradient(theta, gradient)?;
        for (slope, cost) in gradient.iter_mut().zip(theta) {
            *slope -= cost / PRIOR_SD.powi(2);
        }
        Ok(log_likelihood + log_prior(theta))
    }
}

/// What nuts-rs needs to sample the same density.
#[derive(Debug)]
struct Rejected(ddc::fit::Error);

impl fmt::Display for Rejected {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.0.fmt(f)
    }
}

impl Error for Rejected {}

impl LogpError for Rejected {
    fn is_recoverable(&self) -> bool {
        true
    }
}

impl HasDims for LogPosterior {
    fn dim_sizes(&self) -> HashMap<String, u64> {
        HashMap::from([("unconstrained_parameter".into(), self.dimension() as u64)])
    }
}

impl CpuLogpFunc for LogPosterior {
    type LogpError = Rejected;
    type ExpandedVector = Vec<f64>;
    type FlowParameters = ();

    fn dim(&self) -> usize {
        self.dimension()
    }

    fn logp(&mut self, theta: &[f64], gradient: &mut [f64]) -> Result<f64, Rejected> {
        self.value_and_gradient(theta, gradient).map_err(Rejected)
    }

    fn expand_vector<R: nuts_rs::rand::Rng + ?Sized>(
        &mut self,
        _: &mut R,
        theta: &[f64],
    ) -> Result<Vec<f64>, CpuMathError> {
        Ok(theta.to_vec())
    }
}

/// By coordinate, one chain of 8,000 draws.
fn nuts(density: LogPosterior, start: &[f64], seed: u64) -> Outcome<Vec<Chains>> {
    let settings = DiagNutsSettings::default();
    let mut random = nuts_rs::rand::rngs::StdRng::seed_from_u64(seed);
    let mut chain = settings.new_chain(0, CpuMath::new(density), &mut random)?;
    chain.set_position(start)?;
    let mut columns = vec![Vec::new(); start.len()];
    for draw in 0..settings.num_tune + 8000 {
        let (position, _) = chain.draw()?;
        for (column, &value) in columns.iter_mut().zip(&position).filter(|_| draw >= settings.num_tune) {
            column.push(value);
        }
    }
    Ok(columns.iter().map(|column| Chains::new(&[column])).collect::<Result<_, _>>()?)
}

/// Fits Rust's group 4 with shocks and an estimator that are defined here, and with one of argmin's solvers.
/// Then samples one posterior with the library's HMC and with nuts-rs.
#[derive(Parser)]
struct Arguments {
    /// Print one JSON object
    #[arg(long)]
    json: bool,
    /// The seed of both samplers
    #[arg(long, default_value_t = 0)]
    seed: u64,
    /// Write a page on the fit of the estimator that is defined here
    #[arg(long, value_name = "FILE", value_parser = PathBufValueParser::new().try_map(writable))]
    report: Option<PathBuf>,
}

fn run(arguments: &Arguments) -> Outcome<String> {
    let bus = Bus::group4().compile()?;
    let counts = Bus::group4_counts(&bus)?;
    let own_shocks = Nfxp::new(&bus, &counts).shocks(&CustomShocks::new(Gumbel, 2)?).run()?;

    let cells = Cells { model: Problem::clone(&bus), counts: counts.table().into_iter().collect() };
    let subsidy =
        Scenario::new(&bus).scale("RC", 0.5).long_run_share("share_at_half_cost", Engine::Replace)?;
    let estimator = CustomEstimator::new("Likelihood by cell", cells, bus.parameters()).model(&bus, &Logit);
    let own_estimator = estimator.run()?.with_quantities(&[subsidy])?;
    if let Some(path) = &arguments.report {
        Report::new("An estimator of one's own").fit(&own_estimator).save(path)?;
    }

    let nfxp = Nfxp::new(&bus, &counts);
    let unknowns = nfxp.likelihood()?.unknowns().clone();
    let names = unknowns.names();
    let solver = LBFGS::new(MoreThuenteLineSearch::new(), 7).with_tolerance_grad(1e-6)?;
    let executor = Executor::new(Cost::new(nfxp.likelihood()?), solver);
    let state = executor.configure(|state| state.param(unknowns.start()).max_iters(100)).run()?.state;
    if state.get_termination_reason() != Some(&TerminationReason::SolverConverged) {
        return Err(format!("argmin did not converge: {}", state.termination_status).into());
    }
    let maximum = state.best_param.ok_or("argmin found no point")?;

    let posterior = || nfxp.likelihood().map(LogPosterior);
    let hmc = Hmc::new().names(&names).draws(2000).seed(arguments.seed).run(posterior, &maximum)?;
    let nuts = nuts(posterior()?, &maximum, arguments.seed)?;

    let mut object = json!({ "own_shocks": own_shocks.to_json(), "own_estimator": own_estimator.to_json() });
    let mut table = ddc::fit::text::Table::new(["", "argmin's maximum", "HMC mean", "sd", "NUTS mean", "sd"]);
    for (k, name) in names.into_iter().enumerate() {
        let summary = hmc.summary(name)?;
        object["argmin"]["estimates"][name] = json!(maximum[k]);
        object["hmc"][name] = json!({ "mean": summary.mean, "sd": summary.sd });
        object["nuts"][name] = json!({ "mean": nuts[k].mean(), "sd": nuts[k].sd() });
        let figures = [maximum[k], summary.mean, summary.sd, nuts[k].mean(), nuts[k].sd()];
        table.row([name.to_owned()].into_iter().chain(figures.map(|figure| format!("{figure:.4}"))));
    }
    Ok(if arguments.json {
        format!("{object:#}\n")
    } else {
        format!("{own_shocks}\n\n{own_estimator}\n\n{hmc}\n\n{table}")
    })
}

/// A report that could not be saved is refused before the sampling.
fn writable(path: PathBuf) -> Result<PathBuf, ddc::io::Error> {
    ddc::io::check_writable(&path).map(|()| path)
}

fn main() -> ExitCode {
    let failure = match run(&Arguments::parse()).map(|text| std::io::stdout().write_all(text.as_bytes())) {
        Ok(Ok(())) => return ExitCode::SUCCESS,
        // A reader that has seen enough is no fault.
        Ok(Err(error)) if error.kind() == std::io::ErrorKind::BrokenPipe => return ExitCode::SUCCESS,
        Ok(Err(error)) => error.to_string(),
        Err(error) => error.to_string(),
    };
    let _ = writeln!(std::io::stderr(), "error: {failure}");
    ExitCode::FAILURE
}

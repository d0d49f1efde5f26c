//! Bus engines whose running costs are correlated over time.

use std::path::PathBuf;
use std::process::ExitCode;

use clap::{Parser, ValueEnum};
use ddc_core::{Compiled, Model, Panel};
use ddc_examples::{BusFile, Options, Outcome, Output, Reading, finish};
use ddc_fit::{Filter, Nfxp};
use ddc_io::ToJson;
use ddc_mcmc::{Gibbs, NormalMixture, Prior, SerialSampler};
use ddc_models::{Engine, SerialBus};
use ddc_solve::{Neighbours, Simulation, solve_serial};

/// Engines that last a few months, so that the data hold many replacements.
const TRUTH: [f64; 3] = [-0.4, -2.0, 0.6];

#[derive(Clone, Copy, ValueEnum)]
enum Method {
    /// Integrate the persistent shock out
    Filter,
    /// Sample it, and solve the model in full at each proposal
    Gibbs,
    /// Sample it, and solve the model along the way on random grids
    Neighbours,
}

/// Estimates Norets's (2009) model of bus engine replacement, in which a shock to the running cost persists.
#[derive(Parser)]
struct Arguments {
    /// A CSV file with the columns bus, period, state (the mileage bin, 0 to 89), choice (0 keep,
    /// 1 replace) and, optionally, increment. Default: a simulated panel
    file: Option<PathBuf>,
    /// How to sample the posterior
    #[arg(long, value_enum, default_value = "filter")]
    method: Method,
    /// Only print the log likelihood at these parameters
    #[arg(long, value_name = "ALPHA1,ALPHA2,RHO", value_delimiter = ',', allow_hyphen_values = true)]
    at: Option<Vec<f64>>,
    /// Also maximise the likelihood
    #[arg(long, conflicts_with = "at")]
    fit: bool,
    /// Also estimate the precision of the shock's innovation and the probabilities of the mileage's increments, as the paper does
    #[arg(long, conflicts_with = "at")]
    all_parameters: bool,
    #[command(flatten)]
    reading: Reading,
    #[command(flatten)]
    options: Options,
}

fn main() -> ExitCode {
    let arguments = Arguments::parse();
    finish(arguments.options.json, |output| run(&arguments, output))
}

fn run(arguments: &Arguments, output: &mut Output) -> Outcome {
    let (shocks, normal) = (SerialBus::shocks()?, NormalMixture::normal);
    let widen =
        |bus: SerialBus| if arguments.all_parameters { bus.free_precision().free_increments() } else { bus };
    let (bus, panel, mileage_prior) = match &arguments.file {
        Some(path) => {
            let file = BusFile::new(arguments.reading.open(path, "period")?, 90, false)?;
            let bus = widen(SerialBus::new(file.increments())).compile()?;
            (bus.clone(), file.panel(&bus)?, normal(-0.003, 0.0017))
        }
        None => {
            // The mileage comes in bursts, which tells its effect from that of an engine's age.
            let bus = widen(SerialBus::new(&[0.7, 0.1, 0.1, 0.05, 0.05]).bins(20)).compile()?;
            (bus.clone(), simulate(&bus, arguments.options.seed)?, normal(-0.3, 0.3))
        }
    };
    if let Some(theta) = &arguments.at {
        let log_likelihood = Filter::new(&bus, &panel)?.log_likelihood(theta, &shocks)?;
        output.say(format!("log likelihood {log_likelihood:.6}"));
        output.set("log_likelihood", log_likelihood);
        arguments.options.refuse_long_run()?;
        return arguments.options.save("", None, None);
    }
    if arguments.file.is_none() {
        output.say(format!("Simulated with alpha1, alpha2, rho = {TRUTH:?}."));
    }

    let fit = arguments
        .fit
        .then(|| Nfxp::new(&bus, &panel).shocks(&shocks).seed(arguments.options.seed).run())
        .transpose()?;
    if let Some(fit) = &fit {
        output.say(fit);
        output.set("fit", fit.to_json());
    }
    let sampler = match arguments.method {
        Method::Filter => SerialSampler::new(&bus, &panel).shocks(&shocks),
        Method::Gibbs => SerialSampler::with_gibbs(&bus, &panel, Gibbs::new()).shocks(&shocks),
        Method::Neighbours => {
            SerialSampler::with_gibbs(&bus, &panel, Gibbs::new().solver(Neighbours::new())).shocks(&shocks)
        }
    };
    let mut prior = Prior::new()
        .parameter("alpha1", mileage_prior)
        .parameter("alpha2", normal(-10.0, 5.0))
        .uniform("rho");
    if arguments.all_parameters {
        prior = prior.parameter("precision", normal(0.6, 0.5));
    }
    let Some(posterior) = arguments.options.sample_serial(sampler.prior(prior))? else { return Ok(()) };
    let persistences = posterior.summary("rho")?.chains.draws();
    let positive = persistences.iter().filter(|&&rho| rho > 0.0).count() as f64 / persistences.len() as f64;
    output.say(&posterior);
    output.say(format!("The persistence is positive with probability {positive:.2}."));
    output.set("posterior", posterior.to_json());
    output.set("probability_rho_positive", positive);
    arguments.options.save("Bus engines with persistent costs", fit.as_ref(), Some(&posterior))
}

/// 40 buses over 40 months.
fn simulate(bus: &Compiled<usize, Engine>, seed: u64) -> Outcome<Panel> {
    let mut theta = bus.parameters().values();
    theta[..TRUTH.len()].copy_from_slice(&TRUTH);
    let solution = solve_serial(bus, &theta, &SerialBus::shocks()?)?;
    Ok(Simulation::new(40, 40).start_index(0).seed(seed).run(&solution)?)
}

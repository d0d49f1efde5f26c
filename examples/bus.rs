//! Rust's bus engines, under logit shocks and under a Gumbel mixture.

use std::path::{Path, PathBuf};
use std::process::ExitCode;

use clap::{Parser, ValueEnum};
use ddc_ccp::{Ccp, FirstStage, Steps};
use ddc_core::{Compiled, Job, Model, Panel};
use ddc_examples::{BusFile, Options, Outcome, Output, Reading, finish};
use ddc_fit::text::{Table, interval, significant};
use ddc_fit::{Data, Estimator, Nfxp, Settings, StandardErrors, Transitions};
use ddc_io::{ProgressBar, ToJson};
use ddc_mcmc::Sampler;
use ddc_models::{Bus, Engine};
use ddc_solve::Scenario;

#[derive(Clone, Copy, ValueEnum)]
enum Method {
    /// Maximum likelihood, solving the model at every trial value
    Nfxp,
    /// The same estimates by the nested pseudo-likelihood
    Npl,
    /// One step, from a logit that is quadratic in the mileage
    HotzMiller,
}

#[derive(Clone, Copy, ValueEnum)]
enum Errors {
    Bhhh,
    Hessian,
    Sandwich,
    /// By bus
    Clustered,
    /// 500 samples of buses
    Bootstrap,
}

#[derive(Clone, Copy, ValueEnum)]
enum Increments {
    /// First, and the other errors allow for that
    TwoStage,
    /// Together with the costs
    Joint,
}

/// Estimates Rust's (1987) model of bus engine replacement, and asks what halving the cost of an
/// engine would do.
#[derive(Parser)]
struct Arguments {
    /// A data file with the columns bus, period, state (the mileage bin, from 0), choice (0 keep,
    /// 1 replace) and, optionally, increment. Default: the totals of Rust's group 4
    file: Option<PathBuf>,
    /// The monthly discount factor
    #[arg(long, default_value_t = 0.9999, allow_negative_numbers = true)]
    discount: f64,
    /// The number of mileage bins in the file
    #[arg(long, default_value_t = 90, requires = "file", value_parser = clap::value_parser!(u16).range(1..))]
    bins: u16,
    /// How to fit the logit
    #[arg(long, value_enum, default_value = "nfxp")]
    method: Method,
    /// The kind of the logit's standard errors
    #[arg(long, value_enum, default_value = "bhhh")]
    errors: Errors,
    /// Estimate the probabilities in the file's column increment, in place of taking their frequencies as known
    #[arg(long, value_enum, requires = "file")]
    increments: Option<Increments>,
    /// Fit the logit alone
    #[arg(long)]
    no_bayes: bool,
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
    let (bus, panel) = match &arguments.file {
        Some(path) => read(path, arguments, output).map(|(bus, panel)| (bus, Some(panel)))?,
        None => (Bus::group4().discount(arguments.discount).compile()?, None),
    };
    let counts = panel.as_ref().map_or_else(|| Bus::group4_counts(&bus), |panel| Ok(panel.counts()))?;
    let yearly = |scenario: Scenario<_, _>, name| {
        scenario.long_run_share(name, Engine::Replace).map(|share| share.map(|monthly| 12.0 * monthly))
    };
    let replacements = [
        yearly(Scenario::new(&bus), "replacements_per_year")?,
        yearly(Scenario::new(&bus).scale("RC", 0.5), "replacements_per_year_at_half_cost")?,
    ];

    let errors = match arguments.errors {
        Errors::Bhhh => StandardErrors::Bhhh,
        Errors::Hessian => StandardErrors::Hessian,
        Errors::Sandwich => StandardErrors::Sandwich,
        Errors::Clustered => StandardErrors::Clustered,
        Errors::Bootstrap => StandardErrors::Bootstrap(500),
    };
    let (job, bar, shard) = match arguments.errors {
        Errors::Bootstrap if arguments.no_bayes => arguments.options.long_run()?,
        _ => {
            if arguments.no_bayes {
                arguments.options.refuse_long_run()?;
            }
            (Job::new(), ProgressBar::new(), None)
        }
    };
    let mut settings =
        Settings::new().seed(arguments.options.seed).standard_errors(errors).job(job).observer(&bar);
    if let Some(Increments::Joint) = arguments.increments {
        settings = settings.transitions(Transitions::Joint);
    }
    let data = panel.as_ref().map_or(Data::from(&counts), Data::from);
    let quadratic = FirstStage::logit(&bus, |&bin| [1.0, bin as f64, (bin * bin) as f64]);
    let ccp = Ccp::new(&bus, data).first_stage(quadratic).settings(settings.clone());
    let estimator: Box<dyn Estimator> = match arguments.method {
        Method::Nfxp => Box::new(Nfxp::new(&bus, data).settings(settings)),
        Method::Npl => Box::new(ccp),
        Method::HotzMiller => Box::new(ccp.steps(Steps::Fixed(1))),
    };
    if let Some(shard) = shard {
        return Ok(estimator.run_shard(shard)?);
    }
    let logit = estimator.run()?;
    output.say(&logit);
    let logit = logit.with_quantities(&replacements)?;
    output.set("observations", counts.total());
    output.set("logit", logit.to_json());

    let mut posterior = None;
    if !arguments.no_bayes {
        let transitions = panel
            .filter(|_| arguments.increments.is_some())
            .map(|panel| panel.transition_counts())
            .transpose()?;
        let mut sampler = Sampler::new(&bus, &counts).around(&logit).quantities(&replacements);
        if let Some(transitions) = &transitions {
            sampler = sampler.transition_counts(transitions);
        }
        let Some(mixture) = arguments.options.sample(sampler)? else { return Ok(()) };
        let mixture = posterior.insert(mixture);
        output.say(&mixture);
        output.set("posterior", mixture.to_json());
    }

    let headings =
        ["Engines replaced per bus and year", "logit", "95% interval", "mixture median", "95% HPD"];
    let mut table = Table::new(&headings[..if arguments.no_bayes { 3 } else { 5 }]);
    for (label, quantity) in ["at the estimated cost", "at half the cost"].into_iter().zip(&replacements) {
        let estimate = logit.estimate(quantity.name())?;
        let mut row = vec![
            label.into(),
            significant(estimate.value, 4),
            estimate.interval(0.95).map_or("none".into(), interval),
        ];
        if let Some(posterior) = &posterior {
            let summary = posterior.summary(quantity.name())?;
            row.extend([significant(summary.chains.quantile(0.5), 4), interval(summary.hpd95)]);
        }
        table.row(row);
    }
    output.say(table);
    arguments.options.save("Bus engine replacement", Some(&logit), posterior.as_ref())
}

/// The model with the file's increments, and the file's panel.
fn read(
    path: &Path,
    arguments: &Arguments,
    output: &mut Output,
) -> Outcome<(Compiled<usize, Engine>, Panel)> {
    let file = BusFile::new(
        arguments.reading.open(path, "period")?,
        arguments.bins.into(),
        arguments.increments.is_some(),
    )?;
    if arguments.increments.is_none() {
        output.say(format!(
            "The mileage increments are the shares of {} transitions, and count as known.",
            file.increments().iter().sum::<f64>()
        ));
    }
    let bus = Bus::new(file.increments()).bins(arguments.bins.into()).discount(arguments.discount);
    let bus = if arguments.increments.is_some() { bus.free_increments() } else { bus }.compile()?;
    Ok((bus.clone(), file.panel(&bus)?))
}

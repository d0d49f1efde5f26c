//! Rust's bus engines, under logit shocks and under a Gumbel mixture.

use std::path::{Path, PathBuf};
use std::process::ExitCode;

use clap::Parser;
use ddc_core::{Compiled, Counts, Model};
use ddc_examples::{Outcome, Output, finish};
use ddc_fit::text::{Table, interval, significant};
use ddc_fit::{Nfxp, StandardErrors};
use ddc_io::{DataFile, ProgressBar, Row, ToJson};
use ddc_mcmc::Sampler;
use ddc_models::{Bus, Engine};
use ddc_solve::Scenario;

const BINS: usize = 90;

/// Estimates Rust's (1987) model of bus engine replacement, and asks what halving the cost of an
/// engine would do.
#[derive(Parser)]
struct Arguments {
    /// A CSV file with the columns bus, period, state (the mileage bin, 0 to 89), choice (0 keep,
    /// 1 replace) and, optionally, increment. Default: the totals of Rust's group 4
    file: Option<PathBuf>,
    /// The monthly discount factor
    #[arg(long, default_value_t = 0.9999, allow_negative_numbers = true)]
    discount: f64,
    /// Fit the logit alone
    #[arg(long)]
    no_bayes: bool,
    /// The seed of the sampler
    #[arg(long, default_value_t = 0)]
    seed: u64,
    /// Print one JSON object in place of the tables
    #[arg(long)]
    json: bool,
}

fn main() -> ExitCode {
    let arguments = Arguments::parse();
    finish(arguments.json, |output| run(&arguments, output))
}

fn run(arguments: &Arguments, output: &mut Output) -> Outcome {
    let (bus, counts) = match &arguments.file {
        Some(path) => read(path, arguments.discount)?,
        None => {
            let bus = Bus::group4().discount(arguments.discount).compile()?;
            (bus.clone(), Bus::group4_counts(&bus)?)
        }
    };
    let yearly = |scenario: Scenario<_, _>, name| {
        scenario.long_run_share(name, Engine::Replace).map(|share| share.map(|monthly| 12.0 * monthly))
    };
    let replacements = [
        yearly(Scenario::new(&bus), "replacements_per_year")?,
        yearly(Scenario::new(&bus).scale("RC", 0.5), "replacements_per_year_at_half_cost")?,
    ];

    let logit = Nfxp::new(&bus, &counts).standard_errors(StandardErrors::Bhhh).run()?;
    output.say(&logit);
    let logit = logit.with_quantities(&replacements)?;
    output.set("observations", counts.total());
    output.set("logit", logit.to_json());

    let mut posterior = None;
    if !arguments.no_bayes {
        let sampler =
            Sampler::new(&bus, &counts).around(&logit).quantities(&replacements).seed(arguments.seed);
        let mixture = posterior.insert(sampler.observer(&ProgressBar::new()).run()?);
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
    Ok(())
}

/// The model with the file's increments, and the file's choices.
fn read(path: &Path, discount: f64) -> Outcome<(Compiled<usize, Engine>, Counts)> {
    let file = DataFile::open(path)?;
    let bin = |row: &Row<'_>, column| match row.whole(column)? {
        bin @ ..BINS => Ok(bin),
        _ => Err(row.unexpected(column, "a number of bins from 0 to 89")),
    };
    // The increments are not known yet, but any model with all the bins can read the choices.
    let all_bins = Bus::group4().compile()?;
    let panel = file.panel(&all_bins, "bus", "period", |row| {
        Ok((bin(row, "state")?, row.one_of("choice", all_bins.choices())?))
    })?;
    let mut increments = vec![0.0; BINS];
    if file.has_column("increment") {
        file.for_each(|row| bin(row, "increment").map(|increment| increments[increment] += 1.0))?;
    } else {
        increments = Bus::count_increments(&panel)?;
    }
    if increments.iter().all(|&count| count == 0.0) {
        return Err("the file shows no increment of the mileage: it needs rows of consecutive periods, or a column increment".into());
    }
    Ok((Bus::new(&increments).discount(discount).compile()?, panel.counts()))
}

//! The five-choice career model with latent types, fitted to Keane and Wolpin's (1997) young men.

use std::collections::HashMap;
use std::path::{Path, PathBuf};
use std::process::ExitCode;
use std::time::Instant;

use clap::Parser;
use ddc_core::{Compiled, Integration, NonSeparableModel, Panel};
use ddc_examples::{FIRST_AGE, Options, Outcome, Output, Year, finish, read_men};
use ddc_fit::text::Table;
use ddc_fit::{Fit, LatentTypes, Nfxp};
use ddc_io::ToJson;
use ddc_models::{Activity, Record, YoungMen};
use ddc_solve::Simulation;

type Men = Compiled<Record, Activity>;

/// Estimates careers of school, home, white-collar work, blue-collar work and the military by maximum
/// likelihood, from choices and wages.
#[derive(Parser)]
struct Arguments {
    /// A file with the columns Identifier, Age (from 15), Experience_School, Choice (1 to 5, in that
    /// order) and Wage. Default: 1,000 simulated men of the first type
    file: Option<PathBuf>,
    /// The number of latent types. Default: 4 with a file, and otherwise 1
    #[arg(long, value_parser = clap::value_parser!(u8).range(1..=5))]
    types: Option<u8>,
    /// How many years the men look ahead from age 16. Default: 20 with a file, and otherwise 11
    #[arg(long, value_parser = clap::value_parser!(u8).range(1..))]
    periods: Option<u8>,
    /// The draws of the shocks in each period, a power of two
    #[arg(long, default_value_t = 256)]
    emax_draws: usize,
    /// The number of starting points. With latent types, one may find only a local maximum
    #[arg(long, default_value_t = 1)]
    starts: usize,
    #[command(flatten)]
    options: Options,
}

fn main() -> ExitCode {
    let arguments = Arguments::parse();
    finish(arguments.options.json, |output| run(&arguments, output))
}

fn run(arguments: &Arguments, output: &mut Output) -> Outcome {
    arguments.options.refuse_long_run()?;
    let (start, seed, (types, periods)) =
        (Instant::now(), arguments.options.seed, arguments.file.as_ref().map_or((1, 11), |_| (4, 20)));
    let of_type = |kind| YoungMen::of_type(kind, arguments.periods.unwrap_or(periods)).compile();
    let models = (0..arguments.types.unwrap_or(types)).map(of_type).collect::<Result<Vec<_>, _>>()?;
    // The shock to school is many times as wide as that to a low wage, which takes a fine quadrature.
    let draws = Integration::new().nodes(256)?.emax_draws(arguments.emax_draws, seed)?;
    let panel = match &arguments.file {
        Some(path) => read(path, &models[0])?,
        None => Simulation::new(1000, 11).seed(seed).run(&ddc_solve::solve(
            &models[0],
            &models[0].parameters().values(),
            &draws,
        )?)?,
    };

    let types = LatentTypes::new(&models).covariate("school", |record| f64::from(record.school) - 10.0);
    let fit = Nfxp::with_types(&types, &panel).shocks(&draws).starts(arguments.starts).seed(seed).run()?;
    output.say(format!(
        "{fit}\n{} states of each type, {:.0?} in all",
        models[0].state_count(),
        start.elapsed()
    ));
    output.set("fit", fit.to_json());
    compare_shares(&fit, &models[0], output);
    arguments.options.save("The careers of young men", Some(&fit), None)
}

/// The observed shares at each age, and the fitted ones given the men's states.
fn compare_shares(fit: &Fit, model: &Men, output: &mut Output) {
    let mut table = Table::new([
        "Age: observed / fitted",
        "men",
        "white collar",
        "blue collar",
        "military",
        "school",
        "home",
    ]);
    let mut largest = 0.0f64;
    for (age, shares) in fit.choice_shares(|state, _| FIRST_AGE + i64::from(model.states()[state].period)) {
        let pairs = shares.observed.iter().zip(&shares.fitted);
        largest =
            pairs.clone().fold(largest, |largest, (observed, fitted)| largest.max((observed - fitted).abs()));
        let cells = pairs.map(|(observed, fitted)| format!("{observed:.3} / {fitted:.3}"));
        table.row([age.to_string(), shares.observations.to_string()].into_iter().chain(cells));
    }
    output.say(format!("{table}The largest gap is {largest:.3}."));
    output.set("largest_share_gap", largest);
}

fn read(path: &Path, model: &Men) -> Outcome<Panel> {
    let (mut panel, mut wages) = (model.panel(), HashMap::new());
    for Year { id, age, record, activity, wage, .. } in read_men(path)? {
        panel.push(&id, age, &record, activity).map_err(|error| format!("man {id} at {age}: {error}"))?;
        wages.extend(wage.map(|wage| ((id, age), wage)));
    }
    Ok(panel.build()?.with_wages(|id, age| wages.get(&(id.into(), age)).copied())?)
}

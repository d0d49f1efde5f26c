//! A model given as numbers in a JSON file: the way in without writing Rust.

use std::path::PathBuf;
use std::process::ExitCode;

use clap::{Parser, ValueEnum};
use ddc_ccp::{Ccp, Steps};
use ddc_core::{Horizon, Model};
use ddc_examples::{Options, Outcome, Output, Reading, finish, show_exact_set};
use ddc_fit::text::{Table, significant};
use ddc_fit::{Data, Nfxp};
use ddc_io::{ModelFile, Report, ToJson};
use ddc_mcmc::{ExactSet, Profile, Sampler};
use ddc_solve::{Quantity, Scenario};

/// The most states that are printed as text.
const SHOWN: usize = 50;

#[derive(Clone, Copy, ValueEnum)]
enum Method {
    /// Maximum likelihood, under the file's shocks
    Nfxp,
    /// The same by the nested pseudo-likelihood
    Npl,
    /// One step of that, from the frequencies of the choices
    HotzMiller,
    /// The posterior when the shocks are an unknown Gumbel mixture
    Bayes,
}

/// Solves a model given as a table, and estimates it if there are data.
#[derive(Parser)]
struct Arguments {
    /// The model, as JSON. Default: examples/table.json
    model: Option<PathBuf>,
    /// A data file with the columns id, period, state and choice; or with state, choice and count
    data: Option<PathBuf>,
    /// How to estimate
    #[arg(long, value_enum, default_value = "nfxp", requires = "data")]
    method: Method,
    /// The same model under a policy. Reports each choice's long-run share in both, and samples until those have mixed
    #[arg(long, value_name = "FILE", requires = "data")]
    policy: Option<PathBuf>,
    /// With --method bayes, take the mixture that favours no choice. It is recommended
    #[arg(long, requires = "data")]
    symmetric: bool,
    /// Also search for the identified set of each share, when the distribution of the shocks is unknown
    #[arg(long, requires = "policy")]
    sets: bool,
    /// With --sets, also the bounds when the shocks stay within these distances of the logit, such as 0.01,0.02,0.05,0.1
    #[arg(long, requires = "sets", value_delimiter = ',')]
    distances: Vec<f64>,
    /// With two choices, the range of each parameter over all distributions of the shocks that give the model's choice probabilities
    #[arg(long)]
    exact_set: bool,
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
    let file = arguments
        .model
        .as_ref()
        .map_or_else(|| ModelFile::from_text(include_str!("table.json")), ModelFile::open)?;
    let model = file.model.compile()?;
    let solution = ddc_solve::solve(&model, &model.parameters().values(), &*file.shocks)?;
    let (values, probabilities) = (solution.values(), solution.choice_probabilities());
    output.set("value", values.to_vec());
    output.set("ccp", probabilities.outer_iter().map(|row| row.to_vec()).collect::<Vec<_>>());
    output.set("error_bound", solution.report().error_bound);

    let mut table = Table::new(
        ["state".into(), "value".into()]
            .into_iter()
            .chain(model.choices().iter().map(|choice| format!("P({choice})"))),
    );
    for (state, row) in probabilities.outer_iter().enumerate().take(SHOWN) {
        table.row(
            [state.to_string(), significant(values[state], 8)]
                .into_iter()
                .chain(row.iter().map(|p| format!("{p:.4}"))),
        );
    }
    let rest = if values.len() > SHOWN { "--json prints the other states.\n" } else { "" };
    output.say(format!("{table}{rest}{}", solution.report()));

    if arguments.exact_set {
        show_exact_set(&ExactSet::new(&solution.policy()?, model.parameters())?, output)?;
    }

    if arguments.options.is_long_run() && !matches!(arguments.method, Method::Bayes) {
        return Err("only --method bayes has work to keep".into());
    }
    if arguments.symmetric && !matches!(arguments.method, Method::Bayes) {
        return Err("--symmetric needs --method bayes".into());
    }
    let Some(path) = &arguments.data else { return arguments.options.save("", None, None) };
    let data = arguments.reading.open(path, "period")?;
    let (counts, panel);
    let data = if data.has_column("count") {
        let finite = model.horizon() != Horizon::Infinite;
        counts = data.counts(&model, finite.then_some("period"), |row| {
            Ok((row.whole("state")?, row.whole("choice")?, row.number("count")?))
        })?;
        Data::from(&counts)
    } else {
        panel =
            data.or_named(&["id", "period", "state", "choice"])?
                .panel(&model, "id", "period", |row| Ok((row.whole("state")?, row.whole("choice")?)))?;
        Data::from(&panel)
    };
    let mut shares = Vec::new();
    if let Some(path) = &arguments.policy {
        let policy = ModelFile::open(path)?.model.compile()?;
        for (prefix, world) in [("share", &model), ("policy_share", &policy)] {
            for &choice in model.choices() {
                shares.push(Scenario::new(world).long_run_share(&format!("{prefix}_{choice}"), choice)?);
            }
        }
    }
    let find_sets = || -> Outcome<_> {
        let logit = Nfxp::new(&model, data).run()?;
        arguments
            .options
            .profile(Profile::new(&model, data, &logit).quantities(&shares).distances(&arguments.distances))
    };
    let fit = match arguments.method {
        Method::Nfxp => Nfxp::new(&model, data).shocks(&*file.shocks).run()?,
        Method::Npl => Ccp::new(&model, data).shocks(&*file.shocks).run()?,
        Method::HotzMiller => Ccp::new(&model, data).shocks(&*file.shocks).steps(Steps::Fixed(1)).run()?,
        Method::Bayes => {
            let logit = Nfxp::new(&model, data).run()?;
            let mut sampler = Sampler::new(&model, data).around(&logit).quantities(&shares);
            if !shares.is_empty() {
                sampler = sampler
                    .wait_for(&shares.iter().map(Quantity::name).collect::<Vec<_>>())
                    .effective_draws(1000);
            }
            if arguments.symmetric {
                sampler = sampler.symmetric();
            }
            let Some(posterior) = arguments.options.sample(sampler)? else { return Ok(()) };
            let mut posterior = posterior.with_model_checks(data)?;
            if arguments.sets {
                posterior = posterior.with_profile_sets(find_sets()?)?;
            }
            output.say(&posterior);
            output.set("posterior", posterior.to_json());
            return arguments.options.save("A model as a table", Some(&logit), Some(&posterior));
        }
    };
    let fit = if shares.is_empty() { fit } else { fit.with_quantities(&shares)? };
    output.say(&fit);
    output.set("fit", fit.to_json());
    let (mut table, shares) =
        (Table::new(["choice", "observed share", "fitted"]), &fit.choice_shares(|_, _| "all")["all"]);
    for (choice, (observed, fitted)) in shares.observed.iter().zip(&shares.fitted).enumerate() {
        table.row([choice.to_string(), format!("{observed:.4}"), format!("{fitted:.4}")]);
    }
    output.say(table);
    let sets = arguments.sets.then(find_sets).transpose()?;
    if let Some(sets) = &sets {
        output.say(sets);
        output.set("profile_sets", sets.to_json());
    }
    arguments.options.save_with(
        sets.iter().fold(Report::new("A model as a table"), Report::sets),
        Some(&fit),
        None,
    )
}

//! A model given as numbers in a JSON file: the way in without writing Rust.

use std::path::PathBuf;
use std::process::ExitCode;

use clap::{Parser, ValueEnum};
use ddc_ccp::{Ccp, Steps};
use ddc_core::Model;
use ddc_examples::{Options, Outcome, Output, finish};
use ddc_fit::Nfxp;
use ddc_fit::text::{Table, significant};
use ddc_io::{DataFile, ModelFile, ToJson};
use ddc_mcmc::Sampler;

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
    /// A data file with the columns id, period, state and choice
    data: Option<PathBuf>,
    /// How to estimate
    #[arg(long, value_enum, default_value = "nfxp", requires = "data")]
    method: Method,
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

    if arguments.options.is_long_run() && !matches!(arguments.method, Method::Bayes) {
        return Err("only --method bayes has work to keep".into());
    }
    let Some(path) = &arguments.data else { return arguments.options.save("", None, None) };
    let panel = DataFile::open(path)?.or_named(&["id", "period", "state", "choice"])?.panel(
        &model,
        "id",
        "period",
        |row| Ok((row.whole("state")?, row.whole("choice")?)),
    )?;
    let fit = match arguments.method {
        Method::Nfxp => Nfxp::new(&model, &panel).shocks(&*file.shocks).run()?,
        Method::Npl => Ccp::new(&model, &panel).shocks(&*file.shocks).run()?,
        Method::HotzMiller => Ccp::new(&model, &panel).shocks(&*file.shocks).steps(Steps::Fixed(1)).run()?,
        Method::Bayes => {
            let (logit, counts) = (Nfxp::new(&model, &panel).run()?, panel.counts());
            let Some(posterior) = arguments.options.sample(Sampler::new(&model, &counts).around(&logit))?
            else {
                return Ok(());
            };
            output.say(&posterior);
            output.set("posterior", posterior.to_json());
            return arguments.options.save("A model as a table", Some(&logit), Some(&posterior));
        }
    };
    output.say(&fit);
    output.set("fit", fit.to_json());
    let (mut table, shares) =
        (Table::new(["choice", "observed share", "fitted"]), &fit.choice_shares(|_, _| "all")["all"]);
    for (choice, (observed, fitted)) in shares.observed.iter().zip(&shares.fitted).enumerate() {
        table.row([choice.to_string(), format!("{observed:.4}"), format!("{fitted:.4}")]);
    }
    output.say(table);
    arguments.options.save("A model as a table", Some(&fit), None)
}

//! Two sectors with risk aversion, by full solution and by the generalized CCP estimator.

use std::process::ExitCode;

use clap::Parser;
use ddc_ccp::{Ccp, Steps};
use ddc_core::{Integration, NonSeparableModel};
use ddc_examples::{Options, Outcome, Output, finish};
use ddc_fit::Nfxp;
use ddc_fit::text::Table;
use ddc_io::ToJson;
use ddc_models::Roy;
use ddc_solve::{Simulation, solve};

/// Solves a dynamic Roy model, simulates choices and wages, and estimates it from those in two ways.
#[derive(Parser)]
struct Arguments {
    /// The number of workers, each seen for 20 periods
    #[arg(long, default_value_t = 1000)]
    workers: usize,
    /// The steps of the generalized CCP estimator
    #[arg(long, default_value_t = 2)]
    steps: usize,
    #[command(flatten)]
    options: Options,
}

fn main() -> ExitCode {
    let arguments = Arguments::parse();
    finish(arguments.options.json, |output| run(&arguments, output))
}

fn run(arguments: &Arguments, output: &mut Output) -> Outcome {
    arguments.options.refuse_long_run()?;
    let roy = Roy.compile()?;
    let solution = solve(&roy, &roy.parameters().values(), &Integration::new())?;
    let (values, probabilities) = (solution.values(), solution.choice_probabilities());
    let mut table = Table::new(["experience", "value", "skilled", "unskilled", "home"]);
    for (state, row) in probabilities.outer_iter().enumerate() {
        table.row(
            [state.to_string()]
                .into_iter()
                .chain([values[state]].iter().chain(row).map(|figure| format!("{figure:.4}"))),
        );
    }
    output.say(format!("{table}{}", solution.report()));
    output.set("value", values.to_vec());
    output.set("ccp", probabilities.outer_iter().map(|row| row.to_vec()).collect::<Vec<_>>());
    let truth = roy.parameters().iter().map(|own| (own.name().to_owned(), own.value()));
    output.say(format!(
        "The truth: {}.",
        truth.clone().map(|(name, value)| format!("{name} {value}")).collect::<Vec<_>>().join(", ")
    ));
    output.set("truth", truth.collect::<serde_json::Value>());

    let panel = Simulation::new(arguments.workers, 20).seed(arguments.options.seed).run(&solution)?;
    // Both start from wages that know nothing of the truth.
    let starts = [
        ("skilled", 0.0),
        ("experience", 0.0),
        ("sd_skilled", 0.5),
        ("unskilled", 0.0),
        ("sd_unskilled", 0.5),
        ("sd_home", 1.0),
    ];
    let full = starts.iter().fold(Nfxp::new(&roy, &panel), |own, start| own.start(start.0, start.1)).run()?;
    let stepwise = starts.iter().fold(Ccp::new(&roy, &panel), |own, start| own.start(start.0, start.1));
    let stepwise = stepwise.steps(Steps::Fixed(arguments.steps)).run()?;
    for (key, fit) in [("full_solution", &full), ("generalized_ccp", &stepwise)] {
        output.say(fit);
        output.set(key, fit.to_json());
    }
    arguments.options.save("Two sectors with risk aversion", Some(&full), None)
}

//! Keane and Wolpin's (1994) careers, and their subsidy for college.

use std::process::ExitCode;
use std::time::Instant;

use clap::{Parser, ValueEnum};
use ddc_core::{Integration, NonSeparableModel};
use ddc_examples::{Outcome, Output, finish};
use ddc_fit::text::Table;
use ddc_models::Career;
use ddc_solve::Induction;

const PERIODS: usize = 40;
const CHOICES: [&str; 4] = ["a", "b", "school", "home"];

#[derive(Clone, Copy, ValueEnum)]
enum Set {
    One,
    Two,
    Three,
}

/// Solves the career model, and asks what a subsidy for college does to the years spent on each choice.
#[derive(Parser)]
struct Arguments {
    /// The article's set of parameters
    #[arg(long, value_enum, default_value = "one")]
    set: Set,
    /// Compute the Emax in only 500 states of each period, and predict the others by regression
    #[arg(long)]
    interpolate: bool,
    /// The draws of the shocks in each period, a power of two
    #[arg(long, default_value_t = 2048)]
    draws: usize,
    /// The seed of all random numbers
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
    let model = match arguments.set {
        Set::One => Career::set_one(),
        Set::Two => Career::set_two(),
        Set::Three => Career::set_three(),
    };
    let draws = Integration::new().emax_draws(arguments.draws, arguments.seed)?;
    let induction = if arguments.interpolate {
        Induction::new().interpolate(500, arguments.seed)
    } else {
        Induction::new()
    };

    let start = Instant::now();
    let (career, listing) = (model.compile()?, start.elapsed());
    let mut parameters = career.parameters().clone();
    let values = induction.run(&career, &parameters.values(), &draws)?;
    let (states, value) = (career.state_count(), values.values()[0]);
    output.say(format!("Listed {states} states in {listing:.0?}, and solved in {:.0?}.\nA career is worth {value:.0} at its start.", start.elapsed() - listing));
    if arguments.interpolate {
        output.say(format!(
            "The regression's residuals have an sd of up to {:.0}.",
            values.interpolation_error()
        ));
    }
    let shares = values.choice_shares_by_period(PERIODS)?;
    let mut table = Table::new(["period"].into_iter().chain(CHOICES));
    for (period, row) in shares.outer_iter().enumerate() {
        table
            .row([(period + 1).to_string()].into_iter().chain(row.iter().map(|share| format!("{share:.3}"))));
    }
    output.say(table);

    parameters.set("b1", parameters[parameters.position("b1")?].value() - model.subsidy())?;
    let changes =
        induction.run(&career, &parameters.values(), &draws)?.choice_shares_by_period(PERIODS)? - &shares;
    let effects: Vec<f64> = changes.columns().into_iter().map(|column| column.sum()).collect();
    let mut table = Table::new(["Change in years"].into_iter().chain(CHOICES));
    table.row(
        [format!("a subsidy of {}", model.subsidy())]
            .into_iter()
            .chain(effects.iter().map(|effect| format!("{effect:.2}"))),
    );
    output.say(table);

    output.set("states", states);
    output.set("value", value);
    output.set("shares", shares.outer_iter().map(|row| row.to_vec()).collect::<Vec<_>>());
    output.set(
        "subsidy_effect",
        CHOICES.map(String::from).into_iter().zip(effects).collect::<serde_json::Value>(),
    );
    Ok(())
}

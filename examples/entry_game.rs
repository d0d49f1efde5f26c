//! The equilibria of two published entry games.

use std::process::ExitCode;

use clap::Parser;
use ddc_core::Logit;
use ddc_examples::{Outcome, Output, finish};
use ddc_fit::text::Table;
use ddc_game::{Game, GameOutcome, GameScenario, GameSolver, GameState};
use ddc_models::{Duopoly, EntryGame};

/// Solves Aguirregabiria and Mira's game of five firms and shows its steady state, or searches for the equilibria of Pesendorfer and
/// Schmidt-Dengler's game of two.
#[derive(Parser)]
#[command(allow_negative_numbers = true)]
struct Arguments {
    /// The cost of entry
    #[arg(long, default_value_t = 1.0)]
    entry: f64,
    /// The loss from the logarithm of the number of active firms
    #[arg(long, default_value_t = 1.0)]
    rivals: f64,
    /// The number of firms, all different
    #[arg(long, default_value_t = 5)]
    firms: usize,
    /// Search the game of two firms in place of that
    #[arg(long, conflicts_with_all = ["entry", "rivals", "firms"])]
    two_firms: bool,
    /// The seed of the search's starts
    #[arg(long, default_value_t = 0)]
    seed: u64,
    /// Print one JSON object in place of the tables
    #[arg(long)]
    json: bool,
}

fn main() -> ExitCode {
    let arguments = Arguments::parse();
    finish(arguments.json, |output| {
        if arguments.two_firms { search(&arguments, output) } else { steady_state(&arguments, output) }
    })
}

fn steady_state(arguments: &Arguments, output: &mut Output) -> Outcome {
    let game = EntryGame::with_firms(arguments.firms).compile()?;
    let mut parameters = game.parameters().clone();
    parameters.set("entry", arguments.entry)?;
    parameters.set("rivals", arguments.rivals)?;
    let equilibrium = GameSolver::new().solve(&game, &parameters.values(), &Logit)?;

    let firms = GameOutcome::by_player(&game, |_, _, is_active| f64::from(is_active))?;
    let entrants = GameOutcome::by_player(&game, |firm, state, is_active| {
        f64::from(is_active && !state.positions[firm])
    })?;
    let scenario = GameScenario::new(&game);
    let mut quantities = vec![scenario.long_run("firms", &firms), scenario.long_run("entrants", &entrants)];
    for firm in 0..game.players() {
        let active =
            GameOutcome::by_player(&game, |player, _, is_active| f64::from(is_active && player == firm))?;
        quantities.push(scenario.long_run(&format!("firm {} is active", firm + 1), &active));
    }
    let answers = equilibrium.evaluate(&quantities)?;
    output
        .say(format!("Means in the steady state, after {} iterations:\n{answers}", equilibrium.iterations()));
    output.set("firms", answers.value("firms")?);
    output.set("entrants", answers.value("entrants")?);
    output.set("active", &answers.values()[2..]);
    Ok(())
}

fn search(arguments: &Arguments, output: &mut Output) -> Outcome {
    let game = Duopoly.compile()?;
    let equilibria = GameSolver::new().seed(arguments.seed).search(
        &game,
        &game.parameters().values(),
        &Duopoly::shocks()?,
        400,
    )?;
    let mut table = Table::new(["equilibrium", "firm", "neither", "the rival", "itself", "both"]);
    let mut listed = Vec::new();
    for (number, equilibrium) in equilibria.found().iter().enumerate() {
        let mut by_firm = Vec::new();
        for firm in 0..2 {
            let mut probabilities = Vec::new();
            for mut positions in [[false, false], [false, true], [true, false], [true, true]] {
                positions.swap(0, firm);
                probabilities
                    .push(equilibrium.choice_probabilities(&GameState::new((), positions), firm)?[1]);
            }
            let figures = probabilities.iter().map(|probability| format!("{probability:.4}"));
            table.row([number.to_string(), (firm + 1).to_string()].into_iter().chain(figures));
            // Rounded, so that a reader can sort equilibria that share a figure.
            by_firm.push(
                probabilities
                    .iter()
                    .map(|probability| (probability * 1e9).round() / 1e9)
                    .collect::<Vec<f64>>(),
            );
        }
        listed.push(by_firm);
    }
    output.say(&equilibria);
    output.say(format!("The probability of being active, by who was active before:\n{table}"));
    output.set("equilibria", listed);
    output.set(
        "stable",
        equilibria.stabilities().iter().map(|stability| stability.is_stable()).collect::<Vec<bool>>(),
    );
    Ok(())
}

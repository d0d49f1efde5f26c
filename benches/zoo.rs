//! Effective draws per CPU second on models that are in no paper, on one thread, with the search for modes and warm-up included.
//!
//! `cargo bench --bench zoo -- zoo [WORD…]` runs the rows whose label has every word. It is no criterion benchmark, and runs
//! only when it is asked for so.

use std::time::Instant;

use ddc_core::{Horizon, Logit, Shocks};
use ddc_fit::Nfxp;
use ddc_fit::text::{Table, significant};
use ddc_mcmc::{Algorithm, Move, Sampler};
use ddc_mix::GumbelMixture;
use ddc_solve::{Scenario, Simulation, solve};
use ddc_testkit::{Animal, Zoo};

type Outcome<T = ()> = Result<T, Box<dyn std::error::Error>>;

/// Two components of the paper's family, with mean shocks of zero.
fn mixture(choices: usize) -> Outcome<GumbelMixture> {
    let locations = [-0.6, 0.9].map(|size| {
        (1..choices).map(|choice| size * (1.0 + 0.5 * (choice as f64).sin())).collect::<Vec<_>>()
    });
    Ok(GumbelMixture::new(&[0.6, 0.4], &locations, &[0.6, 1.2])?)
}

/// For each sampler: the counterfactual's rate, and the worst quantity's.
fn measure(animal: &Animal, shocks: &dyn Shocks, observations: usize) -> Outcome<Vec<String>> {
    let Animal { model, policy, .. } = animal;
    let panel =
        Simulation::new(observations / 10, 10).run(&solve(model, &model.parameters().values(), shocks)?)?;
    let policy = match model.horizon() {
        Horizon::Infinite => Scenario::new(policy).long_run_share("policy", 0)?,
        _ => Scenario::new(policy)
            .quantity("policy", |solution| Ok(solution.choice_probabilities().column(0).sum())),
    };
    let sampler =
        Sampler::new(model, &panel).around(&Nfxp::new(model, &panel).run()?).quantities(&[policy]).draws(750);
    let cheap = Algorithm::of(&[
        Move::Hamiltonian,
        Move::BirthOrDeath,
        Move::SplitOrMerge,
        Move::Redraw,
        Move::Affine,
    ]);
    let mut cells = Vec::new();
    for sampler in [sampler.clone().symmetric(), sampler.clone(), sampler.algorithm(cheap)] {
        let start = Instant::now();
        let posterior = sampler.run()?;
        let least =
            posterior.summaries().iter().map(|summary| summary.ess_bulk).fold(f64::INFINITY, f64::min);
        let [policy, least] = [posterior.summary("policy")?.ess_bulk, least]
            .map(|draws| significant(draws / start.elapsed().as_secs_f64(), 2));
        cells.push(format!("{policy} / {least}"));
    }
    Ok(cells)
}

fn main() -> Outcome {
    let Some(words) = ddc_benches::asked_for("zoo") else { return Ok(()) };
    rayon::ThreadPoolBuilder::new().num_threads(1).build_global()?;
    let mut table = Table::new([
        "counterfactual / worst quantity",
        "symmetric",
        "paper's family",
        "without ridge or modes",
    ]);
    let zoo = Zoo::InOrder;
    for animal in [zoo.entry(), zoo.pantry(), zoo.search(), zoo.brands(8), zoo.retirement()] {
        let mixture = mixture(animal.model.choice_count())?;
        for (shocks, observations) in [(&mixture as &dyn Shocks, 20_000), (&Logit, 200_000)] {
            let label = format!("{}, {observations} {} choices", animal.name, shocks.name());
            if words.iter().all(|word| format!("zoo {label}").contains(word)) {
                table.row([label].into_iter().chain(measure(&animal, shocks, observations)?));
            }
        }
    }
    print!("{table}");
    Ok(())
}

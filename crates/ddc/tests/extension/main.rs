//! The library as another crate extends it, through public items alone.

mod errors;
mod estimators;
mod hmc;
mod likelihood;
mod saved;
mod searches;
mod shocks;

use ddc::prelude::*;
use ddc_testkit::{Plant, Workshop};

/// Three choices, and transitions that a simplex gives.
fn workshop(horizon: Horizon, people: usize) -> (Compiled<usize, usize>, Panel) {
    let model = Workshop(horizon).compile().unwrap();
    let panel = Simulation::new(people, 5)
        .seed(2)
        .run(&solve(&model, &model.parameters().values(), &Logit).unwrap())
        .unwrap();
    (model, panel)
}

/// Two types, whose transitions differ.
fn plants(people: usize) -> ([Compiled<usize, bool>; 2], Panel) {
    let models = [
        Plant::compiled(("cheap", 1.5), ("upkeep", 0.6), ("drift", 0.2)),
        Plant::compiled(("dear", 5.0), ("upkeep", 0.6), ("fast_drift", 1.2)),
    ];
    let (panel, _) = Plant::simulate(&models, |wear| 0.3 + 0.05 * wear as f64, (people, 20), 4);
    (models, panel)
}

fn types(models: &[Compiled<usize, bool>]) -> LatentTypes<usize, bool> {
    LatentTypes::new(models).covariate("wear", |&wear| wear as f64)
}

fn people(count: usize) -> People {
    let tree = Tree::builder("school")
        .factors(&["ability"])
        .measurement("test", &["ability"])
        .positive("test", "ability");
    let tree = tree.measurement("grades", &["ability"]).free_exit("school", "work", 0.95).costly_exit(
        "school",
        "college",
        0.95,
        &["tuition"],
    );
    let tree =
        tree.earnings("work", &["ability"]).earnings("college", &["demand", "ability"]).build().unwrap();
    let mut truth = tree.parameters().clone();
    for name in [
        "test.ability",
        "grades.ability",
        "earnings_work.ability",
        "earnings_college.demand",
        "cost_college.tuition",
    ] {
        truth.set(name, 1.0).unwrap();
    }
    Cohort::new(&tree, count).simulate(&truth.values()).unwrap()
}

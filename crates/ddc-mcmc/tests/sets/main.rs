//! Identified sets, exact and by profiling.

mod exact;
mod listed;
mod profile;

use std::sync::atomic::{AtomicBool, AtomicUsize, Ordering};

use ddc_core::{
    Compiled, Counts, Horizon, IndependentNormal, Job, Logit, Model, NestedLogit, Normal, Observer,
    Parameters, Policy, Problem, Progress, Shocks, TableModel,
};
use ddc_fit::{Fit, LatentTypes, Nfxp};
use ddc_mcmc::{ConfidenceSet, ExactSet, Profile, ProfileSets, Sampler, SavedPosterior, Warning, Witness};
use ddc_mix::{GumbelMixture, Normalisation, SymmetricMixture};
use ddc_solve::{Evaluator, Quantity, Scenario, Simulation, solve};
use ddc_testkit::{Animal, BruteForce, Plant, RandomModel, Shape, Workshop, Zoo, assert_close, message};
use rayon::prelude::*;

type Table = Compiled<usize, usize>;

fn truth(model: &Problem) -> Vec<f64> {
    model.parameters().values()
}

fn exact(model: &Problem, shocks: &dyn Shocks) -> ExactSet<'static> {
    ExactSet::new(&solve(model, &truth(model), shocks).unwrap().policy().unwrap(), model.parameters())
        .unwrap()
}

fn two_humps() -> GumbelMixture {
    GumbelMixture::new(&[0.6, 0.4], &[[-1.2], [1.8]], &[0.6, 0.9]).unwrap()
}

/// A choice without a future, in which choice 1 pays `offset` and these features of each state.
fn one_shot(parameters: Parameters, offset: f64, features: &[&[f64]]) -> Table {
    let mut table = TableModel::builder(parameters.clone(), 0.9);
    for (state, features) in features.iter().enumerate() {
        table.option(state, 0, 0.0, &vec![0.0; parameters.len()], &[]).unwrap();
        table.option(state, 1, offset * state as f64, features, &[]).unwrap();
    }
    table.build().unwrap().compile().unwrap()
}

fn simulate(model: &Table, shocks: &dyn Shocks, observations: usize, seed: u64) -> Counts {
    Simulation::new(observations / 20, 20)
        .seed(seed)
        .run(&solve(model, &truth(model), shocks).unwrap())
        .unwrap()
        .counts()
}

fn logit(model: &Problem, counts: &Counts) -> Fit {
    Nfxp::new(model, counts).run().unwrap()
}

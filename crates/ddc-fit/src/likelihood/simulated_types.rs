//! Panels of people who differ in ways that are not observed.

use std::fmt::Debug;
use std::hash::Hash;

use ddc_core::engine::{categorical, inherited_values, parent};
use ddc_core::{Panel, Shocks};
use ddc_solve::engine::{simulate_each, simulate_types, tastes};
use ddc_solve::{Simulation, Solved, solve, solve_serial};
use ndarray::Array2;
use rand::Rng;
use rand_distr::StandardNormal;

use super::{LatentTypes, Nodes};
use crate::error::Error;

/// A simulated panel, with what it does not show.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct SimulatedTypes {
    /// What an econometrician sees.
    pub panel: Panel,
    /// Each person's latent type; none with random coefficients.
    pub types: Vec<usize>,
    /// By person and random coefficient, its value; none with latent types.
    pub coefficients: Array2<f64>,
}

impl<S, C> LatentTypes<S, C>
where
    S: Eq + Hash + Debug + Send + Sync + 'static,
    C: Copy + Eq + Debug + Send + Sync + 'static,
{
    /// Simulates people who each draw a type, at values of all [`parameters`](Self::parameters). The type follows the state in period 0. Random
    /// coefficients are drawn from their distribution itself, and not from its points. [`differing_in`](Self::differing_in) has an example.
    ///
    /// # Errors
    /// As [`Simulation::run`] and [`solve`]; or if there is another number of values.
    pub fn simulate(
        &self,
        simulation: &Simulation,
        values: &[f64],
        shocks: &dyn Shocks,
    ) -> Result<SimulatedTypes, Error> {
        self.parameters()?.set_values(values)?;
        if let Some(nodes) = &self.population.nodes {
            return simulate_coefficients(nodes, simulation, values, shocks);
        }
        let (population, models) = (&self.population, self.population.models()?);
        let mut solutions: Vec<Box<dyn Solved>> = Vec::new();
        for (of_type, problem) in models.problems.iter().enumerate() {
            let theta = models.theta(of_type, values);
            solutions.push(if problem.is_serial() {
                Box::new(solve_serial(problem, &theta, shocks)?)
            } else {
                Box::new(solve(problem, &theta, shocks)?)
            });
        }
        let agents = solutions.iter().map(|solution| solution.agent()).collect::<Result<Vec<_>, _>>()?;
        let (panel, types) = simulate_types(simulation, &agents, |person, state| {
            let probabilities = population.probabilities(&values[models.declared.len()..], state);
            categorical(probabilities.into_iter(), &mut tastes(simulation, person))
        })?;
        Ok(SimulatedTypes { panel, types, coefficients: Array2::default((0, 0)) })
    }
}

fn simulate_coefficients(
    nodes: &Nodes,
    simulation: &Simulation,
    values: &[f64],
    shocks: &dyn Shocks,
) -> Result<SimulatedTypes, Error> {
    let at = |z: Vec<f64>| inherited_values(&nodes.at_any_point, &[values, &z].concat());
    let of_person = |person: usize| {
        at(tastes(simulation, person).sample_iter(StandardNormal).take(nodes.names.len()).collect())
    };
    let model = parent(&nodes.at_any_point).unwrap_or(&nodes.at_any_point);
    let panel =
        simulate_each(simulation, model, &at(vec![0.0; nodes.names.len()]), shocks, &|person, theta| {
            theta.copy_from_slice(&of_person(person));
            nodes.names.iter().map(String::as_str).zip(nodes.pick(theta)).collect()
        })?;
    let drawn: Vec<Vec<f64>> =
        panel.people().map(|person| nodes.pick(&of_person(person.id.parse().unwrap_or(0)))).collect();
    let coefficients =
        Array2::from_shape_fn((drawn.len(), nodes.names.len()), |(person, k)| drawn[person][k]);
    Ok(SimulatedTypes { panel, types: Vec::new(), coefficients })
}

//! Panels of a scenario's people.

use std::fmt::Debug;
use std::hash::Hash;

use ddc_testkit::{assert_mean, message};

use crate::oracle::{Mind, Minded};
use crate::persistent::{POTTERY, Pottery, eventful};
use crate::shop::{Household, SHOP, simulate};
use crate::*;

/// Holds the simulated shares of a choice to the computed path, for people who start in `first_period`.
pub fn assert_follows_path<S>(
    scenario: &Scenario<S, usize>,
    estimates: &Parameters,
    shocks: &dyn Shocks,
    choice: usize,
    first_period: i64,
) where
    S: Eq + Hash + Debug + Send + Sync + 'static,
{
    let path = scenario.path("", &Outcome::choice(choice), 8).unwrap();
    let shares =
        Evaluator::for_parameters(estimates, &path).unwrap().evaluate(&estimates.values(), shocks).unwrap();
    for simulation in [Simulation::new(8000, 8), Simulation::new(8000, 8).by_shocks(shocks)] {
        let panel = scenario.simulate(&simulation, estimates, shocks).unwrap();
        for (period, &share) in (first_period..).zip(&shares).filter(|(_, share)| **share > 0.0) {
            let is_taken = |row: &ddc::core::Observation| (row.period(), row.choice()) == (period, choice);
            let taken = panel.people().map(|person| f64::from(person.observations.iter().any(is_taken)));
            assert_mean(taken, share, &format!("period {period}"));
        }
    }
}

#[test]
fn types_and_covariates_follow_the_path_from_a_steady_state() {
    let model = Minded(SHOP, Mind::Sophisticated).compile().unwrap();
    let sample = simulate(&model, &Simulation::new(6, 1));
    let sample = sample.with_covariate("income", |id| Some(0.4 * (id.parse::<f64>().ok()? % 3.0))).unwrap();
    let types = LatentTypes::differing_in(&model, &[("alpha", &[2.5, 1.0])]).unwrap();
    let estimates = types.parameters().unwrap();
    let today = types.scenario().unwrap().over_sample(&sample).unwrap().in_steady_state();
    let sale = today.clone().scale("price_1", 0.2);
    let scenario =
        today.clone().announced(1, 3, &sale).announced(1, 5, &today).among(|household| household.last < 2);
    assert_follows_path(&scenario, &estimates, &Logit, 1, 0);
    let panel = scenario.simulate(&Simulation::new(50, 2), &estimates, &Logit).unwrap();
    assert!([0.0, 0.4, 0.8].iter().all(|income| panel.covariate("income").unwrap().contains(income)));
}

#[test]
fn persistent_shocks_follow_the_path() {
    let model = Minded(POTTERY, Mind::Naive).compile().unwrap();
    let worn = Scenario::new(&model).in_steady_state().among(|kiln| kiln.wear == 3);
    assert_follows_path(&eventful(&worn), model.parameters(), &Logit, 1, 0);

    let model = Pottery { horizon: Horizon::Finite(9), ..POTTERY }.compile().unwrap();
    let solution = solve_serial(&model, &model.parameters().values(), &Logit).unwrap();
    let older = Simulation::new(20, 3).observe_from(2).run(&solution).unwrap();
    assert_follows_path(
        &eventful(&Scenario::new(&model).over_sample(&older).unwrap()),
        model.parameters(),
        &Logit,
        2,
        2,
    );
}

#[test]
fn a_surprise_changes_nothing_before_it_and_moves_people_only_toward_the_better_choice() {
    let model = crate::shop::Shop { discount: 0.0, ..SHOP }.compile().unwrap();
    let today = Scenario::new(&model).in_steady_state();
    let sale = today.clone().surprise(3, &today.clone().scale("price_2", 0.5));
    let simulation = Simulation::new(2000, 4).cluster_size(50).common_part("price").by_shocks(&Logit).seed(5);
    let [before, after] =
        [today, sale].map(|scenario| scenario.simulate(&simulation, model.parameters(), &Logit).unwrap());
    assert_eq!(before.drawn_shocks(), after.drawn_shocks());
    let changed: Vec<_> =
        before.observations().iter().zip(after.observations()).filter(|(a, b)| a != b).collect();
    assert!(
        changed.len() > 100 && changed.iter().all(|(_, after)| (after.period(), after.choice()) == (3, 2))
    );
}

#[test]
fn a_second_start_or_other_shocks_are_refused() {
    let model = SHOP.compile().unwrap();
    let today = Scenario::new(&model);
    let refusal = |simulation: Simulation| message(today.simulate(&simulation, model.parameters(), &Logit));
    assert!(refusal(Simulation::new(5, 5).start_index(0)).contains("over_states"));
    assert!(refusal(Simulation::new(5, 5).by_shocks(&NoShocks)).contains("not solved with"));
}

/// The shop, with its states in another order.
struct Reordered;

impl Model for Reordered {
    type State = Household;
    type Choice = usize;

    fn choices(&self) -> Vec<usize> {
        SHOP.choices()
    }
    fn initial_states(&self) -> Vec<Household> {
        vec![Household { last: 2, level: 0 }]
    }
    fn parameters(&self) -> Parameters {
        SHOP.parameters()
    }
    fn discount(&self, theta: &[Real]) -> Real {
        SHOP.discount(theta)
    }
    fn exogenous(&self, theta: &[Real]) -> Vec<Exogenous<Household>> {
        SHOP.exogenous(theta)
    }
    fn utility(&self, state: &Household, brand: usize, theta: &[Real]) -> Real {
        SHOP.utility(state, brand, theta)
    }
    fn transition(&self, state: &Household, brand: usize, theta: &[Real], next: &mut Next<Household>) {
        SHOP.transition(state, brand, theta, next)
    }
}

#[test]
fn the_order_of_a_later_models_states_changes_nothing() {
    let (model, reordered) = (SHOP.compile().unwrap(), Reordered.compile().unwrap());
    assert_ne!(model.states(), reordered.states());
    let simulation = Simulation::new(200, 8).cluster_size(10).common_part("price").by_shocks(&Logit);
    let [same, other] = [&model, &reordered].map(|later| {
        let scenario = Scenario::new(&model).then(3, &Scenario::new(later).scale("price_1", 0.5));
        scenario.simulate(&simulation, model.parameters(), &Logit).unwrap()
    });
    assert_eq!(same.observations(), other.observations());
}

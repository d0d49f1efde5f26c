//! Simulation by drawn shocks.

use ddc_testkit::{RandomModel, Shape, assert_mean, message};

use crate::shop::{SHOP, simulate};
use crate::*;

/// The logit, whose draws have this scale.
struct Drawn(f64);

impl ShockFamily for Drawn {
    fn name(&self) -> &'static str {
        "drawn"
    }
    fn emax(&self, values: &[f64], _: &[f64]) -> f64 {
        values.iter().map(|value| value.exp()).sum::<f64>().ln()
    }
    fn choice_probabilities(&self, values: &[f64], _: &[f64]) -> Vec<f64> {
        values.iter().map(|value| (value - self.emax(values, &[])).exp()).collect()
    }

    fn draw(&self, uniform: &mut dyn FnMut() -> f64, _: &[f64]) -> Option<Vec<f64>> {
        Some((0..3).map(|_| -self.0 * ((-uniform().ln()).ln() + 0.577_215_664_9)).collect())
    }
}

#[test]
fn every_family_draws_what_its_formulas_say() {
    let families: [Box<dyn Shocks>; 8] = [
        Box::new(Logit),
        Box::new(NestedLogit::new(&[vec![1], vec![0, 2]], &[0.5, 0.3]).unwrap()),
        Box::new(NestedLogit::new(&[vec![0, 1, 2]], &[1.0]).unwrap()),
        Box::new(Normal::new(&[[1.0, 0.6, 0.0], [0.6, 2.0, -0.5], [0.0, -0.5, 0.7]]).unwrap()),
        Box::new(IndependentNormal::new(&[0.0, 1.0, 2.0]).unwrap().truncated(1.5).unwrap()),
        Box::new(GumbelMixture::new(&[0.3, 0.7], &[[1.0, -1.0], [0.0, 0.5]], &[0.5, 1.7]).unwrap()),
        Box::new(
            SymmetricMixture::new(
                &[0.3, 0.7],
                &[[0.0, 2.0, 0.0], [1.0, 0.0, 0.3]],
                &[0.5, 1.7],
                &[None, Some(2)],
            )
            .unwrap(),
        ),
        Box::new(CustomShocks::new(Drawn(1.0), 3).unwrap()),
    ];
    let model = SHOP.compile().unwrap();
    let start = model.initial_state_indices().next().unwrap();
    for shocks in &families {
        let solution = solve(&model, &model.parameters().values(), &**shocks).unwrap();
        let panel = Simulation::new(20_000, 1).by_shocks(&**shocks).run(&solution).unwrap();
        for choice in 0..3 {
            let made = panel.observations().iter().map(|row| f64::from(row.choice() == choice));
            assert_mean(made, solution.choice_probabilities()[[start, choice]], shocks.name());
        }
        let values = solution.choice_values();
        let best = panel.observations().iter().zip(panel.drawn_shocks().unwrap().outer_iter());
        assert_mean(
            best.map(|(row, drawn)| values[[start, row.choice()]] + drawn[row.choice()]),
            solution.values()[start],
            shocks.name(),
        );
    }
    assert!(message(CustomShocks::new(Drawn(1.5), 3)).contains("the draws do not give"));
}

#[test]
fn improving_one_choice_moves_nobody_between_the_others() {
    let model = crate::shop::Shop { discount: 0.0, ..SHOP }.compile().unwrap();
    let panels = |simulation: Simulation| {
        [0.9, 1.9].map(|quality| {
            simulation
                .run(&solve(&model, &[1.2, 0.0, 0.6, 0.0, 0.9, 1.1, quality, 1.2], &Logit).unwrap())
                .unwrap()
        })
    };
    let moved = |[before, after]: &[Panel; 2], to_better: bool| {
        let pairs = before.observations().iter().zip(after.observations());
        pairs
            .filter(|(before, after)| before.choice() != after.choice() && (after.choice() == 2) == to_better)
            .count()
    };
    let shared = panels(Simulation::new(2000, 5).by_shocks(&Logit));
    assert!(moved(&shared, false) == 0 && moved(&shared, true) > 1000);
    assert!(moved(&panels(Simulation::new(2000, 5)), false) > 0);
    let levels = |panel: &Panel| {
        panel.observations().iter().map(|row| model.states()[row.state()].level).collect::<Vec<_>>()
    };
    assert!(levels(&shared[0]) == levels(&shared[1]) && shared[0].drawn_shocks() == shared[1].drawn_shocks());
}

#[test]
fn luck_does_not_depend_on_the_history_the_threads_or_the_size() {
    let model = RandomModel::new(Shape::Tangle, 12, 3, 0.9, 0).compile().unwrap();
    // Truncated shocks take a varying count of random numbers.
    let shocks = IndependentNormal::new(&[1.0; 3]).unwrap().truncated(0.8).unwrap();
    let run = |people, periods, a: f64| {
        Simulation::new(people, periods)
            .by_shocks(&shocks)
            .run(&solve(&model, &[a, -0.5, 0.6, 0.3, 0.9], &shocks).unwrap())
            .unwrap()
    };
    let (large, other) = (run(50, 8, 0.8), run(50, 8, -3.0));
    assert!(large.observations() != other.observations() && large.drawn_shocks() == other.drawn_shocks());
    let small = rayon::ThreadPoolBuilder::new().num_threads(1).build().unwrap().install(|| run(2, 3, 0.8));
    assert_eq!(small.observations()[3..], large.observations()[8..11]);
}

#[test]
fn persistent_and_non_separable_shocks_are_returned_too() {
    let serial = serial_bus();
    let solution = solve_serial(&serial, &serial.parameters().values(), &Logit).unwrap();
    let start = serial.state_count() - 1;
    let panel = Simulation::new(4000, 1).start_index(start).by_shocks(&Logit).run(&solution).unwrap();
    assert_eq!(panel.drawn_shocks().unwrap().dim(), (4000, 3));
    assert_mean(
        panel.observations().iter().map(|row| row.choice() as f64),
        solution.choice_probabilities()[[start, 1]],
        "replacements",
    );

    let roy = ddc::models::Roy.compile().unwrap();
    let solution = solve(&roy, &roy.parameters().values(), &Integration::new()).unwrap();
    let panel = Simulation::new(2000, 2).by_shocks(&Integration::new()).run(&solution).unwrap();
    assert_mean(
        panel.drawn_shocks().unwrap().column(0).iter().map(|shock| shock * shock),
        1.0,
        "the variance",
    );
    assert!((0..4000).any(|row| panel.wage(row).is_some()));
}

#[test]
fn a_cluster_shares_its_path_and_each_path_is_the_models() {
    let model = SHOP.compile().unwrap();
    let solution = solve(&model, &model.parameters().values(), &Logit).unwrap();
    let steady = solution.long_run_distribution().unwrap();
    for simulation in
        [crate::shop::markets(8000, 2, 3, 0), crate::shop::markets(8000, 2, 3, 0).by_shocks(&Logit)]
    {
        let panel = simulate(&model, &simulation.start_distribution(steady.clone()));
        assert_eq!(
            (panel.clusters().unwrap().count(), panel.common_parts()),
            (8000, &["price".to_owned()][..])
        );
        for state in [0, 7, 9] {
            for period in [0, 2] {
                let is_there = panel
                    .people()
                    .skip(1)
                    .step_by(2)
                    .map(|person| f64::from(person.observations[period].state() == state));
                assert_mean(is_there, steady[state], "the steady state");
            }
        }
    }
    let refusal = |simulation: Simulation| message(simulation.run(&solution));
    assert!(refusal(Simulation::new(4, 4).common_part("cost")).contains("the model has: price"));
    assert!(refusal(Simulation::new(4, 4).cluster_size(0)).contains("at least 1"));
    assert!(
        refusal(Simulation::new(2, 4).start_indices([0, 1]).common_part("price")).contains("for person 0")
    );
    assert!(refusal(Simulation::new(2, 4).start_indices([0])).contains("1 first states"));
    assert!(
        refusal(Simulation::new(4, 4).by_shocks(&Normal::standard(3).unwrap())).contains("not solved with")
    );
}

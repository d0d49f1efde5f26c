//! Models with persistent shocks: the grid against brute force and simulation, and random grids against the grid.

use std::sync::Arc;

use ddc_core::engine::{Primitives, Purpose, stream};
use ddc_core::{Horizon, IndependentNormal, Logit, Model, Problem};
use ddc_solve::engine::{ChoiceValues, History};
use ddc_solve::{Neighbours, SerialSolver, Simulation, solve, solve_serial};
use ddc_testkit::{Farm, assert_close, assert_mean, message};
use ndarray::{Array1, Array2};
use rand::Rng;

/// The values of a first row under logit shocks, by value iteration on Simpson's rule, from the farm's formulas written out again.
fn brute_force(farm: Farm, nodes: usize) -> Vec<f64> {
    let axis = |rho: f64, first_sd: f64, is_present: bool| {
        let (nodes, reach) = if is_present { (nodes, farm.bound.min(9.0)) } else { (1, 0.0) };
        let points = Array1::linspace(-reach, reach, nodes);
        let law = |mean: f64, sd: f64| {
            let simpson = |i: usize| if i == 0 || i + 1 == nodes { 1.0 } else { [2.0, 4.0][i % 2] };
            let weights = Array1::from_shape_fn(nodes, |i| {
                simpson(i) * (-0.5 * ((points[i] - mean) / sd).powi(2)).exp()
            });
            &weights / weights.sum()
        };
        let rows: Vec<_> = points.iter().map(|point| law(rho * point, 1.0)).collect();
        (Array2::from_shape_fn((nodes, nodes), |(i, j)| rows[i][j]), law(0.0, first_sd), points)
    };
    let (weather, market) = (axis(0.6, 1.0, true), axis(0.4, (1.0f64 - 0.16).powf(-0.5), farm.shocks == 2));
    let mut values = vec![Array2::zeros((nodes, market.2.len())); 3];
    for _ in 0..if let Horizon::Finite(periods) = farm.horizon { periods } else { 110 } {
        let ahead: Vec<_> =
            values.iter().map(|own: &Array2<f64>| weather.0.dot(own).dot(&market.0.t())).collect();
        for (soil, own) in values.iter_mut().enumerate() {
            for ((i, j), value) in own.indexed_iter_mut() {
                let future =
                    |to: usize, i: usize| 0.8 * (0.4 * ahead[soil][[i, j]] + 0.6 * ahead[to][[i, j]]);
                let grain = -0.5
                    + 0.6 * soil as f64
                    + weather.2[i]
                    + 0.3 * market.2[j]
                    + future(soil.saturating_sub(1), i);
                let choices =
                    [future((soil + 1).min(2), nodes / 2), grain, -0.3 + market.2[j] + future(soil, i)];
                *value = choices.map(f64::exp).iter().sum::<f64>().ln();
            }
        }
    }
    values.iter().map(|own| weather.1.dot(own).dot(&market.1)).collect()
}

#[test]
fn the_grid_agrees_with_brute_force() {
    for shocks in [1, 2] {
        let plain = Farm::new(shocks);
        for farm in [plain, Farm { horizon: Horizon::Finite(4), ..plain }, Farm { bound: 1.5, ..plain }] {
            let model = farm.compile().unwrap();
            let solution = solve_serial(&model, &model.parameters().values(), &Logit).unwrap();
            assert_close(&solution.values(), &brute_force(farm, 81), 1e-7, &format!("{farm:?}"));
        }
    }
}

#[test]
fn shares_and_totals_agree_with_simulation() {
    let (model, shocks) =
        (Farm::new(2).compile().unwrap(), IndependentNormal::new(&[0.0, 1.0, 0.7]).unwrap());
    let solution = solve_serial(&model, &model.parameters().values(), &shocks).unwrap();
    let panel = Simulation::new(3000, 60).start_index(0).run(&solution).unwrap();
    for (choice, &share) in solution.long_run_choice_shares().unwrap().iter().enumerate() {
        let own = panel.people().map(|person| {
            person.observations[30..].iter().filter(|row| row.choice() == choice).count() as f64 / 30.0
        });
        assert_mean(own, share, "long-run share");
    }
    let harvests = panel.people().map(|person| {
        person.observations.iter().take_while(|row| row.state() == 0).filter(|row| row.choice() > 0).count()
            as f64
    });
    assert_mean(
        harvests,
        solution.expected_total(0, |soil| soil > 0, |_, crop| f64::from(crop > 0)).unwrap(),
        "harvests",
    );
}

#[test]
fn a_discount_near_one_takes_few_steps() {
    let (bus, shocks) =
        (ddc_models::SerialBus::group4().compile().unwrap(), ddc_models::SerialBus::shocks().unwrap());
    let mut solver = SerialSolver::new(&bus).unwrap();
    let coarse = solver.solve(&[-0.003, -10.0, 0.5], &shocks).unwrap().nodes()[0];
    let work = solver.work();
    assert!(work.bellman_steps <= 25 && work.krylov_iterations <= 150, "{work:?}");
    assert!(solver.solve(&[-0.003, -10.0, 0.98], &shocks).unwrap().nodes()[0] > 3 * coarse);
    assert!(message(solver.solve(&[-0.003, -10.0, 0.999999], &shocks)).contains("condition"));
}

#[test]
fn each_solver_refuses_the_others_models() {
    let (serial, plain) = (Farm::new(1).compile().unwrap(), Farm::new(0).compile().unwrap());
    let mut theta = serial.parameters().values();
    assert!(message(solve(&serial, &theta, &Logit)).contains("persistent"));
    assert!(message(solve_serial(&plain, &theta, &Logit)).contains("persistent"));
    theta[3] = 1.0;
    assert!(message(solve_serial(&serial, &theta, &Logit)).contains("its persistence is 1"));
}

/// The root mean square error in the differences of values, over the last half of so many draws of the parameters.
fn error(model: &Problem, settings: Neighbours, draws: usize) -> (f64, History) {
    let (mut random, mut history) =
        (stream(1, Purpose::Chain, 0), History::new(model, settings, vec![1.0; 8], 0).unwrap());
    let (mut solver, mut squares) = (SerialSolver::new(model).unwrap().tolerance(1e-4), Vec::new());
    for draw in 0..draws {
        let (mut theta, mut primitives) = (model.parameters().values(), Primitives::new(model));
        (theta[0], theta[3]) = (random.random_range(-1.5..0.5), random.random_range(0.0..0.8));
        primitives.update(&theta).unwrap();
        history.next_draw(model).unwrap();
        let support = history.approximate(&primitives, &Logit).unwrap();
        if 2 * draw >= draws && draw % (draws / 50) == 0 {
            let exact = Arc::new(solver.solve(&theta, &Logit).unwrap().parts().2.clone());
            let differences = |support| {
                let mut values = [0.0; 3];
                ChoiceValues::new(primitives.clone(), support).write(
                    0,
                    1,
                    &[1.0, -0.5][..model.persistent_shock_names().len()],
                    &mut values,
                    &mut Vec::new(),
                );
                [values[1] - values[0], values[2] - values[0]]
            };
            squares.extend(
                differences(support).iter().zip(differences(exact)).map(|(own, exact)| (own - exact).powi(2)),
            );
        }
    }
    ((squares.iter().sum::<f64>() / squares.len() as f64).sqrt(), history)
}

#[test]
fn the_error_of_random_grids_falls_with_their_size_and_their_history() {
    let (one, two) = (Farm::new(1).compile().unwrap(), Farm::new(2).compile().unwrap());
    let fixed = Neighbours::new().growth(0.0, 0.0);
    for model in [&one, &two] {
        let errors = [16, 64, 256].map(|points| error(model, fixed.points(points), 100).0);
        println!("by points: {errors:?}");
        assert!(errors[1] < 0.6 * errors[0] && errors[2] < 0.6 * errors[1] && errors[2] < 0.02, "{errors:?}");
    }
    let as_printed = fixed.bellman_steps(1).points(128);
    // A history must be short beside the run, or its oldest grids have had too few steps.
    let errors = [2, 10, 100].map(|grids| error(&one, as_printed.history(grids), 3000).0);
    println!("by history: {errors:?}");
    assert!(errors[1] < 0.8 * errors[0] && errors[2] < 0.8 * errors[1] && errors[2] < 0.02, "{errors:?}");
    let kernel = error(&one, as_printed.history(300).kernel(0.05), 1000).0;
    assert!(kernel < 0.6 * errors[0], "{kernel}");
}

#[test]
fn memory_is_bounded_by_the_history() {
    let (model, small) = (Farm::new(1).compile().unwrap(), Neighbours::new().history(10).points(16));
    let held = |settings: Neighbours, draws| error(&model, settings, draws).1.value_count();
    assert_eq!([100, 1000].map(|draws| held(small.growth(0.0, 0.0), draws)), [10 * 16 * 3; 2]);
    // At draw 257 the history and its grids are twice as large.
    assert_eq!(held(small.growth(0.125, 0.0), 256), 20 * 32 * 3);
    assert_eq!(
        held(small.growth(0.125, 0.0).freeze_after(5), 256),
        held(small.growth(0.125, 0.0).freeze_after(5), 50)
    );
    let huge = History::new(&model, Neighbours::new().history(1_000_000).points(4096), vec![1.0; 8], 0);
    assert!(message(huge).contains("history times points times states"));
}

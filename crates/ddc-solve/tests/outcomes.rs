//! Simulation, long-run distributions, totals and scenarios.

use ddc_core::{Logit, Model};
use ddc_models::{Bus, Engine};
use ddc_solve::{Evaluator, Scenario, Simulation, Solution, solve};
use ddc_testkit::{BruteForce, RandomModel, Shape, assert_close, assert_mean, message};

fn solved(shape: Shape) -> (Solution, BruteForce) {
    let model = RandomModel::new(shape, 16, 3, 0.9, 5);
    let problem = model.compile().unwrap();
    let theta = problem.parameters().values();
    (solve(&problem, &theta, &Logit).unwrap(), BruteForce::solve(&model, &theta, &Logit))
}

#[test]
fn the_long_run_is_the_limit_of_the_average_over_time() {
    for shape in [Shape::Ladder, Shape::Tangle, Shape::Islands, Shape::Periodic] {
        let (solution, brute) = solved(shape);
        let start: Vec<f64> = (0..16).map(|state| f64::from(state == 2)).collect();
        let late = (0..3000).fold(start.clone(), |distribution, _| brute.advance(&distribution));
        let want: Vec<f64> =
            late.iter().zip(brute.advance(&late)).map(|(even, odd)| 0.5 * (even + odd)).collect();
        assert_close(
            &solution.long_run_distribution_from(&start).unwrap(),
            &want,
            1e-9,
            &format!("{shape:?}"),
        );
    }
    assert!(message(solved(Shape::Exit).0.long_run_distribution()).contains("ends the problem"));
    assert!(message(solved(Shape::Finite).0.long_run_distribution()).contains("horizon is finite"));
    assert!(message(solved(Shape::Tangle).0.long_run_distribution_from(&[0.5; 16])).contains("sum to 8"));
}

#[test]
fn simulated_choices_and_totals_agree_with_the_solution() {
    for shape in [Shape::Tangle, Shape::Exit, Shape::Acyclic, Shape::Finite] {
        let (solution, _) = solved(shape);
        let panel = Simulation::new(5000, 150).start_index(1).seed(2).run(&solution).unwrap();
        let by_period: Vec<_> =
            (0..150).map_while(|period| solution.choice_probabilities_in(period).ok()).collect();
        let surprise = |row: &ddc_core::Observation| {
            f64::from(row.choice() == 1) - by_period[row.period() as usize][[row.state(), 1]]
        };
        assert_mean(panel.observations().iter().map(surprise), 0.0, "choices");

        let (stop, amount) =
            (|state| state % 5 == 1, |state: usize, choice: usize| (state + 3 * choice) as f64);
        let totals = panel.people().map(|person| {
            let rows = person.observations.iter().take_while(|row| row.period() == 0 || !stop(row.state()));
            rows.map(|row| amount(row.state(), row.choice())).sum::<f64>()
        });
        assert_mean(totals, solution.expected_total(1, stop, amount).unwrap(), &format!("total, {shape:?}"));
    }
}

#[test]
fn the_mean_return_time_is_the_inverse_of_the_long_run_share() {
    let (solution, _) = solved(Shape::Tangle);
    let time = solution.expected_total(3, |state| state == 3, |_, _| 1.0).unwrap();
    assert_close([&time], [&(1.0 / solution.long_run_distribution().unwrap()[3])], 1e-9, "Kac's formula");
}

#[test]
fn a_total_is_refused_only_if_the_agent_may_never_stop() {
    let (solution, _) = solved(Shape::Islands);
    assert!(message(solution.expected_total(0, |state| state == 5, |_, _| 1.0)).contains("never stops"));
    assert!(solution.expected_total(4, |state| state == 5, |_, _| 1.0).unwrap() > 1.0);
}

#[test]
fn a_simulation_does_not_depend_on_the_threads() {
    let (solution, _) = solved(Shape::Tangle);
    let on = |threads| {
        let pool = rayon::ThreadPoolBuilder::new().num_threads(threads).build().unwrap();
        pool.install(|| Simulation::new(200, 10).seed(9).run(&solution).unwrap().observations().to_vec())
    };
    assert_eq!(on(1), on(3));
    assert_ne!(on(1), Simulation::new(200, 10).seed(10).run(&solution).unwrap().observations());
}

#[test]
fn scenarios_change_parameters_models_or_both() {
    let (bus, myopic) = (Bus::group4().compile().unwrap(), Bus::group4().discount(0.9).compile().unwrap());
    let (base, cheap) = (Scenario::new(&bus), Scenario::new(&bus).scale("RC", 0.5).shift("theta11", 1.0));
    let both = Scenario::new(&myopic).change(|parameters| parameters.set("RC", parameters[1].value()));
    let quantities = [
        cheap.value_change("gain", &base, &0).unwrap(),
        cheap.long_run_share("yearly", Engine::Replace).unwrap().map(|monthly| 12.0 * monthly),
        both.quantity("value", |solution| Ok(solution.values()[5])),
    ];
    let got = Evaluator::new(&bus, &quantities).unwrap().evaluate(&[8.0, 3.0], &Logit).unwrap();
    let (before, after) =
        (solve(&bus, &[8.0, 3.0], &Logit).unwrap(), solve(&bus, &[4.0, 4.0], &Logit).unwrap());
    let want = [
        after.values()[0] - before.values()[0],
        12.0 * after.long_run_choice_shares().unwrap()[1],
        solve(&myopic, &[3.0, 3.0], &Logit).unwrap().values()[5],
    ];
    assert_close(&got, &want, 1e-9, "quantities");

    let misspelt = base.clone().set("rc", 1.0).quantity("q", |_| Ok(0.0));
    assert!(
        message(Evaluator::new(&bus, &[misspelt]))
            .starts_with("quantity q: there is no parameter named \"rc\"")
    );
    let undefined = base.quantity("q", |_| Ok(f64::NAN));
    assert_eq!(
        message(Evaluator::new(&bus, &[undefined]).unwrap().evaluate(&[8.0, 3.0], &Logit)),
        "quantity q: its value is NaN"
    );
}

#[test]
fn a_policy_is_simulated_under_other_transitions() {
    let (believed, actual) = (
        ddc_models::Bus::group4().compile().unwrap(),
        ddc_models::Bus::new(&[0.0, 0.25, 0.75]).compile().unwrap(),
    );
    let policy =
        ddc_core::Policy::new(&believed, |bin, _| if bin < 5 { [1.0, 0.0] } else { [0.7, 0.3] }).unwrap();
    let simulation = Simulation::new(500, 30).start_index(0).observe_from(10);
    let panel = simulation.run_policy(&policy, &actual, &[1.0, 1.0]).unwrap();
    assert!(panel.people().all(|bus| bus.observations.len() == 20 && bus.observations[0].period() == 10));
    assert!(panel.observations().iter().all(|row| row.state() >= 5 || row.choice() == 0));
    assert_mean(
        panel.observations().iter().filter(|row| row.state() >= 5).map(|row| row.choice() as f64),
        0.3,
        "choices",
    );
    let kept =
        panel.people().flat_map(|bus| bus.observations.windows(2)).filter(|pair| pair[0].choice() == 0);
    assert_mean(kept.map(|pair| (pair[1].state() - pair[0].state()) as f64), 1.75, "increments");
    assert!(
        simulation
            .run_policy(&policy, &ddc_models::Bus::group4().bins(7).compile().unwrap(), &[1.0, 1.0])
            .is_err()
    );
}

#[test]
fn the_adjoints_of_shares_means_and_totals_agree_with_differences() {
    use ddc_core::{Horizon, NestedLogit, Shocks};
    let shocks = NestedLogit::new(&[vec![0], vec![1, 2]], &[1.0, 0.6]).unwrap();
    for horizon in [Horizon::Infinite, Horizon::Finite(7)] {
        let model = ddc_testkit::Workshop(horizon).compile().unwrap();
        let scenario = Scenario::new(&model).scale("mend", 1.5).shift("labour", 0.1);
        let mut quantities = vec![
            scenario
                .expected_total("work", &1, |&wear| wear == 0, |&wear, choice| (wear * choice) as f64 - 1.0)
                .unwrap(),
        ];
        if horizon == Horizon::Infinite {
            quantities.push(scenario.long_run_share("mending", 1).unwrap().map(f64::ln).map(|log| 3.0 * log));
            quantities.push(scenario.long_run_mean("wear", |&wear, choice| wear as f64 - choice as f64));
        }
        for quantity in quantities {
            let (theta, mut evaluator) =
                (model.parameters().values(), Evaluator::new(&model, &[quantity]).unwrap());
            evaluator.evaluate(&theta, &shocks).unwrap();
            let slopes = ddc_solve::engine::quantity_slopes(&mut evaluator, &shocks).unwrap().unwrap();
            assert!(slopes.in_theta[4..].iter().all(Option::is_none));
            let got: Vec<f64> =
                slopes.in_theta.iter().flatten().chain(slopes.in_shocks.last()).copied().collect();
            let mut at = |i: usize, step: f64| {
                let (mut theta, mut shocks, mut of_shocks) =
                    (theta.clone(), shocks.clone(), shocks.parameters().to_vec());
                *if i < 4 { &mut theta[i] } else { of_shocks.last_mut().unwrap() } += step;
                shocks.set_parameters(&of_shocks).unwrap();
                evaluator.evaluate(&theta, &shocks).unwrap()[0]
            };
            let want: Vec<f64> = (0..5).map(|i| ddc_testkit::derivative(|step| at(i, step), 1e-3)).collect();
            assert_close(&got, &want, 1e-5, "slopes");
        }
    }
}

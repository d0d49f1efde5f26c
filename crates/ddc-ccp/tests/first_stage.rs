//! The first stages, against their definitions.

use ddc_ccp::{Ccp, FirstStage, Representation, Steps};
use ddc_core::{Horizon, Logit, Model};
use ddc_fit::Warning;
use ddc_models::Bus;
use ddc_solve::{Simulation, solve};
use ddc_testkit::{Forgetting, Stock, assert_close, message};

#[test]
fn frequencies_are_raw_inside_and_raised_at_zero() {
    let model = Stock(Forgetting::Renewal, Horizon::Infinite).compile().unwrap();
    let mut counts = model.counts();
    for (state, choice, count) in [(0, 0, 2.0), (0, 1, 3.0), (0, 2, 5.0), (1, 0, 9.0)] {
        counts.add(&state, choice, count).unwrap();
    }
    let (policy, report) = FirstStage::frequencies().estimate(&model, &counts.build()).unwrap();
    let (table, shares) = (policy.table(0).unwrap(), [11.5 / 20.0, 3.5 / 20.0, 5.5 / 20.0]);
    let normalised = |row: [f64; 3]| row.map(|x| x / row.iter().sum::<f64>());
    assert_close(table.row(0), &[0.2, 0.3, 0.5], 1e-14, "inside");
    assert_close(table.row(1), &normalised([9.0, 0.5 * shares[1], 0.5 * shares[2]]), 1e-14, "zeros");
    assert_close(table.row(2), &normalised(shares), 1e-14, "empty");
    assert_close(table.row(3), &normalised([shares[0], 0.0, shares[2]]), 1e-14, "unavailable");
    assert_eq!((report.cells, report.empty_cells, report.degenerate_cells), (8, 6, 1));
}

#[test]
fn the_kernel_and_the_logit_follow_their_definitions_with_weights() {
    let model = Stock(Forgetting::Renewal, Horizon::Finite(5)).compile().unwrap();
    let panel =
        Simulation::new(400, 5).run(&solve(&model, &model.parameters().values(), &Logit).unwrap()).unwrap();
    let panel = panel.with_weights(|id| Some(id.len() as f64)).unwrap();
    let rows =
        || panel.people().flat_map(|person| person.observations.iter().map(move |&row| (row, person.weight)));

    let kernel = FirstStage::kernel(&model, |&stock| [stock as f64], &[1.5]).period_bandwidth(2.0);
    let mut sums = [0.0; 3];
    for (row, weight) in rows() {
        let distance =
            ((row.state() as f64 - 4.0) / 1.5).powi(2) + ((row.period() as f64 - 2.0) / 2.0).powi(2);
        sums[row.choice()] += weight * (-0.5 * distance).exp();
    }
    let smoothed = kernel.estimate(&model, &panel).unwrap().0.table(2).unwrap();
    assert_close(smoothed.row(4), &sums.map(|sum| sum / sums.iter().sum::<f64>()), 1e-12, "kernel");

    // At the maximum, the residuals are orthogonal to every product. One function is repeated.
    let logit = FirstStage::logit(&model, |&stock| [1.0, stock as f64, 2.0 * stock as f64])
        .period_basis(|period| [1.0, period as f64]);
    let policy = logit.estimate(&model, &panel).unwrap().0;
    let tables: Vec<_> = (0..5).map(|period| policy.table(period).unwrap()).collect();
    for (choice, a, b) in (0..12).map(|i| (i / 4, i as i32 % 2, i as i32 / 2 % 2)) {
        let residual = |(row, weight): (ddc_core::Observation, f64)| {
            let surprise =
                f64::from(row.choice() == choice) - tables[row.period() as usize][[row.state(), choice]];
            weight * surprise * (row.state() as f64).powi(a) * (row.period() as f64).powi(b)
        };
        assert!(rows().map(residual).sum::<f64>().abs() < 1e-5);
    }
    let odds = |stock: usize| (tables[1][[stock, 2]] / tables[1][[stock, 0]]).ln();
    assert!((odds(0) + odds(6) - 2.0 * odds(3)).abs() < 1e-10 && odds(6) > odds(0));
}

#[test]
fn sparse_cells_are_counted_and_never_infinite() {
    let bus = Bus::group4().compile().unwrap();
    let counts = Bus::group4_counts(&bus).unwrap();
    let table = counts.table();
    let never = (0..78).filter(|&bin| table[[bin, 0]] == 0.0 || table[[bin, 1]] == 0.0).count();
    let fit = Ccp::new(&bus, &counts).steps(Steps::Fixed(1)).run().unwrap();
    assert_eq!(fit.warnings()[0], Warning::SparseFirstStage { cells: 90, empty: 12, degenerate: never });
    assert!(matches!(fit.warnings()[1..], [Warning::FewSteps { .. }]));
    let converged = Ccp::new(&bus, &counts).run().unwrap();
    assert!(converged.warnings().is_empty() && converged.ccps().unwrap().empty_cells == 12);

    // An indicator of the bins without a replacement separates the data.
    let separated = FirstStage::logit(&bus, |&bin| [1.0, bin as f64, f64::from(bin < 10)]);
    let fit = Ccp::new(&bus, &counts)
        .first_stage(separated)
        .representation(Representation::finite_dependence())
        .run()
        .unwrap();
    assert_eq!(fit.ccps().unwrap().degenerate_cells, 10);
    assert!(fit.log_likelihood().unwrap().is_finite() && !fit.warnings().is_empty());
}

#[test]
fn bad_first_stages_are_refused() {
    let (bus, stock) =
        (Bus::group4().compile().unwrap(), Stock(Forgetting::Renewal, Horizon::Finite(2)).compile().unwrap());
    let counts = Bus::group4_counts(&bus).unwrap();
    let refusal = |stage: FirstStage| message(stage.estimate(&bus, &counts));
    assert!(
        refusal(FirstStage::logit(&bus, |&bin| [1.0 / (bin as f64 - 85.0)])).contains("[inf] in state 85")
    );
    assert!(refusal(FirstStage::logit(&bus, |&bin| vec![1.0; 1 + bin / 50])).contains("in state 50"));
    assert!(refusal(FirstStage::logit(&bus, |_| vec![1.0; 2001])).contains("at most 2000"));
    assert!(refusal(FirstStage::logit(&bus, |_| [1.0]).period_basis(|_| [1.0])).contains("period_basis"));
    assert!(refusal(FirstStage::logit(&stock, |_| [1.0])).contains("another model"));
    assert!(refusal(FirstStage::kernel(&bus, |_| [1.0], &[0.0])).contains("bandwidth is 0"));
    assert!(
        refusal(FirstStage::kernel(&bus, |_| [1.0], &[1.0, 1.0])).contains("1 coordinates, but 2 bandwidths")
    );
    assert!(refusal(FirstStage::frequencies().least_count(0.0)).contains("least_count"));
    assert!(
        message(FirstStage::frequencies().estimate(&bus, &bus.counts().build())).contains("no observations")
    );
}

//! Searches from poor starts, in poor units and along poor axes.

use approx::assert_relative_eq;
use ddc::fit::Warning;
use ddc::models::{Bus, Engine};
use ddc::prelude::*;
use ddc_testkit::{Sketch, distance, message};
use rand::{Rng, SeedableRng};
use rand_chacha::ChaCha8Rng;

use crate::{Ready, log_odds, simulate, std_error, value};

/// A small model with random features, moves and units, and data from it.
struct Case {
    model: Ready,
    panel: Panel,
    units: Vec<f64>,
}

impl Case {
    fn new(random: &mut ChaCha8Rng) -> Self {
        let (states, choices) = (random.random_range(3..=8), random.random_range(2..=4));
        let units: Vec<f64> =
            (0..random.random_range(1..=4)).map(|_| 10f64.powi(random.random_range(-6..=6))).collect();
        let mut draw =
            |count: usize| (0..count).map(|_| random.random_range(-1.0..1.0)).collect::<Vec<f64>>();
        let (features, truth) = (draw(states * choices * units.len()), draw(units.len()));
        let moves: Vec<[usize; 2]> =
            (0..states * choices).map(|_| [(); 2].map(|()| random.random_range(0..states))).collect();
        let has_exit = random.random_bool(0.3);
        let scales = units.clone();
        let mut sketch = Sketch::new(states, choices)
            .discount([0.0, 0.5, 0.9, 0.99, 0.999][random.random_range(0..5)])
            .utility(move |state, choice, theta| {
                let features = &features[(state * choices + choice) * scales.len()..];
                (0..scales.len()).map(|k| theta[k] * scales[k] * features[k]).sum()
            })
            .transition(move |state, choice, _, next| {
                if !(has_exit && choice == 0) {
                    next.push(moves[state * choices + choice][0], 0.7);
                    next.push(moves[state * choices + choice][1], 0.3);
                }
            });
        for (k, (truth, unit)) in truth.iter().zip(&units).enumerate() {
            sketch = sketch.free(&[(&format!("b{k}"), truth / unit)]);
        }
        let model = if random.random_bool(0.25) { sketch.periods(6) } else { sketch }.compiled();
        let panel = simulate(&model, &model.parameters().values(), 500, 6, random.random());
        Self { model, panel, units }
    }
}

/// How many of these random models are identified, and what went wrong in those.
fn failures(seeds: std::ops::Range<u64>) -> (usize, Vec<String>) {
    let (mut identified, mut failures) = (0, Vec::new());
    for seed in seeds {
        let mut random = ChaCha8Rng::seed_from_u64(seed);
        let Case { model, panel, units } = Case::new(&mut random);
        let reference =
            Nfxp::new(&model, &panel).run().unwrap_or_else(|error| panic!("seed {seed}: {error}"));
        if !reference.warnings().is_empty() {
            continue;
        }
        identified += 1;
        let far = units.iter().map(|unit| random.random_range(-100.0..100.0) / unit).collect();
        for (label, start) in [("0", vec![0.0; units.len()]), ("1", vec![1.0; units.len()]), ("far", far)] {
            let mut parameters = model.parameters().clone();
            parameters.set_values(&start).unwrap();
            let settings = Settings::new().start_from(&parameters);
            let by_nfxp = Nfxp::new(&model, &panel).settings(settings.clone()).run();
            for (method, fit) in
                [("NFXP", by_nfxp), ("NPL", Ccp::new(&model, &panel).settings(settings).run())]
            {
                match fit {
                    Ok(fit) if distance(&fit, &reference) < 1e-3 && fit.warnings().is_empty() => {}
                    Ok(fit) => {
                        failures.push(format!("seed {seed}, {method} from {label}:\n{fit}\nnot\n{reference}"))
                    }
                    Err(error) => failures.push(format!("seed {seed}, {method} from {label}: {error}")),
                }
            }
        }
    }
    (identified, failures)
}

#[test]
fn random_models_reach_one_maximum_from_any_start_in_any_units() {
    let (identified, failures) = failures(0..400);
    assert!(
        identified > 350 && failures.is_empty(),
        "{} of {identified}: {}",
        failures.len(),
        failures.join("\n\n")
    );
}

#[test]
#[ignore = "it takes a minute"]
fn many_more_random_models_do() {
    let (identified, failures) = failures(400..10_000);
    println!("{} failures in {identified} identified models", failures.len());
    assert!(failures.is_empty(), "{}", failures.join("\n\n"));
}

#[test]
fn a_logit_whose_start_makes_every_choice_certain() {
    for unit in [50.0, 1e3, 1e8] {
        let logit = Sketch::binary(2, move |income, theta| theta[0] + theta[1] * unit * (2 + income) as f64);
        let logit = logit.free(&[("constant", 1.0), ("slope", 1.0)]).compiled();
        let fit = Nfxp::new(&logit, &Sketch::counts(&logit, 80.0, &[0.25, 0.55])).run().unwrap();
        assert_relative_eq!(
            value(&fit, "slope") * unit,
            log_odds(0.55) - log_odds(0.25),
            max_relative = 1e-5
        );
    }
}

#[test]
fn a_patient_firm_that_would_never_exit_at_the_start() {
    for discount in [0.999, 0.99999] {
        let firm = Sketch::new(6, 2)
            .free(&[("margin", 0.2), ("rivals", 0.1)])
            .discount(discount)
            .utility(|rivals, stays, theta| (theta[0] - theta[1] * rivals as f64) * stays as f64)
            .transition(|rivals, stays, _, next| {
                for after in [rivals.max(1) - 1, (rivals + 1).min(5)].into_iter().filter(|_| stays == 1) {
                    next.push(after, 0.5);
                }
            })
            .compiled();
        let panel = simulate(&firm, &[0.2, 0.2], 800, 15, 0);
        let near = Nfxp::new(&firm, &panel).start("rivals", 0.2).run().unwrap();
        for margin in [1.0, 20.0] {
            assert!(distance(&Nfxp::new(&firm, &panel).start("margin", margin).run().unwrap(), &near) < 1e-4);
        }
    }
}

#[test]
fn a_probit_from_deep_in_its_tails() {
    let (press, shocks) = (Sketch::press(1.0).compiled(), Normal::standard(2).unwrap());
    let panel = simulate(&press, &[3.0, 0.4], 200, 10, 0);
    let estimator = Nfxp::new(&press, &panel).shocks(&shocks);
    let near = estimator.run().unwrap();
    for rebuilding in [-30.0, 30.0, 1000.0] {
        let far = estimator.clone().start("rebuilding", rebuilding).start("scrap", 0.0).run().unwrap();
        assert!(distance(&far, &near) < 1e-4);
    }
}

#[test]
fn a_square_whose_maximum_is_at_zero_acts_as_a_bound() {
    for start in [0.01, 0.5, -7.0] {
        let logit = Sketch::binary(2, |group, theta| theta[0] + theta[1] * theta[1] * group as f64);
        let logit = logit.free(&[("level", start), ("root", start)]).compiled();
        let counts = Sketch::counts(&logit, 200.0, &[0.45, 0.35]);
        for kind in [StandardErrors::Hessian, StandardErrors::Bhhh] {
            let fit = Nfxp::new(&logit, &counts).standard_errors(kind).run().unwrap();
            assert_relative_eq!(value(&fit, "level"), log_odds(0.4), max_relative = 1e-5);
            assert_relative_eq!(
                std_error(&fit, "level"),
                (400.0f64 * 0.4 * 0.6).sqrt().recip(),
                max_relative = 1e-4
            );
            assert_eq!(fit.warnings(), [Warning::InformationVanishes { parameters: vec!["root".into()] }]);
        }
    }
}

#[test]
fn a_square_leaves_zero_where_that_is_a_minimum() {
    let logit = Sketch::binary(2, |group, theta| theta[0] + theta[1] * theta[1] * group as f64);
    let logit = logit.free(&[("level", 0.0), ("root", 0.0)]).compiled();
    let fit = Nfxp::new(&logit, &Sketch::counts(&logit, 200.0, &[0.3, 0.5])).run().unwrap();
    assert_relative_eq!(value(&fit, "root").powi(2), -log_odds(0.3), max_relative = 1e-5);
}

#[test]
fn a_polynomial_in_the_calendar_year_has_the_errors_of_a_centred_one() {
    let shares = [0.2, 0.5, 0.55, 0.4, 0.45, 0.3];
    for (degree, step) in [(2, 1.0), (2, 10.0), (3, 10.0)] {
        let fit = |first: f64| {
            let mut trend = Sketch::binary(6, move |wave, theta| {
                (0..=degree).map(|power| theta[power] * (first + step * wave as f64).powi(power as i32)).sum()
            });
            for power in 0..=degree {
                trend = trend.free(&[(&format!("b{power}"), 0.0)]);
            }
            let trend = trend.compiled();
            let counts = Sketch::counts(&trend, 500.0, &shares);
            [Nfxp::new(&trend, &counts).run().unwrap(), Ccp::new(&trend, &counts).run().unwrap()]
        };
        // A shift leaves the highest power's coefficient as it is.
        let (highest, [centred, _]) = (format!("b{degree}"), fit(-2.5 * step));
        for fit in fit(1990.0) {
            assert_relative_eq!(value(&fit, &highest), value(&centred, &highest), max_relative = 1e-4);
            assert_relative_eq!(
                std_error(&fit, &highest),
                std_error(&centred, &highest),
                max_relative = 2e-3
            );
        }
    }
}

#[test]
fn three_coefficients_of_two_years_are_still_not_identified() {
    let trend = Sketch::binary(2, |wave, theta| {
        (0..3).map(|power| theta[power] * (2000.0 + 10.0 * wave as f64).powi(power as i32)).sum()
    });
    let trend = trend.free(&[("b0", 0.0), ("b1", 0.0), ("b2", 0.0)]).compiled();
    let fit = Nfxp::new(&trend, &Sketch::counts(&trend, 500.0, &[0.3, 0.6])).run().unwrap();
    assert!(
        matches!(fit.warnings(), [Warning::NotIdentified { parameters }] if parameters.len() == 3),
        "{fit}"
    );
}

/// Model 8 of Rust's Table V, in which each bin has a cost of its own. It fits every frequency, which gives his −138.556.
#[test]
fn rusts_unrestricted_cost_function() {
    let data = Bus::group4_counts(&Bus::group4().compile().unwrap()).unwrap().table();
    for (discount, start) in [(0.0, 0.0), (0.9999, 0.0), (0.9999, 1.0)] {
        let mut bus = Sketch::new(90, 2)
            .free(&[("RC", 10.0)])
            .discount(discount)
            .utility(
                |bin, replaces, theta| {
                    if replaces == 1 { -theta[0] } else { -theta[bin] * f64::from(bin > 0) }
                },
            )
            .transition(|bin, replaces, _, next| {
                Bus::group4().transition(&bin, [Engine::Keep, Engine::Replace][replaces], &[], next);
            });
        for bin in 1..90 {
            bus = bus.free(&[(&format!("c{bin}"), start * 0.002 * f64::from(bin))]);
        }
        let bus = bus.compiled();
        let (mut counts, mut saturated) = (bus.counts(), 0.0);
        for ((bin, choice), &count) in data.indexed_iter().filter(|entry| *entry.1 > 0.0) {
            counts.add(&bin, choice, count).unwrap();
            saturated += count * (count / data.row(bin).sum()).ln();
        }
        let counts = counts.build();
        let fit = Nfxp::new(&bus, &counts).run().unwrap();
        assert!((saturated + 138.556).abs() < 1e-3);
        assert!(
            (fit.log_likelihood().unwrap() - saturated).abs() < 1e-6 && !fit.warnings().is_empty(),
            "{fit}"
        );
    }
}

#[test]
fn a_search_that_fails_says_what_to_try() {
    let press = Sketch::press(1.0).compiled();
    let panel = simulate(&press, &[3.0, 0.4], 200, 10, 0);
    assert!(message(Nfxp::new(&press, &panel).max_iterations(1).run()).contains("Raise `max_iterations`"));
}

#[test]
fn a_solver_forgets_a_solve_at_enormous_values() {
    let press = Sketch::press(1.0).compiled();
    let fresh = solve(&press, &[3.0, 0.4], &Logit).unwrap().choice_probabilities();
    let mut solver = ddc::solve::Solver::new(&press, ddc::solve::SolverSettings::new()).unwrap();
    for power in (10..300).step_by(7) {
        solver.solve(&[-3.3 * 10f64.powi(power), 0.7 * 10f64.powi(power)], &Logit).unwrap();
        let again = solver.solve(&[3.0, 0.4], &Logit).unwrap().choice_probabilities();
        ddc_testkit::assert_close(&again, &fresh, 1e-10, "the probabilities");
    }
}

//! CCP estimates that their first stage would bias.

use ddc::fit::Warning;
use ddc::prelude::*;
use ddc_testkit::{Sketch, assert_mean, message};

use crate::{Ready, simulate, std_error, value};

const TRUTH: [f64; 2] = [2.5, 0.3];

/// The press, with its age in the state in place of a horizon.
fn ageing(ages: usize) -> Ready {
    let wear = Sketch::press(1.0);
    let moves = wear.clone();
    Sketch::press(1.0)
        .utility(move |state, rebuilds, theta| Model::utility(&wear, &(state % 8), rebuilds, theta))
        .transition(move |state, rebuilds, _, next| {
            let (age, from) = (state / 8 + 1, if rebuilds == 1 { 0 } else { state % 8 });
            for (wear, chance) in
                [(from, 0.3), ((from + 1).min(moves.states - 1), 0.7)].into_iter().filter(|_| age < ages)
            {
                next.push(8 * age + wear, chance);
            }
        })
        .compiled()
}

fn by_renewal<'a>(model: &Ready, panel: &Panel) -> Ccp<'a> {
    Ccp::new(model, panel).representation(Representation::finite_dependence())
}

#[test]
fn the_last_rows_of_a_short_panel_serve_the_first_stage_only() {
    for model in [Sketch::press(1.0).periods(25).compiled(), ageing(25)] {
        let truth = solve(&model, &TRUTH, &Logit).unwrap();
        let mut scores = Vec::new();
        for seed in 0..200 {
            let start: Vec<f64> = (0..model.state_count()).map(|state| f64::from(state < 8) / 8.0).collect();
            let panel = Simulation::new(20_000, 3).start_distribution(start).seed(seed).run(&truth).unwrap();
            let fit = by_renewal(&model, &panel).run().unwrap();
            assert_eq!((fit.ccps().unwrap().first_stage_only, fit.warnings()), (20_000.0, &[][..]));
            assert!(fit.to_string().contains("20000 serve the first stage only"));
            scores.push((value(&fit, "rebuilding") - TRUTH[0]) / std_error(&fit, "rebuilding"));
        }
        assert_mean(scores.iter().map(|score| score * score), 1.0, "the variance in standard errors");
        assert_mean(scores, 0.0, "the bias in standard errors");
    }
}

#[test]
fn no_row_is_set_aside_without_need() {
    let model = Sketch::press(1.0).periods(4).compiled();
    let policy = solve(&model, &TRUTH, &Logit).unwrap().policy().unwrap();
    let (whole, first) = (simulate(&model, &TRUTH, 2000, 4, 0), simulate(&model, &TRUTH, 2000, 1, 0));
    let with_all_rows = [
        by_renewal(&model, &whole),
        by_renewal(&model, &first).first_stage(FirstStage::known(&policy)),
        Ccp::new(&model, &first),
    ];
    for estimator in with_all_rows {
        assert_eq!(estimator.run().unwrap().ccps().unwrap().first_stage_only, 0.0);
    }
    assert!(message(by_renewal(&model, &first).run()).contains("beyond the sample for every row"));
}

#[test]
fn latent_types_on_a_short_panel() {
    let of_type = |name: &str, start: f64| {
        let mut press = Sketch::press(1.0).periods(25);
        press.parameters = Parameters::new().free(name, start).free("scrap", 0.3);
        press.compiled()
    };
    let models = [of_type("cheap", 1.0), of_type("dear", 4.0)];
    let mut panel = models[0].panel();
    for (group, rebuilding) in [0.5, 4.0].into_iter().enumerate() {
        for person in simulate(&models[0], &[rebuilding, 0.3], 10_000, 8, group as u64).people() {
            for row in person.observations {
                panel
                    .push(format!("{group} {}", person.id), row.period(), &row.state(), row.choice())
                    .unwrap();
            }
        }
    }
    let (types, panel) = (LatentTypes::new(&models), panel.build().unwrap());
    let estimator = Ccp::with_types(&types, &panel).representation(Representation::finite_dependence());
    let fit =
        estimator.starts(1).tolerance(1e-3).standard_errors(StandardErrors::Bootstrap(10)).run().unwrap();
    assert!((fit.ccps().unwrap().first_stage_only - 20_000.0).abs() < 1e-6);
    for (name, truth) in [("cheap", 0.5), ("dear", 4.0), ("scrap", 0.3)] {
        assert!((value(&fit, name) - truth).abs() < 4.5 * std_error(&fit, name), "{fit}");
    }
}

/// Of so many samples: in how many the fit warns, and in how many it does not though its 95% interval misses.
fn warned_and_missed(
    people: usize,
    bandwidth: f64,
    representation: &Representation,
    samples: u64,
) -> [u64; 2] {
    let press = Sketch::press(1.0).compiled();
    let [mut warned, mut missed] = [0; 2];
    for seed in 0..samples {
        let panel = simulate(&press, &[4.0, 0.6], people, 10, seed);
        let kernel = FirstStage::kernel(&press, |&wear| [wear as f64], &[bandwidth]);
        let estimator = Ccp::new(&press, &panel).first_stage(kernel).representation(representation.clone());
        let fit = estimator.steps(Steps::Fixed(1)).run().unwrap();
        let is_of_bias = |warning: &Warning| {
            matches!(
                warning,
                Warning::FewSteps { .. } | Warning::WideKernel { .. } | Warning::FirstStageRejected { .. }
            )
        };
        let warns = fit.warnings().iter().any(is_of_bias);
        warned += u64::from(warns);
        missed += u64::from(!warns && (value(&fit, "scrap") - 0.6).abs() > 1.96 * std_error(&fit, "scrap"));
    }
    [warned, missed]
}

#[test]
fn a_kernel_covers_or_warns() {
    for representation in [Representation::policy_valuation(), Representation::finite_dependence()] {
        for people in [50, 300, 3000] {
            for bandwidth in [0.2, 0.3, 0.4, 0.6, 1.0, 2.0, 30.0] {
                let [warned, missed] = warned_and_missed(people, bandwidth, &representation, 100);
                println!(
                    "{representation:?}, {people} people, bandwidth {bandwidth}: {warned} warn, {missed} miss"
                );
                // A bias just under the limit leaves a coverage of 89%, and this is three standard errors from that.
                assert!(
                    missed <= 20 && (bandwidth > 0.2 || warned <= 5),
                    "{people}, {bandwidth}: {warned}, {missed}"
                );
            }
        }
    }
}

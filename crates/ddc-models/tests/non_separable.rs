//! The non-separable models against brute-force quadrature, 32,768 draws, and the published tables.

use ddc_core::{Integration, NonSeparableModel};
use ddc_models::{Career, Roy};
use ddc_solve::{Induction, solve};
use ddc_testkit::{assert_close, numbers};

#[test]
fn the_two_sectors_agree_with_quadrature() {
    let want: serde_json::Value = serde_json::from_str(include_str!("reference/roy.json")).unwrap();
    let roy = Roy.compile().unwrap();
    let solution = solve(&roy, &roy.parameters().values(), &Integration::new()).unwrap();
    assert_close(&solution.values(), &numbers(&want["value"]), 1e-7, "values");
    assert_close(&solution.choice_probabilities(), &numbers(&want["ccp"]), 1e-7, "probabilities");
    assert!(solution.report().work.bellman_steps <= 6 && solution.report().integration_error < 1e-7);
}

/// The values are from 32,768 draws. The effects on school are the article's Table 6, with their sd over 40 samples.
#[test]
fn careers_have_their_values_and_subsidy_effects() {
    let sets = [
        (Career::set_one(), 358_447.0, 1.44, 0.18),
        (Career::set_two(), 404_962.0, 1.12, 0.22),
        (Career::set_three(), 516_006.0, 1.67, 0.2),
    ];
    let draws = Integration::new().emax_draws(512, 0).unwrap();
    for (model, value, effect, sd) in sets {
        let career = model.compile().unwrap();
        let mut theta = career.parameters().values();
        let exact = Induction::new().run(&career, &theta, &draws).unwrap();
        assert_close(&[exact.values()[0]], &[value], 3e-3, "value");
        let rough = Induction::new().interpolate(500, 0).run(&career, &theta, &draws).unwrap();
        assert!((rough.values()[0] / value - 1.0).abs() < 0.03 && rough.interpolation_error() > 0.0);

        theta[13] -= model.subsidy();
        let subsidised = Induction::new().run(&career, &theta, &draws).unwrap();
        let [before, after] = [exact, subsidised].map(|values| values.choice_shares_by_period(40).unwrap());
        assert_close(&[before.sum()], &[40.0], 1e-12, "shares");
        assert!(((after - before).column(2).sum() - effect).abs() < 4.5 * sd / 40f64.sqrt());
    }
}

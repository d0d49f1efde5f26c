//! Rates of return from earnings by age.

use ddc_tree::{InternalRate, YearlyEarnings};

use crate::*;

const YEARS: [(&str, f64); 3] = [("early", 10.0), ("middle", 12.0), ("late", 16.0)];

fn leavers() -> People {
    let tree =
        Tree::builder("school").free_exit("school", "early", 0.9).costly_exit("school", "middle", 0.9, &[]);
    let mut people = People::builder(&tree.costly_exit("school", "late", 0.9, &[]).build().unwrap());
    for (id, state) in ["early", "middle", "late", "late"].into_iter().enumerate() {
        people.push(id, state, &[]).unwrap();
    }
    people.build().unwrap().with_weights(|id| Some(if id == "3" { 3.0 } else { 1.0 })).unwrap()
}

#[test]
fn in_mincers_model_both_rates_are_his() {
    // With parallel profiles and working lives of one length, the internal rate is exp(ρ) − 1.
    let people = leavers();
    let mut earnings = YearlyEarnings::new(&people);
    for (id, years, luck) in [(0, 10, 1.0), (1, 12, 1.0), (2, 16, 1.3), (3, 16, 0.9)] {
        for experience in 0..30 {
            let log = 0.11 * f64::from(years) + 0.07 * f64::from(experience)
                - 0.001 * f64::from(experience * experience);
            earnings.push(id, 6 + years + experience, luck * log.exp()).unwrap();
        }
    }
    assert!(message(earnings.internal_rate("late", "middle", 18..=51)).contains("has earnings at age 18"));
    let rate = earnings.clone().missing_as_zero().internal_rate("late", "middle", 18..=51).unwrap();
    assert!(matches!(rate, InternalRate::One(rate) if (rate - 0.11f64.exp_m1()).abs() < 1e-12), "{rate}");

    let mincer = earnings.mincer_return(&YEARS[..2]).unwrap();
    let slopes = [mincer.rate, mincer.experience.unwrap(), mincer.experience_squared.unwrap()];
    assert_close(&slopes, &[0.11, 0.07, -0.001], 1e-10, "slopes");
    let luck = (1.3f64.ln() + 3.0 * 0.9f64.ln()) / 4.0;
    assert_close(
        [&earnings.mincer_return(&YEARS[1..]).unwrap().rate],
        [&(0.11 + luck / 4.0)],
        1e-10,
        "by weight",
    );

    for (refusal, words) in [
        (message(earnings.mincer_return(&YEARS[2..])), "must vary"),
        (message(earnings.mincer_return(&[("erly", 1.0)])), "nobody is in the group"),
        (message(earnings.internal_rate("late", "early", 0..=u32::MAX)), "number of ages"),
        (message(earnings.push(0, 16, 1.0)), "given twice"),
        (message(earnings.push(9, 16, 1.0)), "not among the people"),
        (message(earnings.push(0, 90, f64::NAN)), "NaN"),
        (message(YearlyEarnings::of_periods(&people, 16)), "no horizon"),
    ] {
        assert!(refusal.contains(words), "{refusal}");
    }
}

#[test]
fn a_calendars_earnings_are_a_stream() {
    let tree = Tree::builder("work")
        .horizon(3)
        .earnings("work", &[])
        .earnings("trade", &[])
        .free_exit("work", "work", 0.9);
    let tree =
        tree.costly_exit("work", "course", 0.9, &[]).free_exit("course", "trade", 0.9).build().unwrap();
    let mut people = People::builder(&tree);
    people.push(0, "work>work>work", &[("earnings_work_1", 100.0), ("earnings_work_2", 100.0)]).unwrap();
    people.push(1, "work>course>trade", &[("earnings_trade_2", 225.0)]).unwrap();
    let people = people.build().unwrap();
    let earnings =
        YearlyEarnings::of_periods(&people, 20).unwrap().grouped_by(|path| path.contains(&"course"));
    assert_eq!(earnings.internal_rate("true", "false", 21..=22).unwrap().to_string(), "25.0%");
    assert!(message(people.internal_rate("trade", "work")).contains("of_periods"));
}

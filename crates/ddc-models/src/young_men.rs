//! Careers with five choices and latent types.

use ddc_core::{Next, NonSeparableModel, Parameters, Payoff, Real};

use crate::career::MOST_SCHOOL;
use crate::{Activity, Record};

const OCCUPATIONS: [&str; 3] = ["white_collar", "blue_collar", "military"];

/// One latent type of a model in the manner of Keane and Wolpin (1997), "The Career Decisions of
/// Young Men". It is a [`Career`](crate::Career) with the military as a fifth choice, from age 16,
/// with 7 to 11 years of school.
///
/// A log wage is the type's constant, plus terms in school, in own experience and its square, and in
/// experience in the other civilian occupation. It is recorded with an error. School and home have a
/// constant for each type too, in thousands of dollars. The shocks are independent.
///
/// ```
/// use ddc_core::NonSeparableModel;
/// let second_type = ddc_models::YoungMen::of_type(1, 12).compile()?;
/// assert!(second_type.parameters().position("home_1").is_ok());
/// # Ok::<(), ddc_core::Error>(())
/// ```
#[derive(Clone, Copy, Debug)]
pub struct YoungMen {
    kind: u8,
    periods: u8,
}

impl YoungMen {
    /// The model of the type with this number, who looks so many years ahead from age 16.
    pub fn of_type(kind: u8, periods: u8) -> Self {
        Self { kind, periods }
    }
}

impl NonSeparableModel for YoungMen {
    type State = Record;
    type Choice = Activity;

    fn choices(&self) -> Vec<Activity> {
        vec![Activity::A, Activity::B, Activity::Military, Activity::School, Activity::Home]
    }

    fn initial_states(&self) -> Vec<Record> {
        (7..=11).flat_map(|school| [true, false].map(|enrolled| Record::start(school, enrolled))).collect()
    }

    fn parameters(&self) -> Parameters {
        // The types start apart: each leans toward another of the choices.
        let (kind, mut all) = (self.kind, Parameters::new());
        let lean = |choice: u8| f64::from(kind > 0 && kind % 5 == choice);
        for (name, (constant, choice)) in OCCUPATIONS.into_iter().zip([(8.3, 4), (8.8, 2), (8.4, 0)]) {
            all = all
                .free(format!("{name}_{kind}"), constant + 0.2 * lean(choice))
                .free(format!("{name}:school"), 0.05)
                .free(format!("{name}:experience"), 0.08)
                .free(format!("{name}:experience²/100"), -0.2)
                .free(format!("{name}:civilian"), 0.02)
                .fixed_if(name == "military")
                .bounded(format!("{name}:sd"), 0.35, 0.02, 2.0);
        }
        all.free(format!("school_{kind}"), 12.0 + 5.0 * lean(1))
            .free("tuition", 5.0)
            .free("return_cost", 15.0)
            .bounded("school:sd", 10.0, 0.5, f64::INFINITY)
            .free(format!("home_{kind}"), 12.0 + 5.0 * lean(3))
            .bounded("home:sd", 10.0, 0.5, f64::INFINITY)
            .bounded("wage_error", 0.3, 0.01, f64::INFINITY)
            .bounded("discount", 0.9, 0.0, 1.0)
            .fixed_if(true)
    }

    fn discount(&self, theta: &[Real]) -> Real {
        theta[25]
    }

    fn payoff(&self, record: &Record, activity: Activity, theta: &[Real], _: &[f64]) -> Payoff {
        let (school, [white, blue, military]) = (f64::from(record.school), record.experience.map(f64::from));
        let wage = |c: &[Real], own: f64, other: f64| {
            let log_wage = c[0] + c[1] * school + c[2] * own + c[3] * (own * own / 100.0) + c[4] * other;
            Payoff::wage(log_wage, c[5]).measurement_error(theta[24]).times(1e-3)
        };
        match activity {
            Activity::A => wage(&theta[..6], white, blue),
            Activity::B => wage(&theta[6..12], blue, white),
            Activity::Military => wage(&theta[12..18], military, 0.0),
            Activity::School => {
                Payoff::normal(theta[18] - record.school_costs(theta[19], theta[20]), theta[21])
            }
            Activity::Home => Payoff::normal(theta[22], theta[23]),
        }
    }

    fn transition(&self, record: &Record, activity: Activity, _: &[Real], next: &mut Next<Record>) {
        if record.period + 1 < self.periods {
            next.push(record.after(activity), 1.0);
        }
    }

    fn is_available(&self, record: &Record, activity: Activity) -> bool {
        activity != Activity::School || record.school < MOST_SCHOOL
    }
}

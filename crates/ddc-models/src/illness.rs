//! Doctor visits and absences from work during an illness.

use ddc_core::{Error, Model, Next, Parameters, Real};
use ddc_mix::GumbelMixture;
use ddc_solve::{Quantity, Scenario};

const LAST_DAY: u8 = 8;
const INCOME: f64 = 100.0;
const SICK_LEAVE_COVERAGE: f64 = 0.7;

/// The course of an illness so far. All three are zero for someone who is well.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub struct Health {
    /// The day of the illness, from 1 to 8.
    pub day: u8,
    /// The visits to a doctor on earlier days.
    pub visits: u8,
    /// The absences from work on earlier days.
    pub absences: u8,
}

/// What someone does today.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub enum Care {
    /// Works, and sees no doctor. It is the only choice when well.
    Work,
    /// Works, and sees a doctor.
    Visit,
    /// Stays at home, and sees no doctor.
    Rest,
    /// Stays at home, and sees a doctor.
    VisitAndRest,
}

impl Care {
    /// Whether a doctor is seen.
    pub fn visits(self) -> bool {
        matches!(self, Self::Visit | Self::VisitAndRest)
    }

    /// Whether work is missed.
    pub fn is_absent(self) -> bool {
        matches!(self, Self::Rest | Self::VisitAndRest)
    }
}

/// The model of Gilleskie (1998), as simplified in section 7 of Norets and Shimizu (2023).
///
/// Being well pays `theta5`, which is fixed at 1. When ill, the three choices besides
/// [`Care::Work`] have the intercepts `theta1` to `theta3`, and `theta6` multiplies consumption.
/// Visits and absences change the chance of recovery. The parameters start at their true values.
///
/// ```
/// use ddc_core::Model;
/// assert_eq!(ddc_models::Illness::new().compile()?.state_count(), 205);
/// # Ok::<(), ddc_core::Error>(())
/// ```
#[derive(Clone, Debug)]
pub struct Illness {
    visit_price: f64,
}

impl Illness {
    /// Being well.
    pub const WELL: Health = Health { day: 0, visits: 0, absences: 0 };

    /// The first day of an illness.
    pub const FIRST_DAY: Health = Health { day: 1, visits: 0, absences: 0 };

    /// The model with the paper's values; a visit costs 15 of a day's income of 100.
    pub fn new() -> Self {
        Self { visit_price: 15.0 }
    }

    /// Changes what a visit costs the patient.
    #[must_use]
    pub fn visit_price(mut self, price: f64) -> Self {
        self.visit_price = price;
        self
    }

    /// The expected number of visits to a doctor in one illness.
    ///
    /// # Errors
    /// If the scenario's model has no [first day](Self::FIRST_DAY).
    pub fn visits(scenario: &Scenario<Health, Care>, name: &str) -> Result<Quantity, ddc_solve::Error> {
        scenario.expected_total(
            name,
            &Self::FIRST_DAY,
            |health| *health == Self::WELL,
            |_, care| care.visits().into(),
        )
    }

    /// The mixture from which the paper simulates its data. The paper rounds it, and misprints its scales.
    ///
    /// # Errors
    /// None, with these values.
    pub fn true_shocks() -> Result<GumbelMixture, Error> {
        let locations = [[-0.4683, 3.4628, -0.0914], [0.9798, -2.2437, 1.3496]];
        GumbelMixture::new(&[0.55684566, 0.44315434], &locations, &[1.3094, -0.449].map(f64::exp))
    }
}

impl Default for Illness {
    fn default() -> Self {
        Self::new()
    }
}

/// Tomorrow's state, if the illness goes on.
fn still_ill(health: &Health, care: Care) -> Health {
    Health {
        day: health.day + 1,
        visits: health.visits + u8::from(care.visits()),
        absences: health.absences + u8::from(care.is_absent()),
    }
}

fn logistic(log_odds: f64) -> Real {
    Real::from(log_odds).logistic()
}

impl Model for Illness {
    type State = Health;
    type Choice = Care;

    fn choices(&self) -> Vec<Care> {
        vec![Care::Work, Care::Visit, Care::Rest, Care::VisitAndRest]
    }

    fn initial_states(&self) -> Vec<Health> {
        vec![Self::WELL]
    }

    fn parameters(&self) -> Parameters {
        Parameters::new()
            .free("theta1", -1.25)
            .free("theta2", -0.83)
            .free("theta3", -2.08)
            .fixed("theta5", 1.0)
            .free("theta6", 0.0469)
    }

    fn discount(&self, _: &[Real]) -> Real {
        0.9997.into()
    }

    fn is_available(&self, health: &Health, care: Care) -> bool {
        *health != Self::WELL || care == Care::Work
    }

    fn utility(&self, health: &Health, care: Care, theta: &[Real]) -> Real {
        if *health == Self::WELL {
            return theta[3];
        }
        let absences = f64::from(still_ill(health, care).absences);
        let paid = if care.is_absent() {
            SICK_LEAVE_COVERAGE * logistic(5.6 - 1.75 * absences)
        } else {
            Real::from(1.0)
        };
        let consumption = INCOME * paid - if care.visits() { self.visit_price } else { 0.0 };
        [Real::ZERO, theta[0], theta[1], theta[2]][care as usize] + theta[4] * consumption
    }

    fn transition(&self, health: &Health, care: Care, _: &[Real], next: &mut Next<Health>) {
        let tomorrow = still_ill(health, care);
        let [t, v, a] = [health.day, tomorrow.visits, tomorrow.absences].map(f64::from);
        let log_odds_of_health = match health.day {
            0 => -7.22,
            LAST_DAY => f64::INFINITY,
            _ => {
                let treatment = -0.2 * v + 0.07 * v * v - 2.6 * a + 1.75 * a * a + 0.06 * v * a;
                -7.1 + treatment + 0.5 * t - 0.049 * t * t + 0.001 * t * t * t
            }
        };
        next.push(Self::WELL, logistic(log_odds_of_health));
        next.push(tomorrow, logistic(-log_odds_of_health));
    }
}

//! Careers of school, work and home.

use ddc_core::{Next, NonSeparableModel, Parameters, Payoff, Real};

/// The most years of school.
pub(crate) const MOST_SCHOOL: u8 = 20;

/// What a man does for a year.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub enum Activity {
    /// Work in the first occupation; in 1997, white-collar work.
    A,
    /// Work in the second; in 1997, blue-collar work.
    B,
    /// Go to school.
    School,
    /// Stay at home.
    Home,
    /// Serve in the military, which only the 1997 model has.
    Military,
}

/// What a man has done so far.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
#[non_exhaustive]
pub struct Record {
    /// The period, from 0.
    pub period: u8,
    /// Completed years of school.
    pub school: u8,
    /// Years in A, in B, and in the military.
    pub experience: [u8; 3],
    /// Whether he was in school last period.
    pub enrolled: bool,
}

impl Record {
    /// A record in period 0.
    pub fn start(school: u8, enrolled: bool) -> Self {
        Self { period: 0, school, experience: [0; 3], enrolled }
    }

    /// The record one period later.
    #[must_use]
    pub fn after(self, activity: Activity) -> Self {
        let more = |years: u8, kind: Activity| years.saturating_add((activity == kind).into());
        let [a, b, military] = self.experience;
        Self {
            period: self.period.saturating_add(1),
            school: more(self.school, Activity::School),
            experience: [more(a, Activity::A), more(b, Activity::B), more(military, Activity::Military)],
            enrolled: activity == Activity::School,
        }
    }

    /// The payoff of school, less its constant, given the costs of college and of coming back.
    pub(crate) fn school_costs(self, tuition: Real, return_cost: Real) -> Real {
        tuition * f64::from(self.school >= 12) + return_cost * f64::from(!self.enrolled)
    }
}

const NAMES: [&str; 22] = [
    "a10",
    "a11",
    "a12",
    "a13",
    "a14",
    "a15",
    "a20",
    "a21",
    "a22",
    "a23",
    "a24",
    "a25",
    "b0",
    "b1",
    "b2",
    "g0",
    "sd_a",
    "sd_b",
    "sd_school",
    "sd_home",
    "correlation_work",
    "correlation_nonwork",
];

/// The model of Keane and Wolpin (1994), "The Solution and Estimation of Discrete Choice Dynamic
/// Programming Models by Simulation and Interpolation", with its three sets of parameters.
///
/// For 40 periods, at a discount of 0.95, a man with s years of school, at first 10, and experience
/// a and b gets one of these payoffs. The shocks ε are normal.
///
/// ```text
/// A:       exp(a10 + a11·s + a12·a − a13·a² + a14·b − a15·b² + ε)
/// B:       exp(a20 + a21·s + a22·b − a23·b² + a24·a − a25·a² + ε)
/// School:  b0 − b1·[s ≥ 12] − b2·[not in school last period] + ε
/// Home:    g0 + ε
/// ```
///
/// ```
/// use ddc_core::NonSeparableModel;
/// assert_eq!(ddc_models::Career::set_one().compile()?.state_count(), 163_410);
/// # Ok::<(), ddc_core::Error>(())
/// ```
#[derive(Clone, Debug)]
pub struct Career {
    values: Vec<f64>,
    subsidy: f64,
    periods: u8,
}

impl Career {
    fn new(wages: [[f64; 6]; 2], nonwork: [f64; 4], shocks: &[f64], subsidy: f64) -> Self {
        Self { values: [&wages.concat(), &nonwork[..], shocks].concat(), subsidy, periods: 40 }
    }

    /// The first set: small, independent shocks.
    pub fn set_one() -> Self {
        let wages = [[9.21, 0.038, 0.033, 0.0005, 0.0, 0.0], [8.48, 0.07, 0.067, 0.001, 0.022, 0.0005]];
        Self::new(wages, [0.0, 0.0, 4000.0, 17750.0], &[0.2, 0.25, 1500.0, 1500.0], 500.0)
    }

    /// The second: larger ones.
    pub fn set_two() -> Self {
        let wages = [[9.21, 0.04, 0.033, 0.0005, 0.0, 0.0], [8.2, 0.08, 0.067, 0.001, 0.022, 0.0005]];
        Self::new(wages, [5000.0, 5000.0, 15000.0, 14500.0], &[0.4, 0.5, 6000.0, 6000.0], 1000.0)
    }

    /// The third: large shocks, correlated between the two occupations, and between school and home.
    pub fn set_three() -> Self {
        let wages = [[8.0, 0.07, 0.055, 0.0, 0.0, 0.0], [7.9, 0.07, 0.06, 0.0, 0.055, 0.0]];
        Self::new(wages, [5000.0, 5000.0, 20000.0, 21500.0], &[1.0, 1.0, 7000.0, 8500.0, 0.5, -0.5], 2000.0)
    }

    /// Changes the number of periods, of which there is at least one.
    #[must_use]
    pub fn periods(mut self, periods: u8) -> Self {
        self.periods = periods;
        self
    }

    /// What the article's experiment takes off `b1`.
    pub fn subsidy(&self) -> f64 {
        self.subsidy
    }
}

impl NonSeparableModel for Career {
    type State = Record;
    type Choice = Activity;

    fn choices(&self) -> Vec<Activity> {
        vec![Activity::A, Activity::B, Activity::School, Activity::Home]
    }

    fn initial_states(&self) -> Vec<Record> {
        vec![Record::start(10, true)]
    }

    fn parameters(&self) -> Parameters {
        NAMES.iter().zip(&self.values).fold(Parameters::new(), |all, (&name, &value)| all.free(name, value))
    }

    fn discount(&self, _: &[Real]) -> Real {
        0.95.into()
    }

    fn payoff(&self, record: &Record, activity: Activity, theta: &[Real], _: &[f64]) -> Payoff {
        let (s, [a, b, _]) = (f64::from(record.school), record.experience.map(f64::from));
        let log_wage = |c: &[Real], own: f64, other: f64| {
            c[0] + c[1] * s + c[2] * own - c[3] * (own * own) + c[4] * other - c[5] * (other * other)
        };
        match activity {
            Activity::A => Payoff::wage(log_wage(&theta[..6], a, b), theta[16]),
            Activity::B => Payoff::wage(log_wage(&theta[6..12], b, a), theta[17]),
            Activity::School => {
                Payoff::normal(theta[12] - record.school_costs(theta[13], theta[14]), theta[18])
            }
            _ => Payoff::normal(theta[15], theta[19]),
        }
    }

    fn correlation(&self, first: Activity, second: Activity, theta: &[Real]) -> Real {
        match (first, second, &theta[20..]) {
            (Activity::A, Activity::B, &[work, _]) => work,
            (Activity::School, Activity::Home, &[_, nonwork]) => nonwork,
            _ => Real::ZERO,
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

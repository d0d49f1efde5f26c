//! A small non-separable model with every feature.

use ddc_core::{Horizon, Next, NonSeparableModel, Parameters, Payoff, Real};

/// A worker with five grades of skill takes a job, a gig, a course or a rest. There is no course at the top.
#[derive(Clone, Copy, Debug)]
pub struct Gigs {
    /// Whether the choices' shocks are correlated.
    pub correlated: bool,
    /// Whether a common shock makes the taste for rest log-normal, and moves the gig's wage.
    pub common: bool,
    /// The horizon.
    pub horizon: Horizon,
}

impl Gigs {
    /// The correlations of choices 0 and 1, 1 and 2, and 0 and 3, which are parameters if there are any.
    pub const CORRELATIONS: [f64; 3] = [0.4, -0.3, 0.2];

    /// Each kind of integration, with both horizons among them.
    pub fn all() -> [Self; 3] {
        [
            (false, false, Horizon::Infinite),
            (true, false, Horizon::Finite(4)),
            (false, true, Horizon::Infinite),
        ]
        .map(|(correlated, common, horizon)| Self { correlated, common, horizon })
    }

    /// At the starting values, written out by hand: the payoffs, and the log wages of the job and the gig.
    pub fn by_hand(&self, skill: usize, z: [f64; 4], common: f64) -> ([f64; 4], [f64; 2]) {
        let (skill, common) = (skill as f64, if self.common { common } else { 0.0 });
        let logs = [0.1 * skill + 0.5 * z[0], 0.2 + 0.3 * common + 0.4 * z[1]];
        let job = 1.5 * (0.6 * logs[0]).exp() / 0.6 - 0.5;
        ([job, logs[1].exp() + 0.6, 1.2 + 0.7 * z[2], 1.5 * (0.3 * common).exp() + 0.8 * z[3]], logs)
    }
}

impl NonSeparableModel for Gigs {
    type State = usize;
    type Choice = usize;

    fn choices(&self) -> Vec<usize> {
        vec![0, 1, 2, 3]
    }

    fn initial_states(&self) -> Vec<usize> {
        (0..5).collect()
    }

    fn parameters(&self) -> Parameters {
        let mut all = Parameters::new();
        for (name, value) in [
            ("return", 0.1),
            ("sd_job", 0.5),
            ("gig", 0.2),
            ("sd_gig", 0.4),
            ("course", 1.2),
            ("rest", 1.5),
            ("error", 0.15),
        ] {
            all = all.free(name, value);
        }
        all = all
            .fixed("risk_aversion", 0.4)
            .fixed("sd_rest", 0.8)
            .fixed("spread", 0.3)
            .fixed("learning", 0.7)
            .fixed("discount", 0.85);
        let names = ["job_gig", "gig_course", "job_rest"]
            .into_iter()
            .zip(Self::CORRELATIONS)
            .filter(|_| self.correlated);
        names.fold(all, |all, (name, value)| all.fixed(name, value))
    }

    fn discount(&self, theta: &[Real]) -> Real {
        theta[11]
    }

    fn payoff(&self, &skill: &usize, choice: usize, theta: &[Real], common: &[f64]) -> Payoff {
        let common = theta[9] * common.first().copied().unwrap_or(0.0);
        match choice {
            0 => {
                Payoff::wage(theta[0] * skill as f64, theta[1]).risk_aversion(theta[7]).times(1.5).plus(-0.5)
            }
            1 => Payoff::wage(theta[2] + common, theta[3]).measurement_error(theta[6]).plus(0.6),
            2 => Payoff::normal(theta[4], 0.7),
            _ => Payoff::normal(theta[5] * common.exp(), theta[8]),
        }
    }

    fn correlation(&self, first: usize, second: usize, theta: &[Real]) -> Real {
        let place =
            [(0, 1), (1, 2), (0, 3)].iter().position(|&pair| self.correlated && pair == (first, second));
        place.map_or(Real::ZERO, |place| theta[12 + place])
    }

    fn common_shocks(&self) -> usize {
        self.common.into()
    }

    fn transition(&self, &skill: &usize, choice: usize, theta: &[Real], next: &mut Next<usize>) {
        let (moved, chance) =
            if choice == 2 { (skill + 1, theta[10]) } else { (skill.saturating_sub(choice % 2), 0.4.into()) };
        next.push(moved, chance);
        next.push(skill, 1.0 - chance);
    }

    fn is_available(&self, &skill: &usize, choice: usize) -> bool {
        (skill, choice) != (4, 2)
    }

    fn horizon(&self) -> Horizon {
        self.horizon
    }
}

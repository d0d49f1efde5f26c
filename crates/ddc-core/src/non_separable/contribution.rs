//! One observation's likelihood: the chance that its choice is the best, times the density of any log wage (Kristensen, Nesheim and de Paula, section 7.1).
//!
//! It is a sum over the points of the common shocks. A normal shock stays normal given a wage with a normal error, so that takes one contest. Any
//! other takes one for each node of the error.

use ddc_math::slice::add_scaled;
use ddc_math::special::LN_SQRT_2PI;

use super::contest::{Contest, MOST_CHOICES, Win, pair, pull_back_cholesky};
use super::table::{CHOICE_FIELDS, FIELDS};
use super::{Integration, Marginal, RandomPayoff, StatePayoffs};

/// One observation's log likelihood.
#[derive(Clone, Debug, Default)]
pub struct Contribution {
    /// −∞ if it is impossible.
    pub value: f64,
    /// Its derivatives in the choice values.
    pub in_values: [f64; MOST_CHOICES],
    /// And in the state's payoffs, for [`StatePayoffs::change`].
    pub in_payoffs: Vec<f64>,
}

/// Room for the integrals of one model, which takes as long to clear as a wage's takes to compute.
#[derive(Debug, Default)]
pub struct Scratch<'a> {
    pub(super) contest: Contest<'a>,
    pub(super) win: Win,
}

/// What a wage says of the own shock. Derivatives are in the wage's log mean, its sd and its error's sd.
struct Evidence {
    log_density: f64,
    shift: f64,
    spread: f64,
    in_log_density: [f64; 3],
    in_shift: [f64; 3],
    in_spread: [f64; 3],
}

impl Evidence {
    const NONE: Self = Self {
        log_density: 0.0,
        shift: 0.0,
        spread: 1.0,
        in_log_density: [0.0; 3],
        in_shift: [0.0; 3],
        in_spread: [0.0; 3],
    };

    #[inline]
    fn of_normal(RandomPayoff { log_mean, sd, error, .. }: RandomPayoff, log_wage: f64) -> Self {
        let variance = sd * sd + error * error;
        let (precision, root) = (1.0 / variance, variance.sqrt());
        let surprise = (log_wage - log_mean) * precision;
        let (shift, spread, in_variance) = (sd * surprise, error / root, surprise * surprise - precision);
        Self {
            log_density: -0.5 * (surprise * surprise * variance + variance.ln()) - LN_SQRT_2PI,
            shift,
            spread,
            in_log_density: [surprise, sd * in_variance, error * in_variance],
            in_shift: [
                -sd * precision,
                surprise - 2.0 * sd * shift * precision,
                -2.0 * error * shift * precision,
            ],
            in_spread: [0.0, -sd * spread * precision, 1.0 / root - error * spread * precision],
        }
    }

    /// Given the error of measurement, in its sds, which has this log weight.
    fn given_error(
        payoff: RandomPayoff,
        marginal: Marginal,
        log_wage: f64,
        error: f64,
        log_weight: f64,
    ) -> Self {
        let shock = (log_wage - payoff.log_mean - payoff.error * error) / payoff.sd;
        let (density, in_shock) =
            (marginal.density(shock), [1.0, shock, error].map(|part| -part / payoff.sd));
        let stretch = (density.log + 0.5 * density.normal * density.normal + LN_SQRT_2PI).exp();
        let mut in_log_density = in_shock.map(|slope| density.score * slope);
        in_log_density[1] -= 1.0 / payoff.sd;
        Self {
            log_density: log_weight + density.log - payoff.sd.ln(),
            shift: density.normal,
            spread: 0.0,
            in_log_density,
            in_shift: in_shock.map(|slope| stretch * slope),
            in_spread: [0.0; 3],
        }
    }
}

/// A sum of chances times densities, over the largest density so far.
struct Total<'a> {
    log_unit: f64,
    value: f64,
    slopes: &'a mut [f64],
}

impl Total<'_> {
    #[inline(always)]
    fn add(
        &mut self,
        payoffs: &StatePayoffs<'_>,
        point: usize,
        contest: &Contest<'_>,
        win: &mut Win,
        evidence: &Evidence,
    ) {
        if evidence.log_density > self.log_unit {
            if self.log_unit > f64::MIN {
                let factor = (self.log_unit - evidence.log_density).exp();
                for slope in self.slopes.iter_mut() {
                    *slope *= factor;
                }
                self.value *= factor;
            }
            self.log_unit = evidence.log_density;
        }
        let density = if evidence.log_density == self.log_unit {
            1.0
        } else {
            (evidence.log_density - self.log_unit).exp()
        };
        self.value += density * win.probability;
        for (place, &choice) in contest.choices[..contest.len].iter().enumerate() {
            let slopes = &mut self.slopes[payoffs.local(choice, point, FIELDS)..][..CHOICE_FIELDS];
            for (slope, added) in slopes.iter_mut().zip(win.in_payoffs[place]) {
                *slope += density * added;
            }
            if contest.curve_len > 0 {
                let in_curve = &win.in_curves[place * contest.curve_len..][..contest.curve_len];
                add_scaled(&mut self.slopes[payoffs.local_curve(choice, point, FIELDS)], density, in_curve);
            }
        }
        let of_wage =
            &mut self.slopes[payoffs.local(contest.choices[0], point, FIELDS) + CHOICE_FIELDS..][..3];
        for (field, slope) in of_wage.iter_mut().enumerate() {
            *slope += density
                * (win.probability * evidence.in_log_density[field]
                    + win.in_shock[0] * evidence.in_shift[field]
                    + win.in_shock[1] * evidence.in_spread[field]);
        }
        if let Some(lower) = &contest.lower {
            pull_back_cholesky(contest.len, lower, &mut win.in_lower);
            for (a, b) in (0..contest.len).flat_map(|b| (0..b).map(move |a| (a, b))) {
                self.slopes[pair(contest.choices[a], contest.choices[b])] += density * win.in_lower[b][a];
            }
        }
    }
}

impl Contribution {
    /// Becomes the log probability of an available choice, times the density of its log wage if that is given.
    /// `values` has the value of each choice's future.
    pub fn update<'a>(
        &mut self,
        integration: &Integration,
        payoffs: &StatePayoffs<'a>,
        values: &[f64],
        choice: usize,
        log_wage: Option<f64>,
        Scratch { contest, win }: &mut Scratch<'a>,
    ) {
        self.in_payoffs.clear();
        self.in_payoffs.resize(payoffs.table.local_len(FIELDS), 0.0);
        let mut total = Total { log_unit: f64::MIN, value: 0.0, slopes: &mut self.in_payoffs };
        for point in 0..payoffs.points() {
            let rule = integration.prepare(contest, payoffs, point, values, choice);
            let payoff = contest.payoffs[0];
            let mut play = |evidence: &Evidence| {
                (contest.shift, contest.spread) = (evidence.shift, evidence.spread);
                contest.play(rule, true, win);
                total.add(payoffs, point, contest, win, evidence);
            };
            match (log_wage, payoffs.marginal(choice, point)) {
                (None, _) => play(&Evidence::NONE),
                (Some(log_wage), Marginal::Normal) => play(&Evidence::of_normal(payoff, log_wage)),
                (Some(log_wage), marginal) if payoff.error == 0.0 => {
                    play(&Evidence::given_error(payoff, marginal, log_wage, 0.0, 0.0));
                }
                (Some(log_wage), marginal) => {
                    // The nodes are as close as those of a shock, and closer where the error is the wider of the two.
                    let nodes =
                        integration.node_count() << (payoff.error / payoff.sd).log2().clamp(0.0, 8.0) as u32;
                    let spacing = 16.0 / nodes as f64;
                    for error in (0..nodes).map(|node| spacing * (node as f64 + 0.5) - 8.0) {
                        let log_weight = spacing.ln() - 0.5 * error * error - LN_SQRT_2PI;
                        play(&Evidence::given_error(payoff, marginal, log_wage, error, log_weight));
                    }
                }
            }
        }
        let Total { log_unit, value, slopes } = total;
        let is_possible = value > crate::engine::TINY;
        let scale = if is_possible { 1.0 / value } else { 0.0 };
        for slope in slopes.iter_mut() {
            *slope = if is_possible { *slope * scale } else { 0.0 };
        }
        self.value =
            if is_possible { log_unit + (value / payoffs.points() as f64).ln() } else { f64::NEG_INFINITY };
        for choice in 0..payoffs.choices() {
            self.in_values[choice] =
                (0..payoffs.points()).map(|point| slopes[payoffs.local(choice, point, FIELDS)]).sum();
        }
    }
}

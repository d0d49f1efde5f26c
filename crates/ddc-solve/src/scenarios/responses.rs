//! How a quantity responds to a price or a policy: slopes, curves and maxima.
//!
//! Each is a formula in the quantity at some fixed points, so it is as smooth in the estimates as that is.

use std::f64::consts::PI;
use std::fmt::Debug;
use std::hash::Hash;

use super::world::Switch;
use super::{CurveName, Outcome, Quantity, Scenario, invalid};

/// The relative change behind an elasticity. The central difference is then right to about 10⁻⁶, and has digits left for a standard error.
const RELATIVE_STEP: f64 = 5e-4;

/// The degree of the polynomial whose maximum is taken.
const DEGREE: usize = 32;

/// How long a change lasts, and when its effect is measured. It comes in period 0, as a surprise.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Response {
    /// It lasts for period 0 alone, which people know, and is measured then.
    Temporary,
    /// It lasts for ever, and is measured in period 0.
    ShortRun,
    /// It lasts for ever, and is measured in the long run.
    LongRun,
}

/// The most that a polynomial's last terms may be of its fall within one point of its peak. That is about the peak's error in those steps.
const MOST_ROUGHNESS: f64 = 0.003;

struct Peak {
    /// From −1 to 1.
    at: f64,
    roughness: f64,
}

/// Where the polynomial through these values at the Chebyshev points cos(πk/n) is highest.
fn peak(values: &[f64]) -> Peak {
    let degree = values.len() - 1;
    let halved = |k: usize| if k == 0 || k == degree { 0.5 } else { 1.0 };
    let coefficient = |order: usize| {
        let terms =
            (0..=degree).map(|k| halved(k) * values[k] * (PI * (order * k) as f64 / degree as f64).cos());
        halved(order) * terms.sum::<f64>()
    };
    let coefficients: Vec<f64> = (0..=degree).map(coefficient).collect();
    // In the angle, the polynomial is a sum of cosines.
    let height = |angle: f64| {
        (0..).zip(&coefficients).map(|(order, c)| c * (f64::from(order) * angle).cos()).sum::<f64>()
    };
    let rises = |angle: f64| {
        (0..)
            .zip(&coefficients)
            .map(|(order, c)| c * f64::from(order) * (f64::from(order) * angle).sin())
            .sum::<f64>()
            < 0.0
    };
    let step = PI / (16 * degree) as f64;
    let best = (0..=16 * degree)
        .map(|k| k as f64 * step)
        .max_by(|&a, &b| height(a).total_cmp(&height(b)))
        .unwrap_or(0.0);
    let (mut low, mut high) = ((best - step).max(0.0), (best + step).min(PI));
    for _ in 0..50 {
        let middle = 0.5 * (low + high);
        *(if rises(middle) { &mut low } else { &mut high }) = middle;
    }
    let spacing = PI / degree as f64;
    let fall = height(low) - height(low - spacing).min(height(low + spacing));
    let last_terms: f64 = coefficients[degree - 3..].iter().map(|coefficient| coefficient.abs()).sum();
    Peak { at: low.cos(), roughness: last_terms / fall }
}

impl Quantity {
    /// The elasticity of a quantity. `scaled` gives that quantity when the price, or whatever it responds to, is multiplied by a factor near 1.
    ///
    /// ```
    /// use ddc_core::{Logit, Model};
    /// use ddc_models::{Bus, Engine};
    /// use ddc_solve::{Evaluator, Outcome, Quantity, Scenario};
    ///
    /// let bus = Bus::group4().compile()?;
    /// let (today, replaced) = (Scenario::new(&bus).in_steady_state(), Outcome::choice(Engine::Replace));
    /// let in_a_year = Quantity::elasticity("in a year", |factor| today.clone().scale("RC", factor).in_period("", &replaced, 12));
    /// let mut quantities = Quantity::curve("demand", "RC", [4.0, 8.0, 12.0], |cost| today.clone().set("RC", cost).long_run("", &replaced));
    /// quantities.push(in_a_year);
    /// let values = Evaluator::new(&bus, &quantities)?.evaluate(&[10.07, 2.29], &Logit)?;
    /// assert!(values[0] > values[1] && values[3] < 0.0);
    /// # Ok::<(), ddc_solve::Error>(())
    /// ```
    pub fn elasticity(name: &str, mut scaled: impl FnMut(f64) -> Self) -> Self {
        let ends = [scaled(1.0 + RELATIVE_STEP), scaled(1.0 - RELATIVE_STEP)];
        Self::try_combine(name, &ends, |ends| match ends[0] + ends[1] {
            0.0 => {
                Err(invalid("what is to respond is zero, so it has no elasticity; ask for a marginal effect"))
            }
            sum => Ok((ends[0] - ends[1]) / sum / RELATIVE_STEP),
        })
    }

    /// The change in a quantity for each unit of a shift. `shifted` gives the quantity after a shift, and is asked for `step` either way. Take a step that
    /// changes a utility by about 0.001 for the derivative.
    pub fn marginal_effect(name: &str, step: f64, mut shifted: impl FnMut(f64) -> Self) -> Self {
        Self::combine(name, &[shifted(step), shifted(-step)], move |ends| (ends[0] - ends[1]) / (2.0 * step))
    }

    /// A quantity at each of some points, such as a demand curve, with [names](CurveName) by which a report plots it. [`elasticity`](Self::elasticity) has an example.
    pub fn curve(
        name: &str,
        axis: &str,
        points: impl IntoIterator<Item = f64>,
        mut at: impl FnMut(f64) -> Self,
    ) -> Vec<Self> {
        let point =
            |point: f64| Self { name: CurveName { curve: name, axis, at: point }.to_string(), ..at(point) };
        points.into_iter().map(point).collect()
    }

    /// The value from `lower` to `upper` at which an `objective` is highest, such as the price that brings the most revenue.
    ///
    /// It is the peak of the polynomial through 33 Chebyshev points. The quantity fails if those do not resolve the peak, as for an objective
    /// with kinks or a range that is far too wide. A fit or a posterior warns if the best value is an end of the range.
    ///
    /// ```
    /// use ddc_core::{Logit, Model};
    /// use ddc_models::{Bus, Engine};
    /// use ddc_solve::{Evaluator, Outcome, Quantity, Scenario};
    ///
    /// let bus = Bus::group4().compile()?;
    /// let revenue = Outcome::formula(&["RC"], |_, engine: Engine, values| values[0] * f64::from(engine == Engine::Replace));
    /// let price = Quantity::best("price", 0.2, 4.0, |price| Scenario::new(&bus).set("RC", price).long_run("", &revenue));
    /// assert!((1.0..2.0).contains(&Evaluator::new(&bus, &[price])?.evaluate(&[10.07, 2.29], &Logit)?[0]));
    /// # Ok::<(), ddc_solve::Error>(())
    /// ```
    pub fn best(name: &str, lower: f64, upper: f64, objective: impl FnMut(f64) -> Self) -> Self {
        if !(lower < upper && (upper - lower).is_finite()) {
            return Self::try_combine(name, &[], move |_| {
                Err(invalid(format!("the range {lower} to {upper} must be finite and not empty")))
            });
        }
        let place = move |at: f64| (0.5 * (1.0 - at) * lower + 0.5 * (1.0 + at) * upper).clamp(lower, upper);
        let points: Vec<Self> =
            (0..=DEGREE).map(|k| place((PI * k as f64 / DEGREE as f64).cos())).map(objective).collect();
        let best = Self::try_combine(name, &points, move |values| {
            let rises: Vec<f64> = values.iter().map(|value| value - values[0]).collect();
            if rises.iter().all(|rise| rise.abs() <= 1e-10 * values[0].abs()) {
                return Err(invalid("the objective is the same over the whole range"));
            }
            let (fine, coarse) = (peak(&rises), peak(&rises.iter().copied().step_by(2).collect::<Vec<_>>()));
            if (fine.at - coarse.at).abs() > 0.01 || !(fine.roughness <= MOST_ROUGHNESS) {
                return Err(invalid(format!(
                    "the objective is too rough on the scale of this range to place its peak, which may be near {:.4}; narrow the range, or look at its curve",
                    place(fine.at)
                )));
            }
            Ok(place(fine.at))
        });
        Self { is_best: true, ..best.within(lower, upper) }
    }
}

impl<S, C> Scenario<S, C>
where
    S: Eq + Hash + Debug + Send + Sync + 'static,
    C: Copy + Eq + Debug + Send + Sync + 'static,
{
    /// A choice's share once `changed` has come about.
    fn respond(&self, mut changed: Self, choice: C, response: Response) -> Quantity {
        let share = Outcome::choice(choice);
        match response {
            Response::Temporary => {
                // Of the switches, those of period 0 are changed, and later news has no bearing on that period.
                changed.world.switches.retain(|switch| switch.period == 0);
                let known = || self.world.switches.iter().filter(|switch| switch.known_from == 0);
                let regime = known()
                    .rfind(|switch| switch.period == 0)
                    .map_or(&self.world.first, |switch| &switch.regime);
                changed.world.switches.push(Switch { period: 1, known_from: 0, regime: regime.clone() });
                changed.world.switches.extend(known().filter(|switch| switch.period > 0).cloned());
                changed.in_period("", &share, 0)
            }
            Response::ShortRun => changed.in_period("", &share, 0),
            Response::LongRun => changed.long_run("", &share),
        }
    }

    fn for_each_choice(&self, name: &str, quantity: impl Fn(&str, C) -> Quantity) -> Vec<Quantity> {
        self.model.choices().iter().map(|&choice| quantity(&format!("{name}: {choice:?}"), choice)).collect()
    }

    /// The [elasticity](Quantity::elasticity) of each choice's share in a parameter, named `name: choice`. All come from two solves. For a price that is part of
    /// the state, give the model a fixed parameter of 1 that multiplies it. For a parameter that is 0, all elasticities are 0: take its marginal effects.
    ///
    /// ```
    /// use ddc_core::{Logit, Model};
    /// use ddc_solve::{Evaluator, Response, Scenario};
    ///
    /// let bus = ddc_models::Bus::group4().compile()?;
    /// let today = Scenario::new(&bus).in_steady_state();
    /// let both = [today.elasticities("at once", "RC", Response::ShortRun), today.elasticities("in the end", "RC", Response::LongRun)];
    /// let values = Evaluator::new(&bus, &both.concat())?.evaluate(&[10.07, 2.29], &Logit)?;
    /// assert!(values[1] < values[3] && values[3] < 0.0);
    /// # Ok::<(), ddc_solve::Error>(())
    /// ```
    pub fn elasticities(&self, name: &str, parameter: &str, response: Response) -> Vec<Quantity> {
        self.for_each_choice(name, |name, choice| {
            Quantity::elasticity(name, |factor| {
                self.respond(self.clone().scale(parameter, factor), choice, response)
            })
        })
    }

    /// As [`elasticities`](Self::elasticities), for the [marginal effect](Quantity::marginal_effect) of a parameter on each share.
    pub fn marginal_effects(
        &self,
        name: &str,
        parameter: &str,
        step: f64,
        response: Response,
    ) -> Vec<Quantity> {
        self.for_each_choice(name, |name, choice| {
            Quantity::marginal_effect(name, step, |shift| {
                self.respond(self.clone().shift(parameter, shift), choice, response)
            })
        })
    }
}

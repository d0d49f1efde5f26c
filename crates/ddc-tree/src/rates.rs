//! The traditional rates of return, which compare the earnings of different people.

use std::fmt;

use ddc_math::linalg::Cholesky;
use ndarray::Array2;

use crate::{Error, People};

/// Rates are sought between exp(±this) − 1.
const REACH: f64 = 30.0;

/// The rates per period at which a stream of payments has a present value of zero.
///
/// ```
/// use ddc_tree::InternalRate;
///
/// assert_eq!(InternalRate::of(&[(0.0, -100.0), (2.0, 121.0)])?.to_string(), "10.0%");
/// assert_eq!(InternalRate::of(&[(0.0, -100.0), (1.0, 230.0), (2.0, -132.0)])?.to_string(), "several: 10.0%, 20.0%");
/// assert_eq!(InternalRate::of(&[(0.0, 5.0), (1.0, 7.0)])?, InternalRate::None);
/// # Ok::<(), ddc_tree::Error>(())
/// ```
#[derive(Clone, Debug, PartialEq)]
#[non_exhaustive]
pub enum InternalRate {
    /// The present value has the same sign at every rate.
    None,
    /// There is just one.
    One(f64),
    /// There are several, in rising order, and none of them is *the* return.
    Several(Vec<f64>),
}

/// The roots of Σ amount·exp(−time·x). Without the first payment's exponential its derivative has one term less, and
/// between two roots of that lies at most one.
fn roots(payments: &[(f64, f64)]) -> Vec<f64> {
    let [(start, _), later @ ..] = payments else { return Vec::new() };
    let Some((end, _)) = later.last() else { return Vec::new() };
    let largest =
        later.iter().fold(0.0f64, |largest, (time, amount)| largest.max((amount * (time - start)).abs()));
    let turns = roots(
        &later.iter().map(|&(time, amount)| (time, amount * (time - start) / largest)).collect::<Vec<_>>(),
    );
    let value = |x: f64| {
        let terms = payments
            .iter()
            .map(|(time, amount)| amount * (-x * (time - if x < 0.0 { end } else { start })).exp());
        Some(terms.clone().sum::<f64>())
            .filter(|sum| sum.abs() > 1e-15 * terms.map(f64::abs).sum::<f64>())
            .unwrap_or(0.0)
    };
    let ends: Vec<f64> = [-REACH].into_iter().chain(turns).chain([REACH]).collect();
    let between = |pair: &[f64]| {
        let (mut low, mut high, at_low) = (pair[0], pair[1], value(pair[0]));
        if at_low == 0.0 || at_low.signum() == value(high).signum() || value(high) == 0.0 {
            return (at_low == 0.0).then_some(low);
        }
        for _ in 0..80 {
            let middle = 0.5 * (low + high);
            *(if (value(middle) < 0.0) == (at_low < 0.0) { &mut low } else { &mut high }) = middle;
        }
        Some(low)
    };
    ends.windows(2).filter_map(between).collect()
}

impl InternalRate {
    /// Those of some payments, each a time and an amount.
    ///
    /// # Errors
    /// If a number is not finite, there are more than 1,000 times, or all amounts cancel, so that every rate would do.
    pub fn of(payments: &[(f64, f64)]) -> Result<Self, Error> {
        let mut sorted = payments.to_vec();
        sorted.sort_by(|a, b| a.0.total_cmp(&b.0));
        let merged =
            sorted.chunk_by(|a, b| a.0 == b.0).map(|same| (same[0].0, same.iter().map(|own| own.1).sum()));
        let merged: Vec<(f64, f64)> = merged.filter(|own| own.1 != 0.0).collect();
        if !(1..=1000).contains(&merged.len())
            || payments.iter().any(|own| !(own.0.abs() < 1e100 && own.1.abs() < 1e100))
        {
            return Err(Error::cannot(
                "an internal rate needs finite payments at 1 to 1000 times, which do not all cancel",
            ));
        }
        let rates: Vec<f64> = roots(&merged).into_iter().map(f64::exp_m1).collect();
        Ok(match rates[..] {
            [] => Self::None,
            [rate] => Self::One(rate),
            _ => Self::Several(rates),
        })
    }
}

impl fmt::Display for InternalRate {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let percent = |rate: &f64| format!("{:.1}%", 100.0 * rate);
        match self {
            Self::None => f.write_str("none"),
            Self::One(rate) => f.write_str(&percent(rate)),
            Self::Several(rates) => {
                write!(f, "several: {}", rates.iter().map(percent).collect::<Vec<_>>().join(", "))
            }
        }
    }
}

/// The slope of log earnings on years of schooling.
#[derive(Clone, Copy, Debug, PartialEq)]
#[non_exhaustive]
pub struct MincerReturn {
    /// The slope.
    pub rate: f64,
    /// The people in the regression.
    pub people: usize,
    /// Those in the given states whose earnings there are missing, or not positive.
    pub left_out: usize,
    /// The slope in years of experience, if the earnings are [by age](crate::YearlyEarnings::mincer_return).
    pub experience: Option<f64>,
    /// That in their square.
    pub experience_squared: Option<f64>,
}

/// One row of a Mincer regression.
pub(crate) struct Earner {
    pub(crate) terms: Vec<f64>,
    pub(crate) earnings: f64,
    pub(crate) weight: f64,
}

/// The slopes of log earnings, by weighted least squares with a constant; or the `refusal`, if the terms are collinear.
pub(crate) fn mincer(earners: &[Earner], refusal: &str) -> Result<Vec<f64>, Error> {
    let count = earners.first().map_or(0, |earner| earner.terms.len());
    let total: f64 = earners.iter().map(|earner| earner.weight).sum();
    let mean = |of: &dyn Fn(&Earner) -> f64| {
        earners.iter().map(|earner| earner.weight * of(earner)).sum::<f64>() / total
    };
    let means: Vec<f64> = (0..count).map(|k| mean(&|earner| earner.terms[k])).collect();
    let centred = |earner: &Earner, k: usize| earner.terms[k] - means[k];
    let products = Array2::from_shape_fn((count, count), |(k, l)| {
        mean(&|earner| centred(earner, k) * centred(earner, l))
    });
    let is_regular = |factor: &Cholesky| {
        let pivots = factor.lower();
        count > 0
            && (0..count).all(|k| pivots[[k, k]] > 1e-6 * products[[k, k]].sqrt() + 1e-12 * means[k].abs())
    };
    let factor =
        Cholesky::new(products.view()).ok().filter(is_regular).ok_or_else(|| Error::cannot(refusal))?;
    let mut slopes: Vec<f64> =
        (0..count).map(|k| mean(&|earner| centred(earner, k) * earner.earnings.ln())).collect();
    factor.solve(&mut slopes);
    Ok(slopes)
}

impl People {
    /// The internal rate of return of ending in one final state and not in another. Each stream is the mean recorded earnings,
    /// in each state after the two ways part, of those who end there. They are paid on entering a state, which [lasts](crate::TreeBuilder::lasts)
    /// so many periods. Like the [Mincer return](Self::mincer_return), it ignores costs, selection and what people know.
    /// Where several ways lead to a final state, give the whole [path](crate::PeopleBuilder::push). [`YearlyEarnings`](crate::YearlyEarnings) has both rates from earnings by age.
    ///
    /// ```
    /// use ddc_models::Schooling;
    ///
    /// let people = ddc_tree::Cohort::new(&Schooling::tree()?, 5000).simulate(&Schooling::truth()?.values())?;
    /// println!("college: {}", people.internal_rate("ECG", "HSD")?);
    /// assert!(people.mincer_return(&Schooling::YEARS)?.rate > 0.1);
    /// # Ok::<(), ddc_tree::Error>(())
    /// ```
    ///
    /// # Errors
    /// If a state is unknown, nobody ends in it, or none of those has earnings in a state that pays some.
    pub fn internal_rate(&self, final_state: &str, against: &str) -> Result<InternalRate, Error> {
        let (shape, mut payments) = (self.shape(), Vec::new());
        self.refuse_horizon()?;
        let routes =
            [shape.route(final_state).map_err(Error::cannot)?, shape.route(against).map_err(Error::cannot)?];
        // Up to where the two ways part, the groups' earnings differ by selection alone.
        let common = shape
            .stops(&routes[0])
            .zip(shape.stops(&routes[1]))
            .take_while(|(a, b)| a.state == b.state)
            .count();
        for ((name, sign), route) in [(final_state, 1.0), (against, -1.0)].into_iter().zip(&routes) {
            let mut time = 0.0;
            for (place, node) in shape.stops(route).enumerate() {
                if let Some(index) = node.earnings.filter(|_| place >= common) {
                    let earners = self
                        .iter()
                        .filter(|person| person.route == route && !person.outcomes[index].is_nan());
                    let weight: f64 = earners.clone().map(|person| person.weight).sum();
                    if weight == 0.0 {
                        return Err(Error::cannot(format!(
                            "nobody who ends in {name} has {}",
                            shape.equations[index].name
                        )));
                    }
                    payments.push((
                        time,
                        sign * earners.map(|person| person.weight * person.outcomes[index]).sum::<f64>()
                            / weight,
                    ));
                }
                time += shape.states[node.state].periods;
            }
        }
        InternalRate::of(&payments)
    }

    fn refuse_horizon(&self) -> Result<(), Error> {
        let refusal = |_| {
            Err(Error::cannot("the tree has a horizon, so take its rates from `YearlyEarnings::of_periods`"))
        };
        self.shape().horizon.map_or(Ok(()), refusal)
    }

    /// The Mincer return in the earnings of these final states, each with its years of schooling.
    ///
    /// # Errors
    /// If a state is unknown, not final or given twice, or the years of those with positive earnings do not vary.
    pub fn mincer_return(&self, years: &[(&str, f64)]) -> Result<MincerReturn, Error> {
        let (shape, mut earners, mut left_out) = (self.shape(), Vec::new(), 0);
        self.refuse_horizon()?;
        ddc_fit::engine::check_distinct(years.iter().map(|&(name, _)| name))?;
        for &(name, years) in years {
            let state = shape.state(name).map_err(Error::cannot)?;
            if !shape.states[state].exits.is_empty() {
                return Err(Error::cannot(format!("{name} is no final state")));
            }
            for person in self.reaching(state) {
                match shape.nodes[person.last_node()].earnings.map(|index| person.outcomes[index]) {
                    Some(earnings) if earnings > 0.0 => {
                        earners.push(Earner { terms: vec![years], earnings, weight: person.weight })
                    }
                    _ => left_out += 1,
                }
            }
        }
        let slopes =
            mincer(&earners, "the years of schooling must be finite, and vary among those with earnings")?;
        Ok(MincerReturn {
            rate: slopes[0],
            people: earners.len(),
            left_out,
            experience: None,
            experience_squared: None,
        })
    }
}

//! The statistics that are matched.

use std::fmt;
use std::sync::Arc;

use ddc_math::linalg::Cholesky;
use ndarray::s;

use super::Records;
use super::records::Sums;
use crate::error::Error;

type Custom = dyn Fn(&Records<'_>) -> Result<f64, Error> + Send + Sync;

#[derive(Clone)]
enum Kind {
    Mean,
    Sd,
    Regression,
    Custom(String, Arc<Custom>),
}

/// A statistic of named variables, or the slopes of one regression. A row that lacks one of them is left out of it.
///
/// A choice is a variable that is 0 or 1. So its mean is its frequency, and its regression a linear probability model.
///
/// ```
/// use ddc_fit::Moment;
///
/// let moments = [
///     Moment::mean("Replace"),
///     Moment::regression("Replace", &["mileage"]),
///     Moment::sd("mileage").given("Replace"),
///     Moment::custom("share of old engines", |records| {
///         let (old, all) = records.rows(["mileage"])?.fold((0.0, 0.0), |(old, all), (weight, [mileage])| {
///             (old + weight * f64::from(mileage > 50.0), all + weight)
///         });
///         Ok(old / all)
///     }),
/// ];
/// ```
#[derive(Clone)]
pub struct Moment {
    kind: Kind,
    /// The outcome first.
    variables: Vec<String>,
    given: Option<String>,
}

impl Moment {
    fn of(kind: Kind, outcome: &str, others: &[&str]) -> Self {
        Self {
            kind,
            variables: [outcome].iter().chain(others).map(|&name| name.into()).collect(),
            given: None,
        }
    }

    /// The mean of a variable.
    pub fn mean(variable: &str) -> Self {
        Self::of(Kind::Mean, variable, &[])
    }

    /// Its standard deviation.
    pub fn sd(variable: &str) -> Self {
        Self::of(Kind::Sd, variable, &[])
    }

    /// The slopes of a least-squares regression with a constant. [`mean`](Self::mean) stands for the constant.
    pub fn regression(outcome: &str, regressors: &[&str]) -> Self {
        Self::of(Kind::Regression, outcome, regressors)
    }

    /// Any statistic of the rows.
    pub fn custom(
        name: &str,
        statistic: impl Fn(&Records<'_>) -> Result<f64, Error> + Send + Sync + 'static,
    ) -> Self {
        Self { kind: Kind::Custom(name.into(), Arc::new(statistic)), variables: Vec::new(), given: None }
    }

    /// Takes only the rows in which this variable, which is 0 or 1, is 1. A custom moment chooses its own rows.
    #[must_use]
    pub fn given(mut self, indicator: &str) -> Self {
        self.given = Some(indicator.into());
        self
    }

    pub(super) fn names(&self) -> Vec<String> {
        let given = self.given.as_ref().map_or(String::new(), |given| format!(" if {given}"));
        match &self.kind {
            Kind::Mean => vec![format!("mean {}{given}", self.variables[0])],
            Kind::Sd => vec![format!("sd {}{given}", self.variables[0])],
            Kind::Regression => self.variables[1..]
                .iter()
                .map(|regressor| format!("{} on {regressor}{given}", self.variables[0]))
                .collect(),
            Kind::Custom(name, _) => vec![name.clone()],
        }
    }

    fn invalid(&self, reason: impl Into<String>) -> Error {
        Error::InvalidMoment {
            name: self.names().into_iter().next().unwrap_or_else(|| self.variables[0].clone()),
            reason: reason.into(),
        }
    }

    /// Refuses what would silently mean something else in these records.
    pub(super) fn check(&self, records: &Records<'_>) -> Result<(), Error> {
        let columns =
            self.variables.iter().map(|name| records.position(name)).collect::<Result<Vec<_>, _>>()?;
        let is_smoothed = |&column: &usize| records.table.variables[column].is_smoothed;
        let Some((outcome, regressors)) = columns.split_first() else {
            return self
                .given
                .as_ref()
                .map_or(Ok(()), |_| Err(self.invalid("is a custom one, and takes no `given`")));
        };
        let has_other_conditions = self.given.is_some() || records.conditions(regressors).next().is_some();
        let is_marginal = records.table.variables[*outcome].exists_if.is_none();
        if regressors.iter().any(is_smoothed)
            || is_smoothed(outcome) && (matches!(self.kind, Kind::Sd) || is_marginal && has_other_conditions)
        {
            return Err(self.invalid("is not linear in the smoothed choices; turn `smoothing` off"));
        }
        let Some(given) = &self.given else { return Ok(()) };
        let is_smooth = is_smoothed(&records.position(given)?);
        if records.table.variables[records.position(given)?].exists_if.is_some() {
            return Err(self.invalid(format!("is given the exit {given}; give the state that it leads to")));
        }
        match records.rows([given])?.find(|(_, [value])| !is_smooth && *value != 0.0 && *value != 1.0) {
            Some((_, [value])) => {
                Err(self.invalid(format!("needs {given} to be 0 or 1, but it is {value} in some row")))
            }
            None => Ok(()),
        }
    }

    /// What each of some moments adds up, at zero.
    pub(super) fn empty_sums(moments: &[Self], records: &Records<'_>) -> Result<Vec<Sums>, Error> {
        let position = |name: &String| records.position(name);
        let start = |moment: &Self| {
            Ok(Sums::new(
                moment.variables.iter().map(position).collect::<Result<_, _>>()?,
                moment.given.as_ref().map(position).transpose()?,
            ))
        };
        moments.iter().map(start).collect()
    }

    /// The values of some moments, which are finite.
    pub(super) fn compute_all(moments: &[Self], records: &Records<'_>) -> Result<Vec<f64>, Error> {
        let mut all = Self::empty_sums(moments, records)?;
        records.add_to(&mut all);
        Self::finish_all(moments, records, all)
    }

    /// The same from their sums over those records.
    pub(super) fn finish_all(
        moments: &[Self],
        records: &Records<'_>,
        all: Vec<Sums>,
    ) -> Result<Vec<f64>, Error> {
        let mut values = Vec::new();
        for (moment, sums) in moments.iter().zip(all) {
            moment.finish(records, sums, &mut values)?;
        }
        Ok(values)
    }

    fn finish(&self, records: &Records<'_>, sums: Sums, values: &mut Vec<f64>) -> Result<(), Error> {
        let first = values.len();
        if let Kind::Custom(_, statistic) = &self.kind {
            values.push(statistic(records)?);
        } else {
            let (means, covariances) = sums.covariances().ok_or_else(|| self.invalid("has no rows"))?;
            match self.kind {
                Kind::Mean => values.push(means[0]),
                Kind::Sd => values.push(covariances[[0, 0]].max(0.0).sqrt()),
                _ => {
                    let is_regular = |factor: &Cholesky| {
                        factor
                            .lower()
                            .diag()
                            .iter()
                            .zip(covariances.diag().slice(s![1..]))
                            .all(|(pivot, variance)| pivot * pivot > 1e-10 * variance)
                    };
                    let factor = Cholesky::new(covariances.slice(s![1.., 1..])).ok().filter(is_regular);
                    values.extend(covariances.slice(s![1.., 0]));
                    factor
                        .ok_or_else(|| self.invalid("has constant or collinear regressors"))?
                        .solve(&mut values[first..]);
                }
            }
        }
        values[first..]
            .iter()
            .find(|value| !value.is_finite())
            .map_or(Ok(()), |value| Err(self.invalid(format!("is {value}"))))
    }
}

impl fmt::Debug for Moment {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_tuple("Moment").field(&self.names()).finish()
    }
}

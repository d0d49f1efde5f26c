//! The profile likelihood.

use ddc_math::special::normal_quantile;

use super::Nfxp;
use super::estimation::Prepared;
use crate::error::Error;
use crate::inference::Procedure;
use crate::likelihood::FullLikelihood;
use crate::settings::StandardErrors;

/// The most that the likelihood can be with one parameter held.
#[derive(Clone, Copy, Debug, PartialEq)]
#[non_exhaustive]
pub struct ProfilePoint {
    /// The value at which it is held.
    pub value: f64,
    /// The log likelihood, of the transitions too in a joint fit.
    pub log_likelihood: f64,
    /// Twice its fall from the maximum. At the true value this is chi-square with one degree of freedom.
    pub likelihood_ratio: f64,
}

/// A walk away from the estimates, each search starting from the last.
struct Walk<'a> {
    prepared: Prepared<'a>,
    likelihood: FullLikelihood,
    position: usize,
    /// The parameter's standard error, or a guess at it.
    scale: f64,
    estimates: Vec<f64>,
    maximum: f64,
    last: Vec<f64>,
}

/// A value of the parameter, and by how much the root of its likelihood ratio exceeds the one sought.
#[derive(Clone, Copy)]
struct Probe {
    value: f64,
    excess: f64,
}

impl<'a> Walk<'a> {
    fn new(estimator: &'a Nfxp<'_>, name: &str) -> Result<Self, Error> {
        let prepared = estimator.prepared()?;
        let parameters = prepared.parameters();
        let position = parameters.position(name)?;
        if parameters[position].is_fixed()
            || parameters.simplexes().any(|(_, positions)| positions.contains(&position))
        {
            return Err(Error::cannot(format!("{name} is fixed or part of a simplex, so it has no profile")));
        }
        let fit = prepared
            .fit(&estimator.estimation.settings.clone().standard_errors(StandardErrors::Bhhh), None)?;
        let estimates = fit.all_parameters().values();
        Ok(Self {
            maximum: fit.likelihood_for_ratio()?.total(),
            scale: fit.estimate(name)?.std_error.unwrap_or(0.1 * (1.0 + estimates[position].abs())),
            likelihood: prepared.criterion(None)?,
            prepared,
            position,
            last: estimates.clone(),
            estimates,
        })
    }

    fn visit(&mut self, value: f64) -> Result<ProfilePoint, Error> {
        let parameter = &self.prepared.parameters()[self.position];
        let fault = |reason: String| {
            Error::cannot(format!("the profile fails at {} = {value}: {reason}", parameter.name()))
        };
        if !(parameter.bounds().0..=parameter.bounds().1).contains(&value) {
            return Err(fault("that is outside its bounds".into()));
        }
        self.last[self.position] = value;
        let found = self.prepared.search_holding(&mut self.likelihood, &self.last, Some(self.position));
        let found = found.map_err(|cause| Error::Profile {
            name: parameter.name().into(),
            value,
            cause: cause.into(),
        })?;
        let log_likelihood = found.last.maximum.value;
        if !found.converged() {
            return Err(fault(found.search().to_string()));
        }
        if log_likelihood > self.maximum + 1e-4 {
            return Err(fault("the likelihood is higher there, so the fit was only a local maximum".into()));
        }
        self.last = found.values();
        Ok(ProfilePoint {
            value,
            log_likelihood,
            likelihood_ratio: (2.0 * (self.maximum - log_likelihood)).max(0.0),
        })
    }

    /// Where the root of the likelihood ratio, which is nearly linear, reaches `z`.
    fn end(&mut self, first_step: f64, z: f64) -> Result<f64, Error> {
        let (lower, upper) = self.prepared.parameters()[self.position].bounds();
        self.last.clone_from(&self.estimates);
        let mut inside = Probe { value: self.estimates[self.position], excess: -z };
        let mut outside = None::<Probe>;
        for round in 0..100 {
            let value = match outside {
                None if round == 14 => break,
                None => (self.estimates[self.position] + first_step * 2f64.powi(round)).clamp(lower, upper),
                Some(outside) => {
                    inside.value
                        + (outside.value - inside.value)
                            * (inside.excess / (inside.excess - outside.excess)).clamp(0.02, 0.98)
                }
            };
            let excess = self.visit(value)?.likelihood_ratio.sqrt() - z;
            if excess.abs() < 1e-5 || (value - inside.value).abs() < 1e-7 * first_step.abs() {
                return Ok(value);
            }
            if excess < 0.0 {
                inside = Probe { value, excess }
            } else {
                outside = Some(Probe { value, excess })
            }
        }
        Ok(outside.map_or(if first_step < 0.0 { lower } else { upper }, |outside| outside.value))
    }
}

impl Nfxp<'_> {
    /// Fits, and then maximises the likelihood again with one parameter held at each of `values`.
    ///
    /// ```
    /// use ddc_core::Model;
    /// use ddc_models::Bus;
    ///
    /// let bus = Bus::group4().compile()?;
    /// let counts = Bus::group4_counts(&bus)?;
    /// let estimator = ddc_fit::Nfxp::new(&bus, &counts);
    /// assert!(estimator.profile("RC", &[7.0, 10.0])?[0].likelihood_ratio > 3.84);
    /// let (low, high) = estimator.profile_interval("RC", 0.95)?;
    /// assert!(high - 10.07 > 10.07 - low);
    /// # Ok::<(), ddc_fit::Error>(())
    /// ```
    ///
    /// # Errors
    /// If the fit or a search fails, a higher maximum turns up, the parameter is fixed or part of
    /// a simplex, or weights or a first stage make likelihood ratios invalid.
    pub fn profile(&self, name: &str, values: &[f64]) -> Result<Vec<ProfilePoint>, Error> {
        let mut walk = Walk::new(self, name)?;
        let estimate = walk.estimates[walk.position];
        let mut order: Vec<usize> = (0..values.len()).collect();
        order.sort_by(|&a, &b| (values[a] - estimate).abs().total_cmp(&(values[b] - estimate).abs()));
        let mut points = Vec::new();
        for below in [true, false] {
            walk.last.clone_from(&walk.estimates);
            for &i in order.iter().filter(|&&i| (values[i] < estimate) == below) {
                points.push((i, walk.visit(values[i])?));
            }
        }
        points.sort_by_key(|point| point.0);
        Ok(points.into_iter().map(|point| point.1).collect())
    }

    /// The values of a parameter that a likelihood-ratio test does not reject at a level such as
    /// 0.95. An end is the parameter's bound, which may be infinite, if none within 10⁴ standard
    /// errors is rejected. [`profile`](Self::profile) has an example.
    ///
    /// # Errors
    /// As [`profile`](Self::profile), or if the level is not between 0 and 1.
    pub fn profile_interval(&self, name: &str, level: f64) -> Result<(f64, f64), Error> {
        ddc_core::Error::check_setting("level", level, level > 0.0 && level < 1.0, "between 0 and 1")?;
        let z = normal_quantile(0.5 + 0.5 * level);
        let mut walk = Walk::new(self, name)?;
        Ok((walk.end(-0.7 * z * walk.scale, z)?, walk.end(0.7 * z * walk.scale, z)?))
    }
}

//! The profile likelihood.

use ddc_math::special::normal_quantile;
use ddc_optim::Bounds;

use super::Nfxp;
use super::prepared::Prepared;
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
    /// Twice its fall from the maximum, scaled if the errors are by person. At the true value this is chi-square with one degree of freedom.
    pub likelihood_ratio: f64,
}

/// A walk away from the estimates, each search starting from the last.
struct Walk<'a> {
    prepared: Prepared<'a>,
    likelihood: FullLikelihood,
    position: usize,
    /// The parameter's standard error, or a guess at it.
    scale: f64,
    /// All parameters at the estimates, and then at each other maximum.
    tops: Vec<Top>,
    maximum: f64,
    /// What makes a likelihood ratio chi-square.
    factor: f64,
    last: Vec<f64>,
}

#[derive(Clone)]
struct Top {
    values: Vec<f64>,
    likelihood_ratio: f64,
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
        let settings = estimator.estimation.settings.clone();
        let by_person = settings.standard_errors.is_some_and(StandardErrors::is_by_person);
        let kind = if by_person { StandardErrors::Clustered } else { StandardErrors::Bhhh };
        let fit = prepared.fit(&settings.standard_errors(kind), None)?;
        let maximum = fit.likelihood_for_ratio()?.total();
        let (estimates, factor) =
            (fit.all_parameters().values(), fit.ratio_factor(&[&parameters[position]])?);
        let mut tops = vec![Top { values: estimates.clone(), likelihood_ratio: 0.0 }];
        for other in fit.other_maxima() {
            tops.push(Top {
                values: other.parameters.values(),
                likelihood_ratio: factor * other.likelihood_ratio,
            });
        }
        Ok(Self {
            maximum,
            factor,
            scale: fit.estimate(name)?.std_error.unwrap_or(0.1 * (1.0 + estimates[position].abs())),
            likelihood: prepared.criterion(None)?,
            prepared,
            position,
            last: estimates,
            tops,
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
        let found = self.prepared.search_holding(&mut self.likelihood, &self.last, &[self.position]);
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
            likelihood_ratio: (2.0 * self.factor * (self.maximum - log_likelihood)).max(0.0),
        })
    }

    /// Visits the values, outward from a top.
    fn along(&mut self, top: &Top, values: &[f64]) -> Result<Vec<ProfilePoint>, Error> {
        let from = top.values[self.position];
        let mut order: Vec<usize> = (0..values.len()).collect();
        order.sort_by(|&a, &b| (values[a] - from).abs().total_cmp(&(values[b] - from).abs()));
        let mut points = vec![None; values.len()];
        for below in [true, false] {
            self.last.clone_from(&top.values);
            for &i in order.iter().filter(|&&i| (values[i] < from) == below) {
                points[i] = Some(self.visit(values[i])?);
            }
        }
        Ok(points.into_iter().flatten().collect())
    }

    /// Where the root of the likelihood ratio, which is nearly linear, first reaches `z` on one side of a top. The `side` is 1 or −1.
    fn end(&mut self, top: &Top, side: f64, z: f64) -> Result<f64, Error> {
        let (lower, upper) = self.prepared.parameters()[self.position].bounds();
        let (from, first_step) = (top.values[self.position], 0.7 * side * z * self.scale);
        // On the way to another top, steps stay short enough to find the valley.
        let distances = self.tops.iter().map(|other| side * (other.values[self.position] - from));
        let next_top = distances.filter(|&distance| distance > 0.0).fold(f64::INFINITY, f64::min);
        self.last.clone_from(&top.values);
        let mut inside = Probe { value: from, excess: top.likelihood_ratio.sqrt() - z };
        let mut outside = None::<Probe>;
        for _ in 0..100 {
            let gone = (inside.value - from).abs();
            let value = match outside {
                None if gone > 8000.0 * first_step.abs() && !(gone < next_top && next_top.is_finite()) => {
                    break;
                }
                None => {
                    let longest = if gone < next_top { next_top / 10.0 } else { f64::INFINITY };
                    (inside.value + side * gone.max(first_step.abs()).min(longest)).clamp(lower, upper)
                }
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
    /// assert!(high - 10.07 > 10.07 - low && estimator.profile_intervals("RC", 0.95)? == [(low, high)]);
    /// # Ok::<(), ddc_fit::Error>(())
    /// ```
    ///
    /// # Errors
    /// If the fit or a search fails, a higher maximum turns up, the parameter is fixed or part of
    /// a simplex, or weights or a first stage make likelihood ratios invalid.
    pub fn profile(&self, name: &str, values: &[f64]) -> Result<Vec<ProfilePoint>, Error> {
        let mut walk = Walk::new(self, name)?;
        let mut points = walk.along(&walk.tops[0].clone(), values)?;
        // Near another maximum the other parameters may do better on its branch.
        for top in walk.tops.clone().iter().skip(1) {
            for (point, other) in points.iter_mut().zip(walk.along(top, values).unwrap_or_default()) {
                if other.log_likelihood > point.log_likelihood {
                    *point = other;
                }
            }
        }
        Ok(points)
    }

    /// The values of a parameter that a likelihood-ratio test does not reject at a level such as 0.95, as intervals from the lowest up.
    /// There is one around each of the fit's [maxima](crate::Fit::other_maxima) that is not rejected, unless they meet. An end is the
    /// parameter's bound, which may be infinite, if none within 10⁴ standard errors is rejected. [`profile`](Self::profile) has an example.
    ///
    /// # Errors
    /// As [`profile`](Self::profile), or if the level is not between 0 and 1.
    pub fn profile_intervals(&self, name: &str, level: f64) -> Result<Vec<(f64, f64)>, Error> {
        ddc_core::Error::check_setting("level", level, level > 0.0 && level < 1.0, "between 0 and 1")?;
        let z = normal_quantile(0.5 + 0.5 * level);
        let mut walk = Walk::new(self, name)?;
        walk.tops.retain(|top| top.likelihood_ratio < z * z);
        let mut pieces = Vec::new();
        for top in walk.tops.clone() {
            pieces.push(Bounds::new(walk.end(&top, -1.0, z)?, walk.end(&top, 1.0, z)?));
        }
        pieces.sort_by(|a, b| a.lower.total_cmp(&b.lower));
        pieces.dedup_by(|next, piece| {
            let meet = next.lower <= piece.upper;
            if meet {
                piece.upper = piece.upper.max(next.upper);
            }
            meet
        });
        Ok(pieces.iter().map(|piece| (piece.lower, piece.upper)).collect())
    }

    /// The least interval that holds the [`profile_intervals`](Self::profile_intervals).
    ///
    /// # Errors
    /// As there.
    pub fn profile_interval(&self, name: &str, level: f64) -> Result<(f64, f64), Error> {
        let pieces = self.profile_intervals(name, level)?;
        Ok((pieces[0].0, pieces[pieces.len() - 1].1))
    }
}

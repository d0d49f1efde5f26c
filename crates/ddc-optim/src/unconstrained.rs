//! A function in coordinates without bounds: g(y) = f(x(y)), plus ln |∂x/∂y| if it is to be sampled.

use ddc_math::slice::add_scaled;
use ndarray::Array2;

use crate::{Domain, Error, LogDensity};

/// A [`LogDensity`] on the whole space, for optimisers and samplers that know no bounds. A coordinate with one bound
/// becomes a logarithm, one with two a logit, and a simplex becomes log odds; see [`Domain`].
///
/// ```
/// use ddc_optim::{Bounds, Domain, LogDensity, Unconstrained};
///
/// struct Exponential;
///
/// impl LogDensity for Exponential {
///     type Error = std::convert::Infallible;
///     fn dimension(&self) -> usize { 1 }
///     fn value(&mut self, x: &[f64]) -> Result<f64, Self::Error> { Ok(-x[0]) }
///     fn domain(&self) -> Domain { Domain::new(vec![Bounds::new(0.0, f64::INFINITY)]) }
/// }
///
/// let mut of_log = Unconstrained::with_jacobian(Exponential);
/// assert_eq!(of_log.value(&[2.0])?, 2.0 - 2f64.exp());
/// assert_eq!(of_log.to_natural(&[0.0])?, [1.0]);
/// # Ok::<(), ddc_optim::Error>(())
/// ```
#[derive(Clone, Debug)]
pub struct Unconstrained<D> {
    density: D,
    domain: Domain,
    has_jacobian: bool,
}

impl<D: LogDensity> Unconstrained<D> {
    /// With the same values, and so the same maximum.
    pub fn new(density: D) -> Self {
        Self { domain: density.domain(), density, has_jacobian: false }
    }

    /// With the logarithm of the Jacobian added, so that draws from it are draws from `density`.
    pub fn with_jacobian(density: D) -> Self {
        Self { has_jacobian: true, ..Self::new(density) }
    }

    /// The unconstrained coordinates of a natural point.
    ///
    /// # Errors
    /// As [`Domain::unconstrain`].
    pub fn from_natural(&self, point: &[f64]) -> Result<Vec<f64>, Error> {
        self.domain.unconstrain(point)
    }

    /// The natural point with these coordinates.
    ///
    /// # Errors
    /// [`Error::Dimension`].
    pub fn to_natural(&self, free: &[f64]) -> Result<Vec<f64>, Error> {
        Ok(self.domain.constrain(free)?.point)
    }

    /// Turns rows of derivatives in the natural point, such as people's scores, into derivatives in `free`.
    ///
    /// # Errors
    /// [`Error::Dimension`].
    pub fn pull_back(&self, free: &[f64], rows: &Array2<f64>) -> Result<Array2<f64>, Error> {
        if rows.ncols() != free.len() {
            return Err(Error::Dimension { given: rows.ncols(), expected: free.len() });
        }
        let at = self.domain.constrain(free)?;
        let mut rows = rows.as_standard_layout().into_owned();
        for mut row in rows.rows_mut() {
            self.domain.pull_back(&at, row.as_slice_mut().unwrap_or_default());
        }
        Ok(rows)
    }

    /// The function in its natural coordinates.
    pub fn natural(&mut self) -> &mut D {
        &mut self.density
    }
}

impl<D: LogDensity> LogDensity for Unconstrained<D> {
    type Error = Error;

    fn dimension(&self) -> usize {
        self.domain.bounds().len()
    }

    fn value(&mut self, free: &[f64]) -> Result<f64, Error> {
        let at = self.domain.constrain(free)?;
        let value = self.density.value(&at.point).map_err(Error::function)?;
        Ok(if self.has_jacobian { value + at.log_jacobian } else { value })
    }

    fn value_and_gradient(&mut self, free: &[f64], gradient: &mut [f64]) -> Result<f64, Error> {
        let at = self.domain.constrain(free)?;
        let value = self.density.value_and_gradient(&at.point, gradient).map_err(Error::function)?;
        self.domain.pull_back(&at, gradient);
        if !self.has_jacobian {
            return Ok(value);
        }
        add_scaled(gradient, 1.0, &at.log_jacobian_slopes);
        Ok(value + at.log_jacobian)
    }

    fn information(&mut self, free: &[f64]) -> Result<Array2<f64>, Error> {
        let natural = self.density.information(&self.to_natural(free)?).map_err(Error::function)?;
        self.pull_back(free, &self.pull_back(free, &natural)?.reversed_axes())
    }

    fn score_products(&mut self, free: &[f64]) -> Result<Option<Array2<f64>>, Error> {
        let natural = self.density.score_products(&self.to_natural(free)?).map_err(Error::function)?;
        natural
            .map(|natural| self.pull_back(free, &self.pull_back(free, &natural)?.reversed_axes()))
            .transpose()
    }

    fn noise(&self) -> f64 {
        self.density.noise()
    }
}

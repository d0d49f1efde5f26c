//! What warm-up learns: step lengths, and the shape of the posterior.

use ddc_core::engine::Stored;
use ddc_math::linalg::Cholesky;
use ddc_math::slice::dot;
use ndarray::Array2;

/// The length of a random step, steered toward a rate of acceptance (Robbins and Monro).
#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) struct StepLength {
    log_length: f64,
    updates: u32,
}

ddc_core::stored!(StepLength { log_length, updates });

impl StepLength {
    pub(crate) fn new(length: f64) -> Self {
        Self { log_length: length.ln(), updates: 0 }
    }

    pub(crate) fn get(self) -> f64 {
        self.log_length.exp()
    }

    pub(crate) fn learn(&mut self, acceptance: f64, wanted: f64) {
        self.updates += 1;
        self.log_length = (self.log_length + 2.0 * (acceptance - wanted) / f64::from(self.updates).powf(0.6))
            .clamp(-30.0, 5.0);
    }

    /// Whether it has learnt from more than a few steps.
    pub(crate) fn is_tuned(self) -> bool {
        self.updates >= 20
    }

    /// Learns quickly again, as after a change of the metric.
    pub(crate) fn loosen(&mut self) {
        self.updates = self.updates.min(5);
    }
}

/// A precision matrix, learnt from gradients of the log posterior.
///
/// The mean of their outer products is the mean of minus the Hessian. Unlike a covariance of the
/// draws, it gives the narrow directions at once, before the chain has crossed the wide ones.
#[derive(Clone, Debug)]
pub(crate) struct Metric {
    precision: Array2<f64>,
    factor: Cholesky,
    /// The gradients since the last fit, one after another.
    gradients: Vec<f64>,
}

impl Stored for Metric {
    fn write(&self, to: &mut Vec<u8>) {
        self.precision.iter().copied().collect::<Vec<_>>().write(to);
        self.gradients.write(to);
    }

    fn read(from: &mut &[u8]) -> Option<Self> {
        let (entries, gradients): (Vec<f64>, _) = Stored::read(from)?;
        let precision = Array2::from_shape_vec([entries.len().isqrt(); 2], entries).ok()?;
        Some(Self { factor: Cholesky::new(precision.view()).ok()?, precision, gradients })
    }
}

impl Metric {
    /// A diagonal metric for these standard deviations.
    pub(crate) fn new(scales: impl Iterator<Item = f64>) -> Result<Self, ddc_math::Error> {
        Self::of_precision(Array2::from_diag(
            &scales.map(|scale| scale.powi(-2)).collect::<ndarray::Array1<f64>>(),
        ))
    }

    pub(crate) fn of_precision(precision: Array2<f64>) -> Result<Self, ddc_math::Error> {
        Ok(Self { factor: Cholesky::new(precision.view())?, precision, gradients: Vec::new() })
    }

    pub(crate) fn factor(&self) -> &Cholesky {
        &self.factor
    }

    pub(crate) fn observe(&mut self, gradient: &[f64]) {
        if gradient.iter().all(|slope| slope.abs() < 1e100) {
            self.gradients.extend(gradient);
        }
    }

    /// Fits the metric to the gradients seen, if there are enough, and says whether it did.
    /// `constrain` gives the matrix its structure.
    ///
    /// A narrow component makes a few gradients huge, so this is the scatter of a Student-t fit.
    pub(crate) fn refit(&mut self, constrain: impl Fn(&mut Array2<f64>)) -> bool {
        const DEGREES_OF_FREEDOM: f64 = 4.0;
        let order = self.precision.nrows();
        if order == 0 || self.gradients.len() / order < 10 + order {
            return false;
        }
        let mut whitened = vec![0.0; order];
        for _ in 0..8 {
            // The old metric counts as one more gradient, which keeps the new one regular.
            let (mut scatter, mut total) = (self.precision.clone(), 1.0);
            for gradient in self.gradients.chunks_exact(order) {
                whitened.copy_from_slice(gradient);
                self.factor.solve_lower(&mut whitened);
                let weight =
                    (DEGREES_OF_FREEDOM + order as f64) / (DEGREES_OF_FREEDOM + dot(&whitened, &whitened));
                for ((i, j), entry) in scatter.indexed_iter_mut() {
                    *entry += weight * gradient[i] * gradient[j];
                }
                total += weight;
            }
            scatter /= total;
            constrain(&mut scatter);
            if let Ok(factor) = Cholesky::new(scatter.view()) {
                (self.precision, self.factor) = (scatter, factor);
            }
        }
        self.gradients.clear();
        true
    }
}

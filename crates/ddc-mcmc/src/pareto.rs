//! Pareto-smoothed importance sampling, after Vehtari, Gelman and Gabry (2017), "Practical Bayesian model evaluation
//! using leave-one-out cross-validation and WAIC".
//!
//! The largest weights are replaced by the quantiles of a generalised Pareto distribution that is fitted to them. Its shape k
//! says how heavy their tail is: above 0.7 an estimate from them is unreliable.

use ddc_math::slice::{dot, sum};

use crate::space::softmax;

/// F(x) = 1 − (1 + shape·x/scale)^(−1/shape).
struct Pareto {
    shape: f64,
    scale: f64,
}

impl Pareto {
    /// Zhang and Stephens's (2009) estimate from positive numbers in rising order, with a weak pull of the shape toward ½.
    fn fit(excesses: &[f64]) -> Self {
        let (count, points) = (excesses.len() as f64, 30 + excesses.len().isqrt());
        let (largest, quartile) = (excesses[excesses.len() - 1], excesses[(count / 4.0 + 0.5) as usize - 1]);
        let shape_at = |rate: f64| excesses.iter().map(|x| (-rate * x).ln_1p()).sum::<f64>() / count;
        let rate =
            |j: usize| 1.0 / largest + (1.0 - (points as f64 / (j as f64 + 0.5)).sqrt()) / (3.0 * quartile);
        let rates: Vec<f64> = (0..points).map(rate).collect();
        let log_likelihood = |&rate: &f64| count * ((-rate / shape_at(rate)).ln() - shape_at(rate) - 1.0);
        let mut weights: Vec<f64> = rates.iter().map(log_likelihood).collect();
        softmax(&mut weights);
        let rate = dot(&rates, &weights) / sum(&weights);
        let shape = shape_at(rate);
        Self { shape: (count * shape + 5.0) / (count + 10.0), scale: -shape / rate }
    }

    fn quantile(&self, probability: f64) -> f64 {
        self.scale * (-self.shape * (-probability).ln_1p()).exp_m1() / self.shape
    }
}

/// Smooths the logarithms of 25 or more weights, up to a constant, and returns k. That is 0 if the largest are all but equal, and
/// infinite if too few of them differ to be fitted.
pub(crate) fn smooth(log_weights: &mut [f64]) -> f64 {
    let count = log_weights.len();
    let mut order: Vec<usize> = (0..count).collect();
    order.sort_by(|&a, &b| log_weights[a].total_cmp(&log_weights[b]));
    let largest = log_weights[order[count - 1]];
    for log in &mut *log_weights {
        *log -= largest;
    }
    let length = (0.2 * count as f64).min(3.0 * (count as f64).sqrt()).ceil() as usize;
    let cut = log_weights[order[count - length - 1]].exp();
    // A chain repeats its draws, so some may tie at the cut.
    let tail: Vec<usize> =
        order[count - length..].iter().copied().filter(|&i| log_weights[i].exp() > cut).collect();
    if cut > 1.0 - 1e-9 {
        return 0.0;
    }
    let excesses: Vec<f64> = tail.iter().map(|&i| log_weights[i].exp() - cut).collect();
    let fitted = (tail.len() >= 5).then(|| Pareto::fit(&excesses));
    let Some(pareto) = fitted.filter(|pareto| pareto.shape.is_normal() && pareto.scale > 0.0) else {
        return f64::INFINITY;
    };
    for (rank, &i) in tail.iter().enumerate() {
        log_weights[i] = (cut + pareto.quantile((rank as f64 + 0.5) / tail.len() as f64)).ln().min(0.0);
    }
    pareto.shape
}

#[cfg(test)]
mod tests {
    use ddc_core::engine::{Purpose, stream};
    use rand::Rng;
    use rand_distr::Exp1;

    #[test]
    fn it_finds_the_shape_of_a_pareto_tail() {
        let mut random = stream(0, Purpose::Prior, 0);
        for shape in [0.2, 0.5, 1.0] {
            // The exponential of k times an exponential variable has a Pareto tail of shape k.
            let mut estimate = || {
                super::smooth(
                    &mut (0..10_000).map(|_| shape * random.sample::<f64, _>(Exp1)).collect::<Vec<_>>(),
                )
            };
            let pulled = (300.0 * shape + 5.0) / 310.0;
            ddc_testkit::assert_mean((0..50).map(|_| estimate()), pulled, "shape");
        }
        assert_eq!(super::smooth(&mut [1.5; 100]), 0.0);
    }
}

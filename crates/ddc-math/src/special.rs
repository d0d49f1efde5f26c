//! Scalar special functions. Outside its domain a function returns NaN.
//!
//! ln Γ and erfc are those of the crate `special`. It has no exponential integral, no scaled erfc, and no upper
//! incomplete gamma function, and its inverse of erf cannot resolve the far tail of Φ, so two other crates give those.
//!
//! ```
//! use ddc_math::special::{EULER, e1, ein, normal_cdf};
//! assert!((ein(1.0) - (EULER + e1(1.0))).abs() < 1e-15);
//! assert_eq!(normal_cdf(0.0), 0.5);
//! ```

use std::f64::consts::FRAC_1_SQRT_2;

use errorfunctions::RealErrorFunctions;
use spec_math::cephes64 as cephes;
use special::{Error as _, Gamma};

/// The Euler-Mascheroni constant γ.
pub const EULER: f64 = 0.577_215_664_901_532_9;

/// ln √(2π).
pub const LN_SQRT_2PI: f64 = 0.918_938_533_204_672_8;

/// The exponential integral E1(t) = ∫ₜ^∞ exp(−s)/s ds, for t ≥ 0.
pub fn e1(t: f64) -> f64 {
    if t >= 0.0 { cephes::expn(1, t) } else { f64::NAN }
}

/// The entire exponential integral Ein(t) = ∫₀ᵗ (1 − exp(−s))/s ds = γ + ln t + E1(t), for t ≥ 0.
pub fn ein(t: f64) -> f64 {
    if !(0.0..4.0).contains(&t) {
        return EULER + t.ln() + e1(t);
    }
    // The three terms cancel for small t, so sum the power series.
    let (mut term, mut total, mut n) = (t, t, 1.0);
    while term.abs() > 1e-17 * total {
        n += 1.0;
        term *= -t / n;
        total += term / n;
    }
    total
}

/// 1/(1 + exp(−x)).
pub fn logistic(x: f64) -> f64 {
    let small = (-x.abs()).exp();
    (if x < 0.0 { small } else { 1.0 }) / (1.0 + small)
}

/// ln |Γ(x)|.
pub fn ln_gamma(x: f64) -> f64 {
    Gamma::ln_gamma(x).0
}

/// The standard normal density φ(z).
pub fn normal_density(z: f64) -> f64 {
    (-0.5 * z * z - LN_SQRT_2PI).exp()
}

/// The standard normal distribution function Φ(z), with relative accuracy in the lower tail.
pub fn normal_cdf(z: f64) -> f64 {
    0.5 * (-z * FRAC_1_SQRT_2).compl_error()
}

/// ln Φ(z), accurate in both tails.
pub fn log_normal_cdf(z: f64) -> f64 {
    if z > 0.0 { (-normal_cdf(-z)).ln_1p() } else { (0.5 * (-z * FRAC_1_SQRT_2).erfcx()).ln() - 0.5 * z * z }
}

/// The z at which Φ(z) = `probability`.
pub fn normal_quantile(probability: f64) -> f64 {
    if (0.0..=1.0).contains(&probability) { cephes::ndtri(probability) } else { f64::NAN }
}

/// The probability that a chi-square variable exceeds `x`.
pub fn chi_square_tail(x: f64, degrees_of_freedom: f64) -> f64 {
    cephes::chdtrc(degrees_of_freedom, x)
}

/// The x below which a chi-square variable falls with the given probability.
pub fn chi_square_quantile(probability: f64, degrees_of_freedom: f64) -> f64 {
    if (0.0..=1.0).contains(&probability) {
        cephes::chdtri(degrees_of_freedom, 1.0 - probability)
    } else {
        f64::NAN
    }
}

/// The probability that Student's t is further from zero than `t`, on either side.
pub fn student_tails(t: f64, degrees_of_freedom: f64) -> f64 {
    cephes::incbet(0.5 * degrees_of_freedom, 0.5, degrees_of_freedom / (degrees_of_freedom + t * t))
}

/// The t that has these [`student_tails`].
pub fn student_critical_value(tails: f64, degrees_of_freedom: f64) -> f64 {
    (degrees_of_freedom * (cephes::incbi(0.5 * degrees_of_freedom, 0.5, tails).recip() - 1.0)).sqrt()
}

/// ln(Φ(`upper`) − Φ(`lower`)), accurate in both tails; −∞ for an empty interval.
pub fn log_normal_interval(lower: f64, upper: f64) -> f64 {
    let (lower, upper) = if lower + upper > 0.0 { (-upper, -lower) } else { (lower, upper) };
    if lower >= upper {
        return f64::NEG_INFINITY;
    }
    let below = log_normal_cdf(upper);
    if lower == f64::NEG_INFINITY { below } else { below + (-(log_normal_cdf(lower) - below).exp_m1()).ln() }
}

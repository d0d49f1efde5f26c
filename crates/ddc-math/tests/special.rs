//! Special functions against values computed in 400-digit arithmetic.

use ddc_math::{slice, special::*};
use serde_json::Value;

fn reference(name: &str) -> Vec<Value> {
    let all: Value = serde_json::from_str(include_str!("reference/special.json")).unwrap();
    all[name].as_array().unwrap().clone()
}

fn assert_relative(got: f64, want: &Value) {
    let want = want.as_f64().unwrap();
    assert!((got - want).abs() <= 1e-12 * want.abs(), "{got:e}, expected {want:e}");
}

#[test]
fn exponential_integrals_have_twelve_digits() {
    let rows = reference("exponential_integral");
    let mut vector: Vec<f64> = rows.iter().map(|row| row["t"].as_f64().unwrap()).collect();
    slice::ln(&mut vector);
    slice::ein_of_exp(&mut vector);
    for (row, vector) in rows.iter().zip(vector) {
        let t = row["t"].as_f64().unwrap();
        assert_relative(e1(t), &row["e1"]);
        assert_relative(ein(t), &row["ein"]);
        assert_relative(vector, &row["ein"]);
    }
    assert_eq!((ein(0.0), ein(f64::INFINITY)), (0.0, f64::INFINITY));
    assert!(ein(-1.0).is_nan() && ein(f64::NAN).is_nan());
}

#[test]
fn the_log_normal_cdf_has_twelve_digits() {
    for row in reference("log_normal_cdf") {
        assert_relative(log_normal_cdf(row["z"].as_f64().unwrap()), &row["value"]);
    }
}

#[test]
fn quantiles_invert_their_distributions() {
    for p in [1e-200, 1e-9, 0.025, 0.5, 0.9] {
        assert_relative(normal_cdf(normal_quantile(p)), &p.into());
    }
    // With two degrees of freedom the tail is exp(−x/2).
    assert_relative(chi_square_quantile(0.95, 2.0), &(-2.0 * 0.05f64.ln()).into());
    assert_relative(chi_square_tail(chi_square_quantile(0.95, 612.0), 612.0), &0.05.into());
}

#[test]
fn sums_agree_with_plain_loops_at_every_length() {
    for len in 0..70 {
        let x: Vec<f64> = (0..len).map(|i| f64::from(i % 7 - 4)).collect();
        let mut y: Vec<f64> = (0..len).map(f64::from).collect();
        assert_eq!(slice::sum(&x), x.iter().sum::<f64>());
        assert_eq!(slice::dot(&x, &y), x.iter().zip(&y).map(|(x, y)| x * y).sum::<f64>());
        assert_eq!(slice::max_abs(&y), f64::from((len - 1).max(0)));
        slice::add_scaled(&mut y, 2.0, &x);
        assert!(y.iter().enumerate().all(|(i, y)| *y == i as f64 + 2.0 * x[i]));
        if len > 0 {
            y[len as usize / 2] = f64::NAN;
            assert!(slice::max_abs(&y).is_nan());
        }
    }
    let total = slice::log_sum_exp([f64::NEG_INFINITY, 1000.0, 1001.0, 999.0].into_iter());
    assert_relative(total, &(1000.0 + (1.0 + 2.0 * 1f64.cosh()).ln()).into());
}

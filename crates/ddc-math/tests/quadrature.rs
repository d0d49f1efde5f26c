//! Rules against tables 6 to 11 in the appendix of Eisenhauer, Heckman and Mosso, and against closed forms.

use ddc_math::quadrature::Rule;
use ddc_math::special::{normal_cdf, normal_density};
use serde_json::Value;

#[test]
fn the_published_sums_are_reproduced() {
    let (tables, mut rows): (Vec<Value>, _) =
        (serde_json::from_str(include_str!("reference/hermite.json")).unwrap(), 0);
    for table in tables {
        let [u, t] = ["u", "t"].map(|key| table[key].as_f64().unwrap());
        let sum = |nodes: usize| {
            Rule::hermite(nodes)
                .points()
                .iter()
                .map(|(z, weight)| weight * normal_cdf(t * z + u))
                .sum::<f64>()
        };
        for row in table["sums"].as_array().unwrap() {
            let (got, want) = (sum(row[0].as_u64().unwrap() as usize), row[1].as_f64().unwrap());
            assert!((got - want).abs() < 3e-15, "table {}, {} nodes: {got}", table["table"], row[0]);
            rows += 1;
        }
        let exact = normal_cdf(u / t.hypot(1.0));
        for rule in [Rule::legendre(192), Rule::romberg(11)] {
            let got = rule.integrate(-9.0, 9.0, |z| normal_density(z) * normal_cdf(t * z + u));
            assert!(
                (got - exact).abs() < 1e-14 && (sum(96) - exact).abs() < 3e-15,
                "{got}, expected {exact}"
            );
        }
    }
    assert_eq!(rows, 64);
}

#[test]
fn polynomials_are_exact() {
    for nodes in 1..20 {
        let (rule, degree) = (Rule::hermite(nodes), 2 * nodes as i32 - 2);
        let (got, want) = (
            rule.points().iter().map(|(z, weight)| weight * z.powi(degree)).sum::<f64>(),
            (1..degree).step_by(2).map(f64::from).product::<f64>(),
        );
        assert!((got / want - 1.0).abs() < 1e-13, "{nodes} nodes");
    }
    assert!((Rule::romberg(4).integrate(0.0, 1.0, |x| x.powi(9)) - 0.1).abs() < 1e-15);
}

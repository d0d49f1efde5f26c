//! A tree with any number of factors.

use ddc_core::Parameters;
use ddc_tree::Tree;

/// Three decisions in a row, and their true parameters. Each factor has three tests, and is in all earnings and costs.
///
/// # Panics
/// For more factors than a tree may have.
pub fn many_factors(count: usize) -> (Tree, Parameters) {
    let names: Vec<String> = (0..count).map(|factor| format!("skill{factor}")).collect();
    let factors: Vec<&str> = names.iter().map(String::as_str).collect();
    let mut tree = Tree::builder("grade0").factors(&factors);
    for test in 0..3 * count {
        tree = tree.measurement(&format!("test{test}"), &[factors[test / 3]]);
    }
    let [earnings, cost] = ["demand", "tuition"].map(|covariate| [&[covariate], &factors[..]].concat());
    for grade in 0..3 {
        let [here, job, next] =
            [format!("grade{grade}"), format!("job{grade}"), format!("grade{}", grade + 1)];
        tree = tree
            .free_exit(&here, &job, 0.95)
            .costly_exit(&here, &next, 0.95, &cost)
            .earnings(&job, &earnings);
    }
    let tree = tree.earnings("grade3", &earnings).build().expect("a valid tree");
    let mut truth = tree.parameters().clone();
    for (position, parameter) in tree.parameters().iter().enumerate() {
        let Some((equation, term)) = parameter.name().split_once('.') else { continue };
        let grade = f64::from(equation.as_bytes()[equation.len() - 1] - b'0');
        let value = match (&equation[..4], term) {
            ("test", "constant") => 0.0,
            ("test", _) => 0.7,
            ("earn", "constant") => 3.0 + grade,
            ("earn", "demand") => 0.5 * grade,
            (_, "constant" | "tuition") => 0.5,
            (_, "sd") => 0.8,
            // Loadings of both signs, whose squares sum to about a half.
            _ => (1.7 * position as f64).sin() / (count as f64).sqrt(),
        };
        truth.set(parameter.name(), value).expect("a valid value");
    }
    (tree, truth)
}

//! Schooling as a tree.

use ddc_core::Parameters;
use ddc_tree::{Error, Tree};

const DISCOUNT: f64 = 1.0 / 1.04;

/// The constant, the slope in `background`, the loading and the sd. The first three measure the cognitive factor.
const TESTS: [[f64; 4]; 6] = [
    [-0.12, 0.22, 0.84, 0.55],
    [0.09, 0.28, 0.88, 0.7],
    [0.09, 0.34, 0.65, 0.63],
    [0.14, 0.22, 0.77, 0.57],
    [0.18, 0.2, 0.72, 0.45],
    [-0.03, 0.29, 0.88, 0.68],
];

const EARNINGS_TERMS: [&str; 4] = ["background", "local_wage", "cognitive", "noncognitive"];
/// The constant, the terms and the sd.
const EARNINGS: [(&str, [f64; 6]); 11] = [
    ("HSE", [0.3, 0.01, 0.02, 0.02, 0.01, 0.15]),
    ("HSD", [2.6, 0.05, 0.15, 0.16, 0.05, 0.49]),
    ("HSF", [0.4, 0.01, 0.03, 0.03, 0.01, 0.16]),
    ("ECE", [0.5, 0.02, 0.04, 0.04, 0.03, 0.17]),
    ("ECG", [6.5, 0.26, 0.78, 0.52, 0.13, 1.07]),
    ("ECD", [4.3, 0.17, 0.21, 0.39, 0.09, 0.74]),
    ("HSG", [1.0, 0.05, 0.08, 0.05, 0.06, 0.25]),
    ("HSC", [3.6, 0.18, 0.13, 0.29, 0.07, 0.64]),
    ("LCE", [1.0, 0.04, 0.06, 0.05, 0.03, 0.25]),
    ("LCG", [4.6, 0.23, 0.48, 0.23, 0.23, 0.79]),
    ("LCD", [3.7, 0.15, 0.28, 0.19, 0.11, 0.66]),
];

const COST_TERMS: [&str; 4] = ["background", "tuition", "cognitive", "noncognitive"];
/// A state, its free and its costly exit, and the constant, the terms and the sd of the cost.
const DECISIONS: [(&str, &str, &str, [f64; 6]); 5] = [
    ("HSE", "HSD", "HSF", [1.26, -0.28, 0.24, -0.21, -0.22, 0.82]),
    ("HSF", "HSG", "ECE", [0.73, -0.17, 0.24, -0.26, -0.26, 0.76]),
    ("ECE", "ECD", "ECG", [1.7, -0.11, 0.12, -0.15, -0.23, 0.88]),
    ("HSG", "HSC", "LCE", [1.52, -0.22, 0.29, -0.23, -0.25, 0.8]),
    ("LCE", "LCD", "LCG", [1.24, -0.14, 0.2, -0.25, -0.25, 0.51]),
];

/// The tree of Eisenhauer, Heckman and Mosso (2015), with two factors, six tests and 120 parameters.
///
/// | State | Free exit | Costly exit |
/// |---|---|---|
/// | HSE, enrolled in high school | HSD, drops out | HSF, finishes |
/// | HSF | HSG, graduate without college | ECE, enrols early in college |
/// | ECE | ECD, drops out | ECG, graduates |
/// | HSG | HSC, stays so | LCE, enrols late |
/// | LCE | LCD, drops out | LCG, graduates |
///
/// ```
/// use ddc_models::Schooling;
///
/// let people = ddc_tree::Cohort::new(&Schooling::tree()?, 5000).simulate(&Schooling::truth()?.values())?;
/// assert!((people.share_reaching("HSF")? - 0.835).abs() < 0.025);
/// # Ok::<(), ddc_tree::Error>(())
/// ```
#[derive(Clone, Copy, Debug)]
#[non_exhaustive]
pub struct Schooling;

fn factor(test: usize) -> &'static str {
    if test < 3 { "cognitive" } else { "noncognitive" }
}

impl Schooling {
    /// Customary years of schooling in each final state, for the Mincer return.
    pub const YEARS: [(&str, f64); 6] =
        [("HSD", 10.0), ("HSC", 12.0), ("ECD", 14.0), ("LCD", 14.0), ("ECG", 16.0), ("LCG", 16.0)];

    /// The tree.
    ///
    /// # Errors
    /// None; other trees can be invalid.
    pub fn tree() -> Result<Tree, Error> {
        let mut tree = Tree::builder("HSE").factors(&["cognitive", "noncognitive"]);
        for test in 0..TESTS.len() {
            tree = tree.measurement(&format!("test{}", test + 1), &["background", factor(test)]);
        }
        for (state, _) in EARNINGS {
            tree = tree.earnings(state, &EARNINGS_TERMS);
        }
        for (state, free, costly, _) in DECISIONS {
            tree = tree.free_exit(state, free, DISCOUNT).costly_exit(state, costly, DISCOUNT, &COST_TERMS);
        }
        tree.build()
    }

    /// Parameters that give the article's exit rates, with standard normal covariates. The article publishes none, so these are not its estimates.
    ///
    /// # Errors
    /// None, as for the tree.
    pub fn truth() -> Result<Parameters, Error> {
        let mut parameters = Self::tree()?.parameters().clone();
        let mut set = |equation: String, terms: &[&str], values: &[f64]| {
            let names = ["constant"].iter().chain(terms).chain(&["sd"]);
            names
                .zip(values)
                .try_for_each(|(term, &value)| parameters.set(&format!("{equation}.{term}"), value))
        };
        for (test, values) in TESTS.iter().enumerate() {
            set(format!("test{}", test + 1), &["background", factor(test)], values)?;
        }
        EARNINGS
            .iter()
            .try_for_each(|(state, values)| set(format!("earnings_{state}"), &EARNINGS_TERMS, values))?;
        DECISIONS
            .iter()
            .try_for_each(|(_, _, costly, values)| set(format!("cost_{costly}"), &COST_TERMS, values))?;
        Ok(parameters)
    }
}

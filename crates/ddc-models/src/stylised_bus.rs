//! The bus model as Norets and Shimizu write it.

use ddc_core::{Model, Next, Parameters, Real};

use crate::{Bus, Engine};

/// The corners of the identified set's hull, anticlockwise.
const HULL: [(f64, f64); 9] = [
    (24.0, -0.0165),
    (8.0, -0.0005),
    (7.0, 0.0),
    (-1.0, 0.0),
    (0.0, -0.001),
    (4.0, -0.004),
    (18.0, -0.014),
    (23.0, -0.0175),
    (24.0, -0.0175),
];

/// The bus model of section 6 of Norets and Shimizu (2023), taken from Norets and Tang.
///
/// Keeping pays `theta0` + `theta1`·(bin + 1) and replacing pays 0. There are 90 bins, and the
/// discount is 0.999. The parameters start at their true values. Mileage moves as in [`Bus`]; the
/// paper's text restarts it at exactly the first bin, but its program does as here.
///
/// ```
/// use ddc_core::Model;
/// assert_eq!(ddc_models::StylisedBus::new().compile()?.parameters().values(), [5.0727, -0.002293]);
/// # Ok::<(), ddc_core::Error>(())
/// ```
#[derive(Clone, Debug)]
pub struct StylisedBus {
    mileage: Bus,
}

impl StylisedBus {
    /// The model with the paper's values.
    pub fn new() -> Self {
        Self { mileage: Bus::new(&[0.3919, 0.5953, 0.0128]) }
    }

    /// Whether a point lies in the convex hull of the identified set of Norets and Tang, which was
    /// found on a grid of 1 by 0.0005.
    ///
    /// ```
    /// assert!(ddc_models::StylisedBus::identified_hull_contains(5.0727, -0.002293));
    /// assert!(!ddc_models::StylisedBus::identified_hull_contains(20.0, -0.002293));
    /// ```
    pub fn identified_hull_contains(theta0: f64, theta1: f64) -> bool {
        let sides = HULL.iter().zip(HULL.iter().cycle().skip(1));
        sides
            .map(|(from, to)| (to.0 - from.0) * (theta1 - from.1) - (to.1 - from.1) * (theta0 - from.0))
            .all(|turn| turn >= 0.0)
    }
}

impl Default for StylisedBus {
    fn default() -> Self {
        Self::new()
    }
}

impl Model for StylisedBus {
    type State = usize;
    type Choice = Engine;

    fn choices(&self) -> Vec<Engine> {
        self.mileage.choices()
    }

    fn initial_states(&self) -> Vec<usize> {
        self.mileage.initial_states()
    }

    fn parameters(&self) -> Parameters {
        Parameters::new().free("theta0", 5.0727).free("theta1", -0.002293)
    }

    fn discount(&self, _: &[Real]) -> Real {
        0.999.into()
    }

    fn utility(&self, &bin: &usize, engine: Engine, theta: &[Real]) -> Real {
        match engine {
            Engine::Keep => theta[0] + theta[1] * (bin + 1) as f64,
            Engine::Replace => Real::ZERO,
        }
    }

    fn transition(&self, bin: &usize, engine: Engine, theta: &[Real], next: &mut Next<usize>) {
        self.mileage.transition(bin, engine, theta, next);
    }
}

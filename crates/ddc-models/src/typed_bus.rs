//! Bus engines with routes and types.

use ddc_core::{Horizon, Model, Next, Parameters, Real};

use crate::Engine;

const STEP: f64 = 0.125;
const TOP: u8 = 200;
const ROUTES: u8 = 101;

/// What is known of a [`TypedBus`].
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub struct BusRecord {
    route: u8,
    steps: u8,
    sturdy: bool,
}

impl BusRecord {
    /// The mileage since the last replacement: 0, 0.125, …, 25.
    pub fn mileage(self) -> f64 {
        STEP * f64::from(self.steps)
    }

    /// The route's permanent rate, at which the chance of a longer trip falls: 0.25, 0.26, …, 1.25.
    pub fn route(self) -> f64 {
        0.25 + 0.01 * f64::from(self.route)
    }

    /// Whether the bus is recorded to be of the type that is cheaper to run.
    pub fn is_sturdy(self) -> bool {
        self.sturdy
    }

    /// The record without the type.
    #[must_use]
    pub fn untyped(self) -> Self {
        Self { sturdy: false, ..self }
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
enum Type {
    Observed,
    Ignored,
    Latent(bool),
}

/// The Monte Carlo design of Arcidiacono and Miller (2011), "Conditional Choice Probability
/// Estimation of Dynamic Discrete Choice Models With Unobserved Heterogeneity", section 7.1.
///
/// Keeping the engine is worth `theta0` + `theta1`·mileage + `theta2`·type, and replacing it 0. The
/// discount is `beta`, and the horizon 30. With r = exp(−0.125·route), the mileage rises k steps with
/// probability (1 − r)·rᵏ, from 0 after a replacement, and stops at 25.
///
/// ```
/// use ddc_core::Model;
/// assert_eq!(ddc_models::TypedBus::of_type(true).compile()?.state_count(), 101 * 201);
/// # Ok::<(), ddc_core::Error>(())
/// ```
#[derive(Clone, Copy, Debug)]
pub struct TypedBus {
    kind: Type,
    restarts_at_zero: bool,
}

impl TypedBus {
    /// The article's `theta0`, `theta1`, `theta2` and `beta`.
    pub const TRUTH: [f64; 4] = [2.0, -0.15, 1.0, 0.9];

    /// The model whose state includes the type.
    pub fn observed() -> Self {
        Self { kind: Type::Observed, restarts_at_zero: false }
    }

    /// The model without types, in which `theta2` is fixed and has no effect.
    pub fn ignoring_types() -> Self {
        Self { kind: Type::Ignored, ..Self::observed() }
    }

    /// The model of one latent type. Its records are [`untyped`](BusRecord::untyped).
    pub fn of_type(sturdy: bool) -> Self {
        Self { kind: Type::Latent(sturdy), ..Self::observed() }
    }

    /// Sets the mileage to exactly 0 after a replacement. The authors' simulator does, though their
    /// agents and estimators do not expect it.
    #[must_use]
    pub fn restarting_at_zero(mut self) -> Self {
        self.restarts_at_zero = true;
        self
    }

    /// The chance that a bus of the [`observed`](Self::observed) model starts with this record: new,
    /// on any route alike, and sturdy six times in ten.
    pub fn start_probability(record: BusRecord) -> f64 {
        f64::from(record.steps == 0) * if record.sturdy { 0.6 } else { 0.4 } / f64::from(ROUTES)
    }
}

impl Model for TypedBus {
    type State = BusRecord;
    type Choice = Engine;

    fn choices(&self) -> Vec<Engine> {
        vec![Engine::Keep, Engine::Replace]
    }

    fn initial_states(&self) -> Vec<BusRecord> {
        let types = [false, true].into_iter().take(if self.kind == Type::Observed { 2 } else { 1 });
        let fleets = types.flat_map(|sturdy| (0..ROUTES).map(move |route| (sturdy, route)));
        fleets
            .flat_map(|(sturdy, route)| (0..=TOP).map(move |steps| BusRecord { route, steps, sturdy }))
            .collect()
    }

    fn parameters(&self) -> Parameters {
        let utility = Parameters::new().free("theta0", 1.0).free("theta1", -0.1).free("theta2", 0.5);
        utility.fixed_if(self.kind == Type::Ignored).bounded("beta", 0.5, 0.0, 1.0)
    }

    fn discount(&self, theta: &[Real]) -> Real {
        theta[3]
    }

    fn utility(&self, bus: &BusRecord, engine: Engine, theta: &[Real]) -> Real {
        match engine {
            Engine::Keep => {
                theta[0]
                    + theta[1] * bus.mileage()
                    + theta[2] * f64::from(bus.sturdy || self.kind == Type::Latent(true))
            }
            Engine::Replace => Real::ZERO,
        }
    }

    fn transition(&self, &bus: &BusRecord, engine: Engine, _: &[Real], next: &mut Next<BusRecord>) {
        if engine == Engine::Replace && self.restarts_at_zero {
            return next.push(BusRecord { steps: 0, ..bus }, 1.0);
        }
        let (ratio, mut farther) = ((-STEP * bus.route()).exp(), 1.0);
        for steps in if engine == Engine::Keep { bus.steps } else { 0 }..TOP {
            next.push(BusRecord { steps, ..bus }, (1.0 - ratio) * farther);
            farther *= ratio;
        }
        next.push(BusRecord { steps: TOP, ..bus }, farther);
    }

    fn horizon(&self) -> Horizon {
        Horizon::Finite(30)
    }
}

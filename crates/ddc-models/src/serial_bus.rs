//! Bus engines whose running costs are correlated over time.

use ddc_core::{Error, Exposure, IndependentNormal, Model, Next, Parameters, PersistentShock, Real};

use crate::{Bus, Engine};

/// The standard deviation of a Gumbel shock, π/√6, which keeps the parameters near the logit's scale.
const SD: f64 = 1.282_549_830_161_864;
/// The parameters of a [`Bus`] before its increments.
const BUS_COSTS: usize = 2;

/// Example 1 of Norets (2009), "Inference in Dynamic Discrete Choice Models with Serially Correlated
/// Unobserved State Variables".
///
/// Keeping the engine gives `alpha1`·(bin + 1) + ε, where ε has the persistence `rho` and starts afresh
/// with each engine. Replacing it gives `alpha2` + ν. The mileage moves as a [`Bus`]'s does, and the
/// discount is 0.999. With [`free_increments`](Self::free_increments) and [`free_precision`](Self::free_precision) it has all of the example's parameters.
///
/// ```
/// use ddc_core::Model;
/// assert!(ddc_models::SerialBus::group4().compile()?.is_serial());
/// # Ok::<(), ddc_core::Error>(())
/// ```
#[derive(Clone, Debug)]
pub struct SerialBus {
    mileage: Bus,
    free_precision: bool,
}

impl Model for SerialBus {
    type State = usize;
    type Choice = Engine;

    fn choices(&self) -> Vec<Engine> {
        self.mileage.choices()
    }

    fn initial_states(&self) -> Vec<usize> {
        self.mileage.initial_states()
    }

    fn parameters(&self) -> Parameters {
        let mut all =
            Parameters::new().free("alpha1", -0.003).free("alpha2", -10.0).bounded("rho", 0.0, -0.9, 0.9);
        if self.free_precision {
            all = all.bounded("precision", SD.powi(-2), 0.05, 20.0);
        }
        let increments: Vec<f64> = self.mileage.parameters().values().split_off(BUS_COSTS);
        if increments.is_empty() { all } else { all.simplex("increment", &increments) }
    }

    fn discount(&self, _: &[Real]) -> Real {
        0.999.into()
    }

    fn utility(&self, &bin: &usize, engine: Engine, theta: &[Real]) -> Real {
        match engine {
            Engine::Keep => theta[0] * (bin + 1) as f64,
            Engine::Replace => theta[1],
        }
    }

    fn transition(&self, bin: &usize, engine: Engine, theta: &[Real], next: &mut Next<usize>) {
        // The bus finds its increments after its costs, which it does not read here.
        let first_increment = 3 + usize::from(self.free_precision);
        self.mileage.transition(bin, engine, &theta[first_increment - BUS_COSTS..], next);
    }

    fn persistent_shocks(&self, theta: &[Real]) -> Vec<PersistentShock> {
        let sd = if self.free_precision { theta[3].powf(-0.5) } else { SD.into() };
        vec![PersistentShock::new("condition", theta[2], sd)]
    }

    fn exposure(&self, _: &usize, engine: Engine, _: usize, _: &[Real]) -> Exposure {
        match engine {
            Engine::Keep => Exposure::loading(1.0),
            Engine::Replace => Exposure::NONE.resets(),
        }
    }
}

impl SerialBus {
    /// The model with 90 bins, and these counts or probabilities of the mileage's rising by 0, 1, 2, … bins.
    pub fn new(increments: &[f64]) -> Self {
        Self { mileage: Bus::new(increments), free_precision: false }
    }

    /// The model with the increments of Rust's group 4.
    pub fn group4() -> Self {
        Self { mileage: Bus::group4(), free_precision: false }
    }

    /// Changes the number of mileage bins, of which there is at least one.
    #[must_use]
    pub fn bins(self, bins: usize) -> Self {
        Self { mileage: self.mileage.bins(bins), ..self }
    }

    /// Makes the probabilities of the increments a simplex of parameters, `increment`, which comes last.
    #[must_use]
    pub fn free_increments(self) -> Self {
        Self { mileage: self.mileage.free_increments(), ..self }
    }

    /// Makes one over the variance of ε's innovation a parameter, `precision`, from 0.05 to 20. Otherwise that variance is ν's.
    #[must_use]
    pub fn free_precision(self) -> Self {
        Self { free_precision: true, ..self }
    }

    /// The independent shock ν, which only a replacement has.
    ///
    /// # Errors
    /// None; the constructor of the shocks can fail for other numbers.
    pub fn shocks() -> Result<IndependentNormal, Error> {
        IndependentNormal::new(&[0.0, SD])
    }
}

//! Bus engine replacement.

use ddc_core::{Compiled, Counts, Error, Model, Next, Panel, Parameters, Real};

use crate::bus_totals;

/// What the superintendent does with a bus engine this month.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub enum Engine {
    /// Maintain it.
    Keep,
    /// Put in a new one.
    Replace,
}

/// The model of Rust (1987), "Optimal Replacement of GMC Bus Engines".
///
/// The state is the bin of the mileage since the last replacement. Keeping costs
/// 0.001·`theta11`·bin, and replacing costs `RC`. The bin then rises by 0, 1, 2, … with the
/// increment probabilities, from 0 after a replacement, and stops at the top bin.
///
/// ```
/// use ddc_core::Model;
/// use ddc_models::Bus;
///
/// let bus = Bus::group4().compile()?;
/// assert_eq!(Bus::group4_counts(&bus)?.total(), 4292.0);
/// # Ok::<(), ddc_core::Error>(())
/// ```
#[derive(Clone, Debug)]
pub struct Bus {
    bins: usize,
    discount: f64,
    increments: Vec<f64>,
    free_increments: bool,
}

impl Model for Bus {
    type State = usize;
    type Choice = Engine;

    fn choices(&self) -> Vec<Engine> {
        vec![Engine::Keep, Engine::Replace]
    }

    fn initial_states(&self) -> Vec<usize> {
        (0..self.bins).collect()
    }

    fn parameters(&self) -> Parameters {
        let costs = Parameters::new().free("RC", 10.0).free("theta11", 2.0);
        if self.free_increments { costs.simplex("increment", &self.increments) } else { costs }
    }

    fn discount(&self, _: &[Real]) -> Real {
        self.discount.into()
    }

    fn utility(&self, &bin: &usize, engine: Engine, theta: &[Real]) -> Real {
        match engine {
            Engine::Keep => -0.001 * theta[1] * bin as f64,
            Engine::Replace => -theta[0],
        }
    }

    fn transition(&self, &bin: &usize, engine: Engine, theta: &[Real], next: &mut Next<usize>) {
        let from = if engine == Engine::Keep { bin } else { 0 };
        for (increment, &probability) in self.increments.iter().enumerate() {
            let probability = if self.free_increments { theta[2 + increment] } else { probability.into() };
            next.push((from + increment).min(self.bins - 1), probability);
        }
    }
}

impl Bus {
    /// The model with 90 bins and a discount of 0.9999. `increments` says how often the mileage
    /// rose by 0, 1, 2, … bins, as counts or as probabilities.
    pub fn new(increments: &[f64]) -> Self {
        let total: f64 = increments.iter().sum();
        Self {
            bins: 90,
            discount: 0.9999,
            increments: increments.iter().map(|count| count / total).collect(),
            free_increments: false,
        }
    }

    /// The model with the increments of Rust's group 4.
    pub fn group4() -> Self {
        Self::new(&bus_totals::INCREMENTS)
    }

    /// Changes the number of mileage bins, of which there is at least one.
    #[must_use]
    pub fn bins(mut self, bins: usize) -> Self {
        self.bins = bins.max(1);
        self
    }

    /// Makes the increment probabilities parameters to estimate: the simplex `increment`.
    #[must_use]
    pub fn free_increments(mut self) -> Self {
        self.free_increments = true;
        self
    }

    /// Changes the monthly discount.
    #[must_use]
    pub fn discount(mut self, discount: f64) -> Self {
        self.discount = discount;
        self
    }

    /// How often the mileage rose by 0, 1, 2, … bins between consecutive periods of a panel of
    /// this model. After a replacement Rust counts the new bin plus one, and so does this.
    ///
    /// # Errors
    /// [`Error::Person`] if the mileage falls without a replacement.
    pub fn count_increments(panel: &Panel) -> Result<Vec<f64>, Error> {
        let (problem, mut increments) = (panel.problem(), Vec::new());
        for bus in panel.people() {
            for pair in bus.observations.windows(2).filter(|pair| pair[0].period() + 1 == pair[1].period()) {
                let (before, after, replaced) =
                    (pair[0].state(), pair[1].state(), pair[0].choice() == Engine::Replace as usize);
                let increment = if replaced { Some(after + 1) } else { after.checked_sub(before) }
                    .ok_or_else(|| {
                        let (state, choice, next) =
                            (problem.state_name(before), problem.choice_name(0), problem.state_name(after));
                        let cause = Box::new(Error::ImpossibleTransition { state, choice, next });
                        Error::Person { id: bus.id.into(), period: pair[0].period(), cause }
                    })?;
                increments.resize(increments.len().max(increment + 1), 0.0);
                increments[increment] += 1.0;
            }
        }
        Ok(increments)
    }

    /// How often the engines of group 4 were kept and replaced, in bins of 5,000 miles. The records
    /// are John Rust's, from OpenSourceEconomics/zurcher-data (MIT licence).
    ///
    /// # Errors
    /// If the model lacks one of the first 78 bins.
    pub fn group4_counts(model: &Compiled<usize, Engine>) -> Result<Counts, Error> {
        let mut counts = model.counts();
        for (bin, (&kept, &replaced)) in bus_totals::KEPT.iter().zip(&bus_totals::REPLACED).enumerate() {
            counts.add(&bin, Engine::Keep, kept.into())?;
            counts.add(&bin, Engine::Replace, replaced.into())?;
        }
        Ok(counts.build())
    }
}

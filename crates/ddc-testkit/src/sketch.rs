//! A model that a test writes in a few lines.

use std::rc::Rc;

use ddc_core::{Compiled, Counts, Horizon, Model, Next, Parameters, Real};

type Utility = dyn Fn(usize, usize, &[Real]) -> Real;
type Transition = dyn Fn(usize, usize, &[Real], &mut Next<usize>);
type Discount = dyn Fn(&[Real]) -> Real;

/// States and choices are numbers. At first nothing has utility, every state stays as it is, and the discount is 0.
#[derive(Clone)]
#[allow(missing_debug_implementations, reason = "it holds closures")]
pub struct Sketch {
    /// Those below this are initial states.
    pub states: usize,
    /// How many there are.
    pub choices: usize,
    /// At their starts.
    pub parameters: Parameters,
    horizon: Horizon,
    discount: Rc<Discount>,
    utility: Rc<Utility>,
    transition: Rc<Transition>,
}

impl Sketch {
    /// With so many initial states and choices.
    pub fn new(states: usize, choices: usize) -> Self {
        Self {
            states,
            choices,
            parameters: Parameters::new(),
            horizon: Horizon::Infinite,
            discount: Rc::new(|_| Real::ZERO),
            utility: Rc::new(|_, _, _| Real::ZERO),
            transition: Rc::new(|state, _, _, next| next.push(state, 1.0)),
        }
    }

    /// A static choice between nothing and something with this utility.
    pub fn binary(states: usize, utility: impl Fn(usize, &[Real]) -> Real + 'static) -> Self {
        Self::new(states, 2).utility(move |state, choice, theta| utility(state, theta) * choice as f64)
    }

    /// A press wears through eight states, and choice 1 rebuilds it. Its parameters are in units of 1/`unit`.
    pub fn press(unit: f64) -> Self {
        Self::new(8, 2)
            .free(&[("rebuilding", 1.0 / unit), ("scrap", 0.1 / unit)])
            .discount(0.9)
            .utility(move |wear, rebuilds, theta| {
                -unit * if rebuilds == 1 { theta[0] } else { theta[1] * wear as f64 }
            })
            .transition(|wear, rebuilds, _, next| {
                let from = if rebuilds == 1 { 0 } else { wear };
                next.push(from, 0.3);
                next.push((from + 1).min(7), 0.7);
            })
    }

    /// Adds free parameters.
    pub fn free(mut self, starts: &[(&str, f64)]) -> Self {
        for &(name, start) in starts {
            self.parameters = self.parameters.free(name, start);
        }
        self
    }

    /// Sets the discount.
    pub fn discount(self, discount: f64) -> Self {
        Self { discount: Rc::new(move |_| discount.into()), ..self }
    }

    /// Makes the discount a function of a new last parameter, which has these bounds.
    pub fn free_discount(self, start: f64, bounds: [f64; 2], discount: fn(Real) -> Real) -> Self {
        let position = self.parameters.len();
        let parameters = self.parameters.clone().bounded("patience", start, bounds[0], bounds[1]);
        Self { parameters, discount: Rc::new(move |theta| discount(theta[position])), ..self }
    }

    /// Makes the horizon finite.
    pub fn periods(self, periods: usize) -> Self {
        Self { horizon: Horizon::Finite(periods), ..self }
    }

    /// Sets the utility of a state and a choice.
    pub fn utility(self, utility: impl Fn(usize, usize, &[Real]) -> Real + 'static) -> Self {
        Self { utility: Rc::new(utility), ..self }
    }

    /// Sets what follows a state and a choice.
    pub fn transition(self, transition: impl Fn(usize, usize, &[Real], &mut Next<usize>) + 'static) -> Self {
        Self { transition: Rc::new(transition), ..self }
    }

    /// The model, which must be valid.
    pub fn compiled(&self) -> Compiled<usize, usize> {
        self.compile().unwrap()
    }

    /// So many choices in each state of a binary model, of which these shares are choice 1.
    pub fn counts(model: &Compiled<usize, usize>, trials: f64, shares: &[f64]) -> Counts {
        let mut counts = model.counts();
        for (state, share) in shares.iter().enumerate() {
            counts.add(&state, 1, trials * share).unwrap();
            counts.add(&state, 0, trials - trials * share).unwrap();
        }
        counts.build()
    }
}

impl Model for Sketch {
    type State = usize;
    type Choice = usize;

    fn choices(&self) -> Vec<usize> {
        (0..self.choices).collect()
    }

    fn initial_states(&self) -> Vec<usize> {
        (0..self.states).collect()
    }

    fn parameters(&self) -> Parameters {
        self.parameters.clone()
    }

    fn horizon(&self) -> Horizon {
        self.horizon
    }

    fn discount(&self, theta: &[Real]) -> Real {
        (self.discount)(theta)
    }

    fn utility(&self, state: &usize, choice: usize, theta: &[Real]) -> Real {
        (self.utility)(*state, choice, theta)
    }

    fn transition(&self, state: &usize, choice: usize, theta: &[Real], next: &mut Next<usize>) {
        (self.transition)(*state, choice, theta, next);
    }
}

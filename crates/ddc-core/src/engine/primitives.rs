//! A model's utilities, transition probabilities and discount at one parameter vector.

use ddc_math::AlignedVec;
use ddc_math::slice::sum;

use super::{Persistent, StatePayoffs};
use crate::parameters::SUM_TOLERANCE;
use crate::{Error, Horizon, Problem};

/// The primitives of a [`Problem`] at one `theta`, checked, and with exact derivatives.
///
/// After [`new`](Self::new) it allocates only to report an error.
#[derive(Clone, Debug)]
pub struct Primitives {
    problem: Problem,
    /// Whether the numbers below passed their checks.
    valid: bool,
    /// The parameters as they were compiled, then the model's non-linear terms.
    atoms: Vec<f64>,
    /// The same for each derivation of the problem, from its own on.
    derived: Vec<Vec<f64>>,
    inherited: Vec<f64>,
    /// Empty in a non-separable model, and the payoffs in any other.
    utilities: AlignedVec,
    payoffs: AlignedVec,
    /// Empty if the transitions are constant.
    probabilities: AlignedVec,
    first_weights: Vec<f64>,
    discount: f64,
    present_bias: f64,
    version: u64,
}

/// One number for each primitive: small changes in them, or the derivatives of a function in them.
#[derive(Clone, Debug)]
pub struct Sensitivities {
    /// By option.
    pub utilities: AlignedVec,
    /// By entry; empty if no parameter enters the transitions.
    pub probabilities: AlignedVec,
    /// As [`Primitives::payoffs`].
    pub payoffs: AlignedVec,
    /// As [`Primitives::first_weights`].
    pub first_weights: Vec<f64>,
    /// For the discount.
    pub discount: f64,
    /// For the factor of a present bias.
    pub present_bias: f64,
    atoms: Vec<f64>,
}

impl Sensitivities {
    /// Sets all to zero.
    pub fn clear(&mut self) {
        [&mut self.utilities, &mut self.probabilities, &mut self.payoffs]
            .into_iter()
            .for_each(|own| own.fill(0.0));
        self.first_weights.fill(0.0);
        self.discount = 0.0;
        self.present_bias = 0.0;
    }
}

impl Primitives {
    /// Room for the primitives of `problem`. They hold nothing until [`update`](Self::update).
    pub fn new(problem: &Problem) -> Self {
        let arrays = problem.arrays();
        let varying = if arrays.formulas.probabilities.is_constant() {
            0
        } else {
            arrays.formulas.probabilities.offset().len()
        };
        Self {
            problem: problem.clone(),
            valid: false,
            atoms: vec![0.0; arrays.formulas.atoms.len()],
            utilities: AlignedVec::zeros(if arrays.formulas.payoffs.is_some() {
                0
            } else {
                arrays.layout.option_len()
            }),
            payoffs: AlignedVec::zeros(
                arrays.formulas.of_shocks().map_or(0, |formulas| formulas.offset().len()),
            ),
            probabilities: AlignedVec::zeros(varying),
            derived: problem.derivations().map(|derivation| derivation.parameters.values()).collect(),
            inherited: Vec::new(),
            first_weights: vec![
                0.0;
                if arrays.formulas.hidden.is_some() { arrays.layout.states() } else { 0 }
            ],
            discount: 0.0,
            present_bias: 1.0,
            version: 0,
        }
    }

    /// Moves to `theta`, computing only what depends on the parameters that changed.
    ///
    /// # Errors
    /// If `theta` has the wrong length or is not finite, a utility is not finite, a transition row
    /// is not a distribution, or the discount is out of range. The error names the place.
    pub fn update(&mut self, theta: &[f64]) -> Result<(), Error> {
        ddc_math::interrupt::check();
        let fresh = !self.valid;
        if !fresh && theta == self.theta() {
            return Ok(());
        }
        self.problem.parameters().check_values(theta)?;
        if self.derived.is_empty() {
            return self.update_compiled(theta, fresh);
        }
        self.valid = false;
        let mut inherited = std::mem::take(&mut self.inherited);
        inherited.clear();
        inherited.extend_from_slice(theta);
        for (derivation, atoms) in self.problem.derivations().zip(&mut self.derived) {
            derivation.evaluate(&inherited.clone(), atoms, &mut inherited);
        }
        let outcome = self.problem.arrays().parameters.check_values(&inherited);
        let outcome = outcome.and_then(|()| self.update_compiled(&inherited, fresh));
        self.inherited = inherited;
        outcome
    }

    /// The same at the parameters that the model was compiled with.
    fn update_compiled(&mut self, theta: &[f64], fresh: bool) -> Result<(), Error> {
        let arrays = self.problem.arrays();
        let changed = || (0..theta.len()).filter(|&i| theta[i] != self.atoms[i]).map(|i| arrays.roles[i]);
        let new_utilities = fresh || changed().any(|role| role.in_utility());
        let new_transitions = fresh || changed().any(|role| role.in_transitions());
        let new_discount = fresh || changed().any(|role| role.in_discount());

        self.valid = false;
        self.atoms[..theta.len()].copy_from_slice(theta);
        arrays.formulas.atoms.evaluate(&mut self.atoms);
        arrays.formulas.ranges.check(&self.atoms)?;
        if let Some(table) = arrays.formulas.payoffs.as_ref().filter(|_| new_utilities) {
            table.formulas.evaluate(&self.atoms, &mut self.payoffs);
            table.check(&self.problem, &mut self.payoffs)?;
        } else if new_utilities {
            arrays.formulas.utilities.evaluate(&self.atoms, &mut self.utilities);
            self.check_utilities()?;
        }
        if let Some(table) = arrays.formulas.persistent.as_ref().filter(|_| new_utilities) {
            table.formulas.evaluate(&self.atoms, &mut self.payoffs);
            table.check(&self.problem, &self.payoffs)?;
        }
        if let Some(hidden) = arrays.formulas.hidden.as_ref().filter(|_| new_utilities) {
            hidden.first_weights.evaluate(&self.atoms, &mut self.first_weights);
            super::HiddenPart::check(&self.problem, &self.first_weights)?;
        }
        if new_transitions && !arrays.formulas.probabilities.is_constant() {
            arrays.formulas.probabilities.evaluate(&self.atoms, &mut self.probabilities);
            self.check_transitions()?;
        }
        if new_discount {
            arrays.formulas.discount.evaluate(&self.atoms, std::slice::from_mut(&mut self.discount));
            self.check_discount()?;
        }
        if let Some(bias) = &arrays.formulas.bias {
            bias.factor.evaluate(&self.atoms, std::slice::from_mut(&mut self.present_bias));
            if !(0.0..f64::INFINITY).contains(&self.present_bias) {
                return Err(Error::InvalidPresentBias { factor: self.present_bias });
            }
        }
        self.version += u64::from(new_transitions || new_discount);
        self.valid = true;
        Ok(())
    }

    fn check_utilities(&self) -> Result<(), Error> {
        let offsets = self.problem.arrays().formulas.utilities.offset();
        let is_bad = |(utility, offset): (&f64, &f64)| !utility.is_finite() & offset.is_finite();
        // The first pass has no branch, so it runs in vectors.
        if !self.utilities.iter().zip(offsets).fold(false, |bad, pair| bad | is_bad(pair)) {
            return Ok(());
        }
        let option = self.utilities.iter().zip(offsets).position(is_bad).unwrap_or(0);
        let (state, choice) = crate::engine::option_names(&self.problem, option);
        Err(Error::UtilityNotFinite { state, choice, value: self.utilities[option] })
    }

    fn check_transitions(&self) -> Result<(), Error> {
        let transitions = self.problem.transitions();
        let place = |row: usize| {
            let option = transitions.row_of_option().iter().position(|&used| used as usize == row);
            crate::engine::option_names(&self.problem, option.unwrap_or(0))
        };
        for axis in transitions.axes() {
            crate::exogenous::check_moves(&axis.name, axis.levels, &self.probabilities[axis.entries()])?;
        }
        for row in 1..transitions.row_count() {
            let probabilities = &self.probabilities[transitions.entries(row)];
            if let Some(i) = probabilities.iter().position(|probability| !(*probability >= 0.0)) {
                let (state, choice) = place(row);
                let next = self.problem.state_name(transitions.next_states_of(row)[i] as usize);
                return Err(Error::InvalidProbability { state, choice, next, probability: probabilities[i] });
            }
            let sum = sum(probabilities);
            if (sum - 1.0).abs() > SUM_TOLERANCE {
                let (state, choice) = place(row);
                return Err(Error::TransitionSum { state, choice, sum });
            }
        }
        Ok(())
    }

    fn check_discount(&self) -> Result<(), Error> {
        if !(0.0..=1.0).contains(&self.discount) {
            return Err(Error::InvalidDiscount { discount: self.discount });
        }
        if self.discount == 1.0
            && self.problem.horizon() == Horizon::Infinite
            && let Some(state) = self.problem.recurrent_state()
        {
            return Err(Error::UnitDiscount { state: self.problem.state_name(state) });
        }
        Ok(())
    }

    /// The problem.
    #[inline]
    pub fn problem(&self) -> &Problem {
        &self.problem
    }

    /// The parameter values.
    #[inline]
    pub fn theta(&self) -> &[f64] {
        &self.derived.first().unwrap_or(&self.atoms)[..self.problem.parameters().len()]
    }

    /// The utilities by option; −∞ where a choice is unavailable. A non-separable model's are 0.
    #[inline]
    pub fn utilities(&self) -> &[f64] {
        if self.utilities.is_empty() {
            self.problem.arrays().formulas.utilities.offset()
        } else {
            &self.utilities
        }
    }

    /// The numbers behind all payoffs of a non-separable model, or behind the persistent shocks.
    #[inline]
    pub fn payoffs(&self) -> &[f64] {
        &self.payoffs
    }

    /// The payoffs of a state, if the model is non-separable.
    #[inline]
    pub fn payoffs_of(&self, state: usize) -> Option<StatePayoffs<'_>> {
        Some(StatePayoffs::new(self.problem.arrays().formulas.payoffs.as_ref()?, self, state))
    }

    /// How much the shapes of a non-separable model's payoffs differ from those of other primitives, as a part of their spread.
    pub fn payoff_drift(&self, earlier: &Self) -> f64 {
        self.problem
            .arrays()
            .formulas
            .payoffs
            .as_ref()
            .map_or(0.0, |table| table.drift(&earlier.payoffs, &self.payoffs))
    }

    /// The persistent shocks, if the model has any.
    #[inline]
    pub fn persistent(&self) -> Option<Persistent<'_>> {
        Some(Persistent {
            table: self.problem.arrays().formulas.persistent.as_ref()?,
            numbers: &self.payoffs,
        })
    }

    /// A tile of the problem's own layout, by its position among all periods.
    #[inline]
    pub fn tile<'a>(&'a self, tile: usize, values: &'a [f64]) -> super::Tile<'a> {
        let layout = self.problem.layout();
        let plain = super::Tile::new(values, layout.width(), layout.choices());
        let Some(table) = &self.problem.arrays().formulas.payoffs else { return plain };
        let states = &table.states[tile % layout.tiles() * layout.width()..];
        plain.of(self, &states[..states.len().min(layout.width())], tile / layout.tiles())
    }

    /// The probability of each entry of the [`Transitions`](super::Transitions).
    #[inline]
    pub fn probabilities(&self) -> &[f64] {
        if self.probabilities.is_empty() {
            self.problem.arrays().formulas.probabilities.offset()
        } else {
            &self.probabilities
        }
    }

    /// The probability of each [event](super::Moves).
    pub fn event_probabilities(&self) -> impl Iterator<Item = &f64> {
        self.probabilities().iter().chain(self.theta())
    }

    /// The discount.
    #[inline]
    pub fn discount(&self) -> f64 {
        self.discount
    }

    /// By state; empty unless the model has a hidden part.
    #[inline]
    pub fn first_weights(&self) -> &[f64] {
        &self.first_weights
    }

    /// The factor of the present bias; 1 without one.
    #[inline]
    pub fn present_bias(&self) -> f64 {
        self.present_bias
    }

    /// A number that rises whenever the transition probabilities or the discount change.
    #[inline]
    pub fn dynamics_version(&self) -> u64 {
        self.version
    }

    /// Sensitivities of the right sizes, all zero.
    pub fn sensitivities(&self) -> Sensitivities {
        Sensitivities {
            utilities: AlignedVec::zeros(self.utilities().len()),
            payoffs: AlignedVec::zeros(self.payoffs.len()),
            probabilities: AlignedVec::zeros(self.probabilities.len()),
            first_weights: vec![0.0; self.first_weights.len()],
            discount: 0.0,
            present_bias: 0.0,
            atoms: vec![0.0; self.atoms.len()],
        }
    }

    /// Forward mode: writes how the primitives change as `theta` moves along `direction`.
    pub fn push_forward(&self, direction: &[f64], changes: &mut Sensitivities) {
        let arrays = self.problem.arrays();
        let mut direction = std::borrow::Cow::Borrowed(direction);
        for (derivation, atoms) in self.problem.derivations().zip(&self.derived) {
            direction = derivation.push_forward(atoms, &direction).into();
        }
        changes.atoms[..arrays.parameters.len()].copy_from_slice(&direction);
        arrays.formulas.atoms.push_forward(&self.atoms, &mut changes.atoms);
        for (map, outputs) in [
            (&arrays.formulas.utilities, &mut *changes.utilities),
            (&arrays.formulas.probabilities, &mut *changes.probabilities),
            (&arrays.formulas.discount, std::slice::from_mut(&mut changes.discount)),
        ] {
            outputs.fill(0.0);
            map.add_product(&changes.atoms, outputs);
        }
        if let Some(bias) = &arrays.formulas.bias {
            changes.present_bias = 0.0;
            bias.factor.add_product(&changes.atoms, std::slice::from_mut(&mut changes.present_bias));
        }
        if let Some(hidden) = &arrays.formulas.hidden {
            changes.first_weights.fill(0.0);
            hidden.first_weights.add_product(&changes.atoms, &mut changes.first_weights);
        }
        changes.payoffs.fill(0.0);
        arrays
            .formulas
            .of_shocks()
            .inspect(|formulas| formulas.add_product(&changes.atoms, &mut changes.payoffs));
    }

    /// Reverse mode: from a function's derivatives in the primitives, writes its gradient in `theta`.
    pub fn pull_back(&self, derivatives: &mut Sensitivities, gradient: &mut [f64]) {
        let arrays = self.problem.arrays();
        let Sensitivities { utilities, probabilities, payoffs, first_weights, discount, present_bias, atoms } =
            derivatives;
        atoms.fill(0.0);
        arrays.formulas.utilities.add_transposed_product(utilities, atoms);
        arrays.formulas.probabilities.add_transposed_product(probabilities, atoms);
        arrays.formulas.discount.add_transposed_product(&[*discount], atoms);
        arrays.formulas.of_shocks().inspect(|formulas| formulas.add_transposed_product(payoffs, atoms));
        if let Some(bias) = &arrays.formulas.bias {
            bias.factor.add_transposed_product(&[*present_bias], atoms);
        }
        if let Some(hidden) = &arrays.formulas.hidden {
            hidden.first_weights.add_transposed_product(first_weights, atoms);
        }
        arrays.formulas.atoms.pull_back(&self.atoms, atoms);
        let mut slopes = std::borrow::Cow::Borrowed(&atoms[..arrays.parameters.len()]);
        for (level, atoms) in self.derived.iter().enumerate().rev() {
            if let Some(derivation) = self.problem.derivations().nth(level) {
                slopes = derivation.pull_back(atoms, &slopes).into();
            }
        }
        gradient.copy_from_slice(&slopes);
    }
}

//! From a [`Model`] to flat arrays.

use ddc_math::AlignedVec;

use crate::compiled::Space;
use crate::engine::{Layout, Primitives, TransitionsBuilder};
use crate::formula::{LinearMap, Recording, Term};
use crate::non_separable::{PayoffWriter, Separated};
use crate::parameters::SUM_TOLERANCE;
use crate::persistent::PersistentWriter;
use crate::problem::Formulas;
use crate::{Compiled, Error, Exposure, Horizon, Model, Next, NonSeparableModel, Problem, Real};

/// Positions in the flat arrays are 32 bits wide.
const INDEX_LIMIT: usize = 1 << 31;

/// Compiles models within limits on their size, so that a state that grows without bound is
/// refused in moments and does not fill the memory.
///
/// | Setting | Default | Range |
/// |---|---|---|
/// | [`max_states`](Self::max_states) | 2,000,000 | up to 2³¹ states times choices |
/// | [`max_entries`](Self::max_entries) | 100,000,000 | up to 2³¹ |
/// | [`common_points`](Self::common_points) | 64 | 2 to 65,536 |
///
/// ```
/// # use ddc_core::{Compiler, Error, Model, Next, Parameters, Real};
/// # struct Ageing;
/// # impl Model for Ageing {
/// #     type State = u32;
/// #     type Choice = ();
/// #     fn choices(&self) -> Vec<()> { vec![()] }
/// #     fn initial_states(&self) -> Vec<u32> { vec![0] }
/// #     fn parameters(&self) -> Parameters { Parameters::new() }
/// #     fn discount(&self, _: &[Real]) -> Real { 0.9.into() }
/// #     fn utility(&self, _: &u32, _: (), _: &[Real]) -> Real { Real::ZERO }
/// #     fn transition(&self, age: &u32, _: (), _: &[Real], next: &mut Next<u32>) { next.push(age + 1, 1.0) }
/// # }
/// // This model's age has no cap.
/// let refusal = Compiler::new().max_states(100).compile(&Ageing);
/// assert!(matches!(refusal, Err(Error::TooLarge { .. })));
/// ```
#[derive(Clone, Debug)]
pub struct Compiler {
    max_states: usize,
    max_entries: usize,
    common_points: usize,
}

impl Default for Compiler {
    fn default() -> Self {
        Self { max_states: 2_000_000, max_entries: 100_000_000, common_points: 64 }
    }
}

impl Compiler {
    /// The default limits.
    pub fn new() -> Self {
        Self::default()
    }

    /// The most states that a model may have.
    #[must_use]
    pub fn max_states(mut self, limit: usize) -> Self {
        self.max_states = limit;
        self
    }

    /// The most non-zero probabilities in all distinct transition rows, and the most states times
    /// choices times periods.
    #[must_use]
    pub fn max_entries(mut self, limit: usize) -> Self {
        self.max_entries = limit.min(INDEX_LIMIT);
        self
    }

    /// The number of scrambled Sobol points that stand for a model's
    /// [common shocks](NonSeparableModel::common_shocks). A power of two is best.
    #[must_use]
    pub fn common_points(mut self, points: usize) -> Self {
        self.common_points = points;
        self
    }

    /// Lists the reachable states, breadth first, and records the model's formulas in each.
    ///
    /// # Errors
    /// An [`Error`] that names the state and the choice, if the model outgrows a limit, a state has
    /// no available choice, or, at the starting parameters, a utility is not finite, a transition
    /// row is not a distribution, or the discount is out of range; or [`Error::StaleReal`].
    pub fn compile<M: Model + ?Sized>(&self, model: &M) -> Result<Compiled<M::State, M::Choice>, Error> {
        self.walk(model, None)
    }

    /// The same for a non-separable model.
    ///
    /// # Errors
    /// As [`compile`](Self::compile), or if a payoff is invalid or the shocks' covariance is not positive definite.
    pub fn compile_non_separable<M: NonSeparableModel + ?Sized>(
        &self,
        model: &M,
    ) -> Result<Compiled<M::State, M::Choice>, Error> {
        let payoff = |state: &M::State, choice, theta: &[Real], common: &[f64]| {
            model.payoff(state, choice, theta, common)
        };
        let correlation = |first, second, theta: &[Real]| model.correlation(first, second, theta);
        let payoffs = PayoffWriter::new(
            &payoff,
            &correlation,
            model.choices().len(),
            model.common_shocks(),
            self.common_points,
        )?;
        self.walk(&Separated(model), Some(payoffs))
    }

    fn walk<'a, M: Model + ?Sized>(
        &self,
        model: &'a M,
        payoffs: Option<PayoffWriter<'a, M::State, M::Choice>>,
    ) -> Result<Compiled<M::State, M::Choice>, Error> {
        ddc_math::simd::SimdLevel::check_environment()?;
        let parameters = model.parameters();
        parameters.check()?;
        let horizon = model.horizon();
        let periods = if let Horizon::Finite(periods) = horizon { periods } else { 1 };
        Error::check_setting("horizon", periods as f64, periods > 0, "at least 1")?;

        let (recording, theta) = Recording::start(parameters.len());
        let mut walk = Walk {
            model,
            payoffs,
            persistent: PersistentWriter::new(
                model.persistent_shocks(&theta),
                model.choices().len(),
                &recording,
            )?,
            recording,
            theta,
            space: Space::new(model.choices(), model.initial_states())?,
            offsets: Vec::new(),
            terms: Vec::new(),
            transitions: TransitionsBuilder::new(),
            next: Next { outcomes: Vec::new() },
            outcomes: Vec::new(),
        };
        let mut stale = walk.recording.has_met_stale().then(|| "in its persistent shocks".to_owned());
        // A stale number that spoils nothing is let pass.
        let blame = |error: Error, stale: &Option<String>| match (&error, stale) {
            (Error::TooLarge { .. }, _) | (_, None) => error,
            (_, Some(place)) => Error::StaleReal { place: place.clone() },
        };
        let mut visited = 0;
        while visited < walk.space.states().len() {
            walk.payoffs
                .iter_mut()
                .for_each(|payoffs| payoffs.reached(visited.checked_sub(1), walk.space.states().len()));
            let outcome = walk.visit(visited).and_then(|()| self.check_size(&walk, periods));
            if stale.is_none() && walk.recording.has_met_stale() {
                stale = Some(format!("in state {:?}", walk.space.states()[visited]));
            }
            outcome.map_err(|error| blame(error, &stale))?;
            visited += 1;
        }

        let layout = Layout::new(visited, walk.space.choices().len(), periods);
        let (space, formulas) = walk.finish(&layout, &mut stale).map_err(|error| blame(error, &stale))?;
        let space = std::sync::Arc::new(space);
        let problem = Problem::new(space.clone(), parameters, horizon, layout, formulas);
        Primitives::new(&problem)
            .update(&problem.parameters().values())
            .map_err(|error| blame(error, &stale))?;
        Ok(Compiled::new(problem, space))
    }

    fn check_size<M: Model + ?Sized>(&self, walk: &Walk<'_, M>, periods: usize) -> Result<(), Error> {
        let states = walk.space.states();
        let options = states.len().saturating_mul(walk.space.choices().len()).saturating_mul(periods);
        let (what, limit, advice) = if states.len() > self.max_states {
            (
                "states",
                self.max_states,
                "cap any part of the state that grows without bound, which a finite horizon does not do, or else raise `Compiler::max_states`",
            )
        } else if walk.transitions.entry_count() > self.max_entries {
            ("transition probabilities", self.max_entries, "raise `Compiler::max_entries`")
        } else if walk.payoffs.as_ref().is_some_and(|payoffs| payoffs.entry_count() > self.max_entries) {
            (
                "numbers in its payoffs",
                self.max_entries,
                "raise `Compiler::max_entries`, or lower `common_points`",
            )
        } else if options > self.max_entries {
            ("states times choices times periods", self.max_entries, "raise `Compiler::max_entries`")
        } else {
            return Ok(());
        };
        Err(Error::TooLarge { what, limit, state: format!("{:?}", states[states.len() - 1]), advice })
    }
}

type Listed<M> = (Space<<M as Model>::State, <M as Model>::Choice>, Formulas);

/// A compilation under way. Options are numbered by state, then choice, until the layout is known.
struct Walk<'a, M: Model + ?Sized> {
    model: &'a M,
    payoffs: Option<PayoffWriter<'a, M::State, M::Choice>>,
    persistent: Option<PersistentWriter>,
    recording: Recording,
    theta: Vec<Real>,
    space: Space<M::State, M::Choice>,
    offsets: Vec<f64>,
    terms: Vec<(u32, Term)>,
    transitions: TransitionsBuilder,
    next: Next<M::State>,
    outcomes: Vec<(u32, Real)>,
}

impl<M: Model + ?Sized> Walk<'_, M> {
    fn visit(&mut self, index: usize) -> Result<(), Error> {
        self.recording.next_state();
        let state = self.space.states()[index].clone();
        let mut any_available = false;
        for position in 0..self.space.choices().len() {
            let choice = self.space.choices()[position];
            self.outcomes.clear();
            let is_available = self.model.is_available(&state, choice);
            if let Some(persistent) = &mut self.persistent {
                let exposure = |shock| {
                    if is_available {
                        self.model.exposure(&state, choice, shock, &self.theta)
                    } else {
                        Exposure::NONE
                    }
                };
                persistent.push(exposure, &self.recording);
            }
            if is_available {
                any_available = true;
                self.record_utility(&state, choice)?;
                self.payoffs
                    .iter_mut()
                    .try_for_each(|payoffs| payoffs.push(&state, choice, &self.theta, &self.recording))?;
                self.list_outcomes(&state, choice)?;
            } else {
                self.offsets.push(f64::NEG_INFINITY);
                self.payoffs.iter_mut().for_each(PayoffWriter::skip);
            }
            self.transitions.push(&mut self.outcomes, &self.recording);
        }
        if any_available { Ok(()) } else { Err(Error::NoAvailableChoice { state: format!("{state:?}") }) }
    }

    fn record_utility(&mut self, state: &M::State, choice: M::Choice) -> Result<(), Error> {
        let (utility, option) = (self.model.utility(state, choice, &self.theta), self.offsets.len() as u32);
        let value = self.recording.read(utility, |term| self.terms.push((option, term)));
        if !value.is_finite() {
            return Err(Error::UtilityNotFinite {
                state: format!("{state:?}"),
                choice: format!("{choice:?}"),
                value,
            });
        }
        self.offsets.push(value);
        Ok(())
    }

    fn list_outcomes(&mut self, state: &M::State, choice: M::Choice) -> Result<(), Error> {
        self.model.transition(state, choice, &self.theta, &mut self.next);
        let place = || (format!("{state:?}"), format!("{choice:?}"));
        let invalid = |next: &M::State, probability: f64| {
            let (state, choice) = place();
            Error::InvalidProbability { state, choice, next: format!("{next:?}"), probability }
        };
        if self.next.outcomes.is_empty() {
            return Ok(());
        }
        let mut has_formulas = false;
        for (next, probability) in self.next.outcomes.drain(..) {
            match probability.constant() {
                Some(0.0) => continue,
                Some(probability) if !(probability > 0.0) => return Err(invalid(&next, probability)),
                constant => has_formulas |= constant.is_none(),
            }
            self.outcomes.push((self.space.intern(next), probability));
        }
        if has_formulas {
            // Parameters can cancel between the parts of one state's probability.
            self.outcomes.sort_by_key(|outcome| outcome.0);
            self.outcomes.dedup_by(|part, whole| {
                whole.1 += if part.0 == whole.0 { part.1 } else { Real::ZERO };
                part.0 == whole.0
            });
            for &(next, probability) in &self.outcomes {
                let constant = self.recording.read(probability, |_| ());
                if constant.is_nan() || constant < 0.0 && probability.constant().is_some() {
                    return Err(invalid(&self.space.states()[next as usize], constant));
                }
            }
        }
        // A row that still depends on parameters is checked whenever those change.
        if let Some(sum) = self.outcomes.iter().map(|outcome| outcome.1.constant()).sum::<Option<f64>>() {
            if !((sum - 1.0).abs() <= SUM_TOLERANCE) {
                let (state, choice) = place();
                return Err(Error::TransitionSum { state, choice, sum: sum + 0.0 });
            }
            // Near a discount of 1 even a sum of 1 + 10⁻⁹ would matter.
            self.outcomes.iter_mut().for_each(|outcome| outcome.1 /= sum);
        }
        Ok(())
    }

    fn finish(mut self, layout: &Layout, stale: &mut Option<String>) -> Result<Listed<M>, Error> {
        let place = |i: usize| layout.option(i / layout.choices(), i % layout.choices());
        let mut offset = AlignedVec::zeros(layout.option_len());
        for i in 0..layout.option_len() {
            let padding = if i % layout.choices() == 0 { 0.0 } else { f64::NEG_INFINITY };
            offset[place(i)] = self.offsets.get(i).copied().unwrap_or(padding);
        }
        self.terms.iter_mut().for_each(|term| term.0 = place(term.0 as usize) as u32);

        let mut terms = Vec::new();
        let constant = self.recording.read(self.model.discount(&self.theta), |term| terms.push((0, term)));
        let (transitions, probabilities) = self.transitions.finish(layout);
        let payoffs =
            self.payoffs.map(|payoffs| payoffs.finish(self.space.choices(), &self.theta, &self.recording));
        if self.recording.has_met_stale() {
            stale.get_or_insert_with(|| "in its discount or its correlations".into());
        }
        let formulas = Formulas {
            payoffs,
            persistent: self.persistent.map(PersistentWriter::finish).transpose()?,
            atoms: self.recording.finish(),
            utilities: LinearMap::new(offset, self.terms),
            transitions,
            probabilities,
            discount: LinearMap::new(AlignedVec::from(&[constant][..]), terms),
        };
        Ok((self.space, formulas))
    }
}

//! Simulated moments of a panel.

use std::sync::Arc;

use ddc_core::{Compiled, Panel, Problem, Shocks};

use super::Matching;
use super::panels::{Panels, StateVariable};
use crate::error::Error;
use crate::estimators::Objective;
use crate::fit::Fit;
use crate::likelihood::{LatentTypes, Sample, Structure, TypeModels};

/// The simulated method of moments, for any model with a panel. It needs no likelihood, and is less precise than
/// [`Nfxp`](crate::Nfxp).
///
/// Each person's copies start in that person's first state and period, and are seen in the same periods. Where a
/// choice ended the person's problem, they go on as long as the longest history, within the panel's last period.
/// Wages must be missing completely at random. The fit warns where the data cast doubt on either.
///
/// A row has these variables: `period`; one for each choice, under its `Debug` name; `log_wage`, if the panel has
/// wages; those of [`variable`](Self::variable); and `previous_` before any of these, for the period before.
/// The built-in moments are the mean and the sd of each of the user's variables and of the log wage; the frequency of each choice but the first;
/// and the regressions of these choices and of the log wage on the user's variables. If a free parameter enters the
/// transitions, each variable is also regressed on its previous value. One that cannot vary is left out. Persistent shocks and
/// latent types need moments of their own, such as a regression on the previous choice.
///
/// | Setting | Default | Range |
/// |---|---|---|
/// | [`moments`](Self::moments) | the built-in ones | up to 2,000 |
/// | [`copies`](Self::copies) | 10 | up to 2·10⁷ simulated rows |
/// | [`weights`](Self::weights) | diagonal | |
/// | [`bootstrap_samples`](Self::bootstrap_samples) | 400, or five for each moment | from two for each moment, plus 10 |
/// | [`smoothing`](Self::smoothing) | off. It holds the simulated histories at a first estimate, and reweights them | separable, independent shocks and no gaps |
/// | [`tolerance`](Self::tolerance) | 0.1 standard errors, or 0.5 once no step gains; smoothed, 0.01 | 10⁻⁹ to 1 |
/// | [`max_iterations`](Self::max_iterations) | 100 | |
/// | [`shocks`](Self::shocks), [`estimate_shocks`](Self::estimate_shocks), [`start`](Self::start), [`fix`](Self::fix), [`starts`](Self::starts) and the like | as for [`Nfxp`](crate::Nfxp), with one start unless the discount is free | |
///
/// ```
/// use ddc_core::{Logit, Model};
/// use ddc_solve::{Simulation, solve};
///
/// let bus = ddc_models::Bus::group4().compile()?;
/// let panel = Simulation::new(100, 100).run(&solve(&bus, &[8.0, 4.0], &Logit)?)?;
/// let fit = ddc_fit::Smm::new(&bus, &panel).variable("mileage", &bus, |&bin| bin as f64).copies(4).run()?;
/// println!("{fit}\n{}", fit.moments().expect("it matched some"));
/// assert!((fit.estimate("RC")?.value - 8.0).abs() < 3.0);
/// # Ok::<(), ddc_fit::Error>(())
/// ```
#[derive(Clone, Debug)]
pub struct Smm<'a> {
    population: TypeModels,
    panel: Panel,
    shocks: Box<dyn Shocks>,
    estimate_shocks: bool,
    variables: Vec<StateVariable>,
    matching: Matching<'a>,
}

impl<'a> Smm<'a> {
    /// The estimator of this model from a panel.
    pub fn new(problem: &Problem, panel: &Panel) -> Self {
        Self::of(TypeModels::of(problem), panel)
    }

    /// The estimator of a finite mixture of models. Each copy is simulated as each type, with that type's probability as its weight.
    pub fn with_types<S, C>(types: &LatentTypes<S, C>, panel: &Panel) -> Self {
        Self::of(types.population.clone(), panel)
    }

    fn of(population: TypeModels, panel: &Panel) -> Self {
        Self {
            shocks: population.default_shocks(),
            population,
            panel: panel.clone(),
            estimate_shocks: false,
            variables: Vec::new(),
            matching: Matching::new(false),
        }
    }

    /// Names a function of the model's state, for moments to use.
    #[must_use]
    pub fn variable<S, C>(mut self, name: &str, model: &Compiled<S, C>, of_state: impl Fn(&S) -> f64) -> Self
    where
        S: Eq + std::hash::Hash + std::fmt::Debug,
        C: Copy + Eq + std::fmt::Debug,
    {
        let values = model.states().iter().map(of_state).collect();
        self.variables.push(StateVariable { name: name.into(), model: Problem::clone(model), values });
        self
    }

    /// The distribution of the shocks.
    #[must_use]
    pub fn shocks(mut self, shocks: &dyn Shocks) -> Self {
        self.shocks = shocks.boxed();
        self
    }

    /// Estimates the [parameters of the shocks](Shocks::named_parameters) too, starting from these shocks.
    #[must_use]
    pub fn estimate_shocks(self, shocks: &dyn Shocks) -> Self {
        Self { estimate_shocks: true, ..self.shocks(shocks) }
    }

    crate::settings!(moments 'a, matching);

    /// Estimates.
    ///
    /// # Errors
    /// If a setting or a variable is invalid, there are fewer moments than parameters, a moment cannot be computed in the
    /// data or at the start, or the model cannot be solved there; or [`Error::NotConverged`], which holds the point reached.
    pub fn run(&self) -> Result<Fit, Error> {
        let panels = self.panels()?;
        self.matching.run_for(Some(&panels.structure), panels.clone(), panels.parameters.clone())
    }

    /// Minus half the weighted sum of the squared gaps, for other optimisers. It is the criterion of the first search: not
    /// smoothed, and with diagonal weights unless the identity is asked for. Its derivatives are wide secants.
    ///
    /// ```
    /// use ddc_core::{Logit, Model};
    /// use ddc_fit::{LogDensity, Smm};
    /// use ddc_solve::{Simulation, solve};
    ///
    /// let bus = ddc_models::Bus::group4().compile()?;
    /// let panel = Simulation::new(100, 100).run(&solve(&bus, &[8.0, 4.0], &Logit)?)?;
    /// let mut objective = Smm::new(&bus, &panel).variable("mileage", &bus, |&bin| bin as f64).copies(2).objective()?;
    /// assert!(objective.value(&[8.0, 4.0])? > objective.value(&[4.0, 4.0])?);
    /// # Ok::<(), ddc_fit::Error>(())
    /// ```
    ///
    /// # Errors
    /// As [`run`](Self::run), before its search.
    pub fn objective(&self) -> Result<Objective<'static>, Error> {
        let panels = self.panels()?;
        self.matching.objective(panels.clone(), panels.parameters.clone())
    }

    fn panels(&self) -> Result<Arc<Panels>, Error> {
        let structure = Structure::new(&self.population, &*self.shocks)?;
        let parameters = structure.parameters(&self.population, self.estimate_shocks)?;
        self.matching.check(self.panel.observations().len() * structure.models.count())?;
        crate::inference::people::check_independent(&self.panel)?;
        Sample::Panel(self.panel.clone()).counts_for(structure.models.first())?;
        for StateVariable { name, model, values } in &self.variables {
            model.check_same_states(structure.models.first())?;
            if let Some(state) = values.iter().position(|value| !value.is_finite()) {
                return Err(Error::cannot(format!(
                    "the variable {name} is {} in state {}",
                    values[state],
                    model.state_name(state)
                )));
            }
        }
        let parameters = self.matching.settings.apply(parameters)?;
        Ok(Arc::new(Panels::new(
            structure,
            parameters,
            &self.population,
            &self.panel,
            &self.variables,
            &self.matching,
        )?))
    }
}

crate::settings!(estimator Smm<'_>);

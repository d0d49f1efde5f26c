//! Simulated moments of a panel.

use std::sync::Arc;

use ddc_core::{Compiled, Panel, Problem, Shocks};

use super::panels::Panels;
use super::{Matching, Moment};
use crate::estimation::default_shocks;
use crate::setup::Structure;
use crate::types::Population;
use crate::{Error, Fit, LatentTypes};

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
/// | [`shocks`](Self::shocks), [`estimate_shocks`](Self::estimate_shocks), [`start`](Self::start), [`fix`](Self::fix), [`starts`](Self::starts) and the like | as for [`Nfxp`](crate::Nfxp), with one start | |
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
    population: Population,
    panel: &'a Panel,
    shocks: Option<&'a dyn Shocks>,
    estimate_shocks: bool,
    /// Each with the model that it was given for, and its value in each state.
    variables: Vec<(String, Problem, Arc<[f64]>)>,
    matching: Matching,
}

impl<'a> Smm<'a> {
    /// The estimator of this model from a panel.
    pub fn new(problem: &Problem, panel: &'a Panel) -> Self {
        Self::of(Population { problems: vec![problem.clone()], covariates: Vec::new() }, panel)
    }

    /// The estimator of a finite mixture of models. Each copy is simulated as each type, with that type's probability as its weight.
    pub fn with_types<S, C>(types: &LatentTypes<S, C>, panel: &'a Panel) -> Self {
        Self::of(types.population.clone(), panel)
    }

    fn of(population: Population, panel: &'a Panel) -> Self {
        Self {
            population,
            panel,
            shocks: None,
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
        self.variables.push((
            name.into(),
            Problem::clone(model),
            model.states().iter().map(of_state).collect(),
        ));
        self
    }

    /// The distribution of the shocks.
    #[must_use]
    pub fn shocks(mut self, shocks: &'a dyn Shocks) -> Self {
        self.shocks = Some(shocks);
        self
    }

    /// Estimates the [parameters of the shocks](Shocks::named_parameters) too, starting from these shocks.
    #[must_use]
    pub fn estimate_shocks(mut self, shocks: &'a dyn Shocks) -> Self {
        (self.shocks, self.estimate_shocks) = (Some(shocks), true);
        self
    }

    crate::moment_settings!();

    fn built_in(&self, has_wages: bool, free_transitions: bool) -> Vec<Moment> {
        let (problem, own): (_, Vec<&str>) =
            (&self.population.problems[0], self.variables.iter().map(|own| own.0.as_str()).collect());
        let (choices, wage): (Vec<String>, _) = (
            (1..problem.choice_count()).map(|choice| problem.choice_name(choice)).collect(),
            has_wages.then_some("log_wage"),
        );
        let spreads = own.iter().copied().chain(wage).flat_map(|name| [Moment::mean(name), Moment::sd(name)]);
        let regressions =
            choices.iter().map(String::as_str).chain(wage).map(|name| Moment::regression(name, &own));
        spreads
            .chain(choices.iter().map(|name| Moment::mean(name)))
            .chain(regressions.filter(|_| !own.is_empty()))
            .chain(
                own.iter()
                    .filter(|_| free_transitions)
                    .map(|name| Moment::regression(name, &[&format!("previous_{name}")])),
            )
            .collect()
    }

    /// Estimates.
    ///
    /// # Errors
    /// If a setting or a variable is invalid, there are fewer moments than parameters, a moment cannot be computed in the
    /// data or at the start, or the model cannot be solved there; or [`Error::NotConverged`], which holds the point reached.
    pub fn run(&self) -> Result<Fit, Error> {
        let shocks = self.shocks.map_or_else(|| default_shocks(&self.population), Shocks::boxed);
        let (structure, all) = Structure::new(&self.population, &*shocks, self.estimate_shocks)?;
        self.matching.check(self.panel.observations().len() * structure.type_count())?;
        crate::Data::Panel(self.panel).counts_for(&structure.problems[0])?;
        for (name, model, values) in &self.variables {
            model.check_same_states(&structure.problems[0])?;
            if let Some(state) = values.iter().position(|value| !value.is_finite()) {
                return Err(Error::cannot(format!(
                    "the variable {name} is {} in state {}",
                    values[state],
                    model.state_name(state)
                )));
            }
        }
        let all = self.matching.controls.edit(all, false)?;
        let variables = self.variables.iter().map(|own| (own.0.as_str(), &*own.2)).collect();
        let panels = Panels::new(&structure, &self.population, self.panel, variables, &self.matching)?;
        let with_model = |mut fit: Fit| {
            fit.model = Some((structure.clone(), structure.shocks_at(&fit.all.values())?));
            Ok(fit)
        };
        match self.matching.run(
            &panels,
            [&all, &structure.declared],
            &self.built_in(panels.has_wages, structure.has_free_transitions(&all)),
            panels.warnings(),
        ) {
            Err(Error::NotConverged { fit }) => Err(Error::NotConverged { fit: with_model(*fit)?.into() }),
            fit => with_model(fit?),
        }
    }
}

//! The pseudo-likelihood as a method of estimation.

use std::sync::{Arc, Mutex, PoisonError};

use ddc_core::Problem;
use ddc_core::engine::{Digest, Identity};
use ddc_fit::engine::{
    Context, Maximisation, Method, Observed, OnCells, Outcomes, Prediction, Predictor, Theory,
};
use ddc_fit::{Error, Search, Stop};
use ddc_math::AlignedVec;
use ddc_solve::SolverSettings;
use ndarray::Array2;

use crate::ccps::{Ccps, check_shocks};
use crate::design::{Design, Purpose};
use crate::first_stage::{FirstStages, Smoother};
use crate::pseudo::Pseudo;
use crate::steps::{PseudoPredictor, Schedule};
use crate::terms::Terms;
use crate::{Representation, Steps, Update};

#[derive(Debug)]
struct Type {
    problem: Problem,
    design: Arc<Design>,
    smoother: Arc<Smoother>,
}

#[derive(Debug, Default)]
struct Fitted {
    /// By type.
    ccps: Vec<Ccps>,
    curvature: Array2<f64>,
}

#[derive(Debug)]
pub(crate) struct PseudoLikelihood {
    observed: Arc<Observed>,
    /// What the last search on the data themselves left for bootstrap samples.
    fitted: Mutex<Arc<Fitted>>,
    types: Vec<Type>,
    schedule: Schedule,
    /// By person and type, for the first stages.
    type_weights: Option<Array2<f64>>,
    solver: SolverSettings,
    /// Its settings, as checkpoints have them. The text belongs to their format.
    identity: String,
}

impl PseudoLikelihood {
    fn fitted(&self) -> Arc<Fitted> {
        self.fitted.lock().unwrap_or_else(PoisonError::into_inner).clone()
    }

    pub(crate) fn new(
        context: &Context<'_>,
        schedule: Schedule,
        first_stages: &FirstStages,
        representation: &Representation,
    ) -> Result<Self, Error> {
        check_shocks(&context.problems[0], &*context.shocks)?;
        first_stages.check(context)?;
        let observed = Arc::new(Observed::new(context));
        let improves = schedule.update == Update::FromModel && schedule.steps != Steps::Fixed(1);
        // Updates from the model, and a known policy, give CCPs beyond the sample too.
        let counts = observed.cells.gather(context.counts.by_option());
        let counts = (!improves && first_stages.are_estimated()).then_some(&counts[..]);
        let purpose = Purpose { improves, counts, free_discount: context.free_discount, seed: context.seed };
        let mut types: Vec<Type> = Vec::new();
        for (of_type, (problem, theta)) in context.problems.iter().zip(&context.starts).enumerate() {
            let is_shared =
                first_stages.by_type.is_empty() && !problem.roles().iter().any(|role| role.in_transitions());
            let (design, smoother) =
                match types.iter().find(|other| is_shared && other.problem.has_same_transitions(problem)) {
                    Some(other) => (other.design.clone(), other.smoother.clone()),
                    None => {
                        let design = Design::new(
                            problem,
                            theta,
                            Arc::new(observed.cells.for_problem(problem)),
                            representation,
                            purpose,
                        )?;
                        let smoother = Smoother::new(
                            first_stages.of_type(of_type),
                            &observed.cells,
                            &design.region,
                            &design.needed,
                        )?;
                        (Arc::new(design), Arc::new(smoother))
                    }
                };
            types.push(Type { problem: problem.clone(), design, smoother });
        }
        let identity =
            format!("{} {} {}", schedule.identity(), first_stages.identity(), representation.identity());
        Ok(Self {
            observed,
            fitted: Mutex::default(),
            types,
            schedule,
            type_weights: first_stages.type_weights.clone(),
            solver: context.solver,
            identity,
        })
    }
}

impl Prediction for PseudoLikelihood {
    fn outcomes(&self, context: &Context<'_>) -> Outcomes {
        self.observed.outcomes(context)
    }

    fn predictor(
        &self,
        of_type: usize,
        counts: AlignedVec,
        sample: Option<usize>,
    ) -> Result<Box<dyn Predictor>, Error> {
        let Type { problem, design, smoother } = &self.types[of_type];
        let terms = Terms::new(problem, design.clone(), self.solver, sample);
        let mut future = Pseudo::new(terms, smoother.clone());
        future.terms.ccps.follow(crate::steps::following(ddc_optim::Optimiser::new()));
        match self.fitted().ccps.get(of_type).filter(|_| sample.is_some()) {
            Some(ccps) => future.adopt(ccps),
            None => future.fit_first_stage(&self.observed.choice_counts(&counts))?,
        }
        Ok(Box::new(OnCells::new(problem, future, self.observed.clone(), counts)))
    }
}

impl Method for PseudoLikelihood {
    fn name(&self) -> String {
        let general = self.types[0].problem.is_non_separable();
        let name = match (self.schedule.steps, self.schedule.update) {
            (Steps::Fixed(steps), _) if general => format!("{steps}-step generalized CCP"),
            (_, Update::FromModel) if general => "Generalized CCP".into(),
            (Steps::Fixed(1), _) => "Hotz-Miller".into(),
            (Steps::Fixed(steps), _) => format!("{steps}-step pseudo-likelihood"),
            (_, Update::FromModel) => "Nested pseudo-likelihood".into(),
            (_, Update::FromData) => "Arcidiacono-Miller".into(),
        };
        self.types[0].design.description().map_or_else(|| name.clone(), |how| format!("{name} by {how}"))
    }

    fn theory(&self) -> Theory {
        let (design, Schedule { steps, update, .. }) = (&self.types[0].design, self.schedule);
        match (&design.dependence, design.simulator) {
            (_, Some(_)) => Theory::BootstrapOnly("the values are simulated".into()),
            (Some(_), _) if steps == Steps::Fixed(1) => Theory::CorrectedScores,
            (Some(_), _) => Theory::BootstrapOnly("finite dependence rests on CCPs that were updated".into()),
            _ if steps == Steps::Converged && update == Update::FromModel => Theory::Likelihood,
            _ => Theory::FirstStageVanishes,
        }
    }

    fn search(&self, stage: &mut Maximisation<'_>) -> Result<Search, Error> {
        let resampled = stage.each_predictor(|predictor: &mut PseudoPredictor, _, _| {
            Ok(predictor.future.terms.sample.is_some())
        })?[0];
        if let Some(weights) = &self.type_weights {
            crate::steps::fit_first_stages(stage, weights.clone())?;
            // One M step at the weights gives each type the label that it has there.
            if !resampled {
                stage.em_step(stage.scoring(20).tolerance(1.0))?;
            }
        }
        if let Some(steps) = self.schedule.bootstrap_steps.filter(|_| resampled) {
            return crate::steps::take_few(
                stage,
                self.schedule.steps,
                steps,
                self.fitted().curvature.clone(),
            );
        }
        let (search, report) = self.schedule.run(stage)?;
        stage.attach(report);
        if !resampled && search.stop == Stop::Converged {
            crate::doubts::warn(stage, &self.schedule, report)?;
        }
        if !resampled {
            let curvature =
                if self.schedule.bootstrap_steps.is_some() { stage.curvature()? } else { Default::default() };
            // After a fixed number of steps, each sample has to start from its own first stage.
            let keeps_ccps = self.schedule.steps == Steps::Converged;
            let ccps = stage.each_predictor(|predictor: &mut PseudoPredictor, _, _| {
                Ok(keeps_ccps.then(|| predictor.future.terms.ccps.clone()))
            })?;
            let ccps = ccps.into_iter().flatten().collect();
            *self.fitted.lock().unwrap_or_else(PoisonError::into_inner) =
                Arc::new(Fitted { ccps, curvature });
        }
        Ok(search)
    }

    /// Holding the regions moves the maximum by about that much.
    fn tolerance(&self) -> f64 {
        let Schedule { steps, constrained, .. } = self.schedule;
        if self.types[0].problem.is_non_separable() && steps != Steps::Converged && !constrained {
            1e-3
        } else {
            1e-6
        }
    }

    fn tunes_its_predictors(&self) -> bool {
        true
    }

    fn solves(&self) -> bool {
        false
    }

    fn identify(&self, identity: Identity) -> Identity {
        identity.with("another estimator", Digest::default().add(&self.identity))
    }
}

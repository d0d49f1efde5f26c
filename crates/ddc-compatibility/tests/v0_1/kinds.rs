//! The kinds of error and warning with their fields, and the traits that each type has. It is enough that this compiles.

use std::fmt::{Debug, Display};
use std::hash::Hash;
use std::path::PathBuf;

use ddc_fit::StandardErrors;
use ddc_io::Place;
use ddc_solve::SolverMethod;

/// Matches each variant, and holds its fields to their types.
macro_rules! variants {
    ($kind:ty: $($variant:ident { $($field:tt: $type:ty),* })*) => {
        const _: () = {
            type Kind = $kind;

            fn name(value: Kind) {
                $($(if let Kind::$variant { $field: field, .. } = &value {
                    let _: &$type = field;
                })*
                let _ = matches!(value, Kind::$variant { .. });)*
            }
        };
    };
}

macro_rules! implement {
    ($bounds:tt: $($type:ty),*) => { $(implement!(@one $bounds $type);)* };
    (@one [$($bounds:tt)*] $type:ty) => {
        const _: () = {
            const fn holds<T: $($bounds)*>() {}
            holds::<$type>()
        };
    };
}

variants! { ddc_math::Error:
    Singular { order: usize }
    NotPositiveDefinite { order: usize }
    Eigenvalues { order: usize }
    NotConverged { order: usize, iterations: usize, residual: f64 }
    NotSquare { rows: usize, columns: usize }
    SimdLevel { name: String, available: String }
}

variants! { ddc_core::Error:
    EmptyModel { what: &'static str }
    RepeatedChoice { choice: String }
    TooLarge { what: &'static str, limit: usize, state: String, advice: &'static str }
    NoAvailableChoice { state: String }
    UtilityNotFinite { state: String, choice: String, value: f64 }
    InvalidPayoff { state: String, choice: String, reason: String }
    InvalidPersistentShock { name: String, reason: String }
    SerialModel { method: &'static str }
    Gap {}
    InvalidWage { wage: f64, reason: &'static str }
    InvalidProbability { state: String, choice: String, next: String, probability: f64 }
    TransitionSum { state: String, choice: String, sum: f64 }
    InvalidDiscount { discount: f64 }
    UnitDiscount { state: String }
    InvalidParameter { name: String, reason: String }
    UnknownParameter { name: String, known: String }
    ParameterCount { given: usize, expected: usize }
    InvalidShocks { reason: String }
    NotNormalisable { reason: String }
    InvalidPolicy { place: String, reason: String }
    UnknownState { state: String }
    UnknownChoice { choice: String }
    UnavailableChoice { state: String, choice: String }
    ImpossibleTransition { state: String, choice: String, next: String }
    Person { id: String, period: i64, cause: Box<ddc_core::Error> }
    PeriodOutsideHorizon { period: i64, last: usize }
    PeriodNeeded {}
    InvalidCount { what: &'static str, value: f64 }
    InvalidWeight { found: String }
    InvalidTable { place: String, reason: String }
    RepeatedPeriod { id: String, period: i64, first_row: usize, second_row: usize }
    Row { row: usize, cause: Box<ddc_core::Error> }
    OtherModel { difference: String }
    InvalidSetting { name: &'static str, value: f64, allowed: &'static str }
    Checkpoint { name: String, reason: String }
    Shards { reason: String }
    Cancelled { checkpoint: Box<ddc_core::Checkpoint>, kept: String }
    Math { 0: ddc_math::Error }
}

variants! { ddc_solve::Error:
    Model { 0: ddc_core::Error }
    NotConverged { method: SolverMethod, iterations: usize, residual: f64, target: f64 }
    Krylov { 0: ddc_math::Error }
    NotSolved {}
    ValueNotFinite { state: String }
    NotSerial {}
    GridTooLarge { name: String, persistence: f64, nodes: f64, numbers: f64 }
    MethodDoesNotApply { method: SolverMethod, reason: &'static str }
    NoLongRun { reason: &'static str }
    EndlessTotal { start: String, state: String }
    InvalidDistribution { reason: String }
    OutOfRange { what: &'static str, index: usize, last: usize }
    StateCount { given: usize, expected: usize }
    Quantity { name: String, cause: Box<ddc_solve::Error> }
    NotFinite { value: f64 }
}

variants! { ddc_fit::Error:
    Model { 0: ddc_core::Error }
    Solve { 0: ddc_solve::Error }
    ImpossibleObservation { state: String, choice: String }
    ImpossibleWage { state: String, choice: String, wage: f64 }
    ImpossiblePerson { id: String }
    InvalidTree { reason: String }
    InvalidPerson { id: String, reason: String }
    InvalidMoment { name: String, reason: String }
    InvalidRequest { reason: String }
    DerivativeNotFinite { parameter: String }
    NoObservations {}
    NotConverged { fit: Box<ddc_fit::Fit> }
    UnknownName { name: String, known: String }
    RepeatedName { name: String }
}

variants! { ddc_fit::Warning:
    NotConverged {}
    NotIdentified { parameters: Vec<String> }
    NoFiniteMaximum { parameters: Vec<String> }
    AtBound { parameters: Vec<String> }
    NearlyCollinear { inflation: f64 }
    NoCovariance { kind: StandardErrors }
    MaximumInDoubt { starts: usize, surpassed: bool }
    NeverChosen { choice: String }
    ImpossibleMoves { moves: usize, first: String }
    FirstStageRejected { p_value: f64 }
    WeightsIgnored { kind: StandardErrors }
    FewPeople { people: usize }
    Gaps { people: usize }
    FailedSamples { failed: usize, samples: usize }
    Integration { error: f64 }
    Quadrature { error: f64 }
    Specification { finding: String }
    MomentsRejected { p_value: f64 }
    CoarseGrid { error: Option<f64> }
    SparseFirstStage { cells: usize, empty: usize, degenerate: usize }
    ShortPaths { remainder: f64 }
    FewPaths { distance: f64 }
}

variants! { ddc_mcmc::Error:
    Fit { 0: ddc_fit::Error }
    InvalidPrior { what: String, reason: String }
    InvalidSampler { reason: String }
    Draw { chain: usize, draw: usize, cause: Box<ddc_mcmc::Error> }
    TooManyProbabilities { count: usize, limit: usize }
    InvalidDraws { reason: &'static str }
}

variants! { ddc_mcmc::Warning:
    NotMixed { name: String, r_hat: f64, effective_draws: f64 }
    ShortOfTarget { target: usize }
    UnclearSign { name: String }
    HeldAtStart { parameters: Vec<String> }
    NotRenormalised { reason: String }
    FailedSolves { failed: u64, proposals: u64 }
    AtMostComponents { limit: usize }
    ApproximateSolution { shift: Option<f64> }
    Weighted {}
}

variants! { ddc_tree::Finding:
    RareState { state: String, people: usize }
    RareEquation { equation: String, people: usize, parameters: usize }
    Constant { equation: String, column: String }
    Collinear { equation: String, covariate: String }
    BadScale { column: String, mean: f64, sd: f64 }
    WeakFactor { factor: String, equations: usize }
    RotatingFactors { first: String, second: String }
    CostScale { equation: String }
}

variants! { ddc_io::Error:
    Read { path: PathBuf, cause: std::io::Error }
    Write { path: PathBuf, cause: std::io::Error }
    Unreadable { reason: String }
    Column { problem: &'static str, name: String, known: String }
    Ragged { line: u64, found: usize, expected: usize }
    Field { place: Place, column: String, found: String, expected: String }
    Row { place: Place, cause: ddc_core::Error }
    Person { place: Place, cause: ddc_tree::Error }
    RepeatedPeriod { id: String, period: i64, first: Place, second: Place }
    InvalidRequest { reason: String }
    ModelFile { reason: String }
    Model { 0: ddc_core::Error }
    Posterior { 0: ddc_mcmc::Error }
}

implement! { [Clone]:
    ddc_core::Compiler, ddc_core::Compiled<u32, bool>, ddc_core::Counts, ddc_core::Observation,
    ddc_core::Person<'static>, ddc_core::Panel, ddc_core::TransitionCounts, ddc_core::Error, ddc_core::Real,
    ddc_core::FreeTransitions<ddc_models::Bus>, ddc_core::Checkpoint, ddc_core::Shard, ddc_core::Job,
    ddc_core::Progress, ddc_core::Horizon, ddc_core::Integration, ddc_core::Payoff, ddc_core::Parameter,
    ddc_core::Parameters, ddc_core::PersistentShock, ddc_core::Exposure, ddc_core::Policy, ddc_core::Problem,
    ddc_core::IndependentNormal, ddc_core::Logit, ddc_core::NestedLogit, ddc_core::Normal, ddc_core::Point<2>,
    ddc_core::Sieve<2>, ddc_core::TableModel, ddc_core::TableBuilder, ddc_solve::Error, ddc_solve::Induction,
    ddc_solve::ValueFunction, ddc_solve::Quantity, ddc_solve::Scenario<u32, bool>, ddc_solve::Simulation,
    ddc_solve::Neighbours, ddc_solve::SerialSolution, ddc_solve::SolverMethod, ddc_solve::SolverSettings,
    ddc_solve::Work, ddc_solve::SolverReport, ddc_solve::Solution, ddc_mix::GumbelMixture,
    ddc_mix::Component<'static>, ddc_fit::Data<'static>, ddc_fit::Transitions, ddc_fit::GradientCheck,
    ddc_fit::Diagnosis, ddc_fit::Error, ddc_fit::StandardErrors, ddc_fit::Maximiser, ddc_fit::ShockPaths,
    ddc_fit::Test, ddc_fit::Restriction, ddc_fit::Estimate, ddc_fit::CcpReport, ddc_fit::Fit,
    ddc_fit::ChoiceShares, ddc_fit::Gradient<'static>, ddc_fit::MomentWeights, ddc_fit::Moment,
    ddc_fit::Records<'static>, ddc_fit::MatchedMoment, ddc_fit::MomentFit, ddc_fit::Smm<'static>,
    ddc_fit::Replication, ddc_fit::MonteCarlo<'static>, ddc_fit::StudySummary, ddc_fit::Study,
    ddc_fit::Nfxp<'static>, ddc_fit::ProfilePoint, ddc_fit::Stop, ddc_fit::Search, ddc_fit::TypeProbabilities,
    ddc_fit::Warning, ddc_ccp::Steps, ddc_ccp::Update, ddc_ccp::Ccp<'static>, ddc_ccp::FirstStage,
    ddc_ccp::Representation, ddc_mcmc::Move, ddc_mcmc::Algorithm, ddc_mcmc::Error, ddc_mcmc::Draw,
    ddc_mcmc::IdentifiedSets, ddc_mcmc::Posterior, ddc_mcmc::ShockDensity, ddc_mcmc::Summary,
    ddc_mcmc::MoveRecord, ddc_mcmc::Prior, ddc_mcmc::NormalMixture, ddc_mcmc::Sampler<'static>,
    ddc_mcmc::GibbsStep, ddc_mcmc::Gibbs, ddc_mcmc::SerialSampler<'static>, ddc_mcmc::BlockRecord,
    ddc_mcmc::SolverCheck, ddc_mcmc::SerialReport, ddc_mcmc::Warning, ddc_tree::Finding,
    ddc_tree::Cohort<'static>, ddc_tree::Reform, ddc_tree::StateEffect, ddc_tree::Effects,
    ddc_tree::Statistic, ddc_tree::Measures, ddc_tree::ByTreatment, ddc_tree::ExitReturns, ddc_tree::Returns,
    ddc_tree::TreeLikelihood<'static>, ddc_tree::Integrated, ddc_tree::Quadrature, ddc_tree::TreeMl<'static>,
    ddc_tree::People, ddc_tree::PeopleBuilder, ddc_tree::InternalRate, ddc_tree::MincerReturn,
    ddc_tree::TreeSmm<'static>, ddc_tree::TreeBuilder, ddc_tree::Tree, ddc_models::Engine, ddc_models::Bus,
    ddc_models::Activity, ddc_models::Record, ddc_models::Career, ddc_models::Health, ddc_models::Care,
    ddc_models::Illness, ddc_models::Sector, ddc_models::Roy, ddc_models::Schooling, ddc_models::SerialBus,
    ddc_models::StylisedBus, ddc_models::BusRecord, ddc_models::TypedBus, ddc_models::YoungMen, ddc_io::Place,
    ddc_io::ResultTable, ddc_io::ModelFile, ddc_io::Bins, ddc_io::DataFile, ddc_io::Row<'static>,
    ddc_io::Figure, ddc_io::Report<'static>
}

implement! { [Copy]:
    ddc_core::Observation, ddc_core::Person<'static>, ddc_core::Real, ddc_core::Shard, ddc_core::Progress,
    ddc_core::Horizon, ddc_core::Payoff, ddc_core::Exposure, ddc_core::Logit, ddc_core::Point<2>,
    ddc_solve::Induction, ddc_solve::Neighbours, ddc_solve::SolverMethod, ddc_solve::SolverSettings,
    ddc_solve::Work, ddc_solve::SolverReport, ddc_mix::Component<'static>, ddc_fit::Data<'static>,
    ddc_fit::Transitions, ddc_fit::StandardErrors, ddc_fit::Maximiser, ddc_fit::Test, ddc_fit::CcpReport,
    ddc_fit::Gradient<'static>, ddc_fit::MomentWeights, ddc_fit::Records<'static>, ddc_fit::ProfilePoint,
    ddc_fit::Stop, ddc_fit::Search, ddc_ccp::Steps, ddc_ccp::Update, ddc_mcmc::Move, ddc_mcmc::ShockDensity,
    ddc_mcmc::MoveRecord, ddc_mcmc::GibbsStep, ddc_mcmc::SolverCheck, ddc_tree::Statistic, ddc_tree::Measures,
    ddc_tree::ByTreatment, ddc_tree::TreeLikelihood<'static>, ddc_tree::Quadrature, ddc_tree::MincerReturn,
    ddc_models::Engine, ddc_models::Activity, ddc_models::Record, ddc_models::Health, ddc_models::Care,
    ddc_models::Sector, ddc_models::Roy, ddc_models::Schooling, ddc_models::BusRecord, ddc_models::TypedBus,
    ddc_models::YoungMen, ddc_io::Place, ddc_io::Row<'static>, ddc_io::Report<'static>
}

implement! { [Default]:
    ddc_core::Compiler, ddc_core::Job, ddc_core::Integration, ddc_core::Parameters, ddc_core::Logit,
    ddc_solve::Induction, ddc_solve::Neighbours, ddc_solve::SolverSettings, ddc_solve::Work,
    ddc_fit::CcpReport, ddc_fit::MomentWeights, ddc_mcmc::Algorithm, ddc_mcmc::Prior, ddc_mcmc::Gibbs,
    ddc_tree::Reform, ddc_tree::Quadrature, ddc_models::Illness, ddc_models::Roy, ddc_models::StylisedBus,
    ddc_io::ProgressBar
}

implement! { [Display]:
    ddc_core::Shard, ddc_solve::SolverMethod, ddc_solve::SolverReport, ddc_fit::Diagnosis,
    ddc_fit::StandardErrors, ddc_fit::Test, ddc_fit::Fit, ddc_fit::MomentFit, ddc_fit::Study, ddc_fit::Search,
    ddc_fit::Warning, ddc_mcmc::Posterior, ddc_mcmc::SerialReport, ddc_mcmc::Warning, ddc_tree::Finding,
    ddc_tree::Effects, ddc_tree::Returns, ddc_tree::InternalRate, ddc_io::Place, ddc_io::ResultTable,
    ddc_io::Bins
}

implement! { [Eq]:
    ddc_core::Observation, ddc_core::Checkpoint, ddc_core::Shard, ddc_core::Progress, ddc_core::Horizon,
    ddc_core::Logit, ddc_core::Point<2>, ddc_solve::SolverMethod, ddc_solve::Work, ddc_fit::Transitions,
    ddc_fit::StandardErrors, ddc_fit::Maximiser, ddc_fit::MomentWeights, ddc_fit::Stop, ddc_ccp::Steps,
    ddc_ccp::Update, ddc_mcmc::Move, ddc_mcmc::Algorithm, ddc_mcmc::MoveRecord, ddc_mcmc::GibbsStep,
    ddc_mcmc::BlockRecord, ddc_tree::Quadrature, ddc_models::Engine, ddc_models::Activity, ddc_models::Record,
    ddc_models::Health, ddc_models::Care, ddc_models::Sector, ddc_models::BusRecord, ddc_io::Place,
    ddc_io::Figure
}

implement! { [Hash]:
    ddc_core::Horizon, ddc_core::Point<2>, ddc_solve::SolverMethod, ddc_mcmc::Move, ddc_models::Engine,
    ddc_models::Activity, ddc_models::Record, ddc_models::Health, ddc_models::Care, ddc_models::Sector,
    ddc_models::BusRecord
}

implement! { [Ord]:
    ddc_tree::Quadrature
}

implement! { [PartialEq]:
    ddc_core::Observation, ddc_core::Person<'static>, ddc_core::Error, ddc_core::Checkpoint, ddc_core::Shard,
    ddc_core::Progress, ddc_core::Horizon, ddc_core::Parameter, ddc_core::Parameters,
    ddc_core::IndependentNormal, ddc_core::Logit, ddc_core::NestedLogit, ddc_core::Normal, ddc_core::Point<2>,
    ddc_core::Sieve<2>, ddc_solve::Error, ddc_solve::Neighbours, ddc_solve::SolverMethod,
    ddc_solve::SolverSettings, ddc_solve::Work, ddc_solve::SolverReport, ddc_mix::GumbelMixture,
    ddc_mix::Component<'static>, ddc_fit::Transitions, ddc_fit::GradientCheck, ddc_fit::Diagnosis,
    ddc_fit::StandardErrors, ddc_fit::Maximiser, ddc_fit::ShockPaths, ddc_fit::Test, ddc_fit::Restriction,
    ddc_fit::Estimate, ddc_fit::CcpReport, ddc_fit::ChoiceShares, ddc_fit::Gradient<'static>,
    ddc_fit::MomentWeights, ddc_fit::MatchedMoment, ddc_fit::MomentFit, ddc_fit::Replication,
    ddc_fit::StudySummary, ddc_fit::Study, ddc_fit::ProfilePoint, ddc_fit::Stop, ddc_fit::Search,
    ddc_fit::TypeProbabilities, ddc_fit::Warning, ddc_ccp::Steps, ddc_ccp::Update, ddc_mcmc::Move,
    ddc_mcmc::Algorithm, ddc_mcmc::IdentifiedSets, ddc_mcmc::ShockDensity, ddc_mcmc::MoveRecord,
    ddc_mcmc::Prior, ddc_mcmc::NormalMixture, ddc_mcmc::GibbsStep, ddc_mcmc::BlockRecord,
    ddc_mcmc::SolverCheck, ddc_mcmc::Warning, ddc_tree::Finding, ddc_tree::Reform, ddc_tree::StateEffect,
    ddc_tree::Effects, ddc_tree::Statistic, ddc_tree::Measures, ddc_tree::ByTreatment, ddc_tree::ExitReturns,
    ddc_tree::Returns, ddc_tree::Integrated, ddc_tree::Quadrature, ddc_tree::InternalRate,
    ddc_tree::MincerReturn, ddc_tree::Tree, ddc_models::Engine, ddc_models::Activity, ddc_models::Record,
    ddc_models::Health, ddc_models::Care, ddc_models::Sector, ddc_models::BusRecord, ddc_io::Place,
    ddc_io::ResultTable, ddc_io::Bins, ddc_io::Figure
}

implement! { [Debug + Send + Sync]:
    ddc_core::Compiler, ddc_core::Compiled<u32, bool>, ddc_core::Counts,
    ddc_core::CountsBuilder<'static, u32, bool>, ddc_core::Observation, ddc_core::Person<'static>,
    ddc_core::Panel, ddc_core::PanelBuilder<'static, u32, bool>, ddc_core::TransitionCounts, ddc_core::Error,
    ddc_core::FreeTransitions<ddc_models::Bus>, ddc_core::Checkpoint, ddc_core::Shard,
    ddc_core::Job, ddc_core::Progress, ddc_core::Horizon, ddc_core::Integration,
    ddc_core::Parameter, ddc_core::Parameters,
    ddc_core::Policy, ddc_core::Problem, ddc_core::IndependentNormal, ddc_core::Logit,
    ddc_core::NestedLogit, ddc_core::Normal, ddc_core::Point<2>, ddc_core::Sieve<2>, ddc_core::TableModel,
    ddc_core::TableBuilder, ddc_solve::Error, ddc_solve::Induction, ddc_solve::ValueFunction,
    ddc_solve::Quantity, ddc_solve::Evaluator, ddc_solve::Scenario<u32, bool>, ddc_solve::Simulation,
    ddc_solve::Neighbours, ddc_solve::SerialSolver, ddc_solve::SerialSolution, ddc_solve::SolverMethod,
    ddc_solve::SolverSettings, ddc_solve::Work, ddc_solve::SolverReport, ddc_solve::Solution,
    ddc_solve::Solver, ddc_mix::GumbelMixture, ddc_mix::Component<'static>, ddc_fit::Data<'static>,
    ddc_fit::Transitions, ddc_fit::GradientCheck, ddc_fit::Diagnosis, ddc_fit::Error, ddc_fit::StandardErrors,
    ddc_fit::Maximiser, ddc_fit::Filter, ddc_fit::ShockPaths, ddc_fit::Test, ddc_fit::Restriction,
    ddc_fit::Estimate, ddc_fit::CcpReport, ddc_fit::Fit, ddc_fit::ChoiceShares, ddc_fit::Gradient<'static>,
    ddc_fit::Likelihood, ddc_fit::MomentWeights, ddc_fit::Moment, ddc_fit::Records<'static>,
    ddc_fit::MatchedMoment, ddc_fit::MomentFit, ddc_fit::Smm<'static>, ddc_fit::Replication,
    ddc_fit::MonteCarlo<'static>, ddc_fit::StudySummary, ddc_fit::Study, ddc_fit::Nfxp<'static>,
    ddc_fit::ProfilePoint, ddc_fit::Stop, ddc_fit::Search, ddc_fit::LatentTypes<u32, bool>,
    ddc_fit::TypeProbabilities, ddc_fit::Warning, ddc_ccp::Steps, ddc_ccp::Update, ddc_ccp::Ccp<'static>,
    ddc_ccp::FirstStage, ddc_ccp::Representation, ddc_mcmc::Move, ddc_mcmc::Algorithm, ddc_mcmc::Error,
    ddc_mcmc::Draw, ddc_mcmc::IdentifiedSets, ddc_mcmc::Posterior, ddc_mcmc::ShockDensity, ddc_mcmc::Summary,
    ddc_mcmc::MoveRecord, ddc_mcmc::Prior, ddc_mcmc::NormalMixture, ddc_mcmc::Sampler<'static>,
    ddc_mcmc::GibbsStep, ddc_mcmc::Proposal<'static>, ddc_mcmc::Gibbs, ddc_mcmc::SerialSampler<'static>,
    ddc_mcmc::BlockRecord, ddc_mcmc::SolverCheck, ddc_mcmc::SerialReport, ddc_mcmc::Warning,
    ddc_tree::Finding, ddc_tree::Cohort<'static>, ddc_tree::Reform, ddc_tree::StateEffect, ddc_tree::Effects,
    ddc_tree::Statistic, ddc_tree::Measures, ddc_tree::ByTreatment, ddc_tree::ExitReturns, ddc_tree::Returns,
    ddc_tree::TreeLikelihood<'static>, ddc_tree::Integrated, ddc_tree::Quadrature, ddc_tree::TreeMl<'static>,
    ddc_tree::People, ddc_tree::PeopleBuilder, ddc_tree::InternalRate, ddc_tree::MincerReturn,
    ddc_tree::TreeSmm<'static>, ddc_tree::TreeBuilder, ddc_tree::Tree, ddc_models::Engine, ddc_models::Bus,
    ddc_models::Activity, ddc_models::Record, ddc_models::Career, ddc_models::Health, ddc_models::Care,
    ddc_models::Illness, ddc_models::Sector, ddc_models::Roy, ddc_models::Schooling, ddc_models::SerialBus,
    ddc_models::StylisedBus, ddc_models::BusRecord, ddc_models::TypedBus, ddc_models::YoungMen, ddc_io::Place,
    ddc_io::Error, ddc_io::ResultTable, ddc_io::ModelFile, ddc_io::ProgressBar, ddc_io::Bins,
    ddc_io::Histories<'static>, ddc_io::DataFile, ddc_io::Figure,
    ddc_io::Report<'static>
}

implement! { [std::error::Error]:
    ddc_core::Error, ddc_solve::Error, ddc_fit::Error, ddc_mcmc::Error, ddc_io::Error
}

// `?` carries an error up the layers.
implement! { [From<ddc_core::Error>]: ddc_solve::Error, ddc_fit::Error, ddc_mcmc::Error, ddc_io::Error }
implement! { [From<ddc_solve::Error>]: ddc_fit::Error, ddc_mcmc::Error }
implement! { [From<ddc_fit::Error>]: ddc_mcmc::Error }
implement! { [From<ddc_mcmc::Error>]: ddc_io::Error }

/// A fault in a model, its parameters, its shocks or its data.
///
/// States and choices are named as their `Debug` prints them. Rows count from 1.
#[derive(Clone, PartialEq, thiserror::Error)]
#[non_exhaustive]
#[allow(missing_docs, reason = "each message shows what its fields are")]
pub enum Error {
    /// The model lists no choices, or no initial states.
    #[error("the model has no {what}")]
    EmptyModel { what: &'static str },
    /// The model lists a choice twice.
    #[error("the model lists the choice {choice} twice")]
    RepeatedChoice { choice: String },
    /// The model is larger than the [`Compiler`](crate::Compiler) allows.
    #[error("the model has more than {limit} {what}, the limit, by state {state}; {advice}")]
    TooLarge { what: &'static str, limit: usize, state: String, advice: &'static str },
    /// No choice is available in a state.
    #[error(
        "no choice is available in state {state}; to end the problem there, give it a choice with no next state"
    )]
    NoAvailableChoice { state: String },
    /// A utility is infinite or NaN.
    #[error(
        "the utility of choice {choice} in state {state} is {value}; to rule a choice out, use `is_available`"
    )]
    UtilityNotFinite { state: String, choice: String, value: f64 },
    /// The model used a [`Real`](crate::Real) that it had kept from another state or another compilation.
    #[error(
        "{place}, the model uses a `Real` that it has kept from another state or another compilation; compute it from `theta` in each call"
    )]
    StaleReal { place: String },
    /// A random payoff is not valid.
    #[error("the payoff of choice {choice} in state {state} is invalid: {reason}")]
    InvalidPayoff { state: String, choice: String, reason: String },
    /// A persistent shock is not valid.
    #[error("the persistent shock {name} is invalid: {reason}")]
    InvalidPersistentShock { name: String, reason: String },
    /// An exogenous part of the state is wrongly declared, or its moves are no distribution.
    #[error("the exogenous part {name} is invalid: {reason}")]
    InvalidExogenous { name: String, reason: String },
    /// A covariate of the people is missing or unfit, or the method takes none.
    #[error("covariate {name}: {reason}")]
    InvalidCovariate { name: String, reason: String },
    /// A method for shocks that are independent over time was given a model with persistent ones.
    #[error(
        "{method} cannot take a model with persistent shocks; use the serial solver or sampler, or full-solution maximum likelihood"
    )]
    SerialModel { method: &'static str },
    /// A method for agents who discount by one factor was given one with a present bias.
    #[error("{method} cannot take an agent with a present bias")]
    BiasedModel { method: &'static str },
    /// The factor of a present bias is negative or not finite.
    #[error("the factor of the present bias is {factor}, but must be finite and not negative")]
    InvalidPresentBias { factor: f64 },
    /// A [first weight](crate::Model::first_weight) is negative or not finite, or is 0 for all states that look alike.
    #[error(
        "the first weight of state {state} is {weight}; each must be finite and not negative, and one must be positive among the states that look like a person's first"
    )]
    InvalidFirstWeight { state: String, weight: f64 },
    /// A method needs the whole state, and the model [hides a part](crate::Model::observed_part).
    #[error(
        "{method} cannot be had for a model with a hidden part of the state; `Nfxp`, `Ccp` and `SerialSampler::new` take a panel of such a model"
    )]
    HiddenState { method: &'static str },
    /// A person has no cluster, though the others do.
    #[error("the key of the cluster is missing")]
    NoCluster,
    /// A period is missing where all are needed.
    #[error(
        "the period before it is missing, and a persistent shock cannot be followed across a gap; end the history there"
    )]
    Gap,
    /// A recorded wage is not valid.
    #[error("the wage is {wage}, but {reason}")]
    InvalidWage { wage: f64, reason: &'static str },
    /// A transition probability is negative or NaN.
    #[error("after choice {choice} in state {state}, the probability of state {next} is {probability}")]
    InvalidProbability { state: String, choice: String, next: String, probability: f64 },
    /// The probabilities of the next states do not sum to one.
    #[error(
        "after choice {choice} in state {state}, the probabilities of the next states sum to {sum}, not 1"
    )]
    TransitionSum { state: String, choice: String, sum: f64 },
    /// The discount is outside [0, 1].
    #[error("the discount is {discount}, but must lie between 0 and 1")]
    InvalidDiscount { discount: f64 },
    /// The discount is 1, and the problem may go on for ever.
    #[error("a discount of 1 needs a finite horizon, since state {state} can recur without end")]
    UnitDiscount { state: String },
    /// A parameter is declared or set wrongly.
    #[error("parameter {name}: {reason}")]
    InvalidParameter { name: String, reason: String },
    /// No parameter has the name.
    #[error("there is no parameter named \"{name}\"; the parameters are: {known}")]
    UnknownParameter { name: String, known: String },
    /// A vector of parameter values has the wrong length.
    #[error("{given} parameter values were given, but there are {expected} parameters")]
    ParameterCount { given: usize, expected: usize },
    /// The shocks are not a valid distribution, or not one for this model.
    #[error("the shocks are invalid: {reason}")]
    InvalidShocks { reason: String },
    /// The location and scale of the shocks cannot be moved into the model's parameters.
    #[error("the parameters cannot be put on the logit's scale, since {reason}")]
    NotNormalisable { reason: String },
    /// Choice probabilities are not a distribution, or not one that the shocks can produce.
    #[error("the choice probabilities in {place} are invalid: {reason}")]
    InvalidPolicy { place: String, reason: String },
    /// A state is not in the compiled model.
    #[error("state {state} is not in the model: it cannot be reached from the initial states")]
    UnknownState { state: String },
    /// A choice is not in the model.
    #[error("choice {choice} is not one of the model's choices")]
    UnknownChoice { choice: String },
    /// A choice was made where the model rules it out.
    #[error("choice {choice} is not available in state {state}")]
    UnavailableChoice { state: String, choice: String },
    /// The data have a move that the model rules out.
    #[error("state {next} cannot follow choice {choice} in state {state}")]
    ImpossibleTransition { state: String, choice: String, next: String },
    /// The model is invalid at one person's covariates.
    #[error("person {id}, who has {covariates}: {cause}")]
    AtCovariates {
        id: String,
        covariates: String,
        #[source]
        cause: Box<Error>,
    },
    /// A person's data are at fault.
    #[error("person {id}, period {period}: {cause}")]
    Person {
        id: String,
        period: i64,
        #[source]
        cause: Box<Error>,
    },
    /// A period lies outside a finite horizon.
    #[error("period {period} is outside the horizon, which has periods 0 to {last}")]
    PeriodOutsideHorizon { period: i64, last: usize },
    /// Counts for a finite horizon lack their period.
    #[error("the model has a finite horizon, so a count needs its period: use `add_in_period`")]
    PeriodNeeded,
    /// Transitions are to be estimated, but the numbering of the periods leaves none.
    #[error("free parameters enter the transitions, but the panel has none. {pattern}")]
    NoTransitions { pattern: crate::PeriodPattern },
    /// A count or weight is negative or not finite.
    #[error("the {what} is {value}, but must be finite and not negative")]
    InvalidCount { what: &'static str, value: f64 },
    /// A sampling weight is missing or not positive.
    #[error("the weight is {found}, but must be positive and finite")]
    InvalidWeight { found: String },
    /// A model given as arrays is at fault.
    #[error("{place}: {reason}")]
    InvalidTable { place: String, reason: String },
    /// A person has two rows for one period.
    #[error("person {id} has period {period} twice, in rows {first_row} and {second_row}")]
    RepeatedPeriod { id: String, period: i64, first_row: usize, second_row: usize },
    /// A row of data is at fault.
    #[error("row {row}: {cause}")]
    Row {
        row: usize,
        #[source]
        cause: Box<Error>,
    },
    /// Data are used with a model other than their own.
    #[error("the data or the fit belong to another model, {difference}")]
    OtherModel { difference: String },
    /// A setting is outside its range.
    #[error("the setting {name} is {value}, but must be {allowed}")]
    InvalidSetting { name: &'static str, value: f64, allowed: &'static str },
    /// A checkpoint cannot be read or written, or is not this run's.
    #[error("checkpoint {name}: {reason}")]
    Checkpoint { name: String, reason: String },
    /// The shards of a run do not fit together.
    #[error("{reason}")]
    Shards { reason: String },
    /// The observer cancelled a run. [`Job::resume`](crate::Job::resume) goes on from `checkpoint`.
    #[error("the run was cancelled; its work so far is kept in {kept}")]
    Cancelled { checkpoint: Box<crate::Checkpoint>, kept: String },
    /// A numerical routine failed.
    #[error(transparent)]
    Math(#[from] ddc_math::Error),
}

impl Error {
    /// Names the person, with the names and values of their covariates, in a fault of the model.
    #[doc(hidden)]
    pub fn at_covariates<'a>(id: &str, values: impl Iterator<Item = (&'a str, f64)>, cause: Self) -> Self {
        let covariates: Vec<String> = values.map(|(name, value)| format!("{name} = {value}")).collect();
        Self::AtCovariates { id: id.into(), covariates: covariates.join(", "), cause: Box::new(cause) }
    }

    /// Checks one setting, whose `allowed` values are given in words.
    ///
    /// # Errors
    /// [`Error::InvalidSetting`] unless `holds`.
    pub fn check_setting(
        name: &'static str,
        value: f64,
        holds: bool,
        allowed: &'static str,
    ) -> Result<(), Self> {
        if holds { Ok(()) } else { Err(Self::InvalidSetting { name, value, allowed }) }
    }
}

ddc_math::debug_as_display!(Error);

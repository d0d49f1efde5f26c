//! Choice probabilities from the data alone.

mod by_type;
mod fitted;
mod frequencies;
mod kernel;
mod logit;

use std::fmt::{self, Debug};
use std::hash::Hash;
use std::sync::Arc;

pub(crate) use by_type::FirstStages;
use ddc_core::engine::Cells;
use ddc_core::{Compiled, Horizon, Policy, Problem};
use ddc_fit::{CcpReport, Data, Error, Warning};
pub use fitted::FittedFirstStage;
use frequencies::Frequencies;
use kernel::Kernel;
use logit::FlexibleLogit;

type Functions = Arc<dyn Fn(usize) -> Vec<f64> + Send + Sync>;

#[derive(Clone)]
enum Kind {
    Frequencies,
    Kernel(Functions, Vec<f64>),
    Logit(Functions),
    Known(Arc<Policy>),
}

/// How choice probabilities are estimated from the data. Each way uses the people's sampling weights
/// and, with latent types, their type probabilities.
///
/// No probability is ever 0. With [`frequencies`](Self::frequencies) and a [`kernel`](Self::kernel),
/// each count of an available choice is raised to at least [`least_count`](Self::least_count) times
/// that choice's share of all observations, so an empty cell gets those shares. A
/// [`logit`](Self::logit)'s probabilities are raised to at least 10⁻¹⁰. A fit
/// [counts](ddc_fit::Fit::ccps) the cells where that happened.
///
/// ```
/// use ddc_ccp::FirstStage;
/// use ddc_core::Model;
/// use ddc_models::Bus;
///
/// let bus = Bus::group4().compile()?;
/// let quadratic = FirstStage::logit(&bus, |&bin| [0, 1, 2].map(|power| (bin as f64).powi(power)));
/// let (policy, report) = quadratic.estimate(&bus, &Bus::group4_counts(&bus)?)?;
/// assert!(policy.table(0)?[[50, 1]] > 0.01 && report.empty_cells == 0);
/// # Ok::<(), ddc_fit::Error>(())
/// ```
#[derive(Clone)]
pub struct FirstStage {
    kind: Kind,
    /// The model whose states its functions take.
    model: Option<Problem>,
    least_count: f64,
    period_bandwidth: Option<f64>,
    period_basis: Option<Functions>,
}

fn of_states<S, C, V>(
    model: &Compiled<S, C>,
    functions: impl Fn(&S) -> V + Send + Sync + 'static,
) -> Functions
where
    S: Eq + Hash + Debug + Send + Sync + 'static,
    C: Copy + Eq + Debug + Send + Sync + 'static,
    V: Into<Vec<f64>>,
{
    let model = model.clone();
    Arc::new(move |state| functions(&model.states()[state]).into())
}

impl FirstStage {
    fn new(kind: Kind, model: Option<&Problem>) -> Self {
        Self { kind, model: model.cloned(), least_count: 0.5, period_bandwidth: None, period_basis: None }
    }

    /// Each choice's share of the observations of a state, and of a period if the horizon is finite.
    pub fn frequencies() -> Self {
        Self::new(Kind::Frequencies, None)
    }

    /// The Nadaraya-Watson estimator, with a Gaussian kernel in some coordinates of the state. Each
    /// has a bandwidth, which is the kernel's standard deviation. The weight at no distance is 1.
    pub fn kernel<S, C, V>(
        model: &Compiled<S, C>,
        coordinates: impl Fn(&S) -> V + Send + Sync + 'static,
        bandwidths: &[f64],
    ) -> Self
    where
        S: Eq + Hash + Debug + Send + Sync + 'static,
        C: Copy + Eq + Debug + Send + Sync + 'static,
        V: Into<Vec<f64>>,
    {
        Self::new(Kind::Kernel(of_states(model, coordinates), bandwidths.into()), Some(model))
    }

    /// A multinomial logit on functions of the state, which should include a constant. With
    /// polynomials or splines this is a series estimator. It may have 2,000 coefficients.
    pub fn logit<S, C, V>(model: &Compiled<S, C>, basis: impl Fn(&S) -> V + Send + Sync + 'static) -> Self
    where
        S: Eq + Hash + Debug + Send + Sync + 'static,
        C: Copy + Eq + Debug + Send + Sync + 'static,
        V: Into<Vec<f64>>,
    {
        Self::new(Kind::Logit(of_states(model, basis)), Some(model))
    }

    /// Probabilities from elsewhere, which standard errors take as exact. Those of available choices
    /// must be positive.
    pub fn known(policy: &Policy) -> Self {
        Self::new(Kind::Known(Arc::new(policy.clone())), Some(policy.problem()))
    }

    /// Changes the floor of frequencies and kernels from its default of 0.5; it is from 10⁻⁹ to 100.
    #[must_use]
    pub fn least_count(mut self, count: f64) -> Self {
        self.least_count = count;
        self
    }

    /// Lets a kernel smooth over the periods of a finite horizon too.
    #[must_use]
    pub fn period_bandwidth(mut self, bandwidth: f64) -> Self {
        self.period_bandwidth = Some(bandwidth);
        self
    }

    /// Multiplies each of a logit's functions by each of these functions of the period. A finite horizon
    /// needs them; `|_| [1.0]` makes all periods alike.
    #[must_use]
    pub fn period_basis<V: Into<Vec<f64>>>(
        mut self,
        basis: impl Fn(usize) -> V + Send + Sync + 'static,
    ) -> Self {
        self.period_basis = Some(Arc::new(move |period| basis(period).into()));
        self
    }

    /// The probabilities in all states, and the number of cells in which they were filled in or moved.
    ///
    /// # Errors
    /// If there are no data, they or the functions are another model's, a setting is out of range,
    /// or a function is not finite.
    pub fn estimate<'a>(
        &self,
        problem: &Problem,
        data: impl Into<Data<'a>>,
    ) -> Result<(Policy, CcpReport), Error> {
        let fitted = self.fit(problem, data)?;
        Ok((fitted.policy()?, fitted.report()))
    }

    /// The same, with what standard errors need. [`FittedFirstStage`] has an example.
    ///
    /// # Errors
    /// As [`estimate`](Self::estimate).
    pub fn fit<'a>(&self, problem: &Problem, data: impl Into<Data<'a>>) -> Result<FittedFirstStage, Error> {
        let counts = ddc_fit::engine::Sample::from(data.into()).counts_for(problem)?;
        FittedFirstStage::new(self, problem, &counts)
    }

    pub(crate) fn is_known(&self) -> bool {
        matches!(self.kind, Kind::Known(_))
    }

    fn check(&self, problem: &Problem) -> Result<(), Error> {
        self.model.iter().try_for_each(|model| model.check_same_states(problem))?;
        let count = self.least_count;
        ddc_core::Error::check_setting(
            "least_count",
            count,
            (1e-9..=100.0).contains(&count),
            "from 1e-9 to 100",
        )?;
        let finite = problem.horizon() != Horizon::Infinite;
        let needs_basis = finite && matches!(self.kind, Kind::Logit(_));
        let reason = if needs_basis && self.period_basis.is_none() {
            "with a finite horizon a logit first stage needs a `period_basis`, such as `|t| [1.0, t as f64]`"
        } else if !needs_basis && self.period_basis.is_some() {
            "only a logit with a finite horizon has a `period_basis`"
        } else if self.period_bandwidth.is_some() && !(finite && matches!(self.kind, Kind::Kernel(..))) {
            "only a kernel with a finite horizon has a `period_bandwidth`"
        } else {
            return Ok(());
        };
        Err(Error::cannot(reason))
    }
}

impl FirstStage {
    /// As checkpoints have it. The text belongs to their format.
    pub(crate) fn identity(&self) -> String {
        match &self.kind {
            Kind::Frequencies => format!("frequencies, at least {}", self.least_count),
            Kind::Kernel(_, bandwidths) => {
                format!("kernel {bandwidths:?} {:?}, at least {}", self.period_bandwidth, self.least_count)
            }
            Kind::Logit(_) => "logit".into(),
            Kind::Known(_) => "known".into(),
        }
    }
}

impl Debug for FirstStage {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(&self.identity())
    }
}

/// The values of some functions at `count` places: a column of length `len` for each function.
fn columns(
    count: usize,
    len: usize,
    values: impl Fn(usize) -> Vec<f64>,
    name: impl Fn(usize) -> String,
) -> Result<Vec<Vec<f64>>, Error> {
    let mut columns = vec![vec![0.0; len]; values(0).len()];
    for place in 0..count {
        let own = values(place);
        if own.is_empty() || own.len() != columns.len() || !own.iter().all(|value| value.is_finite()) {
            return Err(Error::cannot(format!(
                "the first stage's functions are {own:?} in {}, but must be finite, and as many everywhere, at least one",
                name(place)
            )));
        }
        columns.iter_mut().zip(own).for_each(|(column, value)| column[place] = value);
    }
    Ok(columns)
}

/// Functions of the state, in the first period of the cells' layout.
fn state_columns(cells: &Cells, functions: &Functions) -> Result<Vec<Vec<f64>>, Error> {
    let (layout, state) = (cells.layout(), |place| cells.get(place).unwrap_or_default().0);
    columns(layout.states(), layout.state_len(), |place| functions(state(place)), |place| cells.name(place))
}

/// What a first stage made of the cells that are needed.
#[derive(Clone, Copy, Debug, Default)]
pub(crate) struct Census {
    cells: usize,
    empty: usize,
    degenerate: usize,
    misfit: Misfit,
}

/// Pearson's statistic of a logit or a kernel against the cells in which each available choice is expected five times.
#[derive(Clone, Copy, Debug, Default)]
struct Misfit {
    statistic: f64,
    freedom: usize,
}

impl Misfit {
    /// Adds a cell, from the count and the probability of each available choice.
    fn add(&mut self, choices: impl Iterator<Item = [f64; 2]> + Clone) {
        let total: f64 = choices.clone().map(|[count, _]| count).sum();
        if choices.clone().all(|[_, probability]| total * probability >= 5.0) {
            self.freedom += choices.clone().count().saturating_sub(1);
            let term = |[count, probability]: [f64; 2]| {
                (count - total * probability).powi(2) / (total * probability)
            };
            self.statistic += choices.map(term).sum::<f64>();
        }
    }
}

impl Census {
    /// The warning that the data reject a logit or a kernel. The test takes that as known, so it errs toward silence.
    pub(crate) fn rejection(of_types: &[Self]) -> Option<Warning> {
        let statistic: f64 = of_types.iter().map(|census| census.misfit.statistic).sum();
        let freedom: usize = of_types.iter().map(|census| census.misfit.freedom).sum();
        let p_value = (freedom > 0).then(|| ddc_math::special::chi_square_tail(statistic, freedom as f64))?;
        (p_value < 1e-3).then_some(Warning::FirstStageRejected { p_value })
    }

    pub(crate) fn report(of_types: impl IntoIterator<Item = Self>) -> CcpReport {
        let mut report = CcpReport::default();
        report.step_length = 1.0;
        for own in of_types {
            report.cells += own.cells;
            report.empty_cells += own.empty;
            report.degenerate_cells += own.degenerate;
        }
        report
    }
}

/// A first stage, from counts in the observed cells to log probabilities in a region.
#[derive(Debug)]
pub(crate) enum Smoother {
    Frequencies(Frequencies),
    Logit(FlexibleLogit),
    Known(Vec<f64>, usize),
}

impl Smoother {
    pub(crate) fn new(
        stage: &FirstStage,
        cells: &Arc<Cells>,
        region: &Arc<Cells>,
        needed: &[bool],
    ) -> Result<Self, Error> {
        stage.check(cells.problem())?;
        let frequencies =
            |kernel| Self::Frequencies(Frequencies::new(cells, region, needed, stage.least_count, kernel));
        Ok(match &stage.kind {
            Kind::Frequencies => frequencies(None),
            Kind::Kernel(coordinates, bandwidths) => frequencies(Some(Kernel::new(
                cells,
                region,
                coordinates,
                bandwidths,
                stage.period_bandwidth,
            )?)),
            Kind::Logit(basis) => {
                Self::Logit(FlexibleLogit::new(cells, region, needed, basis, stage.period_basis.as_ref())?)
            }
            Kind::Known(policy) => {
                Self::Known(known_logs(policy, region)?, needed.iter().filter(|&&needed| needed).count())
            }
        })
    }

    /// The same with half the bandwidths, if it is a kernel.
    pub(crate) fn with_half_bandwidths(&self) -> Option<Self> {
        let Self::Frequencies(frequencies) = self else { return None };
        frequencies.with_half_bandwidths().map(Self::Frequencies)
    }

    /// Writes the log probabilities. `coefficients` is empty, or a start from an earlier fit.
    pub(crate) fn fit(
        &self,
        counts: &[f64],
        coefficients: &mut Vec<f64>,
        logs: &mut [f64],
    ) -> Result<Census, Error> {
        match self {
            Self::Frequencies(frequencies) => Ok(frequencies.fit(counts, logs)),
            Self::Logit(logit) => logit.fit(counts, coefficients, logs),
            Self::Known(own, cells) => {
                logs.copy_from_slice(own);
                Ok(Census { cells: *cells, ..Census::default() })
            }
        }
    }

    /// From a function's derivatives in the fitted `logs`, adds its derivatives in the counts.
    pub(crate) fn add_effects(
        &self,
        counts: &[f64],
        coefficients: &[f64],
        logs: &[f64],
        in_logs: Vec<f64>,
        in_counts: &mut [f64],
    ) -> Result<(), Error> {
        match self {
            Self::Frequencies(frequencies) => frequencies.add_effects(counts, in_logs, in_counts),
            Self::Logit(logit) => logit.add_effects(counts, coefficients, logs, &in_logs, in_counts)?,
            Self::Known(..) => {}
        }
        Ok(())
    }
}

pub(crate) fn known_logs(policy: &Policy, region: &Cells) -> Result<Vec<f64>, Error> {
    let (problem, mut logs) = (region.problem(), region.availability().repeat(region.layout().periods()));
    policy.problem().check_same_states(problem)?;
    for (here, there) in region.options() {
        logs[here] = ddc_core::engine::policy_by_option(policy)[there].ln();
        if !logs[here].is_finite() {
            let place = problem
                .place(problem.layout().state_and_choice(there).0, there / problem.layout().option_len());
            let reason = format!(
                "no values give the available choice {} a probability of 0",
                ddc_core::engine::option_names(problem, there).1
            );
            return Err(ddc_core::Error::InvalidPolicy { place, reason }.into());
        }
    }
    Ok(logs)
}

//! Results side by side, as a journal prints them.

use ddc_fit::Fit;
use ddc_mcmc::Posterior;

use super::{Cell, ResultTable};
use crate::Error;
use crate::error::invalid;

/// A row below the estimates of a [`JournalTable`]. A column that lacks it is left blank.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum FitStatistic {
    /// The number of observations.
    Observations,
    /// The number of clusters behind the standard errors.
    Clusters,
    /// That of the choices.
    LogLikelihood,
    /// [`Fit::aic`].
    Aic,
    /// [`Fit::bic`].
    Bic,
}

#[derive(Clone, Copy, Debug)]
enum Source<'a> {
    Fit(&'a Fit),
    Posterior(&'a Posterior),
}

/// One estimate in one column.
struct Entry {
    value: f64,
    error: Option<f64>,
    p_value: Option<f64>,
}

impl<'a> Source<'a> {
    fn names(self) -> Vec<&'a str> {
        match self {
            Self::Fit(fit) => fit.estimates().iter().map(|estimate| &*estimate.name).collect(),
            Self::Posterior(posterior) => {
                posterior.summaries().iter().map(|summary| &*summary.name).collect()
            }
        }
    }

    fn entry(self, name: &str) -> Option<Entry> {
        match self {
            Self::Fit(fit) => fit.estimate(name).ok().map(|found| Entry {
                value: found.value,
                error: found.std_error,
                p_value: found.p_value(),
            }),
            Self::Posterior(posterior) => posterior.summary(name).ok().map(|found| Entry {
                value: found.mean,
                error: Some(found.sd),
                p_value: None,
            }),
        }
    }

    fn statistic(self, statistic: FitStatistic) -> Cell {
        let figure = |value: Option<f64>| {
            value.map_or(Cell::Empty, |value| Cell::Figure {
                value,
                decimals: Some(1),
                stars: 0,
                is_error: false,
            })
        };
        match (self, statistic) {
            (Self::Fit(fit), FitStatistic::Observations) => Cell::Number(fit.observations(), 0),
            (Self::Fit(fit), FitStatistic::Clusters) => {
                fit.cluster_count().map_or(Cell::Empty, |count| Cell::Number(count as f64, 0))
            }
            (Self::Fit(fit), FitStatistic::LogLikelihood) => figure(fit.log_likelihood()),
            (Self::Fit(fit), FitStatistic::Aic) => figure(fit.aic()),
            (Self::Fit(fit), FitStatistic::Bic) => figure(fit.bic()),
            (Self::Posterior(posterior), FitStatistic::Observations) => {
                Cell::Number(posterior.observations(), 0)
            }
            (Self::Posterior(_), _) => Cell::Empty,
        }
    }

    /// A converged fit lacks an AIC just when its log likelihood is a pseudo-likelihood, or is weighted.
    fn has_pseudo_likelihood(self) -> bool {
        matches!(self, Self::Fit(fit) if fit.converged() && fit.log_likelihood().is_some() && fit.aic().is_none())
    }

    fn warnings(self) -> Vec<String> {
        match self {
            Self::Fit(fit) => fit.warnings().iter().map(ToString::to_string).collect(),
            Self::Posterior(posterior) => posterior.warnings().iter().map(ToString::to_string).collect(),
        }
    }

    fn note(self) -> String {
        match self {
            Self::Fit(fit) => format!("{}; {}.", fit.label(), fit.standard_errors_label()),
            Self::Posterior(_) => "Posterior means and standard deviations.".into(),
        }
    }
}

/// Builds a [`ResultTable`] with a column for each result, the errors in brackets below the estimates, and statistics at the foot. Its LaTeX needs the
/// package `booktabs`.
///
/// ```
/// use ddc_core::Model;
/// use ddc_fit::Nfxp;
/// use ddc_io::{JournalTable, FitStatistic};
/// use ddc_models::Bus;
///
/// let (bus, myopic) = (Bus::group4().compile()?, Bus::group4().discount(0.0).compile()?);
/// let counts = Bus::group4_counts(&bus)?;
/// let (dynamic, myopic) = (Nfxp::new(&bus, &counts).run()?, Nfxp::new(&myopic, &counts).run()?);
/// let table = JournalTable::new().fit("Dynamic", &dynamic).fit("Myopic", &myopic).stars()
///     .statistics(&[FitStatistic::Observations, FitStatistic::Aic])
///     .text_row("Discount", &["0.9999", "0"])
///     .build()?
///     .label("RC", "Replacement cost")?
///     .latex_label("theta11", r"$\theta_{11}$")?;
/// assert!(table.to_markdown().contains(r"| Replacement cost | 10.075\*\*\* | 7.636\*\*\* |"));
/// # Ok::<(), Box<dyn std::error::Error>>(())
/// ```
#[derive(Clone, Debug)]
pub struct JournalTable<'a> {
    headings: Vec<String>,
    sources: Vec<Source<'a>>,
    names: Option<Vec<String>>,
    stars: bool,
    decimals: Option<usize>,
    statistics: Vec<FitStatistic>,
    /// Each starts with its name.
    text_rows: Vec<Vec<String>>,
}

impl Default for JournalTable<'_> {
    fn default() -> Self {
        let statistics = vec![FitStatistic::Observations, FitStatistic::LogLikelihood];
        Self {
            headings: Vec::new(),
            sources: Vec::new(),
            names: None,
            stars: false,
            decimals: None,
            statistics,
            text_rows: Vec::new(),
        }
    }
}

impl<'a> JournalTable<'a> {
    /// No columns yet.
    pub fn new() -> Self {
        Self::default()
    }

    fn column(mut self, heading: &str, source: Source<'a>) -> Self {
        self.headings.push(heading.into());
        self.sources.push(source);
        self
    }

    /// Adds a column of estimates and standard errors.
    #[must_use]
    pub fn fit(self, heading: &str, fit: &'a Fit) -> Self {
        self.column(heading, Source::Fit(fit))
    }

    /// Adds a column of posterior means and standard deviations. It gets no stars.
    #[must_use]
    pub fn posterior(self, heading: &str, posterior: &'a Posterior) -> Self {
        self.column(heading, Source::Posterior(posterior))
    }

    /// Shows just these estimates, in this order; by default it shows all.
    #[must_use]
    pub fn rows(self, names: &[&str]) -> Self {
        Self { names: Some(names.iter().map(|&name| name.into()).collect()), ..self }
    }

    /// Marks the estimates whose [p-value](ddc_fit::Estimate::p_value) is under 0.1, 0.05 and 0.01.
    #[must_use]
    pub fn stars(self) -> Self {
        Self { stars: true, ..self }
    }

    /// Shows so many decimals, up to 15. By default there are three, or as many more as give each error of a row two digits.
    #[must_use]
    pub fn decimals(self, decimals: usize) -> Self {
        Self { decimals: Some(decimals), ..self }
    }

    /// The rows at the foot; by default the observations and the log likelihood.
    #[must_use]
    pub fn statistics(self, statistics: &[FitStatistic]) -> Self {
        Self { statistics: statistics.to_vec(), ..self }
    }

    /// Adds a row of your own below those, with one text for each column.
    #[must_use]
    pub fn text_row(mut self, name: &str, texts: &[&str]) -> Self {
        self.text_rows.push([&[name], texts].concat().into_iter().map(String::from).collect());
        self
    }

    fn add_estimate(&self, table: &mut ResultTable, name: &str) -> Result<(), Error> {
        let entries: Vec<Option<Entry>> = self.sources.iter().map(|source| source.entry(name)).collect();
        if entries.iter().all(Option::is_none) {
            return Err(invalid(format!("no column has an estimate named {name:?}")));
        }
        let sizes = entries
            .iter()
            .flatten()
            .map(|entry| entry.error.filter(|&error| error > 0.0).unwrap_or(entry.value.abs()));
        let needed =
            sizes.filter(|&size| size > 0.0).map(|size| 1.0 - size.log10().floor()).fold(3.0, f64::max)
                as usize;
        let is_plain = needed <= 7 && entries.iter().flatten().all(|entry| entry.value.abs() < 1e7);
        let decimals = self.decimals.or(is_plain.then_some(needed));
        let estimate = |entry: &Entry| {
            let passed = [0.1, 0.05, 0.01]
                .into_iter()
                .filter(|&level| self.stars && entry.p_value.is_some_and(|p_value| p_value < level));
            Cell::Figure { value: entry.value, decimals, stars: passed.count(), is_error: false }
        };
        let error =
            |entry: &Entry| Some(Cell::Figure { value: entry.error?, decimals, stars: 0, is_error: true });
        table.row(name, entries.iter().map(|entry| entry.as_ref().map_or(Cell::Empty, estimate)));
        let errors = entries.iter().map(|entry| entry.as_ref().and_then(error).unwrap_or(Cell::Empty));
        table.rows.push(std::iter::once(Cell::Below(name.into())).chain(errors).collect());
        Ok(())
    }

    /// The table, with each column's warnings.
    ///
    /// # Errors
    /// If there is no column, a name is in none of them, a row of text has another length, or there are too many decimals.
    pub fn build(&self) -> Result<ResultTable, Error> {
        if self.sources.is_empty() || self.decimals > Some(15) {
            return Err(invalid("a table needs a fit or a posterior, and at most 15 decimals"));
        }
        let mut table =
            ResultTable::new(std::iter::once("").chain(self.headings.iter().map(String::as_str))).booktabs();
        let mut seen = std::collections::HashSet::new();
        let all = self
            .sources
            .iter()
            .flat_map(|source| source.names())
            .filter(|&name| seen.insert(name))
            .map(String::from)
            .collect();
        for name in self.names.as_ref().unwrap_or(&all) {
            self.add_estimate(&mut table, name)?;
        }
        table.first_statistic = Some(table.rows.len());
        for &statistic in &self.statistics {
            let name = match statistic {
                FitStatistic::Observations => "Observations",
                FitStatistic::Clusters => "Clusters",
                FitStatistic::LogLikelihood => "Log likelihood",
                FitStatistic::Aic => "AIC",
                FitStatistic::Bic => "BIC",
            };
            table.row(name, self.sources.iter().map(|source| source.statistic(statistic)));
        }
        for row in &self.text_rows {
            if row.len() != 1 + self.sources.len() {
                return Err(invalid(format!(
                    "the row {:?} has {} texts, but there are {} columns",
                    row[0],
                    row.len() - 1,
                    self.sources.len()
                )));
            }
            table.rows.push(row.iter().cloned().map(Cell::Text).collect());
        }
        self.add_notes(&mut table);
        Ok(table)
    }

    fn add_notes(&self, table: &mut ResultTable) {
        let shows = |statistic| self.statistics.contains(&statistic);
        for (heading, source) in self.headings.iter().zip(&self.sources) {
            table.warnings.extend(source.warnings().iter().map(|warning| format!("{heading}: {warning}")));
            let mut note = format!("{heading}: {}", source.note());
            if shows(FitStatistic::LogLikelihood) && source.has_pseudo_likelihood() {
                note += " Its log likelihood is a pseudo-likelihood, or is weighted.";
            }
            table.notes.push(note);
        }
        let has_transitions = |source: &Source<'_>| matches!(source, Source::Fit(fit) if fit.transition_log_likelihood().is_some());
        if shows(FitStatistic::LogLikelihood)
            && (shows(FitStatistic::Aic) || shows(FitStatistic::Bic))
            && self.sources.iter().any(has_transitions)
        {
            table.notes.push("The information criteria include the likelihood of the estimated transitions, and the log likelihood does not.".into());
        }
        table.notes.extend(self.stars.then(|| "* p < 0.1, ** p < 0.05, *** p < 0.01.".into()));
    }
}

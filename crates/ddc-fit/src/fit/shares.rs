//! Fitted against observed choices.

use std::collections::BTreeMap;

use ddc_core::{Counts, Problem};
use serde::{Deserialize, Serialize};

use super::Fit;

/// How often each choice was made in some states, and how often the fit expects it there.
#[derive(Clone, Debug, PartialEq, serde::Serialize, serde::Deserialize)]
#[non_exhaustive]
pub struct ChoiceShares {
    /// The number of observations, with their weights.
    pub observations: f64,
    /// Each choice's share of them.
    pub observed: Vec<f64>,
    /// Each choice's mean probability. Latent types count by each person's posterior probabilities.
    pub fitted: Vec<f64>,
}

impl Fit {
    /// The observed and the fitted choice shares in groups of observations. `group` takes the
    /// number of a state and the period, which is 0 unless the horizon is finite. Only a fit of a model's likelihood has any.
    /// If the state has a hidden part, `group` may use only the observed one.
    ///
    /// ```
    /// use ddc_core::Model;
    /// use ddc_models::Bus;
    ///
    /// let bus = Bus::group4().compile()?;
    /// let fit = ddc_fit::Nfxp::new(&bus, &Bus::group4_counts(&bus)?).run()?;
    /// for (decade, shares) in fit.choice_shares(|state, _| bus.states()[state] / 10) {
    ///     println!("{decade}: {:.4} replaced, {:.4} fitted", shares.observed[1], shares.fitted[1]);
    /// }
    /// assert_eq!(fit.choice_shares(|_, _| "all")["all"].observed[1], 33.0 / 4292.0);
    /// # Ok::<(), ddc_fit::Error>(())
    /// ```
    pub fn choice_shares<K: Ord>(&self, group: impl FnMut(usize, usize) -> K) -> BTreeMap<K, ChoiceShares> {
        self.description.choices.as_ref().map(|choices| choices.shares(group)).unwrap_or_default()
    }
}

ddc_math::approximately!(ChoiceShares, |shares| (
    (),
    [&[shares.observations], &shares.observed[..], &shares.fitted].concat()
));

#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
struct Place {
    period: usize,
    state: usize,
}

/// The observed and the expected counts, wherever there are observations.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct ChoiceTable {
    places: Vec<Place>,
    choices: usize,
    /// By place and choice.
    observed: Vec<f64>,
    fitted: Vec<f64>,
    pub(super) is_weighted: bool,
}

impl ChoiceTable {
    /// From counts of `problem`, and the fitted counts by option.
    pub fn new(problem: &Problem, counts: &Counts, fitted: &[f64]) -> Self {
        let layout = problem.layout();
        let mut table = Self {
            places: Vec::new(),
            choices: layout.choices(),
            observed: Vec::new(),
            fitted: Vec::new(),
            is_weighted: counts.is_weighted(),
        };
        for period in 0..layout.periods() {
            for state in 0..layout.states() {
                let first = period * layout.option_len() + layout.option(state, 0);
                let options = (0..layout.choices()).map(|choice| first + choice * layout.width());
                if options.clone().any(|option| counts.by_option()[option] > 0.0) {
                    table.places.push(Place { period, state });
                    table.observed.extend(options.clone().map(|option| counts.by_option()[option]));
                    table.fitted.extend(options.map(|option| fitted[option]));
                }
            }
        }
        table
    }

    /// Whether its parts have one length, which a file need not.
    pub fn is_sound(&self) -> bool {
        self.choices > 0
            && self.places.len().checked_mul(self.choices) == Some(self.observed.len())
            && self.observed.len() == self.fitted.len()
    }

    pub(crate) fn has_same_data(&self, other: &Self) -> bool {
        self.places == other.places && self.observed == other.observed
    }

    /// The observed counts again, as those of a model.
    ///
    /// # Errors
    /// If they do not fit it.
    pub fn counts(&self, problem: &Problem) -> Result<Counts, ddc_core::Error> {
        let mut counts = Counts::none(problem);
        for (place, observed) in self.places.iter().zip(self.observed.chunks_exact(self.choices)) {
            for (choice, &count) in observed.iter().enumerate() {
                counts.add(place.period as i64, place.state, choice, count)?;
            }
        }
        Ok(counts)
    }

    /// As [`Fit::choice_shares`].
    pub fn shares<K: Ord>(&self, mut group: impl FnMut(usize, usize) -> K) -> BTreeMap<K, ChoiceShares> {
        let mut groups = BTreeMap::new();
        let zeros = || vec![0.0; self.choices];
        for (row, place) in self.places.iter().enumerate() {
            let blank = || ChoiceShares { observations: 0.0, observed: zeros(), fitted: zeros() };
            let shares = groups.entry(group(place.state, place.period)).or_insert_with(blank);
            for choice in 0..self.choices {
                shares.observations += self.observed[row * self.choices + choice];
                shares.observed[choice] += self.observed[row * self.choices + choice];
                shares.fitted[choice] += self.fitted[row * self.choices + choice];
            }
        }
        for ChoiceShares { observations, observed, fitted } in groups.values_mut() {
            for share in observed.iter_mut().chain(fitted) {
                *share /= *observations;
            }
        }
        groups
    }
}

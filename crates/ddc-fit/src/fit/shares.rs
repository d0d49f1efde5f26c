//! Fitted against observed choices.

use std::collections::BTreeMap;

use ddc_core::{Counts, Problem};

use super::Fit;

/// How often each choice was made in some states, and how often the fit expects it there.
#[derive(Clone, Debug, PartialEq)]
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
    /// number of a state and the period, which is 0 unless the horizon is finite. A fit of a tree or by moments has none.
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
        let Some((problem, (counts, expected))) = self.problem().zip(self.choices.as_ref()) else {
            return BTreeMap::new();
        };
        ChoiceShares::by_group(problem, counts, expected, group)
    }
}

impl ChoiceShares {
    /// The shares of any estimator, from its [fitted counts](ddc_solve::Solution::add_fitted_counts).
    ///
    /// # Panics
    /// Unless both counts are in the layout of `problem`.
    #[doc(hidden)]
    pub fn by_group<K: Ord>(
        problem: &Problem,
        counts: &Counts,
        fitted: &[f64],
        mut group: impl FnMut(usize, usize) -> K,
    ) -> BTreeMap<K, Self> {
        let (layout, counts, mut groups) = (problem.layout(), counts.by_option(), BTreeMap::new());
        for (period, state) in
            (0..layout.periods()).flat_map(|period| (0..layout.states()).map(move |state| (period, state)))
        {
            let options = (0..layout.choices())
                .map(|choice| period * layout.option_len() + layout.option(state, choice));
            if options.clone().any(|option| counts[option] > 0.0) {
                let zeros = || vec![0.0; layout.choices()];
                let shares = groups.entry(group(state, period)).or_insert_with(|| ChoiceShares {
                    observations: 0.0,
                    observed: zeros(),
                    fitted: zeros(),
                });
                for (choice, option) in options.enumerate() {
                    shares.observations += counts[option];
                    shares.observed[choice] += counts[option];
                    shares.fitted[choice] += fitted[option];
                }
            }
        }
        for ChoiceShares { observations, observed, fitted } in groups.values_mut() {
            observed.iter_mut().chain(fitted).for_each(|share| *share /= *observations);
        }
        groups
    }
}

//! Posteriors as text.

use std::fmt;

use ddc_fit::text::{Table, interval, significant};

use super::Posterior;
use crate::space::Family;

const SETS_NOTE: &str = "The range of the draws is the paper's interval for an identified set. It leans on the prior, and widens with the length of the run.";

impl Posterior {
    /// A table of several posteriors side by side, such as those under different priors. Each
    /// quantity has a row for each posterior that reports it; their warnings come first.
    ///
    /// ```
    /// # use ddc_mcmc::{Error, NormalMixture, Posterior, Prior, Sampler};
    /// fn sensitivity(sampler: Sampler<'_>) -> Result<String, Error> {
    ///     let narrow = Prior::new().locations(NormalMixture::normal(0.0, 2.0));
    ///     let (default, narrow) = (sampler.run()?, sampler.prior(narrow).run()?);
    ///     Ok(Posterior::side_by_side(&[("default", &default), ("narrow", &narrow)]))
    /// }
    /// ```
    pub fn side_by_side(posteriors: &[(&str, &Self)]) -> String {
        let mut text = String::new();
        let mut names: Vec<&str> = Vec::new();
        for (label, posterior) in posteriors {
            text.extend(posterior.warnings().iter().map(|warning| format!("WARNING ({label}): {warning}\n")));
            for summary in &posterior.summaries {
                names.extend(Some(&*summary.name).filter(|name| !names.contains(name)));
            }
        }
        let has_sets = posteriors.iter().any(|posterior| posterior.1.identified_sets.is_some());
        let mut table =
            Table::new(["", "", "mean", "sd", "95% HPD", if has_sets { "95% range of draws" } else { "" }]);
        for name in names {
            let rows = posteriors
                .iter()
                .filter_map(|(label, posterior)| Some((label, posterior.summary(name).ok()?)));
            for (i, (label, summary)) in rows.enumerate() {
                let (mean, sd, set) = (
                    significant(summary.mean, 4),
                    significant(summary.sd, 4),
                    summary.identified_set95.map(interval),
                );
                table.row([
                    if i == 0 { name } else { "" },
                    label,
                    &mean,
                    &sd,
                    &interval(summary.hpd95),
                    &set.unwrap_or_default(),
                ]);
            }
        }
        format!("{text}{table}{}", if has_sets { SETS_NOTE } else { "" }).trim_end().into()
    }
}

impl fmt::Display for Posterior {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.warnings().iter().try_for_each(|warning| writeln!(f, "WARNING: {warning}"))?;
        let shocks = match &self.space.family {
            Family::Known(shocks) => shocks.name(),
            _ if self.space.is_symmetric() => "symmetric Gumbel mixture",
            _ => "Gumbel mixture",
        };
        let what = if self.is_prior { "Prior" } else { "Posterior" };
        let types = self.space.population.label();
        writeln!(
            f,
            "{what}, {shocks} shocks{types}: {} chains of {} draws",
            self.chain_count(),
            self.draws_per_chain()
        )?;

        let sets = self.identified_sets.as_ref().map(|_| "95% range of draws");
        let mut table = Table::new(
            ["", "mean", "sd", "median", "95% HPD"].into_iter().chain(sets).chain(["ESS", "R-hat"]),
        );
        for summary in self.summaries.iter().chain(&self.relative_to_anchor()) {
            let figures =
                [summary.mean, summary.sd, summary.chains.quantile(0.5)].map(|figure| significant(figure, 4));
            let set = sets.map(|_| summary.identified_set95.map_or("none".into(), interval));
            let mixing = [format!("{:.0}", summary.ess_bulk), format!("{:.3}", summary.r_hat)];
            table.row(
                [summary.name.clone()]
                    .into_iter()
                    .chain(figures)
                    .chain([interval(summary.hpd95)])
                    .chain(set)
                    .chain(mixing),
            );
        }

        let mut lines = vec![table.to_string().trim_end().to_owned()];
        let likely = (1..).zip(self.component_probabilities()).filter(|pair| pair.1 >= 0.005);
        let likely: Vec<String> =
            likely.map(|(count, probability)| format!("{count} ({probability:.2})")).collect();
        lines.extend((!likely.is_empty()).then(|| format!("Components: {}.", likely.join(", "))));
        if let Family::Mixture { rescaled, .. } = self.space.family
            && !self.space.held.is_empty()
        {
            let held: Vec<&str> = self.space.held.iter().map(|&i| self.space.names[i].as_str()).collect();
            let then = if rescaled {
                "draws are then put on the logit's scale"
            } else {
                "intercepts then take up the mean shocks"
            };
            lines.push(format!("Held while sampling: {}; {then}.", held.join(", ")));
        }
        lines.extend(self.logit_test.map(|test| test.to_string()));
        lines.extend(self.model_checks.as_ref().map(ToString::to_string));
        lines.extend(sets.map(|_| SETS_NOTE.into()));
        lines.extend(
            self.profile_sets.as_ref().map(|sets| sets.table(|name| Some(self.summary(name).ok()?.hpd95))),
        );
        lines.extend(self.serial.as_ref().map(ToString::to_string));
        f.write_str(&lines.join("\n"))
    }
}

//! Fits as text.

use std::fmt;

use ddc_optim::Stop;

use super::{Description, Fit, MomentFit, Theory};
use crate::text::{Table, interval, significant};

impl Fit {
    pub(crate) fn point(&self) -> String {
        let values = self
            .estimates()
            .iter()
            .map(|estimate| format!("{} = {}", estimate.name, significant(estimate.value, 6)));
        crate::text::list(&values.collect::<Vec<_>>())
    }

    /// What to try after a search that has failed.
    pub(crate) fn advice(&self) -> &'static str {
        match self.search() {
            search if search.distance < 0.1 => {
                "That is close: if it is close enough, raise `tolerance`. Otherwise look for a kink in the model, or tighten the solver"
            }
            search if search.stop == Stop::IterationLimit => {
                "Raise `max_iterations`, or `start_from` this point. If a value is running off, bound it or fix it"
            }
            _ => {
                "Try other starting values, more `starts`, or another `search_method`. `diagnose` checks the derivatives"
            }
        }
    }

    /// The kind of the standard errors in words, such as "BHHH standard errors, allowing for the first stage".
    pub fn standard_errors_label(&self) -> String {
        let Description { theory, log_likelihood, .. } = &self.description;
        let allowing = match theory {
            _ if self.common.sampling.is_none() => "",
            Theory::Simulated => ", allowing for simulation",
            Theory::CorrectedScores | Theory::BootstrapOnly(_) => ", allowing for the first stage",
            _ if log_likelihood.is_some_and(|likelihood| likelihood.two_stage) => {
                ", allowing for the first stage"
            }
            _ => "",
        };
        let clusters = self.cluster_count().map_or(String::new(), |count| format!(" from {count} clusters"));
        format!("{} standard errors{clusters}{allowing}", self.standard_error_kind())
    }

    /// The estimator and the shocks in words, such as "Nested fixed point, logit shocks".
    pub fn label(&self) -> String {
        let Description { method, model, .. } = &self.description;
        model.as_ref().map_or(method.clone(), |model| format!("{method}, {} shocks", model.shocks_name()))
    }
}

impl fmt::Display for Fit {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        for warning in self.warnings() {
            writeln!(f, "WARNING: {warning}")?;
        }
        write!(f, "{}: {}", self.label(), self.search())?;
        if self.maxima().len() > 1 {
            write!(
                f,
                "; {} of {} starts reached this maximum",
                self.common.starts.agreeing,
                self.maxima().len()
            )?;
        }
        let mut table = Table::new(["", "estimate", "std. error", "95% interval"]);
        for estimate in self.estimates() {
            let error = estimate.std_error.map_or("none".into(), |error| significant(error, 5));
            table.row([
                &estimate.name,
                &significant(estimate.value, 6),
                &error,
                &estimate.interval(0.95).map_or(String::new(), interval),
            ]);
        }
        let mut facts = Vec::new();
        let likelihood = self.description.log_likelihood;
        if let Some(likelihood) = likelihood {
            let pseudo = if self.description.theory == Theory::Likelihood { "" } else { "pseudo " };
            let parts = match likelihood.of_transitions {
                Some(of_transitions) => format!(" of the choices and {of_transitions:.4} of the transitions"),
                None if likelihood.includes_moves => " of choices and transitions".into(),
                None => String::new(),
            };
            facts.push(format!("{pseudo}log likelihood {:.4}{parts}", likelihood.value));
        }
        facts.extend(self.moments().map(MomentFit::summary));
        let weighted = if self.is_weighted() { "weighted " } else { "" };
        let wages = likelihood.map(|likelihood| likelihood.wages.count).filter(|&count| count > 0);
        let wages = wages.map_or(String::new(), |count| format!(" with {count} wages"));
        facts.push(format!("{} {weighted}observations{wages}", (self.observations() * 1e3).round() / 1e3));
        let aside = self.ccps().map(|ccps| ccps.first_stage_only).filter(|&count| count > 0.0);
        facts.extend(
            aside.map(|count| format!("of which {} serve the first stage only", (count * 1e3).round() / 1e3)),
        );
        facts.extend(self.periods_label());
        write!(f, "\n{table}{}, {}", facts.join(", "), self.standard_errors_label())
    }
}

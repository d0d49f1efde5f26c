//! Fits as text.

use std::fmt;

use super::Fit;
use crate::estimation::{Inference, SAME_MAXIMUM};
use crate::text::{Table, interval, significant};

impl Fit {
    pub(crate) fn point(&self) -> String {
        let values = self
            .estimates
            .iter()
            .map(|estimate| format!("{} = {}", estimate.name, significant(estimate.value, 6)));
        crate::text::list(&values.collect::<Vec<_>>())
    }

    /// The kind of the standard errors in words, such as "BHHH standard errors, allowing for the first stage".
    pub fn standard_errors_label(&self) -> String {
        let staged = self.two_stage
            || matches!(self.inference, Inference::CorrectedScores | Inference::BootstrapOnly(_));
        let allowing = if staged && self.sampling.is_some() { ", allowing for the first stage" } else { "" };
        format!("{} standard errors{allowing}", self.standard_errors)
    }
}

impl fmt::Display for Fit {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.warnings.iter().try_for_each(|warning| writeln!(f, "WARNING: {warning}"))?;
        write!(f, "{}, {} shocks: {}", self.method, self.shocks.name(), self.search)?;
        if self.starts.len() > 1 {
            let highest = self.starts.iter().flatten().copied().fold(f64::NEG_INFINITY, f64::max);
            let equal =
                self.starts.iter().flatten().filter(|&&maximum| maximum > highest - SAME_MAXIMUM).count();
            write!(f, "; {equal} of {} starts reached this maximum", self.starts.len())?;
        }
        let mut table = Table::new(["", "estimate", "std. error", "95% interval"]);
        for estimate in &self.estimates {
            let error = estimate.std_error.map_or("none".into(), |error| significant(error, 5));
            table.row([
                &estimate.name,
                &significant(estimate.value, 6),
                &error,
                &estimate.interval(0.95).map_or(String::new(), interval),
            ]);
        }
        let pseudo = if self.inference == Inference::Likelihood { "" } else { "pseudo " };
        write!(f, "\n{table}{pseudo}log likelihood {:.4}", self.log_likelihood)?;
        match self.transition_log_likelihood {
            Some(of_transitions) => write!(f, " of the choices and {of_transitions:.4} of the transitions")?,
            None if self.includes_moves => f.write_str(" of choices and transitions")?,
            None => {}
        }
        let (observations, weighted) = (
            (self.observations() * 1e3).round() / 1e3,
            if self.counts.is_weighted() { "weighted " } else { "" },
        );
        let wages = if self.wages.0 > 0 { format!(" with {} wages", self.wages.0) } else { String::new() };
        write!(f, ", {observations} {weighted}observations{wages}, {}", self.standard_errors_label())
    }
}

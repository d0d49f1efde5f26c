//! Fits as text.

use std::fmt;

use super::Fit;
use crate::estimation::Inference;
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
        let allowing = match self.sampling {
            Some(_) if self.moments.is_some() => ", allowing for simulation",
            Some(_) if staged => ", allowing for the first stage",
            _ => "",
        };
        format!("{} standard errors{allowing}", self.standard_errors)
    }

    /// The estimator and the shocks in words, such as "Nested fixed point, logit shocks".
    pub fn label(&self) -> String {
        self.shocks()
            .map_or(self.method.clone(), |shocks| format!("{}, {} shocks", self.method, shocks.name()))
    }
}

impl fmt::Display for Fit {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.warnings.iter().try_for_each(|warning| writeln!(f, "WARNING: {warning}"))?;
        write!(f, "{}: {}", self.label(), self.search)?;
        if self.maxima().len() > 1 {
            write!(f, "; {} of {} starts reached this maximum", self.starts.agreeing, self.maxima().len())?;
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
        write!(f, "\n{table}")?;
        self.log_likelihood.map(|own| write!(f, "{pseudo}log likelihood {own:.4}")).transpose()?;
        self.moments.as_ref().map(|own| f.write_str(&own.summary())).transpose()?;
        match self.transition_log_likelihood {
            Some(of_transitions) => write!(f, " of the choices and {of_transitions:.4} of the transitions")?,
            None if self.includes_moves => f.write_str(" of choices and transitions")?,
            None => {}
        }
        let (observations, weighted) =
            ((self.observations() * 1e3).round() / 1e3, if self.is_weighted() { "weighted " } else { "" });
        let wages = if self.wages.0 > 0 { format!(" with {} wages", self.wages.0) } else { String::new() };
        write!(f, ", {observations} {weighted}observations{wages}, {}", self.standard_errors_label())
    }
}

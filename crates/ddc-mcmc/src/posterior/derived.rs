//! Summaries that follow from the draws without solving the model.

use super::{Posterior, Summary};
use crate::Error;
use crate::diagnostics::Chains;
use crate::space::Mixture;

impl Posterior {
    /// Each coefficient over the anchor, named as in `loyalty/price`. The data determine these far better than the scale,
    /// which leans on the prior. There are none unless the draws are on the logit's scale.
    ///
    /// ```
    /// fn willingness_to_pay(posterior: &ddc_mcmc::Posterior) -> Option<f64> {
    ///     Some(posterior.relative_to_anchor().iter().find(|ratio| ratio.name == "loyalty/price")?.mean)
    /// }
    /// ```
    pub fn relative_to_anchor(&self) -> Vec<Summary> {
        let space = &self.space;
        let of_parameters =
            || space.reported.iter().zip(&self.summaries).filter(|(position, _)| space.is_scaled(**position));
        let Some((_, anchor)) = of_parameters().find(|(position, _)| Some(**position) == space.anchor())
        else {
            return Vec::new();
        };
        let mut ratios = Vec::new();
        for (_, summary) in of_parameters().filter(|(_, summary)| summary.name != anchor.name) {
            let divide = |(top, bottom): (&[f64], &[f64])| {
                top.iter().zip(bottom).map(|(top, bottom)| top / bottom).collect()
            };
            let chains: Vec<Vec<f64>> =
                summary.chains.by_chain().zip(anchor.chains.by_chain()).map(divide).collect();
            let name = format!("{}/{}", summary.name, anchor.name);
            // The ratio of two fixed coefficients varies by rounding alone.
            let varies = |chains: &Chains| chains.sd() > 1e-12 * chains.mean().abs();
            ratios.extend(Chains::new(&chains).ok().filter(varies).map(|chains| Summary::new(&name, chains)));
        }
        ratios
    }

    /// What Norets and Shimizu trace in their Figures 6 and 8, before any renormalisation: the number of components, the mean shock
    /// Σ ω_k·μ_jk of each choice less that of choice 0, and the scale factor s. There are none if the shocks were known.
    ///
    /// ```
    /// fn geweke_statistics(posterior: &ddc_mcmc::Posterior) -> Result<Vec<f64>, ddc_mcmc::Error> {
    ///     Ok(posterior.shock_traces()?.iter().map(|trace| trace.geweke).collect())
    /// }
    /// ```
    ///
    /// # Errors
    /// None for the draws of a run.
    pub fn shock_traces(&self) -> Result<Vec<Summary>, Error> {
        let Some(components) = &self.components else { return Ok(Vec::new()) };
        let problem = self.problem();
        let means = (1..problem.choice_count())
            .map(|choice| format!("the mean shock of {}", problem.choice_name(choice)));
        let names: Vec<String> = means.chain(["the scale factor".into()]).collect();
        let (mut mixture, mut scratch) = (Mixture::blank(&self.space)?, Vec::new());
        let mut columns = vec![vec![Vec::new(); names.len()]; self.chain_count()];
        for (trace, columns) in self.traces.iter().zip(&mut columns) {
            for point in &trace.points {
                mixture.set(&self.space, point, &mut scratch)?;
                for (column, value) in
                    columns.iter_mut().zip(mixture.means().into_iter().chain([mixture.scale_factor()]))
                {
                    column.push(value);
                }
            }
        }
        let others = super::summarise(&names, &columns.iter().map(Vec::as_slice).collect::<Vec<_>>())?;
        Ok([vec![components.clone()], others].concat())
    }
}

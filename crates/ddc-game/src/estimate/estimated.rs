//! A game at its estimates.

use std::fmt;
use std::sync::Arc;

use ddc_core::Shocks;
use ddc_fit::{Detail, Fit, SavedShocks, Warning};
use serde::{Deserialize, Serialize};

use crate::questions::{Population, answer};
use crate::solve::{Care, Point, Solved, follow, settle};
use crate::types::TypeLayout;
use crate::{CompiledGame, Equilibrium, Error, Game, GameQuantity};

/// What a fit keeps of its game. It is part of the format of a saved fit.
#[derive(Debug, Serialize, Deserialize)]
pub(super) struct SavedGame {
    shocks: SavedShocks,
    /// Only the library's families can be read again.
    #[serde(skip)]
    live_shocks: Option<Arc<dyn Shocks>>,
    layout: TypeLayout,
    /// By type: the values by option that the estimator predicts, and their [`probe`].
    values: Vec<Vec<f64>>,
    probes: Vec<f64>,
}

impl Detail for SavedGame {
    const NAME: &'static str = "game";
}

/// A sum of the residuals with uneven weights, which tells one game from another.
fn probe(point: &Point) -> f64 {
    let weighted = point
        .residual()
        .into_iter()
        .zip(1..)
        .map(|(residual, k): (f64, u64)| residual * (1.0 + (k * 7919 % 1009) as f64 / 1009.0));
    weighted.sum::<f64>() / point.play.size()
}

impl SavedGame {
    pub(super) fn new(layout: &TypeLayout, predicted: &[Point]) -> Self {
        Self {
            shocks: SavedShocks::of(&*predicted[0].shocks, predicted[0].structure().choices),
            live_shocks: Some(predicted[0].shocks.clone()),
            layout: layout.clone(),
            values: predicted.iter().map(|point| point.play.values.clone()).collect(),
            probes: predicted.iter().map(probe).collect(),
        }
    }

    /// Whether its shapes fit a game and so many parameters of a fit, which those of a file need not.
    fn fits<G: Game>(&self, game: &CompiledGame<G>, parameters: usize) -> bool {
        let TypeLayout { positions, shares, .. } = &self.layout;
        let is_whole = |positions: &Vec<usize>| {
            positions.len() == game.parameters().len() && positions.iter().all(|&at| at < parameters)
        };
        [self.values.len(), self.probes.len(), shares.len().max(1)] == [positions.len(); 3]
            && shares.end <= parameters
            && positions.iter().all(is_whole)
            && self.values.iter().all(|values| values.len() == game.structure().options())
    }
}

/// A game with a fit of it: the equilibrium that the data play, and counterfactuals with standard errors. The [crate](crate) has an example.
///
/// After two steps or least squares, the fitted strategies are only near an equilibrium. That is then the one that Newton's method reaches from them.
/// If its first step does not lead most of the way there, it may be another than the one that the data play, and the quantities come with a warning.
pub struct EstimatedGame<G: Game> {
    fit: Fit,
    layout: TypeLayout,
    equilibria: Vec<Equilibrium<G>>,
}

impl<G: Game> EstimatedGame<G> {
    /// From a fit by a [`GameEstimator`](crate::GameEstimator), which may have been saved and read again.
    ///
    /// # Errors
    /// If the fit is not of this game, no equilibrium is reached from its strategies, or it was read from a file and its shocks are not the library's.
    pub fn new(game: &CompiledGame<G>, fit: &Fit) -> Result<Self, Error> {
        Self::restore(game, fit, None)
    }

    /// The same for a fit that was read from a file, under a family of shocks of your own.
    ///
    /// # Errors
    /// As [`new`](Self::new), or if the fit had other shocks.
    pub fn with_shocks(game: &CompiledGame<G>, fit: &Fit, shocks: &dyn Shocks) -> Result<Self, Error> {
        Self::restore(game, fit, Some(shocks))
    }

    fn restore(game: &CompiledGame<G>, fit: &Fit, shocks: Option<&dyn Shocks>) -> Result<Self, Error> {
        let saved: &SavedGame =
            fit.detail().ok_or_else(|| Error::cannot("the fit is not a converged one of a game"))?;
        let other =
            |difference: &str| Error::Model(ddc_core::Error::OtherModel { difference: difference.into() });
        let all = fit.all_parameters();
        if !saved.fits(game, all.len()) {
            return Err(other("with other states, choices or parameters"));
        }
        let shocks: Arc<dyn Shocks> = saved.shocks.restore(shocks.or(saved.live_shocks.as_deref()))?.into();
        let (mut equilibria, mut fit) = (Vec::new(), fit.clone());
        for (kind, values) in saved.values.iter().enumerate() {
            let point = Point::new(
                game.structure(),
                &shocks,
                &saved.layout.of_type(kind, &all.values()),
                values.clone(),
            )?;
            if !((probe(&point) - saved.probes[kind]).abs() <= 1e-11 * values.len() as f64) {
                return Err(other("with other payoffs or transitions"));
            }
            let settled = settle(point)?;
            if !settled.is_near {
                let finding = format!(
                    "The fitted strategies are not near an equilibrium at the estimates. The quantities are those of one whose probabilities differ by up to {:.2}, which may not be the one that the data play. Use the efficient pseudo-likelihood.",
                    settled.change
                );
                fit = fit.with_warning(Warning::Specification { finding });
            }
            equilibria.push(Equilibrium::new(game, settled.solved));
        }
        Ok(Self { fit, layout: saved.layout.clone(), equilibria })
    }

    /// The equilibrium of each [type](crate::MarketTypes) of market; without types there is one.
    pub fn equilibria(&self) -> &[Equilibrium<G>] {
        &self.equilibria
    }

    /// The equilibria at other values of all parameters of the fit.
    fn population(&self, all: &[f64]) -> Result<Population, Error> {
        let mut types = Vec::new();
        for (kind, equilibrium) in self.equilibria.iter().enumerate() {
            let Solved { point, .. } =
                follow(equilibrium.point(), &self.layout.of_type(kind, all), Care::Folds)?.end;
            types.push(point);
        }
        Ok(Population { types, shares: self.layout.shares(all), starts_steady: self.layout.starts_steady })
    }

    /// The fit with these quantities among its estimates. Their standard errors are by the delta method, or from each bootstrap sample. With
    /// types they are means over all markets. The fit warns of a branch that splits on the way to a counterfactual.
    ///
    /// # Errors
    /// [`Error::Fold`] if the estimated equilibrium cannot be followed to a counterfactual. If that happens only next to the estimates, or in
    /// a bootstrap sample, the quantity has no standard error, and the message says so. Also if a quantity is another game's, or its name is taken.
    pub fn with_quantities(&self, quantities: &[GameQuantity]) -> Result<Fit, Error> {
        let estimates = self.fit.all_parameters().values();
        let answers = answer(&self.population(&estimates)?, quantities, true)?;
        let names: Vec<&str> = quantities.iter().map(GameQuantity::name).collect();
        let functions = |all: &[f64]| {
            if all == estimates {
                return Ok(answers.values().to_vec());
            }
            match self.population(all).and_then(|population| answer(&population, quantities, false)) {
                Ok(answers) => Ok(answers.values().to_vec()),
                Err(fold @ Error::Fold { .. }) => Err(ddc_fit::Error::cannot(format!(
                    "the quantities exist at the estimates, where `Equilibrium::evaluate` gives them, but have no standard errors: within the sampling error, {fold}"
                ))),
                Err(error) => Err(error.into()),
            }
        };
        let fit = self.fit.clone().with_smooth_functions(&names, functions)?;
        Ok(answers.warnings().iter().cloned().fold(fit, Fit::with_warning))
    }
}

impl<G: Game> fmt::Debug for EstimatedGame<G> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("EstimatedGame").field("equilibria", &self.equilibria).finish_non_exhaustive()
    }
}

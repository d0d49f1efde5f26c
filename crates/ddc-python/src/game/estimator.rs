//! A game's estimator, from its settings.

use ddc::game::{GameEstimator, GameMethod, MarketTypes};

use super::traced::Traced;
use super::{CompiledGame, Equilibrium, Markets};
use crate::failure::Result;
use crate::given::Given;
use crate::handle::{Named, Of, Vector};
use crate::running::Watch;
use crate::settings::settings;
use crate::shocks::given_shocks;

pub(crate) fn estimator<'a>(given: &Given<'_>, watch: &'a Watch) -> Result<GameEstimator<'a, Traced>> {
    let (game, markets) = (given.need::<Of<CompiledGame>>("_model")?, given.need::<Of<Markets>>("_data")?);
    let mut estimator = GameEstimator::new(&game, &markets).settings(settings(given, watch)?);
    let methods = [
        ("epl", GameMethod::Epl),
        ("npl", GameMethod::Npl),
        ("plain_npl", GameMethod::PlainNpl),
        ("two_step", GameMethod::TwoStep),
        ("least_squares", GameMethod::LeastSquares),
        ("efficient_least_squares", GameMethod::EfficientLeastSquares),
        ("maximum_likelihood", GameMethod::MaximumLikelihood),
    ];
    if let Some(method) = given.one_of("method", &methods)? {
        estimator = estimator.method(method);
    }
    if let Some(shocks) = given_shocks(given, "shocks", game.views())? {
        estimator = estimator.shocks(&*shocks);
    }
    if let Some(stage) = given.get("_first_stage")? {
        estimator = estimator.first_stage(crate::ccp::first_stage(&stage, game.views())?);
    }
    if let Some(stated) = given.get::<Given<'_>>("types")? {
        let types = MarketTypes::differing_in(&stated.need::<Named<Vector>>("differing_in")?.slices());
        estimator = estimator.types(if stated.need("unrelated_to_first_state")? {
            types.unrelated_to_first_state()
        } else {
            types
        });
    }
    Ok(if let Some(equilibrium) = given.get::<Of<Equilibrium>>("along")? {
        estimator.along(&equilibrium)
    } else {
        estimator
    })
}

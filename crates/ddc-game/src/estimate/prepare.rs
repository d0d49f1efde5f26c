//! From a user's settings to a criterion, with all that can be refused before a search.

use std::sync::{Arc, OnceLock};

use ddc_core::{Parameters, PeriodPattern};
use ddc_fit::{CustomEstimator, StandardErrors, Warning};

use super::criterion::GameCriterion;
use super::sample::Sample;
use super::setup::Setup;
use super::{Data, GameEstimator, GameMethod};
use crate::solve::{Point, settle};
use crate::structure::Structure;
use crate::types::TypeLayout;
use crate::{Error, Game, Markets};

/// With fewer markets, errors are by default not clustered.
const FEW_MARKETS: usize = 30;

/// The parameters of an estimation, as those of the game see them.
struct Roles<'a> {
    structure: &'a Structure,
    parameters: &'a Parameters,
    layout: &'a TypeLayout,
}

impl Roles<'_> {
    fn is_free(&self, of_game: usize) -> bool {
        self.layout.positions.iter().any(|positions| !self.parameters[positions[of_game]].is_fixed())
    }

    /// The first parameter of the transitions that is free, or else one that differs by type.
    fn in_moves(&self) -> Option<usize> {
        let of_moves =
            || (0..self.structure.in_transitions.len()).filter(|&at| self.structure.in_transitions[at]);
        of_moves().find(|&at| self.is_free(at)).or(of_moves().find(|&at| self.layout.differs(at)))
    }

    fn is_linear(&self) -> bool {
        let Structure { formulas, discount, in_transitions, .. } = self.structure;
        let (is_curved, in_discount) =
            (formulas.non_linear_parameters(), formulas.parameters_in([*discount as usize]));
        (0..is_curved.len())
            .all(|at| !(self.is_free(at) && (is_curved[at] || in_discount[at] || in_transitions[at])))
    }

    fn refuse_without_moves(&self, pattern: Option<PeriodPattern>) -> Result<(), Error> {
        let Some(free) = self.in_moves().filter(|&at| self.is_free(at)) else { return Ok(()) };
        if let Some(pattern) = pattern {
            return Err(ddc_core::Error::NoTransitions { pattern }.into());
        }
        let name = self.structure.parameters()[free].name();
        Err(Error::cannot(format!(
            "{name} enters the transitions, but no market is seen in two periods in a row; fix it, or give such markets"
        )))
    }
}

/// The choices that are available in the data, but never made.
fn never_chosen(structure: &Structure, counts: &[f64]) -> Vec<Warning> {
    let (mut is_offered, mut is_made) = (vec![false; structure.choices], vec![false; structure.choices]);
    for options in (0..structure.views.len()).map(|view| structure.options_of(view)) {
        let is_seen = counts[options.clone()].iter().any(|&count| count > 0.0);
        for (choice, option) in options.enumerate() {
            is_offered[choice] |= is_seen && structure.is_available[option];
            is_made[choice] |= counts[option] > 0.0;
        }
    }
    let never = (0..structure.choices).filter(|&choice| is_offered[choice] && !is_made[choice]);
    never.map(|choice| Warning::NeverChosen { choice: structure.view_model.choice_name(choice) }).collect()
}

/// The data as terms, with the kind of errors that those serve.
struct Prepared {
    sample: Sample,
    kind: Option<StandardErrors>,
    warnings: Vec<Warning>,
}

fn of_markets<G: Game>(
    markets: &Markets<G>,
    roles: &Roles<'_>,
    asked: Option<StandardErrors>,
) -> Result<Prepared, Error> {
    let (data, has_types) = (markets.data(), roles.layout.count() > 1);
    let (moves, mut warnings) = (&data.moves, Vec::new());
    if moves.spacing.transitions() == 0 {
        roles.refuse_without_moves(moves.spacing.pattern())?;
    } else if moves.impossible > 0 && roles.in_moves().is_some() {
        return Err(Error::cannot(format!(
            "the game rules out {} of the markets' moves. The first: {}",
            moves.impossible, moves.first_impossible
        )));
    } else if moves.impossible > 0 {
        warnings.push(Warning::ImpossibleMoves {
            moves: moves.impossible,
            first: moves.first_impossible.clone(),
        });
    }
    if has_types && moves.markets_with_gaps > 0 {
        warnings.push(Warning::Gaps { people: moves.markets_with_gaps });
    }
    if roles.layout.starts_steady && roles.structure.can_end {
        return Err(Error::cannot(
            "the game can end, so it has no steady state; make the types `unrelated_to_first_state`",
        ));
    }
    let is_clustered = has_types || markets.clusters().is_some() || data.ids.len() >= FEW_MARKETS;
    let kind = asked.or(is_clustered.then_some(StandardErrors::Clustered));
    let sample =
        Sample::of_markets(roles.structure, data, roles.in_moves().is_some(), roles.layout.starts_steady);
    if !has_types && !matches!(kind, Some(StandardErrors::Clustered | StandardErrors::Bootstrap(_))) {
        return Ok(Prepared { sample: sample.pooled(), kind, warnings });
    }
    let free = roles.parameters.iter().filter(|parameter| !parameter.is_fixed()).count();
    if data.ids.len() <= free {
        return Err(Error::cannot(format!(
            "types, and errors by market, need more markets than the {free} free parameters, but there are {}",
            data.ids.len()
        )));
    }
    Ok(Prepared { sample, kind, warnings })
}

impl<'a, G: Game> GameEstimator<'a, G> {
    fn prepare_data(&self, roles: &Roles<'_>) -> Result<Prepared, Error> {
        let asked = self.settings.standard_error_kind();
        match &self.data {
            Data::Markets(markets) if Arc::ptr_eq(markets.game().structure(), self.game.structure()) => {
                of_markets(markets, roles, asked)
            }
            Data::Markets(markets) => {
                // Another compilation may have other transitions, so the rows are read again.
                let mut again = self.game.markets();
                for row in markets.rows() {
                    again.push(row.id, row.period, row.state, row.choices)?;
                }
                of_markets(&again.build()?.with_clusters_of(markets), roles, asked)
            }
            Data::Totals(_) if self.types.is_some() || asked == Some(StandardErrors::Clustered) => {
                Err(Error::cannot("latent types and clustered errors need markets, and totals have none"))
            }
            Data::Totals(totals) => {
                totals.check(self.game.views())?;
                roles.refuse_without_moves(None)?;
                let sample = Sample::by_event(
                    &totals.table().into_iter().collect::<Vec<f64>>(),
                    roles.structure.options(),
                    None,
                );
                Ok(Prepared { sample, kind: asked, warnings: Vec::new() })
            }
        }
    }

    fn chosen_method(&self) -> Result<GameMethod, Error> {
        let needs_likelihood = self.types.is_some() || self.branch.is_some();
        match self.method {
            _ if self.types.is_some() && self.branch.is_some() => {
                Err(Error::cannot("latent types cannot be estimated `along` one equilibrium"))
            }
            None if !needs_likelihood => Ok(GameMethod::Epl),
            Some(method) if !needs_likelihood => Ok(method),
            None | Some(GameMethod::MaximumLikelihood) => Ok(GameMethod::MaximumLikelihood),
            Some(method) => Err(Error::cannot(format!(
                "latent types, and a given branch, need `GameMethod::MaximumLikelihood` and not {method:?}"
            ))),
        }
    }

    pub(super) fn prepare(&self) -> Result<CustomEstimator<'a, GameCriterion>, Error> {
        let (structure, method, shocks) =
            (self.game.structure(), self.chosen_method()?, Arc::from(self.shocks.clone()));
        let (mut declared, layout) = match &self.types {
            Some(types) => types.lay_out(self.game.parameters())?,
            None => (self.game.parameters().clone(), TypeLayout::of_one(self.game.parameters().len())),
        };
        if let Some(given) = &self.branch {
            structure.view_model.check_same_states(given.game().views())?;
            for (parameter, &value) in given.game().parameters().iter().zip(given.theta()) {
                declared.set(parameter.name(), value)?;
            }
        }
        let parameters = self.settings.apply(declared.clone())?;
        let roles = Roles { structure, parameters: &parameters, layout: &layout };
        let Prepared { sample, kind, mut warnings } = self.prepare_data(&roles)?;
        let counts = sample.counts(&sample.frequencies);
        warnings.extend(never_chosen(structure, &counts));
        let mut branch = None;
        if let Some(given) = &self.branch {
            let point = Point::new(structure, &shocks, given.theta(), given.point().play.values.clone())?;
            let settled = settle(point).ok().filter(|settled| settled.change <= 1e-6).ok_or_else(|| {
                Error::cannot("the equilibrium given to `along` is not one of this game under these shocks; solve for one that is")
            })?;
            branch = Some(settled.solved.point);
        }
        let markets = if let Data::Markets(markets) = &self.data { Some(markets) } else { None };
        let is_by_market = self.types.is_some()
            || matches!(kind, Some(StandardErrors::Clustered | StandardErrors::Bootstrap(_)));
        let coordinates = parameters.coordinates(&parameters.values(), |_| true)?;
        let types =
            if layout.count() > 1 { format!(", {} types of market", layout.count()) } else { String::new() };
        let setup = Setup {
            structure: structure.clone(),
            shocks,
            method,
            first_stage: self.first_stage.clone(),
            sample,
            directions: coordinates.directions().outer_iter().map(|row| row.to_vec()).collect(),
            coordinates,
            is_linear: roles.is_linear(),
            branch,
            ids: markets.filter(|_| self.types.is_some()).map_or(Vec::new(), |markets| markets.ids().into()),
            spacing: markets.map(|markets| markets.data().moves.spacing),
            warnings,
            estimates: OnceLock::new(),
            parameters,
            layout,
        };
        let name = format!("{method} of a game{types}, {} shocks", self.shocks.name());
        let mut estimator = CustomEstimator::new(&name, GameCriterion::new(setup), &declared)
            .settings(self.settings.clone())
            .data(&counts);
        if let Some(kind) = kind {
            estimator = estimator.standard_errors(kind);
        }
        Ok(match markets.and_then(Markets::clusters).filter(|_| is_by_market) {
            Some(clusters) => estimator.clusters(clusters),
            None => estimator,
        })
    }
}

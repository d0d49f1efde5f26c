//! Markets that differ in ways which the players see and the econometrician does not.

use std::ops::Range;

use ddc_core::Parameters;
use serde::{Deserialize, Serialize};

use crate::Error;

/// The name of the simplex of the types' shares.
const SHARES: &str = "share";
const MOST_TYPES: usize = 50;

#[derive(Clone, Debug)]
struct Differing {
    name: String,
    /// By type.
    starts: Vec<f64>,
}

/// Latent types of market. Each has its own values of some parameters, and its own equilibrium. A market keeps its type for ever.
///
/// A parameter that differs becomes `name_0`, `name_1` and so on, and the shares are `share_0` and so on. A market's first state is taken
/// as a draw from its type's steady state, as in Aguirregabiria and Mira (2007).
///
/// ```
/// use ddc_core::Logit;
/// use ddc_game::{Game, GameEstimator, GameSimulation, GameSolver, MarketTypes};
///
/// let game = ddc_models::EntryGame::with_firms(2).compile()?;
/// let (mut parameters, mut equilibria) = (game.parameters().clone(), Vec::new());
/// for size in [0.5, 1.5] {
///     parameters.set("size", size)?;
///     equilibria.push(GameSolver::new().solve(&game, &parameters.values(), &Logit)?);
/// }
/// let markets = GameSimulation::new(500, 10).run_types(&equilibria, &[0.3, 0.7])?;
/// let fit = GameEstimator::new(&game, &markets).types(MarketTypes::differing_in(&[("size", &[0.8, 1.2])])).run()?;
/// assert!((fit.estimate("share_0")?.value - 0.3).abs() < 0.1);
/// # Ok::<(), ddc_game::Error>(())
/// ```
#[derive(Clone, Debug)]
pub struct MarketTypes {
    differing: Vec<Differing>,
    starts_steady: bool,
}

impl MarketTypes {
    /// From the name of each parameter that differs, and its starting value for each of 2 to 50 types. The search starts from a two-step fit without types,
    /// and puts the types as far apart as these values are.
    pub fn differing_in(parameters: &[(&str, &[f64])]) -> Self {
        let differing =
            parameters.iter().map(|&(name, starts)| Differing { name: name.into(), starts: starts.into() });
        Self { differing: differing.collect(), starts_steady: true }
    }

    /// Takes a market's first state to say nothing of its type, as when all markets are seen from their birth.
    #[must_use]
    pub fn unrelated_to_first_state(self) -> Self {
        Self { starts_steady: false, ..self }
    }

    fn count(&self, of_game: &Parameters) -> Result<usize, Error> {
        let count = self.differing.first().map_or(0, |first| first.starts.len());
        for (k, Differing { name, starts }) in self.differing.iter().enumerate() {
            let position = of_game.position(name)?;
            let reason = if starts.len() != count {
                "it needs as many starting values as the others"
            } else if self.differing[..k].iter().any(|earlier| earlier.name == *name) {
                "it is given twice"
            } else if of_game.simplexes().any(|(_, positions)| positions.contains(&position)) {
                "a probability of a simplex cannot differ by type"
            } else {
                continue;
            };
            return Err(
                ddc_core::Error::InvalidParameter { name: name.clone(), reason: reason.into() }.into()
            );
        }
        ddc_core::Error::check_setting(
            "types",
            count as f64,
            (2..=MOST_TYPES).contains(&count),
            "from 2 to 50",
        )?;
        Ok(count)
    }

    /// All parameters, and where each type finds its own.
    pub(crate) fn lay_out(&self, of_game: &Parameters) -> Result<(Parameters, TypeLayout), Error> {
        let count = self.count(of_game)?;
        let (mut all, mut positions) = (Parameters::new(), vec![Vec::new(); count]);
        while let Some(parameter) = of_game.iter().nth(positions[0].len()) {
            let (first, (lower, upper)) = (all.len(), parameter.bounds());
            let simplex = of_game.simplexes().find(|(_, members)| members.start == positions[0].len());
            let differing = self.differing.iter().find(|differing| differing.name == parameter.name());
            if let Some((name, members)) = simplex {
                all = all.simplex(name, &of_game.values()[members.clone()]);
                for (k, member) in members.enumerate() {
                    all.set_fixed(&format!("{name}_{k}"), of_game[member].is_fixed())?;
                }
            } else if let Some(Differing { name, starts }) = differing {
                for (kind, &start) in starts.iter().enumerate() {
                    all = all
                        .bounded(format!("{name}_{kind}"), start, lower, upper)
                        .fixed_if(parameter.is_fixed());
                }
            } else {
                all = all
                    .bounded(parameter.name(), parameter.value(), lower, upper)
                    .fixed_if(parameter.is_fixed());
            }
            for (kind, positions) in positions.iter_mut().enumerate() {
                positions.extend(if differing.is_some() {
                    first + kind..first + kind + 1
                } else {
                    first..all.len()
                });
            }
        }
        let shares = all.len()..all.len() + count;
        Ok((
            all.simplex(SHARES, &vec![1.0 / count as f64; count]),
            TypeLayout { positions, shares, starts_steady: self.starts_steady },
        ))
    }
}

/// How the parameters of an estimation give those of each type's game.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub(crate) struct TypeLayout {
    /// By type and parameter of the game.
    pub(crate) positions: Vec<Vec<usize>>,
    /// Empty if there is one type.
    pub(crate) shares: Range<usize>,
    pub(crate) starts_steady: bool,
}

impl TypeLayout {
    pub(crate) fn of_one(parameters: usize) -> Self {
        Self { positions: vec![(0..parameters).collect()], shares: 0..0, starts_steady: false }
    }

    pub(crate) fn count(&self) -> usize {
        self.positions.len()
    }

    /// One type's part of an array by parameter of the estimation.
    pub(crate) fn of_type(&self, kind: usize, all: &[f64]) -> Vec<f64> {
        self.positions[kind].iter().map(|&position| all[position]).collect()
    }

    pub(crate) fn shares(&self, all: &[f64]) -> Vec<f64> {
        if self.shares.is_empty() { vec![1.0] } else { all[self.shares.clone()].to_vec() }
    }

    /// Whether a parameter of the game differs by type.
    pub(crate) fn differs(&self, parameter: usize) -> bool {
        self.positions.iter().any(|positions| positions[parameter] != self.positions[0][parameter])
    }
}

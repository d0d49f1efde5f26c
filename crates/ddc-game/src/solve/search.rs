//! A search for equilibria from many starts.

use std::fmt;

use ddc_core::{Policy, RandomStream, Shocks};
use ddc_fit::text::Table;
use rayon::prelude::*;

use super::{EquilibriumMethod, GameSolver, Point, Solved, Stability, values_of};
use crate::operator::{gap, minus, moved};
use crate::{CompiledGame, Equilibrium, Error, Game};

/// Equilibria are the same if no probability differs by more than this.
const SAME: f64 = 1e-6;
/// The starts whose results are held at once.
const BATCH: usize = 16;

/// The distinct equilibria that a [search](GameSolver::search) has found, in the order of their finding. There may be others.
#[derive(Clone, Debug)]
pub struct Equilibria<G: Game> {
    found: Vec<Equilibrium<G>>,
    stabilities: Vec<Stability>,
    hits: Vec<usize>,
    failures: usize,
}

impl<G: Game> Equilibria<G> {
    /// The equilibria.
    pub fn found(&self) -> &[Equilibrium<G>] {
        &self.found
    }

    /// The stability of each.
    pub fn stabilities(&self) -> &[Stability] {
        &self.stabilities
    }

    /// How many starts reached each. If some were reached only once or twice, more starts are likely to find more.
    pub fn hits(&self) -> &[usize] {
        &self.hits
    }

    /// How many starts reached none.
    pub fn failures(&self) -> usize {
        self.failures
    }
}

impl<G: Game> fmt::Display for Equilibria<G> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let mut table = Table::new(["equilibrium", "starts", "spectral radius", "under best replies"]);
        for (number, (stability, hits)) in self.stabilities.iter().zip(&self.hits).enumerate() {
            let verdict = match stability {
                stability if stability.is_stable() => "stable",
                stability if stability.is_stable_when_damped() => "stable if damped",
                _ => "unstable",
            };
            table.row([
                number.to_string(),
                hits.to_string(),
                format!("{:.3}", stability.spectral_radius),
                verdict.into(),
            ]);
        }
        let starts = self.failures + self.hits.iter().sum::<usize>();
        write!(
            f,
            "{table}{} of {starts} starts reached none. The game may have other equilibria.",
            self.failures
        )
    }
}

/// Random strategies. A start draws odds for each group, and for each view within it, so that some starts favour one group throughout.
fn random_start(first: &Point, random: &mut RandomStream) -> Result<Point, Error> {
    let structure = first.structure();
    let (of_groups, of_views) = (2.0 * random.uniform(), 1.5 * random.uniform());
    let mut draw = |power: f64| (1e-3 - (1.0 - random.uniform()).ln()).powf(power);
    let mut weights = vec![0.0; structure.options()];
    for group in &structure.groups {
        let common: Vec<f64> = (0..structure.choices).map(|_| draw(of_groups)).collect();
        for option in group.views.start * structure.choices..group.views.end * structure.choices {
            weights[option] = f64::from(structure.is_available[option])
                * common[option % structure.choices]
                * draw(of_views);
        }
    }
    let policy = Policy::new(&structure.view_model, |view, _| {
        let weights = &weights[structure.options_of(view)];
        weights.iter().map(|weight| weight / weights.iter().sum::<f64>()).collect::<Vec<f64>>()
    })?;
    first.with_values(values_of(structure, &*first.shocks, &policy)?)
}

/// A random point between two known equilibria. Unstable ones tend to lie there.
fn between<G: Game>(found: &[Equilibrium<G>], random: &mut RandomStream) -> Result<Point, Error> {
    let mut points: Vec<&Point> = found.iter().map(Equilibrium::point).collect();
    random.shuffle(&mut points);
    let (from, to) = (&points[0].play.values, &points[1].play.values);
    points[0].with_values(moved(from, 0.25 + 0.5 * random.uniform(), &minus(to, from)))
}

impl GameSolver {
    /// Looks for equilibria from the solver's own start and from random ones, so many in all. One in four goes by best replies, the first among
    /// them, and the others by Newton's method, some from between the equilibria already found. No search can show that it has found all.
    ///
    /// ```
    /// use ddc_game::{Game, GameSolver};
    /// use ddc_models::Duopoly;
    ///
    /// let game = Duopoly.compile()?;
    /// let equilibria = GameSolver::new().search(&game, &game.parameters().values(), &Duopoly::shocks()?, 200)?;
    /// assert_eq!(equilibria.found().len(), 5);
    /// println!("{equilibria}");
    /// # Ok::<(), ddc_game::Error>(())
    /// ```
    ///
    /// # Errors
    /// If the game is invalid at these parameters, the shocks do not fit it, there are not 1 to 10⁶ starts, or none reaches an equilibrium.
    pub fn search<G: Game>(
        &self,
        game: &CompiledGame<G>,
        theta: &[f64],
        shocks: &dyn Shocks,
        starts: usize,
    ) -> Result<Equilibria<G>, Error> {
        ddc_core::Error::check_setting(
            "starts",
            starts as f64,
            (1..=1_000_000).contains(&starts),
            "from 1 to 1e6",
        )?;
        let first = self.first_point(game, theta, shocks)?;
        let run = |start: usize, found: &[Equilibrium<G>]| {
            let random = &mut RandomStream::of_start(self.seed, start);
            let point = match start % 4 {
                _ if start == 0 => first.clone(),
                1 if found.len() > 1 => between(found, random)?,
                _ => random_start(&first, random)?,
            };
            self.run(
                if start.is_multiple_of(4) {
                    EquilibriumMethod::BestReplies
                } else {
                    EquilibriumMethod::Newton
                },
                point,
            )
        };
        let mut all =
            Equilibria { found: Vec::new(), stabilities: Vec::new(), hits: Vec::new(), failures: 0 };
        let mut first_failure = None;
        for batch in (0..starts).step_by(BATCH) {
            for outcome in (batch..starts.min(batch + BATCH))
                .into_par_iter()
                .map(|start| run(start, &all.found))
                .collect::<Vec<_>>()
            {
                match outcome {
                    Ok(solved) => all.add(game, solved)?,
                    Err(error) => {
                        all.failures += 1;
                        first_failure.get_or_insert(error);
                    }
                }
            }
        }
        first_failure.filter(|_| all.found.is_empty()).map_or(Ok(all), Err)
    }
}

impl<G: Game> Equilibria<G> {
    fn add(&mut self, game: &CompiledGame<G>, solved: Solved) -> Result<(), Error> {
        let is_same = |known: &Equilibrium<G>| {
            gap(known.point().play.probabilities(), solved.point.play.probabilities()) <= SAME
        };
        if let Some(known) = self.found.iter().position(is_same) {
            self.hits[known] += 1;
            return Ok(());
        }
        let equilibrium = Equilibrium::new(game, solved);
        self.stabilities.push(equilibrium.stability()?);
        self.found.push(equilibrium);
        self.hits.push(1);
        Ok(())
    }
}

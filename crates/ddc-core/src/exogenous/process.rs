//! How an exogenous part moves.
//!
//! The autoregressions stand for z′ = ρ·z + σ·e, with a standard normal e. Its long-run standard deviation is s = σ/√(1 − ρ²).

use std::sync::OnceLock;

use ddc_math::quadrature::Rule;

use super::Ranged;
use crate::Real;

/// The most levels of a chain, whose matrix then takes 32 MB.
pub(crate) const MOST_LEVELS: usize = 2000;
/// The most levels of Rouwenhorst's chain and of a quadrature, whose smallest probabilities would underflow.
const MOST_NODES: usize = 200;

/// The moves of an [`Exogenous`](crate::Exogenous) part between its levels, and the number for which each level stands. Any [`Real`] may
/// depend on parameters, which can then be estimated. Faults show when the model is compiled, or when the parameters take a number out of its range.
///
/// | Process | Levels | [`point`](Self::point) |
/// |---|---|---|
/// | [`markov`](Self::markov) | 2,000 | The level |
/// | [`independent`](Self::independent) | Any number | The level |
/// | [`tauchen`](Self::tauchen), [`tauchen_on`](Self::tauchen_on) | 2 to 2,000 | Its grid |
/// | [`rouwenhorst`](Self::rouwenhorst) | 2 to 200 | Its grid |
/// | [`normal`](Self::normal) | 200 | The nodes |
///
/// The last four take no time to make, so a utility may make one to ask for a point.
///
/// ```
/// use ddc_core::Process;
///
/// let demand = Process::rouwenhorst(3, 0.5, 1.0);
/// assert_eq!(demand.probability(0, 0).constant(), Some(0.5625));
/// assert_eq!(demand.point(1).constant(), Some(0.0));
/// let price = Process::independent([0.8, 0.2]);
/// assert_eq!(price.probability(0, 1).constant(), Some(0.2));
/// ```
#[derive(Clone, Debug)]
pub struct Process {
    levels: usize,
    law: Law,
}

#[derive(Clone, Debug)]
enum Law {
    Markov(Vec<Real>),
    Independent(Vec<Real>),
    Tauchen { persistence: Real, sd: Real, width: f64 },
    OnGrid { grid: Vec<f64>, intercept: Real, persistence: Real, sd: Real },
    Rouwenhorst { persistence: Real, sd: Real },
    Normal,
}

impl Process {
    /// A Markov chain, by the probability of a move from its first argument to its second.
    pub fn markov<P: Into<Real>>(levels: usize, probability: impl Fn(usize, usize) -> P) -> Self {
        let entries = if levels <= MOST_LEVELS { levels * levels } else { 0 };
        let matrix = (0..entries).map(|entry| probability(entry / levels, entry % levels).into());
        Self { levels, law: Law::Markov(matrix.collect()) }
    }

    /// A level that is drawn afresh each period, with these probabilities.
    pub fn independent(probabilities: impl IntoIterator<Item = impl Into<Real>>) -> Self {
        let probabilities: Vec<Real> = probabilities.into_iter().map(Into::into).collect();
        Self { levels: probabilities.len(), law: Law::Independent(probabilities) }
    }

    /// A standard normal variable that is drawn afresh each period, on the nodes of the Gauss-Hermite rule. Means of polynomials of a degree
    /// below 2·`levels` are exact.
    pub fn normal(levels: usize) -> Self {
        Self { levels, law: Law::Normal }
    }

    /// An autoregression of mean zero, by Tauchen (1986). `sd` is that of its innovation. The grid is even, and reaches `width` long-run standard
    /// deviations each way; 3 is usual. It moves with the parameters.
    pub fn tauchen(levels: usize, persistence: impl Into<Real>, sd: impl Into<Real>, width: f64) -> Self {
        Self { levels, law: Law::Tauchen { persistence: persistence.into(), sd: sd.into(), width } }
    }

    /// z′ = `intercept` + `persistence`·z + `sd`·e, rounded to the nearest point of a rising grid. The grid stays put, so observed moves between its
    /// points identify all three numbers.
    pub fn tauchen_on(
        grid: &[f64],
        intercept: impl Into<Real>,
        persistence: impl Into<Real>,
        sd: impl Into<Real>,
    ) -> Self {
        let (intercept, persistence, sd) = (intercept.into(), persistence.into(), sd.into());
        Self { levels: grid.len(), law: Law::OnGrid { grid: grid.to_vec(), intercept, persistence, sd } }
    }

    /// An autoregression of mean zero, by Rouwenhorst (1995). `sd` is that of its innovation. The chain has the exact variance and persistence
    /// with any number of levels, so it suits a persistence near 1. Its grid moves with the parameters.
    pub fn rouwenhorst(levels: usize, persistence: impl Into<Real>, sd: impl Into<Real>) -> Self {
        Self { levels, law: Law::Rouwenhorst { persistence: persistence.into(), sd: sd.into() } }
    }

    /// The number of levels.
    pub fn levels(&self) -> usize {
        self.levels
    }

    pub(crate) fn is_independent(&self) -> bool {
        matches!(self.law, Law::Independent(_) | Law::Normal)
    }

    /// Its number of this kind, if it has one with a range.
    pub(crate) fn number(&self, kind: Ranged) -> Option<Real> {
        match (&self.law, kind) {
            (
                Law::Tauchen { persistence, .. } | Law::Rouwenhorst { persistence, .. },
                Ranged::Persistence,
            ) => Some(*persistence),
            (Law::Tauchen { sd, .. } | Law::Rouwenhorst { sd, .. } | Law::OnGrid { sd, .. }, Ranged::Sd) => {
                Some(*sd)
            }
            _ => None,
        }
    }

    /// What is wrong with its settings, if anything.
    pub(crate) fn fault(&self) -> Option<String> {
        let allowed = match self.law {
            Law::Independent(_) => 1..=usize::MAX,
            Law::Markov(_) => 1..=MOST_LEVELS,
            Law::Tauchen { .. } | Law::OnGrid { .. } => 2..=MOST_LEVELS,
            Law::Rouwenhorst { .. } => 2..=MOST_NODES,
            Law::Normal => 1..=MOST_NODES,
        };
        match &self.law {
            _ if self.levels == 0 => Some("it has no levels".into()),
            _ if !allowed.contains(&self.levels) => Some(format!(
                "it has {} levels, but may have {} to {}",
                self.levels,
                allowed.start(),
                allowed.end()
            )),
            Law::Tauchen { width, .. } if !(*width > 0.0 && width.is_finite()) => {
                Some(format!("its width is {width}, but must be positive and finite"))
            }
            _ if self.number(Ranged::Sd).and_then(|sd| sd.constant()) == Some(0.0) => {
                Some("its sd is 0, but must be positive".into())
            }
            Law::OnGrid { grid, .. } => {
                let fall =
                    grid.windows(2).find(|pair| !(pair[0] < pair[1] && (pair[1] - pair[0]).is_finite()))?;
                Some(format!("its grid must rise, but {} is followed by {}", fall[0], fall[1]))
            }
            _ => None,
        }
    }

    /// A place on an even grid from −1 to 1.
    fn place(&self, level: f64) -> f64 {
        2.0 * level / (self.levels - 1) as f64 - 1.0
    }

    fn rule(&self) -> Option<&'static [(f64, f64)]> {
        static RULES: [OnceLock<Rule>; MOST_NODES + 1] = [const { OnceLock::new() }; MOST_NODES + 1];
        Some(RULES.get(self.levels)?.get_or_init(|| Rule::hermite(self.levels)).points())
    }

    /// The number for which a level stands; NaN if there is no such level.
    pub fn point(&self, level: usize) -> Real {
        if level >= self.levels {
            return f64::NAN.into();
        }
        match &self.law {
            Law::Markov(_) | Law::Independent(_) => (level as f64).into(),
            Law::Tauchen { persistence, sd, width } => {
                *sd * long_run(*persistence) * (width * self.place(level as f64))
            }
            Law::OnGrid { grid, .. } => grid[level].into(),
            Law::Rouwenhorst { persistence, sd } => {
                *sd * long_run(*persistence) * (((self.levels - 1) as f64).sqrt() * self.place(level as f64))
            }
            Law::Normal => self.rule().map_or(f64::NAN, |rule| rule[level].0).into(),
        }
    }

    /// The probability of a move between two levels; NaN if there are no such levels.
    pub fn probability(&self, from: usize, to: usize) -> Real {
        let missing = Real::from(f64::NAN);
        if from.max(to) >= self.levels {
            return missing;
        }
        match &self.law {
            Law::Markov(matrix) => matrix.get(from * self.levels + to).copied().unwrap_or(missing),
            Law::Independent(probabilities) => probabilities[to],
            Law::Tauchen { persistence, width, .. } => {
                let (reach, mean) = (long_run(*persistence) * *width, *persistence * self.place(from as f64));
                self.of_cell(to, |above| reach * (self.place(above as f64 - 0.5) - mean))
            }
            Law::OnGrid { grid, intercept, persistence, sd } => {
                let mean = *intercept + *persistence * grid[from];
                self.of_cell(to, |above| (0.5 * (grid[above - 1] + grid[above]) - mean) / *sd)
            }
            Law::Rouwenhorst { persistence, .. } => {
                rouwenhorst(self.levels - 1, from, to, (1.0 + *persistence) / 2.0)
            }
            Law::Normal => self.rule().map_or(missing, |rule| rule[to].1.into()),
        }
    }

    /// The normal probability of a level's cell. `edge` gives the standardised edge below a level.
    fn of_cell(&self, level: usize, edge: impl Fn(usize) -> Real) -> Real {
        match (level > 0, level + 1 < self.levels) {
            (true, true) => Real::normal_interval(edge(level), edge(level + 1)),
            (true, false) => (-edge(level)).normal_cdf(),
            (false, true) => edge(level + 1).normal_cdf(),
            (false, false) => Real::ONE,
        }
    }
}

/// s/σ.
fn long_run(persistence: Real) -> Real {
    (1.0 - persistence * persistence).powf(-0.5)
}

/// The level counts how many of some switches are on. Each stays as it is with one probability.
fn rouwenhorst(switches: usize, from: usize, to: usize, stays: Real) -> Real {
    let binomial = |n: usize, k: usize| (0..k).map(|i| (n - i) as f64 / (i + 1) as f64).product::<f64>();
    let with_still_on = |still_on: usize| {
        let flips = from + to - 2 * still_on;
        let ways = binomial(from, still_on) * binomial(switches - from, to - still_on);
        stays.powf((switches - flips) as f64) * (1.0 - stays).powf(flips as f64) * ways
    };
    ((from + to).saturating_sub(switches)..=from.min(to)).map(with_still_on).sum()
}

//! A Markov chain from the frequencies of observed moves.

use ndarray::Array2;

use super::Process;
use super::process::MOST_LEVELS;
use crate::{Error, Parameters, Real};

/// A chain estimated from data: the probability of a move is its share of the moves from its level.
///
/// [`process`](Self::process) takes those shares as known. For standard errors that allow for them, make them parameters by
/// [`add_parameters`](Self::add_parameters) and [`process_at`](Self::process_at), and give the estimator a panel.
///
/// ```
/// use ddc_core::{ObservedChain, Parameters};
///
/// let chain = ObservedChain::new(2, [[0, 0, 1, 0], [1, 1, 1, 0]])?;
/// assert_eq!(chain.probabilities()[[1, 0]], 0.5);
/// assert_eq!(chain.add_parameters(Parameters::new(), "demand")[1].name(), "demand_0_1");
/// # Ok::<(), ddc_core::Error>(())
/// ```
#[derive(Clone, Debug, PartialEq)]
pub struct ObservedChain {
    probabilities: Array2<f64>,
}

impl ObservedChain {
    /// From series of levels in consecutive periods. Cut a series in two where it has a gap.
    ///
    /// # Errors
    /// [`Error::InvalidTable`] for a level that is out of range, or from which no move is seen; or an error for over 2,000 levels.
    pub fn new(
        levels: usize,
        series: impl IntoIterator<Item = impl IntoIterator<Item = usize>>,
    ) -> Result<Self, Error> {
        Error::check_setting("levels", levels as f64, (1..=MOST_LEVELS).contains(&levels), "from 1 to 2000")?;
        let mut counts = Array2::<f64>::zeros((levels, levels));
        for (number, series) in (1..).zip(series) {
            let mut last = None;
            for (place, level) in (1..).zip(series) {
                if level >= levels {
                    let reason = format!("the level is {level}, but the highest is {}", levels - 1);
                    return Err(Error::InvalidTable {
                        place: format!("series {number}, value {place}"),
                        reason,
                    });
                }
                if let Some(from) = last.replace(level) {
                    counts[[from, level]] += 1.0;
                }
            }
        }
        for (level, mut row) in counts.outer_iter_mut().enumerate() {
            let total = row.sum();
            if total == 0.0 {
                let reason = "no move from it is seen; join it to a neighbour".into();
                return Err(Error::InvalidTable { place: format!("level {level}"), reason });
            }
            row /= total;
        }
        Ok(Self { probabilities: counts })
    }

    /// By the level from which a move starts, and that to which it leads.
    pub fn probabilities(&self) -> &Array2<f64> {
        &self.probabilities
    }

    /// The chain with those probabilities.
    pub fn process(&self) -> Process {
        Process::markov(self.probabilities.nrows(), |from, to| self.probabilities[[from, to]])
    }

    /// The levels that were seen to follow one.
    fn followers(&self, from: usize) -> Vec<usize> {
        (0..self.probabilities.ncols()).filter(|&to| self.probabilities[[from, to]] > 0.0).collect()
    }

    /// Adds a simplex `NAME_i` for each level i that several levels follow, over those in rising order. Moves that were never seen stay impossible.
    #[must_use]
    pub fn add_parameters(&self, mut parameters: Parameters, name: &str) -> Parameters {
        for from in 0..self.probabilities.nrows() {
            let shares: Vec<f64> =
                self.followers(from).iter().map(|&to| self.probabilities[[from, to]]).collect();
            if shares.len() > 1 {
                parameters = parameters.simplex(format!("{name}_{from}"), &shares);
            }
        }
        parameters
    }

    /// The chain at those parameters. Pass `&theta[first..]`, where `first` is the number of parameters that came before them.
    pub fn process_at(&self, theta: &[Real]) -> Process {
        let levels = self.probabilities.nrows();
        let (mut matrix, mut theta) = (self.probabilities.mapv(Real::from), theta.iter());
        for from in 0..levels {
            let followers = self.followers(from);
            for &to in followers.iter().filter(|_| followers.len() > 1) {
                matrix[[from, to]] = theta.next().copied().unwrap_or(f64::NAN.into());
            }
        }
        Process::markov(levels, |from, to| matrix[[from, to]])
    }
}

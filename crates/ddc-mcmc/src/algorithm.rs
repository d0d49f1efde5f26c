//! Which moves a chain makes.

/// One kind of step of a chain. Each leaves the posterior exactly as it is.
///
/// The moves that change one or two components then shift all locations together, so that the
/// model keeps the choice shares of the data. Without that most of them would be rejected.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, serde::Serialize, serde::Deserialize)]
#[serde(rename_all = "snake_case")]
#[non_exhaustive]
// Checkpoints hold each move's number, so a new one goes last.
pub enum Move {
    /// Hamiltonian Monte Carlo in all continuous parameters, tuned for each number of components.
    Hamiltonian,
    /// The reversible jump of equation (13): a new component comes from a Gaussian approximation
    /// to its conditional posterior.
    GaussianJump,
    /// A component is born from the prior, or dies.
    BirthOrDeath,
    /// A component splits into two with about its mean and variance, or two merge.
    SplitOrMerge,
    /// One location, or one scale, is drawn afresh from its prior. In the symmetric family a location takes a long step instead.
    Redraw,
    /// One component's weight, scale or locations take a random step. It stands in for
    /// [`Hamiltonian`](Self::Hamiltonian) where that is left out; beside it, it does not pay.
    Walk,
    /// All locations, scales and utility coefficients are shifted and rescaled together. Warm-up
    /// learns which combinations the data leave free, such as a coefficient with the shift of the
    /// locations that cancels its mean effect.
    Affine,
    /// The probabilities of one simplex are drawn from their Dirichlet posterior given the observed
    /// transitions, or take a random step.
    Probabilities,
    /// A Langevin step under Fisher's information at the current point, which bends with the posterior's ridge.
    Ridge,
    /// A component splits, or two merge, and all else adjusts so that the choice probabilities stay about as they were.
    RidgeJump,
    /// In the symmetric family a component takes another quiet choice, or none, and all else adjusts likewise.
    QuietChoice,
    /// An independent draw from around one of the modes. With this move the sampler first searches for those, and starts its chains there.
    ModeJump,
}

pub(crate) const MOVES: [Move; 12] = [
    Move::Hamiltonian,
    Move::GaussianJump,
    Move::BirthOrDeath,
    Move::SplitOrMerge,
    Move::Redraw,
    Move::Walk,
    Move::Affine,
    Move::Probabilities,
    Move::Ridge,
    Move::RidgeJump,
    Move::QuietChoice,
    Move::ModeJump,
];

/// The moves of a [`Sampler`](crate::Sampler), and how they are scheduled.
#[derive(Clone, Debug, PartialEq, Eq, serde::Serialize, serde::Deserialize)]
#[serde(deny_unknown_fields)]
pub struct Algorithm {
    pub(crate) moves: Vec<Move>,
    pub(crate) as_printed: bool,
    /// The Hamiltonian paths after each jump.
    #[serde(default = "one")]
    pub(crate) paths: usize,
    #[serde(default)]
    pub(crate) tunes_late: bool,
}

fn one() -> usize {
    1
}

impl Algorithm {
    /// The default: the moves that pay, in shares that each chain learns during warm-up from how
    /// far each move takes it for its count of work.
    pub fn adaptive() -> Self {
        Self::of(
            &MOVES
                .into_iter()
                .filter(|kind| !matches!(kind, Move::GaussianJump | Move::Walk))
                .collect::<Vec<_>>(),
        )
    }

    /// Algorithm 1 of Norets and Shimizu: for each draw, one [`Move::GaussianJump`] and one
    /// [`Move::Hamiltonian`] with a diagonal mass matrix. Unknown transition probabilities add one
    /// [`Move::Probabilities`] for each simplex, and the symmetric family one [`Move::QuietChoice`]. As in the paper, the
    /// Hamiltonian move is tuned for each number of components when that is first met, even after warm-up.
    pub fn norets_shimizu() -> Self {
        let moves = vec![Move::GaussianJump, Move::Hamiltonian, Move::QuietChoice, Move::Probabilities];
        Self { moves, as_printed: true, paths: 1, tunes_late: true }
    }

    /// With [`norets_shimizu`](Self::norets_shimizu), the Hamiltonian moves after each jump, from 1 to 1,000. Their appendix D.2 makes 10.
    #[must_use]
    pub fn paths_per_jump(self, paths: usize) -> Self {
        Self { paths, ..self }
    }

    /// Without what version 0.1 lacked.
    pub(crate) fn as_released(&self) -> Self {
        let moves = self
            .moves
            .iter()
            .copied()
            .filter(|&kind| kind as usize <= Move::Probabilities as usize)
            .collect();
        Self { moves, tunes_late: false, ..*self }
    }

    /// These moves in learnt shares. A sampler leaves out those that have nothing to move, and
    /// refuses a set that leaves some unknown unmoved.
    pub fn of(moves: &[Move]) -> Self {
        Self {
            moves: MOVES.into_iter().filter(|kind| moves.contains(kind)).collect(),
            as_printed: false,
            paths: 1,
            tunes_late: false,
        }
    }
}

impl Default for Algorithm {
    fn default() -> Self {
        Self::adaptive()
    }
}

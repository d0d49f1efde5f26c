//! The settings of the solver that works along the way: section 3 of Norets (2009).

mod history;

pub use history::History;

/// The solver of Norets (2009), which works within a Markov chain. It runs with any number of persistent shocks, but its error grows with them, and the default points are too few for four.
///
/// Each draw of the chain has a random grid of the shocks, on which each of its proposals takes a few Bellman
/// steps. The first starts from the nearest values in a bounded history, by importance sampling; the
/// others go on from the new grid alone. The sampler then averages over the nearest grids, the new one
/// included. Observed states are summed over exactly, and a reset shock starts from 0 (Corollaries 1 and 2).
/// Distance is in prior standard deviations. The grids are scrambled Sobol points.
///
/// | Setting | Default | Range |
/// |---|---|---|
/// | [`history`](Self::history) | 100 grids | 1 to 10⁶ |
/// | [`neighbours`](Self::neighbours), [`kernel`](Self::kernel) | the nearest one | up to the history |
/// | [`points`](Self::points) | 48 | 1 to 4,096; rounded up to a multiple of 16 |
/// | [`growth`](Self::growth) | 0.05, 0 | 1 > γ₁ > γ₂ ≥ 0, or both 0 |
/// | [`bellman_steps`](Self::bellman_steps) | 20 | 1 to 10⁵ |
/// | [`freeze_after`](Self::freeze_after) | never | |
///
/// A history may hold 2.5·10⁸ values.
///
/// ```
/// let as_printed = ddc_solve::Neighbours::new().bellman_steps(1).history(1000).neighbours(3).growth(0.2, 0.1);
/// ```
#[derive(Clone, Copy, Debug, PartialEq, serde::Serialize, serde::Deserialize)]
#[serde(default, deny_unknown_fields)]
pub struct Neighbours {
    history: usize,
    neighbours: usize,
    bandwidth: Option<f64>,
    points: usize,
    growth: (f64, f64),
    bellman_steps: usize,
    freeze_after: Option<usize>,
}

impl Default for Neighbours {
    fn default() -> Self {
        Self {
            history: 100,
            neighbours: 1,
            bandwidth: None,
            points: 48,
            growth: (0.05, 0.0),
            bellman_steps: 20,
            freeze_after: None,
        }
    }
}

impl Neighbours {
    /// The defaults.
    pub fn new() -> Self {
        Self::default()
    }

    /// How many of the latest grids are kept, before growth.
    #[must_use]
    pub fn history(mut self, grids: usize) -> Self {
        self.history = grids;
        self
    }

    /// How many of the nearest are averaged, before growth.
    #[must_use]
    pub fn neighbours(mut self, grids: usize) -> Self {
        self.neighbours = grids;
        self
    }

    /// Averages the whole history instead, with a normal kernel of this bandwidth in the distance (Imai, Jain and Ching, 2009).
    #[must_use]
    pub fn kernel(mut self, bandwidth: f64) -> Self {
        self.bandwidth = Some(bandwidth);
        self
    }

    /// The points of a grid, before growth.
    #[must_use]
    pub fn points(mut self, points: usize) -> Self {
        self.points = points;
        self
    }

    /// At draw t, multiplies the history by t^γ₁, the neighbours by t^γ₂ and the points by t^(γ₁ − γ₂), as
    /// Assumption 6 has it. With both 0 nothing grows, and the error does not vanish.
    #[must_use]
    pub fn growth(mut self, of_history: f64, of_neighbours: f64) -> Self {
        self.growth = (of_history, of_neighbours);
        self
    }

    /// The Bellman steps for each value of the parameters.
    #[must_use]
    pub fn bellman_steps(mut self, steps: usize) -> Self {
        self.bellman_steps = steps;
        self
    }

    /// Adds nothing to the history after this many draws, warm-up included, so that the chain goes on with one
    /// fixed approximation (section 4). Steps after the first are then taken on the nearest grid, and not kept.
    #[must_use]
    pub fn freeze_after(mut self, draws: usize) -> Self {
        self.freeze_after = Some(draws);
        self
    }

    fn check(&self) -> Result<(), ddc_core::Error> {
        let check = ddc_core::Error::check_setting;
        let Self { history, neighbours, points, bellman_steps, growth: (first, second), .. } = *self;
        check("history", history as f64, (1..=1_000_000).contains(&history), "from 1 to 1e6")?;
        check("neighbours", neighbours as f64, (1..=history).contains(&neighbours), "from 1 to the history")?;
        check("points", points as f64, (1..=4096).contains(&points), "from 1 to 4096")?;
        check(
            "bellman_steps",
            bellman_steps as f64,
            (1..=100_000).contains(&bellman_steps),
            "from 1 to 1e5",
        )?;
        let ordered = 1.0 > first && first > second && second >= 0.0 || self.growth == (0.0, 0.0);
        check(
            "growth",
            first,
            ordered,
            "below 1 and above that of the neighbours, which is not negative; or both 0",
        )?;
        self.bandwidth.map_or(Ok(()), |width| {
            check("bandwidth", width, (1e-50..1e50).contains(&width), "positive and finite")
        })
    }
}

/// Its settings, as checkpoints have them. The text belongs to their format.
pub fn neighbours_identity(settings: &Neighbours) -> String {
    let Neighbours {
        history,
        neighbours,
        bandwidth,
        points,
        growth: (rate, power),
        bellman_steps,
        freeze_after,
    } = settings;
    format!(
        "Neighbours {{ history: {history}, neighbours: {neighbours}, bandwidth: {bandwidth:?}, points: {points}, growth: ({rate:?}, {power:?}), \
         bellman_steps: {bellman_steps}, freeze_after: {freeze_after:?} }}"
    )
}

//! Hamiltonian Monte Carlo on any density, with its warm-up.

use std::fmt;

use ddc_core::engine::{Purpose, Random, stream};
use ddc_fit::text::{Table, interval, significant};
use ddc_math::slice::add_scaled;
use ddc_optim::{LogDensity, Optimiser, Unconstrained};
use ndarray::Array2;
use rand::Rng;
use rand_distr::StandardNormal;
use rayon::prelude::*;
use serde::{Deserialize, Serialize};

use super::{Landscape, Metric, Metropolis, Path, StepLength};
use crate::diagnostics::FEWEST_DRAWS;
use crate::error::cannot_sample;
use crate::posterior::{find_summary, not_mixed, summarise};
use crate::run::in_order;
use crate::{Error, Summary, Warning};

/// The parts of warm-up after which the metric is refitted.
const REFITS: [f64; 4] = [0.1, 0.25, 0.45, 0.75];
/// The longest path, in standard deviations. Half of it takes a normal density to an independent draw.
const REACH: f64 = 3.0;
const MOST_STEPS: usize = 256;

/// Draws from any [`LogDensity`], by the Hamiltonian Monte Carlo that the [`Sampler`](crate::Sampler) uses.
///
/// Bounded coordinates are sampled on an unconstrained scale, with the Jacobian, and reported on their own. A likelihood
/// alone thus has a flat prior. Each chain climbs from the start toward a mode, and begins about two standard deviations from
/// where that ends. Warm-up then learns a dense metric and the step length. It does not look for other modes.
///
/// | Setting | Default | Range |
/// |---|---|---|
/// | [`chains`](Self::chains) | 4 | 1 to 1,000 |
/// | [`warm_up`](Self::warm_up), [`draws`](Self::draws) | 1,000 each, for each chain | up to 10⁷; 8 to 10⁷ |
/// | [`acceptance`](Self::acceptance) | 0.85 | 0.1 to 0.999 |
/// | [`names`](Self::names), [`seed`](Self::seed) | `x0`, `x1`, …; 0 | |
///
/// ```
/// use ddc_core::Model;
/// use ddc_models::Bus;
///
/// let bus = Bus::group4().compile()?;
/// let estimator = ddc_fit::Nfxp::new(&bus, &Bus::group4_counts(&bus)?);
/// let draws = ddc_mcmc::Hmc::new().names(&["RC", "theta11"]).run(|| estimator.likelihood(), &[10.0, 2.0])?;
/// println!("{draws}");
/// assert!((draws.summary("RC")?.mean - 10.4).abs() < 0.3);
/// # Ok::<(), ddc_mcmc::Error>(())
/// ```
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub struct Hmc {
    chains: usize,
    warm_up: usize,
    draws: usize,
    acceptance: f64,
    seed: u64,
    names: Option<Vec<String>>,
}

impl Default for Hmc {
    fn default() -> Self {
        Self { chains: 4, warm_up: 1000, draws: 1000, acceptance: 0.85, seed: 0, names: None }
    }
}

/// A density with the end of a path.
struct Walker<D> {
    density: Unconstrained<D>,
    position: Vec<f64>,
}

impl<D: LogDensity> Landscape for Walker<D> {
    fn advance(&mut self, length: f64, velocity: &[f64]) {
        add_scaled(&mut self.position, length, velocity);
    }

    fn evaluate(&mut self, _: f64, gradient: &mut Vec<f64>) -> f64 {
        gradient.resize(self.position.len(), 0.0);
        match self.density.value_and_gradient(&self.position, gradient) {
            Ok(value) if value.is_finite() && gradient.iter().all(|slope| slope.is_finite()) => value,
            _ => f64::NEG_INFINITY,
        }
    }
}

impl<D: LogDensity> Walker<D> {
    /// Moves to a random point around a mode, and returns the metric there.
    fn disperse(&mut self, random: &mut Random) -> Result<Metric, Error> {
        let top = Optimiser::new()
            .tolerance(0.5)
            .max_iterations(200)
            .maximise(&mut self.density, self.position.clone())?
            .point;
        let information = self.density.information(&top)?;
        // Where the information vanishes, a coordinate's size stands for its spread.
        let ridge = |(x, diagonal): (&f64, &f64)| {
            if *diagonal > 0.0 { 1e-6 * diagonal } else { (1.0 + x.abs()).powi(-2) }
        };
        let ridge: ndarray::Array1<f64> = top.iter().zip(information.diag()).map(ridge).collect();
        let metric = Metric::of_precision(information + Array2::from_diag(&ridge))?;
        let mut gradient = Vec::new();
        let height = self.density.value(&top)?;
        let mut step: Vec<f64> = top.iter().map(|_| random.sample(StandardNormal)).collect();
        metric.factor().solve_upper(&mut step);
        for length in (0..60).map(|halvings| 2.0 * 0.5f64.powi(halvings)) {
            self.position.clone_from(&top);
            self.advance(length, &step);
            if self.evaluate(f64::NEG_INFINITY, &mut gradient) > height - 20.0 - 4.0 * top.len() as f64 {
                break;
            }
        }
        Ok(metric)
    }
}

/// One chain after warm-up.
struct Trace {
    /// By coordinate.
    columns: Vec<Vec<f64>>,
    divergences: u64,
}

impl Hmc {
    /// The defaults.
    pub fn new() -> Self {
        Self::default()
    }

    /// The number of chains, which run in parallel.
    #[must_use]
    pub fn chains(self, chains: usize) -> Self {
        Self { chains, ..self }
    }

    /// The draws of each chain that only tune it.
    #[must_use]
    pub fn warm_up(self, warm_up: usize) -> Self {
        Self { warm_up, ..self }
    }

    /// The draws of each chain that are kept.
    #[must_use]
    pub fn draws(self, draws: usize) -> Self {
        Self { draws, ..self }
    }

    /// The share of paths that warm-up aims to have accepted. A higher one gives shorter steps, and fewer divergences.
    #[must_use]
    pub fn acceptance(self, acceptance: f64) -> Self {
        Self { acceptance, ..self }
    }

    /// The seed. It gives the same draws on any number of threads.
    #[must_use]
    pub fn seed(self, seed: u64) -> Self {
        Self { seed, ..self }
    }

    /// The names of the coordinates.
    #[must_use]
    pub fn names(self, names: &[&str]) -> Self {
        Self { names: Some(names.iter().map(|&name| name.into()).collect()), ..self }
    }

    /// Samples. `density` is called once for each chain. A point at which it fails has no mass, and counts as a divergence.
    ///
    /// # Errors
    /// If a setting is out of range, there are not 1 to 2,000 coordinates with a name each, the start is not strictly inside
    /// the density's domain, or the density cannot be made or fails at the start. Chains that have not mixed are no error: see [`HmcDraws::warnings`].
    pub fn run<D: LogDensity>(
        &self,
        density: impl Fn() -> Result<D, D::Error> + Sync,
        start: &[f64],
    ) -> Result<HmcDraws, Error> {
        let check = ddc_core::Error::check_setting;
        check("chains", self.chains as f64, (1..=1000).contains(&self.chains), "from 1 to 1000")?;
        check("warm_up", self.warm_up as f64, self.warm_up <= 10_000_000, "at most 1e7")?;
        check(
            "draws",
            self.draws as f64,
            (FEWEST_DRAWS..=10_000_000).contains(&self.draws),
            "from 8 to 1e7",
        )?;
        check("acceptance", self.acceptance, (0.1..=0.999).contains(&self.acceptance), "from 0.1 to 0.999")?;
        check("coordinates", start.len() as f64, (1..=2000).contains(&start.len()), "from 1 to 2000")?;
        let size = (self.chains * self.draws * start.len()) as f64;
        check("chains times draws times coordinates", size, size <= 2e8, "at most 2e8")?;
        let names = self.names.clone().unwrap_or_else(|| (0..start.len()).map(|i| format!("x{i}")).collect());
        if names.len() != start.len() {
            return Err(cannot_sample(format!(
                "there are {} names for {} coordinates",
                names.len(),
                start.len()
            )));
        }
        ddc_fit::engine::check_distinct(names.iter().map(String::as_str))?;

        let chain = |index| self.chain(density().map_err(ddc_optim::Error::function)?, start, index);
        let traces = in_order((0..self.chains).into_par_iter().with_max_len(1).map(chain))?;
        let columns: Vec<_> = traces.iter().map(|trace| &trace.columns[..]).collect();
        let mut summaries = summarise(&names, &columns)?;
        for summary in &mut summaries {
            summary.doubt_if_constant();
        }
        Ok(HmcDraws { summaries, divergences: traces.iter().map(|trace| trace.divergences).sum() })
    }

    fn chain<D: LogDensity>(&self, density: D, start: &[f64], index: usize) -> Result<Trace, Error> {
        let mut random = stream(self.seed, Purpose::Chain, index as u64);
        let density = Unconstrained::with_jacobian(density);
        let mut walker = Walker { position: density.from_natural(start)?, density };
        let mut metric = walker.disperse(&mut random)?;
        let mut step = StepLength::new(0.5);
        let mut current = walker.position.clone();
        let mut log_density = walker.density.value(&current)?;
        let mut scratch: [Vec<f64>; 3] = Default::default();
        let mut trace = Trace { columns: vec![Vec::with_capacity(self.draws); start.len()], divergences: 0 };
        let refits = REFITS.map(|part| (part * self.warm_up as f64) as usize);
        for draw in 0..self.warm_up + self.draws {
            let most_steps = ((REACH / step.get()).ceil() as usize).clamp(1, MOST_STEPS);
            let path = Path::follow(&mut walker, &metric, step.get(), most_steps, &mut random, &mut scratch);
            let verdict =
                Metropolis::new(log_density, path.log_correction, &mut random).judge(path.log_density);
            if verdict.accepted {
                current.clone_from(&walker.position);
                log_density = path.log_density;
            }
            walker.position.clone_from(&current);
            if draw < self.warm_up {
                step.learn(verdict.probability, self.acceptance);
                walker.evaluate(f64::NEG_INFINITY, &mut scratch[0]);
                metric.observe(&scratch[0]);
                if refits.contains(&(draw + 1)) && metric.refit(|_| {}) {
                    step.loosen();
                }
            } else {
                trace.divergences += u64::from(!path.log_density.is_finite());
                for (column, value) in trace.columns.iter_mut().zip(walker.density.to_natural(&current)?) {
                    column.push(value);
                }
            }
        }
        Ok(trace)
    }
}

/// The draws of an [`Hmc`] run, with their diagnostics. It prints as a table, warnings first.
#[derive(Clone, Debug)]
pub struct HmcDraws {
    summaries: Vec<Summary>,
    divergences: u64,
}

impl HmcDraws {
    /// One for each coordinate, with its draws.
    pub fn summaries(&self) -> &[Summary] {
        &self.summaries
    }

    /// One of the [`summaries`](Self::summaries).
    ///
    /// # Errors
    /// If nothing has that name.
    pub fn summary(&self, name: &str) -> Result<&Summary, Error> {
        find_summary(&self.summaries, name)
    }

    /// The paths after warm-up that were given up, since their energy ran away or the density failed.
    pub fn divergences(&self) -> u64 {
        self.divergences
    }

    /// The reasons not to take the draws at face value.
    pub fn warnings(&self) -> Vec<Warning> {
        let paths = self.summaries[0].chains.draws().len() as u64;
        let diverged = (1000 * self.divergences > paths)
            .then_some(Warning::Divergences { diverged: self.divergences, paths });
        not_mixed(self.summaries.iter()).into_iter().chain(diverged).collect()
    }
}

impl fmt::Display for HmcDraws {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        for warning in self.warnings() {
            writeln!(f, "WARNING: {warning}")?;
        }
        let mut table = Table::new(["", "mean", "sd", "95% HPD", "effective draws", "R-hat"]);
        for Summary { name, mean, sd, hpd95, ess_bulk, r_hat, .. } in &self.summaries {
            table.row([
                name,
                &significant(*mean, 5),
                &significant(*sd, 4),
                &interval(*hpd95),
                &format!("{ess_bulk:.0}"),
                &format!("{r_hat:.3}"),
            ]);
        }
        write!(f, "{table}{} draws, {} divergences", self.summaries[0].chains.draws().len(), self.divergences)
    }
}

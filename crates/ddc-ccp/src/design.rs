//! Which cells a representation looks at.

use std::sync::Arc;

use ddc_core::engine::{Cells, Primitives};
use ddc_core::{Horizon, Problem};
use ddc_fit::Error;

use crate::paths::{Dependence, Paths, Simulator};
use crate::representation::Kind;
use crate::{Representation, frontier};

/// What is fixed once the model's graph and the observed cells are known.
#[derive(Debug)]
pub(crate) struct Design {
    /// The cells whose values are wanted.
    pub(crate) cells: Arc<Cells>,
    /// The available options of those.
    pub(crate) options: Vec<Place>,
    /// The cells in which CCPs are kept.
    pub(crate) region: Arc<Cells>,
    /// By cell of the region: whether its CCPs can matter.
    pub(crate) needed: Vec<bool>,
    /// With the paths at the parameters from which this was made.
    pub(crate) dependence: Option<(Dependence, Arc<dyn Paths>, Vec<f64>)>,
    pub(crate) simulator: Option<Simulator>,
    /// The available options of the cells that serve the first stage only.
    pub(crate) aside: Vec<Twin>,
}

/// Where an option lies among the observed cells, and in the region.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Twin {
    pub(crate) observed: usize,
    pub(crate) in_region: usize,
}

/// Where an option lies among the cells, and in the problem's layout.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Place {
    pub(crate) own: u32,
    pub(crate) period: u32,
    pub(crate) in_problem: u32,
    /// Whether it is the first of its cell.
    pub(crate) is_first: bool,
}

/// What a [`Design`] is for.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Purpose<'a> {
    /// Whether CCPs are updated from the model, which takes all states.
    pub(crate) improves: bool,
    /// By observed option, if the CCPs come from these counts alone.
    pub(crate) counts: Option<&'a [f64]>,
    pub(crate) free_discount: bool,
    pub(crate) seed: u64,
}

impl Design {
    pub(crate) fn new(
        problem: &Problem,
        theta: &[f64],
        cells: Arc<Cells>,
        representation: &Representation,
        purpose: Purpose<'_>,
    ) -> Result<Self, Error> {
        if problem.is_non_separable() && !matches!(representation.0, Kind::Valuation) {
            return Err(Error::cannot("a non-separable model takes only the policy valuation"));
        }
        let simulator = |paths, periods| Simulator {
            paths,
            periods,
            seed: purpose.seed,
            sample: None,
            discounted: !purpose.free_discount,
        };
        let (dependence, simulator) = match &representation.0 {
            Kind::Valuation => (None, None),
            &Kind::Forward { paths, periods } => (None, Some(simulator(paths, periods))),
            Kind::Dependence(sequences, draws) => {
                let mut primitives = Primitives::new(problem);
                primitives.update(theta)?;
                let (dependence, paths) = Dependence::new(sequences, &cells, &primitives)?;
                let simulator = draws.map(|draws| simulator(draws, paths.powers()));
                (Some((dependence, paths, theta.to_vec())), simulator)
            }
        };
        simulator.iter().try_for_each(|simulator| simulator.check(&cells))?;

        let (states, near) = (problem.state_count(), dependence.as_ref().filter(|_| !purpose.improves));
        let mut visited =
            near.map_or_else(|| reachable(&cells), |dependence| dependence.1.visited(problem, &|_| true));
        let beyond = near
            .zip(purpose.counts)
            .map(|(dependence, counts)| frontier::find(&cells, &*dependence.1, counts));
        let beyond = beyond.filter(|beyond| beyond.contains(&true));
        let aside: Vec<_> =
            cells.iter().filter(|cell| beyond.as_ref().is_some_and(|beyond| beyond[cell.0])).collect();
        for &(_, state, period) in &aside {
            visited[period * states + state] = true;
        }
        let region = if near.is_some() { span(problem, &visited) } else { Cells::all(problem) };
        if let Some((dependence, beyond)) = near.zip(beyond) {
            if cells
                .iter()
                .all(|(cell, state, _)| beyond[cell] || problem.rows_of_state(state).nth(1).is_none())
            {
                return Err(Error::cannot(
                    "finite dependence needs choice probabilities beyond the sample for every row; it takes a longer panel, or use NPL or `Nfxp`",
                ));
            }
            visited =
                dependence.1.visited(problem, &|option| !beyond[cells.layout().state_and_choice(option).0]);
        }
        let mut twins = Vec::new();
        for (cell, state, period) in aside {
            let (first, layout) = (region.get(0).unwrap_or_default().1, region.layout());
            let there = (period - first) * layout.state_len() + region.find(state, first).unwrap_or(0);
            twins.extend(problem.rows_of_state(state).map(|(choice, _)| Twin {
                observed: cells.layout().option(cell, choice),
                in_region: layout.option(there, choice),
            }));
        }
        let mut needed = vec![false; region.layout().periods() * region.layout().state_len()];
        let has_choice: Vec<bool> =
            (0..states).map(|state| problem.rows_of_state(state).nth(1).is_some()).collect();
        region.iter().for_each(|(cell, state, period)| {
            needed[cell] = visited[period * states + state] && has_choice[state]
        });
        let options = cells.iter().flat_map(|(cell, state, period)| {
            let (own, whole) = (cells.layout(), problem.layout());
            problem.rows_of_state(state).enumerate().map(move |(i, (choice, _))| Place {
                own: own.option(cell, choice) as u32,
                period: period as u32,
                in_problem: whole.option(state, choice) as u32,
                is_first: i == 0,
            })
        });
        Ok(Self {
            options: options.collect(),
            cells,
            region: Arc::new(region),
            needed,
            dependence,
            simulator,
            aside: twins,
        })
    }

    /// The representation in words, unless it is the policy valuation.
    pub(crate) fn description(&self) -> Option<String> {
        match (&self.dependence, &self.simulator) {
            (Some(dependence), None) => Some(dependence.0.description.clone()),
            (Some(dependence), Some(_)) => Some(format!("simulated {}", dependence.0.description)),
            (None, simulator) => simulator.map(|_| "forward simulation".into()),
        }
    }
}

/// Every visited state in every period from the first visit to the last; at least one cell.
fn span(problem: &Problem, visited: &[bool]) -> Cells {
    let mut ever = vec![false; problem.state_count()];
    let mut periods = Vec::new();
    for (period, own) in visited.chunks_exact(ever.len()).enumerate().filter(|own| own.1.contains(&true)) {
        ever.iter_mut().zip(own).for_each(|(ever, now)| *ever |= now);
        periods.push(period);
    }
    ever[0] |= periods.is_empty();
    let periods = periods.first().zip(periods.last()).map_or(0..1, |(&first, &last)| first..last + 1);
    Cells::product(problem, (0..ever.len()).filter(|&state| ever[state]), periods)
}

/// For each period and state, whether it can follow one of the cells.
fn reachable(cells: &Cells) -> Vec<bool> {
    let (problem, states) = (cells.problem(), cells.problem().state_count());
    let rows = |state| problem.rows_of_state(state).map(|(_, row)| row);
    if problem.horizon() == Horizon::Infinite {
        let mut reached = ddc_core::engine::state_graph(problem)
            .reachable(cells.iter().flat_map(|cell| rows(cell.1)).map(|row| (states + row) as u32));
        reached.truncate(states);
        return reached;
    }
    let (mut reached, mut origins) =
        (vec![false; problem.layout().periods() * states], cells.iter().peekable());
    for period in 0..problem.layout().periods() - 1 {
        let mut used = vec![false; problem.transitions().row_count()];
        let own = std::iter::from_fn(|| origins.next_if(|cell| cell.2 == period)).map(|cell| cell.1);
        own.chain((0..states).filter(|state| reached[period * states + state]))
            .flat_map(rows)
            .for_each(|row| used[row] = true);
        let later = problem.transitions().reached_by((0..used.len()).filter(|&row| used[row]), states);
        reached[(period + 1) * states..][..states].copy_from_slice(&later);
    }
    reached
}

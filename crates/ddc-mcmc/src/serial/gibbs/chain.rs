//! One Gibbs chain: its state, its warm-up and its checkpoints.

use std::any::Any;
use std::ops::Range;
use std::sync::Arc;

use ddc_core::engine::{Primitives, Random, Stored};
use ddc_core::{IndependentNormal, Panel};
use ddc_solve::engine::{GridSolver, Support};
use rand::Rng;
use rand_distr::StandardNormal;

use super::blocks::Walk;
use super::group::{Group, Values};
use super::solver::{Solver, choice_values, solve_fully};
use super::values::Noise;
use super::{Gibbs, GibbsStep};
use crate::Error;
use crate::error::cannot_sample;
use crate::run::Kernel;
use crate::serial::report::Tally;
use crate::serial::student::StudentMixture;
use crate::serial::{TOLERANCE, Tallied, Target};
use crate::space::Point;

/// What does not change during a run.
#[derive(Debug)]
pub(in crate::serial) struct Layout {
    pub(super) target: Arc<Target>,
    pub(super) gibbs: Gibbs,
    pub(super) noise: Noise,
    pub(super) shocks: usize,
    pub(super) choices: usize,
    /// By observation, and once more after the last: whether a person starts there.
    pub(super) is_first: Vec<bool>,
    pub(super) groups: Vec<Range<usize>>,
    /// Of each of people's own parameters: its position, and that of its spread.
    pub(super) individuals: Vec<(usize, usize)>,
    /// By simplex: the concentrations of its proposal.
    pub(super) dirichlets: Vec<Vec<f64>>,
    /// Of the parameters, in a move of the ranks.
    pub(in crate::serial) proposal: Option<StudentMixture>,
}

impl Layout {
    pub(in crate::serial) fn new(target: Arc<Target>, panel: &Panel, gibbs: Gibbs) -> Result<Self, Error> {
        let (space, problem, count) = (&target.space, target.space.problem(), panel.observations().len());
        if !(gibbs.has(GibbsStep::Shocks) || gibbs.has(GibbsStep::ShocksAndValues)) {
            return Err(cannot_sample("no step moves the persistent shocks"));
        }
        if !(gibbs.individuals.is_empty() || gibbs.has(GibbsStep::Individuals)) {
            return Err(cannot_sample("no step moves people's own parameters"));
        }
        for person in panel.people() {
            person
                .refuse_gap()
                .map_err(|gap| cannot_sample(format!("{gap}. Only the filter integrates over gaps")))?;
        }
        let shocks = (&*target.shocks as &dyn Any).downcast_ref::<IndependentNormal>();
        let mut is_first = vec![false; count + 1];
        panel.people().map(|person| person.first).chain([count]).for_each(|at| is_first[at] = true);
        let people = panel.people().map(|person| person.first..person.first + person.observations.len());
        let own = gibbs.individuals.iter().zip(problem.parameters().len()..);
        let individuals: Vec<_> = own
            .map(|(name, spread)| Ok((problem.parameters().position(name)?, spread)))
            .collect::<Result<_, Error>>()?;
        let (start, mut primitives) = (space.point(&space.start_coordinates()?)?.0, Primitives::new(problem));
        let mut gradient = vec![0.0; problem.parameters().len()];
        primitives.update(&start.theta[..gradient.len()])?;
        if let Some(counts) = &target.transitions {
            primitives.transition_gradient(counts, &mut primitives.sensitivities(), &mut gradient);
        }
        Ok(Self {
            noise: Noise::new(shocks.ok_or_else(|| {
                cannot_sample("the Gibbs sampler needs `IndependentNormal` shocks; give them with `shocks`")
            })?),
            shocks: problem.persistent_shock_names().len(),
            choices: problem.choice_count(),
            is_first,
            groups: if individuals.is_empty() {
                std::iter::once(0..count).collect()
            } else {
                people.collect()
            },
            individuals,
            dirichlets: space
                .simplexes
                .iter()
                .map(|simplex| simplex.given_transitions(&start.theta, &gradient))
                .collect(),
            proposal: None,
            target,
            gibbs,
        })
    }
}

#[derive(Clone, Debug)]
pub(super) struct State {
    pub(super) point: Point,
    pub(super) groups: Vec<Group>,
}

pub(in crate::serial) struct GibbsChain {
    pub(super) layout: Arc<Layout>,
    pub(super) state: State,
    pub(super) solver: Solver,
    pub(super) random: Random,
    /// By block.
    pub(super) walks: Vec<Walk>,
    /// Whether some values have been integrated out since they were last drawn.
    pub(super) values_are_stale: bool,
    pub(super) learning: bool,
    pub(super) tally: Tally,
    log_density: f64,
    warmed: usize,
}

impl GibbsChain {
    /// A chain at a point, with these parameters for each group.
    pub(super) fn at(
        layout: &Arc<Layout>,
        point: Point,
        thetas: &[Vec<f64>],
        mut random: Random,
    ) -> Result<Self, Error> {
        let (mut solver, mut groups) = (Solver::new(layout, &mut random)?, Vec::<Group>::new());
        for (rows, theta) in layout.groups.iter().zip(thetas) {
            let solved = solver.solve(&layout.target, theta, groups.last().map(|last| &*last.solved))?;
            groups.push(Group::start(layout, rows.clone(), solved, &mut random));
        }
        Ok(Self {
            state: State { point, groups },
            solver,
            random,
            walks: layout.gibbs.entries.iter().map(|entry| Walk::new(layout, entry)).collect(),
            values_are_stale: false,
            learning: false,
            tally: Tally::new(layout.gibbs.entries.len()),
            log_density: f64::NEG_INFINITY,
            warmed: 0,
            layout: layout.clone(),
        })
    }

    /// Chains start apart, and nearer to the reference point if the model cannot be solved there.
    pub(in crate::serial) fn start(layout: &Arc<Layout>, mut random: Random) -> Result<Self, Error> {
        let space = &layout.target.space;
        let mut start = |spread: f64| {
            let mut normal = || random.sample::<f64, _>(StandardNormal);
            let moved = space
                .start_coordinates()?
                .into_iter()
                .zip(space.coordinate_scales())
                .map(|(y, scale)| y + spread * scale * normal());
            let point = space.point(&moved.collect::<Vec<_>>())?.0;
            let own = |_| {
                let mut theta = point.theta[..space.problem().parameters().len()].to_vec();
                for &(position, spread) in &layout.individuals {
                    let (bounds, (centre, sd)) = (
                        space.problem().parameters()[position].bounds(),
                        (point.theta[position], point.theta[spread]),
                    );
                    theta[position] += sd
                        * ddc_core::engine::truncated_normal(
                            (bounds.0 - centre) / sd,
                            (bounds.1 - centre) / sd,
                            &mut random,
                        );
                }
                theta
            };
            let thetas: Vec<_> = layout.groups.iter().map(own).collect();
            Self::at(layout, point.clone(), &thetas, random.clone())
        };
        start(0.5).or_else(|_| start(0.1)).or_else(|_| start(0.0))
    }

    pub(super) fn sweep(&mut self) -> Result<(), Error> {
        let layout = self.layout.clone();
        if let Solver::Neighbours(history) = &mut self.solver {
            history.next_draw(layout.target.space.problem())?;
            // The present parameters take their Bellman steps too.
            for group in &mut self.state.groups {
                let solved = self.solver.solve(&layout.target, group.theta(), None)?;
                let before = group.clone();
                group.solved = solved;
                group.follow(&layout, &before, Values::Carried);
            }
        }
        self.draw_values();
        (0..self.walks.len()).try_for_each(|block| self.run_block(block))?;
        self.log_density = self.log_density_of(&self.state, Values::Carried);
        Ok(())
    }

    pub(super) fn draw_values(&mut self) {
        self.state.groups.iter_mut().for_each(|group| group.draw_values(&self.layout, &mut self.random));
        self.values_are_stale = false;
    }

    fn errors(&self) -> Option<(f64, f64)> {
        let (target, mut errors) = (&self.layout.target, (0.0, 0.0));
        let mut solver = GridSolver::new(target.space.problem(), TOLERANCE).ok()?;
        for group in &self.state.groups {
            let own = group.errors(&self.layout, solve_fully(&mut solver, target, group.theta(), 1).ok()?);
            errors = (own.0.max(errors.0), errors.1 + own.1);
        }
        Some((errors.0, errors.1.sqrt()))
    }
}

impl Kernel for GibbsChain {
    fn warmed(&self) -> Option<usize> {
        Some(self.warmed)
    }

    fn warm_up(&mut self, total: usize) -> Result<(), Error> {
        // The walks are shaped often at first, and are left alone for the last fifth.
        let period = if 10 * self.warmed < total { 10 } else { total.div_ceil(14).max(10) };
        if self.warmed.is_multiple_of(period) && 5 * self.warmed < 4 * total {
            (0..self.walks.len()).for_each(|block| self.shape_walk(block));
        }
        self.learning = true;
        self.sweep()?;
        (self.learning, self.warmed, self.tally) = (false, self.warmed + 1, Tally::new(self.walks.len()));
        Ok(())
    }

    fn advance(&mut self) -> Result<(), Error> {
        self.sweep()?;
        if !self.log_density.is_finite() {
            return Err(cannot_sample(
                "a choice is impossible at the chain's draw; widen the shocks' truncation, or warm up for longer",
            ));
        }
        let (draw, groups) = (self.tally.next_draw(), &self.state.groups);
        self.tally
            .shocks
            .add(groups.iter().flat_map(|group| &group.shocks).map(|&shock| (shock, shock * shock)));
        let own =
            groups.iter().flat_map(|group| self.layout.individuals.iter().map(|own| group.theta()[own.0]));
        self.tally.individuals.add(own.map(|value| (value, value * value)));
        if draw.is_multiple_of(self.layout.target.check_every) {
            self.tally.check(draw, self.errors());
        }
        Ok(())
    }

    fn current(&self) -> (&Point, f64) {
        (&self.state.point, self.log_density)
    }

    fn recompute(&mut self) -> f64 {
        self.log_density_of(&self.state, Values::Carried)
    }

    fn write(&self, to: &mut Vec<u8>) {
        self.random.write(to);
        self.state.point.write(to);
        self.walks.write(to);
        self.tally.write(to);
        (self.log_density, self.warmed).write(to);
        for group in &self.state.groups {
            (group.theta().to_vec(), (group.shocks.clone(), group.values.clone())).write(to);
            group.solved.support().write(to);
        }
        if let Solver::Neighbours(history) = &self.solver {
            history.write(to);
        }
    }

    fn restore(&mut self, from: &mut &[u8]) -> Option<()> {
        ((self.random, self.state.point), (self.walks, self.tally)) = Stored::read(from)?;
        (self.log_density, self.warmed) = Stored::read(from)?;
        let gibbs = &self.layout.gibbs;
        (gibbs.stated_len()..=gibbs.entries.len()).contains(&self.walks.len()).then_some(())?;
        self.layout.target.space.has_shape_of(&self.state.point).then_some(())?;
        for group in &mut self.state.groups {
            let theta: Vec<f64>;
            (theta, (group.shocks, group.values)) = Stored::read(from)?;
            let support = Support::read(from).filter(|support| support.is_like(group.solved.support()))?;
            group.solved = choice_values(&self.layout.target, &theta, Arc::new(support)).ok()?;
            group.update_means(&self.layout);
        }
        if let Solver::Neighbours(history) = &mut self.solver { history.restore(from) } else { Some(()) }
    }
}

impl Tallied for GibbsChain {
    fn tally(&self) -> &Tally {
        &self.tally
    }
}

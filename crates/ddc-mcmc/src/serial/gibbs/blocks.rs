//! The Metropolis-Hastings blocks.

use ddc_core::engine::Random;
use ddc_math::linalg::Cholesky;
use ddc_math::slice::{add_scaled, sum};
use ddc_math::special::log_normal_interval;
use ddc_optim::Bounds;
use ndarray::Array2;
use rand::Rng;
use rand_distr::StandardNormal;

use super::chain::State;
use super::group::{Group, Values};
use super::{Block, Entry, GibbsChain, GibbsStep, Layout, Proposal};
use crate::Error;
use crate::error::cannot_sample;
use crate::kernel::{StepLength, accepts};
use crate::serial::coordinates::{Terms, local_shape};
use crate::serial::student::StudentMixture;
use crate::space::{Point, log_dirichlet_kernel, sample_dirichlet};

const ACCEPTANCE: f64 = 0.3;
/// The noise of an approximate solution rejects short steps too. Tuning must not answer that by standing still.
const LEAST_NOISY_LENGTH: f64 = 0.2;

/// A block's random walk in some coordinates.
#[derive(Clone, Debug)]
pub(super) struct Walk {
    axes: Vec<usize>,
    /// Of the block's own conditional density, row after row; empty until it is learnt.
    information: Vec<f64>,
    /// The steps of the differences that find it.
    steps: Vec<f64>,
    pub(super) length: StepLength,
}

ddc_core::stored!(Walk { axes, information, steps, length });

impl Walk {
    pub(super) fn new(layout: &Layout, entry: &Entry) -> Self {
        let (space, scales) = (&layout.target.space, layout.target.space.coordinate_scales());
        let owner = |axis: usize| {
            let Some(position) = space.sampled.get(axis).map(|own| own.position) else {
                return GibbsStep::Transitions;
            };
            match space.problem().roles().get(position) {
                _ if layout.individuals.iter().any(|own| own.0 == position || own.1 == position) => {
                    GibbsStep::Individuals
                }
                Some(role) if role.in_persistence() => GibbsStep::Persistence,
                Some(role) if role.in_innovation() => GibbsStep::Precision,
                _ => GibbsStep::Utility,
            }
        };
        let moves = |&axis: &usize| match entry {
            Entry::Step(GibbsStep::Shift | GibbsStep::Rescale) => true,
            Entry::Step(GibbsStep::Ranks) => layout.shocks == 1,
            Entry::Step(GibbsStep::Transitions | GibbsStep::Individuals) | Entry::Own(_) => false,
            Entry::Step(step) => owner(axis) == *step,
        };
        let axes: Vec<usize> = (0..scales.len()).filter(moves).collect();
        Self {
            steps: axes.iter().map(|&axis| 0.1 * scales[axis]).collect(),
            axes,
            information: Vec::new(),
            length: StepLength::new(1.0),
        }
    }

    fn step(&self, least: f64, random: &mut Random) -> Vec<f64> {
        let (order, length) =
            (self.axes.len(), 2.4 * self.length.get().max(least) / (self.axes.len() as f64).sqrt());
        let mut step: Vec<f64> =
            (0..order).map(|_| length * random.sample::<f64, _>(StandardNormal)).collect();
        match ndarray::ArrayView2::from_shape((order, order), &self.information)
            .ok()
            .and_then(|own| Cholesky::new(own).ok())
        {
            Some(factor) => factor.solve_upper(&mut step),
            None => step.iter_mut().zip(&self.steps).for_each(|(step, scale)| *step *= scale),
        }
        step
    }
}

fn values_in(step: GibbsStep) -> Values {
    if matches!(step, GibbsStep::ShocksAndValues | GibbsStep::Shift | GibbsStep::Rescale | GibbsStep::Ranks) {
        Values::Carried
    } else {
        Values::Held
    }
}

impl Layout {
    /// The log density of one person's own parameters.
    fn log_individual(&self, point: &Point, theta: &[f64]) -> f64 {
        let of = |&(position, spread): &(usize, usize)| {
            let sampled = self.target.space.sampled.iter().find(|own| own.position == position);
            let Bounds { lower, upper } = sampled.map_or(Bounds::new(0.0, 0.0), |sampled| sampled.bounds);
            let centre = point.theta[position];
            let sd = point.theta[spread];
            let inside = if (lower..=upper).contains(&theta[position]) { 0.0 } else { f64::NEG_INFINITY };
            inside
                - 0.5 * ((theta[position] - centre) / sd).powi(2)
                - sd.ln()
                - log_normal_interval((lower - centre) / sd, (upper - centre) / sd)
        };
        self.individuals.iter().map(of).sum()
    }
}

impl GibbsChain {
    /// The log density of a state, added to some terms.
    fn terms(&self, state: &State, values: Values, (mut terms, rest): Terms) -> Terms {
        let layout = &self.layout;
        state.groups.iter().for_each(|group| group.add_terms(layout, values, &mut terms[group.rows.clone()]));
        let of_people: f64 =
            state.groups.iter().map(|group| layout.log_individual(&state.point, group.theta())).sum();
        (terms, rest + of_people + layout.target.log_prior(&state.point, state.groups[0].solved.primitives()))
    }

    fn no_terms(&self) -> Terms {
        (vec![0.0; self.layout.is_first.len() - 1], 0.0)
    }

    pub(super) fn log_density_of(&self, state: &State, values: Values) -> f64 {
        let (terms, rest) = self.terms(state, values, self.no_terms());
        sum(&terms) + rest
    }

    /// A group at other parameters, with its latent variables as they were.
    fn solved_at(&mut self, group: usize, theta: &[f64]) -> Option<Group> {
        let own = &self.state.groups[group];
        if theta == own.theta() {
            return Some(own.clone());
        }
        let solved = self.solver.solve(&self.layout.target, theta, Some(&own.solved));
        (self.tally.solves, self.tally.failures) =
            (self.tally.solves + 1, self.tally.failures + u64::from(solved.is_err()));
        Some(Group { solved: solved.ok()?, ..own.clone() })
    }

    /// The state at another point, and its log density with the Jacobian of the latent variables' move.
    fn moved(&mut self, point: Point, step: GibbsStep, shocks: Option<&[f64]>) -> Option<(State, Terms)> {
        let (layout, mut groups, mut jacobian) = (self.layout.clone(), Vec::new(), self.no_terms());
        if layout.target.space.log_prior(&point, |_, _| {}) == f64::NEG_INFINITY {
            return None;
        }
        for index in 0..self.state.groups.len() {
            let (own, old) = (self.state.groups[index].theta(), &self.state.point.theta);
            let mut theta = point.theta[..own.len()].to_vec();
            for &(position, spread) in &layout.individuals {
                let factor = point.theta[spread] / old[spread];
                theta[position] = own[position]
                    + (point.theta[position] - old[position])
                    + (own[position] - old[position]) * (factor - 1.0);
                jacobian.1 += factor.ln();
            }
            (layout.log_individual(&point, &theta) > f64::NEG_INFINITY).then_some(())?;
            let (mut group, before) = (self.solved_at(index, &theta)?, &self.state.groups[index]);
            if let Some(shocks) = shocks {
                group.shocks.copy_from_slice(
                    &shocks[group.rows.start * layout.shocks..group.rows.end * layout.shocks],
                );
            } else if step == GibbsStep::Rescale {
                group.rescale_shocks(&layout, before, &mut jacobian.0[before.rows.clone()]);
            } else if step == GibbsStep::Ranks {
                group.keep_ranks(&layout, before, &mut jacobian.0[before.rows.clone()])?;
            }
            group.follow(&layout, before, values_in(step));
            groups.push(group);
        }
        let state = State { point, groups };
        let terms = self.terms(&state, values_in(step), jacobian);
        Some((state, terms))
    }

    /// Whether to accept, which it also counts and learns from.
    fn accepts(&mut self, block: usize, log_ratio: f64) -> bool {
        let accepted = accepts(log_ratio, &mut self.random);
        self.tally.count(block, accepted);
        if self.learning {
            self.walks[block]
                .length
                .learn(if log_ratio.is_nan() { 0.0 } else { log_ratio.min(0.0).exp() }, ACCEPTANCE);
        }
        accepted
    }

    fn judge(
        &mut self,
        block: usize,
        step: GibbsStep,
        proposal: Option<(State, Terms)>,
        log_correction: f64,
    ) {
        let proposed = proposal.as_ref().map_or(f64::NEG_INFINITY, |(_, terms)| sum(&terms.0) + terms.1);
        let accepted = self
            .accepts(block, proposed + log_correction - self.log_density_of(&self.state, values_in(step)));
        if let Some((state, _)) = proposal.filter(|_| accepted) {
            self.state = state;
        }
    }

    /// Draws the values if a step holds them and they are stale, and notes if it leaves them so.
    fn prepare(&mut self, values: Values) {
        if values == Values::Held && self.values_are_stale {
            self.draw_values();
        }
        self.values_are_stale |= values == Values::Carried;
    }

    /// The point after a step along some axes, and the logarithm of the change in the Jacobian. The others keep their bits.
    fn stepped(&self, axes: &[usize], step: &[f64]) -> Result<(Point, f64), ddc_optim::Error> {
        let space = &self.layout.target.space;
        let mut point = self.state.point.clone();
        let mut coordinates = space.coordinates(&point.theta, 1e-12)?;
        let (here, log_jacobian) = space.point(&coordinates)?;
        for (&axis, step) in axes.iter().zip(step) {
            coordinates[axis] += step;
        }
        let (there, new_log_jacobian) = space.point(&coordinates)?;
        for ((value, old), new) in point.theta.iter_mut().zip(here.theta).zip(there.theta) {
            if old != new {
                *value = new;
            }
        }
        Ok((point, new_log_jacobian - log_jacobian))
    }

    /// Learns the shape of a block's conditional density here.
    pub(super) fn shape_walk(&mut self, block: usize) {
        let (Entry::Step(step), mut walk) =
            (self.layout.gibbs.entries[block].clone(), self.walks[block].clone())
        else {
            return;
        };
        let all = self.layout.target.space.coordinate_scales();
        let scales: Vec<f64> = walk.axes.iter().map(|&axis| all[axis]).collect();
        if scales.is_empty() || step == GibbsStep::Ranks && self.layout.proposal.is_some() {
            return;
        }
        self.prepare(values_in(step));
        let terms = |offsets: &[f64]| {
            let (point, log_jacobian) = self.stepped(&walk.axes, offsets).ok()?;
            self.moved(point, step, None).map(|(_, terms)| (terms.0, terms.1 + log_jacobian))
        };
        let Some((_, information)) =
            local_shape(&vec![0.0; scales.len()], (&mut walk.steps, &scales, 3.0), terms)
        else {
            return;
        };
        let known = Array2::from_shape_vec(information.dim(), walk.information)
            .unwrap_or_else(|_| information.clone());
        walk.information = ((known + information) * 0.5).into_iter().collect();
        walk.length.loosen();
        self.walks[block] = walk;
    }

    pub(super) fn run_block(&mut self, block: usize) -> Result<(), Error> {
        let layout = self.layout.clone();
        match layout.gibbs.entries[block] {
            Entry::Own(ref own) => return self.own_block(block, &**own),
            Entry::Step(step @ (GibbsStep::Shocks | GibbsStep::ShocksAndValues)) => {
                self.prepare(values_in(step));
                for group in &mut self.state.groups {
                    group.move_shocks(&layout, values_in(step), &mut self.random, |accepted| {
                        self.tally.count(block, accepted)
                    });
                }
            }
            Entry::Step(GibbsStep::Transitions) => self.transitions(block),
            Entry::Step(GibbsStep::Individuals) => self.individuals(block),
            Entry::Step(_) if self.walks[block].axes.is_empty() => {}
            Entry::Step(step) => {
                self.prepare(values_in(step));
                let least = if layout.gibbs.solver.is_some() { LEAST_NOISY_LENGTH } else { 0.0 };
                let (offsets, log_correction) =
                    match layout.proposal.as_ref().filter(|_| step == GibbsStep::Ranks) {
                        Some(proposal) => self.global_step(proposal)?,
                        None => (self.walks[block].step(least, &mut self.random), 0.0),
                    };
                let (point, log_jacobian) = self.stepped(&self.walks[block].axes, &offsets)?;
                let proposal = self.moved(point, step, None);
                self.judge(block, step, proposal, log_jacobian + log_correction);
            }
        }
        Ok(())
    }

    /// A step to a draw from the proposal or, now and then, a short one, which gets out of where that is too thin. It gives the log of the proposals' ratio too.
    fn global_step(&mut self, proposal: &StudentMixture) -> Result<(Vec<f64>, f64), Error> {
        let here = self.layout.target.space.coordinates(&self.state.point.theta, 1e-12)?;
        let is_short = self.random.random_bool(0.2);
        let mut step =
            if is_short { proposal.walk(&here, &mut self.random) } else { proposal.draw(&mut self.random) };
        let log_correction =
            if is_short { 0.0 } else { proposal.log_density(&here) - proposal.log_density(&step) };
        add_scaled(&mut step, -1.0, &here);
        Ok((step, log_correction))
    }

    fn transitions(&mut self, block: usize) {
        let layout = self.layout.clone();
        for (simplex, concentrations) in layout.target.space.simplexes.iter().zip(&layout.dirichlets) {
            self.prepare(Values::Carried);
            let mut point = self.state.point.clone();
            sample_dirichlet(
                &mut point.theta[simplex.positions.clone()],
                concentrations.iter().copied(),
                &mut self.random,
            );
            let kernel = |point: &Point| {
                log_dirichlet_kernel(&point.theta[simplex.positions.clone()], concentrations.iter().copied())
            };
            let (log_correction, proposal) =
                (kernel(&self.state.point) - kernel(&point), self.moved(point, GibbsStep::Shift, None));
            self.judge(block, GibbsStep::Shift, proposal, log_correction);
        }
    }

    fn individuals(&mut self, block: usize) {
        let layout = self.layout.clone();
        for &(position, spread) in &layout.individuals {
            self.prepare(Values::Carried);
            for index in 0..self.state.groups.len() {
                let mut theta = self.state.groups[index].theta().to_vec();
                let length = self.walks[block].length.get() * self.state.point.theta[spread];
                theta[position] += length * self.random.sample::<f64, _>(StandardNormal);
                let is_inside = layout.log_individual(&self.state.point, &theta) > f64::NEG_INFINITY;
                let mut proposal = is_inside.then(|| self.solved_at(index, &theta)).flatten();
                proposal
                    .iter_mut()
                    .for_each(|group| group.follow(&layout, &self.state.groups[index], Values::Carried));
                let log_density = |group: &Group| {
                    let mut terms = vec![0.0; group.rows.len()];
                    group.add_terms(&layout, Values::Carried, &mut terms);
                    sum(&terms) + layout.log_individual(&self.state.point, group.theta())
                };
                let log_ratio = proposal.as_ref().map_or(f64::NEG_INFINITY, log_density)
                    - log_density(&self.state.groups[index]);
                if let (true, Some(group)) = (self.accepts(block, log_ratio), proposal) {
                    self.state.groups[index] = group;
                }
            }
            (0..3).for_each(|_| self.population(position, spread));
        }
    }

    /// Moves the centre and the spread of people's own values. That needs no solve.
    fn population(&mut self, position: usize, spread: usize) {
        let (layout, State { point, groups }) = (&self.layout, &mut self.state);
        let log_density = |point: &Point| {
            layout.target.space.log_prior(point, |_, _| {})
                + groups.iter().map(|group| layout.log_individual(point, group.theta())).sum::<f64>()
        };
        let mut step = || 2.0 * self.random.sample::<f64, _>(StandardNormal) / (groups.len() as f64).sqrt();
        let (mut shifted, mut scaled, shift, log_factor) =
            (point.clone(), point.clone(), step(), 0.7 * step());
        shifted.theta[position] += shift * point.theta[spread];
        if accepts(log_density(&shifted) - log_density(point), &mut self.random) {
            (scaled, *point) = (shifted.clone(), shifted);
        }
        scaled.theta[spread] *= log_factor.exp();
        if accepts(log_density(&scaled) + log_factor - log_density(point), &mut self.random) {
            *point = scaled;
        }
    }

    fn own_block(&mut self, block: usize, own: &dyn Block) -> Result<(), Error> {
        self.prepare(Values::Carried);
        let (space, mut point) = (self.layout.target.space.clone(), self.state.point.clone());
        let flat: Vec<f64> = self.state.groups.iter().flat_map(|group| &group.shocks).copied().collect();
        let width = self.layout.shocks;
        let mut shocks =
            Array2::from_shape_fn((flat.len() / width, width), |(row, shock)| flat[row * width + shock]);
        let step_length = self.walks[block].length.get();
        let log_correction = own.propose(&mut Proposal {
            theta: &mut point.theta,
            shocks: shocks.view_mut(),
            random: &mut self.random,
            step_length,
        });
        let changed = (0..point.theta.len())
            .find(|i| point.theta[*i] != self.state.point.theta[*i] && !space.reported.contains(i));
        if let Some(fixed) = changed {
            return Err(cannot_sample(format!(
                "the block {} changed {}, which is fixed",
                own.name(),
                space.names[fixed]
            )));
        }
        if log_correction.is_nan() || !point.theta.iter().chain(&shocks).all(|value| value.is_finite()) {
            return Err(cannot_sample(format!("the block {} gave a number that is not finite", own.name())));
        }
        let proposal = self.moved(point, GibbsStep::Shift, shocks.as_slice());
        self.judge(block, GibbsStep::Shift, proposal, log_correction);
        Ok(())
    }
}

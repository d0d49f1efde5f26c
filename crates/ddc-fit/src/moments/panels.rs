//! Copies of a panel's people, as records.

use std::sync::Arc;

use ddc_core::engine::Primitives;
use ddc_core::{Horizon, Observation, Panel, Person, Problem};
use ddc_solve::{Simulation, Solution, solve, solve_serial};
use ndarray::Array2;

use super::{Matching, RecordBlock, RecordTable, Simulator, Variable};
use crate::setup::{Structure, covariates};
use crate::types::{Population, log_type_probabilities};
use crate::{Error, Warning};

/// A block takes whole people until it has so many rows.
const BLOCK: usize = 1024;

#[derive(Clone)]
pub(super) struct Panels<'a> {
    structure: &'a Structure,
    panel: &'a Panel,
    of_states: Vec<(&'a str, &'a [f64])>,
    variables: Arc<[Variable]>,
    pub(super) has_wages: bool,
    observed: RecordTable,
    /// By person: a 1, and the covariates of the type probabilities.
    covariates: Array2<f64>,
    simulation: Simulation,
    smoothing: bool,
    /// By type: the histories that are held, and each row's log probability where they were drawn.
    held: Vec<(Panel, Vec<f64>)>,
}

/// The log probability of each person's history up to each row, given the first state.
fn log_probabilities(panel: &Panel, solution: &Solution) -> Result<Vec<f64>, Error> {
    let (problem, mut primitives) = (solution.problem(), Primitives::new(solution.problem()));
    primitives.update(solution.theta())?;
    let (layout, transitions, mut logs) = (problem.layout(), problem.transitions(), Vec::new());
    for person in panel.people() {
        let (mut total, mut last_row) = (0.0, None);
        for own in person.observations {
            let period = if problem.horizon() == Horizon::Infinite { 0 } else { own.period() as usize };
            let option = layout.option(own.state(), own.choice());
            let of_move = last_row.replace(transitions.row_of_option()[option] as usize).map_or(1.0, |row| {
                let entries = transitions
                    .next_states_of(row)
                    .iter()
                    .zip(&primitives.probabilities()[transitions.entries(row)]);
                entries.filter(|entry| *entry.0 as usize == own.state()).map(|entry| entry.1).sum()
            });
            total +=
                (of_move * solution.probabilities_by_option()[period * layout.option_len() + option]).ln();
            logs.push(total);
        }
    }
    Ok(logs)
}

impl<'a> Panels<'a> {
    pub(super) fn new(
        structure: &'a Structure,
        population: &Population,
        panel: &'a Panel,
        of_states: Vec<(&'a str, &'a [f64])>,
        matching: &Matching,
    ) -> Result<Self, Error> {
        let (problem, has_wages) =
            (&structure.problems[0], (0..panel.observations().len()).any(|at| panel.wage(at).is_some()));
        if matching.smoothing {
            if structure.problems.iter().any(|own: &Problem| own.is_serial() || own.is_non_separable()) {
                return Err(Error::cannot("smoothing needs separable shocks that are independent over time"));
            }
            panel.people().try_for_each(|person| person.refuse_gap())?;
        }
        let choices = (0..problem.choice_count()).map(|choice| problem.choice_name(choice));
        let names: Vec<String> = ["period".to_owned()]
            .into_iter()
            .chain(choices)
            .chain(of_states.iter().map(|own| own.0.into()))
            .chain(has_wages.then(|| "log_wage".into()))
            .collect();
        let variables: Arc<[Variable]> = names
            .iter()
            .cloned()
            .chain(names.iter().map(|name| format!("previous_{name}")))
            .map(Variable::new)
            .collect();
        Error::check_distinct(variables.iter().map(|variable| variable.name.as_str()))?;
        let mut own = Self {
            observed: RecordTable { variables: variables.clone(), blocks: Vec::new() },
            covariates: covariates(population, panel)?,
            simulation: Simulation::like(panel, matching.copies).seed(matching.controls.seed),
            smoothing: matching.smoothing,
            held: Vec::new(),
            structure,
            panel,
            of_states,
            variables,
            has_wages,
        };
        own.observed.blocks = own.blocks(panel, |_, _| 1.0);
        Ok(own)
    }

    /// Where the copies are not seen as the data were.
    pub(super) fn warnings(&self) -> Vec<Warning> {
        let (panel, problem) = (self.panel, &self.structure.problems[0]);
        let ends = |person: Person<'_>| {
            (person.observations[0].period(), person.observations[person.observations.len() - 1])
        };
        let (longest, end) = panel.people().map(ends).fold((0, i64::MIN), |most, (first, last)| {
            (last.period().saturating_sub(first).max(most.0), last.period().max(most.1))
        });
        let has_ended = |last: Observation| {
            problem.transitions().row_of_option()[problem.layout().option(last.state(), last.choice())] == 0
        };
        let is_lost = |&person: &Person<'_>| {
            let (first, last) = ends(person);
            person.has_gap() || !has_ended(last) && last.period() < first.saturating_add(longest).min(end)
        };
        let lost = if panel.people().any(|person| has_ended(ends(person).1)) {
            panel.people().filter(is_lost).count()
        } else {
            0
        };
        let rows = panel.observations().iter().enumerate();
        let unpaid = rows
            .filter(|(at, row)| {
                self.has_wages && problem.has_wage(row.state(), row.choice()) && panel.wage(*at).is_none()
            })
            .count();
        let findings = [
            (lost > 0).then(|| format!("{lost} people have a gap or leave the panel early, so how long those would have been followed whose choice ended the problem is unknown. That biases simulated moments.")),
            (unpaid > 0).then(|| format!("{unpaid} wages are missing, and the copies have all theirs. That biases the moments unless they are missing completely at random.")),
        ];
        let findings = findings.into_iter().flatten().map(|finding| Warning::Specification { finding });
        Warning::of_moves(panel, &self.structure.problems).into_iter().chain(findings).collect()
    }

    /// The rows of a panel of copies. `factor` takes the real person and the row.
    fn blocks(&self, panel: &Panel, factor: impl Fn(usize, usize) -> f64) -> Vec<RecordBlock> {
        let (rows, real_weights): (_, Vec<f64>) =
            (panel.observations(), self.panel.people().map(|person| person.weight).collect());
        let (choices, own) = (self.structure.problems[0].choice_count(), self.variables.len() / 2);
        let (mut blocks, mut block, mut follows, mut first) =
            (Vec::new(), RecordBlock::default(), Vec::new(), 0);
        for (number, person) in panel.people().enumerate() {
            let (real, end) = (number % real_weights.len(), person.first + person.observations.len());
            block.weights.extend((person.first..end).map(|at| real_weights[real] * factor(real, at)));
            block.people.resize(block.weights.len(), real as u32);
            follows.extend(
                (person.first..end)
                    .map(|at| at > person.first && rows[at - 1].period() + 1 == rows[at].period()),
            );
            if end - first < BLOCK && end < rows.len() {
                continue;
            }
            let (len, values) = (end - first, &mut block.values);
            values.reserve_exact(2 * own * len);
            let mut column = |value: &dyn Fn(Observation) -> f64| {
                values.extend(rows[first..end].iter().map(|&row| value(row)))
            };
            column(&|row| row.period() as f64);
            (0..choices).for_each(|choice| column(&|row| f64::from(row.choice() == choice)));
            self.of_states.iter().for_each(|(_, of_state)| column(&|row| of_state[row.state()]));
            values.extend(
                (first..end).filter(|_| self.has_wages).map(|at| panel.wage(at).map_or(f64::NAN, f64::ln)),
            );
            for at in (0..own * len).step_by(len) {
                values.push(f64::NAN);
                values.extend_from_within(at..at + len - 1);
                values[own * len + at..]
                    .iter_mut()
                    .zip(&follows)
                    .filter(|row| !row.1)
                    .for_each(|row| *row.0 = f64::NAN);
            }
            blocks.push(std::mem::take(&mut block));
            (first, follows) = (end, Vec::new());
        }
        blocks
    }

    fn solution(&self, of_type: usize, all: &[f64]) -> Result<Solution, Error> {
        Ok(solve(
            &self.structure.problems[of_type],
            &self.structure.theta(of_type, all),
            &*self.structure.shocks_at(all)?,
        )?)
    }
}

impl Simulator for Panels<'_> {
    fn observed(&self) -> &RecordTable {
        &self.observed
    }

    fn people(&self) -> usize {
        self.panel.person_count()
    }

    fn simulate(&self, all: &[f64]) -> Result<RecordTable, Error> {
        let (structure, mut blocks) = (self.structure, Vec::new());
        let mut log_shares = Array2::zeros((self.people(), structure.type_count()));
        for (covariates, mut logs) in self.covariates.outer_iter().zip(log_shares.outer_iter_mut()) {
            log_type_probabilities(
                &all[structure.of_shocks.end..],
                covariates.as_slice().unwrap_or_default(),
                logs.as_slice_mut().unwrap_or_default(),
            );
        }
        for (of_type, problem) in structure.problems.iter().enumerate() {
            let shares = log_shares.column(of_type).mapv(f64::exp);
            if let Some((panel, before)) = self.held.get(of_type) {
                let now = log_probabilities(panel, &self.solution(of_type, all)?)?;
                blocks.extend(self.blocks(panel, |person, at| shares[person] * (now[at] - before[at]).exp()));
                continue;
            }
            let panel = if problem.is_serial() {
                self.simulation.run(&solve_serial(
                    problem,
                    &structure.theta(of_type, all),
                    &*structure.shocks_at(all)?,
                )?)?
            } else {
                self.simulation.run(&self.solution(of_type, all)?)?
            };
            blocks.extend(self.blocks(&panel, |person, _| shares[person]));
        }
        Ok(RecordTable { variables: self.variables.clone(), blocks })
    }

    fn is_smooth(&self) -> bool {
        !self.held.is_empty()
    }

    /// Importance sampling, after Ackerberg (2009).
    fn smoothed_at(&self, all: &[f64]) -> Result<Option<Box<dyn Simulator + '_>>, Error> {
        if !self.smoothing {
            return Ok(None);
        }
        let hold = |of_type: usize| {
            let solution = self.solution(of_type, all)?;
            let panel = self.simulation.run(&solution)?;
            log_probabilities(&panel, &solution).map(|logs| (panel, logs))
        };
        let held = (0..self.structure.type_count()).map(hold).collect::<Result<_, Error>>()?;
        Ok(Some(Box::new(Self { held, ..self.clone() })))
    }
}

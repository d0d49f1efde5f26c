//! A compiled model's persistent shocks.

use super::{Exposure, Form, Law, PersistentShock};
use crate::formula::{Atoms, FormulaList, LinearMap, Recording};
use crate::{Error, Problem};

/// One bit for each must fit the mask of resets.
const MOST_SHOCKS: usize = 16;

/// Its numbers are the persistence and the sd of each shock, and then the loadings by state, choice and shock.
#[derive(Debug)]
pub(crate) struct PersistentTable {
    pub(crate) formulas: LinearMap,
    pub(crate) names: Vec<String>,
    forms: Vec<Form>,
    choices: usize,
    /// By state and choice: a place among the `patterns`.
    pattern_of: Vec<u16>,
    patterns: Vec<u16>,
}

pub(crate) struct PersistentWriter {
    table: PersistentTable,
    formulas: FormulaList,
    is_used: Vec<bool>,
}

fn invalid(name: &str, reason: String) -> Error {
    Error::InvalidPersistentShock { name: name.into(), reason }
}

impl PersistentWriter {
    pub(crate) fn new(
        shocks: Vec<PersistentShock>,
        choices: usize,
        recording: &Recording,
    ) -> Result<Option<Self>, Error> {
        Error::check_setting(
            "persistent shocks",
            shocks.len() as f64,
            shocks.len() <= MOST_SHOCKS,
            "at most 16",
        )?;
        let table = PersistentTable {
            formulas: LinearMap::default(),
            names: Vec::new(),
            forms: Vec::new(),
            choices,
            pattern_of: Vec::new(),
            patterns: Vec::new(),
        };
        let mut writer = Self { table, formulas: FormulaList::default(), is_used: vec![false; shocks.len()] };
        for PersistentShock { name, persistence, sd, form } in shocks {
            if writer.table.names.contains(&name) {
                return Err(invalid(&name, "the name is used twice".into()));
            }
            if !(form.bound > 0.0) {
                return Err(invalid(&name, format!("its bound is {}, but must be positive", form.bound)));
            }
            writer.formulas.push(persistence, recording);
            writer.formulas.push(sd, recording);
            writer.table.names.push(name);
            writer.table.forms.push(form);
        }
        Ok((!writer.is_used.is_empty()).then_some(writer))
    }

    /// The most memory that it will take.
    pub(crate) fn bytes(&self) -> usize {
        self.formulas.peak_bytes() + 2 * self.table.pattern_of.len()
    }

    /// Adds the next option.
    pub(crate) fn push(&mut self, exposure: impl Fn(usize) -> Exposure, recording: &Recording) {
        let mut pattern = 0;
        for shock in 0..self.is_used.len() {
            let Exposure { loading, resets } = exposure(shock);
            self.formulas.push(loading, recording);
            self.is_used[shock] |= loading.constant() != Some(0.0);
            pattern |= u16::from(resets) << shock;
        }
        let patterns = &mut self.table.patterns;
        let place = patterns.iter().position(|&known| known == pattern).unwrap_or(patterns.len());
        patterns.extend((place == patterns.len()).then_some(pattern));
        self.table.pattern_of.push(place as u16);
    }

    pub(crate) fn finish(self) -> Result<PersistentTable, Error> {
        if let Some(idle) = self.is_used.iter().position(|used| !used) {
            return Err(invalid(
                &self.table.names[idle],
                "it enters no utility; give it a loading in `exposure`".into(),
            ));
        }
        Ok(PersistentTable { formulas: LinearMap::new(&self.formulas), ..self.table })
    }
}

impl PersistentTable {
    /// For each parameter: whether it enters a persistence, and whether an sd.
    pub(crate) fn roles(&self, atoms: &Atoms) -> [Vec<bool>; 2] {
        [0, 1].map(|parity| {
            let is_own = |output: usize| output < 2 * self.forms.len() && output % 2 == parity;
            let runs = self.formulas.runs().filter(|run| (run.1..run.1 + run.2.len()).any(is_own));
            atoms.parameters_behind(runs.map(|run| run.0))
        })
    }

    pub(crate) fn check(&self, problem: &Problem, numbers: &[f64]) -> Result<(), Error> {
        let (laws, loadings) = numbers.split_at(2 * self.forms.len());
        for (name, law) in self.names.iter().zip(laws.chunks_exact(2)) {
            if !(law[0].abs() < 1.0) {
                return Err(invalid(
                    name,
                    format!("its persistence is {}, but must lie strictly between -1 and 1", law[0]),
                ));
            }
            if !(1e-50..=1e50).contains(&law[1]) {
                return Err(invalid(name, format!("its sd is {}, but must be from 1e-50 to 1e50", law[1])));
            }
        }
        let Some(at) = loadings.iter().position(|loading| !loading.is_finite()) else { return Ok(()) };
        let option = at / self.forms.len();
        let (state, choice) =
            (problem.state_name(option / self.choices), problem.choice_name(option % self.choices));
        let reason = format!("its loading for choice {choice} in state {state} is {}", loadings[at]);
        Err(invalid(&self.names[at % self.forms.len()], reason))
    }
}

/// A model's persistent shocks at one `theta`.
#[derive(Clone, Copy, Debug)]
pub struct Persistent<'a> {
    pub(crate) table: &'a PersistentTable,
    pub(crate) numbers: &'a [f64],
}

impl<'a> Persistent<'a> {
    /// How many there are.
    #[inline]
    pub fn count(&self) -> usize {
        self.table.forms.len()
    }

    /// How one of them moves.
    #[inline]
    pub fn law(&self, shock: usize) -> Law {
        Law {
            persistence: self.numbers[2 * shock],
            sd: self.numbers[2 * shock + 1],
            form: self.table.forms[shock],
        }
    }

    /// How each moves.
    #[inline]
    pub fn laws(&self) -> impl Iterator<Item = Law> + Clone + use<'a> {
        let own = *self;
        (0..self.count()).map(move |shock| own.law(shock))
    }

    /// The loading of each in a choice's utility.
    #[inline]
    pub fn loadings(&self, state: usize, choice: usize) -> &'a [f64] {
        &self.numbers[(2 + state * self.table.choices + choice) * self.count()..][..self.count()]
    }

    /// The distinct sets of shocks that choices reset, each with one bit for each shock.
    #[inline]
    pub fn patterns(&self) -> &'a [u16] {
        &self.table.patterns
    }

    /// The place among the [`patterns`](Self::patterns) of what a choice resets.
    #[inline]
    pub fn pattern(&self, state: usize, choice: usize) -> usize {
        self.table.pattern_of[state * self.table.choices + choice].into()
    }

    /// What the next period inherits of a shock with this value: 0 if the choice resets it.
    #[inline]
    pub fn carried(&self, state: usize, choice: usize, shock: usize, value: f64) -> f64 {
        if self.patterns()[self.pattern(state, choice)] >> shock & 1 == 1 { 0.0 } else { value }
    }
}

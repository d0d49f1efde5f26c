//! What a run is of, so that it never resumes another's work.
//!
//! Each part is written out by the code that knows it, never through `Debug`. The order in which a part takes
//! things in belongs to the checkpoint format.

use ddc_math::simd::SimdLevel;

use super::{Digest, Fingerprint, Stored};
use crate::engine::{Persistent, Primitives};
use crate::{Counts, Error, Horizon, Panel, Parameters, Problem, Shocks};

/// How far, relative to its size, a value that may come from a fit can move when the search is improved.
const FROM_A_FIT: f64 = 1e-6;

#[derive(Clone, Debug, PartialEq, Eq)]
struct Part {
    /// It ends "it belongs to a run with …".
    other: String,
    fingerprint: Fingerprint,
}

crate::stored!(Part { other, fingerprint });

/// The kind of a run, its SIMD level, and a fingerprint of each thing that its results depend on.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Identity {
    kind: String,
    level: String,
    parts: Vec<Part>,
}

crate::stored!(Identity { kind, level, parts });

/// Whether a checkpoint is a run's.
pub(super) enum Verdict {
    Same,
    /// It is not, for this reason.
    Other(String),
    /// Only its work can tell. If it is not, this is the likely reason.
    Unproven(String),
}

impl Identity {
    /// That of a kind of run, such as "sampler".
    pub fn new(kind: &str) -> Self {
        Self { kind: kind.into(), level: SimdLevel::current().to_string(), parts: Vec::new() }
    }

    pub(super) fn read_version_1(from: &mut &[u8]) -> Option<Self> {
        let part = |(other, hash)| Part { other, fingerprint: Fingerprint::of_version_1(hash) };
        Some(Self {
            kind: String::read(from)?,
            level: String::read(from)?,
            parts: Vec::read(from)?.into_iter().map(part).collect(),
        })
    }

    /// Adds a part, named so that "it belongs to a run with …" can end with it.
    #[must_use]
    pub fn with(mut self, other: &str, digest: &Digest) -> Self {
        self.parts.push(Part { other: other.into(), fingerprint: digest.finish() });
        self
    }

    /// Adds a model, at the values that it declares.
    ///
    /// # Errors
    /// None for a model that compiled.
    pub fn with_model(self, problem: &Problem) -> Result<Self, Error> {
        let declared = problem.parameters();
        Ok(self.with(
            "another model",
            Digest::default().add_parameters(declared).add_model(problem, &declared.values())?,
        ))
    }

    pub(super) fn judge(&self, stored: &Self) -> Verdict {
        if self.kind != stored.kind {
            return Verdict::Other(format!("it belongs to a {}, not to a {}", stored.kind, self.kind));
        }
        let reason = |part: &Part| format!("it belongs to a run with {}", part.other);
        let mut verdict = Verdict::Same;
        for i in 0..self.parts.len().max(stored.parts.len()) {
            match (self.parts.get(i), stored.parts.get(i)) {
                (Some(now), Some(then)) if now.other == then.other => {
                    match now.fingerprint.matches(&then.fingerprint) {
                        Some(false) => return Verdict::Other(reason(now)),
                        None if matches!(verdict, Verdict::Same) => verdict = Verdict::Unproven(reason(now)),
                        _ => {}
                    }
                }
                (now, then) => return Verdict::Other(now.or(then).map(reason).unwrap_or_default()),
            }
        }
        if self.level != stored.level {
            return Verdict::Other(format!(
                "it was made at another SIMD level; set DDC_SIMD={}",
                stored.level
            ));
        }
        verdict
    }
}

impl Digest {
    /// Takes in a model, by its primitives and their slopes at `theta`.
    ///
    /// # Errors
    /// If the model is invalid there.
    pub fn add_model(&mut self, problem: &Problem, theta: &[f64]) -> Result<&mut Self, Error> {
        let mut primitives = Primitives::new(problem);
        primitives.update(theta)?;
        let mut slopes = primitives.sensitivities();
        let direction: Vec<f64> = (0..theta.len()).map(|i| (2.0 + i as f64).sqrt()).collect();
        primitives.push_forward(&direction, &mut slopes);
        let periods = if let Horizon::Finite(periods) = problem.horizon() { periods } else { 0 };
        self.add(&periods).add_computed(primitives.discount()).add_computed(slopes.discount);
        if problem.has_present_bias() {
            self.add(&problem.is_sophisticated())
                .add_computed(primitives.present_bias())
                .add_computed(slopes.present_bias);
        }
        for &number in primitives.payoffs().iter().chain(slopes.payoffs.iter()) {
            self.add_computed(number);
        }
        for (state, (&weight, &slope)) in
            primitives.first_weights().iter().zip(&slopes.first_weights).enumerate()
        {
            let class = problem.hidden_part().map_or(0, |hidden| hidden.alike(state)[0] as usize);
            self.add(&class).add_computed(weight).add_computed(slope);
        }
        for law in primitives.persistent().iter().flat_map(Persistent::laws) {
            for number in [law.bound(), law.step(None).1, law.effect(-0.7), law.effect(0.3)] {
                self.add_computed(number);
            }
        }
        let transitions = problem.transitions();
        for entry in transitions.next_states().len()..transitions.entry_count() {
            self.add_computed(primitives.probabilities()[entry]);
            self.add_computed(slopes.probabilities.get(entry).copied().unwrap_or(0.0));
        }
        for state in 0..problem.state_count() {
            for (choice, row) in problem.rows_of_state(state) {
                if let Some(persistent) = primitives.persistent() {
                    self.add(&u32::from(persistent.patterns()[persistent.pattern(state, choice)]));
                }
                let option = problem.layout().option(state, choice);
                self.add(&(state, choice))
                    .add_computed(primitives.utilities()[option])
                    .add_computed(slopes.utilities[option]);
                for (entry, next) in transitions.entries(row).zip(transitions.next_states_of(row)) {
                    self.add(next)
                        .add_computed(primitives.probabilities()[entry])
                        .add(&(entry < slopes.probabilities.len()));
                    if let Some(&slope) = slopes.probabilities.get(entry) {
                        self.add_computed(slope);
                    }
                }
            }
        }
        Ok(self)
    }

    /// Takes in a number that may be a fit's estimate, and whose standard error is unknown.
    pub fn add_estimate(&mut self, value: f64) -> &mut Self {
        self.add_near(value, FROM_A_FIT * value.abs())
    }

    /// Takes in the names, values, bounds and freedom of parameters.
    pub fn add_parameters(&mut self, parameters: &Parameters) -> &mut Self {
        for parameter in parameters {
            // A free parameter's value is only a start.
            let tolerance = if parameter.is_fixed() { FROM_A_FIT } else { 1e-3 } * parameter.value().abs();
            let (lower, upper) = parameter.bounds();
            self.add(&parameter.name().to_owned())
                .add_near(parameter.value(), tolerance)
                .add(&parameter.is_fixed());
            self.add_estimate(lower).add_estimate(upper);
        }
        self
    }

    /// Takes in a family of shocks, by its parameters and by its Emax for each pair of choices.
    pub fn add_shocks(&mut self, shocks: &dyn Shocks, choices: usize) -> &mut Self {
        self.add(&shocks.name().to_owned()).add(&shocks.parameters().len());
        for &parameter in shocks.parameters() {
            self.add_estimate(parameter);
        }
        if let Some(integration) = crate::Integration::of(shocks) {
            self.add(&integration.identity());
        }
        for (a, b) in (0..choices.min(30)).flat_map(|b| (0..b).map(move |a| (a, b))) {
            let value = |choice| if choice == a || choice == b { 0.0 } else { f64::NEG_INFINITY };
            let emax = shocks.emax(&(0..choices).map(value).collect::<Vec<_>>());
            self.add(&emax.is_ok());
            if let Ok(emax) = emax {
                self.add_near((emax * 1e6).round(), 1.0 + 2.0 * emax.abs());
            }
        }
        self
    }

    /// Takes in counts of the choices of `problem`.
    pub fn add_counts(&mut self, problem: &Problem, counts: &Counts) -> &mut Self {
        let layout = problem.layout();
        for period in counts.by_option().chunks_exact(layout.option_len()) {
            for state in 0..layout.states() {
                self.add(
                    &(0..layout.choices())
                        .map(|choice| period[layout.option(state, choice)])
                        .collect::<Vec<_>>(),
                );
            }
        }
        self
    }

    /// Takes in the people of a panel, in their order.
    pub fn add_panel(&mut self, panel: &Panel) -> &mut Self {
        for person in panel.people() {
            self.add(&(person.weight, person.observations.len()));
            for row in person.observations {
                self.add(&(row.period() as u64, (row.state(), row.choice())));
            }
        }
        for wage in panel.wages.iter() {
            self.add(wage);
        }
        for covariate in &panel.covariates {
            self.add(&covariate.name).add(&covariate.values);
        }
        if let Some(clusters) = panel.clusters() {
            self.add(&clusters.by_person().to_vec());
        }
        for name in panel.common_parts() {
            self.add(name);
        }
        self.add(&panel.outcomes)
    }
}

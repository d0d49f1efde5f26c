//! What a run is of, so that it never resumes another's work.

use ddc_math::simd::SimdLevel;

use super::stored::Digest;
use crate::engine::{Persistent, Primitives};
use crate::{Counts, Error, Horizon, Panel, Parameters, Problem, Shocks};

/// The kind of a run, its SIMD level, and a digest of each thing that its results depend on.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Identity {
    kind: String,
    level: String,
    parts: Vec<(String, u64)>,
}

crate::stored!(Identity { kind, level, parts });

impl Identity {
    /// That of a kind of run, such as "sampler".
    pub fn new(kind: &str) -> Self {
        Self { kind: kind.into(), level: SimdLevel::current().to_string(), parts: Vec::new() }
    }

    /// Adds a part, named so that "it belongs to a run with …" can end with it.
    #[must_use]
    pub fn with(mut self, other: &str, fill: impl FnOnce(&mut Digest)) -> Self {
        let mut digest = Digest::default();
        fill(&mut digest);
        self.parts.push((other.into(), digest.finish()));
        self
    }

    /// Adds a model, by its primitives and their slopes at the values that it declares.
    ///
    /// # Errors
    /// None for a model that compiled.
    pub fn with_model(self, problem: &Problem) -> Result<Self, Error> {
        let (mut primitives, theta) = (Primitives::new(problem), problem.parameters().values());
        primitives.update(&theta)?;
        let mut slopes = primitives.sensitivities();
        primitives.push_forward(
            &(0..theta.len()).map(|i| (2.0 + i as f64).sqrt()).collect::<Vec<_>>(),
            &mut slopes,
        );
        Ok(self.with("another model", |digest| {
            let periods = if let Horizon::Finite(periods) = problem.horizon() { periods } else { 0 };
            digest
                .add_parameters(problem.parameters())
                .add(&periods)
                .add(&(primitives.discount(), slopes.discount));
            primitives
                .payoffs()
                .iter()
                .chain(slopes.payoffs.iter())
                .for_each(|number| _ = digest.add(number));
            for law in primitives.persistent().iter().flat_map(Persistent::laws) {
                digest.add(&(law.bound(), law.step(None).1)).add(&(law.effect(-0.7), law.effect(0.3)));
            }
            for state in 0..problem.state_count() {
                for (choice, row) in problem.rows_of_state(state) {
                    primitives.persistent().inspect(|own| {
                        _ = digest.add(&u32::from(own.patterns()[own.pattern(state, choice)]))
                    });
                    let option = problem.layout().option(state, choice);
                    digest
                        .add(&(state, choice))
                        .add(&(primitives.utilities()[option], slopes.utilities[option]));
                    for (entry, next) in
                        problem.transitions().entries(row).zip(problem.transitions().next_states_of(row))
                    {
                        digest.add(next).add(&(
                            primitives.probabilities()[entry],
                            slopes.probabilities.get(entry).copied(),
                        ));
                    }
                }
            }
        }))
    }

    /// Why a checkpoint with the `stored` identity is not this run's.
    pub(super) fn difference(&self, stored: &Self) -> Option<String> {
        if self.kind != stored.kind {
            return Some(format!("it belongs to a {}, not to a {}", stored.kind, self.kind));
        }
        let differs =
            (0..self.parts.len().max(stored.parts.len())).find(|&i| self.parts.get(i) != stored.parts.get(i));
        if let Some(part) = differs.and_then(|i| self.parts.get(i).or(stored.parts.get(i))) {
            return Some(format!("it belongs to a run with {}", part.0));
        }
        (self.level != stored.level)
            .then(|| format!("it was made at another SIMD level; set DDC_SIMD={}", stored.level))
    }
}

impl Digest {
    /// Takes in the names, values, bounds and freedom of parameters.
    pub fn add_parameters(&mut self, parameters: &Parameters) -> &mut Self {
        for parameter in parameters {
            self.add(&parameter.name().to_owned())
                .add(&(parameter.value(), parameter.is_fixed()))
                .add(&parameter.bounds());
        }
        self
    }

    /// Takes in a family of shocks, by its parameters and by its Emax for each pair of choices.
    pub fn add_shocks(&mut self, shocks: &dyn Shocks, choices: usize) -> &mut Self {
        self.add(&shocks.name().to_owned()).add(&shocks.parameters().to_vec());
        crate::Integration::of(shocks).inspect(|integration| _ = self.add(&format!("{integration:?}")));
        for (a, b) in (0..choices.min(30)).flat_map(|b| (0..b).map(move |a| (a, b))) {
            let values: Vec<f64> = (0..choices)
                .map(|choice| if choice == a || choice == b { 0.0 } else { f64::NEG_INFINITY })
                .collect();
            // Rounded, so that a release which rounds the kernels otherwise still agrees.
            self.add(&shocks.emax(&values).ok().map(|emax| (emax * 1e6).round()));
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
        panel.wages.iter().for_each(|wage| _ = self.add(wage));
        self.add(&panel.outcomes)
    }
}

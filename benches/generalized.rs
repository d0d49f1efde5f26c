//! The full solution against steps of the generalized CCP estimator.
//!
//! `cargo bench --bench generalized -- generalized [roy] [career] [young_men]`. It is no criterion benchmark, and runs only when
//! it is asked for so.

use ddc_benches::{Entry, compare};
use ddc_ccp::{Ccp, FirstStage, Steps};
use ddc_core::{Compiled, Integration, NonSeparableModel, Panel, Parameters, Problem};
use ddc_fit::{Nfxp, StandardErrors};
use ddc_models::{Activity, Career, Record, Roy, YoungMen};
use ddc_solve::{Simulation, solve};

type Outcome = Result<(), Box<dyn std::error::Error>>;

/// Choices and wages are observed, and searches start at the truth.
struct Study<'a> {
    model: &'a Problem,
    truth: &'a Parameters,
    integration: Integration,
    first_stage: FirstStage,
    replications: usize,
    people: usize,
    periods: usize,
    fixed: &'a [&'a str],
    shown: [&'a str; 3],
    /// How many of the estimators are run.
    estimators: usize,
}

impl Study<'_> {
    fn run(&self) -> Outcome {
        let solution = solve(self.model, &self.truth.values(), &self.integration)?;
        let values = || self.truth.iter().map(|parameter| (parameter.name(), parameter.value()));
        macro_rules! set_up {
            ($estimator:expr) => {
                values()
                    .fold($estimator, |estimator, (name, value)| {
                        if self.fixed.contains(&name) {
                            estimator.fix(name, value)
                        } else {
                            estimator.start(name, value)
                        }
                    })
                    .shocks(&self.integration)
                    .standard_errors(StandardErrors::Bhhh)
            };
        }
        let ccp = |panel: &Panel, steps: Steps| {
            set_up!(Ccp::new(self.model, panel)).first_stage(self.first_stage.clone()).steps(steps)
        };
        let estimators: [Entry<'_>; 5] = [
            ("Full solution", &|panel| set_up!(Nfxp::new(self.model, panel)).run()),
            ("One step", &|panel| ccp(panel, Steps::Fixed(1)).run()),
            ("Two steps", &|panel| ccp(panel, Steps::Fixed(2)).run()),
            ("To convergence", &|panel| ccp(panel, Steps::Converged).run()),
            ("One step, constrained form", &|panel| ccp(panel, Steps::Fixed(1)).constrained().run()),
        ];
        println!("{} states", self.model.state_count());
        compare(
            self.replications,
            &values().filter(|(name, _)| self.shown.contains(name)).collect::<Vec<_>>(),
            &|seed| Ok(Simulation::new(self.people, self.periods).seed(seed).run(&solution)?),
            &estimators[..self.estimators],
        )
    }
}

/// A logit that is linear in a man's record.
fn linear(model: &Compiled<Record, Activity>, has_military: bool) -> FirstStage {
    FirstStage::logit(model, move |record| {
        let [a, b, military] = record.experience;
        let terms =
            [1, record.period, record.school, a, b, record.enrolled.into(), (record.school >= 12).into()];
        terms.into_iter().chain(has_military.then_some(military)).map(f64::from).collect::<Vec<_>>()
    })
}

fn main() -> Outcome {
    let Some(words) = ddc_benches::asked_for("generalized") else { return Ok(()) };
    let is_wanted = |name: &str| words.len() == 1 || words.iter().any(|word| word == name);
    if is_wanted("roy") {
        let roy = Roy.compile()?;
        Study {
            model: &roy,
            truth: roy.parameters(),
            integration: Integration::new(),
            first_stage: FirstStage::frequencies(),
            replications: 300,
            people: 400,
            periods: 10,
            fixed: &["risk_aversion", "sd_home"],
            shown: ["experience", "sd_skilled", "home"],
            estimators: 5,
        }
        .run()?;
    }
    if is_wanted("career") {
        // With fourteen years to live few would go to school, so it is made more pleasant.
        let career = Career::set_two().periods(14).compile()?;
        let mut truth = career.parameters().clone();
        truth.set("b0", 12_000.0)?;
        Study {
            model: &career,
            truth: &truth,
            integration: Integration::new(),
            first_stage: linear(&career, false),
            replications: 100,
            people: 1000,
            periods: 14,
            fixed: &["a13", "a14", "a15", "a23", "a24", "a25"],
            shown: ["a11", "b1", "g0"],
            estimators: 5,
        }
        .run()?;
    }
    if is_wanted("young_men") {
        let men = YoungMen::of_type(0, 11).compile()?;
        Study {
            model: &men,
            truth: men.parameters(),
            // The shock to school is many times as wide as that to a low wage.
            integration: Integration::new().nodes(256)?,
            first_stage: linear(&men, true),
            replications: 50,
            people: 1400,
            periods: 11,
            fixed: &[],
            shown: ["white_collar:school", "tuition", "home_0"],
            estimators: 3,
        }
        .run()?;
    }
    Ok(())
}

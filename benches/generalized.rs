//! The full solution against steps of the generalized CCP estimator.
//!
//! `cargo bench --bench generalized -- generalized`. It is no criterion benchmark, and runs only when
//! it is asked for so.

use ddc_benches::compare;
use ddc_ccp::{Ccp, FirstStage, Steps};
use ddc_core::{Integration, NonSeparableModel, Panel, Problem};
use ddc_fit::{Nfxp, StandardErrors};
use ddc_models::{Career, Roy};
use ddc_solve::{Simulation, solve};

type Outcome = Result<(), Box<dyn std::error::Error>>;

/// Choices and wages are observed. Searches start at the truth, and all parameters are free but the `fixed`.
fn study(
    model: &Problem,
    theta: &[f64],
    stage: FirstStage,
    size: (usize, usize, usize),
    fixed: &[&str],
    shown: &[&str],
) -> Outcome {
    let ((replications, people, periods), solution) = (size, solve(model, theta, &Integration::new())?);
    let values = || model.parameters().iter().map(|parameter| parameter.name()).zip(theta.iter().copied());
    macro_rules! set_up {
        ($estimator:expr) => {
            values()
                .fold($estimator, |own, (name, value)| {
                    if fixed.contains(&name) { own.fix(name, value) } else { own.start(name, value) }
                })
                .standard_errors(StandardErrors::Bhhh)
        };
    }
    let ccp = |panel: &Panel, steps: Steps, constrained: bool| {
        let estimator = set_up!(Ccp::new(model, panel)).first_stage(stage.clone()).steps(steps);
        if constrained { estimator.constrained() } else { estimator }.run()
    };
    compare(
        replications,
        &values().filter(|own| shown.contains(&own.0)).collect::<Vec<_>>(),
        &|seed| Ok(Simulation::new(people, periods).seed(seed).run(&solution)?),
        &[
            ("Full solution", &|panel| set_up!(Nfxp::new(model, panel)).run()),
            ("One step", &|panel| ccp(panel, Steps::Fixed(1), false)),
            ("One step, constrained form", &|panel| ccp(panel, Steps::Fixed(1), true)),
            ("Two steps", &|panel| ccp(panel, Steps::Fixed(2), false)),
            ("To convergence", &|panel| ccp(panel, Steps::Converged, false)),
        ],
    )
}

fn main() -> Outcome {
    if ddc_benches::asked_for("generalized").is_none() {
        return Ok(());
    }
    let (roy, shown) = (Roy.compile()?, ["experience", "sd_skilled", "home"]);
    study(
        &roy,
        &roy.parameters().values(),
        FirstStage::frequencies(),
        (300, 400, 10),
        &["risk_aversion", "sd_home"],
        &shown,
    )?;

    // With eight years to live nobody would go to school, so it is made more pleasant.
    let career = Career::set_two().periods(8).compile()?;
    let mut parameters = career.parameters().clone();
    parameters.set("b0", 17_000.0)?;
    let linear = FirstStage::logit(&career, |record| {
        let [a, b, _] = record.experience;
        [1, record.period, record.school, a, b, record.enrolled.into(), (record.school >= 12).into()]
            .map(f64::from)
    });
    let fixed = ["a13", "a14", "a15", "a23", "a24", "a25"];
    study(&career, &parameters.values(), linear, (100, 1000, 8), &fixed, &["a11", "b1", "g0"])
}

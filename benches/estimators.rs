//! Bias, spread and time of the estimators on one design.
//!
//! `cargo bench --bench estimators -- estimators`. It is no criterion benchmark, and runs only when it
//! is asked for so.

use ddc_benches::compare;
use ddc_ccp::{Ccp, FirstStage, Representation, Steps};
use ddc_core::{Logit, Model, Panel};
use ddc_fit::{Nfxp, StandardErrors};
use ddc_models::Bus;
use ddc_solve::{Simulation, solve};

fn main() -> Result<(), Box<dyn std::error::Error>> {
    if ddc_benches::asked_for("estimators").is_none() {
        return Ok(());
    }
    let (bus, truth) = (Bus::group4().discount(0.975).compile()?, [("RC", 8.0), ("theta11", 4.0)]);
    let solution = solve(&bus, &truth.map(|own| own.1), &Logit)?;
    let fleet = Simulation::new(100, 120).start_distribution(solution.long_run_distribution()?);
    let quadratic = FirstStage::logit(&bus, |&bin| [1.0, bin as f64, (bin * bin) as f64]);
    let kernel = FirstStage::kernel(&bus, |&bin| [bin as f64], &[4.0]);
    let ccp =
        |panel: &Panel, stage: &FirstStage, how: Representation, steps: Steps, errors: StandardErrors| {
            Ccp::new(&bus, panel)
                .first_stage(stage.clone())
                .representation(how)
                .steps(steps)
                .standard_errors(errors)
                .run()
        };
    let (frequencies, one) = (FirstStage::frequencies(), Steps::Fixed(1));
    let (bhhh, omitted) = (StandardErrors::Bhhh, StandardErrors::Omitted);
    let (valuation, renewal) = (Representation::policy_valuation, Representation::finite_dependence);
    compare(
        200,
        &truth,
        &|seed| Ok(fleet.clone().seed(seed).run(&solution)?),
        &[
            ("Full solution", &|panel| Nfxp::new(&bus, panel).standard_errors(bhhh).run()),
            ("NPL", &|panel| ccp(panel, &frequencies, valuation(), Steps::Converged, bhhh)),
            ("One step, frequencies", &|panel| ccp(panel, &frequencies, valuation(), one, bhhh)),
            ("Two steps, frequencies", &|panel| ccp(panel, &frequencies, valuation(), Steps::Fixed(2), bhhh)),
            ("One step, kernel", &|panel| ccp(panel, &kernel, valuation(), one, bhhh)),
            ("One step, logit", &|panel| ccp(panel, &quadratic, valuation(), one, bhhh)),
            ("Renewal, frequencies", &|panel| ccp(panel, &frequencies, renewal(), one, bhhh)),
            ("Renewal, kernel", &|panel| ccp(panel, &kernel, renewal(), one, bhhh)),
            ("Renewal, logit", &|panel| ccp(panel, &quadratic, renewal(), one, bhhh)),
            ("Simulated renewal, logit", &|panel| {
                ccp(panel, &quadratic, renewal().simulated(200)?, one, omitted)
            }),
            ("Forward simulation, 1,000 paths, logit", &|panel| {
                ccp(panel, &quadratic, Representation::forward_simulation(1000, 300), one, omitted)
            }),
            ("Forward simulation, 50 paths, logit", &|panel| {
                ccp(panel, &quadratic, Representation::forward_simulation(50, 300), one, omitted)
            }),
        ],
    )
}

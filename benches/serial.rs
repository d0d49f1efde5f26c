//! What ignoring a persistent shock does to a counterfactual.
//!
//! `cargo bench --bench serial -- serial`. It is no criterion benchmark, and runs only when it is asked for so.

use ddc_core::Model;
use ddc_fit::{Error, MonteCarlo, Nfxp};
use ddc_models::{Engine, SerialBus};
use ddc_solve::{Evaluator, Scenario, Simulation, solve_serial};

const TRUTH: [f64; 3] = [-0.4, -2.0, 0.6];

fn main() -> Result<(), Error> {
    if ddc_benches::asked_for("serial").is_none() {
        return Ok(());
    }
    let (bus, shocks) =
        (SerialBus::new(&[0.7, 0.1, 0.1, 0.05, 0.05]).bins(20).compile()?, SerialBus::shocks()?);
    let quantities = [
        Scenario::new(&bus).long_run_share("now", Engine::Replace)?,
        Scenario::new(&bus).scale("alpha2", 2.0).long_run_share("at twice the cost", Engine::Replace)?,
        Scenario::new(&bus).scale("alpha1", 0.0).long_run_share("without wear", Engine::Replace)?,
    ];
    let (truth, solution) =
        (Evaluator::new(&bus, &quantities)?.evaluate(&TRUTH, &shocks)?, solve_serial(&bus, &TRUTH, &shocks)?);
    let study = quantities
        .iter()
        .map(|own| own.name())
        .zip(&truth)
        .chain(["alpha1", "alpha2"].into_iter().zip(&TRUTH))
        .fold(MonteCarlo::new(400), |study, (name, &value)| study.truth(name, value));
    println!("The true shares are {truth:.4?}.");
    for is_ignored in [false, true] {
        let replicate = |seed| {
            let panel = Simulation::new(100, 40).start_index(0).seed(seed).run(&solution)?;
            let estimator = Nfxp::new(&bus, &panel)
                .shocks(&shocks)
                .starts(1)
                .start("alpha1", -0.3)
                .start("alpha2", -2.0)
                .start("rho", 0.3);
            if is_ignored { estimator.fix("rho", 0.0) } else { estimator }.run()?.with_quantities(&quantities)
        };
        let study = if is_ignored { study.clone() } else { study.clone().truth("rho", TRUTH[2]) };
        println!("{}", study.run(replicate)?);
    }
    Ok(())
}

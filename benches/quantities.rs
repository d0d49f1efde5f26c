//! What quantities and their standard errors cost, beside the fit.
//!
//! `cargo bench --bench quantities -- quantities`. It is no criterion benchmark, and runs only when it is asked for so.

use std::time::Instant;

use ddc_core::{Logit, Model};
use ddc_fit::{Error, Nfxp};
use ddc_solve::{Outcome, Quantity, Response, Scenario, Simulation, solve};
use ddc_testkit::Brands;

/// The least of five times, in milliseconds.
fn time<T>(mut work: impl FnMut() -> Result<T, Error>) -> Result<f64, Error> {
    let mut least = f64::INFINITY;
    for _ in 0..5 {
        let start = Instant::now();
        work()?;
        least = least.min(1e3 * start.elapsed().as_secs_f64());
    }
    Ok(least)
}

fn main() -> Result<(), Error> {
    if ddc_benches::asked_for("quantities").is_none() {
        return Ok(());
    }
    println!(
        "| States | Fit, ms | 30 long-run elasticities | 30 short-run ones | 6 paths of 40 periods | A best value |"
    );
    for with_sales in [2, 6] {
        let model = Brands { brands: 6, with_sales }.compile()?;
        let panel = Simulation::new(2000, 50).run(&solve(&model, &model.parameters().values(), &Logit)?)?;
        let (fit, of_fit) = (Nfxp::new(&model, &panel).run()?, time(|| Nfxp::new(&model, &panel).run())?);
        let today = Scenario::new(&model).in_steady_state();
        let elasticities = |response| {
            let to = |brand: usize| {
                today.elasticities(&format!("to {brand}"), &format!("brand_{brand}"), response)
            };
            (1..6).flat_map(to).collect::<Vec<Quantity>>()
        };
        let sale = today.clone().then(5, &today.clone().shift("brand_1", 1.0)).then(10, &today);
        let paths = (0..6).map(|brand| sale.path(&format!("brand {brand}"), &Outcome::choice(brand), 40));
        let revenue = |price: f64| {
            today
                .clone()
                .shift("brand_1", -price)
                .long_run("", &Outcome::choice(1))
                .map(move |share| price * share)
        };
        print!("| {} | {of_fit:.1} |", model.state_count());
        for quantities in [
            elasticities(Response::LongRun),
            elasticities(Response::ShortRun),
            paths.collect::<Result<Vec<_>, _>>()?.concat(),
            vec![Quantity::best("price", 0.0, 3.0, revenue)],
        ] {
            let taken = time(|| fit.clone().with_quantities(&quantities))?;
            print!(" {taken:.1} ({:.1}×) |", taken / of_fit);
        }
        println!();
    }
    Ok(())
}

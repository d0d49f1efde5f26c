//! Prints the data and the answers of the timed jobs as JSON, for the programs in `python` to check theirs against.
//!
//! `cargo bench --bench export -- export`. It times nothing, and runs only when it is asked for so.

use std::fmt::Debug;
use std::hash::Hash;

use ddc_benches::jobs::{self, MixtureJob};
use ddc_core::{Counts, Integration, Logit, Model, NonSeparableModel, Shocks};
use ddc_fit::{Error, Likelihood, Nfxp, StandardErrors};
use ddc_io::ToJson;
use ddc_models::{Bus, Career};
use ddc_solve::{Induction, solve};
use serde_json::{Value, json};

fn rows(counts: &Counts) -> Vec<Vec<f64>> {
    counts.table().outer_iter().map(|row| row.to_vec()).collect()
}

fn mixture<S: Eq + Hash + Debug, C: Copy + Eq + Debug>(
    job: &MixtureJob<S, C>,
    key: impl Fn(&S) -> Value,
) -> Result<Value, Error> {
    let (theta, mut likelihood) =
        (job.model.parameters().values(), Likelihood::new(&job.model, &job.counts)?);
    let at = likelihood.gradient(&theta, &job.shocks)?;
    Ok(json!({
        "states": job.model.states().iter().map(key).collect::<Value>(),
        "counts": rows(&job.counts),
        "theta": theta,
        "mixture": job.shocks.parameters(),
        "log_likelihood": at.log_likelihood,
        "gradient": ([at.in_theta, at.in_shocks].concat()),
    }))
}

fn main() -> Result<(), Error> {
    if ddc_benches::asked_for("export").is_none() {
        return Ok(());
    }
    let (bus, career) = (Bus::group4().compile()?, Career::set_one().compile()?);
    let counts = Bus::group4_counts(&bus)?;
    let fit = Nfxp::new(&bus, &counts).standard_errors(StandardErrors::Bhhh).run()?;
    let (theta, draws) = (career.parameters().values(), Integration::new().emax_draws(512, 0)?);
    let new_bus = |bins| {
        let bus = Bus::group4().bins(bins).compile()?;
        Ok::<_, Error>(solve(&bus, &[10.0, 2.0], &Logit)?.values()[0])
    };
    let all = json!({
        "bus_m3": mixture(&jobs::bus_m3()?, |&bin| json!([bin]))?,
        "illness_m2": mixture(&jobs::illness_m2()?, |own| json!([own.day, own.visits, own.absences]))?,
        "bus_group4": { "counts": rows(&counts), "fit": fit.to_json() },
        "career_one": {
            "theta": theta,
            "states": career.state_count(),
            "value": Induction::new().run(&career, &theta, &draws)?.values()[0],
        },
        "new_bus": { "90": new_bus(90)?, "10000": new_bus(10_000)? },
    });
    println!("{all}");
    Ok(())
}

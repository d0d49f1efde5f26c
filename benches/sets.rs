//! The time of an exact set's range, as the states grow.
//!
//! `cargo bench --bench sets -- exact_sets`. It is no criterion benchmark, and runs only when it is asked for so.

use std::time::Instant;

use ddc_core::{Compiled, Logit, Model, Parameters, TableModel};
use ddc_mcmc::ExactSet;
use ddc_testkit::Zoo;

type Outcome<T = ()> = Result<T, Box<dyn std::error::Error>>;

/// A machine that wears out along a ladder of so many rungs, in about 100 periods.
fn ladder(rungs: usize) -> Outcome<Compiled<usize, usize>> {
    let mut table = TableModel::builder(Parameters::new().free("price", 5.0).free("upkeep", 0.3), 0.99);
    for rung in 0..rungs {
        let next = |from: usize| [0, 1, 1 + rungs / 50].map(|rise| ((from + rise).min(rungs - 1), 1.0 / 3.0));
        table.option(rung, 0, 0.0, &[0.0, -(rung as f64) / rungs as f64], &next(rung))?;
        table.option(rung, 1, 0.0, &[-1.0, 0.0], &next(0))?;
    }
    Ok(table.build()?.compile()?)
}

/// A firm is out of or in a market, whose demand and cost each walk on so many points.
fn plane(side: usize) -> Outcome<Compiled<usize, usize>> {
    let parameters =
        Parameters::new().free("fixed", -2.6).free("demand", 3.5).free("cost", 1.3).free("entry", 2.5);
    let walk =
        |point: usize| [(point.saturating_sub(1), 0.25), (point, 0.5), ((point + 1).min(side - 1), 0.25)];
    let mut table = TableModel::builder(parameters, 0.95);
    for state in 0..2 * side * side {
        let (demand, cost, was_out) = (state / 2 / side, state / 2 % side, f64::from(state % 2 == 0));
        let profit = [1.0, demand as f64 / side as f64, (cost as f64 / side as f64).sqrt(), -was_out];
        for (choice, features) in [[0.0; 4], profit].iter().enumerate() {
            let next =
                walk(demand).map(|(x, p)| walk(cost).map(|(y, q)| (2 * (x * side + y) + choice, p * q)));
            table.option(state, choice, 0.0, features, next.as_flattened())?;
        }
    }
    Ok(table.build()?.compile()?)
}

fn main() -> Outcome {
    if ddc_benches::asked_for("exact_sets").is_none() {
        return Ok(());
    }
    for (name, model) in [
        ("ladder", ladder(100)?),
        ("ladder", ladder(10_000)?),
        ("ladder", ladder(100_000)?),
        ("retirement, 15 periods", Zoo::InOrder.retirement().model),
        ("plane", plane(30)?),
        ("plane", plane(70)?),
    ] {
        let policy = ddc_solve::solve(&model, &model.parameters().values(), &Logit)?.policy()?;
        let (start, first) = (Instant::now(), model.parameters()[0].name());
        let range = ExactSet::new(&policy, model.parameters())?.range(first)?;
        println!(
            "{name}, {} states: {first} in {range:.4?}, in {:.2?}",
            model.state_count(),
            start.elapsed()
        );
    }
    Ok(())
}

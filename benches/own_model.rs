//! How to time a solver on a model of your own. Copy this file, and put your model in the place of `Bus`.

use std::hint::black_box;

use criterion::Criterion;
use ddc_core::{Logit, Model};
use ddc_models::Bus;
use ddc_solve::{Solver, SolverMethod, SolverSettings, solve};

fn main() -> Result<(), ddc_solve::Error> {
    let mut criterion = Criterion::default().configure_from_args();

    // A cold solve, as a counterfactual needs it. The model is compiled outside the timed part.
    for bins in [90, 10_000] {
        let bus = Bus::group4().bins(bins).compile()?;
        criterion.bench_function(&format!("solve/bus_{bins}"), |bencher| {
            bencher.iter(|| solve(&bus, black_box(&[10.0, 2.0]), &Logit).expect("the model solves"));
        });
    }

    // A warm solve, as an estimator needs it. The point must move, or there is nothing left to solve.
    let bus = Bus::group4().compile()?;
    for method in [SolverMethod::NewtonSweep, SolverMethod::NewtonDense] {
        let mut solver = Solver::new(&bus, SolverSettings::new().method(method))?;
        let mut points = [[10.0, 2.0], [10.1, 2.1]].into_iter().cycle();
        criterion.bench_function(&format!("warm/{method:?}"), |bencher| {
            bencher.iter(|| {
                let theta = points.next().expect("a cycle has no end");
                black_box(solver.solve(&theta, &Logit).expect("the model solves"));
            });
        });
    }
    criterion.final_summary();
    Ok(())
}

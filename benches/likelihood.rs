//! The cost of a likelihood with its gradient, of a whole fit, and of a large solve.

use std::hint::black_box;

use criterion::Criterion;
use ddc_benches::jobs::{self, MixtureJob};
use ddc_core::engine::{Purpose, stream};
use ddc_core::{Compiler, Integration, Logit, Model, NonSeparableModel, Problem, Shocks};
use ddc_fit::{Likelihood, Nfxp, SearchMethod, StandardErrors};
use ddc_models::{Bus, Career};
use ddc_solve::{Induction, Solver, SolverSettings};
use ddc_testkit::{Firm, Markets, Processes};
use rand::Rng;
use rand_distr::StandardNormal;

type Outcome = Result<(), Box<dyn std::error::Error>>;

/// Each iteration takes the next of 64 mixtures near the job's, as a sampler would, and starts from
/// the last solution.
fn mixture_gradient<S, C>(criterion: &mut Criterion, name: &str, job: &MixtureJob<S, C>) -> Outcome {
    let (problem, counts, centre) = (&job.model, &job.counts, &job.shocks);
    let mut random = stream(0, Purpose::Shocks, 0);
    let mut nearby =
        || centre.parameters().iter().map(|x| x + 0.05 * random.sample::<f64, _>(StandardNormal)).collect();
    let points: Vec<Vec<f64>> = (0..64).map(|_| nearby()).collect();
    let (mut points, mut shocks) = (points.iter().cycle(), centre.clone());
    let (mut likelihood, theta) = (Likelihood::new(problem, counts)?, problem.parameters().values());
    criterion.benchmark_group("mixture_gradient").bench_function(name, |bencher| {
        bencher.iter(|| {
            shocks.set_parameters(points.next().expect("a cycle has no end")).expect("the point is valid");
            black_box(likelihood.gradient(&theta, &shocks).expect("the model solves"));
        });
    });
    Ok(())
}

fn main() -> Outcome {
    let mut criterion = Criterion::default().configure_from_args();

    mixture_gradient(&mut criterion, "bus_m3", &jobs::bus_m3()?)?;
    mixture_gradient(&mut criterion, "illness_m2", &jobs::illness_m2()?)?;

    let bus = Bus::group4().compile()?;
    let counts = Bus::group4_counts(&bus)?;
    criterion.benchmark_group("nfxp").bench_function("bus_group4", |bencher| {
        bencher.iter(|| {
            Nfxp::new(&bus, &counts).standard_errors(StandardErrors::Bhhh).run().expect("the fit converges")
        });
    });

    let mut group = criterion.benchmark_group("search");
    for method in [
        SearchMethod::Scoring,
        SearchMethod::Lbfgs,
        SearchMethod::TrustRegion,
        SearchMethod::NelderMead,
        SearchMethod::ParticleSwarm,
    ] {
        let estimator =
            Nfxp::new(&bus, &counts).standard_errors(StandardErrors::Omitted).search_method(method);
        group.bench_function(format!("{method:?}"), |bencher| {
            bencher.iter(|| estimator.run().expect("the fit converges"))
        });
    }
    group.finish();

    let (career, draws) = (Career::set_one().compile()?, Integration::new().emax_draws(512, 0)?);
    let theta = career.parameters().values();
    let mut group = criterion.benchmark_group("solve");
    group.sample_size(30).bench_function("career_one", |bencher| {
        bencher.iter(|| Induction::new().run(&career, black_box(&theta), &draws).expect("the model solves"));
    });
    let cold = |problem: &Problem| {
        let mut solver =
            Solver::new(problem, SolverSettings::new().tolerance(1e-11)).expect("the settings are valid");
        solver.solve(black_box(&problem.parameters().values()), &Logit).expect("the model solves").values()
    };
    // The tolerance is relative to values of about 10. Each must give the baseline's value before it is timed.
    for (name, model, market, value) in [
        ("markets", Markets::new(1000).compile()?, 999, 9.835188332),
        ("three_processes", Processes { count: 3, levels: 20 }.compile()?, 0, 4.575090834),
    ] {
        assert!((cold(&model)[model.state_index(&Firm { market, ..Firm::default() })?] - value).abs() < 2e-9);
        group.bench_function(name, |bencher| bencher.iter(|| cold(&model)));
    }
    group.finish();
    let mut group = criterion.benchmark_group("compile");
    group.sample_size(10).bench_function("career", |bencher| {
        bencher.iter(|| Career::set_one().compile().expect("the model is valid"))
    });
    group.bench_function("career_parallel", |bencher| {
        bencher.iter(|| {
            Compiler::new().compile_non_separable_parallel(&Career::set_one()).expect("the model is valid")
        })
    });
    group.finish();
    criterion.final_summary();
    Ok(())
}

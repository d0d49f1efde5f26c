//! The cost of a likelihood with its gradient, of a whole fit, and of a large solve.

use std::hint::black_box;

use criterion::Criterion;
use ddc_core::engine::{Purpose, stream};
use ddc_core::{Counts, Integration, Model, NonSeparableModel, Problem, Shocks};
use ddc_fit::{Likelihood, Nfxp, StandardErrors};
use ddc_mix::GumbelMixture;
use ddc_models::{Bus, Career, Illness, StylisedBus};
use ddc_solve::{Induction, Simulation, solve};
use rand::Rng;
use rand_distr::StandardNormal;

type Outcome = Result<(), Box<dyn std::error::Error>>;

/// Each iteration takes the next of 64 mixtures near `centre`, as a sampler would, and starts from
/// the last solution.
fn mixture_gradient(
    criterion: &mut Criterion,
    name: &str,
    problem: &Problem,
    counts: &Counts,
    centre: &GumbelMixture,
) -> Outcome {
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

    let bus = StylisedBus::new().compile()?;
    let counts = solve(&bus, &bus.parameters().values(), &ddc_core::Logit)?.expected_counts(10.0)?;
    let shocks = GumbelMixture::new(&[0.45, 0.3, 0.25], &[[-1.5], [0.4], [2.0]], &[1.1, 0.75, 0.37])?;
    mixture_gradient(&mut criterion, "bus_m3", &bus, &counts, &shocks)?;

    let (illness, shocks) = (Illness::new().compile()?, Illness::true_shocks()?);
    let truth = solve(&illness, &illness.parameters().values(), &shocks)?;
    let counts =
        Simulation::new(100, 8).start(illness.state_index(&Illness::FIRST_DAY)?).run(&truth)?.counts();
    mixture_gradient(&mut criterion, "illness_m2", &illness, &counts, &shocks)?;

    let bus = Bus::group4().compile()?;
    let counts = Bus::group4_counts(&bus)?;
    criterion.benchmark_group("nfxp").bench_function("bus_group4", |bencher| {
        bencher.iter(|| {
            Nfxp::new(&bus, &counts).standard_errors(StandardErrors::Bhhh).run().expect("the fit converges")
        });
    });

    let (career, draws) = (Career::set_one().compile()?, Integration::new().emax_draws(512, 0)?);
    let theta = career.parameters().values();
    let mut group = criterion.benchmark_group("solve");
    group.sample_size(30).bench_function("career_one", |bencher| {
        bencher.iter(|| Induction::new().run(&career, black_box(&theta), &draws).expect("the model solves"));
    });
    group.finish();
    let mut group = criterion.benchmark_group("compile");
    group.sample_size(10).bench_function("career", |bencher| {
        bencher.iter(|| Career::set_one().compile().expect("the model is valid"))
    });
    group.finish();
    criterion.final_summary();
    Ok(())
}

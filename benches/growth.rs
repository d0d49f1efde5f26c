//! How time and memory grow with the choices, the parameters, the exogenous processes and the people.
//!
//! `cargo bench --bench growth -- growth [JOB]…` runs each job at each of its sizes, in a process of its own so that its peak memory can be
//! read. It is no criterion benchmark, and runs only when it is asked for so.

use std::process::Command;
use std::time::Instant;

use ddc_core::engine::{Purpose, stream};
use ddc_core::{Compiler, Integration, Logit, Model, NonSeparableModel, Problem, Real};
use ddc_fit::text::Table;
use ddc_fit::{Nfxp, Smm};
use ddc_math::graph::Graph;
use ddc_math::sparse::{Dissection, SparseLu};
use ddc_models::{Bus, YoungMen};
use ddc_solve::{Simulation, SolverMethod, SolverSettings, solve};
use ddc_testkit::{Brands, Markets, Processes, Sketch};
use faer::linalg::solvers::Solve;
use faer::sparse::linalg::solvers::{Lu, SymbolicLu};
use faer::sparse::{SparseColMat, Triplet};
use rand::Rng;

type Outcome<T = ()> = Result<T, Box<dyn std::error::Error>>;

struct Job {
    name: &'static str,
    /// What its size counts.
    unit: &'static str,
    sizes: &'static [usize],
    run: fn(usize, &mut Clock) -> Outcome<String>,
}

const JOBS: [Job; 14] = [
    Job { name: "layers", unit: "years", sizes: &[20], run: whole_career },
    Job { name: "lu", unit: "on a side", sizes: &[100, 500], run: sparse_lu },
    Job {
        name: "markets",
        unit: "markets",
        sizes: &[1000, 10_000],
        run: |size, clock| solved(&Markets::new(size), clock),
    },
    Job { name: "listed", unit: "markets", sizes: &[100, 1000], run: listed_markets },
    Job {
        name: "levels",
        unit: "levels of 3",
        sizes: &[20, 44],
        run: |levels, clock| solved(&Processes { count: 3, levels }, clock),
    },
    Job {
        name: "processes",
        unit: "of 10 levels",
        sizes: &[3, 5, 6],
        run: |count, clock| solved(&Processes { count, levels: 10 }, clock),
    },
    Job {
        name: "prices",
        unit: "brands",
        sizes: &[10, 12],
        run: |brands, clock| solved(&Brands { brands, with_sales: brands }, clock),
    },
    Job { name: "long_run", unit: "of 10 levels", sizes: &[3, 5], run: long_run },
    Job { name: "choices", unit: "choices", sizes: &[20, 200], run: choices },
    Job { name: "parameters", unit: "parameters", sizes: &[30, 300], run: parameters },
    Job { name: "covariates", unit: "people", sizes: &[10_000, 100_000], run: covariates },
    Job { name: "moments", unit: "rows", sizes: &[10_000, 100_000], run: moments },
    Job { name: "career", unit: "years", sizes: &[20, 43], run: |years, clock| career(years, false, clock) },
    Job { name: "parallel", unit: "years", sizes: &[20, 43], run: |years, clock| career(years, true, clock) },
];

/// The seconds of the two stages of a job.
#[derive(Default)]
struct Clock {
    compile: f64,
    work: f64,
}

fn timed<T>(seconds: &mut f64, work: impl FnOnce() -> T) -> T {
    let start = Instant::now();
    let result = work();
    *seconds += start.elapsed().as_secs_f64();
    result
}

fn solved(model: &impl Model, clock: &mut Clock) -> Outcome<String> {
    let model = timed(&mut clock.compile, || model.compile())?;
    let report = *timed(&mut clock.work, || solve(&model, &model.parameters().values(), &Logit))?.report();
    let (states, work) = (model.state_count(), report.work);
    Ok(format!(
        "{states} states, {:?}: {} steps, {} iterations",
        report.method, work.linear_solves, work.krylov_iterations
    ))
}

/// The method that is chosen, beside the others.
fn listed_markets(markets: usize, clock: &mut Clock) -> Outcome<String> {
    let mut note = solved(&Markets::new(markets).listed(), clock)?;
    for method in
        [SolverMethod::NewtonDense, SolverMethod::NewtonKrylov].into_iter().filter(|_| markets <= 100)
    {
        let (model, mut seconds) = (Markets::new(markets).listed().compile()?, 0.0);
        let solve = || {
            ddc_solve::Solver::new(&model, SolverSettings::new().method(method))?
                .solve(&model.parameters().values(), &Logit)
                .map(drop)
        };
        timed(&mut seconds, solve)?;
        note += &format!("; {method:?} {seconds:.2} s");
    }
    Ok(note)
}

fn long_run(count: usize, clock: &mut Clock) -> Outcome<String> {
    let model = timed(&mut clock.compile, || Processes { count, levels: 10 }.compile())?;
    let solution = solve(&model, &model.parameters().values(), &Logit)?;
    Ok(format!("share {:.6}", timed(&mut clock.work, || solution.long_run_choice_shares())?[1]))
}

/// A fit from zero, with standard errors, to 1,000 observations of each state.
fn fitted(model: &Problem, clock: &mut Clock) -> Outcome<String> {
    let counts = solve(model, &model.parameters().values(), &Logit)?.expected_counts(1000.0)?;
    let mut estimator = Nfxp::new(model, &counts);
    for parameter in model.parameters().iter().filter(|parameter| !parameter.is_fixed()) {
        estimator = estimator.start(parameter.name(), 0.0);
    }
    Ok(format!("fit in {} iterations", timed(&mut clock.work, || estimator.run())?.search().iterations))
}

fn choices(brands: usize, clock: &mut Clock) -> Outcome<String> {
    let model = timed(&mut clock.compile, || Brands { brands, with_sales: 0 }.compile())?;
    fitted(&model, clock)
}

/// Each utility is a sum over all parameters.
fn parameters(count: usize, clock: &mut Clock) -> Outcome<String> {
    let names: Vec<String> = (0..count).map(|i| format!("b{i}")).collect();
    let starts: Vec<(&str, f64)> = names.iter().map(|name| (&**name, 0.02)).collect();
    let utility = |state: usize, choice: usize, theta: &[Real]| {
        let terms =
            theta.iter().enumerate().map(|(i, &b)| b * ((state + 1) as f64 * (i + 1) as f64 * 0.377).sin());
        terms.sum::<Real>() * choice as f64
    };
    let model = Sketch::new(3000, 2).free(&starts).discount(0.9).utility(utility);
    let model = model.transition(|state, choice, _, next| {
        next.push(if choice == 1 { 0 } else { (state + 1).min(2999) }, 1.0)
    });
    let model = timed(&mut clock.compile, || model.compile())?;
    fitted(&model, clock)
}

/// A machine of 100 states is seen for 10 periods, and its owner's income and skill shift its costs.
fn covariates(people: usize, clock: &mut Clock) -> Outcome<String> {
    let starts = [
        ("price", 4.0),
        ("upkeep", 3.0),
        ("by_income", 0.5),
        ("by_skill", -0.3),
        ("income", 0.0),
        ("skill", 0.0),
    ];
    let utility = |wear: usize, choice: usize, theta: &[Real]| match choice {
        0 => -theta[1] * (theta[3] * theta[5]).exp() * (wear as f64 / 100.0),
        _ => -theta[0] + theta[2] * theta[4],
    };
    let model = Sketch::new(100, 2).free(&starts).discount(0.95).utility(utility).transition(
        |wear, choice, _, next| {
            for (rise, probability) in [0.3, 0.5, 0.2].into_iter().enumerate() {
                next.push((wear * (1 - choice) + 3 * rise).min(99), probability);
            }
        },
    );
    let model = timed(&mut clock.compile, || model.compile())?;
    let mut random = stream(0, Purpose::Simulation, u64::MAX);
    let [incomes, skills] =
        [(); 2].map(|()| (0..people).map(|_| random.random_range(-1.0..1.0)).collect::<Vec<f64>>());
    let covariates = [("income", &incomes[..]), ("skill", &skills[..])];
    let panel = Simulation::new(people, 10).run_with_covariates(
        &model,
        &model.parameters().values(),
        &Logit,
        &covariates,
    )?;
    let estimator = Nfxp::new(&model, &panel).fix("income", 0.0).fix("skill", 0.0);
    let estimator =
        estimator.start("price", 1.0).start("upkeep", 1.0).start("by_income", 0.0).start("by_skill", 0.0);
    let fit = timed(&mut clock.work, || estimator.run())?;
    let estimate = fit.estimate("by_skill")?;
    Ok(format!(
        "{} iterations; {:.4} ({:.4}) for -0.3",
        fit.search().iterations,
        estimate.value,
        estimate.std_error.unwrap_or(f64::NAN)
    ))
}

fn moments(rows: usize, clock: &mut Clock) -> Outcome<String> {
    let bus = timed(&mut clock.compile, || Bus::group4().discount(0.95).compile())?;
    let panel = Simulation::new(rows / 10, 10).run(&solve(&bus, &[6.0, 4.0], &Logit)?)?;
    let estimator = Smm::new(&bus, &panel)
        .variable("bin", &bus, |&bin| bin as f64)
        .start("RC", 5.0)
        .start("theta11", 3.0);
    Ok(format!("RC {:.3} for 6", timed(&mut clock.work, || estimator.run())?.estimate("RC")?.value))
}

fn career(years: usize, in_parallel: bool, clock: &mut Clock) -> Outcome<String> {
    let model = YoungMen::of_type(0, years as u8);
    let compile =
        || if in_parallel { Compiler::new().compile_non_separable_parallel(&model) } else { model.compile() };
    Ok(format!("{} states", timed(&mut clock.compile, compile)?.state_count()))
}

/// With the choice probabilities and all that derivatives need.
fn whole_career(years: usize, clock: &mut Clock) -> Outcome<String> {
    let model = timed(&mut clock.compile, || YoungMen::of_type(0, years as u8).compile())?;
    let solution =
        timed(&mut clock.work, || solve(&model, &model.parameters().values(), &Integration::new()))?;
    Ok(format!("{} Bellman steps", solution.report().work.bellman_steps))
}

/// Ten factorisations and solves of a walk on a square, after one analysis: ours, and faer's on one thread.
fn sparse_lu(side: usize, clock: &mut Clock) -> Outcome<String> {
    let (order, step) = (side * side, -0.999 / 4.0);
    let pattern = Graph::build(order, |node, neighbours| {
        let (row, column) = (node / side, node % side);
        let steps = [
            (row > 0, -(side as i32)),
            (column > 0, -1),
            (column + 1 < side, 1),
            (row + 1 < side, side as i32),
        ];
        neighbours.extend(
            steps.iter().filter(|(is_inside, _)| *is_inside).map(|(_, step)| (node as i32 + step) as u32),
        );
    });
    let (diagonal, others, mut ours) = (vec![1.0; order], vec![step; pattern.edge_count()], vec![1.0; order]);
    let one_thread = rayon::ThreadPoolBuilder::new().num_threads(1).build()?;
    let plan =
        timed(&mut clock.compile, || one_thread.install(|| Dissection::new(&pattern, |_| f64::INFINITY)));
    let mut lu = SparseLu::new(plan.ok_or("too large")?.into());
    for _ in 0..10 {
        ours.fill(1.0);
        timed(&mut clock.work, || {
            one_thread.install(|| lu.factor(&diagonal, &others).map(|()| lu.solve(&mut ours)))
        })?;
    }

    let entries = (0..order)
        .map(|i| Triplet::new(i, i, 1.0))
        .chain(pattern.edges().map(|(i, j)| Triplet::new(i, j, step)));
    let matrix =
        SparseColMat::<usize, f64>::try_new_from_triplets(order, order, &entries.collect::<Vec<_>>());
    let (matrix, mut of_faer) = (matrix.map_err(|_| "no matrix")?, Clock::default());
    let symbolic =
        timed(&mut of_faer.compile, || SymbolicLu::try_new(matrix.symbolic())).map_err(|_| "no analysis")?;
    for _ in 0..10 {
        let factor = || Lu::try_new_with_symbolic(symbolic.clone(), matrix.as_ref());
        let theirs = timed(&mut of_faer.work, || factor().map(|lu| lu.solve(faer::Col::<f64>::ones(order))))
            .map_err(|_| "no factors")?;
        assert!((theirs[order / 2] / ours[order / 2] - 1.0).abs() < 1e-9);
    }
    Ok(format!("faer: {:.3} s and {:.3} s", of_faer.compile, of_faer.work))
}

fn main() -> Outcome {
    if let Some([_, name, size]) = ddc_benches::asked_for("one").as_deref() {
        let (job, mut clock) =
            (JOBS.iter().find(|job| job.name == name).ok_or("no such job")?, Clock::default());
        let note = (job.run)(size.parse()?, &mut clock)?;
        print!(
            "{name}\t{size} {}\t{:.3}\t{:.3}\t{}\t{note}",
            job.unit,
            clock.compile,
            clock.work,
            ddc_testkit::peak_megabytes()
        );
    }
    let Some(words) = ddc_benches::asked_for("growth") else { return Ok(()) };
    let mut table = Table::new(["", "size", "compile, s", "work, s", "MB", ""]);
    for job in JOBS.iter().filter(|job| words.len() == 1 || words.iter().any(|word| word == job.name)) {
        for size in job.sizes {
            let output =
                Command::new(std::env::current_exe()?).args(["one", job.name, &size.to_string()]).output()?;
            if !output.status.success() {
                return Err(String::from_utf8(output.stderr)?.into());
            }
            table.row(String::from_utf8(output.stdout)?.split('\t'));
        }
    }
    print!("{table}");
    Ok(())
}

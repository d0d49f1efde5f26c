//! The solvers against each other and against brute force.

use ddc_core::{Logit, Model, Next, Parameters, Problem, Real, Shocks};
use ddc_mix::GumbelMixture;
use ddc_models::{Bus, Illness};
use ddc_solve::engine::WarmStart;
use ddc_solve::{Error, Solution, Solver, SolverMethod, SolverSettings, bellman_operator, solve};
use ddc_testkit::{BruteForce, Grid, RandomModel, SHAPES, Shape, assert_close, message};

const NEWTON: [SolverMethod; 4] = [
    SolverMethod::NewtonSweep,
    SolverMethod::NewtonDense,
    SolverMethod::NewtonSparse,
    SolverMethod::NewtonKrylov,
];

fn mixture() -> GumbelMixture {
    GumbelMixture::new(&[0.3, 0.7], &[[1.0, -0.5], [-0.4, 0.2]], &[0.3, 1.2]).unwrap()
}

fn solve_with(problem: &Problem, shocks: &dyn Shocks, settings: SolverSettings) -> Result<Solution, Error> {
    Solver::new(problem, settings)?.solve(&problem.parameters().values(), shocks).cloned()
}

#[test]
fn every_method_agrees_with_brute_force() {
    for (seed, shape) in (0..).zip(SHAPES.iter().flat_map(|&shape| [shape; 6])) {
        let discount = [0.0, 0.6, 0.95][seed % 3];
        let model = RandomModel::new(shape, 8 + 4 * (seed % 6), 3, discount, seed as u64);
        let problem = model.compile().unwrap();
        let shocks: &dyn Shocks = if seed % 2 == 0 { &Logit } else { &mixture() };
        let want = BruteForce::solve(&model, &problem.parameters().values(), shocks);
        let mut methods = vec![];
        if shape != Shape::Finite {
            methods.extend(NEWTON.into_iter().chain([SolverMethod::ValueIteration]));
        }
        if matches!(shape, Shape::Finite | Shape::Acyclic) {
            methods.push(SolverMethod::BackwardInduction);
        }
        for method in methods {
            let (got, what) = (
                solve_with(&problem, shocks, SolverSettings::new().method(method)).unwrap(),
                format!("{shape:?}, {method}"),
            );
            assert_close(&got.values(), &want.values, 1e-10, &what);
            assert_close(&got.choice_probabilities(), want.probabilities.iter().flatten(), 1e-10, &what);
            let emax: Vec<f64> =
                got.choice_values().rows().into_iter().map(|v| shocks.emax(&v.to_vec()).unwrap()).collect();
            assert_close(&emax, &want.values, 1e-10, &what);
            assert_eq!(got.report().method, method);
        }
    }
}

#[test]
fn the_error_bound_holds_at_a_loose_tolerance() {
    for shape in [Shape::Ladder, Shape::Exit, Shape::Islands, Shape::Periodic] {
        let model = RandomModel::new(shape, 16, 3, 0.95, 7);
        let problem = model.compile().unwrap();
        let want = BruteForce::solve(&model, &problem.parameters().values(), &Logit).values;
        let got = solve_with(
            &problem,
            &Logit,
            SolverSettings::new().method(SolverMethod::ValueIteration).tolerance(1e-3),
        )
        .unwrap();
        let error = got.values().iter().zip(want).map(|(got, want)| (got - want).abs()).fold(0.0, f64::max);
        assert!(
            1e-7 < error && error <= got.report().error_bound + 1e-10 && got.report().error_bound < 1.0,
            "{shape:?}: {error}, {:?}",
            got.report()
        );
    }
}

#[test]
fn the_method_follows_the_graph() {
    let method = |shape, states| {
        let problem = RandomModel::new(shape, states, 3, 0.9, 1).compile().unwrap();
        solve(&problem, &problem.parameters().values(), &Logit).unwrap().report().method
    };
    assert_eq!(method(Shape::Acyclic, 40), SolverMethod::BackwardInduction);
    assert_eq!(method(Shape::Finite, 40), SolverMethod::BackwardInduction);
    assert_eq!(method(Shape::Ladder, 2000), SolverMethod::NewtonSweep);
    assert_eq!(method(Shape::Tangle, 120), SolverMethod::NewtonDense);
    assert_eq!(method(Shape::Tangle, 2000), SolverMethod::NewtonKrylov);
    assert_eq!(
        solve_with(&Grid { side: 60, discount: 0.999 }.compile().unwrap(), &Logit, SolverSettings::new())
            .unwrap()
            .report()
            .method,
        SolverMethod::NewtonSparse
    );
}

#[test]
fn lu_and_krylov_agree_on_every_graph_at_every_discount() {
    for discount in [0.0, 0.9, 0.999, 0.999999] {
        let random = [Shape::Tangle, Shape::Exit, Shape::Islands, Shape::Periodic]
            .map(|shape| Problem::clone(&RandomModel::new(shape, 400, 3, discount, 5).compile().unwrap()));
        for problem in random.iter().chain([&*Grid { side: 25, discount }.compile().unwrap()]) {
            let with = |method| solve_with(problem, &Logit, SolverSettings::new().method(method)).unwrap();
            let want = with(SolverMethod::NewtonDense);
            for got in [SolverMethod::NewtonSparse, SolverMethod::NewtonKrylov].map(with) {
                let (report, what) = (got.report(), format!("{}, discount {discount}", got.report()));
                let errors = got.values() - want.values();
                assert!(
                    errors.iter().all(|error| error.abs()
                        <= report.error_bound + want.report().error_bound + 1e-15 * want.values()[0].abs()),
                    "{what}"
                );
                assert_close(&got.choice_probabilities(), &want.choice_probabilities(), 1e-9, &what);
                assert!(report.work.linear_solves <= want.report().work.linear_solves + 3, "{what}");
            }
        }
    }
}

#[test]
fn the_work_of_a_random_graph_hardly_grows_with_its_size_or_discount() {
    for (states, discount) in [(1000, 0.95), (1000, 0.999999), (80_000, 0.999999)] {
        let problem = RandomModel::new(Shape::Tangle, states, 2, discount, 1).compile().unwrap();
        let solution = solve(&problem, &problem.parameters().values(), &Logit).unwrap();
        let work = solution.report().work;
        assert!(
            work.linear_solves <= 7 && work.krylov_iterations <= 80 && work.factorisations == 0,
            "{work:?}"
        );
        let shares = solution.long_run_choice_shares().unwrap();
        assert!((shares.sum() - 1.0).abs() < 1e-9 && (shares[0] - 0.5).abs() < 0.05);
    }
}

#[test]
fn models_of_many_tiles_reach_the_fixed_point() {
    for shape in [Shape::Ladder, Shape::Acyclic] {
        let problem = RandomModel::new(shape, 9000, 3, 0.99, 2).compile().unwrap();
        let theta = problem.parameters().values();
        let values = solve(&problem, &theta, &mixture()).unwrap().values();
        assert_close(
            &bellman_operator(&problem, &theta, &mixture(), &values.to_vec()).unwrap(),
            &values,
            1e-12,
            "fixed point",
        );
    }
}

#[test]
fn the_work_of_the_papers_models_is_pinned() {
    let bus = Bus::group4().compile().unwrap();
    let mut solver = Solver::new(&bus, SolverSettings::new()).unwrap();
    let mut steps = |theta: [f64; 2]| {
        let work = solver.solve(&theta, &Logit).unwrap().report().work;
        assert_eq!((work.factorisations, work.linear_solves + 1), (0, work.bellman_steps));
        work.linear_solves
    };
    assert!(steps([10.0, 2.0]) <= 8);
    assert!(steps([10.05, 2.0]) <= 3);
    assert_eq!(steps([10.05, 2.0]), 0);

    let illness = Illness::new().compile().unwrap();
    let report =
        *solve(&illness, &illness.parameters().values(), &Illness::true_shocks().unwrap()).unwrap().report();
    assert!(report.method == SolverMethod::NewtonSweep && report.work.linear_solves <= 7, "{report:?}");
}

/// Four ages of 4,321 levels each, so that some tiles lie in two ages.
struct Ladder;

impl Model for Ladder {
    type State = (u32, u32);
    type Choice = u32;

    fn choices(&self) -> Vec<u32> {
        vec![0, 1, 2]
    }
    fn initial_states(&self) -> Vec<(u32, u32)> {
        (0..4321).map(|level| (0, level)).collect()
    }
    fn parameters(&self) -> Parameters {
        Parameters::new().free("slope", 1.0)
    }
    fn discount(&self, _: &[Real]) -> Real {
        0.9.into()
    }
    fn utility(&self, &(age, level): &(u32, u32), choice: u32, theta: &[Real]) -> Real {
        theta[0] * f64::from(level * choice + age).sin()
    }
    fn transition(&self, &(age, level): &(u32, u32), choice: u32, _: &[Real], next: &mut Next<(u32, u32)>) {
        if age == 3 {
            return;
        }
        next.push((age + 1, level), 0.3);
        next.push((age + 1, (level + 1 + 50 * choice) % 4321), 0.7);
    }
}

#[test]
fn large_layers_evaluate_each_emax_once() {
    let ladder = Ladder.compile().unwrap();
    let iterating = SolverSettings::new().method(SolverMethod::ValueIteration);
    for shocks in [&Logit as &dyn Shocks, &mixture()] {
        let mut solver = Solver::new(&ladder, SolverSettings::new()).unwrap();
        let first = solver.solve(&[1.0], shocks).unwrap().clone();
        assert_eq!(first.report().work.bellman_steps, 1);
        let iterated = Solver::new(&ladder, iterating).unwrap().solve(&[1.0], shocks).unwrap().clone();
        assert_close(&first.values(), &iterated.values(), 1e-12, "values");
        assert_close(&first.choice_probabilities(), &iterated.choice_probabilities(), 1e-12, "probabilities");
        solver.solve(&[30.0], shocks).unwrap();
        assert_eq!(solver.solve(&[1.0], shocks).unwrap().values(), first.values());
    }
}

/// Two closed pairs of states. Every state of a pair is alike, so its values have a closed form.
struct Pairs(f64);

impl Model for Pairs {
    type State = (u8, bool);
    type Choice = bool;

    fn choices(&self) -> Vec<bool> {
        vec![false, true]
    }
    fn initial_states(&self) -> Vec<(u8, bool)> {
        vec![(0, false), (0, true), (1, false), (1, true)]
    }
    fn parameters(&self) -> Parameters {
        Parameters::new()
    }
    fn discount(&self, _: &[Real]) -> Real {
        self.0.into()
    }
    fn utility(&self, &(pair, high): &(u8, bool), _: bool, _: &[Real]) -> Real {
        (7.3 * f64::from(pair) + f64::from(high)).into()
    }
    fn transition(&self, &(pair, _): &(u8, bool), high: bool, _: &[Real], next: &mut Next<(u8, bool)>) {
        next.push((pair, high), 1.0);
    }
}

#[test]
fn a_discount_near_one_loses_no_digits_in_any_closed_class() {
    let discount = 0.999999;
    let problem = Pairs(discount).compile().unwrap();
    for method in NEWTON {
        let solution = solve_with(&problem, &Logit, SolverSettings::new().method(method)).unwrap();
        assert_close(
            solution.choice_probabilities().column(1),
            &[1.0 / (1.0 + (-discount).exp()); 4],
            2e-15,
            "probabilities",
        );
        let want = (7.3 + discount.exp().ln_1p()) / (1.0 - discount);
        assert_close([&solution.values()[2]], [&want], 1e-13, "value");
    }
}

#[test]
fn a_warm_start_changes_the_work_and_not_the_answer() {
    let problem = RandomModel::new(Shape::Islands, 24, 3, 0.999, 3).compile().unwrap();
    let (theta, mut start) = (problem.parameters().values(), WarmStart::default());
    let mut solver = Solver::new(&problem, SolverSettings::new()).unwrap();
    let cold = solver.solve(&theta, &Logit).unwrap().values();
    start.save(&solver);
    solver.solve(&[-30.0, 20.0, 2.0, -1.0, 0.5], &mixture()).unwrap();
    assert_close(&solver.solve(&theta, &Logit).unwrap().values(), &cold, 1e-10, "after a far point");
    assert!(solver.solve(&[1e308, 1e308, 0.0, 0.0, 0.999], &Logit).is_err() && solver.solution().is_err());
    start.restore(&mut solver);
    assert_eq!(solver.solve(&theta, &Logit).unwrap().report().work.linear_solves, 0);
}

#[test]
fn failures_are_errors() {
    let bus = Bus::group4().compile().unwrap();
    let with = |settings| message(solve_with(&bus, &Logit, settings));
    assert!(with(SolverSettings::new().max_iterations(2)).contains("did not converge in 2 iterations"));
    assert!(with(SolverSettings::new().method(SolverMethod::BackwardInduction)).contains("can recur"));
    assert!(with(SolverSettings::new().tolerance(f64::NAN)).contains("tolerance is NaN"));
    assert!(message(solve(&bus, &[10.0, 2.0], &mixture())).contains("2 choices"));
    assert!(message(solve(&bus, &[-1e306, 2.0], &Logit)).contains("is not finite"));
}

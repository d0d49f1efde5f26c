//! Present bias, and choices without shocks.

use ddc::core::TableModel;
use ddc::solve::{Solver, SolverMethod, SolverSettings};
use ddc_testkit::{RandomModel, SHAPES, Shape, assert_close, message};

use crate::oracle::{MINDS, Mind, Minded, induce};
use crate::shop::SHOP;
use crate::*;

fn nested() -> NestedLogit {
    NestedLogit::new(&[vec![0], vec![1, 2]], &[1.0, 0.6]).unwrap()
}

#[test]
fn solutions_are_those_of_plain_backward_induction() {
    for (seed, shape) in (0..).zip(SHAPES) {
        for (mind, factor) in
            [(Mind::Naive, 0.4), (Mind::Sophisticated, 0.4), (Mind::Sophisticated, 1.3), (Mind::Naive, 0.0)]
        {
            let model = Minded(RandomModel::new(shape, 12, 3, 0.8, seed), mind);
            let (compiled, theta) = (model.compile().unwrap(), [0.8, -0.5, 0.6, 0.3, 0.8, factor]);
            for shocks in [&Logit as &dyn Shocks, &nested()] {
                let (what, wanted) = (
                    format!("{shape:?}, {mind:?} at {factor}"),
                    induce(&model, 0, shocks, |_| theta.to_vec()),
                );
                let solution = solve(&compiled, &theta, shocks).unwrap();
                for period in [0, 3] {
                    let wanted = &wanted[period].behaviour;
                    assert_close(&solution.values_in(period).unwrap(), &wanted.values, 1e-10, &what);
                    assert_close(
                        &solution.choice_probabilities_in(period).unwrap(),
                        wanted.probabilities.iter().flatten(),
                        1e-10,
                        &what,
                    );
                }
                let is_game = mind == Mind::Sophisticated && !matches!(shape, Shape::Finite | Shape::Acyclic);
                assert_eq!(solution.report().to_string().contains("other solutions"), is_game, "{what}");
            }
        }
    }
}

#[test]
fn every_linear_solver_serves_and_no_earlier_solve_leaves_a_trace() {
    for mind in [Mind::Naive, Mind::Sophisticated] {
        let model = Minded(RandomModel::new(Shape::Tangle, 200, 3, 0.9999, 1), mind).compile().unwrap();
        let theta = [2.0, -1.5, 0.6, 0.3, 0.9999, 0.5];
        let wanted = solve(&model, &theta, &Logit).unwrap();
        for method in [SolverMethod::NewtonDense, SolverMethod::NewtonSparse, SolverMethod::NewtonKrylov] {
            let mut solver = Solver::new(&model, SolverSettings::new().method(method)).unwrap();
            solver.solve(&[-3.0, 2.0, 0.0, 0.0, 0.5, 1.5], &Logit).unwrap();
            approx::assert_relative_eq!(
                solver.solve(&theta, &Logit).unwrap(),
                &wanted,
                max_relative = 1e-8,
                epsilon = 1e-10
            );
        }
    }
}

#[test]
fn gradients_and_scores_are_those_of_finite_differences() {
    for (seed, shape) in (0..).zip(SHAPES) {
        for mind in [Mind::Naive, Mind::Sophisticated] {
            let model = Minded(RandomModel::new(shape, 12, 3, 0.8, seed), mind).compile().unwrap();
            let panel = Simulation::new(30, 6)
                .run(&solve(&model, &model.parameters().values(), &nested()).unwrap())
                .unwrap();
            let estimator =
                Nfxp::new(&model, &panel).estimate_shocks(&nested()).free("drift").free("discount");
            check_derivatives(&estimator, 1e-6, &format!("{shape:?}, {mind:?}"));
        }
    }
    for mind in [Mind::Naive, Mind::Sophisticated] {
        let model = Minded(SHOP, mind).compile().unwrap();
        let panel = crate::shop::simulate(&model, &Simulation::new(30, 6));
        check_derivatives(&Nfxp::new(&model, &panel), 1e-6, &format!("exogenous prices, {mind:?}"));
    }
}

#[test]
fn both_factors_are_estimated() {
    for (shape, mind) in
        [(Shape::Finite, Mind::Naive), (Shape::Ladder, Mind::Sophisticated), (Shape::Exit, Mind::Naive)]
    {
        let model = Minded(RandomModel::new(shape, 24, 3, 0.85, 4), mind).compile().unwrap();
        let counts =
            solve(&model, &model.parameters().values(), &Logit).unwrap().expected_counts(1e5).unwrap();
        let far = Nfxp::new(&model, &counts)
            .start("a", 0.0)
            .start("bias", 1.4)
            .free("discount")
            .start("discount", 0.4);
        let fit = far.bounds("discount", 0.0, 0.99).run().unwrap();
        assert_close(
            [&value(&fit, "bias"), &value(&fit, "discount")],
            [&0.7, &0.85],
            1e-5,
            &format!("{fit}"),
        );
        assert!(std_error(&fit, "bias") < 0.1);
        assert_eq!(has_warning(&fit, "several solutions"), mind == Mind::Sophisticated);
    }
}

/// A report is due within four weeks, and writing it costs a film that is better each week (O'Donoghue and Rabin, 1999, example 1).
struct Report;

impl Model for Report {
    type State = usize;
    type Choice = bool;

    fn choices(&self) -> Vec<bool> {
        vec![false, true]
    }
    fn initial_states(&self) -> Vec<usize> {
        vec![0]
    }
    fn parameters(&self) -> Parameters {
        Parameters::new()
    }
    fn discount(&self, _: &[Real]) -> Real {
        Real::ONE
    }
    fn is_available(&self, &week: &usize, writes: bool) -> bool {
        writes || week < 3
    }
    fn utility(&self, &week: &usize, writes: bool, _: &[Real]) -> Real {
        (-[3.0, 5.0, 8.0, 13.0][week] * f64::from(writes)).into()
    }

    fn transition(&self, &week: &usize, writes: bool, _: &[Real], next: &mut Next<usize>) {
        if !writes {
            next.push(week + 1, 1.0);
        }
    }
}

#[test]
fn without_shocks_the_naive_put_off_and_the_sophisticated_less_so() {
    for (mind, week, cost) in
        [(Mind::Exponential, 0, 3.0), (Mind::Naive, 3, 13.0), (Mind::Sophisticated, 1, 5.0)]
    {
        let solution = solve(&Minded(Report, mind).compile().unwrap(), &[0.5], &NoShocks).unwrap();
        assert_eq!(solution.values()[0], -cost);
        for simulation in [Simulation::new(1, 9), Simulation::new(1, 9).by_shocks(&NoShocks)] {
            assert_eq!(simulation.run(&solution).unwrap().observations().len(), week + 1);
        }
    }
}

#[test]
fn without_shocks_every_graph_is_solved_and_nothing_is_estimated() {
    for (seed, shape) in (0..).zip(SHAPES) {
        let model = Minded(RandomModel::new(shape, 12, 3, 0.8, seed), Mind::Exponential);
        let (compiled, theta) = (model.compile().unwrap(), model.parameters().values());
        let (solution, wanted) =
            (solve(&compiled, &theta, &NoShocks).unwrap(), induce(&model, 0, &NoShocks, |_| theta.clone()));
        assert_close(&solution.values(), &wanted[0].behaviour.values, 1e-10, "values");
        assert_close(
            &solution.choice_probabilities(),
            wanted[0].behaviour.probabilities.iter().flatten(),
            0.0,
            "choices",
        );
        let panel = Simulation::new(20, 5).run(&solution).unwrap();
        for refusal in [
            message(Nfxp::new(&compiled, &panel).shocks(&NoShocks).run()),
            message(Ccp::new(&compiled, &panel).shocks(&NoShocks).run()),
            message(Smm::new(&compiled, &panel).shocks(&NoShocks).run()),
        ] {
            assert!(refusal.contains("not estimated"), "{refusal}");
        }
    }
}

#[test]
fn a_sophisticated_agent_may_have_no_solution() {
    // If later selves would do the chore, this one leaves it; and if they would not, this one does it.
    let mut table = TableModel::builder(Parameters::new(), 0.95);
    table.option(0, 0, -0.5, &[], &[(0, 1.0)]).unwrap();
    table.option(0, 1, -3.0, &[], &[]).unwrap();
    let chore = Minded(table.build().unwrap(), Mind::Sophisticated).compile().unwrap();
    assert!(message(solve(&chore, &[0.5], &NoShocks)).contains("no solution was found"));
    // Shocks let the agent mix.
    let chance = solve(&chore, &[0.5], &IndependentNormal::new(&[0.0, 0.01]).unwrap())
        .unwrap()
        .choice_probabilities()[[0, 1]];
    let value = -2.5 / (0.5 * 0.95);
    assert!((chance - (value + 0.5 - 0.95 * value) / (-2.5 - 0.95 * value)).abs() < 0.005, "{chance}");
}

#[test]
fn methods_for_one_discount_refuse_a_bias() {
    for mind in &MINDS[1..] {
        let model = Minded(RandomModel::new(Shape::Finite, 8, 2, 0.8, 0), *mind).compile().unwrap();
        let (theta, counts) = (model.parameters().values(), Counts::none(&model));
        let solution = solve(&model, &theta, &Logit).unwrap();
        for refusal in [
            message(Ccp::new(&model, &solution.expected_counts(10.0).unwrap()).run()),
            message(ExactSet::new(&solution.policy().unwrap(), model.parameters())),
            message(ddc::solve::bellman_operator(&model, &theta, &Logit, &[counts.total(); 8])),
        ] {
            assert!(refusal.contains("present bias"), "{refusal}");
        }
        assert!(message(solve(&model, &[0.0, 0.0, 0.0, 0.0, 0.8, -0.1], &Logit)).contains("not negative"));
    }
}

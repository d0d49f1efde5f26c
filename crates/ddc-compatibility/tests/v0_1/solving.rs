//! Solutions, simulations and counterfactuals.

use ddc_core::ndarray::{Array1, Array2};
use ddc_core::{Logit, Model, NonSeparableModel, Panel, Parameters, Policy, Problem};
use ddc_solve::{
    Evaluator, Induction, Quantity, Scenario, Simulation, Solution, Solved, Solver, SolverMethod,
    SolverReport, SolverSettings, ValueFunction, Work, bellman_operator, solve,
};

use crate::machine::{TRUTH, machine};
use crate::{Outcome, close};

#[test]
fn solvers() -> Outcome {
    use SolverMethod::{
        BackwardInduction, NewtonDense, NewtonKrylov, NewtonSparse, NewtonSweep, ValueIteration,
    };
    let machine = machine();
    let values: Array1<f64> = solve(&machine, &TRUTH, &Logit)?.values();
    close(bellman_operator(&machine, &TRUTH, &Logit, &values.to_vec())?[0], values[0], 1e-8);
    let mut total = Work::default();
    for method in [ValueIteration, NewtonSweep, NewtonDense, NewtonSparse, NewtonKrylov] {
        let mut solver = Solver::new(
            &machine,
            SolverSettings::new().method(method).tolerance(1e-11).max_iterations(10_000),
        )?;
        close(solver.solve(&TRUTH, &Logit)?.values()[0], values[0], 1e-6);
        let (report, _): (&SolverReport, &Problem) = (solver.solution()?.report(), solver.problem());
        assert!(report.residual + report.error_bound + report.integration_error < 1e-5f64, "{report}");
        assert_eq!((report.method, report.work), (method, solver.work()), "{method}");
        total += report.work;
    }
    let counts: [u64; 4] =
        [total.bellman_steps, total.linear_solves, total.factorisations, total.krylov_iterations];
    assert!(counts[0] > 0);
    let backward = Solver::new(&machine, SolverSettings::default().method(BackwardInduction));
    assert!(backward.and_then(|mut solver| solver.solve(&TRUTH, &Logit).map(drop)).is_err());
    Ok(())
}

#[test]
fn solutions() -> Outcome {
    let solution: Solution = solve(&machine(), &TRUTH, &Logit)?;
    let (probabilities, values): (Array2<f64>, Array2<f64>) =
        (solution.choice_probabilities(), solution.choice_values());
    close((probabilities[[2, 1]] / probabilities[[2, 0]]).ln(), values[[2, 1]] - values[[2, 0]], 1e-8);
    assert_eq!((solution.theta(), solution.problem().state_count()), (&TRUTH[..], 5));
    assert_eq!(
        (solution.values_in(0)?, solution.choice_probabilities_in(0)?),
        (solution.values(), probabilities)
    );
    let long_run: Array1<f64> = solution.long_run_distribution()?;
    close(solution.long_run_distribution_from(&[0.2; 5])?[0], long_run[0], 1e-8);
    close(solution.choice_shares_by_period(200)?[[199, 1]], solution.long_run_choice_shares()?[1], 1e-8);
    close(solution.expected_counts(2.0)?.total(), 10.0, 1e-9);
    assert!(solution.expected_total(0, |state: usize| state == 4, |_: usize, _: usize| 1.0)? >= 4.0);
    Ok(())
}

fn simulate(solved: &impl Solved) -> Result<Panel, ddc_solve::Error> {
    Simulation::new(10, 2).seed(1u64).run(solved)
}

#[test]
fn simulations() -> Outcome {
    let machine = machine();
    let solution = solve(&machine, &TRUTH, &Logit)?;
    let (panel, policy): (Panel, Policy) = (simulate(&solution)?, solution.policy()?);
    assert_eq!(Simulation::like(&panel, 3).run(&solution)?.person_count(), 30);
    assert_eq!(
        Simulation::new(1, 1).start_index(3).run_policy(&policy, &machine, &TRUTH)?.observations()[0].state(),
        3
    );
    let later = Simulation::new(1, 5).start_distribution([0.2; 5]).observe_from(2).run(&solution)?;
    assert_eq!(later.observations()[0].period(), 2);
    Ok(())
}

#[test]
fn induction() -> Outcome {
    let (career, shocks) =
        (ddc_models::Career::set_one().periods(4).compile()?, ddc_core::Integration::new());
    let theta = career.parameters().values();
    let values: ValueFunction = Induction::new().run(&career, &theta, &shocks)?;
    let rough = Induction::default().interpolate(1000, 1u64).run(&career, &theta, &shocks)?;
    close(rough.values()[0], values.values()[0], 100.0 + 10.0 * rough.interpolation_error());
    close(values.choice_shares_by_period(2)?.sum(), 2.0, 1e-3);
    close(values.policy()?.table(0)?.row(0).sum(), 1.0, 1e-3);
    assert_eq!(simulate(&values)?.person_count(), 10);
    Ok(())
}

#[test]
fn counterfactuals() -> Outcome {
    let machine = machine();
    let now: Scenario<u32, bool> = Scenario::new(&machine);
    let same = now.clone().set("price", 1.0).scale("price", 2.0).shift("price", 1.0);
    let same = same.change(|parameters: &mut Parameters| parameters.set("upkeep", 0.6));
    let quantities: [Quantity; 6] = [
        same.value_change("gain", &now, &0)?,
        same.comparison("gap", &now, |new: &Solution, old: &Solution| Ok(new.values()[1] - old.values()[1])),
        now.long_run_share("yearly", true)?.map(|share| 12.0 * share),
        now.quantity("share", |solution: &Solution| Ok(solution.long_run_choice_shares()?[1])),
        now.expected_total("months", &0, |&wear: &u32| wear == 4, |_: &u32, _: bool| 1.0)?,
        now.long_run_mean("mean", |_: &u32, replaces: bool| replaces.into()),
    ];
    let got: Vec<f64> = Evaluator::new(&machine, &quantities)?.evaluate(&TRUTH, &Logit)?;
    close(got[0].abs() + got[1].abs() + (got[2] - 12.0 * got[3]).abs(), 0.0, 1e-7);
    close(got[5], got[3], 1e-9);
    assert!(got[4] >= 4.0 && quantities[2].name() == "yearly");
    Ok(())
}

//! Persistent shocks.

use ddc_core::ndarray::{Array2, ArrayViewMut2};
use ddc_core::{
    Compiled, Exposure, IndependentNormal, Model, Next, Panel, Parameters, PersistentShock, Problem, Real,
    Shard,
};
use ddc_fit::{Filter, Nfxp, ShockPaths};
use ddc_mcmc::{
    Block, BlockRecord, Gibbs, GibbsStep, Prior, Proposal, SerialReport, SerialSampler, SolverCheck,
};
use ddc_solve::{
    Evaluator, Neighbours, Scenario, SerialSolution, SerialSolver, Simulation, Work, solve_serial,
};

use crate::{Outcome, close, recovers};

const TRUTH: [f64; 2] = [1.0, 0.5];

struct Exporter;

impl Model for Exporter {
    type State = bool;
    type Choice = bool;

    fn choices(&self) -> Vec<bool> {
        vec![false, true]
    }
    fn initial_states(&self) -> Vec<bool> {
        vec![false]
    }
    fn parameters(&self) -> Parameters {
        Parameters::new().bounded("entry", 1.0, -5.0, 5.0).bounded("rho", 0.3, -0.8, 0.8)
    }
    fn discount(&self, _: &[Real]) -> Real {
        0.7.into()
    }
    fn utility(&self, &was: &bool, exports: bool, theta: &[Real]) -> Real {
        -theta[0] * f64::from(exports && !was)
    }
    fn transition(&self, _: &bool, exports: bool, _: &[Real], next: &mut Next<bool>) {
        next.push(exports, 1.0)
    }

    fn persistent_shocks(&self, theta: &[Real]) -> Vec<PersistentShock> {
        vec![PersistentShock::new("demand", theta[1], 1.0).starts_stationary()]
    }

    fn exposure(&self, _: &bool, exports: bool, _: usize, _: &[Real]) -> Exposure {
        if exports { Exposure::loading(1.0) } else { Exposure::NONE }
    }
}

fn sample() -> Outcome<(Compiled<bool, bool>, IndependentNormal, Panel)> {
    let (model, shocks) = (Exporter.compile()?, IndependentNormal::new(&[0.7, 0.7])?);
    let panel = Simulation::new(40, 10).run(&solve_serial(&model, &TRUTH, &shocks)?)?;
    Ok((model, shocks, panel))
}

#[test]
fn solving_and_filtering() -> Outcome {
    let _: (PersistentShock, Exposure) =
        (PersistentShock::new("taste", 0.5, 1.0).truncated(3.0).through(f64::exp), Exposure::NONE.resets());
    let (model, shocks, panel) = sample()?;
    assert!(model.is_serial() && model.persistent_shock_names() == [String::from("demand")]);
    let mut solver = SerialSolver::new(&model)?.tolerance(1e-6);
    let solution: SerialSolution = solver.solve(&TRUTH, &shocks)?.clone();
    let _: (Work, &Problem, &[usize]) = (solver.work(), solution.problem(), solution.nodes());
    assert!(
        solution.grid_error() < 1e-4
            && solution.theta() == TRUTH
            && solution.values()[0] < solution.values()[1]
    );
    assert!(solution.choice_probabilities_given(0, 0, &[2.0])?[1] > solution.choice_probabilities()[[0, 1]]);
    assert!(solution.expected_total(0, |state: usize| state == 1, |_: usize, _: usize| 1.0)? >= 1.0);
    let share = [Scenario::new(&model)
        .serial_quantity("share", |own: &SerialSolution| Ok(own.long_run_choice_shares()?[1]))];
    close(
        Evaluator::new(&model, &share)?.evaluate(&TRUTH, &shocks)?[0],
        solution.long_run_choice_shares()?[1],
        1e-3,
    );

    let (mut filter, fit) =
        (Filter::new(&model, &panel)?, Nfxp::new(&model, &panel).shocks(&shocks).starts(1).run()?);
    recovers(&fit, "entry", TRUTH[0]);
    close(filter.log_likelihood(&fit.theta(), &shocks)?, fit.log_likelihood().unwrap(), 1e-2);
    let ShockPaths { means, sds, .. } = filter.smooth(&TRUTH, &shocks)?;
    let (means, sds): (Array2<f64>, Array2<f64>) = (means, sds);
    assert_eq!((means.dim(), sds.dim()), ((400, 1), (400, 1)));
    Ok(())
}

struct Jitter;

impl Block for Jitter {
    fn name(&self) -> &str {
        "jitter"
    }

    fn propose(&self, proposal: &mut Proposal<'_>) -> f64 {
        let steps: [f64; 2] = [proposal.step_length() * proposal.normal(), proposal.uniform() - 0.5];
        proposal.theta()[0] += steps[0];
        let mut shocks: ArrayViewMut2<'_, f64> = proposal.shocks();
        shocks[[0, 0]] += steps[1];
        0.0
    }
}

#[test]
fn samplers() -> Outcome {
    use GibbsStep::{
        Individuals, Persistence, Precision, Rescale, Shift, Shocks, ShocksAndValues, Transitions, Utility,
    };
    let (model, shocks, panel) = sample()?;
    let fit = Nfxp::new(&model, &panel).shocks(&shocks).starts(1).run()?;
    let filter: SerialSampler<'_> =
        SerialSampler::new(&model, &panel).shocks(&shocks).around(&fit).prior(Prior::new());
    let filter =
        filter.fix("rho", 0.5).free("rho").quantities(&[]).chains(2).seed(1u64).job(ddc_core::Job::new());
    let entry = filter.clone().effective_draws(100).max_draws(2000).run()?.summary("entry")?.clone();
    close(entry.mean, TRUTH[0], 6.0 * entry.sd);
    assert!(
        filter.observer(&crate::jobs::Quiet).run_shard(Shard::new(0, 2)?).is_err(),
        "a shard needs a file"
    );

    let steps =
        [Shocks, Utility, Persistence, Precision, Transitions, Individuals, ShocksAndValues, Shift, Rescale];
    let _: [Gibbs; 2] = [Gibbs::default().steps(&steps), Gibbs::plain().individual("entry")];
    let solver = Neighbours::new()
        .history(50)
        .neighbours(5)
        .points(32)
        .growth(0.0, 0.0)
        .bellman_steps(10)
        .freeze_after(1000);
    assert_ne!(solver, Neighbours::default().kernel(0.1));
    let gibbs =
        SerialSampler::with_gibbs(&model, &panel, Gibbs::new().block(Jitter).solver(solver)).shocks(&shocks);
    let posterior = gibbs.around(&fit).chains(1).warm_up(20).draws(20).check_every(10).run()?;
    let report: &SerialReport = posterior.serial().unwrap();
    let _: (&ShockPaths, (&Array2<f64>, &Array2<f64>), Option<f64>) =
        (report.shocks(), report.individuals(), report.shift());
    let BlockRecord { proposed, accepted, .. } =
        *report.blocks().iter().find(|block| block.name == "jitter").unwrap();
    let SolverCheck { chain, draw, largest_error, shift, .. } = report.checks()[0];
    let _: (usize, f64, u64) = (draw, shift, proposed);
    assert!(accepted <= proposed && chain == 0usize && largest_error >= 0.0, "{report}");
    Ok(())
}

//! The estimators that do not solve.

use ddc_ccp::{Ccp, FirstStage, Representation, Steps, Update, invert, invert_policy, value_differences};
use ddc_core::ndarray::Array3;
use ddc_core::{Logit, Model, Policy};
use ddc_fit::{CcpReport, LatentTypes, Maximiser, Nfxp, StandardErrors, Transitions};
use ddc_solve::{SolverSettings, solve};

use crate::fits::with_search_settings;
use crate::machine::{TRUTH, sample, typed_sample};
use crate::{Outcome, close, recovers};

#[test]
fn estimators() -> Outcome {
    let (machine, panel) = sample();
    let (full, moves) = (Nfxp::new(&machine, &panel).run()?, panel.transition_counts()?);
    let npl: Ccp<'_> =
        with_search_settings!(Ccp::new(&machine, &panel), "price", &full).tolerance(1e-6).shocks(&Logit);
    let _ = npl
        .clone()
        .estimate_shocks(&Logit)
        .solver(SolverSettings::new())
        .transition_counts(&moves)
        .transitions(Transitions::TwoStage);
    close(npl.clone().steps(Steps::Converged).run()?.theta()[0], full.theta()[0], 1e-3);
    recovers(
        &npl.clone().bootstrap_steps(2).standard_errors(StandardErrors::Bootstrap(30)).run()?,
        "price",
        TRUTH[0],
    );
    for representation in [
        Representation::policy_valuation(),
        Representation::finite_dependence(),
        Representation::sequences(&machine, |_: &u32, _: bool| vec![true]),
        Representation::finite_dependence().simulated(500)?,
        Representation::forward_simulation(200, 80),
    ] {
        recovers(
            &Ccp::new(&machine, &panel).representation(representation).steps(Steps::Fixed(1)).run()?,
            "price",
            TRUTH[0],
        );
    }

    let (models, panel) = typed_sample();
    let types = LatentTypes::new(&models);
    let typed = Ccp::with_types(&types, &panel).starts(1);
    recovers(&typed.clone().update(Update::FromModel).run()?, "share_1", 0.5);
    let _: [Ccp<'_>; 2] =
        [typed.clone().update(Update::FromData).maximiser(Maximiser::Em), typed.constrained()];
    Ok(())
}

#[test]
fn first_stages() -> Outcome {
    let (machine, panel) = sample();
    let truth = solve(&machine, &TRUTH, &Logit)?.policy()?;
    for stage in [
        FirstStage::frequencies().least_count(0.5),
        FirstStage::kernel(&machine, |&wear: &u32| [f64::from(wear)], &[0.3]),
        FirstStage::logit(&machine, |&wear: &u32| vec![1.0, f64::from(wear), f64::from(wear * wear)]),
        FirstStage::known(&truth),
    ] {
        let (policy, _): (Policy, CcpReport) = stage.estimate(&machine, &panel)?;
        close(policy.table(0)?[[1, 1]], truth.table(0)?[[1, 1]], 0.1);
        let fit = Ccp::new(&machine, &panel.counts()).first_stage(stage).steps(Steps::Fixed(2)).run()?;
        let CcpReport { cells, empty_cells, degenerate_cells, steps, step_length, .. } = *fit.ccps().unwrap();
        let _: (usize, usize, usize, f64) = (cells, empty_cells, degenerate_cells, step_length);
        assert_eq!(steps, 2usize);
    }
    let _ =
        FirstStage::frequencies().period_bandwidth(1.0).period_basis(|period: usize| [1.0, period as f64]);
    Ok(())
}

#[test]
fn inversion() -> Outcome {
    let values: Vec<f64> = invert(&Logit, &[0.25, 0.75])?;
    close(values[1] - values[0], 3f64.ln(), 1e-10);
    let (machine, _) = sample();
    let policy = solve(&machine, &TRUTH, &Logit)?.policy()?;
    let inverted: Array3<f64> = invert_policy(&machine, &TRUTH, &Logit, &policy)?;
    let valued: Array3<f64> =
        value_differences(&machine, &TRUTH, &Logit, &policy, &Representation::finite_dependence(), 0u64)?;
    close(inverted[[0, 2, 1]] - inverted[[0, 2, 0]], valued[[0, 2, 1]] - valued[[0, 2, 0]], 1e-7);
    Ok(())
}

//! Maximum likelihood, and what a fit tells.

use std::collections::BTreeMap;

use ddc_core::ndarray::Array2;
use ddc_core::{FreeTransitions, Logit, Model, NestedLogit, Panel, Parameters, Problem, Shocks};
use ddc_fit::{
    ChoiceShares, Data, Diagnosis, Estimate, Fit, Gradient, GradientCheck, LatentTypes, Likelihood,
    Maximiser, Nfxp, ProfilePoint, Restriction, Search, StandardErrors, Stop, Test, Transitions,
    TypeProbabilities, Warning,
};
use ddc_solve::{Scenario, Simulation, Solution, SolverSettings, Work, solve};

use crate::machine::{Machine, TRUTH, sample, typed_sample};
use crate::{Outcome, close, recovers};

/// Calls the settings of the search, which all point estimators share, without changing what is estimated.
macro_rules! with_search_settings {
    ($estimator:expr, $name:expr, $earlier:expr) => {{
        let earlier: &ddc_fit::Fit = $earlier;
        let value = earlier.estimate($name)?.value;
        let estimator = $estimator.restart(earlier.all_parameters()).start_from(earlier);
        estimator
            .fix($name, value)
            .free($name)
            .start($name, value)
            .bounds($name, -50.0, 50.0)
            .starts(1)
            .seed(1u64)
            .max_iterations(200)
    }};
}
pub(crate) use with_search_settings;

#[test]
fn reading_a_fit() -> Outcome {
    let (machine, panel) = sample();
    let fit: Fit = Nfxp::new(&machine, &panel).run()?;
    recovers(&fit, "price", TRUTH[0]);
    let (price, covariance): (&Estimate, Array2<f64>) = (&fit.estimates()[0], fit.covariance().unwrap());
    let (low, high): (f64, f64) = price.interval(0.95).unwrap();
    close(high - low, 3.92 * covariance[[0, 0]].sqrt(), 1e-3);
    let _: (&String, &Parameters, &Parameters, Work) =
        (&price.name, fit.parameters(), fit.all_parameters(), fit.work());
    let _: (&str, String, String, &[Option<f64>]) =
        (fit.method(), fit.label(), fit.standard_errors_label(), fit.maxima());
    let (_, _, warnings): (&Problem, &dyn Shocks, &[Warning]) =
        (fit.problem().unwrap(), fit.shocks().unwrap(), fit.warnings());
    let Search { stop, iterations, failed_trials, distance, .. } = *fit.search();
    let _: (usize, usize, f64, Option<f64>) =
        (iterations, failed_trials, distance, fit.transition_log_likelihood());
    assert!(
        stop == Stop::Converged && ![Stop::IterationLimit, Stop::NoProgress].contains(&stop),
        "{}",
        fit.search()
    );
    assert!(fit.converged() && fit.observations() == 3000.0 && fit.log_likelihood().unwrap() < 0.0, "{fit}");
    let (solution, solutions): (Solution, Vec<Solution>) = (fit.solution()?, fit.solutions()?);
    assert_eq!((solution.theta(), solutions.len()), (&fit.theta()[..], 1));
    let shares: BTreeMap<u8, ChoiceShares> = fit.choice_shares(|_: usize, _: usize| 0);
    close(shares[&0].observed[1], shares[&0].fitted[1], 0.02);
    assert_eq!(shares[&0].observations, 3000.0);

    let fit = fit.with_quantities(&[Scenario::new(&machine).long_run_share("share", true)?])?;
    let fit = fit.with_functions(&["twice"], |theta: &[f64]| Ok(vec![2.0 * theta[0]]))?;
    close(fit.quantities()[1].value, 2.0 * fit.theta()[0], 1e-12);
    Ok(())
}

#[test]
fn settings_and_inference() -> Outcome {
    use StandardErrors::{Bhhh, Bootstrap, Clustered, Hessian, Omitted, Sandwich};
    let (machine, panel) = sample();
    let counts = panel.counts();
    let fit = Nfxp::new(&machine, Data::Counts(&counts)).run()?;
    let estimator = with_search_settings!(Nfxp::new(&machine, Data::Panel(&panel)), "price", &fit);
    let estimator: Nfxp<'_> = estimator.shocks(&Logit).tolerance(1e-6).solver(SolverSettings::new());
    for kind in [Hessian, Bhhh, Sandwich, Clustered, Bootstrap(40), Omitted] {
        let other = estimator.clone().standard_errors(kind).run()?;
        close(other.theta()[0], fit.theta()[0], 1e-3);
        assert_eq!(other.standard_error_kind(), kind, "{kind}");
        if kind == Bootstrap(40) {
            let (draws, (low, high)): (Vec<f64>, (f64, f64)) =
                (other.bootstrap_draws("price")?, other.bootstrap_interval("price", 0.8)?);
            assert!(draws.len() == 40 && low < high);
        }
    }
    let Test { statistic, degrees_of_freedom, p_value, .. } =
        fit.likelihood_ratio_test(&estimator.clone().fix("price", 2.0).run()?)?;
    let ProfilePoint { value, log_likelihood, likelihood_ratio, .. } = estimator.profile("price", &[2.0])?[0];
    close(likelihood_ratio, statistic, 1e-4);
    assert!(value == 2.0 && log_likelihood < 0.0 && degrees_of_freedom == 1usize && p_value < 0.01);
    let (low, high): (f64, f64) = estimator.profile_interval("price", 0.95)?;
    assert!((low..high).contains(&fit.theta()[0]));
    let equal = fit.wald_test(&[Restriction::equal("price", "upkeep")])?;
    close(
        fit.wald_test(&[Restriction::linear(&[("price", 1.0), ("upkeep", -1.0)], 0.0)])?.statistic,
        equal.statistic,
        1e-6,
    );
    assert!(fit.wald_test(&[Restriction::value("price", 0.0)])?.p_value < 0.01, "{equal}");

    let diagnosis: Diagnosis = estimator.diagnose()?;
    let GradientCheck { name, analytic, numerical, agrees, .. } = diagnosis.gradient[0].clone();
    let _: (String, f64, Option<f64>) = (name, analytic, numerical);
    let _: (Search, &Vec<String>, &Vec<Warning>) =
        (diagnosis.search, &diagnosis.weakest, &diagnosis.warnings);
    assert!(agrees && diagnosis.condition_number >= 1.0, "{diagnosis}");

    let nested = NestedLogit::new(&[[0, 1]], &[0.8])?;
    let scaled =
        Nfxp::new(&machine, &panel).estimate_shocks(&nested).free("nest_scale_0").fix("price", 1.5).run()?;
    close(scaled.log_likelihood().unwrap(), fit.log_likelihood().unwrap(), 1e-4);
    Ok(())
}

#[test]
fn transitions_and_types() -> Outcome {
    let free = FreeTransitions::new(Machine { extra: 0.0 })?.compile()?;
    let mut truth = free.parameters().values();
    truth[..2].copy_from_slice(&TRUTH);
    let panel: Panel = Simulation::new(100, 30).run(&solve(&free, &truth, &Logit)?)?;
    let (counts, moves) = (panel.counts(), panel.transition_counts()?);
    for kind in [Transitions::TwoStage, Transitions::Joint] {
        assert_ne!(kind, Transitions::FromChoices);
        recovers(
            &Nfxp::new(&free, &counts).transition_counts(&moves).transitions(kind).run()?,
            "price",
            TRUTH[0],
        );
    }

    let (models, panel) = typed_sample();
    let types: LatentTypes<u32, bool> = LatentTypes::new(&models);
    for maximiser in [Maximiser::Direct, Maximiser::Em] {
        let fit = Nfxp::with_types(&types, &panel).maximiser(maximiser).starts(1).run()?;
        recovers(&fit, "share_1", 0.5);
        let TypeProbabilities { ids, probabilities, .. } = fit.type_probabilities().unwrap();
        let (ids, probabilities): (&Vec<String>, &Array2<f64>) = (ids, probabilities);
        assert_eq!(probabilities.dim(), (ids.len(), 2));
    }
    let _: LatentTypes<u32, bool> = types.covariate("wear", |&wear: &u32| f64::from(wear));
    Ok(())
}

#[test]
fn the_likelihood() -> Outcome {
    let (machine, panel) = sample();
    let value: f64 = Likelihood::new(&machine, &panel.counts())?.log_likelihood(&TRUTH, &Logit)?;
    let mut likelihood = Likelihood::with_settings(&machine, &panel.counts(), SolverSettings::new())?;
    let Gradient { log_likelihood, in_theta, in_shocks, .. } = likelihood.gradient(&TRUTH, &Logit)?;
    let (in_theta, in_shocks): (&[f64], &[f64]) = (in_theta, in_shocks);
    close(log_likelihood, value, 1e-6);
    assert_eq!((in_theta.len(), in_shocks.len()), (2, 0));
    assert_eq!(likelihood.solver().solution()?.theta(), TRUTH);
    Ok(())
}

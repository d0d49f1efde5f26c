//! The mixture posterior.

use std::collections::BTreeMap;

use ddc_core::{Logit, Problem, Shocks, SimdLevel};
use ddc_fit::{ChoiceShares, Nfxp};
use ddc_mcmc::diagnostics::Chains;
use ddc_mcmc::{
    Algorithm, Draw, IdentifiedSets, Move, MoveRecord, NormalMixture, Posterior, Prior, Sampler,
    ShockDensity, Summary, Warning,
};
use ddc_mix::GumbelMixture;
use ddc_solve::Scenario;

use crate::machine::sample;
use crate::{Outcome, close};

#[test]
fn reading_a_posterior() -> Outcome {
    let (machine, panel) = sample();
    let share = [Scenario::new(&machine).long_run_share("share", true)?];
    let fit = Nfxp::new(&machine, &panel).run()?.with_quantities(&share)?;
    let sampler: Sampler<'_> =
        Sampler::new(&machine, &panel).around(&fit).anchor("upkeep").quantities(&share);
    let posterior: Posterior =
        sampler.chains(2).warm_up(100).draws(200).seed(1u64).run()?.with_identified_sets()?;

    let summary: Summary = posterior.summary("share")?.clone();
    let Summary { mean, mean_error, sd, ess_bulk, ess_tail, r_hat, geweke, .. } = summary;
    let _: [f64; 5] = [mean_error, ess_bulk, ess_tail, r_hat, geweke];
    let _: (String, (f64, f64), Option<(f64, f64)>, Chains) =
        (summary.name, summary.hpd95, summary.identified_set95, summary.chains);
    close(mean, fit.estimate("share")?.value, 6.0 * sd);
    let IdentifiedSets { probabilities, inside, .. } = posterior.identified_sets().unwrap().clone();
    let (_, inside): (usize, Vec<bool>) = (probabilities, inside);
    assert_eq!((posterior.chain_count(), posterior.draws_per_chain(), inside.len()), (2, 200, 400));
    let _: (&[Summary], &[Summary], &Problem) =
        (posterior.summaries(), posterior.quantities(), posterior.problem());
    let _: (u64, u64, SimdLevel) =
        (posterior.likelihood_evaluations(), posterior.failed_solves(), posterior.simd_level());
    let _: (bool, Vec<Warning>, String) =
        (posterior.has_mixed(), posterior.warnings(), Posterior::side_by_side(&[("a", &posterior)]));
    close(posterior.component_probabilities().iter().sum(), 1.0, 1e-9);
    assert!(
        posterior.components().unwrap().mean >= 1.0 && posterior.log_densities().all(f64::is_finite),
        "{posterior}"
    );
    for &MoveRecord { kind, proposed, accepted, work, .. } in posterior.moves() {
        let _: (Move, u64) = (kind, work);
        assert!(accepted <= proposed);
    }
    let draw: Draw = posterior.draws().next().unwrap();
    let _: (&dyn Shocks, &GumbelMixture) = (draw.shocks(), draw.mixture().unwrap());
    assert_eq!(draw.solution()?.theta(), draw.theta());
    let ShockDensity { at, mean, median, band95, logistic, .. } = posterior.shock_density(1, &[0.0])?[0];
    assert!(at == 0.0 && mean > 0.0 && logistic > 0.0 && (band95.0..=band95.1).contains(&median));
    let shares: BTreeMap<u8, ChoiceShares> = posterior.choice_shares(|_: usize, _: usize| 0)?;
    close(shares[&0].fitted[1], shares[&0].observed[1], 0.02);
    let keeping = Scenario::new(&machine).long_run_share("keeping", false)?;
    let more = posterior.with_quantities(&[keeping])?;
    close(more.summary("keeping")?.mean + more.summary("share")?.mean, 1.0, 1e-6);
    Ok(())
}

#[test]
fn priors_and_moves() -> Outcome {
    let wide = NormalMixture::new(&[(0.5, -1.0, 1.0), (0.5, 1.0, 1.0)]);
    close(wide.mean() + wide.sd() + wide.cdf(0.0), 2f64.sqrt() + 0.5, 1e-9);
    let normal = NormalMixture::normal;
    let prior = Prior::new().locations(wide).log_scales(normal(0.0, 1.0)).log_common_scale(normal(0.0, 0.1));
    let prior = prior.concentration(5.0).component_penalty(0.1, 1.5).max_components(3);
    let _: Prior = Prior::default().components(2).uniform("price").dirichlet("p", &[1.0, 1.0]);

    let (machine, panel) = sample();
    let (counts, moves) = (panel.counts(), panel.transition_counts()?);
    let sampler = Sampler::new(&machine, &counts).fix("upkeep", 0.6).fix("price", 3.0).prior(prior).chains(2);
    let known = sampler
        .clone()
        .shocks(&Logit)
        .free("upkeep")
        .prior(Prior::new().parameter("upkeep", normal(0.5, 0.1)));
    close(known.draws(100).prior_draws()?.summary("upkeep")?.mean, 0.5, 0.05);
    let some = Algorithm::of(&[
        Move::Hamiltonian,
        Move::GaussianJump,
        Move::BirthOrDeath,
        Move::SplitOrMerge,
        Move::Redraw,
        Move::Walk,
    ]);
    for algorithm in [Algorithm::adaptive(), Algorithm::norets_shimizu(), some] {
        assert_eq!(sampler.clone().algorithm(algorithm).warm_up(50).draws(20).run()?.draws().count(), 40);
    }
    let unanchored = sampler.free("price").warm_up(0).draws(8).run()?;
    assert!(unanchored.warnings().contains(&Warning::HeldAtStart { parameters: vec!["price".into()] }));
    assert_ne!(Algorithm::default(), Algorithm::of(&[Move::Affine, Move::Probabilities]));
    let fit = Nfxp::new(&machine, &counts).run()?;
    let logit = Sampler::new(&machine, &counts).shocks(&Logit).around(&fit).transition_counts(&moves);
    let price = logit.effective_draws(100).max_draws(5000).run()?.summary("price")?.clone();
    close(price.mean, fit.theta()[0], 2.0 * price.sd);
    Ok(())
}

#[test]
fn diagnostics() -> Outcome {
    let chain: Vec<f64> = (0..100).map(|i| f64::from(i * 37 % 100)).collect();
    let chains = Chains::new(&[chain.clone(), chain])?;
    let (all, first): (&[f64], &[f64]) = (chains.draws(), chains.by_chain().next().unwrap());
    assert_eq!((all.len(), first.len(), chains.mean(), chains.quantile(0.5)), (200, 100, 49.5, 49.5));
    let (low, high): (f64, f64) = chains.hpd(0.9);
    let figures =
        [high - low, chains.sd(), chains.r_hat(), chains.ess_bulk(), chains.ess_tail(), chains.mean_error()];
    assert!(figures.iter().all(|&figure| figure > 0.0) && chains.geweke().is_finite());
    Ok(())
}

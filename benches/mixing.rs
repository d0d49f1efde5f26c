//! Effective draws per CPU second of each mix of moves, on one thread and with warm-up included.
//!
//! `cargo bench --bench mixing -- mixing [WORD…]` runs the rows whose label has every word, each
//! with several seeds. It is no criterion benchmark, and runs only when it is asked for so.

use std::time::Instant;

use ddc_core::{Logit, Model};
use ddc_fit::Nfxp;
use ddc_fit::text::Table;
use ddc_mcmc::{Algorithm, Move, NormalMixture, Prior, Sampler};
use ddc_models::{Bus, Illness, StylisedBus};
use ddc_solve::{Scenario, Simulation, solve};

type Outcome<T = ()> = Result<T, Box<dyn std::error::Error>>;

const SEEDS: u64 = 4;

fn mixes() -> Vec<(String, Algorithm)> {
    use Move::{Affine, BirthOrDeath, GaussianJump, Hamiltonian, Redraw, SplitOrMerge, Walk};
    let all = [Hamiltonian, BirthOrDeath, SplitOrMerge, Redraw, Affine];
    let mut mixes = vec![
        ("default".into(), Algorithm::adaptive()),
        ("Algorithm 1".into(), Algorithm::norets_shimizu()),
        ("cheap".into(), Algorithm::of(&all)),
    ];
    for kind in [GaussianJump, Walk] {
        mixes.push((format!("cheap, with {kind:?}"), Algorithm::of(&[&all[..], &[kind]].concat())));
    }
    for kind in all {
        // Without Hamiltonian moves, only a walk can change the weights.
        let others =
            all.into_iter().filter(|&other| other != kind).chain((kind == Hamiltonian).then_some(Walk));
        mixes.push((format!("cheap, without {kind:?}"), Algorithm::of(&others.collect::<Vec<_>>())));
    }
    mixes
}

fn measure(model: &str, sampler: &Sampler<'_>, name: &str, words: &[String], table: &mut Table) -> Outcome {
    for (mix, algorithm) in mixes() {
        if !words.iter().all(|word| format!("mixing {model} {mix}").contains(word)) {
            continue;
        }
        let (start, mut totals, mut work) = (Instant::now(), [0.0; 3], 0);

        for seed in 0..SEEDS {
            let posterior = sampler.clone().algorithm(algorithm.clone()).draws(1500).seed(seed).run()?;
            let least =
                posterior.summaries().iter().map(|summary| summary.ess_bulk).fold(f64::INFINITY, f64::min);
            let sizes = [
                posterior.summary(name)?.ess_bulk,
                least,
                posterior.components().map_or(0.0, |components| components.ess_bulk),
            ];
            totals.iter_mut().zip(sizes).for_each(|(total, size)| *total += size);
            work += posterior.moves().map(|record| record.work).sum::<u64>();
        }
        let seconds = start.elapsed().as_secs_f64();
        table.row(
            [format!("{model}, {mix}")]
                .into_iter()
                .chain(totals.map(|total| format!("{:.0}", total / seconds)))
                .chain([format!("{:.0}", totals[1] * 1e6 / work as f64)]),
        );
    }
    Ok(())
}

fn main() -> Outcome {
    let Some(words) = ddc_benches::asked_for("mixing") else { return Ok(()) };
    rayon::ThreadPoolBuilder::new().num_threads(1).build_global()?;
    let mut table = Table::new([
        "effective draws per second",
        "headline",
        "worst quantity",
        "components",
        "worst per million solver steps",
    ]);

    let bus = Bus::group4().compile()?;
    let counts = Bus::group4_counts(&bus)?;
    let fit = Nfxp::new(&bus, &counts).run()?;
    measure("group4", &Sampler::new(&bus, &counts).around(&fit), "RC", &words, &mut table)?;

    let bus = StylisedBus::new().compile()?;
    let counts = solve(&bus, &bus.parameters().values(), &Logit)?.expected_counts(10.0)?;
    let prior = Prior::new()
        .locations(NormalMixture::new(&[(0.5, 2.5, 1.0), (0.5, -3.0, 7.0)]))
        .log_scales(NormalMixture::new(&[(0.4, 0.0, 1.0), (0.6, -6.0, 1.0)]));
    measure("stylised", &Sampler::new(&bus, &counts).prior(prior), "theta0", &words, &mut table)?;

    let (illness, free) = (Illness::new().compile()?, Illness::new().visit_price(0.0).compile()?);
    let truth = solve(&illness, &illness.parameters().values(), &Illness::true_shocks()?)?;
    let visits = Illness::visits(&Scenario::new(&free), "visits_if_free")?;
    let prior = Prior::new()
        .locations(NormalMixture::normal(0.0, 2.0))
        .parameter("theta6", NormalMixture::normal(0.0, 4.0));
    for (label, people) in [("illness", 100), ("large", 2000)] {
        let counts = Simulation::new(people, 8)
            .start_index(illness.state_index(&Illness::FIRST_DAY)?)
            .run(&truth)?
            .counts();
        let sampler =
            Sampler::new(&illness, &counts).prior(prior.clone()).quantities(std::slice::from_ref(&visits));
        measure(label, &sampler, "visits_if_free", &words, &mut table)?;
    }
    print!("{table}");
    Ok(())
}

//! Dynamic games: the time of fits and solves, and the published Monte Carlo studies.
//!
//! `cargo bench --bench games -- WORD [SAMPLES]`, where the word is `game_fits`, `ten_firms`, `table_iv`, `twenty_steps`, `npl_fails`, `two_firms` or `game_coverage`.
//! It is no criterion benchmark, and runs only when it is asked for so.

use std::time::Instant;

use ddc_benches::asked_for;
use ddc_ccp::FirstStage;
use ddc_core::{Logit, Shocks};
use ddc_fit::{Fit, MonteCarlo, Study};
use ddc_game::{
    CompiledGame, Equilibrium, EstimatedGame, Game, GameEstimator, GameMethod, GameOutcome, GameScenario,
    GameSimulation, GameSolver, GameState, Markets,
};
use ddc_models::{Duopoly, EntryGame};

type Outcome<T = ()> = Result<T, Box<dyn std::error::Error + Send + Sync>>;

const METHODS: [GameMethod; 6] = [
    GameMethod::Epl,
    GameMethod::MaximumLikelihood,
    GameMethod::Npl,
    GameMethod::TwoStep,
    GameMethod::LeastSquares,
    GameMethod::EfficientLeastSquares,
];

/// The entry cost and the rivalry of Aguirregabiria and Mira's experiments.
const DESIGNS: [[f64; 2]; 6] = [[1.0, 0.0], [1.0, 1.0], [1.0, 2.0], [0.0, 1.0], [2.0, 1.0], [4.0, 1.0]];

fn five_firms(game: &CompiledGame<EntryGame>, entry: f64, rivals: f64) -> Outcome<Equilibrium<EntryGame>> {
    let mut parameters = game.parameters().clone();
    parameters.set("entry", entry)?;
    parameters.set("rivals", rivals)?;
    Ok(GameSolver::new().solve(game, &parameters.values(), &Logit)?)
}

/// That of the published studies: a logit in the firm, the size, the firm's own past and the number of incumbents.
fn logit_stage(game: &CompiledGame<EntryGame>) -> FirstStage {
    let firms = game.players();
    FirstStage::logit(game.views(), move |view| {
        let was_active = &view.state.positions;
        let mut basis: Vec<f64> = (0..firms).map(|firm| f64::from(firm == view.player)).collect();
        basis.extend([
            view.state.market as f64,
            f64::from(was_active[view.player]),
            was_active.iter().filter(|&&was| was).count() as f64,
        ]);
        basis
    })
}

/// An estimator that knows nothing of the truth: every free parameter starts at 0.
fn from_zero<G: Game>(markets: &Markets<G>, shocks: &dyn Shocks) -> GameEstimator<'static, G> {
    let free = markets.game().parameters().iter().filter(|parameter| !parameter.is_fixed());
    free.fold(GameEstimator::new(markets.game(), markets).shocks(shocks), |estimator, parameter| {
        estimator.start(parameter.name(), 0.0)
    })
}

fn study<G: Game>(
    truth: &Equilibrium<G>,
    samples: usize,
    simulation: GameSimulation,
    finish: impl Fn(GameEstimator<'static, G>) -> Result<Fit, ddc_fit::Error> + Sync,
) -> Result<Study, ddc_fit::Error> {
    let names =
        truth.game().parameters().iter().zip(truth.theta()).filter(|(parameter, _)| !parameter.is_fixed());
    let study = names
        .fold(MonteCarlo::new(samples), |study, (parameter, &value)| study.truth(parameter.name(), value));
    study.run(|seed| finish(from_zero(&simulation.seed(seed).run(truth)?, truth.shocks())))
}

/// The bias, mean squared error and coverage of one parameter, and the shares of samples that failed and that warned.
fn figures(study: Result<Study, ddc_fit::Error>, name: &str) -> String {
    let Ok((summary, study)) = study.and_then(|study| Ok((study.summary(name)?, study))) else {
        return "| | | 100% |".into();
    };
    let share = |is_counted: fn(&ddc_fit::Replication) -> bool| {
        100.0 * study.replications().iter().filter(|replication| is_counted(replication)).count() as f64
            / study.replications().len() as f64
    };
    let bias = summary.bias.unwrap_or(f64::NAN);
    format!(
        "{bias:.3} | {:.3} | {:.3} | {:.1}% | {:.1}%",
        bias * bias + summary.sd * summary.sd,
        summary.coverage.unwrap_or(f64::NAN),
        share(|replication| replication.failure.is_some()),
        share(|replication| !replication.warnings.is_empty())
    )
}

/// Whole fits of 1,600 markets with clustered errors, on one thread.
fn fits(samples: usize) -> Outcome {
    let game = EntryGame::five_firms().compile()?;
    println!("| Rivals | Method | Median ms | Median steps | Failed |");
    for rivals in [1.0, 2.5, 4.0] {
        let truth = five_firms(&game, 1.0, rivals)?;
        for method in METHODS {
            let (mut times, mut steps) = (Vec::new(), Vec::new());
            for seed in 0..samples {
                let markets = GameSimulation::new(1600, 1).seed(seed as u64).run(&truth)?;
                let start = Instant::now();
                let fit = from_zero(&markets, &Logit).method(method).run();
                times.push(1e3 * start.elapsed().as_secs_f64());
                steps.extend(fit.map(|fit| fit.search().iterations as f64));
            }
            let median = |numbers: &[f64]| ddc_math::slice::quantile(&ddc_math::slice::sorted(numbers), 0.5);
            println!(
                "| {rivals} | {method} | {:.1} | {} | {} |",
                median(&times),
                median(&steps),
                samples - steps.len()
            );
        }
    }
    Ok(())
}

fn ten_firms() -> Outcome {
    let start = Instant::now();
    let game = EntryGame::with_firms(10).compile()?;
    println!("{game:?} compiles in {:.1} s", start.elapsed().as_secs_f64());
    let start = Instant::now();
    let equilibrium = GameSolver::new().solve(&game, &game.parameters().values(), &Logit)?;
    println!(
        "It solves in {:.1} s and {} iterations, with a peak of {} MB",
        start.elapsed().as_secs_f64(),
        equilibrium.iterations(),
        ddc_testkit::peak_megabytes()
    );
    let markets = GameSimulation::new(5000, 10).run(&equilibrium)?;
    let start = Instant::now();
    let fit = from_zero(&markets, &Logit).first_stage(logit_stage(&game)).run()?;
    println!(
        "{fit}\nThat fit takes {:.1} s, with a peak of {} MB",
        start.elapsed().as_secs_f64(),
        ddc_testkit::peak_megabytes()
    );
    Ok(())
}

/// Aguirregabiria and Mira's Tables II and IV.
fn table_iv(samples: usize) -> Outcome {
    let game = EntryGame::five_firms().compile()?;
    let firms = GameOutcome::by_player(&game, |_, _, is_active| f64::from(is_active))?;
    println!("| Entry, rivals | Firms | Method | Mean | Sd | Bias | MSE | Coverage | Failed | Warned |");
    for [entry, rivals] in DESIGNS {
        let truth = five_firms(&game, entry, rivals)?;
        let mean = truth.evaluate(&[GameScenario::new(&game).long_run("firms", &firms)])?.values()[0];
        for method in [GameMethod::Npl, GameMethod::Epl] {
            let finish = |estimator: GameEstimator<'static, _>| {
                estimator.method(method).first_stage(logit_stage(&game)).run()
            };
            // Without an entry cost the rivalry is hardly identified, and EPL often ends in a long search along a fold.
            let samples =
                if entry == 0.0 && method == GameMethod::Epl { samples.div_ceil(10) } else { samples };
            let study = study(&truth, samples, GameSimulation::new(400, 1), finish)?;
            let summary = study.summary("rivals")?;
            println!(
                "| {entry}, {rivals} | {mean:.3} | {method} | {:.3} | {:.3} | {} |",
                summary.mean,
                summary.sd,
                figures(Ok(study), "rivals")
            );
        }
    }
    Ok(())
}

/// The same designs, with NPL's plain steps cut off after 20, whether or not they have settled.
fn twenty_steps(samples: usize) -> Outcome {
    let game = EntryGame::five_firms().compile()?;
    println!("| Entry, rivals | Mean | Sd |");
    for [entry, rivals] in DESIGNS {
        let finish = |estimator: GameEstimator<'static, _>| match estimator
            .method(GameMethod::PlainNpl)
            .first_stage(logit_stage(&game))
            .max_iterations(20)
            .run()
        {
            Err(ddc_fit::Error::NotConverged { fit }) => {
                Fit::builder("The last step", fit.parameters(), fit.observations()).build()
            }
            fit => fit,
        };
        let summary =
            study(&five_firms(&game, entry, rivals)?, samples, GameSimulation::new(400, 1), finish)?
                .summary("rivals")?;
        println!("| {entry}, {rivals} | {:.3} | {:.3} |", summary.mean, summary.sd);
    }
    Ok(())
}

/// The designs of five firms in which Dearing and Blevins find that NPL fails.
fn npl_fails(samples: usize) -> Outcome {
    let methods = [GameMethod::PlainNpl, GameMethod::Npl, GameMethod::Epl];
    let game = EntryGame::five_firms().compile()?;
    println!("| Design | Method | Bias | MSE | Coverage | Failed | Warned |");
    for rivals in [1.0, 2.5, 4.0] {
        let truth = five_firms(&game, 1.0, rivals)?;
        for method in methods {
            let finish = |estimator: GameEstimator<'static, _>| {
                let estimator = estimator.method(method).first_stage(logit_stage(&game));
                // Their cap, and about their tolerance.
                if method == GameMethod::PlainNpl {
                    estimator.max_iterations(100).tolerance(0.1).run()
                } else {
                    estimator.run()
                }
            };
            println!(
                "| Rivals {rivals} | {method} | {} |",
                figures(study(&truth, samples, GameSimulation::new(1600, 1), finish), "rivals")
            );
        }
    }
    Ok(())
}

/// The second equilibrium of two firms, which is unstable.
fn two_firms(samples: usize) -> Outcome {
    let methods = [GameMethod::PlainNpl, GameMethod::Npl, GameMethod::Epl];
    println!("| Design | Method | Bias | MSE | Coverage | Failed | Warned |");
    let game = Duopoly.compile()?;
    let equilibria =
        GameSolver::new().search(&game, &game.parameters().values(), &Duopoly::shocks()?, 400)?;
    let is_second = |found: &&Equilibrium<Duopoly>| {
        found
            .choice_probabilities(&GameState::new((), [false; 2]), 0)
            .is_ok_and(|probabilities| (probabilities[1] - 0.615).abs() < 1e-3)
    };
    let truth = equilibria.found().iter().find(is_second).ok_or("the second equilibrium was not found")?;
    for method in methods {
        let study =
            study(truth, samples, GameSimulation::new(1000, 1), |estimator| estimator.method(method).run());
        println!("| Two firms | {method} | {} |", figures(study, "rival"));
    }
    let study = study(truth, samples, GameSimulation::new(1000, 16), |estimator| estimator.run());
    println!("| Two firms for 16 periods | {} | {} |", GameMethod::Epl, figures(study, "rival"));
    Ok(())
}

/// Every method in a panel of three firms, with a counterfactual.
fn coverage(samples: usize) -> Outcome {
    let game = EntryGame::with_firms(3).compile()?;
    let truth = five_firms(&game, 1.0, 1.5)?;
    let firms = GameOutcome::by_player(&game, |_, _, is_active| f64::from(is_active))?;
    let question = [GameScenario::new(&game).scale("rivals", 0.5).long_run("firms", &firms)];
    let true_firms = truth.evaluate(&question)?.values()[0];
    println!("| Method | Rivals: bias | sd | mean error | Coverage: least | most | of the counterfactual |");
    for method in METHODS {
        let finish = |estimator: GameEstimator<'static, _>| {
            Ok(EstimatedGame::new(&game, &estimator.method(method).run()?)?.with_quantities(&question)?)
        };
        let study = study(&truth, samples, GameSimulation::new(2000, 20), finish)?;
        let coverages = ddc_math::slice::sorted(
            &study.summaries().iter().filter_map(|summary| summary.coverage).collect::<Vec<f64>>(),
        );
        let intervals = study
            .replications()
            .iter()
            .filter_map(|replication| replication.estimates.last()?.interval(0.95));
        let covered = intervals.filter(|&(low, high)| low <= true_firms && true_firms <= high).count() as f64
            / samples as f64;
        let rivals = study.summary("rivals")?;
        println!(
            "| {method} | {:.4} | {:.4} | {:.4} | {:.3} | {:.3} | {covered:.3} |",
            rivals.bias.unwrap_or(f64::NAN),
            rivals.sd,
            rivals.mean_std_error.unwrap_or(f64::NAN),
            coverages[0],
            coverages[coverages.len() - 1]
        );
    }
    Ok(())
}

fn main() -> Outcome {
    let samples = |word, default| {
        asked_for(word).map(|words| words.iter().find_map(|word| word.parse().ok()).unwrap_or(default))
    };
    if let Some(samples) = samples("game_fits", 100) {
        rayon::ThreadPoolBuilder::new().num_threads(1).build()?.install(|| fits(samples))?;
    }
    asked_for("ten_firms").map_or(Ok(()), |_| ten_firms())?;
    samples("table_iv", 1000).map_or(Ok(()), table_iv)?;
    samples("twenty_steps", 1000).map_or(Ok(()), twenty_steps)?;
    samples("npl_fails", 1000).map_or(Ok(()), npl_fails)?;
    samples("two_firms", 1000).map_or(Ok(()), two_firms)?;
    samples("game_coverage", 1000).map_or(Ok(()), coverage)
}

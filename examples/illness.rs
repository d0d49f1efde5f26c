//! Section 7 of Norets and Shimizu (2023): doctor visits when they are free.

use std::path::PathBuf;
use std::process::ExitCode;

use clap::Parser;
use ddc_core::{Logit, Model, Shocks};
use ddc_examples::{Options, Outcome, Output, Reading, finish};
use ddc_fit::Nfxp;
use ddc_fit::text::Table;
use ddc_io::{ProgressBar, ToJson};
use ddc_mcmc::{Algorithm, NormalMixture, Posterior, Prior, Profile, Sampler};
use ddc_models::{Health, Illness};
use ddc_solve::{Evaluator, Scenario, Simulation, solve};

/// Estimates Gilleskie's model of an illness under logit shocks and under a Gumbel mixture, and
/// prints the paper's Table I.
#[derive(Parser)]
struct Arguments {
    /// A CSV file with the columns day, visits, absences, choice (0 work, 1 visit, 2 rest, 3 both)
    /// and count. Default: 100 simulated people, for 8 days from falling ill
    file: Option<PathBuf>,
    /// Take the truth to be the logit of the paper's Table V, in place of its mixture
    #[arg(long)]
    logit_truth: bool,
    /// Also sample under the two priors of appendix E.5, and under logit shocks
    #[arg(long)]
    priors: bool,
    /// Also find the bounds when the shocks stay within these distances of the logit, such as 0.01,0.02,0.05,0.1
    #[arg(long, value_delimiter = ',')]
    distances: Vec<f64>,
    /// Use the paper's Algorithm 1 in place of the default moves
    #[arg(long)]
    algorithm_1: bool,
    #[command(flatten)]
    reading: Reading,
    #[command(flatten)]
    options: Options,
}

fn main() -> ExitCode {
    let arguments = Arguments::parse();
    finish(arguments.options.json, |output| run(&arguments, output))
}

fn run(arguments: &Arguments, output: &mut Output) -> Outcome {
    let (illness, free) = (Illness::new().compile()?, Illness::new().visit_price(0.0).compile()?);
    let visits = [
        Illness::visits(&Scenario::new(&illness), "visits")?,
        Illness::visits(&Scenario::new(&free), "visits_if_free")?,
    ];

    let (mut truth, mixture) = (illness.parameters().clone(), Illness::true_shocks()?);
    let true_shocks: &dyn Shocks = if arguments.logit_truth { &Logit } else { &mixture };
    if arguments.logit_truth {
        // The paper prints no θ₆ for its logit data. This one gives both true values of its Table V, 1.53 and 1.64.
        truth.set("theta6", 0.0058)?;
    }
    let counts = match &arguments.file {
        Some(path) => arguments
            .reading
            .open(path, "day")?
            .or_named(&["day", "visits", "absences", "choice", "count"])?
            .counts(&illness, None, |row| {
                let health = Health {
                    day: row.whole("day")?,
                    visits: row.whole("visits")?,
                    absences: row.whole("absences")?,
                };
                Ok((health, row.one_of("choice", illness.choices())?, row.number("count")?))
            })?,
        None => {
            let simulation = Simulation::new(100, 8)
                .start_index(illness.state_index(&Illness::FIRST_DAY)?)
                .seed(arguments.options.seed);
            simulation.run(&solve(&illness, &truth.values(), true_shocks)?)?.counts()
        }
    };

    let logit = Nfxp::new(&illness, &counts).run()?.with_quantities(&visits)?;
    output.say(&logit);
    output.set("logit", logit.to_json());

    // As in the paper, the intercepts are held at the model's own values and not at the fit's.
    let algorithm = if arguments.algorithm_1 { Algorithm::norets_shimizu() } else { Algorithm::adaptive() };
    let sampler = Sampler::new(&illness, &counts)
        .quantities(&visits)
        .identified_sets()
        .algorithm(algorithm)
        .seed(arguments.options.seed);
    let sampler =
        illness.parameters().iter().take(3).fold(sampler, |own, held| own.fix(held.name(), held.value()));
    let normal = |sd| NormalMixture::normal(0.0, sd);
    let prior = |locations, theta6| Prior::new().locations(locations).parameter("theta6", normal(theta6));
    let sample = |prior| sampler.clone().prior(prior).observer(&ProgressBar::new()).run();
    let Some(posterior) = arguments.options.sample(sampler.clone().prior(prior(normal(2.0), 4.0)))? else {
        return Ok(());
    };
    let profile = Profile::new(&illness, &counts, &logit).quantities(&visits).distances(&arguments.distances);
    let posterior = posterior.with_profile_sets(arguments.options.profile(profile)?)?;
    output.say(&posterior);
    output.set("posterior", posterior.to_json());

    let true_values = Evaluator::new(&illness, &visits)?.evaluate(&truth.values(), true_shocks)?;
    let mut table = Table::new([
        "Visits in one illness",
        "true",
        "logit",
        "95% interval",
        "mixture",
        "95% HPD",
        "95% range of draws",
        "95% identified set",
    ]);
    let span = |interval: Option<(f64, f64)>| {
        interval.map_or("none".into(), |(low, high)| format!("[{low:.2}, {high:.2}]"))
    };
    for ((label, quantity), true_value) in
        ["at the price", "if free"].into_iter().zip(&visits).zip(true_values)
    {
        let (estimate, summary) = (logit.estimate(quantity.name())?, posterior.summary(quantity.name())?);
        let true_value = if arguments.file.is_some() { "?".into() } else { format!("{true_value:.2}") };
        let of_logit = [format!("{:.2}", estimate.value), span(estimate.interval(0.95))];
        let of_mixture = [
            format!("{:.2}", summary.mean),
            span(Some(summary.hpd95)),
            span(summary.identified_set95),
            span(summary.profile_set95),
        ];
        table.row([label.into(), true_value].into_iter().chain(of_logit).chain(of_mixture));
    }
    output.say(table);

    if arguments.priors {
        let wider = sample(prior(normal(3.0), 5.0))?;
        let two_humps = prior(NormalMixture::new(&[(0.5, 2.0, 2.0), (0.5, -3.0, 2.0)]), 3.0);
        let two_humps =
            sample(two_humps.log_scales(NormalMixture::new(&[(0.4, 0.0, 1.0), (0.6, -1.0, 1.0)])))?;
        // Known shocks need no normalisation, so the intercepts are free again.
        let under_logit = Sampler::new(&illness, &counts)
            .quantities(&visits)
            .seed(arguments.options.seed)
            .around(&logit)
            .shocks(&Logit)
            .run()?;
        let all = [
            ("section 7", &posterior),
            ("appendix E.5.1", &wider),
            ("appendix E.5.2", &two_humps),
            ("Bayesian logit", &under_logit),
        ];
        output.say(Posterior::side_by_side(&all));
        output.set(
            "priors",
            serde_json::Map::from_iter(all.map(|(label, posterior)| (label.into(), posterior.to_json()))),
        );
    }
    arguments.options.save("Doctor visits during an illness", Some(&logit), Some(&posterior))
}

//! The Monte Carlo study of Arcidiacono and Miller (2011), Table I.

use std::process::ExitCode;
use std::time::Instant;

use clap::{Parser, ValueEnum};
use ddc_ccp::{Ccp, FirstStage, Representation};
use ddc_core::{Logit, Model, Observation, Panel};
use ddc_examples::{Options, Outcome, Output, finish};
use ddc_fit::{Error, LatentTypes, MonteCarlo, Nfxp, StandardErrors, StudySummary};
use ddc_models::{BusRecord, TypedBus};
use ddc_solve::{Simulation, solve};

#[derive(Clone, Copy, PartialEq, ValueEnum)]
enum Types {
    Observed,
    Ignored,
    Latent,
}

#[derive(Clone, Copy, ValueEnum)]
enum Method {
    /// By renewal, with a flexible logit as the first stage
    Ccp,
    /// Full-solution maximum likelihood
    Nfxp,
}

/// Simulates 1,000 buses of two types many times over, and estimates their costs and their discount.
#[derive(Parser)]
struct Arguments {
    /// What the estimator makes of the types
    #[arg(long, value_enum, default_value = "latent")]
    types: Types,
    /// How to estimate
    #[arg(long, value_enum, default_value = "ccp")]
    method: Method,
    /// The number of samples. --report and --table show one more, with standard errors
    #[arg(long, default_value_t = 10)]
    replications: usize,
    #[command(flatten)]
    options: Options,
}

fn main() -> ExitCode {
    let arguments = Arguments::parse();
    finish(arguments.options.json, |output| run(&arguments, output))
}

fn run(arguments: &Arguments, output: &mut Output) -> Outcome {
    let (believed, actual) =
        (TypedBus::observed().compile()?, TypedBus::observed().restarting_at_zero().compile()?);
    let policy = solve(&believed, &TypedBus::TRUTH, &Logit)?.policy()?;
    let fleet = Simulation::new(1000, 30)
        .observe_from(10)
        .start_distribution(actual.states().iter().map(|&bus| TypedBus::start_probability(bus)));

    let observed = arguments.types == Types::Observed;
    let models = match arguments.types {
        Types::Observed => vec![believed],
        Types::Ignored => vec![TypedBus::ignoring_types().compile()?],
        Types::Latent => vec![TypedBus::of_type(false).compile()?, TypedBus::of_type(true).compile()?],
    };
    let types = LatentTypes::new(&models)
        .covariate("mileage", |bus| bus.mileage())
        .covariate("route", |bus| bus.route());
    let recorded = |&bus: &BusRecord| models[0].state_index(&if observed { bus } else { bus.untyped() });
    let recorded = actual.states().iter().map(recorded).collect::<Result<Vec<_>, _>>()?;

    // Each latent type has a logit of its own, which is the same as interacting all with the type.
    let basis = move |bus: &BusRecord| {
        let (x, z) = (bus.mileage() / 10.0, bus.route());
        let own = [1.0, x, z, x * z, x * x, z * z];
        [own, own.map(|value| value * f64::from(bus.is_sturdy()))][..if observed { 2 } else { 1 }].concat()
    };
    let time = |period: usize| [0, 1, 2].map(|power| ((period as f64 - 9.0) / 10.0).powi(power));
    let first_stage = FirstStage::logit(&models[0], basis).period_basis(time);

    let replicate = |seed: u64, errors: Option<StandardErrors>| -> Result<_, Error> {
        let buses = fleet.clone().seed(seed).run_policy(&policy, &actual, &TypedBus::TRUTH)?;
        let seen = |row: &Observation| Observation::new(row.period(), recorded[row.state()], row.choice());
        let panel = Panel::from_histories(
            &models[0],
            buses.people().map(|bus| (bus.id, bus.observations.iter().map(seen))),
        )?;
        match arguments.method {
            Method::Nfxp => Nfxp::with_types(&types, &panel)
                .starts(1)
                .standard_errors(errors.unwrap_or(StandardErrors::Bhhh))
                .run(),
            Method::Ccp => {
                let estimator = Ccp::with_types(&types, &panel).starts(1).first_stage(first_stage.clone());
                let estimator = estimator.representation(Representation::finite_dependence());
                errors.into_iter().fold(estimator, Ccp::standard_errors).run()
            }
        }
    };
    let names = ["theta0", "theta1", "theta2", "beta"].into_iter().zip(TypedBus::TRUTH);
    let names = names.filter(|own| own.0 != "theta2" || arguments.types != Types::Ignored);
    let study =
        names.fold(MonteCarlo::new(arguments.replications), |study, (name, truth)| study.truth(name, truth));
    // With latent types, the CCP estimator's errors take a bootstrap.
    let (errors, start) =
        ((arguments.types == Types::Latent).then_some(StandardErrors::Omitted), Instant::now());
    let Some(study) = arguments.options.study(study, |seed| replicate(seed, errors))? else { return Ok(()) };
    output.say(format!("{study} in {:.1} s", start.elapsed().as_secs_f64()));
    let by_name = |figure: fn(&StudySummary) -> f64| {
        study
            .summaries()
            .iter()
            .map(|own| (own.name.clone(), figure(own).into()))
            .collect::<serde_json::Map<_, _>>()
    };
    output.set("mean", by_name(|own| own.mean));
    output.set("sd", by_name(|own| own.sd));
    output.set("failures", study.replications().iter().filter(|own| own.failure.is_some()).count());

    let shown =
        arguments.options.wants_estimates().then(|| replicate(arguments.options.seed, None)).transpose()?;
    arguments.options.save("Bus engines with types", shown.as_ref(), None)
}

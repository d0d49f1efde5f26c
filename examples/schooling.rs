//! Schooling as a decision tree with latent abilities.

use std::path::PathBuf;
use std::process::ExitCode;

use clap::builder::{PathBufValueParser, TypedValueParser};
use clap::{Parser, ValueEnum};
use ddc_examples::{Options, Outcome, Output, Reading, finish};
use ddc_io::{DataFile, ToJson};
use ddc_models::Schooling;
use ddc_tree::{Cohort, People, Reform, TreeLikelihood, TreeMl, TreeSmm};
use serde_json::{Map, json};

#[derive(Clone, Copy, ValueEnum)]
enum Method {
    /// Maximum likelihood
    Ml,
    /// The simulated method of moments
    Smm,
}

/// Estimates the schooling tree of Eisenhauer, Heckman and Mosso (2015), and gives returns, option values and the effects of a tuition cut.
#[derive(Parser)]
struct Arguments {
    /// A file with a row for each person: id, final_state, background, local_wage, tuition, test1 to test6, and
    /// earnings_HSE and so on for each state. Default: simulated people
    file: Option<PathBuf>,
    /// The estimator
    #[arg(long, value_enum, default_value = "ml")]
    method: Method,
    /// Do not estimate: give the log likelihood and the returns at the true parameters
    #[arg(long, conflicts_with_all = ["method", "restart", "save_parameters"])]
    at_truth: bool,
    /// How many people to simulate
    #[arg(long, default_value_t = 5000, conflicts_with = "file")]
    people: usize,
    /// Start from the parameters in this file, and hold those that it marks as fixed
    #[arg(long, value_name = "FILE", help_heading = "Files")]
    restart: Option<PathBuf>,
    /// Write the parameters to this file, also if the search fails
    #[arg(long, value_name = "FILE", help_heading = "Files", value_parser = PathBufValueParser::new().try_map(ddc_examples::writable))]
    save_parameters: Option<PathBuf>,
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
    let (tree, truth, seed) = (Schooling::tree()?, Schooling::truth()?, arguments.options.seed);
    arguments.options.refuse_long_run()?;
    let people = match &arguments.file {
        Some(path) => arguments.reading.open(path, "period")?.people(&tree, "id", "final_state")?,
        None => Cohort::new(&tree, arguments.people).seed(seed).simulate(&truth.values())?,
    };
    if arguments.at_truth {
        let at = TreeLikelihood::new(&people).evaluate(&truth.values())?;
        output.say(format!(
            "log likelihood {:.10}, with an error of about {:.0e}",
            at.log_likelihood, at.error
        ));
        output.set("log_likelihood", at.log_likelihood);
        economics(&people, &Cohort::new(&tree, 1_000_000).seed(seed), &truth.values(), output)?;
        return arguments.options.save("", None, None);
    }

    let saved = arguments
        .restart
        .as_ref()
        .map(|path| DataFile::open(path)?.parameters())
        .transpose()?
        .unwrap_or_default();
    let fit = match arguments.method {
        Method::Ml => TreeMl::new(&people).restart(&saved).run(),
        Method::Smm => TreeSmm::new(&people).restart(&saved).seed(seed).run(),
    };
    if let Some(path) = &arguments.save_parameters {
        match &fit {
            Ok(fit) => ddc_io::save_parameters(fit, path)?,
            Err(ddc_tree::Error::NotConverged { fit }) => ddc_io::save_parameters(fit, path)?,
            Err(_) => {}
        }
    }
    let fit = fit.inspect_err(|_| {
        people.check().iter().for_each(|finding| output.say(format!("WARNING: {finding}")))
    })?;
    fit.moments().inspect(|moments| output.say(moments));
    output.say(&fit);
    output.set("fit", fit.to_json());
    if arguments.file.is_none() {
        output.set(
            "truth",
            truth.iter().map(|own| (own.name().to_owned(), own.value().into())).collect::<Map<_, _>>(),
        );
    }
    economics(
        &people,
        &Cohort::like(&people, 200_000usize.div_ceil(people.person_count())).seed(seed),
        &fit.theta(),
        output,
    )?;
    arguments.options.save("Schooling", Some(&fit), None)
}

fn economics(people: &People, cohort: &Cohort<'_>, theta: &[f64], output: &mut Output) -> Outcome {
    let returns = cohort.returns(theta)?;
    let implied = returns.exits().iter().map(|exit| {
        let median = exit.by_treatment.all.map(|all| all.ex_ante_net.median);
        (exit.from.clone(), json!({ "costly_exit_rate": exit.rate(), "median_net_return": median }))
    });
    output.set("implied", implied.collect::<Map<_, _>>());
    output.say(&returns);

    let cut = cohort.effects(
        theta,
        &Reform::new().shift_in("cost_ECE", "tuition", -1.0).shift_in("cost_LCE", "tuition", -1.0),
    )?;
    output.say(format!("A cut of 1 in the tuition of enrolling in college:\n{cut}"));
    output.set(
        "tuition_cut",
        cut.states
            .iter()
            .map(|own| (own.state.clone(), (own.after - own.before).into()))
            .collect::<Map<_, _>>(),
    );

    // A small sample may have nobody in some state, which spoils one of these figures and nothing else.
    let shown = |result: Result<String, ddc_tree::Error>| result.unwrap_or_else(|error| error.to_string());
    let rates = [("HSC", "HSD"), ("ECG", "ECD"), ("ECG", "HSC"), ("LCG", "HSC")].map(|(own, other)| {
        format!(
            "Internal rate of return, {own} against {other}: {}\n",
            shown(people.internal_rate(own, other).map(|rate| rate.to_string()))
        )
    });
    let mincer =
        shown(people.mincer_return(&Schooling::YEARS).map(|own| format!("{:.1}% a year", 100.0 * own.rate)));
    output.say(format!("{}Mincer return: {mincer}", rates.concat()));
    Ok(())
}

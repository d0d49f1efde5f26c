//! Section 6 of Norets and Shimizu (2023): does the posterior find the identified set?

use std::process::ExitCode;

use clap::Parser;
use ddc_core::{Logit, Model};
use ddc_examples::{Options, Outcome, Output, finish, show_exact_set};
use ddc_io::{Report, ToJson};
use ddc_mcmc::{Algorithm, ExactSet, NormalMixture, Polygon, Posterior, Prior, Sampler};
use ddc_models::StylisedBus;

/// Samples the bus model's posterior on choices in exactly their true proportions, and compares it
/// with the identified set of Norets and Tang. The report has the paper's Figure 1.
#[derive(Parser)]
struct Arguments {
    /// The observations of each state; 0 gives the prior
    #[arg(long, default_value_t = 10.0, value_name = "N", allow_negative_numbers = true)]
    per_state: f64,
    /// Use the paper's Algorithm 1 in place of the default moves
    #[arg(long)]
    algorithm_1: bool,
    /// Its Hamiltonian moves after each jump. Appendix D.2 makes 10
    #[arg(long, default_value_t = 1, requires = "algorithm_1")]
    paths_per_jump: usize,
    /// Only find the identified set, without sampling
    #[arg(long)]
    exact_set: bool,
    #[command(flatten)]
    options: Options,
}

fn main() -> ExitCode {
    let arguments = Arguments::parse();
    finish(arguments.options.json, |output| run(&arguments, output))
}

fn run(arguments: &Arguments, output: &mut Output) -> Outcome {
    let bus = StylisedBus::new().compile()?;
    let truth = ddc_solve::solve(&bus, &bus.parameters().values(), &Logit)?;
    let set = ExactSet::new(&truth.policy()?, bus.parameters())?;
    show_exact_set(&set, output)?;
    let polygon = set.polygon("theta0", "theta1")?;
    let report = Report::new("The stylised bus").polygon(&polygon);
    if arguments.exact_set {
        return arguments.options.save_with(report, None, None);
    }

    let counts = truth.expected_counts(arguments.per_state)?;
    let prior = Prior::new()
        .locations(NormalMixture::new(&[(0.5, 2.5, 1.0), (0.5, -3.0, 7.0)]))
        .log_scales(NormalMixture::new(&[(0.4, 0.0, 1.0), (0.6, -6.0, 1.0)]));
    let algorithm = if arguments.algorithm_1 {
        Algorithm::norets_shimizu().paths_per_jump(arguments.paths_per_jump)
    } else {
        Algorithm::adaptive()
    };

    // As in the paper, both parameters are held at the truth. The draws still vary, once they are on the logit's scale.
    let sampler = bus
        .parameters()
        .iter()
        .fold(Sampler::new(&bus, &counts), |own, held| own.fix(held.name(), held.value()));
    let sampler = sampler.prior(prior).algorithm(algorithm).seed(arguments.options.seed);
    let prior = sampler.clone().draws(2500).prior_draws()?;
    let Some(posterior) = arguments.options.sample(sampler.effective_draws(5000))? else { return Ok(()) };
    output.say(&posterior);
    output.set("posterior", posterior.to_json());

    let (before, after) = (share_inside(&polygon, &prior), share_inside(&polygon, &posterior));
    let covered = polygon.share_covered(points(&posterior));
    output.say(format!(
        "Inside the identified set: {:.1}% of the prior, {:.1}% of the posterior. The posterior's draws cover {:.1}% of its area.",
        100.0 * before,
        100.0 * after,
        100.0 * covered
    ));
    output.set("share_inside_hull", serde_json::json!({ "prior": before, "posterior": after }));
    output.set("share_of_set_covered", covered);
    arguments.options.save_with(report, None, Some(&posterior))
}

fn points(posterior: &Posterior) -> impl Iterator<Item = [f64; 2]> {
    posterior.draws().map(|draw| [draw.theta()[0], draw.theta()[1]])
}

fn share_inside(polygon: &Polygon, posterior: &Posterior) -> f64 {
    let inside = points(posterior).filter(|&point| polygon.contains(point));
    inside.count() as f64 / (posterior.chain_count() * posterior.draws_per_chain()) as f64
}

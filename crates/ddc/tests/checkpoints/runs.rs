//! Runs whose identities once rested on `Debug` text or on the last bits of a fit. The frozen files are theirs.

use std::sync::LazyLock;

use ddc_ccp::{Ccp, FirstStage, Representation, Steps};
use ddc_core::{Compiled, Horizon, Integration, Job, Logit, Model, NonSeparableModel, Panel};
use ddc_fit::{Fit, Nfxp, StandardErrors};
use ddc_mcmc::Sampler;
use ddc_solve::{Simulation, solve};
use ddc_testkit::{Gigs, Workshop};
use ddc_tree::{Cohort, Tree, TreeMl};

pub type Outcome<T> = Result<T, Box<dyn std::error::Error>>;

pub const NAMES: [&str; 7] = ["around", "prior", "restarted", "kernel", "forward", "wages", "tree"];

/// Compiled once, for a fit belongs to one compilation.
static MODEL: LazyLock<Compiled<usize, usize>> =
    LazyLock::new(|| Workshop(Horizon::Infinite).compile().unwrap());

pub fn workshop() -> Outcome<(Compiled<usize, usize>, Panel)> {
    let panel = Simulation::new(150, 8).seed(1).run(&solve(&MODEL, &MODEL.parameters().values(), &Logit)?)?;
    Ok((MODEL.clone(), panel))
}

pub fn sampler<'a>(model: &'a Compiled<usize, usize>, panel: &'a Panel, fit: &'a Fit) -> Sampler<'a> {
    Sampler::new(model, panel).around(fit).chains(2).warm_up(10).draws(10)
}

/// One figure of a run. `logit` is a fit of the workshop.
pub fn run(name: &str, logit: &Fit, job: Job) -> Outcome<f64> {
    let (model, panel) = workshop()?;
    let errors = StandardErrors::Bootstrap(6);
    let ccp = Ccp::new(&model, &panel).standard_errors(errors).job(job.clone());
    let fit = match name {
        "around" => return Ok(sampler(&model, &panel, logit).job(job).run()?.summary("labour")?.mean),
        "prior" => return Ok(sampler(&model, &panel, logit).job(job).prior_draws()?.summary("labour")?.mean),
        "restarted" => Nfxp::new(&model, &panel).start_from(logit).standard_errors(errors).job(job).run()?,
        "kernel" => ccp
            .first_stage(FirstStage::kernel(&model, |&wear| [wear as f64], &[0.5]))
            .steps(Steps::Fixed(2))
            .run()?,
        "forward" => ccp.representation(Representation::forward_simulation(50, 60)).run()?,
        "wages" => {
            let gigs = Gigs { correlated: false, common: false, horizon: Horizon::Infinite }.compile()?;
            let shocks = Integration::new().nodes(32)?;
            let panel = Simulation::new(200, 4).run(&solve(&gigs, &gigs.parameters().values(), &shocks)?)?;
            Nfxp::new(&gigs, &panel).shocks(&shocks).standard_errors(errors).job(job).run()?
        }
        _ => {
            let tree = Tree::builder("home").free_exit("home", "stay", 1.0).costly_exit(
                "home",
                "move",
                1.0,
                &["distance"],
            );
            let tree = tree.earnings("stay", &[]).earnings("move", &["demand"]).build()?;
            let mut truth = tree.parameters().clone();
            truth.set("cost_move.distance", 1.0)?;
            truth.set("earnings_move.demand", 1.0)?;
            let people = Cohort::new(&tree, 300).simulate(&truth.values())?;
            TreeMl::new(&people)
                .bounds("cost_move.distance", -5.0, 5.0)
                .standard_errors(errors)
                .job(job)
                .run()?
        }
    };
    Ok(fit.estimates()[0].std_error.ok_or("no standard error")?)
}

//! A separable career model with five choices, and its posterior under the symmetric mixture.

use std::path::{Path, PathBuf};
use std::process::ExitCode;

use clap::Parser;
use ddc_core::{Compiled, Logit, Model, Next, Panel, Parameters, Real};
use ddc_examples::{Options, Outcome, Output, Year, finish, read_men};
use ddc_fit::{LatentTypes, Nfxp};
use ddc_io::{Report, ToJson};
use ddc_mcmc::{Prior, Profile, Sampler};
use ddc_models::Activity::{self, A as WhiteCollar, B as BlueCollar, Home, Military, School};
use ddc_solve::{Simulation, solve};

const TITLE: &str = "The careers of young men";
/// From age 16 to 26.
const PERIODS: u8 = 11;
/// Further years of school, or of an occupation, change nothing.
const MOST_SCHOOL: u8 = 16;
const MOST_EXPERIENCE: u8 = 2;
/// The tastes of type 1 start here.
const TASTES: [(&str, f64); 4] = [("school", 0.8), ("white", 0.8), ("blue", 0.4), ("military", 0.2)];

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
struct Man {
    period: u8,
    school: u8,
    white_collar: u8,
    blue_collar: u8,
    last: Activity,
}

impl Man {
    fn at_16(school: u8, last: Activity) -> Self {
        Self { period: 0, school, white_collar: 0, blue_collar: 0, last }
    }

    fn after(self, activity: Activity) -> Self {
        let more = |years: u8, of: Activity, most: u8| (years + u8::from(activity == of)).min(most);
        Self {
            period: self.period + 1,
            school: more(self.school, School, MOST_SCHOOL),
            white_collar: more(self.white_collar, WhiteCollar, MOST_EXPERIENCE),
            blue_collar: more(self.blue_collar, BlueCollar, MOST_EXPERIENCE),
            last: activity,
        }
    }
}

/// One type of man. Every type but the first adds a taste of its own to each activity but home.
struct Careers {
    of_type: usize,
}

impl Model for Careers {
    type State = Man;
    type Choice = Activity;

    fn choices(&self) -> Vec<Activity> {
        vec![Home, School, WhiteCollar, BlueCollar, Military]
    }

    fn initial_states(&self) -> Vec<Man> {
        (7..=11)
            .flat_map(|school| self.choices().into_iter().map(move |last| Man::at_16(school, last)))
            .collect()
    }

    fn parameters(&self) -> Parameters {
        let starts = [
            ("home:again", 1.0),
            ("home:age", 0.0),
            ("school", 1.0),
            ("school:again", 2.0),
            ("school:age", -0.2),
            ("college", -0.7),
            ("graduate", -0.5),
            ("white", -1.0),
            ("white:again", 1.0),
            ("white:school", 0.2),
            ("white:experience", 0.4),
            ("white:blue", 0.2),
            ("blue", -0.3),
            ("blue:again", 1.0),
            ("blue:school", 0.0),
            ("blue:experience", 0.4),
            ("blue:white", 0.2),
            ("military", -1.5),
            ("military:again", 4.0),
            ("military:age", -0.1),
        ];
        let mut parameters =
            starts.into_iter().fold(Parameters::new(), |all, (name, start)| all.free(name, start));
        for (name, start) in TASTES.into_iter().filter(|_| self.of_type > 0) {
            parameters = parameters.free(format!("{name}_{}", self.of_type), start * self.of_type as f64);
        }
        parameters
    }

    fn discount(&self, _: &[Real]) -> Real {
        0.9.into()
    }

    fn utility(&self, man: &Man, activity: Activity, theta: &[Real]) -> Real {
        let (again, age) = (f64::from(man.last == activity), f64::from(man.period));
        let (school, white, blue) =
            (f64::from(man.school) - 12.0, man.white_collar.into(), man.blue_collar.into());
        let sum = |first: usize, terms: &[f64]| {
            theta[first..].iter().zip(terms).map(|(&theta, &term)| theta * term).sum()
        };
        let taste = |place: usize| theta.get(20 + place).copied().unwrap_or(0.0.into());
        match activity {
            Home => sum(0, &[again, age]),
            School => {
                taste(0)
                    + sum(2, &[1.0, again, age, f64::from(man.school >= 12), f64::from(man.school >= 16)])
            }
            WhiteCollar => taste(1) + sum(7, &[1.0, again, school, white, blue]),
            BlueCollar => taste(2) + sum(12, &[1.0, again, school, blue, white]),
            Military => taste(3) + sum(17, &[1.0, again, age]),
        }
    }

    fn transition(&self, man: &Man, activity: Activity, _: &[Real], next: &mut Next<Man>) {
        if man.period + 1 < PERIODS {
            next.push(man.after(activity), 1.0);
        }
    }
}

/// Estimates the choices of young men among home, school, white-collar work, blue-collar work and the military,
/// under logit shocks and under the symmetric mixture, and what halving the cost of college would do.
#[derive(Parser)]
struct Arguments {
    /// A file as for the example young_men. Default: 1,000 simulated men with logit shocks
    file: Option<PathBuf>,
    /// The number of latent types
    #[arg(long, default_value_t = 1)]
    types: usize,
    /// Take the shocks to be the logit's
    #[arg(long)]
    logit: bool,
    /// Fix the number of components of the mixture
    #[arg(long, conflicts_with_all = ["logit", "max_components"])]
    components: Option<usize>,
    /// The most components of the mixture
    #[arg(long, default_value_t = 20)]
    max_components: usize,
    /// In place of sampling, search for the identified sets of the years of school
    #[arg(long, conflicts_with_all = ["logit", "components", "max_components"])]
    sets: bool,
    /// Stop at this many draws in each chain, with a warning if they have not mixed
    #[arg(long, default_value_t = 1000)]
    max_draws: usize,
    #[command(flatten)]
    options: Options,
}

fn main() -> ExitCode {
    let arguments = Arguments::parse();
    finish(arguments.options.json, |output| run(&arguments, output))
}

fn run(arguments: &Arguments, output: &mut Output) -> Outcome {
    let models =
        (0..arguments.types).map(|of_type| Careers { of_type }.compile()).collect::<Result<Vec<_>, _>>()?;
    let model = models.first().ok_or("there must be a type")?;
    let types = LatentTypes::new(&models).covariate("school", |man| f64::from(man.school) - 10.0);
    let panel = match &arguments.file {
        Some(path) => read(path, model)?,
        None => Simulation::new(1000, PERIODS.into()).seed(arguments.options.seed).run(&solve(
            model,
            &model.parameters().values(),
            &Logit,
        )?)?,
    };
    let (men, school) = (types.scenario()?.over_sample(&panel)?, ddc_solve::Outcome::choice(School));
    let quantities = [
        men.discounted_total("more_school", &school, 1.0),
        men.clone().scale("college", 0.5).discounted_total("more_school_if_cheaper", &school, 1.0),
    ];
    let logit = Nfxp::with_types(&types, &panel).run()?.with_quantities(&quantities)?;
    output.say(format!("{} states\n{logit}", model.state_count()));
    output.set("logit", logit.to_json());

    if arguments.sets {
        let sets =
            arguments.options.profile(Profile::with_types(&types, &panel, &logit).quantities(&quantities))?;
        output.say(&sets);
        output.set("profile_sets", sets.to_json());
        return arguments.options.save_with(Report::new(TITLE).sets(&sets), Some(&logit), None);
    }
    let prior = match arguments.components {
        Some(count) => Prior::new().components(count),
        None => Prior::new().max_components(arguments.max_components),
    };
    let sampler =
        Sampler::with_types(&types, &panel).around(&logit).quantities(&quantities).prior(prior).warm_up(150);
    let sampler = if arguments.logit { sampler.shocks(&Logit) } else { sampler.symmetric() };
    let Some(posterior) =
        arguments.options.sample(sampler.effective_draws(400).max_draws(arguments.max_draws))?
    else {
        return Ok(());
    };
    let posterior = posterior.with_model_checks(&panel)?;
    output.say(&posterior);
    output.set("posterior", posterior.to_json());
    arguments.options.save(TITLE, Some(&logit), Some(&posterior))
}

fn read(path: &Path, model: &Compiled<Man, Activity>) -> Outcome<Panel> {
    let mut panel = model.panel();
    for Year { id, age, record, last, activity, .. } in read_men(path)? {
        let [white_collar, blue_collar, _] = record.experience.map(|years| years.min(MOST_EXPERIENCE));
        let man = Man {
            period: record.period,
            school: record.school.min(MOST_SCHOOL),
            white_collar,
            blue_collar,
            last,
        };
        panel.push(&id, age, &man, activity).map_err(|error| format!("man {id} at {age}: {error}"))?;
    }
    Ok(panel.build()?)
}

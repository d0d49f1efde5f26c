//! What is refused of a scenario, and what a fit or a posterior should warn of.

use ddc_core::{Parameters, Shocks};

use super::{Entry, Evaluator};
use crate::Error;
use crate::scenarios::invalid;
use crate::scenarios::people::People;
use crate::scenarios::quantity::{Mean, Measure};
use crate::scenarios::world::{Regime, Switch, World};

/// The regime of another scenario that a measure looks at.
pub(super) fn other_regime(measure: &Measure) -> Option<&Regime> {
    match measure {
        Measure::Function { other, .. } => other.as_ref().map(|world| &world.first),
        Measure::Value(money) => money.as_ref().map(|money| &money.regime),
        _ => None,
    }
}

/// News of a switch may be meant to cancel the switches that were to follow, or not.
fn check_news(switches: &[Switch<Regime>]) -> Result<(), Error> {
    for news in switches.iter().filter(|switch| switch.known_from > 0) {
        for older in
            switches.iter().filter(|older| older.known_from < news.known_from && older.period > news.period)
        {
            if !switches
                .iter()
                .any(|other| other.period == older.period && other.known_from == news.known_from)
            {
                let (heard, period) = (news.known_from, older.period);
                return Err(invalid(format!(
                    "the news in period {heard} leaves open whether the switch in period {period} still happens; say what holds then, by `announced({heard}, {period}, …)`"
                )));
            }
        }
    }
    Ok(())
}

pub(super) fn check(Mean { world, measure, .. }: &Mean) -> Result<(), Error> {
    let setting = ddc_core::Error::check_setting;
    match measure {
        Measure::InPeriod(_, period) => {
            setting("period", *period as f64, *period <= 1_000_000, "at most 1e6")?
        }
        Measure::Total { discount, .. } => {
            setting("discount", *discount, (0.0..=1.0).contains(discount), "from 0 to 1")?
        }
        Measure::Function { other, .. }
            if other.iter().chain([world]).any(|world| !world.switches.is_empty()) =>
        {
            return Err(invalid(
                "a scenario with switches has no one solution; ask for its `path`, `discounted_total`, `value`, `welfare` or `long_run`",
            ));
        }
        _ => {}
    }
    check_world(world, other_regime(measure))
}

/// Checks a world, and that another regime has as many types.
pub(super) fn check_world(world: &World, other: Option<&Regime>) -> Result<(), Error> {
    let last = world.switches.iter().map(|switch| switch.period).max().unwrap_or(0);
    ddc_core::Error::check_setting("period of a switch", last as f64, last <= 10_000, "at most 10000")?;
    check_news(&world.switches)?;
    let (people, types) = (&world.people, world.people.type_count);
    let lived =
        || world.switches.iter().map(|switch| &switch.regime).chain([&world.first]).chain(&people.settled);
    let differs = |regime: &&Regime| regime.models.len() != types;
    if let Some(fault) = world.fault {
        return Err(invalid(fault));
    } else if let Some(regime) = lived().chain(other).find(differs) {
        return Err(invalid(format!(
            "its people are of {types} types, but one of its scenarios has {}",
            regime.models.len()
        )));
    } else if world
        .switches
        .iter()
        .any(|switch| switch.regime.models[0].horizon() != world.first.models[0].horizon())
    {
        return Err(invalid("a switch cannot change the horizon"));
    } else if people.start.as_ref().is_some_and(|start| {
        start.cohorts.iter().any(|cohort| cohort.period >= world.first.models[0].layout().periods())
    }) {
        return Err(invalid("some of its people start in a period that its model's horizon does not have"));
    }
    crate::error::check_index("type", people.only_type.unwrap_or(0), types)?;
    let persistent = |regime: &Regime| -> Vec<Vec<String>> {
        regime.models.iter().map(|model| model.persistent_shock_names().to_vec()).collect()
    };
    if lived().any(|regime| persistent(regime) != persistent(&world.first)) {
        return Err(invalid(
            "the models of its switches and its steady state must have the same persistent shocks; to remove one, set its loading to 0",
        ));
    }
    for regime in lived() {
        for model in regime.models.iter() {
            model.check_same_states(regime.states.problem())?;
        }
    }
    Ok(())
}

/// The places of the coefficients of people's type probabilities among the estimated parameters.
pub(super) fn coefficients(people: &People, estimated: &Parameters) -> Result<Vec<usize>, Error> {
    let Some(mix) = &people.mix else { return Ok(Vec::new()) };
    let is_ignored = |name: &&str| {
        let of_type =
            name.strip_prefix("type_").and_then(|rest| rest.split(':').next()?.parse::<usize>().ok());
        of_type.is_some()
            && !mix.coefficients.iter().any(|known| known == name)
            && people.states.problem().parameters().position(name).is_err()
    };
    if let Some(name) = estimated
        .iter()
        .map(|parameter| parameter.name())
        .filter(|_| !mix.coefficients.is_empty())
        .find(is_ignored)
    {
        return Err(invalid(format!(
            "the estimated types have the coefficient {name}, which the scenario's types lack"
        )));
    }
    Ok(mix.coefficients.iter().map(|name| estimated.position(name)).collect::<Result<_, _>>()?)
}

/// The names of the quantities that may not be what their reader takes them for.
#[derive(Clone, Debug, Default)]
pub struct Doubts {
    /// Their long run depends on where agents start, and no scenario says where.
    pub dependent_on_start: Vec<String>,
    /// They take no mean over latent types.
    pub of_one_type: Vec<String>,
    /// They take no mean over some of the covariates.
    pub of_one_person: Vec<String>,
    /// They are the best value in a range, and lie at its end.
    pub at_end_of_range: Vec<String>,
    /// They rest on a solution that may not be the only one.
    pub of_sophisticates: Vec<String>,
}

/// Those of an evaluator's quantities at some parameters, if the people have these covariates.
///
/// # Errors
/// As [`Evaluator::evaluate`].
pub fn doubts(
    evaluator: &mut Evaluator,
    theta: &[f64],
    shocks: &dyn Shocks,
    covariates: &[String],
) -> Result<Doubts, Error> {
    let has_long_run = |entry: &Entry| {
        let people = &entry.mean.world.people;
        people.start.is_none()
            && (people.settled.is_some() || matches!(entry.mean.measure, Measure::LongRun(_)))
    };
    let needs_values = evaluator.entries.iter().any(has_long_run)
        || evaluator.quantities.iter().any(|quantity| quantity.is_best);
    let values = if needs_values { evaluator.compute(theta, shocks, true)? } else { Vec::new() };
    let mut doubts = Doubts::default();
    for (number, (quantity, places)) in evaluator.quantities.iter().zip(&evaluator.places).enumerate() {
        let any = |holds: &dyn Fn(&Entry) -> bool| {
            places.iter().any(|&place| holds(&evaluator.entries[place])).then(|| quantity.name.clone())
        };
        doubts.dependent_on_start.extend(any(&|entry| needs_values && entry.tally.has_several_classes));
        doubts.of_one_type.extend(any(&|entry| entry.mean.world.people.mix.is_none()));
        doubts.of_one_person.extend(any(&|entry| {
            covariates.iter().any(|name| !entry.mean.world.people.covariates().contains(name))
        }));
        doubts.of_sophisticates.extend(any(&|entry| {
            let mut regimes = entry
                .mean
                .world
                .switches
                .iter()
                .map(|switch| &switch.regime)
                .chain([&entry.mean.world.first]);
            regimes.any(|regime| regime.models.iter().any(|model| model.may_have_several_solutions()))
        }));
        let (lower, upper) = quantity.bounds();
        let is_at_end = || (values[number] - lower).min(upper - values[number]) <= 1e-9 * (upper - lower);
        doubts.at_end_of_range.extend((quantity.is_best && is_at_end()).then(|| quantity.name.clone()));
    }
    Ok(doubts)
}

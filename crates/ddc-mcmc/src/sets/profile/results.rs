//! What a [`Profile`](super::Profile) finds. The names of all fields belong to the stored format.

use std::fmt;

use ddc_core::Counts;
use ddc_core::engine::{Digest, Fingerprint};
use ddc_fit::engine::Version;
use ddc_fit::text::{Table, interval, significant};
use ddc_mix::SymmetricMixture;
use serde::{Deserialize, Serialize};

use super::end::{Findings, Found, Ground, outermost};
use super::gauges::Attempts;
use crate::sets::cannot_bound;
use crate::space::Space;
use crate::{Error, Warning};

/// An end is still moving if the last component adds this part of the set's width.
const MOVING: f64 = 0.1;

/// Parameters and shocks at which a quantity takes the value of an end. They are on the logit's scale, where the model allows that.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct Witness {
    /// All parameters of the model, as in [`Draw::theta`](crate::Draw::theta).
    pub theta: Vec<f64>,
    /// The coefficients of the probabilities of any latent types.
    pub type_coefficients: Vec<f64>,
    /// The shocks.
    pub shocks: SymmetricMixture,
    /// The log likelihood there, with that of any transitions that are estimated.
    pub log_likelihood: f64,
    /// That of the fit from which it was reached. It is at most 1.92 higher.
    pub best_log_likelihood: f64,
    /// How far the shocks are from the logit's; see [`Profile::distances`](super::Profile::distances).
    pub distance: f64,
}

/// One end of a [`ProfileSet`].
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct SetEnd {
    /// The value of the quantity.
    pub value: f64,
    /// What attains it.
    pub witness: Witness,
    /// The end with exactly 1, 2, … components; none where the data reject so few.
    pub by_components: Vec<Option<f64>>,
    /// Whether the last component moved it by over a tenth of the set's width, or its search stalled or ran out of steps. The true end may then be much further out.
    pub is_moving: bool,
}

/// The bounds on a quantity if the shocks stay within some distance of the logit's.
#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct DistanceBounds {
    /// The [distance](super::Profile::distances). At 0 the bounds are the logit's likelihood-ratio interval.
    pub distance: f64,
    /// The bounds, at 95%.
    pub bounds: (f64, f64),
    /// Whether the data reject shocks as near as this. The bounds are then those of a model that does not fit.
    pub is_rejected: bool,
}

/// The identified set of one quantity, with its sampling error at 95%.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct ProfileSet {
    /// Its name.
    pub name: String,
    /// The least value that was found.
    pub lower: SetEnd,
    /// The greatest.
    pub upper: SetEnd,
    /// The 95% likelihood-ratio interval under logit shocks.
    pub logit95: (f64, f64),
    /// The bounds under the logit, at each distance that was asked for and is short of the witnesses', and last at theirs, which is the whole set.
    /// A distance within which no search succeeded is left out.
    pub by_distance: Vec<DistanceBounds>,
}

impl ProfileSet {
    /// Both ends.
    pub fn interval(&self) -> (f64, f64) {
        (self.lower.value, self.upper.value)
    }
}

/// The result of a [`Profile`](super::Profile), which has an example. It prints as a table, warnings first. With serde it has a versioned format.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct ProfileSets {
    format_version: Version<1>,
    /// That of the models and the counts.
    subject: Fingerprint,
    sets: Vec<ProfileSet>,
    warnings: Vec<Warning>,
    log_likelihoods: Vec<Option<f64>>,
    evaluations: u64,
}

fn fingerprint(space: &Space, counts: &Counts) -> Result<Fingerprint, Error> {
    let mut digest = Digest::default();
    for problem in &space.models.problems {
        digest.add_model(problem, &problem.parameters().values())?;
    }
    Ok(digest.add_counts(space.problem(), counts).finish())
}

/// The findings of one end, from the logit outward.
struct Side<'a> {
    sign: f64,
    findings: &'a Findings,
}

impl<'a> Side<'a> {
    fn both(findings: &'a [Findings]) -> [Self; 2] {
        [Self { sign: -1.0, findings: &findings[0] }, Self { sign: 1.0, findings: &findings[1] }]
    }

    /// The end within the first `rows` distances, which are nested as far as the data allow.
    fn within(&self, rows: usize) -> Option<&Found> {
        let Findings { under_logit, by_distance, .. } = self.findings;
        let by_distance = &by_distance[..rows];
        let nearer = under_logit.iter().chain(by_distance.iter().flatten());
        let last = by_distance.iter().rev().find(|found| !found.is_empty());
        outermost(self.sign, nearer.filter(|found| !found.is_rejected))
            .or_else(|| outermost(self.sign, last.into_iter().flatten()))
            .or(under_logit.as_ref())
    }

    /// Whether a bound that is shown inside the whole set rests on a search that did not come to an end.
    fn has_stalled(&self) -> bool {
        (0..=self.findings.by_distance.len())
            .filter_map(|rows| self.within(rows))
            .any(|found| !found.is_settled)
    }

    fn whole(&self) -> Option<&Found> {
        let near = self.within(self.findings.by_distance.len()).filter(|found| !found.is_rejected);
        outermost(self.sign, near.into_iter().chain(self.findings.by_components.iter().flatten()))
    }

    fn end(&self, ground: &Ground<'_>, found: &Found, width: f64) -> Result<SetEnd, Error> {
        let draw = ground.draw(found)?;
        let logit = SymmetricMixture::logit(ground.space.problem().choice_count())?;
        let by_components = &self.findings.by_components;
        let (fewer, most) = by_components.split_at(by_components.len() - 1);
        let gain = |most: &Found| {
            outermost(self.sign, fewer.iter().flatten())
                .map_or(width, |fewer| self.sign * (most.value - fewer.value))
        };
        Ok(SetEnd {
            value: found.value,
            witness: Witness {
                theta: draw.theta().to_vec(),
                type_coefficients: draw.type_coefficients().to_vec(),
                shocks: draw.symmetric_mixture().cloned().unwrap_or(logit),
                log_likelihood: found.log_likelihood,
                best_log_likelihood: found.best_log_likelihood,
                distance: ground.distance(draw.shocks()),
            },
            by_components: by_components.iter().map(|found| Some(found.as_ref()?.value)).collect(),
            is_moving: !found.is_settled || most[0].as_ref().is_some_and(|most| gain(most) > MOVING * width),
        })
    }
}

impl ProfileSet {
    fn new(ground: &Ground<'_>, name: &str, findings: &[Findings]) -> Result<Self, Error> {
        let sides = Side::both(findings);
        let missing = || {
            let cause = findings.iter().find_map(|findings| findings.of_quantity.first_cause.as_deref());
            cannot_bound(format!(
                "no search for {name} could start: {}",
                cause.unwrap_or("the model or its derivatives could not be computed")
            ))
        };
        let mut by_distance = Vec::new();
        for (rows, &distance) in [0.0].iter().chain(ground.distances).enumerate() {
            if rows > 0 && findings.iter().any(|findings| findings.by_distance[rows - 1].is_empty()) {
                continue;
            }
            let (lower, upper) = sides[0].within(rows).zip(sides[1].within(rows)).ok_or_else(missing)?;
            let is_rejected = lower.is_rejected || upper.is_rejected;
            by_distance.push(DistanceBounds { distance, bounds: (lower.value, upper.value), is_rejected });
        }
        let (lower, upper) = sides[0].whole().zip(sides[1].whole()).ok_or_else(missing)?;
        let width = upper.value - lower.value;
        let (lower, upper) = (sides[0].end(ground, lower, width)?, sides[1].end(ground, upper, width)?);
        let (logit95, distance) = (by_distance[0].bounds, lower.witness.distance.max(upper.witness.distance));
        by_distance.retain(|row| row.distance == 0.0 || row.distance < distance);
        by_distance.push(DistanceBounds { distance, bounds: (lower.value, upper.value), is_rejected: false });
        Ok(Self { name: name.into(), lower, upper, logit95, by_distance })
    }
}

impl ProfileSets {
    /// From the findings of the lower and the upper end of each name.
    pub(super) fn new(ground: &Ground<'_>, names: &[&str], findings: &[Findings]) -> Result<Self, Error> {
        let (mut sets, mut warnings) = (Vec::new(), ground.space.warnings.clone());
        let mut of_model =
            Attempts { tried: ground.fits.evaluations, failed: ground.fits.failures, first_cause: None };
        let mut stalled = Vec::new();
        for (&name, findings) in names.iter().zip(findings.chunks_exact(2)) {
            sets.push(ProfileSet::new(ground, name, findings)?);
            stalled.extend(Side::both(findings).iter().any(Side::has_stalled).then(|| name.to_owned()));
            let mut of_quantity = Attempts::default();
            for findings in findings {
                of_quantity.add(&findings.of_quantity);
                of_model.add(&findings.of_model);
            }
            if let Attempts { tried, failed, first_cause: Some(cause) } = of_quantity {
                warnings.push(Warning::QuantityFailed { name: name.into(), failed, tried, cause });
            }
        }
        if 100 * of_model.failed > of_model.tried {
            warnings.push(Warning::FailedSolves { failed: of_model.failed, proposals: of_model.tried });
        }
        warnings.extend((!stalled.is_empty()).then_some(Warning::BoundStalled { names: stalled }));
        warnings.extend((!ground.logit.is_settled).then_some(Warning::FitStalled { components: None }));
        if let Some(best) = ground.fits.peaks.first().filter(|best| !best.is_settled) {
            warnings.push(Warning::FitStalled { components: Some(best.components()) });
        }
        let moving = sets.iter().filter(|set| set.lower.is_moving || set.upper.is_moving);
        let names: Vec<String> = moving.map(|set| set.name.clone()).collect();
        warnings.extend(
            (!names.is_empty())
                .then_some(Warning::SetStillMoving { names, components: ground.most_components }),
        );
        let best = |count| Some(ground.fits.with_components(count).next()?.log_likelihood);
        Ok(Self {
            format_version: Version,
            subject: fingerprint(ground.space, ground.evidence.counts)?,
            sets,
            warnings,
            log_likelihoods: (1..=ground.most_components).map(best).collect(),
            evaluations: of_model.tried,
        })
    }

    pub(crate) fn check_subject(&self, space: &Space, counts: &Counts) -> Result<(), Error> {
        if fingerprint(space, counts)?.matches(&self.subject) == Some(true) {
            return Ok(());
        }
        Err(cannot_bound("the sets are of another model, or other choices, than the posterior"))
    }

    /// The sets, in the order in which they were asked for.
    pub fn sets(&self) -> &[ProfileSet] {
        &self.sets
    }

    /// One of them.
    ///
    /// # Errors
    /// If none has that name.
    pub fn set(&self, name: &str) -> Result<&ProfileSet, Error> {
        Ok(&self.sets[ddc_fit::engine::find_name(name, self.sets.iter().map(|set| &*set.name))?])
    }

    /// The reasons not to take them at face value.
    pub fn warnings(&self) -> &[Warning] {
        &self.warnings
    }

    /// The best log likelihood that was found with 1, 2, … components.
    pub fn log_likelihoods(&self) -> &[Option<f64>] {
        &self.log_likelihoods
    }

    /// How many likelihoods were computed.
    pub fn likelihood_evaluations(&self) -> u64 {
        self.evaluations
    }

    /// Each set beside the logit's interval, and beside any HPD interval that `hpd` gives for its name.
    pub(crate) fn table(&self, hpd: impl Fn(&str) -> Option<(f64, f64)>) -> String {
        let has_hpd = self.sets.iter().any(|set| hpd(&set.name).is_some());
        let mut table = Table::new(
            ["", "logit, 95%"].into_iter().chain(has_hpd.then_some("95% HPD")).chain(["identified set, 95%"]),
        );
        for set in &self.sets {
            let of_posterior = has_hpd.then(|| hpd(&set.name).map(interval).unwrap_or_default());
            table.row(
                [set.name.clone(), interval(set.logit95)]
                    .into_iter()
                    .chain(of_posterior)
                    .chain([interval(set.interval())]),
            );
        }
        let mut text = format!(
            "{table}The sets are the furthest values found with up to {} components, so the true ones may be wider.",
            self.log_likelihoods.len()
        );
        if self.sets.iter().any(|set| set.by_distance.len() > 2) {
            let mut table = Table::new(["", "distance from the logit", "95% bounds", ""]);
            for set in &self.sets {
                for (i, row) in set.by_distance.iter().enumerate() {
                    let [name, verdict] =
                        [if i == 0 { &*set.name } else { "" }, if row.is_rejected { "rejected" } else { "" }];
                    table.row([name, &significant(row.distance, 2), &interval(row.bounds), verdict]);
                }
            }
            text += &format!("\n{}", table.to_string().trim_end());
        }
        text
    }
}

impl fmt::Display for ProfileSets {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        for warning in &self.warnings {
            writeln!(f, "WARNING: {warning}")?;
        }
        f.write_str(&self.table(|_| None))
    }
}

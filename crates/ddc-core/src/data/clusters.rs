//! People who belong together, and the parts of the state that they share.

use std::fmt::Display;
use std::sync::Arc;

use rustc_hash::FxHashMap;

use crate::engine::Axis;
use crate::exogenous::invalid;
use crate::{Error, Panel, Problem};

/// The clusters of a panel's people, numbered as they first appear.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Clusters {
    keys: Vec<String>,
    by_person: Vec<usize>,
}

impl Clusters {
    /// From each person's key. [`Panel::with_clusters`] has an example.
    pub fn new(keys: impl IntoIterator<Item = impl Display>) -> Self {
        let mut clusters = Self { keys: Vec::new(), by_person: Vec::new() };
        let mut numbers = FxHashMap::default();
        for key in keys {
            let number = numbers.entry(key.to_string()).or_insert_with_key(|key| {
                clusters.keys.push(key.clone());
                clusters.keys.len() - 1
            });
            clusters.by_person.push(*number);
        }
        clusters
    }

    /// The number of clusters.
    pub fn count(&self) -> usize {
        self.keys.len()
    }

    /// Each cluster's key, as text.
    pub fn keys(&self) -> &[String] {
        &self.keys
    }

    /// The number of each person's cluster.
    pub fn by_person(&self) -> &[usize] {
        &self.by_person
    }
}

/// The exogenous part of this name.
///
/// # Errors
/// [`Error::InvalidExogenous`], unless the model has one that moves.
pub fn common_axis<'a>(problem: &'a Problem, name: &str) -> Result<&'a Axis, Error> {
    let axes = problem.transitions().axes();
    axes.iter().find(|axis| axis.name == name).ok_or_else(|| {
        let known: Vec<&str> = axes.iter().map(|axis| &*axis.name).collect();
        let known = if known.is_empty() { "none".into() } else { known.join(", ") };
        invalid(name, format!("only a part that `Model::exogenous` declares as moving can be common, and the model has: {known}"))
    })
}

impl Panel {
    /// Puts each person, by identifier, in a *cluster*, such as a market or a village. Clusters are independent of each other, and their members need not be.
    /// Clustered errors then add up whole clusters, and are the default. A bootstrap draws whole clusters.
    ///
    /// ```
    /// use ddc_core::{Error, Panel};
    ///
    /// // An identifier is a market and a household, such as "17/4". The model has an exogenous part named "price".
    /// fn by_market(panel: Panel) -> Result<Panel, Error> {
    ///     panel.with_clusters(|id| id.split('/').next().map(str::to_owned))?.with_common_part("price")
    /// }
    /// ```
    ///
    /// # Errors
    /// [`Error::Person`] for a key that is missing or blank, or as [`with_common_part`](Self::with_common_part).
    pub fn with_clusters<K: Display>(
        mut self,
        mut key: impl FnMut(&str) -> Option<K>,
    ) -> Result<Self, Error> {
        let mut keys = Vec::with_capacity(self.person_count());
        for person in self.people() {
            let key = key(person.id).map(|key| key.to_string()).filter(|key| !key.trim().is_empty());
            keys.push(key.ok_or_else(|| person.fault(0, Error::NoCluster))?);
        }
        self.clusters = Some(Arc::new(Clusters::new(keys)));
        for name in &self.common_parts {
            self.check_common(name)?;
        }
        Ok(self)
    }

    /// The clusters, if the people were given any.
    pub fn clusters(&self) -> Option<&Clusters> {
        self.clusters.as_deref()
    }

    /// Says that the members of a cluster share one path of an [exogenous part](crate::Exogenous), such as a market's price. Each of its moves then counts
    /// once, in every estimator. Without [clusters](Self::with_clusters), which has an example, all people share the path.
    ///
    /// # Errors
    /// If the model has no such part; or [`Error::Person`], for the first who has another level than a fellow member in the same period.
    pub fn with_common_part(mut self, name: &str) -> Result<Self, Error> {
        self.check_common(name)?;
        if !self.common_parts.iter().any(|known| known == name) {
            self.common_parts.push(name.into());
        }
        Ok(self)
    }

    /// The names of the [common parts](Self::with_common_part).
    pub fn common_parts(&self) -> &[String] {
        &self.common_parts
    }

    /// The cluster within which a person shares the common parts.
    pub(super) fn sharing_group(&self, person: usize) -> usize {
        self.clusters().map_or(0, |clusters| clusters.by_person[person])
    }

    fn check_common(&self, name: &str) -> Result<(), Error> {
        let (axis, mut seen) = (common_axis(self.problem(), name)?, FxHashMap::default());
        for (number, person) in self.people().enumerate() {
            for (place, row) in person.observations.iter().enumerate() {
                let level = axis.level(row.state());
                let (known, witness) =
                    *seen.entry((self.sharing_group(number), row.period())).or_insert((level, person.id));
                if known != level {
                    let advice = match self.clusters() {
                        Some(_) => "in the same cluster; are the periods those of the calendar?",
                        None => "and without `with_clusters` all people share it",
                    };
                    let reason = format!("its level is {level}, but {known} for person {witness}, {advice}");
                    return Err(person.fault(place, invalid(name, reason)));
                }
            }
        }
        Ok(())
    }
}

//! The traditional rates of return from earnings by age, as in Table 1 of the paper's appendix.
//!
//! The internal rate r solves Σₐ (ȳ₁(a) − ȳ₀(a))/(1 + r)ᵃ = 0, for two groups' mean earnings at each age a. The Mincer return is ρ in
//! log y = α + ρ·s + β·x + γ·x², with s years of schooling and x = a − s − 6 years of experience.

use std::collections::{BTreeMap, HashMap};
use std::fmt::Display;
use std::ops::RangeInclusive;

use crate::rates::{Earner, mincer};
use crate::{Error, InternalRate, MincerReturn, People};

/// The age at which school begins.
const FIRST_AGE: f64 = 6.0;

/// People's earnings at each age, in groups such as their final states. People count by their weights.
///
/// ```
/// use ddc_tree::{People, Tree, YearlyEarnings};
///
/// let tree = Tree::builder("school").free_exit("school", "work", 0.9).costly_exit("school", "college", 0.9, &[]).build()?;
/// let mut people = People::builder(&tree);
/// people.push("first", "work", &[])?;
/// people.push("second", "college", &[])?;
/// let people = people.build()?;
/// let mut earnings = YearlyEarnings::new(&people).missing_as_zero();
/// earnings.push("first", 18, 100.0)?;
/// earnings.push("first", 19, 100.0)?;
/// earnings.push("second", 19, 210.0)?;
/// assert_eq!(earnings.internal_rate("college", "work", 18..=19)?.to_string(), "10.0%");
/// # Ok::<(), ddc_tree::Error>(())
/// ```
#[derive(Clone, Debug)]
pub struct YearlyEarnings<'a> {
    people: &'a People,
    numbers: HashMap<&'a str, usize>,
    /// By person.
    groups: Vec<String>,
    by_age: Vec<BTreeMap<u32, f64>>,
    is_missing_zero: bool,
}

impl<'a> YearlyEarnings<'a> {
    /// No earnings yet, of people who are grouped by their final states.
    pub fn new(people: &'a People) -> Self {
        Self {
            people,
            numbers: people.ids.iter().map(String::as_str).zip(0..).collect(),
            groups: people.final_states().map(|(_, state)| state.into()).collect(),
            by_age: vec![BTreeMap::new(); people.person_count()],
            is_missing_zero: false,
        }
    }

    /// The earnings that people of a tree with a [horizon](crate::TreeBuilder::horizon) have, who are this old in period 0. A state without earnings pays 0.
    ///
    /// # Errors
    /// If the tree has no horizon.
    pub fn of_periods(people: &'a People, first_age: u32) -> Result<Self, Error> {
        let (shape, mut earnings) = (people.shape(), Self::new(people));
        if shape.horizon.is_none() {
            return Err(Error::cannot(
                "the tree has no horizon, so its people have no earnings by period; push them by age",
            ));
        }
        for (person, by_age) in people.iter().zip(&mut earnings.by_age) {
            for (age, node) in (first_age..=u32::MAX).zip(shape.stops(person.route)) {
                let amount = node.earnings.map_or(0.0, |index| person.outcomes[index]);
                by_age.extend((!amount.is_nan()).then_some((age, amount)));
            }
        }
        Ok(earnings)
    }

    /// Groups the people by any function of their paths.
    #[must_use]
    pub fn grouped_by<G: Display>(mut self, mut group: impl FnMut(&[&str]) -> G) -> Self {
        self.groups = self.people.paths().map(|path| group(&path).to_string()).collect();
        self
    }

    /// Counts missing earnings as 0 in an internal rate, as the paper does. By default the mean at an age is over those who have earnings then.
    #[must_use]
    pub fn missing_as_zero(self) -> Self {
        Self { is_missing_zero: true, ..self }
    }

    /// Adds one person's earnings at one age.
    ///
    /// # Errors
    /// [`Error::InvalidPerson`] if the person is unknown or has earnings at that age already, or the amount is not finite.
    pub fn push(&mut self, id: impl Display, age: u32, earnings: f64) -> Result<(), Error> {
        let id = id.to_string();
        let reason = match self.numbers.get(&*id) {
            None => "there are earnings for them, but they are not among the people".into(),
            Some(&number) if self.by_age[number].contains_key(&age) => {
                format!("the earnings at age {age} are given twice")
            }
            Some(_) if !(earnings.abs() <= 1e50) => {
                format!("the earnings at age {age} are {earnings}, but must be within ±1e50")
            }
            Some(&number) => {
                self.by_age[number].insert(age, earnings);
                return Ok(());
            }
        };
        Err(Error::InvalidPerson { id, reason })
    }

    fn members(&self, group: &str) -> Result<Vec<usize>, Error> {
        let members: Vec<usize> =
            (0..self.groups.len()).filter(|&number| self.groups[number] == group).collect();
        if members.is_empty() {
            Err(Error::cannot(format!("nobody is in the group {group:?}")))
        } else {
            Ok(members)
        }
    }

    /// The internal rate of return of one group's stream over another's. Begin the ages where the groups part, since they differ by selection
    /// alone before that. The paper ends them at 45.
    ///
    /// # Errors
    /// If a group is empty or has no earnings at one of the ages, if the ages are none or more than 1,000, or if the streams are equal.
    pub fn internal_rate(
        &self,
        group: &str,
        against: &str,
        ages: RangeInclusive<u32>,
    ) -> Result<InternalRate, Error> {
        let count = f64::from(*ages.end()) - f64::from(*ages.start()) + 1.0;
        ddc_core::Error::check_setting(
            "number of ages",
            count,
            (1.0..=1000.0).contains(&count),
            "from 1 to 1000",
        )?;
        let mut payments = Vec::new();
        for (group, sign) in [(group, 1.0), (against, -1.0)] {
            let members = self.members(group)?;
            for age in ages.clone() {
                let (mut total, mut weight) = (0.0, 0.0);
                for &number in &members {
                    if let Some(amount) =
                        self.by_age[number].get(&age).copied().or(self.is_missing_zero.then_some(0.0))
                    {
                        total += self.people.person(number).weight * amount;
                        weight += self.people.person(number).weight;
                    }
                }
                if weight == 0.0 {
                    return Err(Error::cannot(format!(
                        "nobody in the group {group:?} has earnings at age {age}; take fewer ages, or `missing_as_zero`"
                    )));
                }
                payments.push((f64::from(age), sign * total / weight));
            }
        }
        InternalRate::of(&payments)
    }

    /// The Mincer return with experience and its square, among these groups, each with its years of schooling. It takes all positive earnings
    /// from the age at which a person's schooling would have ended.
    ///
    /// # Errors
    /// If a group is empty or given twice, or the years and the ages vary too little.
    pub fn mincer_return(&self, years: &[(&str, f64)]) -> Result<MincerReturn, Error> {
        ddc_fit::engine::check_distinct(years.iter().map(|&(group, _)| group))?;
        let (mut earners, mut people, mut left_out) = (Vec::new(), 0, 0);
        for &(group, years) in years {
            for number in self.members(group)? {
                let (before, weight) = (earners.len(), self.people.person(number).weight);
                for (&age, &earnings) in &self.by_age[number] {
                    let experience = f64::from(age) - years - FIRST_AGE;
                    if !(experience < 0.0) && earnings > 0.0 {
                        earners.push(Earner {
                            terms: vec![years, experience, experience * experience],
                            earnings,
                            weight,
                        });
                    }
                }
                *(if earners.len() > before { &mut people } else { &mut left_out }) += 1;
            }
        }
        let slopes = mincer(
            &earners,
            "the years of schooling must be finite, and they and the ages must vary among those with earnings",
        )?;
        Ok(MincerReturn {
            rate: slopes[0],
            people,
            left_out,
            experience: Some(slopes[1]),
            experience_squared: Some(slopes[2]),
        })
    }
}

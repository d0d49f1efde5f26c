//! Collects the payoffs of a model that is being compiled, and stores each once.

use std::hash::{BuildHasher, Hasher};
use std::ops::Range;

use ddc_math::special::normal_quantile;
use hashbrown::HashTable;
use rand::Rng;
use rustc_hash::FxBuildHasher;

use super::Payoff;
use super::contest::MOST_CHOICES;
use super::table::{FIELDS, PayoffTable};
use crate::engine::{Purpose, stream};
use crate::formula::{FormulaList, LinearMap, Recording};
use crate::{Error, Real};

/// A payoff that the writer has met.
#[derive(Clone, Copy)]
struct Known {
    number: u32,
    hash: u32,
}

pub(crate) struct PayoffWriter {
    /// The common shocks at each point.
    points: Vec<Vec<f64>>,
    numbers: Vec<u32>,
    is_wage: Vec<bool>,
    /// By payoff: the numbers that the model gave, which tell payoffs apart.
    keys: FormulaList,
    /// By payoff: those that the solver needs.
    fields: FormulaList,
    index: HashTable<Known>,
}

/// The formulas of one payoff in either list.
fn formulas_of(number: u32) -> Range<usize> {
    number as usize * FIELDS..(number as usize + 1) * FIELDS
}

impl PayoffWriter {
    /// With so many points of so many common shocks.
    pub(crate) fn new(
        choices: usize,
        common: usize,
        points: usize,
        recording: &Recording,
    ) -> Result<Self, Error> {
        Error::check_setting(
            "choices",
            choices as f64,
            choices <= MOST_CHOICES,
            "at most 12 in a non-separable model",
        )?;
        Error::check_setting(
            "common_shocks",
            common as f64,
            common <= ddc_math::sobol::MOST_DIMENSIONS,
            "at most 20",
        )?;
        Error::check_setting(
            "common_points",
            points as f64,
            (2..=65_536).contains(&points),
            "from 2 to 65536",
        )?;
        let (mut random, points) =
            (stream(0, Purpose::Integration, u64::MAX), if common == 0 { 1 } else { points });
        let mut shocks = ddc_math::sobol::scrambled(common, points, || random.random());
        for own in &mut shocks {
            // With their exact mean and variance, the points integrate any quadratic in one shock.
            own.iter_mut().for_each(|shock| *shock = normal_quantile(*shock));
            let mean = own.iter().sum::<f64>() / points as f64;
            let sd = (own.iter().map(|shock| (shock - mean).powi(2)).sum::<f64>() / points as f64).sqrt();
            own.iter_mut().for_each(|shock| *shock = (*shock - mean) / sd);
        }
        let mut writer = Self {
            points: (0..points).map(|point| shocks.iter().map(|shock| shock[point]).collect()).collect(),
            numbers: Vec::new(),
            is_wage: vec![false],
            keys: FormulaList::default(),
            fields: FormulaList::default(),
            index: HashTable::new(),
        };
        for _ in formulas_of(0) {
            writer.keys.push(Real::ZERO, recording);
            writer.fields.push(Real::ZERO, recording);
        }
        Ok(writer)
    }

    /// How many numbers it holds.
    pub(crate) fn entry_count(&self) -> usize {
        self.numbers.len() + 2 * (self.keys.len() + self.keys.term_count() + self.fields.term_count())
    }

    /// The most memory that it will take.
    pub(crate) fn bytes(&self) -> usize {
        4 * self.numbers.len() + 20 * self.is_wage.len() + self.keys.bytes() + self.fields.peak_bytes()
    }

    pub(crate) fn skip(&mut self) {
        self.numbers.resize(self.numbers.len() + self.points.len(), 0);
    }

    /// The number of the payoff whose key was added last. If the payoff is known, that key is dropped.
    fn find(&mut self, is_wage: bool) -> u32 {
        let (number, mut hasher) = (self.is_wage.len() as u32, FxBuildHasher.build_hasher());
        self.keys.hash(formulas_of(number), &mut hasher);
        let new = Known { number, hash: hasher.finish() as u32 };
        let spread = |known: &Known| FxBuildHasher.hash_one(known.hash);
        let is_same = |known: &Known| {
            known.hash == new.hash
                && self.is_wage[known.number as usize] == is_wage
                && self.keys.are_equal(formulas_of(known.number), formulas_of(number))
        };
        let found = self.index.entry(spread(&new), is_same, spread).or_insert(new).get().number;
        if found == number {
            self.is_wage.push(is_wage);
        } else {
            self.keys.truncate(formulas_of(number).start);
        }
        found
    }

    fn lacks_fields(&self) -> bool {
        self.fields.len() < self.keys.len()
    }

    /// Adds an option's payoff at each point of the common shocks. A fault comes back as its reason.
    pub(crate) fn push(
        &mut self,
        at: impl Fn(&[f64]) -> Payoff,
        recording: &Recording,
    ) -> Result<(), &'static str> {
        for point in 0..self.points.len() {
            let payoff = at(&self.points[point]);
            if !payoff.is_wage
                && (payoff.power.constant() != Some(1.0) || payoff.error.constant() != Some(0.0))
            {
                return Err("only a wage has a risk aversion or a measurement error");
            }
            for part in [payoff.base, payoff.weight, payoff.mean, payoff.sd, payoff.power, payoff.error] {
                self.keys.push(part, recording);
            }
            let number = self.find(payoff.is_wage);
            self.numbers.push(number);
            if self.lacks_fields() {
                for field in payoff.fields() {
                    self.fields.push(field, recording);
                }
            }
        }
        Ok(())
    }

    /// Adds the options of another writer, whose atoms have these numbers here.
    pub(crate) fn append(&mut self, other: &Self, atoms: &[u32]) {
        let mut numbers = vec![0];
        for (theirs, &is_wage) in (0..).zip(&other.is_wage).skip(1) {
            self.keys.extend(&other.keys, formulas_of(theirs), |atom| atoms[atom as usize]);
            numbers.push(self.find(is_wage));
            if self.lacks_fields() {
                self.fields.extend(&other.fields, formulas_of(theirs), |atom| atoms[atom as usize]);
            }
        }
        self.numbers.extend(other.numbers.iter().map(|&theirs| numbers[theirs as usize]));
    }

    /// `correlation` takes the numbers of two choices. `depths` has each state's fewest steps from an initial one.
    pub(crate) fn finish(
        mut self,
        choices: usize,
        correlation: impl Fn(usize, usize) -> Real,
        depths: Vec<u32>,
        recording: &Recording,
    ) -> PayoffTable {
        let pairs = (0..choices).flat_map(|b| (0..b).map(move |a| (a, b)));
        let mut correlations: Vec<Real> = pairs.map(|(a, b)| correlation(a, b)).collect();
        if correlations.iter().all(|correlation| correlation.constant() == Some(0.0)) {
            correlations.clear();
        }
        let of_payoffs = 0..self.fields.len();
        for &correlation in &correlations {
            self.fields.push(correlation, recording);
        }
        PayoffTable {
            points: self.points.len(),
            formulas: LinearMap::in_order(
                &self.fields,
                (of_payoffs.end..self.fields.len()).chain(of_payoffs),
            ),
            pairs: correlations.len(),
            choices,
            numbers: self.numbers,
            is_wage: self.is_wage,
            states: (0..depths.len() as u32).collect(),
            depths,
        }
    }
}

//! Collects the payoffs of a model that is being compiled, and stores each once.

use std::hash::{BuildHasher, Hasher};
use std::ops::Range;

use ddc_math::special::normal_quantile;
use hashbrown::HashTable;
use rand::Rng;
use rustc_hash::FxBuildHasher;

use super::contest::MOST_CHOICES;
use super::payoff::Form;
use super::table::{FIELDS, Kind, PayoffTable};
use super::{Marginal, Payoff, curve};
use crate::engine::{Purpose, stream};
use crate::formula::{FormulaList, LinearMap, Recording};
use crate::{Error, Real};

/// An entry that has been met.
#[derive(Clone, Copy)]
struct Known {
    number: u32,
    hash: u32,
}

/// Entries of some formulas and a tag, each stored once.
struct Distinct<T> {
    /// The formulas of one entry.
    width: usize,
    keys: FormulaList,
    tags: Vec<T>,
    index: HashTable<Known>,
}

impl<T: PartialEq> Distinct<T> {
    fn new(width: usize) -> Self {
        Self { width, keys: FormulaList::default(), tags: Vec::new(), index: HashTable::new() }
    }

    /// The number of the entry whose formulas were added last. If it is known, those are dropped.
    #[inline]
    fn find(&mut self, tag: T) -> u32 {
        let (number, mut hasher) = (self.tags.len() as u32, FxBuildHasher.build_hasher());
        let formulas = formulas_of(number, self.width);
        self.keys.hash(formulas.clone(), &mut hasher);
        let new = Known { number, hash: hasher.finish() as u32 };
        let spread = |known: &Known| FxBuildHasher.hash_one(known.hash);
        let is_same = |known: &Known| {
            known.hash == new.hash
                && self.tags[known.number as usize] == tag
                && self.keys.are_equal(formulas_of(known.number, self.width), formulas.clone())
        };
        let found = self.index.entry(spread(&new), is_same, spread).or_insert(new).get().number;
        if found == number {
            self.tags.push(tag);
        } else {
            self.keys.truncate(formulas.start);
        }
        found
    }

    #[inline]
    fn add(&mut self, formulas: &[Real], tag: T, recording: &Recording) -> u32 {
        for &formula in formulas {
            self.keys.push(formula, recording);
        }
        self.find(tag)
    }

    /// Adds an entry of another, whose atoms have these numbers here.
    fn adopt(&mut self, other: &Self, number: u32, tag: T, atoms: &[u32]) -> u32 {
        self.keys.extend(&other.keys, formulas_of(number, self.width), |atom| atoms[atom as usize]);
        self.find(tag)
    }
}

pub(crate) struct PayoffWriter {
    /// The common shocks at each point.
    points: Vec<Vec<f64>>,
    numbers: Vec<u32>,
    /// By the numbers that the model gave.
    payoffs: Distinct<Kind>,
    /// By payoff: those that the solver needs.
    fields: FormulaList,
    /// By their values at the knots.
    functions: Distinct<()>,
    /// By function: the numbers of its curve.
    curves: FormulaList,
    /// The number of the Gumbel shock's curve, once it has one.
    gumbel: Option<u32>,
}

fn formulas_of(number: u32, width: usize) -> Range<usize> {
    number as usize * width..(number as usize + 1) * width
}

impl PayoffWriter {
    /// With so many points of so many common shocks.
    pub(crate) fn new(
        choices: usize,
        common: usize,
        points: usize,
        knots: usize,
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
        let is_allowed = (17..=4097).contains(&knots) && knots % 2 == 1;
        Error::check_setting("payoff_knots", knots as f64, is_allowed, "odd, and from 17 to 4097")?;
        curve::use_knots(knots);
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
            payoffs: Distinct::new(FIELDS),
            fields: FormulaList::default(),
            functions: Distinct::new(knots),
            curves: FormulaList::default(),
            gumbel: None,
        };
        writer.payoffs.tags.push(Kind::default());
        for _ in 0..FIELDS {
            writer.payoffs.keys.push(Real::ZERO, recording);
            writer.fields.push(Real::ZERO, recording);
        }
        Ok(writer)
    }

    /// How many numbers it holds.
    pub(crate) fn entry_count(&self) -> usize {
        let keys = &self.payoffs.keys;
        let of_curves = self.curves.len() + self.curves.term_count();
        self.numbers.len() + 2 * (keys.len() + keys.term_count() + self.fields.term_count() + of_curves)
    }

    /// The most memory that it will take.
    pub(crate) fn bytes(&self) -> usize {
        let of_curves = self.functions.keys.bytes() + 2 * self.curves.peak_bytes();
        let of_payoffs = 32 * self.payoffs.tags.len() + self.payoffs.keys.bytes() + self.fields.peak_bytes();
        4 * self.numbers.len() + of_payoffs + of_curves
    }

    pub(crate) fn skip(&mut self) {
        self.numbers.resize(self.numbers.len() + self.points.len(), 0);
    }

    fn lacks_fields(&self) -> bool {
        self.fields.len() < self.payoffs.keys.len()
    }

    fn lacks_curve(&self) -> bool {
        self.curves.len() < 2 * self.functions.keys.len()
    }

    /// The number of the curve through these values.
    fn add_curve(&mut self, values: &[Real], recording: &Recording) -> u32 {
        let number = self.functions.add(values, (), recording);
        if self.lacks_curve() {
            for formula in curve::formulas(values) {
                self.curves.push(formula, recording);
            }
        }
        number
    }

    fn curve_of(&mut self, form: Form, recording: &Recording) -> Result<Option<u32>, &'static str> {
        Ok(match form {
            Form::Exponential => None,
            Form::Function(ticket) => {
                let values = curve::withdraw(ticket)
                    .ok_or("its function was given in an earlier call; make it anew in each")?;
                Some(self.add_curve(&values, recording))
            }
            Form::Gumbel => {
                if self.gumbel.is_none() {
                    let shocks =
                        curve::knots(self.functions.width).map(|z| Marginal::Gumbel.of_normal(z).into());
                    self.gumbel = Some(self.add_curve(&shocks.collect::<Vec<_>>(), recording));
                }
                self.gumbel
            }
        })
    }

    /// Adds an option's payoff at each point of the common shocks. A fault comes back as its reason.
    pub(crate) fn push(
        &mut self,
        at: impl Fn(&[f64]) -> Payoff,
        recording: &Recording,
    ) -> Result<(), &'static str> {
        for point in 0..self.points.len() {
            let payoff = at(&self.points[point]);
            if let Some(fault) = payoff.fault() {
                return Err(fault);
            }
            let kind = Kind {
                is_wage: payoff.is_wage,
                is_logit: payoff.form == Form::Gumbel && payoff.weight.constant() == Some(1.0),
                marginal: payoff.marginal,
                curve: self.curve_of(payoff.form, recording)?,
            };
            let key = [payoff.base, payoff.weight, payoff.mean, payoff.sd, payoff.power, payoff.error];
            self.numbers.push(self.payoffs.add(&key, kind, recording));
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
        let (mut curves, mut numbers, renumber) = (Vec::new(), vec![0], |atom: u32| atoms[atom as usize]);
        for theirs in 0..other.functions.tags.len() as u32 {
            curves.push(self.functions.adopt(&other.functions, theirs, (), atoms));
            if self.lacks_curve() {
                self.curves.extend(&other.curves, formulas_of(theirs, 2 * self.functions.width), renumber);
            }
        }
        for (theirs, &kind) in (0..).zip(&other.payoffs.tags).skip(1) {
            let kind = Kind { curve: kind.curve.map(|curve| curves[curve as usize]), ..kind };
            numbers.push(self.payoffs.adopt(&other.payoffs, theirs, kind, atoms));
            if self.lacks_fields() {
                self.fields.extend(&other.fields, formulas_of(theirs, FIELDS), renumber);
            }
        }
        self.numbers.extend(other.numbers.iter().map(|&theirs| numbers[theirs as usize]));
    }

    /// `correlations` writes those of the state with a number, in the order of [`pair`](super::contest::pair), and says whether they may differ from the
    /// common ones; without a state it writes those. `depths` has each state's fewest steps from an initial one.
    pub(crate) fn finish(
        mut self,
        choices: usize,
        correlations: impl Fn(Option<usize>, &mut [Real]) -> bool,
        depths: Vec<u32>,
        recording: &Recording,
    ) -> PayoffTable {
        let mut common = vec![Real::ZERO; choices * (choices - 1) / 2];
        let (mut sets, mut of_state, mut of_others) = (Distinct::new(common.len()), common.clone(), None);
        correlations(None, &mut common);
        let mut set_of = Vec::with_capacity(depths.len());
        for state in 0..depths.len() {
            of_state.copy_from_slice(&common);
            set_of.push(if correlations(Some(state), &mut of_state) {
                sets.add(&of_state, (), recording)
            } else {
                *of_others.get_or_insert_with(|| sets.add(&common, (), recording))
            });
        }
        let keys = &sets.keys;
        let is_correlated =
            keys.term_count() > 0 || (0..keys.len()).any(|formula| keys.constant(formula) != 0.0);
        let (correlation_count, of_payoffs) = (if is_correlated { keys.len() } else { 0 }, self.fields.len());
        self.fields.extend(&self.curves, 0..self.curves.len(), |atom| atom);
        let others = 0..self.fields.len();
        self.fields.extend(keys, 0..correlation_count, |atom| atom);
        PayoffTable {
            points: self.points.len(),
            formulas: LinearMap::in_order(&self.fields, (others.end..self.fields.len()).chain(others)),
            pairs: if is_correlated { common.len() } else { 0 },
            first_payoff: correlation_count,
            first_curve: correlation_count + of_payoffs,
            curve_len: if self.curves.len() > 0 { 2 * self.functions.width } else { 0 },
            do_curves_vary: self.curves.term_count() > 0,
            is_logit: !is_correlated && self.payoffs.tags[1..].iter().all(|kind| kind.is_logit),
            choices,
            numbers: self.numbers,
            kinds: self.payoffs.tags,
            correlation_sets: if is_correlated && sets.tags.len() > 1 { set_of } else { Vec::new() },
            states: (0..depths.len() as u32).collect(),
            depths,
        }
    }
}

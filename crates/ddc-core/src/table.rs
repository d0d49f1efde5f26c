//! A model given as arrays.

use std::ops::Range;

use ndarray::{ArrayView2, ArrayView3};

use crate::{Error, Horizon, Model, Next, Parameters, Real};

/// The most states times choices of a table.
const MOST_OPTIONS: usize = 100_000_000;

#[derive(Clone, Debug)]
struct Entry {
    state: usize,
    choice: usize,
    offset: f64,
    features: Range<usize>,
    next: Range<usize>,
}

/// A model given as numbers. States and choices count from 0, and an *option* is a choice that is
/// available in a state. Its utility is `offset` + `features`·θ.
///
/// ```
/// use ddc_core::{Model, Parameters, TableModel};
///
/// let mut table = TableModel::builder(Parameters::new().free("cost", 1.0), 0.9);
/// table.option(0, 0, 0.0, &[0.0], &[(0, 0.5), (1, 0.5)])?;
/// table.option(1, 0, -2.0, &[0.0], &[(1, 1.0)])?;
/// table.option(1, 1, 0.0, &[-1.0], &[(0, 1.0)])?;
/// assert!(!table.build()?.compile()?.is_available(0, 1));
/// # Ok::<(), ddc_core::Error>(())
/// ```
#[derive(Clone, Debug)]
pub struct TableModel {
    parameters: Parameters,
    discount: f64,
    horizon: Horizon,
    choices: usize,
    /// In order, once it is built.
    options: Vec<Entry>,
    /// Where each state's options start.
    starts: Vec<usize>,
    features: Vec<f64>,
    next: Vec<(usize, f64)>,
}

/// Collects the options of a [`TableModel`], in any order.
#[derive(Clone, Debug)]
pub struct TableBuilder(TableModel);

fn invalid(state: usize, choice: usize, reason: impl Into<String>) -> Error {
    Error::InvalidTable {
        place: format!("the option of state {state} and choice {choice}"),
        reason: reason.into(),
    }
}

fn invalid_table(reason: String) -> Error {
    Error::InvalidTable { place: "the table".into(), reason }
}

impl TableModel {
    /// Starts a table with a feature for each of these parameters.
    pub fn builder(parameters: Parameters, discount: f64) -> TableBuilder {
        let (options, starts, features, next) = Default::default();
        TableBuilder(Self {
            parameters,
            discount,
            horizon: Horizon::Infinite,
            choices: 0,
            options,
            starts,
            features,
            next,
        })
    }

    /// A table from dense arrays: `offsets` by state and choice, −∞ where a choice is unavailable;
    /// `features` by state, choice and parameter; and `transitions` by state, choice and next
    /// state, all zero for a choice that ends the problem.
    ///
    /// ```
    /// use ddc_core::{Model, Parameters, TableModel};
    /// use ndarray::{Array2, Array3};
    ///
    /// let features = Array3::from_shape_fn((3, 2, 1), |(state, choice, _)| (state * choice) as f64);
    /// let (offsets, transitions) = (Array2::zeros((3, 2)), Array3::from_elem((3, 2, 3), 1.0 / 3.0));
    /// let parameters = Parameters::new().free("slope", 0.0);
    /// let table = TableModel::from_arrays(parameters, 0.9, offsets.view(), features.view(), transitions.view())?;
    /// assert_eq!(table.compile()?.state_count(), 3);
    /// # Ok::<(), ddc_core::Error>(())
    /// ```
    ///
    /// # Errors
    /// [`Error::InvalidTable`] if the shapes disagree, or as [`TableBuilder::build`].
    pub fn from_arrays(
        parameters: Parameters,
        discount: f64,
        offsets: ArrayView2<'_, f64>,
        features: ArrayView3<'_, f64>,
        transitions: ArrayView3<'_, f64>,
    ) -> Result<Self, Error> {
        let (states, choices) = offsets.dim();
        for (name, found, last) in
            [("features", features.dim(), parameters.len()), ("transitions", transitions.dim(), states)]
        {
            if found != (states, choices, last) {
                return Err(invalid_table(format!(
                    "its {name} have the shape {found:?}, but must have {:?}",
                    (states, choices, last)
                )));
            }
        }
        if let Some(state) =
            offsets.outer_iter().position(|row| row.iter().all(|&offset| offset == f64::NEG_INFINITY))
        {
            return Err(Error::NoAvailableChoice { state: state.to_string() });
        }
        let mut table = Self::builder(parameters, discount);
        table.0.choices = choices;
        for ((state, choice), &offset) in
            offsets.indexed_iter().filter(|option| *option.1 != f64::NEG_INFINITY)
        {
            let row = ndarray::s![state, choice, ..];
            let next: Vec<_> =
                transitions.slice(row).iter().copied().enumerate().filter(|next| next.1 != 0.0).collect();
            table.option(state, choice, offset, &features.slice(row).to_vec(), &next)?;
        }
        table.build()
    }

    /// Gives the table a finite horizon of so many periods.
    #[must_use]
    pub fn periods(mut self, periods: usize) -> Self {
        self.horizon = Horizon::Finite(periods);
        self
    }

    fn find(&self, state: usize, choice: usize) -> Option<&Entry> {
        let options = &self.options[*self.starts.get(state)?..*self.starts.get(state + 1)?];
        options.binary_search_by_key(&choice, |option| option.choice).ok().map(|i| &options[i])
    }
}

impl TableBuilder {
    /// Adds an option. `next` has pairs of a state and its probability; with none, the choice ends the problem.
    ///
    /// # Errors
    /// [`Error::InvalidTable`], if the features are not one finite number for each parameter.
    pub fn option(
        &mut self,
        state: usize,
        choice: usize,
        offset: f64,
        features: &[f64],
        next: &[(usize, f64)],
    ) -> Result<(), Error> {
        let table = &mut self.0;
        if features.len() != table.parameters.len() {
            let reason = format!(
                "it has {} features, but there are {} parameters",
                features.len(),
                table.parameters.len()
            );
            return Err(invalid(state, choice, reason));
        }
        if let Some(i) = features.iter().position(|feature| !feature.is_finite()) {
            return Err(invalid(
                state,
                choice,
                format!("its feature for {} is {}", table.parameters[i].name(), features[i]),
            ));
        }
        let after = |known: usize, new: usize| known..known + new;
        let (own_features, own_next) =
            (after(table.features.len(), features.len()), after(table.next.len(), next.len()));
        table.options.push(Entry { state, choice, offset, features: own_features, next: own_next });
        table.features.extend(features);
        table.next.extend(next);
        table.choices = table.choices.max(choice.saturating_add(1));
        Ok(())
    }

    /// The table. Compiling it checks the probabilities, the offsets and the discount.
    ///
    /// # Errors
    /// [`Error::InvalidTable`] for an option given twice, a next state that has no options, a state
    /// without options before the last, or more than 10⁸ states times choices.
    pub fn build(self) -> Result<TableModel, Error> {
        let mut table = self.0;
        table.options.sort_by_key(|option| (option.state, option.choice));
        if let Some(pair) = table
            .options
            .windows(2)
            .find(|pair| (pair[0].state, pair[0].choice) == (pair[1].state, pair[1].choice))
        {
            return Err(invalid(pair[0].state, pair[0].choice, "it is given twice"));
        }
        let by_state = || table.options.chunk_by(|a, b| a.state == b.state);
        let states: Vec<usize> = by_state().map(|options| options[0].state).collect();
        for option in &table.options {
            if let Some((next, _)) =
                table.next[option.next.clone()].iter().find(|next| states.binary_search(&next.0).is_err())
            {
                return Err(invalid(
                    option.state,
                    option.choice,
                    format!("its next state {next} has no options"),
                ));
            }
        }
        if let Some(state) = (0..states.len()).find(|&state| states[state] != state) {
            return Err(invalid_table(format!(
                "state {state} has no options; states count from 0, without gaps"
            )));
        }
        if states.len().saturating_mul(table.choices) > MOST_OPTIONS || table.choices > 10_000 {
            let (states, choices) = (states.len(), table.choices);
            return Err(invalid_table(format!(
                "it has {states} states and {choices} choices; the limits are 10,000 choices, and 1e8 states times choices"
            )));
        }
        table.starts = vec![0];
        by_state()
            .for_each(|options| table.starts.push(table.starts[table.starts.len() - 1] + options.len()));
        Ok(table)
    }
}

impl Model for TableModel {
    type State = usize;
    type Choice = usize;

    fn choices(&self) -> Vec<usize> {
        (0..self.choices).collect()
    }

    fn initial_states(&self) -> Vec<usize> {
        (0..self.starts.len() - 1).collect()
    }

    fn parameters(&self) -> Parameters {
        self.parameters.clone()
    }

    fn discount(&self, _: &[Real]) -> Real {
        self.discount.into()
    }

    fn utility(&self, &state: &usize, choice: usize, theta: &[Real]) -> Real {
        let Some(option) = self.find(state, choice) else { return f64::NAN.into() };
        option.offset
            + self.features[option.features.clone()]
                .iter()
                .zip(theta)
                .map(|(&feature, &theta)| feature * theta)
                .sum::<Real>()
    }

    fn transition(&self, &state: &usize, choice: usize, _: &[Real], next: &mut Next<usize>) {
        let outcomes = self.find(state, choice).map_or(&[][..], |option| &self.next[option.next.clone()]);
        outcomes.iter().for_each(|&(state, probability)| next.push(state, probability));
    }

    fn is_available(&self, &state: &usize, choice: usize) -> bool {
        self.find(state, choice).is_some()
    }

    fn horizon(&self) -> Horizon {
        self.horizon
    }
}

//! The estimator, for any model that can be simulated.

use ddc_core::Parameters;
use ddc_math::linalg::symmetric_eigen;
use ndarray::{Array1, Array2, Axis};
use rayon::prelude::*;

use super::least_squares::{Axes, Gaps, LeastSquares, first_axes};
use super::{MatchedMoment, Moment, MomentFit, RecordTable, Records};
use crate::coordinates::Coordinates;
use crate::estimation::Controls;
use crate::estimation::bootstrap::resample;
use crate::estimation::report::{FEW_PEOPLE, Spread, add_errors, identification_warnings};
use crate::estimation::search::Found;
use crate::estimation::starts::{Starts, scattered};
use crate::fit::centred;
use crate::identification::Identification;
use crate::optimiser::solve_information;
use crate::{Error, Fit, StandardErrors, Test, Warning};

const MOST_MOMENTS: usize = 2000;

/// How the gaps between simulated and observed moments are weighted.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub enum MomentWeights {
    /// All alike, so their units matter.
    Identity,
    /// Each by one over its variance in the data.
    #[default]
    Diagonal,
    /// By the inverse of their covariance, after a first fit with diagonal weights. It is the most precise in large
    /// samples, and can be biased in small ones.
    Optimal,
}

/// A model with its data and its fixed draws.
pub trait Simulator: Sync {
    /// The data.
    fn observed(&self) -> &RecordTable;

    /// How many real people there are.
    fn people(&self) -> usize;

    /// Their copies at these values of all parameters.
    fn simulate(&self, all: &[f64]) -> Result<RecordTable, Error>;

    /// Whether the moments of those are smooth in the parameters.
    fn is_smooth(&self) -> bool;

    /// A smooth version that is good near these values, if it is to go on with one.
    fn smoothed_at(&self, all: &[f64]) -> Result<Option<Box<dyn Simulator + '_>>, Error> {
        let _ = all;
        Ok(None)
    }
}

/// What `moment_settings!` sets.
#[derive(Clone, Debug)]
#[allow(missing_docs, reason = "each is the setting of its name")]
pub struct Matching {
    pub moments: Option<Vec<Moment>>,
    pub copies: usize,
    pub weights: MomentWeights,
    pub bootstrap_samples: Option<usize>,
    pub smoothing: bool,
    pub controls: Controls<'static>,
}

/// Gives an estimator with a field `matching` the settings of the moments and of the search.
#[doc(hidden)]
#[macro_export]
macro_rules! moment_settings {
    () => {
        $crate::search_settings!(matching.controls);

        /// Matches these moments in place of the built-in ones.
        #[must_use]
        pub fn moments(mut self, moments: &[$crate::Moment]) -> Self {
            self.matching.moments = Some(moments.to_vec());
            self
        }

        /// Simulates so many copies of each person. Unsmoothed, they raise the variance by a factor of 1 + 1/`copies`.
        #[must_use]
        pub fn copies(mut self, copies: usize) -> Self {
            self.matching.copies = copies;
            self
        }

        /// How the moments are weighted.
        #[must_use]
        pub fn weights(mut self, weights: $crate::MomentWeights) -> Self {
            self.matching.weights = weights;
            self
        }

        /// The number of bootstrap samples from which the moments' covariance is found.
        #[must_use]
        pub fn bootstrap_samples(mut self, samples: usize) -> Self {
            self.matching.bootstrap_samples = Some(samples);
            self
        }

        /// Whether the simulated choices are made smooth in the parameters. That adds no bias.
        #[must_use]
        pub fn smoothing(mut self, smoothing: bool) -> Self {
            self.matching.smoothing = smoothing;
            self
        }
    };
}

/// One estimation. Gaps are divided by the moments' standard errors in the data.
struct Matcher<'a> {
    settings: &'a Matching,
    moments: &'a [Moment],
    coordinates: Coordinates,
    samples: usize,
    observed: Array1<f64>,
    scales: Array1<f64>,
}

/// Where a search ended.
struct End {
    found: Found,
    slopes: Array2<f64>,
    axes: Axes,
}

fn compute(
    moments: &[Moment],
    table: &RecordTable,
    frequencies: Option<&[f64]>,
) -> Result<Array1<f64>, Error> {
    Moment::compute_all(moments, &Records { table, frequencies }).map(Array1::from)
}

fn in_sample(sample: &'static str) -> impl Fn(Error) -> Error {
    move |error| match error {
        Error::InvalidMoment { name, reason } => {
            Error::InvalidMoment { name, reason: format!("{reason} in {sample}") }
        }
        error => error,
    }
}

/// Rows A, with A′A the pseudo-inverse of a covariance. Moments that others imply, such as the last frequency, drop out.
fn whitening(covariance: &Array2<f64>) -> Result<Array2<f64>, Error> {
    let (values, vectors) = symmetric_eigen(covariance.view())?;
    let kept: Vec<usize> =
        (0..values.len()).filter(|&k| values[k] > 1e-10 * values[values.len() - 1]).collect();
    Ok((vectors.select(Axis(1), &kept) / values.select(Axis(0), &kept).mapv(f64::sqrt)).reversed_axes())
}

impl Matcher<'_> {
    /// The covariance of the gaps over the bootstrap samples of one round, and how many of those had all moments.
    /// Without a simulation it is that of the data's moments.
    fn covariance(
        &self,
        model: &dyn Simulator,
        simulated: Option<&RecordTable>,
        round: usize,
    ) -> Result<(Array2<f64>, usize), Error> {
        let gaps = |sample: usize| {
            let frequencies = resample(
                &vec![1.0; model.people()],
                self.settings.controls.seed,
                round * self.samples + sample,
            );
            let (of, scales) = (|table| compute(self.moments, table, Some(&frequencies)), &self.scales);
            simulated
                .map_or(Ok(Array1::zeros(scales.len())), of)
                .and_then(|simulated| Ok((simulated - of(model.observed())?) / scales))
        };
        let all: Vec<_> = (0..self.samples).into_par_iter().map(gaps).collect();
        let draws: Vec<&Array1<f64>> = all.iter().flatten().collect();
        if let Some(Err(error)) =
            all.iter().find(|own| own.is_err()).filter(|_| 2 * draws.len() < self.samples)
        {
            return Err(in_sample("most bootstrap samples")(error.clone()));
        }
        let columns =
            centred(&Array2::from_shape_fn((self.scales.len(), draws.len()), |(i, draw)| draws[draw][i]))
                .unwrap_or_default();
        Ok((columns.dot(&columns.t()), draws.len()))
    }

    fn gaps(&self, model: &dyn Simulator, x: &[f64]) -> Result<Array1<f64>, Error> {
        let simulated = compute(self.moments, &model.simulate(&self.coordinates.values(x))?, None)
            .map_err(in_sample("the simulation"))?;
        Ok((simulated - &self.observed) / &self.scales)
    }

    fn search(
        &self,
        model: &dyn Simulator,
        [weights, covariance]: [&Array2<f64>; 2],
        start: Start<'_>,
    ) -> Result<End, Error> {
        let (gaps, is_smooth, controls): (&Gaps<'_>, _, _) =
            (&|x| self.gaps(model, x), model.is_smooth(), &self.settings.controls);
        let problem = LeastSquares { gaps, bounds: &self.coordinates.bounds, weights, covariance, is_smooth };
        let mut x = if let Start::After(end) = start {
            end.found.last.maximum.x.clone()
        } else {
            self.coordinates.start()
        };
        let mut axes = match start {
            Start::After(end) if !is_smooth && !end.axes.is_empty() => end.axes.clone(),
            _ => first_axes(&x),
        };
        if let Start::Number(index @ 1..) = start {
            let slopes = problem.slopes(&x, &gaps(&x)?, &mut axes)?;
            x = scattered(
                &self.coordinates,
                (&slopes.t().dot(&slopes), model.people() as f64),
                (controls.seed, index),
                |x| gaps(x).is_ok(),
            );
        }
        let (mut maximum, slopes) =
            problem.minimise(x, &mut axes, controls.optimiser(if is_smooth { 0.01 } else { 0.1 }))?;
        if let Start::After(end) = start {
            maximum.search.iterations += end.found.last.maximum.search.iterations;
        }
        Ok(End { found: Found::at(&self.coordinates, maximum, Vec::new()), slopes, axes })
    }

    /// The test that the gaps are zero, apart from what the identified directions can change.
    fn j_test(
        gaps: &Array1<f64>,
        slopes: &Array2<f64>,
        covariance: &Array2<f64>,
        samples: usize,
    ) -> Result<Option<Test>, Error> {
        let whitening = whitening(covariance)?;
        let (gaps, slopes) = (whitening.dot(gaps), whitening.dot(slopes));
        let freedom = gaps.len().saturating_sub(slopes.ncols());
        let rest = &gaps
            - &slopes.dot(&Array1::from(solve_information(
                &slopes.t().dot(&slopes),
                slopes.t().dot(&gaps).to_vec(),
            )?));
        // The inverse of an estimated covariance is too large by this factor, on average.
        let inflation = (samples as f64 - 1.0) / (samples as f64 - freedom as f64 - 2.0);
        Ok((freedom > 0 && samples > 2 * freedom + 2)
            .then(|| Test::new(rest.dot(&rest) / inflation, freedom)))
    }
}

#[derive(Clone, Copy)]
enum Start<'a> {
    Number(usize),
    After(&'a End),
}

impl Matching {
    /// The defaults.
    pub fn new(smoothing: bool) -> Self {
        Self {
            moments: None,
            copies: 10,
            weights: MomentWeights::Diagonal,
            bootstrap_samples: None,
            smoothing,
            controls: Controls::default(),
        }
    }

    /// Checks the settings, for data of so many rows.
    pub fn check(&self, rows: usize) -> Result<(), Error> {
        let (check, size) = (ddc_core::Error::check_setting, self.copies as f64 * rows as f64);
        check("copies", self.copies as f64, self.copies >= 1, "at least 1")?;
        check("copies times rows", size, size <= 2e7, "at most 2e7")?;
        if rows == 0 { Err(Error::NoObservations) } else { Ok(self.controls.check()?) }
    }

    fn matcher<'a>(
        &'a self,
        model: &dyn Simulator,
        all: &Parameters,
        moments: &'a [Moment],
    ) -> Result<(Matcher<'a>, Vec<String>), Error> {
        let (names, check): (Vec<String>, _) =
            (moments.iter().flat_map(Moment::names).collect(), ddc_core::Error::check_setting);
        let (coordinates, samples) = (
            Coordinates::new(all, &all.values(), |_| true),
            self.bootstrap_samples.unwrap_or((5 * names.len()).max(400)),
        );
        check("moments", names.len() as f64, (1..=MOST_MOMENTS).contains(&names.len()), "from 1 to 2000")?;
        check(
            "bootstrap_samples",
            samples as f64,
            (2 * names.len() + 10..=1_000_000).contains(&samples),
            "from twice the moments plus 10, to 1e6",
        )?;
        if names.len() < coordinates.bounds.len() {
            return Err(Error::cannot(format!(
                "too few moments: {} cannot identify {} parameters; add moments or variables",
                names.len(),
                coordinates.bounds.len()
            )));
        }
        for table in [model.observed(), &model.simulate(&all.values())?] {
            moments.iter().try_for_each(|moment| moment.check(&Records { table, frequencies: None }))?;
        }
        let observed = compute(moments, model.observed(), None).map_err(in_sample("the data"))?;
        Ok((
            Matcher {
                settings: self,
                moments,
                coordinates,
                samples,
                scales: Array1::ones(observed.len()),
                observed,
            },
            names,
        ))
    }

    /// Estimates `all` parameters, of which the model `declared` the first, with the user's moments or else the `built_in` ones.
    pub fn run(
        &self,
        model: &dyn Simulator,
        [all, declared]: [&Parameters; 2],
        built_in: &[Moment],
        warnings: Vec<Warning>,
    ) -> Result<Fit, Error> {
        let (mut matcher, names) = self.matcher(model, all, self.moments.as_deref().unwrap_or(built_in))?;
        let (of_data, _) = matcher.covariance(model, None, 0)?;
        matcher.scales = of_data.diag().mapv(f64::sqrt);
        if let Some(i) = (0..names.len()).find(|&i| !(matcher.scales[i] > 1e-12 * matcher.observed[i].abs()))
        {
            if self.moments.is_none() {
                // The user did not ask for it, as with the mean age of a balanced panel.
                let others: Vec<Moment> =
                    built_in.iter().filter(|own| !own.names().contains(&names[i])).cloned().collect();
                return self.run(model, [all, declared], &others, warnings);
            }
            return Err(Error::InvalidMoment {
                name: names[i].clone(),
                reason: "is the same in every bootstrap sample of people; leave it out".into(),
            });
        }
        let mut covariance = of_data / &matcher.scales / matcher.scales.view().insert_axis(Axis(1));
        let mut weights = match self.weights {
            MomentWeights::Identity => Array2::from_diag(&matcher.scales.mapv(|scale| scale * scale)),
            _ => Array2::eye(names.len()),
        };

        let ends: Vec<_> = (0..self.controls.starts.unwrap_or(1))
            .into_par_iter()
            .map(|index| matcher.search(model, [&weights, &covariance], Start::Number(index)))
            .collect();
        let same = weights.diag().mean().unwrap_or(1.0)
            * matcher.coordinates.bounds.len() as f64
            * if model.is_smooth() { 0.01 } else { 0.5 };
        let (_, starts) = Starts::best(
            ends.iter().map(|end| end.as_ref().map(|end| end.found.clone()).map_err(Clone::clone)).collect(),
            same,
        )?;
        let mut end = ends.into_iter().nth(starts.best).ok_or(Error::NoObservations)??;
        let smoothed = model.smoothed_at(&end.found.values())?;
        let model = smoothed.as_deref().unwrap_or(model);
        if smoothed.is_some() {
            end = matcher.search(model, [&weights, &covariance], Start::After(&end))?;
        }
        if self.weights == MomentWeights::Optimal && end.found.converged() {
            covariance = matcher.covariance(model, Some(&model.simulate(&end.found.values())?), 1)?.0;
            let whitening = whitening(&covariance)?;
            weights = whitening.t().dot(&whitening);
            end = matcher.search(model, [&weights, &covariance], Start::After(&end))?;
        }

        let (End { found, slopes, .. }, people) = (end, model.people());
        let mut fit = Fit::new(all, declared, &found, StandardErrors::Clustered)?;
        fit.method = format!("Simulated moments, {} weights", format!("{:?}", self.weights).to_lowercase());
        fit.observations = model.observed().blocks.iter().flat_map(|block| &block.weights).sum();
        fit.warnings.extend(
            warnings.into_iter().chain((people < FEW_PEOPLE).then_some(Warning::FewPeople { people })),
        );
        let (x, simulated) = (&found.last.maximum.x, model.simulate(&found.values())?);
        let (gaps, (covariance, samples)) =
            (matcher.gaps(model, x)?, matcher.covariance(model, Some(&simulated), 2)?);
        let identified = [Identification::of(
            &slopes.t().dot(&weights.dot(&slopes)),
            x,
            &matcher.coordinates.bounds,
            Vec::new(),
        )?];
        let matched = |(i, name): (usize, String)| MatchedMoment {
            name,
            observed: matcher.observed[i],
            simulated: matcher.observed[i] + gaps[i] * matcher.scales[i],
            std_error: if covariance[[i, i]] > 1e-16 {
                covariance[[i, i]].sqrt() * matcher.scales[i]
            } else {
                0.0
            },
        };
        let slopes = slopes.dot(&identified[0].basis);
        let j_test = Matcher::j_test(&gaps, &slopes, &covariance, samples)?;
        fit.moments = Some(MomentFit {
            moments: names.into_iter().enumerate().map(matched).collect(),
            criterion: -2.0 * found.last.maximum.value,
            j_test,
        });

        let mut fit = fit.converged_from(starts)?;
        fit.warnings.splice(0..0, identification_warnings(all, &found, &identified));
        fit.warnings.extend(
            j_test
                .filter(|test| test.p_value < 0.01)
                .map(|test| Warning::MomentsRejected { p_value: test.p_value }),
        );
        fit.warnings.extend((samples < matcher.samples).then_some(Warning::FailedSamples {
            failed: matcher.samples - samples,
            samples: matcher.samples,
        }));
        // In this basis G′WG is the identity.
        let weighted = weights.dot(&slopes);
        let (values, vectors) = symmetric_eigen(weighted.t().dot(&covariance.dot(&weighted)).view())?;
        let columns = matcher
            .coordinates
            .directions()
            .t()
            .dot(&identified[0].basis)
            .dot(&(vectors * values.mapv(|value| value.max(0.0).sqrt())));
        add_errors(&mut fit, &found, &identified, Spread::Columns(Some(columns)));
        Ok(fit)
    }
}

//! Coefficients that differ between people, and last.
//!
//! Person i has bᵢₖ = mₖ + sₖ·(L·zᵢ)ₖ, or ± the exponential of that, where zᵢ is standard normal and L·Lᵀ holds the correlations. The
//! likelihood ∫ Lᵢ(b(z))·φ(z) dz becomes a sum over fixed points z with known weights. So each point is a latent type.

use std::fmt::Debug;
use std::hash::Hash;
use std::sync::Arc;

use ddc_core::engine::{Purpose, derive, inherited_values, stream};
use ddc_core::{Compiled, Parameters, Problem, Real};
use ddc_math::quadrature::Rule;
use ddc_math::special::normal_quantile;
use ndarray::{Array2, Axis};
use rand::Rng;

use super::{LatentTypes, TypeModels};
use crate::detail::Detail;
use crate::error::{Error, check_distinct};

const MOST_COEFFICIENTS: usize = 12;
const MOST_POINTS: usize = 10_000;
/// A point of a product rule with less weight is left out.
const LEAST_WEIGHT: f64 = 1e-10;

#[derive(Clone, Debug)]
struct Coefficient {
    name: String,
    is_log_normal: bool,
    sd: f64,
}

#[derive(Clone, Copy, Debug)]
enum Points {
    /// So many nodes for each coefficient.
    Quadrature(usize),
    Sobol(usize),
}

struct Point {
    z: Vec<f64>,
    weight: f64,
}

/// What makes some latent types the points of random coefficients.
pub(crate) struct Nodes {
    pub(crate) log_weights: Vec<f64>,
    pub(super) names: Vec<String>,
    /// The model with the types' parameters, and after those each z.
    pub(super) at_any_point: Problem,
    /// The same coefficients on more points.
    pub(crate) finer: Box<dyn Fn() -> Result<TypeModels, Error> + Send + Sync>,
}

/// Parameters of which each person draws a value once, and keeps it. They become [`LatentTypes`], for any estimator that takes those.
///
/// | Coefficient | Its parameters |
/// |---|---|
/// | [`normal`](Self::normal) | `name:mean`, `name:sd` |
/// | [`log_normal`](Self::log_normal) | `name:log_mean`, `name:log_sd`, of the logarithm of its size |
/// | [`correlate`](Self::correlate) | `corr(first,second)`, of the two normal variables |
///
/// The integral takes 21 Gauss-Hermite nodes for one coefficient, 11 each for two, and 256 Sobol points for more. Long histories need
/// more, and a fit warns if more would move its estimates. It also gives [each person's values](crate::Fit::person_coefficients).
///
/// ```
/// use ddc_core::{Logit, Model};
/// use ddc_fit::{Nfxp, RandomCoefficients};
/// use ddc_solve::Simulation;
///
/// let bus = ddc_models::Bus::group4().compile()?;
/// let fleet = RandomCoefficients::new(&bus).log_normal("RC", 0.3).build()?;
/// let panel = fleet.simulate(&Simulation::new(300, 150), &[4.0, 1.6, 0.3], &Logit)?.panel;
/// let fit = Nfxp::with_types(&fleet, &panel).run()?;
/// assert!((fit.estimate("RC:log_sd")?.value - 0.3).abs() < 0.1);
/// assert_eq!(fit.person_coefficients().map(|people| people.means.dim()), Some((300, 1)));
/// # Ok::<(), ddc_fit::Error>(())
/// ```
pub struct RandomCoefficients<S, C> {
    model: Compiled<S, C>,
    coefficients: Vec<Coefficient>,
    correlated: Vec<[String; 2]>,
    points: Option<Points>,
}

impl<S, C> RandomCoefficients<S, C>
where
    S: Eq + Hash + Debug + Send + Sync + 'static,
    C: Copy + Eq + Debug + Send + Sync + 'static,
{
    /// This model, with none yet.
    pub fn new(model: &Compiled<S, C>) -> Self {
        Self { model: model.clone(), coefficients: Vec::new(), correlated: Vec::new(), points: None }
    }

    /// Makes a parameter normal. The search starts with its declared value as the mean, and with this standard deviation.
    #[must_use]
    pub fn normal(mut self, name: &str, sd: f64) -> Self {
        self.coefficients.push(Coefficient { name: name.into(), is_log_normal: false, sd });
        self
    }

    /// Makes a parameter log-normal, with the sign of its declared value. The search starts with that as the median, and with this standard deviation of the logarithm.
    #[must_use]
    pub fn log_normal(mut self, name: &str, sd: f64) -> Self {
        self.coefficients.push(Coefficient { name: name.into(), is_log_normal: true, sd });
        self
    }

    /// Estimates the correlation of two of them, from 0.
    #[must_use]
    pub fn correlate(mut self, first: &str, second: &str) -> Self {
        self.correlated.push([first.into(), second.into()]);
        self
    }

    /// Integrates by the product of Gauss-Hermite rules with so many nodes, from 2 to 100.
    #[must_use]
    pub fn quadrature(self, nodes: usize) -> Self {
        Self { points: Some(Points::Quadrature(nodes)), ..self }
    }

    /// Integrates on so many scrambled Sobol points, which all people share. A power of two is best.
    #[must_use]
    pub fn sobol(self, points: usize) -> Self {
        Self { points: Some(Points::Sobol(points)), ..self }
    }

    /// The types.
    ///
    /// # Errors
    /// If a name is unknown or repeated, a standard deviation is not positive, a log-normal parameter is declared as 0, there are not 1 to 12 coefficients
    /// on at most 10,000 points, or the model is invalid at some point.
    pub fn build(&self) -> Result<LatentTypes<S, C>, Error> {
        let (check, count) = (ddc_core::Error::check_setting, self.coefficients.len());
        check("random coefficients", count as f64, (1..=MOST_COEFFICIENTS).contains(&count), "from 1 to 12")?;
        let points = self.points.unwrap_or(match count {
            1 => Points::Quadrature(21),
            2 => Points::Quadrature(11),
            _ => Points::Sobol(256),
        });
        let total = match points {
            Points::Quadrature(nodes) => {
                check("nodes", nodes as f64, (2..=100).contains(&nodes), "from 2 to 100")?;
                (nodes as f64).powi(count as i32)
            }
            Points::Sobol(points) => points as f64,
        };
        check("points", total, (2.0..=MOST_POINTS as f64).contains(&total), "from 2 to 10000")?;
        self.on(points)
    }

    fn on(&self, points: Points) -> Result<LatentTypes<S, C>, Error> {
        let (added, list) = (self.hyperparameters()?, points.list(self.coefficients.len()));
        let names: Vec<&str> = self.coefficients.iter().map(|coefficient| &*coefficient.name).collect();
        let at = |point: &Point| {
            let z: Vec<Real> = point.z.iter().map(|&z| z.into()).collect();
            derive(&self.model, &names, &added, |parameters, theta| self.formulas(parameters, theta, &z))
        };
        let mut types = LatentTypes::new(&list.iter().map(at).collect::<Result<Vec<_>, _>>()?);

        let with_z = names.iter().fold(added.clone(), |all, name| all.fixed(format!("{name}:z"), 0.0));
        let at_any_point = derive(&self.model, &names, &with_z, |parameters, theta| {
            self.formulas(parameters, theta, &theta[theta.len() - names.len()..])
        })?;
        let same = Self {
            model: self.model.clone(),
            coefficients: self.coefficients.clone(),
            correlated: self.correlated.clone(),
            points: None,
        };
        let finer = match points {
            Points::Quadrature(nodes) if names.len() <= 2 => Points::Quadrature(2 * nodes + 1),
            Points::Quadrature(nodes) => Points::Quadrature(nodes + 2),
            Points::Sobol(points) => Points::Sobol(4 * points),
        };
        types.population.nodes = Some(Arc::new(Nodes {
            log_weights: list.iter().map(|point| point.weight.ln()).collect(),
            names: names.into_iter().map(String::from).collect(),
            at_any_point: Problem::clone(&at_any_point),
            finer: Box::new(move || Ok(same.on(finer)?.population)),
        }));
        Ok(types)
    }

    /// The centre and the spread of each coefficient, and then the correlations.
    fn hyperparameters(&self) -> Result<Parameters, Error> {
        check_distinct(self.coefficients.iter().map(|coefficient| &*coefficient.name))?;
        let mut added = Parameters::new();
        for Coefficient { name, is_log_normal, sd } in &self.coefficients {
            let declared = &self.model.parameters()[self.model.parameters().position(name)?];
            let invalid =
                |reason: String| Err(ddc_core::Error::InvalidParameter { name: name.clone(), reason }.into());
            if !(*sd > 0.0 && sd.is_finite()) {
                return invalid(format!(
                    "its sd starts at {sd}, but must be positive; no search can leave 0"
                ));
            } else if *is_log_normal && declared.value() == 0.0 {
                return invalid("it is declared as 0, which gives a log-normal coefficient no sign".into());
            }
            let (log, centre) =
                if *is_log_normal { ("log_", declared.value().abs().ln()) } else { ("", declared.value()) };
            added = added.free(format!("{name}:{log}mean"), centre).fixed_if(declared.is_fixed());
            added = added.bounded(format!("{name}:{log}sd"), *sd, 0.0, f64::INFINITY);
        }
        for (place, pair @ [first, second]) in self.correlated.iter().enumerate() {
            let is_random =
                |name: &String| self.coefficients.iter().any(|coefficient| coefficient.name == *name);
            let is_repeated = self.correlated[..place]
                .iter()
                .any(|earlier| earlier.contains(first) && earlier.contains(second));
            if first == second || is_repeated || !pair.iter().all(is_random) {
                return Err(Error::cannot(format!(
                    "to be correlated, {first} and {second} must be two random coefficients, and be given once"
                )));
            }
            added = added.bounded(format!("corr({first},{second})"), 0.0, -0.999, 0.999);
        }
        Ok(added)
    }

    /// The coefficients at a point.
    fn formulas(
        &self,
        parameters: &Parameters,
        theta: &[Real],
        z: &[Real],
    ) -> Result<Vec<Real>, ddc_core::Error> {
        let value = |name: String| parameters.position(&name).map(|position| theta[position]);
        let (mut root, mut results) = (Vec::<Vec<Real>>::new(), Vec::new());
        for Coefficient { name, is_log_normal, .. } in &self.coefficients {
            // One more row of the correlations' Cholesky factor.
            let mut row: Vec<Real> = Vec::new();
            for (earlier, above) in self.coefficients.iter().map(|earlier| &earlier.name).zip(&root) {
                let correlation =
                    value(format!("corr({earlier},{name})")).or(value(format!("corr({name},{earlier})")));
                let known: Real = row.iter().zip(above).map(|(&a, &b)| a * b).sum();
                row.push((correlation.unwrap_or(Real::ZERO) - known) / above[row.len()]);
            }
            row.push((1.0 - row.iter().map(|&entry| entry * entry).sum::<Real>()).sqrt());
            let standard: Real = row.iter().zip(z).map(|(&entry, &z)| entry * z).sum();
            root.push(row);
            results.push(if *is_log_normal {
                let sign = self.model.parameters()[self.model.parameters().position(name)?].value().signum();
                sign * (value(format!("{name}:log_mean"))? + value(format!("{name}:log_sd"))? * standard)
                    .exp()
            } else {
                value(format!("{name}:mean"))? + value(format!("{name}:sd"))? * standard
            });
        }
        Ok(results)
    }
}

impl Points {
    fn list(self, dimension: usize) -> Vec<Point> {
        let mut points = match self {
            Self::Quadrature(nodes) => {
                let (rule, mut points) = (Rule::hermite(nodes), vec![Point { z: Vec::new(), weight: 1.0 }]);
                for _ in 0..dimension {
                    let extend = |point: &Point| {
                        let longer = rule.points().iter().map(|&(z, weight)| Point {
                            z: [&point.z[..], &[z]].concat(),
                            weight: point.weight * weight,
                        });
                        longer.filter(|point| point.weight >= LEAST_WEIGHT).collect::<Vec<_>>()
                    };
                    points = points.iter().flat_map(extend).collect();
                }
                points
            }
            Self::Sobol(count) => {
                let mut random = stream(0, Purpose::Integration, u64::MAX - 1);
                let uniforms = ddc_math::sobol::scrambled(dimension, count, || random.random());
                let mut z = Array2::from_shape_fn((count, dimension), |(point, k)| {
                    normal_quantile(uniforms[k][point])
                });
                // With their exact means and variances, the points do not shrink the spreads.
                for mut column in z.columns_mut() {
                    let (mean, sd) = (column.mean().unwrap_or(0.0), column.std(0.0));
                    column.mapv_inplace(|z| (z - mean) / sd);
                }
                z.outer_iter().map(|z| Point { z: z.to_vec(), weight: 1.0 }).collect()
            }
        };
        let total: f64 = points.iter().map(|point| point.weight).sum();
        for point in &mut points {
            point.weight /= total;
        }
        points
    }
}

impl<S, C> Debug for RandomCoefficients<S, C> {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        f.debug_struct("RandomCoefficients").field("coefficients", &self.coefficients).finish_non_exhaustive()
    }
}

/// What each person's data say of their own [random coefficients](RandomCoefficients).
#[derive(Clone, Debug, PartialEq, serde::Serialize, serde::Deserialize)]
#[non_exhaustive]
pub struct PersonCoefficients {
    /// The people, in the order of the panel.
    pub ids: Vec<String>,
    /// The coefficients.
    pub names: Vec<String>,
    /// By person and coefficient: its posterior mean.
    pub means: Array2<f64>,
    /// The same for its posterior standard deviation.
    pub sds: Array2<f64>,
}

impl Detail for PersonCoefficients {
    const NAME: &'static str = "person_coefficients";
}

impl PersonCoefficients {
    /// Mixes in those of another draw of the parameters.
    #[doc(hidden)]
    pub fn absorb(&mut self, other: &Self, share_of_other: f64) {
        let gaps = &other.means - &self.means;
        let variances = self.sds.pow2() * (1.0 - share_of_other) + other.sds.pow2() * share_of_other;
        self.sds = (variances + gaps.pow2() * (share_of_other * (1.0 - share_of_other))).sqrt();
        self.means.scaled_add(share_of_other, &gaps);
    }
}

impl Nodes {
    /// The coefficients among the parameters of the model that they belong to.
    pub(super) fn pick(&self, inherited: &[f64]) -> Vec<f64> {
        let model = ddc_core::engine::parent(&self.at_any_point).unwrap_or(&self.at_any_point);
        self.names
            .iter()
            .filter_map(|name| Some(inherited[model.parameters().position(name).ok()?]))
            .collect()
    }
}

impl TypeModels {
    /// If these are random coefficients: each person's, from their probabilities of each point at values of the models' parameters.
    pub fn person_coefficients(
        &self,
        theta: &[f64],
        people: &super::TypeProbabilities,
    ) -> Option<PersonCoefficients> {
        let nodes = self.nodes.as_ref()?;
        let of_point =
            |problem: &Problem| nodes.pick(&inherited_values(problem, &theta[..problem.parameters().len()]));
        let by_point: Vec<Vec<f64>> = self.problems.iter().map(of_point).collect();
        let by_point =
            Array2::from_shape_fn((by_point.len(), nodes.names.len()), |(point, k)| by_point[point][k]);
        let means = people.probabilities.dot(&by_point);
        let mut sds = means.clone();
        for (mut row, probabilities) in sds.axis_iter_mut(Axis(0)).zip(people.probabilities.outer_iter()) {
            let variances = probabilities.dot(&(&by_point - &row).pow2());
            row.assign(&variances.sqrt());
        }
        Some(PersonCoefficients { ids: people.ids.clone(), names: nodes.names.clone(), means, sds })
    }
}

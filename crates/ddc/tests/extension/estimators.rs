//! A user's estimator, against closed forms and against the library's own.

use approx::assert_relative_eq;
use ddc::core::Shard;
use ddc::core::ndarray::{Array2, array};
use ddc::fit::{Error, Warning};
use ddc::prelude::*;
use ddc_testkit::{assert_mean, message};
use rand::{Rng, SeedableRng};

use crate::workshop;

/// A line through points whose noise grows with x. The criterion is multiplied by `factor`.
#[derive(Clone)]
struct Line {
    points: Vec<[f64; 2]>,
    factor: f64,
}

impl Line {
    fn new(count: usize, unit_of_x: f64, unit_of_y: f64, seed: u64) -> Self {
        let mut random = rand_chacha::ChaCha8Rng::seed_from_u64(seed);
        let point = |_| {
            let x: f64 = random.random_range(0.0..2.0);
            [x * unit_of_x, (1.0 + 2.0 * x + (0.2 + x) * random.random_range(-1.0..1.0)) * unit_of_y]
        };
        Self { points: (0..count).map(point).collect(), factor: 1.0 }
    }

    /// The slope, and its error by White's formula.
    fn closed_form(&self) -> [f64; 2] {
        let mean =
            |i: usize| self.points.iter().map(|point| point[i]).sum::<f64>() / self.points.len() as f64;
        let centred: Vec<[f64; 2]> = self.points.iter().map(|[x, y]| [x - mean(0), y - mean(1)]).collect();
        let squares: f64 = centred.iter().map(|[x, _]| x * x).sum();
        let slope = centred.iter().map(|[x, y]| x * y).sum::<f64>() / squares;
        [slope, centred.iter().map(|[x, y]| (x * (y - slope * x)).powi(2)).sum::<f64>().sqrt() / squares]
    }

    fn estimator(self) -> CustomEstimator<'static, Self> {
        CustomEstimator::new(
            "Least squares",
            self,
            &Parameters::new().free("level", 0.0).free("slope", 0.0).fixed("twin", 0.0),
        )
    }
}

impl Criterion for Line {
    fn frequencies(&self) -> Vec<f64> {
        vec![1.0; self.points.len()]
    }

    fn evaluate(&mut self, theta: &[f64], terms: &mut [f64]) -> Result<(), Error> {
        for (term, [x, y]) in terms.iter_mut().zip(&self.points) {
            *term = -self.factor * (y - theta[0] - (theta[1] + theta[2]) * x).powi(2);
        }
        Ok(())
    }
}

#[test]
fn least_squares_gets_whites_errors_in_any_units_from_any_start() {
    for (count, unit_of_x, unit_of_y, factor) in [
        (200, 1.0, 1.0, 1.0),
        (20_000, 1e4, 1e-3, 1.0),
        (200, 1e-5, 1e4, 1.0),
        (200, 1.0, 1.0, 1e-12),
        (200, 1.0, 1.0, 1e9),
    ] {
        let line = Line { factor, ..Line::new(count, unit_of_x, unit_of_y, 1) };
        let [slope, error] = line.closed_form();
        for (start, starts) in [(0.0, 1), (-300.0 * slope, 1), (slope, 4)] {
            let fit = line.clone().estimator().start("slope", start).starts(starts).run().unwrap();
            let got = fit.estimate("slope").unwrap();
            assert!(
                (got.value - slope).abs() < 1e-3 * error && fit.warnings().is_empty(),
                "{slope} {error}\n{fit}"
            );
            assert_relative_eq!(got.std_error.unwrap(), error, max_relative = 1e-3);
            assert_eq!(fit.log_likelihood(), None);
        }
    }
}

#[test]
fn it_gets_the_checks_the_bootstrap_and_its_shards() {
    let line = Line::new(400, 1.0, 1.0, 2);
    let estimator = line.clone().estimator();
    let flat = estimator.clone().free("twin").run().unwrap();
    assert_eq!(flat.warnings(), [Warning::NotIdentified { parameters: vec!["slope".into(), "twin".into()] }]);
    assert!(
        message(estimator.clone().standard_errors(StandardErrors::Hessian).run())
            .contains("only for a likelihood")
    );
    assert!(
        message(estimator.clone().settings(Settings::new().transitions(Transitions::Joint)).run())
            .contains("`transitions`")
    );
    assert!(message(estimator.run().unwrap().likelihood_ratio_test(&flat)).contains("no likelihood"));
    assert!(estimator.diagnose().unwrap().gradient.iter().all(|check| check.agrees));
    assert!(
        message(Line { factor: f64::NAN, ..line.clone() }.estimator().run())
            .contains("term 0 of the criterion is NaN")
    );

    let bootstrap = estimator.standard_errors(StandardErrors::Bootstrap(400));
    let whole = bootstrap.run().unwrap();
    // The sd of 400 draws has a relative error of 1/√800.
    assert_relative_eq!(
        whole.estimate("slope").unwrap().std_error.unwrap(),
        line.closed_form()[1],
        max_relative = 4.5 / 800f64.sqrt()
    );
    let paths =
        ["line_0.ddc", "line_1.ddc"].map(|name| std::path::Path::new(env!("CARGO_TARGET_TMPDIR")).join(name));
    for (index, path) in paths.iter().enumerate() {
        let _ = std::fs::remove_file(path);
        Estimator::run_shard(
            &bootstrap.clone().job(Job::new().checkpoint(path)),
            Shard::new(index, 2).unwrap(),
        )
        .unwrap();
    }
    assert_eq!(bootstrap.job(Job::new().merge(&paths)).run().unwrap(), whole);
    let other = Line::new(400, 1.0, 1.0, 3).estimator().standard_errors(StandardErrors::Bootstrap(400));
    assert!(message(other.job(Job::new().merge(&paths)).run()).contains("not those that this model"));
}

#[test]
fn its_intervals_cover_in_a_study() {
    let study = MonteCarlo::new(400)
        .truth("slope", 2.0)
        .run(|seed| Line::new(300, 1.0, 1.0, seed).estimator().run())
        .unwrap();
    let covers = |replication: &ddc::fit::Replication| {
        let (low, high) = replication.estimates[1].interval(0.95).unwrap();
        f64::from((low..high).contains(&2.0))
    };
    assert_mean(study.replications().iter().map(covers), 0.95, "coverage");
}

/// The likelihood, with a term for each cell of the counts.
#[derive(Clone)]
struct Cells {
    model: Problem,
    shocks: NestedLogit,
    counts: Array2<f64>,
}

impl Criterion for Cells {
    fn frequencies(&self) -> Vec<f64> {
        self.counts.iter().copied().collect()
    }

    fn evaluate(&mut self, all: &[f64], terms: &mut [f64]) -> Result<(), Error> {
        let (theta, of_shocks) = all.split_at(self.model.parameters().len());
        self.shocks.set_parameters(of_shocks)?;
        for (term, probability) in
            terms.iter_mut().zip(solve(&self.model, theta, &self.shocks)?.choice_probabilities())
        {
            *term = if probability > 0.0 { probability.ln() } else { 0.0 };
        }
        Ok(())
    }

    fn is_likelihood(&self) -> bool {
        true
    }
}

#[test]
fn a_likelihood_of_ones_own_gives_the_librarys_errors_counterfactuals_tests_and_report() {
    let (model, _) = workshop(Horizon::Infinite, 1);
    let shocks = NestedLogit::new(&[vec![0], vec![1, 2]], &[1.0, 0.6]).unwrap();
    let panel = Simulation::new(20_000, 5)
        .run(&solve(&model, &model.parameters().values(), &shocks).unwrap())
        .unwrap();
    let counts = panel.counts();
    let mut parameters = model.parameters().clone();
    parameters.merge(&shocks.named_parameters()).unwrap();
    let cells = Cells { model: Problem::clone(&model), shocks: shocks.clone(), counts: counts.table() };
    let own = CustomEstimator::new("By cell", cells, &parameters).model(&model, &shocks);
    let library = Nfxp::new(&model, &counts).estimate_shocks(&shocks).starts(1);
    let policy = [Scenario::new(&model).scale("replace", 0.5).long_run_share("replacing", 2).unwrap()];
    for kind in [StandardErrors::Hessian, StandardErrors::Bhhh, StandardErrors::Sandwich] {
        let got = own.clone().standard_errors(kind).run().unwrap().with_quantities(&policy).unwrap();
        assert_relative_eq!(
            got,
            library.clone().standard_errors(kind).run().unwrap().with_quantities(&policy).unwrap(),
            max_relative = 1e-3
        );
    }
    let fit = own.run().unwrap();
    let test = fit.likelihood_ratio_test(&own.clone().fix("labour", 0.25).run().unwrap()).unwrap();
    assert_relative_eq!(
        test,
        library
            .run()
            .unwrap()
            .likelihood_ratio_test(&library.clone().fix("labour", 0.25).run().unwrap())
            .unwrap(),
        max_relative = 1e-5
    );
    assert!(Report::new("Cells").fit(&fit).to_html().unwrap().contains("By cell"));

    let error = |fit: Fit| fit.estimate("labour").unwrap().std_error.unwrap();
    assert_relative_eq!(
        error(own.clone().standard_errors(StandardErrors::Bootstrap(200)).run().unwrap()),
        error(fit),
        max_relative = 4.5 / 400f64.sqrt()
    );
    let reordered =
        CustomEstimator::new("", Line::new(5, 1.0, 1.0, 0), &Parameters::new().free("labour", 0.0))
            .model(&model, &Logit);
    assert!(message(reordered.run()).contains("must start with those of its model"));
}

#[test]
fn a_fit_that_is_built_from_estimates_is_as_good_as_the_one_that_they_came_from() {
    let (model, panel) = workshop(Horizon::Infinite, 300);
    let fit = Nfxp::new(&model, &panel).run().unwrap();
    let builder = Fit::builder("Elsewhere", fit.parameters(), fit.observations())
        .log_likelihood(fit.log_likelihood().unwrap());
    let built = builder
        .clone()
        .model(&model, &Logit)
        .unwrap()
        .covariance(&fit.covariance().unwrap(), StandardErrors::Hessian)
        .unwrap();
    let built = built.warning("Found by hand.").build().unwrap();
    assert!(built.to_string().starts_with("WARNING: Found by hand.\nElsewhere, logit shocks"));
    assert_relative_eq!(built.solution().unwrap(), fit.solution().unwrap());
    let policy = [Scenario::new(&model).scale("replace", 0.5).long_run_share("replacing", 2).unwrap()];
    assert_relative_eq!(
        built.with_quantities(&policy).unwrap(),
        fit.with_quantities(&policy).unwrap(),
        max_relative = 1e-6
    );

    let with =
        |covariance: Array2<f64>| message(builder.clone().covariance(&covariance, StandardErrors::Sandwich));
    assert!(with(Array2::eye(2)).contains("3 free parameters"));
    assert!(with(array![[1.0, 0.0, 0.0], [0.0, -1.0, 0.0], [0.0, 0.0, 1.0]]).contains("variance of replace"));
    assert!(
        with(array![[1.0, 2.0, 0.0], [2.0, 1.0, 0.0], [0.0, 0.0, 1.0]]).contains("positive semi-definite")
    );
    assert!(message(builder.build().unwrap().with_quantities(&policy)).contains("no compiled model"));
}

#[test]
fn a_built_fit_bootstraps_any_function_of_the_people() {
    let values: Vec<f64> = (0..100).map(f64::from).collect();
    let mean = |weights: &[f64]| {
        Ok(vec![values.iter().zip(weights).map(|(value, weight)| value * weight).sum::<f64>() / 100.0])
    };
    let builder = Fit::builder("Mean", &Parameters::new().free("mean", 49.5), 100.0);
    let fit = builder.bootstrap(2000, 100, &Settings::new(), mean).unwrap().build().unwrap();
    assert_relative_eq!(
        fit.estimate("mean").unwrap().std_error.unwrap(),
        (9999.0f64 / 1200.0).sqrt(),
        max_relative = 4.5 / 4000f64.sqrt()
    );
}

#[test]
fn estimators_own_their_model_and_data() {
    fn of_a_local_sample() -> (Vec<Box<dyn Estimator + Send>>, Sampler<'static>) {
        let (model, panel) = workshop(Horizon::Infinite, 100);
        let nfxp = Nfxp::new(&ddc_testkit::Workshop(Horizon::Infinite).compile().unwrap(), &panel);
        let sampler = Sampler::new(&model, &panel).around(&Nfxp::new(&model, &panel).run().unwrap());
        (vec![Box::new(nfxp), Box::new(Ccp::new(&model, &panel.counts()))], sampler)
    }
    let (estimators, sampler) = of_a_local_sample();
    let fits: Vec<Fit> =
        std::thread::spawn(move || estimators.iter().map(|estimator| estimator.run().unwrap()).collect())
            .join()
            .unwrap();
    assert_relative_eq!(fits[0], fits[1], max_relative = 1e-5);
    assert_eq!(sampler.warm_up(5).draws(8).run().unwrap().draws_per_chain(), 8);
}

/// Minus the absolute deviations from a centre, raised to a power. One more term has no observation, and no value.
#[derive(Clone)]
struct Deviations {
    sample: Vec<f64>,
    power: i32,
}

impl Criterion for Deviations {
    fn frequencies(&self) -> Vec<f64> {
        [vec![1.0; self.sample.len()], vec![0.0]].concat()
    }

    fn evaluate(&mut self, parameters: &[f64], terms: &mut [f64]) -> Result<(), Error> {
        for (term, value) in terms.iter_mut().zip(self.sample.iter().chain([&f64::INFINITY])) {
            *term = -(value - parameters[0]).abs().powi(self.power);
        }
        Ok(())
    }
}

#[test]
fn a_criterion_with_kinks_gets_a_warning_and_the_bootstrap_gives_the_error_of_a_median() {
    let estimator = |count: usize, power| {
        let quantile = |i: usize| 3.0 + ((i as f64 + 0.5) / (count as f64 - i as f64 - 0.5)).ln();
        CustomEstimator::new(
            "",
            Deviations { sample: (0..count).map(quantile).collect(), power },
            &Parameters::new().free("centre", 1.0),
        )
    };
    for count in [101, 401, 4001, 10_001] {
        let median = estimator(count, 1).run().unwrap();
        assert!(matches!(median.warnings(), [Warning::NotSmooth { .. }]), "{median}");
        // The nearest observations are 4/count away.
        assert!((median.estimates()[0].value - 3.0).abs() < 2.0 / count as f64, "{median}");
        assert_eq!(estimator(count, 2).run().unwrap().warnings(), []);
    }
    let fit = estimator(401, 1).standard_errors(StandardErrors::Bootstrap(200)).run().unwrap();
    // The sd of 200 draws has a relative error of 1/20.
    assert_relative_eq!(fit.estimates()[0].std_error.unwrap(), 2.0 / 401f64.sqrt(), max_relative = 0.2);
}

#[test]
fn a_parameter_that_may_be_the_shocks_under_another_name_and_a_bootstrap_of_another_length_are_refused() {
    let (model, _) = workshop(Horizon::Infinite, 1);
    let shocks = CustomShocks::new(crate::shocks::NESTED, 3).unwrap();
    let builder = |name| Fit::builder("", &model.parameters().clone().bounded(name, 0.3, 0.0, 1.0), 10.0);
    assert!(message(builder("lambda").model(&model, &shocks)).contains("in this order: nest_scale_1"));
    let fit = builder("nest_scale_1").model(&model, &shocks).unwrap().build().unwrap();
    assert_eq!(fit.shocks().unwrap().parameters(), [0.3]);
    assert!(
        message(builder("other").bootstrap(5, 10, &Settings::new(), |_| Ok(vec![1.0])))
            .contains("gave 1 values")
    );
}

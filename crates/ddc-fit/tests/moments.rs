//! Simulated moments on every kind of model with a panel.

use ddc_core::{
    Horizon, Integration, Logit, Model, Next, NonSeparableModel, Observation, Panel, Parameters, Real,
};
use ddc_fit::{Fit, LatentTypes, Moment, MomentWeights, MonteCarlo, Nfxp, Smm, Warning};
use ddc_models::Bus;
use ddc_solve::{Simulation, solve, solve_serial};
use ddc_testkit::{Farm, Plant, assert_close, assert_mean, message};

fn assert_recovers(fit: &Fit, truth: &[f64]) {
    assert_eq!(fit.estimates().len(), truth.len(), "{fit}");
    for (own, truth) in fit.estimates().iter().zip(truth) {
        let error = own.std_error.expect("a standard error");
        assert!((own.value - truth).abs() < 4.5 * error && error < 0.5 * truth.abs(), "{}: {fit}", own.name);
    }
    assert!(fit.warnings().is_empty(), "{fit}");
}

#[test]
fn it_recovers_the_bus_models_parameters() {
    let bus = Bus::group4().compile().unwrap();
    let panel = Simulation::new(200, 120).run(&solve(&bus, &[8.0, 4.0], &Logit).unwrap()).unwrap();
    let (estimator, efficient) = (
        Smm::new(&bus, &panel).variable("mileage", &bus, |&bin| bin as f64).copies(4),
        Nfxp::new(&bus, &panel).run().unwrap(),
    );
    for estimator in [
        estimator.clone(),
        estimator.clone().smoothing(true),
        estimator.weights(MomentWeights::Optimal).starts(2),
    ] {
        let fit = estimator.run().unwrap();
        println!("{fit}");
        assert_recovers(&fit, &[8.0, 4.0]);
        assert!(
            fit.estimates()[0].std_error.unwrap() > 0.8 * efficient.estimates()[0].std_error.unwrap()
                && fit.log_likelihood().is_none()
        );
    }
}

#[test]
fn it_takes_persistent_shocks_wages_and_latent_types() {
    let farm = Farm::new(1).compile().unwrap();
    let panel = Simulation::new(400, 12)
        .run(&solve_serial(&farm, &farm.parameters().values(), &Logit).unwrap())
        .unwrap();
    let moments = [
        Moment::mean("1"),
        Moment::mean("2"),
        Moment::regression("1", &["soil", "previous_1", "previous_2"]),
    ];
    let estimator =
        Smm::new(&farm, &panel).variable("soil", &farm, |&soil| soil as f64).moments(&moments).copies(3);
    assert!(message(estimator.clone().smoothing(true).run()).contains("smoothing needs"));
    assert_recovers(
        &estimator.fix("weather_sd", 1.0).start("weather_rho", 0.2).run().unwrap(),
        &[-0.5, -0.3, 0.6],
    );

    let roy = ddc_models::Roy.compile().unwrap();
    let truth = roy.parameters().values();
    let panel = Simulation::new(500, 10).run(&solve(&roy, &truth, &Integration::new()).unwrap()).unwrap();
    let held = roy
        .parameters()
        .iter()
        .filter(|own| own.name() != "experience")
        .fold(Smm::new(&roy, &panel), |all, own| all.fix(own.name(), own.value()));
    assert_recovers(
        &held.variable("x", &roy, |&x| x as f64).start("experience", 0.03).copies(3).run().unwrap(),
        &[0.06],
    );

    let models =
        [("cheap", 1.5), ("dear", 5.0)].map(|price| Plant::compiled(price, ("upkeep", 0.6), ("drift", 0.2)));
    let (panel, types) = (Plant::simulate(&models, |_| 0.7, (1500, 10), 0).0, LatentTypes::new(&models));
    let moments = [
        Moment::mean("true"),
        Moment::mean("wear"),
        Moment::sd("wear"),
        Moment::regression("true", &["wear", "period", "previous_true"]),
    ];
    let estimator =
        Smm::with_types(&types, &panel).variable("wear", &models[0], |&wear| wear as f64).moments(&moments);
    let fit = estimator
        .fix("drift", 0.2)
        .fix("upkeep", 0.6)
        .fix("cheap", 1.5)
        .copies(2)
        .smoothing(true)
        .run()
        .unwrap();
    assert_recovers(&fit, &[5.0, f64::ln(0.7 / 0.3)]);
}

/// Someone searches until they accept an offer, for at most six periods.
struct Search;

impl Model for Search {
    type State = ();
    type Choice = bool;

    fn choices(&self) -> Vec<bool> {
        vec![false, true]
    }
    fn initial_states(&self) -> Vec<()> {
        vec![()]
    }
    fn parameters(&self) -> Parameters {
        Parameters::new().free("offer", 0.0).fixed("idle", 0.0)
    }
    fn discount(&self, _: &[Real]) -> Real {
        0.5.into()
    }
    fn utility(&self, _: &(), accepts: bool, theta: &[Real]) -> Real {
        theta[0] * f64::from(accepts)
    }
    fn horizon(&self) -> Horizon {
        Horizon::Finite(6)
    }

    fn transition(&self, _: &(), accepts: bool, _: &[Real], next: &mut Next<()>) {
        if !accepts {
            next.push((), 1.0);
        }
    }
}

#[test]
fn intervals_cover_with_one_copy_and_histories_that_end_by_choice() {
    let (model, tests) = (Search.compile().unwrap(), std::sync::Mutex::new(Vec::new()));
    let (truth, moments) = (
        solve(&model, &[-1.0, 0.0], &Logit).unwrap(),
        [Moment::mean("true"), Moment::mean("period").given("true")],
    );
    let replicate = |seed| {
        let panel = Simulation::new(300, 6).seed(seed).run(&truth)?;
        let fit =
            Smm::new(&model, &panel).moments(&moments).copies(1).bootstrap_samples(100).seed(seed).run();
        fit.inspect(|fit| tests.lock().unwrap().extend(fit.moments().unwrap().j_test))
    };
    let study = MonteCarlo::new(200).truth("offer", -1.0).run(replicate).unwrap();
    let scores: Vec<f64> = study
        .replications()
        .iter()
        .flat_map(|own| &own.estimates)
        .map(|own| (own.value + 1.0) / own.std_error.unwrap())
        .collect();
    assert!(scores.len() >= 195, "{study}");
    assert_mean(scores.iter().copied(), 0.0, "bias");
    // Without the simulation's part, this would be 2.
    assert_mean(scores.iter().map(|score| score * score), 1.0, "variance");
    assert_mean(tests.lock().unwrap().iter().map(|test| test.p_value), 0.5, "p-value");
}

#[test]
fn moments_have_their_values_and_faults_are_named() {
    let model = Plant::compiled(("price", 2.0), ("upkeep", 0.6), ("drift", 0.2));
    let history = |person: usize| {
        [0, 1, 3]
            .map(|period| Observation::new(period as i64, (person + period) % 5, (person / 2 + period) % 2))
    };
    let panel = Panel::from_histories(&model, (0..40).map(|person| (person, history(person)))).unwrap();
    let estimator = Smm::new(&model, &panel)
        .variable("wear", &model, |&wear| wear as f64)
        .fix("drift", 0.2)
        .fix("upkeep", 0.1);
    let by_hand = Moment::custom("by hand", |records| {
        let sums = records.rows(["wear", "true"])?.fold([0.0; 5], |sums, (weight, [x, y])| {
            std::array::from_fn(|k| sums[k] + weight * [1.0, x, y, x * x, x * y][k])
        });
        Ok((sums[0] * sums[4] - sums[1] * sums[2]) / (sums[0] * sums[3] - sums[1] * sums[1]))
    });
    let moments = [
        Moment::mean("true"),
        Moment::sd("wear"),
        Moment::mean("previous_wear"),
        Moment::regression("true", &["wear"]),
        by_hand,
    ];
    let fit = estimator.clone().moments(&moments).run().unwrap();
    let observed: Vec<f64> = fit.moments().unwrap().moments.iter().map(|own| own.observed).collect();
    assert_close(&observed[..4], &[0.5, 2f64.sqrt(), 2.0, observed[4]], 1e-13, "moments");

    for (moment, words) in [
        (Moment::mean("tear"), "no variable is named \"tear\""),
        (Moment::mean("true").given("wear"), "needs wear to be 0 or 1"),
        (Moment::regression("wear", &["true", "false"]), "collinear regressors in the data"),
        (Moment::mean("true").given("true"), "the same in every bootstrap sample"),
        (Moment::custom("nothing", |_| Ok(f64::NAN)), "nothing is NaN"),
    ] {
        assert!(message(estimator.clone().moments(&[moment]).run()).contains(words), "{words}");
    }
    assert!(message(Smm::new(&model, &panel).run()).contains("1 cannot identify 3 parameters"));
    let model = Search.compile().unwrap();
    let panel = Simulation::new(300, 6).run(&solve(&model, &[-1.0, 0.0], &Logit).unwrap()).unwrap();
    let short = panel
        .people()
        .enumerate()
        .map(|(i, own)| (i, own.observations.iter().copied().take(2 + 4 * (i % 2))));
    let short = Smm::new(&model, &Panel::from_histories(&model, short).unwrap()).run().unwrap();
    assert!(short.to_string().contains("leave the panel early"), "{short}");
    let idle = Smm::new(&model, &panel)
        .moments(&[Moment::mean("true"), Moment::mean("period")])
        .free("idle")
        .run()
        .unwrap();
    assert_eq!(idle.warnings()[0], Warning::NotIdentified { parameters: vec!["idle".into()] });
}

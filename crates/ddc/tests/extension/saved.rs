//! What is stored with serde comes back whole.

use approx::assert_relative_eq;
use ddc::fit::{Error, SavedShocks};
use ddc::prelude::*;
use ddc_testkit::{Farm, Workshop, message};
use serde::Serialize;
use serde::de::DeserializeOwned;
use serde_json::{Value, json};

use crate::shocks::{NESTED, Nested};
use crate::{people, plants, types, workshop};

fn again<T: DeserializeOwned>(item: &impl Serialize) -> T {
    serde_json::from_str(&serde_json::to_string(item).unwrap()).unwrap()
}

fn policy(model: &Compiled<usize, usize>) -> [Quantity; 1] {
    [Scenario::new(model).scale("replace", 0.5).long_run_share("replacing", 2).unwrap()]
}

#[test]
fn every_kind_of_fit_reads_prints_and_reports_as_it_did() {
    let (model, panel) = workshop(Horizon::Infinite, 200);
    let nfxp = Nfxp::new(&model, &panel);
    let Err(Error::NotConverged { fit: unfinished }) = nfxp.clone().max_iterations(0).run() else { panic!() };
    for fit in [
        nfxp.clone().free("wear").standard_errors(StandardErrors::Bootstrap(20)).run().unwrap(),
        nfxp.clone()
            .shocks(&Normal::standard(3).unwrap())
            .bounds("labour", 0.25, f64::INFINITY)
            .run()
            .unwrap(),
        nfxp.clone()
            .estimate_shocks(&NestedLogit::new(&[vec![0], vec![1, 2]], &[1.0, 0.6]).unwrap())
            .run()
            .unwrap(),
        Ccp::new(&model, &panel).steps(Steps::Fixed(1)).run().unwrap(),
        Smm::new(&model, &panel).variable("wear", &model, |&wear| wear as f64).copies(2).run().unwrap(),
        *unfinished,
    ] {
        // Next week's model is another compilation.
        let recompiled = Workshop(Horizon::Infinite).compile().unwrap();
        let read: Fit = again(&again::<Fit>(&fit));
        assert_eq!(
            (read.to_string(), read.covariance(), read.ccps(), read.moments()),
            (fit.to_string(), fit.covariance(), fit.ccps(), fit.moments())
        );
        assert_eq!(
            read.clone().with_quantities(&policy(&recompiled)).unwrap(),
            fit.clone().with_quantities(&policy(&model)).unwrap()
        );
        assert!(message(read.solution()).contains("`with_model`"));
        let read = read.with_model(&recompiled).unwrap();
        assert_eq!(read.solution().unwrap(), fit.solution().unwrap());
        assert_eq!(
            Report::new("").fit(&read).to_html().unwrap(),
            Report::new("").fit(&fit).to_html().unwrap()
        );
        assert!(
            message(read.with_model(&Workshop(Horizon::Finite(9)).compile().unwrap()))
                .contains("another model")
        );
    }
    let (full, restricted) = (nfxp.run().unwrap(), nfxp.fix("labour", 0.0).run().unwrap());
    assert_eq!(
        again::<Fit>(&full).likelihood_ratio_test(&restricted).unwrap(),
        full.likelihood_ratio_test(&restricted).unwrap()
    );

    let tree = TreeMl::new(&people(100)).run().unwrap();
    assert_eq!(again::<Fit>(&tree).to_string(), tree.to_string());
    let (models, panel) = plants(100);
    let fit = Nfxp::with_types(&types(&models), &panel).starts(1).run().unwrap();
    let read = again::<Fit>(&fit).with_types(&types(&models)).unwrap();
    assert_eq!(
        (read.type_probabilities(), read.solutions().unwrap()),
        (fit.type_probabilities(), fit.solutions().unwrap())
    );
    assert!(
        message(read.with_types(&types(&[models[1].clone(), models[0].clone()]))).contains("another model")
    );
}

#[test]
fn a_slightly_different_model_is_refused() {
    let bus = |discount| ddc::models::Bus::group4().discount(discount).compile().unwrap();
    let fit: Fit =
        again(&Nfxp::new(&bus(0.99), &ddc::models::Bus::group4_counts(&bus(0.99)).unwrap()).run().unwrap());
    assert!(fit.clone().with_model(&bus(0.99 + 2e-16)).is_ok());
    assert!(message(fit.with_model(&bus(0.99 + 1e-7))).contains("another model"));
}

#[test]
fn a_users_shocks_are_asked_for_and_checked() {
    let (model, panel) = workshop(Horizon::Infinite, 2000);
    let shocks = CustomShocks::new(NESTED, 3).unwrap();
    let other = CustomShocks::new(Nested { unit: 2.0, ..NESTED }, 3).unwrap();
    let fit = Nfxp::new(&model, &panel).estimate_shocks(&shocks).starts(1).run().unwrap();
    let read: Fit = again(&fit);
    assert_eq!(read.to_string(), fit.to_string());
    assert!(message(read.clone().with_quantities(&policy(&model))).contains("`with_shocks`"));
    assert!(message(read.clone().with_shocks(&other)).contains("not the one nest shocks that were saved"));
    assert_eq!(
        read.with_shocks(&shocks).unwrap().with_quantities(&policy(&model)).unwrap(),
        fit.clone().with_quantities(&policy(&model)).unwrap()
    );

    let posterior =
        Sampler::new(&model, &panel).around(&fit).shocks(&shocks).warm_up(5).draws(8).run().unwrap();
    let read: SavedPosterior = again(&posterior);
    assert!(message(read.clone().with_model(&model)).contains("must be given again"));
    assert_eq!(read.with_shocks(&shocks).with_model(&model).unwrap(), posterior);
}

#[test]
fn a_posterior_reads_prints_reports_and_takes_a_counterfactual_as_it_did() {
    let (model, panel) = workshop(Horizon::Infinite, 100);
    let logit =
        again::<Fit>(&Nfxp::new(&model, &panel).free("wear").run().unwrap()).with_model(&model).unwrap();
    let posterior = Sampler::new(&model, &panel).around(&logit).warm_up(30).draws(40).run().unwrap();
    let posterior = posterior
        .with_quantities(&[Scenario::new(&model).long_run_share("mending", 1).unwrap()])
        .unwrap()
        .with_identified_sets()
        .unwrap();
    let recompiled = Workshop(Horizon::Infinite).compile().unwrap();
    let read = again::<SavedPosterior>(&posterior).with_model(&recompiled).unwrap();
    assert_eq!(
        Report::new("").posterior(&read).to_html().unwrap(),
        Report::new("").posterior(&posterior).to_html().unwrap()
    );
    assert_eq!(
        read.with_quantities(&policy(&recompiled)).unwrap().to_json(),
        posterior.clone().with_quantities(&policy(&model)).unwrap().to_json()
    );
    assert!(
        message(
            again::<SavedPosterior>(&posterior).with_model(&Workshop(Horizon::Finite(9)).compile().unwrap())
        )
        .contains("another model")
    );

    let farm = Farm::new(1).compile().unwrap();
    let panel = Simulation::new(10, 6)
        .run(&solve_serial(&farm, &farm.parameters().values(), &Logit).unwrap())
        .unwrap();
    let sampler =
        SerialSampler::new(&farm, &panel).fix("grain", -0.5).fix("fruit", -0.3).fix("weather_sd", 1.0);
    let posterior =
        sampler.prior(Prior::new().uniform("weather_rho")).chains(2).warm_up(5).draws(20).run().unwrap();
    let read = again::<SavedPosterior>(&posterior).with_model(&farm).unwrap();
    assert_eq!(
        (read.to_string(), read.choice_shares(|state, _| state).unwrap()),
        (posterior.to_string(), posterior.choice_shares(|state, _| state).unwrap())
    );
}

#[test]
fn parameters_priors_settings_and_shocks_come_back_and_are_checked() {
    let parameters =
        Parameters::new().free("β", 1.0).bounded("sd", 1.0, 0.0, f64::INFINITY).simplex("p", &[0.1, 0.9]);
    assert_eq!(again::<Parameters>(&parameters), parameters);
    let mut written = json!(parameters);
    written["list"][1]["value"] = json!(-1.0);
    assert!(message(serde_json::from_value::<Parameters>(written)).contains("outside its bounds"));
    let prior = Prior::new()
        .uniform("sd")
        .parameter("β", NormalMixture::new(&[(0.5, 1.0, 2.0), (0.5, 0.0, 1.0)]))
        .dirichlet("p", &[1.0, 2.0]);
    assert_eq!(again::<Prior>(&prior), prior);

    let (model, panel) = workshop(Horizon::Infinite, 100);
    let settings = Settings::new()
        .fix("labour", 0.2)
        .bounds("mend", f64::NEG_INFINITY, 0.0)
        .search_method(SearchMethod::Lbfgs)
        .standard_errors(StandardErrors::Bootstrap(5))
        .seed(3);
    assert_eq!(
        Nfxp::new(&model, &panel).settings(again(&settings)).run().unwrap().to_json(),
        Nfxp::new(&model, &panel).settings(settings).run().unwrap().to_json()
    );
    assert!(message(serde_json::from_str::<Settings<'_>>(r#"{"tolerence": 0.1}"#)).contains("unknown field"));

    let families: [Box<dyn Shocks>; 5] = [
        Box::new(Logit),
        Box::new(NestedLogit::new(&[vec![0, 2], vec![1, 3]], &[0.4, 0.7]).unwrap()),
        Box::new(
            Normal::new(&[
                [1.0, 0.2, 0.0, 0.1],
                [0.2, 2.0, 0.3, 0.0],
                [0.0, 0.3, 1.0, 0.0],
                [0.1, 0.0, 0.0, 3.0],
            ])
            .unwrap()
            .points(50)
            .unwrap(),
        ),
        Box::new(IndependentNormal::new(&[0.0, 1.0, 2.0, 1.0]).unwrap().truncated(2.0).unwrap()),
        Box::new(GumbelMixture::new(&[0.3, 0.7], &[[0.0, 1.0, 2.0], [-1.0, 0.0, 0.5]], &[0.5, 2.0]).unwrap()),
    ];
    for shocks in families {
        let read = again::<SavedShocks>(&SavedShocks::of(&*shocks, 4)).restore(None).unwrap();
        assert_eq!(
            read.choice_probabilities(&[0.1, 0.5, -0.3, 0.0]),
            shocks.choice_probabilities(&[0.1, 0.5, -0.3, 0.0])
        );
    }
    let integration = Integration::new().nodes(32).unwrap().emax_draws(64, 7).unwrap();
    assert_eq!(format!("{:?}", again::<Integration>(&integration)), format!("{integration:?}"));
    assert!(
        message(serde_json::from_str::<NestedLogit>(r#"{"nests": [[0, 0]], "scales": [0.5]}"#))
            .contains("twice")
    );
}

fn frozen(name: &str) -> String {
    format!("{}/tests/frozen/{name}_v1.json", env!("CARGO_MANIFEST_DIR"))
}

#[test]
fn frozen_results_of_version_1_take_a_new_counterfactual() {
    let (model, _) = workshop(Horizon::Infinite, 1);
    let fit = ddc::io::load::<Fit>(frozen("fit"))
        .unwrap()
        .with_model(&model)
        .unwrap()
        .with_quantities(&policy(&model))
        .unwrap();
    let replacing = fit.estimate("replacing").unwrap();
    assert_relative_eq!(
        [replacing.value, replacing.std_error.unwrap()][..],
        [0.39852948845148095, 0.007834022858932466],
        max_relative = 1e-7
    );
    assert_eq!(fit.ccps().unwrap().steps, 1);
    assert_eq!(ddc::io::load::<Fit>(frozen("moments")).unwrap().moments().unwrap().moments.len(), 6);
    assert_eq!(ddc::io::load::<Fit>(frozen("types")).unwrap().type_probabilities().unwrap().ids.len(), 40);
    let posterior = ddc::io::load::<SavedPosterior>(frozen("posterior")).unwrap().with_model(&model).unwrap();
    assert_relative_eq!(
        posterior.with_quantities(&policy(&model)).unwrap().summary("replacing").unwrap().mean,
        0.4343880850022215,
        max_relative = 1e-7
    );
    assert!(message(ddc::io::load::<Fit>(frozen("posterior"))).contains("expected `ddc fit`"));
    let path = format!("{}/mistaken.json", env!("CARGO_TARGET_TMPDIR"));
    let whole = std::fs::read_to_string(frozen("fit")).unwrap();
    for (text, reason) in
        [(&whole[..500], "cut short"), ("id,period", "not JSON"), (&fit.to_json().to_string(), "`to_json`")]
    {
        std::fs::write(&path, text).unwrap();
        assert!(message(ddc::io::load::<Fit>(&path)).contains(reason));
    }
    let later = std::fs::read_to_string(frozen("fit"))
        .unwrap()
        .replace("\"format_version\":1", "\"format_version\":2");
    assert!(message(serde_json::from_str::<Fit>(&later)).contains("it has format version 2"));
}

/// Every copy of a value with one list shortened, or one whole number raised. Of a list's items only the first is changed.
fn damaged(value: &Value) -> Vec<Value> {
    let with = |key: &dyn serde_json::value::Index, part: Value| {
        let mut whole = value.clone();
        whole[key] = part;
        whole
    };
    match value {
        Value::Number(number) if number.is_u64() => vec![json!(0), json!(1000)],
        Value::Array(items) if !items.is_empty() => damaged(&items[0])
            .into_iter()
            .map(|part| with(&0, part))
            .chain([json!(items[1..]), json!([])])
            .collect(),
        Value::Object(fields) => fields
            .iter()
            .flat_map(|(key, field)| damaged(field).into_iter().map(|part| with(key, part)))
            .collect(),
        _ => Vec::new(),
    }
}

#[test]
fn a_damaged_file_is_refused_or_works_but_never_panics() {
    let (model, _) = workshop(Horizon::Infinite, 1);
    let read =
        |name: &str| damaged(&serde_json::from_str(&std::fs::read_to_string(frozen(name)).unwrap()).unwrap());
    let mut refused = 0;
    for value in ["fit", "moments", "types"].into_iter().flat_map(read) {
        let use_fit = || -> ddc::Result<String> {
            let Ok(fit) = serde_json::from_value::<Fit>(value) else {
                return Err(Error::NoObservations.into());
            };
            let text = fit.to_string() + &fit.to_json().to_string();
            let fit = fit.with_model(&model)?.with_quantities(&policy(&model))?;
            fit.solution()?;
            Ok(text + &Report::new("").fit(&fit).to_html()?)
        };
        refused += usize::from(use_fit().is_err());
    }
    for value in read("posterior") {
        let use_posterior = || -> ddc::Result<String> {
            let Ok(saved) = serde_json::from_value::<SavedPosterior>(value) else {
                return Err(Error::NoObservations.into());
            };
            let posterior = saved.with_model(&model)?.with_quantities(&policy(&model))?;
            Ok(Report::new("").posterior(&posterior).to_html()? + &posterior.to_string())
        };
        refused += usize::from(use_posterior().is_err());
    }
    assert!(refused > 100, "{refused}");
}

//! The JSON of results keeps every key of its frozen samples, with the same kind of value.

use ddc_core::Model;
use ddc_io::ToJson;
use ddc_models::Bus;
use serde_json::Value;

fn assert_extends(now: &Value, frozen: &Value, place: &str) {
    assert_eq!(std::mem::discriminant(now), std::mem::discriminant(frozen), "{place}");
    for (key, frozen) in frozen.as_object().into_iter().flatten() {
        assert_extends(&now[key], frozen, &format!("{place}.{key}"));
    }
}

#[test]
fn version_1_is_kept() {
    let bus = Bus::group4().compile().unwrap();
    let counts = Bus::group4_counts(&bus).unwrap();
    let fit = ddc_fit::Nfxp::new(&bus, &counts).run().unwrap();
    let posterior = ddc_mcmc::Sampler::new(&bus, &counts).around(&fit).warm_up(10).draws(10).run().unwrap();
    let frozen: Value = serde_json::from_str(include_str!("frozen/results_v1.json")).unwrap();
    assert_extends(&fit.to_json(), &frozen["fit"], "fit");
    assert_extends(&posterior.to_json(), &frozen["posterior"], "posterior");
}

//! One error type, and the sources of errors.

use std::error::Error as _;

use ddc::prelude::*;

use crate::workshop;

#[test]
fn a_fault_of_the_model_is_one_variant_whichever_crate_met_it() {
    let (model, panel) = workshop(Horizon::Infinite, 5);
    let errors: [ddc::Error; 3] = [
        Nfxp::new(&model, &panel).fix("rent", 1.0).run().unwrap_err().into(),
        Sampler::new(&model, &panel).fix("rent", 1.0).run().unwrap_err().into(),
        ddc::solve::Error::from(model.parameters().position("rent").unwrap_err()).into(),
    ];
    for error in errors {
        assert!(matches!(error, ddc::Error::Model(ddc::core::Error::UnknownParameter { .. })), "{error}");
    }
}

#[derive(Clone)]
struct Unreadable;

impl Criterion for Unreadable {
    fn frequencies(&self) -> Vec<f64> {
        vec![1.0]
    }

    fn evaluate(&mut self, _: &[f64], terms: &mut [f64]) -> Result<(), ddc::fit::Error> {
        terms[0] = "seven".parse().map_err(ddc::fit::Error::other)?;
        Ok(())
    }
}

#[test]
fn errors_keep_their_source() {
    let missing = ddc::Error::from(DataFile::open("no such file.csv").unwrap_err());
    assert_eq!(
        missing.source().unwrap().downcast_ref::<std::io::Error>().unwrap().kind(),
        std::io::ErrorKind::NotFound
    );

    let (model, _) = workshop(Horizon::Infinite, 1);
    let in_row = model.counts().add(&99, 0, 1.0).unwrap_err();
    assert_eq!(in_row.source().unwrap().to_string(), model.state_index(&99).unwrap_err().to_string());

    let own = CustomEstimator::new("", Unreadable, &Parameters::new().free("x", 0.0)).run().unwrap_err();
    assert!(
        matches!(&own, ddc::fit::Error::Other(source) if source.is::<std::num::ParseFloatError>())
            && own.source().is_some()
    );
}

use std::sync::Arc;

use ddc_core::engine::{Purpose, stream};
use ddc_core::{Counts, Model, Parameters, TableModel};
use ddc_testkit::assert_close;

use super::{Mixture, Space, Start};
use crate::{Draw, NormalMixture, Prior, Sampler};

/// The last choice ends the problem, and is the one without an intercept.
pub(crate) fn of_a_problem_that_ends() -> Arc<Space> {
    let parameters =
        Parameters::new().free("stay", 0.5).free("grow", -0.3).free("size", 0.4).free("cost", 0.2);
    let mut table = TableModel::builder(parameters, 0.9);
    for state in 0..4 {
        let size = state as f64;
        table
            .option(state, 0, 0.0, &[1.0, 0.0, size, 0.0], &[(state, 0.6), (state.max(1) - 1, 0.4)])
            .unwrap();
        table.option(state, 1, 0.0, &[0.0, 1.0, size, -size * size], &[((state + 1).min(3), 1.0)]).unwrap();
        table.option(state, 2, 0.0, &[0.0; 4], &[]).unwrap();
    }
    let model = table.build().unwrap().compile().unwrap();
    let prior = Prior::new()
        .locations(NormalMixture::normal(0.0, 1.0))
        .parameter("cost", NormalMixture::normal(0.2, 0.2));
    Sampler::new(&model, &Counts::none(&model)).symmetric().prior(prior).space().unwrap()
}

fn probabilities(space: &Space, point: &super::Point) -> ndarray::Array2<f64> {
    let mut mixture = Mixture::blank(space).unwrap();
    mixture.set(space, point, &mut Vec::new()).unwrap();
    ddc_solve::solve(space.problem(), &point.theta, mixture.shocks()).unwrap().choice_probabilities()
}

#[test]
fn renormalising_and_starting_from_a_draw_keep_the_choices_of_a_problem_that_ends() {
    let (space, mut random) = (of_a_problem_that_ends(), stream(0, Purpose::Prior, 0));
    assert!(space.can_end && space.is_rescaled());
    for _ in 0..20 {
        let point = space.sample_prior(&mut random);
        let (raw, draw) = (probabilities(&space, &point), Draw::new(&space, &point).unwrap());
        assert_close(&draw.solution().unwrap().choice_probabilities(), &raw, 1e-9, "renormalised");
        let mixture = draw.symmetric_mixture().unwrap();
        assert!(
            mixture.means().all(|mean| mean.abs() < 1e-12) && (mixture.scale_factor() - 1.0).abs() < 1e-12
        );
        let start =
            space.point_of(&Start { theta: draw.theta().to_vec(), shocks: draw.shocks().boxed() }).unwrap();
        assert_close(&probabilities(&space, &start), &raw, 1e-9, "as a start");
    }
}

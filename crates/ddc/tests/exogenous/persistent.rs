//! Persistent shocks beside exogenous parts.

use ddc::core::IndependentNormal;
use ddc::mcmc::{Gibbs, NormalMixture, Prior, SerialSampler};
use ddc::solve::{SerialSolution, SerialSolver};
use ddc_testkit::assert_close;
use rayon::prelude::*;

use super::twin::{Place, Ready, Shape, Twin, for_both, in_order};
use super::*;

#[test]
fn values_choices_long_runs_and_totals_agree() {
    (400..430).into_par_iter().for_each(|seed| {
        let twin = Twin::random(seed);
        let twin = Twin { shocks: 1, discount: twin.discount.min(0.9999), ..twin };
        let (models, what) = (twin.both(), format!("{twin:?}"));
        let solutions = models
            .each_ref()
            .map(|model| solve_serial(model, &model.parameters().values(), &Logit).expect(&what));
        let [declared, listed] = &solutions;
        assert_close(&in_order(&models, &declared.values().to_vec()), &listed.values(), 1e-7, &what);
        for (state, place) in models[1].states().iter().enumerate() {
            let got = declared.choice_probabilities_given(models[0].state_index(place).unwrap(), 2, &[0.7]);
            let want = listed.choice_probabilities_given(state, 2, &[0.7]);
            assert_close(&got.unwrap(), &want.unwrap(), 1e-7, &what);
        }
        match solutions.each_ref().map(SerialSolution::long_run_choice_shares) {
            [Ok(first), Ok(second)] => assert_close(&first, &second, 2e-6, &what),
            [first, second] => assert!(first.is_err() && second.is_err(), "{what}: {first:?}, {second:?}"),
        }
        let total = |which: usize| {
            let model = &models[which];
            solutions[which].expected_total(
                model.state_index(&Place::default()).unwrap(),
                |state| model.states()[state].levels[0] == 1,
                |_, choice| choice as f64,
            )
        };
        match [0, 1].map(total) {
            [Ok(first), Ok(second)] => assert_close([&first], &[second], 1e-5, &what),
            [first, second] => assert!(first.is_err() && second.is_err(), "{what}: {first:?}, {second:?}"),
        }
    });
}

fn panels(models: &[Ready; 2], people: usize, shocks: &dyn Shocks) -> [Panel; 2] {
    let mut solver = SerialSolver::new(&models[0]).unwrap().tolerance(1e-3);
    let solution = solver.solve(&models[0].parameters().values(), shocks).unwrap();
    for_both(models, Simulation::new(people, 8).seed(1).run(solution).unwrap())
}

#[test]
fn the_filter_gives_the_twins_one_fit() {
    for shape in [Shape::Renewal, Shape::Finite] {
        let models = Twin { shocks: 1, markets: 1, is_entangled: true, ..Twin::plain(shape) }.both();
        let panels = panels(&models, 300, &Logit);
        let [declared, listed] = [0, 1].map(|which| {
            Nfxp::new(&models[which], &panels[which]).transitions(Transitions::Joint).run().unwrap()
        });
        assert_same_fit(&declared, &listed, 2e-3);
    }
}

/// With one seed the two chains differ by rounding alone.
#[test]
fn the_gibbs_sampler_gives_the_twins_one_chain() {
    let noise = IndependentNormal::new(&[1.0; 3]).unwrap();
    let wide = NormalMixture::normal(0.0, 2.0);
    let prior = Prior::new().parameter("a", wide.clone()).parameter("b", wide);
    for (shape, shocks) in [(Shape::Renewal, 1), (Shape::Finite, 1), (Shape::Exit, 2)] {
        let models = Twin { shocks, markets: 1, ..Twin::plain(shape) }.both();
        let panels = panels(&models, 20, &noise);
        let [declared, listed] = [0, 1].map(|which| {
            let sampler = SerialSampler::with_gibbs(&models[which], &panels[which], Gibbs::new());
            let sampler = sampler.fix("drift", 0.4).fix("persistence", 0.6).fix("chance", 0.3);
            let posterior =
                sampler.prior(prior.clone()).shocks(&noise).chains(1).warm_up(0).draws(10).run().unwrap();
            ["a", "b"].map(|name| posterior.summary(name).unwrap().mean)
        });
        assert_close(&declared, &listed, 1e-6, "means");
    }
}

/// Listed, its 6,750 states would have 61 million moves.
#[test]
fn a_large_product_is_not_listed() {
    let twin =
        Twin { shocks: 1, cores: 2, markets: 1, parts: vec![[2, 15]; 3], ..Twin::plain(Shape::Renewal) };
    let model = Model::compile(&twin).unwrap();
    assert!(model.transitions().entry_count() < 30_000);
    let solution = solve_serial(&model, &model.parameters().values(), &Logit).unwrap();
    assert!(solution.grid_error() < 1e-6);
}

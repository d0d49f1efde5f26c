//! Compiling in parallel, within a budget, and with long sums.

use ddc::core::Compiler;
use ddc::models::Career;
use ddc::solve::Induction;
use ddc_testkit::{Brands, Processes, Sketch, assert_close, derivative, message};
use rand::{Rng, SeedableRng};

use super::twin::{Shape, Twin};
use super::*;

#[test]
fn a_parallel_compilation_has_the_same_states_and_on_any_threads_the_same_bits() {
    let on = |threads| rayon::ThreadPoolBuilder::new().num_threads(threads).build().unwrap();
    let twin =
        Twin { cores: 30, parts: vec![[2, 12], [3, 9]], is_entangled: true, ..Twin::plain(Shape::Recurrent) };
    let (plain, career) = (Model::compile(&twin).unwrap(), Career::set_one().compile().unwrap());
    let draws = Integration::new().emax_draws(16, 0).unwrap();
    let values = |model: &Problem| solve(model, &model.parameters().values(), &Logit).unwrap().values();
    let of_career =
        |model: &Problem| Induction::new().run(model, &model.parameters().values(), &draws).unwrap().values();
    let [one, three] = [1, 3].map(|threads| {
        let model = on(threads).install(|| Compiler::new().compile_parallel(&twin)).unwrap();
        let parallel = on(threads)
            .install(|| Compiler::new().compile_non_separable_parallel(&Career::set_one()))
            .unwrap();
        assert!(
            model.states() == plain.states()
                && parallel.states() == career.states()
                && model.roles() == plain.roles()
        );
        [values(&model), of_career(&parallel)]
    });
    assert!(one == three && plain.state_count() > 3000);
    assert_close(&one[0], &values(&plain), 1e-12, "separable");
    assert_close(&one[1], &of_career(&career), 1e-12, "career");
}

#[test]
fn a_budget_counts_the_formulas_and_refuses_a_product_before_listing_it() {
    let wide = |terms: usize| {
        let names: Vec<String> = (0..terms).map(|i| i.to_string()).collect();
        let model = Sketch::new(1000, 2).free(&names.iter().map(|name| (&**name, 0.0)).collect::<Vec<_>>());
        Compiler::new()
            .max_bytes(1_000_000)
            .compile(&model.utility(|_, _, theta| theta.iter().copied().sum()))
    };
    assert!(wide(3).is_ok() && message(wide(300)).contains("more than 1000000 bytes"));
    assert!(message(Processes { count: 6, levels: 200 }.compile()).contains("more than 10000000 states"));
    let brands = Brands { brands: 10, with_sales: 10 };
    assert!(message(Compiler::new().max_bytes(3_000_000).compile_parallel(&brands)).contains("max_bytes"));
}

#[test]
fn a_long_sum_has_the_right_weights_in_any_order() {
    const COUNT: usize = 150;
    fn formula(seed: u64, theta: &[Real]) -> Real {
        let mut random = rand_chacha::ChaCha8Rng::seed_from_u64(seed);
        let mut sums = [Real::ZERO; 3];
        for _ in 0..900 {
            let (which, other) = (random.random_range(0..3), sums[random.random_range(0..3)]);
            let term = theta[random.random_range(0..COUNT)] * random.random_range(-1.0..1.0);
            sums[which] = match random.random_range(0..100) {
                0 => 0.5 * (sums[which] - other),
                1 => sums[which] + (0.1 * other).logistic(),
                2..20 => term + 0.97 * sums[which] + 0.01,
                _ => sums[which] - term,
            };
        }
        sums.into_iter().sum()
    }
    let names: Vec<String> = (0..COUNT).map(|i| i.to_string()).collect();
    let starts: Vec<(&str, f64)> =
        names.iter().enumerate().map(|(i, name)| (&**name, (i as f64).sin())).collect();
    let model = Sketch::new(20, 1)
        .free(&starts)
        .discount(0.0)
        .utility(|state, _, theta| formula(state as u64, theta))
        .compiled();
    let theta = model.parameters().values();
    let plain = |state: usize, theta: &[f64]| {
        formula(state as u64, &theta.iter().map(|&x| x.into()).collect::<Vec<Real>>()).constant().unwrap()
    };
    let compiled = |theta: &[f64]| solve(&model, theta, &Logit).unwrap().values();
    assert_close(
        &compiled(&theta),
        &(0..20).map(|state| plain(state, &theta)).collect::<Vec<_>>(),
        1e-11,
        "values",
    );
    let moved = |step: f64| [&[theta[0] + step], &theta[1..]].concat();
    let slopes =
        [derivative(|step| compiled(&moved(step))[0], 1e-3), derivative(|step| plain(0, &moved(step)), 1e-3)];
    assert_close(&slopes[..1], &slopes[1..], 1e-8, "slope");

    let cancels = |_, _, theta: &[Real]| {
        let rest =
            theta.iter().rev().fold(theta.iter().copied().sum::<Real>() + 2.0, |sum, &term| sum - term);
        rest.constant().unwrap().into()
    };
    assert!(
        !Sketch::new(1, 1)
            .free(&starts)
            .utility(cancels)
            .compiled()
            .roles()
            .iter()
            .any(|role| role.in_utility())
    );
}

#[test]
fn the_scores_of_many_choices_add_up_to_the_gradient() {
    let model = Brands { brands: 24, with_sales: 1 }.compile().unwrap();
    let nests = [(0..10).collect::<Vec<_>>(), (10..24).collect()];
    let nested = NestedLogit::new(&nests, &[0.5, 0.8]).unwrap();
    let panel =
        Simulation::new(40, 10).run(&solve(&model, &model.parameters().values(), &nested).unwrap()).unwrap();
    let estimator = Nfxp::new(&model, &panel);
    let mixture = SymmetricMixture::logit(24).unwrap();
    // At the last start, one brand is seen with a probability below 10⁻³⁰.
    let rare = estimator.clone().start(
        &format!("brand_{}", panel.observations().iter().map(|row| row.choice()).max().unwrap()),
        -80.0,
    );
    for estimator in [
        estimator.clone(),
        estimator.clone().estimate_shocks(&nested),
        estimator.clone().shocks(&mixture),
        rare,
    ] {
        let mut likelihood = estimator.likelihood().unwrap();
        let (point, mut gradient) = (likelihood.unknowns().start(), vec![0.0; likelihood.dimension()]);
        likelihood.value_and_gradient(&point, &mut gradient).unwrap();
        assert_close(
            &likelihood.by_person(&point).unwrap().scores.sum_axis(ndarray::Axis(0)),
            &gradient,
            1e-8,
            "gradient",
        );
    }
}

//! Exact sets and confidence sets of binary models.

use super::*;

/// The true parameters on the logit's scale.
fn renormalised(model: &Problem, shocks: &GumbelMixture) -> Vec<f64> {
    let mut theta = truth(model);
    Normalisation::of(model).unwrap().apply(&mut theta, &mut shocks.clone()).unwrap();
    theta
}

fn with_chances(model: &Table, chances: &[f64]) -> ExactSet<'static> {
    ExactSet::new(
        &Policy::new(model, |state, _| [1.0 - chances[state], chances[state]]).unwrap(),
        model.parameters(),
    )
    .unwrap()
}

#[test]
fn the_set_of_one_static_choice_has_its_closed_form() {
    // P(ε > a) = 0.2, and the halves of ε have the means ±2·ln 2. The median is at least the lower of those, and so is a. The most for a is
    // with 0.3 of the mass at that median, and 0.2 at a.
    let model = one_shot(Parameters::new().free("a", 0.0), 0.0, &[&[-1.0]]);
    let (low, high) = with_chances(&model, &[0.2]).range("a").unwrap().unwrap();
    let half = 2.0 * 2f64.ln();
    assert_close([&low, &high], &[-half, (0.5 * half + 0.3 * half) / 0.2], 1e-6, "ends");
    let in_other_units = one_shot(Parameters::new().free("a", 0.0), 0.0, &[&[-1e-12]]);
    assert_close(
        [&with_chances(&in_other_units, &[0.2]).range("a").unwrap().unwrap().1],
        &[1e12 * high],
        1e-6,
        "units",
    );
}

#[test]
fn a_model_with_known_shocks_lies_in_its_set_and_a_point_beyond_an_end_does_not() {
    for periods in [None, Some(6)] {
        let [model, reversed] = [Zoo::InOrder, Zoo::Reversed].map(|zoo| zoo.entry_for(periods).model);
        // Normal shocks whose difference has E|ε| = 2·ln 2 are on the logit's scale.
        let normal = IndependentNormal::new(&[2f64.ln() * std::f64::consts::PI.sqrt(); 2]).unwrap();
        for (shocks, theta) in
            [(&two_humps() as &dyn Shocks, renormalised(&model, &two_humps())), (&normal, truth(&model))]
        {
            let set = exact(&model, shocks);
            assert!(set.has_logit_scale() && set.contains(&theta).unwrap(), "{}", shocks.name());
            for (i, name) in set.names().iter().enumerate() {
                let (low, high) = set.range(name).unwrap().unwrap();
                let mut beyond = theta.clone();
                beyond[i] = high + 0.01 * (high - low);
                assert!(
                    low < theta[i] && theta[i] < high && !set.contains(&beyond).unwrap(),
                    "{name}: {low} to {high}"
                );
            }
        }
        let [forward, backward] = [&model, &reversed].map(|model| exact(model, &Logit));
        for name in forward.names() {
            let [first, second]: [[f64; 2]; 2] =
                [&forward, &backward].map(|set| set.range(name).unwrap().unwrap().into());
            assert_close(&first, &second, 1e-4, name);
        }
    }
}

#[test]
fn an_exact_set_has_a_limit_as_the_discount_nears_one() {
    let ends = |discount: f64| -> [f64; 2] {
        let bus = ddc_models::Bus::group4().discount(discount).compile().unwrap();
        exact(&bus, &Logit).range("RC").unwrap().unwrap().into()
    };
    assert_close(&ends(1.0 - 1e-8), &ends(1.0 - 1e-6), 1e-3, "RC");
}

#[test]
fn a_polygon_has_the_ranges_of_all_sums_and_the_points_of_its_set() {
    let bus = ddc_models::StylisedBus::new().compile().unwrap();
    let set = exact(&bus, &Logit);
    let polygon = set.polygon("theta0", "theta1").unwrap();
    for angle in (0..12).map(|i| 0.26 * f64::from(i)) {
        let weights = [angle.cos() / 30.0, angle.sin() / 0.02];
        let sums = || polygon.corners().iter().map(|corner| weights[0] * corner[0] + weights[1] * corner[1]);
        let range: [f64; 2] =
            set.range_of_sum(&[("theta0", weights[0]), ("theta1", weights[1])]).unwrap().unwrap().into();
        assert_close(
            &[sums().fold(f64::MAX, f64::min), sums().fold(f64::MIN, f64::max)],
            &range,
            3e-4,
            "sum",
        );
    }
    let grid: Vec<[f64; 2]> =
        (0..400).map(|i| [-2.03 + 1.7 * f64::from(i % 20), -0.0003 - 0.0012 * f64::from(i / 20)]).collect();
    let inside: Vec<bool> = grid.par_iter().map(|point| set.contains(point).unwrap()).collect();
    assert_eq!(inside, grid.iter().map(|&point| polygon.contains(point)).collect::<Vec<_>>());
    let area = inside.iter().filter(|&&is_inside| is_inside).count() as f64 * 1.7 * 0.0012;
    assert!((polygon.area() / area - 1.0).abs() < 0.15, "{} and {area}", polygon.area());

    let [x, y] = [5.0727, -0.002293];
    let halfway = polygon.corners().iter().map(|corner| [0.5 * (corner[0] + x), 0.5 * (corner[1] + y)]);
    assert_close([&polygon.share_covered(halfway.chain([[100.0, 1.0]]))], &[0.25], 1e-9, "covered");
}

#[test]
fn an_exact_set_says_when_it_is_empty_or_unbounded_and_what_it_cannot_take() {
    let line = Parameters::new().free("a", 0.0).free("b", 0.0);
    let features: [&[f64]; 3] = [&[1.0, 0.0], &[1.0, 1.0], &[1.0, 2.0]];
    let model = one_shot(line.clone(), 0.0, &features);
    // With a slope of 1 that is known, the probabilities cannot fall.
    let rising = one_shot(Parameters::new().free("a", 0.0), 1.0, &[&[1.0], &[1.0]]);
    let falling = with_chances(&rising, &[0.6, 0.3]);
    assert!(
        falling.is_empty() && falling.range("a").unwrap().is_none() && !falling.contains(&[0.0]).unwrap()
    );
    // That slope sets the scale, so the shocks can be as wide as one likes.
    let set = with_chances(&rising, &[0.3, 0.6]);
    assert!(!set.has_logit_scale() && set.range("a").unwrap() == Some((f64::NEG_INFINITY, f64::INFINITY)));

    let twice = one_shot(line.clone(), 0.0, &[&[1.0, 1.0]]);
    let set = with_chances(&twice, &[0.4]);
    assert!(
        set.range("b").unwrap().unwrap().1.is_infinite()
            && set.range_of_sum(&[("a", 1.0), ("b", 1.0)]).unwrap().unwrap().1.is_finite()
    );
    assert!(message(set.polygon("a", "b")).contains("unbounded in a and b"));
    let mut bounded = line;
    bounded.set_bounds("b", -0.5, 2.0).unwrap();
    let ends: [f64; 2] =
        with_chances(&one_shot(bounded, 0.0, &[&[1.0, 1.0]]), &[0.4]).range("b").unwrap().unwrap().into();
    assert_close(&ends, &[-0.5, 2.0], 1e-6, "bounds");

    // A state in which one choice is certain bounds the slope from one side only.
    let set = with_chances(&model, &[0.4, 1.0, 1.0]);
    assert!(set.contains(&[-0.5, 50.0]).unwrap() && !set.contains(&[-0.5, -0.1]).unwrap());
    let either_way = one_shot(model.parameters().clone(), 0.0, &[&[1.0, 0.0], &[1.0, -1.0], &[1.0, 1.0]]);
    assert_close(
        &<[f64; 2]>::from(with_chances(&either_way, &[0.4, 1.0, 1.0]).range("b").unwrap().unwrap()),
        &[0.0; 2],
        1e-7,
        "certain both ways",
    );
    assert!(message(set.contains(&[1.0])).contains("a, b") && message(set.range("c")).contains('c'));
    assert!(message(set.range_of_sum(&[("a", f64::NAN)])).contains("NaN"));

    let refusal = |model: &Problem| {
        message(ExactSet::new(
            &solve(model, &truth(model), &Logit).unwrap().policy().unwrap(),
            model.parameters(),
        ))
    };
    assert!(refusal(&Zoo::InOrder.entry_for(Some(5001)).model).contains("the limit is 100000"));
    assert!(refusal(&Zoo::InOrder.pantry().model).contains("needs two choices"));
    assert!(
        refusal(&RandomModel::new(Shape::Tangle, 5, 2, 0.9, 0).compile().unwrap())
            .contains("no linear coefficient")
    );
}

#[test]
fn a_model_of_thousands_of_states_has_the_same_set_with_its_choices_reversed_and_it_can_be_cancelled() {
    let [model, reversed] = [Zoo::InOrder, Zoo::Reversed].map(|zoo| zoo.retirement().model);
    let [forward, backward]: [[f64; 2]; 2] =
        [&model, &reversed].map(|model| exact(model, &Logit).range("rest").unwrap().unwrap().into());
    assert_close(&forward, &backward, 1e-6, "reversed");
    // Where all else is zero, one probability is left, and the intercept reaches the mean of half the shocks.
    assert_close([&forward[1]], &[2.0 * 2f64.ln()], 1e-7, "the tip");
    let (set, mut theta) = (exact(&model, &two_humps()), renormalised(&model, &two_humps()));
    assert!(set.contains(&theta).unwrap());
    theta[1] *= 1.001;
    assert!(!set.contains(&theta).unwrap());

    let policy = solve(&model, &theta, &Logit).unwrap().policy().unwrap();
    assert!(
        message(ExactSet::with_observer(&policy, model.parameters(), &AtomicBool::new(true)))
            .contains("cancelled")
    );
}

#[test]
fn a_confidence_set_is_convex_and_passes_on_the_warnings_of_its_posterior() {
    let model = Zoo::Reversed.entry_for(Some(3)).model;
    let counts = solve(&model, &truth(&model), &Logit).unwrap().expected_counts(200.0).unwrap();
    let sampler = Sampler::new(&model, &counts).around(&logit(&model, &counts)).symmetric();
    let posterior = sampler.chains(2).warm_up(50).draws(50).run().unwrap();
    let set = ConfidenceSet::new(&posterior, model.parameters()).unwrap();
    assert!(matches!(set.warnings(), [Warning::NotMixed { .. }, ..]), "{:?}", set.warnings());
    assert!(set.contains(&truth(&model)).unwrap());

    let mut parameters = model.parameters().clone();
    parameters.set_bounds("entry", 1.0, 9.0).unwrap();
    let set = ConfidenceSet::new(&posterior, &parameters).unwrap();
    let polygon = set.polygon("size", "entry").unwrap();
    let (low, high) = set.range("size").unwrap().unwrap();
    assert!(polygon.contains([0.35, 2.5]) && low > 0.0);
    assert!(!set.contains(&[-1.6, 1.01 * high, 2.5]).unwrap() && !set.contains(&[-1.6, 0.35, 0.5]).unwrap());
    assert!(!polygon.contains([0.99 * high, 1.1]) && !set.contains(&[-1.6, 0.99 * high, 1.1]).unwrap());
}

/// How often the confidence set holds each true parameter, and last all at once, in so many samples with two-humped shocks.
fn held_by_confidence_sets(model: &Table, samples: u64, observations: usize) -> Vec<usize> {
    let (model, shocks) = (model.clone(), two_humps());
    let mut held = vec![0; model.parameters().len() + 1];
    for seed in 0..samples {
        let counts = simulate(&model, &shocks, observations, seed);
        let sampler = Sampler::new(&model, &counts).around(&logit(&model, &counts)).symmetric();
        let set = ConfidenceSet::new(
            &sampler.chains(2).warm_up(100).draws(200).seed(seed).run().unwrap(),
            model.parameters(),
        )
        .unwrap();
        for ((held, name), theta) in held.iter_mut().zip(set.names()).zip(renormalised(&model, &shocks)) {
            let (low, high) = set.range(name).unwrap().unwrap();
            *held += usize::from((low..=high).contains(&theta));
        }
        held[set.names().len()] += usize::from(set.contains(&renormalised(&model, &shocks)).unwrap());
    }
    held
}

#[test]
fn a_confidence_set_holds_the_truth_and_shrinks_to_the_exact_set() {
    let model = Zoo::InOrder.entry().model;
    assert_eq!(held_by_confidence_sets(&model, 1, 4000), [1; 4]);
    let (low, high) = exact(&model, &Logit).range("entry").unwrap().unwrap();
    let excess = |visits: f64| {
        let counts = solve(&model, &truth(&model), &Logit).unwrap().expected_counts(visits).unwrap();
        let sampler = Sampler::new(&model, &counts)
            .around(&logit(&model, &counts))
            .symmetric()
            .chains(2)
            .warm_up(100)
            .draws(100);
        assert!(
            message(ConfidenceSet::new(&sampler.prior_draws().unwrap(), model.parameters()))
                .contains("mixture's posterior")
        );
        let range = ConfidenceSet::new(&sampler.run().unwrap(), model.parameters())
            .unwrap()
            .range("entry")
            .unwrap()
            .unwrap();
        assert!(range.0 <= low + 1e-4 && range.1 > high, "{range:?}");
        range.1 - high
    };
    let (wide, narrow) = (excess(100.0), excess(1e6));
    assert!(narrow < 0.1 * wide && narrow < 0.02 * high, "{wide} and {narrow}");
}

#[test]
#[ignore = "takes minutes"]
fn the_confidence_set_of_a_binary_model_covers_its_parameters() {
    let mut machine = TableModel::builder(Parameters::new().free("price", 3.0).free("upkeep", 0.2), 0.99);
    for (wear, replaces) in (0..60).map(|option| (option / 2, option % 2)) {
        let (kept, features) = if replaces == 1 { (0, [-1.0, 0.0]) } else { (wear, [0.0, -(wear as f64)]) };
        machine.option(wear, replaces, 0.0, &features, &[(kept, 0.4), ((kept + 1).min(29), 0.6)]).unwrap();
    }
    for model in [
        Zoo::InOrder.entry().model,
        Zoo::Reversed.entry_for(Some(5)).model,
        machine.build().unwrap().compile().unwrap(),
    ] {
        let held = held_by_confidence_sets(&model, 40, 4000);
        println!("{model:?}: {held:?} of 40");
        assert!(held.iter().all(|&held| held >= 33));
    }
}

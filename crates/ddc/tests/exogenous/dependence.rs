//! Finite dependence in models with exogenous parts.

use ddc::ccp::{invert_policy, value_differences};
use ddc_testkit::{Processes, message};
use rayon::prelude::*;

use super::twin::{Ready, Shape, Twin, for_both};
use super::*;

/// The gaps between the values along paths and those of the solved model.
fn gaps<S, C>(model: &Compiled<S, C>, representation: &Representation) -> Result<f64, ddc::fit::Error> {
    let theta = model.parameters().values();
    let policy = solve(model, &theta, &Logit)?.policy()?;
    let got = value_differences(model, &theta, &Logit, &policy, representation, 0)?;
    let want = invert_policy(model, &theta, &Logit, &policy)?;
    let gaps = got.iter().zip(&want).filter(|(got, want)| got != want).map(|(got, want)| (got - want).abs());
    Ok(gaps.max_by(f64::total_cmp).unwrap_or(0.0))
}

/// Sequences that end in the renewal, and differ by the first choice and the state.
fn detours(model: &Ready) -> Representation {
    Representation::sequences(model, |place, choice| match place.levels[0] % 2 {
        0 => vec![choice, 0],
        _ => vec![0, choice, 0],
    })
}

#[test]
fn paths_give_the_solved_values_or_are_refused_as_in_the_twin() {
    let outcomes = (500..600).into_par_iter().map(|seed| {
        let twin = Twin::random(seed);
        let twin = Twin { is_finite: seed % 3 == 0, discount: twin.discount.min(0.9999), ..twin };
        let (models, mut found) = (twin.both(), 0);
        for representation in [|_: &Ready| Representation::finite_dependence(), detours] {
            match models.each_ref().map(|model| gaps(model, &representation(model))) {
                [Ok(gap), _] => {
                    assert!(gap < 1e-8, "{twin:?}: {gap}");
                    found += 1;
                }
                // The declared model has more states: also the levels that cannot be reached.
                [Err(_), Ok(_)] => assert!(twin.is_entangled, "{twin:?}"),
                [Err(_), Err(_)] => {}
            }
        }
        found
    });
    assert!((50..150).contains(&outcomes.sum::<usize>()));
}

#[test]
fn a_refusal_names_the_state_and_the_choices() {
    let model = &Twin { is_entangled: true, ..Twin::plain(Shape::Renewal) }.both()[0];
    let refusal = |sequence: &'static [usize]| {
        message(gaps(model, &Representation::sequences(model, |_, _| sequence.to_vec())))
    };
    for (sequence, cause) in [(&[2][..], "do not meet: state Place"), (&[1, 0], "where 1 is not available")] {
        let refusal = refusal(sequence);
        assert!(refusal.contains("from state Place") && refusal.contains(cause), "{refusal}");
    }
    let uneven = Representation::sequences(model, |_, choice| vec![0; 1 + choice]);
    assert!(message(gaps(model, &uneven)).contains("differ in length"));
}

/// The errors carry those of the first stages, and so test the derivatives in the CCPs and in the transitions.
#[test]
fn longer_sequences_give_the_twins_one_fit() {
    for (is_finite, periods) in [(false, 8), (true, 5), (true, 4)] {
        let models = Twin { is_finite, markets: 1, cores: 3, ..Twin::plain(Shape::Renewal) }.both();
        let solution = solve(&models[0], &models[0].parameters().values(), &Logit).unwrap();
        let panels = for_both(&models, Simulation::new(20_000, periods).seed(1).run(&solution).unwrap());
        for transitions in [Transitions::TwoStage, Transitions::Joint] {
            let [declared, listed] = [0, 1].map(|which| {
                let estimator = Ccp::new(&models[which], &panels[which]).transitions(transitions);
                estimator.representation(detours(&models[which])).run().unwrap()
            });
            assert_same_fit(&declared, &listed, 1e-4);
        }
    }
}

/// Listed, its paths would have 10⁹ weights.
#[test]
fn a_large_product_is_not_listed() {
    let model = Processes { count: 4, levels: 12 }.compile().unwrap();
    assert!(gaps(&model, &Representation::finite_dependence()).unwrap() < 1e-9);
}

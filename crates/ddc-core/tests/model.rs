//! Compiling models: what is listed, what is derived, and what is refused.

use std::cell::Cell;

use ddc_core::engine::Primitives;
use ddc_core::{Compiler, Horizon, Model, Next, Parameters, Real};
use ddc_testkit::{assert_close, derivative, message};

/// Five states on a ring, with parts that a test swaps out.
#[derive(Clone)]
struct Ring {
    parameters: Parameters,
    utility: fn(u32, char, &[Real]) -> Real,
    transition: fn(u32, char, &[Real], &mut Next<u32>),
    available: fn(u32, char) -> bool,
    discount: fn(&[Real]) -> Real,
    horizon: Horizon,
}

fn ring() -> Ring {
    Ring {
        parameters: Parameters::new().free("x", 0.7).free("y", 1.3),
        utility: |state, choice, theta| if choice == 'a' { theta[0] * f64::from(state) } else { -theta[1] },
        transition: |state, choice, _, next| next.push(if choice == 'a' { (state + 1) % 5 } else { 0 }, 1.0),
        available: |_, _| true,
        discount: |_| 0.9.into(),
        horizon: Horizon::Infinite,
    }
}

impl Model for Ring {
    type State = u32;
    type Choice = char;

    fn choices(&self) -> Vec<char> {
        vec!['a', 'b']
    }
    fn initial_states(&self) -> Vec<u32> {
        vec![2]
    }
    fn parameters(&self) -> Parameters {
        self.parameters.clone()
    }
    fn discount(&self, theta: &[Real]) -> Real {
        (self.discount)(theta)
    }
    fn utility(&self, &state: &u32, choice: char, theta: &[Real]) -> Real {
        (self.utility)(state, choice, theta)
    }
    fn transition(&self, &state: &u32, choice: char, theta: &[Real], next: &mut Next<u32>) {
        (self.transition)(state, choice, theta, next);
    }
    fn is_available(&self, &state: &u32, choice: char) -> bool {
        (self.available)(state, choice)
    }
    fn horizon(&self) -> Horizon {
        self.horizon
    }
}

#[test]
fn states_are_listed_breadth_first_and_equal_rows_stored_once() {
    let model = ring().compile().unwrap();
    assert_eq!(model.states(), [2, 3, 0, 4, 1]);
    assert_eq!(model.state_index(&4), Ok(3));
    assert_eq!(model.transitions().row_count(), 1 + 5);
}

#[test]
fn rows_are_shared_only_if_they_are_equal_at_all_parameters() {
    // At the starting values the two rows are equal by coincidence.
    let transition = |_, choice, theta: &[Real], next: &mut Next<u32>| {
        let stay = if choice == 'a' { theta[0].logistic() } else { (2.0 - theta[1]).logistic() };
        next.push(0, stay);
        next.push(1, 1.0 - stay);
    };
    assert_eq!(Ring { transition, ..ring() }.compile().unwrap().transitions().row_count(), 1 + 2);
}

#[test]
fn an_outcome_of_probability_zero_is_not_reached() {
    let transition = |state, _, _: &[Real], next: &mut Next<u32>| {
        next.push(state + 1, 0.0);
        next.push(state, 0.25);
        next.push(state, 0.75);
    };
    assert_eq!(Ring { transition, ..ring() }.compile().unwrap().states(), [2]);
}

#[test]
fn the_form_of_the_utility_is_read_exactly() {
    let model = ring().compile().unwrap();
    assert!(model.utility_is_proportional() && model.roles().iter().all(|role| role.is_coefficient()));
    let intercepts = model.intercepts();
    assert_eq!(
        (intercepts[0], intercepts[1].map(|intercept| (intercept.parameter, intercept.weight))),
        (None, Some((1, -1.0)))
    );

    // Linear wherever one might sample it, yet not linear.
    let kinked = Ring { utility: |_, _, theta| theta[0].min(1e300) + theta[1] - theta[1], ..ring() }
        .compile()
        .unwrap();
    assert!(
        kinked.roles()[0].in_utility()
            && !kinked.roles()[0].is_coefficient()
            && !kinked.roles()[1].in_utility()
    );
    assert!(!kinked.utility_is_proportional());
    assert!(
        !Ring { utility: |_, _, theta| theta[0] + 1.0, ..ring() }
            .compile()
            .unwrap()
            .utility_is_proportional()
    );

    let discounted = Ring { discount: |theta| theta[1].logistic(), ..ring() }.compile().unwrap();
    assert!(discounted.roles()[1].in_discount() && discounted.intercepts() == [None, None]);
}

#[test]
fn every_operation_has_the_right_value_and_derivatives() {
    fn formula(state: u32, theta: &[Real]) -> Real {
        let (x, y, s) = (theta[0], theta[1], f64::from(state));
        let powers = (x + s).powf(y) + y.sqrt() * x.powi(3) + Real::from(s).powf(y);
        let logs = (s * x).exp() / (1.0 + y).ln() - x.exp_m1() * y.ln_1p();
        let kinks = (x - s).abs() + x.max(s) * y.min(s) + 2.0 / y;
        let mut total =
            powers + logs + kinks + (3.0 * x) / (y - s) + [x, y, x - y].into_iter().product::<Real>();
        total -= (x * y).normal_cdf() * (y - s).logistic() / 4.0;
        total
    }
    let plain = |s: f64, x: f64, y: f64| {
        let powers = (x + s).powf(y) + y.sqrt() * x.powi(3) + s.powf(y);
        let logs = (s * x).exp() / (1.0 + y).ln() - x.exp_m1() * y.ln_1p();
        let kinks = (x - s).abs() + x.max(s) * y.min(s) + 2.0 / y;
        let last = ddc_math::special::normal_cdf(x * y) / (1.0 + (s - y).exp()) / 4.0;
        powers + logs + kinks + 3.0 * x / (y - s) + x * y * (x - y) - last
    };
    let model = Ring { utility: |state, _, theta| formula(state, theta), ..ring() }.compile().unwrap();
    let (mut primitives, (x, y)) = (Primitives::new(&model), (0.4, 1.9));
    primitives.update(&[x, y]).unwrap();
    let mut changes = primitives.sensitivities();
    primitives.push_forward(&[1.0, -2.0], &mut changes);
    for (index, &state) in model.states().iter().enumerate() {
        let (option, s) = (model.layout().option(index, 1), f64::from(state));
        assert_close([&primitives.utilities()[option]], [&plain(s, x, y)], 1e-14, "value");
        let want = [derivative(|h| plain(s, x + h, y), 1e-4), derivative(|h| plain(s, x, y + h), 1e-4)];
        assert_close([&changes.utilities[option]], [&(want[0] - 2.0 * want[1])], 1e-8, "forward");
        let (mut weights, mut gradient) = (primitives.sensitivities(), [0.0; 2]);
        weights.utilities[option] = 1.0;
        primitives.pull_back(&mut weights, &mut gradient);
        assert_close(&gradient, &want, 1e-8, "reverse");
    }
}

#[test]
fn a_real_kept_from_an_earlier_state_is_refused() {
    thread_local!(static KEPT: Cell<Option<Real>> = const { Cell::new(None) });
    let utility = |_, _, theta: &[Real]| KEPT.replace(Some(theta[0] + theta[1])).unwrap_or(Real::ZERO);
    assert!(message(Ring { utility, ..ring() }.compile()).contains("in state 3, the model uses a `Real`"));
}

#[test]
fn faults_of_a_model_are_named_with_their_place() {
    let refused = |model: Ring, words: &str| {
        let message = message(Compiler::new().max_states(50).compile(&model));
        assert!(message.contains(words), "{message}");
    };
    refused(
        Ring { transition: |_, _, _, next| next.push(0, 0.9), ..ring() },
        "choice 'a' in state 2, the probabilities of the next states sum to 0.9",
    );
    refused(Ring { transition: |_, _, _, next| next.push(0, 0.0), ..ring() }, "sum to 0,");
    refused(
        Ring { transition: |_, _, _, next| next.push(7, -0.1), ..ring() },
        "the probability of state 7 is -0.1",
    );
    refused(Ring { transition: |_, _, _, next| next.push(7, f64::NAN), ..ring() }, "is NaN");
    refused(
        Ring { transition: |_, _, theta, next| next.push(2, theta[0]), ..ring() },
        "state 2, the probabilities of the next states sum to 0.7",
    );
    refused(Ring { transition: |_, _, theta, next| next.push(2, -theta[0]), ..ring() }, "is -0.7");
    refused(
        Ring { transition: |state, _, _, next| next.push(state + 1, 1.0), ..ring() },
        "more than 50 states, the limit, by state 52",
    );
    refused(Ring { available: |state, _| state != 4, ..ring() }, "no choice is available in state 4");
    refused(
        Ring { utility: |state, _, _| f64::from(state).ln().into(), ..ring() },
        "choice 'a' in state 0 is -inf",
    );
    refused(
        Ring { utility: |state, _, theta| (theta[0] * f64::from(3 - state.min(3)) - 0.1).ln(), ..ring() },
        "in state 3 is NaN",
    );
    refused(Ring { discount: |_| 1.0.into(), ..ring() }, "a discount of 1 needs a finite horizon");
    refused(Ring { discount: |theta| theta[1], ..ring() }, "the discount is 1.3");
    refused(Ring { horizon: Horizon::Finite(0), ..ring() }, "horizon is 0");
    refused(Ring { horizon: Horizon::Finite(usize::MAX), ..ring() }, "times periods");
    refused(
        Ring { parameters: Parameters::new().free("x", 0.0).fixed("x", 1.0), ..ring() },
        "parameter x: the name is used twice",
    );
    refused(
        Ring { parameters: Parameters::new().free("x", 0.0).bounded("y", 2.0, 0.0, 1.0), ..ring() },
        "parameter y: its value 2 is outside",
    );
    refused(
        Ring { parameters: Parameters::new().simplex("p", &[0.5, 0.25]), ..ring() },
        "parameter p: its probabilities sum to 0.75",
    );
    assert!(Ring { discount: |_| 1.0.into(), horizon: Horizon::Finite(3), ..ring() }.compile().is_ok());
}

#[test]
fn a_failed_update_leaves_no_stale_primitives() {
    let model = Ring { utility: |_, _, theta| theta[0].ln(), discount: |theta| theta[1] / 2.0, ..ring() }
        .compile()
        .unwrap();
    let mut primitives = Primitives::new(&model);
    primitives.update(&[1.0, 1.0]).unwrap();
    assert!(primitives.update(&[-1.0, 0.5]).is_err() && primitives.update(&[-1.0, 0.5]).is_err());
    primitives.update(&[2.0, 0.5]).unwrap();
    assert_eq!((primitives.utilities()[0], primitives.discount()), (2f64.ln(), 0.25));
    assert!(message(primitives.update(&[1.0])).contains("1 parameter values were given"));
    assert!(message(primitives.update(&[1.0, f64::NAN])).contains("parameter y"));
}

#[test]
fn a_panel_is_sorted_and_counted() {
    let model = ring().compile().unwrap();
    let mut panel = model.panel();
    for (id, period, state, choice) in [("b", 1991, 3, 'b'), ("a", 5, 2, 'a'), ("b", 1980, 2, 'a')] {
        panel.push(id, period, &state, choice).unwrap();
    }
    let panel = panel.build().unwrap();
    let periods: Vec<_> = panel
        .people()
        .map(|person| (person.id, person.observations.iter().map(|row| row.period()).collect()))
        .collect();
    assert_eq!(periods, [("b", vec![1980, 1991]), ("a", vec![5])]);
    let table = panel.counts().table();
    assert_eq!((table[[0, 0]], table[[1, 1]], table.sum()), (2.0, 1.0, 3.0));
}

#[test]
fn faults_of_data_are_named_with_their_row() {
    let model = Ring {
        available: |state, choice| state != 3 || choice == 'a',
        horizon: Horizon::Finite(4),
        ..ring()
    }
    .compile()
    .unwrap();
    let mut panel = model.panel();
    panel.push(1, 0, &2, 'a').unwrap();
    assert!(message(panel.push(1, 1, &9, 'a')).starts_with("row 2: state 9 is not in the model"));
    assert_eq!(message(panel.push(1, 1, &3, 'b')), "row 2: choice 'b' is not available in state 3");
    assert!(message(panel.push(1, 1, &3, 'z')).contains("choice 'z' is not one"));
    assert!(message(panel.push(1, 4, &3, 'a')).contains("period 4 is outside the horizon"));
    panel.push(1, 0, &3, 'a').unwrap();
    assert_eq!(message(panel.build()), "person 1 has period 0 twice, in rows 1 and 2");

    let mut counts = model.counts();
    assert!(message(counts.add(&2, 'a', 1.0)).contains("needs its period"));
    assert!(message(counts.add_in_period(0, &2, 'a', -1.0)).starts_with("row 2: the count is -1"));
    assert!(message(counts.add_in_period(0, &3, 'b', 0.5)).contains("not available"));
    counts.add_in_period(0, &3, 'b', 0.0).unwrap();
    counts.add_in_period(3, &3, 'a', 0.5).unwrap();
    let counts = counts.build();
    assert_eq!((counts.total(), counts.check(&model)), (0.5, Ok(())));
    assert!(counts.check(&ring().compile().unwrap()).is_err());
}

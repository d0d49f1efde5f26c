//! Any rising payoff, any marginal distribution, the mixed logit, and correlations by state.

use ddc::core::Compiler;
use ddc::solve::Induction;
use ddc_testkit::assert_mean;
use rand::{Rng, SeedableRng};

use crate::*;

type Pays = fn(usize, usize, &[Real], &[f64]) -> Payoff;

/// A fisher stays in port, or goes to the near or the far ground, and gets to know the sea.
#[derive(Clone, Copy)]
struct Fisher {
    pays: Pays,
    common_shocks: usize,
    /// Whether the two grounds' shocks are correlated, the more so with skill.
    is_correlated: bool,
    skills: usize,
}

fn fisher(pays: Pays) -> Fisher {
    Fisher { pays, common_shocks: 0, is_correlated: false, skills: 4 }
}

impl NonSeparableModel for Fisher {
    type State = usize;
    type Choice = usize;

    fn choices(&self) -> Vec<usize> {
        vec![0, 1, 2]
    }
    fn initial_states(&self) -> Vec<usize> {
        vec![0]
    }
    fn parameters(&self) -> Parameters {
        let all = Parameters::new().free("rest", 0.8).free("skill", 0.15).bounded("spread", 0.3, 0.05, 2.0);
        all.bounded("shape", 0.5, 0.05, 0.95).bounded("link", 0.2, -0.3, 0.3).fixed_if(!self.is_correlated)
    }
    fn discount(&self, _: &[Real]) -> Real {
        0.8.into()
    }
    fn common_shocks(&self) -> usize {
        self.common_shocks
    }
    fn payoff(&self, &skill: &usize, choice: usize, theta: &[Real], common: &[f64]) -> Payoff {
        (self.pays)(skill % 4, choice, theta, common)
    }
    fn transition(&self, &skill: &usize, choice: usize, _: &[Real], next: &mut Next<usize>) {
        next.push([skill.saturating_sub(1), skill, (skill + 1).min(self.skills - 1)][choice], 1.0);
    }
    fn correlation_in(&self, &skill: &usize, first: usize, second: usize, theta: &[Real]) -> Option<Real> {
        (self.is_correlated && skill > 0 && (first, second) == (1, 2)).then(|| theta[4] * (skill % 4) as f64)
    }
}

fn catch(skill: usize, choice: usize, theta: &[Real]) -> Real {
    theta[1] * (skill * choice) as f64 - 0.2 * choice as f64
}

fn plain(skill: usize, choice: usize, theta: &[Real], _: &[f64]) -> Payoff {
    match choice {
        0 => Payoff::normal(theta[0], 0.5),
        _ => Payoff::wage(catch(skill, choice, theta), theta[2]).risk_aversion(theta[3]).plus(-1.0),
    }
}

fn as_functions(skill: usize, choice: usize, theta: &[Real], _: &[f64]) -> Payoff {
    let utility = |wage: Real| wage.powf(1.0 - theta[3]) / (1.0 - theta[3]) - 1.0;
    match choice {
        0 => Payoff::function(Marginal::Normal, |shock| theta[0] + 0.5 * shock),
        _ => Payoff::wage_function(catch(skill, choice, theta), theta[2], Marginal::Normal, utility),
    }
}

/// Rest is Weibull, and each ground has a wage of its own distribution, whose utility levels off.
fn exotic(skill: usize, choice: usize, theta: &[Real], _: &[f64]) -> Payoff {
    let utility = |wage: Real| -3.0 * (-wage * theta[3]).exp_m1();
    let wage = |marginal| Payoff::wage_function(catch(skill, choice, theta), theta[2], marginal, utility);
    match choice {
        0 => Payoff::function(Marginal::Exponential, |shock| theta[0] * shock.powf(0.4) + 0.3),
        1 => wage(Marginal::Logistic).measurement_error(0.2 * theta[0]),
        _ => wage(Marginal::Gumbel).measurement_error(0.1),
    }
}

fn mixed_logit(skill: usize, choice: usize, theta: &[Real], common: &[f64]) -> Payoff {
    let taste = theta[0] + 4.0 * theta[2] * common.first().copied().unwrap_or(0.0);
    Payoff::logit(if choice == 0 {
        Real::ZERO
    } else {
        3.0 * catch(skill, choice, theta) + taste * (choice as f64 - 1.5)
    })
}

fn assert_same_solution(first: &Solution, second: &Solution, tolerance: f64, what: &str) {
    assert_close(&first.values(), &second.values(), tolerance, what);
    assert_close(&first.choice_probabilities(), &second.choice_probabilities(), tolerance, what);
}

#[test]
fn functions_reduce_to_the_closed_forms() {
    for is_correlated in [false, true] {
        let [closed, tabulated] =
            [plain, as_functions].map(|pays| Fisher { is_correlated, ..fisher(pays) }.compile().unwrap());
        assert_same_solution(&solved(&tabulated), &solved(&closed), 2e-6, "wages");
        let panel = Simulation::new(100, 5).run(&solved(&closed)).unwrap();
        let [first, second] = [&closed, &tabulated].map(|model| {
            let rows = panel.people().map(|person| (person.id, person.observations.to_vec()));
            let mut wages = (0..500).map(|row| panel.wage(row));
            let panel = Panel::from_histories(model, rows)
                .unwrap()
                .with_wages(|_, _| wages.next().flatten())
                .unwrap();
            Nfxp::new(model, &panel).fix("shape", 0.5).run().unwrap()
        });
        assert!(distance(&first, &second) < 1e-3, "{first}\n{second}");
    }
    let gumbel: Pays = |skill, choice, theta, _| {
        let utility = if choice == 0 {
            Real::ZERO
        } else {
            3.0 * catch(skill, choice, theta) + theta[0] * (choice as f64 - 1.5)
        };
        Payoff::function(Marginal::Gumbel, |shock| utility + shock)
    };
    let [closed, tabulated] = [mixed_logit, gumbel].map(|pays| solved(&fisher(pays).compile().unwrap()));
    assert_same_solution(&tabulated, &closed, 2e-6, "the logit");
}

/// Each state's Emax and choice probabilities, from draws that the test makes itself.
fn assert_brute_force(
    solution: &Solution,
    payoffs: impl Fn(usize, &mut rand_chacha::ChaCha8Rng) -> [f64; 3],
) {
    let (mut random, futures) = (rand_chacha::ChaCha8Rng::seed_from_u64(1), solution.choice_values());
    for state in 0..4 {
        let best = |_| {
            let drawn = payoffs(state, &mut random);
            (0..3)
                .map(|choice| (choice, drawn[choice] + futures[[state, choice]]))
                .max_by(|a, b| a.1.total_cmp(&b.1))
                .unwrap()
        };
        let draws: Vec<(usize, f64)> = (0..200_000).map(best).collect();
        assert_mean(draws.iter().map(|draw| draw.1), solution.values()[state], "the Emax");
        for choice in 0..3 {
            let wanted = solution.choice_probabilities()[[state, choice]];
            assert_mean(draws.iter().map(|draw| f64::from(draw.0 == choice)), wanted, "a probability");
        }
    }
}

fn normal(random: &mut impl Rng) -> f64 {
    (-2.0 * random.random::<f64>().ln()).sqrt() * (std::f64::consts::TAU * random.random::<f64>()).cos()
}

fn gumbel(uniform: f64) -> f64 {
    -(-uniform.ln()).ln() - 0.577_215_664_901_532_9
}

#[test]
fn solutions_are_those_of_brute_force() {
    let mean = |skill: usize, choice: usize| 0.15 * (skill * choice) as f64 - 0.2 * choice as f64;
    assert_brute_force(
        &solved(&Fisher { is_correlated: true, ..fisher(exotic) }.compile().unwrap()),
        |skill, random| {
            let (link, first) = (0.2 * skill as f64, normal(random));
            let second = link * first + (1.0 - link * link).sqrt() * normal(random);
            let [near, far] = [first, second].map(|z| Real::from(z).normal_cdf().constant().unwrap());
            let utility =
                |choice, shock: f64| -3.0 * (-0.5 * (mean(skill, choice) + 0.3 * shock).exp()).exp_m1();
            [
                0.8 * (-random.random::<f64>().ln()).powf(0.4) + 0.3,
                utility(1, (near / (1.0 - near)).ln()),
                utility(2, gumbel(far)),
            ]
        },
    );
    let model = Compiler::new()
        .common_points(256)
        .compile_non_separable(&Fisher { common_shocks: 1, ..fisher(mixed_logit) });
    assert_brute_force(&solved(&model.unwrap()), |skill, random| {
        let taste = 0.8 + 1.2 * normal(random);
        [0.0, 3.0 * mean(skill, 1) - 0.5 * taste, 3.0 * mean(skill, 2) + 0.5 * taste]
            .map(|utility| utility + gumbel(random.random()))
    });
}

#[test]
fn draws_follow_each_states_correlation() {
    let model = Fisher { is_correlated: true, ..fisher(plain) }.compile().unwrap();
    let (theta, draws) = ([0.8, 0.15, 0.6, 0.2, 0.3], Integration::new().emax_draws(16_384, 0).unwrap());
    let exact = solve(&model, &theta, &Integration::new()).unwrap();
    assert_same_solution(&solve(&model, &theta, &draws).unwrap(), &exact, 2e-3, "draws");
    let independent = solve(&model, &[0.8, 0.15, 0.6, 0.2, 0.0], &Integration::new()).unwrap();
    assert!(independent.values()[3] - exact.values()[3] > 0.3);
    let finite = Finite(Fisher { is_correlated: true, ..fisher(plain) }).compile().unwrap();
    let wanted = solve(&finite, &theta, &Integration::new()).unwrap().values();
    assert_close(
        &Induction::new().run(&finite, &theta, &draws).unwrap().values(),
        &wanted,
        1e-3,
        "induction",
    );
}

struct Finite(Fisher);

impl NonSeparableModel for Finite {
    type State = usize;
    type Choice = usize;

    fn choices(&self) -> Vec<usize> {
        self.0.choices()
    }
    fn initial_states(&self) -> Vec<usize> {
        self.0.initial_states()
    }
    fn parameters(&self) -> Parameters {
        self.0.parameters()
    }
    fn discount(&self, theta: &[Real]) -> Real {
        self.0.discount(theta)
    }
    fn horizon(&self) -> Horizon {
        Horizon::Finite(5)
    }
    fn payoff(&self, state: &usize, choice: usize, theta: &[Real], common: &[f64]) -> Payoff {
        self.0.payoff(state, choice, theta, common)
    }
    fn transition(&self, state: &usize, choice: usize, theta: &[Real], next: &mut Next<usize>) {
        self.0.transition(state, choice, theta, next)
    }
    fn correlation_in(&self, state: &usize, first: usize, second: usize, theta: &[Real]) -> Option<Real> {
        self.0.correlation_in(state, first, second, theta)
    }
}

#[test]
fn derivatives_are_right_and_both_estimators_find_the_truth() {
    let cases = [
        // Where two utilities level off together, the Emax's derivatives have an error of integration near 10⁻⁵.
        (fisher(exotic), 200, 1e-4),
        (Fisher { is_correlated: true, ..fisher(plain) }, 600, 1e-3),
        (Fisher { common_shocks: 1, ..fisher(mixed_logit) }, 3000, 1e-7),
    ];
    for (fisher, people, tolerance) in cases {
        let model = Compiler::new().common_points(16).compile_non_separable(&fisher).unwrap();
        let few = Simulation::new(4, 5).run(&solved(&model)).unwrap();
        let fine = Integration::new().nodes(1024).unwrap().points(2000).unwrap();
        check_derivatives(&Nfxp::new(&model, &few).shocks(&fine), tolerance, &format!("{people}"));
        let panel = Simulation::new(people, 8).run(&solved(&model)).unwrap();
        let full = Nfxp::new(&model, &panel)
            .fix("shape", 0.5)
            .start("skill", 0.05)
            .start("spread", 0.5)
            .run()
            .unwrap();
        assert_recovers(&full, model.parameters());
        let by_ccps = Ccp::new(&model, &panel)
            .fix("shape", 0.5)
            .steps(Steps::Fixed(2))
            .standard_errors(StandardErrors::Bhhh);
        assert!(distance(&by_ccps.run().unwrap(), &full) < 0.05, "{full}");
    }
}

#[test]
fn the_error_at_a_kink_is_reported_and_falls_with_the_knots() {
    let taxed: Pays = |skill, choice, theta, _| match choice {
        0 => Payoff::normal(theta[0], 0.5),
        _ => Payoff::wage_function(catch(skill, choice, theta), 0.5, Marginal::Normal, |wage| {
            wage - 0.6 * (wage - 1.1).max(0.0)
        }),
    };
    let at = |knots: usize| {
        let model = Compiler::new().payoff_knots(knots).compile_non_separable(&fisher(taxed)).unwrap();
        solve(&model, &model.parameters().values(), &Integration::new().nodes(2048).unwrap()).unwrap()
    };
    let exact = at(4097).values()[0];
    let errors = [33, 65, 257].map(|knots| {
        // The values add up the errors of five periods, in payoffs whose spread is a half.
        let (error, reported) =
            ((at(knots).values()[0] - exact).abs() / 2.5, at(knots).report().integration_error);
        assert!(error < 2.0 * reported, "{knots}: {error} and {reported}");
        reported
    });
    assert!(errors[0] > 1e-3 && errors[2] < 0.2 * errors[1] && errors[1] < errors[0], "{errors:?}");
}

#[test]
fn many_states_share_their_curves_whatever_the_threads() {
    let model = Fisher { skills: 2400, is_correlated: false, ..fisher(as_functions) };
    let closed = solved(&Fisher { pays: plain, ..model }.compile().unwrap());
    for threads in [1, 3] {
        let pool = rayon::ThreadPoolBuilder::new().num_threads(threads).build().unwrap();
        assert_same_solution(&solved(&pool.install(|| model.compile()).unwrap()), &closed, 2e-6, "threads");
    }
}

#[test]
fn what_cannot_be_a_payoff_is_refused_by_state_and_choice() {
    let refusal = |pays: Pays| message(fisher(pays).compile());
    let falls = refusal(|skill, _, _, _| {
        Payoff::function(Marginal::Uniform, |u| (u * (1.5 - u * (skill / 3) as f64)).into())
    });
    assert!(falls.contains("state 3") && falls.contains("must rise"), "{falls}");
    assert!(refusal(|_, _, _, _| Payoff::function(Marginal::Normal, |z| z.ln().into())).contains("choice 0"));
    assert!(
        refusal(|_, _, _, _| Payoff::wage_function(0.0, 1.0, Marginal::Uniform, |wage| wage))
            .contains("Gumbel or logistic")
    );
    assert!(
        refusal(
            |_, _, _, _| Payoff::wage_function(0.0, 1.0, Marginal::Normal, |wage| wage).risk_aversion(0.5)
        )
        .contains("into the function")
    );
    let model = Fisher { is_correlated: true, ..fisher(exotic) }.compile().unwrap();
    assert!(
        message(solve(&model, &[0.8, 0.1, 0.3, 0.5, 0.4], &Integration::new()))
            .contains("in state 3 is not positive definite")
    );
    let draws = Integration::new().emax_draws(64, 0).unwrap();
    assert!(message(solve(&model, &model.parameters().values(), &draws)).contains("emax_draws"));
}

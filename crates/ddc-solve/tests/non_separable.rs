//! Non-separable models, against simulation by hand and against additive shocks.

use ddc_core::engine::{Purpose, stream};
use ddc_core::{
    Compiler, Horizon, Integration, Logit, Model, Next, NonSeparableModel, Normal, Parameters, Payoff, Point,
    Real, Sieve,
};
use ddc_solve::{Induction, Simulation, solve};
use ddc_testkit::{Gigs, RandomModel, SHAPES, Shape, Wear, assert_close, assert_mean, message};
use rand::Rng;
use rand_distr::StandardNormal;

/// A separable model with normal shocks, written as a non-separable one.
struct Additive<'a>(&'a RandomModel, [f64; 4], f64);

impl NonSeparableModel for Additive<'_> {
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
    fn payoff(&self, state: &usize, choice: usize, theta: &[Real], _: &[f64]) -> Payoff {
        Payoff::normal(self.0.utility(state, choice, theta), self.1[choice])
    }
    fn correlation(&self, first: usize, second: usize, _: &[Real]) -> Real {
        (self.2 * f64::from(first + 1 == second)).into()
    }
    fn transition(&self, state: &usize, choice: usize, theta: &[Real], next: &mut Next<usize>) {
        self.0.transition(state, choice, theta, next);
    }
    fn is_available(&self, state: &usize, choice: usize) -> bool {
        self.0.is_available(state, choice)
    }
    fn horizon(&self) -> Horizon {
        self.0.horizon()
    }
}

#[test]
fn additive_payoffs_are_the_probit() {
    let sds = [1.0, 1.5, 0.7, 1.2];
    for ((seed, shape), (choices, rho, tolerance)) in (0..)
        .zip(SHAPES)
        .zip([(4, 0.0, 1e-6), (3, 0.45, 1e-6), (4, -0.4, 1e-5), (2, 0.8, 1e-10)].into_iter().cycle())
    {
        let model = RandomModel::new(shape, 12, choices, 0.9, seed);
        let entry = |a: usize, b: usize| sds[a] * sds[b] * [1.0, rho, 0.0, 0.0][a.abs_diff(b)];
        let probit = Normal::new(
            &(0..choices).map(|a| (0..choices).map(|b| entry(a, b)).collect()).collect::<Vec<Vec<_>>>(),
        )
        .unwrap();
        let theta = model.parameters().values();
        let want = solve(&model.compile().unwrap(), &theta, &probit).unwrap();
        let got = solve(&Additive(&model, sds, rho).compile().unwrap(), &theta, &Integration::new()).unwrap();
        assert_close(&got.values(), &want.values(), tolerance, &format!("{shape:?}"));
        assert_close(
            &got.choice_probabilities(),
            &want.choice_probabilities(),
            tolerance,
            &format!("{shape:?}"),
        );
    }
}

#[test]
fn every_rule_and_the_simulator_agree_with_draws_by_hand() {
    for gigs in
        Gigs::all().into_iter().chain([Gigs { correlated: true, common: true, horizon: Horizon::Finite(1) }])
    {
        let model = Compiler::new().common_points(256).compile_non_separable(&gigs).unwrap();
        let (theta, rule) = (model.parameters().values(), Integration::new().points(200).unwrap());
        let (solution, skill) = (solve(&model, &theta, &rule).unwrap(), 2);
        let [a, b, c] = Gigs::CORRELATIONS.map(|rho| rho * f64::from(gigs.correlated));
        let lower = ddc_math::linalg::Cholesky::new(
            ndarray::arr2(&[[1.0, a, 0.0, c], [a, 1.0, b, 0.0], [0.0, b, 1.0, 0.0], [c, 0.0, 0.0, 1.0]])
                .view(),
        )
        .unwrap();
        let (mut random, future) = (stream(1, Purpose::Shocks, 0), solution.choice_values());
        let draw = |_| {
            let mut z = [(); 4].map(|()| random.sample(StandardNormal));
            lower.multiply_lower(&mut z);
            let (payoffs, log_wages) = gigs.by_hand(skill, z, random.sample(StandardNormal));
            let best = (0..4)
                .map(|choice| (payoffs[choice] + future[[skill, choice]], choice))
                .max_by(|a, b| a.0.total_cmp(&b.0))
                .unwrap();
            (best.0, best.1, log_wages.get(best.1).copied().unwrap_or(0.0))
        };
        let draws: Vec<(f64, usize, f64)> = (0..1_000_000).map(draw).collect();
        assert_mean(draws.iter().map(|draw| draw.0), solution.values()[skill], "Emax");

        let panel = Simulation::new(50_000, 1).start_index(skill).run(&solution).unwrap();
        for (choice, &probability) in solution.choice_probabilities().row(skill).iter().enumerate() {
            assert_mean(draws.iter().map(|draw| f64::from(draw.1 == choice)), probability, "probability");
            let rows = || panel.observations().iter().enumerate();
            assert_mean(
                rows().map(|row| f64::from(row.1.choice() == choice)),
                probability,
                "simulated choices",
            );
            let accepted = draws.iter().filter(|draw| draw.1 == choice).map(|draw| draw.2).sum::<f64>()
                / (1e6 * probability);
            let wages: Vec<f64> =
                rows().filter(|row| row.1.choice() == choice).filter_map(|row| panel.wage(row.0)).collect();
            assert_eq!(wages.is_empty(), choice > 1);
            if choice < 2 {
                assert_mean(wages.iter().map(|wage| wage.ln()), accepted, "accepted log wages");
            }
        }

        // Each scrambling is unbiased but for the recentring, and 4,096 points are far better than random ones.
        let scrambled =
            |seed| solve(&model, &theta, &Integration::new().emax_draws(4096, seed).unwrap()).unwrap();
        for other in (0..2).map(scrambled) {
            assert_close(&other.values(), &solution.values(), 5e-4, "values by draws");
            assert_close(
                &other.choice_probabilities(),
                &solution.choice_probabilities(),
                8e-3,
                "probabilities by draws",
            );
        }
    }
}

#[test]
fn induction_gives_the_solvers_values_and_agents() {
    let career = ddc_models::Career::set_three().periods(7).compile().unwrap();
    let gigs = Gigs::all()[1].compile().unwrap();
    let plain = [Shape::Acyclic, Shape::Finite]
        .map(|shape| RandomModel::new(shape, 40, 3, 0.9, 1).compile().unwrap());
    let (smooth, draws) =
        (Integration::new().points(50).unwrap(), Integration::new().emax_draws(64, 0).unwrap());
    let cases: [(&ddc_core::Problem, &dyn ddc_core::Shocks); 5] =
        [(&career, &draws), (&career, &smooth), (&gigs, &draws), (&plain[0], &Logit), (&plain[1], &Logit)];
    for (problem, shocks) in cases {
        let theta = problem.parameters().values();
        let (solution, values) =
            (solve(problem, &theta, shocks).unwrap(), Induction::new().run(problem, &theta, shocks).unwrap());
        assert_close(&values.values(), &solution.values(), 1e-12, "values");
        assert_close(
            &values.policy().unwrap().table(0).unwrap(),
            &solution.choice_probabilities(),
            1e-9,
            "probabilities",
        );
        let simulation = Simulation::new(50, 7);
        assert_eq!(
            simulation.run(&values).unwrap().observations(),
            simulation.run(&solution).unwrap().observations()
        );
    }
    let cyclic = Gigs::all()[0].compile().unwrap();
    assert!(
        message(Induction::new().run(&cyclic, &cyclic.parameters().values(), &draws)).contains("can recur")
    );
    assert!(
        message(Induction::new().interpolate(5, 0).run(&career, &career.parameters().values(), &draws))
            .contains("at least 10")
    );
}

/// Neighbouring states differ at random in their choices, their wages' spread and who leads.
struct Patchwork;

impl Patchwork {
    fn pick(state: usize, salt: usize, outcomes: usize) -> usize {
        stream(salt as u64, Purpose::Shocks, state as u64).random_range(0..outcomes)
    }
}

impl NonSeparableModel for Patchwork {
    type State = usize;
    type Choice = usize;

    fn choices(&self) -> Vec<usize> {
        (0..6).collect()
    }
    fn initial_states(&self) -> Vec<usize> {
        (0..2100).collect()
    }
    fn parameters(&self) -> Parameters {
        Parameters::new().free("slope", 0.3)
    }
    fn discount(&self, _: &[Real]) -> Real {
        0.9.into()
    }
    fn payoff(&self, &state: &usize, choice: usize, theta: &[Real], _: &[f64]) -> Payoff {
        let mean = theta[0] * Self::pick(state, choice, 9) as f64;
        match choice {
            0 | 1 => Payoff::wage(mean, [0.2, 0.5, 2.5][Self::pick(state / 7, 6 + choice, 3)]),
            _ => Payoff::normal(mean * 5.0, 0.1 * (choice * choice) as f64),
        }
    }
    fn transition(&self, &state: &usize, choice: usize, _: &[Real], next: &mut Next<usize>) {
        next.push((state + 100 * choice) % 2100, 1.0);
    }
    fn is_available(&self, &state: &usize, choice: usize) -> bool {
        choice == state % 6 || Self::pick(state, 8 + choice, 5) > 0
    }
    fn horizon(&self) -> Horizon {
        Horizon::Finite(2)
    }
}

#[test]
fn skipping_draws_changes_no_value_and_threads_change_no_bit() {
    let (model, draws) = (Patchwork.compile().unwrap(), Integration::new().emax_draws(128, 0).unwrap());
    let [one, two, three] = [1, 2, 3].map(|threads| {
        let pool = rayon::ThreadPoolBuilder::new().num_threads(threads).build().unwrap();
        pool.install(|| Induction::new().run(&model, &[0.3], &draws).unwrap().values())
    });
    assert!(one == two && one == three);
    // A whole solution tries each choice at each draw.
    assert_close(&one, &solve(&model, &[0.3], &draws).unwrap().values(), 1e-12, "values");
}

#[test]
fn interpolation_improves_with_its_points() {
    let (career, draws) = (
        ddc_models::Career::set_two().periods(20).compile().unwrap(),
        Integration::new().emax_draws(256, 0).unwrap(),
    );
    let theta = career.parameters().values();
    let exact = Induction::new().run(&career, &theta, &draws).unwrap().values();
    let errors = [50, 1000, 100_000].map(|states| {
        let rough = Induction::new().interpolate(states, 0).run(&career, &theta, &draws).unwrap().values();
        (rough / &exact - 1.0).mapv(f64::abs).mean().unwrap()
    });
    assert!(errors[0] < 0.02 && errors[1] < 0.7 * errors[0] && errors[2] == 0.0, "{errors:?}");
}

#[test]
fn the_sieve_approaches_a_fine_grid() {
    let observed: Vec<_> = [0.0, 0.123, 1.7, 3.9].map(|wear| Point::new([wear])).into();
    let values = |knots, rounds| {
        let model =
            Wear { sieve: Sieve::new([(0.0, 4.0, knots)]).unwrap(), observed: observed.clone(), rounds }
                .compile()
                .unwrap();
        solve(&model, &model.parameters().values(), &Integration::new())
            .unwrap()
            .values()
            .slice_move(ndarray::s![..4])
    };
    let fine = values(20_001, true);
    let errors = [5, 17, 65]
        .map(|knots| (values(knots, false) - &fine).fold(0.0f64, |largest, error| largest.max(error.abs())));
    assert!(errors[1] < errors[0] / 8.0 && errors[2] < errors[1] / 8.0 && errors[2] < 1e-3, "{errors:?}");

    let sieve = Sieve::with_knots([vec![0.0, 1.0, 3.0], vec![-1.0, 1.0]]).unwrap();
    let bilinear = |[x, y]: [f64; 2]| 1.0 + 2.0 * x - y + x * y;
    let at = |point| sieve.spread(point).map(|(node, weight)| weight * bilinear(node.get())).sum::<f64>();
    assert_close(
        &[at([2.2, 0.3]), at([7.0, -1.0])],
        &[bilinear([2.2, 0.3]), bilinear([3.0, -1.0])],
        1e-14,
        "splines",
    );
    assert!(
        sieve.nodes().len() == 6
            && Sieve::new([(1.0, 0.0, 3)]).is_err()
            && Sieve::new([(0.0, 1.0, 1 << 40)]).is_err()
    );
}

#[test]
fn bad_shocks_are_refused_by_name() {
    let (model, rule) = (Gigs::all()[1].compile().unwrap(), Integration::new());
    let with = |name: &str, value: f64| {
        let mut parameters = model.parameters().clone();
        parameters.set(name, value).unwrap();
        message(solve(&model, &parameters.values(), &rule))
    };
    assert!(with("job_gig", 0.99).contains("the covariance of choices 0 to 2 is not positive definite"));
    assert!(with("sd_gig", 0.0).starts_with(
        "the payoff of choice 1 in state 0 is invalid: its covariance is not positive definite"
    ));
    assert!(with("return", 400.0).contains("choice 0 in state 3 is invalid: it is not finite"));
    assert!(
        with("error", -1.0).contains("measurement error")
            && with("sd_gig", 5.0).contains("cannot be integrated")
    );
    assert!(message(solve(&model, &model.parameters().values(), &Logit)).contains("takes an `Integration`"));
    let bus = ddc_models::Bus::group4().compile().unwrap();
    assert!(message(solve(&bus, &[1.0, 1.0], &rule)).contains("only a `NonSeparableModel`"));
    assert!(rule.clone().nodes(1).is_err() && rule.emax_draws(100, 0).is_err());
    assert!(
        message(Compiler::new().max_entries(1000).compile_non_separable(&Gigs::all()[2]))
            .contains("common_points")
    );
}

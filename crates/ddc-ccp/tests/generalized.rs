//! The generalized CCP estimator, against the theorems of Kristensen, Nesheim and de Paula.

use ddc_ccp::{Ccp, FirstStage, Representation, Steps, Update, invert_policy, value_differences};
use ddc_core::{
    Compiled, Compiler, Integration, Next, NonSeparableModel, Observation, Panel, Parameters, Payoff, Point,
    Policy, Real, Sieve,
};
use ddc_fit::{Fit, LatentTypes, Maximiser, Nfxp, StandardErrors};
use ddc_models::{Career, Roy, Sector};
use ddc_solve::{Simulation, Solution, solve};
use ddc_testkit::{Gigs, Wear, assert_close, distance, message};

fn solved(problem: &ddc_core::Problem) -> Solution {
    solve(problem, &problem.parameters().values(), &Integration::new()).unwrap()
}

fn gigs() -> [Compiled<usize, usize>; 3] {
    Gigs::all().map(|gigs| Compiler::new().common_points(4).compile_non_separable(&gigs).unwrap())
}

/// The first period's value differences from the first choice.
fn differences(solution: &Solution) -> ndarray::Array2<f64> {
    &solution.choice_values() - &solution.choice_values().column(0).insert_axis(ndarray::Axis(1))
}

#[test]
fn inversion_undoes_the_ccp_map_and_the_solution_is_the_fixed_point() {
    let (gigs, career) = (gigs(), Career::set_two().periods(5).compile().unwrap());
    for problem in gigs.iter().map(|model| &**model).chain([&*career]) {
        let (solution, rule) = (solved(problem), Integration::new());
        let (policy, scale) = (solution.policy().unwrap(), solution.values()[0].abs());
        let want = differences(&solution) / scale;
        let revealed = invert_policy(problem, solution.theta(), &rule, &policy).unwrap() / scale;
        assert_close(revealed.index_axis(ndarray::Axis(0), 0), &want, 1e-9, "inversion");
        let valued = value_differences(
            problem,
            solution.theta(),
            &rule,
            &policy,
            &Representation::policy_valuation(),
            0,
        )
        .unwrap()
            / scale;
        assert_close(valued.index_axis(ndarray::Axis(0), 0), &want, 1e-9, "valuation");
    }
}

/// Ψ(P) is a smooth function of these values, so an error in P must reach them only to second order.
#[test]
fn the_jacobian_vanishes_at_the_fixed_point_and_not_elsewhere() {
    for model in gigs() {
        let optimal = solved(&model).policy().unwrap();
        let at = |size: f64| {
            let tilted = |state: usize, period: usize| {
                let table = optimal.table(period).unwrap();
                let row: Vec<f64> = (0..4)
                    .map(|j| table[[state, j]] * (size * ((3 * state + 5 * j + period) as f64).sin()).exp())
                    .collect();
                row.iter().map(|p| p / row.iter().sum::<f64>()).collect::<Vec<_>>()
            };
            let (policy, how) = (Policy::new(&model, tilted).unwrap(), Representation::policy_valuation());
            value_differences(&model, &model.parameters().values(), &Integration::new(), &policy, &how, 0)
                .unwrap()
        };
        let slope = |size: f64| {
            ((at(size + 1e-3) - at(size - 1e-3)) / 2e-3)
                .fold(0.0f64, |largest, slope| largest.max(slope.abs()))
        };
        assert!(slope(0.0) < 1e-4 && slope(0.5) > 1e-2, "{} and {}", slope(0.0), slope(0.5));
    }
}

#[test]
fn steps_approach_the_full_solution_and_both_forms_agree() {
    let (roy, gigs) = (Roy.compile().unwrap(), gigs());
    for (problem, people) in [(&*roy, 1500), (&gigs[1], 150), (&gigs[2], 500)] {
        let (panel, rule) = (
            Simulation::new(people, 4).seed(2).run(&solved(problem)).unwrap(),
            Integration::new().points(100).unwrap(),
        );
        let (name, value) = if problem.is_same(&roy) { ("risk_aversion", 0.5) } else { ("error", 0.15) };
        let full = Nfxp::new(problem, &panel).shocks(&rule).fix(name, value).run().unwrap();
        let fit = |steps| Ccp::new(problem, &panel).shocks(&rule).fix(name, value).steps(steps);
        let gaps = [Steps::Fixed(1), Steps::Fixed(2), Steps::Fixed(4), Steps::Converged]
            .map(|steps| distance(&fit(steps).run().unwrap(), &full));
        assert!(gaps[0] > 1e-3 && gaps[1] < 0.3 * gaps[0] && gaps[2] < 1e-3 && gaps[3] < 1e-3, "{gaps:?}");
        for steps in [Steps::Fixed(1), Steps::Converged] {
            let tight = fit(steps).tolerance(1e-8);
            let (nested, constrained) = (tight.run().unwrap(), tight.constrained().run().unwrap());
            assert!(distance(&constrained, &nested) < 1e-4, "{nested}\n{constrained}");
            assert_close(
                &[constrained.estimates()[0].std_error.unwrap()],
                &[nested.estimates()[0].std_error.unwrap()],
                // After one step the Hessian holds the decision regions where a search last found them, which differs from start to start.
                if steps == Steps::Converged { 1e-8 } else { 1e-5 },
                "errors",
            );
        }
    }
}

#[test]
fn a_few_steps_give_the_whole_bootstrap() {
    let roy = Roy.compile().unwrap();
    let panel = Simulation::new(400, 10).run(&solved(&roy)).unwrap();
    let estimator = Ccp::new(&roy, &panel).standard_errors(StandardErrors::Bootstrap(8));
    // The method needs a likelihood near to quadratic, and these two are hardly identified.
    let estimator = estimator.fix("risk_aversion", 0.5).fix("sd_home", 0.8);
    let whole = estimator.run().unwrap();
    let gap = |steps: usize| {
        let few: Fit = estimator.clone().bootstrap_steps(steps).run().unwrap();
        let of_estimate = |estimate: &ddc_fit::Estimate| {
            let [few, whole] = [&few, &whole].map(|fit| fit.bootstrap_draws(&estimate.name).unwrap());
            assert_eq!(few.len(), 8);
            few.iter().zip(whole).map(|(a, b)| (a - b).abs()).fold(0.0, f64::max)
                / estimate.std_error.unwrap()
        };
        whole.estimates().iter().map(of_estimate).fold(0.0, f64::max)
    };
    assert!(
        gap(1) > 0.02 && gap(3) < 0.2 * gap(1) && gap(3) < 0.1 && gap(8) < 1e-3,
        "{:?}",
        [1, 3, 8].map(gap)
    );
}

/// The Roy model, in which the second type earns more in the skilled sector.
struct Typed(bool);

impl NonSeparableModel for Typed {
    type State = u8;
    type Choice = Sector;

    fn choices(&self) -> Vec<Sector> {
        Roy.choices()
    }
    fn initial_states(&self) -> Vec<u8> {
        Roy.initial_states()
    }
    fn parameters(&self) -> Parameters {
        Roy.parameters().fixed_if(true).free("talent", 0.7)
    }
    fn discount(&self, theta: &[Real]) -> Real {
        Roy.discount(theta)
    }
    fn payoff(&self, state: &u8, sector: Sector, theta: &[Real], _: &[f64]) -> Payoff {
        Roy.payoff(state, sector, &[&[theta[0] + theta[8] * f64::from(self.0)], &theta[1..]].concat(), &[])
    }
    fn transition(&self, state: &u8, sector: Sector, theta: &[Real], next: &mut Next<u8>) {
        Roy.transition(state, sector, theta, next);
    }
}

#[test]
fn latent_types_are_found_by_em() {
    let models = [false, true].map(|talented| Typed(talented).compile().unwrap());
    let panels = [(0, 240), (1, 160)]
        .map(|(s, people)| Simulation::new(people, 10).seed(s as u64).run(&solved(&models[s])).unwrap());
    let people = panels.iter().flat_map(|panel| panel.people().map(|person| person.observations.to_vec()));
    let mut wages = panels.iter().flat_map(|panel| (0..panel.observations().len()).map(|at| panel.wage(at)));
    let panel = Panel::from_histories(&models[0], people.enumerate())
        .unwrap()
        .with_wages(|_, _| wages.next().flatten())
        .unwrap();
    let types = LatentTypes::new(&models);
    let full = Nfxp::with_types(&types, &panel).start("talent", 0.3).starts(1).run().unwrap();
    for (name, truth) in [("talent", 0.7), ("share_1", 0.4)] {
        assert!(
            (full.estimate(name).unwrap().value - truth).abs()
                < 4.5 * full.estimate(name).unwrap().std_error.unwrap()
        );
    }
    let estimator = Ccp::with_types(&types, &panel).start("talent", 0.3).starts(1);
    assert!(distance(&estimator.clone().maximiser(Maximiser::Em).run().unwrap(), &full) < 1e-3);
    let quadratic = FirstStage::logit(&models[0], |&x| [0, 1, 2].map(|power| f64::from(x).powi(power)));
    assert!(distance(&estimator.first_stage(quadratic).update(Update::FromData).run().unwrap(), &full) < 0.5);
}

#[test]
fn continuous_states_take_kernel_and_series_ccps() {
    let observed: Vec<_> =
        (0..1500).map(|i| Point::new([4.0 * (f64::from(i) * 0.618_033_988_7).fract()])).collect();
    let model = |knots| {
        Wear { sieve: Sieve::new([(0.0, 4.0, knots)]).unwrap(), observed: observed.clone(), rounds: false }
            .compile()
            .unwrap()
    };
    let (drawn, rough) = (Simulation::new(4000, 1).run(&solved(&model(400))).unwrap(), model(25));
    let rows = drawn.observations().iter().map(|row| [Observation::new(0, row.state(), row.choice())]);
    let panel = Panel::from_histories(&rough, rows.enumerate())
        .unwrap()
        .with_wages(|id, _| drawn.wage(id.parse().unwrap()))
        .unwrap();
    let full = Nfxp::new(&rough, &panel).run().unwrap();
    assert!(
        full.estimates()
            .iter()
            .zip(rough.parameters())
            .all(|(a, b)| (a.value - b.value()).abs() < 4.5 * a.std_error.unwrap())
    );
    let series = FirstStage::logit(&rough, |wear| [0, 1, 2, 3].map(|power| wear.get()[0].powi(power)));
    for stage in [series, FirstStage::kernel(&rough, |wear| wear.get(), &[0.2])] {
        let fit = Ccp::new(&rough, &panel).first_stage(stage).steps(Steps::Fixed(1)).run().unwrap();
        assert!(distance(&fit, &full) < 0.5 && fit.warnings().is_empty(), "{fit}\n{full}");
    }
}

#[test]
fn what_cannot_be_inverted_is_refused_by_state() {
    let roy = Roy.compile().unwrap();
    let refusal = |least: f64| {
        let policy = Policy::new(
            &roy,
            |state, _| if state == 6 { [0.5, 0.5 - least, least] } else { [0.3, 0.3, 0.4] },
        )
        .unwrap();
        message(invert_policy(&roy, &roy.parameters().values(), &Integration::new(), &policy))
    };
    assert!(refusal(0.0).contains("in state 6 are invalid: no values give"));
    assert!(refusal(1e-300).contains("in state 6 are invalid: no values give"));
    let (panel, draws) =
        (Simulation::new(50, 5).run(&solved(&roy)).unwrap(), Integration::new().emax_draws(64, 0).unwrap());
    assert!(message(Ccp::new(&roy, &panel).shocks(&draws).run()).contains("cannot be inverted"));
    assert!(
        message(Ccp::new(&roy, &panel).representation(Representation::finite_dependence()).run())
            .contains("only the policy valuation")
    );
}

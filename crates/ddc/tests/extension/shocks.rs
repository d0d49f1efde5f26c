//! A user's family of shocks, against the library's own of the same distribution.

use approx::assert_relative_eq;
use ddc::prelude::*;
use ddc::solve::{Solver, SolverMethod, SolverSettings};
use ddc_testkit::{Farm, RandomModel, SHAPES, distance, message};

use crate::workshop;

/// Choice 0 alone, and all others in one nest. Everything is in `unit`s.
#[derive(Clone, Copy)]
pub struct Nested {
    pub unit: f64,
    pub mistake: fn(&[f64], &[f64], &mut Vec<f64>),
}

pub const NESTED: Nested = Nested { unit: 1.0, mistake: |_, _, _| {} };

impl Nested {
    fn inclusive(&self, values: &[f64], scale: f64) -> f64 {
        let best = values[1..].iter().copied().fold(f64::NEG_INFINITY, f64::max);
        let sum: f64 = values[1..].iter().map(|value| ((value - best) / (scale * self.unit)).exp()).sum();
        if best.is_finite() { best + scale * self.unit * sum.ln() } else { best }
    }
}

impl ShockFamily for Nested {
    fn name(&self) -> &'static str {
        "one nest"
    }

    fn parameters(&self) -> Parameters {
        Parameters::new().bounded("nest_scale_1", 0.6, 0.01, 1.0)
    }

    fn emax(&self, values: &[f64], parameters: &[f64]) -> f64 {
        self.unit
            * ((values[0] / self.unit).exp() + (self.inclusive(values, parameters[0]) / self.unit).exp()).ln()
    }

    fn choice_probabilities(&self, values: &[f64], parameters: &[f64]) -> Vec<f64> {
        let (emax, inclusive) = (self.emax(values, parameters), self.inclusive(values, parameters[0]));
        let of_choice = |(choice, &value): (usize, &f64)| match choice {
            _ if !value.is_finite() => 0.0,
            0 => ((value - emax) / self.unit).exp(),
            _ => (((value - inclusive) / parameters[0] + inclusive - emax) / self.unit).exp(),
        };
        let mut probabilities = values.iter().enumerate().map(of_choice).collect();
        (self.mistake)(values, parameters, &mut probabilities);
        probabilities
    }
}

fn twins(choices: usize) -> (CustomShocks, NestedLogit) {
    (
        CustomShocks::new(NESTED, choices).unwrap(),
        NestedLogit::new(&[vec![0], (1..choices).collect()], &[1.0, 0.6]).unwrap(),
    )
}

#[test]
fn every_solver_gives_the_librarys_solution_on_every_graph() {
    use SolverMethod::*;
    let (own, library) = twins(7);
    let mut solved = 0;
    for shape in SHAPES {
        let model = RandomModel::new(shape, 24, 7, 0.9, 1).compile().unwrap();
        let theta = model.parameters().values();
        let want = solve(&model, &theta, &library).unwrap();
        for method in
            [ValueIteration, BackwardInduction, NewtonSweep, NewtonDense, NewtonSparse, NewtonKrylov]
        {
            // Not every method applies to every graph.
            let Ok(mut solver) = Solver::new(&model, SolverSettings::new().method(method)) else { continue };
            assert_relative_eq!(*solver.solve(&theta, &own).unwrap(), want, epsilon = 1e-8);
            solved += 1;
        }
    }
    assert!(solved >= 3 * SHAPES.len());
}

#[test]
fn every_estimator_gives_the_librarys_fit_and_estimates_the_family() {
    let (own, library) = twins(3);
    for horizon in [Horizon::Infinite, Horizon::Finite(5)] {
        let (model, _) = workshop(horizon, 1);
        let panel = Simulation::new(5000, 5)
            .run(&solve(&model, &model.parameters().values(), &own).unwrap())
            .unwrap();
        let fits = |shocks: &dyn Shocks| {
            let smm = Smm::new(&model, &panel)
                .variable("wear", &model, |&wear| wear as f64)
                .copies(1)
                .smoothing(true);
            [
                Nfxp::new(&model, &panel).estimate_shocks(shocks).starts(1).free("wear").run().unwrap(),
                Nfxp::new(&model, &panel)
                    .estimate_shocks(shocks)
                    .standard_errors(StandardErrors::Clustered)
                    .start("mend", 4.0)
                    .run()
                    .unwrap(),
                Ccp::new(&model, &panel).estimate_shocks(shocks).starts(1).run().unwrap(),
                Ccp::new(&model, &panel).shocks(shocks).steps(Steps::Fixed(1)).run().unwrap(),
                smm.shocks(shocks).run().unwrap(),
            ]
        };
        for (got, want) in fits(&own).into_iter().zip(fits(&library)) {
            assert!(distance(&got, &want) < 1e-3, "{got}\n{want}");
            assert_relative_eq!(got, want, max_relative = 1e-3);
        }
    }
}

#[test]
fn the_samplers_and_the_filter_take_it() {
    let (own, library) = twins(3);
    let agree = |got: Posterior, want: Posterior| {
        for (got, want) in got.summaries().iter().zip(want.summaries()) {
            assert!(
                (got.mean - want.mean).abs() <= 4.5 * got.mean_error.hypot(want.mean_error),
                "{}",
                got.name
            );
        }
    };
    let (model, panel) = workshop(Horizon::Infinite, 200);
    let sampler = Sampler::new(&model, &panel)
        .around(&Nfxp::new(&model, &panel).run().unwrap())
        .chains(2)
        .warm_up(100)
        .draws(200);
    agree(sampler.clone().shocks(&own).run().unwrap(), sampler.shocks(&library).run().unwrap());

    let farm = Farm::new(1).compile().unwrap();
    let panel = Simulation::new(60, 10)
        .run(&solve_serial(&farm, &farm.parameters().values(), &own).unwrap())
        .unwrap();
    let nfxp = Nfxp::new(&farm, &panel).starts(1).fix("weather_sd", 1.0);
    let fit = nfxp.clone().shocks(&library).run().unwrap();
    assert_relative_eq!(nfxp.shocks(&own).run().unwrap(), fit, max_relative = 1e-3);
    let sampler = SerialSampler::new(&farm, &panel).around(&fit).chains(2).draws(150);
    agree(sampler.clone().shocks(&own).run().unwrap(), sampler.shocks(&library).run().unwrap());
}

#[test]
fn its_units_do_not_matter() {
    let (model, panel) = workshop(Horizon::Infinite, 2000);
    let fit = |unit: f64| {
        let shocks = CustomShocks::new(Nested { unit, ..NESTED }, 3).unwrap();
        let estimator = Nfxp::new(&model, &panel).shocks(&shocks).fix("loss", 0.5 * unit);
        estimator.start("mend", 0.0).start("replace", 0.0).start("labour", 0.0).run().unwrap()
    };
    let want = fit(1.0);
    for unit in [1e-6, 1e5] {
        for (got, want) in fit(unit).estimates().iter().zip(want.estimates()) {
            assert_relative_eq!(got.value / unit, want.value, max_relative = 1e-5);
            assert_relative_eq!(got.std_error.unwrap() / unit, want.std_error.unwrap(), max_relative = 1e-4);
        }
    }
}

/// Its probabilities are the slopes of its Emax, but its choices are complements.
struct Complements;

impl ShockFamily for Complements {
    fn name(&self) -> &'static str {
        "wide nest"
    }

    fn emax(&self, values: &[f64], _: &[f64]) -> f64 {
        NESTED.emax(values, &[3.0])
    }

    fn choice_probabilities(&self, values: &[f64], _: &[f64]) -> Vec<f64> {
        NESTED.choice_probabilities(values, &[3.0])
    }
}

#[test]
fn each_inconsistency_is_named() {
    let with = |mistake| message(CustomShocks::new(Nested { mistake, ..NESTED }, 3));
    assert!(with(|_, _, p| p[0] *= 0.9).contains("the probabilities sum to"));
    assert!(with(|_, _, p| p.push(0.0)).contains("4 probabilities for 3 choices"));
    assert!(
        with(|v, _, p| p[2] += 0.0 * v[2]).contains("choice 2 is unavailable, but has the probability NaN")
    );
    assert!(
        with(|v, _, p| *p = NESTED.choice_probabilities(v, &[0.5]))
            .contains("must equal the slope of the Emax")
    );
    // Right at the start, and wrong elsewhere.
    assert!(with(|v, _, p| *p = NESTED.choice_probabilities(v, &[0.6])).contains("and the parameters [0.54"));
    assert!(message(CustomShocks::new(Complements, 3)).contains("rises as the value of choice"));
    let (model, panel) = workshop(Horizon::Infinite, 5);
    assert!(
        message(Nfxp::new(&model, &panel).shocks(&twins(4).0).run())
            .contains("made for 4 choices, but there are 3")
    );

    // One that fails only far out passes the check, and is an error where it does.
    let fragile = CustomShocks::new(
        Nested { mistake: |v, _, p| p[0] += f64::from(v[1].is_finite() && v[1] < -200.0), ..NESTED },
        3,
    )
    .unwrap();
    assert!(
        message(solve(&model, &[-300.0, -2.0, 0.5, 0.3, 0.3, 0.5, 0.2], &fragile)).contains("not finite")
    );
}

/// A logit with a scale. By mistake, its Emax may be of the mean over the available choices.
struct Scaled {
    takes_the_mean: bool,
}

impl ShockFamily for Scaled {
    fn name(&self) -> &'static str {
        "scaled"
    }

    fn parameters(&self) -> Parameters {
        Parameters::new().bounded("scale", 1.0, 0.1, 100.0)
    }

    fn emax(&self, values: &[f64], parameters: &[f64]) -> f64 {
        let count =
            if self.takes_the_mean { values.iter().filter(|value| value.is_finite()).count() } else { 1 };
        parameters[0]
            * (values.iter().map(|value| (value / parameters[0]).exp()).sum::<f64>() / count as f64).ln()
    }

    fn choice_probabilities(&self, values: &[f64], parameters: &[f64]) -> Vec<f64> {
        let weights: Vec<f64> = values.iter().map(|value| (value / parameters[0]).exp()).collect();
        weights.iter().map(|weight| weight / weights.iter().sum::<f64>()).collect()
    }
}

#[test]
fn an_emax_that_jumps_with_availability_is_refused() {
    for choices in [2, 3, 9] {
        assert!(
            message(CustomShocks::new(Scaled { takes_the_mean: true }, choices))
                .contains("must equal its limit")
        );
        assert!(CustomShocks::new(Scaled { takes_the_mean: false }, choices).is_ok());
    }
}

#[test]
fn a_family_that_is_wrong_only_at_the_estimates_gets_a_warning() {
    let mistake = |values: &[f64], parameters: &[f64], probabilities: &mut Vec<f64>| {
        *probabilities = NESTED.choice_probabilities(values, &[parameters[0].max(0.5)]);
    };
    let (model, panel) = workshop(Horizon::Infinite, 100);
    let shocks = CustomShocks::new(Nested { mistake, ..NESTED }, 3).unwrap();
    let at = |scale| Nfxp::new(&model, &panel).estimate_shocks(&shocks).fix("nest_scale_1", scale).run();
    assert_eq!(at(0.7).unwrap().warnings(), []);
    let (Ok(fit) | Err(fit)) = at(0.49).map_err(|error| match error {
        ddc::fit::Error::NotConverged { fit } => *fit,
        error => panic!("{error}"),
    });
    assert!(fit.to_string().contains("must equal the slope of the Emax"));
}

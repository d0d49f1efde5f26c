//! Writing and compiling models.

use std::ops::Range;

use ddc_core::ndarray::{Array2, Array3};
use ddc_core::{
    Compiled, Compiler, FreeTransitions, Horizon, Integration, Logit, Model, Next, NonSeparableModel,
    Parameter, Parameters, Payoff, Point, Problem, Real, Sieve, TableBuilder, TableModel,
};
use ddc_solve::{Simulation, solve};

use crate::machine::Machine;
use crate::{Outcome, close, recovers};

#[test]
fn parameters() -> Outcome {
    let mut all: Parameters = Parameters::new()
        .free("a", 1.0)
        .bounded(String::from("b"), 0.5, 0.0, 1.0)
        .fixed_if(true)
        .fixed("c", 2.0)
        .simplex("p", &[0.25, 0.75]);
    all.check()?;
    all.set("a", 3.0)?;
    all.set_bounds("a", 0.0, 9.0)?;
    all.set_fixed("c", false)?;
    let theta: Vec<f64> = all.values();
    all.set_values(&theta)?;
    let simplexes: Vec<(&str, Range<usize>)> = all.simplexes().collect();
    assert_eq!((simplexes[0].0, simplexes[0].1.start, all.position("c")?), ("p", 3, 2));
    let first: &Parameter = &all[0];
    assert_eq!(
        (first.name(), first.value(), first.bounds(), first.is_fixed()),
        ("a", 3.0, (0.0, 9.0), false)
    );
    assert_eq!((all.iter().len(), (&all).into_iter().count()), (all.len(), all.len()));
    assert!(all[1].is_fixed() && Parameters::default().is_empty());
    Ok(())
}

#[test]
fn arithmetic() {
    let (x, y) = (Real::from(0.25), Real::ONE + 1.0);
    let mut z = Real::ZERO;
    z += x;
    z -= 1.0;
    z *= y;
    z /= 3.0;
    for (got, want) in [
        (z, -0.5),
        (-x + y - x * y / y, 1.5),
        (1.0 + 2.0 * x - (1.0 - x) / 3.0 + 1.0 / y, 1.75),
        (x.exp().ln() + x.exp_m1().ln_1p() + x.sqrt(), 1.0),
        (x.powf(y) + x.powf(2.0) + x.powi(2), 0.1875),
        (Real::ZERO.logistic() + Real::ZERO.normal_cdf(), 1.0),
        (x.max(y) + x.min(1.0) + (-x).abs(), 2.5),
        ([x, y].into_iter().sum::<Real>() + [x, y].into_iter().product::<Real>(), 2.75),
    ] {
        close(got.constant().unwrap(), want, 1e-12);
    }
}

/// Two periods of wear on a sieve, with the optional methods of `Model`.
struct Continuous(Sieve<1>);

impl Model for Continuous {
    type State = Point<1>;
    type Choice = u8;

    fn choices(&self) -> Vec<u8> {
        vec![0, 1]
    }
    fn initial_states(&self) -> Vec<Point<1>> {
        self.0.nodes()
    }
    fn parameters(&self) -> Parameters {
        Parameters::new().bounded("discount", 0.5, 0.0, 1.0)
    }
    fn discount(&self, theta: &[Real]) -> Real {
        theta[0]
    }
    fn utility(&self, wear: &Point<1>, _: u8, _: &[Real]) -> Real {
        wear.get()[0].into()
    }
    fn is_available(&self, wear: &Point<1>, choice: u8) -> bool {
        choice == 0 || wear.get()[0] > 0.0
    }
    fn horizon(&self) -> Horizon {
        Horizon::Finite(2)
    }

    fn transition(&self, _: &Point<1>, _: u8, _: &[Real], next: &mut Next<Point<1>>) {
        self.0.spread([0.25]).for_each(|(node, weight): (Point<1>, f64)| next.push(node, Real::from(weight)));
    }
}

#[test]
fn compiled_models() -> Outcome {
    assert_eq!(Sieve::new([(0.0, 1.0, 2)])?, Sieve::with_knots([vec![0.0, 1.0]])?);
    let model = Continuous(Sieve::new([(0.0, 1.0, 2)])?);
    let compiled: Compiled<Point<1>, u8> = Compiler::new().max_states(10).max_entries(100).compile(&model)?;
    let (problem, new): (&Problem, usize) = (&compiled, compiled.state_index(&Point::new([0.0]))?);
    assert_eq!((compiled.states().len(), compiled.choices(), compiled.choice_index(1)?), (2, &[0, 1][..], 1));
    assert_eq!((problem.state_count(), problem.initial_state_count(), problem.choice_count()), (2, 2, 2));
    assert_eq!((problem.horizon(), problem.parameters().len()), (Horizon::Finite(2), 1));
    assert!(!problem.is_available(new, 1) && !problem.has_wage(new, 0) && !problem.is_non_separable());
    let names: [String; 2] = [problem.state_name(new), problem.choice_name(1)];
    assert_eq!(names[1], "1");
    assert!(Compiler::default().max_states(2).compile(&Machine { extra: 0.0 }).is_err());
    assert_eq!(Machine { extra: 0.0 }.horizon(), Horizon::Infinite);
    assert!(FreeTransitions::new(Machine { extra: 0.0 })?.compile()?.parameters().simplexes().count() > 0);
    Ok(())
}

#[test]
fn tables() -> Outcome {
    let parameters = Parameters::new().free("pay", 1.0);
    let mut builder: TableBuilder = TableModel::builder(parameters.clone(), 0.5);
    builder.option(0, 0, 1.0, &[1.0], &[(0, 1.0)])?;
    builder.option(0, 1, 1.0, &[1.0], &[(0, 1.0)])?;
    let (offsets, ones) = (Array2::ones((1, 2)), Array3::ones((1, 2, 1)));
    let arrays = TableModel::from_arrays(parameters, 0.5, offsets.view(), ones.view(), ones.view());
    let table: Compiled<usize, usize> = builder.build()?.periods(3).compile()?;
    assert_eq!((table.horizon(), arrays?.compile()?.choice_count()), (Horizon::Finite(3), 2));
    close(solve(&table, &[1.0], &Logit)?.choice_probabilities()[[0, 1]], 0.5, 1e-12);
    Ok(())
}

/// The required methods of `NonSeparableModel`, and with `$more` the optional ones.
macro_rules! worker {
    ($name:ident, $work:expr, $($more:item)*) => {
        struct $name;

        impl NonSeparableModel for $name {
            type State = u8;
            type Choice = bool;

            fn choices(&self) -> Vec<bool> { vec![false, true] }
            fn initial_states(&self) -> Vec<u8> { vec![0] }
            fn parameters(&self) -> Parameters { Parameters::new().free("leisure", 1.0) }
            fn discount(&self, _: &[Real]) -> Real { 0.8.into() }
            fn transition(&self, _: &u8, works: bool, _: &[Real], next: &mut Next<u8>) { next.push(works.into(), 1.0) }

            fn payoff(&self, &years: &u8, works: bool, theta: &[Real], common: &[f64]) -> Payoff {
                let work: fn(Payoff, &[f64]) -> Payoff = $work;
                if works { work(Payoff::wage(0.2 * f64::from(years), 0.4), common) } else { Payoff::normal(theta[0], 1.0) }
            }

            $($more)*
        }
    };
}

worker!(Plain, |wage, _| wage,);
worker! {
    Rich,
    |wage, common| wage.risk_aversion(0.5).measurement_error(0.1).times(0.5).plus(0.1 * common[0]),
    fn correlation(&self, _: bool, _: bool, _: &[Real]) -> Real { 0.3.into() }
    fn common_shocks(&self) -> usize { 1 }
    fn is_available(&self, _: &u8, _: bool) -> bool { true }
    fn horizon(&self) -> Horizon { Horizon::Finite(3) }
}

#[test]
fn non_separable_models() -> Outcome {
    let plain: Compiled<u8, bool> = Plain.compile()?;
    let panel = Simulation::new(100, 10).run(&solve(&plain, &[1.2], &Integration::default())?)?;
    recovers(&ddc_fit::Nfxp::new(&plain, &panel).run()?, "leisure", 1.2);
    let paid = panel.with_wages(|_: &str, _: i64| None::<f64>)?;
    assert_eq!(paid.wage(0), None::<f64>);

    let rich = Compiler::new().common_points(8).compile_non_separable(&Rich)?;
    assert!(rich.is_non_separable() && rich.has_wage(0, 1));
    let exact = solve(&rich, &[1.0], &Integration::new().nodes(32)?.points(256)?)?.values()[0];
    close(solve(&rich, &[1.0], &Integration::new().emax_draws(4096, 1u64)?)?.values()[0], exact, 0.1);
    Ok(())
}

//! Automatic starting values.
//!
//! Least squares gives the coefficients, and each factor's anchor its first loadings. A few EM steps then fit the
//! measurements and earnings as a factor model, with the choices left out. Last, each cost matches its exit's rate.

use std::collections::BTreeSet;

use ddc_core::Parameters;
use ddc_math::linalg::solve_semidefinite;
use ddc_math::simd::PADDING;
use ddc_math::special::normal_quantile;
use ndarray::Array2;

use crate::likelihood::factors::Factors;
use crate::people::{Case, Person};
use crate::values::{Exits, Values};
use crate::{Error, People};

const EM_STEPS: usize = 15;
/// An sd may fall to this part of its starting value.
const LEAST_SD: f64 = 1e-3;
const LEAST_DISCOUNT: f64 = 0.05;

/// The mean and the sd.
pub(crate) fn moments(values: impl Iterator<Item = f64> + Clone) -> (f64, f64) {
    let count = values.clone().count().max(1) as f64;
    let mean = values.clone().sum::<f64>() / count;
    (mean, (values.map(|value| (value - mean).powi(2)).sum::<f64>() / count).sqrt())
}

fn factors(people: &People, theta: &[f64]) -> Result<Vec<Factors>, Error> {
    people.iter().map(|person| Factors::new(people.shape(), theta, person)).collect()
}

/// The M step: regressions on the covariates and on what is known of the factors.
fn regress(people: &People, theta: &mut [f64]) -> Result<(), Error> {
    let (shape, known) = (people.shape(), factors(people, theta)?);
    for family in shape.families().filter(|family| family.start < shape.outcomes) {
        let (equation, cases) = (&shape.equations[family.start], people.informing(family));
        let (order, first_factor) = (equation.sd() - equation.first, 1 + equation.covariates.len());
        let (mut products, mut terms) = (Array2::<f64>::zeros((order + 1, order + 1)), Vec::new());
        let (centre, sd) = moments(cases.clone().map(|case| case.outcome));
        for Case { number, person, equation, outcome } in cases {
            let factors = &known[number];
            terms.clear();
            terms.extend([1.0].into_iter().chain(equation.covariates.iter().map(|&k| person.covariates[k])));
            terms.extend(equation.factors.iter().map(|&k| factors.mean[k]).chain([outcome - centre]));
            products.indexed_iter_mut().for_each(|((a, b), product)| *product += terms[a] * terms[b]);
            for (a, &k) in (first_factor..).zip(&equation.factors) {
                (first_factor..)
                    .zip(&equation.factors)
                    .for_each(|(b, &l)| products[[a, b]] += factors.covariance(k, l));
            }
        }
        let with_outcome = products.row(order).to_vec()[..order].to_vec();
        let coefficients = solve_semidefinite(
            &products.slice(ndarray::s![..order, ..order]).to_owned(),
            &with_outcome,
            |_| true,
        )?;
        let left = (products[[order, order]] - ddc_math::slice::dot(&coefficients, &with_outcome))
            / products[[0, 0]].max(1.0);
        theta[equation.first..equation.sd()].copy_from_slice(&coefficients);
        theta[equation.first] += centre;
        theta[equation.sd()] = if sd > 0.0 { left.max(0.0).sqrt().max(0.02 * sd) } else { 1.0 };
    }
    Ok(())
}

/// Gives each loading its correlation with the residual of the factor's anchor.
fn guess_loadings(people: &People, theta: &mut [f64]) {
    let (shape, plain) = (people.shape(), theta.to_vec());
    let none = vec![0.0; shape.factors.len()];
    let residuals = |index: usize| {
        let (equation, plain, none) = (&shape.equations[index], &plain, &none);
        people.iter().map(move |person| {
            person.outcomes.get(index).map_or(f64::NAN, |outcome| {
                (outcome - equation.mean(plain, person.covariates, none)) / plain[equation.sd()]
            })
        })
    };
    for family in shape.families().filter(|family| family.start < shape.outcomes) {
        let equation = &shape.equations[family.start];
        for (place, (k, i)) in equation.loadings().enumerate() {
            let products = family
                .clone()
                .flat_map(|index| residuals(index).zip(residuals(shape.anchors[k])))
                .map(|(a, b)| a * b);
            let (correlation, _) = moments(products.filter(|product| !product.is_nan()));
            // A loading of zero would stay so, and equal ones would stay equal.
            let size = correlation.abs().clamp(0.1, 0.7) / (1.0 + place as f64).sqrt();
            theta[i] = size.copysign(correlation) * plain[equation.sd()];
        }
        theta[equation.sd()] *= if equation.factors.is_empty() { 1.0 } else { 0.7 };
    }
}

/// The nodes at which costs are guessed, from the last back: for each cost, where most people weigh it.
fn choosers(people: &People) -> Vec<usize> {
    let shape = people.shape();
    let mut counts = vec![0usize; shape.nodes.len()];
    for &node in people.iter().flat_map(|person| &person.route[..person.route.len() - 1]) {
        counts[node as usize] += 1;
    }
    let costs = shape.families().filter(|family| family.start >= shape.outcomes);
    let busiest = costs
        .filter_map(|family| family.map(|cost| shape.chooser(cost)).rev().max_by_key(|&node| counts[node]));
    busiest.collect::<BTreeSet<_>>().into_iter().rev().collect()
}

/// Moves each cost's constant to match its exit's rate. Its sd starts as that of the gain, or else of the earnings.
fn guess_costs(people: &People, theta: &mut [f64]) -> Result<(), Error> {
    let (shape, known, mut values) = (people.shape(), factors(people, theta)?, Values::default());
    let (of_earnings, _) = moments(
        shape.equations[shape.measurements..shape.outcomes].iter().map(|equation| theta[equation.sd()]),
    );
    // With a calendar a cost also lies in its own future.
    for node in choosers(people).repeat(if shape.horizon.is_some() { 4 } else { 1 }) {
        let facing: Vec<_> =
            people.iter().zip(&known).filter(|(person, _)| person.leaves(node)).take(2000).collect();
        values.start(shape.nodes.len(), (facing.len() + 1).next_multiple_of(PADDING));
        for (at, net) in values.net.iter_mut().enumerate() {
            let mean = |(person, factors): &(Person<'_>, &Factors)| {
                let terms = shape.terms(at / values.width);
                terms
                    .map(|(equation, sign)| sign * equation.mean(theta, person.covariates, &factors.mean))
                    .sum()
            };
            *net = facing.get(at % values.width).map_or(0.0, mean);
        }
        let exits = Exits::new(shape, theta)?;
        values.induce(&exits);
        let (rivals, discounts) = (shape.nodes[node].exits.clone(), exits.discounts);
        let (free, takers) =
            (rivals.start, |exit| people.iter().filter(|person| person.passes(exit)).count() as f64 + 0.5);
        for (exit, cost) in rivals.filter_map(|exit| Some((exit, &shape.equations[shape.nodes[exit].cost?])))
        {
            let pairs =
                values.net[values.row(exit)].iter().zip(&values.net[values.row(free)]).take(facing.len());
            let (gain, spread) =
                moments(pairs.map(|(costly, other)| costly - other * discounts[free] / discounts[exit]));
            let sd = Some(spread.max(of_earnings)).filter(|&sd| sd > 0.0).unwrap_or(1.0);
            theta[cost.first] +=
                gain - sd.hypot(spread) * normal_quantile(takers(exit) / (takers(exit) + takers(free)));
            theta[cost.sd()] = sd;
            // A factor that only costs have must start somewhere.
            for (_, i) in cost.loadings().filter(|&(k, _)| shape.anchors[k] >= shape.outcomes) {
                theta[i] = 0.3 * sd;
            }
        }
    }
    Ok(())
}

/// `asked` are the parameters as the user's settings leave them.
pub(crate) fn starting_values(people: &People, asked: &Parameters) -> Result<Parameters, Error> {
    let (shape, mut parameters) = (people.shape(), people.tree.parameters().clone());
    // The costs must suit a tree's one discount. A search could not leave a discount of 0, which is invalid.
    if let Ok(position) = asked.position("discount") {
        let discount = asked[position].value();
        parameters.set("discount", discount)?;
        parameters.set_bounds("discount", LEAST_DISCOUNT * discount, f64::INFINITY)?;
    }
    let mut theta = parameters.values();
    regress(people, &mut theta)?;
    guess_loadings(people, &mut theta);
    (0..if shape.factors.is_empty() { 0 } else { EM_STEPS }).try_for_each(|_| regress(people, &mut theta))?;
    for (factor, &anchor) in shape.anchors.iter().enumerate() {
        let loadings = |equations: &[crate::tree::Equation]| {
            equations
                .iter()
                .flat_map(|own| own.loadings())
                .filter(|own| own.0 == factor)
                .map(|own| own.1)
                .collect::<BTreeSet<_>>()
        };
        if loadings(&shape.equations[anchor..=anchor]).iter().any(|&i| theta[i] < 0.0) {
            loadings(&shape.equations).into_iter().for_each(|i| theta[i] = -theta[i]);
        }
    }
    guess_costs(people, &mut theta)?;
    parameters.set_values(&theta)?;
    for sd in shape.equations.iter().map(|equation| equation.sd()) {
        parameters.set_bounds(shape.parameters[sd].name(), LEAST_SD * theta[sd], f64::INFINITY)?;
    }
    Ok(parameters)
}

//! Exact sets against the same programme with every unknown listed, as a general solver takes it.

use ddc_core::engine::{Purpose, stream};
use microlp::{ComparisonOp, OptimizationDirection, Variable};
use rand::Rng;

use super::*;

const NAMES: [&str; 3] = ["a", "b", "c"];

struct Offer {
    offset: f64,
    features: [f64; 3],
    next: Vec<(usize, f64)>,
}

/// By state and choice.
struct Binary {
    offers: Vec<[Option<Offer>; 2]>,
    discount: f64,
}

impl Binary {
    fn random(seed: u64) -> Self {
        let mut random = stream(seed, Purpose::Simulation, 0);
        let states = random.random_range(2..30);
        let [has_offsets, has_exits, has_gaps, is_renewal] =
            [0.2, 0.3, 0.3, 0.3].map(|p| random.random_bool(p));
        let discount = [0.0, 0.5, 0.9, 0.99][random.random_range(0..4)];
        let mut offer = |state: usize, choice: usize| {
            if has_gaps && choice != state % 2 && random.random_bool(0.15) {
                return None;
            }
            let from = state * (1 - choice);
            let next = match () {
                () if has_exits && choice == 1 && random.random_bool(0.5) => Vec::new(),
                () if is_renewal => vec![(from, 0.3), ((from + 1).min(states - 1), 0.7)],
                () => [0.5, 0.3, 0.2].map(|chance| (random.random_range(0..states), chance)).into(),
            };
            let [offset, b, c] = [(); 3].map(|()| random.random_range(-1.0..1.0));
            Some(Offer { offset: offset * f64::from(has_offsets), features: [choice as f64, b, c], next })
        };
        Self {
            offers: (0..states).map(|state| [0, 1].map(|choice| offer(state, choice))).collect(),
            discount,
        }
    }

    fn compile(&self) -> Table {
        let parameters = Parameters::new().free("a", -0.5).free("b", 1.2).free("c", -0.7);
        let mut table = TableModel::builder(parameters, self.discount);
        for (state, offers) in self.offers.iter().enumerate() {
            for (choice, offer) in offers.iter().enumerate() {
                if let Some(Offer { offset, features, next }) = offer {
                    table.option(state, choice, *offset, features, next).unwrap();
                }
            }
        }
        table.build().unwrap().compile().unwrap()
    }

    /// The greatest Σ weight·parameter within ±1,000, given distinct probabilities of choice 0; none if no point fits, and NaN if the solver fails.
    fn furthest(&self, chances: &[f64], weights: [f64; 3]) -> Option<f64> {
        let mut programme = microlp::Problem::new(OptimizationDirection::Maximize);
        let theta = weights.map(|weight| programme.add_var(weight, (-1e3, 1e3)));
        let mut unknowns = || -> Vec<Variable> {
            (0..=self.offers.len()).map(|_| programme.add_var(0.0, (-1e7, 1e7))).collect()
        };
        let [values, advantages, shocks] = [(); 3].map(|()| unknowns());
        let mut constrain = |terms: Vec<(Variable, f64)>, comparison, constant: f64| {
            let mut merged = std::collections::BTreeMap::new();
            for (variable, weight) in terms {
                *merged.entry(variable).or_insert(0.0) += weight;
            }
            programme.add_constraint(merged, comparison, constant);
        };
        let mut knots = vec![(0.5, self.offers.len())];
        for (state, offers) in self.offers.iter().enumerate() {
            let has_both = offers.iter().all(Option::is_some);
            knots.extend(has_both.then_some((chances[state], state)));
            for (choice, offer) in offers.iter().enumerate() {
                let Some(offer) = offer else { continue };
                // V = v₁ + p·Δ + e = v₀ − (1 − p)·Δ + e.
                let mut terms: Vec<_> =
                    theta.into_iter().zip(offer.features).chain([(values[state], -1.0)]).collect();
                terms.extend(offer.next.iter().map(|&(next, chance)| (values[next], self.discount * chance)));
                if has_both {
                    terms.extend([
                        (advantages[state], chances[state] - f64::from(choice == 0)),
                        (shocks[state], 1.0),
                    ]);
                }
                constrain(terms, ComparisonOp::Eq, -offer.offset);
            }
        }
        knots.sort_by(|a, b| a.0.total_cmp(&b.0));
        for pair in knots.windows(2) {
            let [(low, below), (high, above)] = [pair[0], pair[1]];
            let mean = [(shocks[below], 1.0 / (high - low)), (shocks[above], -1.0 / (high - low))];
            constrain([&mean[..], &[(advantages[below], -1.0)]].concat(), ComparisonOp::Ge, 0.0);
            constrain([&mean[..], &[(advantages[above], -1.0)]].concat(), ComparisonOp::Le, 0.0);
        }
        let [(low, first), (high, last)] = [knots[0], knots[knots.len() - 1]];
        constrain(vec![(shocks[first], 1.0), (advantages[first], low)], ComparisonOp::Ge, 0.0);
        constrain(vec![(shocks[last], 1.0), (advantages[last], high - 1.0)], ComparisonOp::Ge, 0.0);
        if self.offers.iter().flatten().flatten().all(|offer| offer.offset == 0.0) {
            constrain(vec![(shocks[self.offers.len()], 1.0)], ComparisonOp::Eq, 2f64.ln());
        }
        match programme.solve() {
            Err(microlp::Error::Infeasible) => None,
            solved => Some(solved.map_or(f64::NAN, |s| s.into_solution().ok().unwrap().objective())),
        }
    }
}

#[test]
fn the_ranges_of_random_models_are_those_of_a_general_solver() {
    let compare = |seed: u64| {
        let binary = Binary::random(seed);
        let model = binary.compile();
        let mut chances =
            solve(&model, &truth(&model), &Logit).unwrap().choice_probabilities().column(0).to_vec();
        // Some policies are far from any model's.
        let (mut random, noise) = (stream(seed, Purpose::Simulation, 1), [0.0, 0.02, 1.0][seed as usize % 3]);
        for chance in &mut chances {
            *chance += noise * random.random_range(-1.0..1.0) * *chance * (1.0 - *chance);
        }
        // The general solver's slopes are one over these distances.
        let choosing = (0..chances.len()).filter(|&state| binary.offers[state].iter().all(Option::is_some));
        let knots = ddc_math::slice::sorted(
            &choosing.map(|state| chances[state]).chain([0.0, 0.5, 1.0]).collect::<Vec<_>>(),
        );
        if knots.windows(2).any(|pair| pair[1] - pair[0] < 1e-5) {
            return None;
        }
        let policy = Policy::new(&model, |state, _| [chances[state], 1.0 - chances[state]]).unwrap();
        let mut parameters = model.parameters().clone();
        let unbounded = ExactSet::new(&policy, &parameters).unwrap();
        for name in NAMES {
            parameters.set_bounds(name, -1e3, 1e3).unwrap();
        }
        let set = ExactSet::new(&policy, &parameters).unwrap();
        let weights = [(); 3].map(|()| random.random_range(-1.0..1.0));
        let terms: Vec<_> = NAMES.into_iter().zip(weights).collect();
        let want =
            binary.furthest(&chances, weights.map(|weight| -weight)).zip(binary.furthest(&chances, weights));
        let got = set.range_of_sum(&terms).unwrap();
        if want.is_some_and(|w| (w.0 + w.1).is_nan()) {
            return None;
        }
        assert_eq!(got.is_some(), want.is_some(), "seed {seed}");
        let Some(((low, high), (below, above))) = got.zip(want) else { return Some(false) };
        assert_close(&[low, high], &[-below, above], 1e-4, &format!("seed {seed}"));
        let (wide_low, wide_high) = unbounded.range_of_sum(&terms).unwrap().unwrap();
        for name in NAMES {
            parameters.set_bounds(name, -1e5, 1e5).unwrap();
        }
        // An end is infinite if, and only if, it moves with bounds that are far away.
        let (far_low, far_high) =
            ExactSet::new(&policy, &parameters).unwrap().range_of_sum(&terms).unwrap().unwrap();
        for [near, far, free] in [[low, far_low, wide_low], [high, far_high, wide_high]] {
            let is_same = |other: f64| (far - other).abs() < 1e-4 * far.abs().max(1.0);
            assert!(
                if free.is_finite() { is_same(free) } else { !is_same(near) },
                "seed {seed}: {near}, {far}, {free}"
            );
        }
        Some(true)
    };
    let have_points: Vec<bool> = (0..600).into_par_iter().filter_map(compare).collect();
    let empty = have_points.iter().filter(|&&has_points| !has_points).count();
    assert!(have_points.len() > 500 && empty > 10 && empty < 250, "{empty} of {}", have_points.len());
}

//! A present bias in non-separable models.

use ddc_testkit::{RandomModel, SHAPES, assert_close, message};

use crate::oracle::{Mind, Minded, induce};
use crate::*;

/// A model whose shocks are written into its payoffs.
struct Inside {
    model: Minded<RandomModel>,
    /// Whether choice 1 pays a wage whose shock is correlated with that of choice 0.
    has_wage: bool,
}

impl NonSeparableModel for Inside {
    type State = usize;
    type Choice = usize;

    fn choices(&self) -> Vec<usize> {
        self.model.choices()
    }
    fn initial_states(&self) -> Vec<usize> {
        self.model.initial_states()
    }
    fn parameters(&self) -> Parameters {
        self.model.parameters()
    }
    fn discount(&self, theta: &[Real]) -> Real {
        self.model.discount(theta)
    }
    fn transition(&self, state: &usize, choice: usize, theta: &[Real], next: &mut Next<usize>) {
        self.model.transition(state, choice, theta, next)
    }
    fn is_available(&self, state: &usize, choice: usize) -> bool {
        self.model.is_available(state, choice)
    }
    fn horizon(&self) -> Horizon {
        self.model.horizon()
    }
    fn present_bias(&self, theta: &[Real]) -> Option<PresentBias> {
        self.model.present_bias(theta)
    }

    fn payoff(&self, state: &usize, choice: usize, theta: &[Real], _: &[f64]) -> Payoff {
        let utility = self.model.utility(state, choice, theta);
        if self.has_wage && choice == 1 {
            Payoff::wage(0.2 * theta[1], 0.6 * theta[0]).plus(utility - 1.0)
        } else {
            Payoff::normal(utility, 1.0)
        }
    }

    fn correlation(&self, _: usize, _: usize, theta: &[Real]) -> Real {
        if self.has_wage && self.choices().len() == 2 { 0.5 * theta[1] } else { Real::ZERO }
    }
}

#[test]
fn biased_solutions_are_those_of_plain_backward_induction() {
    let normal = IndependentNormal::new(&[1.0; 3]).unwrap();
    for (seed, shape) in (0..).zip(SHAPES) {
        for mind in [Mind::Naive, Mind::Sophisticated] {
            let model = Minded(RandomModel::new(shape, 12, 3, 0.8, seed), mind);
            let theta = [0.8, -0.5, 0.6, 0.3, 0.8, 0.4];
            let wanted = induce(&model, 0, &normal, |_| theta.to_vec()).swap_remove(0).behaviour;
            let compiled = Inside { model, has_wage: false }.compile().unwrap();
            let (solution, what) =
                (solve(&compiled, &theta, &Integration::new()).unwrap(), format!("{shape:?}, {mind:?}"));
            assert_close(&solution.values(), &wanted.values, 1e-7, &what);
            assert_close(
                &solution.choice_probabilities(),
                wanted.probabilities.iter().flatten(),
                1e-7,
                &what,
            );
        }
    }
}

#[test]
fn a_bias_is_estimated_with_wages() {
    for (seed, shape) in (0..).zip(SHAPES) {
        for mind in [Mind::Naive, Mind::Sophisticated] {
            let model = Minded(RandomModel::new(shape, 12, 2 + seed as usize % 2, 0.8, seed), mind);
            let model = Inside { model, has_wage: true }.compile().unwrap();
            let solution = solve(&model, &model.parameters().values(), &Integration::new()).unwrap();
            let few = Simulation::new(30, 6).run(&solution).unwrap();
            // The Emax's derivatives are integrals of their own, so the rule must be fine.
            let fine = Integration::new().nodes(512).unwrap();
            check_derivatives(
                &Nfxp::new(&model, &few).shocks(&fine).free("drift").free("discount"),
                1e-6,
                &format!("{shape:?}, {mind:?}"),
            );
            if seed < 2 {
                let panel = Simulation::new(1000, 6).run(&solution).unwrap();
                assert_recovers(
                    &Nfxp::new(&model, &panel).start("bias", 1.3).run().unwrap(),
                    model.parameters(),
                );
            }
        }
    }
}

#[test]
fn a_sophisticated_agent_refuses_draws() {
    let model = Minded(RandomModel::new(SHAPES[0], 12, 3, 0.8, 0), Mind::Sophisticated);
    let model = Inside { model, has_wage: true }.compile().unwrap();
    let draws = Integration::new().emax_draws(64, 0).unwrap();
    assert!(message(solve(&model, &model.parameters().values(), &draws)).contains("emax_draws"));
}

#[test]
fn a_simulated_path_is_the_computed_one() {
    let model = Minded(RandomModel::new(SHAPES[0], 12, 3, 0.8, 0), Mind::Naive);
    let model = Inside { model, has_wage: true }.compile().unwrap();
    let today = Scenario::new(&model);
    let scenario = today.clone().then(2, &today.clone().scale("a", 0.3));
    crate::simulated::assert_follows_path(&scenario, model.parameters(), &Integration::new(), 1, 0);
}

//! A hidden part of the state: types that change by a Markov chain, and unobserved states that move the observed one.

use ddc::ccp::Update;
use ddc::core::{Compiler, Observation};
use ddc::fit::HiddenStates;
use ddc::mcmc::Gibbs;
use ddc::solve::Evaluator;

use crate::*;

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Hash)]
struct Patient {
    symptoms: usize,
    is_frail: bool,
}

/// A patient waits, rests or is treated. Frailty makes symptoms worse and treatment dearer, and treatment may cure it.
#[derive(Clone, Copy)]
struct Clinic {
    horizon: Horizon,
    /// If some, everyone is of this kind for good, and nothing is hidden.
    kind: Option<bool>,
}

const CLINIC: Clinic = Clinic { horizon: Horizon::Infinite, kind: None };

impl Model for Clinic {
    type State = Patient;
    type Choice = usize;

    fn choices(&self) -> Vec<usize> {
        vec![0, 1, 2]
    }
    fn initial_states(&self) -> Vec<Patient> {
        (0..4).map(|symptoms| Patient { symptoms, is_frail: false }).collect()
    }
    fn parameters(&self) -> Parameters {
        let all = Parameters::new().free("pain", 0.4).free("fee", 0.5).bounded("frailty", 2.5, 0.0, 10.0);
        let all = all.bounded("onset", 0.1, 0.0, 1.0).fixed_if(self.kind.is_some());
        all.bounded("cure", 0.3, 0.0, 1.0)
            .fixed_if(self.kind.is_some())
            .free("first", -0.5)
            .fixed_if(self.kind.is_some())
    }
    fn discount(&self, _: &[Real]) -> Real {
        0.85.into()
    }
    fn horizon(&self) -> Horizon {
        self.horizon
    }
    fn is_available(&self, patient: &Patient, choice: usize) -> bool {
        choice != 2 || patient.symptoms > 0
    }

    fn utility(&self, patient: &Patient, choice: usize, theta: &[Real]) -> Real {
        let frail = f64::from(self.kind.unwrap_or(patient.is_frail));
        [-theta[2] * frail, (-1.0).into(), -theta[1] - 1.0][choice] - theta[0] * patient.symptoms as f64
    }

    fn transition(&self, patient: &Patient, choice: usize, theta: &[Real], next: &mut Next<Patient>) {
        let worsens = if self.kind.unwrap_or(patient.is_frail) { 0.7 } else { 0.2 };
        let from = [patient.symptoms, patient.symptoms.saturating_sub(1), 0][choice];
        let frail = if patient.is_frail { 1.0 - theta[4] * f64::from(choice == 2) } else { theta[3] };
        for (symptoms, chance) in [(from, 1.0 - worsens), ((from + 1).min(3), worsens)] {
            if self.kind.is_some() {
                next.push(Patient { symptoms, is_frail: false }, chance);
            } else {
                next.push(Patient { symptoms, is_frail: true }, frail * chance);
                next.push(Patient { symptoms, is_frail: false }, (1.0 - frail) * chance);
            }
        }
    }

    fn observed_part(&self, patient: &Patient) -> Option<Patient> {
        self.kind.is_none().then_some(Patient { is_frail: false, ..*patient })
    }

    fn first_weight(&self, patient: &Patient, theta: &[Real]) -> Real {
        (theta[5] * f64::from(patient.is_frail)).exp()
    }
}

fn simulate(model: &Problem, people: usize, periods: usize) -> Panel {
    Simulation::new(people, periods)
        .run(&solve(model, &model.parameters().values(), &Logit).unwrap())
        .unwrap()
}

/// The panel without some rows, and without its hidden part.
fn blanked(
    from: &Compiled<Patient, usize>,
    to: &Compiled<Patient, usize>,
    panel: &Panel,
    keeps: impl Fn(usize, i64) -> bool,
) -> Panel {
    let mut rows = to.panel();
    for (number, person) in panel.people().enumerate() {
        for row in person.observations.iter().filter(|row| keeps(number, row.period())) {
            rows.push(
                person.id,
                row.period(),
                &Patient { is_frail: false, ..from.states()[row.state()] },
                row.choice(),
            )
            .unwrap();
        }
    }
    rows.build().unwrap()
}

/// The clinic by plain value iteration.
struct ByHand {
    states: Vec<Patient>,
    /// The next states and their chances, by state and choice.
    moves: Vec<Vec<Vec<(usize, f64)>>>,
    probabilities: Vec<Vec<f64>>,
}

impl ByHand {
    fn new(states: &[Patient]) -> Self {
        let moves_after = |from: &Patient, choice: usize| -> Vec<(usize, f64)> {
            let (base, worsens) = (
                [from.symptoms, from.symptoms.saturating_sub(1), 0][choice],
                if from.is_frail { 0.7 } else { 0.2 },
            );
            let frail = if from.is_frail { [1.0, 1.0, 0.7][choice] } else { 0.1 };
            let chance = |to: &Patient| {
                let symptoms = (1.0 - worsens) * f64::from(to.symptoms == base)
                    + worsens * f64::from(to.symptoms == (base + 1).min(3));
                symptoms * if to.is_frail { frail } else { 1.0 - frail }
            };
            states.iter().map(chance).enumerate().filter(|&(_, chance)| chance > 0.0).collect()
        };
        let moves: Vec<Vec<_>> =
            states.iter().map(|from| (0..3).map(|choice| moves_after(from, choice)).collect()).collect();
        let (mut values, mut probabilities) = (vec![0.0; states.len()], vec![Vec::new(); states.len()]);
        for _ in 0..400 {
            for (state, patient) in states.iter().enumerate() {
                let treated = if patient.symptoms > 0 { -1.5 } else { f64::NEG_INFINITY };
                let utilities = [-2.5 * f64::from(patient.is_frail), -1.0, treated]
                    .map(|utility| utility - 0.4 * patient.symptoms as f64);
                let later = |choice: usize| {
                    moves[state][choice].iter().map(|&(next, chance)| chance * values[next]).sum::<f64>()
                };
                let weights = [0, 1, 2].map(|choice| (utilities[choice] + 0.85 * later(choice)).exp());
                let total: f64 = weights.iter().sum();
                (values[state], probabilities[state]) =
                    (total.ln(), weights.map(|weight| weight / total).to_vec());
            }
        }
        Self { states: states.to_vec(), moves, probabilities }
    }

    /// The chance of the rows from a period on, by trying every path.
    fn chance_of(&self, rows: &[Observation], period: i64, state: usize) -> f64 {
        let seen = Some(rows[0]).filter(|row| row.period() == period);
        if seen.is_some_and(|row| self.states[row.state()].symptoms != self.states[state].symptoms) {
            return 0.0;
        }
        let rest = &rows[usize::from(seen.is_some())..];
        let of_choice = |choice: usize| {
            let later = self.moves[state][choice]
                .iter()
                .map(|&(next, chance)| chance * self.chance_of(rest, period + 1, next));
            self.probabilities[state][choice] * if rest.is_empty() { 1.0 } else { later.sum() }
        };
        (0..3).filter(|&choice| seen.is_none_or(|row| row.choice() == choice)).map(of_choice).sum()
    }
}

#[test]
fn the_likelihood_is_a_sum_over_all_paths() {
    let model = CLINIC.compile().unwrap();
    let panel = blanked(&model, &model, &simulate(&model, 8, 5), |person, period| {
        (person as i64 + period) % 4 != 1 && (person, period) != (0, 2)
    });
    let by_hand = ByHand::new(model.states());
    let of_person = |rows: &[Observation]| {
        let of_state = |(state, patient): (usize, &Patient)| {
            let weight = if patient.is_frail { (-0.5f64).exp() } else { 1.0 } / (1.0 + (-0.5f64).exp());
            weight * by_hand.chance_of(rows, rows[0].period(), state)
        };
        model.states().iter().enumerate().map(of_state).sum::<f64>().ln()
    };
    let wanted: Vec<f64> = panel.people().map(|person| of_person(person.observations)).collect();
    let found = Nfxp::new(&model, &panel)
        .likelihood()
        .unwrap()
        .by_person(&model.parameters().values())
        .unwrap()
        .log_likelihoods;
    assert_close(&found, &wanted, 1e-10, "by person");
    check_derivatives(&Nfxp::new(&model, &panel), 1e-6, "with gaps");
    let finite = Clinic { horizon: Horizon::Finite(5), ..CLINIC }.compile().unwrap();
    let panel = blanked(&finite, &finite, &simulate(&finite, 20, 5), |person, period| {
        (person as i64 + period) % 3 != 1
    });
    check_derivatives(&Nfxp::new(&finite, &panel), 1e-6, "with a horizon");
}

#[test]
fn a_part_that_never_moves_is_a_latent_type() {
    let model = CLINIC.compile().unwrap();
    let mut theta = model.parameters().values();
    theta[3..5].fill(0.0);
    let panel = Simulation::new(300, 10).run(&solve(&model, &theta, &Logit).unwrap()).unwrap();
    let hidden = Nfxp::new(&model, &panel).fix("onset", 0.0).fix("cure", 0.0).starts(1).run().unwrap();
    let kinds = [false, true].map(|kind| Clinic { kind: Some(kind), ..CLINIC }.compile().unwrap());
    let typed = Nfxp::with_types(&LatentTypes::new(&kinds), &blanked(&model, &kinds[0], &panel, |_, _| true))
        .starts(1)
        .run()
        .unwrap();
    assert_close(
        [&hidden.log_likelihood().unwrap()],
        [&typed.log_likelihood().unwrap()],
        1e-10,
        "the maximum",
    );
    for (here, there) in [("frailty", "frailty"), ("fee", "fee"), ("first", "type_1")] {
        let numbers = |fit, name| [value(fit, name), std_error(fit, name)];
        assert_close(&numbers(&hidden, here), &numbers(&typed, there), 1e-4, here);
    }
    let frail =
        hidden.detail::<HiddenStates>().unwrap().means(|state| f64::from(model.states()[state].is_frail));
    assert_close(
        frail.iter().step_by(10),
        typed.type_probabilities().unwrap().probabilities.column(1),
        1e-5,
        "the types",
    );
}

#[test]
fn every_estimator_finds_the_truth_without_looking_at_the_hidden_part() {
    let model = CLINIC.compile().unwrap();
    let drawn = simulate(&model, 500, 12);
    let panel = blanked(&model, &model, &drawn, |_, _| true);
    let full =
        Nfxp::new(&model, &panel).start("frailty", 1.0).start("onset", 0.4).start("pain", 0.0).run().unwrap();
    assert_recovers(&full, model.parameters());
    assert!(
        distance(&Nfxp::new(&model, &drawn).starts(1).run().unwrap(), &full) < 1e-4
            && full.warnings().is_empty(),
        "{full}"
    );
    let by_ccps = Ccp::new(&model, &panel).starts(1);
    assert!(distance(&by_ccps.run().unwrap(), &full) < 1e-3);
    assert!(distance(&by_ccps.clone().update(Update::FromData).run().unwrap(), &full) < 1.0);
    let known = FirstStage::known(&full.solution().unwrap().policy().unwrap());
    assert!(
        distance(&by_ccps.clone().first_stage(known).steps(Steps::Fixed(1)).run().unwrap(), &full) < 1e-3
    );
    let gapped = blanked(&model, &model, &drawn, |person, period| (person as i64 + period) % 4 != 2);
    let with_gaps = Nfxp::new(&model, &gapped).starts(1).run().unwrap();
    assert_recovers(&with_gaps, model.parameters());
    assert!(distance(&Ccp::new(&model, &gapped).starts(1).run().unwrap(), &with_gaps) < 1e-3);

    // People who are frail with probability p are so in that share of rows.
    let frail =
        full.detail::<HiddenStates>().unwrap().means(|state| f64::from(model.states()[state].is_frail));
    let is_frail = |row: &Observation| f64::from(model.states()[row.state()].is_frail);
    let squares = |guess: &dyn Fn(usize) -> f64| {
        drawn
            .observations()
            .iter()
            .enumerate()
            .map(|(at, row)| (is_frail(row) - guess(at)).powi(2))
            .sum::<f64>()
    };
    let promised: f64 = frail.iter().map(|chance| chance * (1.0 - chance)).sum();
    assert!((squares(&|at| frail[at]) / promised - 1.0).abs() < 0.2 && promised < 0.5 * squares(&|_| 0.4));

    let few = blanked(&model, &model, &drawn, |person, _| person < 150);
    let fit =
        Nfxp::new(&model, &few).fix("first", -0.5).fix("pain", 0.4).fix("cure", 0.3).starts(1).run().unwrap();
    let posterior = SerialSampler::new(&model, &few).around(&fit).effective_draws(400).run().unwrap();
    for name in ["fee", "frailty", "onset"] {
        let (summary, error) = (posterior.summary(name).unwrap(), std_error(&fit, name));
        assert!(
            (summary.mean - value(&fit, name)).abs() < 0.5 * error && (summary.sd / error - 1.0).abs() < 0.25,
            "{posterior}\n{fit}"
        );
    }
    assert!(message(posterior.with_identified_sets()).contains("hidden part"));
}

#[test]
fn a_samples_people_start_with_the_hidden_part_spread() {
    let model = CLINIC.compile().unwrap();
    let panel = blanked(&model, &model, &simulate(&model, 50, 1), |_, _| true);
    let frail = Outcome::amount(|patient: &Patient, _| f64::from(patient.is_frail));
    let people = Scenario::new(&model).over_sample(&panel).unwrap();
    // A policy does not change who the people are.
    let scenarios = [Scenario::new(&model), people.clone(), people.scale("first", 3.0)];
    let quantities = scenarios.map(|scenario| scenario.in_period("", &frail, 0));
    let (theta, share) = (model.parameters().values(), 1.0 / (1.0 + 0.5f64.exp()));
    assert_close(
        &Evaluator::new(&model, &quantities).unwrap().evaluate(&theta, &Logit).unwrap(),
        &[share; 3],
        1e-12,
        "the first share",
    );
    let (by_hand, mut waiting) = (ByHand::new(model.states()), 0.0);
    for (patient, probabilities) in model.states().iter().zip(&by_hand.probabilities) {
        waiting += probabilities[0] * if patient.is_frail { share } else { 1.0 - share } / 4.0;
    }
    let found = solve(&model, &theta, &Logit).unwrap().choice_shares_by_period(1).unwrap();
    assert_close([&found[[0, 0]]], [&waiting], 1e-9, "a solution's own shares");
}

#[test]
fn methods_that_need_the_whole_state_refuse() {
    let model = CLINIC.compile().unwrap();
    let panel = simulate(&model, 100, 8);
    let fit = Nfxp::new(&model, &panel).fix("first", -0.5).fix("cure", 0.3).starts(1).run().unwrap();
    for refusal in [
        message(Nfxp::new(&model, &panel.counts()).run()),
        message(Nfxp::new(&model, &panel).transitions(Transitions::TwoStage).run()),
        message(Ccp::new(&model, &panel).steps(Steps::Fixed(1)).run()),
        message(Sampler::new(&model, &panel).around(&fit).run()),
        message(SerialSampler::with_gibbs(&model, &panel, Gibbs::new()).around(&fit).run()),
        message(FirstStage::frequencies().estimate(&model, &panel)),
        message(fit.predict(&panel)),
        message(panel.transition_counts()),
        message(LatentTypes::new(&[model.clone(), model.clone()]).parameters()),
    ] {
        assert!(refusal.contains("hidden part"), "{refusal}");
    }
    let mut jump = model.panel();
    for (period, symptoms) in [(0, 0), (1, 3)] {
        jump.push("17", period, &Patient { symptoms, is_frail: false }, 0).unwrap();
    }
    assert!(message(Nfxp::new(&model, &jump.build().unwrap()).run()).contains("person 17"));
}

/// Two abilities, each low, middling or high, whose innovations are correlated. Each raises one wage.
struct Talents;

impl NonSeparableModel for Talents {
    type State = [usize; 3]; // the last choice, and the two abilities
    type Choice = usize;

    fn choices(&self) -> Vec<usize> {
        vec![0, 1]
    }
    fn initial_states(&self) -> Vec<[usize; 3]> {
        vec![[0, 1, 1]]
    }
    fn parameters(&self) -> Parameters {
        let all = Parameters::new().free("switch", 0.3).bounded("ability", 0.4, 0.0, 3.0);
        all.bounded("rho", 0.6, -0.95, 0.95).bounded("correlation", 0.5, -0.9, 0.9)
    }
    fn discount(&self, _: &[Real]) -> Real {
        0.8.into()
    }

    fn payoff(&self, state: &[usize; 3], sector: usize, theta: &[Real], _: &[f64]) -> Payoff {
        let wage = Payoff::wage(theta[1] * (state[1 + sector] as f64 - 1.0), 0.3).measurement_error(0.1);
        wage.plus(-theta[0] * f64::from(state[0] != sector))
    }

    fn transition(&self, state: &[usize; 3], sector: usize, theta: &[Real], next: &mut Next<[usize; 3]>) {
        let density = |levels: usize| {
            let [a, b] = [(levels / 3, state[1]), (levels % 3, state[2])]
                .map(|(to, from)| to as f64 - 1.0 - theta[2] * (from as f64 - 1.0));
            (-(a * a - 2.0 * theta[3] * a * b + b * b) / (1.0 - theta[3] * theta[3])).exp()
        };
        let total: Real = (0..9).map(density).sum();
        for levels in 0..9 {
            next.push([sector, levels / 3, levels % 3], density(levels) / total);
        }
    }

    fn observed_part(&self, state: &[usize; 3]) -> Option<[usize; 3]> {
        Some([state[0], 0, 0])
    }
}

#[test]
fn correlated_hidden_shocks_are_found_from_choices_and_wages() {
    let model = Compiler::new().compile_non_separable(&Talents).unwrap();
    let few = Simulation::new(5, 5).run(&solved(&model)).unwrap();
    check_derivatives(
        &Nfxp::new(&model, &few).shocks(&Integration::new().nodes(512).unwrap()),
        1e-5,
        "wages",
    );
    let panel = Simulation::new(300, 8).run(&solved(&model)).unwrap();
    let full =
        Nfxp::new(&model, &panel).start("correlation", -0.3).start("rho", 0.0).starts(1).run().unwrap();
    assert_recovers(&full, model.parameters());
    assert!(std_error(&full, "correlation") < 0.25, "{full}");
    assert!(distance(&Ccp::new(&model, &panel).starts(1).run().unwrap(), &full) < 0.01);
}

//! Exactness. Each test starts many independent chains from exact draws, so its standard errors
//! need no estimate of autocorrelation.

use ddc_core::engine::{Purpose, stream};
use ddc_core::{Counts, Horizon, Model, Next, Panel, Parameters, Real, TransitionCounts};
use ddc_fit::LatentTypes;

use ddc_math::special::logistic;
use ddc_solve::Simulation;
use ddc_testkit::{Workshop, assert_close, assert_mean, derivative};
use rayon::prelude::*;

use super::*;
use crate::{Draw, NormalMixture, Prior, Sampler};

/// A posterior to test on.
#[derive(Clone, Copy, Debug)]
struct Case {
    unknown_transitions: bool,
    symmetric: bool,
    known_shocks: bool,
    /// If the transitions are unknown, each type has its own.
    two_types: bool,
}

const PAPER: Case =
    Case { unknown_transitions: true, symmetric: false, known_shocks: false, two_types: false };
const SYMMETRIC: Case = Case { symmetric: true, ..PAPER };
const TYPES: Case = Case { two_types: true, ..SYMMETRIC };
const LOGIT_TYPES: Case = Case { known_shocks: true, symmetric: false, unknown_transitions: false, ..TYPES };

fn data<'a>(counts: &'a Arc<Counts>, transitions: Option<&'a TransitionCounts>) -> Evidence<'a> {
    Evidence { transitions, ..Evidence::of(counts) }
}

fn with_people<'a>(space: &Space, data: Evidence<'a>, panel: &'a Panel) -> Evidence<'a> {
    Evidence { panel: space.types.as_ref().map(|_| panel), ..data }
}

/// A workshop with its own price of replacing and cost of labour, and perhaps its own wear.
struct SecondType {
    wear: &'static str,
}

impl Model for SecondType {
    type State = usize;
    type Choice = usize;

    fn choices(&self) -> Vec<usize> {
        Workshop(Horizon::Infinite).choices()
    }

    fn initial_states(&self) -> Vec<usize> {
        Workshop(Horizon::Infinite).initial_states()
    }

    fn parameters(&self) -> Parameters {
        let utility = Parameters::new().free("mend", -1.0).free("replace_1", -0.5).fixed("loss", 0.5);
        let mut parameters = utility.free("labour_1", 0.8).simplex(self.wear, &[0.3, 0.5, 0.2]);
        parameters.set_fixed(self.wear, true).unwrap();
        parameters
    }

    fn discount(&self, theta: &[Real]) -> Real {
        Workshop(Horizon::Infinite).discount(theta)
    }

    fn utility(&self, wear: &usize, choice: usize, theta: &[Real]) -> Real {
        Workshop(Horizon::Infinite).utility(wear, choice, theta)
    }

    fn transition(&self, wear: &usize, choice: usize, theta: &[Real], next: &mut Next<usize>) {
        Workshop(Horizon::Infinite).transition(wear, choice, theta, next);
    }
}

fn space(Case { unknown_transitions, symmetric, known_shocks, two_types }: Case) -> Arc<Space> {
    let model = Workshop(Horizon::Infinite).compile().unwrap();
    let mut prior = Prior::new()
        .locations(NormalMixture::new(&[(0.6, 1.0, 1.0), (0.4, -1.0, 1.5)]))
        .log_scales(NormalMixture::normal(0.2, 0.5))
        .log_common_scale(NormalMixture::normal(0.0, 0.2))
        .concentration(4.0)
        .parameter("labour", NormalMixture::normal(0.3, 0.5));
    let none = Counts::none(&model);
    let mut sampler = Sampler::new(&model, &none);
    let mut normal = Vec::new();
    if two_types {
        let second =
            SecondType { wear: if unknown_transitions { "wear_1" } else { "wear" } }.compile().unwrap();
        let anyone = Panel::from_histories(&model, [(0, [ddc_core::Observation::new(0, 0, 0)])]).unwrap();
        let types = LatentTypes::new(&[model, second]).covariate("wear", |&wear| wear as f64);
        sampler = Sampler::with_types(&types, &anyone);
        normal.extend([("replace_1", -1.0), ("labour_1", 0.6), ("type_1", 0.3), ("type_1:wear", 0.0)]);
        if unknown_transitions {
            (sampler, prior) = (sampler.free("wear_1"), prior.dirichlet("wear_1", &[3.0, 2.0, 2.0]));
        }
    }
    if known_shocks {
        sampler = sampler.shocks(&ddc_core::Logit);
        normal.extend([("mend", -1.0), ("replace", -2.0)]);
    }
    for (name, mean) in normal {
        prior = prior.parameter(name, NormalMixture::normal(mean, 0.6));
    }
    if unknown_transitions {
        (sampler, prior) = (sampler.free("wear"), prior.dirichlet("wear", &[2.0, 3.0, 1.5]));
    }
    if symmetric {
        (sampler, prior) =
            (sampler.symmetric(), prior.locations(NormalMixture::normal(0.0, 1.5)).spread(0.6));
    }
    sampler.prior(prior).space().unwrap()
}

/// It goes by the draw as it is reported, so it tests the renormalisation and the relabelling too.
fn simulate(space: &Arc<Space>, point: &Point, people: usize, random: &mut Random) -> Panel {
    let draw = Draw::new(space, point).unwrap();
    let Ok([constant, slope]) = <[f64; 2]>::try_from(draw.type_coefficients()) else {
        return Simulation::new(people, 4).seed(random.random()).run(&draw.solution().unwrap()).unwrap();
    };
    let pool = |solution| Simulation::new(3 * people + 40, 4).seed(random.random()).run(&solution).unwrap();
    let pools: Vec<Panel> = draw.solutions().unwrap().into_iter().map(pool).collect();
    // Either type is proposed alike, and kept with its probability in the person's first state.
    let kept = pools[0].people().zip(pools[1].people()).filter_map(|pair| {
        let is_second = random.random();
        let rows = if is_second { pair.1 } else { pair.0 }.observations;
        (random.random_bool(logistic(constant + slope * rows[0].state() as f64)) == is_second)
            .then(|| rows.to_vec())
    });
    Panel::from_histories(space.problem(), kept.take(people).enumerate()).unwrap()
}

/// Functions of a point that do not depend on the order of its components.
fn features(point: &Point) -> Vec<f64> {
    let components = point.components.chunks(4);
    let count = components.len() as f64;
    let mut features = vec![count, f64::from(count == 1.0), f64::from(count > 3.0)];
    for &x in [point.log_common_scale, point.theta[3], point.theta[4]].iter().chain(&point.theta[6..]) {
        features.extend([x, x * x]);
    }
    let count = count.max(1.0);
    let mean = |f: &dyn Fn(&[f64]) -> f64| components.clone().map(f).sum::<f64>() / count;
    for i in 0..4 {
        features.extend([mean(&|c| c[i]), mean(&|c| c[i] * c[i]), mean(&|c| c[i]).powi(2)]);
    }
    features.extend([mean(&|c| c[2] * c[3]), mean(&|c| c[0] * c[1])]);
    for quiet in [None, Some(0), Some(2)] {
        features.push(point.quiet.iter().filter(|&&other| other == quiet).count() as f64 / count);
    }
    features
}

/// Runs `replications` experiments that each give features before and after, and holds every mean
/// change to zero.
pub(crate) fn assert_unchanged(
    replications: u64,
    what: &str,
    experiment: impl Fn(Random) -> [Vec<f64>; 2] + Sync + Send,
) {
    let runs: Vec<_> =
        (0..replications).into_par_iter().map(|i| experiment(stream(1, Purpose::Chain, i))).collect();
    let moved = runs.iter().filter(|[before, after]| before != after).count();
    assert!(2 * moved > runs.len(), "{what}: only {moved} chains moved");
    for i in 0..runs[0][0].len() {
        // A feature that a move keeps changes by rounding alone, which has a sign.
        let changes = runs.iter().map(|[before, after]| ((after[i] - before[i]) * 1e9).round());
        assert_mean(changes, 0.0, &format!("{what}, feature {i}"));
    }
}

/// A move along the ridge is six steps.
fn repeats(kind: Move) -> usize {
    if kind == Move::Ridge { 2 } else { 12 }
}

#[test]
fn each_move_alone_keeps_the_prior() {
    for case in [PAPER, SYMMETRIC] {
        let space = space(case);
        let (none, mut random) = (Arc::new(Counts::none(space.problem())), stream(0, Purpose::Prior, 0));
        let shares = simulate(&space, &space.sample_prior(&mut random), 3, &mut random).counts();
        let survey = Arc::new(Survey::new(&space, data(&none, None), 0, &|| false).unwrap().unwrap());
        let centred = [Move::BirthOrDeath, Move::SplitOrMerge, Move::Redraw, Move::Walk];
        let moves = MOVES.into_iter().filter(|&kind| case.symmetric || kind != Move::QuietChoice);
        let cases = moves.map(|kind| (Some(kind), false)).chain(centred.map(|kind| (Some(kind), true)));
        for (kind, centred) in cases.chain([(None, false)]) {
            assert_unchanged(3000, &format!("{case:?}, {kind:?}, centred {centred}"), |mut random| {
                let point = space.sample_prior(&mut random);
                let mut chain =
                    Chain::at(&space, data(&none, None), &Algorithm::adaptive(), point, random).unwrap();
                chain.centring = Centring::new(&space, if centred { &shares } else { &none }).unwrap();
                chain.survey = Some(survey.clone());
                assert_eq!(chain.centring.is_some(), centred);
                let before = features(&chain.current);
                for _ in 0..kind.map_or(12, repeats) {
                    match kind {
                        Some(kind) => drop(chain.make(kind)),
                        None => chain.refresh(),
                    }
                }
                [before, features(&chain.current)]
            });
        }
    }
}

/// Geweke's (2004) test. Drawing data given the point, and moving the point given the data, must
/// keep their joint distribution. The log likelihood among the features ties the two together.
fn assert_joint_distribution(
    what: &str,
    case: Case,
    algorithm: &Algorithm,
    [people, rounds, replications]: [usize; 3],
    advance: impl Fn(&mut Chain, Evidence<'_>) + Sync + Send,
) {
    let space = space(case);
    assert_unchanged(replications as u64, &format!("{what}, {case:?}"), |mut random| {
        let (mut point, mut seen) = (space.sample_prior(&mut random), Vec::new());
        for _ in 0..rounds {
            let panel = simulate(&space, &point, people, &mut random);
            let (counts, transitions) = (Arc::new(panel.counts()), panel.transition_counts().unwrap());
            let data = data(&counts, (case.unknown_transitions && !case.two_types).then_some(&transitions));
            let data = with_people(&space, data, &panel);
            let mut chain = Chain::at(&space, data, algorithm, point, random).unwrap();
            // Tuning at the current point is no part of the kernel.
            chain.tunes_late = false;
            let mut look = |chain: &mut Chain| {
                let log_likelihood = chain.target.log_likelihood(&chain.current, None).unwrap();
                seen.push([features(&chain.current), vec![log_likelihood]].concat());
            };
            look(&mut chain);
            advance(&mut chain, data);
            look(&mut chain);
            (point, random) = (chain.current, chain.random);
        }
        [seen[0].clone(), seen[seen.len() - 1].clone()]
    });
}

fn assert_algorithms_keep_it(cases: &[Case], replications: usize) {
    for algorithm in [Algorithm::adaptive(), Algorithm::norets_shimizu()] {
        for &case in cases {
            assert_joint_distribution(
                &format!("{algorithm:?}"),
                case,
                &algorithm,
                [3, 4, replications],
                |chain, _| {
                    chain.advance().unwrap();
                    chain.advance().unwrap();
                },
            );
        }
    }
}

/// With 400 choices the posterior has a ridge to follow.
fn assert_ridge_moves_keep_it(cases: &[Case], replications: usize) {
    for case in cases.iter().map(|&case| Case { unknown_transitions: false, ..case }) {
        for kind in [Move::Ridge, Move::RidgeJump, Move::QuietChoice, Move::ModeJump] {
            let size =
                if kind == Move::ModeJump { [100, 1, replications / 3] } else { [100, 2, replications] };
            if (case.symmetric || kind != Move::QuietChoice)
                && (!case.known_shocks || kind != Move::RidgeJump)
            {
                assert_joint_distribution(
                    &format!("{kind:?}"),
                    case,
                    &Algorithm::adaptive(),
                    size,
                    |chain, data| {
                        if kind == Move::ModeJump {
                            chain.survey = Some(Arc::new(
                                Survey::new(&chain.space, data, 0, &|| false).unwrap().unwrap(),
                            ));
                        }
                        for _ in 0..if kind == Move::ModeJump { 60 } else { repeats(kind) } {
                            chain.make(kind);
                        }
                    },
                );
            }
        }
    }
}

#[test]
fn the_joint_distribution_of_draws_and_data_is_kept() {
    assert_algorithms_keep_it(&[Case { unknown_transitions: false, ..PAPER }, PAPER, SYMMETRIC], 3000);
}

#[test]
#[ignore = "takes a minute or two"]
fn each_move_along_the_ridge_keeps_the_joint_distribution() {
    assert_ridge_moves_keep_it(&[PAPER, SYMMETRIC], 2400);
}

#[test]
#[ignore = "takes a minute or two"]
fn latent_types_keep_the_joint_distribution() {
    assert_algorithms_keep_it(&[TYPES, LOGIT_TYPES], 1500);
    assert_ridge_moves_keep_it(&[TYPES, LOGIT_TYPES], 900);
}

#[test]
#[ignore = "takes minutes"]
fn the_joint_distribution_is_kept_in_many_replications() {
    assert_algorithms_keep_it(&[PAPER, SYMMETRIC], 100_000);
    assert_ridge_moves_keep_it(&[PAPER, SYMMETRIC], 30_000);
}

#[test]
#[ignore = "takes minutes"]
fn latent_types_keep_it_in_many_replications() {
    assert_algorithms_keep_it(&[TYPES, Case { symmetric: false, ..TYPES }, LOGIT_TYPES], 30_000);
    assert_ridge_moves_keep_it(&[TYPES, LOGIT_TYPES], 9000);
}

#[test]
fn the_gradient_of_the_log_posterior_agrees_with_finite_differences() {
    for case in [PAPER, SYMMETRIC, TYPES, LOGIT_TYPES] {
        let (mut space, mut random) = (space(case), stream(2, Purpose::Prior, 0));
        for trial in 0..10 {
            if case.symmetric && trial == 5 {
                space = crate::space::tests::of_a_problem_that_ends();
            }
            let point = space.sample_prior(&mut random);
            let panel = simulate(&space, &point, 3, &mut random);
            let counts = Arc::new(panel.counts());
            // Differences need the tighter solves.
            let exact = Arc::new(Space { used_for: crate::space::Use::Released, ..Space::clone(&space) });
            let mut target = Target::new(&exact, with_people(&space, data(&counts, None), &panel)).unwrap();
            let mut gradient = Vec::new();
            target.log_density(&point, f64::NEG_INFINITY, Some(&mut gradient));
            for i in 0..gradient.len() {
                let along: Vec<f64> = (0..gradient.len()).map(|k| f64::from(k == i)).collect();
                let at = |step| {
                    let mut moved = point.clone();
                    space.advance(&mut moved, step, &along);
                    target.log_density(&moved, f64::NEG_INFINITY, None)
                };
                assert_close([&gradient[i]], [&derivative(at, 1e-3)], 1e-5, "gradient");
            }
        }
    }
}

//! Random coefficients, present bias and clusters, with the estimators other than the full solution.

use ddc::core::{Exposure, PersistentShock};
use ddc_testkit::{RandomModel, Shape, assert_close, distance};

use crate::oracle::{Mind, Minded};
use crate::shop::{Household, SHOP, simulate};
use crate::*;

#[test]
fn ccps_and_moments_take_random_coefficients() {
    let model = SHOP.compile().unwrap();
    let tastes = RandomCoefficients::new(&model).normal("quality_1", 1.0).quadrature(15).build().unwrap();
    let truth = tastes.parameters().unwrap();
    let panel = tastes.simulate(&Simulation::new(600, 6), &truth.values(), &Logit).unwrap().panel;
    let fit = Nfxp::with_types(&tastes, &panel).run().unwrap();
    let by_ccps = Ccp::with_types(&tastes, &panel).start("quality_1:sd", 0.4).run().unwrap();
    assert!(distance(&by_ccps, &fit) < 0.5, "{by_ccps}\n{fit}");

    let by_moments = Smm::with_types(&tastes, &panel).fix("persistence", 0.6).fix("loyalty", 0.8);
    let by_moments = by_moments.variable("level", &model, |household| household.level as f64);
    let moments = [
        Moment::mean("1"),
        Moment::mean("2"),
        Moment::regression("1", &["level", "previous_1"]),
        Moment::regression("2", &["level", "previous_1"]),
    ];
    let by_moments = by_moments.moments(&moments).start("quality_1:sd", 0.4).copies(3).run().unwrap();
    assert_recovers(&by_moments, &truth);
    assert!(std_error(&by_moments, "quality_1:sd") < 0.25, "{by_moments}");
}

#[test]
fn moments_a_sampler_and_a_profile_take_a_present_bias() {
    for mind in [Mind::Naive, Mind::Sophisticated] {
        let model = Minded(RandomModel::new(Shape::Ladder, 8, 3, 0.85, 4), mind).compile().unwrap();
        let truth = model.parameters();
        let solution = solve(&model, &truth.values(), &Logit).unwrap();
        let counts = solution.expected_counts(1e5).unwrap();
        let fit = Nfxp::new(&model, &counts).run().unwrap();
        let sampler = Sampler::new(&model, &counts).around(&fit).shocks(&Logit).warm_up(100).draws(150);
        let bias = sampler.run().unwrap().summary("bias").unwrap().clone();
        assert!((bias.mean - 0.7).abs() < 0.3 * bias.sd, "{bias:?}");
        assert_close([&(bias.sd / std_error(&fit, "bias"))], [&1.0], 0.2, "the posterior's spread");

        let share = Scenario::new(&model).long_run("share", &Outcome::choice(0));
        let wanted = evaluate(truth, std::slice::from_ref(&share))[0];
        let sets = Profile::new(&model, &counts, &fit).quantities(&[share]).max_components(2).run().unwrap();
        let set = sets.set("share").unwrap();
        assert!(set.lower.value < wanted && wanted < set.upper.value, "{sets}");

        let panel = Simulation::new(20_000, 6).run(&solution).unwrap();
        let mut by_moments = Smm::new(&model, &panel).variable("rung", &model, |&rung| rung as f64);
        for other in truth.iter().filter(|parameter| parameter.name() != "bias") {
            by_moments = by_moments.fix(other.name(), other.value());
        }
        let by_moments = by_moments.start("bias", 1.2).copies(2).run().unwrap();
        assert_recovers(&by_moments, truth);
        assert!(std_error(&by_moments, "bias") < 0.12, "{by_moments}");
    }
}

#[test]
fn copies_within_a_cluster_add_nothing_to_a_tree() {
    let tree = Tree::builder("school").factors(&["ability"]).measurement("test", &["ability"]);
    let tree = tree.positive("test", "ability").measurement("grades", &["ability"]);
    let tree = tree.free_exit("school", "work", 0.95).costly_exit("school", "college", 0.95, &["tuition"]);
    let tree =
        tree.earnings("work", &["ability"]).earnings("college", &["demand", "ability"]).build().unwrap();
    let mut truth = tree.parameters().clone();
    for name in ["test.ability", "grades.ability", "earnings_work.ability", "earnings_college.demand"] {
        truth.set(name, 1.0).unwrap();
    }
    let people = Cohort::new(&tree, 300).simulate(&truth.values()).unwrap();
    let names = ["test", "grades", "tuition", "demand", "earnings_work", "earnings_college"];
    let columns = names.map(|name| people.column(name).unwrap());
    let error = |copies: usize| {
        let mut all = People::builder(&tree);
        for copy in 0..copies {
            for (row, (id, state)) in people.final_states().enumerate() {
                let values =
                    names.iter().zip(&columns).filter_map(|(&name, column)| Some((name, column[row]?)));
                all.push(format!("{id}/{copy}"), state, &values.collect::<Vec<_>>()).unwrap();
            }
        }
        let all = all.build().unwrap().with_clusters(|id| id.split('/').next().map(String::from)).unwrap();
        let fit = TreeMl::new(&all).run().unwrap();
        assert_eq!(fit.cluster_count(), Some(300));
        std_error(&fit, "test.ability")
    };
    assert_close([&error(3)], [&error(1)], 1e-4, "three copies of each person");
}

/// The shop, with a taste for brand 1 that lasts.
struct Fickle;

impl Model for Fickle {
    type State = Household;
    type Choice = usize;

    fn choices(&self) -> Vec<usize> {
        SHOP.choices()
    }
    fn initial_states(&self) -> Vec<Household> {
        SHOP.initial_states()
    }
    fn parameters(&self) -> Parameters {
        SHOP.parameters()
    }
    fn discount(&self, _: &[Real]) -> Real {
        0.5.into()
    }
    fn exogenous(&self, theta: &[Real]) -> Vec<Exogenous<Household>> {
        SHOP.exogenous(theta)
    }
    fn utility(&self, household: &Household, brand: usize, theta: &[Real]) -> Real {
        SHOP.utility(household, brand, theta)
    }
    fn transition(&self, household: &Household, brand: usize, theta: &[Real], next: &mut Next<Household>) {
        SHOP.transition(household, brand, theta, next);
    }
    fn persistent_shocks(&self, _: &[Real]) -> Vec<PersistentShock> {
        vec![PersistentShock::new("taste", Real::from(0.5), 0.5)]
    }
    fn exposure(&self, _: &Household, brand: usize, _: usize, _: &[Real]) -> Exposure {
        Exposure::loading(f64::from(brand == 1))
    }
}

#[test]
fn the_sampler_for_persistent_shocks_warns_of_shared_moves() {
    let design = Simulation::new(120, 8).cluster_size(60).common_part("price");
    let (model, drawn) = (Fickle.compile().unwrap(), simulate(&SHOP.compile().unwrap(), &design));
    let rows = drawn.people().map(|person| (person.id, person.observations.to_vec()));
    let undeclared = Panel::from_histories(&model, rows).unwrap();
    let declared = undeclared.clone().with_clusters(|id| Some(id.parse::<usize>().ok()? / 60)).unwrap();
    for (panel, warns) in [(declared.with_common_part("price").unwrap(), false), (undeclared, true)] {
        let fit = Nfxp::new(&model, &panel).standard_errors(StandardErrors::Hessian).run().unwrap();
        assert_eq!(has_warning(&fit, "shared one path"), warns, "{fit}");
        let posterior =
            SerialSampler::new(&model, &panel).around(&fit).chains(1).warm_up(5).draws(8).run().unwrap();
        assert_eq!(posterior.to_string().contains("shared one path"), warns, "{posterior}");
    }
}

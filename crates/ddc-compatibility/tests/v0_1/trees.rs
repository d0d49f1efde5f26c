//! Decision trees.

use ddc_core::{Job, Shard};
use ddc_fit::{Diagnosis, Moment, MomentWeights, StandardErrors};
use ddc_tree::{
    ByTreatment, Cohort, Effects, ExitReturns, Finding, Integrated, InternalRate, Measures, MincerReturn,
    People, PeopleBuilder, Quadrature, Reform, Returns, StateEffect, Statistic, Tree, TreeBuilder,
    TreeLikelihood, TreeMl, TreeSmm,
};

use crate::fits::with_search_settings;
use crate::{Outcome, close, recovers};

const TUITION: &str = "cost_college.tuition";

fn tree() -> Outcome<(Tree, Vec<f64>)> {
    let builder: TreeBuilder =
        Tree::builder("school").factors(&["ability"]).measurement("test", &["ability"]);
    let builder = builder.measurement("grades", &["ability"]).positive("test", "ability").lasts("work", 1.0);
    let builder =
        builder.free_exit("school", "work", 0.95).costly_exit("school", "college", 0.95, &["tuition"]);
    let tree = builder.earnings("work", &["ability"]).earnings("college", &["demand", "ability"]).build()?;
    let mut truth = tree.parameters().clone();
    for name in
        ["test.ability", "grades.ability", "earnings_work.ability", "earnings_college.demand", TUITION]
    {
        truth.set(name, 1.0)?;
    }
    truth.set("earnings_work.constant", 9.0)?;
    truth.set("earnings_college.constant", 9.5)?;
    Ok((tree, truth.values()))
}

#[test]
fn people() -> Result<(), ddc_tree::Error> {
    let (tree, _) = tree().unwrap();
    let names: [Vec<&str>; 3] =
        [tree.states().collect(), tree.covariates().collect(), tree.outcomes().collect()];
    assert_eq!(names.map(|own| own.len()), [3, 2, 4]);
    let mut builder: PeopleBuilder = People::builder(&tree);
    builder.push(1, "work", &[("tuition", 1.0), ("demand", 0.0), ("test", 0.5)])?;
    let people: People = builder.build()?;
    assert_eq!(
        (people.tree(), people.person_count(), people.final_states().next()),
        (&tree, 1, Some(("1", "work")))
    );
    assert_eq!((people.column("test")?, people.share_reaching("college")?), (vec![Some(0.5)], 0.0));
    let findings: Vec<Finding> = people.check();
    assert!(!findings[0].to_string().is_empty());

    let file = ddc_io::DataFile::from_bytes(
        "id,end,tuition,demand,test,grades,earnings_work,earnings_college\n1,work,1,0,0.5,,9,\n",
    );
    assert_eq!(file.unwrap().people(&tree, "id", "end").unwrap().column("test")?, [Some(0.5)]);
    Ok(())
}

#[test]
fn estimators() -> Outcome {
    let (tree, truth) = tree()?;
    let people = Cohort::new(&tree, 1000).seed(1u64).simulate(&truth)?;
    let likelihood =
        TreeLikelihood::new(&people).tolerance(1e-9).max_nodes(100_000).quadrature(Quadrature::Hermite);
    let Integrated { log_likelihood, gradient, by_person, error, quadratures, nodes, .. } =
        likelihood.evaluate(&truth)?;
    let _: (Vec<f64>, Vec<Quadrature>, f64, f64) = (gradient, quadratures, nodes, error);
    let _ = [Quadrature::default(), Quadrature::Legendre, Quadrature::Romberg];
    close(by_person.iter().sum(), log_likelihood, 1e-6);

    let fit = TreeMl::new(&people).run()?;
    recovers(&fit, TUITION, 1.0);
    let ml: TreeMl<'_> =
        with_search_settings!(TreeMl::new(&people), TUITION, &fit).tolerance(1e-4).max_nodes(10_000);
    let ml = ml.standard_errors(StandardErrors::Bhhh).observer(&crate::jobs::Quiet).job(Job::new());
    let diagnosis: Diagnosis = ml.diagnose()?;
    assert!(diagnosis.gradient.iter().all(|check| check.agrees) && ml.run_shard(Shard::new(0, 2)?).is_err());

    let smm: TreeSmm<'_> = with_search_settings!(TreeSmm::new(&people), TUITION, &fit).tolerance(0.1);
    let smm = smm.copies(2).weights(MomentWeights::Diagonal).bootstrap_samples(200).smoothing(true);
    recovers(&smm.run()?, TUITION, 1.0);
    assert!(smm.moments(&[Moment::mean("test")]).run().is_err(), "one moment is too few");
    Ok(())
}

#[test]
fn economics() -> Outcome {
    let (tree, truth) = tree()?;
    let people = Cohort::new(&tree, 1000).simulate(&truth)?;
    let cohort: Cohort<'_> = Cohort::like(&people, 2);
    let returns: Returns = cohort.returns(&truth)?;
    let exit: &ExitReturns = returns.exit("college")?;
    let _: (&String, usize, Option<f64>, &[ExitReturns]) =
        (&exit.from, exit.bad_bases, exit.rate(), returns.exits());
    let ByTreatment { all, treated, untreated, .. } = exit.by_treatment;
    let [all, treated, untreated]: [Measures; 3] = [all, treated, untreated].map(Option::unwrap);
    let _: [Statistic; 5] =
        [all.ex_post_net, all.ex_ante_gross, all.ex_post_gross, all.option_value, all.option_share];
    assert!(
        treated.ex_ante_net.mean > 0.0 && untreated.ex_ante_net.median < 0.0 && all.regret < 1.0,
        "{returns}"
    );
    assert!(all.people == treated.people + untreated.people && exit.to == "college");

    let cut = Reform::new().shift("tuition", -0.5).scale("demand", 1.0).set(TUITION, 1.0);
    let cut = cut.scale_in("cost_college", "tuition", 1.0).shift_in("cost_college", "tuition", 0.0);
    let effects: Effects = cohort.effects(&truth, &cut)?;
    let StateEffect { before, after, .. } =
        *effects.states.iter().find(|own| own.state == "college").unwrap();
    close(after - before, effects.change("college")?, 1e-12);
    assert!(after > before && effects.movers > 0.0 && effects.value_change > 0.0, "{effects}");
    assert_eq!(Reform::default().apply(&tree, &truth)?, truth);

    let MincerReturn { rate, people: used, left_out, .. } =
        people.mincer_return(&[("work", 12.0), ("college", 16.0)])?;
    assert!(rate > 0.0 && used + left_out == 1000usize);
    let _: Result<InternalRate, ddc_fit::Error> = people.internal_rate("college", "work");
    let InternalRate::One(rate) = InternalRate::of(&[(0.0, -1.0), (1.0, 1.1)])? else {
        panic!("there is one rate")
    };
    close(rate, 0.1, 1e-8);
    assert_ne!(InternalRate::None.to_string(), InternalRate::Several(vec![0.1, 0.2]).to_string());
    Ok(())
}

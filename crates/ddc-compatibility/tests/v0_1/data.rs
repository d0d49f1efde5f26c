//! Panels, counts and policies.

use ddc_core::ndarray::Array2;
use ddc_core::{
    Counts, CountsBuilder, Observation, Panel, PanelBuilder, Person, Policy, Problem, TransitionCounts,
};

use crate::Outcome;
use crate::machine::machine;

#[test]
fn panels() -> Outcome {
    let machine = machine();
    let mut builder: PanelBuilder<'_, u32, bool> = machine.panel();
    builder.push("a", 1i64, &0, false)?;
    builder.push("a", 2, &1, true)?;
    builder.push(7, 1, &0, false)?;
    let panel: Panel = builder.build()?;
    let Person { id, observations, first, weight, .. } = panel.people().next().unwrap();
    assert_eq!((id, first, weight, panel.person_count()), ("a", 0usize, 1.0, 2usize));
    let second: Observation = observations[1];
    assert_eq!((second.period(), second.state(), second.choice()), (2i64, machine.state_index(&1)?, 1usize));
    let (problem, moves): (&Problem, TransitionCounts) = (panel.problem(), panel.transition_counts()?);
    assert_eq!((panel.observations().len(), moves.total(), panel.is_weighted()), (3, 1.0, false));

    let gappy =
        Panel::from_histories(problem, [("b", [Observation::new(0, 0, 0), Observation::new(2, 0, 1)])])?;
    assert!(gappy.people().all(|person| person.has_gap()));
    let weighted = panel
        .with_weights(|id: &str| Some(if id == "a" { 2.0 } else { 1.0 }))?
        .with_outcomes("p", |_: &str, _: i64| None::<usize>);
    assert!(weighted.is_weighted() && weighted.counts().is_weighted());
    Ok(())
}

#[test]
fn counts() -> Outcome {
    let machine = machine();
    let mut builder: CountsBuilder<'_, u32, bool> = machine.counts();
    builder.add(&0, true, 2.0)?;
    builder.add_in_period(3i64, &0, true, 0.5)?;
    let counts: Counts = builder.build();
    let table: Array2<f64> = counts.table();
    assert_eq!((table[[0, 1]], counts.total(), Counts::none(&machine).total()), (2.5, 2.5, 0.0));

    let mut moves = TransitionCounts::none(&machine);
    moves.add(0, 0, 0, 4.0)?;
    assert!(moves.total() == 4.0 && moves.add_outcomes("unknown", &[1.0, 2.0]).is_err());
    Ok(())
}

#[test]
fn policies() -> Outcome {
    let policy = Policy::new(&machine(), |_: usize, _: usize| [0.75, 0.25])?;
    let table: Array2<f64> = policy.table(0)?;
    assert_eq!(table.nrows(), policy.problem().state_count());
    crate::close(table[[2, 1]], 0.25, 1e-12);
    Ok(())
}

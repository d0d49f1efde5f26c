//! A game's data: simulated markets, and observed ones.

use ddc::game::GameSimulation;
use pyo3::prelude::*;

use super::{CompiledGame, Equilibrium, Markets, codes};
use crate::failure::Result;
use crate::given::Given;
use crate::handle::{Array, Of, Vector};
use crate::panels::Identities;
use crate::running::{make, run};

#[derive(IntoPyObject)]
struct MarketColumns {
    people: Array<i64>,
    periods: Array<i64>,
    codes: Array<i64>,
    /// Row after row.
    choices: Array<i64>,
}

#[pyfunction]
fn simulate_markets(equilibrium: Of<Equilibrium>, design: Given<'_>) -> Result<MarketColumns> {
    let mut simulation = GameSimulation::new(design.need("markets")?, design.need("periods")?);
    forward!(design.get => simulation: seed);
    let starts = design.get::<Vec<Vector<usize>>>("start_codes")?;
    run(design.py(), || {
        let game = equilibrium.game();
        let markets = match starts {
            Some(starts) => simulation.run_from(
                &equilibrium,
                &starts.iter().map(|codes| game.game().state(codes)).collect::<Vec<_>>(),
            )?,
            None => simulation.run(&equilibrium)?,
        };
        let rows: Vec<_> = markets.rows().collect();
        let histories = rows.chunk_by(|first, second| first.id == second.id);
        Ok(MarketColumns {
            people: histories
                .zip(0..)
                .flat_map(|(history, number)| history.iter().map(move |_| number))
                .collect(),
            periods: rows.iter().map(|row| row.period).collect(),
            codes: codes(game.players(), rows.iter().map(|row| row.state)),
            choices: rows.iter().flat_map(|row| row.choices).map(|choice| choice.position as i64).collect(),
        })
    })
}

/// The `codes` and the `choices` are row after row.
#[pyfunction]
fn markets(game: Of<CompiledGame>, columns: Given<'_>) -> Result<Of<Markets>> {
    let (identities, periods) = (Identities::new(&columns)?, columns.need::<Vector<i64>>("periods")?);
    let (codes, choices) =
        (columns.need::<Vector<usize>>("codes")?, columns.need::<Vector<usize>>("choices")?);
    make(columns.py(), || {
        let mut builder = game.markets();
        for (row, (codes, choices)) in
            codes.chunks(1 + game.players()).zip(choices.chunks(game.players())).enumerate()
        {
            let choices: Vec<_> = choices.iter().map(|&position| game.choices()[position]).collect();
            builder.push(
                &identities.ids[identities.people[row]],
                periods[row],
                &game.game().state(codes),
                &choices,
            )?;
        }
        let Some(clusters) = &identities.clusters else { return builder.build() };
        let clusters = identities.by_id(clusters);
        builder.build()?.with_clusters(|id| clusters.get(id))
    })
}

exports!(simulate_markets, markets);

//! Files of markets.
#![cfg(feature = "game")]

use ddc_core::{Logit, Next, Parameters, Real};
use ddc_data::{DataFile, Error, PlayerColumns, PlayerRow, Row};
use ddc_game::{CompiledGame, Game, GameSimulation, GameSolver, GameState, Markets, StateOf};
use ddc_models::EntryGame;
use ddc_testkit::message;

const FLAGS: [bool; 2] = [false, true];
const NAMES: [&str; 2] = ["Sam's Club", "Costco"];

fn wide(game: &CompiledGame<EntryGame>, rows: &str) -> Result<Markets<EntryGame>, Error> {
    DataFile::from_bytes(format!("town,year,size,was_1,was_2,is_1,is_2\n{rows}"))?.markets(
        game,
        "town",
        "year",
        |row| {
            let flags = |columns: [&str; 2]| {
                columns.iter().map(|column| row.one_of(column, &FLAGS)).collect::<Result<Vec<bool>, _>>()
            };
            Ok((GameState::new(row.whole("size")?, flags(["was_1", "was_2"])?), flags(["is_1", "is_2"])?))
        },
    )
}

fn long<G>(game: &CompiledGame<G>, columns: &PlayerColumns<'_, G>, rows: &str) -> Result<Markets<G>, Error>
where
    G: Game<Market = usize, Position = bool, Choice = bool>,
{
    let read = |row: &Row<'_>| {
        Ok(PlayerRow::new(row.whole("size")?, row.one_of("was", &FLAGS)?, row.one_of("is", &FLAGS)?))
    };
    DataFile::from_bytes(format!("town,year,firm,size,was,is\n{rows}"))?
        .markets_by_player(game, columns, read)
}

fn columns<'a, G: Game>() -> PlayerColumns<'a, G> {
    PlayerColumns::new("town", "year", "firm")
}

fn listed<G: Game>(markets: &Markets<G>) -> Vec<String> {
    let mut rows: Vec<String> = markets
        .rows()
        .map(|row| format!("{} {} {:?} {:?}", row.id, row.period, row.state, row.choices))
        .collect();
    rows.sort();
    rows
}

#[test]
fn both_layouts_give_the_simulated_markets_in_any_order() {
    let game = EntryGame::with_firms(2).compile().unwrap();
    let markets = GameSimulation::new(20, 4)
        .run(&GameSolver::new().solve(&game, &game.parameters().values(), &Logit).unwrap())
        .unwrap();
    let (mut by_market, mut by_firm) = (Vec::new(), Vec::new());
    for row in markets.rows() {
        let (key, size, was, is) =
            (format!("{},{}", row.id, row.period), row.state.market, &row.state.positions, row.choices);
        by_market.push(format!("{key},{size},{},{},{},{}\n", was[0], was[1], is[0], is[1]));
        // The first firm has a row only where it matters.
        let firms = (0..2).filter(|&firm| firm == 1 || was[firm] || is[firm]);
        by_firm.extend(
            firms.map(|firm| {
                format!("{key},{},{size},{},{}\n", NAMES[firm].to_uppercase(), was[firm], is[firm])
            }),
        );
    }
    by_market.reverse();
    by_firm.sort_by_key(|row| row.chars().rev().collect::<String>());
    assert_eq!(listed(&wide(&game, &by_market.concat()).unwrap()), listed(&markets));
    assert_eq!(
        listed(&long(&game, &columns().named(&NAMES).absent(false, false), &by_firm.concat()).unwrap()),
        listed(&markets)
    );
    let numbered = long(&game, &columns().named(&["1", "2"]), "a,1,2.0,0,0,1\na,1,1.0,0,1,0\n").unwrap();
    assert!(numbered.rows().all(|row| row.choices == [false, true]));
}

/// Two firms that are alike.
struct Twins;

impl Game for Twins {
    type Market = usize;
    type Position = bool;
    type Choice = bool;

    fn players(&self) -> usize {
        2
    }
    fn group(&self, _: usize) -> usize {
        0
    }
    fn choices(&self) -> Vec<bool> {
        FLAGS.into()
    }
    fn initial_states(&self) -> Vec<StateOf<Self>> {
        vec![GameState::new(0, [false; 2])]
    }
    fn parameters(&self) -> Parameters {
        Parameters::new()
    }
    fn discount(&self, _: &[Real]) -> Real {
        Real::ZERO
    }
    fn payoff(&self, _: usize, _: &StateOf<Self>, _: &[bool], _: &[Real]) -> Real {
        Real::ZERO
    }
    fn transition(
        &self,
        firm: usize,
        _: &StateOf<Self>,
        choices: &[bool],
        _: &[Real],
        next: &mut Next<bool>,
    ) {
        next.push(choices[firm], 1.0);
    }
}

#[test]
fn alike_firms_keep_their_places_under_any_identifiers() {
    let (game, columns) = (Twins.compile().unwrap(), columns().absent(false, false));
    let rows = "a,1,x7,0,0,1\nb,1,k2,0,0,1\na,2,q9,0,0,1\na,2,x7,0,1,0\n";
    assert!(message(long(&game, &columns, rows)).starts_with("line 3: market b has no row in period 2"));
    let columns = columns.unbalanced();
    let markets = long(&game, &columns, rows).unwrap();
    assert!(markets.rows().map(|row| row.choices).eq([[true, false], [false, true], [true, false]]));
    assert!(
        message(long(&game, &columns, &format!("{rows}a,3,z1,0,0,1\n")))
            .starts_with("line 6, column firm: found \"z1\", but expected one of the 2")
    );
}

#[test]
fn faults_name_their_lines() {
    let game = EntryGame::with_firms(2).compile().unwrap();
    assert!(
        message(wide(&game, "a,1,0,0,0,0,0\na,2,5,0,0,0,0\n"))
            .starts_with("line 3: state GameState { market: 5")
    );
    assert_eq!(
        message(wide(&game, "a,1,0,0,0,0,0\nb,1,0,0,0,0,0\na,1,0,0,0,0,0\n")),
        "line 4: market a has period 1 already, in line 2"
    );
    for (rows, words) in [
        ("a,1,Costco,0,0,1\n", "line 2: Sam's Club has no row for market a in period 1"),
        (
            "a,1,Costco,0,0,1\na,1,costco,0,0,1\n",
            "line 3: this player has period 1 of market a already, in line 2",
        ),
        (
            "a,1,Costco,0,0,1\na,1,Sam's Club,1,0,1\n",
            "line 3: the market is 1, but 0 for the same period in line 2",
        ),
        ("a,1,Aldi,0,0,1\n", "line 2, column firm: found \"Aldi\""),
    ] {
        let refusal = message(long(&game, &columns().named(&NAMES), rows));
        assert!(refusal.starts_with(words), "{refusal}");
    }
    assert!(message(long(&game, &columns(), "a,1,Costco,0,0,1\n")).contains("`named`"));
    assert!(
        message(long(&game, &columns().named(&NAMES[..1]), "a,1,Costco,0,0,1\n")).contains("has 2 players")
    );
}

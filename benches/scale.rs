//! How time and memory grow from 10⁴ to 10⁶ states, at a discount of 0.999.
//!
//! `cargo bench --bench scale -- scale [hub|grid|random]…` compiles and solves each model from cold,
//! each time in a process of its own so that its peak memory can be read, and keeps the fastest of
//! three. It is no criterion benchmark, and runs only when it is asked for so.

use std::process::Command;
use std::time::Instant;

use ddc_core::{Logit, Model, Problem};
use ddc_fit::text::Table;
use ddc_testkit::{Grid, Renewal, Scatter};

type Outcome<T = ()> = Result<T, Box<dyn std::error::Error>>;

const GRAPHS: [&str; 3] = ["hub", "grid", "random"];

/// Prints the cells of one row, separated by tabs.
fn measure(graph: &str, states: usize) -> Outcome {
    let (start, discount) = (Instant::now(), 0.999);
    let problem = match graph {
        "hub" => Renewal { states, discount }.compile()?,
        "grid" => Grid { side: states.isqrt(), discount }.compile()?,
        _ => Scatter { states, discount }.compile()?,
    };
    let compiled = start.elapsed().as_secs_f64();
    let report = *ddc_solve::solve(&problem, &problem.parameters().values(), &Logit)?.report();
    let (solved, work) = (start.elapsed().as_secs_f64() - compiled, report.work);
    let memory = ddc_testkit::peak_megabytes();
    print!("{graph}\t{}\t{compiled:.3}\t{solved:.3}\t{memory}\t", Problem::state_count(&problem));
    print!(
        "{:?}\t{}\t{}\t{:.0e}",
        report.method, work.linear_solves, work.krylov_iterations, report.error_bound
    );
    Ok(())
}

fn main() -> Outcome {
    let words: Vec<String> = std::env::args().skip(1).filter(|word| !word.starts_with('-')).collect();
    match words.iter().map(String::as_str).collect::<Vec<_>>()[..] {
        ["one", graph, states] => measure(graph, states.parse()?),
        ["scale", ref wanted @ ..] => {
            let mut table = Table::new([
                "",
                "states",
                "compile, s",
                "solve, s",
                "MB",
                "method",
                "steps",
                "Krylov",
                "error bound",
            ]);
            for graph in GRAPHS.into_iter().filter(|graph| wanted.is_empty() || wanted.contains(graph)) {
                for states in ["10000", "100000", "1000000"] {
                    let run = |_| {
                        let output =
                            Command::new(std::env::current_exe()?).args(["one", graph, states]).output()?;
                        let cells: Vec<String> =
                            String::from_utf8(output.stdout)?.split('\t').map(Into::into).collect();
                        Ok((cells.get(3).ok_or(String::from_utf8(output.stderr)?)?.parse::<f64>()?, cells))
                    };
                    let runs = (0..3).map(run).collect::<Outcome<Vec<_>>>()?;
                    runs.into_iter()
                        .min_by(|a, b| a.0.total_cmp(&b.0))
                        .into_iter()
                        .for_each(|best| table.row(best.1));
                }
            }
            print!("{table}");
            Ok(())
        }
        _ => Ok(()),
    }
}

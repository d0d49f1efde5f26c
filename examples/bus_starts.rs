//! The Monte Carlo study of Iskhakov, Lee, Rust, Schjerning and Seo (2016), "Comment on 'Constrained optimization approaches to
//! estimation of structural models'".

use std::process::ExitCode;
use std::time::Instant;

use clap::Parser;
use ddc::models::Bus;
use ddc::prelude::*;
use ddc_examples::{Outcome, Output, finish};
use serde_json::{Value, json};

const INCREMENTS: [f64; 5] = [0.0937, 0.4475, 0.4459, 0.0127, 0.0002];
/// `RC` and `theta11`.
const TRUTH: [f64; 2] = [11.7257, 2.4569];
const STARTS: [[f64; 2]; 5] = [[4.0, 1.0], [5.0, 2.0], [6.0, 3.0], [7.0, 4.0], [8.0, 5.0]];

/// Simulates 50 buses for 120 months many times over, and fits each sample from five starts.
#[derive(Parser)]
struct Arguments {
    /// The number of samples at each discount
    #[arg(long, default_value_t = 250, value_parser = clap::value_parser!(u64).range(2..))]
    replications: u64,
    /// The monthly discounts
    #[arg(long, value_delimiter = ',', default_value = "0.975,0.985,0.995,0.999,0.9995,0.9999")]
    discounts: Vec<f64>,
    /// Print one JSON object in place of the table
    #[arg(long)]
    json: bool,
}

/// What the fits at one discount gave.
#[derive(Default)]
struct Tally {
    seconds: f64,
    failures: usize,
    /// Between the log likelihoods that the starts reached on one sample.
    largest_gap: f64,
    replacement_costs: Vec<f64>,
    maintenance_costs: Vec<f64>,
}

fn main() -> ExitCode {
    let arguments = Arguments::parse();
    finish(arguments.json, |output| run(&arguments, output))
}

fn run(arguments: &Arguments, output: &mut Output) -> Outcome {
    let mut table = "Discount  Failures  Largest gap  ms a fit  RC: mean (sd)  theta11: mean (sd)".to_owned();
    let mut rows = Vec::new();
    for &discount in &arguments.discounts {
        let tally = study(discount, arguments.replications)?;
        let milliseconds = 1e3 * tally.seconds / (arguments.replications as f64 * STARTS.len() as f64);
        let (replacement, maintenance) =
            (Spread::of(&tally.replacement_costs), Spread::of(&tally.maintenance_costs));
        table.push_str(&format!(
            "\n{discount:<8}  {:>8}  {:>11.0e}  {milliseconds:>8.2}  {:>6.2} ({:.2})  {:>11.2} ({:.2})",
            tally.failures,
            tally.largest_gap,
            replacement.mean,
            replacement.sd,
            maintenance.mean,
            maintenance.sd
        ));
        rows.push(json!({
            "discount": discount, "failures": tally.failures, "largest_gap": tally.largest_gap, "milliseconds": milliseconds,
            "RC": replacement.to_json(), "theta11": maintenance.to_json(),
        }));
    }
    output.say(table);
    output.set("studies", rows);
    Ok(())
}

/// The fits run one at a time, so that the clock times each alone.
fn study(discount: f64, replications: u64) -> Outcome<Tally> {
    let bus = Bus::new(&INCREMENTS).bins(175).free_increments().discount(discount).compile()?;
    let truth = solve(&bus, &[&TRUTH[..], &INCREMENTS].concat(), &Logit)?;
    let mut tally = Tally::default();
    for seed in 0..replications {
        let panel = Simulation::new(50, 120).start_index(0).seed(seed).run(&truth)?;
        let estimator =
            Nfxp::new(&bus, &panel).transitions(Transitions::Joint).standard_errors(StandardErrors::Bhhh);
        let mut fits = Vec::new();
        let clock = Instant::now();
        for [replacement, maintenance] in STARTS {
            match estimator.clone().start("RC", replacement).start("theta11", maintenance).run() {
                Ok(fit) => fits.push(fit),
                Err(_) => tally.failures += 1,
            }
        }
        tally.seconds += clock.elapsed().as_secs_f64();
        let Some(first) = fits.first() else { continue };
        let mut heights: Vec<f64> = fits.iter().filter_map(Fit::log_likelihood).collect();
        heights.sort_by(f64::total_cmp);
        tally.largest_gap = tally.largest_gap.max(heights[heights.len() - 1] - heights[0]);
        tally.replacement_costs.push(first.estimate("RC")?.value);
        tally.maintenance_costs.push(first.estimate("theta11")?.value);
    }
    Ok(tally)
}

struct Spread {
    mean: f64,
    sd: f64,
}

impl Spread {
    fn of(values: &[f64]) -> Self {
        let count = values.len() as f64;
        let mean = values.iter().sum::<f64>() / count;
        let squares: f64 = values.iter().map(|value| (value - mean).powi(2)).sum();
        Self { mean, sd: (squares / (count - 1.0)).sqrt() }
    }

    fn to_json(&self) -> Value {
        json!({ "mean": self.mean, "sd": self.sd })
    }
}

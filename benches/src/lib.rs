//! What the benchmarks share.

pub mod jobs;

use std::sync::Mutex;
use std::time::Instant;

use ddc_core::Panel;
use ddc_fit::text::significant;
use ddc_fit::{Error, Fit, MonteCarlo};

/// An estimator with its label.
pub type Entry<'a> = (&'a str, &'a (dyn Fn(&Panel) -> Result<Fit, Error> + Sync));

/// Runs each estimator on the same simulated panels, on one thread, and prints a table in Markdown.
///
/// # Errors
/// If fewer than two replications of an estimator succeed.
pub fn compare(
    replications: usize,
    truth: &[(&str, f64)],
    simulate: &(dyn Fn(u64) -> Result<Panel, Error> + Sync),
    estimators: &[Entry<'_>],
) -> Result<(), Box<dyn std::error::Error>> {
    let headings: String = truth.iter().map(|(name, _)| format!(" {name}: bias | sd | coverage |")).collect();
    println!("| Estimator |{headings} Median ms | Failed | Warned |");
    let one_thread = rayon::ThreadPoolBuilder::new().num_threads(1).build()?;
    for (label, estimate) in estimators {
        let (times, study) = (Mutex::new(Vec::new()), MonteCarlo::new(replications));
        let study = truth.iter().fold(study, |study, &(name, value)| study.truth(name, value));
        let replicate = |seed| {
            let (panel, start) = (simulate(seed)?, Instant::now());
            let fit = estimate(&panel);
            times.lock().into_iter().for_each(|mut times| times.push(1e3 * start.elapsed().as_secs_f64()));
            fit
        };
        let study = one_thread.install(|| study.run(replicate))?;
        print!("| {label} |");
        for (name, _) in truth {
            let own = study.summary(name)?;
            let coverage = own.coverage.map_or(String::new(), |share| format!("{share:.2}"));
            print!(
                " {} | {} | {coverage} |",
                significant(own.bias.unwrap_or_default(), 2),
                significant(own.sd, 3)
            );
        }
        let warned = study.replications().iter().filter(|own| !own.warnings.is_empty()).count();
        let failed = study.replications().iter().filter(|own| own.failure.is_some()).count();
        println!(
            " {:.2} | {failed} | {warned} |",
            ddc_math::slice::quantile(&ddc_math::slice::sorted(&times.into_inner()?), 0.5)
        );
        for warning in study.replications().iter().flat_map(|replication| &replication.warnings).take(8) {
            eprintln!("{label}: {warning}");
        }
    }
    Ok(())
}

/// The words of the command line, if this name is among them. A study is too long to run with every `cargo bench`.
pub fn asked_for(name: &str) -> Option<Vec<String>> {
    let words: Vec<String> = std::env::args().skip(1).filter(|word| !word.starts_with('-')).collect();
    words.iter().any(|word| word == name).then_some(words)
}

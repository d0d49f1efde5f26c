//! Maximum likelihood against simulated moments, on the same samples of the schooling tree.
//!
//! `cargo bench --bench trees -- trees [SAMPLES]`; or `-- factors`, for the time of a fit with many factors.
//! It is no criterion benchmark, and runs only when it is asked for so.

use std::time::Instant;

use ddc_fit::StandardErrors;
use ddc_models::Schooling;
use ddc_tree::{Cohort, Error, TreeLikelihood, TreeMl, TreeSmm};

/// The mean, and the root mean square.
fn summarise(errors: impl Iterator<Item = f64> + Clone) -> String {
    let count = errors.clone().count() as f64;
    format!(
        "{:.3} | {:.3}",
        errors.clone().sum::<f64>() / count,
        (errors.map(|error| error * error).sum::<f64>() / count).sqrt()
    )
}

/// Whole fits of 5,000 people, as the factors grow in number.
fn factors() -> Result<(), Error> {
    println!("| Factors | Parameters | Mean nodes | Error of the log likelihood | Seconds |");
    for count in [2, 3, 4, 5, 6, 8, 10] {
        let (tree, truth) = ddc_testkit::many_factors(count);
        let (people, start) = (Cohort::new(&tree, 5000).simulate(&truth.values())?, Instant::now());
        let fit = TreeMl::new(&people).run()?;
        let (seconds, at) =
            (start.elapsed().as_secs_f64(), TreeLikelihood::new(&people).evaluate(&fit.theta())?);
        println!(
            "| {count} | {} | {:.0} | {:.0e} | {seconds:.1} |",
            fit.estimates().len(),
            at.nodes,
            at.error
        );
        for warning in fit.warnings() {
            println!("{warning}");
        }
    }
    Ok(())
}

fn main() -> Result<(), Error> {
    if ddc_benches::asked_for("factors").is_some() {
        return factors();
    }
    let Some(words) = ddc_benches::asked_for("trees") else { return Ok(()) };
    let (tree, truth, samples) = (
        Schooling::tree()?,
        Schooling::truth()?,
        words.iter().find_map(|word| word.parse().ok()).unwrap_or(30),
    );
    let returns = |theta: &[f64]| -> Result<Vec<(String, f64)>, Error> {
        let all = Cohort::new(&tree, 200_000).seed(u64::MAX).returns(theta)?;
        Ok(all
            .exits()
            .iter()
            .filter_map(|exit| {
                Some((format!("return {}", exit.to), exit.by_treatment.all?.ex_ante_net.median))
            })
            .collect())
    };
    let true_returns = returns(&truth.values())?;
    // By method: each estimate's name, its error, and its standard error.
    let (mut errors, mut seconds) = ([Vec::new(), Vec::new()], [0.0; 2]);
    for (seed, method) in (0..samples).flat_map(|seed| [(seed, 0), (seed, 1)]) {
        let (people, start) =
            (Cohort::new(&tree, 5000).seed(seed).simulate(&truth.values())?, Instant::now());
        let fit = if method == 0 {
            TreeMl::new(&people).standard_errors(StandardErrors::Bhhh).run()
        } else {
            TreeSmm::new(&people).copies(3).seed(seed).run()
        }?;
        seconds[method] += start.elapsed().as_secs_f64() / samples as f64;
        errors[method].extend(
            fit.estimates()
                .iter()
                .zip(&truth)
                .map(|(own, truth)| (own.name.clone(), own.value - truth.value(), own.std_error)),
        );
        errors[method].extend(
            returns(&fit.theta())?
                .into_iter()
                .zip(&true_returns)
                .map(|(own, truth)| (own.0, own.1 - truth.1, None)),
        );
    }
    println!("| | ML: bias | RMSE | SMM: bias | RMSE |");
    let groups = [
        ("test", ""),
        ("earnings", ""),
        ("cost", "constant"),
        ("cost", "tuition"),
        ("cost", "cognitive"),
        ("cost", "sd"),
    ];
    for (start, end) in groups.into_iter().chain(true_returns.iter().map(|own| (own.0.as_str(), ""))) {
        let [ml, smm] = errors.each_ref().map(|all| {
            summarise(
                all.iter().filter(|own| own.0.starts_with(start) && own.0.ends_with(end)).map(|own| own.1),
            )
        });
        println!("| {start} {end} | {ml} | {smm} |");
    }
    let coverage = errors.map(|all| {
        let covered: Vec<bool> = all.iter().filter_map(|own| Some(own.1.abs() < 1.96 * own.2?)).collect();
        covered.iter().filter(|&&holds| holds).count() as f64 / covered.len() as f64
    });
    println!("coverage {coverage:.3?}, seconds {seconds:.1?}");
    Ok(())
}

//! Tables for a journal.

use std::process::Command;

use ddc::models::{Bus, Engine};
use ddc_testkit::message;

use crate::*;

/// A fit whose estimates have these names, values and standard errors.
fn given(rows: &[(&str, f64, f64)]) -> Fit {
    let parameters = rows.iter().fold(Parameters::new(), |all, &(name, value, _)| all.free(name, value));
    let covariance = ndarray::Array2::from_diag(
        &rows.iter().map(|(_, _, error)| error * error).collect::<ndarray::Array1<f64>>(),
    );
    Fit::builder("Given", &parameters, 100.0)
        .log_likelihood(-50.0)
        .covariance(&covariance, StandardErrors::Hessian)
        .unwrap()
        .build()
        .unwrap()
}

#[test]
fn errors_stand_below_estimates_with_their_stars() {
    let first = given(&[("a", 1.7, 1.0), ("b", -2.0, 1.0), ("small", 0.00031, 0.0001), ("tiny", 3e-9, 2e-9)]);
    let second = given(&[("b", 1.6, 1.0), ("=c", 5.0, 0.5)]);
    let journal = JournalTable::new()
        .fit("(1)", &first)
        .fit("(2)", &second)
        .statistics(&[FitStatistic::Aic, FitStatistic::Clusters]);
    let table = journal
        .clone()
        .stars()
        .text_row("Effects", &["yes", "no"])
        .build()
        .unwrap()
        .label("a", "Price & tax")
        .unwrap();
    let lines: Vec<String> =
        table.to_string().lines().map(|line| line.split_whitespace().collect::<Vec<_>>().join(" ")).collect();
    let wanted = [
        "(1) (2)",
        "Price & tax 1.700*",
        "(1.000)",
        "b -2.000** 1.600",
        "(1.000) (1.000)",
        "small 0.00031***",
        "(0.00010)",
        "tiny 3.00e-9",
        "(2.00e-9)",
        "=c 5.000***",
        "(0.500)",
        "AIC 108.0 104.0",
        "Clusters",
        "Effects yes no",
    ];
    assert_eq!(lines[..wanted.len()], wanted);
    assert!(table.to_csv().contains("\n\"b s.e.\",1.0,1.0,\n") && table.to_csv().contains("\n'=c,,5.0,\n"));
    assert_eq!(
        ["\\toprule", "\\midrule", "\\bottomrule"].map(|rule| table.to_latex().matches(rule).count()),
        [1, 2, 1]
    );

    let chosen = journal.clone().rows(&["=c", "a"]).decimals(1).build().unwrap().columns(&["(2)"]).unwrap();
    assert!(
        chosen.to_markdown().contains("| =c | 5.0 |\n|  | (0.5) |\n| a |  |\n"),
        "{}",
        chosen.to_markdown()
    );
    assert!(message(journal.clone().rows(&["d"]).build()).contains("\"d\""));
    assert!(message(journal.text_row("Effects", &["yes"]).build()).contains("2 columns"));
    assert!(
        message(table.clone().columns(&["(3)"])).contains("(1), (2)")
            && message(table.label("d", "")).contains("\"d\"")
    );
}

/// Compiles some LaTeX in the plainest document, and holds it to the page.
#[track_caller]
fn compile(name: &str, preamble: &str, latex: &str) {
    let folder = std::path::Path::new(env!("CARGO_TARGET_TMPDIR")).join("tables");
    std::fs::create_dir_all(&folder).unwrap();
    let document =
        format!("\\documentclass{{article}}\n{preamble}\n\\begin{{document}}\n{latex}\\end{{document}}\n");
    std::fs::write(folder.join(format!("{name}.tex")), document).unwrap();
    let run = Command::new("pdflatex")
        .args(["-interaction=nonstopmode", "-halt-on-error", "-no-shell-escape", name])
        .current_dir(&folder)
        .output();
    let run = run.expect("pdflatex is installed");
    let log = String::from_utf8_lossy(&run.stdout);
    assert!(
        run.status.success() && !log.contains("in alignment") && !log.contains("Overfull \\vbox"),
        "{name}:\n{log}"
    );
    // A table that is too wide overfills a paragraph by far more than a line of notes can.
    let excesses = log
        .split("Overfull \\hbox (")
        .skip(1)
        .map(|rest| rest.split("pt").next().unwrap().parse::<f64>().unwrap());
    assert!(excesses.fold(0.0, f64::max) == 0.0, "{name}:\n{log}");
}

#[test]
#[ignore = "needs pdflatex and booktabs"]
fn tex_compiles_every_table_within_the_page() {
    let bus = Bus::group4().compile().unwrap();
    let counts = Bus::group4_counts(&bus).unwrap();
    let share = [Scenario::new(&bus)
        .scale("RC", 0.5)
        .long_run_share("replacements_per_year_at_half_cost", Engine::Replace)
        .unwrap()];
    let fit = Nfxp::new(&bus, &counts).run().unwrap();
    let posterior = Sampler::new(&bus, &counts)
        .around(&fit)
        .warm_up(50)
        .draws(50)
        .run()
        .unwrap()
        .with_quantities(&share)
        .unwrap();
    let fit = fit.with_quantities(&share).unwrap();
    compile("posterior", "", &ResultTable::of_posterior(&posterior).to_latex());
    compile("fits", "", &ResultTable::of_fits(&[("logit", &fit); 7]).to_latex());
    let journal =
        JournalTable::new().fit("Logit", &fit).posterior("Mixture", &posterior).stars().build().unwrap();
    compile(
        "journal",
        r"\usepackage{booktabs}",
        &journal.latex_label("theta11", r"$\theta_{11}$").unwrap().to_latex(),
    );

    // Every printing character of Latin, Greek and the common signs, and some of other scripts.
    let characters: Vec<char> = (' '..='\u{24f}')
        .chain('\u{370}'..='\u{40f}')
        .chain('\u{2010}'..='\u{209c}')
        .chain("→−≤≥∞中文😀".chars())
        .collect();
    let names: Vec<String> = characters
        .chunks(2)
        .enumerate()
        .map(|(k, pair)| format!("{}{k}{}", pair[0], pair[pair.len() - 1]))
        .collect();
    let odd = given(
        &names.iter().map(|name| (&**name, -1.234e-7, 1e-8)).chain([("β", 0.9, 0.01)]).collect::<Vec<_>>(),
    );
    compile("names", "", &ResultTable::of_fit(&odd).to_latex());
    compile(
        "long",
        r"\usepackage{booktabs}",
        &JournalTable::new().fit("β₁ ≥ 0", &odd).stars().build().unwrap().to_latex(),
    );
}

#[test]
fn a_pseudo_likelihood_is_marked() -> ddc::Result {
    let bus = ddc::models::Bus::group4().compile()?;
    let counts = ddc::models::Bus::group4_counts(&bus)?;
    let (full, one_step) =
        (Nfxp::new(&bus, &counts).run()?, Ccp::new(&bus, &counts).steps(Steps::Fixed(1)).run()?);
    let hurried = Nfxp::new(&bus, &counts).settings(ddc::fit::Settings::new().max_iterations(1)).run();
    let Err(ddc::fit::Error::NotConverged { fit: unfinished }) = hurried else { panic!("{hurried:?}") };
    let table = JournalTable::new()
        .fit("(1)", &full)
        .fit("(2)", &one_step)
        .fit("(3)", &unfinished)
        .build()?
        .to_string();
    let marked: Vec<&str> = table.lines().filter(|line| line.contains("is a pseudo-likelihood")).collect();
    assert!(marked.len() == 1 && marked[0].contains("(2):"), "{table}");
    Ok(())
}

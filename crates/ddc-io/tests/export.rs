//! Tables, draws and reports, with names that would break each format.

use ddc_core::Logit;
use ddc_fit::{Fit, Nfxp};
use ddc_io::{DataFile, Report, ResultTable, draws_csv};
use ddc_mcmc::{Posterior, Sampler};
use ddc_solve::Scenario;
use ddc_testkit::{Plant, assert_close, message};

const NAMES: [&str; 3] = ["=1+1,\"x\"", "</svg><script>a&b", "[a_b]|\\50%\n"];

fn results() -> (Fit, Posterior) {
    let model = Plant::compiled((NAMES[0], 3.0), (NAMES[1], 0.5), ("drift", 0.4));
    let counts = ddc_solve::solve(&model, &model.parameters().values(), &Logit)
        .unwrap()
        .expected_counts(100.0)
        .unwrap();
    let quantities = [Scenario::new(&model).long_run_share(NAMES[2], true).unwrap()];
    let fit = Nfxp::new(&model, &counts).fix("drift", 0.4).run().unwrap();
    let posterior = Sampler::new(&model, &counts)
        .around(&fit)
        .quantities(&quantities)
        .warm_up(20)
        .draws(20)
        .run()
        .unwrap();
    (fit.with_quantities(&quantities).unwrap(), posterior.with_identified_sets().unwrap())
}

fn column(text: String, name: &str) -> Vec<f64> {
    let mut numbers = Vec::new();
    DataFile::from_bytes(text)
        .unwrap()
        .for_each(|row| row.number(name).map(|number| numbers.push(number)))
        .unwrap();
    numbers
}

#[test]
fn tables_keep_names_as_text_and_carry_their_warnings() {
    let (fit, posterior) = results();
    let table = ResultTable::of_fit(&fit);
    assert_eq!(
        column(table.to_csv(), "estimate"),
        fit.estimates().iter().map(|estimate| estimate.value).collect::<Vec<_>>()
    );
    assert!(
        table.to_csv().lines().nth(1).unwrap().starts_with("\"'=1+1,\"\"x\"\"\",")
            && table.to_csv().lines().count() == 4
    );
    assert!(
        table.to_latex().contains(r"{[}a\_b{]}\textbar{}\textbackslash{}50\%  & $")
            && table.to_latex().contains(r"a\&b")
    );
    assert!(
        table.to_markdown().contains(r"| \</svg\>\<script\>a\&b |")
            && table.to_markdown().contains(r"\[a\_b\]\|\\50%")
    );

    let table = ResultTable::of_posterior(&posterior);
    assert!(
        [table.to_csv(), table.to_latex(), table.to_markdown(), table.to_string()]
            .iter()
            .all(|text| text.contains("have not mixed"))
    );
    assert_eq!(column(table.to_csv(), "set to")[2], posterior.summaries()[2].identified_set95.unwrap().1);
    assert!(message(table.save("table.doc")).contains(".csv, .md"));
}

#[test]
fn draws_are_exact_and_keep_the_frozen_layout() {
    let posterior = results().1;
    let files = draws_csv(&posterior);
    assert_eq!(
        column(files[3].clone(), "x_a_b___50"),
        posterior.summaries()[2].chains.by_chain().nth(3).unwrap()
    );
    let layout = |text: &str| {
        text.lines()
            .filter(|line| line.contains(" = ") || line.starts_with("lp__"))
            .map(str::to_owned)
            .collect::<Vec<_>>()
    };
    let (model, rest): (Vec<String>, Vec<String>) =
        layout(&files[0]).into_iter().partition(|line| line == "# model = ddc");
    assert_eq!((model.len(), rest), (1, layout(include_str!("frozen/draws_v1.csv"))));
    assert!(files[0].lines().filter(|line| line.starts_with('#')).all(|line| !line.contains(',')));
}

#[test]
fn a_report_has_its_warnings_first_and_every_kind_of_plot() {
    let (fit, posterior) = results();
    let report = Report::new("<b>title").fit(&fit).posterior(&posterior);
    let (page, figures) = (report.to_html().unwrap(), report.figures().unwrap());
    assert!(page.find("have not mixed").unwrap() < page.find("<table").unwrap());
    assert!(
        !page.contains("<script")
            && !page.contains("<b>title")
            && !page.contains("NaN")
            && !page.contains("inf,")
    );
    assert_eq!([page.matches("<svg").count(), page.matches("</svg>").count()], [figures.len(); 2]);
    let counts: Vec<usize> = figures.chunk_by(|a, b| a.section == b.section).map(<[_]>::len).collect();
    assert_eq!(counts, [2, 1, 2, 2, 12, 1]);
    assert!(
        page.contains("the scale factor: trace") && page.contains("log likelihood less that of the logit")
    );
    assert!(["logit, 95%", "HPD", "range of draws"].iter().all(|label| figures[2].svg.contains(label)));
    assert!(Report::new("").fit(&fit).to_html().unwrap().contains("There are no warnings"));

    let shares = &posterior.choice_shares(|_, _| "all").unwrap()["all"];
    assert_close(&shares.fitted, &shares.observed, 0.02, "fitted shares");
}

#[test]
fn identified_sets_stand_beside_the_other_intervals_and_keep_names_as_text() {
    let (fit, posterior) = results();
    let model = Plant::compiled((NAMES[0], 3.0), (NAMES[1], 0.5), ("drift", 0.4));
    let truth = ddc_solve::solve(&model, &model.parameters().values(), &Logit).unwrap();
    let counts = truth.expected_counts(100.0).unwrap();
    let profile =
        ddc_mcmc::Profile::new(&model, &counts, &Nfxp::new(&model, &counts).fix("drift", 0.4).run().unwrap());
    let sets = profile.parameters(&NAMES[..2]).max_components(2).distances(&[0.003]).run().unwrap();
    let polygon = ddc_mcmc::ExactSet::new(&truth.policy().unwrap(), model.parameters())
        .unwrap()
        .polygon(NAMES[0], NAMES[1])
        .unwrap();

    let (table, set) = (ResultTable::of_sets(&sets, Some(&posterior)).to_csv(), &sets.sets()[1]);
    let row = ["logit to", "95% HPD to", "set to"].map(|name| column(table.clone(), name)[1]);
    assert_eq!(row, [set.logit95.1, posterior.summary(NAMES[1]).unwrap().hpd95.1, set.upper.value]);
    assert_eq!(column(ResultTable::of_distances(&sets).to_csv(), "95% to")[4], set.by_distance[1].bounds.1);

    let posterior = posterior.with_profile_sets(sets.clone()).unwrap();
    assert_eq!(
        ddc_io::ToJson::to_json(&posterior)["quantities"][NAMES[1]]["profile_set95"][1],
        set.upper.value
    );
    for report in [Report::new("").fit(&fit).posterior(&posterior), Report::new("").sets(&sets)] {
        let report = report.polygon(&polygon);
        let (page, figures) = (report.to_html().unwrap(), report.figures().unwrap());
        assert!(
            !page.contains("<script")
                && !page.contains("NaN")
                && page.matches("was still growing").count() == 1
        );
        assert!(["logit, 95%", "identified set, 95%"].iter().all(|label| figures[0].svg.contains(label)));
        let count = |section: &str| figures.iter().filter(|figure| figure.section == section).count();
        assert_eq!(
            [count("How much is owed to the logit"), count("The identified set of two parameters")],
            [2, 1]
        );
    }
}

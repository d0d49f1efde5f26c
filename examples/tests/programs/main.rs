//! The examples as a user runs them. `cargo test` builds them beside this test.

mod endings;
mod readers;

use std::path::PathBuf;
use std::process::{Command, Output};

use ddc_testkit::{assert_close, numbers};
use serde_json::Value;

fn command(name: &str) -> Command {
    Command::new(std::env::current_exe().unwrap().parent().unwrap().with_file_name("examples").join(name))
}

fn launch(name: &str, arguments: &[&str]) -> Output {
    command(name).args(arguments).output().expect("the examples are built: run `cargo test --workspace`")
}

fn json(name: &str, arguments: &[&str]) -> Value {
    let output = launch(name, &[arguments, &["--json"]].concat());
    assert!(output.status.success(), "{}", String::from_utf8_lossy(&output.stderr));
    serde_json::from_slice(&output.stdout).unwrap()
}

fn refusal(name: &str, arguments: &[&str]) -> String {
    let output = launch(name, arguments);
    assert_eq!(output.status.code(), Some(1));
    String::from_utf8(output.stderr).unwrap()
}

fn file(name: &str, text: &str) -> String {
    let path = PathBuf::from(env!("CARGO_TARGET_TMPDIR")).join(name);
    std::fs::write(&path, text).unwrap();
    path.to_str().unwrap().into()
}

#[test]
fn bus_gives_rusts_estimates_and_a_wider_posterior() {
    let got = json("bus", &[]);
    assert_close(&numbers(&got["logit"]["estimates"]["RC"]), &[10.074942], 1e-6, "RC");
    assert_eq!(got["posterior"]["mixed"], true);
    let sd = numbers(&got["posterior"]["quantities"]["RC"]["sd"])[0];
    assert!(sd > 2.0 * numbers(&got["logit"]["std_errors"]["RC"])[0]);
}

#[test]
fn extend_finds_rusts_estimates_in_three_ways_and_two_samplers_agree() {
    let got = json("extend", &[]);
    for way in ["own_shocks", "own_estimator", "argmin"] {
        assert_close(&numbers(&got[way]["estimates"]["RC"]), &[10.074942], 1e-4, way);
    }
    // Each sampler has over 500 effective draws of a posterior whose sd is 1.4.
    let [hmc, nuts] = ["hmc", "nuts"].map(|sampler| numbers(&got[sampler]["RC"]["mean"])[0]);
    assert!((hmc - nuts).abs() < 4.0 * 1.4 * (2.0 / 500f64).sqrt());
}

#[test]
fn bus_has_the_ccp_methods() {
    let cost =
        |method| numbers(&json("bus", &["--no-bayes", "--method", method])["logit"]["estimates"]["RC"])[0];
    assert!(
        (cost("npl") - 10.074942).abs() < 1e-5
            && (0.01..1.0).contains(&(cost("hotz-miller") - 10.074942).abs())
    );
}

/// Columns 3, 4 and 6 of Arcidiacono and Miller's Table I: the mean and the sd over 50 samples.
#[test]
fn bus_types_agrees_with_the_article() {
    for (types, mean, sd) in
        [("observed", 1.9911, 0.0399), ("ignored", 2.4330, 0.0363), ("latent", 2.0280, 0.1374)]
    {
        let got = json("bus_types", &["--types", types, "--replications", "4"]);
        assert!(
            (numbers(&got["mean"]["theta0"])[0] - mean).abs() < 4.5 * sd * f64::sqrt(1.0 / 50.0 + 0.25),
            "{got}"
        );
        assert_eq!(got["failures"], 0);
    }
}

#[test]
fn bus_starts_reaches_one_maximum_from_every_start() {
    let got = json("bus_starts", &["--replications", "10", "--discounts", "0.975,0.9999"]);
    for study in [&got["studies"][0], &got["studies"][1]] {
        assert_eq!(study["failures"], 0);
        assert!(numbers(&study["largest_gap"])[0] < 1e-6, "{study}");
        let [mean, sd] = ["mean", "sd"].map(|key| numbers(&study["RC"][key])[0]);
        assert!((mean - 11.7257).abs() < 4.0 * sd / f64::sqrt(10.0), "{study}");
    }
}

#[test]
fn the_games_give_their_published_figures() {
    assert_close(&numbers(&json("entry_game", &["--rivals", "2"])["firms"]), &[1.996145], 1e-6, "firms");
    assert_eq!(json("entry_game", &["--two-firms"])["equilibria"].as_array().unwrap().len(), 5);
    assert!(refusal("entry_game", &["--firms", "16"]).contains("the limit"));
    let clubs = json("clubs", &["--bootstrap", "20", "--other-shocks"]);
    assert_close(&numbers(&clubs["fit"]["estimates"]["entry"]), &[8.8555], 1e-4, "entry");
    assert_eq!(clubs["other_shocks"].as_array().unwrap().len(), 4);
    let rows = "market,year,active1,active2,active3,lactive1,lactive2,lactive3,pop\n1,2010,0,0,0,0,0,0,6\n";
    assert!(refusal("clubs", &[&file("clubs.csv", rows)]).contains("line 2, column pop"));
}

#[test]
fn the_non_separable_examples_run() {
    let roy = json("roy", &["--workers", "300"]);
    let [full, stepwise] =
        ["full_solution", "generalized_ccp"].map(|key| numbers(&roy[key]["estimates"]["experience"])[0]);
    assert!((full - 0.06).abs() < 0.02 && (full - stepwise).abs() < 1e-3);
    assert!(
        (numbers(&json("career", &["--draws", "256"])["subsidy_effect"]["school"])[0] - 1.44).abs() < 0.2
    );
    assert!(numbers(&json("young_men", &[])["largest_share_gap"])[0] < 0.07);
    let head = "Identifier,Age,Experience_School,Choice,Wage\n7,15,9,1,\n7,16,10,1,\n";
    for (last, words) in [
        ("7,18,11,2,", "every age"),
        ("7,17,12,2,", "choices give 11"),
        ("7,17,11,2,9000", "pays none"),
        ("7,17,11,6,", "1 to 5"),
    ] {
        let message = refusal(
            "young_men",
            &[&file("men.csv", &format!("{head}{last}\n")), "--types", "1", "--periods", "4"],
        );
        assert!(message.contains(words), "{message}");
    }
}

#[test]
#[ignore = "takes a minute or two"]
fn a_short_career_posterior_says_that_it_has_not_mixed() {
    let got = json("career_posterior", &["--draws", "20", "--chains", "2", "--max-components", "1"]);
    assert!(got["posterior"]["warnings"][0].as_str().unwrap().contains("have not mixed"), "{got}");
    let [mean, sd] = ["mean", "sd"].map(|key| numbers(&got["posterior"]["quantities"]["college"][key])[0]);
    assert!((mean + 0.7).abs() < 5.0 * sd, "{mean} ± {sd}");
}

#[test]
fn table_takes_counts_and_a_policy() {
    let model = |cost: f64| {
        let option = |state: usize, choice: usize| {
            let features = [choice as f64, choice as f64 * state as f64];
            let offset = -cost * choice as f64;
            serde_json::json!({ "state": state, "choice": choice, "offset": offset, "features": features, "next": [[0, 0.5], [1, 0.5]] })
        };
        let options = [option(0, 0), option(0, 1), option(1, 0), option(1, 1)];
        serde_json::json!({ "discount": 0.9, "parameters": ["a", "b"], "theta": [0, 0], "shocks": { "family": "logit" }, "options": options }).to_string()
    };
    let [base, policy] =
        [("base.json", 0.0), ("policy.json", 3f64.ln())].map(|(name, cost)| file(name, &model(cost)));
    let counts = file("shares.csv", "state,choice,count\n0,0,500\n0,1,500\n1,0,250\n1,1,750\n");
    // The odds are 1 and 3, and the policy divides them by 3.
    let fit = &json("table", &[&base, &counts, "--policy", &policy])["fit"];
    assert!((numbers(&fit["estimates"]["policy_share_1"])[0] - 0.375).abs() < 1e-6, "{fit}");
    let got = json("table", &[&base, &counts, "--policy", &policy, "--method", "bayes", "--symmetric"]);
    assert!((numbers(&got["posterior"]["quantities"]["share_1"]["mean"])[0] - 0.625).abs() < 0.005, "{got}");
    let set =
        &json("table", &[&base, &counts, "--policy", &policy, "--sets"])["profile_sets"]["sets"]["share_1"];
    let [lower, upper] = ["lower", "upper"].map(|end| numbers(&set[end]["value"])[0]);
    assert!((lower - 0.605).abs() < 0.002 && (upper - 0.645).abs() < 0.002, "{set}");
    assert!(refusal("table", &[&base, &counts, "--symmetric"]).contains("needs --method bayes"));
}

#[test]
fn bus_serial_recovers_the_persistence() {
    let got = json("bus_serial", &["--fit"]);
    let [mean, sd] = ["mean", "sd"].map(|key| numbers(&got["posterior"]["quantities"]["rho"][key])[0]);
    assert!(
        (mean - 0.6).abs() < 4.0 * sd && (numbers(&got["fit"]["estimates"]["rho"])[0] - mean).abs() < sd,
        "{got}"
    );
    assert!(refusal("bus_serial", &["--at=-0.1,-4"]).contains('3'));
}

#[test]
fn schooling_fits_saves_and_restarts() {
    let path = file("schooling.csv", "");
    let first = json("schooling", &["--people", "1500", "--save-parameters", &path]);
    let [estimate, error] =
        ["estimates", "std_errors"].map(|key| numbers(&first["fit"][key]["cost_ECE.tuition"])[0]);
    assert!((estimate - 0.24).abs() < 4.5 * error && numbers(&first["tuition_cut"]["ECE"])[0] > 0.0);
    let edited = std::fs::read_to_string(&path).unwrap().replace(",0,", ",1,").replacen(",1,", ",0,", 1);
    let again = json("schooling", &["--people", "1500", "--restart", &file("edited.csv", &edited)]);
    assert!(again["fit"]["iterations"] == 0 && again["fit"]["estimates"].as_object().unwrap().len() == 1);
}

#[test]
fn markets_recovers_its_truth_and_writes_its_tables_and_plots() {
    let (report, table) = (file("markets.html", ""), file("markets.tex", ""));
    let fit = &json("markets", &["--report", &report, "--table", &table])["fit"];
    for (name, truth) in [("money", 0.04), ("fixed_cost_0", 1.0), ("fixed_cost_1", 2.2), ("persistence", 0.7)]
    {
        let [estimate, error] = ["estimates", "std_errors"].map(|key| numbers(&fit[key][name])[0]);
        assert!((estimate - truth).abs() < 4.0 * error, "{name}");
    }
    let read = |path: &str| std::fs::read_to_string(path).unwrap();
    assert!(
        read(&report).contains("<title>open, subsidy announced</title>")
            && read(&table).contains("Clusters & $50$")
    );
    assert!(read(&table.replace(".tex", "_2.tex")).contains("gain to shops"));
    assert!(refusal("markets", &["--markets", "1"]).contains("one cluster"));
}

#[test]
fn the_tutorial_estimates_three_ways() {
    let output = launch("custom_model", &[]);
    let text = String::from_utf8(output.stdout).unwrap();
    let rows = text
        .lines()
        .filter_map(|line| line.strip_prefix("bitterness")?.split_whitespace().next()?.parse::<f64>().ok());
    assert!(
        output.status.success() && rows.filter(|estimate| (estimate - 0.3).abs() < 0.15).count() == 3,
        "{text}"
    );
}

#[test]
fn the_data_pull_the_stylised_bus_into_its_identified_set() {
    let got = json("bus_paper", &[]);
    let shares = &got["share_inside_hull"];
    assert!(numbers(&shares["prior"])[0] < 0.9 && numbers(&shares["posterior"])[0] > 0.95, "{shares}");
    assert!((0.05..1.0).contains(&numbers(&got["share_of_set_covered"])[0]), "{got}");
    assert_eq!(json("bus_paper", &["--exact-set"])["exact_set"], got["exact_set"]);
}

#[test]
fn the_identified_set_of_free_visits_holds_the_truth() {
    let got = &json("illness", &[])["posterior"]["quantities"]["visits_if_free"];
    for set in ["identified_set95", "profile_set95"].map(|key| numbers(&got[key])) {
        assert!(set[0] < 2.317 && 2.317 < set[1], "{set:?}");
    }
}

#[test]
fn bad_input_gets_one_message() {
    let far = file("far.csv", "bus,period,state,choice\n1,1,3,0\n1,2,90,0\n");
    let well = file("well.csv", "day,visits,absences,choice,count\n0,0,0,2,5\n");
    for (name, arguments, words) in [
        ("bus", &["--discount", "1"][..], "a discount of 1 needs a finite horizon"),
        ("bus", &["no such file.csv"], "cannot read no such file.csv"),
        ("bus", &[&far], "line 3, column state"),
        ("bus_paper", &["--per-state", "-1"], "not negative"),
        ("illness", &[&well], "line 2: choice Rest is not available"),
    ] {
        let message = refusal(name, arguments);
        assert!(message.contains(words) && message.lines().count() == 1, "{message}");
    }
}

#[test]
fn table_solves_fits_and_keeps_raw_draws() {
    assert_eq!(json("table", &[])["ccp"][0], serde_json::json!([1.0, 0.0]));
    let rows = (0..400).map(|i| format!("{i},0,{},{}\n", 1 + i % 2, u8::from(i % 5 < 2 + 2 * (i % 2))));
    let data = file("machines.csv", &format!("id,period,state,choice\n{}", rows.collect::<String>()));
    let model = concat!(env!("CARGO_MANIFEST_DIR"), "/table.json");
    // Two parameters fit the two shares exactly.
    let want = 200.0 * [0.4f64, 0.6, 0.8, 0.2].map(|share| share * share.ln()).iter().sum::<f64>();
    assert_close(
        &numbers(&json("table", &[model, &data])["fit"]["log_likelihood"]),
        &[want],
        1e-10,
        "log likelihood",
    );
    assert!(
        json("table", &[model, &data, "--method", "bayes"])["posterior"]["warnings"]
            .to_string()
            .contains("raw draws")
    );
}

//! Files in and out.

use std::borrow::Cow;
use std::collections::HashMap;
use std::path::PathBuf;

use ddc_core::{Counts, Model, Panel, Parameters, Shocks, TableModel};
use ddc_io::{
    Bins, DataFile, Figure, Histories, ModelFile, Place, Report, ResultTable, Row, ToJson, draws_csv,
    save_draws, save_parameters,
};

use crate::machine::{machine, sample};
use crate::{Outcome, scratch};

const TEXT: &str = "id,t,wear,new,size,note\na,1,0,0,2.5,\na,2,1,1,2.5,x\n";

#[test]
fn data_files() -> Outcome {
    let (machine, path) = (machine(), scratch("panel.csv"));
    std::fs::write(&path, TEXT)?;
    let file = DataFile::open(&path)?.decimal_mark('.')?;
    let columns: &[String] = file.columns();
    assert_eq!(DataFile::open_encoded(&path, "utf-8")?.columns(), columns);
    assert!(DataFile::from_bytes("1,2\n3,4\n")?.or_named(&["a", "b"])?.has_column("b"));

    let read = |row: &Row<'_>| -> Result<(u32, bool), ddc_io::Error> {
        Ok((row.whole("wear")?, row.one_of("new", &[false, true])?))
    };
    let panel: Panel = file.panel(&machine, "id", "t", read)?;
    let (_, left_out): (Panel, usize) =
        file.partial_panel(&machine, "id", "t", |row| Ok(Some(read(row)?).filter(|own| own.1)))?;
    let counts: Counts = file.counts(&machine, None, |row| read(row).map(|(wear, new)| (wear, new, 1.0)))?;
    let sizes: HashMap<String, f64> = file.by_person("id", "size")?;
    assert_eq!((counts.table(), left_out, sizes["a"]), (panel.counts().table(), 1, 2.5));

    let bins = Bins::uniform(0.0, 5.0, 2)?.closed_above();
    assert_eq!((bins.index(2.5), Bins::new(&[0.0, 2.5, 5.0])?.index(2.5)), (Some(0), Some(1)), "{bins}");
    file.for_each(|row: &Row<'_>| {
        let texts: [Cow<'_, str>; 2] = [row.text("id")?, row.identifier("id")?];
        assert_eq!((&texts[0], row.number("size")?, row.bin("size", &bins)?), (&texts[1], 2.5, 0));
        assert_eq!(row.is_missing("note")?, row.place() == Place::Line(2u64), "{}", Place::Observation(1u64));
        assert!(
            row.category("id", &[("a", true)])?
                && row.unexpected("id", "a number").to_string().contains("a number")
        );
        Ok(())
    })?;

    let histories: Histories<'_> = file.histories("id", |row| row.whole("t"), &["wear", "new"])?;
    histories.for_each(|_: &str, period: i64, row: &Row<'_>| {
        assert_eq!((row.lead(1)?.is_some(), row.lag(1)?.is_some()), (period == 1, period == 2));
        Ok(())
    })?;
    assert_eq!(
        histories.partial_panel(&machine, |row| read(row).map(Some))?.0.observations(),
        panel.observations()
    );
    Ok(())
}

#[test]
fn model_files() -> Outcome {
    let text = r#"{"discount": 0.9, "parameters": ["wage"], "theta": [1.0], "shocks": {"family": "logit"}, "options": [
        {"state": 0, "choice": 0, "features": [0], "next": [[0, 1]]}, {"state": 0, "choice": 1, "features": [1], "next": []}]}"#;
    let path = scratch("model.json");
    std::fs::write(&path, text)?;
    let (model, shocks): (TableModel, Box<dyn Shocks>) =
        (ModelFile::open(path)?.model, ModelFile::from_text(text)?.shocks);
    assert_eq!((model.compile()?.choice_count(), shocks.name()), (2, ddc_core::Logit.name()));
    Ok(())
}

#[test]
fn results() -> Outcome {
    let (machine, panel) = sample();
    let fit = ddc_fit::Nfxp::new(&machine, &panel).run()?;
    let posterior =
        ddc_mcmc::Sampler::new(&machine, &panel).around(&fit).chains(2).warm_up(50).draws(50).run()?;
    assert_eq!(fit.to_json()["estimates"]["price"].as_f64(), Some(fit.theta()[0]));
    assert!(posterior.to_json()["quantities"]["price"]["mean"].is_number());
    for table in [
        ResultTable::of_fit(&fit),
        ResultTable::of_fits(&[("a", &fit)]),
        ResultTable::of_posterior(&posterior),
    ] {
        table.save(scratch("table.csv"))?;
        assert!(
            [table.to_csv(), table.to_markdown(), table.to_latex(), table.to_string()]
                .iter()
                .all(|text| text.contains("price"))
        );
    }
    let (texts, paths): (Vec<String>, Vec<PathBuf>) =
        (draws_csv(&posterior), save_draws(&posterior, scratch("draws"))?);
    assert_eq!(std::fs::read_to_string(&paths[1])?, texts[1]);

    let path = scratch("parameters.csv");
    save_parameters(&fit, &path)?;
    let parameters: Parameters = DataFile::open(path)?.parameters()?;
    assert_eq!(parameters.values(), fit.theta());

    let report: Report<'_> = Report::new("Machines").fit(&fit).posterior(&posterior);
    let Figure { section, svg, .. } = report.figures()?.remove(0);
    let (_, svg, page): (&'static str, String, String) = (section, svg, report.to_html()?);
    assert!(svg.contains("<svg") && page.contains("Machines"));
    Ok(report.save(scratch("report.html"))?)
}

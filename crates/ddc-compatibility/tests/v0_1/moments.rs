//! Simulated moments.

use ddc_core::Logit;
use ddc_fit::{LatentTypes, MatchedMoment, Moment, MomentFit, MomentWeights, Nfxp, Records, Smm, Test};

use crate::fits::with_search_settings;
use crate::machine::{TRUTH, sample, typed_sample};
use crate::{Outcome, recovers};

#[test]
fn simulated_moments() -> Outcome {
    let (machine, panel) = sample();
    let squares = |records: &Records<'_>| -> Result<f64, ddc_fit::Error> {
        let add =
            |(sum, total), (weight, [wear]): (f64, [f64; 1])| (sum + weight * wear * wear, total + weight);
        let (sum, total) = records.rows(["wear"])?.fold((0.0, 0.0), add);
        Ok(sum / total)
    };
    let moments: [Moment; 5] = [
        Moment::mean("true"),
        Moment::mean("wear").given("true"),
        Moment::sd("wear"),
        Moment::regression("true", &["wear"]),
        Moment::custom("squares", squares),
    ];
    let smm = Smm::new(&machine, &panel).variable("wear", &machine, |&wear: &u32| f64::from(wear));
    let smm: Smm<'_> =
        with_search_settings!(smm, "price", &Nfxp::new(&machine, &panel).run()?).tolerance(0.1);
    let smm = smm.shocks(&Logit).moments(&moments).copies(2).bootstrap_samples(100).smoothing(true);
    let fit = smm.clone().weights(MomentWeights::default()).run()?;
    recovers(&fit, "price", TRUTH[0]);
    let table: &MomentFit = fit.moments().unwrap();
    let MatchedMoment { name, observed, simulated, std_error, .. } = table.moments[0].clone();
    let _: (String, f64, Option<Test>) = (name, table.criterion, table.j_test);
    assert!((observed - simulated).abs() < 6.0 * std_error, "{table}");
    assert!(!ddc_io::ResultTable::of_moments(table).to_csv().is_empty());

    let _ = [MomentWeights::Identity, MomentWeights::Diagonal, MomentWeights::Optimal]
        .map(|own| smm.clone().weights(own));
    let (models, panel) = typed_sample();
    let _: Smm<'_> = Smm::with_types(&LatentTypes::new(&models), &panel).estimate_shocks(&Logit);
    Ok(())
}

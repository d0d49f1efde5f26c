//! The papers' models.

use ddc_core::{Compiled, IndependentNormal, Logit, Model, NonSeparableModel, Parameters};
use ddc_models::{
    Activity, Bus, BusRecord, Care, Career, Engine, Health, Illness, Record, Roy, Schooling, Sector,
    SerialBus, StylisedBus, TypedBus, YoungMen,
};
use ddc_solve::{Evaluator, Scenario, Simulation, solve};

use crate::{Outcome, close};

#[test]
fn buses() -> Outcome {
    let bus: Compiled<usize, Engine> = Bus::group4().compile()?;
    close(ddc_fit::Nfxp::new(&bus, &Bus::group4_counts(&bus)?).run()?.estimate("RC")?.value, 10.075, 1e-3);
    let small = Bus::new(&[0.5, 0.5]).bins(30).discount(0.9).free_increments().compile()?;
    let panel =
        Simulation::new(10, 5).start_index(0).run(&solve(&small, &small.parameters().values(), &Logit)?)?;
    let increments: Vec<f64> = Bus::count_increments(&panel)?;
    assert!(increments.iter().sum::<f64>() > 0.0);
    assert_eq!(
        bus.choices()
            .iter()
            .map(|choice| match choice {
                Engine::Keep => 0,
                Engine::Replace => 1,
            })
            .sum::<u8>(),
        1
    );

    let _: (IndependentNormal, SerialBus) = (SerialBus::shocks()?, SerialBus::group4());
    let serial: Compiled<usize, Engine> = SerialBus::new(&[0.5, 0.5]).bins(10).compile()?;
    let stylised: [Compiled<usize, Engine>; 2] =
        [StylisedBus::new().compile()?, StylisedBus::default().compile()?];
    assert!(
        serial.is_serial()
            && stylised[0].state_count() == 90
            && !StylisedBus::identified_hull_contains(0.0, 1.0)
    );

    let _: ([f64; 4], [TypedBus; 2]) =
        (TypedBus::TRUTH, [TypedBus::ignoring_types(), TypedBus::observed().restarting_at_zero()]);
    let record: BusRecord = TypedBus::of_type(true).initial_states()[0];
    let _: (f64, bool, f64) = (record.route(), record.is_sturdy(), TypedBus::start_probability(record));
    assert_eq!(record.untyped().mileage(), record.mileage());
    Ok(())
}

#[test]
fn illness() -> Outcome {
    let (paid, free): (Compiled<Health, Care>, _) =
        (Illness::default().compile()?, Illness::new().visit_price(0.0).compile()?);
    let visits =
        [Illness::visits(&Scenario::new(&paid), "paid")?, Illness::visits(&Scenario::new(&free), "free")?];
    let visits =
        Evaluator::new(&paid, &visits)?.evaluate(&paid.parameters().values(), &Illness::true_shocks()?)?;
    assert!(visits[0] < visits[1]);
    assert_eq!((Illness::FIRST_DAY, Illness::WELL.day), (Health { day: 1, visits: 0, absences: 0 }, 0u8));
    for &care in paid.choices() {
        let both = match care {
            Care::Work | Care::Visit | Care::Rest => false,
            Care::VisitAndRest => true,
        };
        assert_eq!(care.visits() && care.is_absent(), both);
    }
    Ok(())
}

#[test]
fn careers() -> Outcome {
    assert_eq!(
        [Career::set_one(), Career::set_two(), Career::set_three()].map(|own| own.subsidy()),
        [500.0, 1000.0, 2000.0]
    );
    let men: Compiled<Record, Activity> = YoungMen::of_type(0, 2).compile()?;
    let works = |activity| match activity {
        Activity::A | Activity::B | Activity::Military => true,
        Activity::School | Activity::Home => false,
    };
    assert_eq!(men.choices().iter().filter(|&&activity| works(activity)).count(), 3);
    let Record { period, school, experience, enrolled, .. } = Record::start(10, true).after(Activity::B);
    assert_eq!((period, school, experience, enrolled), (1u8, 10u8, [0u8, 1, 0], false));
    assert_eq!(
        Roy.choices()
            .iter()
            .map(|sector| match sector {
                Sector::Skilled | Sector::Unskilled => 1,
                Sector::Home => 0,
            })
            .sum::<u8>(),
        2
    );
    let (truth, _): (Parameters, [(&str, f64); 6]) = (Schooling::truth()?, Schooling::YEARS);
    assert_eq!((truth.len(), Schooling::tree()?.parameters().len()), (130, 130));
    Ok(())
}

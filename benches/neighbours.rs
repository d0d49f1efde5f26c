//! How far the posterior with `Neighbours` is from the filter's, as the shocks grow in number.
//!
//! `cargo bench --bench neighbours -- neighbours`. It is no criterion benchmark, and runs only when it is asked for so.

use std::time::Instant;

use ddc_core::{Exposure, IndependentNormal, Model, Next, Parameters, PersistentShock, Real};
use ddc_mcmc::{Gibbs, NormalMixture, Prior, SerialSampler};
use ddc_solve::{Neighbours, Simulation, solve_serial};
use ddc_testkit::Farm;

const PARAMETERS: [&str; 4] = ["grain", "fruit", "weather_rho", "market_rho"];

/// A farm whose two shocks are each a sum of independent parts. Its likelihood is the farm's, which the filter can compute.
struct Split {
    farm: Farm,
    parts: usize,
}

impl Model for Split {
    type State = usize;
    type Choice = usize;

    fn choices(&self) -> Vec<usize> {
        self.farm.choices()
    }
    fn initial_states(&self) -> Vec<usize> {
        self.farm.initial_states()
    }
    fn parameters(&self) -> Parameters {
        self.farm.parameters()
    }
    fn discount(&self, theta: &[Real]) -> Real {
        self.farm.discount(theta)
    }
    fn utility(&self, soil: &usize, crop: usize, theta: &[Real]) -> Real {
        self.farm.utility(soil, crop, theta)
    }
    fn transition(&self, soil: &usize, crop: usize, theta: &[Real], next: &mut Next<usize>) {
        self.farm.transition(soil, crop, theta, next);
    }

    fn persistent_shocks(&self, theta: &[Real]) -> Vec<PersistentShock> {
        let share = (self.parts as f64).sqrt().recip();
        let of_part = |part: usize| {
            [
                PersistentShock::new(format!("weather_{part}"), theta[3], theta[4] * share),
                PersistentShock::new(format!("market_{part}"), theta[5], share).starts_stationary(),
            ]
        };
        (0..self.parts).flat_map(of_part).collect()
    }

    fn exposure(&self, soil: &usize, crop: usize, shock: usize, theta: &[Real]) -> Exposure {
        self.farm.exposure(soil, crop, shock % 2, theta)
    }
}

fn main() -> Result<(), Box<dyn std::error::Error>> {
    if ddc_benches::asked_for("neighbours").is_none() {
        return Ok(());
    }
    let (farm, noise) = (Farm::new(2).compile()?, IndependentNormal::new(&[0.0, 1.0, 1.0])?);
    let panel = Simulation::new(100, 20).run(&solve_serial(&farm, &farm.parameters().values(), &noise)?)?;
    let wide = NormalMixture::normal(0.0, 2.0);
    let prior = Prior::new()
        .parameter("grain", wide.clone())
        .parameter("fruit", wide)
        .uniform("weather_rho")
        .uniform("market_rho");
    let filter = SerialSampler::new(&farm, &panel).shocks(&noise).fix("weather_sd", 1.0).prior(prior.clone());
    let exact = filter.chains(2).effective_draws(600).run()?;
    println!(
        "| Shocks | Points | Largest error of a mean | Its Monte Carlo error | The run's own bound | Seconds |"
    );
    for (parts, points) in [(1, 48), (2, 48), (2, 192)] {
        let (model, start) = (Split { farm: Farm::new(2), parts }.compile()?, Instant::now());
        let gibbs = Gibbs::new().solver(Neighbours::new().points(points).growth(0.0, 0.0));
        let sampler = SerialSampler::with_gibbs(&model, &panel, gibbs)
            .shocks(&noise)
            .fix("weather_sd", 1.0)
            .prior(prior.clone());
        let rough = sampler.chains(2).warm_up(300).draws(1500).check_every(750).run()?;
        let (mut largest, mut error) = (0.0, 0.0);
        for name in PARAMETERS {
            let (wanted, found) = (exact.summary(name)?, rough.summary(name)?);
            let distance = (found.mean - wanted.mean).abs() / wanted.sd;
            if distance > largest {
                (largest, error) = (distance, (found.ess_bulk.recip() + wanted.ess_bulk.recip()).sqrt());
            }
        }
        let bound = rough
            .serial()
            .and_then(|report| report.shift())
            .map_or("none".into(), |shift| format!("{shift:.1}"));
        println!(
            "| {} | {points} | {largest:.2} | {error:.2} | {bound} | {:.0} |",
            2 * parts,
            start.elapsed().as_secs_f64()
        );
    }
    Ok(())
}

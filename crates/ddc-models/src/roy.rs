//! Two sectors, with risk aversion.

use ddc_core::{Next, NonSeparableModel, Parameters, Payoff, Real};

/// Where a worker of the [`Roy`] model spends a period.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub enum Sector {
    /// The sector that rewards experience, and gives it.
    Skilled,
    /// The other.
    Unskilled,
    /// Neither.
    Home,
}

/// A dynamic Roy model with risk aversion, of the kind in section 7.1 of Kristensen, Nesheim and de Paula.
///
/// The state is experience, from 0 to 9. A period in the skilled sector raises it with probability 0.8,
/// and any other lowers it with probability 0.3. Wages are log-normal, and worth w^(1 − c)/(1 − c).
/// The horizon is infinite, and the discount 0.9.
///
/// ```
/// use ddc_core::{Integration, NonSeparableModel};
/// let roy = ddc_models::Roy.compile()?;
/// let solution = ddc_solve::solve(&roy, &roy.parameters().values(), &Integration::new())?;
/// assert!((solution.values()[0] - 24.043245).abs() < 1e-6);
/// # Ok::<(), ddc_solve::Error>(())
/// ```
#[derive(Clone, Copy, Debug, Default)]
pub struct Roy;

impl NonSeparableModel for Roy {
    type State = u8;
    type Choice = Sector;

    fn choices(&self) -> Vec<Sector> {
        vec![Sector::Skilled, Sector::Unskilled, Sector::Home]
    }

    fn initial_states(&self) -> Vec<u8> {
        (0..10).collect()
    }

    fn parameters(&self) -> Parameters {
        let skilled =
            Parameters::new().free("skilled", -0.6).free("experience", 0.06).free("sd_skilled", 0.6);
        let unskilled = skilled.free("unskilled", 0.1).free("sd_unskilled", 0.4);
        unskilled.free("home", 1.8).free("sd_home", 0.8).bounded("risk_aversion", 0.5, -1.0, 0.95)
    }

    fn discount(&self, _: &[Real]) -> Real {
        0.9.into()
    }

    fn payoff(&self, &experience: &u8, sector: Sector, theta: &[Real], _: &[f64]) -> Payoff {
        match sector {
            Sector::Skilled => {
                Payoff::wage(theta[0] + theta[1] * f64::from(experience), theta[2]).risk_aversion(theta[7])
            }
            Sector::Unskilled => Payoff::wage(theta[3], theta[4]).risk_aversion(theta[7]),
            Sector::Home => Payoff::normal(theta[5], theta[6]),
        }
    }

    fn transition(&self, &experience: &u8, sector: Sector, _: &[Real], next: &mut Next<u8>) {
        let (moved, chance) = if sector == Sector::Skilled {
            ((experience + 1).min(9), 0.8)
        } else {
            (experience.saturating_sub(1), 0.3)
        };
        next.push(moved, chance);
        next.push(experience, 1.0 - chance);
    }
}

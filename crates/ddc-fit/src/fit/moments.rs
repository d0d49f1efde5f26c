//! Simulated beside observed moments.

use std::fmt;

use crate::detail::Detail;
use crate::inference::Test;
use crate::text::{Table, significant};

/// One moment at the estimates.
#[derive(Clone, Debug, PartialEq, serde::Serialize, serde::Deserialize)]
#[non_exhaustive]
pub struct MatchedMoment {
    /// Its name.
    pub name: String,
    /// In the data.
    pub observed: f64,
    /// In the simulation.
    pub simulated: f64,
    /// The standard error of their gap at given parameters. Fitting makes the gaps smaller than that. It is 0 for what copies share with their originals.
    pub std_error: f64,
}

/// How well a model matches its moments. It prints as a table.
#[derive(Clone, Debug, PartialEq, serde::Serialize, serde::Deserialize)]
#[non_exhaustive]
pub struct MomentFit {
    /// All moments.
    pub moments: Vec<MatchedMoment>,
    /// The weighted sum of the squared gaps.
    pub criterion: f64,
    /// The J test that all gaps are zero in the population, in Newey's (1985) form, which holds for any weights.
    /// There is none without more moments than parameters.
    pub j_test: Option<Test>,
}

impl Detail for MomentFit {
    const NAME: &'static str = "moments";
}

impl MomentFit {
    pub(crate) fn summary(&self) -> String {
        let test = self.j_test.map_or(String::new(), |test| format!(" (J test: {test})"));
        format!("{} moments{test}", self.moments.len())
    }
}

impl fmt::Display for MomentFit {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let mut table = Table::new(["moment", "observed", "simulated", "gap in std. errors"]);
        for moment in &self.moments {
            let gap = if moment.std_error > 0.0 {
                format!("{:.2}", (moment.simulated - moment.observed) / moment.std_error)
            } else {
                String::new()
            };
            table.row([
                &moment.name,
                &significant(moment.observed, 4),
                &significant(moment.simulated, 4),
                &gap,
            ]);
        }
        write!(f, "{table}{}", self.summary())
    }
}

//! States with more than two exits, by the multinomial probit.

use ddc_core::engine::{Derivatives, Evaluated, Evaluation, Tile};
use ddc_core::{Normal, Shocks};
use ddc_math::slice::{dot, sum};

use crate::Error;

/// The shocks of the exits. All get a common one too, which changes no choice and makes their covariance regular.
#[derive(Clone, Debug)]
pub(super) struct Many {
    sds: Vec<f64>,
    normal: Normal,
}

/// The rows of one state's exits.
#[derive(Clone, Debug, Default)]
pub(super) struct Contest {
    values: Vec<f64>,
    emax: Vec<f64>,
    pub(super) probabilities: Vec<f64>,
    memo: Vec<f64>,
}

impl Contest {
    pub(super) fn options(&self) -> impl Iterator<Item = f64> {
        self.emax.iter().zip(&self.values).map(|(emax, free)| emax - free)
    }

    fn evaluated(&self) -> Evaluated<'_> {
        let tile = Tile::new(&self.values, self.emax.len(), self.values.len() / self.emax.len());
        Evaluated { tile, emax: &self.emax, probabilities: &self.probabilities, memo: &self.memo }
    }
}

impl Many {
    pub(super) fn new(sds: Vec<f64>) -> Result<Self, Error> {
        let common = sds[1..].iter().fold(f64::INFINITY, |least, sd| least.min(sd * sd));
        let row =
            |a: usize| (0..sds.len()).map(|b| common + if a == b { sds[a] * sds[a] } else { 0.0 }).collect();
        Ok(Self { normal: Normal::new(&(0..sds.len()).map(row).collect::<Vec<Vec<f64>>>())?, sds })
    }

    /// It returns the error of integration.
    pub(super) fn evaluate(&self, net: &[f64], discounts: &[f64], contest: &mut Contest) -> f64 {
        let (exits, width) = (self.sds.len(), net.len() / self.sds.len());
        contest.values.clear();
        contest.values.extend(net.iter().enumerate().map(|(at, net)| discounts[at / width] * net));
        contest.emax.resize(width, 0.0);
        contest.probabilities.resize(net.len(), 0.0);
        contest.memo.resize(self.normal.memo_rows(exits) * width, 0.0);
        let Contest { values, emax, probabilities, memo } = contest;
        self.normal.evaluate(Tile::new(values, width, exits), Evaluation { emax, probabilities, memo });
        self.normal.integration_error(contest.evaluated())
    }

    pub(super) fn add_log_probability(&self, contest: &Contest, taken: usize, logs: &mut [f64]) {
        let at = contest.evaluated();
        for (lane, (log, &chance)) in
            logs.iter_mut().zip(&at.probabilities[taken * at.emax.len()..]).enumerate()
        {
            *log +=
                if chance > 1e-200 { chance.ln() } else { self.normal.log_probability(at.tile, lane, taken) };
        }
    }

    /// Writes the derivatives in the exits' values, and adds up those in their sds.
    pub(super) fn pull_back(
        &self,
        contest: &Contest,
        (above, discount): (&[f64], f64),
        taken: Option<(usize, &[f64])>,
        out: &mut [f64],
        in_sds: &mut [f64],
    ) {
        let (at, width, parameters) = (contest.evaluated(), above.len(), self.normal.parameters());
        let mut counts = vec![0.0; out.len()];
        taken.inspect(|&(taken, weights)| counts[taken * width..][..width].copy_from_slice(weights));
        let [mut direct, mut through_emax] = [(); 2].map(|()| vec![0.0; parameters.len() * width]);
        self.normal.differentiate(
            at,
            &counts,
            Derivatives { in_values: out, in_parameters: &mut direct, emax_in_parameters: &mut through_emax },
        );
        for (i, (out, chance)) in out.iter_mut().zip(at.probabilities).enumerate() {
            *out += discount * above[i % width] * chance;
        }
        // The family's parameters are the sds with the common shock, and then the correlations that it makes.
        let slope = |k: usize| {
            sum(&direct[k * width..][..width]) + discount * dot(&through_emax[k * width..][..width], above)
        };
        let (exits, pairs) = (self.sds.len(), (0..self.sds.len()).flat_map(|b| (0..b).map(move |a| [a, b])));
        (0..exits).for_each(|a| in_sds[a] = slope(a) * self.sds[a] / parameters[a]);
        for (k, pair) in (exits..).zip(pairs) {
            pair.into_iter()
                .for_each(|a| in_sds[a] -= slope(k) * parameters[k] * self.sds[a] / parameters[a].powi(2));
        }
    }
}

//! The shift of all locations that keeps the model's choice shares.
//!
//! The data pin down the choice shares far better than the shape of the mixture. So after a change
//! of shape the chain shifts all locations by the change in a *centre*: the shift that gives the
//! observed shares in a few representative states, with their values held at the logit's.
//!
//! The centre need not be accurate. Moving all locations by b moves it by exactly b, so a move that
//! keeps it is a shear, with Jacobian 1.

use ddc_core::engine::{Derivatives, Evaluated, Evaluation, Tile};
use ddc_core::{Counts, Logit};
use ddc_math::simd::PADDING as STATES;

use crate::Error;
use crate::space::{Mixture, Point, Space};

const MOST_STEPS: usize = 8;
/// In log odds.
const TOLERANCE: f64 = 0.05;

#[derive(Clone, Debug)]
pub(crate) struct Centring {
    /// The choice values of the representative states, as a tile.
    values: Vec<f64>,
    /// The log of each choice's observed count; −∞ if it is available in none of them.
    log_shares: Vec<f64>,
    mixture: Mixture,
    parameters: Vec<f64>,
    scratch: Vec<f64>,
    /// How often it has evaluated or differentiated the shocks, in states.
    pub(super) work: u64,
}

impl Centring {
    /// There is none without a mixture, or without observed choices.
    pub(crate) fn new(space: &Space, counts: &Counts) -> Result<Option<Self>, Error> {
        let (problem, width) = (space.problem(), space.problem().layout().width());
        if space.mixture().is_none() || counts.total() == 0.0 {
            return Ok(None);
        }
        // Each latent type stands in for all people.
        let solutions = space.solutions(&space.reference, &Logit)?;
        let (mut states, mut observed) = (Vec::new(), vec![0.5; problem.choice_count()]);
        let by_tile = counts.by_option().chunks(width * problem.choice_count());
        for (at, counts) in solutions.iter().flat_map(|solution| solution.tiles().zip(by_tile.clone())) {
            let visits = |lane: usize| counts[lane..].iter().step_by(width).sum::<f64>();
            let choosing = (0..width).filter(|&lane| {
                visits(lane) > 0.0 && at.tile.state(lane).filter(|v| v.is_finite()).count() > 1
            });
            for lane in choosing {
                states.push((at, lane, visits(lane)));
                for (total, count) in observed.iter_mut().zip(counts[lane..].iter().step_by(width)) {
                    *total += count;
                }
            }
        }
        // Evenly spaced quantiles of the observations, in the order of the reference choice's probability.
        states.sort_by(|a, b| a.0.probabilities[a.1].total_cmp(&b.0.probabilities[b.1]));
        let spacing = states.iter().map(|state| state.2).sum::<f64>() / STATES as f64;
        let mut values = vec![0.0; STATES * problem.choice_count()];
        let (mut seen, mut taken) = (0.0, 0);
        for (at, lane, visits) in states {
            seen += visits;
            while taken < STATES && (taken as f64 + 0.5) * spacing < seen {
                for (to, value) in values[taken..].iter_mut().step_by(STATES).zip(at.tile.state(lane)) {
                    *to = value;
                }
                taken += 1;
            }
        }
        let log_share = |(count, row): (&f64, &[f64])| {
            if row.iter().any(|value| value.is_finite()) { count.ln() } else { f64::NEG_INFINITY }
        };
        let log_shares = observed.iter().zip(values.chunks(STATES)).map(log_share).collect();
        let centring = Self {
            values,
            log_shares,
            mixture: Mixture::blank(space)?,
            parameters: Vec::new(),
            scratch: Vec::new(),
            work: 0,
        };
        Ok((taken == STATES).then_some(centring))
    }

    /// Writes the centre of a point, by a few damped Newton steps in each choice's log odds.
    pub(crate) fn find(&mut self, space: &Space, point: &Point, centre: &mut Vec<f64>) -> Option<()> {
        self.mixture.set(space, point, &mut self.parameters).ok()?;
        let (mixture, choices) = (self.mixture.shocks(), self.log_shares.len());
        let components = point.components.chunks_exact(choices + 1);
        let rightmost =
            |j: usize| components.clone().map(|component| component[2 + j]).fold(f64::NEG_INFINITY, f64::max);
        centre.clear();
        centre.extend((0..choices - 1).map(rightmost));
        let scales = components.map(|component| (component[1] + point.log_common_scale).exp());
        let mut reach = 2.0 * scales.fold(1.0, f64::max);

        let (tile_len, shock_len) = (choices * STATES, self.parameters.len() * STATES);
        self.scratch.resize(
            4 * tile_len + STATES + 2 * shock_len + mixture.memo_rows(choices) * STATES + 2 * choices,
            0.0,
        );
        let mut rest = &mut self.scratch[..];
        let [
            values,
            probabilities,
            weights,
            in_values,
            emax,
            in_parameters,
            emax_in_parameters,
            shares,
            last_steps,
        ] = [tile_len, tile_len, tile_len, tile_len, STATES, shock_len, shock_len, choices, choices]
            .map(|len| rest.split_off_mut(..len).unwrap_or_default());
        last_steps.fill(0.0);
        for _ in 0..MOST_STEPS {
            values.copy_from_slice(&self.values);
            for (row, centre) in values.chunks_exact_mut(STATES).skip(1).zip(&*centre) {
                for value in row.iter_mut() {
                    *value -= centre;
                }
            }
            let tile = Tile::new(values, STATES, choices);
            self.work += STATES as u64;
            mixture.evaluate(tile, Evaluation { emax, probabilities, memo: rest });
            for (share, row) in shares.iter_mut().zip(probabilities.chunks_exact(STATES)) {
                *share = row.iter().sum::<f64>().max(1e-200);
            }
            let excess = |choice: usize| {
                (shares[choice] / shares[0]).ln() - (self.log_shares[choice] - self.log_shares[0])
            };

            let mut settled = true;
            for choice in
                (1..choices).filter(|&choice| excess(choice).is_finite() && excess(choice).abs() > TOLERANCE)
            {
                // With these weights the likelihood's gradient is that of the log odds.
                for (option, weight) in weights.iter_mut().enumerate() {
                    let sign =
                        f64::from(u8::from(option / STATES == choice)) - f64::from(u8::from(option < STATES));
                    *weight = sign * probabilities[option] / shares[option / STATES];
                }
                let at = Evaluated { tile, emax, probabilities, memo: rest };
                self.work += STATES as u64;
                mixture.differentiate(
                    at,
                    weights,
                    Derivatives { in_values, in_parameters, emax_in_parameters },
                );
                let slope: f64 = in_values[choice * STATES..][..STATES].iter().sum();
                let step = excess(choice) / slope.max(1e-100);
                if step * last_steps[choice] < 0.0 {
                    reach = reach.min(0.5 * last_steps[choice].abs().max(0.5 * reach));
                }
                last_steps[choice] = step.clamp(-reach, reach);
                centre[choice - 1] += last_steps[choice];
                settled &= excess(choice).abs() < 4.0 * TOLERANCE;
            }
            if settled {
                break;
            }
        }
        Some(())
    }
}

//! Levenberg-Marquardt steps in the [frame](Frame) of a point: up the log density L, or along the ridge to the greatest value of a function q.
//!
//! In the frame's coordinates L is about L₀ + g·ξ − |ξ|²/2, and q is about q₀ + h·ξ. The step up L is ξ = g. The points where L is above a
//! *floor* are a ball around g, of radius R = √(2·(L₀ − floor) + |g|²), so the step for q is ξ = g + κ·h with κ = R/|h|. It counts if it
//! raises L + κ·q. A limit δ on a sum of squares D² puts L − ν·(D² − δ²)/2 in the place of L, with the least ν that keeps the step within it.

use std::sync::Arc;

use ddc_math::slice::{add_scaled, dot};
use ndarray::{Array2, aview1};

use super::Target;
use super::ridge::{Frame, Linear, Reached, Ties};
use crate::space::Point;

/// A step that gains less, in the log density, is the last.
const LITTLE: f64 = 0.02;
/// Steps aim this far above the floor, and this part of a limit inside it, so that they end on the right side.
const MARGIN: f64 = 0.005;
/// The function q has stopped if so many steps add less than its resolution.
const PATIENCE: usize = 5;

/// Some functions of a point.
pub(crate) trait Gauge {
    /// There are none if they cannot be computed.
    fn values(&mut self, point: &Point) -> Option<Vec<f64>>;

    /// Their derivatives, by coordinate and function, at the point of the last `values`.
    fn slopes(&mut self, linear: &Linear, values: &[f64]) -> Option<Array2<f64>>;
}

/// The function q is `sign` times the one value of the gauge.
pub(crate) struct Aim<'a> {
    pub(crate) gauge: &'a mut dyn Gauge,
    pub(crate) sign: f64,
    pub(crate) floor: f64,
    /// A change in q that is of no interest.
    pub(crate) resolution: f64,
}

/// D² is the sum of the squares of the gauge's values.
pub(crate) struct Limit<'a> {
    pub(crate) gauge: &'a mut dyn Gauge,
    pub(crate) distance: f64,
}

pub(crate) struct Ascent<'a> {
    pub(crate) target: &'a mut Target,
    pub(crate) aim: Option<Aim<'a>>,
    pub(crate) limit: Option<Limit<'a>>,
    /// It gives up once it is slow and far below this log likelihood.
    pub(crate) to_beat: f64,
    pub(crate) most_steps: usize,
}

/// The best point of an ascent that is above any floor and within any limit.
pub(crate) struct Summit {
    pub(crate) linear: Arc<Linear>,
    /// q, or L if there is no aim.
    pub(crate) height: f64,
    /// Whether the ascent came to an end, and did not stall or run out of steps.
    pub(crate) is_settled: bool,
}

/// What the gauges show at a point. Without an aim or a limit that part is empty.
struct Reading {
    of_aim: Vec<f64>,
    residuals: Vec<f64>,
}

impl Reading {
    fn square(&self) -> f64 {
        dot(&self.residuals, &self.residuals)
    }
}

/// All to first order around a point.
struct Station {
    linear: Arc<Linear>,
    reading: Reading,
    /// Those of q.
    slopes: Vec<f64>,
    /// Half the gradient of D², and half its Hessian by Gauss and Newton.
    outward: Vec<f64>,
    curvature: Array2<f64>,
}

struct Plan {
    frame: Frame,
    goal: Vec<f64>,
    /// κ.
    tilt: f64,
    /// ν.
    penalty: f64,
}

impl<'a> Ascent<'a> {
    /// One up the log density.
    pub(crate) fn new(target: &'a mut Target, most_steps: usize) -> Self {
        Self { target, aim: None, limit: None, to_beat: f64::NEG_INFINITY, most_steps }
    }

    fn read(&mut self, point: &Point) -> Option<Reading> {
        Some(Reading {
            of_aim: self.aim.as_mut().map_or(Some(Vec::new()), |aim| aim.gauge.values(point))?,
            residuals: self.limit.as_mut().map_or(Some(Vec::new()), |limit| limit.gauge.values(point))?,
        })
    }

    /// At the point that was read last.
    fn station(&mut self, point: &Point, reading: Reading) -> Option<Station> {
        let linear = Arc::new(self.target.linearise(point)?);
        let (mut slopes, mut jacobian) = (Vec::new(), Array2::zeros((linear.order(), 0)));
        if let Some(aim) = &mut self.aim {
            slopes.extend(aim.gauge.slopes(&linear, &reading.of_aim)?.iter().map(|slope| aim.sign * slope));
        }
        if let Some(limit) = &mut self.limit {
            jacobian = limit.gauge.slopes(&linear, &reading.residuals)?;
        }
        let outward = jacobian.dot(&aview1(&reading.residuals)).to_vec();
        Some(Station { linear, reading, slopes, outward, curvature: jacobian.dot(&jacobian.t()) })
    }

    fn aimed_at(&self, reading: &Reading) -> Option<f64> {
        Some(self.aim.as_ref()?.sign * reading.of_aim[0])
    }

    fn is_feasible(&self, station: &Station) -> bool {
        self.aim.as_ref().is_none_or(|aim| station.linear.log_density >= aim.floor)
            && self.limit.as_ref().is_none_or(|limit| station.reading.square() <= limit.distance.powi(2))
    }

    /// The step under one ν, toward a limit whose square is `allowed`.
    fn plan_with(&self, station: &Station, tether: f64, penalty: f64, allowed: f64) -> Option<Plan> {
        let frame = Frame::stiffened(&station.linear, tether, &(penalty * &station.curvature))?;
        let mut gradient = station.linear.gradient.clone();
        add_scaled(&mut gradient, -penalty, &station.outward);
        let (mut goal, mut tilt) = (frame.whiten(gradient), 0.0);
        if let Some(aim) = &self.aim {
            let slack = station.linear.log_density
                - aim.floor
                - MARGIN
                - 0.5 * penalty * (station.reading.square() - allowed);
            let along = frame.whiten(station.slopes.clone());
            if dot(&along, &along) > 0.0 {
                tilt = ((2.0 * slack + dot(&goal, &goal)).max(0.0) / dot(&along, &along)).sqrt();
                add_scaled(&mut goal, tilt, &along);
            }
        }
        Some(Plan { frame, goal, tilt, penalty })
    }

    fn plan(&self, station: &Station, tether: f64) -> Option<Plan> {
        let free = self.plan_with(station, tether, 0.0, 0.0)?;
        let Some(limit) = &self.limit else { return Some(free) };
        // A point far outside comes back by degrees.
        let square = station.reading.square();
        let allowed = ((1.0 - MARGIN) * limit.distance).powi(2).max(square * (1.0 - tether.min(0.6)));
        let stays_within = |plan: &Plan| {
            let step = plan.frame.step(plan.goal.clone());
            square
                + 2.0 * dot(&step, &station.outward)
                + station.curvature.dot(&aview1(&step)).dot(&aview1(&step))
                <= allowed
        };
        if stays_within(&free) {
            return Some(free);
        }
        let with = |penalty: f64| self.plan_with(station, tether, penalty, allowed);
        let mut penalties = (-3..14).map(|power| 4f64.powi(power) / allowed);
        let mut enough = penalties.find_map(|penalty| with(penalty).filter(stays_within))?;
        let mut too_little = 0.25 * enough.penalty;
        for _ in 0..8 {
            let middle = (too_little * enough.penalty).sqrt();
            match with(middle).filter(stays_within) {
                Some(plan) => enough = plan,
                None => too_little = middle,
            }
        }
        Some(enough)
    }

    /// Where a plan leads, and what it gains, if anything.
    fn follow(&mut self, station: &Station, plan: &Plan) -> Option<(Station, f64)> {
        let promise = 0.5 * dot(&plan.goal, &plan.goal);
        let is_plain = plan.tilt == 0.0 && plan.penalty == 0.0;
        let (mut best, mut best_rank, mut tries) = (None::<Reached>, f64::NEG_INFINITY, 0);
        let ties = Ties::none(plan.goal.len());
        plan.frame.search(self.target, &station.linear.point, &ties, &plan.goal, |reached, distance| {
            let rank = if is_plain { reached.log_density } else { -distance };
            if rank > best_rank {
                (best, best_rank) = (Some(reached.clone()), rank);
            }
            tries += 1;
            tries == 4 || distance * distance < if is_plain { 0.1 } else { 0.01 } * promise
        });
        let reached = best?;
        let reading = self.read(&reached.point)?;
        let change = self
            .aimed_at(&reading)
            .zip(self.aimed_at(&station.reading))
            .map_or(0.0, |(now, before)| now - before);
        let gain = reached.log_density - station.linear.log_density + plan.tilt * change
            - 0.5 * plan.penalty * (reading.square() - station.reading.square());
        if gain > 0.0 { Some((self.station(&reached.point, reading)?, gain)) } else { None }
    }

    /// There is none if no point on the way is feasible.
    pub(crate) fn run(mut self, start: &Point) -> Option<Summit> {
        let reading = self.read(start)?;
        let mut station = self.station(start, reading)?;
        let (mut summit, mut heights, mut tether) = (None, Vec::new(), 0.2);
        self.record(&station, &mut summit);
        for step in 0..self.most_steps {
            let plan = self.plan(&station, tether);
            let promise = plan.as_ref().map_or(f64::INFINITY, |plan| 0.5 * dot(&plan.goal, &plan.goal));
            let Some((next, gain)) = plan.and_then(|plan| self.follow(&station, &plan)) else {
                tether *= 0.3;
                if promise < LITTLE && self.is_feasible(&station) {
                    return summit;
                }
                if tether < 1e-5 {
                    break;
                }
                continue;
            };
            station = next;
            self.record(&station, &mut summit);
            heights.push(self.aimed_at(&station.reading).unwrap_or_default());
            let has_stopped =
                self.aim.as_ref().zip(heights.iter().rev().nth(PATIENCE)).is_some_and(|(aim, earlier)| {
                    (heights[heights.len() - 1] - earlier).abs() < aim.resolution
                });
            let shortfall = self.to_beat
                - self.target.space.log_likelihood(&station.linear.point, station.linear.log_density);
            let is_done = gain < LITTLE && tether > 0.5 || has_stopped;
            if is_done && self.is_feasible(&station) || step > 5 && shortfall > 30.0 * gain.max(0.5) {
                return summit;
            }
            tether = (tether * if gain > 0.4 * promise { 1.8 } else { 0.7 }).min(10.0);
        }
        summit.map(|summit| Summit { is_settled: false, ..summit })
    }

    fn record(&self, station: &Station, summit: &mut Option<Summit>) {
        let height = self.aimed_at(&station.reading).unwrap_or(station.linear.log_density);
        if self.is_feasible(station) && summit.as_ref().is_none_or(|best| height > best.height) {
            *summit = Some(Summit { linear: station.linear.clone(), height, is_settled: true });
        }
    }
}

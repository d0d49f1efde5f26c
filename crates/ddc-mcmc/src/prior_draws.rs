//! A chain of independent draws from the prior.

use std::sync::Arc;

use ddc_core::engine::{Random, Stored};

use crate::Error;
use crate::run::Kernel;
use crate::space::{Point, Space};

pub(crate) struct PriorDraws {
    space: Arc<Space>,
    random: Random,
    point: Point,
}

impl PriorDraws {
    pub(crate) fn new(space: Arc<Space>, random: Random) -> Self {
        Self { space, random, point: Point::default() }
    }
}

impl Kernel for PriorDraws {
    fn warmed(&self) -> Option<usize> {
        None
    }

    fn warm_up(&mut self, _: usize) -> Result<(), Error> {
        Ok(())
    }

    fn advance(&mut self) -> Result<(), Error> {
        self.point = self.space.sample_prior(&mut self.random);
        Ok(())
    }

    fn current(&self) -> (&Point, f64) {
        (&self.point, self.space.log_prior(&self.point, |_, _| {}))
    }

    fn recompute(&mut self) -> f64 {
        self.current().1
    }

    fn write(&self, to: &mut Vec<u8>) {
        self.random.write(to);
    }

    fn restore(&mut self, from: &mut &[u8]) -> Option<()> {
        Random::read(from).map(|random| self.random = random)
    }
}

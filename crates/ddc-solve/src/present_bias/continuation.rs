//! The way from the solution without a bias to a sophisticated agent's.

use crate::Error;

/// Newton's method is given up after so many steps.
pub(crate) const MOST_STEPS: usize = 15;
/// The way from b = 1 is given up when its steps are a smaller part of the whole than this.
const LEAST_STRIDE: f64 = 1.0 / 256.0;
/// Then come so many rounds of damped value iteration, of so many steps, each followed by Newton's method.
const ROUNDS: usize = 20;
const DAMPED_STEPS: usize = 100;

/// The values of an agent who plays against their later selves.
pub(crate) trait Game {
    /// Whether Newton's method reaches a solution at this factor. If it does not, the values stay as they were.
    fn settle(&mut self, factor: f64) -> bool;

    /// Moves the values half way to their image.
    fn relax(&mut self, factor: f64);
}

/// Moves the factor from 1 to the target, in the longest strides that Newton's method can take.
pub(crate) fn follow_bias(game: &mut impl Game, target: f64) -> Result<(), Error> {
    let (mut done, mut stride) = (0.0, 1.0);
    while stride >= LEAST_STRIDE {
        let share = f64::min(done + stride, 1.0);
        if !game.settle(target + (1.0 - share) * (1.0 - target)) {
            stride /= 2.0;
        } else if share == 1.0 {
            return Ok(());
        } else {
            (done, stride) = (share, 2.0 * stride);
        }
    }
    for _ in 0..ROUNDS {
        for _ in 0..DAMPED_STEPS {
            game.relax(target);
        }
        if game.settle(target) {
            return Ok(());
        }
    }
    Err(Error::NoSophisticatedSolution { factor: target, reached: 1.0 + done * (target - 1.0) })
}

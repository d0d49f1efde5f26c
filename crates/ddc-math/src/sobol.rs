//! Scrambled Sobol points.
//!
//! The direction numbers are Joe and Kuo's (2008). The scrambling is Matoušek's (1998): a random
//! triangular matrix and a random shift of the digits. Each point is then uniform on the cube, and
//! the first 2ᵐ points together stay as even as before.
//!
//! ```
//! let mut state = 1u64;
//! let bits = || { state = state.wrapping_mul(6364136223846793005).wrapping_add(1); state ^ state >> 32 };
//! let points = ddc_math::sobol::scrambled(2, 1024, bits);
//! let mean = points[0].iter().zip(&points[1]).map(|(x, y)| x * y).sum::<f64>() / 1024.0;
//! assert!((mean - 0.25).abs() < 1e-3);
//! ```

/// The most dimensions.
pub const MOST_DIMENSIONS: usize = 20;

/// For each dimension after the first: the bits of its primitive polynomial, and its first direction numbers.
const GENERATORS: [(u64, &[u64]); MOST_DIMENSIONS - 1] = [
    (3, &[1]),
    (7, &[1, 3]),
    (11, &[1, 3, 1]),
    (13, &[1, 1, 1]),
    (19, &[1, 1, 3, 3]),
    (25, &[1, 3, 5, 13]),
    (37, &[1, 1, 5, 5, 17]),
    (41, &[1, 1, 5, 5, 5]),
    (47, &[1, 1, 7, 11, 19]),
    (55, &[1, 1, 5, 1, 1]),
    (59, &[1, 1, 1, 3, 11]),
    (61, &[1, 3, 5, 5, 31]),
    (67, &[1, 3, 3, 9, 7, 49]),
    (91, &[1, 1, 1, 15, 21, 21]),
    (97, &[1, 3, 1, 13, 27, 49]),
    (103, &[1, 1, 1, 15, 7, 5]),
    (109, &[1, 3, 1, 15, 13, 25]),
    (115, &[1, 1, 5, 5, 19, 61]),
    (131, &[1, 3, 7, 11, 23, 15, 103]),
];

/// The first `count` direction numbers, as binary fractions of 64 digits.
fn directions(dimension: usize, count: usize) -> Vec<u64> {
    let (polynomial, first) = dimension.checked_sub(1).map_or((1, &[1; 64][..]), |i| GENERATORS[i]);
    let mut directions: Vec<u64> = Vec::new();
    for k in 0..count {
        let degree = first.len();
        directions.push(first.get(k).map_or_else(
            || {
                let taps = (1..=degree).filter(|back| polynomial >> (degree - back) & 1 == 1);
                taps.fold(directions[k - degree] >> degree, |sum, back| sum ^ directions[k - back])
            },
            |number| number << (63 - k),
        ));
    }
    directions
}

/// For each dimension, its coordinate of so many points, strictly between 0 and 1. `bits` gives random bits.
///
/// # Panics
/// Above [`MOST_DIMENSIONS`].
pub fn scrambled(dimensions: usize, count: usize, mut bits: impl FnMut() -> u64) -> Vec<Vec<f64>> {
    let coordinate = |dimension: usize| {
        // What each digit adds to itself and to the later ones.
        let matrix: [u64; 64] = std::array::from_fn(|digit| (bits() | 1 << 63) >> digit);
        let scramble = |number: u64| {
            (0..64).filter(|digit| number << digit >> 63 == 1).fold(0, |sum, digit| sum ^ matrix[digit])
        };
        let steps: Vec<u64> =
            directions(dimension, count.max(1).ilog2() as usize + 1).into_iter().map(scramble).collect();
        let mut digits = bits();
        let point = |i: usize| {
            digits ^= if i == 0 { 0 } else { steps[i.trailing_zeros() as usize] };
            ((digits >> 12) as f64 + 0.5) / (1u64 << 52) as f64
        };
        (0..count).map(point).collect()
    };
    (0..dimensions).map(coordinate).collect()
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_points_are_a_net() {
        let mut state = 7u64;
        let points = scrambled(MOST_DIMENSIONS, 1 << 12, || {
            state = state.wrapping_mul(6364136223846793005).wrapping_add(1442695040888963407);
            state ^ state >> 29
        });
        let is_even = |a: usize, b: usize, across: u32, up: u32| {
            let mut boxes = vec![0; 1 << (across + up)];
            let place = |x: f64, digits: u32| (x * f64::from(1 << digits)) as usize;
            points[a]
                .iter()
                .zip(&points[b])
                .for_each(|(&x, &y)| boxes[place(x, across) << up | place(y, up)] += 1);
            boxes.iter().all(|&count| count == boxes[0])
        };
        assert!(
            (0..MOST_DIMENSIONS).all(|a| is_even(a, a, 12, 0))
                && (0..=12).all(|across| is_even(0, 1, across, 12 - across))
        );
        assert!((1..MOST_DIMENSIONS).all(|a| (0..a).all(|b| is_even(a, b, 3, 3))));
        // Joe and Kuo's third dimension goes on with 3, 9, 29, 23.
        assert_eq!(directions(2, 6)[2..], [3 << 61, 9 << 60, 29 << 59, 23 << 58]);
    }
}

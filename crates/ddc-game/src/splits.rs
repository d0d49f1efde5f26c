//! The ways in which some alike players can divide among their choices.
//!
//! If m players each make choice b with probability P(b), the counts n have the probability m!·Π P(b)^n(b) / Π n(b)!.

/// All divisions of so many players among some choices.
#[derive(Debug)]
pub(crate) struct Splits {
    pub(crate) players: usize,
    /// The choices that are available.
    pub(crate) choices: Vec<usize>,
    /// By split: a count for each of those.
    counts: Vec<u32>,
    coefficients: Vec<f64>,
}

impl Splits {
    /// How many there would be.
    pub(crate) fn count(players: usize, choices: usize) -> f64 {
        (1..choices).fold(1.0, |count, k| count * (players + k) as f64 / k as f64)
    }

    /// With one player, split k is choice k.
    pub(crate) fn new(players: usize, choices: Vec<usize>) -> Self {
        let mut splits = Self { players, choices, counts: Vec::new(), coefficients: Vec::new() };
        splits.list(&mut Vec::new(), players as u32, 1.0);
        splits
    }

    /// Lists those that start with these counts, in falling order.
    fn list(&mut self, counts: &mut Vec<u32>, left: u32, mut coefficient: f64) {
        if counts.len() + 1 == self.choices.len() {
            self.counts.extend(counts.iter().chain([&left]));
            return self.coefficients.push(coefficient);
        }
        for count in (0..=left).rev() {
            counts.push(count);
            self.list(counts, left - count, coefficient);
            counts.pop();
            coefficient *= f64::from(count) / f64::from(left - count + 1);
        }
    }

    pub(crate) fn len(&self) -> usize {
        self.coefficients.len()
    }

    /// A count for each available choice.
    pub(crate) fn counts(&self, split: usize) -> &[u32] {
        &self.counts[split * self.choices.len()..][..self.choices.len()]
    }

    /// The choice of each player in a split, in rising order.
    pub(crate) fn choices_in(&self, split: usize) -> impl Iterator<Item = usize> {
        let counts = self.choices.iter().zip(self.counts(split));
        counts.flat_map(|(&choice, &count)| std::iter::repeat_n(choice, count as usize))
    }

    /// By split and available choice: the split of one player fewer, which is left when one who made that choice is taken out.
    pub(crate) fn without_one(&self) -> Vec<u32> {
        // Taking one from a count keeps the order of the splits that have one to take.
        let mut taken = vec![0; self.choices.len()];
        let mut left = Vec::with_capacity(self.counts.len());
        for (at, &count) in self.counts.iter().enumerate() {
            let taken = &mut taken[at % self.choices.len()];
            left.push(*taken);
            *taken += u32::from(count > 0);
        }
        left
    }

    /// The probability of a split, from those of all choices.
    #[inline]
    pub(crate) fn probability(&self, split: usize, probabilities: &[f64]) -> f64 {
        if self.players == 1 {
            return probabilities[self.choices[split]];
        }
        let powers = self.choices.iter().zip(self.counts(split));
        powers.fold(self.coefficients[split], |product, (&choice, &count)| {
            product * probabilities[choice].powi(count as i32)
        })
    }

    /// Adds `weight` times the derivatives of that probability, by choice.
    #[inline]
    pub(crate) fn add_slopes(&self, split: usize, probabilities: &[f64], weight: f64, slopes: &mut [f64]) {
        if self.players == 1 {
            slopes[self.choices[split]] += weight;
            return;
        }
        let counts = self.counts(split);
        for (&moved, &power) in self.choices.iter().zip(counts).filter(|&(_, &count)| count > 0) {
            let mut slope = self.coefficients[split] * f64::from(power);
            for (&choice, &count) in self.choices.iter().zip(counts) {
                slope *= probabilities[choice].powi(count as i32 - i32::from(choice == moved));
            }
            slopes[moved] += weight * slope;
        }
    }
}

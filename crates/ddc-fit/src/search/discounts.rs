//! Starts that spread a free discount over its range. Its likelihood often has several maxima (Abbring and Daljord, 2020), which random
//! starts near the user's would miss.

use ddc_core::Parameters;
use ddc_optim::Bounds;

use crate::likelihood::Structure;

/// A value of a parameter, and the discount that it gives.
struct Trial {
    value: f64,
    discount: f64,
}

/// Gives the discounts of start number `index` their values, and returns the parameters that it has moved.
pub(crate) fn spread(
    structure: &Structure,
    parameters: &Parameters,
    values: &mut [f64],
    index: usize,
) -> Vec<usize> {
    let mut moved = Vec::new();
    for (of_type, problem) in structure.models.problems.iter().enumerate() {
        let discount = |values: &[f64]| problem.discount(&structure.models.theta(of_type, values)).ok();
        let is_free = |&i: &usize| {
            structure.models.roles[i].in_discount()
                && !parameters[i].is_fixed()
                && !parameters.simplexes().any(|(_, range)| range.contains(&i))
        };
        let positions = structure.models.positions[of_type].iter().copied();
        let Some(position) = positions.filter(is_free).find(|i| !moved.contains(i)) else { continue };

        // The parameter may be any transformation of the discount, so its values are tried.
        let (start, bounds) = (values[position], Bounds::from(parameters[position].bounds()));
        let mut trials = Vec::new();
        for step in (-400..=400).map(|k| 1e-4 * (1.0 + start.abs()) * (f64::from(k) / 30.0).sinh()) {
            values[position] = bounds.clamp(start + step);
            let valid = discount(values).filter(|&(discount, _)| discount <= 0.9999);
            trials.extend(valid.map(|(discount, _)| Trial { value: values[position], discount }));
        }
        let lowest = trials.iter().map(|trial| trial.discount).fold(1.0, f64::min);
        let highest = trials.iter().map(|trial| trial.discount).fold(0.0, f64::max);
        // Multiples of the golden ratio fill an interval evenly, and the square crowds them near the top.
        let share = ((index + moved.len()) as f64 * 0.618_033_988_749_895).fract();
        let target = highest - (highest - lowest) * (1.0 - share).powi(2);
        let miss = |trial: &Trial| (trial.discount - target).abs();
        values[position] =
            trials.iter().min_by(|a, b| miss(a).total_cmp(&miss(b))).map_or(start, |trial| trial.value);
        moved.push(position);
    }
    moved
}

//! The data as terms of a criterion.
//!
//! An *event* is something with a probability: an option, then a factor of an observed move, then a first state. A *term* is a market,
//! or else all observations of one event. Either way it is a list of events with their counts.

use std::sync::Arc;

use ddc_core::Counts;

use crate::markets::MarketData;
use crate::structure::Structure;

/// Counts of the views, from an array by option that is 0 where a choice is unavailable.
pub(crate) fn counts_of(structure: &Structure, by_option: &[f64]) -> Counts {
    let mut counts = Counts::none(&structure.view_model);
    for (option, &count) in by_option.iter().enumerate().filter(|&(_, &count)| count > 0.0) {
        let added = counts.add(0, option / structure.choices, option % structure.choices, count);
        debug_assert!(added.is_ok(), "the options were checked with their data");
    }
    counts
}

#[derive(Clone, Copy, Debug)]
pub(super) struct Occurrence {
    pub(super) event: usize,
    pub(super) count: f64,
}

#[derive(Debug)]
pub(super) struct Sample {
    occurrences: Vec<Occurrence>,
    /// Where each term's start, and the last one's end.
    starts: Vec<usize>,
    pub(super) frequencies: Vec<f64>,
    pub(super) options: usize,
    pub(super) events: usize,
    /// The markets, if their moves are events.
    pub(super) with_moves: Option<Arc<MarketData>>,
}

impl Sample {
    /// With a term for each event that was seen.
    pub(super) fn by_event(counts: &[f64], options: usize, with_moves: Option<Arc<MarketData>>) -> Self {
        let seen = (0..counts.len()).filter(|&event| counts[event] > 0.0);
        let occurrences: Vec<Occurrence> = seen.map(|event| Occurrence { event, count: 1.0 }).collect();
        Self {
            starts: (0..=occurrences.len()).collect(),
            frequencies: occurrences.iter().map(|occurrence| counts[occurrence.event]).collect(),
            occurrences,
            options,
            events: counts.len(),
            with_moves,
        }
    }

    /// With a term for each market.
    pub(super) fn of_markets(
        structure: &Structure,
        data: &Arc<MarketData>,
        has_moves: bool,
        has_first_states: bool,
    ) -> Self {
        let options = structure.options();
        let first_state = options + if has_moves { data.moves.formulas.formula_count() } else { 0 };
        let (mut occurrences, mut starts, mut events) = (Vec::new(), vec![0], Vec::new());
        for market in 0..data.ids.len() {
            events.clear();
            events.extend(data.options[market].iter().map(|&option| option as usize));
            events.extend(
                data.moves.factors[market]
                    .iter()
                    .filter(|_| has_moves)
                    .map(|&factor| options + factor as usize),
            );
            events.extend(has_first_states.then_some(first_state + data.first_states[market]));
            events.sort_unstable();
            occurrences.extend(
                events
                    .chunk_by(|a, b| a == b)
                    .map(|same| Occurrence { event: same[0], count: same.len() as f64 }),
            );
            starts.push(occurrences.len());
        }
        Self {
            occurrences,
            starts,
            frequencies: vec![1.0; data.ids.len()],
            options,
            events: first_state + if has_first_states { structure.states } else { 0 },
            with_moves: has_moves.then(|| data.clone()),
        }
    }

    /// The same data with a term for each event.
    pub(super) fn pooled(self) -> Self {
        Self::by_event(&self.counts(&self.frequencies), self.options, self.with_moves)
    }

    pub(super) fn term(&self, term: usize) -> &[Occurrence] {
        &self.occurrences[self.starts[term]..self.starts[term + 1]]
    }

    /// A term's sum of a number for each event.
    #[inline]
    pub(super) fn sum(&self, term: usize, by_event: &[f64]) -> f64 {
        self.term(term).iter().map(|occurrence| occurrence.count * by_event[occurrence.event]).sum()
    }

    /// By event, if the terms have these frequencies.
    pub(super) fn counts(&self, frequencies: &[f64]) -> Vec<f64> {
        let mut counts = vec![0.0; self.events];
        for (term, frequency) in frequencies.iter().enumerate() {
            for occurrence in self.term(term) {
                counts[occurrence.event] += frequency * occurrence.count;
            }
        }
        counts
    }
}

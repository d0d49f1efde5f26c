//! Choice probabilities as ratios of counts, which a kernel may have smoothed.

use std::sync::Arc;

use ddc_core::engine::Cells;
use ddc_math::AlignedVec;

use super::{Census, Kernel};

#[derive(Clone, Debug)]
pub(crate) struct Frequencies {
    cells: Arc<Cells>,
    region: Arc<Cells>,
    needed: Vec<bool>,
    least_count: f64,
    kernel: Option<Kernel>,
    /// The options that are both observed and in the region: their position in each.
    common: Vec<(usize, usize)>,
    /// By option of one period: 0, or −∞ where it is unavailable. For the observed cells, and the region.
    marks: [AlignedVec; 2],
}

impl Frequencies {
    pub(super) fn new(
        cells: &Arc<Cells>,
        region: &Arc<Cells>,
        needed: &[bool],
        least_count: f64,
        kernel: Option<Kernel>,
    ) -> Self {
        let (layout, first) = (region.layout(), region.get(0).unwrap_or_default().1);
        let mut common = Vec::new();
        for (cell, state, period) in
            cells.iter().filter(|cell| (first..first + layout.periods()).contains(&cell.2))
        {
            let there = region.find(state, first).map(|place| (period - first) * layout.state_len() + place);
            let options = |there| {
                (0..layout.choices())
                    .map(move |choice| (cells.layout().option(cell, choice), layout.option(there, choice)))
            };
            common.extend(there.into_iter().flat_map(options));
        }
        let marks = [cells.availability(), region.availability()];
        Self {
            cells: cells.clone(),
            region: region.clone(),
            needed: needed.into(),
            least_count,
            kernel,
            common,
            marks,
        }
    }

    pub(crate) fn has_kernel(&self) -> bool {
        self.kernel.is_some()
    }

    pub(super) fn with_half_bandwidths(&self) -> Option<Self> {
        Some(Self { kernel: Some(self.kernel.as_ref()?.with_half_bandwidths()), ..self.clone() })
    }

    /// Each choice's least count: in proportion to its share of the observations in which it was available.
    fn floors(&self, counts: &[f64]) -> Vec<f64> {
        let layout = self.cells.layout();
        let (mut made, mut offered) = (vec![0.5; layout.choices()], vec![1.0; layout.choices()]);
        for cell in 0..layout.states() {
            let options = (0..layout.choices()).map(|choice| layout.option(cell, choice));
            let total: f64 = options.clone().map(|option| counts[option]).sum();
            for (choice, option) in options.enumerate().filter(|own| self.marks[0][own.1] == 0.0) {
                (made[choice], offered[choice]) = (made[choice] + counts[option], offered[choice] + total);
            }
        }
        made.iter().zip(offered).map(|(made, offered)| self.least_count * made / offered).collect()
    }

    fn spread(&self, counts: &[f64], smoothed: &mut [f64]) {
        smoothed.fill(0.0);
        match &self.kernel {
            Some(kernel) => kernel.smooth(counts, smoothed),
            None => self.common.iter().for_each(|&(here, there)| smoothed[there] = counts[here]),
        }
    }

    /// The available choices of a cell of the region, each with its option.
    fn options(&self, cell: usize) -> impl Iterator<Item = (usize, usize)> + Clone {
        let (layout, marks) = (self.region.layout(), &self.marks[1]);
        let (first, in_period) = (layout.option(cell, 0), layout.option(cell % layout.state_len(), 0));
        let available =
            (0..layout.choices()).filter(move |choice| marks[in_period + choice * layout.width()] == 0.0);
        available.map(move |choice| (choice, first + choice * layout.width()))
    }

    pub(super) fn fit(&self, counts: &[f64], logs: &mut [f64]) -> Census {
        let (floors, mut census, mut smoothed) =
            (self.floors(counts), Census::default(), vec![0.0; logs.len()]);
        self.spread(counts, &mut smoothed);
        logs.fill(0.0);
        for (cell, &needed) in self.needed.iter().enumerate() {
            let raised = |(choice, option): (usize, usize)| smoothed[option].max(floors[choice]);
            let total: f64 = self.options(cell).map(raised).sum();
            self.options(cell).for_each(|own| logs[own.1] = raised(own) / total);
            if needed {
                let low =
                    self.options(cell).filter(|&(choice, option)| smoothed[option] < floors[choice]).count();
                let empty = low == self.options(cell).count();
                census.cells += 1;
                census.empty += usize::from(empty);
                census.degenerate += usize::from(low > 0 && !empty);
            }
        }
        for cell in self.common.chunks_exact(self.cells.layout().choices()).filter(|_| self.kernel.is_some())
        {
            let available = cell.iter().filter(|&&(here, _)| self.marks[0][here] == 0.0);
            census.misfit.add(available.map(|&(here, there)| [counts[here], logs[there]]));
        }
        ddc_math::slice::ln(logs);
        census
    }

    /// The floors are taken as fixed: in a large sample they do not bind.
    pub(super) fn add_effects(&self, counts: &[f64], mut slopes: Vec<f64>, in_counts: &mut [f64]) {
        let (floors, mut smoothed) = (self.floors(counts), vec![0.0; slopes.len()]);
        self.spread(counts, &mut smoothed);
        for cell in 0..self.needed.len() {
            let total: f64 =
                self.options(cell).map(|(choice, option)| smoothed[option].max(floors[choice])).sum();
            let common = self.options(cell).map(|own| slopes[own.1]).sum::<f64>() / total;
            for (choice, option) in self.options(cell) {
                slopes[option] = if smoothed[option] < floors[choice] {
                    0.0
                } else {
                    slopes[option] / smoothed[option] - common
                };
            }
        }
        match &self.kernel {
            Some(kernel) => kernel.add_transposed(&slopes, in_counts),
            None => self.common.iter().for_each(|&(here, there)| in_counts[here] += slopes[there]),
        }
    }
}

//! How large a compilation may grow.

use std::fmt::Debug;
use std::path::Path;
use std::sync::OnceLock;

use sysinfo::{MemoryRefreshKind, System};

use super::{Compiler, INDEX_LIMIT};
use crate::Error;

const MOST_STATES: usize = 10_000_000;
/// Past so many states, the default allows only so many bytes. A model without a cap would take a minute to fill a large machine.
const MANY_STATES: usize = 2_000_000;
const BYTES_OF_MANY_STATES: usize = 2_000_000_000;
/// So few bytes need no look at the machine.
const FEW_BYTES: usize = 1 << 24;

const CAP_STATES: &str = "cap any part of the state that grows without bound, which a finite horizon does not do, or else raise `Compiler::max_states`";
const CAP_BYTES: &str = "cap any part of the state that grows without bound, declare those that move by themselves in `exogenous`, or else raise `Compiler::max_bytes` if the memory is there";
const CAP_OPTIONS: &str =
    "cap any part of the state that grows without bound, or else raise `Compiler::max_entries`";
const DECLARE: &str = "declare the parts of the state that move by themselves in `exogenous`, or else raise `Compiler::max_entries`";

/// What a compilation holds.
#[derive(Clone, Copy, Debug, Default)]
pub(super) struct Size {
    pub(super) states: usize,
    pub(super) entries: usize,
    pub(super) payoff_numbers: usize,
    pub(super) terms: usize,
    /// At its peak, if it ended now.
    pub(super) bytes: usize,
}

impl std::ops::Add for Size {
    type Output = Self;

    #[inline]
    fn add(self, other: Self) -> Self {
        Self {
            states: self.states.saturating_add(other.states),
            entries: self.entries + other.entries,
            payoff_numbers: self.payoff_numbers + other.payoff_numbers,
            terms: self.terms + other.terms,
            bytes: self.bytes.saturating_add(other.bytes),
        }
    }
}

pub(super) struct Limits {
    settings: Compiler,
    /// The choices times the periods.
    options_by_state: usize,
    default_bytes: OnceLock<usize>,
}

impl Limits {
    pub(super) fn new(settings: &Compiler, options_by_state: usize) -> Self {
        Self { settings: settings.clone(), options_by_state, default_bytes: OnceLock::new() }
    }

    fn most_bytes(&self, size: Size) -> usize {
        match self.settings.max_bytes {
            Some(limit) => limit,
            None if size.bytes <= FEW_BYTES => FEW_BYTES,
            None => {
                let limit = *self.default_bytes.get_or_init(affordable_bytes);
                let is_suspect = size.states > MANY_STATES && self.settings.max_states.is_none();
                if is_suspect { limit.min(BYTES_OF_MANY_STATES) } else { limit }
            }
        }
    }

    /// `last` is the newest state.
    #[inline]
    pub(super) fn check(&self, size: Size, last: &dyn Debug) -> Result<(), Error> {
        let (most_states, most_entries) =
            (self.settings.max_states.unwrap_or(MOST_STATES), self.settings.max_entries);
        let refuse =
            |what, limit, advice| Err(Error::TooLarge { what, limit, state: format!("{last:?}"), advice });
        if size.states > most_states {
            refuse("states", most_states, CAP_STATES)
        } else if size.entries > most_entries {
            refuse("transition probabilities", most_entries, DECLARE)
        } else if size.payoff_numbers > most_entries {
            refuse(
                "numbers in its payoffs",
                most_entries,
                "raise `Compiler::max_entries`, or lower `common_points`",
            )
        } else if size.states.saturating_mul(self.options_by_state) > most_entries {
            refuse("states times choices times periods", most_entries, CAP_OPTIONS)
        } else if size.terms > INDEX_LIMIT {
            refuse("terms in its formulas", INDEX_LIMIT, "cap any part of the state that grows without bound")
        } else if size.bytes > self.most_bytes(size) {
            refuse("bytes of states and formulas", self.most_bytes(size), CAP_BYTES)
        } else {
            Ok(())
        }
    }
}

/// The default budget.
fn affordable_bytes() -> usize {
    let mut system = System::new();
    system.refresh_memory_specifics(MemoryRefreshKind::nothing().with_ram());
    let free = Some(system.available_memory()).filter(|&bytes| bytes > 0);
    let physical = free.into_iter().chain(left_in_control_groups()).min().map(|bytes| bytes / 5 * 4);
    // A vector that grows reserves up to twice what it uses.
    let limits = physical.into_iter().chain(left_in_address_space().map(|bytes| bytes / 2));
    limits.min().and_then(|bytes| bytes.try_into().ok()).unwrap_or(usize::MAX)
}

/// The number after a label that starts a line of a file. Only Linux has these files.
fn number_after(file: impl AsRef<Path>, label: &str) -> Option<u64> {
    let text = std::fs::read_to_string(file).ok()?;
    text.lines().find_map(|line| line.strip_prefix(label))?.split_whitespace().next()?.parse().ok()
}

/// What `ulimit -v` and `ulimit -d` leave.
fn left_in_address_space() -> Option<u64> {
    let left = |limit: &str, used: &str| {
        Some(
            number_after("/proc/self/limits", limit)?
                .saturating_sub(1024 * number_after("/proc/self/status", used)?),
        )
    };
    left("Max address space", "VmSize:").into_iter().chain(left("Max data size", "VmData:")).min()
}

/// What a container or a job scheduler leaves, in either version of Linux's control groups.
fn left_in_control_groups() -> Option<u64> {
    let mut left = Vec::new();
    for line in std::fs::read_to_string("/proc/self/cgroup").ok()?.lines() {
        let [root, limit, used] = match line.split(':').nth(1) {
            Some("") => ["/sys/fs/cgroup", "memory.max", "anon "],
            Some("memory") => ["/sys/fs/cgroup/memory", "memory.limit_in_bytes", "total_rss "],
            _ => continue,
        };
        let group = Path::new(line.splitn(3, ':').nth(2)?.trim_start_matches('/'));
        for folder in group.ancestors().map(|group| Path::new(root).join(group)) {
            let used = number_after(folder.join("memory.stat"), used).unwrap_or(0);
            left.extend(number_after(folder.join(limit), "").map(|limit| limit.saturating_sub(used)));
        }
    }
    left.into_iter().min()
}

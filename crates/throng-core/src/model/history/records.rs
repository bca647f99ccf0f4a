//! What a history records of each bin and of each earlier day.

use serde::{Deserialize, Serialize};

/// Series are dealt into this many groups by their keys' hashes. How the groups' sums differ shows what like series
/// share, and their number does not grow with the series'.
pub const GROUPS: usize = 32;

/// One bin's counts, summed over all series. Whole numbers, so the order of summing is free.
#[derive(Debug, Clone, Copy, Default, PartialEq, Serialize, Deserialize)]
pub struct Feed {
    /// Rows with a count, zeros included.
    pub rows: u64,
    pub occupied: u64,
    pub total: u64,
    /// The sum of square roots, in units of 1/1024.
    pub roots: u64,
    /// The same for each group, in units of 1/16.
    pub groups: [u32; GROUPS],
}

impl Feed {
    /// Adds one series' count. `key` is a hash of the series' key, which decides its group and so moves forecasts.
    #[inline]
    pub fn add_count(&mut self, key: u64, count: u64) {
        let root = (count as f64).sqrt();
        self.rows += 1;
        self.occupied += u64::from(count > 0);
        self.total = self.total.saturating_add(count);
        self.roots = self.roots.saturating_add((root * 1024.0) as u64);
        let group = &mut self.groups[key as usize % GROUPS];
        *group = group.saturating_add((root * 16.0) as u32);
    }

    /// The totals of a bin in which one series has this count.
    pub fn of_one(count: u64) -> Self {
        let mut feed = Self::default();
        feed.add_count(0, count);
        feed
    }

    /// Adds the sums of other series in the same bin.
    pub fn add(&mut self, other: Self) {
        self.rows += other.rows;
        self.occupied += other.occupied;
        self.total = self.total.saturating_add(other.total);
        self.roots = self.roots.saturating_add(other.roots);
        self.groups.iter_mut().zip(other.groups).for_each(|(own, other)| *own = own.saturating_add(other));
    }

    /// The sum of the counts' square roots.
    pub fn roots(&self) -> f64 {
        self.roots as f64 / 1024.0
    }
}

/// The sums of one day's bins, for the years whose bins are not kept.
#[derive(Debug, Clone, Copy, Default, PartialEq, Serialize, Deserialize)]
pub struct DayTotal {
    /// Local days since 1970.
    pub day: i64,
    /// How many bins the models learned from.
    pub bins: u32,
    pub occupied: u64,
    pub roots: u64,
}

/// Whether a bin's counts can be believed. The models skip one that is not observed.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize, Deserialize)]
pub enum BinState {
    /// Series with no row had nobody in it.
    Observed,
    /// The feed was down.
    Outage,
    /// The data covers too little of it.
    Cut,
}

/// What the models make of a bin. Each does less with it than the one before.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
pub enum Treatment {
    Ordinary,
    /// It raises no anomaly.
    Unwatched,
    /// It is scored, and teaches nothing.
    Unlearned,
    Missing,
}

/// The verdict on a thin bin.
#[derive(Debug, Clone, Copy, PartialEq, Serialize, Deserialize)]
pub struct Thin {
    /// The number of the first bin of its spell.
    pub onset: usize,
    pub treatment: Treatment,
    /// Shares of the usual.
    pub agents: f32,
    pub pings: Option<f32>,
}

/// What is known of a bin besides its counts.
#[derive(Debug, Clone, Copy, Default, PartialEq, Serialize, Deserialize)]
pub struct Delivery {
    /// `None` for a count table.
    pub pings: Option<u64>,
    /// With `--hold`, the sum of the counts without the agents that were only held.
    pub unheld: Option<u64>,
    pub thin: Option<Thin>,
}

//! What a history records of each bin and of each earlier day.

use serde::{Deserialize, Serialize};

/// The number of groups that series are dealt into, by their keys' hashes. How the groups' sums
/// differ shows what like series share, and their number does not grow with the series'.
pub const GROUPS: usize = 32;

/// The units of `Feed::roots` in a root of 1.
pub const ROOT_UNITS: f64 = 1024.0;
/// The units of [`Feed::groups`] in a root of 1.
const GROUP_UNITS: f64 = 16.0;

/// One bin's counts, summed over all series. Whole numbers, so the order of summing is free.
#[derive(Debug, Clone, Copy, Default, PartialEq, Serialize, Deserialize)]
pub struct Feed {
    /// The number of rows with a count, zeros included.
    pub rows: u64,
    /// The number of counts above 0.
    pub occupied: u64,
    /// The sum of the counts.
    pub total: u64,
    /// The sum of square roots, in units of 1/1024.
    pub roots: u64,
    /// Each group's sum of square roots, in units of 1/16.
    pub groups: [u32; GROUPS],
}

impl Feed {
    /// Adds one series' count. `key` is a hash of the series' key, which decides its group and so
    /// moves forecasts.
    #[inline]
    pub fn add_count(&mut self, key: u64, count: u64) {
        let root = (count as f64).sqrt();
        self.rows += 1;
        self.occupied += u64::from(count > 0);
        self.total = self.total.saturating_add(count);
        self.roots = self.roots.saturating_add((root * ROOT_UNITS) as u64);

        let group = &mut self.groups[key as usize % GROUPS];
        *group = group.saturating_add((root * GROUP_UNITS) as u32);
    }

    /// The totals of a bin in which one series has this count.
    #[inline]
    pub fn of_one(count: u64) -> Self {
        let mut feed = Self::default();
        feed.add_count(0, count);
        feed
    }

    /// Adds the sums of other series in the same bin.
    #[inline]
    pub fn add(&mut self, other: Self) {
        self.rows += other.rows;
        self.occupied += other.occupied;
        self.total = self.total.saturating_add(other.total);
        self.roots = self.roots.saturating_add(other.roots);
        for (own, other) in self.groups.iter_mut().zip(other.groups) {
            *own = own.saturating_add(other);
        }
    }

    /// The sum of the counts' square roots.
    #[inline]
    pub fn roots(&self) -> f64 {
        self.roots as f64 / ROOT_UNITS
    }
}

/// The sums of one day's bins, for the years whose bins are not kept.
#[derive(Debug, Clone, Copy, Default, PartialEq, Serialize, Deserialize)]
pub struct DayTotal {
    /// The local day, counted from 1970.
    pub day: i64,
    /// How many bins the models learned from.
    pub bins: u32,
    /// The number of counts above 0 in those bins.
    pub occupied: u64,
    /// The sum of their square roots, in units of 1/1024.
    pub roots: u64,
}

/// Whether a bin's counts can be believed. The models skip one that is not observed.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize, Deserialize)]
pub enum BinState {
    /// The feed was running, so series with no row had nobody in the bin.
    Observed,
    /// The feed was down.
    Outage,
    /// The data covers too little of the bin.
    Cut,
}

/// What the models make of a bin. Each does less with it than the one before.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
pub enum Treatment {
    /// The bin is scored, learned from and watched for anomalies.
    Ordinary,
    /// The bin raises no anomaly.
    Unwatched,
    /// The bin is scored, and teaches nothing.
    Unlearned,
    /// The bin's counts are taken as unknown.
    Missing,
}

impl Treatment {
    /// Whether the models learn from a bin that is treated so.
    #[inline(always)]
    pub(crate) fn teaches(self) -> bool {
        self < Self::Unlearned
    }
}

/// How thin the feed was in a bin, and what the models make of that.
#[derive(Debug, Clone, Copy, PartialEq, Serialize, Deserialize)]
pub struct Thin {
    /// The number of the first bin of its spell.
    pub onset: usize,
    pub treatment: Treatment,
    /// The agents, as a share of the usual.
    pub agents: f32,
    /// The pings, as a share of the usual. A count table has none.
    pub pings: Option<f32>,
}

/// What is known of a bin besides its counts.
#[derive(Debug, Clone, Copy, Default, PartialEq, Serialize, Deserialize)]
pub struct Delivery {
    /// The number of pings. A count table has none.
    pub pings: Option<u64>,
    /// The longest stretch with no ping, in percent of the bin, if that is known.
    pub silence: Option<u8>,
    /// The sum of the counts without the agents that were only held, under `--hold`.
    pub unheld: Option<u64>,
    /// How thin the feed was, if it was thin.
    pub thin: Option<Thin>,
}

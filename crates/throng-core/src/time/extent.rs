//! The rows and agents that each part of a span has.

use std::collections::BTreeMap;

use serde::{Deserialize, Serialize};

use super::{Coverage, DAY, MICROS, Timestamp};

/// About how many agents there are, up to a few hundred. Each sets one of 64 bits, which identifies
/// nobody.
#[derive(Debug, Clone, Copy, Default, PartialEq, Serialize, Deserialize)]
pub struct Crowd(u64);

impl Crowd {
    /// A crowd of one. Incremental runs store crowds, so an agent must always set the same bit.
    #[inline(always)]
    pub fn of(agent: u128) -> Self {
        /// 2^64 over the golden ratio, which spreads numbers that run in order evenly over the
        /// bits.
        const SPREAD: u64 = 0x9e37_79b9_7f4a_7c15;
        Self(1 << ((agent as u64 ^ (agent >> 64) as u64).wrapping_mul(SPREAD) >> 58))
    }

    /// The crowd whose agents have set these bits.
    pub fn from_bits(bits: u64) -> Self {
        Self(bits)
    }

    /// The bits that its agents have set.
    pub fn bits(self) -> u64 {
        self.0
    }

    /// The agents of either. One that is in both counts once.
    #[inline(always)]
    pub fn join(self, other: Self) -> Self {
        Self(self.0 | other.0)
    }

    /// Whether it may have every agent of the other. False proves that it lacks one. True proves
    /// nothing, since agents share bits.
    pub fn includes(self, other: Self) -> bool {
        self.join(other) == self
    }

    /// The number that would set so many bits on average. 0 if the rows have no agents, as a count
    /// table's do not.
    pub fn size(self) -> f64 {
        let unset = f64::from(self.0.count_zeros()).max(0.5);
        libm::log(unset / 64.0) / libm::log(63.0 / 64.0)
    }
}

/// Some rows, with the earliest and latest of their times.
#[derive(Debug, Clone, Copy, PartialEq, Serialize, Deserialize)]
pub struct Extent {
    pub rows: u64,
    pub first: Timestamp,
    pub last: Timestamp,
    pub agents: Crowd,
    /// When in their bin they came, if they are the pings of one bin.
    pub coverage: Coverage,
}

impl Extent {
    /// Rows at one instant, whose agents are not known.
    #[inline(always)]
    pub fn at(time: Timestamp, rows: u64) -> Self {
        Self {
            rows,
            first: time,
            last: time,
            agents: Crowd::default(),
            coverage: Coverage::default(),
        }
    }

    /// The rows of both. They are added up, so the two must have none in common.
    #[inline(always)]
    pub fn join(self, other: Self) -> Self {
        Self {
            rows: self.rows + other.rows,
            first: self.first.min(other.first),
            last: self.last.max(other.last),
            agents: self.agents.join(other.agents),
            coverage: self.coverage.join(other.coverage),
        }
    }
}

/// The rows seen on each UTC day.
#[derive(Debug, Clone, Default, PartialEq, Serialize, Deserialize)]
pub struct Days(BTreeMap<i64, Extent>);

impl Days {
    /// Adds a row at each of these microseconds. It is inlined so that the caller's instruction set
    /// finds the extremes.
    #[inline(always)]
    pub fn add(&mut self, times: &[i64]) {
        let mut first = i64::MAX;
        let mut last = i64::MIN;
        for &time in times {
            (first, last) = (first.min(time), last.max(time));
        }
        if !times.is_empty() {
            self.add_between(
                Timestamp::from_micros(first),
                Timestamp::from_micros(last),
                times,
            );
        }
    }

    fn add_between(&mut self, first: Timestamp, last: Timestamp, times: &[i64]) {
        let first_day = first.utc_day();
        let days = (last.utc_day() - first.utc_day() + 1) as usize;
        if days == 1 {
            return self.add_extent(Extent {
                last,
                ..Extent::at(first, times.len() as u64)
            });
        }
        let single = |&time: &i64| Extent::at(Timestamp::from_micros(time), 1);
        if days > times.len() {
            return times
                .iter()
                .map(single)
                .for_each(|extent| self.add_extent(extent));
        }
        let mut near = vec![
            Extent {
                last: Timestamp::MIN,
                ..Extent::at(Timestamp::MAX, 0)
            };
            days
        ];
        let midnight = first_day * DAY * MICROS;
        for time in times {
            let day = &mut near[((time - midnight) as u64 / (DAY * MICROS) as u64) as usize];
            *day = day.join(single(time));
        }
        near.into_iter()
            .filter(|day| day.rows > 0)
            .for_each(|day| self.add_extent(day));
    }

    /// Adds some rows to the day of the first of them, so they should be about a day long at most.
    pub fn add_extent(&mut self, extent: Extent) {
        self.0
            .entry(extent.first.utc_day())
            .and_modify(|day| *day = day.join(extent))
            .or_insert(extent);
    }

    pub fn merge(&mut self, other: &Self) {
        other.0.values().for_each(|&extent| self.add_extent(extent));
    }

    /// The number of rows over all days.
    pub fn rows(&self) -> u64 {
        self.0.values().map(|day| day.rows).sum()
    }

    /// The time of the latest row.
    pub fn last(&self) -> Option<Timestamp> {
        self.0.values().next_back().map(|day| day.last)
    }

    /// The rows of each day that has any, in order.
    pub fn extents(&self) -> Vec<Extent> {
        self.0.values().copied().collect()
    }
}

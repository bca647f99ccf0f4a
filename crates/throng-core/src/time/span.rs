//! The span of a run, and the rows and agents that each part of it has.

use std::collections::BTreeMap;

use serde::{Deserialize, Serialize};

use super::{DAY, MICROS};

/// The instants to read, in microseconds: from `start`, and before `end`.
#[derive(Debug, Clone, Copy, Default, PartialEq, Serialize, Deserialize)]
pub struct Window {
    pub start: Option<i64>,
    pub end: Option<i64>,
}

impl Window {
    /// An end that is not given is the least or the greatest `i64`.
    pub fn range(self) -> std::ops::Range<i64> {
        self.start.unwrap_or(i64::MIN)..self.end.unwrap_or(i64::MAX)
    }
}

/// About how many agents there are, up to a few hundred. Each sets one of 64 bits, which identifies nobody.
#[derive(Debug, Clone, Copy, Default, PartialEq, Serialize, Deserialize)]
pub struct Crowd(u64);

impl Crowd {
    /// A crowd of one.
    #[inline(always)]
    pub fn of(agent: u128) -> Self {
        /// 2^64 over the golden ratio, which spreads numbers that run in order evenly over the bits.
        const SPREAD: u64 = 0x9e37_79b9_7f4a_7c15;
        Self(1 << ((agent as u64 ^ (agent >> 64) as u64).wrapping_mul(SPREAD) >> 58))
    }

    /// The agents of either. One that is in both counts once.
    #[inline(always)]
    pub fn join(self, other: Self) -> Self {
        Self(self.0 | other.0)
    }

    /// False proves that the other has an agent which this lacks. True proves nothing, since agents share bits.
    pub fn includes(self, other: Self) -> bool {
        self.join(other) == self
    }

    /// The number that would set so many bits on average. 0 if the rows have no agents, as a count table's do not.
    pub fn size(self) -> f64 {
        let unset = f64::from(self.0.count_zeros()).max(0.5);
        libm::log(unset / 64.0) / libm::log(63.0 / 64.0)
    }
}

/// Some rows, with the earliest and latest of their times in microseconds.
#[derive(Debug, Clone, Copy, PartialEq, Serialize, Deserialize)]
pub struct Extent {
    pub rows: u64,
    pub first: i64,
    pub last: i64,
    pub agents: Crowd,
}

impl Extent {
    /// Rows at one instant, whose agents are not known.
    pub fn at(time: i64, rows: u64) -> Self {
        Self { rows, first: time, last: time, agents: Crowd::default() }
    }

    /// Rows are added up, so the two must have none in common.
    #[inline(always)]
    pub fn join(self, other: Self) -> Self {
        Self {
            rows: self.rows + other.rows,
            first: self.first.min(other.first),
            last: self.last.max(other.last),
            agents: self.agents.join(other.agents),
        }
    }
}

/// The rows seen on each UTC day.
#[derive(Debug, Clone, Default, PartialEq, Serialize, Deserialize)]
pub struct Days(BTreeMap<i64, Extent>);

fn day_of(micros: i64) -> i64 {
    micros.div_euclid(DAY * MICROS)
}

impl Days {
    /// Inlined so that the caller's instruction set finds the extremes.
    #[inline(always)]
    pub fn add(&mut self, times: &[i64]) {
        let mut first = i64::MAX;
        let mut last = i64::MIN;
        for &time in times {
            (first, last) = (first.min(time), last.max(time));
        }
        if !times.is_empty() {
            self.add_between(first, last, times);
        }
    }

    fn add_between(&mut self, first: i64, last: i64, times: &[i64]) {
        let first_day = day_of(first);
        let days = (day_of(last) - day_of(first) + 1) as usize;
        if days == 1 {
            return self.add_extent(Extent { last, ..Extent::at(first, times.len() as u64) });
        }
        let single = |&time: &i64| Extent::at(time, 1);
        if days > times.len() {
            return times.iter().map(single).for_each(|extent| self.add_extent(extent));
        }
        let mut near = vec![Extent { last: i64::MIN, ..Extent::at(i64::MAX, 0) }; days];
        let midnight = first_day * DAY * MICROS;
        for time in times {
            let day = &mut near[((time - midnight) as u64 / (DAY * MICROS) as u64) as usize];
            *day = day.join(single(time));
        }
        near.into_iter().filter(|day| day.rows > 0).for_each(|day| self.add_extent(day));
    }

    /// It goes to the day of its first row, so it should be about a day long at most.
    pub fn add_extent(&mut self, extent: Extent) {
        self.0.entry(day_of(extent.first)).and_modify(|day| *day = day.join(extent)).or_insert(extent);
    }

    pub fn merge(&mut self, other: &Self) {
        other.0.values().for_each(|&extent| self.add_extent(extent));
    }

    /// Over all days.
    pub fn rows(&self) -> u64 {
        self.0.values().map(|day| day.rows).sum()
    }

    /// The latest time, in microseconds.
    pub fn last(&self) -> Option<i64> {
        self.0.values().next_back().map(|day| day.last)
    }

    /// In order.
    pub fn extents(&self) -> Vec<Extent> {
        self.0.values().copied().collect()
    }

    /// Whether the rows fall on a few days spread over a year or so, as days read for years do.
    pub fn is_scattered(&self) -> bool {
        let all = self.extents();
        let kept = &all[super::without_strays(&all, Window::default())];
        let days = kept.first().zip(kept.last()).map_or(0, |(first, last)| day_of(last.last) - day_of(first.first));
        days > 300 && days > 30 * self.0.len() as i64
    }
}

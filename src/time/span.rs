//! The span of a run, and the stray timestamps that must not set it.

use std::collections::BTreeMap;

use serde::{Deserialize, Serialize};

use super::{DAY, MICROS};

/// Rows beyond this many empty days may be strays.
const GAP_DAYS: i64 = 30;

/// The instants to read, in microseconds: from `start`, and before `end`.
#[derive(Debug, Clone, Copy, Default, PartialEq, Serialize, Deserialize)]
pub struct Window {
    pub start: Option<i64>,
    pub end: Option<i64>,
}

impl Window {
    pub fn range(self) -> std::ops::Range<i64> {
        self.start.unwrap_or(i64::MIN)..self.end.unwrap_or(i64::MAX)
    }
}

/// Some rows, with the earliest and latest of their times in microseconds.
#[derive(Debug, Clone, Copy, PartialEq, Serialize, Deserialize)]
pub struct Extent {
    pub rows: u64,
    pub first: i64,
    pub last: i64,
}

impl Extent {
    pub fn join(self, other: Self) -> Self {
        Self { rows: self.rows + other.rows, first: self.first.min(other.first), last: self.last.max(other.last) }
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
        let (mut first, mut last) = (i64::MAX, i64::MIN);
        for &time in times {
            (first, last) = (first.min(time), last.max(time));
        }
        if !times.is_empty() {
            self.add_between(first, last, times);
        }
    }

    fn add_between(&mut self, first: i64, last: i64, times: &[i64]) {
        let (first_day, days) = (day_of(first), (day_of(last) - day_of(first) + 1) as usize);
        if days == 1 {
            return self.add_extent(Extent { rows: times.len() as u64, first, last });
        }
        let single = |&time: &i64| Extent { rows: 1, first: time, last: time };
        if days > times.len() {
            return times.iter().map(single).for_each(|extent| self.add_extent(extent));
        }
        let mut near = vec![Extent { rows: 0, first: i64::MAX, last: i64::MIN }; days];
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

    pub fn rows(&self) -> u64 {
        self.0.values().map(|day| day.rows).sum()
    }

    /// The latest time, in microseconds.
    pub fn last(&self) -> Option<i64> {
        self.0.values().next_back().map(|day| day.last)
    }

    /// Whether the last day before `end` comes after three or more empty ones, with under 1% of the rows.
    pub fn ends_with_a_few_late_rows(&self, end: i64) -> bool {
        let mut days = self.0.range(..=day_of(end - 1)).rev();
        days.next()
            .zip(days.next())
            .is_some_and(|((last, rows), (before, _))| last - before > 3 && rows.rows * 100 < self.rows())
    }

    /// Whether the rows fall on a few days spread over a year or so, as days read for years do.
    pub fn is_scattered(&self) -> bool {
        let days = self.without_strays(Window::default()).map_or(0, |rows| day_of(rows.last) - day_of(rows.first));
        days > 300 && days > 30 * self.0.len() as i64
    }

    /// The rows that are not strays. Strays lie beyond over 30 empty days at either end, and are
    /// under 1% of all rows there. An end that `window` fixes has none.
    pub fn without_strays(&self, window: Window) -> Option<Extent> {
        let mut groups: Vec<Extent> = Vec::new();
        for &day in self.0.values() {
            match groups.last_mut() {
                Some(group) if day_of(day.first) - day_of(group.last) - 1 <= GAP_DAYS => *group = group.join(day),
                _ => groups.push(day),
            }
        }
        let all = self.rows();
        let strays = |groups: &mut dyn Iterator<Item = &Extent>| {
            let mut rows = 0;
            groups
                .take_while(|group| {
                    rows += group.rows;
                    rows * 100 < all
                })
                .count()
        };
        let early = if window.start.is_some() { 0 } else { strays(&mut groups.iter()) };
        let late = if window.end.is_some() { 0 } else { strays(&mut groups.iter().rev()) };
        groups[early..groups.len() - late].iter().copied().reduce(Extent::join)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn kept(rows_by_day: &[(i64, usize)], window: Window) -> (u64, i64, i64) {
        let times: Vec<i64> = rows_by_day.iter().flat_map(|&(day, rows)| vec![day * DAY * MICROS + 5; rows]).collect();
        let mut days = Days::default();
        times.chunks(70).for_each(|chunk| days.add(chunk));
        let extent = days.without_strays(window).unwrap();
        (extent.rows, day_of(extent.first), day_of(extent.last))
    }

    #[test]
    fn strays_are_few_and_far() {
        let free = Window::default();
        assert_eq!(kept(&[(0, 2), (100, 500), (101, 500), (900, 9)], free), (1000, 100, 101));
        assert_eq!(kept(&[(69, 1), (100, 999)], free), (1000, 69, 100), "30 empty days are not over 30");
        assert_eq!(kept(&[(68, 1), (100, 999)], free), (999, 100, 100));
        assert_eq!(kept(&[(0, 10), (100, 990)], free), (1000, 0, 100), "1% is not under 1%");
        assert_eq!(kept(&[(0, 1), (100, 999)], Window { start: Some(0), end: None }), (1000, 0, 100));
    }
}

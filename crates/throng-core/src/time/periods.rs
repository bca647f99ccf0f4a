//! Sets of bins, kept as the periods that they cover.

use std::ops::Range;

use serde::{Deserialize, Serialize};

use super::Clock;

/// Ranges of seconds, in order, with a gap between each two.
#[derive(Debug, Clone, Default, PartialEq, Serialize, Deserialize)]
pub struct Periods(Vec<Range<i64>>);

impl FromIterator<Range<i64>> for Periods {
    fn from_iter<I: IntoIterator<Item = Range<i64>>>(ranges: I) -> Self {
        let mut ranges: Vec<_> = ranges.into_iter().filter(|range| !range.is_empty()).collect();
        ranges.sort_unstable_by_key(|range| range.start);
        ranges.dedup_by(|later, kept| {
            let touches = later.start <= kept.end;
            kept.end = if touches { kept.end.max(later.end) } else { kept.end };
            touches
        });
        Self(ranges)
    }
}

impl From<Range<i64>> for Periods {
    fn from(range: Range<i64>) -> Self {
        std::iter::once(range).collect()
    }
}

impl Periods {
    /// The bins with these starts.
    pub fn of_bins(clock: Clock, starts: impl IntoIterator<Item = i64>) -> Self {
        starts.into_iter().map(|start| start..clock.end_of(start)).collect()
    }

    /// The union of many.
    pub fn of_all<'a>(sets: impl IntoIterator<Item = &'a Self>) -> Self {
        sets.into_iter().flat_map(Self::ranges).collect()
    }

    /// In seconds, in order. No two touch.
    pub fn ranges(&self) -> impl DoubleEndedIterator<Item = Range<i64>> + Clone {
        self.0.iter().cloned()
    }

    pub fn is_empty(&self) -> bool {
        self.0.is_empty()
    }

    /// From the first second to the end of the last.
    pub fn hull(&self) -> Option<Range<i64>> {
        Some(self.0.first()?.start..self.0.last()?.end)
    }

    /// Whether any second of `range` is in the set.
    #[inline]
    pub fn touches(&self, range: Range<i64>) -> bool {
        let next = self.0.partition_point(|own| own.end <= range.start);
        !range.is_empty() && self.0.get(next).is_some_and(|own| own.start < range.end)
    }

    #[inline]
    pub fn holds(&self, second: i64) -> bool {
        self.touches(second..second + 1)
    }

    pub fn overlaps(&self, other: &Self) -> bool {
        other.ranges().any(|range| self.touches(range))
    }

    /// The union.
    pub fn with(&self, other: &Self) -> Self {
        Self::of_all([self, other])
    }

    /// The seconds of this set that are not in the other.
    pub fn without(&self, other: &Self) -> Self {
        self.complement().with(other).complement()
    }

    /// The intersection.
    pub fn shared_with(&self, other: &Self) -> Self {
        self.without(&other.complement())
    }

    /// All other seconds, out to the ends of `i64`.
    pub fn complement(&self) -> Self {
        let starts = std::iter::once(i64::MIN).chain(self.ranges().map(|range| range.end));
        starts.zip(self.ranges().map(|range| range.start).chain([i64::MAX])).map(|(start, end)| start..end).collect()
    }

    /// The total length. It overflows on a set with no bounds, such as a complement.
    pub fn seconds(&self) -> i64 {
        self.ranges().map(|range| range.end - range.start).sum()
    }

    /// The second before which this share of the set lies.
    pub fn quantile(&self, share: f64) -> Option<i64> {
        let mut left = (self.seconds() as f64 * share) as i64;
        self.0.iter().find_map(|range| {
            left -= range.end - range.start;
            (left < 0).then_some(range.end + left)
        })
    }
}

#[cfg(test)]
mod tests {
    use std::collections::BTreeSet;

    use proptest::prelude::*;

    use super::*;

    fn both() -> impl Strategy<Value = (Periods, BTreeSet<i64>)> {
        prop::collection::vec((0..60i64, 0..8i64), 0..6).prop_map(|pairs| {
            let ranges = pairs.into_iter().map(|(start, length)| start..start + length);
            (ranges.clone().collect(), ranges.flatten().collect())
        })
    }

    proptest! {
        #![proptest_config(crate::testing::seeded(300))]

        #[test]
        fn they_are_sets_of_seconds((a, x) in both(), (b, y) in both()) {
            let of = |seconds: BTreeSet<i64>| seconds.into_iter().map(|second| second..second + 1).collect::<Periods>();
            prop_assert_eq!(a.with(&b), of(&x | &y));
            prop_assert_eq!(a.without(&b), of(&x - &y));
            prop_assert_eq!(a.shared_with(&b), of(&x & &y));
            prop_assert_eq!(a.overlaps(&b), !x.is_disjoint(&y));
            prop_assert_eq!(a.quantile(0.5), x.iter().nth(x.len() / 2).copied());
            prop_assert!((-1..70).all(|second| a.holds(second) == x.contains(&second)));
        }
    }
}

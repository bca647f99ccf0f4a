//! Sets of bins, kept as the spans that they cover.

use serde::{Deserialize, Serialize};

use super::{Clock, Seconds, Span, Timestamp};

/// A set of instants, as spans in order with a gap between each two.
#[derive(Debug, Clone, Default, PartialEq, Serialize, Deserialize)]
pub struct Periods(Vec<Span>);

impl FromIterator<Span> for Periods {
    fn from_iter<I: IntoIterator<Item = Span>>(spans: I) -> Self {
        let mut spans: Vec<Span> = spans.into_iter().filter(|span| !span.is_empty()).collect();
        spans.sort_unstable_by_key(|span| span.start);
        spans.dedup_by(|later, kept| {
            let touches = later.start <= kept.end;
            if touches {
                kept.end = kept.end.max(later.end);
            }
            touches
        });
        Self(spans)
    }
}

impl From<Span> for Periods {
    fn from(span: Span) -> Self {
        std::iter::once(span).collect()
    }
}

impl Periods {
    /// The bins with these starts.
    pub fn of_bins(clock: Clock, starts: impl IntoIterator<Item = Timestamp>) -> Self {
        starts
            .into_iter()
            .map(|start| Span::new(start, clock.end_of(start)))
            .collect()
    }

    /// The union of many sets.
    pub fn of_all<'a>(sets: impl IntoIterator<Item = &'a Self>) -> Self {
        sets.into_iter().flat_map(Self::spans).collect()
    }

    /// The spans of the set, in order. No two touch.
    pub fn spans(&self) -> impl DoubleEndedIterator<Item = Span> + Clone {
        self.0.iter().copied()
    }

    /// Whether the set has no instant.
    pub fn is_empty(&self) -> bool {
        self.0.is_empty()
    }

    /// The shortest span that covers the whole set, unless that is empty.
    pub fn hull(&self) -> Option<Span> {
        Some(Span::new(self.0.first()?.start, self.0.last()?.end))
    }

    /// Whether any instant of `span` is in the set.
    #[inline]
    pub fn touches(&self, span: Span) -> bool {
        let next = self.0.partition_point(|own| own.end <= span.start);
        !span.is_empty() && self.0.get(next).is_some_and(|own| own.start < span.end)
    }

    /// Whether the instant is in the set.
    #[inline]
    pub fn contains(&self, instant: Timestamp) -> bool {
        self.touches(Span::new(instant, instant.just_after()))
    }

    /// Whether any instant is in both sets.
    pub fn overlaps(&self, other: &Self) -> bool {
        other.spans().any(|span| self.touches(span))
    }

    /// The union of the two sets.
    pub fn with(&self, other: &Self) -> Self {
        Self::of_all([self, other])
    }

    /// The instants of this set that are not in the other.
    pub fn without(&self, other: &Self) -> Self {
        self.complement().with(other).complement()
    }

    /// The intersection of the two sets.
    pub fn shared_with(&self, other: &Self) -> Self {
        self.without(&other.complement())
    }

    /// The instants of this set that lie in a span.
    pub fn within(&self, span: Span) -> Self {
        self.shared_with(&span.into())
    }

    /// All the instants that are not in the set.
    pub fn complement(&self) -> Self {
        let starts = std::iter::once(Timestamp::MIN).chain(self.spans().map(|span| span.end));
        let ends = self.spans().map(|span| span.start).chain([Timestamp::MAX]);
        starts
            .zip(ends)
            .map(|(start, end)| Span::new(start, end))
            .collect()
    }

    /// The total length, in seconds.
    pub fn seconds(&self) -> i64 {
        self.spans().map(|span| span.length().0).sum()
    }

    /// The instant, to the second, before which this share of the set lies.
    pub fn quantile(&self, share: f64) -> Option<Timestamp> {
        let mut seconds_left = (self.seconds() as f64 * share) as i64;
        self.spans().find_map(|span| {
            seconds_left -= span.length().0;
            (seconds_left < 0).then(|| span.end + Seconds(seconds_left))
        })
    }
}

#[cfg(test)]
mod tests {
    use std::collections::BTreeSet;
    use std::ops::Range;

    use proptest::prelude::*;

    use super::*;

    fn span(seconds: Range<i64>) -> Span {
        Span::new(
            Timestamp::from_seconds(seconds.start),
            Timestamp::from_seconds(seconds.end),
        )
    }

    fn both() -> impl Strategy<Value = (Periods, BTreeSet<i64>)> {
        prop::collection::vec((0..60i64, 0..8i64), 0..6).prop_map(|pairs| {
            let ranges = pairs
                .into_iter()
                .map(|(start, length)| start..start + length);
            (
                ranges.clone().map(span).collect(),
                ranges.flatten().collect(),
            )
        })
    }

    proptest! {
        #![proptest_config(crate::testing::seeded(300))]

        #[test]
        fn they_are_sets_of_seconds((a, x) in both(), (b, y) in both()) {
            let of = |seconds: BTreeSet<i64>| seconds.into_iter().map(|at| span(at..at + 1)).collect::<Periods>();
            prop_assert_eq!(a.with(&b), of(&x | &y));
            prop_assert_eq!(a.without(&b), of(&x - &y));
            prop_assert_eq!(a.shared_with(&b), of(&x & &y));
            prop_assert_eq!(a.overlaps(&b), !x.is_disjoint(&y));
            prop_assert_eq!(a.quantile(0.5).map(Timestamp::seconds), x.iter().nth(x.len() / 2).copied());
            prop_assert!((-1..70).all(|second| a.contains(Timestamp::from_seconds(second)) == x.contains(&second)));
        }
    }
}

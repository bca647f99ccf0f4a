//! Stretches of time, with both ends or with either left open.

use std::ops::{Bound, Range, RangeBounds};

use serde::{Deserialize, Serialize};

use super::{Seconds, Timestamp};

/// The instants from `start`, and before `end`.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq, Serialize, Deserialize)]
pub struct Span {
    pub start: Timestamp,
    pub end: Timestamp,
}

impl Span {
    /// Every instant.
    pub const ALL: Self = Self::new(Timestamp::MIN, Timestamp::MAX);

    /// The instants from `start`, and before `end`.
    #[inline(always)]
    pub const fn new(start: Timestamp, end: Timestamp) -> Self {
        Self { start, end }
    }

    /// Every instant before `end`.
    pub const fn before(end: Timestamp) -> Self {
        Self::new(Timestamp::MIN, end)
    }

    /// Every instant from `start` on.
    pub const fn since(start: Timestamp) -> Self {
        Self::new(start, Timestamp::MAX)
    }

    /// Whether it has no instant.
    #[inline(always)]
    pub fn is_empty(self) -> bool {
        self.start >= self.end
    }

    /// Whether the instant is at or after the start, and before the end.
    #[inline(always)]
    pub fn contains(self, instant: Timestamp) -> bool {
        self.start <= instant && instant < self.end
    }

    /// The whole seconds from the start to the end.
    pub fn length(self) -> Seconds {
        self.end - self.start
    }
}

impl RangeBounds<Timestamp> for Span {
    fn start_bound(&self) -> Bound<&Timestamp> {
        Bound::Included(&self.start)
    }

    fn end_bound(&self) -> Bound<&Timestamp> {
        Bound::Excluded(&self.end)
    }
}

/// The instants to read: from `start`, and before `end`. An end that is not given is left to the
/// data.
#[derive(Debug, Clone, Copy, Default, PartialEq, Serialize, Deserialize)]
pub struct Window {
    pub start: Option<Timestamp>,
    pub end: Option<Timestamp>,
}

impl Window {
    /// The same instants, with no bound where an end is not given.
    #[inline]
    pub fn span(self) -> Span {
        Span::new(
            self.start.unwrap_or(Timestamp::MIN),
            self.end.unwrap_or(Timestamp::MAX),
        )
    }

    /// The same instants in microseconds, for a loop over a column of times.
    #[inline]
    pub fn micros(self) -> Range<i64> {
        let Span { start, end } = self.span();
        start.micros()..end.micros()
    }
}

impl From<Span> for Window {
    fn from(span: Span) -> Self {
        Self {
            start: Some(span.start),
            end: Some(span.end),
        }
    }
}

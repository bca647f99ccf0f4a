//! Decides which bins are frozen: they keep their counts, since pings that they rest on have
//! expired.

use std::collections::BTreeMap;

use throng_core::model::Feed;
use throng_core::time::{Periods, Span, Timestamp};

use super::expiry::{Recounted, find_expiry};
use super::tonight::Tonight;
use crate::baseline::Retention;
use crate::store::{BinRecord, Ledger};

/// The run's bins that are older than `--retention`, where the input's pings end at `newest`.
pub fn beyond_retention(tonight: Tonight, newest: Timestamp) -> Periods {
    let Some(Retention::For(length)) = tonight.incremental.retention else {
        return Periods::default();
    };
    let first = tonight.last_bins.start;
    let last_lost = newest.just_before() - length;
    if last_lost < first {
        return Periods::default();
    }
    let lost = Span::new(first, tonight.context.settings.clock.end_of(last_lost));
    tonight.reach(&lost.into()).within(tonight.last_bins)
}

/// A count of some bins, beside what the run has for them.
pub struct Comparison<'a> {
    pub tonight: Tonight<'a>,
    pub old: &'a Ledger,
    /// The bins that were counted.
    pub counted: &'a Periods,
    pub new: &'a BTreeMap<Timestamp, BinRecord>,
}

/// The frozen bins after a night.
pub struct Frozen {
    pub bins: Periods,
    /// Those that expired tonight, and may instead have been corrected.
    pub doubtful: Periods,
    /// Those that expired tonight, and have gained agents too.
    pub with_new_agents: Periods,
}

impl Comparison<'_> {
    /// Thaws the bins whose pings have come back, and freezes those that have expired tonight.
    pub fn frozen(&self) -> Frozen {
        let mut frozen = Frozen {
            bins: self.still_frozen(),
            doubtful: Periods::default(),
            with_new_agents: Periods::default(),
        };
        if self.tonight.incremental.retention.is_some() {
            return frozen;
        }

        // Each stretch of live bins has oldest ones, since only some days may have come back.
        let live = frozen.bins.complement().within(self.tonight.last_bins);
        for stretch in live.spans().filter(|&span| self.counted.touches(span)) {
            self.freeze_expired(stretch, &mut frozen);
        }
        frozen
    }

    fn still_frozen(&self) -> Periods {
        let frozen = &self.old.frozen;
        let recounted = frozen.shared_with(self.counted);
        let lacking = recounted
            .spans()
            .flat_map(|span| self.bins(span))
            .filter(|bin| !bin.is_whole());
        let lacking = self
            .periods_of(lacking.map(|bin| bin.start))
            .with(&frozen.without(self.counted));
        frozen.shared_with(&self.tonight.reach(&lacking))
    }

    fn freeze_expired(&self, stretch: Span, frozen: &mut Frozen) {
        let bins: Vec<Recounted> = self
            .bins(stretch)
            .filter(|bin| bin.old.pings.is_some())
            .collect();
        let expiry = find_expiry(&bins);
        let bins = &bins[..expiry.bins];
        let Some(last) = bins.last() else { return };

        let end = self.tonight.context.settings.clock.end_of(last.start);
        let expired = self
            .tonight
            .reach(&Span::new(stretch.start, end).into())
            .within(self.tonight.last_bins);
        frozen.bins = frozen.bins.with(&expired);
        if expiry.is_doubtful {
            frozen.doubtful = frozen.doubtful.with(&expired);
        }
        let gainers = bins.iter().filter(|bin| bin.has_new_agents());
        frozen.with_new_agents = frozen
            .with_new_agents
            .with(&self.periods_of(gainers.map(|bin| bin.start)));
    }

    /// The run's bins in a span. One that was not counted is as it was.
    fn bins(&self, span: Span) -> impl Iterator<Item = Recounted> {
        // The counts of added zones would hide a loss, so then only the pings are compared.
        let comparable = |record: BinRecord| match self.tonight.added_zones() {
            [] => record,
            _ => BinRecord {
                feed: Feed::default(),
                ..record
            },
        };
        self.old.bins.range(span).map(move |(&start, old)| {
            let new = if self.counted.contains(start) {
                self.new.get(&start).copied().unwrap_or_default()
            } else {
                **old
            };
            Recounted {
                start,
                old: comparable(**old),
                new: comparable(new),
            }
        })
    }

    fn periods_of(&self, starts: impl Iterator<Item = Timestamp>) -> Periods {
        Periods::of_bins(self.tonight.context.settings.clock, starts)
    }
}

//! Tells pings that were withdrawn, whose bins must be counted again, from those that have expired,
//! whose counts stay.
//!
//! No lake says which it was. Retention takes the oldest first, so what goes while something older
//! stays was withdrawn. Where that does not decide, the counts stay: a wrong count can be made
//! again, and lost history cannot.

use throng_core::time::{Periods, Seconds, Span, Timestamp};

use crate::store::{BinRecord, KnownFile};

/// A file's age is that of this share of its bins, so that a few wrong clocks do not set it.
const BULK: f64 = 0.9;
/// A correction may empty the first few bins of a sparse feed. Retention takes more pings than
/// this.
const FEW_PINGS: u64 = 20;

/// The input as it stands after some pings have gone.
pub struct Lake<'a> {
    /// The files that were there before, and still are.
    pub survivors: &'a [KnownFile],
    /// The bins that have lost pings, tonight or to an earlier expiry.
    pub depleted: Periods,
    /// The last run's bins, and the instant from which `--revise` covers them.
    pub span: Span,
    pub recent_from: Timestamp,
}

/// Files of one feed lie in folders that differ only in their numbers. Another feed may be kept for
/// longer.
fn feed_of(file: &KnownFile) -> String {
    file.entry
        .location
        .parent()
        .map_or(String::new(), |folder| {
            folder.to_string().replace(char::is_numeric, "")
        })
}

fn is_mostly_in(own: &Periods, other: &Periods) -> bool {
    own.shared_with(other).seconds() * 2 > own.seconds()
}

impl Lake<'_> {
    /// For each file with the bins that it has left, those of them in which it may have expired.
    pub fn doubtful(&self, departures: &[(&KnownFile, Periods)]) -> Vec<Periods> {
        if departures.is_empty() {
            return Vec::new();
        }
        let occupied = Periods::of_all(self.survivors.iter().map(|file| &file.periods));
        // Files that retention has not reached, with their ages. One that came late may outlast its
        // bins' other files.
        let intact = self
            .survivors
            .iter()
            .filter(|file| !is_mostly_in(&file.periods, &self.depleted));
        let intact = intact.filter_map(|file| Some((file.periods.quantile(BULK)?, file)));
        let mut intact: Vec<_> = intact.filter(|(age, _)| self.span.contains(*age)).collect();
        intact.sort_by_key(|(age, _)| *age);

        let doubtful = |(file, left): &(&KnownFile, Periods)| {
            let (middle, age) = left.quantile(0.5).zip(left.quantile(BULK))?;
            let mut older = intact
                .iter()
                .take_while(|(own, _)| *own < middle)
                .map(|(_, file)| file);
            let was_withdrawn = match age >= self.recent_from {
                true => older.next().is_some() || is_mostly_in(left, &occupied),
                false => {
                    older.any(|other| other.night <= file.night && feed_of(other) == feed_of(file))
                }
            };
            (!was_withdrawn).then(|| {
                left.within(Span::new(
                    self.span.start,
                    self.span.end.min(age + Seconds::DAY),
                ))
            })
        };
        departures
            .iter()
            .map(|departure| doubtful(departure).unwrap_or_default())
            .collect()
    }
}

/// A bin that may have expired, in which other files have come.
pub struct Recounted {
    pub start: Timestamp,
    pub old: BinRecord,
    pub new: BinRecord,
}

/// How many of the first bins have expired. The rest were written again.
///
/// A file in a plain folder may be another part of the delivery, so only the same counts prove a
/// rewrite. `may_differ` says that rewrites are known to have happened, and half of the pings are
/// then enough.
pub fn expired_among(bins: &[Recounted], may_differ: bool) -> usize {
    if !may_differ {
        return bins
            .iter()
            .rposition(|bin| !bin.new.has_the_counts_of(&bin.old))
            .map_or(0, |last| last + 1);
    }
    let is_filled = |bins: &mut dyn Iterator<Item = &Recounted>| {
        bins.map(|bin| 2 * bin.new.ping_count() as i128 - bin.old.ping_count() as i128)
            .sum::<i128>()
            >= 0
    };
    let begins_a_rewrite = |at: &usize| {
        let mut day = bins[*at..]
            .iter()
            .take_while(|bin| bin.start < bins[*at].start + Seconds::DAY);
        is_filled(&mut day.clone().take(1)) && is_filled(&mut day)
    };
    let first = (0..bins.len()).find(begins_a_rewrite).unwrap_or(bins.len());
    if bins[..first]
        .iter()
        .map(|bin| bin.old.ping_count())
        .sum::<u64>()
        < FEW_PINGS
    {
        return 0;
    }
    // Retention may have stopped within a bin.
    first
        + usize::from(
            bins.get(first)
                .is_some_and(|bin| bin.new.ping_count() < bin.old.ping_count()),
        )
}

#[cfg(test)]
mod tests {
    use std::ops::Range;

    use throng_core::time::Extent;

    use super::*;
    use crate::store::{Entry, Location};

    fn day(number: i64) -> Timestamp {
        Timestamp::EPOCH + Seconds::days(number)
    }

    fn file(path: &str, days: Range<i64>, night: u32) -> KnownFile {
        let entry = Entry {
            location: Location::parse(path).unwrap(),
            bytes: 1,
            stamp: String::new(),
        };
        KnownFile {
            entry,
            periods: Span::new(day(days.start), day(days.end)).into(),
            night,
        }
    }

    /// In a run of 20 days, of which 7 are recent.
    fn has_expired(gone: &KnownFile, survivors: &[KnownFile], frozen_days: i64) -> bool {
        let depleted = gone
            .periods
            .with(&Span::new(day(0), day(frozen_days)).into());
        let lake = Lake {
            survivors,
            depleted,
            span: Span::new(day(0), day(20)),
            recent_from: day(13),
        };
        !lake.doubtful(&[(gone, gone.periods.clone())])[0].is_empty()
    }

    #[test]
    fn what_goes_while_something_older_stays_was_withdrawn() {
        let (old, recent) = (file("/a/5/x", 5..6, 1), file("/a/15/x", 15..16, 1));
        let newest = [file("/a/19/x", 19..20, 1)];
        assert!(has_expired(&old, &newest, 0) && has_expired(&recent, &newest, 0));
        let oldest = [file("/a/2/x", 2..3, 1)];
        assert!(!has_expired(&old, &oldest, 0) && !has_expired(&recent, &oldest, 0));
    }

    #[test]
    fn some_older_files_prove_nothing() {
        let old = file("/a/5/x", 5..6, 1);
        assert!(
            has_expired(&old, &[file("/a/2/late", 2..3, 2)], 0),
            "it came later"
        );
        assert!(
            has_expired(&old, &[file("/a/2/rest", 2..3, 1)], 5),
            "its bins' other files have expired"
        );
        assert!(
            has_expired(&old, &[file("/b/2/x", 2..3, 1)], 0),
            "it is another feed's"
        );
        assert!(
            has_expired(&old, &[file("/a/0/x", -900..-899, 1)], 0),
            "its clock is wrong"
        );
    }

    #[test]
    fn a_part_of_a_recent_delivery_was_withdrawn_however_far_back_it_reaches() {
        assert!(!has_expired(
            &file("/a/x", 0..20, 1),
            &[file("/a/y", 0..20, 1)],
            0
        ));
        assert!(has_expired(
            &file("/a/x", 0..1, 1),
            &[file("/a/y", 0..1, 1)],
            0
        ));
    }

    #[test]
    fn expiry_ends_where_a_rewrite_begins() {
        let record = |rows| BinRecord {
            pings: Some(Extent::at(day(0), rows)),
            digest: rows,
            ..Default::default()
        };
        let expired = |old, new: &[u64], may_differ| {
            let bin = |(hour, &new): (i64, &u64)| Recounted {
                start: Timestamp::from_seconds(hour * 3600),
                old: record(old),
                new: record(new),
            };
            expired_among(&(0..).zip(new).map(bin).collect::<Vec<_>>(), may_differ)
        };
        assert_eq!(expired(100, &[90, 90, 90], true), 0);
        assert_eq!(expired(100, &[90, 90, 100], false), 2);
        assert_eq!(expired(100, &[0, 0, 100, 100], true), 2);
        assert_eq!(expired(100, &[0, 70, 100, 100], true), 2);
        assert_eq!(expired(100, &[3, 60, 1, 0], true), 4);
        assert_eq!(expired(2, &[0, 0, 2, 1], true), 0);
    }
}

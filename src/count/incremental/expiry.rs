//! Tells expiry from correction by the bins' totals, before and after. It never looks at files,
//! which a lake's upkeep scrambles.
//!
//! The oldest bins, as far as they have lost most of their agents, have expired and keep their
//! counts. Any other loss is a correction, and is counted again.

use throng_core::time::{Crowd, Seconds, Timestamp};

use crate::store::BinRecord;

/// Up to so many of a crowd's 64 bits, few of its agents share one.
const SMALL_CROWD: u32 = 32;
/// Expiry stops where busy bins have kept this many more agents than they lost. A few may only have
/// been delivered late, and so expire late.
const ENOUGH_AGENTS: f64 = 20.0;
/// Pings that came late leave up to this share of an expired bin's agents behind.
const STRAGGLERS: f64 = 0.125;
/// A small loss that goes on for this long after the emptied bins is a correction.
const LONGEST_EDGE: Seconds = Seconds(12 * 3600);

/// A bin with pings, as the run has it and as the input would give it now.
pub struct Recounted {
    pub start: Timestamp,
    pub old: BinRecord,
    pub new: BinRecord,
}

impl Recounted {
    /// About how many agents it had. In a large crowd, one that was in two cells counts twice.
    fn agents(&self) -> f64 {
        match crowd(&self.old).bits().count_ones() {
            small @ ..=SMALL_CROWD => small.into(),
            large => self.old.feed.total.max(large.into()) as f64,
        }
    }

    /// About how many of those it still has.
    fn kept(&self) -> f64 {
        let Self { old, new, .. } = self;
        let share = |now: u64, before: u64| (now as f64 / before as f64).min(1.0);
        if new.pings.is_none() {
            0.0
        } else if new.has_the_counts_of(old) {
            self.agents()
        } else if crowd(old).bits().count_ones() <= SMALL_CROWD {
            (crowd(old).bits() & crowd(new).bits()).count_ones().into()
        } else {
            let size = if old.feed.total > 0 {
                share(new.feed.total, old.feed.total)
            } else {
                share(new.ping_count(), old.ping_count())
            };
            self.agents() * size.min(self.share_not_replaced())
        }
    }

    /// The share of its agents whose place other agents have not taken, which would leave its total
    /// as it was. Crowds of some hundreds have every bit set, and cannot show that.
    fn share_not_replaced(&self) -> f64 {
        let (old, new) = (crowd(&self.old), crowd(&self.new));
        if old.includes(new) || new.includes(old) {
            return 1.0;
        }
        let in_both = old.size() + new.size() - old.join(new).size();
        (in_both / old.size()).max(0.0)
    }

    fn has_lost_pings(&self) -> bool {
        self.new.ping_count() < self.old.ping_count()
    }

    fn has_lost_its_first_ping(&self) -> bool {
        let first = |record: BinRecord| record.pings.map_or(Timestamp::MAX, |pings| pings.first);
        first(self.new) > first(self.old)
    }

    /// Whether it has an agent that it did not have.
    pub fn has_new_agents(&self) -> bool {
        !crowd(&self.old).includes(crowd(&self.new))
    }

    /// Whether the input has all that the run's counts rest on, as far as the totals can show.
    pub fn is_whole(&self) -> bool {
        let Self { old, new, .. } = self;
        let has_its_agents = crowd(new).includes(crowd(old));
        let has_its_counts =
            new.feed.total >= old.feed.total && new.feed.occupied >= old.feed.occupied;
        let has_its_pings = !self.has_lost_pings() && !self.has_lost_its_first_ping();
        has_its_agents && has_its_counts && has_its_pings
    }
}

fn crowd(record: &BinRecord) -> Crowd {
    record.pings.map(|pings| pings.agents).unwrap_or_default()
}

/// How far expiry reaches into some bins.
#[derive(Debug, PartialEq)]
pub struct Expiry {
    /// How many of the first bins have expired.
    pub bins: usize,
    /// Whether a correction could have looked just so.
    pub is_doubtful: bool,
}

/// Judges bins in a row, none of which had expired.
pub fn find_expiry(bins: &[Recounted]) -> Expiry {
    let (emptied, rest) = bins.split_at(mostly_lost(bins));
    let (edge, live) = rest.split_at(edge_length(rest, !emptied.is_empty()));

    // Expiry leaves next to nothing behind, except in the bin in which it stops.
    let within = &emptied[..emptied.len().saturating_sub(1)];
    let had: f64 = within.iter().map(Recounted::agents).sum();
    let left: f64 = within.iter().map(Recounted::kept).sum();
    let leaves_too_many = left > STRAGGLERS * had || (rest.is_empty() && left > 0.0);
    let may_hide_a_correction = !edge.is_empty() && live.iter().any(Recounted::has_lost_pings);
    Expiry {
        bins: emptied.len() + edge.len(),
        is_doubtful: leaves_too_many || may_hide_a_correction,
    }
}

/// How many of the first bins have, between them, lost most of their agents.
///
/// They end where the lost agents lead the kept by the most, so that no quiet bin decides alone.
fn mostly_lost(bins: &[Recounted]) -> usize {
    let mean = bins.iter().map(Recounted::agents).sum::<f64>() / bins.len() as f64;
    let mut length = 0;
    // Both are the kept agents less the lost, over the bins after the first `length`.
    let mut kept_in_all = 0.0;
    let mut kept_in_busy = 0.0;
    for (at, bin) in bins.iter().enumerate() {
        let balance = 2.0 * bin.kept() - bin.agents();
        kept_in_all += balance;
        if bin.agents() >= mean / 2.0 {
            kept_in_busy += balance;
        }

        if kept_in_all < 0.0 {
            length = at + 1;
            kept_in_all = 0.0;
            kept_in_busy = 0.0;
        } else if kept_in_busy >= ENOUGH_AGENTS {
            break;
        }
    }
    length
}

/// How many of the first bins have lost only a part to expiry.
///
/// A cut by time may fall within a bin. A cut by the day of arrival fades out over some hours.
fn edge_length(bins: &[Recounted], follow_emptied_bins: bool) -> usize {
    let Some(first) = bins.first() else { return 0 };
    let is_cut = first.has_lost_its_first_ping();

    // With daily bins this has two, even if the clocks change.
    let day = &bins[..bins.partition_point(|bin| bin.start <= first.start + Seconds(25 * 3600))];
    let last_hurt = day.iter().rposition(Recounted::has_lost_pings);
    let fades_out = |&at: &usize| at + 1 < day.len() && day[at].start < first.start + LONGEST_EDGE;
    match last_hurt.filter(fades_out) {
        Some(at) if follow_emptied_bins => at + 1,
        Some(0) => is_cut.into(),
        _ => (is_cut && follow_emptied_bins).into(),
    }
}

#[cfg(test)]
mod tests {
    use throng_core::model::Feed;
    use throng_core::time::Extent;

    use super::*;

    /// Hourly bins that each had `agents`, with one ping a second, and have lost so many.
    fn hours(agents: u64, lost: impl IntoIterator<Item = u64>) -> Vec<Recounted> {
        let record = |start: Timestamp, agents: u64| {
            let mut feed = Feed::default();
            feed.add_count(0, agents);
            let ping = |agent: u64| Extent {
                agents: Crowd::of(agent.into()),
                ..Extent::at(start + Seconds(agent as i64), 1)
            };
            BinRecord {
                pings: (0..agents).map(ping).reduce(Extent::join),
                feed,
                ..BinRecord::default()
            }
        };
        let bin = |(hour, lost): (i64, u64)| {
            let start = Timestamp::from_seconds(hour * 3600);
            Recounted {
                start,
                old: record(start, agents),
                new: record(start, agents - lost),
            }
        };
        (0..).zip(lost).map(bin).collect()
    }

    /// The expired bins and the doubt, given runs of so many bins that each lost so many twelfths.
    /// A small crowd and a large one must agree.
    fn judged(runs: &[(usize, u64)]) -> (usize, bool) {
        let [small, large] = [1, 100].map(|twelfth| {
            let lost = runs
                .iter()
                .flat_map(|&(bins, lost)| vec![lost * twelfth; bins]);
            find_expiry(&hours(12 * twelfth, lost))
        });
        assert_eq!(small, large);
        (small.bins, small.is_doubtful)
    }

    #[test]
    fn the_oldest_bins_expire_even_if_late_pings_stay() {
        assert_eq!(judged(&[(24, 12), (72, 0)]), (24, false));
        assert_eq!(judged(&[(24, 11), (72, 0)]), (24, false));
        assert_eq!(judged(&[(96, 12)]), (96, false));
    }

    #[test]
    fn an_erased_agent_or_a_later_day_is_a_correction() {
        assert_eq!(judged(&[(96, 1)]), (0, false));
        assert_eq!(judged(&[(96, 6)]), (0, false));
        assert_eq!(judged(&[(6, 0), (48, 12), (24, 0)]), (0, false));
        assert_eq!(judged(&[(24, 12), (24, 0), (48, 12)]), (24, false));
        assert_eq!(judged(&[(24, 12), (72, 1)]), (24, false));
    }

    #[test]
    fn expiry_may_fade_out() {
        assert_eq!(judged(&[(20, 12), (2, 4), (2, 1), (48, 0)]), (24, false));
        assert_eq!(judged(&[(20, 12), (3, 0), (1, 1), (48, 0)]), (24, false));
        assert_eq!(judged(&[(24, 12), (24, 1), (48, 0)]), (24, false));
        assert_eq!(judged(&[(20, 12), (4, 1), (24, 0), (4, 1)]), (24, true));
    }

    #[test]
    fn a_loss_of_most_agents_that_leaves_many_is_doubtful() {
        assert_eq!(judged(&[(48, 8), (48, 0)]), (48, true));
        assert_eq!(judged(&[(96, 11)]), (96, true));
    }

    #[test]
    fn a_quiet_bin_that_keeps_its_pings_does_not_end_the_expiry() {
        let mut bins = hours(100, [vec![100; 48], vec![0; 48]].concat());
        // One phone has uploaded its first day late.
        bins.splice(..24, hours(1, [0; 24]));
        assert_eq!(find_expiry(&bins).bins, 48);
    }
}

//! Tells a feed that is down from a fleet that is asleep.

use foldhash::HashMap;
use throng_core::model::{BinState, History};
use throng_core::time::Bin;

use crate::settings::EmptyBins;

const REFERENCE_DAYS: i64 = 28;
/// A feed of this size is empty by chance in about one bin in 3,000.
const BUSY: u64 = 8;
/// A feed of this size that stops at once is down, if there is no other day to compare.
const BUSY_WITHOUT_HISTORY: u64 = 20;
/// The feed was down for most of a bin if it was silent for over so many percent of it, where it is
/// usually silent for at most half as long.
const LONG_SILENCE: u8 = 50;

/// Decides which of the bins with no row, or with a long silence, are outages. Bins that an earlier run scored stay as they are.
///
/// `train` is the length of the training window in bins. A bin within it may look at all of it. Any
/// other looks only back.
pub fn find_outages(history: &mut History, rule: EmptyBins, train: usize) {
    let first = history.first_unscored();
    let train = train.saturating_sub(history.forgotten);
    let is_empty: Vec<bool> = (0..history.feed.len())
        .map(|t| history.unheld(t).rows == 0)
        .collect();
    let silences: Vec<Option<u8>> = history.deliveries.iter().map(|own| own.silence).collect();
    let is_suspect = |t: usize| is_empty[t] || silences[t] > Some(LONG_SILENCE);
    if !(first..is_empty.len()).any(is_suspect) {
        return;
    }
    let bins: &[Bin] = &history.bins().take(history.feed.len()).collect::<Vec<_>>();
    let judge = OutageJudge {
        bins,
        silences: &silences,
        totals: (0..bins.len()).map(|t| history.unheld(t).total).collect(),
        places: bins
            .iter()
            .enumerate()
            .map(|(t, bin)| ((bin.day, bin.slot), t))
            .collect(),
        reach: usize::from(history.clock.width.per_day() >= 12),
    };
    let states = &mut history.states;
    let mut gap_start = (0..first).rfind(|&t| !is_empty[t]).map_or(0, |t| t + 1);
    for t in first..bins.len() {
        if is_suspect(t) && states[t] != BinState::Cut {
            let known = if t < train {
                train.min(bins.len())
            } else {
                gap_start
            };
            let down = match rule {
                EmptyBins::Zero => false,
                EmptyBins::Missing if is_empty[t] => true,
                EmptyBins::Missing | EmptyBins::Auto => {
                    (is_empty[t] || judge.is_normally_steady(t, known, states))
                        && judge.is_normally_busy(t, known, states)
                }
            };
            states[t] = if down {
                BinState::Outage
            } else {
                BinState::Observed
            };
        }
        if !is_empty[t] {
            gap_start = t + 1;
        }
    }
}

struct OutageJudge<'a> {
    bins: &'a [Bin],
    /// Each bin's longest silence in percent, if it has pings and their times are known.
    silences: &'a [Option<u8>],
    /// The sum of each bin's counts.
    totals: Vec<u64>,
    places: HashMap<(i64, usize), usize>,
    /// 1 if bins are narrow enough for their neighbours to be alike, else 0.
    reach: usize,
}

impl OutageJudge<'_> {
    /// The bins before `known` that are at the same time as bin `t` on other days.
    fn same_time(&self, t: usize, known: usize, states: &[BinState]) -> Vec<usize> {
        let bin = self.bins[t];
        (bin.day - REFERENCE_DAYS..=bin.day + REFERENCE_DAYS)
            .filter_map(|day| self.places.get(&(day, bin.slot)).copied())
            .filter(|&at| at < known && self.bins[at].day != bin.day && states[at] != BinState::Cut)
            .collect()
    }

    /// Whether pings come all through bin `t` on nine in ten of the other days, or failing those
    /// in the bin before. They do not if they are few, or polled, or a shift starts then.
    fn is_normally_steady(&self, t: usize, known: usize, states: &[BinState]) -> bool {
        let mut others = self.same_time(t, known, states);
        others.retain(|&at| states[at] != BinState::Outage);
        if others.is_empty() {
            others.extend(t.checked_sub(1));
        }
        let silences: Vec<u8> = others.iter().filter_map(|&at| self.silences[at]).collect();
        let steady = silences.iter().filter(|&&own| own <= LONG_SILENCE / 2);
        !silences.is_empty() && steady.count() * 10 >= silences.len() * 9
    }

    /// Compares bin `t` with the same time on other days, among the bins before `known`.
    fn is_normally_busy(&self, t: usize, known: usize, states: &[BinState]) -> bool {
        let bin = self.bins[t];
        let weekend = |bin: Bin| bin.weekday() >= 5;
        // The least of a bin and its neighbours, so that a shift starting a little late is no
        // outage.
        let reach = self.reach;
        let around = |at: usize| {
            (at.saturating_sub(reach)..(at + reach + 1).min(known))
                .map(|near| self.totals[near])
                .min()
        };
        let others: Vec<(Bin, u64)> = self
            .same_time(t, known, states)
            .into_iter()
            .filter_map(|at| Some((self.bins[at], around(at)?)))
            .collect();
        let totals = |like: &dyn Fn(Bin) -> bool| {
            let mut totals: Vec<u64> = others
                .iter()
                .filter(|other| like(other.0))
                .map(|other| other.1)
                .collect();
            totals.sort_unstable();
            totals
        };
        let (before, was_down) = t.checked_sub(1).map_or((0, false), |t| {
            (self.totals[t], states[t] == BinState::Outage)
        });
        let was_asleep = before == 0 && !was_down;

        // Some fleets rest on one day of the week.
        let same_weekday = totals(&|other| other.weekday() == bin.weekday());
        let rests = match same_weekday[..] {
            [] => weekend(bin) && was_asleep,
            [only] => only == 0 && was_asleep,
            [.., largest] => largest == 0,
        };
        let alike = Some(totals(&|other| weekend(other) == weekend(bin)))
            .filter(|totals| !totals.is_empty());
        let totals = alike.unwrap_or_else(|| totals(&|_| true));
        match totals[..] {
            [] => was_down || before >= BUSY_WITHOUT_HISTORY,
            [least, ..] => {
                let never_near_empty = least >= 5 || (least >= 3 && totals.len() >= 5);
                !rests && (never_near_empty || totals[(totals.len() - 1) / 3] >= BUSY)
            }
        }
    }
}

#[cfg(test)]
mod tests {
    use throng_core::model::Feed;
    use throng_core::time::{Clock, Seconds, Timestamp, Zone};

    use super::*;

    /// The outages among hourly bins from a Monday.
    fn outages(days: usize, total: impl Fn(usize) -> u64) -> Vec<usize> {
        let clock = Clock {
            zone: Zone::UTC,
            width: "1h".parse().unwrap(),
        };
        let mut history = History::new(clock, Timestamp::EPOCH + Seconds::days(4));
        for total in (0..days * 24).map(total) {
            let feed = if total > 0 {
                Feed::of_one(total)
            } else {
                Feed::default()
            };
            history.add_bin(feed, BinState::Observed, Default::default());
        }
        find_outages(&mut history, EmptyBins::Auto, 72);
        (0..days * 24)
            .filter(|&t| history.states[t] == BinState::Outage)
            .collect()
    }

    #[test]
    fn a_busy_feed_that_stops_is_down_however_long() {
        for gap in [5..7, 100..103, 130..131, 200..1200] {
            assert_eq!(
                outages(60, |t| if gap.contains(&t) { 0 } else { 300 }),
                gap.clone().collect::<Vec<_>>()
            );
        }
    }

    #[test]
    fn nights_and_days_of_rest_are_not_outages() {
        for working_days in [5, 6, 7] {
            let working = |t: usize| (8..18).contains(&(t % 24)) && t / 24 % 7 < working_days;
            assert_eq!(outages(30, |t| if working(t) { 40 } else { 0 }), [0; 0]);
            assert_eq!(
                outages(30, |t| if working(t) && t != 228 { 40 } else { 0 }),
                [228]
            );
        }
    }
}

//! From a span and its totals to the bins of a history, and which of those the data covers only in
//! part.

use throng_core::model::{BinState, Delivery, Feed, History};
use throng_core::time::{Seconds, Slicer, Span, Timestamp, Volumes};

use crate::store::Manifest;

/// A bin counts as observed if the span covers so many tenths of it.
const TENTHS_NEEDED: i64 = 9;

/// What a count has summed up for one bin.
#[derive(Default)]
pub struct BinTotals {
    pub feed: Feed,
    /// The total without the agents that were only held, under `--hold`.
    pub unheld: u64,
}

/// The bins that a run adds to a history.
pub struct NewBins<'a> {
    pub span: Span,
    /// Whether `--end` set the span's end. Otherwise the data did, and more of the last bin may yet
    /// come.
    pub end_is_given: bool,
    /// The pings of each bin. A count table has none.
    pub pings: Option<&'a Volumes>,
    /// Whether agents were held.
    pub has_hold: bool,
}

/// The index of this run's first bin among the kept ones.
fn first_new(history: &History) -> usize {
    history.earlier_bins - history.forgotten
}

fn covers_enough(span: Span, bin: Span) -> bool {
    let covered = span.end.min(bin.end).micros() - span.start.max(bin.start).micros();
    covered * 10 >= (bin.end.micros() - bin.start.micros()) * TENTHS_NEEDED
}

/// Appends each bin that the span touches. `totals` gives a bin's sums from its start.
pub fn add_bins(history: &mut History, new: &NewBins, totals: impl Fn(Timestamp) -> BinTotals) {
    let span = new.span;
    if span.is_empty() {
        return;
    }
    let clock = history.clock;
    history.reserve((span.length().0 / clock.width.seconds() + 2) as usize);

    let slicer = Slicer::new(clock.width);
    let starts = clock.bins(clock.floor(span.start)).map(|bin| bin.start);
    let bins = starts
        .clone()
        .zip(starts.skip(1))
        .map(|(start, end)| Span::new(start, end));
    for bin in bins.take_while(|bin| bin.start < span.end) {
        let BinTotals { feed, unheld } = totals(bin.start);
        let extent = new.pings.map(|volumes| volumes.get(&bin.start));
        let pings = extent.map(|extent| extent.map_or(0, |extent| extent.rows));
        let silence = extent
            .flatten()
            .map(|extent| slicer.silence(bin, extent.coverage));
        let unheld = (pings.is_some() && new.has_hold).then_some(unheld);

        let is_whole = covers_enough(span, bin);
        let state = if is_whole {
            BinState::Observed
        } else {
            BinState::Cut
        };
        history.add_bin(
            feed,
            state,
            Delivery {
                pings,
                silence,
                unheld,
                thin: None,
            },
        );

        let could_become_whole = covers_enough(Span::since(span.start), bin);
        history.last_is_open = !new.end_is_given && !is_whole && could_become_whole;
    }
}

/// Makes the run's first bin missing, as it must be for flows that have no origins.
pub fn cut_first_new_bin(history: &mut History) {
    let first = first_new(history);
    if let Some(state) = history.states.get_mut(first) {
        *state = BinState::Cut;
        history.last_is_open &= history.states.len() > first + 1;
    }
}

/// Makes missing the run's first bins, into which earlier pings would have been held. Returns a
/// warning if there are any.
pub fn cut_unheld_bins(history: &mut History, hold: Seconds) -> Option<String> {
    let (first_bin, _) = history.new_bins().next()?;
    let cut = history
        .new_bins()
        .take_while(|(bin, _)| bin.start - first_bin.start < hold)
        .count();

    let first = first_new(history);
    history.states[first..first + cut].fill(BinState::Cut);
    history.last_is_open &= history.states.len() > first + cut;
    (cut > 0).then(|| {
        format!("the first {cut} bins are missing, since the input has no earlier pings to hold into them; give the day before too")
    })
}

/// Decides the last bin of the run before, if that run's data ended within it.
///
/// The bin was whole if the new input has nothing more for it. If it `has_more`, the bin is split
/// between the two inputs and stays missing, and the result is a warning.
pub fn close_open_bin(history: &mut History, has_more: bool, has_new_bins: bool) -> Option<String> {
    let is_split = has_more && history.states.last() == Some(&BinState::Cut);
    if is_split {
        history.last_is_open = false;
        let start = history.clock.zone.text(history.start_of(history.end() - 1));
        return Some(format!(
            "the bin at {start} is split between the last run's input and this one's, so it is missing"
        ));
    }

    if history.last_is_open && has_new_bins {
        *history.states.last_mut()? = BinState::Observed;
    }
    None
}

/// Gives the run's bins what the `source` of their counts knew of their pings.
pub fn take_over_deliveries(history: &mut History, source: &History) {
    let starts: Vec<Timestamp> = source
        .bins()
        .take(source.deliveries.len())
        .map(|bin| bin.start)
        .collect();
    let first = first_new(history);
    for (bin, delivery) in history.bins().zip(&mut history.deliveries).skip(first) {
        if let Ok(at) = starts.binary_search(&bin.start) {
            *delivery = Delivery {
                thin: None,
                ..source.deliveries[at]
            };
        }
    }
}

/// Makes missing those of the run's bins that were missing in the `source` of their counts.
pub fn take_over_missing_bins(history: &mut History, source: &Manifest) {
    let first = first_new(history);
    for (bin, state) in history.bins().zip(&mut history.states).skip(first) {
        let start = bin.start.into();
        if source.missing_bins.binary_search(&start).is_ok() {
            let was_outage = source.outage_bins.binary_search(&start).is_ok();
            *state = if was_outage {
                BinState::Outage
            } else {
                BinState::Cut
            };
        }
    }
}

#[cfg(test)]
mod tests {
    use BinState::{Cut, Observed};
    use throng_core::time::{Clock, Zone};

    use super::*;

    /// The hourly bins of the span between these minutes.
    fn bins(start: i64, end: i64, end_is_given: bool) -> History {
        let span = Span::new(
            Timestamp::from_seconds(start * 60),
            Timestamp::from_seconds(end * 60),
        );
        let mut history = History::new(
            Clock {
                zone: Zone::UTC,
                width: "1h".parse().unwrap(),
            },
            Timestamp::EPOCH,
        );
        add_bins(
            &mut history,
            &NewBins {
                span,
                end_is_given,
                pings: None,
                has_hold: false,
            },
            |_| BinTotals::default(),
        );
        history
    }

    #[test]
    fn a_bin_needs_nine_tenths_of_its_time() {
        assert_eq!(bins(6, 174, false).states, [Observed; 3]);
        assert_eq!(bins(7, 173, false).states, [Cut, Observed, Cut]);
        assert_eq!(bins(7, 7, false).states, []);
    }

    #[test]
    fn a_last_bin_is_open_if_only_the_end_of_the_data_cuts_it() {
        assert!(bins(0, 90, false).last_is_open);
        assert!(!bins(0, 90, true).last_is_open, "--end cuts it");
        assert!(!bins(20, 40, false).last_is_open, "the start cuts it too");
        assert!(!bins(0, 120, false).last_is_open, "it is whole");
    }

    #[test]
    fn an_open_bin_was_whole_unless_more_of_it_comes() {
        let close = |has_more, has_new_bins| {
            let mut history = bins(0, 90, false);
            let warning = close_open_bin(&mut history, has_more, has_new_bins);
            (
                history.states[1],
                warning.is_some_and(|text| text.contains("1970-01-01 01:00 is split")),
            )
        };
        assert_eq!(close(false, true), (Observed, false));
        assert_eq!(close(true, true), (Cut, true));
        assert_eq!(
            close(false, false),
            (Cut, false),
            "nothing new has shown that the feed went on"
        );
    }

    #[test]
    fn the_bins_within_a_hold_of_the_start_lack_their_held_agents() {
        let mut history = bins(0, 240, false);
        let warning = cut_unheld_bins(&mut history, Seconds(90 * 60)).unwrap();
        assert_eq!(history.states, [Cut, Cut, Observed, Observed]);
        assert!(warning.starts_with("the first 2 bins are missing"));
    }
}

//! From counted rows to a run's bins: the span, its cut edges and its outages.

use std::collections::BTreeMap;

use serde::{Deserialize, Serialize};

use super::settings::MOST_BINS;
use super::{Job, Origin, Steps};
use crate::error::{Result, refuse, user};
use crate::grid::Splits;
use crate::input::{CountFormat, KeyFormat, Skip, Tally};
use crate::model::{BinState, Feed, History};
use crate::plan::{Counted, Findings, Merge, Regroup};
use crate::store::{Keys, Written};
use crate::time::{Clock, DAY, DateOrder, Extent, MICROS, Window, utc_text};

const YEAR_1990: i64 = 631_152_000 * MICROS;

/// The finished count of a job.
#[derive(Serialize, Deserialize)]
pub struct Counts {
    pub keys: Keys,
    pub files: Vec<Written>,
    pub history: History,
    /// In microseconds, with the end exclusive.
    pub span: [i64; 2],
    pub splits: Splits,
    /// See [`crate::store::Carried`].
    pub unheld_feed: Vec<Feed>,
    pub tally: Tally,
    /// The order of day and month, if the data had to settle it.
    pub date_order: Option<DateOrder>,
    pub warnings: Vec<String>,
}

pub(super) fn floor(clock: Clock, micros: i64) -> i64 {
    clock.floor(micros.div_euclid(MICROS)) * MICROS
}

fn end_of(clock: Clock, micros: i64) -> i64 {
    clock.end_of(micros.div_euclid(MICROS)) * MICROS
}

fn check_length(clock: Clock, [start, end]: [i64; 2]) -> Result<()> {
    let bins = (end - start) / MICROS / clock.width.seconds();
    if bins > MOST_BINS as i64 {
        let (start, end, width) = (utc_text(start), utc_text(end), clock.width);
        refuse!(
            "{start} to {end} is {bins} bins of {width}, over the limit of {MOST_BINS} bins in a run; narrow it with --start and --end, or widen --bin"
        );
    }
    Ok(())
}

/// Makes missing the first new bins, into which agents would have been held. Returns a warning if there are any.
fn cut_unheld_bins(history: &mut History, first_new: usize, hold: i64) -> Option<String> {
    let mut starts = history.bins().map(|bin| bin.start).skip(first_new).peekable();
    let first = *starts.peek()?;
    let bins = history.states[first_new..].iter_mut().zip(starts).take_while(|(_, start)| start - first < hold);
    let cut = bins.map(|(state, _)| *state = BinState::Cut).count();
    history.last_is_open &= history.states.len() > first_new + cut;
    (cut > 0).then(|| {
        format!("the first {cut} bins are missing, since the input has no earlier pings to hold into them; give the day before too")
    })
}

impl Job {
    /// The instants whose rows are counted.
    pub(super) fn window(&self) -> Window {
        let mut window = self.settings.window;
        if let Origin::Counts(run) = &self.origin {
            let span = run.manifest.span;
            window.start = window.start.max(Some(span.start.timestamp_micros()));
            window.end = Some(window.range().end.min(span.end.timestamp_micros()));
        }
        if let Some((_, carried)) = &self.previous {
            window.start = Some(carried.history.start_of(carried.history.end()) * MICROS);
        }
        window
    }

    pub(super) fn check_span_flags(&self) -> Result<()> {
        let window = self.window();
        if let (Some((run, _)), Some(given)) =
            (&self.previous, self.settings.window.start.filter(|&given| Some(given) > window.start))
        {
            let (given, run, end) = (utc_text(given), &run.location, utc_text(window.range().start));
            refuse!(
                "--start {given} conflicts with {run}, which ends at {end}, where the update must start; drop the flag"
            );
        }
        let width_is_known = self.flags.time.bin.is_some() || matches!(self.origin, Origin::Pings);
        window
            .start
            .zip(window.end)
            .filter(|_| width_is_known)
            .map_or(Ok(()), |span| check_length(self.settings.clock, span.into()))
    }

    /// A step, with no files yet, that reads counts which this job wrote and adds up those for one key and bin.
    pub(super) fn regroup(&self, keys: &Keys, clock: Clock, window: Window, counted: Counted) -> Regroup {
        let keys = KeyFormat { keys: keys.clone(), grid: self.settings.grid };
        Regroup {
            files: Vec::new(),
            format: CountFormat { clock: Some(clock), ..CountFormat::stored(keys) },
            window: Window { start: window.start.map(|start| floor(clock, start)), ..window },
            merge: Merge::Add,
            counted,
        }
    }

    /// Settles the span, sets strays aside and judges each bin.
    pub(super) fn settle(&self, steps: &mut Steps, keys: Keys, clock: Clock, mut found: Findings) -> Result<Counts> {
        let mut tally = std::mem::take(&mut found.tally);
        let unheld_totals = std::mem::take(&mut found.unheld_totals);
        tally.merge(self.listing.pruned.clone());
        tally.check(&self.input_name)?;
        let rows = self.rows_to_keep(&tally);
        let span = self.span_of(clock, rows, &tally)?;
        let mut warnings = tally.warnings();
        warnings.extend(self.doubts(&tally, span));

        let strays = tally.days.rows() - rows.map_or(0, |rows| rows.rows);
        if strays > 0 {
            tally.skip(Skip::StrayTime, strays);
            warnings.push(format!("set aside {strays} rows with stray times, over 30 days from the rest; --start and --end would keep them"));
            let regroup =
                self.regroup(&keys, clock, Window { start: Some(span[0]), end: Some(span[1]) }, Counted::Table);
            let files = found.files.iter().map(|file| file.entry().into()).collect();
            found = steps.run("dropping strays", &Regroup { files, ..regroup })?;
        }

        let mut history = match (&self.previous, &self.settings.options) {
            (Some((_, carried)), Some(options)) => carried.history.clone().carried_on(options),
            _ => History::new(clock, floor(clock, span[0]) / MICROS),
        };
        let split = self.close_open_bin(&mut history, &tally, span, &mut warnings);
        let first_new = history.states.len();
        self.add_bins(&mut history, span, &found.feed);
        let has_earlier_pings = tally.latest_early.is_some() || self.listing.folders_before > 0;
        let lacks_origins =
            matches!(self.origin, Origin::Pings) && self.settings.flows && (!has_earlier_pings || split);
        if let Some(state) = history.states.get_mut(first_new).filter(|_| lacks_origins) {
            *state = BinState::Cut;
            history.last_is_open &= history.states.len() > first_new + 1;
        }
        let unheld_feed = match self.settings.hold.filter(|_| matches!(self.origin, Origin::Pings)) {
            Some(hold) => {
                if self.previous.is_some() && !has_earlier_pings {
                    warnings.extend(cut_unheld_bins(&mut history, first_new, hold));
                }
                self.judge_without_holds(&mut history, first_new, &unheld_totals)
            }
            None => {
                self.judge_empty_bins(&mut history, first_new);
                Vec::new()
            }
        };
        if self.polygons.zones.is_some() && found.files.is_empty() && rows.is_some_and(|rows| rows.rows > 0) {
            warnings.push(
                "no ping lies in any zone; check that the zones are of the same place, with longitude first".into(),
            );
        }

        if let Some(rows) = self.previous.as_ref().and_then(|_| tally.skipped.remove(&Skip::BeforeStart)) {
            tally.skip(Skip::AlreadyModelled, rows);
            warnings.push(format!("skipped {rows} rows for bins that are already modelled"));
        }
        Ok(Counts {
            keys,
            files: found.files,
            history,
            span,
            splits: Splits::default(),
            unheld_feed,
            tally,
            date_order: None,
            warnings,
        })
    }

    /// The rows that are not strays. In an update, the earlier runs' rows count among the rest.
    fn rows_to_keep(&self, tally: &Tally) -> Option<Extent> {
        let (mut days, window) = (tally.days.clone(), self.window());
        let Some((run, _)) = &self.previous else { return days.without_strays(window) };
        let (earlier, last) = (run.manifest.rows_so_far, run.manifest.span.end.timestamp_micros() - 1);
        days.add_extent(Extent { rows: earlier, first: last, last });
        days.without_strays(window).map(|all| Extent { rows: all.rows - earlier, ..all })
    }

    fn span_of(&self, clock: Clock, rows: Option<Extent>, tally: &Tally) -> Result<[i64; 2]> {
        let window = self.window();
        let rows = rows.filter(|rows| rows.rows > 0 && window.range().contains(&rows.last));
        let nothing_new = self.previous.is_some() && (window.end.is_some() || tally.bad_rows() < tally.rows_read);
        let Some(start) = window.start.or(rows.map(|rows| rows.first)).filter(|_| nothing_new || rows.is_some()) else {
            return Err(match tally.rows_read {
                0 => user!("{} has no rows; give data with at least one", self.input_name),
                read if read == tally.rows_filtered() => user!(
                    "--where or --within removed all {read} rows of {}; check them, and that a box is west,south,east,north",
                    self.input_name
                ),
                _ => user!(
                    "no usable row of {} lies between --start and --end; check them and --timezone",
                    self.input_name
                ),
            });
        };
        // A count stands for its whole bin, and a ping for an instant.
        let last_end = rows
            .map(|rows| if matches!(self.origin, Origin::Pings) { rows.last + 1 } else { end_of(clock, rows.last) });
        let span = [start, window.end.or(last_end).unwrap_or(start).max(start)];
        check_length(clock, span).map(|()| span)
    }

    /// Warnings about a span that follows the rules but may not be what was meant.
    fn doubts(&self, tally: &Tally, span: [i64; 2]) -> impl Iterator<Item = String> {
        let [start, end] = span.map(utc_text);
        let likely = YEAR_1990..(chrono::Utc::now().timestamp() + 365 * DAY) * MICROS;
        let unlikely = (tally.times.epoch_numbers && !likely.contains(&span[0]) && self.settings.flags.time.time_format.is_none())
            .then(|| format!("the times were read as epoch numbers, which puts them at {start}; if they are digits of a date, pass --time-format"));
        let lonely = (self.window().end.is_none() && tally.days.ends_with_a_few_late_rows(span[1])).then(|| {
            format!("a few rows after days with none carry the span on to {end}; if their times are wrong, pass --end")
        });
        unlikely.into_iter().chain(lonely)
    }

    fn add_bins(&self, history: &mut History, [start, end]: [i64; 2], feed: &BTreeMap<i64, Feed>) {
        let clock = history.clock;
        for bin in clock.bins(floor(clock, start) / MICROS).take_while(|bin| bin.start * MICROS < end && start < end) {
            let (from, to) = (bin.start * MICROS, clock.end_of(bin.start) * MICROS);
            let is_whole = |end: i64| (end.min(to) - start.max(from)) * 10 >= (to - from) * 9;
            history.feed.push(feed.get(&bin.start).copied().unwrap_or_default());
            history.states.push(if is_whole(end) { BinState::Observed } else { BinState::Cut });
            history.last_is_open = self.settings.window.end.is_none() && !is_whole(end) && is_whole(to);
        }
    }

    /// Decides the last run's last bin, if its data ended within it. It was whole if the new input
    /// has nothing more for it. Returns whether it is split between the two inputs.
    fn close_open_bin(&self, history: &mut History, tally: &Tally, span: [i64; 2], warnings: &mut Vec<String>) -> bool {
        let Some((run, _)) = &self.previous else { return false };
        let start = history.start_of(history.end() - 1);
        let old_end = if matches!(self.origin, Origin::Pings) {
            run.manifest.span.end.timestamp_micros()
        } else {
            start * MICROS
        };
        let split = history.states.last() == Some(&BinState::Cut) && tally.latest_early >= Some(old_end);
        if split {
            let start = history.clock.zone.text(start);
            warnings.push(format!(
                "the bin at {start} is split between the last run's input and this one's, so it is missing"
            ));
        }
        if let Some(state) = history.states.last_mut().filter(|_| history.last_is_open && !split && span[0] < span[1]) {
            *state = BinState::Observed;
        }
        history.last_is_open &= !split;
        split
    }

    /// Agents are held into an outage too, so bins are judged on the pings that they have. Returns the feed of those.
    fn judge_without_holds(&self, history: &mut History, first_new: usize, totals: &BTreeMap<i64, u64>) -> Vec<Feed> {
        let kept = self.previous.as_ref().map_or(&[][..], |(_, carried)| &carried.unheld_feed);
        // A run that was made from counts has none.
        let earlier =
            kept.len().checked_sub(first_new).map_or(&history.feed[..first_new], |forgotten| &kept[forgotten..]);
        let new = history.bins().take(history.feed.len()).skip(first_new);
        let new = new.map(|bin| totals.get(&bin.start).map(|&total| Feed::of(total)).unwrap_or_default());
        let unheld = earlier.iter().copied().chain(new).collect();
        let held = std::mem::replace(&mut history.feed, unheld);
        self.judge_empty_bins(history, first_new);
        std::mem::replace(&mut history.feed, held)
    }

    /// Another run's counts come with their missing bins, which stand unless a flag or an earlier
    /// run has more to say about outages.
    fn judge_empty_bins(&self, history: &mut History, first_new: usize) {
        let Origin::Counts(run) = &self.origin else {
            return history.find_outages(self.settings.empty_bins, self.settings.train);
        };
        for (bin, state) in history.bins().zip(&mut history.states).skip(first_new) {
            let among = |bins: &[chrono::DateTime<chrono::Utc>]| {
                bins.binary_search_by_key(&bin.start, chrono::DateTime::timestamp).is_ok()
            };
            if among(&run.manifest.missing_bins) {
                *state = if among(&run.manifest.outage_bins) { BinState::Outage } else { BinState::Cut };
            }
        }
        if self.flags.time.empty_bins.is_some() {
            history.find_outages(self.settings.empty_bins, self.settings.train);
        }
    }
}

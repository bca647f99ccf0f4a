//! From counted rows to a run's span, without the strays.

use serde::{Deserialize, Serialize};

use super::bins::BinTotals;
use super::incremental::Night;
use super::{CountSource, Job, Steps};
use crate::count::Merge;
use crate::error::{Result, refuse, user};
use crate::exec::Findings;
use crate::input::{CountFormat, KeyFormat, Skip, Tally};
use crate::plan::{Counted, Regroup};
use crate::settings::MOST_BINS;
use crate::store::{Entry, Keys, Written};
use throng_core::grid::Splits;
use throng_core::model::History;
use throng_core::time::{Clock, DateOrder, Doubt, Extent, Seconds, Span, Timestamp, Window, doubts, without_strays};

const YEAR_2000: Timestamp = Timestamp::from_seconds(946_684_800);

/// The finished count of a job.
#[derive(Serialize, Deserialize)]
pub struct Counts {
    pub keys: Keys,
    pub files: Vec<Written>,
    /// The files that were read.
    pub inputs: Vec<Entry>,
    pub history: History,
    /// In microseconds, with the end exclusive.
    pub span: Span,
    pub splits: Splits,
    pub tally: Tally,
    /// The order of day and month, if the data had to settle it.
    pub date_order: Option<DateOrder>,
    pub longitudes_to_360: bool,
    pub warnings: Vec<String>,
    /// With `--incremental`.
    pub night: Option<Night>,
}

fn check_length(clock: Clock, Span { start, end }: Span) -> Result<()> {
    let bins = (end - start).0 / clock.width.seconds();
    if bins > MOST_BINS as i64 {
        let start = Timestamp::from(start);
        let end = Timestamp::from(end);
        let width = clock.width;
        refuse!(
            "{start} to {end} is {bins} bins of {width}, over the limit of {MOST_BINS} bins in a run; narrow it with --start and --end, or widen --bin"
        );
    }
    Ok(())
}

impl Job {
    /// The instants whose rows are counted.
    pub(super) fn window(&self) -> Window {
        let mut window = self.settings.window;
        if let CountSource::Counts(run) = &self.origin {
            let span = run.manifest.span;
            window.start = window.start.max(Some(Timestamp::from(span.start)));
            window.end = Some(window.span().end.min(Timestamp::from(span.end)));
        }
        if let Some((_, carried)) = &self.previous {
            window.start = Some(carried.history.start_of(carried.history.end()));
        }
        window
    }

    pub(super) fn check_span_flags(&self) -> Result<()> {
        let window = self.window();
        if let (Some((run, _)), Some(given)) =
            (&self.previous, self.settings.window.start.filter(|&given| Some(given) > window.start))
        {
            let given = Timestamp::from(given);
            let run = &run.location;
            let end = Timestamp::from(window.span().start);
            refuse!(
                "--start {given} conflicts with {run}, which ends at {end}, where the update must start; drop the flag"
            );
        }
        let width_is_known = self.flags.time.bin.is_some() || matches!(self.origin, CountSource::Pings);
        window
            .start
            .zip(window.end)
            .filter(|_| width_is_known)
            .map_or(Ok(()), |(start, end)| check_length(self.settings.clock, Span::new(start, end)))
    }

    /// How to read counts that this job wrote.
    pub(super) fn stored_counts(&self, keys: &Keys, clock: Clock) -> CountFormat {
        let keys = KeyFormat { keys: keys.clone(), grid: self.settings.grid };
        CountFormat { clock: Some(clock), ..CountFormat::stored(keys) }
    }

    /// A step, with no files yet, that reads such counts and adds up those for one key and bin.
    pub(super) fn regroup(&self, keys: &Keys, clock: Clock, window: Window, counted: Counted) -> Regroup {
        Regroup {
            files: Vec::new(),
            format: self.stored_counts(keys, clock),
            window: Window { start: window.start.map(|start| clock.floor(start)), ..window },
            merge: Merge::Add,
            counted,
        }
    }

    /// Settles the span, sets strays aside and judges each bin.
    pub(super) fn settle(&self, steps: &mut Steps, keys: Keys, clock: Clock, mut found: Findings) -> Result<Counts> {
        let mut tally = std::mem::take(&mut found.tally);
        tally.merge(self.listing.pruned.clone());
        let (span, strays) = self.find_span(clock, &tally)?;
        let mut warnings = tally.warnings();
        warnings.extend(self.doubts(&tally, span));
        warnings.extend(Self::set_strays_aside(&mut tally, strays));
        if strays > 0 {
            let regroup =
                self.regroup(&keys, clock, Window { start: Some(span.start), end: Some(span.end) }, Counted::Table);
            let files = found.files.iter().map(|file| file.entry().into()).collect();
            let kept = steps.run("dropping strays", &Regroup { files, ..regroup })?;
            found = Findings { unheld_totals: found.unheld_totals, ..kept };
        }
        let history = self.history(clock, span, &tally, |start| BinTotals::among(&found, start), &mut warnings)?;
        if let Some(rows) = self.previous.as_ref().and_then(|_| tally.skipped.remove(&Skip::BeforeStart)) {
            tally.skip(Skip::AlreadyModelled, rows);
            warnings.push(format!("skipped {rows} rows for bins that are already modelled"));
        }
        Ok(Counts {
            keys,
            files: found.files,
            inputs: self.listing.files.iter().map(|file| file.entry.clone()).collect(),
            history,
            span,
            splits: Splits::default(),
            tally,
            date_order: None,
            longitudes_to_360: false,
            warnings,
            night: None,
        })
    }

    /// The span in microseconds, and how many rows are strays. Fails if most rows are bad.
    pub(super) fn find_span(&self, clock: Clock, tally: &Tally) -> Result<(Span, u64)> {
        tally.check(&self.input_name)?;
        let rows = self.rows_to_keep(tally);
        Ok((self.span_of(clock, rows, tally)?, tally.days.rows() - rows.map_or(0, |rows| rows.rows)))
    }

    /// Returns a warning if there are any.
    pub(super) fn set_strays_aside(tally: &mut Tally, strays: u64) -> Option<String> {
        tally.skip(Skip::StrayTime, strays);
        (strays > 0).then(|| {
            format!("set aside {strays} rows with stray times, as from a wrong clock, before or after the rest; --start and --end would keep them")
        })
    }

    /// The pings of each bin, or a count table's rows of each day.
    fn extents(&self, tally: &Tally) -> Vec<Extent> {
        if matches!(self.origin, CountSource::Pings) {
            tally.volumes.values().copied().collect()
        } else {
            tally.days.extents()
        }
    }

    /// The rows that are not strays. In an update, the earlier runs' rows count among the rest.
    fn rows_to_keep(&self, tally: &Tally) -> Option<Extent> {
        let all = self.extents(tally);
        let window = self.window();
        let mut kept = &all[without_strays(&all, window)];
        if let Some((run, carried)) = &self.previous {
            let history = &carried.history;
            let pings = history.bins().zip(&history.deliveries).filter_map(|(bin, own)| Some((bin.start, own.pings?)));
            let mut earlier: Vec<Extent> =
                pings.filter(|&(_, rows)| rows > 0).map(|(start, rows)| Extent::at(start, rows)).collect();
            let forgotten = run.manifest.rows_so_far.saturating_sub(earlier.iter().map(|bin| bin.rows).sum());
            let first = earlier.first().map_or(Timestamp::from(run.manifest.span.end).just_before(), |bin| bin.first);
            earlier.insert(0, Extent::at(first, forgotten));
            // Which agents the earlier runs had is not known, so this judges by rows alone.
            let new = kept.iter().filter(|bin| bin.last >= window.span().start);
            let both: Vec<Extent> = earlier.into_iter().chain(new.copied()).collect();
            kept = &kept[..kept.len().saturating_sub(both.len() - without_strays(&both, window).end)];
        }
        kept.iter().copied().reduce(Extent::join)
    }

    fn span_of(&self, clock: Clock, rows: Option<Extent>, tally: &Tally) -> Result<Span> {
        let window = self.window();
        let rows = rows.filter(|rows| rows.rows > 0 && window.span().contains(rows.last));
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
        let last_end = rows.map(|rows| {
            if matches!(self.origin, CountSource::Pings) { rows.last.just_after() } else { clock.end_of(rows.last) }
        });
        let span = Span::new(start, window.end.or(last_end).unwrap_or(start).max(start));
        check_length(clock, span).map(|()| span)
    }

    /// Warnings about a span that follows the rules but may not be what was meant.
    pub(super) fn doubts(&self, tally: &Tally, span: Span) -> impl Iterator<Item = String> {
        let Span { start, end } = span;
        let likely = YEAR_2000..Timestamp::from(chrono::Utc::now()) + Seconds::days(365);
        let unlikely = (tally.times.epoch_numbers && !likely.contains(&span.start) && self.settings.flags.time.time_format.is_none())
            .then(|| format!("the times were read as epoch numbers, which puts them at {start}; if they are digits of a date, pass --time-format, and if they count from another year, convert them"));
        let mut kept = self.extents(tally);
        kept.retain(|extent| extent.last >= span.start && extent.first < span.end);
        let lonely = doubts(&kept, self.window()).map(|doubt| match doubt {
            Doubt::LateRows => format!(
                "a few rows after days with none carry the span on to {end}; if their times are wrong, pass --end"
            ),
            Doubt::Gap(gap) => {
                let Span { start: from, end: to } = gap;
                format!(
                    "there are no rows from {from} to {to}; if the times on one side are wrong, pass --start or --end"
                )
            }
        });
        unlikely.into_iter().chain(lonely)
    }
}

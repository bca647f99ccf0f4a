//! The steps of a night's count, in order.

use datafusion::error::Result as EngineResult;
use throng_core::grid::Splits;
use throng_core::time::{DateOrder, Span, Timestamp, Window};

use super::added_zones::mark_missing;
use super::arrivals::{judge_arrivals, set_strays_aside};
use super::changes::Changes;
use super::recount::{Recount, recount};
use super::revision::{history_warnings, revision};
use super::scope::{Scope, scope_of_changes};
use super::splice::splice;
use super::tonight::Tonight;
use crate::baseline::Incremental;
use crate::count::input::Context;
use crate::count::output::{Counts, Night};
use crate::count::pings::{
    check_longitudes, conventions_of, find_splits, pings_to_count, read_until_settled, survey_dates,
};
use crate::count::scan::PingsToCount;
use crate::count::settle::{new_history, reading_alerts};
use crate::engine::Steps;
use crate::error::Result;
use crate::exec::{Blueprint, Discard, Plan, Step};
use crate::history::{BinTotals, Verdict};
use crate::input::{DataFile, PingFormat, Skip, Tally};
use crate::store::{AlertKind, Ledger, Period, Revision};

/// Brings an incremental run's counts up to date with the input.
pub fn count_night(
    steps: &mut Steps,
    context: Context,
    incremental: &Incremental,
) -> Result<Counts> {
    let tonight = Tonight::new(context, incremental);
    let no_ledger = Ledger::default();
    let old = tonight.last_night.map_or(&no_ledger, |last| &last.ledger);
    let redo = tonight.last_night.map(|last| last.redo).unwrap_or_default();
    let changes = Changes::between(&old.files, &context.input.listing.files, redo);

    read_until_settled(
        steps,
        &mut context.ping_format(),
        |steps, format| count_changes(steps, tonight, old, &changes, format),
        |steps, format| find_date_order(steps, tonight, &changes, format),
    )
}

/// Surveys only the files that have come. If those contradict the last night, the whole input
/// decides.
fn find_date_order(
    steps: &mut Steps,
    tonight: Tonight,
    changes: &Changes,
    format: &PingFormat,
) -> Result<Option<DateOrder>> {
    let input = tonight.context.input;
    let arrivals: Vec<DataFile> = changes.arrivals().cloned().collect();
    let order = survey_dates(steps, tonight.context, &arrivals, format)?;
    if input
        .conventions
        .date_order
        .is_none_or(|earlier| order == Some(earlier))
    {
        return Ok(order);
    }
    survey_dates(steps, tonight.context, &input.listing.files, format)
}

fn count_changes(
    steps: &mut Steps,
    tonight: Tonight,
    old: &Ledger,
    changes: &Changes,
    format: &PingFormat,
) -> Result<Counts> {
    let context = tonight.context;
    let mut ledger = Ledger {
        nights: old.nights + 1,
        ..old.clone()
    };
    ledger.has_earlier_pings |= context.input.listing.pruned.latest_early.is_some();

    // A first count finds its files' bins by the way, unless `--end` hides some.
    let finds_bins_first = tonight.last_night.is_some() || context.settings.window.end.is_some();
    let mut scope = Scope::everything();
    let mut arrivals = None;
    if finds_bins_first {
        let tally = find_bins_of_arrivals(steps, context, changes, format)?;
        ledger.files = changes.files(&tally.periods, ledger.nights);
        ledger.has_earlier_pings |= tally.latest_early.is_some();
        scope = scope_of_changes(tonight, changes, &tally.volumes, &mut ledger);
        arrivals = Some(tally);
    }
    let splits = splits_for(steps, tonight, format, &mut scope, &ledger)?;
    if steps.is_dry_run() {
        // The bins of the changes are not known, so any file may be needed.
        scope = Scope::everything();
        ledger.files.clear();
    }

    let pings = pings_to_count(
        context,
        PingFormat {
            by_file: !finds_bins_first,
            ..format.clone()
        },
        splits.clone(),
    )?;
    let mut recount = recount(steps, tonight, &pings, &scope, &ledger)?;
    if !finds_bins_first {
        recount.ledger.files = changes.files(&recount.tally.periods, ledger.nights);
    }

    let revision = revision(tonight, changes, &scope, old, &recount);
    let mut arrivals = arrivals.unwrap_or_else(|| recount.tally.clone());
    set_strays_aside(
        tonight,
        &mut arrivals,
        context.settings.clock.whole_bins(recount.span),
    );
    let mut verdict = judge_arrivals(tonight, changes, &arrivals, &revision, &recount.ledger);
    verdict.alerts.raise(
        AlertKind::History,
        history_warnings(tonight, old, &recount, &revision),
    );
    finish(steps, tonight, recount, revision, verdict, splits, format)
}

/// Finds the bins in which each file has pings that count. It has no shuffle.
///
/// ```text
/// DiscardExec
///   DataSourceExec: pings
/// ```
struct FindBins<'a>(PingsToCount<'a>);

impl Blueprint for FindBins<'_> {
    type Findings = Tally;

    fn plan(&self, step: &mut Step) -> EngineResult<Plan> {
        Ok(self.0.scan(step)?.end_with(Discard))
    }
}

/// Reads the files that are new or changed. It reads past `--end`, which a later night may move.
fn find_bins_of_arrivals(
    steps: &mut Steps,
    context: Context,
    changes: &Changes,
    format: &PingFormat,
) -> Result<Tally> {
    let settings = context.settings;
    let arrivals: Vec<DataFile> = changes.arrivals().cloned().collect();
    let window = Window {
        end: None,
        ..context.input.window
    };
    let pings = PingsToCount {
        files: &arrivals,
        window,
        read_from: settings.with_lead_in(window, settings.flows).start,
        ..pings_to_count(
            context,
            PingFormat {
                by_file: true,
                ..format.clone()
            },
            Splits::default(),
        )?
    };

    let tally = steps.run("finding changes", &FindBins(pings))?;
    check_longitudes(&tally)?;
    Ok(tally)
}

/// The cells that split: the last night's, unless the training window has changed and can be
/// counted again.
///
/// With other cells every bin must be counted again, so `scope` is widened.
fn splits_for(
    steps: &mut Steps,
    tonight: Tonight,
    format: &PingFormat,
    scope: &mut Scope,
    ledger: &Ledger,
) -> Result<Splits> {
    let Some(last) = tonight.last_night else {
        return find_splits(steps, tonight.context, format);
    };
    let training = Span::before(last.state.history.start_of(tonight.context.settings.train));
    let may_expire_tonight =
        tonight.incremental.retention.is_none() && scope.departed.touches(training);
    let may_have_expired = !ledger.frozen.is_empty() || may_expire_tonight;
    if may_have_expired || !scope.touched.touches(training) {
        return Ok(last.state.splits.clone());
    }

    let splits = find_splits(steps, tonight.context, format)?;
    if splits != last.state.splits {
        scope.touched = Scope::everything().touched;
    }
    Ok(splits)
}

/// Puts the new counts among the old, and judges the bins of the whole span.
fn finish(
    steps: &mut Steps,
    tonight: Tonight,
    recount: Recount,
    revision: Revision,
    Verdict {
        mut alerts,
        profiles,
    }: Verdict,
    splits: Splits,
    format: &PingFormat,
) -> Result<Counts> {
    let context = tonight.context;
    let clock = context.settings.clock;
    let Recount {
        mut tally,
        files,
        files_read,
        mut ledger,
        whole,
        span,
        ..
    } = recount;
    let bins = clock.whole_bins(span);
    let stale = if steps.is_dry_run() {
        // Nothing was counted, so any bin may have changed.
        Span::ALL.into()
    } else {
        Period::union(revision.added.iter().chain(&revision.revised))
    };
    let mut spliced = splice(steps, tonight, &files, &stale, bins)?;
    spliced
        .files
        .extend(mark_missing(steps, tonight, &mut ledger, bins)?);

    alerts.append(&reading_alerts(context, clock, span, &whole));
    close_tally(tonight, &mut tally, bins);

    let totals = |start: Timestamp| match ledger.bins.get(&start) {
        Some(record) => BinTotals {
            feed: record.feed,
            unheld: record.unheld,
        },
        None => BinTotals::default(),
    };
    let history = new_history(context, clock, span, &whole, totals, &mut alerts)?;
    let pings = whole
        .volumes
        .range(bins)
        .map(|(_, extent)| extent.rows)
        .sum();

    Ok(Counts {
        keys: context.keys(),
        files: spliced.files,
        kept_files: spliced.kept,
        changed_since: stale.hull().map_or(Timestamp::MAX, |changed| changed.start),
        history,
        span,
        splits,
        inputs: files_read.into_iter().map(|file| file.entry).collect(),
        tally,
        conventions: conventions_of(format, context),
        alerts,
        profiles,
        night: Some(Night {
            ledger,
            revision,
            pings,
        }),
    })
}

/// Accounts for the rows that were read tonight and are not in the run's `bins`.
fn close_tally(tonight: Tonight, tally: &mut Tally, bins: Span) {
    set_strays_aside(tonight, tally, bins);
    tally.sample = Default::default();

    if tonight.last_night.is_some() {
        let outside = [Skip::BeforeStart, Skip::AfterEnd]
            .iter()
            .filter_map(|why| tally.skipped.remove(why))
            .sum();
        tally.skip(Skip::OutsideChanges, outside);
    } else {
        tally.merge(tonight.context.input.listing.pruned.clone());
    }
}

//! From what was counted to a run's span and the history of its bins.

use std::collections::BTreeSet;

use throng_core::grid::Splits;
use throng_core::model::History;
use throng_core::time::{Clock, Span, Timestamp};

use super::ending::{WriteCounts, WrittenCounts};
use super::hold::UnheldTotals;
use super::input::{Context, Conventions, Source};
use super::output::Counts;
use super::regroup::Regroup;
use crate::baseline::Update;
use crate::engine::Steps;
use crate::error::{Error, Result};
use crate::history::{self, BinTotals, Delivery, FoundSpan, NewBins, RowKind, SpanRules, Verdict};
use crate::input::{Skip, Tally};
use crate::store::{AlertKind, Alerts, FeedProfile, Keys};

/// Counts whose span is not yet known, and which may still have strays.
pub struct RawCounts {
    pub keys: Keys,
    pub clock: Clock,
    pub written: WrittenCounts,
    pub unheld: UnheldTotals,
    pub splits: Splits,
    pub tally: Tally,
    pub conventions: Conventions,
    /// A doubt about the counts as a whole.
    pub warning: Option<String>,
}

impl RawCounts {
    fn totals_of(&self, start: Timestamp) -> BinTotals {
        BinTotals {
            feed: self.written.sums.of(start).feed,
            unheld: self.unheld.of(start),
        }
    }

    /// The finished counts. `earlier` are the profiles of the deliveries before this one.
    fn into_counts(
        mut self,
        context: Context,
        span: Span,
        history: History,
        more_alerts: &Alerts,
        earlier: &[FeedProfile],
    ) -> Counts {
        let delivery = Delivery {
            tally: &self.tally,
            bins: &span.into(),
            earlier,
        };
        let Verdict {
            mut alerts,
            profiles,
        } = delivery.judge();
        alerts.append(more_alerts);
        alerts.raise(AlertKind::Input, self.warning);
        self.tally.sample = Default::default();
        Counts {
            keys: self.keys,
            files: self.written.files,
            kept_files: BTreeSet::new(),
            changed_since: Timestamp::MIN,
            history,
            span,
            splits: self.splits,
            inputs: context
                .input
                .listing
                .files
                .iter()
                .map(|file| file.entry.clone())
                .collect(),
            tally: self.tally,
            conventions: self.conventions,
            alerts,
            profiles,
            night: None,
        }
    }
}

/// Settles the counts of a run that starts afresh.
pub fn afresh(steps: &mut Steps, context: Context, mut raw: RawCounts) -> Result<Counts> {
    raw.tally.merge(context.input.listing.pruned.clone());
    let found = find_span(steps, context.span_rules(raw.clock), |rules| {
        history::find_span(&raw.tally, rules)
    })?;
    let mut alerts = drop_strays(steps, context, &mut raw, &found)?;

    let totals = |start| raw.totals_of(start);
    let history = new_history(
        context,
        raw.clock,
        found.span,
        &raw.tally,
        totals,
        &mut alerts,
    )?;
    Ok(raw.into_counts(context, found.span, history, &alerts, &[]))
}

/// Settles the counts of an update, whose bins follow those of the run that it carries on.
pub fn after(
    steps: &mut Steps,
    context: Context,
    mut raw: RawCounts,
    update: &Update,
) -> Result<Counts> {
    let manifest = &update.run.manifest;
    let earlier = history::earlier_rows(
        &update.state.history,
        manifest.rows_so_far,
        manifest.span.end.into(),
    );
    raw.tally.merge(context.input.listing.pruned.clone());
    let find = |rules: SpanRules| history::find_span_after(&earlier, &raw.tally, rules);
    let found = find_span(steps, context.span_rules(raw.clock), find)?;
    let mut alerts = drop_strays(steps, context, &mut raw, &found)?;

    let history = carried_history(context, update, found.span, &raw, &mut alerts)?;
    if let Some(rows) = raw.tally.skipped.remove(&Skip::BeforeStart) {
        raw.tally.skip(Skip::AlreadyModelled, rows);
    }
    let earlier = &manifest.feed_profiles;
    Ok(raw.into_counts(context, found.span, history, &alerts, earlier))
}

/// The span that `find` gives. A dry run has read no row, and assumes one bin with no strays.
pub fn find_span(
    steps: &Steps,
    rules: SpanRules,
    find: impl FnOnce(SpanRules) -> Result<FoundSpan>,
) -> Result<FoundSpan> {
    if steps.is_dry_run() {
        let start = rules.window.start.unwrap_or(Timestamp::EPOCH);
        return Ok(FoundSpan {
            span: Span::new(start, rules.clock.end_of(start)),
            strays: 0,
        });
    }
    find(rules)
}

/// Alerts about how the rows were read, and about the span that they give.
pub fn reading_alerts(context: Context, clock: Clock, span: Span, tally: &Tally) -> Alerts {
    let has_time_format = context.settings.flags.time.time_format.is_some();
    let mut alerts = Alerts::default();
    alerts.raise(AlertKind::Input, tally.what_was_assumed());
    alerts.raise(
        AlertKind::Input,
        history::span_warnings(span, tally, context.span_rules(clock), has_time_format),
    );
    alerts
}

/// Cuts the counts down to the span, if some lie outside it. Returns the alerts so far.
fn drop_strays(
    steps: &mut Steps,
    context: Context,
    raw: &mut RawCounts,
    found: &FoundSpan,
) -> Result<Alerts> {
    let alerts = reading_alerts(context, raw.clock, found.span, &raw.tally);
    raw.tally.skip(Skip::StrayTime, found.strays);

    if found.strays > 0 {
        let keys = context.key_format(raw.keys.clone());
        let regroup = Regroup::written(
            &raw.written.files,
            keys,
            raw.clock,
            found.span.into(),
            &WriteCounts,
        );
        (_, raw.written) = steps.run("dropping strays", &regroup)?;
    }
    Ok(alerts)
}

/// The history of a run with no bins before its span. `totals` gives a bin's sums from its start.
pub fn new_history(
    context: Context,
    clock: Clock,
    span: Span,
    tally: &Tally,
    totals: impl Fn(Timestamp) -> BinTotals,
    alerts: &mut Alerts,
) -> Result<History> {
    let mut history = History::new(clock, clock.floor(span.start));
    history::add_bins(&mut history, &new_bins(context, span, tally), totals);
    if counts_flows(context) && !has_earlier_pings(context, tally) {
        history::cut_first_new_bin(&mut history);
    }

    alerts.raise(
        AlertKind::Input,
        doubt_about_zones(context, &history, span, tally),
    );
    judge_empty_bins(context, &mut history)?;
    Ok(history)
}

/// The history of the run that an update carries on, with the update's bins after it.
fn carried_history(
    context: Context,
    update: &Update,
    span: Span,
    raw: &RawCounts,
    alerts: &mut Alerts,
) -> Result<History> {
    let options = context
        .settings
        .options
        .as_ref()
        .ok_or_else(|| Error::internal("an update has no models"))?;
    let mut history = update.state.history.carried_on(options);
    let tally = &raw.tally;

    // A later ping adds to the last bin. A count stands for the whole of it.
    let unseen_from = match context.input.source.row_kind() {
        RowKind::Pings => update.run.manifest.span.end.into(),
        RowKind::Counts => history.start_of(history.end() - 1),
    };
    let split = history::close_open_bin(
        &mut history,
        tally.latest_early >= Some(unseen_from),
        !span.is_empty(),
    );
    history::add_bins(&mut history, &new_bins(context, span, tally), |start| {
        raw.totals_of(start)
    });

    let has_earlier_pings = has_earlier_pings(context, tally);
    if counts_flows(context) && (!has_earlier_pings || split.is_some()) {
        history::cut_first_new_bin(&mut history);
    }
    alerts.raise(AlertKind::Input, split);
    if let (Source::Pings, Some(hold), false) = (
        &context.input.source,
        context.settings.hold,
        has_earlier_pings,
    ) {
        alerts.raise(
            AlertKind::Input,
            history::cut_unheld_bins(&mut history, hold),
        );
    }

    alerts.raise(
        AlertKind::Input,
        doubt_about_zones(context, &history, span, tally),
    );
    judge_empty_bins(context, &mut history)?;
    Ok(history)
}

fn new_bins<'a>(context: Context, span: Span, tally: &'a Tally) -> NewBins<'a> {
    NewBins {
        span,
        end_is_given: context.settings.window.end.is_some(),
        pings: matches!(context.input.source, Source::Pings).then_some(&tally.volumes),
        has_hold: context.settings.hold.is_some(),
    }
}

/// Whether this job counts moves, whose first bin needs the pings of the bin before it.
fn counts_flows(context: Context) -> bool {
    context.settings.flows && matches!(context.input.source, Source::Pings)
}

fn has_earlier_pings(context: Context, tally: &Tally) -> bool {
    tally.latest_early.is_some() || context.input.listing.folders_before > 0
}

/// A warning if the span has pings, and none of them lies in a zone.
fn doubt_about_zones(
    context: Context,
    history: &History,
    span: Span,
    tally: &Tally,
) -> Option<String> {
    let has_zones = context.input.polygons.zones.is_some();
    let has_pings = tally
        .volumes
        .range(Timestamp::from_seconds(span.start.seconds())..)
        .next()
        .is_some();
    let has_counts = history.feed[history.earlier_bins - history.forgotten..]
        .iter()
        .any(|feed| feed.rows > 0);
    (has_zones && has_pings && !has_counts)
        .then(|| "no ping lies in any zone; check that the zones are of the same place, with longitude first".into())
}

/// Decides which bins are outages.
///
/// Another run's counts come with their missing bins, which stand unless a flag, or the run that an
/// update carries on, has more to say about outages.
fn judge_empty_bins(context: Context, history: &mut History) -> Result<()> {
    let settings = context.settings;
    if let Some(run) = context.input.source.run() {
        match run.state() {
            Ok(state) => history::take_over_deliveries(history, &state.history),
            // The counts can be modelled without what the run knew of their pings.
            Err(Error::User(_)) => {}
            Err(error) => return Err(error),
        }
        history::take_over_missing_bins(history, &run.manifest);
        if settings.given.time.empty_bins.is_none() {
            return Ok(());
        }
    }
    history::find_outages(history, settings.flags.time.empty_bins(), settings.train);
    Ok(())
}

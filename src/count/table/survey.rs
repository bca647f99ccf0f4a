//! A first look at a plain table of counts, for what must be the same in all the tasks that read
//! it.

use std::collections::BTreeSet;

use datafusion::error::Result as EngineResult;
use throng_core::time::{BinWidth, Clock, DAY, DateOrder, Seconds, TimeFormat, Timestamp, Zone};

use crate::count::input::Context;
use crate::count::pings::DATE_ORDER_ADVICE;
use crate::engine::Steps;
use crate::error::{Result, refuse};
use crate::exec::{Blueprint, Branch, Contents, Discard, InputTable, Plan, Step};
use crate::input::{CountColumns, DataFile, KeySurvey, Tally};
use crate::store::{Keys, Run};

/// What must be known of a table before its counts are read.
pub struct TableShape {
    pub keys: Keys,
    pub clock: Clock,
    pub columns: CountColumns,
    /// The order of day and month, if the data had to settle it.
    pub date_order: Option<DateOrder>,
    /// The table's columns as a list in a message, if no key was found among them.
    pub unkeyed: Option<String>,
}

impl TableShape {
    /// The shape of another run's counts, which its manifest gives.
    pub fn of_run(run: &Run, context: Context) -> Self {
        Self {
            keys: run.manifest.keys.clone(),
            clock: context.settings.clock,
            columns: context.count_columns(),
            date_order: None,
            unkeyed: None,
        }
    }
}

/// Reads a table's keys and times, and keeps no row. It has no shuffle.
///
/// ```text
/// DiscardExec
///   DataSourceExec: counts
/// ```
struct SurveyCounts<'a> {
    files: &'a [DataFile],
    columns: CountColumns,
}

impl Blueprint for SurveyCounts<'_> {
    type Findings = (Tally, KeySurvey);

    fn plan(&self, step: &mut Step) -> EngineResult<Plan> {
        let table = InputTable::new(
            Contents::UnknownCounts(self.columns.clone()),
            self.files,
            step,
        )?;
        Ok(Branch::scan_first(&table, 0, &[])?.end_with(Discard))
    }
}

/// Finds a table's keys, its bin width and its order of day and month.
pub fn survey(steps: &mut Steps, context: Context, is_update: bool) -> Result<TableShape> {
    let Context { input, settings } = context;
    let mut columns = context.count_columns();
    let mut read = |columns| {
        steps.run(
            "reading counts",
            &SurveyCounts {
                files: &input.listing.files,
                columns,
            },
        )
    };

    let mut surveying = columns.clone();
    surveying.times.surveying = true;
    let (mut tally, mut found) = read(surveying)?;
    let date_order = tally
        .dates
        .settle(input.conventions.date_order, DATE_ORDER_ADVICE)?;
    let date_order = date_order.filter(|_| columns.times.format.is_none());
    if let Some(order) = date_order {
        columns.times.format = Some(TimeFormat::Order(order));
        (tally, found) = read(columns.clone())?;
    }
    tally.check(&input.name)?;
    columns.in_order = tally.has_repeated_hour;

    let keys = match found.keys {
        Some(keys) => keys,
        None if steps.is_dry_run() => context.keys(),
        None => refuse!(
            "{} has no rows; give a table of cell, bin_start and count",
            input.name
        ),
    };

    let zone = settings.clock.zone;
    let spacing = spacing(&found.times, zone, &input.name);
    let width = settings
        .given
        .time
        .bin
        .map_or_else(|| spacing.clone(), Ok)?;
    let wider = spacing
        .ok()
        .filter(|spacing| spacing.seconds() > width.seconds());
    if let Some(wider) = wider.filter(|_| is_update && found.times.len() > 2) {
        steps.warn(&format!(
            "the times in {} are {wider} apart, but the saved run has {width} bins; check that it counts the same bins",
            input.name
        ));
    }
    Ok(TableShape {
        keys,
        clock: Clock { zone, width },
        columns,
        date_order,
        unkeyed: tally.unkeyed,
    })
}

/// The width of the bins that start at these microseconds, by their gaps on the local clock.
fn spacing(times: &BTreeSet<i64>, zone: Zone, input: &str) -> Result<BinWidth> {
    if times.is_empty() {
        // No time could be read. Any width will do for the step that shows the row.
        return Ok(BinWidth::DEFAULT);
    }
    let local: BTreeSet<i64> = times
        .iter()
        .map(|&time| zone.local_seconds(Timestamp::from_micros(time)))
        .collect();
    let gaps: Vec<i64> = local
        .iter()
        .zip(local.iter().skip(1))
        .map(|(before, after)| after - before)
        .collect();

    match (gaps.iter().copied().min(), BinWidth::from_gaps(&gaps)) {
        (Some(..=DAY), Some(width)) => Ok(width),
        (Some(least), _) if least > DAY && gaps.len() > 1 => refuse!(
            "the times in {input} are {} or more apart, and bins over a day are not supported; give daily or finer counts, or pass --bin if these are such",
            Seconds(least)
        ),
        _ => refuse!(
            "cannot tell the bin width from the times in {input}; pass --bin, with a width from 1m to 1d that divides a day"
        ),
    }
}

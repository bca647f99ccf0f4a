//! Takes in counts that were made elsewhere: checks them, and copies them into the run.

use std::collections::BTreeSet;

use datafusion::arrow::datatypes::{Schema, SchemaRef};

use super::span::Counts;
use super::{CountSource, Flags, Job, Settings, Steps};
use crate::count::Merge;
use crate::error::{Error, Result, refuse, user};
use crate::exec::Findings;
use crate::input::{CountColumns, Tally, TimeOptions, keys_among};
use crate::plan::{Counted, Regroup, Survey};
use crate::settings::set_flags;
use crate::store::{Keys, Location, Run, Table};
use throng_core::time::{BinWidth, Clock, DAY, DateOrder, Length, TimeFormat, Timestamp};

/// The run whose directory, or whose `counts/`, the path names.
pub fn find_run(path: &str) -> Result<Option<Run>> {
    let location = Location::parse(path)?;
    if location.file()?.is_some() {
        return Ok(None);
    }
    match (Run::find(&location)?, location.parent()) {
        (None, Some(parent)) if location.name() == Table::Counts.name() => match Run::find(&parent) {
            // The rights may cover only the table.
            Err(Error::Denied(_)) => Ok(None),
            found => found,
        },
        (run, _) => Ok(run),
    }
}

/// The columns that `forecasts` will have for a table of counts with these. Checks the flags as far as that tells.
pub fn forecasts_schema(counts: &Schema, flags: &Flags) -> Result<SchemaRef> {
    if let Some(flag) = set_flags(&flags.pings).keys().next() {
        refuse!("{flag} is about pings, and has no meaning for a table of counts; drop it");
    }
    let settings = Settings::for_table(flags.clone())?;
    let mut keys = keys_among(counts, &flags.counts.key_column);
    keys.0.iter_mut().for_each(|column| column.text &= settings.grid.is_none());
    let intervals = settings.options.map(|options| options.intervals).unwrap_or_default();
    Ok(Table::Forecasts.schema(&keys, &intervals, &[]))
}

/// What a first look at a table finds.
struct Surveyed {
    keys: Keys,
    clock: Clock,
    date_order: Option<DateOrder>,
    tally: Tally,
}

impl Job {
    pub(super) fn import(&self, steps: &mut Steps) -> Result<Counts> {
        let mut columns = self.count_columns();
        let Surveyed { mut keys, clock, date_order, tally } = match &self.origin {
            CountSource::Counts(run) => Surveyed {
                keys: run.manifest.keys.clone(),
                clock: self.settings.clock,
                date_order: None,
                tally: Tally::default(),
            },
            _ => self.survey(steps, &mut columns.times)?,
        };
        columns.in_order = tally.has_repeated_hour;
        if let Some((run, _)) = &self.previous {
            keys = run.manifest.keys.clone();
        } else if self.settings.grid.is_some() {
            keys.0.iter_mut().for_each(|column| column.text = false);
        }
        if keys.is_flow() && self.settings.options.as_ref().is_some_and(|options| options.signals() > 0) {
            refuse!(
                "--parent-level and --neighbours have no meaning for flows, since a pair of cells has neither; drop them"
            );
        }
        let found = steps.run("checking counts", &self.checking(&keys, clock, columns, tally.unkeyed))?;
        let absent_rows = self.doubt_about_absent_rows(&found);
        let mut counts = Counts { date_order, ..self.settle(steps, keys, clock, found)? };
        counts.warnings.extend(absent_rows);
        Ok(counts)
    }

    /// A table that writes its zeros would have written these too.
    fn doubt_about_absent_rows(&self, found: &Findings) -> Option<String> {
        let has_zeros = found.feed.values().any(|feed| feed.rows > feed.occupied);
        let full = found.feed.values().map(|feed| feed.rows).max()? * found.feed.len() as u64;
        let is_open = matches!(self.origin, CountSource::CountTable) && self.flags.counts.absent.is_none();
        (is_open && has_zeros && found.tally.rows_used() < full).then(|| {
            "the table has zeros, but some keys have no row in some bins, which was taken for zero too; if those are unknown, pass --absent missing".into()
        })
    }

    /// Another run's counts have their own columns, whatever the flags say.
    pub(super) fn count_columns(&self) -> CountColumns {
        if matches!(self.origin, CountSource::Counts(_)) {
            return CountColumns::STORED;
        }
        let Flags { time, counts, .. } = self.settings.flags.clone();
        CountColumns {
            time: time.time_column,
            key: counts.key_column,
            count: counts.count_column,
            names: time.columns,
            times: self.settings.times(),
            in_order: false,
        }
    }

    /// The step that checks the input's counts, and copies them. `unkeyed` is as in [`Merge::Refuse`].
    pub(super) fn checking(
        &self,
        keys: &Keys,
        clock: Clock,
        columns: CountColumns,
        unkeyed: Option<String>,
    ) -> Regroup {
        let mut regroup = self.regroup(keys, clock, self.window(), Counted::Table);
        regroup.files = self.listing.files.clone();
        regroup.merge = Merge::Refuse { input: self.input_name.clone(), zone: columns.times.zone, unkeyed };
        regroup.format.columns = columns;
        regroup
    }

    /// Finds a plain table's keys, bin width and order of day and month. Sets the order in `times`.
    fn survey(&self, steps: &mut Steps, times: &mut TimeOptions) -> Result<Surveyed> {
        let mut look = |times: TimeOptions| {
            steps.run(
                "reading counts",
                &Survey::Counts(&self.listing.files, CountColumns { times, ..self.count_columns() }),
            )
        };
        let mut found = look(TimeOptions { surveying: true, ..times.clone() })?;
        let date_order = self.date_order(&found.tally.dates)?.filter(|_| times.format.is_none());
        if let Some(order) = date_order {
            times.format = Some(TimeFormat::Order(order));
            found = look(times.clone())?;
        }
        found.tally.check(&self.input_name)?;
        let keys = found
            .survey
            .keys
            .ok_or_else(|| user!("{} has no rows; give a table of cell, bin_start and count", self.input_name))?;
        let width = self.flags.time.bin.map_or_else(|| self.spacing(&found.survey.times), Ok)?;
        let times = &found.survey.times;
        if let Some(wider) = self
            .spacing(times)
            .ok()
            .filter(|spacing| self.previous.is_some() && times.len() > 2 && spacing.seconds() > width.seconds())
        {
            steps.engine.progress.warn(&format!("the times in {} are {wider} apart, but the saved run has {width} bins; check that it counts the same bins", self.input_name));
        }
        Ok(Surveyed { keys, clock: Clock { width, ..self.settings.clock }, date_order, tally: found.tally })
    }

    fn spacing(&self, times: &BTreeSet<i64>) -> Result<BinWidth> {
        let zone = self.settings.clock.zone;
        let local: BTreeSet<i64> = times.iter().map(|&time| zone.local_seconds(Timestamp::from_micros(time))).collect();
        let gaps: Vec<i64> = local.iter().zip(local.iter().skip(1)).map(|(before, after)| after - before).collect();
        match BinWidth::from_gaps(&gaps).filter(|_| gaps.iter().any(|&gap| gap <= DAY)) {
            Some(width) => Ok(width),
            // No time could be read. Any width will do for the pass that shows the row.
            None if times.is_empty() => Ok(BinWidth::DEFAULT),
            None if gaps.len() > 1 && gaps.iter().all(|&gap| gap > DAY) => refuse!(
                "the times in {} are {} or more apart, and bins over a day are not supported; give daily or finer counts, or pass --bin if these are such",
                self.input_name,
                Length::Seconds(gaps.iter().copied().min().unwrap_or(DAY))
            ),
            None => refuse!(
                "cannot tell the bin width from the times in {}; pass --bin, with a width from 1m to 1d that divides a day",
                self.input_name
            ),
        }
    }
}

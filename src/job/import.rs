//! Takes in counts that were made elsewhere: checks them, and copies them into the run.

use std::collections::BTreeSet;

use super::span::Counts;
use super::{Job, Origin, Steps};
use crate::error::{Error, Result, refuse, user};
use crate::input::{TimeColumn, TimeOptions};
use crate::plan::{Counted, Merge, Regroup, Survey};
use crate::store::{Keys, Location, Run, Table};
use crate::time::{BinWidth, Clock, DAY, DateOrder, MICROS, TimeFormat};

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

impl Job {
    pub(super) fn import(&self, steps: &mut Steps) -> Result<Counts> {
        let mut time = self.time_column();
        let (mut keys, clock, date_order) = match &self.origin {
            Origin::Counts(run) => (run.manifest.keys.clone(), self.settings.clock, None),
            _ => self.survey(steps, &mut time.times)?,
        };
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
        let found = steps.run("checking counts", &self.checking(&keys, clock, time))?;
        Ok(Counts { date_order, ..self.settle(steps, keys, clock, found)? })
    }

    /// Another run's counts have their own time column, whatever the flags say.
    pub(super) fn time_column(&self) -> TimeColumn {
        let name = self.settings.columns().time.filter(|_| !matches!(self.origin, Origin::Counts(_)));
        TimeColumn { name, times: self.settings.times() }
    }

    /// The step that checks the input's counts, and copies them.
    pub(super) fn checking(&self, keys: &Keys, clock: Clock, time: TimeColumn) -> Regroup {
        let mut regroup = self.regroup(keys, clock, self.window(), Counted::Table);
        regroup.files = self.listing.files.clone();
        regroup.merge = Merge::Refuse { input: self.input_name.clone(), zone: time.times.zone };
        regroup.format.time = time;
        regroup
    }

    /// Finds a plain table's keys, bin width and order of day and month. Sets the order in `times`.
    fn survey(&self, steps: &mut Steps, times: &mut TimeOptions) -> Result<(Keys, Clock, Option<DateOrder>)> {
        let mut look = |times: TimeOptions| {
            steps
                .run("reading counts", &Survey::Counts(&self.listing.files, TimeColumn { times, ..self.time_column() }))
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
        Ok((keys, Clock { width, ..self.settings.clock }, date_order))
    }

    fn spacing(&self, times: &BTreeSet<i64>) -> Result<BinWidth> {
        let zone = self.settings.clock.zone;
        let local: BTreeSet<i64> =
            times.iter().map(|time| time.div_euclid(MICROS)).map(|time| time + zone.offset(time)).collect();
        let gaps: Vec<i64> = local.iter().zip(local.iter().skip(1)).map(|(before, after)| after - before).collect();
        match BinWidth::from_gaps(&gaps).filter(|_| gaps.iter().any(|&gap| gap <= DAY)) {
            Some(width) => Ok(width),
            // No time could be read. Any width will do for the pass that shows the row.
            None if times.is_empty() => Ok(BinWidth::DEFAULT),
            None => refuse!(
                "cannot tell the bin width from the times in {}; pass --bin, with a width from 1m to 1d that divides a day",
                self.input_name
            ),
        }
    }
}

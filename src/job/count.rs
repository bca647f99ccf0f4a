//! Counts pings.

use super::span::{Counts, floor};
use super::{Job, Steps};
use crate::error::{Error, Result};
use crate::grid::{Levels, Splits};
use crate::input::{DateEvidence, PingFormat, TimeOptions};
use crate::model::BinState;
use crate::plan::{Blueprint, CountAgents, CountPositions, Counted, Findings, PingsToCount, Position, Regroup, Survey};
use crate::store::{Keys, Written};
use crate::time::{DateOrder, MICROS, TimeFormat, Window};

/// The same pings, in cells of only the coarsest level.
pub(super) fn at_coarsest<'a>(pings: &PingsToCount<'a>) -> PingsToCount<'a> {
    let mut pings = pings.clone();
    pings.cells.levels = Levels::single(pings.cells.levels.coarsest);
    pings
}

/// The same pings, in cells of every level but the finest.
pub(super) fn at_splittable<'a>(pings: &PingsToCount<'a>) -> PingsToCount<'a> {
    let mut pings = pings.clone();
    pings.cells.levels.finest -= 1;
    pings.cells.splits = None;
    pings
}

impl Job {
    pub(super) fn count(&self, steps: &mut Steps) -> Result<Counts> {
        let mut format = self.ping_format();
        match self.count_with(steps, format.clone()) {
            Err(Error::DateOrder(_)) => {
                let times = TimeOptions { surveying: true, ..format.times.clone() };
                let survey = Survey::Pings(&self.listing.files, PingFormat { times, ..format.clone() }, self.window());
                let date_order = self.date_order(&steps.run("reading dates", &survey)?.tally.dates)?;
                format.times.format = date_order.map(TimeFormat::Order);
                Ok(Counts { date_order, ..self.count_with(steps, format)? })
            }
            outcome => outcome,
        }
    }

    pub(super) fn ping_format(&self) -> PingFormat {
        let daily = self.settings.clock.width.per_day() == 1;
        PingFormat { columns: self.settings.columns(), times: self.settings.times(), daily }
    }

    pub(super) fn pings_to_count(&self, format: PingFormat, splits: Splits) -> Result<PingsToCount<'_>> {
        let mut cells = self.settings.cells().ok_or_else(|| Error::internal("pings have no grid"))?;
        cells.splits = Some(splits);
        Ok(PingsToCount {
            files: &self.listing.files,
            format,
            window: self.window(),
            clock: self.settings.clock,
            cells,
        })
    }

    /// The order that the data shows, or failing that the one that the run before found.
    pub(super) fn date_order(&self, evidence: &DateEvidence) -> Result<Option<DateOrder>> {
        evidence.settle(
            self.previous.as_ref().and_then(|(run, _)| run.manifest.date_order),
            "pass --time-format dmy or --time-format mdy",
        )
    }

    fn count_with(&self, steps: &mut Steps, format: PingFormat) -> Result<Counts> {
        let unsplit = self.pings_to_count(format.clone(), Splits::default())?;
        let splits = match &self.previous {
            Some((_, carried)) => carried.splits.clone(),
            None if unsplit.cells.levels.varies() => self.find_splits(steps, &unsplit)?,
            None => Splits::default(),
        };
        let flows = self.settings.flows;
        let pings = self.pings_to_count(format, splits.clone())?;
        let found = self.count_in(steps, "counting", pings, flows, Counted::Table)?;
        Ok(Counts { splits, ..self.settle(steps, Keys::counted(flows), self.settings.clock, found)? })
    }

    /// The step that reads the pings and, if its counts are partial, the one that adds them up, with no files yet.
    pub(super) fn counting<'a>(
        &self,
        mut pings: PingsToCount<'a>,
        flows: bool,
        counted: Counted,
    ) -> (Box<dyn Blueprint + 'a>, Option<Regroup>) {
        let position = self.settings.position;
        if position == Position::All {
            return (Box::new(CountAgents { pings, counted }), None);
        }
        let PingsToCount { window, clock, .. } = pings;
        if flows {
            // The first bin's flows start in the bin before it.
            pings.window.start = window.start.map(|start| floor(clock, floor(clock, start) - 1));
        }
        let positions = CountPositions { pings, position, flows, lead_in_ends: window.range().start };
        (Box::new(positions), Some(self.regroup(&Keys::counted(flows), clock, window, counted)))
    }

    fn count_in(
        &self,
        steps: &mut Steps,
        stage: &str,
        pings: PingsToCount,
        flows: bool,
        counted: Counted,
    ) -> Result<Findings> {
        let (reading, adding_up) = self.counting(pings, flows, counted);
        let read = steps.run(stage, &*reading)?;
        let Some(adding_up) = adding_up else { return Ok(read) };
        let files = read.files.iter().map(Written::entry).collect();
        Ok(Findings { tally: read.tally, ..steps.run("adding up", &Regroup { files, ..adding_up })? })
    }

    /// Counts once at the coarsest level to find the training window, then at every level within it.
    fn find_splits(&self, steps: &mut Steps, pings: &PingsToCount) -> Result<Splits> {
        let found = self.count_in(steps, "finding the span", at_coarsest(pings), false, Counted::Table)?;
        let Counts { history, span, .. } = self.settle(steps, Keys::counted(false), self.settings.clock, found)?;
        let training = history.new_bins().take(self.settings.train);
        let bins: std::collections::BTreeSet<i64> =
            training.filter(|(_, state)| *state == BinState::Observed).map(|(bin, _)| bin.start).collect();
        let end = span[1].min(history.start_of(self.settings.train.min(history.end())) * MICROS);
        let pings = PingsToCount { window: Window { start: Some(span[0]), end: Some(end) }, ..at_splittable(pings) };
        let total = self.settings.flags.pings.split_above.unwrap_or(0.0) * bins.len() as f64;
        let busy = self.count_in(steps, "sizing cells", pings, false, Counted::BusyCells { total, bins })?;
        Ok(Splits::new(busy.busy_cells))
    }
}

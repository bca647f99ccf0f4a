//! Counts pings.

use super::span::{Counts, floor};
use super::{Job, Steps};
use crate::error::{Error, Result};
use crate::grid::{Levels, Splits};
use crate::input::{DateEvidence, Pings, TimeOptions};
use crate::model::BinState;
use crate::plan::{Cells, Counted, Findings, Position, Positions, Survey, Visits, Work};
use crate::store::{Keys, Written};
use crate::time::{DateOrder, MICROS, TimeFormat, Window};

impl Job {
    pub(super) fn count(&self, steps: &mut Steps) -> Result<Counts> {
        let mut pings = Pings {
            columns: self.settings.columns(),
            times: self.settings.times(),
            window: self.window(),
            daily: self.settings.clock.width.per_day() == 1,
        };
        match self.count_with(steps, &pings) {
            Err(Error::DateOrder(_)) => {
                let survey = Pings { times: TimeOptions { surveying: true, ..pings.times.clone() }, ..pings.clone() };
                let evidence =
                    steps.run_on("reading dates", Work::Survey(Survey::Pings(survey)), &self.found.files)?.tally.dates;
                let date_order = self.date_order(&evidence)?;
                pings.times.format = date_order.map(TimeFormat::Order);
                Ok(Counts { date_order, ..self.count_with(steps, &pings)? })
            }
            outcome => outcome,
        }
    }

    /// The order that the data shows, or failing that the one that the run before found.
    pub(super) fn date_order(&self, evidence: &DateEvidence) -> Result<Option<DateOrder>> {
        evidence.settle(
            self.previous.as_ref().and_then(|(run, _)| run.manifest.date_order),
            "pass --time-format dmy or --time-format mdy",
        )
    }

    fn count_with(&self, steps: &mut Steps, pings: &Pings) -> Result<Counts> {
        let mut cells = self.settings.cells().ok_or_else(|| Error::internal("pings have no grid"))?;
        cells.splits = Some(match &self.previous {
            Some((_, carried)) => carried.splits.clone(),
            None if cells.levels.varies() => self.find_splits(steps, pings, &cells)?,
            None => Splits::default(),
        });
        let (flows, clock) = (self.settings.flows, self.settings.clock);
        let found = self.count_in(steps, "counting", pings, &cells, flows, Counted::Table)?;
        let counts = self.settle(steps, Keys::integers(if flows { Keys::FLOW } else { Keys::CELL }), clock, found)?;
        Ok(Counts { splits: cells.splits.unwrap_or_default(), ..counts })
    }

    fn count_in(
        &self,
        steps: &mut Steps,
        stage: &str,
        pings: &Pings,
        cells: &Cells,
        flows: bool,
        counted: Counted,
    ) -> Result<Findings> {
        let (mut pings, cells, clock, position) =
            (pings.clone(), cells.clone(), self.settings.clock, self.settings.position);
        if position == Position::All {
            return steps.run_on(stage, Work::Visits(Visits { pings, clock, cells, counted }), &self.found.files);
        }
        let window = pings.window;
        if flows {
            pings.window.start = window.start.map(|start| floor(clock, floor(clock, start) - 1));
        }
        let work = Positions { pings, clock, cells, position, flows, lead_in_ends: window.range().start };
        let partial = steps.run_on(stage, Work::Positions(work), &self.found.files)?;
        let regroup =
            self.regroup(&Keys::integers(if flows { Keys::FLOW } else { Keys::CELL }), clock, window, counted);
        let files: Vec<_> = partial.files.iter().map(Written::entry).collect();
        Ok(Findings { tally: partial.tally, ..steps.run_on("adding up", Work::Regroup(regroup), &files)? })
    }

    /// Counts once at the coarsest level to find the training window, then at every level within it.
    fn find_splits(&self, steps: &mut Steps, pings: &Pings, cells: &Cells) -> Result<Splits> {
        let Levels { coarsest, finest } = cells.levels;
        let coarse = Cells { levels: Levels::single(coarsest), ..cells.clone() };
        let found = self.count_in(steps, "finding the span", pings, &coarse, false, Counted::Table)?;
        let Counts { history, span, .. } =
            self.settle(steps, Keys::integers(Keys::CELL), self.settings.clock, found)?;
        let training = history.new_bins().take(self.settings.train);
        let bins: std::collections::BTreeSet<i64> =
            training.filter(|(_, state)| *state == BinState::Observed).map(|(bin, _)| bin.start).collect();
        let end = span[1].min(history.start_of(self.settings.train.min(history.end())) * MICROS);
        let pings = Pings { window: Window { start: Some(span[0]), end: Some(end) }, ..pings.clone() };
        let counted = Counted::BusyCells {
            total: self.settings.flags.pings.split_above.unwrap_or(0.0) * bins.len() as f64,
            bins,
        };
        let splittable = Cells { levels: Levels { coarsest, finest: finest - 1 }, ..cells.clone() };
        Ok(Splits::new(self.count_in(steps, "sizing cells", &pings, &splittable, false, counted)?.busy_cells))
    }
}

//! Counts pings.

use std::collections::BTreeSet;

use super::span::Counts;
use super::{Job, Steps};
use crate::count::{Cells, Places};
use crate::error::{Error, Result};
use crate::exec::Findings;
use crate::input::{AgentFrom, DataFile, DateEvidence, Filters, PingFormat};
use crate::plan::{
    AddUpStays, Blueprint, CountAgents, CountPositions, Counted, HoldAgents, PingsToCount, Regroup, Survey,
};
use crate::settings::Position;
use crate::store::{Keys, Written};
use throng_core::grid::{Levels, MapBox, Splits};
use throng_core::model::BinState;
use throng_core::time::{DateOrder, TimeFormat, Timestamp, Window};

/// For a range of levels, the same pings in cells of only the coarsest, and then of every level but the finest.
pub(super) fn to_size_cells<'a>(pings: &PingsToCount<'a>) -> Option<[PingsToCount<'a>; 2]> {
    let Places::Grid(Cells { grid, levels, .. }) = pings.places else { return None };
    let with = |levels| PingsToCount { places: Places::Grid(Cells { grid, levels, splits: None }), ..pings.clone() };
    levels.varies().then(|| [Levels::single(levels.coarsest), Levels { finest: levels.finest - 1, ..levels }].map(with))
}

/// The step that makes whole counts of what a count's first step wrote.
pub(super) enum AddingUp {
    Counts(Regroup),
    Stays(AddUpStays),
}

impl AddingUp {
    /// `read` is what the first step found.
    pub(super) fn after(self, read: &Findings) -> Box<dyn Blueprint> {
        let files = read.files.iter().map(|file| Written::entry(file).into()).collect();
        match self {
            Self::Counts(regroup) => Box::new(Regroup { files, ..regroup }),
            Self::Stays(stays) => {
                // Agents are held past the last ping, where the span ends.
                let end = stays.window.end.or(read.tally.days.last().map(|last| last.just_after()));
                Box::new(AddUpStays { files, window: Window { end, ..stays.window }, ..stays })
            }
        }
    }
}

impl Job {
    pub(super) fn count(&self, steps: &mut Steps) -> Result<Counts> {
        let mut format = self.ping_format();
        let mut date_order = None;
        // The data may show how it must be read, and is then read again. Each of these comes once at most.
        loop {
            match self.count_with(steps, format.clone()) {
                Err(Error::DateOrder(_)) if date_order.is_none() => {
                    let order = self.find_date_order(steps, &format.surveying_dates())?;
                    format.times.format = order.map(TimeFormat::Order);
                    date_order = Some(order);
                }
                Err(Error::Longitudes(_)) if !format.longitudes_to_360 => format.longitudes_to_360 = true,
                outcome => {
                    let longitudes_to_360 = format.longitudes_to_360;
                    return outcome.map(|counts| Counts {
                        date_order: date_order.flatten(),
                        longitudes_to_360,
                        ..counts
                    });
                }
            }
        }
    }

    /// A night surveys only the files that have come. If those contradict the last run, the whole input decides.
    fn find_date_order(&self, steps: &mut Steps, surveying: &PingFormat) -> Result<Option<DateOrder>> {
        let mut survey = |files: &[DataFile]| {
            let found = steps.run("reading dates", &Survey::Pings(files, surveying, self.window()))?;
            self.date_order(&found.tally.dates)
        };
        if let Some(base) = self.base() {
            let order = survey(&base.arrivals(&self.listing.files))?;
            if base.run.manifest.date_order.is_none_or(|earlier| order == Some(earlier)) {
                return Ok(order);
            }
        }
        survey(&self.listing.files)
    }

    pub(super) fn ping_format(&self) -> PingFormat {
        let ends_within_a_bin =
            self.previous.as_ref().filter(|(_, own)| own.history.states.last() == Some(&BinState::Cut));
        let filters = Filters {
            condition: self.settings.flags.pings.r#where.clone(),
            bounds: self.settings.within.or_else(|| self.polygons.within.as_deref().map(MapBox::around)),
            seam: ends_within_a_bin.map(|(run, _)| Timestamp::from(run.manifest.span.end)),
        };
        PingFormat {
            columns: crate::input::ColumnFlags {
                agent: self.flags.pings.agent_column.clone(),
                lat: self.flags.pings.lat_column.clone(),
                lon: self.flags.pings.lon_column.clone(),
                time: self.flags.time.time_column.clone(),
                names: self.settings.flags.time.columns.clone(),
                agent_from: self.flags.pings.agent_from,
            },
            tops: self
                .tops
                .iter()
                .filter(|_| self.flags.pings.agent_from == Some(AgentFrom::Folder))
                .cloned()
                .collect(),
            times: self.settings.times(),
            longitudes_to_360: self.run_before().is_some_and(|run| run.manifest.longitudes_to_360),
            clock: self.settings.clock,
            filters,
            by_file: false,
        }
    }

    /// The keys of this job's count of pings.
    pub(super) fn counted_keys(&self, flows: bool) -> Keys {
        Keys::counted(flows).of_zones(self.polygons.zones.as_deref())
    }

    pub(super) fn pings_to_count(&self, format: PingFormat, splits: Splits) -> Result<PingsToCount<'_>> {
        let cells = self
            .settings
            .grid
            .zip(self.flags.pings.level)
            .map(|(grid, levels)| Places::Grid(Cells { grid, levels, splits: Some(splits) }));
        let places = self.polygons.zones.clone().map(Places::Zones).or(cells);
        Ok(PingsToCount {
            files: &self.listing.files,
            format,
            within: self.polygons.within.clone(),
            window: self.window(),
            clock: self.settings.clock,
            places: places.ok_or_else(|| Error::internal("pings have no grid"))?,
        })
    }

    /// The order that the data shows, or failing that the one that the run before found.
    pub(super) fn date_order(&self, evidence: &DateEvidence) -> Result<Option<DateOrder>> {
        evidence.settle(
            self.run_before().and_then(|run| run.manifest.date_order),
            "pass --time-format dmy or --time-format mdy",
        )
    }

    fn count_with(&self, steps: &mut Steps, format: PingFormat) -> Result<Counts> {
        let splits = match (&self.incremental, &self.previous) {
            (Some(incremental), _) => return self.count_changes(steps, incremental, format),
            (None, Some((_, carried))) => carried.splits.clone(),
            (None, None) => self.find_splits(steps, &format)?,
        };
        let flows = self.settings.flows;
        let pings = self.pings_to_count(format, splits.clone())?;
        let found = self.count_in(steps, "counting", pings, flows, Counted::Table)?;
        Ok(Counts { splits, ..self.settle(steps, self.counted_keys(flows), self.settings.clock, found)? })
    }

    /// The step that reads the pings and, if it leaves no whole counts, the one that adds them up.
    pub(super) fn counting<'a>(
        &self,
        mut pings: PingsToCount<'a>,
        flows: bool,
        counted: Counted,
    ) -> (Box<dyn Blueprint + 'a>, Option<AddingUp>) {
        let PingsToCount { window, clock, .. } = pings;
        let lead_in_ends = window.span().start;
        pings.window = self.settings.with_lead_in(window, flows);
        if let Some(hold) = self.settings.hold {
            let window = Window { start: window.start.map(|start| clock.floor(start)), ..window };
            let stays =
                AddUpStays { files: Vec::new(), places: pings.places.clone(), width: clock.width, window, counted };
            return (Box::new(HoldAgents { pings, hold, lead_in_ends }), Some(AddingUp::Stays(stays)));
        }
        match self.settings.position {
            Position::All => (Box::new(CountAgents { pings, counted }), None),
            position => {
                let regroup = self.regroup(&self.counted_keys(flows), clock, window, counted);
                (Box::new(CountPositions { pings, position, flows, lead_in_ends }), Some(AddingUp::Counts(regroup)))
            }
        }
    }

    pub(super) fn count_in(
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
        let added = steps.run("adding up", &*adding_up.after(&read))?;
        Ok(Findings { tally: read.tally, unheld_totals: read.unheld_totals, ..added })
    }

    /// Counts once at the coarsest level to find the training window, then at every level within it.
    pub(super) fn find_splits(&self, steps: &mut Steps, format: &PingFormat) -> Result<Splits> {
        let pings = self.pings_to_count(format.clone(), Splits::default())?;
        let Some([coarsest, splittable]) = to_size_cells(&pings) else { return Ok(Splits::default()) };
        let found = self.count_in(steps, "finding the span", coarsest, false, Counted::Table)?;
        let Counts { history, span, .. } = self.settle(steps, Keys::counted(false), self.settings.clock, found)?;
        let training = history.new_bins().take(self.settings.train);
        let bins: BTreeSet<Timestamp> =
            training.filter(|(_, state)| *state == BinState::Observed).map(|(bin, _)| bin.start).collect();
        let end = span.end.min(history.start_of(self.settings.train.min(history.end())));
        let pings = PingsToCount { window: Window { start: Some(span.start), end: Some(end) }, ..splittable };
        let total = self.settings.flags.pings.split_above.unwrap_or(0.0) * bins.len() as f64;
        let busy = self.count_in(steps, "sizing cells", pings, false, Counted::BusyCells { total, bins })?;
        Ok(Splits::new(busy.busy_cells))
    }
}

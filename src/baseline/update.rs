//! The run that `update` carries on.

use throng_core::model::BinState;
use throng_core::time::Timestamp;

use crate::error::{Result, refuse};
use crate::settings::{Flags, inherit};
use crate::store::{Location, Polygons, Run, RunState};

/// A finished run with models.
pub struct Update {
    pub run: Run,
    pub state: RunState,
    /// The saved state of a series that has always been empty, from which a new series starts.
    pub empty_series: Vec<u8>,
}

impl Update {
    /// Opens the run that `--from` names.
    pub fn open(path: &str) -> Result<Self> {
        let run = Run::open(&Location::parse(path)?)?;
        let mut state = run.state()?;
        let Some(empty_series) = state.empty_series.take() else {
            refuse!(
                "{} has counts but no models to carry on; make them with `throng forecast` or `throng run`",
                run.location
            );
        };
        Ok(Self {
            run,
            state,
            empty_series,
        })
    }

    /// Where the run's last bin ends, and so where the update starts.
    pub fn end(&self) -> Timestamp {
        self.state.history.end_time()
    }

    /// Where the run's data ended, if that cut its last bin short.
    pub fn cut_at(&self) -> Option<Timestamp> {
        let last_is_cut = self.state.history.states.last() == Some(&BinState::Cut);
        last_is_cut.then(|| self.run.manifest.span.end.into())
    }

    /// The flags of the update: those that were `given`, over the run's own.
    pub fn inherit(&self, given: &Flags, reads_pings: bool) -> Result<Flags> {
        let has_places =
            self.run.manifest.settings.contains_key("level") || self.state.polygons.zones.is_some();
        if reads_pings && !has_places {
            refuse!(
                "{} was made from a count table, so it has no cells to count pings in; give --counts",
                self.run.location
            );
        }
        inherit::from_previous(given, &self.run, reads_pings)
    }

    /// Refuses another run's counts, unless its pings were counted as this run's were.
    pub fn check_counted_alike(&self, counts: &Run) -> Result<()> {
        let Some(difference) = self.difference_from(counts)? else {
            return Ok(());
        };
        refuse!(
            "{} conflicts with {}, since {difference}; count the new pings as the saved run did, or give them with --input",
            counts.location,
            self.run.location
        )
    }

    fn difference_from(&self, counts: &Run) -> Result<Option<String>> {
        // A run that was made from a plain table does not know how its counts came about.
        if !inherit::is_of_pings(&self.run) || !inherit::is_of_pings(counts) {
            return Ok(None);
        }
        if let Some(difference) = inherit::difference_in_counting(counts, &self.run)? {
            return Ok(Some(difference));
        }
        let polygons = &self.state.polygons;
        let has_others = *polygons != Polygons::default() && counts.state()?.polygons != *polygons;
        Ok(has_others.then(|| "it was made with other polygons".into()))
    }
}

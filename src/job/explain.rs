//! `--explain`: the plans that a job would run. No data is read, and nothing is written.
//!
//! A later step's files do not exist yet, so its scan shows none. A step that only some data needs,
//! such as one that settles the order of day and month, is left out.

use super::count::to_size_cells;
use super::{CountSource, Job};
use crate::engine::{Engine, Explained};
use crate::error::Result;
use crate::exec::Findings;
use crate::plan::{Blueprint, Counted, Survey};
use crate::store::{Keys, Table};
use throng_core::grid::Splits;
use throng_core::model::History;
use throng_core::time::Timestamp;

impl Job {
    pub fn explain(&self, engine: &Engine) -> Result<Vec<Explained>> {
        let mut plans = Vec::new();
        let mut show = |stage: &str, blueprint: &dyn Blueprint| {
            engine.explain(stage, blueprint, &self.output).map(|plan| plans.push(plan))
        };
        let keys = self.expected_keys();
        let clock = self.settings.clock;
        if let CountSource::Pings = self.origin {
            let pings = self.pings_to_count(self.ping_format(), Splits::default())?;
            let mut counts = vec![("counting", pings.clone(), self.settings.flows, Counted::Table)];
            if let Some([coarsest, splittable]) = to_size_cells(&pings).filter(|_| self.run_before().is_none()) {
                let sizing = Counted::BusyCells { total: 0.0, bins: Default::default() };
                counts.insert(0, ("finding the span", coarsest, false, Counted::Table));
                counts.insert(1, ("sizing cells", splittable, false, sizing));
            }
            if self.base().is_some() {
                show("finding changes", &self.finding_bins(&[], self.ping_format())?)?;
            }
            for (stage, pings, flows, counted) in counts {
                let (first, adding_up) = self.counting(pings, flows, counted);
                show(stage, &*first)?;
                adding_up.map_or(Ok(()), |step| show("adding up", &*step.after(&Findings::default())))?;
            }
            if self.incremental.is_some() {
                show("adding counts", &self.picking(Vec::new(), Default::default(), Timestamp::EPOCH))?;
            }
        } else {
            let columns = self.count_columns();
            if let CountSource::CountTable = self.origin {
                show("reading counts", &Survey::Counts(&self.listing.files, columns.clone()))?;
            }
            show("checking counts", &self.checking(&keys, clock, columns, None))?;
        }
        if let Some(options) = &self.settings.options {
            let mut history = History::new(clock, Timestamp::EPOCH);
            history.covariate_names = self.extras.covariates.iter().flat_map(|all| all.layout.names.clone()).collect();
            show("modelling", &self.modelling(&keys, history, options, Vec::new())?)?;
        }
        let listed = if self.settings.options.is_some() { Table::Models } else { Table::Counts };
        self.listing_cells(&keys, listed, &[]).map_or(Ok(()), |cells| show("listing cells", &cells))?;
        Ok(plans)
    }

    /// A plain table's keys are not known until it is read, and are shown as `cell`.
    fn expected_keys(&self) -> Keys {
        match (&self.previous, &self.origin) {
            (Some((run, _)), _) => run.manifest.keys.clone(),
            (None, CountSource::Counts(run)) => run.manifest.keys.clone(),
            (None, _) => self.counted_keys(self.settings.flows),
        }
    }
}

//! The models' reduce side: one model for each key, whichever columns make the key.

use std::collections::BTreeSet;

use serde::{Deserialize, Serialize};

use super::model_tables::ModelTables;
use super::series_rows::{ParentName, unpack};
use crate::error::{Error, Result, quoted, refuse, user};
use crate::grid::Grid;
use crate::input::CovariateLayout;
use crate::lanes::arch;
use crate::model::{self, Channel, History, OnlyStates, Options, Series, Timeline, Value};
use crate::plan::Findings;
use crate::plan::shuffle::{Load, Spool, hash_bytes};
use crate::plan::task::Task;
use crate::store::Keys;
use crate::time::{MICROS, utc_text};

/// Enough series at a time to fill the lanes with alike ones.
const LOAD_BYTES: usize = 24 << 20;

#[derive(Debug, Clone, Serialize, Deserialize)]
pub struct Forecast {
    pub keys: Keys,
    pub grid: Option<Grid>,
    pub history: History,
    pub options: Options,
    /// The path and layout of covariates that differ by series.
    pub covariates: Option<(String, CovariateLayout)>,
    /// The run whose saved states are read, and the state that a series without one starts from.
    pub previous: Option<(String, Vec<u8>)>,
    /// If given, no other key is modelled.
    pub only: Option<BTreeSet<Vec<u8>>>,
}

impl Forecast {
    pub(super) fn reduce(&self, spool: Spool, task: &mut Task) -> Result<Findings> {
        let timeline = Timeline::new(self.history.clone(), self.options.clone());
        let mut tables = ModelTables::new(self, &timeline, task);
        let is_parent = |name: &[u8]| self.options.parent_level.is_some() && name.len() == size_of::<ParentName>();
        let slice_of = |name: &[u8], _: Option<&[i64; 2]>| (!is_parent(name)).then(|| hash_bytes(name));
        spool.for_each_load(LOAD_BYTES, slice_of, |load: &mut Load<2>| {
            let (mut values, mut bounds) = (Vec::with_capacity(load.rows.len()), Vec::new());
            for (name, rows) in load.by_name().iter() {
                let first = values.len();
                for same in rows.chunk_by(|a, b| a[0] == b[0]) {
                    values.push(self.combine(load.names.get(name), same, &timeline)?);
                }
                bounds.push(first..values.len());
            }
            let mut states = vec![None; bounds.len()];
            load.attachments.iter().for_each(|(name, state)| states[*name as usize] = Some(&state[..]));

            let (mut keys, mut series) = (Vec::new(), Vec::new());
            for (name, (own, state)) in (0..).zip(bounds.iter().zip(states)) {
                let (key, own) = (load.names.get(name), &values[own.clone()]);
                // Signals and covariates also come for keys that nobody has visited.
                match (own.first().is_some_and(|value| value.channel == Channel::Count), state) {
                    (false, None) => continue,
                    (true, None) => tables.findings.new_series += 1,
                    (true, Some(_)) => tables.findings.continued_series += 1,
                    (false, Some(_)) => {}
                }
                self.check_covariates(key, own, &timeline)?;
                let parent = self.parent_name_of(key).and_then(|parent| load.names.find(&parent));
                series.push(Series {
                    values: own,
                    shared: parent.map_or(&[], |parent| &values[bounds[parent as usize].clone()]),
                    saved: state.or(self.previous.as_ref().map(|(_, empty)| &empty[..])),
                    seed: xxhash_rust::xxh3::xxh3_64_with_seed(key, self.options.seed),
                });
                keys.push(key.to_vec());
            }
            tables.model(keys, |sink| model::run(arch(), &timeline, &series, sink))
        })?;
        tables.finish()
    }

    /// One value from all the rows for one channel and bin.
    #[inline]
    fn combine(&self, key: &[u8], rows: &[[i64; 2]], timeline: &Timeline) -> Result<Value> {
        let mut first = unpack(rows[0]);
        for other in rows[1..].iter().map(|&row| unpack(row)) {
            if let (Channel::Covariate(_), Some((path, _))) = (other.channel, &self.covariates) {
                let (label, start) =
                    (self.keys.label(key, self.grid), utc_text(timeline.bins[other.t as usize].start * MICROS));
                refuse!("{path} has a repeated key: {label} at {start}; keep one row for each key and bin");
            }
            first.value += other.value;
        }
        Ok(first)
    }

    fn check_covariates(&self, key: &[u8], values: &[Value], timeline: &Timeline) -> Result<()> {
        let Some((path, layout)) = &self.covariates else { return Ok(()) };
        let needed = timeline.forecast_bins();
        let gaps = (0..).zip(&layout.names).filter_map(|(which, name)| {
            let given = values.iter().filter(|value| value.channel == Channel::Covariate(which));
            let mut given = given.map(|value| value.t as usize).filter(|t| needed.contains(t));
            Some((needed.clone().find(|&t| given.next() != Some(t))?, name))
        });
        let Some((t, name)) = gaps.min() else { return Ok(()) };
        let (label, start) = (self.keys.label(key, self.grid), utc_text(timeline.bins[t].start * MICROS));
        refuse!(
            "{path} has no value of {} for {label} in the bin at {start}; give one for every bin up to the end of --ahead",
            quoted(name)
        )
    }

    /// `why` completes "the saved state ...".
    pub(super) fn unusable(&self, series: &str, why: &str) -> Error {
        user!("the saved state of {series} in {} {why}", self.previous.as_ref().map_or("the run", |(run, _)| run))
    }
}

/// Carries the state of a series that has always been empty through this run.
pub fn empty_series_state(work: &Forecast, timeline: &Timeline) -> Result<Vec<u8>> {
    let mut sink = OnlyStates { states: Vec::new(), unusable: |why: &str| work.unusable("the empty cell", why) };
    let saved = work.previous.as_ref().map(|(_, empty)| &empty[..]);
    model::run(arch(), timeline, &[Series { values: &[], shared: &[], saved, seed: 0 }], &mut sink)?;
    Ok(sink.states.concat())
}

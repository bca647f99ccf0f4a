//! `ZonesExec`: a row for each zone that a position is in. `ZoneKeysExec`: the zones' numbers to
//! their keys.
//!
//! Between the two a zone's number stands as its `cell`, so the count is the one that grids have.

use std::fmt;
use std::sync::Arc;

use datafusion::arrow::array::{ArrayRef, StringArray, UInt32Array};
use datafusion::arrow::compute::take;
use datafusion::arrow::datatypes::{DataType, Schema};
use datafusion::error::Result as EngineResult;
use serde::{Deserialize, Serialize};
use throng_core::grid::{AreaKey, Areas};

use super::cells::Located;
use crate::exec::columns::{field, floats, integer_column, integers};
use crate::exec::{Attached, Operator, Pipe, ShuffleRole};
use crate::input::{AGENT_TYPE, Tally};
use crate::store::{Keys, counts_schema, instant_type};

/// The `cell` of a sighting that is in no zone. It still ends the hold of the one before. No grid
/// has this cell.
pub const NOWHERE: i64 = -1 << 4;
/// Zones may overlap many times, so a batch is cut once it has this many rows.
const MOST_ROWS: usize = 1 << 16;
const ROWS_AT_ONCE: usize = 512;

/// Gives a row for each zone that a position is in. It takes `agent`, `lat`, `lon` and a column of
/// times.
#[derive(Debug, Clone, Serialize, Deserialize)]
pub struct Zones {
    pub zones: Attached<Arc<Areas>>,
    pub rows: Located,
}

impl fmt::Display for Zones {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        write!(
            f,
            "each zone that holds (lat, lon) as cell, {}",
            self.rows.kept().join(", ")
        )
    }
}

impl Operator for Zones {
    const NAME: &str = "ZonesExec";
    const ROLE: ShuffleRole = ShuffleRole::Passes;

    fn schema(&self) -> Schema {
        let types = [
            AGENT_TYPE,
            instant_type(),
            DataType::Float64,
            DataType::Float64,
        ];
        let kept = self
            .rows
            .kept()
            .iter()
            .zip(types)
            .map(|(name, data_type)| field(name, data_type));
        Schema::new(
            [field("cell", DataType::Int64)]
                .into_iter()
                .chain(kept)
                .collect::<Vec<_>>(),
        )
    }

    async fn run(self, pipe: &mut Pipe) -> EngineResult<()> {
        let zones = pipe.task.decoded_once(&self.zones)?;
        let mut tally = Tally::default();
        while let Some(batch) = pipe.next().await? {
            let lat = floats(batch.column(1));
            let lon = floats(batch.column(2));
            let mut start = 0;
            while start < lat.len() {
                let mut found = Found {
                    rows: Vec::with_capacity(lat.len()),
                    cells: Vec::with_capacity(lat.len()),
                };
                let first = start;
                let mut placed = 0;
                while start < lat.len() && found.rows.len() < MOST_ROWS {
                    let end = lat.len().min(start + ROWS_AT_ONCE);
                    placed += found.add(
                        &zones,
                        &lat[start..end],
                        &lon[start..end],
                        start,
                        self.rows == Located::Sightings,
                    );
                    start = end;
                }
                if self.rows == Located::Pings {
                    tally.outside_zones += (start - first - placed) as u64;
                }
                let is_one_each = placed == batch.num_rows() && found.rows.len() == placed;
                let rows = UInt32Array::from(found.rows);
                let mut columns = vec![integer_column(found.cells)];
                for name in self.rows.kept() {
                    let column = batch.column(batch.schema_ref().index_of(name)?);
                    columns.push(if is_one_each {
                        column.clone()
                    } else {
                        take(column, &rows, None)?
                    });
                }
                pipe.emit(columns).await?;
            }
        }
        Ok(pipe.task.report(&tally)?)
    }
}

/// Rows of a batch, each with a zone.
struct Found {
    rows: Vec<u32>,
    cells: Vec<i64>,
}

impl Found {
    /// Adds the points that begin at the row `first`. Returns how many of them gave a row.
    fn add(
        &mut self,
        zones: &Areas,
        lat: &[f64],
        lon: &[f64],
        first: usize,
        keeps_all: bool,
    ) -> usize {
        let mut placed = 0;
        // The first point that has no row yet.
        let mut next = 0;
        zones.locate(lat, lon, |row, zone| {
            if keeps_all {
                (next..row).for_each(|outside| self.push(first + outside, NOWHERE));
            }
            placed += usize::from(row >= next);
            next = row + 1;
            self.push(first + row, zone.into());
        });
        if keeps_all {
            (next..lat.len()).for_each(|outside| self.push(first + outside, NOWHERE));
        }
        if keeps_all { lat.len() } else { placed }
    }

    #[inline(always)]
    fn push(&mut self, row: usize, cell: i64) {
        self.rows.push(row as u32);
        self.cells.push(cell);
    }
}

/// The keys of the zones with these numbers.
pub fn keys_of(zones: &Areas, numbers: &[i64]) -> ArrayRef {
    let keys = numbers
        .iter()
        .map(|&number| &zones.all()[number as usize].key);
    if zones.has_text_keys() {
        let texts = keys.map(|key| {
            if let AreaKey::Text(text) = key {
                text.as_str()
            } else {
                ""
            }
        });
        Arc::new(StringArray::from_iter_values(texts))
    } else {
        integer_column(
            keys.map(|key| {
                if let AreaKey::Integer(key) = key {
                    *key
                } else {
                    0
                }
            })
            .collect(),
        )
    }
}

/// Gives counts their zones' own keys. It takes counts whose keys are zones' numbers.
#[derive(Debug, Clone, Serialize, Deserialize)]
pub struct ZoneKeys {
    pub zones: Attached<Arc<Areas>>,
    pub keys: Keys,
}

impl fmt::Display for ZoneKeys {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        write!(f, "each zone's own key as {}", self.keys.names().join(", "))
    }
}

impl Operator for ZoneKeys {
    const NAME: &str = "ZoneKeysExec";
    const ROLE: ShuffleRole = ShuffleRole::Passes;

    fn schema(&self) -> Schema {
        counts_schema(&self.keys)
    }

    async fn run(self, pipe: &mut Pipe) -> EngineResult<()> {
        let zones = pipe.task.decoded_once(&self.zones)?;
        while let Some(batch) = pipe.next().await? {
            let mut columns = batch.columns().to_vec();
            columns[..self.keys.0.len()]
                .iter_mut()
                .for_each(|column| *column = keys_of(&zones, integers(column)));
            pipe.emit(columns).await?;
        }
        Ok(())
    }
}

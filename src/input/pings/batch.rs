//! One batch of pings as columns, and the quick check that all of them are usable.

use std::ops::Range;
use std::sync::Arc;

use datafusion::arrow::array::{Array, ArrayRef, Float64Array, StringArray};
use datafusion::arrow::buffer::ScalarBuffer;
use throng_core::grid::Point;
use throng_core::lanes::arch;

use super::agent_id::{AgentId, NO_AGENT, OPTED_OUT, agent_column};
use super::position::Positions;
use crate::store::instants;

/// Some pings, whose columns are all of one length.
pub struct PingBatch {
    pub agents: Vec<AgentId>,
    /// The agents as text, if that is how they are wanted.
    pub names: Option<StringArray>,
    pub positions: Positions,
    /// Microseconds since 1970, or a stand-in for a row with no usable time.
    pub times: ScalarBuffer<i64>,
    /// Each one's row in the batch that was read, if some rows of that were left out.
    pub rows_read: Option<Vec<usize>>,
}

impl PingBatch {
    /// Whether every row has an agent, a usable position, and a time among these microseconds.
    pub fn is_clean(&self, usable: Range<i64>) -> bool {
        let Positions { lat, lon, .. } = &self.positions;
        lat.null_count() + lon.null_count() == 0
            && all_usable(
                &self.agents,
                lat.values(),
                lon.values(),
                &self.times,
                usable,
            )
    }

    /// Copies these rows, whose positions must not be null.
    pub fn take(&self, rows: Vec<usize>) -> Self {
        let degrees = |column: &Float64Array| {
            Float64Array::from_iter_values(rows.iter().map(|&row| column.value(row)))
        };
        let names = |names: &StringArray| {
            StringArray::from_iter_values(rows.iter().map(|&row| names.value(row)))
        };
        let Positions { lat, lon, are_text } = &self.positions;
        Self {
            agents: rows.iter().map(|&row| self.agents[row]).collect(),
            names: self.names.as_ref().map(names),
            positions: Positions {
                lat: degrees(lat),
                lon: degrees(lon),
                are_text: *are_text,
            },
            times: rows.iter().map(|&row| self.times[row]).collect(),
            rows_read: Some(rows),
        }
    }

    /// The agents, latitudes, longitudes and times as Arrow arrays. No position may be null.
    pub fn into_columns(self) -> Vec<ArrayRef> {
        let agents: ArrayRef = match self.names {
            Some(names) => Arc::new(names),
            None => Arc::new(agent_column(self.agents)),
        };

        // With no buffer of nulls, what comes later can take its fast path.
        let degrees =
            |column: &Float64Array| Arc::new(Float64Array::new(column.values().clone(), None));
        vec![
            agents,
            degrees(&self.positions.lat),
            degrees(&self.positions.lon),
            instants(self.times),
        ]
    }
}

/// How near to (0, 0), in degrees, a receiver with no fix reports its position.
const NULL_ISLAND: f64 = 0.001;

/// Whether a position is the one that a receiver with no fix reports.
#[inline(always)]
pub fn at_null_island(lat: f64, lon: f64) -> bool {
    (lat.abs() <= NULL_ISLAND) & (lon.abs() <= NULL_ISLAND)
}

/// The check that clean data needs, with no branch so that it vectorises.
fn all_usable(
    agents: &[AgentId],
    lat: &[f64],
    lon: &[f64],
    times: &[i64],
    usable: Range<i64>,
) -> bool {
    arch().dispatch(
        #[inline(always)]
        || {
            let mut good = true;
            for (((&agent, &lat), &lon), &time) in agents.iter().zip(lat).zip(lon).zip(times) {
                good &= (agent != NO_AGENT)
                    & (agent != OPTED_OUT)
                    & Point { lat, lon }.is_in_range()
                    & !at_null_island(lat, lon)
                    & (time >= usable.start)
                    & (time < usable.end);
            }
            good
        },
    )
}

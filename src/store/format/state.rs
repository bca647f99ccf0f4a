//! The fields of `state.bin` in format version 2, with which version 3 begins. postcard stores no
//! names, so their order and types are the format.

use std::sync::Arc;

use serde::{Deserialize, Serialize};
use throng_core::grid::{Area, AreaKey, Areas, Part, Splits};

use super::history::StoredHistory;
use super::ledger::StoredLedger;
use crate::store::{Polygons, RunState};

/// The stored form of a [`RunState`].
#[derive(Serialize, Deserialize)]
pub struct StoredState {
    pub run_id: String,
    pub history: StoredHistory,
    /// The S2 cells that are split, in order.
    pub splits: Vec<i64>,
    pub empty_series: Option<Vec<u8>>,
    pub zones: Option<Vec<StoredArea>>,
    pub within: Option<Vec<StoredArea>>,
    pub ledger: Option<StoredLedger>,
}

impl From<&RunState> for StoredState {
    fn from(state: &RunState) -> Self {
        let store_areas = |areas: &Areas| areas.all().iter().map(StoredArea::from).collect();
        Self {
            run_id: state.run_id.clone(),
            history: (&state.history).into(),
            splits: state.splits.cells().to_vec(),
            empty_series: state.empty_series.clone(),
            zones: state.polygons.zones.as_deref().map(store_areas),
            within: state.polygons.within.as_deref().map(store_areas),
            ledger: state.ledger.as_ref().map(StoredLedger::from),
        }
    }
}

impl StoredState {
    /// The working form, unless a field has a value that no run can have.
    pub fn restore(self) -> Option<RunState> {
        let restore_areas = |areas: Vec<StoredArea>| {
            Arc::new(Areas::new(areas.into_iter().map(Area::from).collect()))
        };
        Some(RunState {
            run_id: self.run_id,
            history: self.history.restore()?,
            splits: Splits::new(self.splits),
            empty_series: self.empty_series,
            polygons: Polygons {
                zones: self.zones.map(restore_areas),
                within: self.within.map(restore_areas),
            },
            ledger: self.ledger.map(Into::into),
        })
    }
}

/// A zone, or an area of `--within`.
#[derive(Serialize, Deserialize)]
pub struct StoredArea {
    key: StoredKey,
    polygons: Vec<StoredPolygon>,
}

#[derive(Serialize, Deserialize)]
enum StoredKey {
    Integer(i64),
    Text(String),
}

#[derive(Serialize, Deserialize)]
struct StoredPolygon {
    /// Longitudes and latitudes, ring after ring.
    corners: Vec<[f64; 2]>,
    /// Where each ring ends among the corners.
    ring_ends: Vec<u32>,
}

impl From<&Area> for StoredArea {
    fn from(area: &Area) -> Self {
        let key = match &area.key {
            AreaKey::Integer(key) => StoredKey::Integer(*key),
            AreaKey::Text(key) => StoredKey::Text(key.clone()),
        };
        Self {
            key,
            polygons: area.parts.iter().map(StoredPolygon::from).collect(),
        }
    }
}

impl From<StoredArea> for Area {
    fn from(area: StoredArea) -> Self {
        let key = match area.key {
            StoredKey::Integer(key) => AreaKey::Integer(key),
            StoredKey::Text(key) => AreaKey::Text(key),
        };
        Self {
            key,
            parts: area.polygons.into_iter().map(Part::from).collect(),
        }
    }
}

impl From<&Part> for StoredPolygon {
    fn from(part: &Part) -> Self {
        let mut polygon = Self {
            corners: Vec::new(),
            ring_ends: Vec::new(),
        };
        for ring in part.rings() {
            polygon.corners.extend_from_slice(ring);
            polygon.ring_ends.push(polygon.corners.len() as u32);
        }
        polygon
    }
}

impl From<StoredPolygon> for Part {
    fn from(polygon: StoredPolygon) -> Self {
        let mut rings = Vec::new();
        let mut start = 0;
        for end in polygon.ring_ends {
            rings.extend(polygon.corners.get(start..end as usize).map(<[_]>::to_vec));
            start = end as usize;
        }
        Self::new(rings)
    }
}

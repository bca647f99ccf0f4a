//! `CellShapesExec`: each cell once, with its token, centre and outline.

use std::fmt;
use std::ops::Range;
use std::sync::Arc;

use datafusion::arrow::array::{ArrayRef, BinaryBuilder, RecordBatch, StringArray};
use datafusion::arrow::datatypes::{DataType, Schema};
use datafusion::error::Result as EngineResult;
use serde::{Deserialize, Serialize};
use throng_core::grid::{Area, Areas, Corner, Grid, Point};

use super::in_zones::keys_of;
use crate::error::Result;
use crate::exec::columns::{field, float_column, integer_column, integers};
use crate::exec::{Attached, Grouping, Operator, Pipe, ShuffleRole, Spool};
use crate::store::{Keys, hash_rows};

const BATCH_ROWS: usize = 1 << 13;
/// Zones have far more corners than a grid's cells.
const BATCH_ZONES: usize = 64;

/// The columns of `cells`, marked as GeoParquet. A zone may have several polygons, and a grid's
/// cell has one.
pub fn cells_schema(keys: &Keys, are_zones: bool) -> Schema {
    let cell = keys.fields().take(1).map(|key| key.with_name("cell"));
    let others = [
        field("token", DataType::Utf8),
        field("lat", DataType::Float64),
        field("lon", DataType::Float64),
        field("geometry", DataType::Binary),
    ];

    let kinds: &[&str] = if are_zones {
        &["Polygon", "MultiPolygon"]
    } else {
        &["Polygon"]
    };
    let geometry = serde_json::json!({ "encoding": "WKB", "geometry_types": kinds });
    let geo = serde_json::json!({ "version": "1.1.0", "primary_column": "geometry", "columns": { "geometry": geometry } });
    // pyarrow takes a folder's metadata from the Arrow schema, and other readers from the footer.
    // The writer fills both.
    Schema::new(cell.chain(others).collect::<Vec<_>>())
        .with_metadata([("geo".into(), geo.to_string())].into())
}

/// Where cells' shapes come from.
#[derive(Debug, Clone, Serialize, Deserialize)]
pub enum Outlines {
    Grid(Grid),
    Zones(Attached<Arc<Areas>>),
}

/// Describes each cell once. It takes `cell`, which for a zone is its number.
#[derive(Debug, Clone, Serialize, Deserialize)]
pub struct CellShapes {
    pub outlines: Outlines,
    pub keys: Keys,
}

impl fmt::Display for CellShapes {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        f.write_str("(cell, token, lat, lon, geometry)")
    }
}

impl Operator for CellShapes {
    const NAME: &str = "CellShapesExec";
    const ROLE: ShuffleRole = ShuffleRole::Receives;

    fn schema(&self) -> Schema {
        cells_schema(&self.keys, matches!(self.outlines, Outlines::Zones(_)))
    }

    async fn run(self, pipe: &mut Pipe) -> EngineResult<()> {
        let mut load = CellLoad(Vec::new());
        let mut spool = Spool::fill(pipe, &load).await?;
        while spool.load(&mut load, pipe).await? {
            pipe.track_memory(size_of_val(&load.0[..]));
            load.0.sort_unstable();
            load.0.dedup();
            let is_grid = matches!(self.outlines, Outlines::Grid(_));
            for cells in load
                .0
                .chunks(if is_grid { BATCH_ROWS } else { BATCH_ZONES })
            {
                let columns = match &self.outlines {
                    Outlines::Grid(grid) => describe_cells(*grid, cells),
                    Outlines::Zones(zones) => {
                        describe_zones(&*pipe.task.decoded_once(zones)?, cells)
                    }
                };
                pipe.emit(columns).await?;
            }
            load.0.clear();
        }
        Ok(())
    }
}

fn columns(
    keys: ArrayRef,
    tokens: impl Iterator<Item = String>,
    centres: &[Point],
    mut outlines: BinaryBuilder,
) -> Vec<ArrayRef> {
    vec![
        keys,
        Arc::new(StringArray::from_iter_values(tokens)),
        float_column(centres.iter().map(|centre| centre.lat).collect()),
        float_column(centres.iter().map(|centre| centre.lon).collect()),
        Arc::new(outlines.finish()),
    ]
}

fn describe_cells(grid: Grid, cells: &[i64]) -> Vec<ArrayRef> {
    let system = grid.system();
    let centres: Vec<Point> = cells.iter().map(|&cell| system.centre(cell)).collect();
    let mut outlines = BinaryBuilder::new();
    let mut bytes = Vec::new();
    for (&cell, &centre) in cells.iter().zip(&centres) {
        bytes.clear();
        write_header(POLYGON, 1, &mut bytes);
        write_ring(
            system
                .ring_around(cell, centre)
                .iter()
                .map(|corner| [corner.lon, corner.lat]),
            &mut bytes,
        );
        outlines.append_value(&bytes);
    }
    columns(
        integer_column(cells.to_vec()),
        cells.iter().map(|&cell| system.token(cell)),
        &centres,
        outlines,
    )
}

fn describe_zones(zones: &Areas, numbers: &[i64]) -> Vec<ArrayRef> {
    let own = || numbers.iter().map(|&number| &zones.all()[number as usize]);
    let mut outlines = BinaryBuilder::new();
    for zone in own() {
        let mut bytes = Vec::new();
        if zone.parts.len() > 1 {
            write_header(MULTI_POLYGON, zone.parts.len(), &mut bytes);
        }
        for part in &zone.parts {
            write_header(POLYGON, part.rings().count(), &mut bytes);
            part.rings()
                .for_each(|ring| write_ring(ring.iter().copied(), &mut bytes));
        }
        outlines.append_value(&bytes);
    }
    let centres: Vec<Point> = own().map(Area::centre).collect();
    columns(
        keys_of(zones, numbers),
        own().map(|zone| zone.key.to_string()),
        &centres,
        outlines,
    )
}

/// Well-known binary's numbers for these kinds.
const POLYGON: u32 = 3;
const MULTI_POLYGON: u32 = 6;

/// `members` are a polygon's rings, or a multipolygon's polygons.
fn write_header(kind: u32, members: usize, bytes: &mut Vec<u8>) {
    const LITTLE_ENDIAN: u8 = 1;
    bytes.push(LITTLE_ENDIAN);
    bytes.extend_from_slice([kind, members as u32].map(u32::to_le_bytes).as_flattened());
}

fn write_ring(corners: impl ExactSizeIterator<Item = Corner>, bytes: &mut Vec<u8>) {
    bytes.extend_from_slice(&(corners.len() as u32).to_le_bytes());
    corners.for_each(|corner| bytes.extend_from_slice(corner.map(f64::to_le_bytes).as_flattened()));
}

/// Some cells, with repeats.
struct CellLoad(Vec<i64>);

impl Grouping for CellLoad {
    const LOAD_BYTES: usize = 1 << 20;
    const LARGEST_LOAD_BYTES: usize = 16 << 20;

    fn hashes(&self, rows: &RecordBatch, round: u64) -> Result<Vec<u64>> {
        hash_rows(rows.columns(), round)
    }

    fn add(&mut self, batch: &RecordBatch, rows: Range<usize>) -> Result<()> {
        self.0.extend_from_slice(&integers(batch.column(0))[rows]);
        Ok(())
    }
}

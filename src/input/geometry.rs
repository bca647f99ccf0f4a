//! GeoParquet point columns.

use datafusion::arrow::array::{Array, ArrayRef, AsArray, Float64Array};
use serde_json::Value;

use super::InputFile;
use crate::error::{Result, refuse};

/// Where a file's points are.
pub enum Points {
    Wkb(usize),
    /// GeoArrow's separate x and y.
    Fields {
        lat: usize,
        lon: usize,
    },
}

pub fn find_points(table: &InputFile) -> Result<Option<Points>> {
    let Some(parquet) = table.parquet() else { return Ok(None) };
    let geo: Value = parquet.key_value("geo").and_then(|text| serde_json::from_str(text).ok()).unwrap_or_default();
    let name = geo["primary_column"].as_str().unwrap_or("geometry");
    let crs = &geo["columns"][name]["crs"];
    if crs["type"].as_str().is_some_and(|kind| kind.contains("Projected")) {
        let (file, crs) = (&table.location, &crs["name"]);
        refuse!(
            "the points in {file} are projected ({crs}), in metres or feet; convert them to longitude and latitude (EPSG:4326)"
        );
    }
    let column = |name: &str| table.own_names().iter().position(|column| column == name);
    let fields = column(&format!("{name}.y")).zip(column(&format!("{name}.x")));
    Ok(column(name).map(Points::Wkb).or(fields.map(|(lat, lon)| Points::Fields { lat, lon })))
}

/// Latitudes and longitudes, or `None` if a value is not a point in WKB.
pub fn read_wkb(array: &ArrayRef) -> Option<[Float64Array; 2]> {
    let points = array.as_binary_opt::<i32>()?.iter().map(|bytes| bytes.map_or(Some((f64::NAN, f64::NAN)), point));
    let (lat, lon): (Vec<f64>, Vec<f64>) = points.collect::<Option<_>>()?;
    Some([lat, lon].map(|degrees| Float64Array::new(degrees.into(), array.nulls().cloned())))
}

fn point(bytes: &[u8]) -> Option<(f64, f64)> {
    const HAS_SRID: u32 = 0x2000_0000;
    let (&order, rest) = bytes.split_first()?;
    let (&kind, rest) = rest.split_first_chunk()?;
    let kind = if order == 1 { u32::from_le_bytes(kind) } else { u32::from_be_bytes(kind) };
    let (&x, rest) = rest.get(if kind & HAS_SRID == 0 { 0 } else { 4 }..)?.split_first_chunk()?;
    let float = if order == 1 { f64::from_le_bytes } else { f64::from_be_bytes };
    // Points with height or a measure are 1001, 2001 and 3001, or have a high bit set.
    ((kind & 0xffff) % 1000 == 1).then_some((float(*rest.first_chunk()?), float(x)))
}

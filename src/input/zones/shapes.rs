//! A feature's rings, from any of the usual encodings, checked and repaired.

use geo_traits::{
    CoordTrait, GeometryCollectionTrait, GeometryTrait, GeometryType, LineStringTrait,
    MultiPolygonTrait, PolygonTrait,
};
use throng_core::grid::{Corner, Part};
use throng_core::text::{from_hex, is_sound_binary};

use crate::store::without_panic;

/// The deepest nesting of collections, which the parsers follow by recursion. Real files have one.
const MOST_COLLECTIONS: usize = 32;
/// The fault of a feature that has no area. It completes a sentence that begins with the feature.
pub const NO_POLYGON: &str = "is a point or a line, not a polygon; remove it, or give it a buffer";

/// Polygons, each as its rings, just as the file has them. Errors complete a sentence that begins
/// with the feature.
#[derive(Default)]
pub struct Polygons(pub Vec<Vec<Vec<Corner>>>);

impl Polygons {
    /// Reads well-known text, or well-known binary in hex, as PostGIS exports it.
    pub fn from_text(text: &str) -> Result<Self, String> {
        let text = text
            .split_once(';')
            .filter(|(srid, _)| srid.starts_with("SRID="))
            .map_or(text, |(_, rest)| rest);
        if text.is_empty() {
            return Ok(Self::default());
        }
        if let Some(bytes) = from_hex(text) {
            return Self::from_binary(&bytes);
        }

        let wrong = |cause: &str| {
            format!("is not well-known text ({cause}); write it like \"POLYGON ((lon lat, ...))\"")
        };
        let mut depths = text.bytes().scan(0isize, |depth, byte| {
            *depth += isize::from(byte == b'(') - isize::from(byte == b')');
            Some(*depth)
        });
        if depths.any(|depth| depth > MOST_COLLECTIONS as isize) {
            return Err(wrong("it is nested too deeply"));
        }
        let geometry = text
            .parse::<wkt::Wkt>()
            .map_err(|cause| wrong(&cause.to_string()))?;
        Self::of(&geometry)
    }

    /// Reads well-known binary. Its counts are checked before the parser sees them.
    pub fn from_binary(bytes: &[u8]) -> Result<Self, String> {
        let read = || {
            wkb::reader::read_wkb(bytes)
                .ok()
                .map(|geometry| Self::of(&geometry))
        };
        let polygons = if is_sound_binary(bytes, MOST_COLLECTIONS) {
            without_panic(read).flatten()
        } else {
            None
        };
        polygons.unwrap_or_else(|| {
            Err("is not well-known binary, or is cut short; export it again".into())
        })
    }

    fn of(geometry: &impl GeometryTrait<T = f64>) -> Result<Self, String> {
        fn rings(polygon: &impl PolygonTrait<T = f64>) -> Vec<Vec<Corner>> {
            let rings = polygon.exterior().into_iter().chain(polygon.interiors());
            rings
                .map(|ring| {
                    ring.coords()
                        .map(|corner| [corner.x(), corner.y()])
                        .collect()
                })
                .collect()
        }
        match geometry.as_type() {
            GeometryType::Polygon(polygon) => Ok(Self(vec![rings(polygon)])),
            GeometryType::MultiPolygon(all) => Ok(Self(
                all.polygons().map(|polygon| rings(&polygon)).collect(),
            )),
            GeometryType::GeometryCollection(all) => {
                let polygons = all.geometries().flat_map(|member| match member.as_type() {
                    GeometryType::Polygon(polygon) => vec![rings(polygon)],
                    GeometryType::MultiPolygon(all) => {
                        all.polygons().map(|polygon| rings(&polygon)).collect()
                    }
                    _ => Vec::new(),
                });
                Ok(Self(polygons.collect()))
            }
            _ => Err(NO_POLYGON.into()),
        }
    }

    /// Checks and repairs the polygons. Returns them with a note on each kind of repair.
    pub fn into_parts(self) -> Result<(Vec<Part>, Vec<String>), String> {
        let mut notes = Vec::new();
        let mut parts = Vec::new();
        for mut rings in self
            .0
            .into_iter()
            .filter(|rings| rings.iter().any(|ring| !ring.is_empty()))
        {
            for ring in &mut rings {
                repair(ring, &mut notes)?;
            }

            let part = Part::new(rings);
            notes.extend(part.self_crossing().map(|[lon, lat]| {
                format!("crosses itself near longitude {lon}, latitude {lat}; what its rings enclose an odd number of times is taken as inside")
            }));
            parts.push(part);
        }
        notes.dedup();
        Ok((parts, notes))
    }
}

/// Closes a ring and drops its repeated vertices, with notes on what was wrong. Fails on one that
/// cannot be repaired.
fn repair(ring: &mut Vec<Corner>, notes: &mut Vec<String>) -> Result<(), String> {
    // Longitudes may go past 180, so that a ring can cross the antimeridian.
    if let Some(&[lon, lat]) = ring
        .iter()
        .find(|[lon, lat]| !(lon.abs() <= 360.0 && lat.abs() <= 90.0))
    {
        let looks = match (lon.abs(), lat.abs()) {
            (..=90.0, ..=180.0) => "which looks swapped; put the longitude first",
            _ if lon.is_finite() && lat.is_finite() => {
                "which looks like projected metres or feet; convert the file to longitude and latitude (EPSG:4326)"
            }
            _ => "which is no number; correct it",
        };
        return Err(format!("has the vertex ({lon}, {lat}), {looks}"));
    }

    ring.dedup();
    if ring.first() != ring.last() {
        ring.push(ring[0]);
        notes.push("has a ring that was not closed, and is now".into());
    }
    if ring.len() < 4 {
        return Err("has a ring of fewer than three vertices; correct it, or remove it".into());
    }

    let jumps = |edge: &[Corner; 2]| {
        (edge[0][0] - edge[1][0]).abs() > 180.0 && edge.iter().all(|end| end[0].abs() != 180.0)
    };
    if ring.array_windows().any(jumps) {
        notes.push("has an edge over 180 degrees long, which is taken the long way round; to cross the antimeridian, split the ring there or go on past 180".into());
    }
    Ok(())
}

//! Reads a file of polygons, for `--zones` or `--within`. What can be repaired is, with a warning.

mod feature;
mod geojson;
mod shapes;
mod tables;

use std::collections::BTreeMap;
use std::io::Read;

use datafusion::arrow::array::StringArray;
pub use feature::Naming;
use feature::{Feature, Name};
use rayon::prelude::*;
use shapes::Polygons;
use throng_core::grid::{Area, AreaKey, Areas, Part};
use throng_core::text::{Expansion, open_text, whole_number};

use super::counts::is_usable_key;
use crate::error::{Error, Result, quoted, refuse};
use crate::store::{Entry, FileBytes, Location, PARQUET_MAGIC};

/// The most vertices in a file: ten times a country's census tracts in full detail. Every process
/// keeps them in memory, at about 50 bytes each.
const MOST_CORNERS: usize = 100_000_000;
/// How many repairs are told. The rest are counted.
const SHOWN: usize = 5;

/// A file's areas, and what was repaired.
pub struct AreaFile {
    pub areas: Areas,
    pub warnings: Vec<String>,
}

/// Reads a file's features, in whichever format its content shows.
fn features(file: &Entry, naming: Naming) -> Result<Vec<Feature>> {
    const OTHER_FORMATS: [(&[u8], &str); 3] = [
        (b"\0\0\x27\x0a", "a shapefile"),
        (b"SQLite format", "a GeoPackage"),
        (b"PK\x03\x04", "a zip archive"),
    ];

    let source = FileBytes::open(&file.location, file.bytes)?;
    let magic = source.range(0, 16)?;
    if magic.starts_with(PARQUET_MAGIC) {
        return tables::read_parquet(&source, naming);
    }

    let mut start = Vec::new();
    let expansion = Expansion::default();
    let opened = open_text(expansion.source(source.reader(0)), expansion);
    opened
        .and_then(|text| text.stream.take(1024).read_to_end(&mut start))
        .map_err(|cause| source.broken(cause))?;

    let other = OTHER_FORMATS
        .iter()
        .find(|(own, _)| magic.starts_with(own))
        .map(|(_, format)| *format);
    // On any line, so that JSON under a comment is not taken for a table.
    let is_json = start
        .split(|&byte| byte == b'\n')
        .any(|line| matches!(line.trim_ascii(), [b'{' | b'\x1e', ..]));
    match (start.trim_ascii_start().first(), other) {
        (Some(b'<'), _) | (_, Some(_)) => refuse!(
            "{} is {}, which throng does not read; save it as GeoJSON, GeoParquet or a CSV of WKT",
            file.location,
            other.unwrap_or("KML or other XML")
        ),
        _ if is_json => geojson::read(&file.location, naming),
        _ => tables::read_csv(file, naming),
    }
}

/// Reads a file of polygons. Features with one name make one area.
pub fn read_areas(path: &str, naming: Naming) -> Result<AreaFile> {
    let location = Location::parse(path)?;
    let file = match location.file_unless_marker()? {
        Some(file) => file,
        None if location.level("")?.is_empty() => {
            return Err(Error::NotFound(location.to_string()));
        }
        None => refuse!("{location} is a folder; give one file of polygons"),
    };

    let mut repairs = Vec::new();
    let areas = into_areas(features(&file, naming)?, naming, &location, &mut repairs)?;
    check_size(&areas, &location)?;

    if repairs.len() > SHOWN {
        let more = repairs.len() - SHOWN;
        repairs.truncate(SHOWN);
        repairs.push(format!("{more} more repairs were made"));
    }
    let warnings = repairs
        .into_iter()
        .map(|repair| format!("{location}: {repair}"))
        .collect();
    Ok(AreaFile {
        areas: Areas::new(areas),
        warnings,
    })
}

/// Checks and repairs the features, and joins those that share a name. The areas are in order of
/// their keys.
fn into_areas(
    features: Vec<Feature>,
    naming: Naming,
    location: &Location,
    repairs: &mut Vec<String>,
) -> Result<Vec<Area>> {
    let mut names = features.iter().filter_map(|feature| feature.name.as_ref());
    let are_integers = names.all(|name| name.may_be_integer && whole_number(&name.text).is_some());

    let check = |Feature { place, name, shape }| {
        let label = name.as_ref().map_or(place.clone(), |name: &Name| {
            format!("{place} ({})", quoted(&name.text))
        });
        (label, name, shape.and_then(Polygons::into_parts))
    };
    let checked: Vec<_> = features.into_par_iter().map(check).collect();

    // Each area's parts, with the label of its first feature.
    let mut areas: BTreeMap<AreaKey, (String, Vec<Part>)> = BTreeMap::new();
    for (label, name, outcome) in checked {
        let (parts, notes) = match outcome {
            Ok(repaired) => repaired,
            Err(why) => refuse!("{location}: {label} {why}"),
        };
        repairs.extend(notes.iter().map(|note| format!("{label} {note}")));
        if parts.is_empty() {
            repairs.push(format!("{label} has no polygon, and was left out"));
            continue;
        }

        let key = match (naming, name) {
            (Naming::Unnamed, _) => AreaKey::Integer(0),
            (_, Some(Name { text, .. })) if is_usable_key(StringArray::from(vec![&*text])) => {
                whole_number(&text)
                    .filter(|_| are_integers)
                    .map_or(AreaKey::Text(text), AreaKey::Integer)
            }
            _ => refuse!(
                "{location}: {label} has no usable name; give it one, or choose another --zone-column"
            ),
        };
        let (first, all) = areas
            .entry(key)
            .or_insert_with(|| (label.clone(), Vec::new()));
        if !all.is_empty() && matches!(naming, Naming::Column(_)) {
            repairs.push(format!(
                "{label} repeats the name of {first}, and the two were made one zone"
            ));
        }
        all.extend(parts);
    }
    Ok(areas
        .into_iter()
        .map(|(key, (_, parts))| Area { key, parts })
        .collect())
}

/// Refuses a file that has no polygon, or too many vertices.
fn check_size(areas: &[Area], location: &Location) -> Result<()> {
    let corners: usize = areas
        .iter()
        .flat_map(|area| &area.parts)
        .flat_map(Part::rings)
        .map(<[_]>::len)
        .sum();
    if areas.is_empty() {
        refuse!(
            "{location} has no polygon; give GeoJSON, GeoParquet or a CSV of WKT that has some"
        );
    } else if corners > MOST_CORNERS {
        refuse!(
            "{location} has {corners} vertices, over the limit of {MOST_CORNERS}; simplify the polygons"
        );
    }
    Ok(())
}

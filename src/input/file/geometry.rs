//! What a Parquet file says of its geometry columns, in GeoParquet's metadata or in its own types.

use serde_json::Value;
use throng_core::text::is_geographic_code;

use super::input_file::InputFile;
use crate::error::{Result, quoted, refuse};
use crate::store::Location;

/// A file's geometry columns, and which of them is the main one.
#[derive(Default)]
pub struct Geometries {
    /// The name of the main column.
    pub primary: Option<String>,
    /// Each column's name, and its coordinate system as PROJJSON or as text.
    systems: Vec<(String, Value)>,
}

/// Whether any part of a system is a plane, or has other units than degrees or another meridian
/// than Greenwich's.
fn is_not_in_degrees(system: &Value) -> bool {
    if let Some(text) = system.as_str().map(str::trim) {
        let code = text.rsplit(':').next().and_then(|code| code.parse().ok());
        return ["PROJCRS", "PROJCS", "+proj=utm", "+proj=merc"]
            .iter()
            .any(|word| text.contains(word))
            || code.is_some_and(|code| !is_geographic_code(code));
    }

    let kind = system["type"].as_str().unwrap_or_default();
    let axes = system["coordinate_system"]["axis"]
        .as_array()
        .into_iter()
        .flatten()
        .take(2);
    let mut units = axes.filter_map(|axis| axis["unit"].as_str().or(axis["unit"]["name"].as_str()));
    let meridian = system["datum"]["prime_meridian"]["name"].as_str();
    let code = system["id"]["code"]
        .as_u64()
        .filter(|_| kind.is_empty() && system["id"]["authority"] == "EPSG");

    kind.contains("Projected")
        || kind.contains("Engineering")
        || units.any(|unit| !unit.starts_with("degree"))
        || meridian.is_some_and(|name| name != "Greenwich")
        || code.is_some_and(|code| !is_geographic_code(code as u32))
        || [&system["source_crs"], &system["components"][0]]
            .into_iter()
            .any(|part| part.is_object() && is_not_in_degrees(part))
}

/// Refuses a system that is not of degrees. One that says nothing shows by its numbers.
pub fn check_system(system: &Value, file: &Location) -> Result<()> {
    if is_not_in_degrees(system) {
        let name = quoted(
            system
                .as_str()
                .or(system["name"].as_str())
                .unwrap_or("unnamed"),
        );
        refuse!(
            "{file} is projected ({name}), or otherwise not in degrees; convert it to longitude and latitude (EPSG:4326)"
        );
    }
    Ok(())
}

impl Geometries {
    /// Reads what a file says of its geometry columns. There are none for a text file, or one that
    /// says nothing.
    pub fn of(file: &InputFile) -> Self {
        let Some(parquet) = file.parquet() else {
            return Self::default();
        };
        let json = |text: &str| serde_json::from_str::<Value>(text).ok();
        let geo = parquet.key_value("geo").and_then(json).unwrap_or_default();

        let stated = geo["columns"]
            .as_object()
            .into_iter()
            .flatten()
            .map(|(name, facts)| (name.clone(), facts["crs"].clone()));
        let typed = parquet.geometries().map(|(name, system)| {
            let system = system
                .strip_prefix("projjson:")
                .and_then(|key| parquet.key_value(key))
                .unwrap_or(system);
            (
                name,
                json(system)
                    .filter(Value::is_object)
                    .unwrap_or_else(|| system.into()),
            )
        });

        let systems: Vec<_> = stated.chain(typed).collect();
        let primary = geo["primary_column"]
            .as_str()
            .map(String::from)
            .or_else(|| Some(systems.first()?.0.clone()));
        Self { primary, systems }
    }

    /// Refuses a column that is not in degrees, by its own system or that of the column that it is
    /// a field of.
    pub fn check_system(&self, column: &str, file: &Location) -> Result<()> {
        let is_part_of = |name: &str| {
            column
                .strip_prefix(name)
                .is_some_and(|rest| rest.is_empty() || rest.starts_with('.'))
        };
        self.systems
            .iter()
            .filter(|(name, _)| is_part_of(name))
            .try_for_each(|(_, system)| check_system(system, file))
    }
}

//! GeoJSON: a collection, a feature or a geometry, or one of those on each line.

use geojson::feature::Id;
use geojson::{GeoJson, Geometry, GeometryValue, JsonObject, JsonValue, PolygonType};
use throng_core::text::decode_text;

use super::feature::{Feature, Name, Naming};
use super::shapes::{NO_POLYGON, Polygons};
use crate::error::{Result, user};
use crate::input::file::check_system;
use crate::store::Location;

/// The name that a feature's own id goes by, unless a property has it.
const ID: &str = "id";
/// The largest file that is read, which is about the text of as many vertices as a file may have.
const MOST_MEBIBYTES: u64 = 4096;

/// Reads a file's features, with the whole file in memory. A feature's own fault is kept in its
/// shape, and does not fail the reading.
pub fn read(file: &Location, naming: Naming) -> Result<Vec<Feature>> {
    let mut features = parse(file)?;
    let columns = property_names(&mut features);
    let column = if features.is_empty() {
        None
    } else {
        naming.find(&columns, file)?
    };

    let read = |(number, feature): (usize, geojson::Feature)| Feature {
        place: format!("feature {number}"),
        name: column.and_then(|column| name(feature.property(&columns[column])?)),
        shape: feature.geometry.map_or(Ok(Polygons::default()), shape),
    };
    Ok((1..).zip(features).map(read).collect())
}

/// The features of all the objects in a file. A bare geometry counts as one.
fn parse(file: &Location) -> Result<Vec<geojson::Feature>> {
    let text = decode_text(file.read()?.into(), MOST_MEBIBYTES)
        .map_err(|cause| user!("{file} is damaged ({cause}); save it again"))?;
    // A sequence may put this mark before each text.
    let text = if text.starts_with('\x1e') {
        text.replace('\x1e', "")
    } else {
        text
    };

    let mut features = Vec::new();
    for object in serde_json::Deserializer::from_str(&text).into_iter::<GeoJson>() {
        match object.map_err(|cause| {
            user!("{file} is not GeoJSON ({cause}); correct it there, or export it again")
        })? {
            GeoJson::FeatureCollection(collection) => {
                check_declared_system(file, collection.foreign_members.as_ref())?;
                features.extend(collection.features);
            }
            GeoJson::Feature(feature) => features.push(feature),
            GeoJson::Geometry(geometry) => features.push(geometry.into()),
        }
    }
    Ok(features)
}

/// The names of all properties, in order of first sight. Each feature's own id is first made one of
/// its properties.
fn property_names(features: &mut [geojson::Feature]) -> Vec<String> {
    let mut columns: Vec<String> = Vec::new();
    for feature in features {
        let properties = feature.properties.get_or_insert_default();
        if let Some(id) = feature.id.take().filter(|_| !properties.contains_key(ID)) {
            let id = match id {
                Id::String(text) => text.into(),
                Id::Number(number) => number.into(),
            };
            properties.insert(ID.into(), id);
        }
        let new: Vec<_> = properties
            .keys()
            .filter(|name| !columns.contains(name))
            .cloned()
            .collect();
        columns.extend(new);
    }
    columns
}

/// Refuses a collection whose `crs` is not in degrees. The standard has dropped `crs`, but GDAL
/// writes it for a file that is not in degrees.
fn check_declared_system(file: &Location, members: Option<&JsonObject>) -> Result<()> {
    let name = members
        .and_then(|members| members.get("crs")?["properties"]["name"].as_str())
        .unwrap_or_default();
    check_system(&name.into(), file)
}

fn name(value: &JsonValue) -> Option<Name> {
    match value {
        JsonValue::String(text) => Some(Name {
            text: text.clone(),
            may_be_integer: false,
        }),
        JsonValue::Number(_) | JsonValue::Bool(_) => Some(Name {
            text: value.to_string(),
            may_be_integer: true,
        }),
        _ => None,
    }
}

fn shape(geometry: Geometry) -> Result<Polygons, String> {
    let rings = |polygon: PolygonType| {
        let axis = |position: &[f64], axis: usize| position.get(axis).copied().unwrap_or(f64::NAN);
        let corner =
            |position: &geojson::Position| [0, 1].map(|own| axis(position.as_slice(), own));
        polygon
            .iter()
            .map(|ring| ring.iter().map(corner).collect())
            .collect()
    };
    match geometry.value {
        GeometryValue::Polygon { coordinates } => Ok(Polygons(vec![rings(coordinates)])),
        GeometryValue::MultiPolygon { coordinates } => {
            Ok(Polygons(coordinates.into_iter().map(rings).collect()))
        }
        GeometryValue::GeometryCollection { geometries } => Ok(Polygons(
            geometries
                .into_iter()
                .flat_map(shape)
                .flat_map(|member| member.0)
                .collect(),
        )),
        _ => Err(NO_POLYGON.into()),
    }
}

//! Polygons in a table with one on each row: GeoParquet, or a CSV of well-known text.

use datafusion::arrow::array::{Array, ArrayRef, AsArray};
use datafusion::arrow::compute::cast;
use datafusion::arrow::datatypes::{DataType, Float64Type};
use datafusion::parquet::arrow::ProjectionMask;
use datafusion::parquet::arrow::arrow_reader::{
    ArrowReaderOptions, ParquetRecordBatchReaderBuilder,
};
use serde_json::Value;
use throng_core::grid::Corner;

use super::feature::{Feature, Name, Naming};
use super::shapes::{NO_POLYGON, Polygons};
use crate::error::{Result, refuse};
use crate::input::columns::{GEOMETRY, find};
use crate::input::file::check_system;
use crate::input::format::{Csv, RowReader, TextFile};
use crate::input::{DataFile, Header, Tally};
use crate::store::{Entry, FileBytes, Location, guarded};

/// The most bytes on a line. A coastline in full detail is tens of megabytes of text.
const LONGEST_POLYGON: usize = 256 << 20;
/// The rows in a batch. They are few, so that large polygons still fit in one array.
const BATCH_ROWS: usize = 16;

/// The geometry's column, and the names' if they are wanted.
fn choose(
    names: &[String],
    geometry: usize,
    naming: Naming,
    file: &Location,
) -> Result<Vec<usize>> {
    let others: Vec<usize> = (0..names.len())
        .filter(|&at| at != geometry && !names[at].is_empty())
        .collect();
    let named = naming.find(
        &others
            .iter()
            .map(|&at| names[at].clone())
            .collect::<Vec<_>>(),
        file,
    )?;
    Ok([geometry]
        .into_iter()
        .chain(named.map(|at| others[at]))
        .collect())
}

fn name_at(names: Option<&ArrayRef>, row: usize, is_typed: bool) -> Option<Name> {
    let name = names?.slice(row, 1);
    let text = cast(&name, &DataType::Utf8)
        .ok()?
        .as_string::<i32>()
        .iter()
        .next()??
        .to_string();
    Some(Name {
        text,
        may_be_integer: !is_typed || name.data_type().is_numeric(),
    })
}

/// Reads a CSV file as a feature for each row. A file with no rows gives none.
pub fn read_csv(file: &Entry, naming: Naming) -> Result<Vec<Feature>> {
    let mut tally = Tally::default();
    let source = FileBytes::open(&file.location, file.bytes)?;
    let piece = DataFile::from(file.clone()).into();
    let mut text = TextFile::of_piece(source, &piece)?;
    text.longest_line = LONGEST_POLYGON;
    let Some(mut csv) = Csv::open(text, &Header::of(&[GEOMETRY]), &mut tally)? else {
        return Ok(Vec::new());
    };

    let names = &csv.dialect.names;
    let columns = choose(
        names,
        find(GEOMETRY, names, &file.location)?,
        naming,
        &file.location,
    )?;
    let mut features = Vec::new();
    while let Some(arrays) = csv.next_batch(&columns, &mut tally)? {
        features.extend(
            arrays[0]
                .as_string::<i32>()
                .iter()
                .enumerate()
                .map(|(row, text)| Feature {
                    place: csv.place_of(row),
                    name: name_at(arrays.get(1), row, false),
                    shape: Polygons::from_text(text.unwrap_or_default()),
                }),
        );
    }
    Ok(features)
}

/// Reads a Parquet file as a feature for each row. The geometry may be well-known binary,
/// well-known text or GeoArrow, and must be in degrees.
pub fn read_parquet(source: &FileBytes, naming: Naming) -> Result<Vec<Feature>> {
    let file = source.location();
    let options = ArrowReaderOptions::new().with_skip_arrow_metadata(true);
    let builder = guarded(source, || {
        ParquetRecordBatchReaderBuilder::try_new_with_options(source.clone(), options)
    })?;

    let pairs = builder
        .metadata()
        .file_metadata()
        .key_value_metadata()
        .into_iter()
        .flatten();
    let geo = pairs
        .filter(|pair| pair.key == "geo")
        .find_map(|pair| serde_json::from_str(pair.value.as_ref()?).ok());
    let geo: Value = geo.unwrap_or_default();

    let names: Vec<String> = builder
        .schema()
        .fields()
        .iter()
        .map(|field| field.name().clone())
        .collect();
    let primary = names
        .iter()
        .position(|name| geo["primary_column"] == **name);
    let geometry = primary.map_or_else(|| find(GEOMETRY, &names, file), Ok)?;

    let facts = &geo["columns"][&names[geometry]];
    check_system(&facts["crs"], file)?;
    if facts["encoding"]
        .as_str()
        .is_some_and(|encoding| encoding.ends_with("linestring"))
    {
        refuse!("{file} holds lines, not polygons; give each a buffer");
    }

    let columns = choose(&names, geometry, naming, file)?;
    let mask = ProjectionMask::roots(builder.parquet_schema(), columns.iter().copied());
    let mut reader = guarded(source, || {
        builder
            .with_projection(mask)
            .with_batch_size(BATCH_ROWS)
            .build()
    })?;
    let mut features = Vec::new();
    while let Some(batch) = guarded(source, || reader.next().transpose())? {
        let arrays: Vec<_> = columns
            .iter()
            .filter_map(|&at| batch.column_by_name(&names[at]))
            .collect();
        for row in 0..batch.num_rows() {
            let place = format!("row {}", features.len() + 1);
            features.push(Feature {
                place,
                name: name_at(arrays.get(1).copied(), row, true),
                shape: shape_at(arrays[0], row),
            });
        }
    }
    Ok(features)
}

fn shape_at(column: &ArrayRef, row: usize) -> Result<Polygons, String> {
    match column.data_type() {
        _ if column.is_null(row) => Ok(Polygons::default()),
        DataType::Binary => Polygons::from_binary(column.as_binary::<i32>().value(row)),
        DataType::Utf8 => Polygons::from_text(column.as_string::<i32>().value(row)),
        // GeoArrow: lists of corners in lists of rings, and those in a list of polygons or not.
        _ => {
            let value = column.as_list_opt::<i32>().ok_or(NO_POLYGON)?.value(row);
            let polygons = each_of(&value, ring).map(|rings| vec![rings]);
            polygons
                .or_else(|| each_of(&value, |rings| each_of(rings, ring)))
                .map(Polygons)
                .ok_or(NO_POLYGON.into())
        }
    }
}

fn each_of<T>(lists: &ArrayRef, read: impl Fn(&ArrayRef) -> Option<T>) -> Option<Vec<T>> {
    lists
        .as_list_opt::<i32>()?
        .iter()
        .map(|list| read(&list?))
        .collect()
}

/// Reads a ring from GeoArrow's struct of x and y.
fn ring(corners: &ArrayRef) -> Option<Vec<Corner>> {
    let axis = |name| {
        corners
            .as_struct_opt()?
            .column_by_name(name)?
            .as_primitive_opt::<Float64Type>()
    };
    Some(
        axis("x")?
            .values()
            .iter()
            .zip(axis("y")?.values())
            .map(|(&x, &y)| [x, y])
            .collect(),
    )
}

//! Reads whole columns of a table's file, lists and maps too, under the table's names and types.

use std::sync::Arc;

use datafusion::arrow::array::{
    Array, ArrayRef, AsArray, ListArray, MapArray, RecordBatch, StructArray,
};
use datafusion::arrow::compute::{CastOptions, cast_with_options};
use datafusion::arrow::datatypes::{DataType, Field, Fields, TimeUnit};
use datafusion::arrow::error::ArrowError;
use datafusion::parquet::arrow::arrow_reader::{
    ArrowReaderMetadata, ArrowReaderOptions, ParquetRecordBatchReaderBuilder, RowSelection,
    RowSelector,
};
use datafusion::parquet::arrow::{PARQUET_FIELD_ID_META_KEY, ProjectionMask};
use datafusion::parquet::basic::Type;
use datafusion::parquet::schema::types::TypePtr;
use roaring::RoaringTreemap;

use super::column::{Shape, find_stored};
use super::{Column, LiveFile, TableMember};
use crate::error::{Result, user};
use crate::input::format::BATCH_ROWS;
use crate::store::{FileBytes, Location, guarded};

fn find(column: &Column, fields: &Fields) -> Option<usize> {
    let id = |field: &Field| {
        field
            .metadata()
            .get(PARQUET_FIELD_ID_META_KEY)?
            .parse()
            .ok()
    };
    let stored: Vec<_> = fields
        .iter()
        .map(|field| (id(field), field.name().clone()))
        .collect();
    find_stored(column.id, &column.stored_as, &stored)
}

/// Gives each of a table's `columns` its values, from the fields of a struct or else from the log.
fn conform_all(
    columns: &[Column],
    stored: &StructArray,
    member: &TableMember,
    prefix: &str,
) -> Result<Vec<ArrayRef>, ArrowError> {
    let one = |column: &Column| {
        let name = format!("{prefix}{}", column.name);
        match find(column, stored.fields()) {
            Some(at) => conform(column, stored.column(at), member, &name),
            None => Ok(member
                .constant(&name, column)
                .map_err(ArrowError::ParseError)?
                .to_array_of_size(stored.len())?),
        }
    };
    columns.iter().map(one).collect()
}

/// Gives a stored column the names and types that the table has for it. `name` is its path, with
/// dots.
fn conform(
    column: &Column,
    stored: &ArrayRef,
    member: &TableMember,
    name: &str,
) -> Result<ArrayRef, ArrowError> {
    let nulls = stored.nulls().cloned();
    Ok(
        match (&column.shape, column.data_type(), stored.data_type()) {
            (Shape::Struct(columns), DataType::Struct(fields), DataType::Struct(_)) => {
                let arrays = conform_all(columns, stored.as_struct(), member, &format!("{name}."))?;
                Arc::new(StructArray::try_new_with_length(
                    fields,
                    arrays,
                    nulls,
                    stored.len(),
                )?)
            }
            (Shape::List(element), DataType::List(field), DataType::List(_)) => {
                let list = stored.as_list::<i32>();
                Arc::new(ListArray::try_new(
                    field,
                    list.offsets().clone(),
                    conform(element, list.values(), member, name)?,
                    nulls,
                )?)
            }
            (Shape::Map(pair), DataType::Map(field, _), DataType::Map(..)) => {
                let map = stored.as_map();
                let sides = vec![
                    conform(&pair[0], map.keys(), member, name)?,
                    conform(&pair[1], map.values(), member, name)?,
                ];
                let fields = vec![pair[0].field().with_nullable(false), pair[1].field()];
                let entries = StructArray::try_new(fields.into(), sides, None)?;
                Arc::new(MapArray::try_new(
                    field,
                    map.offsets().clone(),
                    entries,
                    nulls,
                    false,
                )?)
            }
            (_, wanted, _) => cast_with_options(
                stored,
                &wanted,
                &CastOptions {
                    safe: false,
                    ..CastOptions::default()
                },
            )?,
        },
    )
}

/// Selects all of a file's rows but the deleted ones.
fn all_but(deleted: &RoaringTreemap, rows: u64) -> RowSelection {
    let mut selectors = Vec::new();
    let mut next = 0;
    for row in deleted.iter().take_while(|&row| row < rows) {
        selectors.extend([
            RowSelector::select((row - next) as usize),
            RowSelector::skip(1),
        ]);
        next = row + 1;
    }
    selectors.push(RowSelector::select((rows - next) as usize));
    selectors.into()
}

/// The file's metadata, with INT96 read as microseconds: nanoseconds cannot contain far dates.
fn metadata(source: &FileBytes) -> datafusion::parquet::errors::Result<ArrowReaderMetadata> {
    let own = ArrowReaderMetadata::load(
        source,
        ArrowReaderOptions::new().with_skip_arrow_metadata(true),
    )?;
    let roots = own.parquet_schema().root_schema().get_fields();
    let is_int96 = |root: &TypePtr| root.is_primitive() && root.get_physical_type() == Type::INT96;
    if !roots.iter().any(is_int96) {
        return Ok(own);
    }

    let fields = own
        .schema()
        .fields()
        .iter()
        .zip(roots)
        .map(|(field, root)| {
            let field = Field::clone(field);
            if is_int96(root) {
                field.with_data_type(DataType::Timestamp(TimeUnit::Microsecond, None))
            } else {
                field
            }
        });
    let schema = datafusion::arrow::datatypes::Schema::new(fields.collect::<Fields>());
    ArrowReaderMetadata::try_new(
        own.metadata().clone(),
        ArrowReaderOptions::new().with_schema(schema.into()),
    )
}

/// The rows that are not deleted, with the table's columns at these places.
pub fn read_rows(
    file: &LiveFile,
    projection: &[usize],
) -> Result<impl Iterator<Item = Result<RecordBatch>> + use<>> {
    let member = file.member.clone();
    let columns: Vec<Column> = projection
        .iter()
        .map(|&at| member.columns[at].clone())
        .collect();
    let source = FileBytes::open(&file.entry.location, file.entry.bytes)?;
    let builder = ParquetRecordBatchReaderBuilder::new_with_metadata(
        source.clone(),
        guarded(&source, || metadata(&source))?,
    );

    let roots = columns
        .iter()
        .filter_map(|column| find(column, builder.schema().fields()));
    let mask = ProjectionMask::roots(builder.parquet_schema(), roots);
    let kept = all_but(
        &member.deleted_rows()?,
        builder.metadata().file_metadata().num_rows().max(0) as u64,
    );
    let builder = builder
        .with_projection(mask)
        .with_row_selection(kept)
        .with_batch_size(BATCH_ROWS);
    let mut reader = guarded(&source, || builder.build())?;

    Ok(std::iter::from_fn(move || {
        let batch = guarded(&source, || reader.next().transpose()).transpose()?;
        Some(batch.and_then(|batch| conform_batch(batch, &columns, &member, source.location())))
    }))
}

/// Gives a batch of a file's rows these columns of its table.
fn conform_batch(
    batch: RecordBatch,
    columns: &[Column],
    member: &TableMember,
    file: &Location,
) -> Result<RecordBatch> {
    let length = batch.num_rows();
    let fields = columns.iter().map(Column::field).collect();
    let arrays = conform_all(columns, &batch.into(), member, "");
    let rows =
        arrays.and_then(|arrays| StructArray::try_new_with_length(fields, arrays, None, length));
    let misfit =
        |cause| user!("{file} does not fit its table's columns ({cause}); repair the table");
    rows.map(RecordBatch::from).map_err(misfit)
}

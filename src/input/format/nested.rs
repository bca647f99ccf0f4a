//! The leaves of Parquet's structs and lists, as plain columns.

use std::sync::Arc;

use datafusion::arrow::array::{Array, ArrayRef, AsArray, RecordBatch, UInt32Array, make_array};
use datafusion::arrow::buffer::{NullBuffer, OffsetBuffer};
use datafusion::arrow::compute::take;
use datafusion::arrow::datatypes::{DataType, Field, FieldRef, Fields};

/// A leaf that is in no map, and in one list at most.
#[derive(Clone)]
pub struct ParquetLeaf {
    /// The leaf's place among all leaves.
    pub number: usize,
    /// The names of the leaf's structs, and its own.
    pub path: Vec<String>,
    pub data_type: DataType,
    /// Whether the leaf is in a list.
    pub is_listed: bool,
}

/// Gives a leaf's new type from its number, its path, the number of lists that it lies in, and its
/// old type.
type Retype<'a> = &'a mut dyn FnMut(usize, &[String], usize, &DataType) -> DataType;

/// The fields with each leaf's type as `retype` gives it.
pub fn retyped(fields: &Fields, retype: Retype) -> Fields {
    struct Descent<'a> {
        retype: Retype<'a>,
        path: Vec<String>,
        leaves: usize,
    }

    impl Descent<'_> {
        fn members(&mut self, fields: &Fields, lists: usize) -> Fields {
            let member = |field: &FieldRef| {
                self.path.push(field.name().clone());
                let field = self.field(field, lists);
                self.path.pop();
                field
            };
            fields.iter().map(member).collect()
        }

        fn field(&mut self, field: &FieldRef, lists: usize) -> FieldRef {
            let data_type = match field.data_type() {
                DataType::Struct(fields) => DataType::Struct(self.members(fields, lists)),
                DataType::List(item) => DataType::List(self.field(item, lists + 1)),
                // It counts as two lists, so that it is left alone.
                DataType::Map(entry, is_sorted) => {
                    DataType::Map(self.field(entry, lists + 2), *is_sorted)
                }
                leaf => {
                    self.leaves += 1;
                    (self.retype)(self.leaves - 1, &self.path, lists, leaf)
                }
            };
            Arc::new(Field::clone(field).with_data_type(data_type))
        }
    }
    Descent {
        retype,
        path: Vec::new(),
        leaves: 0,
    }
    .members(fields, 0)
}

/// The leaves that can be read as columns. The ones in lists come last.
pub fn leaves(fields: &Fields) -> Vec<ParquetLeaf> {
    let mut leaves = Vec::new();
    retyped(fields, &mut |number, path, lists, data_type| {
        if lists <= 1 {
            leaves.push(ParquetLeaf {
                number,
                path: path.into(),
                data_type: data_type.clone(),
                is_listed: lists == 1,
            });
        }
        data_type.clone()
    });
    leaves.sort_by_key(|leaf| leaf.is_listed);
    leaves
}

/// A leaf's values, and if it is in a list, where each row's values start.
fn values(batch: &RecordBatch, path: &[String]) -> Option<(ArrayRef, Option<OffsetBuffer<i32>>)> {
    let mut names = path.iter();
    let mut array = batch.column_by_name(names.next()?)?.clone();
    let mut offsets = None;
    loop {
        if let Some(lists) = array.as_list_opt::<i32>() {
            offsets = Some(lists.offsets().clone());
            array = lists.values().clone();
        } else if let Some(name) = names.next() {
            let member = array.as_struct_opt()?.column_by_name(name)?;
            array = with_nulls_of(member, array.nulls())?;
        } else {
            return Some((array, offsets));
        }
    }
}

/// Makes a struct's field null wherever the struct is. A required field of a null struct contains
/// whatever the decoder left there.
fn with_nulls_of(member: &ArrayRef, outer: Option<&NullBuffer>) -> Option<ArrayRef> {
    if outer.is_none_or(|nulls| nulls.null_count() == 0) || *member.data_type() == DataType::Null {
        return Some(member.clone());
    }
    let nulls = NullBuffer::union(outer, member.nulls());
    Some(make_array(
        member.to_data().into_builder().nulls(nulls).build().ok()?,
    ))
}

/// Why a batch cannot be made flat: it lacks a leaf, or a row's lists differ in length.
pub enum Misfit {
    Absent,
    UnevenLists,
}

/// The leaves' values. If some are in lists, each item makes a row, and the others' values are
/// repeated.
pub fn columns<'a>(
    batch: &RecordBatch,
    leaves: impl Iterator<Item = &'a ParquetLeaf>,
) -> Result<Vec<ArrayRef>, Misfit> {
    let columns: Vec<_> = leaves
        .map(|leaf| values(batch, &leaf.path))
        .collect::<Option<_>>()
        .ok_or(Misfit::Absent)?;
    let Some(offsets) = columns.iter().find_map(|(_, offsets)| offsets.clone()) else {
        return Ok(columns.into_iter().map(|(array, _)| array).collect());
    };
    let rows = (0..)
        .zip(offsets.lengths())
        .flat_map(|(row, items)| std::iter::repeat_n(row, items));
    let rows = UInt32Array::from_iter_values(rows);

    let flat = |(array, own): (ArrayRef, Option<OffsetBuffer<i32>>)| match own {
        Some(own) if own.lengths().eq(offsets.lengths()) => {
            Ok(array.slice(own[0] as usize, rows.len()))
        }
        Some(_) => Err(Misfit::UnevenLists),
        None => take(&array, &rows, None).map_err(|_| Misfit::Absent),
    };
    columns.into_iter().map(flat).collect()
}

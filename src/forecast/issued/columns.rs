//! The columns of `issued`: those of `forecasts`, and then `issued_at` and `observed`.

use datafusion::arrow::datatypes::{DataType, Field, Schema};
use serde::{Deserialize, Serialize};

use crate::exec::columns::field;
use crate::store::{Keys, instant_type};

pub const ISSUED_AT: &str = "issued_at";
pub const OBSERVED: &str = "observed";
/// What stands for a null integer in the shuffle, whose checksums take no nulls.
pub const UNKNOWN: i64 = -1;

#[derive(Debug, Clone, Serialize, Deserialize)]
pub struct IssuedColumns {
    pub keys: Keys,
    /// The names of the intervals' bounds. Nights may differ in `--intervals`, so the table has
    /// those of them all.
    bounds: Vec<String>,
}

impl IssuedColumns {
    /// The columns that hold the forecasts of tables with any of these `schemas`.
    pub fn new<'a>(keys: Keys, schemas: impl IntoIterator<Item = &'a Schema>) -> Self {
        let mut bounds = Vec::new();
        for field in schemas.into_iter().flat_map(Schema::fields) {
            let name = field.name();
            if (name.starts_with("lo_") || name.starts_with("hi_")) && !bounds.contains(name) {
                bounds.push(name.clone());
            }
        }
        Self { keys, bounds }
    }

    pub fn schema(&self) -> Schema {
        let optional = |name: &str| Field::new(name, DataType::Int64, true);
        let mut fields: Vec<Field> = self.keys.fields().collect();
        fields.extend([
            field("bin_start", instant_type()),
            field("horizon", DataType::Int64),
            field("mean", DataType::Float64),
            field("median", DataType::Int64),
        ]);
        fields.extend(self.bounds.iter().map(|name| optional(name)));
        fields.extend([
            field("p_zero", DataType::Float64),
            field(ISSUED_AT, instant_type()),
            optional(OBSERVED),
        ]);
        Schema::new(fields)
    }
}

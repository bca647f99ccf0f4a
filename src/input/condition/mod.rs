//! `--where`: a condition in SQL, planned anew for each schema that the input's files have.

mod binder;
mod errors;
mod filters;
mod reading;

pub use filters::{ChunkFilter, FilterColumns, Filters};
pub use reading::TextForm;

use std::collections::HashMap;
use std::sync::{Arc, Mutex};

use datafusion::arrow::array::{ArrayRef, AsArray, BooleanArray, RecordBatch, RecordBatchOptions, new_null_array};
use datafusion::arrow::compute::prep_null_mask_filter;
use datafusion::arrow::datatypes::{DataType, Schema, SchemaRef};
use datafusion::common::DFSchema;
use datafusion::common::config::Dialect;
use datafusion::common::tree_node::TreeNode;
use datafusion::error::Result as EngineResult;
use datafusion::execution::SessionState;
use datafusion::logical_expr::{Expr, Volatility};
use datafusion::physical_expr::utils::collect_columns;
use datafusion::physical_expr::{PhysicalExpr, split_conjunction};
use datafusion::sql::sqlparser::ast::Expr as SqlExpr;

use super::columns::Extremes;
use super::{Pruner, Summarised, Tally, TimeOptions};
use crate::error::{Result, refuse};
use crate::locks::locked;
use crate::store::Location;
use binder::Binder;
use errors::{reason, unusable};
use reading::{BoundColumn, ReadAs};

/// Planning and evaluation follow the tree by recursion. A list of values, however long, is one level.
const MOST_WORDS: usize = 2000;

/// Each column's name and type.
type Columns = Vec<(String, DataType)>;

/// A condition that has been parsed, but not yet tied to any columns.
pub struct Condition {
    sql: SqlExpr,
    session: Arc<SessionState>,
    /// The last plan, with the columns that it is for. Most files have those of the one before.
    last: Mutex<Option<(Columns, Arc<Predicate>)>>,
}

impl Condition {
    /// `session` has the functions that it may call.
    pub fn parse(text: &str, session: Arc<SessionState>) -> Result<Self> {
        const ADVICE: &str = "write one condition, such as \"accuracy < 50 AND provider = 'gps'\"";
        if text.split_whitespace().filter(|word| ["and", "or"].contains(&&*word.to_lowercase())).count() > MOST_WORDS {
            refuse!("--where has over the limit of {MOST_WORDS} ANDs and ORs; list values with IN");
        }
        match session.sql_to_expr_with_alias(text, &Dialect::Generic) {
            Ok(parsed) if parsed.alias.is_none() => Ok(Self { sql: parsed.expr, session, last: Mutex::default() }),
            Ok(parsed) => refuse!("--where has more after {}; {ADVICE}", parsed.expr),
            Err(error) => refuse!("--where is not SQL ({}); {ADVICE}", reason(&error)),
        }
    }

    /// The condition in one spelling, whatever its spaces and the case of its keywords.
    pub fn text(&self) -> String {
        self.sql.to_string()
    }

    /// `name` is the file's or the table's.
    pub fn plan(&self, table: &dyn Summarised, name: &Location) -> Result<Arc<Predicate>> {
        let columns: Vec<_> =
            table.names().iter().enumerate().map(|(at, own)| (own.clone(), table.data_type(at))).collect();
        let mut last = locked(&self.last);
        if let Some((_, predicate)) = last.as_ref().filter(|(known, _)| *known == columns) {
            return Ok(predicate.clone());
        }
        let (condition, inputs) = Binder::bind(self.sql.clone(), &columns, &self.session, name)?;
        let changes = |expr: &Expr| {
            Ok(matches!(expr, Expr::ScalarFunction(call) if call.func.signature().volatility != Volatility::Immutable))
        };
        if condition.exists(changes).unwrap_or(true) {
            refuse!(
                "--where calls a function such as now() or random(), so each task would keep other rows; write its value out"
            );
        }
        let schema = Arc::new(Schema::new(inputs.iter().map(|input| input.field.clone()).collect::<Vec<_>>()));
        let planned =
            DFSchema::try_from(schema.clone()).and_then(|schema| self.session.create_physical_expr(condition, &schema));
        let condition = planned.map_err(|error| unusable(name, &error))?;
        match condition.data_type(&schema).map_err(|error| unusable(name, &error))? {
            DataType::Boolean => {}
            other => refuse!("--where gives {other}, not true or false; compare it with something"),
        }
        let predicate =
            Arc::new(Predicate { pruner: Pruner::new(condition.clone(), schema.clone()), inputs, schema, condition });
        *last = Some((columns, predicate.clone()));
        Ok(predicate)
    }
}

/// A condition, planned for one schema.
pub struct Predicate {
    inputs: Vec<BoundColumn>,
    schema: SchemaRef,
    condition: Arc<dyn PhysicalExpr>,
    pruner: Pruner,
}

impl Predicate {
    /// The columns that [`Self::passes`] needs, in order.
    pub fn columns(&self) -> impl Iterator<Item = usize> {
        self.inputs.iter().map(|input| input.column)
    }

    fn evaluate(
        &self,
        condition: &Arc<dyn PhysicalExpr>,
        arrays: Vec<ArrayRef>,
        rows: usize,
    ) -> EngineResult<BooleanArray> {
        let options = RecordBatchOptions::new().with_row_count(Some(rows));
        let batch = RecordBatch::try_new_with_options(self.schema.clone(), arrays, &options)?;
        let passes = condition.evaluate(&batch)?.into_array(rows)?;
        Ok(if passes.nulls().is_some() {
            prep_null_mask_filter(passes.as_boolean())
        } else {
            passes.as_boolean().clone()
        })
    }

    /// For each row, whether the condition is true. There are no nulls.
    pub fn passes(&self, arrays: &[ArrayRef], rows: usize, form: &TextForm, tally: &mut Tally) -> Result<BooleanArray> {
        let read = |(input, array): (&BoundColumn, _)| input.read(array, form, tally);
        let arrays = self.inputs.iter().zip(arrays).map(read).collect::<Result<_>>()?;
        self.evaluate(&self.condition, arrays, rows).map_err(|error| unusable(form.file, &error))
    }

    /// For each chunk, whether any of its rows may pass.
    pub fn may_match(&self, table: &dyn Summarised, name: &Location) -> Vec<bool> {
        let chunks = table.rows().len();
        let form = TextForm::of_folders(name, &TimeOptions::STORED);
        let read = |input: &BoundColumn, array: ArrayRef| input.read(&array, &form, &mut Tally::default()).ok();
        let constants: Vec<_> = self.inputs.iter().map(|input| read(input, table.constants(input.column)?)).collect();
        let extremes = |(input, constants): (&BoundColumn, &Option<ArrayRef>)| {
            let extremes = match constants {
                Some(values) => Extremes { least: values.clone(), most: values.clone(), nulls: None },
                // Text does not sort as the numbers or times in it do.
                None => {
                    let own = table.extremes(input.column).filter(|_| input.reading == ReadAs::AsStored)?;
                    // NaN is read as null, which no count of nulls knows.
                    let nulls = own.nulls.filter(|_| !input.field.data_type().is_floating());
                    Extremes { least: read(input, own.least)?, most: read(input, own.most)?, nulls }
                }
            };
            Some((input.field.name().clone(), extremes))
        };
        let extremes: HashMap<_, _> = self.inputs.iter().zip(&constants).filter_map(extremes).collect();
        let mut may_match = self.pruner.may_match(chunks, extremes);

        // A part of the condition that names only partition columns is simply evaluated.
        let or_nulls = |(input, own): (&BoundColumn, &Option<ArrayRef>)| {
            own.clone().unwrap_or_else(|| new_null_array(input.field.data_type(), chunks))
        };
        let arrays: Vec<ArrayRef> = self.inputs.iter().zip(&constants).map(or_nulls).collect();
        let is_known = |part: &&Arc<_>| collect_columns(part).iter().all(|column| constants[column.index()].is_some());
        for part in split_conjunction(&self.condition).into_iter().filter(is_known) {
            let passes = self.evaluate(part, arrays.clone(), chunks);
            may_match
                .iter_mut()
                .zip(passes.iter().flat_map(BooleanArray::values))
                .for_each(|(may_match, passes)| *may_match &= passes);
        }
        may_match
    }
}

//! `--where`: a condition in SQL, planned anew for each schema that the input's files have.

mod binder;
mod depth;
mod errors;
mod filters;
mod reading;

use std::collections::HashMap;
use std::sync::{Arc, Mutex};

use binder::Binder;
use datafusion::arrow::array::{
    ArrayRef, AsArray, BooleanArray, RecordBatch, RecordBatchOptions, new_null_array,
};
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
pub use depth::check_depth;
use errors::{reason, unusable};
pub use filters::{ChunkFilter, DegreeColumns, FilterColumns, Filters};
use reading::BoundColumn;
pub use reading::TextForm;

use super::columns::Extremes;
use super::{Pruner, Summarised, Tally, TimeOptions};
use crate::error::{Result, refuse};
use crate::locks::locked;
use crate::store::Location;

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
    /// Parses the text of `--where`. `session` has the functions that it may call.
    pub fn parse(text: &str, session: Arc<SessionState>) -> Result<Self> {
        const ADVICE: &str = "write one condition, such as \"accuracy < 50 AND provider = 'gps'\"";

        check_depth("--where", text)?;
        match session.sql_to_expr_with_alias(text, &Dialect::Generic) {
            Ok(parsed) if parsed.alias.is_none() => Ok(Self {
                sql: parsed.expr,
                session,
                last: Mutex::default(),
            }),
            Ok(parsed) => refuse!("--where has more after {}; {ADVICE}", parsed.expr),
            Err(error) => refuse!("--where is not SQL ({}); {ADVICE}", reason(&error)),
        }
    }

    /// The condition in one spelling, whatever its spaces and the case of its keywords.
    pub fn text(&self) -> String {
        self.sql.to_string()
    }

    /// Plans the condition for the columns of a file or a table, which messages call `name`.
    pub fn plan(&self, table: &dyn Summarised, name: &Location) -> Result<Arc<Predicate>> {
        let columns: Vec<_> = table
            .names()
            .iter()
            .enumerate()
            .map(|(at, own)| (own.clone(), table.data_type(at)))
            .collect();
        let mut last = locked(&self.last);
        if let Some((_, predicate)) = last.as_ref().filter(|(known, _)| *known == columns) {
            return Ok(predicate.clone());
        }
        let predicate = Arc::new(self.plan_anew(&columns, name)?);
        *last = Some((columns, predicate.clone()));
        Ok(predicate)
    }

    fn plan_anew(&self, columns: &Columns, name: &Location) -> Result<Predicate> {
        let (condition, inputs) = Binder::bind(self.sql.clone(), columns, &self.session, name)?;
        let is_volatile = |expr: &Expr| {
            Ok(
                matches!(expr, Expr::ScalarFunction(call) if call.func.signature().volatility != Volatility::Immutable),
            )
        };
        if condition.exists(is_volatile).unwrap_or(true) {
            refuse!(
                "--where calls a function such as now() or random(), so each task would keep other rows; write its value out"
            );
        }

        let schema = Arc::new(Schema::new(
            inputs
                .iter()
                .map(|input| input.field.clone())
                .collect::<Vec<_>>(),
        ));
        let planned = DFSchema::try_from(schema.clone())
            .and_then(|schema| self.session.create_physical_expr(condition, &schema));
        let condition = planned.map_err(|error| unusable(name, &error))?;

        let result_type = condition
            .data_type(&schema)
            .map_err(|error| unusable(name, &error))?;
        if result_type != DataType::Boolean {
            refuse!("--where gives {result_type}, not true or false; compare it with something");
        }
        Ok(Predicate {
            pruner: Pruner::new(condition.clone(), schema.clone()),
            inputs,
            schema,
            condition,
        })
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

    /// Evaluates the condition, or a part of it. A null counts as false.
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

    /// Tells which rows meet the condition. The result has no nulls.
    pub fn passes(
        &self,
        arrays: &[ArrayRef],
        rows: usize,
        form: &TextForm,
        tally: &mut Tally,
    ) -> Result<BooleanArray> {
        let read = |(input, array): (&BoundColumn, _)| input.read(array, form, tally);
        let arrays = self
            .inputs
            .iter()
            .zip(arrays)
            .map(read)
            .collect::<Result<_>>()?;
        self.evaluate(&self.condition, arrays, rows)
            .map_err(|error| unusable(form.file, &error))
    }

    /// Tells which chunks may have a row that meets the condition.
    pub fn may_match(&self, table: &dyn Summarised, name: &Location) -> Vec<bool> {
        let chunks = table.rows().len();
        let form = TextForm::of_folders(name, &TimeOptions::STORED);
        let constants: Vec<Option<ArrayRef>> = self
            .inputs
            .iter()
            .map(|input| input.read_statistic(&table.constants(input.column)?, &form))
            .collect();

        let mut extremes = HashMap::new();
        for (input, constants) in self.inputs.iter().zip(&constants) {
            let known = match constants {
                Some(values) => Some(Extremes {
                    least: values.clone(),
                    most: values.clone(),
                    nulls: None,
                }),
                None => input.extremes(table, &form),
            };
            if let Some(known) = known {
                extremes.insert(input.field.name().clone(), known);
            }
        }

        let mut may_match = self.pruner.may_match(chunks, extremes);
        self.rule_out_by_partitions(&constants, chunks, &mut may_match);
        may_match
    }

    /// Evaluates the parts of the condition that name only partition columns, and rules out the
    /// chunks that fail one.
    fn rule_out_by_partitions(
        &self,
        constants: &[Option<ArrayRef>],
        chunks: usize,
        may_match: &mut [bool],
    ) {
        let mut arrays = Vec::new();
        for (input, values) in self.inputs.iter().zip(constants) {
            arrays.push(
                values
                    .clone()
                    .unwrap_or_else(|| new_null_array(input.field.data_type(), chunks)),
            );
        }

        for part in split_conjunction(&self.condition) {
            if collect_columns(part)
                .iter()
                .any(|column| constants[column.index()].is_none())
            {
                continue;
            }
            let Ok(passes) = self.evaluate(part, arrays.clone(), chunks) else {
                continue;
            };
            for (may_match, passes) in may_match.iter_mut().zip(passes.values()) {
                *may_match &= passes;
            }
        }
    }
}

//! Plans the calls of `pings` and `forecast`.
//!
//! DataFusion gives a table function neither named arguments nor the tables of a `WITH`.
//! [`CallPlanner`] sees each call first, writes `name => value` as `'name=value'`, and looks the
//! table up.

use std::sync::Arc;

use datafusion::common::{DFSchema, TableReference};
use datafusion::datasource::provider_as_source;
use datafusion::error::Result as EngineResult;
use datafusion::logical_expr::planner::{
    PlannedRelation, RelationPlanner, RelationPlannerContext, RelationPlanning,
};
use datafusion::logical_expr::simplify::SimplifyContext;
use datafusion::logical_expr::{Expr, LogicalPlanBuilder, lit};
use datafusion::optimizer::simplify_expressions::ExprSimplifier;
use datafusion::sql::sqlparser::ast::{self, FunctionArg, FunctionArgExpr, Ident, TableFactor};

use super::arguments::{readings, texts};
use super::forecast::{self, ForecastTable};
use super::messages::{Warn, failure};
use super::pings;
use crate::error::user;

/// The names of the table functions.
pub const TABLE_FUNCTIONS: [&str; 2] = [pings::NAME, forecast::NAME];

/// Plans the calls of our table functions.
#[derive(Debug)]
pub struct CallPlanner {
    pub warn: Warn,
}

fn constant(
    expression: &ast::Expr,
    context: &mut dyn RelationPlannerContext,
) -> EngineResult<Expr> {
    // A bare word, as in `forecast(counts, model => paper)`, can be no column here.
    if let ast::Expr::Identifier(word) = expression {
        return Ok(lit(word.value.as_str()));
    }
    let simplifier = ExprSimplifier::new(SimplifyContext::builder().with_current_time().build());
    let expression = context.sql_to_expr(expression.clone(), &DFSchema::empty())?;
    simplifier.simplify(simplifier.coerce(expression, &DFSchema::empty())?)
}

fn unnamed(argument: &FunctionArg, context: &mut dyn RelationPlannerContext) -> EngineResult<Expr> {
    let wrong = || {
        failure(user!(
            "cannot use the argument {argument}; write a constant, or name => constant"
        ))
    };
    match argument {
        FunctionArg::Unnamed(FunctionArgExpr::Expr(value)) => constant(value, context),
        FunctionArg::Named {
            name,
            arg: FunctionArgExpr::Expr(value),
            ..
        }
        | FunctionArg::ExprNamed {
            name: ast::Expr::Identifier(name),
            arg: FunctionArgExpr::Expr(value),
            ..
        } => {
            let value = texts(&constant(value, context)?).ok_or_else(wrong)?;
            Ok(lit(format!("{}={}", name.value, value.join(","))))
        }
        _ => Err(wrong()),
    }
}

/// The same place in a `FROM`, with a plain table for the call.
fn as_table(call: &TableFactor, table: &TableReference) -> TableFactor {
    let mut plain = call.clone();
    if let TableFactor::Table {
        name, alias, args, ..
    } = &mut plain
    {
        *name = table
            .to_vec()
            .into_iter()
            .map(|part| Ident::with_quote('"', part))
            .collect::<Vec<_>>()
            .into();
        *alias = None;
        *args = None;
    }
    plain
}

impl RelationPlanner for CallPlanner {
    fn plan_relation(
        &self,
        relation: TableFactor,
        context: &mut dyn RelationPlannerContext,
    ) -> EngineResult<RelationPlanning> {
        let TableFactor::Table {
            name,
            alias,
            args: Some(given),
            ..
        } = &relation
        else {
            return Ok(RelationPlanning::Original(relation.into()));
        };
        let Some(function) = TABLE_FUNCTIONS
            .into_iter()
            .find(|own| name.to_string().eq_ignore_ascii_case(own))
        else {
            return Ok(RelationPlanning::Original(relation.into()));
        };
        let arguments = given
            .args
            .iter()
            .map(|own| unnamed(own, context))
            .collect::<EngineResult<Vec<_>>>()?;
        let mut source = None;
        if function == forecast::NAME {
            let (table, flags) = forecast::parse(&arguments).map_err(failure)?;
            // The planner knows the tables of a `WITH`. Any other is left to the function, which
            // can ask the catalog.
            if let Some(counts) = readings(&table)
                .iter()
                .find_map(|own| context.plan(as_table(&relation, own)).ok())
            {
                let table = ForecastTable::new(table, counts, flags, self.warn).map_err(failure)?;
                source = Some(provider_as_source(Arc::new(table)));
            }
        }
        let source = source.map_or_else(
            || {
                context
                    .context_provider()
                    .get_table_function_source(function, arguments)
            },
            Ok,
        )?;
        let plan =
            LogicalPlanBuilder::scan(TableReference::bare(format!("{function}()")), source, None)?
                .build()?;
        Ok(RelationPlanning::Planned(
            PlannedRelation::new(plan, alias.clone()).into(),
        ))
    }
}

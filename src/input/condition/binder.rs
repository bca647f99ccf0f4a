//! Finds a condition's columns, and gives each use of a text column the type that it is compared
//! with.
//!
//! A CSV file and a folder's name have only text, in which "9" is more than "10". Types guessed
//! from the values would differ from file to file, so the condition itself says how each is meant.

use std::ops::ControlFlow;

use datafusion::arrow::compute::kernels::cast_utils::string_to_timestamp_nanos;
use datafusion::arrow::datatypes::{DataType, Field, Schema};
use datafusion::common::{DFSchema, ScalarValue};
use datafusion::error::Result as EngineResult;
use datafusion::execution::SessionState;
use datafusion::logical_expr::{Expr, ExprSchemable};
use datafusion::sql::sqlparser::ast::{
    BinaryOperator as Op, Expr as Sql, ExprWithAlias, FunctionArg, FunctionArgExpr,
    FunctionArguments, Ident, UnaryOperator, visit_expressions_mut,
};

use super::errors::unusable;
use super::reading::{BoundColumn, ReadAs};
use crate::error::{Result, quoted, refuse};
use crate::input::columns::list;
use crate::store::Location;

/// Functions whose arguments are all of one kind.
const AMONG_PEERS: [&str; 6] = ["coalesce", "nullif", "ifnull", "nvl", "greatest", "least"];
/// Functions whose text arguments are times.
const OF_TIMES: [&str; 5] = [
    "date_part",
    "datepart",
    "date_trunc",
    "datetrunc",
    "date_bin",
];

/// Rewrites a condition for one schema, and gathers the inputs that it reads.
pub struct Binder<'a> {
    columns: &'a [(String, DataType)],
    session: &'a SessionState,
    file: &'a Location,
    inputs: Vec<BoundColumn>,
}

fn without_brackets(sql: &mut Sql) -> &mut Sql {
    match sql {
        Sql::Nested(inner) => without_brackets(inner),
        other => other,
    }
}

/// The unnamed arguments of a function's call.
fn arguments(call: &mut Sql) -> Vec<&mut Sql> {
    let Sql::Function(function) = call else {
        return Vec::new();
    };
    let FunctionArguments::List(list) = &mut function.args else {
        return Vec::new();
    };
    let unnamed = list.args.iter_mut().filter_map(|argument| match argument {
        FunctionArg::Unnamed(FunctionArgExpr::Expr(sql)) => Some(sql),
        _ => None,
    });
    unnamed.collect()
}

impl<'a> Binder<'a> {
    /// Plans a condition for these columns, and gives the columns that it reads.
    pub fn bind(
        mut sql: Sql,
        columns: &'a [(String, DataType)],
        session: &'a SessionState,
        file: &'a Location,
    ) -> Result<(Expr, Vec<BoundColumn>)> {
        let mut binder = Self {
            columns,
            session,
            file,
            inputs: Vec::new(),
        };
        // Each part is visited after those inside it.
        let visit = |part: &mut Sql| match binder.visit(part) {
            Ok(()) => ControlFlow::Continue(()),
            Err(error) => ControlFlow::Break(error),
        };
        if let ControlFlow::Break(error) = visit_expressions_mut(&mut sql, visit) {
            return Err(error);
        }

        binder.read_as(&mut sql, ReadAs::Truth);
        let (condition, _) = binder.plan(&sql).map_err(|error| unusable(file, &error))?;

        let used = condition.column_refs();
        binder
            .inputs
            .retain(|input| used.iter().any(|column| column.name == *input.field.name()));
        Ok((condition.clone(), binder.inputs))
    }

    fn plan(&self, sql: &Sql) -> EngineResult<(Expr, DFSchema)> {
        let schema = DFSchema::try_from(Schema::new(
            self.inputs
                .iter()
                .map(|input| input.field.clone())
                .collect::<Vec<_>>(),
        ))?;
        let sql = ExprWithAlias {
            expr: sql.clone(),
            alias: None,
        };
        Ok((
            self.session
                .create_logical_expr_from_sql_expr(sql, &schema)?,
            schema,
        ))
    }

    /// Finds a column by its name, in any case if that leaves no doubt.
    fn find(&self, name: &str) -> Result<usize> {
        let matching = |is_it: &dyn Fn(&str) -> bool| {
            (0..self.columns.len())
                .filter(|&at| is_it(&self.columns[at].0))
                .collect::<Vec<_>>()
        };
        let exact = matching(&|own| own == name);
        let found = if exact.is_empty() {
            matching(&|own| own.to_lowercase() == name.to_lowercase())
        } else {
            exact
        };
        if let [only] = found[..] {
            return Ok(only);
        }

        let how_many = if found.is_empty() {
            "no"
        } else {
            "more than one"
        };
        let columns = list(
            &self
                .columns
                .iter()
                .map(|(own, _)| own.clone())
                .collect::<Vec<_>>(),
        );
        refuse!(
            "{} has {how_many} column {}; its columns are {columns}; correct --where, in which text goes in single quotes",
            self.file,
            quoted(name)
        )
    }

    /// Notes that a column is read in this way, and gives the name that the plan knows it by.
    fn input(&mut self, column: usize, reading: ReadAs) -> Sql {
        let (name, stored) = &self.columns[column];
        let name = if reading == ReadAs::AsStored {
            name.clone()
        } else {
            format!("{name} as {reading:?}")
        };
        if !self.inputs.iter().any(|input| *input.field.name() == name) {
            self.inputs.push(BoundColumn {
                column,
                reading,
                field: Field::new(&name, reading.data_type(stored), true),
            });
        }
        Sql::Identifier(Ident::with_quote('"', name))
    }

    /// The column, if this is a bare column of text.
    fn text_column(&self, sql: &mut Sql) -> Option<usize> {
        let Sql::Identifier(name) = without_brackets(sql) else {
            return None;
        };
        let input = self
            .inputs
            .iter()
            .find(|input| *input.field.name() == name.value)?;
        (input.reading == ReadAs::AsStored && input.field.data_type().is_string())
            .then_some(input.column)
    }

    /// Has an expression read in this way, if it is a bare column of text.
    fn read_as(&mut self, sql: &mut Sql, reading: ReadAs) {
        if let Some(column) = self.text_column(sql) {
            *sql = self.input(column, reading);
        }
    }

    /// How text that is compared with an expression must be read, or `None` to leave it as text.
    fn kind_of(&self, sql: &Sql) -> Option<ReadAs> {
        /// The size beyond which a float cannot tell one id from the next.
        const LARGEST_EXACT: u64 = 1 << 53;
        let (expr, schema) = self.plan(sql).ok()?;
        match (expr.as_literal(), expr.get_type(&schema).ok()?) {
            (Some(ScalarValue::Utf8(Some(text))), _) => {
                string_to_timestamp_nanos(text).ok().map(|_| ReadAs::Time)
            }
            (Some(ScalarValue::Int64(Some(id))), _) if id.unsigned_abs() >= LARGEST_EXACT => {
                Some(ReadAs::Integer)
            }
            (Some(ScalarValue::UInt64(_)), _) => Some(ReadAs::Integer),
            (_, DataType::Boolean) => Some(ReadAs::Truth),
            (_, other) if other.is_temporal() => Some(ReadAs::Time),
            (_, other) => other.is_numeric().then_some(ReadAs::Number),
        }
    }

    /// Reads the text columns among these as the others are.
    fn align(&mut self, mut peers: Vec<&mut Sql>) {
        if peers
            .iter_mut()
            .all(|peer| self.text_column(peer).is_none())
        {
            return;
        }
        let Some(reading) = peers.iter().filter_map(|peer| self.kind_of(peer)).max() else {
            return;
        };
        for peer in peers {
            self.read_as(peer, reading);
        }
    }

    /// Rewrites one part of the condition, whose own parts have been rewritten already.
    fn visit(&mut self, sql: &mut Sql) -> Result<()> {
        let cast_to = if matches!(sql, Sql::Cast { .. }) {
            self.kind_of(sql)
        } else {
            None
        };
        match sql {
            Sql::Identifier(name) => *sql = self.input(self.find(&name.value)?, ReadAs::AsStored),
            Sql::CompoundIdentifier(names) => {
                let name = names
                    .iter()
                    .map(|name| name.value.as_str())
                    .collect::<Vec<_>>()
                    .join(".");
                *sql = self.input(self.find(&name)?, ReadAs::AsStored);
            }
            Sql::BinaryOp { left, op, right } => self.visit_operator(left, op, right)?,
            Sql::Between {
                expr, low, high, ..
            } => self.align(vec![expr, low, high]),
            Sql::InList { expr, list, .. } => {
                self.align([&mut **expr].into_iter().chain(list).collect())
            }
            Sql::IsDistinctFrom(left, right) | Sql::IsNotDistinctFrom(left, right) => {
                self.align(vec![left, right])
            }
            Sql::IsNull(inner) | Sql::IsNotNull(inner) => self.read_as(inner, ReadAs::Presence),
            Sql::UnaryOp {
                op: UnaryOperator::Not,
                expr: inner,
            }
            | Sql::IsTrue(inner)
            | Sql::IsNotTrue(inner)
            | Sql::IsFalse(inner)
            | Sql::IsNotFalse(inner) => self.read_as(inner, ReadAs::Truth),
            Sql::UnaryOp { expr, .. } | Sql::Floor { expr, .. } | Sql::Ceil { expr, .. } => {
                self.read_as(expr, ReadAs::Number)
            }
            Sql::Extract { expr, .. } => self.read_as(expr, ReadAs::Time),
            // The engine's own cast of text to a number keeps every digit.
            Sql::Cast { expr, .. } if cast_to == Some(ReadAs::Time) => {
                self.read_as(expr, ReadAs::Time)
            }
            Sql::Function(_) => self.visit_call(sql),
            _ => {}
        }
        Ok(())
    }

    fn visit_operator(&mut self, left: &mut Sql, op: &Op, right: &mut Sql) -> Result<()> {
        let reading = match op {
            Op::And | Op::Or => ReadAs::Truth,
            Op::Plus | Op::Minus
                if [&*left, right]
                    .iter()
                    .any(|side| self.kind_of(side) == Some(ReadAs::Time)) =>
            {
                ReadAs::Time
            }
            Op::Plus | Op::Minus | Op::Multiply | Op::Divide | Op::Modulo => ReadAs::Number,
            Op::Lt | Op::LtEq | Op::Gt | Op::GtEq
                if self
                    .text_column(left)
                    .and(self.text_column(right))
                    .is_some() =>
            {
                refuse!(
                    "--where compares {left} with {right}, which are both text in {}; say what they hold, as in CAST({left} AS DOUBLE)",
                    self.file
                )
            }
            Op::Eq | Op::NotEq | Op::Spaceship | Op::Lt | Op::LtEq | Op::Gt | Op::GtEq => {
                self.align(vec![left, right]);
                return Ok(());
            }
            _ => return Ok(()),
        };
        self.read_as(left, reading);
        self.read_as(right, reading);
        Ok(())
    }

    fn visit_call(&mut self, call: &mut Sql) {
        let Sql::Function(function) = call else {
            return;
        };
        let name = function.name.to_string().to_lowercase();
        if AMONG_PEERS.contains(&&*name) {
            self.align(arguments(call));
            return;
        }

        let reading = if OF_TIMES.contains(&&*name) {
            ReadAs::Time
        } else {
            ReadAs::Number
        };
        let takes_numbers = self
            .session
            .scalar_functions()
            .get(&name)
            .is_some_and(|function| {
                let section = function
                    .documentation()
                    .map(|documentation| documentation.doc_section.label);
                section == Some("Math Functions") || name.ends_with("_cell")
            });
        if reading == ReadAs::Time || takes_numbers {
            for argument in arguments(call) {
                self.read_as(argument, reading);
            }
        }
    }
}

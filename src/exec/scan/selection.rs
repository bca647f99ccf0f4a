//! The filters that a scan applies itself: bounds on the time, lists of keys, and polygons.

use std::collections::{BTreeMap, BTreeSet};
use std::sync::Arc;

use datafusion::arrow::array::{ArrayRef, BooleanArray};
use datafusion::arrow::compute::filter;
use datafusion::arrow::datatypes::Schema;
use datafusion::common::ScalarValue;
use datafusion::logical_expr::expr::InList;
use datafusion::logical_expr::{BinaryExpr, Expr, Operator, ident, lit};
use serde::{Deserialize, Serialize};
use throng_core::grid::Areas;
use throng_core::time::{Timestamp, Window};

use super::Contents;
use crate::error::{Error, Result};
use crate::exec::Attached;
use crate::store::{KeyValue, Keys};

/// The filters that keep the rows whose `column` lies in a window.
pub fn within(column: &str, window: Window) -> Vec<Expr> {
    let instant = |time: Timestamp| {
        lit(ScalarValue::TimestampMicrosecond(
            Some(time.micros()),
            Some("UTC".into()),
        ))
    };
    let from = window
        .start
        .map(|start| ident(column).gt_eq(instant(start)));
    let before = window.end.map(|end| ident(column).lt(instant(end)));
    from.into_iter().chain(before).collect()
}

/// Filters that keep the rows with these packed keys. For flows they keep some others too.
pub fn among_keys(keys: &Keys, wanted: &BTreeSet<Vec<u8>>) -> Vec<Expr> {
    let literal = |value| match value {
        KeyValue::Integer(key) => lit(key),
        KeyValue::Text(key) => lit(key),
    };
    let values = |column| {
        wanted
            .iter()
            .filter_map(|key| keys.unpack(key).nth(column))
            .map(literal)
            .collect()
    };
    keys.0
        .iter()
        .enumerate()
        .map(|(at, column)| ident(&column.name).in_list(values(at), false))
        .collect()
}

/// Which rows a scan gives.
#[derive(Debug, Clone, Default, Serialize, Deserialize)]
pub struct Selection {
    pub window: Window,
    /// The polygons of `--within`.
    pub polygons: Option<Attached<Arc<Areas>>>,
    /// Pings before this instant are given only for what they tell of the bins after them.
    pub lead_in_ends: Option<Timestamp>,
    /// The packed values that are wanted in some key columns, by the column's place.
    keys: BTreeMap<usize, BTreeSet<Vec<u8>>>,
}

impl Selection {
    /// Takes a filter in. False, with no change, if it is of a kind that a scan cannot apply.
    pub fn narrow(&mut self, filter: &Expr, contents: &Contents) -> bool {
        if let Some(Window { start, end }) = contents
            .time_column()
            .and_then(|column| window_of(filter, column))
        {
            self.window.start = self.window.start.max(start);
            self.window.end = self.window.end.into_iter().chain(end).min();
            return true;
        }
        let Some((name, values)) = listed_values(filter) else {
            return false;
        };
        let Some(column) = contents
            .schema()
            .index_of(name)
            .ok()
            .filter(|&at| at < contents.key_columns())
        else {
            return false;
        };
        self.keys
            .entry(column)
            .and_modify(|wanted| wanted.retain(|key| values.contains(key)))
            .or_insert(values);
        true
    }

    /// Drops the rows whose keys are not wanted. The readers see to the window.
    pub fn keep_keys(&self, columns: Vec<ArrayRef>) -> Result<Vec<ArrayRef>> {
        if self.keys.is_empty() {
            return Ok(columns);
        }
        let mut packed = Vec::new();
        let is_wanted = |row| {
            self.keys.iter().all(|(&column, wanted)| {
                packed.clear();
                KeyValue::at(&columns[column], row).pack(&mut packed);
                wanted.contains(&packed)
            })
        };
        let keep: BooleanArray = (0..columns[0].len()).map(is_wanted).collect();
        columns
            .iter()
            .map(|column| filter(column, &keep).map_err(Error::internal))
            .collect()
    }

    /// Each condition in words, for a table with this schema.
    pub fn describe(&self, schema: &Schema, time_column: Option<&str>) -> Vec<String> {
        let time = time_column.unwrap_or_default();
        let from = self.window.start.map(|start| format!("{time} >= {start}"));
        let before = self.window.end.map(|end| format!("{time} < {end}"));
        let keys = self
            .keys
            .iter()
            .map(|(&at, wanted)| format!("{} IN ({} keys)", schema.field(at).name(), wanted.len()));
        from.into_iter().chain(before).chain(keys).collect()
    }
}

/// The window that a comparison of `column` with an instant stands for.
fn window_of(filter: &Expr, column: &str) -> Option<Window> {
    let Expr::BinaryExpr(BinaryExpr { left, op, right }) = filter else {
        return None;
    };
    left.try_as_col().filter(|left| left.name == column)?;
    let &ScalarValue::TimestampMicrosecond(Some(micros), _) = right.as_literal()? else {
        return None;
    };
    let (start, end) = match op {
        Operator::GtEq => (Some(micros), None),
        Operator::Gt => (Some(micros.checked_add(1)?), None),
        Operator::Lt => (None, Some(micros)),
        Operator::LtEq => (None, Some(micros.checked_add(1)?)),
        Operator::Eq => (Some(micros), Some(micros.checked_add(1)?)),
        _ => return None,
    };
    Some(Window {
        start: start.map(Timestamp::from_micros),
        end: end.map(Timestamp::from_micros),
    })
}

/// The column and the packed values of `column IN (...)`, or of the `=` and `OR` that a short list
/// becomes.
fn listed_values(filter: &Expr) -> Option<(&str, BTreeSet<Vec<u8>>)> {
    let (column, values) = match filter {
        Expr::InList(InList {
            expr,
            list,
            negated: false,
        }) => (expr, &list[..]),
        Expr::BinaryExpr(BinaryExpr {
            left,
            op: Operator::Eq,
            right,
        }) => (left, std::slice::from_ref(&**right)),
        Expr::BinaryExpr(BinaryExpr {
            left,
            op: Operator::Or,
            right,
        }) => {
            let (column, values) = listed_values(left)?;
            let (_, more) = listed_values(right).filter(|(other, _)| *other == column)?;
            return Some((column, &values | &more));
        }
        _ => return None,
    };
    let pack = |value: &Expr| {
        let mut packed = Vec::new();
        match value.as_literal()? {
            ScalarValue::Int64(key) => KeyValue::Integer((*key)?).pack(&mut packed),
            other => KeyValue::Text(other.try_as_str()??).pack(&mut packed),
        }
        Some(packed)
    };
    Some((
        &column.try_as_col()?.name,
        values.iter().map(pack).collect::<Option<_>>()?,
    ))
}

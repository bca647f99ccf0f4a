//! The arguments of `pings` and `forecast`: what to read, and then settings by their flags' names.

use datafusion::arrow::array::Array;
use datafusion::arrow::util::display::array_value_to_string;
use datafusion::common::{ScalarValue, TableReference};
use datafusion::logical_expr::Expr;

use crate::error::{Result, quoted, user};
use crate::settings::Flags;

/// A constant as text, or a list of them. Anything else has no text, and nor has a null.
pub fn texts(argument: &Expr) -> Option<Vec<String>> {
    let values = match argument.as_literal()? {
        ScalarValue::List(list) if list.is_valid(0) => list.value(0),
        value => value.to_array().ok()?,
    };
    let has_nulls = values.logical_null_count() > 0;
    (0..values.len())
        .map(|at| {
            array_value_to_string(&values, at)
                .ok()
                .filter(|_| !has_nulls)
        })
        .collect()
}

/// The first argument's texts, and the settings after it. `usage` shows a right call.
pub fn parse(arguments: &[Expr], usage: &str) -> Result<(Vec<String>, Flags)> {
    let wrong = || user!("write {usage}, with constants for arguments");
    let (first, rest) = arguments.split_first().ok_or_else(wrong)?;
    let mut settings = Vec::new();
    for argument in rest {
        let text = texts(argument).ok_or_else(wrong)?.join(",");
        let (name, value) = text
            .trim_start_matches('-')
            .split_once(['=', ' '])
            .ok_or_else(|| {
                user!(
                    "{} is no setting with a value; write {usage}",
                    quoted(&text)
                )
            })?;
        settings.push((
            name.to_string(),
            value.trim_start_matches([' ', '=']).to_string(),
        ));
    }
    Ok((
        texts(first)
            .filter(|texts| !texts.is_empty())
            .ok_or_else(wrong)?,
        Flags::from_settings(&settings)?,
    ))
}

/// What a table's name in quotes may mean: the name as SQL would read it, or else the very text, as
/// for a path.
pub fn readings(name: &str) -> [TableReference; 2] {
    [TableReference::parse_str(name), TableReference::bare(name)]
}

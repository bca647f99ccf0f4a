//! The engine's errors about a condition, as messages for the user.

use datafusion::error::DataFusionError;

use crate::error::{Error, user};
use crate::store::Location;

/// The engine's reason, on one line.
pub fn reason(error: &DataFusionError) -> String {
    let text = error.find_root().message().replace("ParserError", "");
    text.lines()
        .next()
        .unwrap_or_default()
        .trim_matches(['(', ')', '"', '.'])
        .into()
}

/// The error for a condition that cannot be planned or evaluated for a file.
pub fn unusable(file: &Location, error: &DataFusionError) -> Error {
    user!(
        "--where cannot be applied to {file} ({}); correct it, with CAST or TRY_CAST where types differ",
        reason(error)
    )
}

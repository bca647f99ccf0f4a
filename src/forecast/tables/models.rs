//! The columns of `models` and of `_checkpoints`. A row is one series' model, with its saved state.

use throng_core::model::{Description, Outcome};
use throng_core::time::Timestamp;

use super::columns::Columns;

/// Lists the columns of `models`, with a row for each outcome. `effects` are the names of those
/// that each model has.
pub fn list(columns: &mut Columns, rows: &[Outcome], effects: &[String]) {
    let models = || rows.iter().map(|row| &row.description);
    let optional = |value: fn(&Description) -> Option<f64>| {
        models().map(move |model| value(model).unwrap_or(f64::NAN))
    };

    columns.texts("family", models().map(|model| model.family));
    columns.optional_floats("trend_discount", optional(|model| model.discounts.trend));
    columns.optional_floats(
        "seasonal_discount",
        optional(|model| model.discounts.seasonal),
    );
    columns.optional_floats(
        "random_effect_discount",
        optional(|model| model.discounts.random_effect),
    );
    columns.optional_floats(
        "variance_discount",
        optional(|model| model.discounts.variance),
    );
    columns.optional_floats("training_mae", optional(|model| model.training_mae));
    for (at, name) in effects.iter().enumerate() {
        columns.floats(
            format_args!("effect_{name}"),
            models().map(|model| model.effects[at]),
        );
    }
    columns.texts("status", rows.iter().map(|row| row.status));
    columns.bytes("state", rows.iter().map(|row| &row.state[..]));
}

/// Lists the columns of `_checkpoints`, with a row for each state that was saved before the bin at
/// `bin_start`.
pub fn list_checkpoints(columns: &mut Columns, bin_start: Timestamp, states: &[Vec<u8>]) {
    columns.times("bin_start", states.iter().map(|_| bin_start));
    columns.bytes("state", states.iter().map(Vec::as_slice));
}

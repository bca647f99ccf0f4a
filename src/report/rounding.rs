//! Shortens the numbers in the page's data.

use serde_json::{Value, json};

/// A number with three significant digits, which keeps the page small. NaN becomes null.
pub fn rounded(number: f64) -> Value {
    match format!("{number:.2e}").parse::<f64>() {
        Ok(short) if short.fract() == 0.0 && short.abs() < 1e15 => json!(short as i64),
        short => json!(short.ok()),
    }
}

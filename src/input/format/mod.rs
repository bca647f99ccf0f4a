//! The formats of input files. Each gives columns by number, a batch of rows at a time.
//!
//! To add a format, implement [`RowReader`] in a file of its own here, and recognise it in
//! `detect.rs`. If `throng_core::text::foreign_format` refuses it today, take it off that list.

mod archive;
mod csv;
mod detect;
mod file_names;
mod json;
mod nested;
mod parquet;
mod reader;
mod row_groups;
mod text;

pub use archive::{ArchivedFile, Zip};
pub use csv::Csv;
pub use detect::{PieceContents, open_archived, open_piece, request_piece};
pub use file_names::{is_a_document, is_named_as_text, reason_to_skip};
pub use json::has_rows_of_json;
pub use parquet::Parquet;
pub use reader::{Reader, RowReader};
pub use text::TextFile;

use super::Piece;

/// The most rows that a reader gives at once.
pub const BATCH_ROWS: usize = 8192;
/// The most values in a batch, so that one of many columns has fewer rows.
const BATCH_VALUES: usize = 1 << 18;

/// How many rows a batch of so many columns may have.
fn batch_rows(columns: usize) -> usize {
    (BATCH_VALUES / columns.max(1)).clamp(1, BATCH_ROWS)
}

/// Which of `total` things fall to a piece.
fn share(total: u64, piece: &Piece) -> std::ops::Range<u64> {
    let edge = |part: u64| (u128::from(total) * u128::from(part) / u128::from(piece.parts)) as u64;
    edge(piece.part)..edge(piece.part + 1)
}

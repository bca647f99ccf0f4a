//! Finds input files, and turns what people have into pings, counts, covariates and holidays.
//!
//! Each file is read by its own schema, so files may differ in names, types and format.

mod agents;
mod columns;
mod counts;
mod covariates;
mod csv;
mod discover;
mod geometry;
mod holidays;
mod keys;
mod names;
mod numbers;
mod parquet;
mod pings;
mod stored;
mod table;
mod tally;
mod text;
mod times;

pub use columns::ColumnFlags;
pub use counts::{BinGrid, CountBatch, CountReader, KeySurvey};
pub use covariates::{CovariateBatch, CovariateLayout, CovariateReader};
pub use discover::{Found, Piece, discover, share_out};
pub use holidays::read_holidays;
pub use keys::{KeyReader, pack_keys};
pub use names::Names;
pub use pings::{PingReader, Pings};
pub use stored::StoredReader;
use table::Table;
pub use tally::{Skip, Tally};
pub use text::decode_text;
pub use times::{DateEvidence, TimeOptions};

/// Limits far above real use, so that a wrong file fails quickly.
pub const LONGEST_LINE: usize = 1 << 20;
pub const MOST_COLUMNS: usize = 10_000;
pub const MOST_COVARIATES: usize = 16;

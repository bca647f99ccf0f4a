//! Finds input files, and turns what people have into pings, counts, covariates and holidays.
//!
//! Each file is read by its own schema, so files may differ in names, types and format.

mod agents;
mod columns;
mod counts;
mod covariates;
mod csv;
mod dated;
mod discover;
mod file;
mod geometry;
mod holidays;
mod keys;
mod names;
mod numbers;
mod parquet;
mod pings;
mod queue;
mod repeats;
mod search;
mod stored;
mod tally;
mod text;
mod times;

pub use agents::{AGENT_TYPE, AgentId, agent_bytes, agent_column};
pub use columns::ColumnFlags;
pub use counts::{BinGrid, CountFormat, CountReader, KeySurvey, TimeColumn};
pub use covariates::{CovariateLayout, CovariateReader};
pub use discover::{Listing, Piece, discover, share_out};
use file::InputFile;
pub use holidays::read_holidays;
pub use keys::{KeyFormat, KeyReader};
pub use names::Names;
pub use pings::{PingFormat, PingReader};
pub use queue::FileQueue;
pub use stored::StoredReader;
pub use tally::{Skip, Tally};
pub use text::decode_text;
pub use times::{DateEvidence, TimeOptions};

/// Limits far above real use, so that a wrong file fails quickly.
pub const LONGEST_LINE: usize = 1 << 20;
pub const MOST_COLUMNS: usize = 10_000;
pub const MOST_COVARIATES: usize = 16;

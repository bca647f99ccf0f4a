//! Finds input files, and turns what people have into pings, counts, covariates and holidays.
//!
//! Each file is read by its own schema, so files may differ in names, types and format.

mod agents;
mod areas;
mod columns;
mod condition;
mod counts;
mod covariates;
mod csv;
mod dated;
mod discover;
mod file;
mod geometry;
mod holidays;
mod keys;
mod lake;
mod layout;
mod names;
mod numbers;
mod parquet;
mod pieces;
mod pings;
mod queue;
mod repeats;
mod search;
mod sieve;
mod stored;
mod summary;
mod tally;
mod text;
mod times;

pub use agents::{AGENT_TYPE, AgentId, agent_bytes, agent_column};
pub use areas::{Naming, read_areas};
pub use columns::ColumnFlags;
pub use condition::Condition;
pub use counts::{BinGrid, CountFormat, CountReader, KeySurvey, TimeColumn};
pub use covariates::{CovariateLayout, CovariateReader};
pub use discover::{Listing, discover, find_table};
use file::InputFile;
pub use holidays::read_holidays;
pub use keys::{KeyFormat, KeyReader};
pub use lake::{Snapshot, read_rows};
pub use names::Names;
pub use pieces::{DataFile, Piece, Share, share_out};
pub use pings::{PingChoice, PingFormat, PingReader};
pub use queue::FileQueue;
pub use sieve::Filters;
pub use stored::StoredReader;
pub use summary::{Pruner, Summarised};
pub use tally::{Skip, Tally};
pub use text::decode_text;
pub use times::{DateEvidence, TimeOptions};

/// Limits far above real use, so that a wrong file fails quickly.
pub const LONGEST_LINE: usize = 1 << 20;
pub const MOST_COLUMNS: usize = 10_000;
pub const MOST_COVARIATES: usize = 16;

//! Finds input files, and turns what people have into pings, counts, covariates and holidays.
//!
//! Each file is read by its own schema, so files may differ in names, types and format.

mod areas;
mod calendars;
mod columns;
mod condition;
mod counts;
mod covariates;
mod dated;
mod discover;
mod file;
mod format;
mod geometry;
mod header;
mod holidays;
mod keys;
mod lake;
mod layout;
mod listing;
mod names;
mod not_data;
mod numbers;
mod pieces;
mod pings;
mod queue;
mod search;
mod sieve;
mod stored;
mod summary;
mod tally;
mod time;
mod uncommitted;
mod verdict;

pub use areas::{Naming, read_areas};
pub use calendars::Calendar;
pub use condition::Condition;
pub use counts::{BinGrid, CountColumns, CountFormat, CountReader, KeySurvey, keys_among};
pub use covariates::{CovariateLayout, CovariateReader};
pub use discover::{discover, find_table};
use file::InputFile;
use header::Header;
pub use holidays::read_holidays;
pub use keys::{KeyFormat, KeyReader};
pub use lake::{Snapshot, read_rows};
pub use listing::Listing;
pub use names::Names;
pub use pieces::{DataFile, Piece, Share, share_out};
pub use pings::{
    AGENT_TYPE, AgentFrom, AgentId, ColumnFlags, PingChoice, PingFormat, PingReader, agent_bytes, agent_column,
};
pub use queue::Workload;
pub use search::fixed_part;
pub use sieve::Filters;
pub use stored::StoredReader;
pub use summary::{Pruner, Summarised};
pub use tally::{Skip, Tally};
pub use time::{DateEvidence, TimeOptions};

pub const MOST_COVARIATES: usize = 16;

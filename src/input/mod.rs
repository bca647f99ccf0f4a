//! Finds input files, and turns what people have into pings, counts, covariates and holidays.
//!
//! Each file is read by its own schema, so files may differ in names, types and format.
//!
//! A file goes through these folders in turn:
//!
//! - `discover` turns paths into files, with `lake` for Delta and Iceberg tables, and `pieces`
//!   shares them out.
//! - `format` reads each format's columns by number, and `file` gives those their names.
//! - `columns` and `time` find the columns that a job needs, and `condition` filters the rows.
//! - `pings`, `counts` and `covariates` check the rows, and `tally` keeps what they found.
//!
//! `holidays` and `zones` read the small files that flags name.

mod columns;
mod condition;
mod counts;
mod covariates;
mod discover;
mod file;
mod format;
mod holidays;
mod lake;
mod pieces;
mod pings;
mod tally;
mod time;
mod zones;

use columns::Header;
pub use columns::{Pruner, Summarised};
pub use condition::{Condition, Filters, check_depth};
pub use counts::{
    BinGrid, CountColumns, CountFormat, CountReader, KeyFormat, KeyReader, KeySurvey, Names,
    StoredReader, keys_among,
};
pub use covariates::{CovariateLayout, CovariateReader};
pub use discover::{Listing, discover, find_table, fixed_part};
use file::InputFile;
pub use file::Workload;
pub use holidays::{Calendar, read_holidays};
pub use lake::{Snapshot, read_rows};
pub use pieces::{DataFile, Piece, Share, share_out};
pub use pings::{
    AGENT_TYPE, AgentFrom, AgentId, ColumnFlags, PingChoice, PingFormat, PingReader, agent_bytes,
    agent_column,
};
pub use tally::{Life, Moment, Patch, STEPS_PER_DEGREE, Skip, Tally};
pub use time::TimeOptions;
pub use zones::{Naming, read_areas};

/// The most covariates that a run may have.
pub const MOST_COVARIATES: usize = 16;

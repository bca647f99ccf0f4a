//! What the simulated feeds share: their calendar, and how a day's pings become files.

use std::fs::File;

use datafusion::arrow::array::RecordBatch;
use datafusion::parquet::arrow::ArrowWriter;
use datafusion::parquet::file::properties::WriterProperties;
use throng_core::time::{Seconds, Timestamp};

use crate::engine::check_interrupt;
use crate::error::{Error, Result};
use crate::store::{Location, write_fault};

/// The start of day 0: Monday 2024-03-04, 00:00 UTC. People keep UTC as their local time.
const FIRST_MIDNIGHT: Timestamp = Timestamp::from_seconds(1_709_510_400);
/// The seconds in an hour, for times of day that are floats.
pub const HOUR: f64 = 3600.0;
/// About how many pings are written at a time.
pub const BATCH_ROWS: usize = 1 << 16;

/// A shape of data, with its people and places.
pub trait Population: Sync {
    /// Writes one day's pings under `folder`. Day 0 is a Monday.
    fn write_day(&self, day: u32, folder: &Location) -> Result<Vec<PingFile>>;
}

/// A file that has been written.
pub struct PingFile {
    /// The file's path below the output folder.
    pub path: String,
    pub pings: u64,
}

/// The instant at which a day starts.
pub fn midnight(day: u32) -> Timestamp {
    FIRST_MIDNIGHT + Seconds::days(day.into())
}

/// A day's date, such as `2024-03-04`.
pub fn date_of(day: u32) -> String {
    midnight(day).to_string()[.."2024-03-04".len()].into()
}

/// Whether a day is one of Monday to Friday.
pub fn is_weekday(day: u32) -> bool {
    day % 7 < 5
}

/// Writes one or more batches as the file at `path` below `folder`.
pub fn write_file(
    folder: &Location,
    path: String,
    properties: WriterProperties,
    mut batches: impl Iterator<Item = Result<RecordBatch>>,
) -> Result<PingFile> {
    let file = folder.join(&path);
    let failed = |cause| write_fault(&file, cause);

    let first = batches
        .next()
        .ok_or_else(|| Error::internal("a file has no batch"))??;
    let handle = File::create(file.to_string()).map_err(|cause| file.fault(cause))?;
    let mut writer =
        ArrowWriter::try_new(handle, first.schema(), Some(properties)).map_err(failed)?;
    for batch in std::iter::once(Ok(first)).chain(batches) {
        check_interrupt()?;
        writer.write(&batch?).map_err(failed)?;
    }

    let metadata = writer.close().map_err(failed)?;
    Ok(PingFile {
        path,
        pings: metadata.file_metadata().num_rows() as u64,
    })
}

//! What the simulated feeds share: their calendar, and how a day's pings become files.

use std::fs::File;

use datafusion::arrow::array::RecordBatch;
use datafusion::parquet::arrow::ArrowWriter;
use datafusion::parquet::file::properties::WriterProperties;

use crate::engine::check_interrupt;
use crate::error::{Error, Result};
use crate::store::{Location, write_fault};
use throng_core::time::{DAY, Timestamp};

/// Monday 2024-03-04, 00:00 UTC. People keep UTC as their local time.
pub const FIRST_MIDNIGHT: i64 = 1_709_510_400;
pub const BATCH_ROWS: usize = 1 << 16;

/// A shape of data, with its people and places.
pub trait Population: Sync {
    /// Writes one day's pings under `folder`. Day 0 is a Monday.
    fn write_day(&self, day: u32, folder: &Location) -> Result<Vec<PingFile>>;
}

/// A file that has been written.
pub struct PingFile {
    /// Below the output folder.
    pub path: String,
    pub pings: u64,
}

/// Such as `2024-03-04`.
pub fn date_of(day: u32) -> String {
    Timestamp::from_seconds(FIRST_MIDNIGHT + i64::from(day) * DAY).to_string()[.."2024-03-04".len()].into()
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
    let first = batches.next().ok_or_else(|| Error::internal("a file has no batch"))??;
    let handle = File::create(file.to_string()).map_err(|cause| file.fault(cause))?;
    let mut writer = ArrowWriter::try_new(handle, first.schema(), Some(properties)).map_err(failed)?;
    for batch in std::iter::once(Ok(first)).chain(batches) {
        check_interrupt()?;
        writer.write(&batch?).map_err(failed)?;
    }
    Ok(PingFile { path, pings: writer.close().map_err(failed)?.file_metadata().num_rows() as u64 })
}

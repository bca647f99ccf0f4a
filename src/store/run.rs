//! Opens a finished run.

use std::sync::Arc;

use datafusion::arrow::array::RecordBatch;
use datafusion::parquet::arrow::ProjectionMask;
use datafusion::parquet::arrow::arrow_reader::ParquetRecordBatchReaderBuilder;
use serde::{Deserialize, Serialize};

use super::commit::{MANIFEST_FILE, STATE_FILE, SUCCESS_FILE, is_our_manifest, is_whole, scratch_of};
use super::{Entry, FORMAT_VERSION, FileBytes, FileEntry, Ledger, Location, Manifest, Table, guarded};
use crate::error::{Error, Result, refuse, user};
use crate::grid::{Areas, Splits};
use crate::model::{History, HistoryVersion1};

const STATE_MAGIC: &[u8; 6] = b"throng";
const STATE_VERSION: u8 = 2;

/// `state.bin`: what a later command needs besides the tables. The file is `throng`, a version byte,
/// these fields in postcard's format, and a CRC-32. Changing the fields needs a new version.
#[derive(Debug, Clone, Serialize, Deserialize)]
pub struct Carried {
    pub run_id: String,
    pub history: History,
    pub splits: Splits,
    /// The saved state of a series that was always empty, to start new ones from.
    pub empty_series: Option<Vec<u8>>,
    pub polygons: Polygons,
    /// With `--incremental`.
    pub ledger: Option<Ledger>,
}

/// Those of `--zones` and `--within`. A run keeps them, so that it needs their files no more.
#[derive(Debug, Clone, Default, Serialize, Deserialize)]
pub struct Polygons {
    pub zones: Option<Arc<Areas>>,
    pub within: Option<Arc<Areas>>,
}

impl Carried {
    /// Version 1 ended after `empty_series`.
    fn from_version_1(
        (run_id, history, splits, empty_series): (String, HistoryVersion1, Splits, Option<Vec<u8>>),
    ) -> Self {
        Self { run_id, history: history.into(), splits, empty_series, polygons: Polygons::default(), ledger: None }
    }

    pub fn encode(&self) -> Result<Vec<u8>> {
        let mut bytes =
            postcard::to_extend(self, [&STATE_MAGIC[..], &[STATE_VERSION]].concat()).map_err(Error::internal)?;
        bytes.extend(crc32fast::hash(&bytes).to_le_bytes());
        Ok(bytes)
    }

    /// `file` is for messages.
    pub(super) fn decode(bytes: &[u8], file: &Location) -> Result<Self> {
        let checked = bytes.split_last_chunk().filter(|(body, sum)| crc32fast::hash(body).to_le_bytes() == **sum);
        match checked.and_then(|(body, _)| body.strip_prefix(STATE_MAGIC)).ok_or_else(|| damaged_state(file))? {
            [1, body @ ..] => postcard::from_bytes(body).map(Self::from_version_1).map_err(|_| damaged_state(file)),
            [STATE_VERSION, body @ ..] => postcard::from_bytes(body).map_err(|_| damaged_state(file)),
            _ => refuse!("the saved state in {file} was written by a newer throng; upgrade throng to read it"),
        }
    }
}

fn damaged_state(file: &Location) -> Error {
    user!("the saved state in {file} is damaged or missing; restore the run from a copy, or make it again")
}

pub struct Run {
    pub location: Location,
    pub manifest: Manifest,
}

impl Run {
    pub fn open(location: &Location) -> Result<Self> {
        Self::find(location)?.ok_or_else(|| {
            user!("{location} is not a run: it has no {MANIFEST_FILE} from throng; give a run's --output directory")
        })
    }

    /// `None` if the folder holds no run at all.
    pub fn find(location: &Location) -> Result<Option<Self>> {
        let run = Self::find_finished_or_not(location)?;
        if let Some(run) = &run
            && !is_whole(location, &run.manifest.run_id)?
        {
            refuse!("{location} is not finished: it has no {SUCCESS_FILE}; run the command that made it again");
        }
        Ok(run)
    }

    /// For the command that made it. A manifest is written only once its files are there.
    pub fn find_finished_or_not(location: &Location) -> Result<Option<Self>> {
        let file = location.join(MANIFEST_FILE);
        let Some(bytes) = file.read_if_there()?.filter(|bytes| is_our_manifest(bytes)) else { return Ok(None) };
        let damaged = |cause: serde_json::Error| {
            user!("{file} is damaged ({cause}); restore the run from a copy, or make it again")
        };
        let json: serde_json::Value = serde_json::from_slice(&bytes).map_err(damaged)?;
        if let Some(version) = json["format_version"].as_u64().filter(|&version| version > FORMAT_VERSION.into()) {
            refuse!(
                "{file} has format version {version}, newer than the {FORMAT_VERSION} that this throng reads; upgrade throng"
            );
        }
        let manifest: Manifest = serde_json::from_value(json).map_err(damaged)?;
        Ok(Some(Self { location: location.clone(), manifest }))
    }

    pub fn carried(&self) -> Result<Carried> {
        let file = self.location.join(STATE_FILE);
        let read = |from: &Location| {
            let carried = Carried::decode(&from.read_if_there()?.unwrap_or_default(), &file)?;
            if carried.run_id == self.manifest.run_id { Ok(carried) } else { Err(damaged_state(&file)) }
        };
        // Just after the switch, the state is still in its job's folder, and may move at any moment.
        let staged = scratch_of(&self.location, &self.manifest.run_id).join(STATE_FILE);
        read(&file).or_else(|_| read(&staged)).or_else(|_| read(&file))
    }

    /// A table's files, checked against the manifest.
    pub fn files(&self, table: Table) -> Result<Vec<Entry>> {
        Ok(self.listed_files(table)?.into_iter().map(|(_, entry)| entry).collect())
    }

    /// Likewise, each with what the manifest says of it.
    pub fn listed_files(&self, table: Table) -> Result<Vec<(&FileEntry, Entry)>> {
        let present = self.location.join(table.name()).list(&mut |_| true)?;
        let listed = self.manifest.files.iter().filter(|file| file.table == table);
        let checked = listed.map(|file| {
            let location = self.location.join(&file.path);
            let found = present.binary_search_by(|entry| entry.location.cmp(&location)).ok().map(|at| present[at].clone());
            found.filter(|entry| entry.bytes == file.bytes).map(|entry| (file, entry)).ok_or_else(|| {
                user!("{location} is missing or damaged: the manifest lists it with {} bytes; restore the run from a copy, or make it again", file.bytes)
            })
        });
        checked.collect()
    }
}

/// Streams those columns of our own files that `wanted` accepts.
pub fn scan(
    files: &[Entry],
    wanted: impl Fn(&str) -> bool,
    mut each: impl FnMut(&RecordBatch) -> Result<()>,
) -> Result<()> {
    for file in files {
        let source = FileBytes::open(&file.location, file.bytes)?;
        let builder = guarded(&source, || ParquetRecordBatchReaderBuilder::try_new(source.clone()))?;
        let columns = builder.schema().fields().iter().enumerate().filter(|(_, field)| wanted(field.name()));
        let mask = ProjectionMask::roots(builder.parquet_schema(), columns.map(|(at, _)| at));
        let mut reader = guarded(&source, || builder.with_projection(mask).with_batch_size(8192).build())?;
        while let Some(batch) = guarded(&source, || reader.next().transpose())? {
            each(&batch)?;
        }
    }
    Ok(())
}

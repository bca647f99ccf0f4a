//! Opens a finished run.

use datafusion::arrow::array::RecordBatch;
use datafusion::parquet::arrow::ProjectionMask;
use datafusion::parquet::arrow::arrow_reader::ParquetRecordBatchReaderBuilder;
use serde::{Deserialize, Serialize};

use super::commit::{MANIFEST_FILE, STATE_FILE, SUCCESS_FILE};
use super::{Entry, FORMAT_VERSION, FileBytes, Location, Manifest, Table, guarded};
use crate::error::{Error, Result, refuse, user};
use crate::grid::Splits;
use crate::model::History;

const STATE_MAGIC: &[u8; 6] = b"throng";
const STATE_VERSION: u8 = 1;

/// `state.bin`: what a later command needs besides the tables. The file is `throng`, a version byte,
/// these fields in postcard's format, and a CRC-32. Changing the fields needs a new version.
#[derive(Debug, Clone, Serialize, Deserialize)]
pub struct Carried {
    pub run_id: String,
    pub history: History,
    pub splits: Splits,
    /// The saved state of a series that was always empty, to start new ones from.
    pub empty_series: Option<Vec<u8>>,
}

impl Carried {
    pub fn encode(&self) -> Result<Vec<u8>> {
        let mut bytes =
            postcard::to_extend(self, [&STATE_MAGIC[..], &[STATE_VERSION]].concat()).map_err(Error::internal)?;
        bytes.extend(crc32fast::hash(&bytes).to_le_bytes());
        Ok(bytes)
    }
}

pub struct Run {
    pub location: Location,
    pub manifest: Manifest,
}

/// The manifest's bytes in a folder, if throng wrote one there.
pub(super) fn our_manifest(folder: &Location) -> Result<Option<bytes::Bytes>> {
    let bytes = folder.join(MANIFEST_FILE).read_if_there()?;
    Ok(bytes.filter(|bytes| String::from_utf8_lossy(bytes).contains("\"throng_version\"")))
}

impl Run {
    pub fn open(location: &Location) -> Result<Self> {
        Self::find(location)?.ok_or_else(|| {
            user!("{location} is not a run: it has no {MANIFEST_FILE} from throng; give a run's --output directory")
        })
    }

    /// `None` if the folder holds no run at all.
    pub fn find(location: &Location) -> Result<Option<Self>> {
        let Some(bytes) = our_manifest(location)? else { return Ok(None) };
        if location.join(SUCCESS_FILE).file()?.is_none() {
            refuse!("{location} is not finished: it has no {SUCCESS_FILE}; run the command that made it again");
        }
        let file = location.join(MANIFEST_FILE);
        let damaged = |cause: serde_json::Error| {
            user!("{file} is damaged ({cause}); restore the run from a copy, or make it again")
        };
        let json: serde_json::Value = serde_json::from_slice(&bytes).map_err(damaged)?;
        if let Some(version) = json["format_version"].as_u64().filter(|&version| version > FORMAT_VERSION.into()) {
            refuse!(
                "{file} has format version {version}, newer than the {FORMAT_VERSION} that this throng reads; upgrade throng"
            );
        }
        Ok(Some(Self { location: location.clone(), manifest: serde_json::from_value(json).map_err(damaged)? }))
    }

    pub fn carried(&self) -> Result<Carried> {
        let file = self.location.join(STATE_FILE);
        let damaged =
            || user!("the saved state in {file} is damaged or missing; restore the run from a copy, or make it again");
        let bytes = file.read_if_there()?.ok_or_else(damaged)?;
        let checked = bytes.split_last_chunk().filter(|(body, sum)| crc32fast::hash(body).to_le_bytes() == **sum);
        match checked.and_then(|(body, _)| body.strip_prefix(STATE_MAGIC)).ok_or_else(damaged)? {
            [STATE_VERSION, body @ ..] => postcard::from_bytes(body)
                .ok()
                .filter(|state: &Carried| state.run_id == self.manifest.run_id)
                .ok_or_else(damaged),
            _ => refuse!("the saved state in {file} was written by a newer throng; upgrade throng to read it"),
        }
    }

    /// A table's files, checked against the manifest.
    pub fn files(&self, table: Table) -> Result<Vec<Entry>> {
        let present = self.location.join(table.name()).list(&mut |_| true)?;
        let listed = self.manifest.files.iter().filter(|file| file.table == table);
        let checked = listed.map(|file| {
            let location = self.location.join(&file.path);
            let found = present.binary_search_by(|entry| entry.location.cmp(&location)).ok().map(|at| present[at].clone());
            found.filter(|entry| entry.bytes == file.bytes).ok_or_else(|| {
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

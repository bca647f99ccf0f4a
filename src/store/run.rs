//! Opens a finished run.

use datafusion::arrow::array::RecordBatch;
use datafusion::arrow::datatypes::SchemaRef;
use datafusion::parquet::arrow::ProjectionMask;
use datafusion::parquet::arrow::arrow_reader::ParquetRecordBatchReaderBuilder;

use super::commit::{
    MANIFEST_FILE, STATE_FILE, SUCCESS_FILE, is_our_manifest, is_whole, scratch_of,
};
use super::format::{damaged_state, decode_state};
use super::{
    Entry, FORMAT_VERSION, FileBytes, FileEntry, Location, Manifest, RunState, Table, guarded,
};
use crate::error::{Error, Result, quoted, refuse, user};

/// A run's directory, with its manifest as it was when it was opened.
#[derive(Clone)]
pub struct Run {
    pub location: Location,
    pub manifest: Manifest,
}

impl Run {
    /// Opens a finished run. Fails if the folder has none.
    pub fn open(location: &Location) -> Result<Self> {
        Self::find(location)?.ok_or_else(|| {
            user!("{location} is not a run: it has no {MANIFEST_FILE} from throng; give a run's --output directory")
        })
    }

    /// Opens a finished run, or returns `None` if the folder has no run at all. An unfinished one
    /// is refused.
    pub fn find(location: &Location) -> Result<Option<Self>> {
        let run = Self::find_finished_or_not(location)?;
        if let Some(run) = &run
            && !is_whole(location, &run.manifest.run_id)?
        {
            return Err(run.unless_replaced(user!(
                "{location} is not finished: it has no {SUCCESS_FILE}; run the command that made it again"
            )));
        }
        Ok(run)
    }

    /// Opens a run even if it lacks `_SUCCESS`, for the command that made it.
    ///
    /// This is safe, since a manifest is written only once its files are there.
    pub fn find_finished_or_not(location: &Location) -> Result<Option<Self>> {
        let file = location.join(MANIFEST_FILE);
        let Some(bytes) = file.read_if_there()? else {
            return Ok(None);
        };
        if !is_our_manifest(&bytes) {
            return Ok(None);
        }

        let damaged = |cause: serde_json::Error| {
            user!("{file} is damaged ({cause}); restore the run from a copy, or make it again")
        };
        let json: serde_json::Value = serde_json::from_slice(&bytes).map_err(damaged)?;
        if let Some(version) = json["format_version"].as_u64()
            && version > u64::from(FORMAT_VERSION)
        {
            refuse!(
                "{file} has format version {version}, newer than the {FORMAT_VERSION} that this throng reads; upgrade throng"
            );
        }

        let manifest: Manifest = serde_json::from_value(json).map_err(damaged)?;
        Ok(Some(Self {
            location: location.clone(),
            manifest: manifest.migrated(),
        }))
    }

    /// Reads the run's `state.bin`.
    pub fn state(&self) -> Result<RunState> {
        let file = self.location.join(STATE_FILE);
        let read = |from: &Location| {
            let state = decode_state(&from.read_if_there()?.unwrap_or_default(), &file)?;
            if state.run_id == self.manifest.run_id {
                Ok(state)
            } else {
                Err(damaged_state(&file))
            }
        };

        // Just after the switch, the state is still in its job's folder, and may move at any
        // moment.
        let in_scratch = scratch_of(&self.location, &self.manifest.run_id).join(STATE_FILE);
        read(&file)
            .or_else(|_| read(&in_scratch))
            .or_else(|_| read(&file))
            .map_err(|error| self.unless_replaced(error))
    }

    /// The `error` of something that read this run, unless another job has replaced the run since
    /// it was opened. That job removes the run's files, which is no damage.
    pub fn unless_replaced(&self, error: Error) -> Error {
        let is_replaced = || {
            let now = Self::find_finished_or_not(&self.location);
            matches!(now, Ok(Some(now)) if now.manifest.run_id != self.manifest.run_id)
        };
        if error != Error::Interrupted && is_replaced() {
            return Error::Changed(format!(
                "another job replaced the run in {} while it was being read; run this command again",
                self.location
            ));
        }
        error
    }

    /// One of the run's tables, by the name that a user gave.
    pub fn table_named(&self, name: &str) -> Result<Table> {
        self.manifest
            .tables()
            .find(|table| table.name() == name)
            .ok_or_else(|| {
                user!(
                    "{} has no table {}; its tables are {}",
                    self.location,
                    quoted(name),
                    self.manifest.table_names()
                )
            })
    }

    /// A table's files, checked against the manifest.
    pub fn files(&self, table: Table) -> Result<Vec<Entry>> {
        Ok(self
            .listed_files(table)?
            .into_iter()
            .map(|(_, entry)| entry)
            .collect())
    }

    /// A table's files, checked against the manifest, each with what the manifest says of it.
    pub fn listed_files(&self, table: Table) -> Result<Vec<(&FileEntry, Entry)>> {
        let present = self.location.join(table.name()).list(&mut |_| true)?;

        let mut checked = Vec::new();
        for file in self
            .manifest
            .files
            .iter()
            .filter(|file| file.table == table)
        {
            let location = self.location.join(&file.path);
            match present.binary_search_by(|entry| entry.location.cmp(&location)) {
                Ok(at) if present[at].bytes == file.bytes => {
                    checked.push((file, present[at].clone()))
                }
                _ => return Err(self.unless_replaced(user!(
                    "{location} is missing or damaged: the manifest lists it with {} bytes; restore the run from a copy, or make it again",
                    file.bytes
                ))),
            }
        }
        Ok(checked)
    }
}

/// The columns of one of our own files.
pub fn stored_schema(file: &Entry) -> Result<SchemaRef> {
    let source = FileBytes::open(&file.location, file.bytes)?;
    Ok(guarded(&source, || {
        ParquetRecordBatchReaderBuilder::try_new(source.clone())
    })?
    .schema()
    .clone())
}

/// Streams those columns of our own files that `wanted` accepts.
pub fn scan(
    files: &[Entry],
    wanted: impl Fn(&str) -> bool,
    mut each: impl FnMut(&RecordBatch) -> Result<()>,
) -> Result<()> {
    for file in files {
        let source = FileBytes::open(&file.location, file.bytes)?;
        let builder = guarded(&source, || {
            ParquetRecordBatchReaderBuilder::try_new(source.clone())
        })?;

        let columns = builder
            .schema()
            .fields()
            .iter()
            .enumerate()
            .filter(|(_, field)| wanted(field.name()));
        let mask = ProjectionMask::roots(builder.parquet_schema(), columns.map(|(at, _)| at));

        let mut reader = guarded(&source, || {
            builder.with_projection(mask).with_batch_size(8192).build()
        })?;
        while let Some(batch) = guarded(&source, || reader.next().transpose())? {
            each(&batch)?;
        }
    }
    Ok(())
}

//! Writes one task's share of a table as uniquely named Parquet files.

use std::fs::File;
use std::io::{Read, Seek};

use datafusion::arrow::array::{ArrayRef, RecordBatch};
use datafusion::arrow::datatypes::{DataType, SchemaRef};
use datafusion::parquet::arrow::ArrowWriter;
use datafusion::parquet::basic::{Compression, Encoding, ZstdLevel};
use datafusion::parquet::errors::ParquetError;
use datafusion::parquet::file::metadata::KeyValue;
use datafusion::parquet::file::properties::{EnabledStatistics, WriterProperties};
use datafusion::parquet::schema::types::ColumnPath;
use serde::{Deserialize, Serialize};
use throng_core::time::Timestamp;

use super::{Entry, Location, Table};
use crate::error::{Error, Result};

/// The size at which a file is closed. It is small, since a remote file is uploaded from memory in
/// one request.
const FILE_BYTES: usize = 32 << 20;
const ROW_GROUP_BYTES: usize = 8 << 20;
/// The compression for columns whose bytes are mostly noise. It finds their repeats as well as zstd
/// does, in a fraction of the time.
const QUICK_COMPRESSION: Compression = Compression::SNAPPY;

/// A finished file of a table, as a task's receipt lists it.
#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
pub struct Written {
    pub table: Table,
    pub location: Location,
    pub rows: u64,
    pub bytes: u64,
    /// The earliest bin that the file may have, in an incremental run. See [`super::FileEntry`].
    pub from: Option<Timestamp>,
    /// The first bin that the file does not rest on, in an incremental run.
    pub until: Option<Timestamp>,
}

impl Written {
    /// The file as a listing would give it. Its stamp is empty: the name is unique, so the content
    /// never changes.
    pub fn entry(&self) -> Entry {
        Entry {
            location: self.location.clone(),
            bytes: self.bytes,
            stamp: String::new(),
        }
    }
}

/// A name that no other file has had.
pub fn new_file_name() -> String {
    format!("throng-{}.parquet", uuid::Uuid::new_v4().simple())
}

/// Whether throng gave a file in a table's folder this name.
pub fn is_ours(name: &str) -> bool {
    let id = name
        .strip_prefix("throng-")
        .and_then(|rest| rest.strip_suffix(".parquet"));
    id.is_some_and(|id| id.len() == 32 && id.bytes().all(|byte| byte.is_ascii_hexdigit()))
}

/// Writes a table's rows to Parquet files in one folder, and starts a new file whenever one is
/// full.
///
/// A file for a store is built on disk, and uploaded once it is whole.
pub struct TableWriter {
    table: Table,
    schema: SchemaRef,
    folder: Location,
    open: Option<UnfinishedFile>,
    done: Vec<Written>,
}

/// The file that is being written, with its rows so far.
struct UnfinishedFile {
    writer: ArrowWriter<File>,
    written: Written,
}

impl TableWriter {
    pub fn new(table: Table, schema: SchemaRef, folder: &Location) -> Self {
        Self {
            table,
            schema,
            folder: folder.clone(),
            open: None,
            done: Vec::new(),
        }
    }

    /// The memory that the unfinished row group takes.
    pub fn buffered_bytes(&self) -> usize {
        self.open
            .as_ref()
            .map_or(0, |file| file.writer.memory_size())
    }

    /// Writes a batch of rows. The columns must be those of the schema, in order.
    pub fn write(&mut self, columns: Vec<ArrayRef>) -> Result<()> {
        let batch = RecordBatch::try_new(self.schema.clone(), columns).map_err(Error::internal)?;
        let UnfinishedFile {
            mut writer,
            mut written,
        } = match self.open.take() {
            Some(file) => file,
            None => self.start()?,
        };

        writer
            .write(&batch)
            .map_err(|cause| write_fault(&written.location, cause))?;
        if writer.in_progress_size() > ROW_GROUP_BYTES {
            writer
                .flush()
                .map_err(|cause| write_fault(&written.location, cause))?;
        }
        written.rows += batch.num_rows() as u64;

        let is_full = writer.bytes_written() > FILE_BYTES;
        self.open = Some(UnfinishedFile { writer, written });
        if is_full {
            self.close()?;
        }
        Ok(())
    }

    /// Closes the last file, and returns them all. No rows make no file.
    pub fn finish(mut self) -> Result<Vec<Written>> {
        self.close()?;
        Ok(self.done)
    }

    /// Writes one file with the schema and no rows, and returns it.
    pub fn finish_empty(mut self) -> Result<Vec<Written>> {
        self.open = Some(self.start()?);
        self.finish()
    }

    fn start(&self) -> Result<UnfinishedFile> {
        let location = self.folder.join(&new_file_name());
        let file = match location.path() {
            Some(path) => File::create_new(path),
            None => tempfile::tempfile(),
        };
        let file = file.map_err(|cause| location.fault(cause))?;

        let writer = ArrowWriter::try_new(file, self.schema.clone(), Some(self.properties()))
            .map_err(|cause| write_fault(&location, cause))?;
        let written = Written {
            table: self.table,
            location,
            rows: 0,
            bytes: 0,
            from: None,
            until: None,
        };
        Ok(UnfinishedFile { writer, written })
    }

    /// The encoding and compression of each column, by its type and its table.
    fn properties(&self) -> WriterProperties {
        let mut properties = WriterProperties::builder()
            .set_compression(Compression::ZSTD(ZstdLevel::default()))
            .set_dictionary_enabled(false)
            .set_write_batch_size(
                if matches!(self.table, Table::Models | Table::Checkpoints) {
                    64
                } else {
                    8192
                },
            )
            .set_statistics_enabled(EnabledStatistics::Chunk);

        for field in self.schema.fields() {
            let column: ColumnPath = vec![field.name().clone()].into();
            properties = match field.data_type() {
                // Stays are read once, at once.
                _ if self.table == Table::Stays => {
                    properties.set_column_compression(column, QUICK_COMPRESSION)
                }
                DataType::Int64 | DataType::Timestamp(..) => {
                    properties.set_column_encoding(column, Encoding::DELTA_BINARY_PACKED)
                }
                DataType::Float64 => properties.set_column_compression(column, QUICK_COMPRESSION),
                // Every cell has a token of its own, and a shape.
                DataType::Utf8 if self.table == Table::Cells => {
                    properties.set_column_compression(column, QUICK_COMPRESSION)
                }
                DataType::Binary if self.table == Table::Cells => properties
                    .set_column_statistics_enabled(column.clone(), EnabledStatistics::None)
                    .set_column_compression(column, QUICK_COMPRESSION),
                DataType::Utf8 => properties.set_column_dictionary_enabled(column, true),
                DataType::Binary => {
                    properties.set_column_statistics_enabled(column, EnabledStatistics::None)
                }
                _ => properties,
            };
        }

        let pairs = self
            .schema
            .metadata()
            .iter()
            .map(|(key, value)| KeyValue::new(key.clone(), value.clone()));
        properties
            .set_key_value_metadata(Some(pairs.collect()))
            .build()
    }

    /// Finishes the open file, if there is one, and uploads it if it is for a store.
    fn close(&mut self) -> Result<()> {
        let Some(UnfinishedFile {
            mut writer,
            mut written,
        }) = self.open.take()
        else {
            return Ok(());
        };
        let location = &written.location;
        writer
            .finish()
            .map_err(|cause| write_fault(location, cause))?;
        written.bytes = writer.bytes_written() as u64;

        if location.path().is_none() {
            let mut file = writer.inner();
            let mut bytes = Vec::with_capacity(written.bytes as usize);
            file.rewind()
                .and_then(|()| file.read_to_end(&mut bytes))
                .map_err(|cause| location.fault(cause))?;
            location.write(bytes)?;
        }
        self.done.push(written);
        Ok(())
    }
}

/// Finds the system's own error inside Parquet's, so that a full disk is reported as one.
pub fn write_fault(location: &Location, cause: ParquetError) -> Error {
    match cause {
        ParquetError::External(inner) => match inner.downcast::<std::io::Error>() {
            Ok(cause) => location.fault(*cause),
            Err(other) => Error::Io(format!("cannot write {location}: {other}")),
        },
        other => Error::Io(format!("cannot write {location}: {other}")),
    }
}

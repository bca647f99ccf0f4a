//! Reads parts of a file, local or remote, without keeping all of it in memory.

use std::fs::File;
use std::io::{self, BufReader, Read, Seek, SeekFrom};
use std::ops::Range;
use std::sync::{Arc, Mutex, MutexGuard, PoisonError};

use bytes::Bytes;
use datafusion::parquet::arrow::arrow_reader::ArrowReaderOptions;
use datafusion::parquet::arrow::async_reader::AsyncFileReader;
use datafusion::parquet::errors::{ParquetError, Result as ParquetResult};
use datafusion::parquet::file::metadata::{ParquetMetaData, ParquetMetaDataReader};
use datafusion::parquet::file::reader::{ChunkReader, Length};
use futures::FutureExt;
use futures::future::BoxFuture;

use super::Location;
use super::blocks::{Blocks, FetchedPart, Reading};
use crate::error::{Error, Result, user};

/// An open file, local or in a store, from which any range can be read. Clones share it.
#[derive(Clone)]
pub struct FileBytes(Arc<SharedFile>);

struct SharedFile {
    location: Location,
    bytes: u64,
    access: Mutex<Access>,
    /// The store's last fault. The decoders turn errors into text, and such a fault must not pass
    /// for a broken file.
    fault: Mutex<Option<Error>>,
}

enum Access {
    File(File),
    Object(Blocks),
}

impl FileBytes {
    /// Opens a file of `bytes` bytes, as its listing gave them. A store is not asked for anything
    /// yet.
    pub fn open(location: &Location, bytes: u64) -> Result<Self> {
        Self::open_version(location, bytes, "")
    }

    /// Opens a file that may be replaced. A read from a store fails unless the object still has
    /// this `stamp`.
    pub fn open_version(location: &Location, bytes: u64, stamp: &str) -> Result<Self> {
        let access = match location.clone() {
            Location::Local(path) => {
                Access::File(File::open(path).map_err(|cause| location.fault(cause))?)
            }
            Location::Remote { root, key } => Access::Object(Blocks::new(root, key, bytes, stamp)),
        };
        Ok(Self(Arc::new(SharedFile {
            location: location.clone(),
            bytes,
            access: Mutex::new(access),
            fault: Mutex::default(),
        })))
    }

    pub fn location(&self) -> &Location {
        &self.0.location
    }

    fn access(&self) -> MutexGuard<'_, Access> {
        self.0.access.lock().unwrap_or_else(PoisonError::into_inner)
    }

    /// Acts on an object's blocks. Returns `None` for a local file, in which the system reads
    /// ahead.
    fn with_blocks<T>(&self, act: impl FnOnce(&mut Blocks) -> T) -> Option<T> {
        if let Access::Object(blocks) = &mut *self.access() {
            Some(act(blocks))
        } else {
            None
        }
    }

    /// Starts to fetch an object's end, and with it a Parquet footer.
    pub fn ask_for_tail(&self) -> Result<()> {
        self.with_blocks(Blocks::tail).transpose()?;
        Ok(())
    }

    /// Whether the first request, if one was made, has been answered.
    pub fn has_come(&self) -> bool {
        self.with_blocks(|blocks| blocks.first_fetch())
            .flatten()
            .is_none_or(|fetch| fetch.has_come())
    }

    /// Waits until the first request, if one was made, has been answered.
    pub async fn arrival(&self) {
        if let Some(fetch) = self.with_blocks(|blocks| blocks.first_fetch()).flatten() {
            fetch.arrival().await;
        }
    }

    /// Notes the ranges that the next turn of reading will need, so that they can be fetched ahead.
    pub fn announce(&self, ranges: Vec<Range<u64>>, reading: Reading) {
        self.with_blocks(|blocks| blocks.announce(ranges, reading));
    }

    /// Drops what earlier turns needed. Turns count from 0.
    pub fn begin_turn(&self, turn: usize) {
        self.with_blocks(|blocks| blocks.begin_turn(turn));
    }

    /// Starts to fetch what has been announced, within a budget of bytes. Returns what is left of
    /// it.
    pub fn fetch_ahead(&self, budget: u64) -> Result<u64> {
        self.with_blocks(|blocks| blocks.fetch_ahead(budget))
            .unwrap_or(Ok(budget))
    }

    /// Reads up to `length` bytes from `start`.
    pub fn range(&self, start: u64, length: usize) -> Result<Bytes> {
        let end = start.saturating_add(length as u64).min(self.0.bytes);
        let parts = match &mut *self.access() {
            Access::Object(blocks) => blocks.covering(start..end)?,
            Access::File(file) => {
                return read_range(file, start..end).map_err(|cause| self.0.location.fault(cause));
            }
        };

        let mut slices = Vec::new();
        for FetchedPart { fetch, wanted } in parts {
            let bytes = fetch.bytes()?;
            if wanted.end > bytes.len() {
                return Err(Error::changed(&self.0.location));
            }
            slices.push(bytes.slice(wanted));
        }
        match &slices[..] {
            [whole] => Ok(whole.clone()),
            _ => Ok(slices.concat().into()),
        }
    }

    /// Reads exactly these ranges. A store gets the requests together.
    async fn fetch(&self, ranges: Vec<Range<u64>>) -> ParquetResult<Vec<Bytes>> {
        if ranges
            .iter()
            .any(|range| range.start > range.end || range.end > self.0.bytes)
        {
            return Err(ParquetError::EOF("a column runs past the end".into()));
        }

        let mut parts = Vec::new();
        for range in &ranges {
            if let Some(covering) = self.with_blocks(|blocks| blocks.covering(range.clone())) {
                parts.extend(covering.map_err(|fault| self.note(fault))?);
            }
        }
        for part in parts {
            part.fetch.arrival().await;
        }

        let read = |range: Range<u64>| {
            ChunkReader::get_bytes(self, range.start, (range.end - range.start) as usize)
        };
        ranges.into_iter().map(read).collect()
    }

    /// Keeps a store's fault for [`Self::broken`].
    fn note(&self, fault: Error) -> io::Error {
        *self.0.fault.lock().unwrap_or_else(PoisonError::into_inner) = Some(fault.clone());
        io::Error::other(fault)
    }

    fn range_noting_faults(&self, start: u64, length: usize) -> io::Result<Bytes> {
        self.range(start, length).map_err(|fault| self.note(fault))
    }

    /// A reader that goes on from this offset in bytes. It has no buffer of its own.
    pub fn reader(&self, start: u64) -> Reader {
        Reader {
            source: self.clone(),
            at: start,
        }
    }

    /// The error for a failure to decode: the store's fault if there was one, or else the file's.
    pub fn broken(&self, cause: impl std::fmt::Display) -> Error {
        let fault = self
            .0
            .fault
            .lock()
            .unwrap_or_else(PoisonError::into_inner)
            .take();
        fault.unwrap_or_else(|| {
            user!(
                "{} is damaged or cut short ({cause}); write or copy it again, or move it away",
                self.0.location
            )
        })
    }
}

fn read_range(file: &mut File, range: Range<u64>) -> io::Result<Bytes> {
    let length = range.end.saturating_sub(range.start);
    let mut bytes = Vec::with_capacity(length as usize);
    file.seek(SeekFrom::Start(range.start))?;
    file.take(length).read_to_end(&mut bytes)?;
    Ok(bytes.into())
}

/// A place in a file, for decoders that want `Read` and `Seek`.
pub struct Reader {
    source: FileBytes,
    at: u64,
}

impl Read for Reader {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        let bytes = self.source.range_noting_faults(self.at, buffer.len())?;
        buffer[..bytes.len()].copy_from_slice(&bytes);
        self.at += bytes.len() as u64;
        Ok(bytes.len())
    }
}

impl Seek for Reader {
    fn seek(&mut self, to: SeekFrom) -> io::Result<u64> {
        let at = match to {
            SeekFrom::Start(at) => Some(at),
            SeekFrom::End(offset) => self.source.0.bytes.checked_add_signed(offset),
            SeekFrom::Current(offset) => self.at.checked_add_signed(offset),
        };
        self.at = at.ok_or(io::ErrorKind::InvalidInput)?;
        Ok(self.at)
    }
}

impl Length for FileBytes {
    fn len(&self) -> u64 {
        self.0.bytes
    }
}

impl ChunkReader for FileBytes {
    type T = BufReader<Reader>;

    /// A reader with a small buffer, since Parquet reads only page headers this way.
    fn get_read(&self, start: u64) -> ParquetResult<Self::T> {
        Ok(BufReader::with_capacity(512, self.reader(start)))
    }

    fn get_bytes(&self, start: u64, length: usize) -> ParquetResult<Bytes> {
        let bytes = self.range_noting_faults(start, length)?;
        if bytes.len() == length {
            Ok(bytes)
        } else {
            Err(ParquetError::EOF("a page runs past the end".into()))
        }
    }
}

impl AsyncFileReader for FileBytes {
    fn get_bytes(&mut self, range: Range<u64>) -> BoxFuture<'_, ParquetResult<Bytes>> {
        async move { Ok(self.fetch(vec![range]).await?.pop().unwrap_or_default()) }.boxed()
    }

    fn get_byte_ranges(
        &mut self,
        ranges: Vec<Range<u64>>,
    ) -> BoxFuture<'_, ParquetResult<Vec<Bytes>>> {
        self.fetch(ranges).boxed()
    }

    fn get_metadata<'a>(
        &'a mut self,
        _: Option<&'a ArrowReaderOptions>,
    ) -> BoxFuture<'a, ParquetResult<Arc<ParquetMetaData>>> {
        let bytes = self.0.bytes;
        async move {
            Ok(Arc::new(
                ParquetMetaDataReader::new()
                    .load_and_finish(self, bytes)
                    .await?,
            ))
        }
        .boxed()
    }
}

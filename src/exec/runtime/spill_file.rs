//! DataFusion's spill files, kept as extents of one nameless file.
//!
//! Its own are named, and each holds a descriptor. Ours say who was where, so none may outlive a
//! process that is killed, and a task may have hundreds.

use std::fs::File;
use std::io::{self, Write};
use std::os::unix::fs::FileExt;
use std::path::PathBuf;
use std::pin::Pin;
use std::sync::{Arc, Mutex};

use bytes::Bytes;
use datafusion::error::Result as EngineResult;
use datafusion::execution::{SpillFile, SpillWriter, TempFileFactory};
use futures::Stream;

use crate::error::Error;
use crate::locks::locked;
use crate::store::Location;

/// An extent is large enough for a disk to read at full speed. The unused end of an extent takes no
/// room.
const EXTENT_BYTES: u64 = 256 << 10;

/// Hands out spill files. The real file exists only while one of them holds data.
#[derive(Debug, Clone)]
pub struct SpillSpace {
    folder: PathBuf,
    extents: Arc<Mutex<Extents>>,
}

#[derive(Debug, Default)]
struct Extents {
    file: Option<Arc<File>>,
    made: u64,
    /// The offsets of the extents that are not in use.
    free: Vec<u64>,
}

impl SpillSpace {
    pub fn new(folder: PathBuf) -> Self {
        Self {
            folder,
            extents: Arc::default(),
        }
    }

    fn allocate(&self) -> io::Result<SpillSlot> {
        let mut extents = locked(&self.extents);
        let file = extents
            .file
            .clone()
            .map_or_else(|| tempfile::tempfile_in(&self.folder).map(Arc::new), Ok)?;
        extents.file = Some(file.clone());
        let offset = extents.free.pop().unwrap_or_else(|| {
            extents.made += 1;
            (extents.made - 1) * EXTENT_BYTES
        });
        Ok(SpillSlot { file, offset })
    }

    fn fault(&self, cause: io::Error) -> Error {
        Location::from(self.folder.clone()).fault(cause)
    }
}

impl TempFileFactory for SpillSpace {
    fn create_temp_file(&self, _: &str) -> EngineResult<Arc<dyn SpillFile>> {
        Ok(Arc::new(Spill(Arc::new(Mutex::new(SpilledBytes {
            space: self.clone(),
            extents: Vec::new(),
            bytes: 0,
        })))))
    }
}

#[derive(Clone)]
struct SpillSlot {
    file: Arc<File>,
    /// Where the extent starts in the file.
    offset: u64,
}

struct SpilledBytes {
    space: SpillSpace,
    extents: Vec<SpillSlot>,
    bytes: u64,
}

impl SpilledBytes {
    fn append(&mut self, mut bytes: &[u8]) -> io::Result<()> {
        while !bytes.is_empty() {
            if self.bytes == self.extents.len() as u64 * EXTENT_BYTES {
                self.extents.push(self.space.allocate()?);
            }
            let used = self.bytes % EXTENT_BYTES;
            let (now, later) = bytes.split_at(bytes.len().min((EXTENT_BYTES - used) as usize));
            let extent = &self.extents[self.extents.len() - 1];
            extent.file.write_all_at(now, extent.offset + used)?;
            self.bytes += now.len() as u64;
            bytes = later;
        }
        Ok(())
    }

    /// The bytes from `start` to the end of their extent, or `None` at the end of the content.
    fn read(&self, start: u64) -> Option<io::Result<Bytes>> {
        let extent = self
            .extents
            .get((start / EXTENT_BYTES) as usize)
            .filter(|_| start < self.bytes)?;
        let within = start % EXTENT_BYTES;
        let mut bytes = vec![0; (EXTENT_BYTES - within).min(self.bytes - start) as usize];
        Some(
            extent
                .file
                .read_exact_at(&mut bytes, extent.offset + within)
                .map(|()| bytes.into()),
        )
    }
}

impl Drop for SpilledBytes {
    fn drop(&mut self) {
        let mut all = locked(&self.space.extents);
        all.free
            .extend(self.extents.iter().map(|extent| extent.offset));
        if all.free.len() as u64 == all.made {
            *all = Extents::default();
        }
    }
}

#[derive(Clone)]
struct Spill(Arc<Mutex<SpilledBytes>>);

impl SpillFile for Spill {
    fn size(&self) -> Option<u64> {
        Some(locked(&self.0).bytes)
    }

    /// DataFusion may read a file that it is still writing, so the end is looked up at each read.
    fn read_stream(&self) -> EngineResult<Pin<Box<dyn Stream<Item = EngineResult<Bytes>> + Send>>> {
        let spill = self.clone();
        let mut start = 0;
        Ok(Box::pin(futures::stream::iter(std::iter::from_fn(
            move || {
                let content = locked(&spill.0);
                let bytes = content
                    .read(start)?
                    .inspect(|bytes| start += bytes.len() as u64);
                Some(bytes.map_err(|cause| content.space.fault(cause).into()))
            },
        ))))
    }

    fn open_writer(&self) -> EngineResult<Box<dyn SpillWriter>> {
        Ok(Box::new(Writer {
            spill: self.clone(),
            buffer: Vec::new(),
        }))
    }
}

/// Gathers a batch's many small writes into one.
struct Writer {
    spill: Spill,
    buffer: Vec<u8>,
}

impl Write for Writer {
    fn write(&mut self, bytes: &[u8]) -> io::Result<usize> {
        self.buffer.extend_from_slice(bytes);
        if self.buffer.len() as u64 >= EXTENT_BYTES {
            self.flush()?;
        }
        Ok(bytes.len())
    }

    /// Frees the buffer too, since hundreds of writers may be open.
    fn flush(&mut self) -> io::Result<()> {
        let mut content = locked(&self.spill.0);
        let appended = content.append(&std::mem::take(&mut self.buffer));
        appended
            .map_err(|cause| io::Error::other(super::wire::to_text(&content.space.fault(cause))))
    }
}

impl SpillWriter for Writer {
    fn finish(&mut self) -> EngineResult<()> {
        Ok(self.flush()?)
    }
}

#[cfg(test)]
mod tests {
    use futures::executor::block_on_stream;

    use super::*;

    #[test]
    fn interleaved_files_read_back_and_leave_nothing() {
        let folder = tempfile::tempdir().unwrap();
        let space = SpillSpace::new(folder.path().into());
        let chunk = |file: usize, round: usize| vec![(file * 16 + round) as u8; 100_003 + file];
        let files: Vec<_> = (0..3)
            .map(|_| space.create_temp_file("").unwrap())
            .collect();
        let mut writers: Vec<_> = files
            .iter()
            .map(|file| file.open_writer().unwrap())
            .collect();
        for round in 0..9 {
            writers
                .iter_mut()
                .enumerate()
                .for_each(|(file, writer)| writer.write_all(&chunk(file, round)).unwrap());
        }
        writers
            .into_iter()
            .for_each(|mut writer| writer.finish().unwrap());
        assert_eq!(std::fs::read_dir(folder.path()).unwrap().count(), 0);
        for (at, file) in files.into_iter().enumerate() {
            let read: Vec<u8> = block_on_stream(file.read_stream().unwrap())
                .flat_map(Result::unwrap)
                .collect();
            assert!(
                read == (0..9)
                    .flat_map(|round| chunk(at, round))
                    .collect::<Vec<_>>()
            );
        }
        assert!(locked(&space.extents).file.is_none());
    }
}

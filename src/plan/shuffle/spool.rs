//! The reduce side: holds blocks in memory or on disk, then unpacks a few buckets at a time.

use std::borrow::Cow;
use std::collections::BTreeMap;
use std::fs::File;
use std::io::{Read, Seek, SeekFrom, Write};
use std::sync::Arc;
use std::sync::atomic::Ordering::Relaxed;

use datafusion::arrow::array::{AsArray, RecordBatch};
use datafusion::arrow::datatypes::UInt32Type;

use super::Row;
use super::block::Cursor;
use crate::error::{Error, Result};
use crate::input::Names;
use crate::plan::Resources;
use crate::plan::receipt::Traffic;
use crate::store::Location;

/// Working on rows takes about this many times their own size.
const WORKING_COPIES: usize = 3;

enum Block {
    Held(Vec<u8>),
    Spilled { start: u64, length: usize },
}

#[derive(Default)]
struct Bucket {
    blocks: Vec<Block>,
    /// Bytes, once unpacked.
    weight: usize,
}

pub struct Spool {
    resources: Arc<Resources>,
    buckets: BTreeMap<u64, Bucket>,
    /// It has no name, so it is gone when the process is, however that ends.
    spill: Option<File>,
    held: usize,
    pub traffic: Traffic,
    pub least_route: Option<u32>,
}

/// The rows of some buckets.
#[derive(Default)]
pub struct Load<const N: usize> {
    pub names: Names,
    pub rows: Vec<Row<N>>,
    pub attachments: Vec<(u32, Vec<u8>)>,
}

fn garbled() -> Error {
    Error::Io("a block of rows arrived damaged".into())
}

impl Spool {
    pub fn new(resources: Arc<Resources>) -> Self {
        Self {
            resources,
            buckets: BTreeMap::new(),
            spill: None,
            held: 0,
            traffic: Traffic::default(),
            least_route: None,
        }
    }

    fn fault(&self, cause: std::io::Error) -> Error {
        Location::from(self.resources.spill_folder.clone()).fault(cause)
    }

    pub fn add(&mut self, batch: &RecordBatch) -> Result<()> {
        let routes = batch.column(0).as_primitive::<UInt32Type>().values();
        self.least_route = routes.iter().copied().chain(self.least_route).min();
        for bytes in batch.column(1).as_binary::<i32>().iter().flatten() {
            self.traffic.add(Traffic::of(bytes));
            let mut cursor = Cursor(bytes);
            let (bucket, weight) = cursor.number().zip(cursor.number()).ok_or_else(garbled)?;
            let block = if self.resources.held.load(Relaxed) + bytes.len() <= self.resources.room_for_blocks() {
                self.resources.held.fetch_add(cursor.0.len(), Relaxed);
                self.held += cursor.0.len();
                Block::Held(cursor.0.into())
            } else {
                self.write_out(cursor.0).map_err(|cause| self.fault(cause))?
            };
            let bucket = self.buckets.entry(bucket).or_default();
            bucket.blocks.push(block);
            bucket.weight += weight as usize;
        }
        Ok(())
    }

    fn write_out(&mut self, bytes: &[u8]) -> std::io::Result<Block> {
        let file = match &mut self.spill {
            Some(file) => file,
            empty => empty.insert(tempfile::tempfile_in(&self.resources.spill_folder)?),
        };
        let start = file.stream_position()?;
        file.write_all(bytes)?;
        Ok(Block::Spilled { start, length: bytes.len() })
    }

    fn bytes_of<'a>(&self, block: &'a Block) -> Result<Cow<'a, [u8]>> {
        match (block, self.spill.as_ref()) {
            (Block::Held(bytes), _) => Ok(bytes.into()),
            (&Block::Spilled { start, length }, Some(mut file)) => {
                let mut bytes = vec![0; length];
                file.seek(SeekFrom::Start(start))
                    .and_then(|_| file.read_exact(&mut bytes))
                    .map_err(|cause| self.fault(cause))?;
                Ok(bytes.into())
            }
            _ => Err(garbled()),
        }
    }

    /// Hands over loads of about `wanted` bytes, or less if memory is short.
    ///
    /// A bucket too large for memory is read several times, a slice each time. `slice_of` gives a
    /// hash from a name and perhaps a row's fields. Rows with one hash share a slice, and `None`
    /// puts a row in every slice.
    pub fn for_each_load<const N: usize>(
        mut self,
        wanted: usize,
        slice_of: impl Fn(&[u8], Option<&[i64; N]>) -> Option<u64>,
        mut each: impl FnMut(&mut Load<N>) -> Result<()>,
    ) -> Result<()> {
        let room = self.resources.room_for_rows() / WORKING_COPIES;
        let mut buckets = std::mem::take(&mut self.buckets).into_values().peekable();
        let mut load = Load::default();
        while let Some(Bucket { mut blocks, mut weight }) = buckets.next() {
            while let Some(next) = buckets.next_if(|next| weight + next.weight <= wanted.min(room)) {
                blocks.extend(next.blocks);
                weight += next.weight;
            }
            let slices = weight.div_ceil(room).max(1) as u64;
            for slice in 0..slices {
                load.names = Names::default();
                load.rows.clear();
                load.rows.reserve(weight / slices as usize / size_of::<Row<N>>());
                load.attachments.clear();
                let keep = |name: &[u8], fields: Option<&[i64; N]>| {
                    slices == 1 || slice_of(name, fields).is_none_or(|hash| (hash >> 8) % slices == slice)
                };
                for block in &blocks {
                    load.unpack(&self.bytes_of(block)?, keep).ok_or_else(garbled)?;
                }
                each(&mut load)?;
            }
        }
        Ok(())
    }
}

impl Drop for Spool {
    fn drop(&mut self) {
        self.resources.held.fetch_sub(self.held, Relaxed);
    }
}

impl<const N: usize> Load<N> {
    fn unpack(&mut self, bytes: &[u8], keep: impl Fn(&[u8], Option<&[i64; N]>) -> bool) -> Option<()> {
        let mut cursor = Cursor(bytes);
        let mut listed: Vec<(&[u8], Option<u32>)> =
            (0..cursor.number()?).map(|_| Some((cursor.bytes()?, None))).collect::<Option<_>>()?;
        for _ in 0..cursor.number()? {
            let (name, bytes) = (listed.get(cursor.number()? as usize)?.0, cursor.bytes()?);
            if keep(name, None) {
                self.attachments.push((self.names.number(name), bytes.into()));
            }
        }
        cursor.rows(|row: Row<N>| {
            let (name, number) = listed.get_mut(row.name as usize)?;
            if keep(name, Some(&row.fields)) {
                self.rows.push(Row { name: *number.get_or_insert_with(|| self.names.number(name)), ..row });
            }
            Some(())
        })
    }

    /// Each name's rows, in order of their first field.
    pub fn by_name(&self) -> Groups<N> {
        let mut starts = vec![0; self.names.count() + 1];
        self.rows.iter().for_each(|row| starts[row.name as usize + 1] += 1);
        (1..starts.len()).for_each(|at| starts[at] += starts[at - 1]);
        let (mut next, mut fields) = (starts.clone(), vec![[0; N]; self.rows.len()]);
        for row in &self.rows {
            fields[next[row.name as usize]] = row.fields;
            next[row.name as usize] += 1;
        }
        for bounds in starts.windows(2) {
            fields[bounds[0]..bounds[1]].sort_by_key(|fields| fields[0]);
        }
        Groups { starts, fields }
    }
}

pub struct Groups<const N: usize> {
    starts: Vec<usize>,
    fields: Vec<[i64; N]>,
}

impl<const N: usize> Groups<N> {
    /// By the names' numbers.
    pub fn iter(&self) -> impl Iterator<Item = (u32, &[[i64; N]])> {
        (0..).zip(self.starts.windows(2).map(|bounds| &self.fields[bounds[0]..bounds[1]]))
    }
}

//! The map side: collects rows by bucket and sends them as blocks.
//!
//! When it sends depends only on the rows, so a task that runs again sends the very same blocks.

use std::sync::Arc;

use datafusion::arrow::array::{BinaryBuilder, RecordBatch, UInt32Array};
use datafusion::error::Result as EngineResult;
use tokio::sync::mpsc;

use super::block::{put, put_bytes, put_rows};
use super::{Row, block_schema};
use crate::error::{Error, Result};
use crate::input::Names;
use crate::plan::receipt::Traffic;

const HELD_BYTES: usize = 8 << 20;

pub struct Sender<'a> {
    buckets: usize,
    routes: &'a [u32],
    output: mpsc::Sender<EngineResult<RecordBatch>>,
    pub traffic: Traffic,
}

impl<'a> Sender<'a> {
    pub fn new(buckets: usize, routes: &'a [u32], output: mpsc::Sender<EngineResult<RecordBatch>>) -> Self {
        Self { buckets, routes, output, traffic: Traffic::default() }
    }
}

#[derive(Clone, Default)]
struct Bucket<const N: usize> {
    rows: Vec<Row<N>>,
    attachments: Vec<(u32, Vec<u8>)>,
}

pub struct Outbox<const N: usize> {
    buckets: Vec<Bucket<N>>,
    bytes: usize,
}

impl<const N: usize> Outbox<N> {
    pub fn new(sender: &Sender) -> Self {
        Self { buckets: vec![Bucket::default(); sender.buckets], bytes: 0 }
    }

    #[inline]
    fn bucket(&mut self, hash: u64) -> &mut Bucket<N> {
        let at = ((hash >> 32) * self.buckets.len() as u64) >> 32;
        &mut self.buckets[at as usize]
    }

    /// Rows with one `hash` meet in one bucket.
    #[inline]
    pub fn push(&mut self, hash: u64, name: u32, fields: [i64; N]) {
        self.bytes += size_of::<Row<N>>();
        self.bucket(hash).rows.push(Row { name, fields });
    }

    /// Sends bytes along with a name.
    pub fn attach(&mut self, hash: u64, name: u32, bytes: &[u8]) {
        self.bytes += bytes.len();
        self.bucket(hash).attachments.push((name, bytes.into()));
    }

    pub fn send_if_full(&mut self, names: &Names, sender: &mut Sender) -> Result<()> {
        if self.bytes >= HELD_BYTES { self.send(names, sender) } else { Ok(()) }
    }

    pub fn send(&mut self, names: &Names, sender: &mut Sender) -> Result<()> {
        if std::mem::take(&mut self.bytes) == 0 {
            return Ok(());
        }
        let (mut routes, mut blocks, mut block) = (Vec::new(), BinaryBuilder::new(), Vec::new());
        // For each name, the last bucket that listed it and its place in that list.
        let (mut places, mut listed) = (vec![(u32::MAX, 0); names.count()], Vec::new());
        for (at, Bucket { rows, attachments }) in self.buckets.iter_mut().enumerate() {
            if rows.is_empty() && attachments.is_empty() {
                continue;
            }
            listed.clear();
            for name in rows.iter_mut().map(|row| &mut row.name).chain(attachments.iter_mut().map(|(name, _)| name)) {
                let place = &mut places[*name as usize];
                if place.0 != at as u32 {
                    *place = (at as u32, listed.len() as u32);
                    listed.push(names.get(*name));
                }
                *name = place.1;
            }
            let loose = listed.iter().map(|name| name.len()).chain(attachments.iter().map(|(_, bytes)| bytes.len()));
            block.clear();
            put(&mut block, at as u64);
            put(&mut block, (size_of_val(&rows[..]) + loose.sum::<usize>()) as u64);
            put(&mut block, listed.len() as u64);
            listed.iter().for_each(|name| put_bytes(&mut block, name));
            put(&mut block, attachments.len() as u64);
            for (name, bytes) in attachments.drain(..) {
                put(&mut block, name.into());
                put_bytes(&mut block, &bytes);
            }
            put_rows(&mut block, rows);
            // Input sorted by key fills one bucket after another, and each would keep its peak size.
            rows.clear();
            if rows.capacity() * size_of::<Row<N>>() * sender.buckets > 8 * HELD_BYTES {
                *rows = Vec::new();
            }

            sender.traffic.add(Traffic::of(&block));
            routes.push(sender.routes[at % sender.routes.len()]);
            blocks.append_value(&block);
        }
        let batch =
            RecordBatch::try_new(block_schema(), vec![Arc::new(UInt32Array::from(routes)), Arc::new(blocks.finish())]);
        sender.output.blocking_send(Ok(batch.map_err(Error::internal)?)).map_err(|_| Error::Interrupted)
    }
}

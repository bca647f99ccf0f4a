//! The models' map side: sends each series its counts, saved state, covariates and signals.

use std::collections::BTreeMap;

use datafusion::arrow::array::AsArray;

use super::{Forecast, Input};
use crate::error::{Result, user};
use crate::input::{
    CountBatch, CountReader, CovariateBatch, CovariateReader, KeyReader, Piece, StoredReader, TimeOptions,
};
use crate::model::{BinIndex, Channel, Value};
use crate::plan::Findings;
use crate::plan::shuffle::{Outbox, Sender, hash_bytes, hash_number};
use crate::plan::task::Task;
use crate::time::{MICROS, Zone};

/// A parent's children are spread over this many buckets, and each gets a copy of the parent's
/// counts, so that a large parent is not one task's work.
const PARENT_COPIES: u64 = 8;
const MOST_PARENT_SUMS: usize = 1 << 16;
const FIRST_COVARIATE: i64 = 16;

/// The two fields of a shuffled value. The first sorts by channel and then by time.
fn pack(channel: Channel, t: usize, value: f64) -> [i64; 2] {
    let channel = match channel {
        Channel::Count => 0,
        Channel::Signal(which) => 1 + i64::from(which),
        Channel::Covariate(which) => FIRST_COVARIATE + i64::from(which),
    };
    [(channel << 32) | t as i64, value.to_bits() as i64]
}

pub fn unpack([place, bits]: [i64; 2]) -> Value {
    let channel = match place >> 32 {
        0 => Channel::Count,
        signal @ ..FIRST_COVARIATE => Channel::Signal(signal as u8 - 1),
        covariate => Channel::Covariate((covariate - FIRST_COVARIATE) as u8),
    };
    Value { channel, t: place as u32, value: f64::from_bits(bits as u64) }
}

/// The name of one copy of a parent's counts. It is a byte longer than any cell's key.
pub type ParentName = [u8; 9];

fn parent_name(parent: i64, copy: u64) -> ParentName {
    let mut name = [copy as u8; 9];
    name[..8].copy_from_slice(&parent.to_le_bytes());
    name
}

impl Forecast {
    fn cell_of(&self, key: &[u8]) -> Option<i64> {
        key.try_into().ok().map(i64::from_le_bytes)
    }

    fn parent_of(&self, key: &[u8]) -> Option<i64> {
        let (system, cell) = (self.grid?.system(), self.cell_of(key)?);
        Some(system.parent(cell, self.options.parent_level?.min(system.level_of(cell)?)))
    }

    /// The copy of its parent's counts that travels with a series.
    pub(super) fn parent_name_of(&self, key: &[u8]) -> Option<ParentName> {
        Some(parent_name(self.parent_of(key)?, hash_number(self.cell_of(key)?) % PARENT_COPIES))
    }
}

/// Where one key's rows go.
struct Address {
    /// `None` if the series is not to be modelled.
    hash: Option<u64>,
    parent: Option<i64>,
    /// Found when first needed: each neighbour's number and hash.
    neighbours: Option<Vec<(u32, u64)>>,
}

struct Post<'a> {
    work: &'a Forecast,
    keys: KeyReader,
    addresses: Vec<Address>,
    outbox: Outbox<2>,
    parent_sums: BTreeMap<(i64, usize), f64>,
}

impl Post<'_> {
    fn address_new_keys(&mut self) {
        for number in self.addresses.len()..self.keys.names.count() {
            let key = self.keys.names.get(number as u32);
            let wanted = self.work.only.as_ref().is_none_or(|only| only.contains(key));
            let hash = self.work.parent_name_of(key).map_or_else(|| hash_bytes(key), |parent| hash_bytes(&parent));
            self.addresses.push(Address {
                hash: wanted.then_some(hash),
                parent: self.work.parent_of(key),
                neighbours: None,
            });
        }
    }

    #[inline]
    fn push(&mut self, key: u32, fields: [i64; 2]) {
        if let Some(hash) = self.addresses[key as usize].hash {
            self.outbox.push(hash, key, fields);
        }
    }

    /// Passes a count on to the series that use it as a signal.
    fn signal(&mut self, key: u32, t: usize, count: f64) {
        let parent = self.addresses[key as usize].parent;
        if let Some(parent) = parent {
            *self.parent_sums.entry((parent, t)).or_default() += count;
        }
        if !self.work.options.neighbours {
            return;
        }
        if self.addresses[key as usize].neighbours.is_none() {
            let around = self
                .work
                .grid
                .zip(self.work.cell_of(self.keys.names.get(key)))
                .map(|(grid, cell)| grid.system().neighbours(cell));
            let numbers: Vec<u32> =
                around.iter().flatten().map(|cell| self.keys.names.number(&cell.to_le_bytes())).collect();
            self.address_new_keys();
            let wanted = numbers.into_iter().filter_map(|number| Some((number, self.addresses[number as usize].hash?)));
            self.addresses[key as usize].neighbours = Some(wanted.collect());
        }
        let fields = pack(Channel::Signal(parent.is_some().into()), t, count);
        for &(number, hash) in self.addresses[key as usize].neighbours.iter().flatten() {
            self.outbox.push(hash, number, fields);
        }
    }

    fn after_batch(&mut self, sender: &mut Sender) -> Result<()> {
        let full = self.keys.names.is_large() || self.parent_sums.len() > MOST_PARENT_SUMS;
        if full { self.send_all(sender) } else { self.outbox.send_if_full(&self.keys.names, sender) }
    }

    fn send_all(&mut self, sender: &mut Sender) -> Result<()> {
        for ((parent, t), sum) in std::mem::take(&mut self.parent_sums) {
            for name in (0..PARENT_COPIES).map(|copy| parent_name(parent, copy)) {
                self.outbox.push(hash_bytes(&name), self.keys.names.number(&name), pack(Channel::Signal(0), t, sum));
            }
        }
        self.addresses.clear();
        self.outbox.send(&std::mem::take(&mut self.keys.names), sender)
    }

    fn counts(&mut self, pieces: Vec<Piece>, task: &mut Task, sender: &mut Sender) -> Result<()> {
        let mut reader =
            CountReader::new(pieces, &TimeOptions { format: None, zone: Zone::UTC, surveying: false }, &None);
        let (bins, mut batch) = (BinIndex::new(&self.work.history, 0), CountBatch::default());
        while reader.next_batch(&mut self.keys, None, &mut batch)? {
            task.proceed()?;
            self.address_new_keys();
            for ((&key, &start), &count) in batch.keys.iter().zip(&batch.starts).zip(&batch.counts) {
                let Some(t) = bins.new_bin_at(start / MICROS) else { continue };
                self.push(key, pack(Channel::Count, t, count));
                if self.work.options.signals() > 0 && count > 0.0 {
                    self.signal(key, t, count);
                }
            }
            self.after_batch(sender)?;
        }
        Ok(())
    }

    fn states(&mut self, pieces: Vec<Piece>, task: &mut Task, sender: &mut Sender) -> Result<()> {
        let (mut reader, mut numbers) = (StoredReader::new(pieces, Some("state")), Vec::new());
        while let Some(states) = reader.next_batch(&mut self.keys, &mut numbers)? {
            task.proceed()?;
            self.address_new_keys();
            let states = states
                .as_binary_opt::<i32>()
                .ok_or_else(|| user!("the saved models are damaged; restore the run from a copy"))?;
            for (&key, state) in numbers.iter().zip(states) {
                if let Some(hash) = self.addresses[key as usize].hash {
                    self.outbox.attach(hash, key, state.unwrap_or_default());
                }
            }
            self.after_batch(sender)?;
        }
        Ok(())
    }

    fn covariates(&mut self, pieces: Vec<Piece>, task: &mut Task, sender: &mut Sender) -> Result<()> {
        let (work, mut batch) = (self.work, CovariateBatch::default());
        let Some((_, layout)) = &work.covariates else { return Ok(()) };
        let (mut reader, bins) = (
            CovariateReader::new(layout, pieces, work.history.clock),
            BinIndex::new(&work.history, work.options.ahead),
        );
        while reader.next_batch(&mut self.keys, &mut batch)? {
            task.proceed()?;
            self.address_new_keys();
            for (row, (&key, &start)) in batch.keys.iter().zip(&batch.starts).enumerate() {
                let Some(t) = bins.new_bin_at(start / MICROS) else { continue };
                for (which, column) in (0..).zip(&batch.values).filter(|(_, column)| !column[row].is_nan()) {
                    self.push(key, pack(Channel::Covariate(which), t, column[row]));
                }
            }
            self.after_batch(sender)?;
        }
        Ok(())
    }
}

pub fn send(work: &Forecast, input: Input, task: &mut Task, sender: &mut Sender) -> Result<Findings> {
    let keys = KeyReader::new(&work.keys, work.grid);
    let mut post =
        Post { work, keys, addresses: Vec::new(), outbox: Outbox::new(sender), parent_sums: BTreeMap::new() };
    match input {
        Input::Rows(pieces) => post.counts(pieces, task, sender),
        Input::States(pieces) => post.states(pieces, task, sender),
        Input::Covariates(pieces) => post.covariates(pieces, task, sender),
    }?;
    post.send_all(sender)?;
    Ok(Findings::default())
}

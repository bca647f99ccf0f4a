//! Brings together the rows of each key in a load, whichever columns make the key.

use std::ops::Range;

use datafusion::arrow::array::RecordBatch;

use crate::input::{KeyReader, Names};
use crate::store::Keys;

/// A value for each row, with its key's number.
pub struct KeyedRows<T> {
    keys: KeyReader,
    numbers: Vec<u32>,
    values: Vec<T>,
}

impl<T: Copy> KeyedRows<T> {
    pub fn new(keys: &Keys) -> Self {
        Self {
            keys: KeyReader::new(keys, None),
            numbers: Vec::new(),
            values: Vec::new(),
        }
    }

    /// Adds some rows of a batch that begins with the key columns. Returns their keys' numbers.
    pub fn add(
        &mut self,
        batch: &RecordBatch,
        rows: Range<usize>,
        value: impl FnMut(usize) -> T,
    ) -> &[u32] {
        let before = self.numbers.len();
        self.keys
            .number(batch.columns(), rows.clone(), &mut self.numbers);
        self.values.extend(rows.map(value));
        &self.numbers[before..]
    }

    /// The memory in use, with the copy that [`Self::take`] makes.
    pub fn bytes(&self) -> usize {
        self.numbers.capacity() * size_of::<u32>()
            + (self.values.capacity() + self.values.len()) * size_of::<T>()
    }

    /// Empties the rows. Each key's values are sorted by `order`.
    pub fn take<O: Ord>(&mut self, order: impl Fn(&T) -> O) -> ByKey<T> {
        let keys = std::mem::take(&mut self.keys.names);
        // Each key's entry goes from its size to its start, and is then moved to its end.
        let mut ends = vec![0; keys.count()];
        self.numbers.iter().for_each(|&key| ends[key as usize] += 1);
        ends.iter_mut()
            .fold(0, |start, end| start + std::mem::replace(end, start));
        let mut values = self.values.clone();
        for (key, value) in self.numbers.drain(..).zip(self.values.drain(..)) {
            values[ends[key as usize]] = value;
            ends[key as usize] += 1;
        }
        let mut start = 0;
        for &end in &ends {
            // The rows come in runs that are in order, which this sort finds.
            values[std::mem::replace(&mut start, end)..end].sort_by_key(&order);
        }
        ByKey { keys, ends, values }
    }
}

/// Values in order of their keys' numbers.
pub struct ByKey<T> {
    keys: Names,
    ends: Vec<usize>,
    values: Vec<T>,
}

impl<T> ByKey<T> {
    /// The number of values.
    pub fn len(&self) -> usize {
        self.values.len()
    }

    /// Each packed key, with its values.
    pub fn iter(&self) -> impl Iterator<Item = (&[u8], &[T])> {
        (0..).zip(&self.ends).scan(0, |start, (key, &end)| {
            Some((
                self.keys.get(key),
                &self.values[std::mem::replace(start, end)..end],
            ))
        })
    }
}

//! Gives each distinct byte string a small number.

use std::hash::BuildHasher;

use foldhash::fast::RandomState;
use hashbrown::HashTable;

/// Byte strings, kept end to end, with an index of their numbers.
#[derive(Default)]
pub struct Names {
    table: HashTable<u32>,
    hasher: RandomState,
    bytes: Vec<u8>,
    ends: Vec<usize>,
}

impl Names {
    /// The number of a name, which is added if it is new. Numbers are given from 0 in order of
    /// first sight.
    pub fn number(&mut self, name: &[u8]) -> u32 {
        let Self {
            table,
            hasher,
            bytes,
            ends,
        } = self;
        let hash = hasher.hash_one(name);
        if let Some(&number) = table.find(hash, |&number| slice(bytes, ends, number) == name) {
            return number;
        }

        let number = ends.len() as u32;
        bytes.extend_from_slice(name);
        ends.push(bytes.len());
        table.insert_unique(hash, number, |&number| {
            hasher.hash_one(slice(bytes, ends, number))
        });
        number
    }

    /// The number of a name, if it has one. A new name is not added.
    pub fn find(&self, name: &[u8]) -> Option<u32> {
        self.table
            .find(self.hasher.hash_one(name), |&number| {
                self.get(number) == name
            })
            .copied()
    }

    /// The name that has this number. Panics on a number that was never given.
    pub fn get(&self, number: u32) -> &[u8] {
        slice(&self.bytes, &self.ends, number)
    }

    /// How many names there are.
    pub fn count(&self) -> usize {
        self.ends.len()
    }
}

fn slice<'a>(bytes: &'a [u8], ends: &[usize], number: u32) -> &'a [u8] {
    let number = number as usize;
    let start = if number == 0 { 0 } else { ends[number - 1] };
    &bytes[start..ends[number]]
}

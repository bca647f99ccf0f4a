//! Rows cross the shuffle packed in blocks, one bucket's rows to a block.
//!
//! A row is a name (an agent or a series) and a few integers. A block lists its names once, so text
//! ids cost little more than numbers and are still compared exactly. The reduce side loads a few
//! buckets at a time, which bounds its memory with no sort.

mod block;
mod outbox;
mod spool;

use std::sync::Arc;

use datafusion::arrow::datatypes::{DataType, Field, Schema, SchemaRef};

pub use outbox::{Outbox, Sender};
pub use spool::{Load, Spool};

#[derive(Debug, Clone, Copy, PartialEq)]
pub struct Row<const N: usize> {
    pub name: u32,
    pub fields: [i64; N],
}

pub fn block_schema() -> SchemaRef {
    Arc::new(Schema::new(vec![
        Field::new("route", DataType::UInt32, false),
        Field::new("block", DataType::Binary, false),
    ]))
}

/// Hashes that decide where rows go. They are the same in every process.
pub fn hash_bytes(bytes: &[u8]) -> u64 {
    xxhash_rust::xxh3::xxh3_64(bytes)
}

#[inline]
pub fn hash_number(number: i64) -> u64 {
    let mixed = (number as u64 ^ (number as u64 >> 32)).wrapping_mul(0x9e37_79b9_7f4a_7c15);
    (mixed ^ (mixed >> 29)).wrapping_mul(0xbf58_476d_1ce4_e5b9)
}

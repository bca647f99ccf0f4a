//! Hashes of rows. They are the same in every process and on every processor.

use datafusion::arrow::array::{Array, ArrayRef, AsArray};
use datafusion::arrow::datatypes::DataType;
use xxhash_rust::xxh3::xxh3_64;

use crate::error::{Error, Result};
use crate::input::{AGENT_TYPE, agent_bytes};
use throng_core::lanes::arch;

/// Odd, with well-spread bits: 2^64 over the golden ratio, and the multiplier of SplitMix64.
const MULTIPLIERS: [u64; 2] = [0x9e37_79b9_7f4a_7c15, 0xbf58_476d_1ce4_e5b9];

/// Takes a word into a hash. For a given hash, no two words give the same result.
#[inline(always)]
pub fn mix(hash: u64, word: u64) -> u64 {
    let product = (hash ^ word).wrapping_mul(MULTIPLIERS[0]);
    product ^ (product >> 32)
}

/// A hash of two words for a table in memory, good in its high and its low bits.
#[inline(always)]
pub fn mix_pair(first: u64, second: u64) -> u64 {
    let product = u128::from(first ^ MULTIPLIERS[0]) * u128::from(second ^ MULTIPLIERS[1]);
    product as u64 ^ (product >> 64) as u64
}

/// A hash of each row of some columns. Whatever lies under a null is taken as its value.
pub fn hash_rows<'a>(columns: impl IntoIterator<Item = &'a ArrayRef>, seed: u64) -> Result<Vec<u64>> {
    let mut columns = columns.into_iter().peekable();
    let mut hashes = vec![mix(MULTIPLIERS[1], seed); columns.peek().map_or(0, |column| column.len())];
    for column in columns {
        mix_column(&mut hashes, column)?;
    }
    // The last word has been through one multiplication, which leaves patterns.
    mix_words(&mut hashes, std::iter::repeat(0));
    Ok(hashes)
}

fn mix_column(hashes: &mut [u64], column: &ArrayRef) -> Result<()> {
    let data = column.to_data();
    match (column.data_type(), column.data_type().primitive_width()) {
        (_, Some(8)) => mix_words(hashes, data.buffer::<u64>(0).iter().copied()),
        (_, Some(4)) => mix_words(hashes, data.buffer::<u32>(0).iter().map(|&word| word.into())),
        (_, Some(1)) => mix_words(hashes, data.buffer::<u8>(0).iter().map(|&word| word.into())),
        (DataType::Utf8, _) => {
            let texts = column.as_string::<i32>();
            mix_words(hashes, (0..texts.len()).map(|row| xxh3_64(texts.value(row).as_bytes())));
        }
        (DataType::Binary, _) if column.null_count() == column.len() => mix_words(hashes, std::iter::repeat(0)),
        (DataType::Binary, _) => mix_words(hashes, column.as_binary::<i32>().iter().map(|row| row.map_or(0, xxh3_64))),
        (agent, _) if *agent == AGENT_TYPE => {
            let ids = agent_bytes(column).iter().map(|&id| u128::from_le_bytes(id));
            mix_words(hashes, ids.map(|id| mix(0, (id >> 64) as u64) ^ id as u64));
        }
        (other, _) => return Err(Error::internal(format!("rows with a column of {other} cannot be hashed"))),
    }
    Ok(())
}

#[inline(always)]
fn mix_words(hashes: &mut [u64], words: impl Iterator<Item = u64>) {
    arch().dispatch(
        #[inline(always)]
        || {
            for (hash, word) in hashes.iter_mut().zip(words) {
                *hash = mix(*hash, word);
            }
        },
    );
}

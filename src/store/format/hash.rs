//! Hashes of rows and keys. They are the same in every process, on every processor, and in every
//! release.
//!
//! Stored runs rest on them. A bin's digest is the sum of its rows' hashes, and a night compares it
//! with the last night's. A key's hash decides the series' group in the bin's totals, which the
//! forecasts read. So a change here changes the forecasts, and makes a night take every bin that it
//! counts again for revised.
//!
//! Shuffles and receipts borrow [`hash_rows`]. If they want another hash, they must have their own.

use datafusion::arrow::array::{Array, ArrayRef, AsArray};
use datafusion::arrow::datatypes::DataType;
use throng_core::lanes::arch;
use xxhash_rust::xxh3::{xxh3_64, xxh3_64_with_seed};

use crate::error::{Error, Result};

/// Odd, with well-spread bits: 2^64 over the golden ratio, and the multiplier of SplitMix64.
const MULTIPLIERS: [u64; 2] = [0x9e37_79b9_7f4a_7c15, 0xbf58_476d_1ce4_e5b9];

/// Takes a word into a hash. For a given hash, no two words give the same result.
#[inline(always)]
pub fn mix(hash: u64, word: u64) -> u64 {
    let product = (hash ^ word).wrapping_mul(MULTIPLIERS[0]);
    product ^ (product >> 32)
}

/// The hashes of counts' rows, or of their keys, that a run's stored totals are made from.
pub fn stored_row_hashes(columns: &[ArrayRef]) -> Result<Vec<u64>> {
    hash_rows(columns, 0)
}

/// The seed of one series' sample paths, from its packed key and the value of `--seed`.
pub fn series_seed(key: &[u8], seed: u64) -> u64 {
    xxh3_64_with_seed(key, seed)
}

/// A hash of each row of some columns. Whatever lies under a null is taken as its value.
pub fn hash_rows<'a>(
    columns: impl IntoIterator<Item = &'a ArrayRef>,
    seed: u64,
) -> Result<Vec<u64>> {
    let mut columns = columns.into_iter().peekable();
    let mut hashes =
        vec![mix(MULTIPLIERS[1], seed); columns.peek().map_or(0, |column| column.len())];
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
        (_, Some(4)) => mix_words(
            hashes,
            data.buffer::<u32>(0).iter().map(|&word| word.into()),
        ),
        (_, Some(1)) => mix_words(hashes, data.buffer::<u8>(0).iter().map(|&word| word.into())),
        (DataType::Utf8, _) => {
            let texts = column.as_string::<i32>();
            mix_words(
                hashes,
                (0..texts.len()).map(|row| xxh3_64(texts.value(row).as_bytes())),
            );
        }
        (DataType::Binary, _) if column.null_count() == column.len() => {
            mix_words(hashes, std::iter::repeat(0))
        }
        (DataType::Binary, _) => mix_words(
            hashes,
            column
                .as_binary::<i32>()
                .iter()
                .map(|row| row.map_or(0, xxh3_64)),
        ),
        (DataType::FixedSizeBinary(16), _) => {
            let (ids, _) = column.as_fixed_size_binary().value_data().as_chunks();
            let ids = ids.iter().map(|&id| u128::from_le_bytes(id));
            mix_words(hashes, ids.map(|id| mix(0, (id >> 64) as u64) ^ id as u64));
        }
        (other, _) => {
            return Err(Error::internal(format!(
                "rows with a column of {other} cannot be hashed"
            )));
        }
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

#[cfg(test)]
mod tests {
    use std::collections::BTreeMap;
    use std::path::Path;

    use datafusion::arrow::datatypes::TimestampMicrosecondType;
    use throng_core::time::Timestamp;

    use super::*;
    use crate::store::{Run, Table, scan};

    #[test]
    fn a_released_runs_digests_are_those_of_its_counts() {
        let folder =
            Path::new(env!("CARGO_MANIFEST_DIR")).join("tests/fixtures/saved/v2-incremental");
        let run = Run::open(&folder.into()).unwrap();

        let mut digests = BTreeMap::<Timestamp, u64>::new();
        let add_up = |counts: &datafusion::arrow::array::RecordBatch| {
            let starts = counts
                .column(1)
                .as_primitive::<TimestampMicrosecondType>()
                .values();
            for (&start, hash) in starts.iter().zip(stored_row_hashes(counts.columns())?) {
                let digest = digests.entry(Timestamp::from_micros(start)).or_default();
                *digest = digest.wrapping_add(hash);
            }
            Ok(())
        };
        scan(&run.files(Table::Counts).unwrap(), |_| true, add_up).unwrap();

        let ledger = run.state().unwrap().ledger.unwrap();
        assert!(digests.len() > 100);
        assert!(
            digests
                .iter()
                .all(|(start, digest)| ledger.bins[start].digest == *digest)
        );
    }
}

//! Which rows of a Parquet file's row groups a piece takes, and how each group is best read.

use std::collections::VecDeque;
use std::ops::Range;

use datafusion::parquet::arrow::ProjectionMask;
use datafusion::parquet::arrow::arrow_reader::ArrowReaderBuilder;
use datafusion::parquet::basic::Encoding;
use datafusion::parquet::file::metadata::RowGroupMetaData;

use super::{batch_rows, share};
use crate::input::Piece;
use crate::store::Reading;

/// Batches of wide rows are cut down to about this size.
const BATCH_BYTES: i64 = 4 << 20;

/// The most compressed bytes of a row group that are in memory at once.
const LARGEST_FETCH: i64 = 32 << 20;

/// Some rows of one row group.
pub struct RowRange {
    pub group: usize,
    pub rows: Range<u64>,
    /// The number, in the file, of the group's first row.
    pub base: u64,
}

/// A piece's rows. It takes whole row groups if there are enough to go round, and always in a
/// store, which would have to send a row group from its start for each part.
pub fn ranges(groups: &[RowGroupMetaData], piece: &Piece) -> VecDeque<RowRange> {
    let rows = |group: &RowGroupMetaData| group.num_rows().max(0) as u64;
    let wanted = share(groups.iter().map(rows).sum(), piece);
    let takes_whole_groups = groups.len() as u64 >= piece.parts || piece.location.path().is_none();

    let mut ranges = VecDeque::new();
    let mut base = 0;
    for (group, metadata) in groups.iter().enumerate() {
        let length = rows(metadata);
        let within = |row: u64| row.clamp(base, base + length) - base;
        let taken = if !takes_whole_groups {
            within(wanted.start)..within(wanted.end)
        } else if wanted.contains(&(base + length / 2)) {
            0..length
        } else {
            0..0
        };

        if !taken.is_empty() {
            ranges.push_back(RowRange {
                group,
                rows: taken,
                base,
            });
        }
        base += length;
    }
    ranges
}

/// How to read a range. The async reader keeps a row group's columns whole in memory, so a large
/// one, or a part of one, is read a page at a time.
pub fn reading(group: &RowGroupMetaData, leaves: &[usize], range: &RowRange) -> Reading {
    let bytes = leaves.iter().fold(0, |sum: i64, &leaf| {
        sum.saturating_add(group.column(leaf).compressed_size())
    });
    let is_whole = range.rows.end - range.rows.start == group.num_rows() as u64;
    if bytes <= LARGEST_FETCH && is_whole {
        Reading::AtOnce
    } else {
        Reading::InStep
    }
}

/// Has a reader of either kind read only these leaves of one row group.
pub fn narrowed<T>(
    builder: ArrowReaderBuilder<T>,
    group: usize,
    leaves: &[usize],
) -> ArrowReaderBuilder<T> {
    let facts = builder.metadata().row_group(group);
    let bytes: i64 = leaves
        .iter()
        .map(|&leaf| facts.column(leaf).uncompressed_size())
        .sum();
    // A row of lists is many rows once it is flat.
    let values = leaves
        .iter()
        .map(|&leaf| (facts.column(leaf).num_values() / facts.num_rows()).max(1) as usize);
    let most_rows = batch_rows(values.fold(0, usize::saturating_add)) as i64;
    let rows_per_batch =
        (BATCH_BYTES / (bytes / facts.num_rows()).max(1)).clamp(1, most_rows) as usize;

    let projection = ProjectionMask::leaves(builder.parquet_schema(), leaves.iter().copied());
    builder
        .with_projection(projection)
        .with_row_groups(vec![group])
        .with_batch_size(rows_per_batch)
}

/// Whether every page of a leaf in this row group is encoded by its dictionary.
pub fn is_all_dictionary(group: &RowGroupMetaData, leaf: usize) -> bool {
    let chunk = group.column(leaf);
    let has_plain_pages = chunk
        .page_encoding_stats_mask()
        .is_some_and(|mask| mask.is_set(Encoding::PLAIN));
    chunk.dictionary_page_offset().is_some() && !has_plain_pages
}

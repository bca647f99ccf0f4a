//! Writes `cells/`: each cell among a table's keys, once, with its geometry.

use std::sync::Arc;

use datafusion::arrow::array::{BinaryArray, Float64Array, Int64Array, StringArray};
use serde::{Deserialize, Serialize};

use crate::error::Result;
use crate::grid::{Grid, Point};
use crate::input::{KeyReader, Names, Piece, StoredReader};
use crate::plan::Findings;
use crate::plan::shuffle::{Load, Outbox, Sender, Spool, hash_number};
use crate::plan::task::Task;
use crate::store::{KeyValue, Keys, Table, TableWriter};

const LOAD_BYTES: usize = 1 << 20;

#[derive(Debug, Clone, Serialize, Deserialize)]
pub struct ListCells {
    pub keys: Keys,
    pub grid: Grid,
}

impl ListCells {
    pub(super) fn map(&self, pieces: Vec<Piece>, task: &mut Task, sender: &mut Sender) -> Result<Findings> {
        let (mut reader, mut keys) = (StoredReader::new(pieces, None), KeyReader::new(&self.keys, Some(self.grid)));
        let (mut outbox, mut no_names, mut numbers, mut sent) = (Outbox::new(sender), Names::default(), Vec::new(), 0);
        let nameless = no_names.number(&[]);
        while reader.next_batch(&mut keys, &mut numbers)?.is_some() {
            task.proceed()?;
            let new_keys = (sent..keys.names.count()).map(|key| keys.names.get(key as u32));
            for cell in new_keys.flat_map(|key| self.keys.unpack(key)).filter_map(KeyValue::integer) {
                outbox.push(hash_number(cell), nameless, [cell]);
            }
            if keys.names.is_large() {
                keys.names = Names::default();
            }
            sent = keys.names.count();
            outbox.send_if_full(&no_names, sender)?;
        }
        outbox.send(&no_names, sender)?;
        Ok(Findings::default())
    }

    pub(super) fn reduce(&self, spool: Spool, task: &mut Task) -> Result<Findings> {
        let system = self.grid.system();
        let mut writer = TableWriter::new(Table::Cells, Table::Cells.schema(&self.keys, &[], &[]), &task.folder);
        let slice_of = |_: &[u8], cell: Option<&[i64; 1]>| cell.map(|&[cell]| hash_number(cell));
        spool.for_each_load(LOAD_BYTES, slice_of, |load: &mut Load<1>| {
            let mut cells: Vec<i64> = load.rows.iter().map(|row| row.fields[0]).collect();
            cells.sort_unstable();
            cells.dedup();
            for cells in cells.chunks(8192) {
                task.proceed()?;
                let centres: Vec<Point> = cells.iter().map(|&cell| system.centre(cell)).collect();
                writer.write(vec![
                    Arc::new(Int64Array::from(cells.to_vec())),
                    Arc::new(StringArray::from_iter_values(cells.iter().map(|&cell| system.token(cell)))),
                    Arc::new(Float64Array::from_iter_values(centres.iter().map(|centre| centre.lat))),
                    Arc::new(Float64Array::from_iter_values(centres.iter().map(|centre| centre.lon))),
                    Arc::new(BinaryArray::from_iter_values(cells.iter().map(|&cell| polygon(&system.ring(cell))))),
                ])?;
            }
            Ok(())
        })?;
        Ok(Findings { files: writer.finish()?, ..Findings::default() })
    }
}

/// Little-endian well-known binary for a polygon of one ring.
fn polygon(ring: &[Point]) -> Vec<u8> {
    let mut bytes = vec![1];
    bytes.extend([3, 1, ring.len() as u32].iter().flat_map(|number| number.to_le_bytes()));
    bytes.extend(ring.iter().flat_map(|corner| [corner.lon, corner.lat]).flat_map(f64::to_le_bytes));
    bytes
}

//! Reads the keys of a table that throng wrote, and perhaps one column more.

use datafusion::arrow::array::ArrayRef;

use super::counts::{bad_row, key_roles};
use super::{KeyReader, Piece, Table, Tally};
use crate::error::{Result, user};

pub struct StoredReader {
    pieces: std::vec::IntoIter<Piece>,
    column: Option<&'static str>,
    open: Option<Table>,
    tally: Tally,
}

impl StoredReader {
    pub fn new(pieces: Vec<Piece>, column: Option<&'static str>) -> Self {
        Self { pieces: pieces.into_iter(), column, open: None, tally: Tally::default() }
    }

    /// Fills `numbers` with the rows' keys, and returns the last column read.
    pub fn next_batch(&mut self, keys: &mut KeyReader, numbers: &mut Vec<u32>) -> Result<Option<ArrayRef>> {
        let roles = key_roles(keys.keys().is_flow());
        loop {
            if let Some(table) = &mut self.open
                && let Some(mut arrays) = table.next_batch(&mut self.tally)?
            {
                let key_columns = &arrays[..roles.len()];
                keys.number(key_columns, numbers).map_err(|(row, why)| bad_row(table, key_columns, row, &why))?;
                return Ok(arrays.pop());
            }
            let Some(piece) = self.pieces.next() else { return Ok(None) };
            self.open = Table::open(&piece, roles, &mut self.tally)?;
            if let Some(table) = &mut self.open {
                roles.iter().try_for_each(|&role| table.select_key(role, &mut self.tally))?;
                if let Some(name) = self.column {
                    let column = table.names.iter().position(|column| column == name);
                    table.select_column(column.ok_or_else(|| {
                        user!("{} is damaged: it has no {name} column; restore the run from a copy", piece.location)
                    })?);
                }
            }
        }
    }
}

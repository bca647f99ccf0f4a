//! Reads the keys of a table that throng wrote, and perhaps one column more.

use datafusion::arrow::array::ArrayRef;

use super::counts::{bad_row, key_roles};
use super::{InputFile, KeyFormat, Piece, Tally};
use crate::error::{Result, user};

/// Reads some pieces, one after another.
pub struct StoredReader {
    keys: KeyFormat,
    column: Option<&'static str>,
    pieces: std::vec::IntoIter<Piece>,
    open: Option<InputFile>,
    tally: Tally,
}

impl StoredReader {
    pub fn new(keys: KeyFormat, column: Option<&'static str>, pieces: Vec<Piece>) -> Self {
        Self { keys, column, pieces: pieces.into_iter(), open: None, tally: Tally::default() }
    }

    /// The key columns, and then the other one.
    pub async fn next_batch(&mut self) -> Result<Option<Vec<ArrayRef>>> {
        let roles = key_roles(self.keys.keys.is_flow());
        loop {
            if let Some(file) = &mut self.open
                && let Some(arrays) = file.next_batch(&mut self.tally).await?
            {
                let (keys, rest) = arrays.split_at(roles.len());
                let keys = self.keys.typed(keys).map_err(|(row, why)| bad_row(file, keys, row, &why))?;
                return Ok(Some([&keys, rest].concat()));
            }
            let Some(piece) = self.pieces.next() else { return Ok(None) };
            self.open = InputFile::open(&piece, roles, &mut self.tally)?;
            if let Some(file) = &mut self.open {
                roles.iter().try_for_each(|&role| file.select_key(role, &mut self.tally))?;
                if let Some(name) = self.column {
                    let column = file.names.iter().position(|column| column == name);
                    file.select_column(column.ok_or_else(|| {
                        user!("{} is damaged: it has no {name} column; restore the run from a copy", piece.location)
                    })?);
                }
            }
        }
    }
}

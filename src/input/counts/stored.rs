//! Reads the keys of a table that throng wrote, and some columns more.

use datafusion::arrow::array::ArrayRef;

use super::key_roles;
use super::keys::KeyFormat;
use crate::error::{Result, user};
use crate::input::file::{Batch, Choice, FileQueue};
use crate::input::{Header, InputFile, Summarised, Tally, Workload};

/// The columns to read of each file.
struct Wanted {
    keys: KeyFormat,
    columns: Vec<String>,
}

impl Choice for Wanted {
    type Plan = ();

    fn header(&self) -> Header<'_> {
        Header::of(key_roles(self.keys.keys.is_flow()))
    }

    fn choose(&self, file: &mut InputFile, tally: &mut Tally) -> Result<()> {
        for role in self.header().roles {
            file.select_key(role, tally)?;
        }
        for name in &self.columns {
            let damaged = || {
                user!(
                    "{} is damaged: it has no {name} column; restore the run from a copy",
                    file.location
                )
            };
            file.select_column(
                file.own_names()
                    .iter()
                    .position(|column| column == name)
                    .ok_or_else(damaged)?,
            );
        }
        Ok(())
    }
}

/// Reads pieces of a table that throng wrote, one after another.
pub struct StoredReader {
    wanted: Wanted,
    files: FileQueue<()>,
    tally: Tally,
}

impl StoredReader {
    /// A reader of these pieces. `columns` are read after the keys. A file that lacks one is taken
    /// to be damaged.
    pub fn new(keys: KeyFormat, columns: Vec<String>, files: Workload) -> Self {
        Self {
            wanted: Wanted { keys, columns },
            files: FileQueue::new(files),
            tally: Tally::default(),
        }
    }

    /// Starts to fetch the first rows from a store.
    pub async fn warm_up(&mut self) -> Result<()> {
        self.files.warm_up(&self.wanted).await
    }

    /// Reads the next rows: the key columns, and then the others.
    pub async fn next_batch(&mut self) -> Result<Option<Vec<ArrayRef>>> {
        let Some(Batch { arrays, file, .. }) =
            self.files.next_batch(&self.wanted, &mut self.tally).await?
        else {
            return Ok(None);
        };
        let (keys, rest) = arrays.split_at(self.wanted.keys.keys.0.len());
        let keys = self
            .wanted
            .keys
            .typed(keys)
            .map_err(|bad| file.bad_row(keys, bad))?;
        Ok(Some([&keys, rest].concat()))
    }
}

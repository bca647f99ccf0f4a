//! Input files, and how they are shared out among tasks.

use std::sync::Arc;

use serde::{Deserialize, Serialize};

use super::lake::{Column, TableMember};
use crate::error::Result;
use crate::store::{Entry, FileBytes, Location};

/// The size in bytes under which a file is not worth cutting up.
const SMALLEST_PIECE: u64 = 4 << 20;
/// The same for text in a store. A piece of text also fetches its file's header, and a few MiB
/// around each of its ends to find where rows start.
const SMALLEST_FETCHED_TEXT: u64 = 128 << 20;
/// Opening a file costs about as much as reading this many bytes.
const BYTES_PER_OPEN: u64 = 32 << 10;
/// The most bytes that a task should read, if tasks may be many.
const LARGEST_TASK: u64 = 256 << 20;

/// A file to read.
#[derive(Debug, Clone, Serialize)]
pub struct DataFile {
    /// Where the file is, and its size.
    pub entry: Entry,
    /// What its table's log says of it, if it belongs to a Delta or Iceberg table.
    pub member: Option<TableMember>,
}

impl From<Entry> for DataFile {
    fn from(entry: Entry) -> Self {
        Self {
            entry,
            member: None,
        }
    }
}

/// Part `part` of `parts` of a file's rows.
#[derive(Debug, Clone, Serialize, Deserialize)]
pub struct Piece {
    pub location: Location,
    /// The size of the whole file.
    pub bytes: u64,
    /// The file's stamp as it was listed. It is empty in a table, whose files never change.
    pub stamp: String,
    pub part: u64,
    pub parts: u64,
    pub member: Option<TableMember>,
}

impl Piece {
    /// Opens the whole file.
    pub fn open(&self) -> Result<FileBytes> {
        FileBytes::open_version(&self.location, self.bytes, &self.stamp)
    }
}

impl From<DataFile> for Piece {
    fn from(DataFile { entry, member }: DataFile) -> Self {
        Self {
            location: entry.location,
            bytes: entry.bytes,
            stamp: if member.is_none() {
                entry.stamp
            } else {
                String::new()
            },
            part: 0,
            parts: 1,
            member,
        }
    }
}

/// What one task reads: runs of pieces, each with the columns of the table that they are in, if
/// they are in one.
#[derive(Default, Serialize, Deserialize)]
pub struct Share(Vec<(Arc<[Column]>, Vec<Piece>)>);

impl Share {
    fn push(&mut self, piece: Piece) {
        let columns = piece.member.as_ref().map(|member| &member.columns);
        match self.0.last_mut() {
            Some((own, run)) if columns.is_none_or(|columns| Arc::ptr_eq(columns, own)) => {
                run.push(piece)
            }
            _ => self
                .0
                .push((columns.cloned().unwrap_or_default(), vec![piece])),
        }
    }

    /// The pieces, each with its table's columns again, which did not travel with it.
    pub fn into_pieces(self) -> Vec<Piece> {
        let mut pieces = Vec::new();
        for (columns, run) in self.0 {
            for mut piece in run {
                if let Some(member) = &mut piece.member {
                    member.columns = columns.clone();
                }
                pieces.push(piece);
            }
        }
        pieces
    }
}

/// Shares files out among tasks of about equal size: several for each slot, so that none delays the
/// end. Tasks grow so that they are about `most_tasks` at most.
pub fn share_out(files: &[DataFile], slots: usize, most_tasks: Option<usize>) -> Vec<Share> {
    let total: u64 = files
        .iter()
        .map(|file| file.entry.bytes + BYTES_PER_OPEN)
        .sum();
    let target = (total / (8 * slots as u64)).clamp(SMALLEST_PIECE, LARGEST_TASK);
    let target = target.max(most_tasks.map_or(0, |tasks| total / tasks as u64));

    let mut tasks: Vec<Share> = Vec::new();
    let mut load = u64::MAX;
    for file in files {
        let location = &file.entry.location;
        let may_be_text =
            file.member.is_none() && !location.name().to_lowercase().ends_with(".parquet");
        let least = if may_be_text && location.path().is_none() {
            SMALLEST_FETCHED_TEXT
        } else {
            0
        };
        let parts = file.entry.bytes.div_ceil(target.max(least)).max(1);

        for part in 0..parts {
            let bytes = file.entry.bytes / parts + BYTES_PER_OPEN;
            if load.saturating_add(bytes) > target {
                tasks.push(Share::default());
                load = 0;
            }
            load += bytes;
            if let Some(task) = tasks.last_mut() {
                task.push(Piece {
                    part,
                    parts,
                    ..file.clone().into()
                });
            }
        }
    }
    tasks
}

//! How the input's files differ from those in a ledger.

use std::collections::BTreeMap;

use throng_core::time::Periods;

use crate::input::DataFile;
use crate::settings::inherit::Redo;
use crate::store::{KnownFile, Location};

/// A file has changed if its size or its stamp has. A table's log gives it a new stamp when rows
/// are deleted, or its schema changes.
#[derive(Default)]
pub struct Changes<'a> {
    pub new: Vec<&'a DataFile>,
    pub changed: Vec<(&'a KnownFile, &'a DataFile)>,
    pub vanished: Vec<&'a KnownFile>,
    pub unchanged: Vec<&'a KnownFile>,
}

impl<'a> Changes<'a> {
    /// Every file has changed if the night must `redo` its reading.
    pub fn between(known: &'a [KnownFile], found: &'a [DataFile], redo: Redo) -> Self {
        let mut known: BTreeMap<&Location, &KnownFile> =
            known.iter().map(|own| (&own.entry.location, own)).collect();
        let mut changes = Self::default();
        for file in found {
            match known.remove(&file.entry.location) {
                None => changes.new.push(file),
                Some(old) if old.entry == file.entry && !redo.reading => {
                    changes.unchanged.push(old)
                }
                Some(old) => changes.changed.push((old, file)),
            }
        }
        Self {
            vanished: known.into_values().collect(),
            ..changes
        }
    }

    pub fn is_empty(&self) -> bool {
        self.new.is_empty() && self.changed.is_empty() && self.vanished.is_empty()
    }

    /// The files whose bins are not known.
    pub fn arrivals(&self) -> impl Iterator<Item = &'a DataFile> {
        self.new
            .iter()
            .copied()
            .chain(self.changed.iter().map(|&(_, file)| file))
    }

    /// The files that have gone or changed, as they were.
    pub fn departures(&self) -> impl Iterator<Item = &'a KnownFile> {
        let changed = self.changed.iter().map(|&(old, _)| old);
        self.vanished.iter().copied().chain(changed)
    }

    /// The files of tonight's ledger. `periods` are the arrivals'.
    pub fn files(&self, periods: &BTreeMap<Location, Periods>, night: u32) -> Vec<KnownFile> {
        let known = |DataFile { entry, .. }: &DataFile| KnownFile {
            entry: entry.clone(),
            periods: periods.get(&entry.location).cloned().unwrap_or_default(),
            night,
        };
        let mut files: Vec<_> = self
            .unchanged
            .iter()
            .copied()
            .cloned()
            .chain(self.arrivals().map(known))
            .collect();
        files.sort_by(|a, b| a.entry.location.cmp(&b.entry.location));
        files
    }
}

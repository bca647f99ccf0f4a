//! `state.bin`: what a later command needs besides a run's tables.

use std::sync::Arc;

use serde::{Deserialize, Serialize};

use super::{Ledger, Location};
use crate::error::{Error, Result, refuse, user};
use throng_core::grid::{Areas, Splits};
use throng_core::model::{History, HistoryVersion1};

const STATE_MAGIC: &[u8; 6] = b"throng";
const STATE_VERSION: u8 = 2;

/// The file is `throng`, a version byte, these fields in postcard's format, and a CRC-32. Changing the fields needs a
/// new version.
#[derive(Debug, Clone, Serialize, Deserialize)]
pub struct Carried {
    pub run_id: String,
    pub history: History,
    pub splits: Splits,
    /// The saved state of a series that was always empty, to start new ones from.
    pub empty_series: Option<Vec<u8>>,
    pub polygons: Polygons,
    /// With `--incremental`.
    pub ledger: Option<Ledger>,
}

/// Those of `--zones` and `--within`. A run keeps them, so that it needs their files no more.
#[derive(Debug, Clone, Default, PartialEq, Serialize, Deserialize)]
pub struct Polygons {
    pub zones: Option<Arc<Areas>>,
    pub within: Option<Arc<Areas>>,
}

impl Carried {
    /// Version 1 ended after `empty_series`.
    fn from_version_1(
        (run_id, history, splits, empty_series): (String, HistoryVersion1, Splits, Option<Vec<u8>>),
    ) -> Self {
        Self { run_id, history: history.into(), splits, empty_series, polygons: Polygons::default(), ledger: None }
    }

    /// The whole file, always in the current version.
    pub fn encode(&self) -> Result<Vec<u8>> {
        let mut bytes =
            postcard::to_extend(self, [&STATE_MAGIC[..], &[STATE_VERSION]].concat()).map_err(Error::internal)?;
        bytes.extend(crc32fast::hash(&bytes).to_le_bytes());
        Ok(bytes)
    }

    /// `file` is for messages.
    pub(super) fn decode(bytes: &[u8], file: &Location) -> Result<Self> {
        let checked = bytes.split_last_chunk().filter(|(body, sum)| crc32fast::hash(body).to_le_bytes() == **sum);
        match checked.and_then(|(body, _)| body.strip_prefix(STATE_MAGIC)).ok_or_else(|| damaged_state(file))? {
            [1, body @ ..] => postcard::from_bytes(body).map(Self::from_version_1).map_err(|_| damaged_state(file)),
            [STATE_VERSION, body @ ..] => postcard::from_bytes(body).map_err(|_| damaged_state(file)),
            _ => refuse!("the saved state in {file} was written by a newer throng; upgrade throng to read it"),
        }
    }
}

pub(super) fn damaged_state(file: &Location) -> Error {
    user!("the saved state in {file} is damaged or missing; restore the run from a copy, or make it again")
}

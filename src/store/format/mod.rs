//! Everything whose bytes a later release must still read: the stored types, their migrations, and
//! the hashes.
//!
//! The types here are apart from those that the code works with, so those may change freely. A
//! change to anything here needs a new version, a migration from the old one, and a run in
//! `tests/fixtures/saved`.
//!
//! | stored in | defined by |
//! |---|---|
//! | `manifest.json` | [`manifest`], with [`alert`] and [`profile`] |
//! | the tables' folders | [`tables`] names them, and the stage that writes one gives its columns |
//! | `state.bin` | [`state_file`] frames it; [`state`], [`history`], [`ledger`] and [`silences`] are its fields |
//! | `state.bin` of version 1 | [`version_1`] |
//! | `intent.json`, while a job is publishing | [`intent`] |
//! | digests, and the groups of a bin's totals | [`hash`] |
//!
//! One series' saved model, in the `state` column, has a version of its own. The models define it,
//! in `throng-core`.

mod alert;
mod hash;
mod history;
mod intent;
mod ledger;
mod manifest;
mod packed;
mod profile;
mod silences;
mod state;
mod state_file;
mod tables;
mod version_1;

pub use alert::{Alert, AlertKind, Alerts};
pub use hash::{hash_rows, mix, series_seed, stored_row_hashes};
pub use intent::{Intent, RunFiles};
pub use manifest::{
    Accuracy, Anomaly, FORMAT_VERSION, FileEntry, InputEntry, LakeVersion, Manifest, Miss,
    ModelSummary, Outturn, Period, Revision, RunSpan, ThinSpell,
};
pub use profile::FeedProfile;
pub use state_file::{damaged_state, decode_state, encode_state};
pub use tables::{Table, counts_schema, instant_type, instants, interval_label};

//! A run's directory: where it is, its tables and manifest, and how it is published.

mod blocks;
mod commit;
mod copy;
mod fetch;
mod files;
mod format;
mod guard;
mod keys;
mod ledger;
mod listing;
mod location;
mod pinned;
mod remote;
mod run;
mod source;
mod state;
mod writer;

pub use blocks::{PARQUET_MAGIC, Reading};
pub use commit::{Output, REPORT_FILE, REPORT_MARK, is_report};
use files::{Conditional, Version, Versioned};
pub use format::{
    Accuracy, Alert, AlertKind, Alerts, Anomaly, FORMAT_VERSION, FeedProfile, FileEntry,
    InputEntry, LakeVersion, Manifest, Miss, ModelSummary, Outturn, Period, Revision, RunSpan,
    Table, ThinSpell, counts_schema, hash_rows, instant_type, instants, interval_label, mix,
    series_seed, stored_row_hashes,
};
pub use guard::{guarded, guarded_future, is_guarded, without_panic};
pub use keys::{KeyColumn, KeyValue, Keys};
pub use ledger::{BinRecord, Checkpoint, KnownFile, Ledger};
pub use listing::{Entry, FolderContents};
pub use location::Location;
pub use remote::{at_once, blocking, object_store_for, passing_fault, redacted, store_fault};
pub use run::{Run, scan, stored_schema};
pub use source::{FileBytes, Reader};
pub use state::{Polygons, RunState};
pub use writer::{TableWriter, Written, write_fault};

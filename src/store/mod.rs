//! A run's directory: where it is, its tables and manifest, and how it is published.

mod commit;
mod keys;
mod location;
mod lock;
mod manifest;
mod remote;
mod run;
mod source;
mod tables;
mod writer;

pub use commit::{Output, REPORT_FILE, REPORT_MARK, is_report};
pub use keys::{KeyColumn, KeyValue, Keys};
pub use location::{Entry, Location};
pub use manifest::{FORMAT_VERSION, FileEntry, InputEntry, Manifest, Span};
pub use remote::{object_store_for, redacted};
pub use run::{Carried, Run, scan};
pub use source::{FileBytes, guarded, guarded_future, is_guarded};
pub use tables::{Table, instant_type, instants, interval_label};
pub use writer::{TableWriter, Written, write_fault};

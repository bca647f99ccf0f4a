//! What a run stores.

mod manifest;
mod tables;

pub use manifest::{
    Accuracy, Anomaly, FORMAT_VERSION, FileEntry, InputEntry, LakeVersion, Manifest, ModelSummary, Period, Revision,
    Span, ThinSpell, utc_time,
};
pub use tables::{Table, instant_type, instants, interval_label};

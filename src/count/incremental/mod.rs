//! `run --incremental`: counts only what has changed since the last night, and gives the counts of
//! a fresh run.
//!
//! | | |
//! |---|---|
//! | [`night`] | the steps of a night, in order |
//! | [`changes`] | which files are new, changed or gone |
//! | [`scope`], [`strays`] | the bins that those touch, and which of them are worth counting |
//! | [`recount`] | counts those bins |
//! | [`frozen`], [`expiry`] | the bins that keep their counts, since their pings have expired |
//! | [`added_zones`] | what a new zone has in those |
//! | [`revision`] | what that has changed, for the user |
//! | [`arrivals`] | what is wrong with the files that have come |
//! | [`splice`], [`pick_bins`] | put the new counts in the place of the old |
//!
//! The span and the outages are judged anew each night from the ledger's totals, by a fresh run's
//! code.

mod added_zones;
mod arrivals;
mod changes;
mod expiry;
mod frozen;
mod night;
mod pick_bins;
mod recount;
mod revision;
mod scope;
mod splice;
mod strays;
mod tonight;

pub use changes::Changes;
pub use night::count_night;
pub use pick_bins::PickBins;

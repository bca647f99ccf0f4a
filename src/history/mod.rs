//! Judges a feed by its totals: where its span lies, and in which bins it was down or thin.

mod outage;
mod thin;

pub use outage::find_outages;
pub use thin::find_thin_bins;

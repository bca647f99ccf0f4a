//! Judges a feed by its totals: where its span lies, and in which bins it was down or thin.
//!
//! These are plain functions, which run no step and read no file. The count calls them for the span
//! and the outages, and the forecast for the thin bins, which depend on the holidays.
//!
//! | | |
//! |---|---|
//! | [`span`] | the span, without the rows whose times are wrong |
//! | [`bins`] | the span's bins, and those of them that the data covers only in part |
//! | [`outage`] | the empty bins in which the feed was down |
//! | [`thin`], [`spells`] | the bins in which the whole feed was thin, and how a user is told |
//! | [`profile`] | the days and deliveries that are unlike the usual |

mod bins;
mod outage;
mod profile;
mod span;
mod spells;
mod thin;
mod words;

pub use bins::{
    BinTotals, NewBins, add_bins, close_open_bin, cut_first_new_bin, cut_unheld_bins,
    take_over_deliveries, take_over_missing_bins,
};
pub use outage::find_outages;
pub use profile::{Delivery, Figure, Verdict, unusual_days};
pub use span::{
    FoundSpan, RowKind, SpanRules, check_length, earlier_rows, find_span, find_span_after,
    span_warnings,
};
pub use spells::{thin_spells, thin_warning};
pub use thin::find_thin_bins;
pub use words::{periods_in_words, some_of};

//! Bins on the local clock, lengths of time, and times written as text or numbers.
//!
//! An instant is an `i64`: microseconds since 1970 UTC for pings, seconds for bin boundaries.

mod binner;
mod clock;
mod face;
mod format;
mod length;
mod number;
mod parts;
mod periods;
mod span;
mod strays;
mod text;
mod volume;

pub use binner::{BinPlace, Binner, bins_in};
pub use clock::{Bin, Clock, Zone};
pub use face::{Face, Stated};
pub use format::{DateOrder, TimeFormat};
pub use length::{BinWidth, Length};
pub use number::EpochUnit;
pub use parts::is_time_of_day;
pub use periods::Periods;
pub use span::{Crowd, Days, Extent, Window};
pub use strays::{Doubt, doubts, without_strays};
pub use text::{Notes, TimeParser, Unreadable};
pub use volume::{VolumeMeter, Volumes, add_volumes};

/// In seconds. A local day may be longer or shorter.
pub const DAY: i64 = 86_400;
/// In a second.
pub const MICROS: i64 = 1_000_000;

/// The instants that are read as times: the years 1 to 9999, less a margin for zone offsets.
pub const READABLE: std::ops::Range<i64> = (-62_135_596_800 + 3 * DAY) * MICROS..(253_402_300_800 - 3 * DAY) * MICROS;

/// An instant in microseconds as RFC 3339 text in UTC.
pub fn utc_text(micros: i64) -> String {
    match chrono::DateTime::from_timestamp_micros(micros) {
        Some(time) => time.to_rfc3339_opts(chrono::SecondsFormat::AutoSi, true),
        None => micros.to_string(),
    }
}

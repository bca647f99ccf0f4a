//! Bins on the local clock, lengths of time, and times written as text or numbers.
//!
//! An instant is a [`Timestamp`]. It is a bare `i64`, of microseconds, only in a column of rows and
//! while it is parsed.

mod binner;
mod clock;
mod coverage;
mod extent;
mod format;
mod length;
mod number;
mod parts;
mod periods;
mod span;
mod strays;
mod text;
mod timestamp;
mod unreadable;
mod volume;
mod wall_clock;

pub use binner::{BinPlace, Binner, bins_in};
pub use clock::{Bin, Clock, Zone};
pub use coverage::{Coverage, Slicer};
pub use extent::{Crowd, Days, Extent};
pub use format::{DateOrder, TimeFormat};
pub use length::{BinWidth, Length};
pub use number::EpochUnit;
pub use parts::is_time_of_day;
pub use periods::Periods;
pub use span::{Span, Window};
pub use strays::{Doubt, doubts, is_scattered, without_strays};
pub use text::{Notes, TimeParser};
pub use timestamp::{DAY, MICROS, Seconds, Timestamp};
pub use unreadable::Unreadable;
pub use volume::{VolumeMeter, Volumes, add_volumes};
pub use wall_clock::{Stated, WallClock};

/// The microseconds that are read as times: the years 1 to 9999, less a margin for zone offsets.
pub const READABLE: std::ops::Range<i64> =
    (-62_135_596_800 + 3 * DAY) * MICROS..(253_402_300_800 - 3 * DAY) * MICROS;

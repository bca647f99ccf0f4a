//! Why a value gives no time.

use super::DateOrder;

/// Why a value gives no time.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Unreadable {
    /// Not a time.
    Garbled,
    /// Its day and month could be either way round, and no order has been settled.
    Ambiguous,
    /// Its day and month can only be in this order, which is not the settled one.
    Needs(DateOrder),
    /// It names a zone by letters that mean different things in different countries, and not in the parser's zone.
    ZoneName,
    /// A number of 0 or -1, which a device with no clock reports.
    Unset,
}

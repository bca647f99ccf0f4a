//! Why a value gives no time.

use super::DateOrder;

/// Why a value gives no time.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Unreadable {
    /// The value is not a time.
    Garbled,
    /// The day and the month could be either way round, and no order has been settled.
    Ambiguous,
    /// The day and the month can only be in this order, which is not the settled one.
    Needs(DateOrder),
    /// The value names a zone by letters that mean different things in different countries, and
    /// that the parser's zone does not use.
    ZoneName,
    /// A number of 0 or -1, which a device with no clock reports.
    Unset,
}

//! Sets a feed against what is usual for it, so that a bad delivery wakes somebody.
//!
//! | | |
//! |---|---|
//! | [`days`] | each day's rows, agents and cells |
//! | [`delivery`] | the shares of a job's new rows that have some fault |
//! | [`faults`] | measures those of the faults that need a sample |

mod days;
mod delivery;
mod faults;

pub use days::{Figure, unusual_days};
pub use delivery::{Delivery, Verdict};

//! The days of `--holidays`: a country's calendar, or the user's own list.

mod calendar;
mod list;

pub use calendar::Calendar;
pub use list::read_holidays;

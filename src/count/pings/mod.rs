//! Counts pings, or gives them to a query.

mod all;
mod conventions;
mod method;
mod sizing;
mod streams;

pub use all::count_all;
pub use conventions::{
    DATE_ORDER_ADVICE, check_longitudes, conventions_of, read_until_settled, survey_dates,
};
pub use method::{PingCount, count_pings, pings_to_count};
pub use sizing::find_splits;
pub use streams::PingStreams;

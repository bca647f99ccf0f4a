//! The first stage: from pings, or from counts made elsewhere, to a run's `counts` and the history
//! of its bins.
//!
//! Start at [`stage`]. Each kind of step has its plan drawn above its blueprint.
//!
//! | | |
//! |---|---|
//! | [`input`] | what is read: the files, the polygons and the window |
//! | [`steadiness`] | whether those files have changed under the job |
//! | [`pings`] | counts pings, by one of the next three |
//! | [`agents`] | the distinct agents in each cell and bin |
//! | [`hold`] | the same under `--hold` |
//! | [`positions`] | one position for each agent and bin, and flows |
//! | [`places`] | cells and zones, and the `cells` table |
//! | [`table`] | takes in a table of counts, or another run's |
//! | [`incremental`] | counts only what a night has changed |
//! | [`regroup`] | brings each key's counts together, to add them up or to check them |
//! | [`ending`] | what a plan does with its whole counts |
//! | [`totals`] | the feed's totals in each bin |
//! | [`settle`] | from what was counted to the span and its bins |

pub mod agents;
mod ending;
pub mod hold;
pub mod incremental;
mod input;
mod output;
mod pings;
pub mod places;
pub mod positions;
pub mod regroup;
mod scan;
mod settle;
mod stage;
mod steadiness;
mod table;
mod totals;

pub use input::{Context, Input, Source};
pub use output::{Counts, Night};
pub use pings::PingStreams;
pub use stage::count;
pub use table::keys_of_table;
pub use totals::FeedTotals;

//! The flags that decide a run's results, and the checked settings that they make.
//!
//! | | |
//! |---|---|
//! | [`flags`] | declares each flag once: its type, its default, how it is inherited, and what it invalidates |
//! | [`declaration`] | what a declaration can say |
//! | [`choices`] | the values of the flags that choose among a few words |
//! | [`parse`] | flags from their names and values, as SQL and manifests have them |
//! | [`checks`] | [`Settings`], by way of [`counting`] and [`modelling`] |
//! | [`inherit`] | takes flags over from an earlier run, and refuses those that conflict with it |

mod checks;
mod choices;
mod counting;
mod declaration;
mod flags;
pub mod inherit;
mod limits;
mod modelling;
mod parse;

pub use checks::Settings;
pub use choices::{EmptyBins, Position, ThinBins};
pub use flags::{CountFlags, Flags, ModelFlags, PaperFlags, PingFlags, TimeFlags, USUAL_TRAINING};
pub use limits::{MOST_AHEAD, MOST_BINS};
pub use parse::{is_named, on_one_line, set_flags};

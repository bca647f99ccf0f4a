//! Flags, and the settings that they make.

mod checks;
mod flags;

pub use checks::{MOST_AHEAD, MOST_BINS, Settings, USUAL_TRAINING};
pub use flags::{CountFlags, Flags, ModelFlags, PingFlags, TimeFlags, is_named, on_one_line, set_flags};

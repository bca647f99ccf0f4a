//! `throng` counts distinct agents per map cell and time bin from GPS pings, and forecasts the counts.
//!
//! The product is the command line and the tables that it writes: see the README. This library
//! offers only [`main`].

/// Stores a type as its `Display` text, so that reading it back runs the checks of its `FromStr`.
macro_rules! stored_as_text {
    ($type:ty) => {
        impl TryFrom<String> for $type {
            type Error = String;

            fn try_from(text: String) -> Result<Self, String> {
                text.parse()
            }
        }

        impl From<$type> for String {
            fn from(value: $type) -> Self {
                value.to_string()
            }
        }
    };
}

#[doc(hidden)]
pub mod bench;
mod cli;
mod engine;
mod error;
mod grid;
mod input;
mod job;
mod lanes;
mod locks;
mod model;
mod plan;
mod report;
mod simulate;
mod store;
#[cfg(test)]
mod testing;
mod time;

pub use cli::main;

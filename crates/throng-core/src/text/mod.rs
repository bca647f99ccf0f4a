//! Parsers of text as people save it. They know nothing of Arrow or of stores, and `tests/fuzz`
//! tries each.

mod boundary;
mod decode;
mod dialect;
mod foreign;
mod json;
mod lines;
mod numbers;
mod points;
mod record;
mod role;
mod values;

pub use boundary::{Breaks, next_row_start};
pub use decode::{Decoded, Expansion, Stream, decode_text, field_text, open_text};
pub use dialect::{Dialect, ValueKind, is_like_a_row};
pub use foreign::foreign_format;
pub use json::{JsonColumns, JsonFault};
pub use lines::{Lines, count_lines};
pub use numbers::{DecimalMark, Rounding, float_as_whole, number, rounding, whole_number};
pub use points::{
    NoPoint, from_hex, is_geographic_code, is_sound_binary, point_in_binary, point_in_text,
};
pub use record::{Record, split};
pub use role::{Role, plain, words};
pub use values::{bare, is_null};

/// The most bytes in a line. Like the limits below, it is far above real use, so that a wrong file
/// fails quickly.
pub const LONGEST_LINE: usize = 1 << 20;
/// The most columns in one file.
pub const MOST_COLUMNS: usize = 10_000;
/// The most levels of objects and lists in a line of JSON.
pub const DEEPEST_JSON: usize = 64;
/// Compressed text may grow to so many times its size. Pings grow 5 to 50 times.
pub const MOST_EXPANSION: u64 = 1000;
/// The number of bytes up to which compressed text may grow any number of times.
pub const FREE_EXPANSION: u64 = 64 << 20;

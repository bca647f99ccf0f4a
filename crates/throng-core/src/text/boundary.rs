//! Finds where a row starts, from any place in a file, so that tasks can share the file.
//!
//! A line break may lie inside quotes, and nothing near it need say so. So every state that a
//! reader could be in is followed, until a line ends with none of them inside quotes. The task
//! before and the task after find the same place, and a reader from the file's start would pass it
//! between two rows.

use std::io::{self, BufRead, BufReader, Read};

use super::LONGEST_LINE;

/// The search gives up after so many bytes.
const LONGEST_SEARCH: usize = 3 * LONGEST_LINE;

/// What a line break means in a file.
#[derive(Debug, Clone, Copy, PartialEq)]
pub enum Breaks {
    /// Every line break ends a row.
    EndRows,
    /// A line break may lie inside a quoted value. The byte is the delimiter.
    MayBeQuoted(u8),
}

// The states of a reader, as bits.
const VALUE_START: u8 = 1;
const UNQUOTED: u8 = 2;
const QUOTED: u8 = 4;
/// The state after a quote inside quotes, which closes them unless another follows.
const AFTER_QUOTE: u8 = 8;
/// The state after a backslash inside quotes, if that escapes.
const ESCAPED: u8 = 16;
const INSIDE: u8 = QUOTED | ESCAPED;
const OUTSIDE: u8 = VALUE_START | UNQUOTED | AFTER_QUOTE;

/// The states that a reader may be in after one more byte, given those that it may be in now.
fn step(states: u8, byte: u8, delimiter: u8) -> u8 {
    let from = |some: u8, to: u8| if states & some == 0 { 0 } else { to };
    match byte {
        b'"' => {
            from(VALUE_START | AFTER_QUOTE | ESCAPED, QUOTED)
                | from(QUOTED, AFTER_QUOTE)
                | from(UNQUOTED, UNQUOTED)
        }
        b'\\' => from(INSIDE, QUOTED) | from(QUOTED, ESCAPED) | from(OUTSIDE, UNQUOTED),
        _ if [delimiter, b'\n', b'\r'].contains(&byte) => {
            from(INSIDE, QUOTED) | from(OUTSIDE, VALUE_START)
        }
        _ => from(INSIDE, QUOTED) | from(OUTSIDE, UNQUOTED),
    }
}

/// Counts the bytes of the text that come before a row's start, or before its end. Returns `None`
/// if no place near its start is certain.
pub fn next_row_start(text: impl Read, breaks: Breaks) -> io::Result<Option<u64>> {
    let mut text = BufReader::with_capacity(64 << 10, text);
    let mut states = INSIDE | OUTSIDE;
    let mut previous = 0;
    let mut last_quote = 0;
    let mut at = 0;

    while at < LONGEST_SEARCH {
        let bytes = text.fill_buf()?;
        if bytes.is_empty() {
            return Ok(Some(at as u64));
        }
        for &byte in bytes.iter().take(LONGEST_SEARCH - at) {
            let has_line_ended = previous == b'\n' || (previous == b'\r' && byte != b'\n');
            if has_line_ended && (breaks == Breaks::EndRows || states & INSIDE == 0) {
                return Ok(Some(at as u64));
            }

            if let Breaks::MayBeQuoted(delimiter) = breaks {
                if byte == b'"' {
                    last_quote = at;
                }
                // A value that is quoted for so long is refused by the task that meets its start.
                if at - last_quote > LONGEST_LINE {
                    states &= OUTSIDE;
                }
                states = step(states, byte, delimiter);
            }

            previous = byte;
            at += 1;
        }
        let length = bytes.len();
        text.consume(length);
    }
    Ok(None)
}

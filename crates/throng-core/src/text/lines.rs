//! A window on a stream of text, which moves on a row at a time.

use std::io::{self, Read};

use super::Stream;

/// The least that is asked of the stream at once.
const READ_BYTES: usize = 64 << 10;

/// A stream, with the bytes that have been read from it and not yet used.
pub struct Lines {
    stream: Stream,
    buffer: Vec<u8>,
    /// The bytes before this are used up.
    at: usize,
    is_at_end: bool,
}

impl Lines {
    /// A window at the start of a stream, with nothing in view yet.
    pub fn new(stream: Stream) -> Self {
        Self {
            stream,
            buffer: Vec::new(),
            at: 0,
            is_at_end: false,
        }
    }

    /// The bytes in view. There are none before the first [`Self::fill`], and the last line may be
    /// cut short.
    #[inline]
    pub fn rest(&self) -> &[u8] {
        &self.buffer[self.at..]
    }

    /// Whether [`Self::rest`] is all that is left.
    #[inline]
    pub fn is_at_end(&self) -> bool {
        self.is_at_end
    }

    /// Moves past so many bytes, which must be in view.
    #[inline]
    pub fn consume(&mut self, bytes: usize) {
        self.at += bytes;
    }

    /// Reads more of the stream. This at least doubles [`Self::rest`], unless the stream ends. So a
    /// long line is scanned only a few times.
    pub fn fill(&mut self) -> io::Result<()> {
        self.buffer.drain(..self.at);
        self.at = 0;

        let wanted = self.buffer.len().max(READ_BYTES);
        self.buffer.reserve(wanted);
        self.is_at_end = self
            .stream
            .by_ref()
            .take(wanted as u64)
            .read_to_end(&mut self.buffer)?
            < wanted;
        Ok(())
    }
}

/// How many lines end in these bytes, at `\n`, `\r\n` or a lone `\r`.
pub fn count_lines(bytes: &[u8]) -> u64 {
    let ends = memchr::memchr2_iter(b'\n', b'\r', bytes);
    ends.filter(|&at| bytes[at] == b'\n' || bytes.get(at + 1) != Some(&b'\n'))
        .count() as u64
}

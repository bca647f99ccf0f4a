//! Bytes to text: compression, byte-order marks, UTF-16 and legacy code pages.

use std::borrow::Cow;
use std::io::{self, Cursor, Read};

use encoding_rs::{Encoding, UTF_16BE, UTF_16LE, WINDOWS_1252};
use encoding_rs_io::DecodeReaderBytesBuilder;
use flate2::read::MultiGzDecoder;

pub type Stream = Box<dyn Read + Send>;

/// Reads up to `length` bytes, and returns them with a stream that still begins with them.
pub fn peek(mut stream: Stream, length: u64) -> io::Result<(Vec<u8>, Stream)> {
    let mut head = Vec::new();
    stream.by_ref().take(length).read_to_end(&mut head)?;
    Ok((head.clone(), Box::new(Cursor::new(head).chain(stream))))
}

/// Undoes compression, byte-order marks and UTF-16. The result is UTF-8 or a legacy code page: see
/// [`field_text`].
pub fn open_text(stream: Stream) -> io::Result<Stream> {
    let (magic, stream) = peek(stream, 4)?;
    let stream: Stream = match magic[..] {
        [0x1f, 0x8b, ..] => Box::new(MultiGzDecoder::new(stream)),
        [0x28, 0xb5, 0x2f, 0xfd] => Box::new(zstd::Decoder::new(stream)?),
        _ => stream,
    };
    let (head, stream) = peek(stream, 256)?;
    let decoder =
        DecodeReaderBytesBuilder::new().encoding(utf16(&head)).utf8_passthru(true).strip_bom(true).build(stream);
    Ok(Box::new(decoder))
}

/// Without a mark, UTF-16 shows by its zeros: most characters of a header are ASCII.
fn utf16(head: &[u8]) -> Option<&'static Encoding> {
    let zeros = |first: usize| head.iter().skip(first).step_by(2).filter(|&&byte| byte == 0).count();
    match (head, zeros(0), zeros(1)) {
        ([0xff, 0xfe, ..], ..) => Some(UTF_16LE),
        ([0xfe, 0xff, ..], ..) => Some(UTF_16BE),
        (_, 0, odd) if odd * 4 > head.len() => Some(UTF_16LE),
        (_, even, 0) if even * 4 > head.len() => Some(UTF_16BE),
        _ => None,
    }
}

/// UTF-8 if the bytes are that, and otherwise Windows-1252, in which case the text is owned.
pub fn field_text(bytes: &[u8]) -> Cow<'_, str> {
    str::from_utf8(bytes)
        .map_or_else(|_| Cow::Owned(WINDOWS_1252.decode_without_bom_handling(bytes).0.into()), Cow::Borrowed)
}

/// A small file's whole text, with `\n` for every kind of line end.
pub fn decode_text(bytes: Vec<u8>) -> io::Result<String> {
    let mut decoded = Vec::new();
    open_text(Box::new(Cursor::new(bytes)))?.read_to_end(&mut decoded)?;
    Ok(field_text(&decoded).trim_end_matches('\x1a').replace("\r\n", "\n").replace('\r', "\n"))
}

/// A value without the spaces, quotes and invisible marks that spreadsheets put around it.
pub fn bare(text: &str) -> &str {
    if let [first, .., last] | [first @ last] = text.as_bytes()
        && (first.is_ascii_alphanumeric() || *first == b'-')
        && last.is_ascii_alphanumeric()
    {
        return text;
    }
    let text =
        text.trim_matches(|c: char| c.is_whitespace() || matches!(c, '\u{feff}' | '\u{200b}' | '\u{200e}' | '\x1a'));
    let unquoted = text.strip_prefix('=').unwrap_or(text).strip_prefix('"').and_then(|rest| rest.strip_suffix('"'));
    unquoted.unwrap_or(text)
}

/// Whether text is one of the usual ways to write "no value".
pub fn is_null(text: &str) -> bool {
    text.len() <= 4
        && ["", "-", "\\n", "null", "na", "n/a", "#n/a", "nan", "nat", "none", "<na>"]
            .iter()
            .any(|null| null.eq_ignore_ascii_case(text))
}

//! Bytes to text: compression, byte-order marks, UTF-16 and legacy code pages.

use std::borrow::Cow;
use std::io::{self, Cursor, Read};
use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering};

use bzip2::read::MultiBzDecoder;
use encoding_rs::{Encoding, UTF_16BE, UTF_16LE, WINDOWS_1252};
use encoding_rs_io::DecodeReaderBytesBuilder;
use flate2::read::MultiGzDecoder;
use liblzma::read::XzDecoder;

use super::{FREE_EXPANSION, MOST_EXPANSION};

/// The most bytes that the xz decoder may use. `xz -9` needs half of it, and zstd's decoder has the
/// same limit.
const MOST_DECODER_MEMORY: u64 = 128 << 20;
const UTF8_MARK: &[u8] = b"\xef\xbb\xbf";
/// UTF-16 shows within so many bytes.
const TELLING_BYTES: u64 = 256;

/// Bytes from a file or a decoder, which can be read only once.
pub type Stream = Box<dyn Read + Send>;

/// Reads up to `length` bytes, and returns them with a stream that still begins with them.
fn peek(mut stream: Stream, length: u64) -> io::Result<(Vec<u8>, Stream)> {
    let mut head = Vec::new();
    stream.by_ref().take(length).read_to_end(&mut head)?;
    Ok((head.clone(), Box::new(Cursor::new(head).chain(stream))))
}

/// Limits a file's decoders, however they are nested, to [`MOST_EXPANSION`] times the bytes that
/// they have taken.
#[derive(Clone, Default)]
pub struct Expansion(Arc<AtomicU64>);

impl Expansion {
    /// Wraps the stream of a file's stored bytes, so that they are counted as they are read.
    pub fn source(&self, stream: impl Read + Send + 'static) -> Stream {
        struct Metered<R> {
            stream: R,
            taken: Arc<AtomicU64>,
        }

        impl<R: Read> Read for Metered<R> {
            fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
                let bytes = self.stream.read(buffer)?;
                self.taken.fetch_add(bytes as u64, Ordering::Relaxed);
                Ok(bytes)
            }
        }

        Box::new(Metered {
            stream,
            taken: self.0.clone(),
        })
    }

    /// A stream that fails with [`io::ErrorKind::FileTooLarge`] past the limit.
    fn limit(self, stream: Stream) -> Stream {
        struct Limited {
            stream: Stream,
            taken: Expansion,
            given: u64,
        }

        impl Read for Limited {
            fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
                if self.given
                    > FREE_EXPANSION.max(MOST_EXPANSION * self.taken.0.load(Ordering::Relaxed))
                {
                    return Err(io::ErrorKind::FileTooLarge.into());
                }
                self.stream
                    .read(buffer)
                    .inspect(|&bytes| self.given += bytes as u64)
            }
        }
        Box::new(Limited {
            stream,
            taken: self,
            given: 0,
        })
    }
}

/// A file's text as a stream, in UTF-8 or a legacy code page: see [`field_text`].
pub struct Decoded {
    pub stream: Stream,
    /// How many stored bytes come before the text, if it is stored as it is.
    pub offset: Option<u64>,
}

/// Undoes compression, byte-order marks and UTF-16. The stream must draw on a source of
/// `expansion`.
pub fn open_text(stream: Stream, expansion: Expansion) -> io::Result<Decoded> {
    let (magic, stream) = peek(stream, 6)?;
    let compression = Compression::of(&magic);
    let stream = match compression {
        Some(compression) => compression.decoder(stream)?,
        None => stream,
    };

    let (head, mut stream) = peek(expansion.limit(stream), TELLING_BYTES)?;
    if let Some(encoding) = utf16(&head) {
        let decoder = DecodeReaderBytesBuilder::new()
            .encoding(Some(encoding))
            .strip_bom(true)
            .build(stream);
        return Ok(Decoded {
            stream: Box::new(decoder),
            offset: None,
        });
    }

    let mark = if head.starts_with(UTF8_MARK) {
        UTF8_MARK.len()
    } else {
        0
    };
    stream.read_exact(&mut [0; UTF8_MARK.len()][..mark])?;
    Ok(Decoded {
        stream,
        offset: compression.is_none().then_some(mark as u64),
    })
}

/// The ways in which a text file may be compressed.
#[derive(Clone, Copy)]
enum Compression {
    Gzip,
    Zstd,
    Bzip2,
    Xz,
}

impl Compression {
    /// The compression that a file's first six bytes show, if any.
    fn of(magic: &[u8]) -> Option<Self> {
        match magic {
            [0x1f, 0x8b, ..] => Some(Self::Gzip),
            // The second is a frame to skip, as pzstd writes first.
            [0x28, 0xb5, 0x2f, 0xfd, ..] | [0x50..=0x5f, 0x2a, 0x4d, 0x18, ..] => Some(Self::Zstd),
            [b'B', b'Z', b'h', b'1'..=b'9', 0x31 | 0x17, ..] => Some(Self::Bzip2),
            [0xfd, b'7', b'z', b'X', b'Z', 0] => Some(Self::Xz),
            _ => None,
        }
    }

    fn decoder(self, stream: Stream) -> io::Result<Stream> {
        Ok(match self {
            Self::Gzip => Box::new(MultiGzDecoder::new(stream)),
            Self::Zstd => Box::new(zstd::Decoder::new(stream)?),
            Self::Bzip2 => Box::new(MultiBzDecoder::new(stream)),
            Self::Xz => {
                let state = liblzma::stream::Stream::new_stream_decoder(
                    MOST_DECODER_MEMORY,
                    liblzma::stream::CONCATENATED,
                )?;
                Box::new(XzDecoder::new_stream(stream, state))
            }
        })
    }
}

/// The kind of UTF-16 that a text's first bytes show, if any. Without a mark, UTF-16 shows by its
/// zeros: most characters of a header are ASCII.
fn utf16(head: &[u8]) -> Option<&'static Encoding> {
    let zeros = |first: usize| {
        head.iter()
            .skip(first)
            .step_by(2)
            .filter(|&&byte| byte == 0)
            .count()
    };
    match (head, zeros(0), zeros(1)) {
        ([0xff, 0xfe, ..], ..) => Some(UTF_16LE),
        ([0xfe, 0xff, ..], ..) => Some(UTF_16BE),
        (_, 0, odd) if odd * 4 > head.len() => Some(UTF_16LE),
        (_, even, 0) if even * 4 > head.len() => Some(UTF_16BE),
        _ => None,
    }
}

/// Decodes a value as UTF-8 if it is that, and otherwise as Windows-1252, in which case the text is
/// owned.
#[inline]
pub fn field_text(bytes: &[u8]) -> Cow<'_, str> {
    match str::from_utf8(bytes) {
        Ok(text) => Cow::Borrowed(text),
        Err(_) => Cow::Owned(WINDOWS_1252.decode_without_bom_handling(bytes).0.into()),
    }
}

/// Decodes a file's whole text, with `\n` for every kind of line end. Fails if it is over
/// `most_mebibytes`.
pub fn decode_text(bytes: Vec<u8>, most_mebibytes: u64) -> io::Result<String> {
    let expansion = Expansion::default();
    let stream = open_text(expansion.source(Cursor::new(bytes)), expansion)?.stream;
    let most_bytes = most_mebibytes << 20;
    let mut decoded = Vec::new();
    stream.take(most_bytes + 1).read_to_end(&mut decoded)?;
    if decoded.len() as u64 > most_bytes {
        return Err(io::Error::other(format!(
            "it expands past the limit of {most_mebibytes} MiB"
        )));
    }
    Ok(field_text(&decoded)
        .trim_end_matches('\x1a')
        .replace("\r\n", "\n")
        .replace('\r', "\n"))
}

//! A zip archive of text files, read as a folder would be. Its files are shared out among its
//! pieces.

use std::io::{self, BufReader, Read};

use deflate64::Deflate64Decoder;
use flate2::CrcReader;
use flate2::read::DeflateDecoder;
use throng_core::text::{Expansion, FREE_EXPANSION, MOST_EXPANSION, Stream};
use zip::{CompressionMethod, ZipArchive};

use super::file_names::{is_a_document, reason_to_skip};
use crate::error::{Result, refuse};
use crate::input::{Piece, Tally};
use crate::store::{FileBytes, Location, Reader, Reading};

/// An open archive, with the files that are left of one piece's share.
pub struct Zip {
    piece: Piece,
    source: FileBytes,
    directory: ZipArchive<BufReader<Reader>>,
    /// The numbers and paths of the files that are still to be read, the next one last.
    waiting: Vec<(usize, String)>,
    /// The folders that all of its files are in, with a slash after each.
    top: String,
}

/// One file of an archive.
pub struct ArchivedFile {
    /// The file's name as if the archive were a folder, with its common folders left out.
    pub name: Location,
    /// Where the archive is.
    pub archive: Location,
    pub source: FileBytes,
    pub stream: Stream,
    pub expansion: Expansion,
}

/// A stream that fails at its end if the bytes are not those that were packed.
struct Checked {
    stream: CrcReader<Stream>,
    sum: u32,
}

impl Read for Checked {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        match self.stream.read(buffer)? {
            0 if !buffer.is_empty() && self.stream.crc().sum() != self.sum => {
                Err(io::Error::other("its checksum is wrong"))
            }
            bytes => Ok(bytes),
        }
    }
}

/// What a path in it shows an archive to be, and what to do.
fn other_format(path: &str) -> Option<(&'static str, &'static str)> {
    match path.to_lowercase() {
        path if path == "[content_types].xml" || path == "mimetype" => {
            Some(("a workbook", "save it as CSV"))
        }
        path if path.ends_with(".shp") => Some((
            "a zipped shapefile",
            "convert it, as with `ogr2ogr -f Parquet`",
        )),
        _ => None,
    }
}

/// Why a path in an archive of so many entries is not data, if it is not. JSON is data only if it
/// is alone.
fn reason_to_skip_path(path: &str, entries: usize) -> Option<&'static str> {
    let name = path.rsplit('/').next().unwrap_or_default();
    let is_notes = is_a_document(name) && !(name.ends_with(".json") && entries == 1);
    path.split('/')
        .find_map(reason_to_skip)
        .or(is_notes.then_some("not a data file"))
}

/// The folders that all of these files are in, with a slash after each. A folder such as
/// `vehicle_id=7` is data, and is not among them.
fn common_folders(files: &[(usize, String)]) -> &str {
    let Some((_, first)) = files.first() else {
        return "";
    };
    let folders = first.rmatch_indices('/').map(|(at, _)| &first[..=at]);
    let is_above_all = |top: &&str| files.iter().all(|(_, path)| path.starts_with(top));
    folders
        .filter(|top| !top.contains('='))
        .find(is_above_all)
        .unwrap_or_default()
}

impl Zip {
    /// The first bytes of an archive with files, and of an empty one.
    pub const MAGIC: [&[u8]; 2] = [b"PK\x03\x04", b"PK\x05\x06"];

    /// Reads only the directory. Files that are not data are tallied as skipped, and an archive
    /// with no others is refused.
    pub fn open(piece: &Piece, tally: &mut Tally) -> Result<Self> {
        let location = &piece.location;
        let source = piece.open()?;
        let directory = ZipArchive::new(BufReader::new(source.reader(0)))
            .map_err(|cause| source.broken(cause))?;

        let mut waiting = Vec::new();
        let mut packed_bytes = 0u64;
        let mut unpacked_bytes = 0u64;
        for number in 0..directory.len() {
            let entry = directory
                .by_index_data(number)
                .map_err(|cause| source.broken(cause))?;
            let path = entry
                .name()
                .map_err(|cause| source.broken(cause))?
                .replace('\\', "/");
            let path = path
                .trim_start_matches('/')
                .trim_start_matches("./")
                .to_string();
            if let Some((format, advice)) = other_format(&path) {
                refuse!(
                    "{location} is {format}, which throng does not read; {advice}, or move it away"
                );
            }
            if entry.is_dir() {
                continue;
            }

            if let Some(why) = reason_to_skip_path(&path, directory.len()) {
                tally
                    .files_skipped
                    .insert(location.join(&path).to_string(), why.into());
            } else {
                packed_bytes = packed_bytes.saturating_add(entry.compressed_size());
                unpacked_bytes = unpacked_bytes.saturating_add(entry.size());
                waiting.push((number, path));
            }
        }

        // Files that share their bytes would each keep within the limit.
        if packed_bytes > piece.bytes
            || unpacked_bytes > FREE_EXPANSION.max(piece.bytes.saturating_mul(MOST_EXPANSION))
        {
            refuse!(
                "{location} expands past the limit of {MOST_EXPANSION} times its size; if it is real data, unpack it first"
            );
        }
        if waiting.is_empty() {
            refuse!(
                "{location} is a zip archive with no data file in it; give Parquet, CSV or JSON lines"
            );
        }

        let top = common_folders(&waiting).into();
        let waiting = waiting
            .into_iter()
            .skip(piece.part as usize)
            .step_by(piece.parts as usize)
            .rev()
            .collect();
        Ok(Self {
            piece: piece.clone(),
            source,
            directory,
            waiting,
            top,
        })
    }

    /// Opens the next file of the piece's share. Returns `None` once all have been handed out.
    pub fn next_file(&mut self) -> Result<Option<ArchivedFile>> {
        let Some((number, path)) = self.waiting.pop() else {
            return Ok(None);
        };
        let archive = self.piece.location.clone();
        let name = archive.join(path[self.top.len()..].trim_start_matches('/'));
        let entry = self
            .directory
            .by_index_raw(number)
            .map_err(|cause| self.source.broken(cause))?;
        if entry.encrypted() {
            refuse!("{name} is encrypted; unpack the archive with its password");
        }

        let start = entry
            .data_start()
            .ok_or_else(|| self.source.broken("a file has no place"))?;
        let source = self.piece.open()?;
        source.announce(
            std::iter::once(start..start.saturating_add(entry.compressed_size())).collect(),
            Reading::InStep,
        );

        let expansion = Expansion::default();
        let stored = expansion.source(source.reader(start).take(entry.compressed_size()));
        let stream: Stream = match entry.compression() {
            CompressionMethod::STORE => stored,
            CompressionMethod::DEFLATE => Box::new(DeflateDecoder::new(stored)),
            // Windows packs a file of over 2 GB so.
            CompressionMethod::DEFLATE64 => Box::new(Deflate64Decoder::new(stored)),
            CompressionMethod::BZIP2 => Box::new(bzip2::read::BzDecoder::new(stored)),
            _ => refuse!(
                "{name} is packed by a method that throng does not read; unpack the archive"
            ),
        };

        // The sizes that were checked are only what the archive claims.
        let stream = Checked {
            stream: CrcReader::new(Box::new(stream.take(entry.size()))),
            sum: entry.crc32(),
        };
        Ok(Some(ArchivedFile {
            name,
            archive,
            source,
            stream: Box::new(stream),
            expansion,
        }))
    }
}

//! Tells a file's format by its content, and opens its reader. This is the one list of the formats.

use throng_core::text::foreign_format;

use super::archive::{ArchivedFile, Zip};
use super::csv::Csv;
use super::file_names::is_named_as_text;
use super::json::JsonLines;
use super::parquet::Parquet;
use super::reader::Reader;
use super::text::TextFile;
use crate::error::{Result, refuse};
use crate::input::{Header, Piece, Tally};
use crate::store::{FileBytes, PARQUET_MAGIC, Reading};

/// The first bytes of encrypted Parquet, which is refused by name with the other foreign formats.
const ENCRYPTED_PARQUET_MAGIC: &[u8] = b"PARE";

/// What a piece turns out to be.
pub enum PieceContents {
    /// The piece has no rows to read.
    Nothing,
    Table(Reader),
    Archive(Box<Zip>),
}

/// Asks a store for the bytes that tell a piece's format, and does not wait for them.
/// [`open_piece`] comes next.
pub fn request_piece(piece: &Piece) -> Result<FileBytes> {
    let source = piece.open()?;
    if !is_named_as_text(&piece.location) {
        source.ask_for_tail()?;
    } else if piece.parts == 1 {
        announce_whole_file(&source, piece);
        source.fetch_ahead(1)?;
    }
    Ok(source)
}

/// Opens a piece in the format that its content shows. `source` is from [`request_piece`].
pub fn open_piece(
    piece: &Piece,
    source: FileBytes,
    header: &Header,
    tally: &mut Tally,
) -> Result<PieceContents> {
    let location = &piece.location;

    // A store has been asked for the tail, so Parquet shows there with no further request.
    let has_tail = location.path().is_none() && !is_named_as_text(location);
    if has_tail && source.range(piece.bytes.saturating_sub(4), 4)? == PARQUET_MAGIC[..] {
        return open_parquet(source, piece);
    }

    let magic = source.range(0, 4)?;
    if magic.starts_with(PARQUET_MAGIC) {
        // What was announced for text is of no use.
        return open_parquet(piece.open()?, piece);
    }
    let must_be_parquet =
        location.name().to_lowercase().ends_with(".parquet") || piece.member.is_some();
    if must_be_parquet && magic[..] != *ENCRYPTED_PARQUET_MAGIC {
        return Err(source.broken("it does not begin as Parquet does"));
    }

    if Zip::MAGIC.contains(&&magic[..]) {
        return Ok(PieceContents::Archive(Zip::open(piece, tally)?.into()));
    }

    if has_tail && piece.parts == 1 {
        announce_whole_file(&source, piece);
    }
    let reader = open_text(TextFile::of_piece(source, piece)?, header, tally)?;
    Ok(reader.map_or(PieceContents::Nothing, PieceContents::Table))
}

/// Opens one file of an archive. Returns `None` if it has no rows to read.
pub fn open_archived(
    file: ArchivedFile,
    header: &Header,
    tally: &mut Tally,
) -> Result<Option<Reader>> {
    open_text(TextFile::of_archived(file)?, header, tally)
}

fn announce_whole_file(source: &FileBytes, piece: &Piece) {
    source.announce(std::iter::once(0..piece.bytes).collect(), Reading::InStep);
}

fn open_parquet(source: FileBytes, piece: &Piece) -> Result<PieceContents> {
    let parquet = Parquet::open(source, piece)?;

    // Spark leaves parts with no rows, and sometimes with no columns.
    if parquet.is_empty() {
        return Ok(PieceContents::Nothing);
    }
    Ok(PieceContents::Table(Reader::Parquet(parquet.into())))
}

/// Opens decompressed text in the format that its start shows. Returns `None` if it has no rows to
/// read.
fn open_text(text: TextFile, header: &Header, tally: &mut Tally) -> Result<Option<Reader>> {
    let head = text.lines.rest();
    if let Some((format, advice)) = foreign_format(head) {
        refuse!(
            "{} is {format}, which throng does not read; {advice}, or move it away",
            text.name
        );
    }

    if JsonLines::may_be(head) {
        return Ok(JsonLines::open(text, header)?.map(|json| Reader::Rows(Box::new(json))));
    }
    Ok(Csv::open(text, header, tally)?.map(|csv| Reader::Rows(Box::new(csv))))
}

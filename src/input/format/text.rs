//! A text file's lines, or one task's share of them.

use std::io::{self, Read};

use throng_core::text::{
    Breaks, Decoded, Expansion, LONGEST_LINE, Lines, MOST_EXPANSION, count_lines, next_row_start,
    open_text,
};

use super::{ArchivedFile, share};
use crate::error::{Error, Result, user};
use crate::input::Piece;
use crate::store::{FileBytes, Location, Reading};

/// Decoded text, with what it takes to name a line in a message.
pub struct TextFile {
    /// The file's name, for messages. A file in an archive is named as if that were a folder.
    pub name: Location,
    pub source: FileBytes,
    pub lines: Lines,
    /// The most bytes that a line may have.
    pub longest_line: usize,
    /// The task's piece, if the file has several.
    piece: Option<Piece>,
    /// How many stored bytes come before the text, if it is stored as it is.
    offset: Option<u64>,
    /// The stored bytes before the task's share.
    skipped: u64,
    /// The lines that have ended since the start of that share.
    lines_ended: u64,
}

impl TextFile {
    /// Opens the file at its start, whichever piece this is. [`Self::go_to_rows`] then moves to the
    /// piece's share.
    pub fn of_piece(source: FileBytes, piece: &Piece) -> Result<Self> {
        let expansion = Expansion::default();
        let decoded = open_text(expansion.source(source.reader(0)), expansion);
        let text = Self::new(piece.location.clone(), source, decoded)?;
        Ok(Self {
            piece: (piece.parts > 1).then(|| piece.clone()),
            ..text
        })
    }

    /// Opens a file in an archive, which is read whole by one task.
    pub fn of_archived(
        ArchivedFile {
            name,
            source,
            stream,
            expansion,
            ..
        }: ArchivedFile,
    ) -> Result<Self> {
        Self::new(name, source, open_text(stream, expansion))
    }

    /// Wraps decoded text, and reads its first few lines.
    fn new(name: Location, source: FileBytes, decoded: io::Result<Decoded>) -> Result<Self> {
        /// A header, and enough rows to compare it with.
        const FIRST_LINES: u64 = 4;
        let Decoded { stream, offset } = decoded.map_err(|cause| source.broken(cause))?;
        let lines = Lines::new(stream);
        let mut text = Self {
            name,
            source,
            lines,
            longest_line: LONGEST_LINE,
            piece: None,
            offset,
            skipped: 0,
            lines_ended: 0,
        };
        while count_lines(text.lines.rest()) < FIRST_LINES && text.look_further()? {}
        Ok(text)
    }

    /// Lengthens the start that is in view, unless that is the whole text or more than a line may
    /// have.
    pub fn look_further(&mut self) -> Result<bool> {
        let may_grow = !self.lines.is_at_end() && self.lines.rest().len() <= LONGEST_LINE;
        if may_grow {
            self.fill()?;
        }
        Ok(may_grow)
    }

    /// Goes to the first row of the task's share. The rows start so many bytes into the text. False
    /// if it has none.
    pub fn go_to_rows(&mut self, rows_start: usize, breaks: Breaks) -> Result<bool> {
        self.lines_ended = count_lines(&self.lines.rest()[..rows_start]);
        self.lines.consume(rows_start);

        let Some(piece) = self.piece.take() else {
            return Ok(true);
        };
        let Some(offset) = self.offset else {
            // Compressed text can be read only from its start.
            self.source.announce(
                (piece.part == 0)
                    .then_some(0..piece.bytes)
                    .into_iter()
                    .collect(),
                Reading::InStep,
            );
            return Ok(piece.part == 0);
        };
        let first = offset + rows_start as u64;
        let row_start = |part: u64| self.row_start(&piece, part, first, breaks);

        // Where no start is certain, the piece before reads on.
        let Some(start) = row_start(piece.part)? else {
            return Ok(false);
        };
        let end = (piece.part + 1..=piece.parts)
            .find_map(|part| row_start(part).transpose())
            .transpose()?;
        let end = end.unwrap_or(piece.bytes);
        if end < start {
            return Err(Error::internal(format!(
                "the pieces of {} overlap",
                self.name
            )));
        }

        self.source = piece.open()?;
        self.source
            .announce(std::iter::once(start..end).collect(), Reading::InStep);
        self.lines = Lines::new(Box::new(self.source.reader(start).take(end - start)));
        self.skipped = start;
        self.lines_ended = 0;
        Ok(start < end)
    }

    /// The stored byte at which the rows of one of a file's parts start, if that is certain.
    /// `first` is that of the file's first row.
    fn row_start(
        &self,
        piece: &Piece,
        part: u64,
        first: u64,
        breaks: Breaks,
    ) -> Result<Option<u64>> {
        if part == 0 {
            return Ok(Some(first));
        }
        if part == piece.parts {
            return Ok(Some(piece.bytes));
        }

        let from = first
            + share(
                piece.bytes.saturating_sub(first),
                &Piece {
                    part,
                    ..piece.clone()
                },
            )
            .start;
        let found = next_row_start(self.source.reader(from), breaks)
            .map_err(|cause| self.source.broken(cause))?;
        Ok(found.map(|bytes| from + bytes))
    }

    fn fill(&mut self) -> Result<()> {
        self.lines.fill().map_err(|cause| match cause.kind() {
            io::ErrorKind::FileTooLarge => user!(
                "{} expands past the limit of {MOST_EXPANSION} times its size; if it is real data, unpack it first",
                self.name
            ),
            _ => self.source.broken(cause),
        })
    }

    /// Reads on, for a row that goes past what is in view.
    pub fn read_on(&mut self) -> Result<()> {
        self.check_length(self.lines.rest().len())?;
        self.fill()
    }

    /// Fails if the next row, of so many bytes, is longer than a line may be.
    pub fn check_length(&self, bytes: usize) -> Result<()> {
        if bytes <= self.longest_line {
            return Ok(());
        }
        let limit = self.longest_line >> 20;
        Err(self.fault(&format!(
            "the line is over the limit of {limit} MiB; check for a quote that is never closed"
        )))
    }

    /// Moves past a row of so many bytes and lines. Returns its place, for [`Self::line_number`].
    pub fn pass(&mut self, bytes: usize, lines: u64) -> u64 {
        self.lines.consume(bytes);
        self.lines_ended += lines;
        self.lines_ended - lines
    }

    /// The number, from 1, of the line at a place. Use it only for a message, since it reads all
    /// that comes before the task's share.
    pub fn line_number(&self, place: u64) -> u64 {
        let earlier = if self.skipped == 0 {
            0
        } else {
            self.count_skipped_lines().unwrap_or(0)
        };
        1 + place + earlier
    }

    fn count_skipped_lines(&self) -> Option<u64> {
        let source = FileBytes::open(&self.name, self.skipped).ok()?;
        let mut lines = Lines::new(Box::new(source.reader(0)));
        let mut count = 0;
        while !lines.is_at_end() {
            lines.fill().ok()?;
            // A `\n` may follow.
            let whole = lines.rest().len()
                - usize::from(!lines.is_at_end() && lines.rest().ends_with(b"\r"));
            count += count_lines(&lines.rest()[..whole]);
            lines.consume(whole);
        }
        Some(count)
    }

    /// An error about the row that is next.
    pub fn fault(&self, what: &str) -> Error {
        user!(
            "{}, line {}: {what}",
            self.name,
            self.line_number(self.lines_ended)
        )
    }
}

//! Goes through a task's pieces in order. Those in a store are opened, and fetched, ahead of their
//! turn.

use std::collections::VecDeque;

use datafusion::arrow::array::ArrayRef;

use super::input_file::InputFile;
use crate::error::Result;
use crate::input::format::{PieceContents, Zip, open_piece, request_piece};
use crate::input::{Header, Piece, Tally};
use crate::store::FileBytes;

/// How many pieces may have their footers on the way. As many more may be open.
const PIECES_AHEAD: usize = 48;

/// Chooses what to read of each file.
pub trait Choice: Sync {
    /// How to make sense of one file's batches.
    type Plan: Send;

    /// What helps to find the columns of a text file.
    fn header(&self) -> Header<'_>;

    /// Selects columns, and prunes row groups.
    fn choose(&self, file: &mut InputFile, tally: &mut Tally) -> Result<Self::Plan>;
}

/// The pieces of one task.
pub struct Workload {
    pub pieces: Vec<Piece>,
    /// The most bytes to fetch ahead.
    pub budget: u64,
    /// Called for each batch and each piece, even one with no rows. It may stop the reading.
    pub on_progress: Box<dyn Fn() -> Result<()> + Send>,
}

impl Workload {
    /// A workload of files that are small, or of which little is read.
    pub fn of(pieces: Vec<Piece>) -> Self {
        Self {
            pieces,
            budget: 8 << 20,
            on_progress: Box::new(|| Ok(())),
        }
    }
}

/// The chosen columns of some rows.
pub struct Batch<'a, P> {
    pub arrays: Vec<ArrayRef>,
    pub file: &'a InputFile,
    pub plan: &'a mut P,
}

/// An open piece, with its columns chosen.
enum Ready<P> {
    Nothing,
    Table(Box<InputFile>, P),
    Archive(Box<Zip>),
}

impl<P> Ready<P> {
    /// Opens a piece, and chooses its columns if it is a table.
    fn open(
        piece: &Piece,
        bytes: FileBytes,
        choice: &impl Choice<Plan = P>,
        tally: &mut Tally,
    ) -> Result<Self> {
        let contents = open_piece(piece, bytes, &choice.header(), tally)?;
        match contents {
            PieceContents::Nothing => Ok(Self::Nothing),
            PieceContents::Archive(archive) => Ok(Self::Archive(archive)),
            PieceContents::Table(reader) => {
                let mut file = Box::new(InputFile::of_piece(piece, reader)?);
                let plan = choice.choose(&mut file, tally)?;
                Ok(Self::Table(file, plan))
            }
        }
    }
}

/// A piece that has been opened. What that found counts only once its turn comes.
struct Opened<P> {
    ready: Result<Ready<P>>,
    tally: Tally,
}

/// How many rows have been read, and how many of them were bad.
#[derive(Default)]
struct RowCounts {
    read: u64,
    bad: u64,
}

impl RowCounts {
    fn of(tally: &Tally) -> Self {
        Self {
            read: tally.rows_read,
            bad: tally.bad_rows(),
        }
    }
}

/// A task's pieces, from unopened to being read. `P` is what a [`Choice`] makes of each file.
pub struct FileQueue<P> {
    unopened: VecDeque<Piece>,
    /// The pieces whose first bytes have been asked for.
    arriving: VecDeque<(Piece, Result<FileBytes>)>,
    opened: VecDeque<Opened<P>>,
    /// The file whose turn it is, and its archive.
    current: Option<(Box<InputFile>, P)>,
    archive: Option<Box<Zip>>,
    /// What the tally had when the current file's turn came.
    before: RowCounts,
    /// The most bytes to fetch ahead.
    budget: u64,
    on_progress: Box<dyn Fn() -> Result<()> + Send>,
}

impl<P> FileQueue<P> {
    /// A queue in which no piece is open yet.
    pub fn new(
        Workload {
            pieces,
            budget,
            on_progress,
        }: Workload,
    ) -> Self {
        Self {
            unopened: pieces.into(),
            arriving: VecDeque::new(),
            opened: VecDeque::new(),
            current: None,
            archive: None,
            before: RowCounts::default(),
            budget,
            on_progress,
        }
    }

    /// Starts to fetch the first rows from a store. This takes time, but little work.
    pub async fn warm_up(&mut self, choice: &impl Choice<Plan = P>) -> Result<()> {
        if self.unopened.front().is_some_and(is_remote) {
            self.open_next(choice).await;
        }
        self.look_ahead(choice)
    }

    /// Reads the next rows, from whichever file has them. Returns `None` at the end.
    pub async fn next_batch(
        &mut self,
        choice: &impl Choice<Plan = P>,
        tally: &mut Tally,
    ) -> Result<Option<Batch<'_, P>>> {
        loop {
            (self.on_progress)()?;
            if self.current.is_none() && !self.next_turn(choice, tally).await? {
                return Ok(None);
            }
            self.look_ahead(choice)?;
            let Some((file, _)) = &mut self.current else {
                continue;
            };
            if let Some(arrays) = file.next_batch(tally).await? {
                return Ok(self
                    .current
                    .as_mut()
                    .map(|(file, plan)| Batch { arrays, file, plan }));
            }
            let now = RowCounts::of(tally);
            if (now.bad - self.before.bad) * 2 > now.read - self.before.read {
                tally.bad_files.insert(file.location.to_string());
            }
            self.current = None;
        }
    }

    /// Leaves the rest of the current file unread.
    pub fn skip_file(&mut self) {
        self.current = None;
    }

    /// Moves on to the next file, which may have nothing to read. False if none is left.
    async fn next_turn(
        &mut self,
        choice: &impl Choice<Plan = P>,
        tally: &mut Tally,
    ) -> Result<bool> {
        let archived = match &mut self.archive {
            Some(archive) => archive.next_file()?,
            None => None,
        };

        if let Some(archived) = archived {
            if let Some(mut file) = InputFile::of_archived(archived, &choice.header(), tally)? {
                let plan = choice.choose(&mut file, tally)?;
                self.current = Some((file.into(), plan));
            }
        } else {
            self.archive = None;
            self.open_next(choice).await;
            let Some(opened) = self.opened.pop_front() else {
                return Ok(false);
            };
            match opened.ready? {
                Ready::Nothing => {}
                Ready::Table(file, plan) => self.current = Some((file, plan)),
                Ready::Archive(archive) => self.archive = Some(archive),
            }
            tally.merge(opened.tally);
        }
        self.before = RowCounts::of(tally);
        Ok(true)
    }

    /// Sees to it that a piece is open, if any is left.
    async fn open_next(&mut self, choice: &impl Choice<Plan = P>) {
        if self.opened.is_empty() {
            self.ask_ahead();
            if let Some((_, Ok(bytes))) = self.arriving.front() {
                bytes.arrival().await;
            }
            self.open_one(choice);
        }
    }

    /// Asks for the first bytes of the next pieces. A local piece waits until its turn.
    fn ask_ahead(&mut self) {
        while self.arriving.len() < PIECES_AHEAD
            && let Some(piece) = self
                .unopened
                .pop_front_if(|piece| self.arriving.is_empty() || is_remote(piece))
        {
            let bytes = request_piece(&piece);
            self.arriving.push_back((piece, bytes));
        }
    }

    /// Opens the first piece whose bytes have been asked for.
    fn open_one(&mut self, choice: &impl Choice<Plan = P>) {
        let Some((piece, bytes)) = self.arriving.pop_front() else {
            return;
        };
        let mut tally = Tally::default();
        let ready = bytes.and_then(|bytes| Ready::open(&piece, bytes, choice, &mut tally));
        self.opened.push_back(Opened { ready, tally });
    }

    /// Shares the budget among the open files in order, and opens more while some of it is left.
    fn look_ahead(&mut self, choice: &impl Choice<Plan = P>) -> Result<()> {
        let mut left = self
            .current
            .as_mut()
            .map_or(Ok(self.budget), |(file, _)| file.fetch_ahead(self.budget))?;
        for at in 0..PIECES_AHEAD {
            let has_come = |(piece, bytes): &(Piece, Result<FileBytes>)| {
                is_remote(piece) && bytes.as_ref().is_ok_and(FileBytes::has_come)
            };
            if at == self.opened.len() && left > 0 && self.arriving.front().is_some_and(has_come) {
                self.open_one(choice);
                self.ask_ahead();
            }
            match self.opened.get_mut(at) {
                Some(Opened {
                    ready: Ok(Ready::Table(file, _)),
                    ..
                }) => left = file.fetch_ahead(left)?,
                Some(Opened {
                    ready: Ok(Ready::Nothing),
                    ..
                }) => {}
                _ => break,
            }
        }
        Ok(())
    }
}

fn is_remote(piece: &Piece) -> bool {
    piece.location.path().is_none()
}

//! Goes through a task's pieces in order. Those in a store are opened, and fetched, ahead of their turn.

use std::collections::VecDeque;

use datafusion::arrow::array::ArrayRef;

use super::columns::Role;
use super::{InputFile, Piece, Tally};
use crate::error::Result;
use crate::store::FileBytes;

/// So many pieces may have their footers on the way, and so many more may be open.
const PIECES_AHEAD: usize = 48;

/// Chooses what to read of each file.
pub trait Choice: Sync {
    /// They help to find a text file's header row.
    fn roles(&self) -> Vec<Role<'_>>;
    /// Selects columns, and prunes row groups.
    fn choose(&self, file: &mut InputFile, tally: &mut Tally) -> Result<()>;
}

/// A piece that has been opened. What that found counts only once its turn comes.
struct Opened {
    file: Result<Option<InputFile>>,
    tally: Tally,
}

/// The pieces of one task.
pub struct FileQueue {
    unopened: VecDeque<Piece>,
    /// Their first bytes have been asked for.
    arriving: VecDeque<(Piece, Result<FileBytes>)>,
    opened: VecDeque<Opened>,
    current: Option<InputFile>,
    /// The tally's rows, and its bad rows, when the current file's turn came.
    before: [u64; 2],
    /// Bytes that may be fetched ahead.
    budget: u64,
    on_progress: Box<dyn Fn() -> Result<()> + Send>,
}

impl FileQueue {
    /// `budget` is the most bytes to fetch ahead. `on_progress` is called for each batch and each piece,
    /// even one with no rows, and may stop the reading.
    pub fn new(pieces: Vec<Piece>, budget: u64, on_progress: impl Fn() -> Result<()> + Send + 'static) -> Self {
        Self {
            unopened: pieces.into(),
            arriving: VecDeque::new(),
            opened: VecDeque::new(),
            current: None,
            before: [0; 2],
            budget,
            on_progress: Box::new(on_progress),
        }
    }

    /// Starts to fetch the first rows from a store. This takes time, but little work.
    pub async fn warm_up(&mut self, choice: &impl Choice) -> Result<()> {
        if self.unopened.front().is_some_and(is_remote) {
            self.open_next(choice).await;
        }
        self.look_ahead(choice)
    }

    /// The chosen columns of some rows, with their file. `None` at the end.
    pub async fn next_batch(
        &mut self,
        choice: &impl Choice,
        tally: &mut Tally,
    ) -> Result<Option<(Vec<ArrayRef>, &InputFile)>> {
        loop {
            (self.on_progress)()?;
            if self.current.is_none() {
                self.open_next(choice).await;
                let Some(opened) = self.opened.pop_front() else { return Ok(None) };
                self.current = opened.file?;
                tally.merge(opened.tally);
                self.before = [tally.rows_read, tally.bad_rows()];
            }
            self.look_ahead(choice)?;
            let Some(file) = &mut self.current else { continue };
            if let Some(arrays) = file.next_batch(tally).await? {
                return Ok(self.current.as_ref().map(|file| (arrays, file)));
            }
            let [rows, bad_rows] = self.before;
            if (tally.bad_rows() - bad_rows) * 2 > tally.rows_read - rows {
                tally.bad_files.insert(file.location.to_string());
            }
            self.current = None;
        }
    }

    /// Sees to it that a piece is open, if any is left.
    async fn open_next(&mut self, choice: &impl Choice) {
        if self.opened.is_empty() {
            self.ask_ahead();
            if let Some((_, Ok(bytes))) = self.arriving.front() {
                bytes.arrival().await;
            }
            self.open_one(choice);
        }
    }

    fn ask_ahead(&mut self) {
        while self.arriving.len() < PIECES_AHEAD
            && let Some(piece) = self.unopened.pop_front_if(|piece| self.arriving.is_empty() || is_remote(piece))
        {
            let bytes = InputFile::ask_for(&piece);
            self.arriving.push_back((piece, bytes));
        }
    }

    fn open_one(&mut self, choice: &impl Choice) {
        let Some((piece, bytes)) = self.arriving.pop_front() else { return };
        let mut tally = Tally::default();
        let file = bytes.and_then(|bytes| {
            let file = InputFile::with_bytes(&piece, bytes, &choice.roles(), &mut tally)?;
            // Spark leaves parts with no rows, and sometimes with no columns.
            let mut file = file.filter(|file| !file.parquet().is_some_and(|parquet| parquet.is_empty()));
            file.iter_mut().try_for_each(|file| choice.choose(file, &mut tally))?;
            Ok(file)
        });
        self.opened.push_back(Opened { file, tally });
    }

    /// Shares the budget among the open files in order, and opens more while some of it is left.
    fn look_ahead(&mut self, choice: &impl Choice) -> Result<()> {
        let mut left = self.current.as_mut().map_or(Ok(self.budget), |file| file.fetch_ahead(self.budget))?;
        for at in 0..PIECES_AHEAD {
            let has_come = |(piece, bytes): &(Piece, Result<FileBytes>)| {
                is_remote(piece) && bytes.as_ref().is_ok_and(FileBytes::has_come)
            };
            if at == self.opened.len() && left > 0 && self.arriving.front().is_some_and(has_come) {
                self.open_one(choice);
                self.ask_ahead();
            }
            match self.opened.get_mut(at) {
                Some(Opened { file: Ok(Some(file)), .. }) => left = file.fetch_ahead(left)?,
                Some(Opened { file: Ok(None), .. }) => {}
                _ => break,
            }
        }
        Ok(())
    }
}

fn is_remote(piece: &Piece) -> bool {
    piece.location.path().is_none()
}

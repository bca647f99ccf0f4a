//! A job's usable pings as streams, for a query to read. There is no step, and nothing is written.
//!
//! A job starts again when its data shows the order of day and month, or that longitudes run to 360. A stream has
//! given rows by then. They read the same either way, so it starts again too and passes over as many.

use std::sync::Mutex;

use datafusion::arrow::array::ArrayRef;
use tokio::sync::OnceCell;

use super::{Flags, Job, Request, Work};
use crate::error::{Error, Result};
use crate::exec::session;
use crate::input::{Piece, PingChoice, PingFormat, PingReader, Tally, Workload, share_out};
use crate::locks::locked;
use throng_core::time::{DateOrder, Span, TimeFormat};

/// In bytes, how much each stream may fetch from a store ahead of its use.
const READ_AHEAD: u64 = 64 << 20;

/// What the streams of one input share.
pub struct PingStreams {
    job: Job,
    /// Each stream's.
    pieces: Vec<Vec<Piece>>,
    /// As the flags give it.
    format: PingFormat,
    /// Each is settled from the whole input, when a stream first needs it.
    date_order: OnceCell<Result<Option<DateOrder>>>,
    longitudes_to_360: OnceCell<Result<bool>>,
    /// Those of the streams that have ended.
    tallies: Mutex<Vec<Tally>>,
}

impl PingStreams {
    /// Lists the input, and shares it among at most so many streams.
    pub fn open(input: Vec<String>, flags: Flags, most: usize) -> Result<Self> {
        let job = Job::new(Request { input, ..Request::new(Work::Count, flags) })?;
        let shares = share_out(&job.listing.files, most);
        let count = shares.len().min(most).max(1);
        let mut pieces = vec![Vec::new(); count];
        shares.into_iter().enumerate().for_each(|(at, share)| pieces[at % count].extend(share.into_pieces()));
        Ok(Self {
            pieces,
            format: job.ping_format(),
            job,
            date_order: OnceCell::new(),
            longitudes_to_360: OnceCell::new(),
            tallies: Mutex::default(),
        })
    }

    pub fn count(&self) -> usize {
        self.pieces.len()
    }

    /// Unless it `names_agents`, its first column has their 128-bit ids, which cost less.
    pub fn stream(&self, number: usize, names_agents: bool) -> Result<PingStream<'_>> {
        let reader = self.reader(number, &self.format, names_agents)?;
        let format = self.format.clone();
        Ok(PingStream { all: self, number, names_agents, format, reader, rows_given: 0, rows_to_pass: 0 })
    }

    fn reader(&self, number: usize, format: &PingFormat, names_agents: bool) -> Result<PingReader> {
        let choice = PingChoice::new(format, self.job.window(), session)?;
        let files = Workload { budget: READ_AHEAD, ..Workload::of(self.pieces[number].clone()) };
        let reader = PingReader::new(choice, self.job.polygons.within.clone(), None, files);
        Ok(if names_agents { reader.naming_agents() } else { reader })
    }

    async fn survey(&self, format: &PingFormat) -> Result<Tally> {
        let mut tally = Tally::default();
        for number in 0..self.count() {
            let mut reader = self.reader(number, format, false)?;
            while reader.next_batch().await?.is_some() {
                tokio::task::yield_now().await;
            }
            tally.merge(reader.finish());
        }
        Ok(tally)
    }

    /// Sets the order of day and month in a format. `doubt` is the error if the data shows none.
    async fn settle_dates(&self, format: &mut PingFormat, doubt: Error) -> Result<()> {
        let find = || async {
            let tally = self.survey(&self.format.surveying_dates()).await?;
            tally.dates.settle(None, "add time_format => 'dmy' or time_format => 'mdy'")
        };
        let order = self.date_order.get_or_init(find).await.clone()?.filter(|_| format.times.format.is_none());
        format.times.format = Some(TimeFormat::Order(order.ok_or(doubt)?));
        Ok(())
    }

    async fn run_to_360(&self) -> Result<bool> {
        let find = || async {
            let mut format = self.format.clone();
            loop {
                match self.survey(&format).await {
                    Err(doubt @ Error::DateOrder(_)) => self.settle_dates(&mut format, doubt).await?,
                    tally => return Ok(tally?.longitudes.run_to_360()),
                }
            }
        };
        self.longitudes_to_360.get_or_init(find).await.clone()
    }
}

/// One part of the pings.
pub struct PingStream<'a> {
    all: &'a PingStreams,
    number: usize,
    names_agents: bool,
    format: PingFormat,
    reader: PingReader,
    rows_given: usize,
    /// Of those, the ones that the reader has yet to come past since it started again.
    rows_to_pass: usize,
}

impl PingStream<'_> {
    /// The agents, latitudes, longitudes and times of some rows. `None` at the end.
    pub async fn next_batch(&mut self) -> Result<Option<Vec<ArrayRef>>> {
        loop {
            let batch = self.reader.next_batch().await;
            match batch {
                Err(doubt @ Error::DateOrder(_)) => self.all.settle_dates(&mut self.format, doubt).await?,
                Ok(Some(_)) if self.reader.has_dropped_longitudes_past_180() && self.all.run_to_360().await? => {
                    self.format.longitudes_to_360 = true;
                }
                batch => return Ok(batch?.map(|columns| self.not_yet_given(&columns))),
            }
            self.reader = self.all.reader(self.number, &self.format, self.names_agents)?;
            self.rows_to_pass = self.rows_given;
        }
    }

    fn not_yet_given(&mut self, columns: &[ArrayRef]) -> Vec<ArrayRef> {
        let passed = self.rows_to_pass.min(columns[0].len());
        let new = columns[0].len() - passed;
        self.rows_to_pass -= passed;
        self.rows_given += new;
        columns.iter().map(|column| column.slice(passed, new)).collect()
    }

    /// The last stream to end judges the whole input as a job does, and has its warnings.
    pub fn finish(self) -> Result<Vec<String>> {
        let mut tallies = locked(&self.all.tallies);
        tallies.push(self.reader.finish());
        if tallies.len() < self.all.count() {
            return Ok(Vec::new());
        }
        let job = &self.all.job;
        let mut whole = job.listing.pruned.clone();
        tallies.drain(..).for_each(|tally| whole.merge(tally));
        whole.check(&job.input_name)?;
        // Strays show only in the whole, when they have been given. An input with no span has none.
        let span = job.find_span(job.settings.clock, &whole).ok().filter(|&(_, strays)| strays > 0);
        let strays = span.map(|(span, strays)| {
            let Span { start, end } = span;
            format!("{strays} rows have stray times, which a job sets aside; to leave them out, add start => '{start}', end => '{end}'")
        });
        Ok(job.warnings_of_listing().into_iter().chain(whole.warnings()).chain(strays).collect())
    }
}

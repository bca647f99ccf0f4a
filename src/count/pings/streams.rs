//! A job's usable pings as streams, for a query to read. There is no step, and nothing is written.
//!
//! A job starts again when its data shows the order of day and month, or that longitudes run
//! to 360. A stream has given rows by then. They read the same either way, so it starts again too
//! and passes over as many.

use std::sync::{Arc, Mutex, Weak};

use datafusion::arrow::array::ArrayRef;
use throng_core::time::{DateOrder, Span};

use super::conventions::{adapt, check_longitudes, read_until_settled};
use crate::baseline::Baseline;
use crate::count::input::{Context, Input, Source};
use crate::count::places::open_polygons;
use crate::error::{Error, Result};
use crate::exec::session;
use crate::history::{Delivery, FoundSpan, find_span};
use crate::input::{Piece, PingChoice, PingFormat, PingReader, Tally, Workload, share_out};
use crate::locks::locked;
use crate::settings::{Flags, Settings};

/// How many bytes each stream may fetch from a store ahead of their use.
const READ_AHEAD: u64 = 64 << 20;
/// How a query's user can settle dates that the data does not.
const DATE_ORDER_ADVICE: &str = "add time_format => 'dmy' or time_format => 'mdy'";

/// What the streams of one input share.
pub struct PingStreams {
    input: Input,
    settings: Settings,
    /// What each stream reads.
    pieces: Vec<Vec<Piece>>,
    /// The best that any stream has learned, so that the whole input is surveyed only once.
    known: Mutex<KnownFormat>,
    /// The tallies of the streams that have ended.
    tallies: Mutex<Vec<Tally>>,
}

/// How to read the input, as far as its data has shown.
#[derive(Clone)]
struct KnownFormat {
    format: PingFormat,
    /// Whether the whole input has been read to see if its longitudes run to 360.
    has_checked_longitudes: bool,
}

/// Why a stream's format may be wrong.
enum Suspicion {
    Failed(Error),
    LongitudesPast180,
}

/// Lasts for as long as the query waits for a survey.
type Waiter = Weak<()>;

impl PingStreams {
    /// Lists the input, and shares it among at most so many streams.
    pub fn open(paths: &[String], flags: Flags, most: usize) -> Result<Self> {
        let settings = Settings::for_pings(flags, false)?;
        let polygons = open_polygons(&settings.given, &settings, None)?;
        let input = Input::open(
            Source::Pings,
            paths,
            &[],
            polygons,
            None,
            &settings,
            &Baseline::None,
        )?;

        let shares = share_out(&input.listing.files, most, None);
        let count = shares.len().min(most).max(1);
        let mut pieces = vec![Vec::new(); count];
        for (at, share) in shares.into_iter().enumerate() {
            pieces[at % count].extend(share.into_pieces());
        }

        let format = Context {
            input: &input,
            settings: &settings,
        }
        .ping_format();
        let known = Mutex::new(KnownFormat {
            format,
            has_checked_longitudes: false,
        });
        Ok(Self {
            input,
            settings,
            pieces,
            known,
            tallies: Mutex::default(),
        })
    }

    /// How many streams there are.
    pub fn count(&self) -> usize {
        self.pieces.len()
    }

    /// Opens one stream. Unless it `names_agents`, its first column has their 128-bit ids, which
    /// cost less.
    pub fn stream(self: Arc<Self>, number: usize, names_agents: bool) -> Result<PingStream> {
        let format = Context {
            input: &self.input,
            settings: &self.settings,
        }
        .ping_format();
        let reader = self.reader(number, &format, names_agents)?;
        let known = KnownFormat {
            format,
            has_checked_longitudes: false,
        };
        Ok(PingStream {
            all: self,
            number,
            names_agents,
            known,
            reader,
            rows_given: 0,
            rows_to_pass: 0,
        })
    }

    fn reader(&self, number: usize, format: &PingFormat, names_agents: bool) -> Result<PingReader> {
        let choice = PingChoice::new(format, self.input.window, session)?;
        let files = Workload {
            budget: READ_AHEAD,
            ..Workload::of(self.pieces[number].clone())
        };
        let reader = PingReader::new(choice, self.input.polygons.within.clone(), None, files);
        Ok(if names_agents {
            reader.naming_agents()
        } else {
            reader
        })
    }

    /// Reads the whole input, and keeps only its tally. It blocks.
    fn survey(&self, format: &PingFormat, waiter: &Waiter) -> Result<Tally> {
        let mut tally = Tally::default();
        for number in 0..self.count() {
            let mut reader = self.reader(number, format, false)?;
            while futures::executor::block_on(reader.next_batch())?.is_some() {
                waiter.upgrade().ok_or(Error::Interrupted)?;
            }
            tally.merge(reader.finish());
        }
        Ok(tally)
    }

    /// Fails if the whole input shows that its longitudes run to 360, and the format does not allow
    /// it.
    fn check_longitudes(&self, format: &PingFormat, waiter: &Waiter) -> Result<()> {
        if format.longitudes_to_360 {
            return Ok(());
        }
        check_longitudes(&self.survey(format, waiter)?)
    }

    fn find_date_order(&self, format: &PingFormat, waiter: &Waiter) -> Result<Option<DateOrder>> {
        self.survey(format, waiter)?
            .dates
            .settle(None, DATE_ORDER_ADVICE)
    }

    /// The format to go on with, for a stream that suspects the one that it `tried`. It blocks.
    fn reconsider(
        &self,
        tried: &PingFormat,
        suspicion: Suspicion,
        mut waiter: Waiter,
    ) -> Result<KnownFormat> {
        let mut known = locked(&self.known);
        match suspicion {
            // Another stream has learned more in the meantime.
            _ if known.format != *tried => {}
            Suspicion::Failed(error) => adapt(&mut known.format, error, |format| {
                self.find_date_order(format, &waiter)
            })?,
            Suspicion::LongitudesPast180 if known.has_checked_longitudes => {}
            Suspicion::LongitudesPast180 => {
                read_until_settled(
                    &mut waiter,
                    &mut known.format,
                    |waiter, format| self.check_longitudes(format, waiter),
                    |waiter, format| self.find_date_order(format, waiter),
                )?;
                known.has_checked_longitudes = true;
            }
        }
        Ok(known.clone())
    }

    /// Judges the whole input as a job does, and returns its warnings.
    fn judge(&self, whole: &Tally) -> Result<Vec<String>> {
        whole.check(&self.input.name)?;
        let delivery = Delivery {
            tally: whole,
            bins: &Span::ALL.into(),
            earlier: &[],
        };
        let mut warnings = self.input.warnings.clone();
        warnings.extend(delivery.judge().alerts.messages());
        warnings.extend(whole.what_was_assumed());

        // Strays show only in the whole, when they have been given. An input with no span has none.
        let rules = Context {
            input: &self.input,
            settings: &self.settings,
        }
        .span_rules(self.settings.clock);
        if let Ok(FoundSpan {
            span: Span { start, end },
            strays: strays @ 1..,
        }) = find_span(whole, rules)
        {
            warnings.push(format!(
                "{strays} rows have stray times, which a job sets aside; to leave them out, add start => '{start}', end => '{end}'"
            ));
        }
        Ok(warnings)
    }
}

/// One part of the pings.
pub struct PingStream {
    all: Arc<PingStreams>,
    number: usize,
    names_agents: bool,
    known: KnownFormat,
    reader: PingReader,
    rows_given: usize,
    /// How many of the rows that were given the reader has yet to come past, since it started
    /// again.
    rows_to_pass: usize,
}

impl PingStream {
    /// The agents, latitudes, longitudes and times of some rows, until there are no more.
    pub async fn next_batch(&mut self) -> Result<Option<Vec<ArrayRef>>> {
        loop {
            match self.reader.next_batch().await {
                Ok(None) => return Ok(None),
                Ok(Some(columns)) => {
                    let is_suspect = !self.known.has_checked_longitudes
                        && self.reader.has_dropped_longitudes_past_180();
                    if !is_suspect
                        || !self
                            .start_again_if_wrong(Suspicion::LongitudesPast180)
                            .await?
                    {
                        return Ok(Some(self.not_yet_given(&columns)));
                    }
                }
                Err(error) => {
                    self.start_again_if_wrong(Suspicion::Failed(error)).await?;
                }
            }
        }
    }

    /// Returns whether the format has changed, in which case the reader starts again.
    async fn start_again_if_wrong(&mut self, suspicion: Suspicion) -> Result<bool> {
        let waiting = Arc::new(());
        let waiter = Arc::downgrade(&waiting);
        let all = self.all.clone();
        let tried = self.known.format.clone();
        let reconsidering =
            tokio::task::spawn_blocking(move || all.reconsider(&tried, suspicion, waiter));
        let known = reconsidering.await.map_err(Error::internal)??;

        let has_changed = known.format != self.known.format;
        self.known = known;
        if has_changed {
            self.reader = self
                .all
                .reader(self.number, &self.known.format, self.names_agents)?;
            self.rows_to_pass = self.rows_given;
        }
        Ok(has_changed)
    }

    fn not_yet_given(&mut self, columns: &[ArrayRef]) -> Vec<ArrayRef> {
        let passed = self.rows_to_pass.min(columns[0].len());
        let new = columns[0].len() - passed;
        self.rows_to_pass -= passed;
        self.rows_given += new;
        columns
            .iter()
            .map(|column| column.slice(passed, new))
            .collect()
    }

    /// Ends the stream. The last one to end judges the whole input, and returns its warnings.
    pub fn finish(self) -> Result<Vec<String>> {
        let mut tallies = locked(&self.all.tallies);
        tallies.push(self.reader.finish());
        if tallies.len() < self.all.count() {
            return Ok(Vec::new());
        }

        let mut whole = self.all.input.listing.pruned.clone();
        tallies.drain(..).for_each(|tally| whole.merge(tally));
        self.all.judge(&whole)
    }
}

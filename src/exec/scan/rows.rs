//! Picks the reader for a scan, and gives its rows in the order of the table's columns.

use std::sync::Arc;

use datafusion::arrow::array::{ArrayRef, Float64Array};
use throng_core::time::Window;

use super::{Contents, Scan, StoredType};
use crate::error::{Result, refuse};
use crate::exec::runtime::{Finding, Task};
use crate::exec::session;
use crate::input::{
    BinGrid, CountFormat, CountReader, CovariateReader, KeyFormat, KeySurvey, Piece, PingChoice,
    PingReader, StoredReader, Tally, Workload,
};
use crate::store::instants;

/// The rows of one task's pieces.
pub enum ScanRows {
    Pings(Box<PingReader>),
    Counts {
        reader: CountReader,
        keys: KeyFormat,
        grid: Option<BinGrid>,
    },
    Survey {
        reader: CountReader,
        survey: KeySurvey,
    },
    Keys(StoredReader),
    Stored {
        reader: StoredReader,
        name: String,
        types: Vec<StoredType>,
    },
    Covariates(CovariateReader),
}

impl ScanRows {
    /// Opens the reader that the scan needs.
    ///
    /// Where only keys are wanted, no other column is read. A ping needs all four to be told from a
    /// bad row.
    pub fn new(scan: &Scan, pieces: Vec<Piece>, task: Arc<Task>) -> Result<Self> {
        let polygons = scan
            .selection
            .polygons
            .as_ref()
            .map(|polygons| task.decoded_once(polygons))
            .transpose()?;
        let budget = task.resources.read_ahead_bytes();
        let files = Workload {
            pieces,
            budget,
            on_progress: Box::new(move || task.proceed()),
        };
        let window = scan.selection.window;
        let only_keys = window == Window::default()
            && scan
                .projection
                .iter()
                .all(|&at| at < scan.contents.key_columns());
        Ok(match scan.contents.clone() {
            Contents::Pings(format) => {
                let choice = PingChoice::new(&format, window, session)?;
                Self::Pings(
                    PingReader::new(choice, polygons, scan.selection.lead_in_ends, files).into(),
                )
            }
            Contents::Counts(CountFormat { keys, .. }) | Contents::Stored { keys, .. }
                if only_keys =>
            {
                Self::Keys(StoredReader::new(keys, Vec::new(), files))
            }
            Contents::Counts(format) => Self::Counts {
                reader: CountReader::new(&format.columns, window, files),
                keys: format.keys,
                grid: format.clock.map(BinGrid::new),
            },
            Contents::UnknownCounts(columns) => Self::Survey {
                reader: CountReader::new(&columns, window, files),
                survey: KeySurvey::default(),
            },
            Contents::Stored {
                name,
                keys,
                columns,
            } => {
                let (names, types) = columns.into_iter().unzip();
                Self::Stored {
                    reader: StoredReader::new(keys, names, files),
                    name,
                    types,
                }
            }
            Contents::Covariates {
                layout,
                keys,
                clock,
            } => Self::Covariates(CovariateReader::new(&layout, keys, clock, files)),
        })
    }

    /// Starts to fetch from a store.
    pub async fn warm_up(&mut self) -> Result<()> {
        match self {
            Self::Pings(reader) => reader.warm_up().await,
            Self::Counts { reader, .. } | Self::Survey { reader, .. } => reader.warm_up().await,
            Self::Keys(reader) | Self::Stored { reader, .. } => reader.warm_up().await,
            Self::Covariates(_) => Ok(()),
        }
    }

    /// The table's first columns, as far as the last that the scan needs.
    pub async fn next_batch(&mut self) -> Result<Option<Vec<ArrayRef>>> {
        match self {
            Self::Pings(reader) => reader.next_batch().await,
            Self::Counts { reader, keys, grid } => reader.next_batch(keys, grid.as_mut()).await,
            Self::Survey { reader, survey } => Ok(reader
                .survey(survey)
                .await?
                .then(|| vec![instants(Vec::new())])),
            Self::Keys(reader) => reader.next_batch().await,
            Self::Stored {
                reader,
                name,
                types,
            } => {
                let Some(columns) = reader.next_batch().await? else {
                    return Ok(None);
                };
                let after_keys = &columns[columns.len() - types.len()..];
                if after_keys
                    .iter()
                    .zip(types)
                    .any(|(column, stored)| *column.data_type() != stored.data_type())
                {
                    refuse!("the {name} are damaged; restore the run from a copy");
                }
                Ok(Some(columns))
            }
            Self::Covariates(reader) => Ok(reader.next_batch().await?.map(|batch| {
                let values = batch
                    .values
                    .into_iter()
                    .map(|values| Arc::new(Float64Array::from(values)) as ArrayRef);
                batch
                    .keys
                    .into_iter()
                    .chain([instants(batch.starts)])
                    .chain(values)
                    .collect()
            })),
        }
    }

    /// Ends the reading, and tells the task what it found.
    pub fn report_to(self, task: &Task) -> Result<()> {
        match self {
            Self::Pings(reader) => task.report(&reader.finish()),
            Self::Counts { reader, .. } => task.report(&reader.tally),
            Self::Survey { reader, survey } => {
                task.report(&reader.tally)?;
                task.report(&survey)
            }
            Self::Keys(_) | Self::Stored { .. } | Self::Covariates(_) => Ok(()),
        }
    }
}

impl Finding for Tally {
    const NAME: &str = "tally";

    fn merge(&mut self, other: Self) -> Result<()> {
        Tally::merge(self, other);
        Ok(())
    }
}

impl Finding for KeySurvey {
    const NAME: &str = "key survey";

    fn merge(&mut self, other: Self) -> Result<()> {
        KeySurvey::merge(self, other)
    }
}

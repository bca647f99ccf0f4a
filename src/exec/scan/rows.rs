//! Picks the reader for a scan, and gives its rows in the order of the table's columns.

use std::sync::Arc;

use datafusion::arrow::array::{ArrayRef, Float64Array};
use datafusion::arrow::datatypes::DataType;

use super::{Contents, Scan};
use crate::error::{Result, refuse};
use crate::exec::session;
use crate::exec::{Findings, Task};
use crate::input::{
    BinGrid, CountReader, CovariateReader, KeyFormat, KeySurvey, Piece, PingChoice, PingReader, StoredReader, Workload,
};
use crate::store::{Keys, instants};
use throng_core::time::Window;

/// The rows of one task's pieces.
pub enum ScanRows {
    Pings(Box<PingReader>),
    Counts { reader: CountReader, keys: KeyFormat, grid: Option<BinGrid> },
    Survey { reader: CountReader, survey: KeySurvey },
    Stored(StoredReader),
    States(StoredReader),
    Covariates(CovariateReader),
}

impl ScanRows {
    /// Where only keys are wanted, no other column is read. A ping needs all four to be told from a bad row.
    pub fn new(scan: &Scan, pieces: Vec<Piece>, task: Arc<Task>) -> Result<Self> {
        let polygons = scan.selection.polygons.as_ref().map(|polygons| task.decoded_once(polygons)).transpose()?;
        let budget = task.resources.read_ahead_bytes();
        let files = Workload { pieces, budget, on_progress: Box::new(move || task.proceed()) };
        let window = scan.selection.window;
        let only_keys =
            window == Window::default() && scan.projection.iter().all(|&at| at < scan.contents.key_columns());
        Ok(match scan.contents.clone() {
            Contents::Pings(format) => {
                let choice = PingChoice::new(&format, window, session)?;
                Self::Pings(PingReader::new(choice, polygons, scan.selection.lead_in_ends, files).into())
            }
            Contents::Stays => {
                let keys = KeyFormat { keys: Keys::counted(false), grid: None };
                Self::Stored(StoredReader::new(keys, vec!["stretch".into(), "bins".into()], files))
            }
            Contents::Counts(format) if only_keys => Self::Stored(StoredReader::new(format.keys, vec![], files)),
            Contents::Counts(format) => Self::Counts {
                reader: CountReader::new(&format.columns, window, files),
                keys: format.keys,
                grid: format.clock.map(BinGrid::new),
            },
            Contents::UnknownCounts(columns) => {
                Self::Survey { reader: CountReader::new(&columns, window, files), survey: KeySurvey::default() }
            }
            Contents::States(keys) if only_keys => Self::Stored(StoredReader::new(keys, vec![], files)),
            Contents::States(keys) => Self::States(StoredReader::new(keys, vec!["state".into()], files)),
            Contents::Covariates { layout, keys, clock } => {
                Self::Covariates(CovariateReader::new(&layout, keys, clock, files))
            }
        })
    }

    /// Starts to fetch from a store.
    pub async fn warm_up(&mut self) -> Result<()> {
        match self {
            Self::Pings(reader) => reader.warm_up().await,
            Self::Counts { reader, .. } | Self::Survey { reader, .. } => reader.warm_up().await,
            Self::Stored(reader) | Self::States(reader) => reader.warm_up().await,
            Self::Covariates(_) => Ok(()),
        }
    }

    /// The table's first columns, as far as the last that the scan needs.
    pub async fn next_batch(&mut self) -> Result<Option<Vec<ArrayRef>>> {
        match self {
            Self::Pings(reader) => reader.next_batch().await,
            Self::Counts { reader, keys, grid } => reader.next_batch(keys, grid.as_mut()).await,
            Self::Survey { reader, survey } => Ok(reader.survey(survey).await?.then(|| vec![instants(Vec::new())])),
            Self::Stored(reader) => reader.next_batch().await,
            Self::States(reader) => {
                let columns = reader.next_batch().await?;
                if columns.iter().flatten().last().is_some_and(|states| *states.data_type() != DataType::Binary) {
                    refuse!("the saved models are damaged; restore the run from a copy");
                }
                Ok(columns)
            }
            Self::Covariates(reader) => Ok(reader.next_batch().await?.map(|batch| {
                let values = batch.values.into_iter().map(|values| Arc::new(Float64Array::from(values)) as ArrayRef);
                batch.keys.into_iter().chain([instants(batch.starts)]).chain(values).collect()
            })),
        }
    }

    /// What reading found.
    pub fn finish(self) -> Findings {
        match self {
            Self::Pings(reader) => Findings { tally: reader.finish(), ..Findings::default() },
            Self::Counts { reader, .. } => Findings { tally: reader.tally, ..Findings::default() },
            Self::Survey { reader, survey } => Findings { tally: reader.tally, survey, ..Findings::default() },
            Self::Stored(_) | Self::States(_) | Self::Covariates(_) => Findings::default(),
        }
    }
}

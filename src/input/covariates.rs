//! Reads covariates: numeric columns by `bin_start`, and perhaps by series.

use std::collections::BTreeSet;
use std::ops::Range;

use datafusion::arrow::array::{Array, ArrayRef, UInt32Array};
use datafusion::arrow::compute::take;
use futures::executor::block_on;
use serde::{Deserialize, Serialize};
use throng_core::text::{DecimalMark, Role};
use throng_core::time::{BinWidth, Clock, DAY, READABLE, TimeFormat, Timestamp};

use super::columns::{BIN_START, CELL, DESTINATION, ORIGIN, floats, is_unnamed};
use super::counts::key_roles;
use super::file::{BadRow, Batch, Choice, FileQueue};
use super::time::FileTimes;
use super::{
    BinGrid, DataFile, Header, InputFile, KeyFormat, MOST_COVARIATES, Piece, Summarised, Tally,
    TimeOptions, Workload,
};
use crate::error::{Error, Result, quoted, refuse};

/// About how many bins a batch has, where each row applies to several.
const BINS_AT_ONCE: usize = 8192;
/// How many distinct times show how far apart they are.
const TELLING_TIMES: usize = 16;
/// The role of the covariates' times. It has no flag, since `--time-column` is about the input.
const TIME: Role = Role {
    flag: None,
    ..BIN_START
};

/// What a first look at the covariates' files settles, so that all tasks read them alike.
#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
pub struct CovariateLayout {
    /// The covariates' names, sorted so that the order of columns does not matter.
    pub names: Vec<String>,
    /// Whether each row is for one series, and not for all.
    pub by_series: bool,
    /// What the count table's key is called, if the user has said.
    key: Option<String>,
    times: TimeOptions,
    /// How far apart the times are. If that is several bins, a row applies to all of them.
    spacing: Option<BinWidth>,
}

/// Some rows of covariates.
pub struct CovariateBatch {
    /// The key columns. There are none unless the covariates are by series.
    pub keys: Vec<ArrayRef>,
    /// The start of each row's bin, in microseconds.
    pub starts: Vec<i64>,
    /// A column for each name, with NaN for no value.
    pub values: Vec<Vec<f64>>,
}

/// Where a file's columns are in its batches.
pub struct CovariatePlan {
    times: FileTimes,
    /// Each covariate's name and its place in a batch, in order of name.
    values: Vec<(String, usize)>,
    keys: Vec<usize>,
}

impl Choice for CovariateLayout {
    type Plan = CovariatePlan;

    fn header(&self) -> Header<'_> {
        Header::of(&[TIME, CELL, ORIGIN, DESTINATION])
    }

    fn choose(&self, file: &mut InputFile, tally: &mut Tally) -> Result<CovariatePlan> {
        let times = FileTimes::choose(file, TIME, &self.times, None, tally)?;
        let is_there = |role: &Role| file.has(*role) || file.partition(*role).is_some();
        let keys: Vec<Role> = match [CELL.named(&self.key), CELL].into_iter().find(is_there) {
            Some(key) => vec![key],
            None if file.has(ORIGIN) => key_roles(true).into(),
            None => Vec::new(),
        };

        let names = file.own_names().to_vec();
        let taken: Vec<usize> = keys
            .iter()
            .flat_map(|role| role.candidates(&names))
            .chain(times.columns.all())
            .collect();
        let mut columns: Vec<usize> = (0..names.len())
            .filter(|at| !taken.contains(at) && !is_unnamed(&names[*at]))
            .collect();
        columns.sort_by_key(|&at| &names[at]);
        if let Some(&[one, _]) = columns
            .array_windows()
            .find(|&&[one, other]| names[one].eq_ignore_ascii_case(&names[other]))
        {
            refuse!(
                "{} has two columns called {}; rename one",
                file.location,
                quoted(&names[one])
            );
        } else if !(1..=MOST_COVARIATES).contains(&columns.len()) {
            refuse!(
                "{} has {} covariates; give bin_start and from 1 to the limit of {MOST_COVARIATES} numeric columns",
                file.location,
                columns.len()
            );
        }

        let values = columns
            .into_iter()
            .map(|at| (names[at].clone(), file.select_column(at)))
            .collect();
        let keys = keys
            .into_iter()
            .map(|role| file.select_key(role, tally))
            .collect::<Result<_>>()?;
        Ok(CovariatePlan {
            times,
            values,
            keys,
        })
    }
}

impl CovariateLayout {
    /// Looks at the files' columns, and at as many times as settle their spacing and the order of
    /// day and month. `input` has the input's zone, and `clock` the run's.
    pub fn of(
        files: &[DataFile],
        key: Option<String>,
        input: TimeOptions,
        clock: Clock,
    ) -> Result<Self> {
        let times = TimeOptions {
            format: None,
            surveying: true,
            ..input
        };
        let mut layout = Self {
            names: Vec::new(),
            by_series: false,
            key,
            times,
            spacing: None,
        };

        let mut tally = Tally::default();
        let mut starts = layout.look_at(files, &mut tally)?;
        layout.times.format = tally
            .dates
            .settle(None, "write dates like 2024-03-13")?
            .map(TimeFormat::Order);
        layout.times.surveying = false;
        if layout.times.format.is_some() {
            starts = layout.look_at(files, &mut Tally::default())?;
        }

        if layout.names.is_empty() {
            refuse!(
                "{} has no rows; give bin_start and the covariates",
                files[0].entry.location
            );
        }
        layout.spacing = spacing_of(&starts, clock);
        Ok(layout)
    }

    /// Notes the files' covariates, and returns some of the times of each file.
    fn look_at(&mut self, files: &[DataFile], tally: &mut Tally) -> Result<BTreeSet<i64>> {
        let mut queue = FileQueue::new(Workload::of(
            files.iter().cloned().map(Piece::from).collect(),
        ));
        let mut starts = BTreeSet::new();
        while let Some(Batch { arrays, file, plan }) = block_on(queue.next_batch(self, tally))? {
            let names: Vec<String> = plan.values.iter().map(|(name, _)| name.clone()).collect();
            if !self.names.is_empty() && self.names != names {
                refuse!(
                    "{} has the covariates {names:?}, but other files have {:?}; give all the same columns",
                    file.location,
                    self.names
                );
            }
            self.names = names;
            self.by_series = !plan.keys.is_empty();

            let times = plan.times.read(&arrays, file, tally)?;
            starts.extend(times.instants.iter().filter(|time| READABLE.contains(time)));
            let needs_order = self.times.surveying && tally.dates.is_ambiguous();
            if starts.len() >= TELLING_TIMES && !needs_order {
                queue.skip_file();
            }
        }
        Ok(starts)
    }
}

/// The widest step, in whole minutes, that divides a day and puts every time on its grid. One time
/// shows none.
fn spacing_of(starts: &BTreeSet<i64>, clock: Clock) -> Option<BinWidth> {
    if starts.len() < 2 {
        return None;
    }
    let local = |&start: &i64| clock.zone.local_seconds(Timestamp::from_micros(start));
    let fits_all =
        |step: &i64| DAY % step == 0 && starts.iter().all(|start| local(start) % step == 0);
    let step = (1..=DAY / 60)
        .rev()
        .map(|minutes| minutes * 60)
        .find(fits_all)?;
    BinWidth::from_gaps(&[step])
}

/// Reads one covariate's column, with NaN for no value. Fails on the first value that is no plain
/// number.
fn read_values(name: &str, column: &ArrayRef, mark: DecimalMark) -> Result<Vec<f64>, BadRow> {
    let no_number = |row| {
        let name = quoted(name);
        BadRow::new(
            row,
            format!("the covariate {name} is not a plain number; correct it, or drop the column"),
        )
    };
    let values = floats(column, mark).ok_or_else(|| no_number(0))?;

    let is_unusable =
        |value: f64| value.abs() > 1e100 || (value.is_nan() && !column.data_type().is_floating());
    if let Some(row) = values
        .iter()
        .position(|value| value.is_some_and(is_unusable))
    {
        return Err(no_number(row));
    }
    Ok(values
        .iter()
        .map(|value| value.unwrap_or(f64::NAN))
        .collect())
}

/// Reads pieces of the covariates' files, one after another.
pub struct CovariateReader {
    keys: KeyFormat,
    layout: CovariateLayout,
    files: FileQueue<CovariatePlan>,
    /// The run's clock, and that of the rows, which may have wider bins.
    clock: Clock,
    grid: BinGrid,
    /// Rows that apply to several bins each, and how many of them have been given.
    wide_rows: Option<(CovariateBatch, usize)>,
    tally: Tally,
}

impl CovariateReader {
    /// A reader of these pieces. `clock` is the run's. Rows that are a whole number of its bins
    /// apart apply to each of those bins.
    pub fn new(layout: &CovariateLayout, keys: KeyFormat, clock: Clock, files: Workload) -> Self {
        let width = layout
            .spacing
            .filter(|spacing| spacing.seconds() % clock.width.seconds() == 0)
            .unwrap_or(clock.width);
        let grid = BinGrid::new(Clock { width, ..clock });
        Self {
            keys,
            layout: layout.clone(),
            files: FileQueue::new(files),
            clock,
            grid,
            wide_rows: None,
            tally: Tally::default(),
        }
    }

    /// Reads the next rows, or returns `None` at the end. A row that is off the grid, or whose
    /// value is no number, stops the job.
    pub async fn next_batch(&mut self) -> Result<Option<CovariateBatch>> {
        if self.grid.clock == self.clock {
            return self.next_rows().await;
        }
        let (batch, given) = match self.wide_rows.take() {
            Some(rest) => rest,
            None => match self.next_rows().await? {
                Some(batch) => (batch, 0),
                None => return Ok(None),
            },
        };

        let bins_in_row = self.grid.clock.width.seconds() / self.clock.width.seconds();
        let end = batch
            .starts
            .len()
            .min(given + BINS_AT_ONCE.div_ceil(bins_in_row as usize));
        let by_bin = self.for_each_bin(&batch, given..end)?;
        self.wide_rows = (end < batch.starts.len()).then_some((batch, end));
        Ok(Some(by_bin))
    }

    /// The next rows as the files have them.
    async fn next_rows(&mut self) -> Result<Option<CovariateBatch>> {
        let Some(Batch { arrays, file, plan }) =
            self.files.next_batch(&self.layout, &mut self.tally).await?
        else {
            return Ok(None);
        };
        let bad = |bad: BadRow| file.bad_row(&arrays, bad);

        let starts = plan.times.read(&arrays, file, &mut self.tally)?.instants;
        self.grid.check(&starts).map_err(bad)?;

        let expected_keys = if self.layout.by_series {
            self.keys.keys.0.len()
        } else {
            0
        };
        if plan.keys.len() != expected_keys {
            let names = self.keys.keys.names().join(" and ");
            refuse!(
                "{} is not keyed as the run and the other covariates are; give all of them {names}, or none",
                file.location
            );
        }
        let keys: Vec<ArrayRef> = plan
            .keys
            .iter()
            .map(|&place| arrays[place].clone())
            .collect();
        let keys = self.keys.typed(&keys).map_err(bad)?;

        let mut values = Vec::new();
        for (name, place) in &plan.values {
            values.push(read_values(name, &arrays[*place], file.decimal_mark()).map_err(bad)?);
        }

        Ok(Some(CovariateBatch {
            keys,
            starts: starts.to_vec(),
            values,
        }))
    }

    /// Repeats some `rows` for each of the run's bins that they apply to.
    fn for_each_bin(&self, batch: &CovariateBatch, rows: Range<usize>) -> Result<CovariateBatch> {
        let bins = |(row, &start): (u32, &i64)| {
            let start = Timestamp::from_micros(start);
            let end = self.grid.clock.end_of(start);
            self.clock
                .bins(start)
                .take_while(move |bin| bin.start < end)
                .map(move |bin| (row, bin.start.micros()))
        };
        let (rows, starts): (Vec<u32>, Vec<i64>) = (rows.start as u32..)
            .zip(&batch.starts[rows])
            .flat_map(bins)
            .unzip();

        let values = batch
            .values
            .iter()
            .map(|column| rows.iter().map(|&row| column[row as usize]).collect())
            .collect();
        let rows = UInt32Array::from(rows);
        let keys = batch
            .keys
            .iter()
            .map(|keys| take(keys, &rows, None).map_err(Error::internal))
            .collect::<Result<_>>()?;
        Ok(CovariateBatch {
            keys,
            starts,
            values,
        })
    }
}

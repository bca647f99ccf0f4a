//! Reads covariates: numeric columns by `bin_start`, and perhaps by series.

use datafusion::arrow::array::{Array, ArrayRef};
use datafusion::arrow::buffer::ScalarBuffer;
use futures::executor::block_on;
use serde::{Deserialize, Serialize};

use super::columns::{CELL, COVARIATE_TIME, DESTINATION, ORIGIN};
use super::counts::{bad_row, key_roles};
use super::numbers::floats;
use super::times::TimeReader;
use super::{BinGrid, DataFile, InputFile, KeyFormat, MOST_COVARIATES, Piece, Tally, TimeOptions};
use crate::error::{Result, quoted, refuse};
use crate::time::{Clock, TimeFormat, Zone};

#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
pub struct CovariateLayout {
    /// Sorted, so that the order of columns does not matter.
    pub names: Vec<String>,
    pub by_series: bool,
    pub times: TimeOptions,
}

/// Some rows of covariates.
pub struct CovariateBatch {
    /// Empty unless the covariates are by series.
    pub keys: Vec<ArrayRef>,
    /// Microseconds.
    pub starts: ScalarBuffer<i64>,
    /// A column for each name, with NaN for no value.
    pub values: Vec<Vec<f64>>,
}

/// Opens a file with its time column selected. Returns it with the names of its covariates.
fn open(piece: &Piece, tally: &mut Tally) -> Result<Option<(InputFile, Vec<String>)>> {
    let keys = [CELL, ORIGIN, DESTINATION];
    let Some(mut table) = InputFile::open(piece, &[COVARIATE_TIME, CELL, ORIGIN, DESTINATION], tally)? else {
        return Ok(None);
    };
    let mut taken: Vec<usize> = keys.iter().flat_map(|role| role.candidates(table.own_names())).collect();
    taken.push(table.select(COVARIATE_TIME, tally)?);
    // An unnamed column is the row index that pandas writes.
    let named =
        |name: &String| !name.is_empty() && !name.starts_with("__index_level_") && !name.starts_with("Unnamed: ");
    let mut names: Vec<String> = (0..table.own_names().len())
        .filter(|at| !taken.contains(at))
        .map(|at| table.own_names()[at].clone())
        .filter(named)
        .collect();
    names.sort();
    if let Some(pair) = names.windows(2).find(|pair| pair[0].eq_ignore_ascii_case(&pair[1])) {
        refuse!("{} has two columns called {}; rename one", table.location, quoted(&pair[0]));
    }
    Ok(Some((table, names)))
}

impl CovariateLayout {
    /// Looks at the files' columns, and at as many dates as settle the order of day and month.
    pub fn of(files: &[DataFile], zone: Zone) -> Result<Self> {
        let mut layout =
            Self { names: Vec::new(), by_series: false, times: TimeOptions { format: None, zone, surveying: true } };
        let (mut tally, mut times) = (Tally::default(), TimeReader::new(&layout.times));
        for file in files {
            let Some((mut table, names)) = open(&file.clone().into(), &mut tally)? else { continue };
            if !layout.names.is_empty() && layout.names != names {
                refuse!(
                    "{} has the covariates {names:?}, but other files have {:?}; give all the same columns",
                    table.location,
                    layout.names
                );
            }
            (layout.names, layout.by_series) =
                (names, table.has(CELL) || table.has(ORIGIN) || table.partition(CELL).is_some());
            while let Some(arrays) = block_on(table.next_batch(&mut tally))?
                .filter(|arrays| arrays[0].data_type().is_string() && !tally.dates.is_decisive())
            {
                times.read(&arrays[0], &table.location, &mut tally)?;
            }
        }
        if !(1..=MOST_COVARIATES).contains(&layout.names.len()) {
            refuse!(
                "{} has {} covariates; give bin_start and from 1 to the limit of {MOST_COVARIATES} numeric columns",
                files[0].entry.location,
                layout.names.len()
            );
        }
        let format = tally.dates.settle(None, "write dates like 2024-03-13")?.map(TimeFormat::Order);
        layout.times = TimeOptions { format, zone, surveying: false };
        Ok(layout)
    }
}

/// Reads some pieces, one after another.
pub struct CovariateReader {
    keys: KeyFormat,
    layout: CovariateLayout,
    pieces: std::vec::IntoIter<Piece>,
    open: Option<InputFile>,
    times: TimeReader,
    grid: BinGrid,
    tally: Tally,
}

impl CovariateReader {
    pub fn new(layout: &CovariateLayout, keys: KeyFormat, clock: Clock, pieces: Vec<Piece>) -> Self {
        Self {
            keys,
            layout: layout.clone(),
            pieces: pieces.into_iter(),
            open: None,
            times: TimeReader::new(&layout.times),
            grid: BinGrid::new(clock),
            tally: Tally::default(),
        }
    }

    pub async fn next_batch(&mut self) -> Result<Option<CovariateBatch>> {
        loop {
            if let Some(table) = &mut self.open
                && let Some(arrays) = table.next_batch(&mut self.tally).await?
            {
                let bad = |row: usize, why: &str| bad_row(table, &arrays, row, why);
                let starts = self.times.read(&arrays[0], &table.location, &mut self.tally)?;
                self.grid.check(&starts).map_err(|(row, why)| bad(row, &why))?;
                let (columns, key_columns) = arrays[1..].split_at(self.layout.names.len());
                let keys = self.keys.typed(key_columns).map_err(|(row, why)| bad(row, &why))?;
                let mut batch = CovariateBatch { keys, starts, values: Vec::new() };
                for (column, name) in columns.iter().zip(&self.layout.names) {
                    let no_number = |row| {
                        bad(
                            row,
                            &format!(
                                "the covariate {} is not a plain number; correct it, or drop the column",
                                quoted(name)
                            ),
                        )
                    };
                    let values = floats(column, table.decimal_mark()).ok_or_else(|| no_number(0))?;
                    let unusable =
                        |value: f64| value.abs() > 1e100 || (value.is_nan() && !column.data_type().is_floating());
                    if let Some(row) = values.iter().position(|value| value.is_some_and(unusable)) {
                        return Err(no_number(row));
                    }
                    batch.values.push(values.iter().map(|value| value.unwrap_or(f64::NAN)).collect());
                }
                return Ok(Some(batch));
            }
            let Some(piece) = self.pieces.next() else { return Ok(None) };
            self.open = open(&piece, &mut self.tally)?.map(|(table, _)| table);
            if let Some(table) = &mut self.open {
                for name in &self.layout.names {
                    table
                        .own_names()
                        .iter()
                        .position(|column| column == name)
                        .into_iter()
                        .for_each(|column| table.select_column(column));
                }
                if self.layout.by_series {
                    key_roles(self.keys.keys.is_flow())
                        .iter()
                        .try_for_each(|&role| table.select_key(role, &mut self.tally))?;
                }
            }
        }
    }
}

//! The files of `--covariates`. The client reads the values that all series share.

use throng_core::model::{BinIndex, History, Options};
use throng_core::time::{Timestamp, Window};

use crate::error::{Result, quoted, refuse};
use crate::input::{
    CovariateLayout, CovariateReader, DataFile, KeyFormat, Piece, Workload, discover,
};
use crate::settings::Settings;
use crate::store::Keys;

/// The files of a job's covariates, and their columns.
pub struct CovariateFiles {
    /// The value of the flag, for messages.
    pub path: String,
    pub files: Vec<DataFile>,
    pub layout: CovariateLayout,
}

impl CovariateFiles {
    /// Finds the files that the settings name, if they name any.
    pub fn open(settings: &Settings) -> Result<Option<Self>> {
        let Some(path) = settings.flags.model.covariates.clone() else {
            return Ok(None);
        };
        let files = discover(std::slice::from_ref(&path), None, Window::default())?.files;
        let key_column = settings.flags.counts.key_column.clone();
        let layout = CovariateLayout::of(&files, key_column, settings.times(), settings.clock)?;
        Ok(Some(Self {
            path,
            layout,
            files,
        }))
    }

    /// Refuses columns other than those that the models of a `saved` history have.
    pub fn check_same_columns(&self, saved: &History) -> Result<()> {
        let were_by_series = saved.shared_covariates.is_none();
        if saved.covariate_names == self.layout.names && were_by_series == self.layout.by_series {
            return Ok(());
        }
        let kind = |by_series: bool| {
            if by_series {
                "by cell"
            } else {
                "for all cells"
            }
        };
        refuse!(
            "{} has {:?} {}, but the saved models have {:?} {}; give the same columns",
            self.path,
            self.layout.names,
            kind(self.layout.by_series),
            saved.covariate_names,
            kind(were_by_series)
        )
    }

    /// Every covariate in turn for each bin: the history's earlier bins, then its own, then those
    /// ahead.
    pub fn shared_values(
        &self,
        history: &History,
        options: &Options,
        keys: &Keys,
    ) -> Result<Vec<f64>> {
        let width = self.layout.names.len();
        let mut values = history.shared_covariates.clone().unwrap_or_default();
        values.resize((history.feed.len() + options.ahead) * width, f64::NAN);

        self.read_into(&mut values, history, options.ahead, keys)?;
        self.check_forecast_bins(&values, history, options.train)?;
        // No bin of the training window is forecast, so a gap there is no fault.
        fill_gaps(&mut values, width);
        Ok(values)
    }

    fn read_into(
        &self,
        values: &mut [f64],
        history: &History,
        ahead: usize,
        keys: &Keys,
    ) -> Result<()> {
        let keys = KeyFormat {
            keys: keys.clone(),
            grid: None,
        };
        let files = Workload::of(self.files.iter().cloned().map(Piece::from).collect());
        let mut reader = CovariateReader::new(&self.layout, keys, history.clock, files);

        let width = self.layout.names.len();
        let index = BinIndex::new(history, ahead);
        let mut has_row = vec![false; history.feed.len() + ahead];
        while let Some(batch) = futures::executor::block_on(reader.next_batch())? {
            for (row, &start) in batch.starts.iter().enumerate() {
                let start = Timestamp::from_micros(start);
                let Some(t) = index.new_bin_at(start) else {
                    continue;
                };
                if std::mem::replace(&mut has_row[t], true) {
                    refuse!(
                        "{} has two rows for the bin at {start}; keep one, or add a cell column",
                        self.path
                    );
                }
                for (value, column) in values[t * width..].iter_mut().zip(&batch.values) {
                    *value = column[row];
                }
            }
        }
        Ok(())
    }

    /// Refuses a gap in any bin that this run forecasts.
    fn check_forecast_bins(&self, values: &[f64], history: &History, train: usize) -> Result<()> {
        let width = self.layout.names.len();
        let first_forecast = history.earlier_bins.max(train.min(history.end())) - history.forgotten;
        let Some(gap) = (first_forecast * width..values.len()).find(|&at| values[at].is_nan())
        else {
            return Ok(());
        };

        let name = quoted(&self.layout.names[gap % width]);
        let start = history.start_of(history.forgotten + gap / width);
        refuse!(
            "{} has no value of {name} for the bin at {start}; give one for every bin up to the end of --ahead",
            self.path
        )
    }
}

/// Gives each gap the value of the bin before it, or else of the bin after. A bin has `width`
/// values.
fn fill_gaps(values: &mut [f64], width: usize) {
    for at in width..values.len() {
        if values[at].is_nan() {
            values[at] = values[at - width];
        }
    }
    for at in (width..values.len()).rev() {
        if values[at - width].is_nan() {
            values[at - width] = values[at];
        }
    }
}

//! Holidays and covariates. The client reads those that all series share; covariates by series go
//! through the shuffle.

use std::collections::BTreeSet;
use std::ops::RangeInclusive;

use chrono::{DateTime, Datelike};

use super::Settings;
use crate::error::{Result, quoted, refuse, user};
use crate::input::{
    Calendar, CovariateLayout, CovariateReader, DataFile, KeyFormat, Piece, Workload, discover, read_holidays,
};
use crate::store::{Keys, Location};
use throng_core::model::{BinIndex, History, Options};
use throng_core::time::{Timestamp, Window};

pub struct CovariateFiles {
    pub path: String,
    pub files: Vec<DataFile>,
    pub layout: CovariateLayout,
}

impl CovariateFiles {
    pub fn open(settings: &Settings) -> Result<Option<Self>> {
        let Some(path) = settings.flags.model.covariates.clone() else { return Ok(None) };
        let files = discover(std::slice::from_ref(&path), None, Window::default())?.files;
        let layout =
            CovariateLayout::of(&files, settings.flags.counts.key_column.clone(), settings.times(), settings.clock)?;
        Ok(Some(Self { path, layout, files }))
    }
}

pub struct Extras {
    pub holidays: Option<BTreeSet<i64>>,
    /// The code and the years of a built-in calendar, if the holidays come from one.
    calendar: Option<(String, RangeInclusive<i32>)>,
    pub covariates: Option<CovariateFiles>,
}

fn built_in(code: &str) -> Result<Calendar> {
    Calendar::named(code).ok_or_else(|| {
        let known = Calendar::codes_like(code);
        let codes =
            if known.is_empty() { "a code such as US or DE-NW".into() } else { format!("one of {}", known.join(", ")) };
        user!("--holidays {code} is neither a file nor a built-in calendar; give a file of dates, or {codes}")
    })
}

impl Extras {
    pub fn open(settings: &Settings, holidays_given: bool, earlier: Option<&History>) -> Result<Self> {
        let mut calendar = None;
        let holidays = match &settings.flags.model.holidays {
            // The settings have made any file's name a whole path.
            Some(code) if Calendar::may_be_named(code) => {
                let Calendar { years, days } = built_in(code)?;
                calendar = Some((code.clone(), years));
                Some(days)
            }
            // An update needs only the run before it, which has the dates.
            Some(path) if !holidays_given && Location::parse(path)?.file()?.is_none() => None,
            Some(path) => Some(read_holidays(path, settings.clock.zone)?),
            None => None,
        };
        let covariates = CovariateFiles::open(settings)?;
        if let Some(CovariateFiles { path, layout, .. }) = &covariates {
            if holidays.is_some() && layout.names.iter().any(|name| name.eq_ignore_ascii_case("holiday")) {
                refuse!("{path} has a column called holiday, which --holidays also makes; rename it");
            }
            let kind = |by_series: bool| if by_series { "by cell" } else { "for all cells" };
            if let Some(saved) = earlier.filter(|saved| {
                saved.covariate_names != layout.names || saved.shared_covariates.is_some() == layout.by_series
            }) {
                let given = kind(layout.by_series);
                let had = kind(saved.shared_covariates.is_none());
                refuse!(
                    "{path} has {:?} {given}, but the saved models have {:?} {had}; give the same columns",
                    layout.names,
                    saved.covariate_names
                );
            }
        }
        Ok(Self { holidays, calendar, covariates })
    }

    pub fn add_to(&self, history: &mut History, options: &Options, keys: &Keys) -> Result<()> {
        if let Some((code, years)) = &self.calendar {
            let ends = [history.earlier_bins, history.end() + options.ahead - 1];
            let year =
                |number| DateTime::from_timestamp(history.start_of(number).seconds(), 0).map_or(0, |time| time.year());
            if let Some(year) = ends.map(year).into_iter().find(|year| !years.contains(year)) {
                let first = years.start();
                let last = years.end();
                refuse!(
                    "the calendar {code} covers {first} to {last}, and not {year}; give --holidays a file of dates"
                );
            }
        }
        if let Some(days) = &self.holidays {
            // Days that are already modelled stay as they were.
            let first_new =
                history.bins().nth(history.earlier_bins - history.forgotten).map_or(i64::MIN, |bin| bin.day);
            let earlier = history.holidays.take();
            let new = days.range(earlier.as_ref().map_or(i64::MIN, |_| first_new)..);
            history.holidays =
                Some(earlier.iter().flat_map(|days| days.range(..first_new)).chain(new).copied().collect());
        }
        let Some(covariates) = &self.covariates else { return Ok(()) };
        history.covariate_names = covariates.layout.names.clone();
        history.shared_covariates =
            if covariates.layout.by_series { None } else { Some(shared_values(covariates, history, options, keys)?) };
        Ok(())
    }
}

/// The earlier bins' values, followed by those for this run's bins and the ones ahead.
fn shared_values(
    CovariateFiles { path, files, layout }: &CovariateFiles,
    history: &History,
    options: &Options,
    keys: &Keys,
) -> Result<Vec<f64>> {
    let width = layout.names.len();
    let bins = history.feed.len() + options.ahead;
    let mut values = history.shared_covariates.clone().unwrap_or_default();
    values.resize(bins * width, f64::NAN);
    let keys = KeyFormat { keys: keys.clone(), grid: None };
    let mut reader = CovariateReader::new(
        layout,
        keys,
        history.clock,
        Workload::of(files.iter().cloned().map(Piece::from).collect()),
    );
    let index = BinIndex::new(history, options.ahead);
    let mut given = vec![false; bins];
    while let Some(batch) = futures::executor::block_on(reader.next_batch())? {
        for (row, &start) in batch.starts.iter().enumerate() {
            let start = Timestamp::from_micros(start);
            let Some(t) = index.new_bin_at(start) else { continue };
            if std::mem::replace(&mut given[t], true) {
                refuse!(
                    "{path} has two rows for the bin at {}; keep one, or add a cell column",
                    Timestamp::from(start)
                );
            }
            values[t * width..].iter_mut().zip(&batch.values).for_each(|(value, column)| *value = column[row]);
        }
    }
    let first_needed = history.earlier_bins.max(options.train.min(history.end())) - history.forgotten;
    if let Some(gap) = (first_needed * width..values.len()).find(|&at| values[at].is_nan()) {
        let name = quoted(&layout.names[gap % width]);
        let start = Timestamp::from(history.start_of(history.forgotten + gap / width));
        refuse!(
            "{path} has no value of {name} for the bin at {start}; give one for every bin up to the end of --ahead"
        );
    }
    // No bin of the training window is forecast, so a gap there takes the value before it, or else after.
    let forward = (width..values.len()).map(|at| (at, at - width));
    for (at, from) in forward.clone().chain(forward.rev().map(|(later, earlier)| (earlier, later))) {
        if values[at].is_nan() {
            values[at] = values[from];
        }
    }
    Ok(values)
}

//! Reads a run's tables into a few numbers for each series.

use std::collections::BTreeMap;

use super::rows::read_rows;
use super::subject::Subject;
use crate::error::Result;
use crate::input::KeyReader;
use crate::store::{KeyValue, Table, interval_label};
use throng_core::model::{Absent, BinState, Event};
use throng_core::time::Timestamp;

/// The slider has at most this many steps.
const MOST_STEPS: usize = 48;
/// The most events in the table, and on one chart.
pub const LISTED_EVENTS: usize = 300;

/// What the page shows of one series, short of a chart.
#[derive(Clone, Default)]
pub struct Series {
    /// The mean count, and the share of observed bins with nobody.
    pub mean: f64,
    pub zeros: f64,
    /// At the shortest horizon.
    pub mae: Option<f64>,
    /// Places in `AllSeries::words`.
    pub family: Option<usize>,
    pub status: Option<usize>,
    /// The mean forecast in each step of the slider.
    pub ahead: Vec<f32>,
}

/// Every series of a run, by the number that `keys` gives it, with the metrics and events of them all.
pub struct AllSeries {
    pub keys: KeyReader,
    pub series: Vec<Series>,
    pub words: Vec<String>,
    /// Bins in a step of the slider, and its steps.
    pub step: usize,
    pub steps: usize,
    /// For each horizon and each of `metric_names`: the sum over scored bins, with `rmse` squared,
    /// and the number of bins.
    pub horizons: BTreeMap<u64, Vec<[f64; 2]>>,
    pub metric_names: Vec<String>,
    /// The strongest first.
    pub events: Vec<(u32, Event)>,
}

fn entry(series: &mut Vec<Series>, number: u32) -> &mut Series {
    if series.len() <= number as usize {
        series.resize(number as usize + 1, Series::default());
    }
    &mut series[number as usize]
}

impl AllSeries {
    /// Makes one pass over each of the run's models, counts, metrics, forecasts and anomalies.
    pub fn read(subject: &Subject) -> Result<Self> {
        let ahead = subject.bins.len() - subject.past;
        let hour = subject.settings.clock.width.per_day().div_ceil(24);
        let step = hour * ahead.div_ceil(hour).div_ceil(MOST_STEPS).max(1);
        let intervals = subject.settings.options.iter().flat_map(|options| &options.intervals);
        let by_interval = intervals
            .flat_map(|&percent| ["coverage", "pit"].map(|kind| format!("{kind}_{}", interval_label(percent))));
        let mut all = Self {
            keys: KeyReader::new(&subject.run.manifest.keys, subject.settings.grid),
            series: Vec::new(),
            words: Vec::new(),
            step,
            steps: ahead.div_ceil(step),
            horizons: BTreeMap::new(),
            metric_names: ["mae", "rmse", "naive_mae"].map(String::from).into_iter().chain(by_interval).collect(),
            events: Vec::new(),
        };
        all.read_models(subject)?;
        all.read_counts(subject)?;
        all.read_metrics(subject)?;
        all.read_forecasts(subject)?;
        all.read_events(subject)?;
        all.series.resize(all.keys.names.count(), Series::default());
        Ok(all)
    }

    fn read_models(&mut self, subject: &Subject) -> Result<()> {
        read_rows(&subject.run.files(Table::Models)?, &mut self.keys, &[], &["family", "status"], |rows| {
            for (row, &number) in rows.series.iter().enumerate() {
                let [family, status] = [0, 1].map(|column| {
                    let word = rows.texts[column][row];
                    self.words.iter().position(|known| known == word).or_else(|| {
                        self.words.push(word.into());
                        Some(self.words.len() - 1)
                    })
                });
                *entry(&mut self.series, number) = Series { family, status, ..Series::default() };
            }
        })
    }

    fn read_counts(&mut self, subject: &Subject) -> Result<()> {
        let observed = subject.state.history.new_bins().filter(|(_, state)| *state == BinState::Observed);
        let observed: hashbrown::HashSet<i64> = observed.map(|(bin, _)| bin.start.seconds()).collect();
        // For each series: its total, its occupied bins, its null ones and its rows.
        let mut sums = vec![[0.0; 4]; self.series.len()];
        read_rows(&subject.run.files(Table::Counts)?, &mut self.keys, &["bin_start", "count"], &[], |rows| {
            for ((&number, &start), &count) in rows.series.iter().zip(&rows.numbers[0]).zip(&rows.numbers[1]) {
                sums.resize(sums.len().max(number as usize + 1), [0.0; 4]);
                if observed.contains(&(start as i64)) {
                    let own = [count.max(0.0), f64::from(count > 0.0), f64::from(count.is_nan()), 1.0];
                    sums[number as usize].iter_mut().zip(own).for_each(|(sum, own)| *sum += own);
                }
            }
        })?;
        let has_zeros = subject.settings.flags.counts.absent != Some(Absent::Missing);
        for (number, [total, occupied, null, rows]) in (0..).zip(sums) {
            let bins = (if has_zeros { observed.len() as f64 } else { rows } - null).max(1.0);
            let series = entry(&mut self.series, number);
            (series.mean, series.zeros) = (total / bins, 1.0 - occupied / bins);
        }
        Ok(())
    }

    fn read_metrics(&mut self, subject: &Subject) -> Result<()> {
        let shortest = subject
            .settings
            .options
            .as_ref()
            .and_then(|options| options.horizons.first())
            .map_or(0.0, |&horizon| horizon as f64);
        let columns: Vec<&str> =
            ["horizon", "n"].into_iter().chain(self.metric_names.iter().map(String::as_str)).collect();
        read_rows(&subject.run.files(Table::Metrics)?, &mut self.keys, &columns, &[], |rows| {
            for (row, &number) in rows.series.iter().enumerate().filter(|&(row, _)| rows.numbers[1][row] > 0.0) {
                let horizon = rows.numbers[0][row];
                let n = rows.numbers[1][row];
                let sums = self.horizons.entry(horizon as u64).or_insert_with(|| vec![[0.0; 2]; columns.len() - 2]);
                for (([sum, bins], column), &name) in sums.iter_mut().zip(&rows.numbers[2..]).zip(&columns[2..]) {
                    if !column[row].is_nan() {
                        *sum += n * if name == "rmse" { column[row] * column[row] } else { column[row] };
                        *bins += n;
                    }
                }
                if horizon == shortest {
                    entry(&mut self.series, number).mae = Some(rows.numbers[2][row]);
                }
            }
        })
    }

    fn read_forecasts(&mut self, subject: &Subject) -> Result<()> {
        let ahead = subject.bins.len() - subject.past;
        read_rows(&subject.run.files(Table::Forecasts)?, &mut self.keys, &["horizon", "mean"], &[], |rows| {
            for ((&number, &horizon), &mean) in rows.series.iter().zip(&rows.numbers[0]).zip(&rows.numbers[1]) {
                let series = entry(&mut self.series, number);
                let step = (horizon as usize).saturating_sub(1) / self.step;
                series.ahead.resize(self.steps, 0.0);
                if horizon as usize <= ahead {
                    series.ahead[step] += (mean / self.step.min(ahead - step * self.step) as f64) as f32;
                }
            }
        })
    }

    fn read_events(&mut self, subject: &Subject) -> Result<()> {
        let columns = ["first_bin", "last_bin", "observed", "expected", "p_value"];
        read_rows(&subject.run.files(Table::Anomalies)?, &mut self.keys, &columns, &["direction"], |rows| {
            for (row, &number) in rows.series.iter().enumerate() {
                let [first, last, observed, expected, p_value] =
                    [0, 1, 2, 3, 4].map(|column| rows.numbers[column][row]);
                let surge = rows.texts[0][row] == "surge";
                self.events.push((
                    number,
                    Event {
                        first_bin: Timestamp::from_seconds(first as i64),
                        last_bin: Timestamp::from_seconds(last as i64),
                        surge,
                        observed,
                        expected,
                        p_value,
                    },
                ));
            }
        })?;
        let key = |number: u32| self.keys.names.get(number);
        self.events.sort_by(|(a, x), (b, y)| {
            y.strength().total_cmp(&x.strength()).then((key(*a), x.first_bin).cmp(&(key(*b), y.first_bin)))
        });
        Ok(())
    }

    /// A series' key as people read it.
    pub fn label(&self, subject: &Subject, number: u32) -> String {
        self.keys.format.keys.label(self.keys.names.get(number), subject.settings.grid)
    }

    /// A series' cell, or a flow's origin and destination.
    pub fn key(&self, number: u32) -> impl Iterator<Item = KeyValue<'_>> {
        self.keys.format.keys.unpack(self.keys.names.get(number))
    }

    /// The flows between two different cells, the one with the largest mean first.
    pub fn busiest_moves(&self) -> impl Iterator<Item = u32> {
        let flows = self.top(if self.keys.format.keys.is_flow() { usize::MAX } else { 0 }, |series| series.mean);
        flows.into_iter().filter(|&number| self.key(number).next() != self.key(number).last())
    }

    /// The series with the largest positive values, the largest first.
    pub fn top(&self, how_many: usize, value: impl Fn(&Series) -> f64) -> Vec<u32> {
        let mut all: Vec<(f64, u32)> =
            self.series.iter().map(value).zip(0..).filter(|(value, _)| *value > 0.0).collect();
        all.sort_by(|a, b| b.0.total_cmp(&a.0).then_with(|| self.keys.names.get(a.1).cmp(self.keys.names.get(b.1))));
        all.into_iter().take(how_many).map(|(_, number)| number).collect()
    }
}

//! Reads a run's tables into a few numbers for each series.

use std::collections::BTreeMap;

use throng_core::model::{BinState, Event};
use throng_core::time::Timestamp;

use super::metrics::{IntervalColumns, PooledMetrics};
use super::rows::{WantedColumns, read_rows};
use super::subject::Subject;
use crate::error::Result;
use crate::input::KeyReader;
use crate::store::{KeyValue, Table};

/// The most frames on the map's slider.
const MOST_FRAMES: usize = 48;

/// What the page shows of one series, short of a chart.
#[derive(Clone, Default)]
pub struct SeriesSummary {
    /// The mean count over the observed bins.
    pub mean: f64,
    /// The share of the observed bins with nobody.
    pub zero_share: f64,
    /// The mean absolute error at the shortest horizon.
    pub mae: Option<f64>,
    /// The model's family, as an index into [`AllSeries::words`].
    pub family: Option<usize>,
    /// The model's status, as an index into [`AllSeries::words`].
    pub status: Option<usize>,
    /// The mean forecast in each frame of the slider.
    pub ahead: Vec<f32>,
}

/// How the map's slider divides the bins ahead into frames.
#[derive(Clone, Copy)]
pub struct Slider {
    /// The bins in every frame but the last, which may have fewer.
    pub bins_per_frame: usize,
    pub frames: usize,
}

impl Slider {
    /// Makes frames of about an hour, or of as many hours as keep them few enough.
    fn of(subject: &Subject) -> Self {
        let bins_per_hour = subject.settings.clock.width.per_day().div_ceil(24);
        let hours_ahead = subject.ahead().div_ceil(bins_per_hour);
        let bins_per_frame = bins_per_hour * hours_ahead.div_ceil(MOST_FRAMES).max(1);
        Self {
            bins_per_frame,
            frames: subject.ahead().div_ceil(bins_per_frame),
        }
    }
}

/// An anomaly, with the number of its series.
pub struct SeriesEvent {
    pub series: u32,
    pub event: Event,
}

/// One series' rows of `counts` in the observed bins, summed.
#[derive(Clone, Default)]
struct CountSums {
    total: f64,
    rows: f64,
    /// The rows with a count above zero.
    occupied: f64,
    /// The rows with no count.
    nulls: f64,
}

impl CountSums {
    /// Adds a row's count, which is NaN for null.
    fn add(&mut self, count: f64) {
        self.rows += 1.0;
        if count.is_nan() {
            self.nulls += 1.0;
        } else if count > 0.0 {
            self.total += count;
            self.occupied += 1.0;
        }
    }
}

/// Every series of a run, by the number that `keys` gives it, with the metrics and events of them
/// all.
pub struct AllSeries {
    pub keys: KeyReader,
    pub series: Vec<SeriesSummary>,
    /// The names of the families and statuses, each once.
    pub words: Vec<String>,
    pub slider: Slider,
    /// The metrics of all series together, by the horizon in bins.
    pub horizons: BTreeMap<u64, PooledMetrics>,
    /// The anomalies, the strongest first.
    pub events: Vec<SeriesEvent>,
}

/// The item of a series in a list by series, which grows to have one.
fn item_of<T: Clone + Default>(items: &mut Vec<T>, number: u32) -> &mut T {
    let index = number as usize;
    if items.len() <= index {
        items.resize(index + 1, T::default());
    }
    &mut items[index]
}

/// The index of a word in a list, to which it is added if it is new.
fn word_index(words: &mut Vec<String>, word: &str) -> usize {
    if let Some(index) = words.iter().position(|known| known == word) {
        return index;
    }
    words.push(word.into());
    words.len() - 1
}

impl AllSeries {
    /// Makes one pass over each of the run's models, counts, metrics, forecasts and anomalies.
    pub fn read(subject: &Subject) -> Result<Self> {
        let mut all = Self {
            keys: KeyReader::new(&subject.run.manifest.keys, subject.settings.grid),
            series: Vec::new(),
            words: Vec::new(),
            slider: Slider::of(subject),
            horizons: BTreeMap::new(),
            events: Vec::new(),
        };

        all.read_models(subject)?;
        all.read_counts(subject)?;
        all.read_metrics(subject)?;
        all.read_forecasts(subject)?;
        all.read_events(subject)?;
        all.series
            .resize(all.keys.names.count(), SeriesSummary::default());
        Ok(all)
    }

    fn read_models(&mut self, subject: &Subject) -> Result<()> {
        let wanted = WantedColumns {
            numbers: &[],
            texts: &["family", "status"],
        };
        read_rows(
            &subject.run.files(Table::Models)?,
            &mut self.keys,
            wanted,
            |rows| {
                let families = rows.texts("family");
                let statuses = rows.texts("status");
                for (row, &number) in rows.series.iter().enumerate() {
                    let series = item_of(&mut self.series, number);
                    series.family = Some(word_index(&mut self.words, families[row]));
                    series.status = Some(word_index(&mut self.words, statuses[row]));
                }
            },
        )
    }

    fn read_counts(&mut self, subject: &Subject) -> Result<()> {
        let observed = subject
            .state
            .history
            .new_bins()
            .filter(|(_, state)| *state == BinState::Observed);
        let observed: hashbrown::HashSet<Timestamp> = observed.map(|(bin, _)| bin.start).collect();

        let mut all_sums = vec![CountSums::default(); self.series.len()];
        let wanted = WantedColumns {
            numbers: &["bin_start", "count"],
            texts: &[],
        };
        read_rows(
            &subject.run.files(Table::Counts)?,
            &mut self.keys,
            wanted,
            |rows| {
                let starts = rows.times("bin_start");
                let counts = rows.numbers("count");
                for (row, &number) in rows.series.iter().enumerate() {
                    let sums = item_of(&mut all_sums, number);
                    if observed.contains(&starts[row]) {
                        sums.add(counts[row]);
                    }
                }
            },
        )?;

        for (number, sums) in (0..).zip(all_sums) {
            let bins = if subject.absent_is_zero() {
                observed.len() as f64
            } else {
                sums.rows
            };
            let known_bins = (bins - sums.nulls).max(1.0);
            let series = item_of(&mut self.series, number);
            series.mean = sums.total / known_bins;
            series.zero_share = 1.0 - sums.occupied / known_bins;
        }
        Ok(())
    }

    fn read_metrics(&mut self, subject: &Subject) -> Result<()> {
        let shortest = subject
            .settings
            .options
            .as_ref()
            .and_then(|options| options.horizons.first());
        let shortest = shortest.map_or(0.0, |&horizon| horizon as f64);
        let intervals: Vec<_> = subject
            .intervals()
            .iter()
            .copied()
            .map(IntervalColumns::new)
            .collect();
        let mut columns = PooledMetrics::columns(&intervals);
        columns.push("horizon");

        let wanted = WantedColumns {
            numbers: &columns,
            texts: &[],
        };
        read_rows(
            &subject.run.files(Table::Metrics)?,
            &mut self.keys,
            wanted,
            |rows| {
                let horizons = rows.numbers("horizon");
                let scored_bins = rows.numbers("n");
                let errors = rows.numbers("mae");
                for (row, &number) in rows.series.iter().enumerate() {
                    if scored_bins[row] > 0.0 {
                        self.horizons
                            .entry(horizons[row] as u64)
                            .or_default()
                            .add(rows, row, &intervals);
                        if horizons[row] == shortest {
                            item_of(&mut self.series, number).mae = Some(errors[row]);
                        }
                    }
                }
            },
        )
    }

    fn read_forecasts(&mut self, subject: &Subject) -> Result<()> {
        let ahead = subject.ahead();
        let Slider {
            bins_per_frame,
            frames,
        } = self.slider;

        let wanted = WantedColumns {
            numbers: &["horizon", "mean"],
            texts: &[],
        };
        read_rows(
            &subject.run.files(Table::Forecasts)?,
            &mut self.keys,
            wanted,
            |rows| {
                let horizons = rows.numbers("horizon");
                let means = rows.numbers("mean");
                for (row, &number) in rows.series.iter().enumerate() {
                    let series = item_of(&mut self.series, number);
                    series.ahead.resize(frames, 0.0);

                    let horizon = horizons[row] as usize;
                    if horizon <= ahead {
                        let frame = horizon.saturating_sub(1) / bins_per_frame;
                        let bins_in_frame = bins_per_frame.min(ahead - frame * bins_per_frame);
                        series.ahead[frame] += (means[row] / bins_in_frame as f64) as f32;
                    }
                }
            },
        )
    }

    fn read_events(&mut self, subject: &Subject) -> Result<()> {
        let numbers = &["first_bin", "last_bin", "observed", "expected", "p_value"];
        let wanted = WantedColumns {
            numbers,
            texts: &["direction"],
        };
        read_rows(
            &subject.run.files(Table::Anomalies)?,
            &mut self.keys,
            wanted,
            |rows| {
                let first_bins = rows.times("first_bin");
                let last_bins = rows.times("last_bin");
                for (row, &series) in rows.series.iter().enumerate() {
                    let event = Event {
                        first_bin: first_bins[row],
                        last_bin: last_bins[row],
                        surge: rows.texts("direction")[row] == "surge",
                        observed: rows.numbers("observed")[row],
                        expected: rows.numbers("expected")[row],
                        p_value: rows.numbers("p_value")[row],
                    };
                    self.events.push(SeriesEvent { series, event });
                }
            },
        )?;

        // Ties go by key and then by time, so that the order does not depend on the files'.
        let names = &self.keys.names;
        self.events.sort_by(|a, b| {
            let by_strength = b.event.strength().total_cmp(&a.event.strength());
            let by_key = names.get(a.series).cmp(names.get(b.series));
            by_strength
                .then(by_key)
                .then(a.event.first_bin.cmp(&b.event.first_bin))
        });
        Ok(())
    }

    /// A series' key as people read it.
    pub fn label(&self, subject: &Subject, number: u32) -> String {
        self.keys
            .format
            .keys
            .label(self.keys.names.get(number), subject.settings.grid)
    }

    /// A series' cell, or a flow's origin and destination.
    pub fn key(&self, number: u32) -> impl Iterator<Item = KeyValue<'_>> {
        self.keys.format.keys.unpack(self.keys.names.get(number))
    }

    /// The flows between two different cells, the one with the largest mean first. Other runs have
    /// none.
    pub fn busiest_moves(&self) -> impl Iterator<Item = u32> {
        let is_flow = self.keys.format.keys.is_flow();
        let flows = if is_flow {
            self.top(usize::MAX, |series| series.mean)
        } else {
            Vec::new()
        };
        flows
            .into_iter()
            .filter(|&number| self.key(number).next() != self.key(number).last())
    }

    /// The series with the largest positive values, the largest first. Ties go by key.
    pub fn top(&self, how_many: usize, value: impl Fn(&SeriesSummary) -> f64) -> Vec<u32> {
        let values: Vec<f64> = self.series.iter().map(value).collect();
        let value_of = |number: u32| values[number as usize];
        let key_of = |number: u32| self.keys.names.get(number);

        let mut numbers: Vec<u32> = (0..values.len() as u32)
            .filter(|&number| value_of(number) > 0.0)
            .collect();
        numbers.sort_by(|&a, &b| {
            value_of(b)
                .total_cmp(&value_of(a))
                .then_with(|| key_of(a).cmp(key_of(b)))
        });
        numbers.truncate(how_many);
        numbers
    }
}

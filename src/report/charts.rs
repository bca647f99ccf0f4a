//! The fan charts' data, and the table of anomalies that links to them.

use std::collections::HashMap;

use serde_json::{Value, json};
use throng_core::model::Event;

use super::rounding::rounded;
use super::rows::{WantedColumns, read_rows};
use super::series::{AllSeries, SeriesEvent};
use super::subject::Subject;
use crate::engine::Engine;
use crate::error::{Error, Result};
use crate::forecast::one_step_history;
use crate::input::KeyReader;
use crate::store::{Entry, Table, interval_label};

/// How many series are charted for each reason. Twice as many are charted for their anomalies.
const OF_EACH_KIND: usize = 12;
/// The most events in the table, and on one chart.
const LISTED_EVENTS: usize = 300;

/// A series that has a chart, with the reasons for charting it.
struct ChartedSeries {
    number: u32,
    reasons: Vec<&'static str>,
}

/// The series that have charts, in the order of the charts.
pub struct Charted(Vec<ChartedSeries>);

impl Charted {
    /// The index of a series' chart, if it has one.
    pub fn chart_of(&self, series: u32) -> Option<usize> {
        self.series().position(|number| number == series)
    }

    /// The numbers of the charted series, in the order of the charts.
    pub fn series(&self) -> impl Iterator<Item = u32> {
        self.0.iter().map(|series| series.number)
    }

    /// Charts these series. One that has a chart already gains the reason.
    fn add(&mut self, reason: &'static str, numbers: &[u32]) {
        for &number in numbers {
            match self.0.iter_mut().find(|series| series.number == number) {
                Some(series) if series.reasons.contains(&reason) => {}
                Some(series) => series.reasons.push(reason),
                None => self.0.push(ChartedSeries {
                    number,
                    reasons: vec![reason],
                }),
            }
        }
    }
}

/// Chooses the series to chart: those that were `asked` for, then the busiest, the worst forecast,
/// and those with the strongest anomalies.
pub fn choose(all: &AllSeries, asked: &[u32]) -> Charted {
    // The least positive number lets in a series whose mean is zero.
    let mut busiest = all.top(OF_EACH_KIND, |series| series.mean + f64::MIN_POSITIVE);
    busiest.extend(all.busiest_moves().take(OF_EACH_KIND));
    let worst = all.top(OF_EACH_KIND, |series| series.mae.unwrap_or(0.0));

    let mut eventful = Vec::new();
    for event in &all.events {
        if eventful.len() < 2 * OF_EACH_KIND && !eventful.contains(&event.series) {
            eventful.push(event.series);
        }
    }

    let mut charted = Charted(Vec::new());
    charted.add("requested", asked);
    charted.add("busiest", &busiest);
    charted.add("worst forecast", &worst);
    charted.add("anomaly", &eventful);
    charted
}

/// Some columns of a table, as lines for the charts. A line has a value for each charted bin.
struct ChartLines {
    /// Each column's lines, one for each chart.
    columns: HashMap<String, Vec<Vec<f64>>>,
}

impl ChartLines {
    /// Reads the lines of the series with these packed keys. A bin with no row gets the value
    /// `absent`.
    fn read(
        subject: &Subject,
        files: &[Entry],
        keys: &[Vec<u8>],
        names: &[&str],
        absent: f64,
    ) -> Result<Self> {
        // The charted series are numbered first, so a series' number is its chart's index.
        let mut reader = KeyReader::new(&subject.run.manifest.keys, subject.settings.grid);
        for key in keys {
            reader.names.number(key);
        }
        let blank = vec![vec![absent; subject.bins.len()]; keys.len()];
        let mut columns: HashMap<_, _> = names
            .iter()
            .map(|name| (name.to_string(), blank.clone()))
            .collect();

        let numbers = [&["bin_start"], names].concat();
        read_rows(
            files,
            &mut reader,
            WantedColumns {
                numbers: &numbers,
                texts: &[],
            },
            |rows| {
                let starts = rows.times("bin_start");
                for (row, &series) in rows.series.iter().enumerate() {
                    let chart = series as usize;
                    if chart < keys.len()
                        && let Some(bin) = subject.bin_index(starts[row])
                    {
                        for (name, lines) in &mut columns {
                            lines[chart][bin] = rows.numbers(name)[row];
                        }
                    }
                }
            },
        )?;
        Ok(Self { columns })
    }

    fn line(&self, column: &str, chart: usize) -> &[f64] {
        &self.columns[column][chart]
    }
}

/// A forecast interval that is drawn as a band, with the names of its bounds' columns.
struct Band {
    percent: f64,
    lo: String,
    hi: String,
}

impl Band {
    fn new(percent: f64) -> Self {
        let label = interval_label(percent);
        Self {
            percent,
            lo: format!("lo_{label}"),
            hi: format!("hi_{label}"),
        }
    }

    /// The bands of a run's first interval and its last.
    fn outermost(intervals: &[f64]) -> Vec<Self> {
        match *intervals {
            [] => Vec::new(),
            [only] => vec![Self::new(only)],
            [first, .., last] => vec![Self::new(first), Self::new(last)],
        }
    }
}

/// The charts' medians and bands, through the past and ahead.
struct Fans {
    bands: Vec<Band>,
    lines: ChartLines,
}

impl Fans {
    /// Reads the run's forecasts. Past ones are made again one bin ahead, which is what needs the
    /// engine.
    fn read(engine: &mut Engine, subject: &Subject, keys: &[Vec<u8>]) -> Result<Self> {
        let bands = Band::outermost(subject.intervals());
        let mut columns = vec!["median"];
        for band in &bands {
            columns.push(&band.lo);
            columns.push(&band.hi);
        }

        let scratch = tempfile::tempdir()
            .map_err(|cause| Error::Io(format!("cannot make a temporary folder: {cause}")))?;
        let mut files = one_step_history(
            engine,
            &scratch.path().to_path_buf().into(),
            &subject.run,
            &subject.state,
            keys.iter().cloned().collect(),
        )?;
        files.extend(subject.run.files(Table::Forecasts)?);

        let lines = ChartLines::read(subject, &files, keys, &columns, f64::NAN)?;
        Ok(Self { bands, lines })
    }

    fn line_json(&self, column: &str, chart: usize) -> Value {
        whole_numbers(self.lines.line(column, chart))
    }

    fn bands_json(&self, chart: usize) -> Vec<Value> {
        let band_json = |band: &Band| {
            json!({
                "percent": band.percent,
                "lo": self.line_json(&band.lo, chart),
                "hi": self.line_json(&band.hi, chart),
            })
        };
        self.bands.iter().map(band_json).collect()
    }
}

/// A line as integers, with null for NaN.
fn whole_numbers(line: &[f64]) -> Value {
    line.iter()
        .map(|&count| (!count.is_nan()).then_some(count as i64))
        .collect()
}

/// The past of a line of counts, with null where the bin is missing from the feed.
fn observed_json(subject: &Subject, counts: &[f64]) -> Value {
    let bins = subject.totals().zip(counts);
    let observed: Vec<f64> = bins
        .map(|(total, &count)| if total.is_some() { count } else { f64::NAN })
        .collect();
    whole_numbers(&observed)
}

/// The page's data for each chart.
pub fn charts(
    engine: &mut Engine,
    subject: &Subject,
    all: &AllSeries,
    charted: &Charted,
) -> Result<Value> {
    let keys: Vec<Vec<u8>> = charted
        .series()
        .map(|number| all.keys.names.get(number).into())
        .collect();
    let absent = if subject.absent_is_zero() {
        0.0
    } else {
        f64::NAN
    };
    let counts = ChartLines::read(
        subject,
        &subject.run.files(Table::Counts)?,
        &keys,
        &["count"],
        absent,
    )?;
    let has_models = subject.settings.options.is_some();
    let fans = if has_models {
        Some(Fans::read(engine, subject, &keys)?)
    } else {
        None
    };

    let mut charts = Vec::new();
    for (chart, ChartedSeries { number, reasons }) in charted.0.iter().enumerate() {
        let series = &all.series[*number as usize];
        let events = all
            .events
            .iter()
            .filter(|listed| listed.series == *number)
            .take(LISTED_EVENTS);
        charts.push(json!({
            "label": all.label(subject, *number),
            "reasons": reasons,
            "family": series.family.map(|word| &all.words[word]),
            "status": series.status.map(|word| &all.words[word]),
            "mean": rounded(series.mean),
            "mae": series.mae.map(rounded),
            "observed": observed_json(subject, counts.line("count", chart)),
            "median": fans.as_ref().map(|fans| fans.line_json("median", chart)),
            "bands": fans.as_ref().map_or_else(Vec::new, |fans| fans.bands_json(chart)),
            "events": events.map(|listed| event_json(subject, &listed.event)).collect::<Value>(),
        }));
    }
    Ok(charts.into())
}

fn event_json(subject: &Subject, event: &Event) -> Value {
    let clock = subject.settings.clock;
    json!({
        "from": clock.zone.text(event.first_bin),
        "to": clock.zone.text(clock.end_of(event.last_bin)),
        "direction": event.direction(),
        "observed": event.observed,
        "expected": (event.expected * 10.0).round() / 10.0,
        "p": rounded(event.p_value),
    })
}

/// The table of the strongest events, with how many there are in all. Null for a run with no
/// models.
pub fn anomalies(subject: &Subject, all: &AllSeries, charted: &Charted) -> Value {
    if subject.settings.options.is_none() {
        return Value::Null;
    }

    let mut rows = Vec::new();
    for SeriesEvent { series, event } in all.events.iter().take(LISTED_EVENTS) {
        let mut row = event_json(subject, event);
        row["label"] = all.label(subject, *series).into();
        row["chart"] = charted.chart_of(*series).into();
        rows.push(row);
    }
    json!({ "total": all.events.len(), "rows": rows })
}

//! The fan charts' data, and the table of anomalies that links to them.

use serde_json::{Value, json};

use super::rounding::rounded;
use super::rows::read_rows;
use super::series::{AllSeries, LISTED_EVENTS};
use super::subject::Subject;
use crate::engine::Engine;
use crate::error::{Error, Result};
use crate::input::KeyReader;
use crate::job::one_step_history;
use crate::store::{Entry, Table, interval_label};
use throng_core::model::Absent;
use throng_core::model::Event;

const OF_EACH_KIND: usize = 12;

/// The charted series, each with the reasons for charting it.
pub struct Charted(Vec<(u32, Vec<&'static str>)>);

impl Charted {
    /// The index of a series' chart. `None` if it has none.
    pub fn place(&self, series: u32) -> Option<usize> {
        self.0.iter().position(|(number, _)| *number == series)
    }

    /// Their numbers, in the order of the charts.
    pub fn series(&self) -> impl Iterator<Item = u32> {
        self.0.iter().map(|(number, _)| *number)
    }
}

/// The series that were `asked` for, then the busiest, the worst forecast, and those with the strongest anomalies.
pub fn choose(all: &AllSeries, asked: &[u32]) -> Charted {
    let mut eventful: Vec<u32> = Vec::new();
    for (number, _) in &all.events {
        if eventful.len() < 2 * OF_EACH_KIND && !eventful.contains(number) {
            eventful.push(*number);
        }
    }
    let mut busiest = all.top(OF_EACH_KIND, |series| series.mean + f64::MIN_POSITIVE);
    busiest.extend(all.busiest_moves().take(OF_EACH_KIND));
    let worst = all.top(OF_EACH_KIND, |series| series.mae.unwrap_or(0.0));
    let mut charted = Charted(Vec::new());
    for (reason, numbers) in
        [("requested", asked), ("busiest", &busiest), ("worst forecast", &worst), ("anomaly", &eventful)]
    {
        for &number in numbers {
            match charted.place(number) {
                Some(place) if charted.0[place].1.contains(&reason) => {}
                Some(place) => charted.0[place].1.push(reason),
                None => charted.0.push((number, vec![reason])),
            }
        }
    }
    charted
}

/// For each chart and column, a value for each charted bin.
struct ChartLines<'a> {
    subject: &'a Subject,
    /// Numbers the charted series first, so a series' number is its chart's place.
    keys: KeyReader,
    values: Vec<Vec<Vec<f64>>>,
}

impl<'a> ChartLines<'a> {
    fn new(subject: &'a Subject, keys: &[Vec<u8>], columns: usize, start: Vec<f64>) -> Self {
        let mut reader = KeyReader::new(&subject.run.manifest.keys, subject.settings.grid);
        keys.iter().for_each(|key| _ = reader.names.number(key));
        Self { subject, keys: reader, values: vec![vec![start; columns]; keys.len()] }
    }

    fn read(&mut self, files: &[Entry], columns: &[&str]) -> Result<()> {
        let charts = self.values.len();
        read_rows(files, &mut self.keys, &[&["bin_start"], columns].concat(), &[], |rows| {
            for (row, &chart) in rows.series.iter().enumerate().filter(|&(_, &chart)| (chart as usize) < charts) {
                let Some(place) = self.subject.place(rows.numbers[0][row] as i64) else { continue };
                for (line, column) in self.values[chart as usize].iter_mut().zip(&rows.numbers[1..]) {
                    line[place] = column[row];
                }
            }
        })
    }
}

fn whole(line: &[f64]) -> Value {
    line.iter().map(|&count| (!count.is_nan()).then_some(count as i64)).collect()
}

/// The page's data for each chart. Past forecasts are made again one bin ahead, which is what needs the engine.
pub fn charts(engine: &mut Engine, subject: &Subject, all: &AllSeries, charted: &Charted) -> Result<Value> {
    let keys: Vec<Vec<u8>> = charted.series().map(|number| all.keys.names.get(number).into()).collect();
    let absent = if subject.settings.flags.counts.absent == Some(Absent::Missing) { f64::NAN } else { 0.0 };
    let mut counts = ChartLines::new(subject, &keys, 1, vec![absent; subject.bins.len()]);
    counts.read(&subject.run.files(Table::Counts)?, &["count"])?;

    let mut bounds = Vec::new();
    let mut forecasts = None;
    if let Some(options) = &subject.settings.options {
        let ends = [options.intervals.first(), options.intervals.last().filter(|_| options.intervals.len() > 1)];
        bounds = ends
            .into_iter()
            .flatten()
            .map(|&percent| (percent, ["lo", "hi"].map(|side| format!("{side}_{}", interval_label(percent)))))
            .collect();
        let columns: Vec<&str> =
            ["median"].into_iter().chain(bounds.iter().flat_map(|(_, names)| names).map(String::as_str)).collect();
        let scratch =
            tempfile::tempdir().map_err(|cause| Error::Io(format!("cannot make a temporary folder: {cause}")))?;
        let past = one_step_history(
            engine,
            &scratch.path().to_path_buf().into(),
            &subject.run,
            &subject.state,
            keys.iter().cloned().collect(),
        )?;
        let lines =
            forecasts.insert(ChartLines::new(subject, &keys, columns.len(), vec![f64::NAN; subject.bins.len()]));
        lines.read(&[past, subject.run.files(Table::Forecasts)?].concat(), &columns)?;
    }
    let chart = |(place, (number, reasons)): (usize, &(u32, Vec<&str>))| {
        let series = &all.series[*number as usize];
        let lines = forecasts.as_ref().map(|lines| &lines.values[place]);
        let observed: Vec<f64> = subject
            .totals()
            .zip(&counts.values[place][0])
            .map(|(total, &count)| total.map_or(f64::NAN, |_| count))
            .collect();
        let bands = lines.into_iter().flat_map(|lines| lines[1..].chunks(2).zip(&bounds));
        let events = all.events.iter().filter(|(series, _)| series == number).take(LISTED_EVENTS);
        json!({
            "label": all.label(subject, *number),
            "reasons": reasons,
            "family": series.family.map(|word| &all.words[word]),
            "status": series.status.map(|word| &all.words[word]),
            "mean": rounded(series.mean),
            "mae": series.mae.map(rounded),
            "observed": whole(&observed),
            "median": lines.map(|lines| whole(&lines[0])),
            "bands": bands.map(|(pair, (percent, _))| json!({ "percent": percent, "lo": whole(&pair[0]), "hi": whole(&pair[1]) })).collect::<Value>(),
            "events": events.map(|(_, event)| event_json(subject, event)).collect::<Value>(),
        })
    };
    Ok(charted.0.iter().enumerate().map(chart).collect())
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

/// The table of the strongest events, with how many there are in all. Null for a run with no models.
pub fn anomalies(subject: &Subject, all: &AllSeries, charted: &Charted) -> Value {
    let rows = all.events.iter().take(LISTED_EVENTS).map(|(number, event)| {
        let mut row = event_json(subject, event);
        (row["label"], row["chart"]) = (all.label(subject, *number).into(), charted.place(*number).into());
        row
    });
    subject
        .settings
        .options
        .as_ref()
        .map_or(Value::Null, |_| json!({ "total": all.events.len(), "rows": rows.collect::<Value>() }))
}

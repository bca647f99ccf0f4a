//! Which columns of a count table contain its keys and its counts.

use datafusion::arrow::datatypes::{DataType, Schema};
use serde::{Deserialize, Serialize};
use throng_core::text::{DecimalMark, Role, number, plain};
use throng_core::time::Window;

use super::clock_changes::ClockChanges;
use crate::error::Result;
use crate::input::columns::{
    BIN_START, CELL, COUNT, DESTINATION, KEY, LAT, LON, NOT_SERIES, ORIGIN, is_unnamed, list,
};
use crate::input::condition::{ChunkFilter, FilterColumns};
use crate::input::file::Choice;
use crate::input::time::{FileTimes, TimeColumns};
use crate::input::{Filters, Header, InputFile, Snapshot, Summarised, Tally, TimeOptions};
use crate::store::Keys;

/// Where a count table's columns are, and how its times are written. A name is `None` to find it
/// among the usual ones.
#[derive(Debug, Clone, Serialize, Deserialize)]
pub struct CountColumns {
    pub time: Option<String>,
    pub key: Option<String>,
    pub count: Option<String>,
    /// The names of the columns of a text file with no header.
    pub names: Option<Vec<String>>,
    pub times: TimeOptions,
    /// Whether the order of rows tells the two passes of a repeated hour apart, so that no file may
    /// be shared out.
    pub in_order: bool,
}

/// Where some counts are in a batch.
pub struct SeriesColumns {
    pub counts: usize,
    pub key: SeriesKey,
}

/// What names the series that some counts belong to.
pub enum SeriesKey {
    /// The places of the key columns in a batch: one, or the origin's and the destination's.
    Columns(Vec<usize>),
    /// The counts are those of one series, which has their column's name.
    Name(String),
}

/// Where a file's times, keys and counts are in its batches.
pub struct CountPlan {
    pub times: FileTimes,
    pub series: Vec<SeriesColumns>,
    pub clock_changes: ClockChanges,
}

/// The roles of the key columns of a run's counts, or of its flows.
pub fn key_roles(flows: bool) -> &'static [Role<'static>] {
    if flows {
        &[ORIGIN, DESTINATION]
    } else {
        &[CELL]
    }
}

/// Whether a table with these columns is keyed by origin and destination.
fn is_of_flows(names: &[String], key: Role) -> bool {
    let has = |role: Role| role.best_fit(names).is_some();
    key.given.is_none() && !has(CELL) && has(ORIGIN) && has(DESTINATION)
}

/// The keys of a typed table, before any row is read. `key` is `--key-column`. With no key, they
/// are columns' names.
pub fn keys_among(schema: &Schema, key: &Option<String>) -> Keys {
    let names: Vec<String> = schema
        .fields()
        .iter()
        .map(|field| field.name().clone())
        .collect();
    let key = KEY.named(key);
    let flows = is_of_flows(&names, key);
    let roles = if flows { key_roles(true) } else { &[key] };

    let mut keys = Keys::counted(flows);
    for (column, role) in keys.0.iter_mut().zip(roles) {
        column.text = role
            .only_one(&names)
            .is_none_or(|at| !schema.field(at).data_type().is_numeric());
    }
    keys
}

/// Whether a column is mostly numbers, by its type or by its first values.
fn has_numbers(file: &InputFile, column: usize) -> bool {
    let is_a_number = |value: &&&str| {
        number(value, DecimalMark::Point)
            .or(number(value, DecimalMark::Comma))
            .is_some()
    };
    match file.data_type(column) {
        // A few words among them are faults, and are told with their rows.
        DataType::Utf8 if file.is_text() => {
            let sample = file.sample(column);
            sample.iter().filter(is_a_number).count() * 2 >= sample.len()
        }
        data_type => data_type.is_numeric() || data_type == DataType::Null,
    }
}

impl CountColumns {
    /// The columns of counts that throng wrote.
    pub const STORED: Self = Self {
        time: None,
        key: None,
        count: None,
        names: None,
        times: TimeOptions::STORED,
        in_order: false,
    };

    /// Tells which of a table's files may have a bin in the window. The others' rows are tallied.
    pub fn needed_files(
        &self,
        window: Window,
        table: &Snapshot,
        is_input: &dyn Fn(usize) -> bool,
        tally: &mut Tally,
    ) -> Vec<bool> {
        let time = TimeColumns::find(
            table,
            BIN_START.named(&self.time),
            &self.times,
            None,
            &table.top,
        )
        .ok();
        let columns = FilterColumns {
            time: time.as_ref(),
            ..FilterColumns::default()
        };
        ChunkFilter {
            times: &self.times,
            window,
            filters: &Filters::default(),
        }
        .needed_chunks(table, &columns, &table.top, is_input, tally)
    }

    /// The roles of a file's keys, if it has any.
    fn keys(&self, file: &InputFile) -> Vec<Role<'_>> {
        let key = KEY.named(&self.key);
        if is_of_flows(file.own_names(), key) {
            key_roles(true).into()
        } else if self.key.is_some() || file.has(key) || file.partition(key).is_some() {
            vec![key]
        } else {
            Vec::new()
        }
    }

    /// Selects the series of a file with no key: its one column of counts, or each of its columns.
    fn unkeyed(
        &self,
        file: &mut InputFile,
        times: &[usize],
        tally: &mut Tally,
    ) -> Result<Vec<SeriesColumns>> {
        let count = COUNT.named(&self.count);
        let names = file.own_names().to_vec();
        let is_left = |at: &usize| {
            !times.contains(at) && !is_unnamed(&names[*at]) && !NOT_SERIES.fits(&names[*at])
        };
        let mut left: Vec<usize> = (0..names.len()).filter(is_left).collect();

        // Beside other numbers, N is more likely the north gate.
        let has_counts = count
            .candidates(&names)
            .iter()
            .any(|&at| plain(&names[at]) != "n");
        let is_wide = !has_counts
            && self.count.is_none()
            && !left.is_empty()
            && left.iter().all(|&at| has_numbers(file, at))
            && !(file.has(LAT) && file.has(LON));
        let columns = if is_wide {
            std::mem::take(&mut left)
        } else {
            vec![file.find(count, tally)?]
        };

        let unread: Vec<String> = left
            .iter()
            .filter(|at| !columns.contains(at))
            .map(|&at| names[at].clone())
            .collect();
        if is_wide {
            tally.chose(count.name, "each column of numbers");
        } else if !unread.is_empty() && self.count.is_none() {
            tally.note("one series", || {
                format!(
                    "{} was read as one series, without its columns {}; if one of them is the key, pass --key-column",
                    file.location,
                    list(&unread)
                )
            });
        }
        tally.unkeyed.get_or_insert_with(|| list(&names));

        Ok(columns
            .into_iter()
            .map(|at| SeriesColumns {
                counts: file.select_column(at),
                key: SeriesKey::Name(names[at].clone()),
            })
            .collect())
    }
}

impl Choice for CountColumns {
    type Plan = CountPlan;

    fn header(&self) -> Header<'_> {
        let roles = vec![
            BIN_START.named(&self.time),
            COUNT.named(&self.count),
            KEY.named(&self.key),
            ORIGIN,
            DESTINATION,
        ];
        Header {
            roles,
            names: self.names.as_deref(),
        }
    }

    fn choose(&self, file: &mut InputFile, tally: &mut Tally) -> Result<CountPlan> {
        let mut times =
            FileTimes::choose(file, BIN_START.named(&self.time), &self.times, None, tally)?;
        times.find_unclear_times();

        let series = match &self.keys(file)[..] {
            [] => self.unkeyed(file, &times.columns.all(), tally)?,
            keys => {
                let counts = file.select(COUNT.named(&self.count), tally)?;
                let keys = keys
                    .iter()
                    .map(|&role| file.select_key(role, tally))
                    .collect::<Result<_>>()?;
                vec![SeriesColumns {
                    counts,
                    key: SeriesKey::Columns(keys),
                }]
            }
        };
        Ok(CountPlan {
            times,
            series,
            clock_changes: ClockChanges::default(),
        })
    }
}

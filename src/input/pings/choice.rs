//! How to read pings, and which of a file's columns and rows that takes.

use std::sync::Arc;

use datafusion::execution::SessionState;
use serde::{Deserialize, Serialize};
use throng_core::text::Role;
use throng_core::time::{Clock, Window};

use super::owners::OwnerCandidates;
use super::position::PositionColumns;
use crate::error::{Result, refuse};
use crate::input::columns::{AGENT, LAT, LON, TIME, list};
use crate::input::condition::{ChunkFilter, DegreeColumns, FilterColumns};
use crate::input::file::{Choice, RowFilter};
use crate::input::time::{FileTimes, TimeColumns};
use crate::input::{
    Condition, Filters, Header, InputFile, Snapshot, Summarised, Tally, TimeOptions,
};
use crate::store::Location;

/// The value of `--agent-from`.
#[derive(Debug, Clone, Copy, PartialEq, Serialize, Deserialize, clap::ValueEnum)]
#[serde(rename_all = "lowercase")]
pub enum AgentFrom {
    File,
    Folder,
}

/// What the user said of the columns.
#[derive(Debug, Clone, Default, PartialEq, Serialize, Deserialize)]
pub struct ColumnFlags {
    pub agent: Option<String>,
    pub lat: Option<String>,
    pub lon: Option<String>,
    pub time: Option<String>,
    /// The names of the columns of a text file with no header.
    pub names: Option<Vec<String>>,
    pub agent_from: Option<AgentFrom>,
}

/// How to read pings.
#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
pub struct PingFormat {
    pub columns: ColumnFlags,
    /// The input's paths as far as they are no patterns, for `--agent-from folder`.
    pub tops: Vec<Location>,
    pub times: TimeOptions,
    /// Whether longitudes past 180 are in the west, and not wrong.
    pub longitudes_to_360: bool,
    pub clock: Clock,
    pub filters: Filters,
    /// Whether to note the bins that each file has pings in.
    pub by_file: bool,
}

impl PingFormat {
    /// The format for a first look, which only finds the order of day and month, and which no
    /// longitude may stop.
    pub fn surveying_dates(&self) -> Self {
        Self {
            times: TimeOptions {
                surveying: true,
                ..self.times.clone()
            },
            longitudes_to_360: true,
            ..self.clone()
        }
    }
}

/// Which pings are wanted.
pub struct PingChoice {
    pub(super) format: PingFormat,
    pub(super) window: Window,
    condition: Option<Condition>,
}

/// Where the parts of a file's pings are in its batches.
pub struct PingPlan {
    pub(super) times: FileTimes,
    pub(super) agent: usize,
    pub(super) position: PositionColumns,
    /// The columns that might be the agent instead, until the first batch has been looked at.
    pub(super) owner_candidates: Option<OwnerCandidates>,
}

/// The roles of a ping's columns, each with the name that the user gave it, if any.
struct PingRoles<'a> {
    time: Role<'a>,
    agent: Role<'a>,
    lat: Role<'a>,
    lon: Role<'a>,
}

impl PingChoice {
    /// Chooses the pings in a window that pass the format's filters. `session` gives the functions
    /// that `--where` may call.
    pub fn new(
        format: &PingFormat,
        window: Window,
        session: impl FnOnce() -> Arc<SessionState>,
    ) -> Result<Self> {
        let condition = format
            .filters
            .condition
            .as_ref()
            .map(|text| Condition::parse(text, session()))
            .transpose()?;
        Ok(Self {
            format: format.clone(),
            window,
            condition,
        })
    }

    fn chunk_filter(&self) -> ChunkFilter<'_> {
        ChunkFilter {
            times: &self.format.times,
            window: self.window,
            filters: &self.format.filters,
        }
    }

    /// Tells which of a table's files may have a ping that is wanted. The others' rows are tallied.
    pub fn needed_files(
        &self,
        table: &Snapshot,
        is_input: &dyn Fn(usize) -> bool,
        tally: &mut Tally,
    ) -> Result<Vec<bool>> {
        let predicate = self
            .condition
            .as_ref()
            .map(|condition| condition.plan(table, &table.top))
            .transpose()?;

        let PingRoles { time, lat, lon, .. } = self.roles();
        let time = TimeColumns::find(
            table,
            time,
            &self.format.times,
            Some(self.format.clock.width),
            &table.top,
        )
        .ok();
        let degrees = lat.only_one(table.names()).zip(lon.only_one(table.names()));
        let position = degrees.and_then(|(lat, lon)| {
            PositionColumns::of_degrees(table, DegreeColumns { lat, lon }).plain_columns()
        });

        let columns = FilterColumns {
            time: time.as_ref(),
            position,
            predicate: predicate.as_deref(),
        };
        Ok(self
            .chunk_filter()
            .needed_chunks(table, &columns, &table.top, is_input, tally))
    }

    fn roles(&self) -> PingRoles<'_> {
        let flags = &self.format.columns;
        PingRoles {
            time: TIME.named(&flags.time),
            agent: AGENT.named(&flags.agent),
            lat: LAT.named(&flags.lat),
            lon: LON.named(&flags.lon),
        }
    }

    /// Has a file's lists read as pings, if it has a row for each track.
    fn open_tracks(&self, file: &mut InputFile) -> Result<()> {
        let PingRoles {
            time,
            agent,
            lat,
            lon,
        } = self.roles();
        let lists = file.lists();
        if lists.is_empty()
            || (file.has(lat) && file.has(lon))
            || PositionColumns::without_names(file, agent).is_some()
        {
            return Ok(());
        }

        let are_tracks = [time, lat, lon]
            .iter()
            .all(|role| role.best_fit(&lists).is_some());
        if !(are_tracks && file.open_lists(&[time, lat, lon])) {
            refuse!(
                "{} has no position in its columns {}, and its columns {} are lists; write a row for each ping, as with explode or UNNEST",
                file.location,
                list(file.own_names()),
                list(&lists)
            );
        }
        Ok(())
    }

    /// Finds the columns of a file's positions. Names that were given, or are usual, come before a
    /// column of points.
    fn position(&self, file: &InputFile) -> Result<PositionColumns> {
        let PingRoles {
            agent, lat, lon, ..
        } = self.roles();
        let is_given = lat.given.or(lon.given).is_some();
        let has_usual_names = [lat, lon].iter().all(|role| {
            role.best_fit(file.own_names())
                .is_some_and(|(tier, _)| tier < 2)
        });
        if !is_given
            && !has_usual_names
            && let Some(position) = PositionColumns::without_names(file, agent)
        {
            return Ok(position);
        }

        let unreported = &mut Tally::default();
        let lat = file.find(lat, unreported)?;
        let lon = file.find(lon, unreported)?;
        if lat != lon {
            return Ok(PositionColumns::of_degrees(
                file,
                DegreeColumns { lat, lon },
            ));
        }
        if file.data_type(lat).is_numeric() {
            refuse!(
                "the column {} of {} is chosen twice, once for the longitude; correct the flags that name columns",
                list(&file.names()[lat..=lat]),
                file.location
            );
        }
        Ok(PositionColumns::Points(lat))
    }

    /// The agent that `--agent-from` finds in a file's path.
    fn agent_in_path(&self, from: AgentFrom, file: &Location) -> Result<String> {
        if from == AgentFrom::File {
            return Ok(stem(&file.name()).into());
        }
        let below = self
            .format
            .tops
            .iter()
            .filter_map(|top| file.below(top))
            .max_by_key(String::len);
        match below.as_ref().and_then(|path| path.split_once('/')) {
            Some((folder, _)) => Ok(folder.into()),
            None => refuse!(
                "{file} is in no folder under --input, so --agent-from folder finds no agent; give the folder above the agents' own"
            ),
        }
    }
}

/// A file's name without its extension, and that of its compression.
fn stem(name: &str) -> &str {
    let name = [".gz", ".zst", ".bz2", ".xz"]
        .iter()
        .find_map(|ending| name.strip_suffix(ending))
        .unwrap_or(name);
    let is_extension =
        |(_, ending): &(&str, &str)| ending.bytes().all(|byte| byte.is_ascii_alphabetic());
    let name = name
        .rsplit_once('.')
        .filter(is_extension)
        .map_or(name, |(stem, _)| stem);
    name.strip_suffix(".snappy").unwrap_or(name)
}

impl Choice for PingChoice {
    type Plan = PingPlan;

    fn header(&self) -> Header<'_> {
        let PingRoles {
            time,
            agent,
            lat,
            lon,
        } = self.roles();
        Header {
            roles: vec![time, agent, lat, lon],
            names: self.format.columns.names.as_deref(),
        }
    }

    fn choose(&self, file: &mut InputFile, tally: &mut Tally) -> Result<PingPlan> {
        let PingRoles { time, agent, .. } = self.roles();
        self.open_tracks(file)?;
        let times = FileTimes::choose(
            file,
            time,
            &self.format.times,
            Some(self.format.clock.width),
            tally,
        )?;

        let (agent, is_guessed) = match self.format.columns.agent_from {
            Some(from) => {
                tally.chose(
                    agent.name,
                    if from == AgentFrom::File {
                        "the file's name"
                    } else {
                        "the folder's name"
                    },
                );
                (
                    file.select_text(self.agent_in_path(from, &file.location)?),
                    false,
                )
            }
            None => (file.select_key(agent, tally)?, agent.given.is_none()),
        };
        let columns = self.position(file)?;
        let position = columns.select(file, tally)?;
        let owner_candidates = if is_guessed {
            OwnerCandidates::select(file)
        } else {
            None
        };

        let predicate = self
            .condition
            .as_ref()
            .map(|condition| condition.plan(file, &file.location))
            .transpose()?;
        let filtered = FilterColumns {
            time: Some(&times.columns),
            position: columns.plain_columns(),
            predicate: predicate.as_deref(),
        };
        file.keep_chunks(&self.chunk_filter().needed_chunks(
            file,
            &filtered,
            &file.location,
            |_| true,
            tally,
        ));
        if let Some(predicate) = predicate {
            file.filter_by(RowFilter {
                predicate,
                times: self.format.times.clone(),
                time_column: times.columns.main,
            });
        }
        Ok(PingPlan {
            times,
            agent,
            position,
            owner_candidates,
        })
    }
}

//! What the count stage reads: which files, in which window, and within which polygons.

use serde::{Deserialize, Serialize};
use throng_core::grid::MapBox;
use throng_core::time::{Clock, DateOrder, Span, Timestamp, Window};

use super::places::OpenedPolygons;
use crate::baseline::{Baseline, Update};
use crate::error::{Error, Result, refuse};
use crate::exec::session;
use crate::history::{RowKind, SpanRules, check_length};
use crate::input::{
    AgentFrom, ColumnFlags, CountColumns, Filters, KeyFormat, Listing, PingChoice, PingFormat,
    discover, fixed_part,
};
use crate::settings::Settings;
use crate::store::{Keys, Location, Polygons, Run, Table};

/// What a job's counts come from.
pub enum Source {
    Pings,
    /// A plain table of counts.
    Table,
    /// Another run's counts.
    Run(Box<Run>),
}

impl Source {
    /// What the value of `--counts` names: a run's directory or its `counts/`, or else a plain
    /// table.
    pub fn of_counts(path: &str) -> Result<Self> {
        let location = Location::parse(path)?;
        if location.file_unless_marker()?.is_some() {
            return Ok(Self::Table);
        }
        let run = match (Run::find(&location)?, location.parent()) {
            (None, Some(parent)) if location.name() == Table::Counts.name() => {
                match Run::find(&parent) {
                    // The rights may cover only the table.
                    Err(Error::Denied(_)) => None,
                    found => found?,
                }
            }
            (run, _) => run,
        };
        Ok(run.map_or(Self::Table, |run| Self::Run(run.into())))
    }

    /// The run whose counts are read, if they are a run's.
    pub fn run(&self) -> Option<&Run> {
        if let Self::Run(run) = self {
            Some(run)
        } else {
            None
        }
    }

    /// Whether the rows are pings or counts.
    pub fn row_kind(&self) -> RowKind {
        if let Self::Pings = self {
            RowKind::Pings
        } else {
            RowKind::Counts
        }
    }
}

/// How an input writes its dates and longitudes, where only its data can show that.
#[derive(Debug, Clone, Copy, Default, Serialize, Deserialize)]
pub struct Conventions {
    /// The order of day and month, if any date has needed one.
    pub date_order: Option<DateOrder>,
    pub longitudes_to_360: bool,
}

/// An input that has been found, and not yet read.
pub struct Input {
    pub source: Source,
    /// How messages name the input.
    pub name: String,
    /// The paths as they were given.
    pub(super) paths: Vec<String>,
    pub listing: Listing,
    pub polygons: Polygons,
    /// The instants whose rows are counted.
    pub window: Window,
    /// What the run before found.
    pub conventions: Conventions,
    /// What was amiss in the polygons, and among the files.
    pub warnings: Vec<String>,
    /// The input's paths, as far as they are no patterns.
    tops: Vec<Location>,
    /// Where the run before ended within a bin.
    seam: Option<Timestamp>,
}

impl Input {
    /// Finds the files under some paths, but for those that the globs in `exclude` name. Nothing in
    /// `output` is taken for input.
    pub fn open(
        source: Source,
        paths: &[String],
        exclude: &[String],
        polygons: OpenedPolygons,
        output: Option<&Location>,
        settings: &Settings,
        baseline: &Baseline,
    ) -> Result<Self> {
        let update = if let Baseline::Update(update) = baseline {
            Some(&**update)
        } else {
            None
        };
        let listing = match &source {
            Source::Run(run) => Listing::of(run.files(Table::Counts)?),
            Source::Pings | Source::Table => {
                let mut listing = list(paths, output, settings, update.is_some())?;
                listing.exclude(exclude)?;
                listing
            }
        };
        let window = window(&source, settings, update)?;

        let conventions = baseline.run().map(|(run, _)| Conventions {
            date_order: run.manifest.date_order,
            longitudes_to_360: run.manifest.longitudes_to_360,
        });
        let mut warnings = polygons.repairs;
        if listing.uncommitted > 0 {
            let parts = listing.uncommitted;
            warnings.push(format!(
                "left out {parts} parts that were never committed, or have been replaced, as the records beside them show"
            ));
        }

        let mut input = Self {
            source,
            name: name_of(paths),
            paths: paths.to_vec(),
            listing,
            polygons: polygons.polygons,
            window,
            conventions: conventions.unwrap_or_default(),
            warnings,
            tops: paths
                .iter()
                .filter_map(|path| fixed_part(&Location::parse(path).ok()?))
                .collect(),
            seam: update.and_then(Update::cut_at),
        };
        input.prune(settings)?;
        Ok(input)
    }

    /// Leaves out the files of Delta and Iceberg tables whose statistics rule them out.
    fn prune(&mut self, settings: &Settings) -> Result<()> {
        let context = Context {
            input: self,
            settings,
        };
        let window = self.window;
        if let Source::Pings = self.source {
            let pings = PingChoice::new(
                &context.ping_format(),
                settings.with_lead_in(window, settings.flows),
                session,
            )?;
            self.listing
                .prune(|table, is_input, tally| pings.needed_files(table, is_input, tally))
        } else {
            let columns = context.count_columns();
            self.listing.prune(|table, is_input, tally| {
                Ok(columns.needed_files(window, table, is_input, tally))
            })
        }
    }
}

/// Finds the input's files, but for those in folders dated outside `--start` and `--end`.
fn list(
    paths: &[String],
    output: Option<&Location>,
    settings: &Settings,
    is_update: bool,
) -> Result<Listing> {
    let window = settings.with_lead_in(settings.window, settings.flows);
    match discover(paths, output, window) {
        // An update may find nothing new, and still carry its models on to `--end`.
        Err(Error::User(_)) if is_update && window != Window::default() => {
            discover(paths, output, Window::default())
        }
        listing => listing,
    }
}

fn name_of(paths: &[String]) -> String {
    match paths {
        [first, _, _, ..] => format!("{first} and {} more paths", paths.len() - 1),
        _ => paths.join(" and "),
    }
}

/// The flags' window, cut to the span of a run whose counts are read, and to the bins that an
/// update has not seen.
fn window(source: &Source, settings: &Settings, update: Option<&Update>) -> Result<Window> {
    let mut window = settings.window;
    if let Some(run) = source.run() {
        let counted = run.manifest.span.instants();
        window.start = window.start.max(Some(counted.start));
        window.end = Some(window.span().end.min(counted.end));
    }

    if let Some(update) = update {
        let end = update.end();
        if let Some(given) = settings.window.start.filter(|&given| given > end) {
            refuse!(
                "--start {given} conflicts with {}, which ends at {end}, where the update must start; drop the flag",
                update.run.location
            );
        }
        window.start = Some(end);
    }

    let width_is_known = settings.given.time.bin.is_some() || matches!(source, Source::Pings);
    if width_is_known
        && let Window {
            start: Some(start),
            end: Some(end),
        } = window
    {
        check_length(settings.clock, Span::new(start, end))?;
    }
    Ok(window)
}

/// The input of the count stage, with the settings to read it by.
#[derive(Clone, Copy)]
pub struct Context<'a> {
    pub input: &'a Input,
    pub settings: &'a Settings,
}

impl<'a> Context<'a> {
    /// How to read the pings, as far as the flags and the run before say.
    pub(super) fn ping_format(self) -> PingFormat {
        let Self { input, settings } = self;
        let pings = settings.flags.pings.clone();
        let time = settings.flags.time.clone();
        PingFormat {
            tops: if pings.agent_from == Some(AgentFrom::Folder) {
                input.tops.clone()
            } else {
                Vec::new()
            },
            columns: ColumnFlags {
                agent: pings.agent_column,
                lat: pings.lat_column,
                lon: pings.lon_column,
                time: time.time_column,
                names: time.columns,
                agent_from: pings.agent_from,
            },
            times: settings.times(),
            longitudes_to_360: input.conventions.longitudes_to_360,
            clock: settings.clock,
            filters: Filters {
                condition: pings.r#where,
                bounds: settings
                    .within
                    .or_else(|| input.polygons.within.as_deref().map(MapBox::around)),
                seam: input.seam,
            },
            by_file: false,
        }
    }

    /// How to read a table of counts. Another run's have their own columns, whatever the flags say.
    pub(super) fn count_columns(self) -> CountColumns {
        if let Source::Run(_) = self.input.source {
            return CountColumns::STORED;
        }
        let flags = self.settings.flags.clone();
        CountColumns {
            time: flags.time.time_column,
            key: flags.counts.key_column,
            count: flags.counts.count_column,
            names: flags.time.columns,
            times: self.settings.times(),
            in_order: false,
        }
    }

    /// The keys of a count of these pings.
    pub(super) fn keys(self) -> Keys {
        Keys::counted(self.settings.flows).of_zones(self.input.polygons.zones.as_deref())
    }

    /// How to read keys with these columns.
    pub(super) fn key_format(self, keys: Keys) -> KeyFormat {
        KeyFormat {
            keys,
            grid: self.settings.grid,
        }
    }

    /// What the span depends on, with bins on this clock.
    pub(super) fn span_rules(self, clock: Clock) -> SpanRules<'a> {
        let input = self.input;
        SpanRules {
            clock,
            window: input.window,
            rows: input.source.row_kind(),
            input_name: &input.name,
        }
    }
}

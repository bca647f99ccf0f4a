//! The flags that decide a run's results. A manifest stores them under the same names.

use clap::error::ErrorKind;
use clap::{Args, FromArgMatches};
use serde::{Deserialize, Serialize};
use serde_json::{Map, Value};

use crate::count::Position;
use crate::error::{Error, Result, closest, quoted, refuse};
use crate::history::{EmptyBins, ThinBins};
use crate::input::AgentFrom;
use throng_core::grid::{Grid, Levels};
use throng_core::model::{Absent, Discount, Family, Kind, Season, Tuning};
use throng_core::time::{BinWidth, Length, TimeFormat, Zone};

#[derive(Debug, Clone, Copy, PartialEq, Serialize, Deserialize, clap::ValueEnum)]
#[serde(rename_all = "lowercase")]
pub enum Measure {
    Occupancy,
    Flows,
}

#[derive(Debug, Clone, Default, Args, Serialize, Deserialize)]
#[command(next_help_heading = "Pings")]
#[serde(rename_all = "kebab-case")]
pub struct PingFlags {
    /// The column of agent ids [default: found by its usual names]
    #[arg(long, value_name = "NAME")]
    pub agent_column: Option<String>,
    /// Take each file's name for its agent, or that of its top folder under the input
    #[arg(long)]
    pub agent_from: Option<AgentFrom>,
    /// The column of latitudes
    #[arg(long, value_name = "NAME")]
    pub lat_column: Option<String>,
    /// The column of longitudes
    #[arg(long, value_name = "NAME")]
    pub lon_column: Option<String>,
    /// Keep the rows for which this is true. It sees the input's own columns and its partition columns
    #[arg(long = "where", value_name = "SQL", allow_hyphen_values = true)]
    #[serde(rename = "where")]
    pub condition: Option<String>,
    /// Keep the pings inside a box of west,south,east,north, or inside a file's polygons
    #[arg(long, value_name = "W,S,E,N|FILE", allow_hyphen_values = true)]
    pub within: Option<String>,
    /// Count in this file's polygons, not in a grid: GeoJSON, GeoParquet or a CSV of WKT
    #[arg(long, value_name = "FILE")]
    pub zones: Option<String>,
    /// The column or property that names each zone [default: name, or the only one]
    #[arg(long, value_name = "NAME")]
    pub zone_column: Option<String>,
    /// The grid's resolution, or a range of S2 levels such as 10-17 [default: s2 14, h3 8, geohash 6]
    #[arg(long, allow_hyphen_values = true)]
    pub level: Option<Levels>,
    /// With a range of levels, split a cell while its mean count in the training window is above N
    #[arg(long, value_name = "N")]
    pub split_above: Option<f64>,
    /// Count every cell that an agent visits in a bin, or one [default: all]
    #[arg(long)]
    pub position: Option<Position>,
    /// Count agents in cells, or their moves between cells [default: occupancy]
    #[arg(long)]
    pub measure: Option<Measure>,
    /// Also count an agent where its latest ping was at the start of each bin, if that is at most this old
    #[arg(long, value_name = "LENGTH")]
    pub hold: Option<Length>,
}

#[derive(Debug, Clone, Default, Args, Serialize, Deserialize)]
#[command(next_help_heading = "Count tables")]
#[serde(rename_all = "kebab-case")]
pub struct CountFlags {
    /// The column that names each series [default: found by its usual names]
    #[arg(long, value_name = "NAME")]
    pub key_column: Option<String>,
    /// The column of counts
    #[arg(long, value_name = "NAME")]
    pub count_column: Option<String>,
    /// What a key with no row in a bin means [default: zero]
    #[arg(long)]
    pub absent: Option<Absent>,
}

#[derive(Debug, Clone, Default, Args, Serialize, Deserialize)]
#[command(next_help_heading = "Space and time")]
#[serde(rename_all = "kebab-case")]
pub struct TimeFlags {
    /// The cells' grid. For a count table, the grid that its keys belong to [default for pings: s2]
    #[arg(long)]
    pub grid: Option<Grid>,
    /// The width of a bin, which must divide a day [default: 15m, or a count table's spacing]
    #[arg(long, value_name = "WIDTH")]
    pub bin: Option<BinWidth>,
    /// The IANA zone whose clock bins and seasons follow [default: UTC]
    #[arg(long, value_name = "ZONE")]
    pub timezone: Option<Zone>,
    /// What a bin with no rows at all means [default: auto]
    #[arg(long)]
    pub empty_bins: Option<EmptyBins>,
    /// The start of the span [default: the first row]
    #[arg(long, value_name = "TIME")]
    pub start: Option<String>,
    /// The end of the span, exclusive [default: the last row]
    #[arg(long, value_name = "TIME")]
    pub end: Option<String>,
    /// The columns of a text file with no header, in order. _ skips one
    #[arg(long, value_delimiter = ',', value_name = "A,B,...")]
    pub columns: Option<Vec<String>>,
    /// The column of times
    #[arg(long, value_name = "NAME")]
    pub time_column: Option<String>,
    /// dmy, mdy, epoch-s, epoch-ms, epoch-us, epoch-ns, epoch-days, ticks, excel, or a pattern such as "%d/%m/%Y %H:%M"
    #[arg(long, value_name = "FORMAT")]
    pub time_format: Option<TimeFormat>,
    /// The zone of input times that state none [default: what the file says, or --timezone]
    #[arg(long, value_name = "ZONE")]
    pub input_timezone: Option<Zone>,
    /// The length of the training window, which is not scored [default: 3d]
    #[arg(long, value_name = "LENGTH")]
    pub train: Option<Length>,
}

#[derive(Debug, Clone, Default, Args, Serialize, Deserialize)]
#[command(next_help_heading = "Models")]
#[serde(rename_all = "kebab-case")]
pub struct ModelFlags {
    /// Our model, or the published one [default: auto]
    #[arg(long)]
    pub model: Option<Kind>,
    /// How far to forecast [default: 1d]
    #[arg(long, value_name = "LENGTH")]
    pub ahead: Option<Length>,
    /// Central intervals, in percent [default: 80,90,95]
    #[arg(long, value_delimiter = ',', value_name = "PERCENTS")]
    pub intervals: Option<Vec<f64>>,
    /// The horizons to score; a bare number is bins [default: 1,1h,6h,1d]
    #[arg(long, value_delimiter = ',', value_name = "LENGTHS")]
    pub horizons: Option<Vec<Length>>,
    /// Also write the forecasts of past bins
    #[arg(long, num_args = 0..=1, require_equals = true, default_missing_value = "true", hide_possible_values = true, value_name = "BOOL")]
    pub backtest: Option<bool>,
    /// A file of dates, or the code of a country or region, such as US or DE-NW
    #[arg(long, value_name = "FILE|CODE")]
    pub holidays: Option<String>,
    /// Numeric columns by bin_start, and optionally by cell
    #[arg(long, value_name = "PATH")]
    pub covariates: Option<String>,
    /// Anomaly sensitivity: events allowed by chance per 100 cell-days [default: 0.05]
    #[arg(long, value_name = "RATE")]
    pub false_alarms: Option<f64>,
    /// What the models make of bins in which the whole feed is thin [default: auto]
    #[arg(long)]
    pub thin_bins: Option<ThinBins>,
    /// Use the counts under each cell's parent at this level as a signal
    #[arg(long, value_name = "LEVEL")]
    pub parent_level: Option<u8>,
    /// Use the counts of each cell's neighbours as a signal
    #[arg(long, alias = "neighbors", num_args = 0..=1, require_equals = true, default_missing_value = "true", hide_possible_values = true, value_name = "BOOL")]
    pub neighbours: Option<bool>,
    /// Write N joint sample paths for each cell
    #[arg(long, value_name = "N")]
    pub paths: Option<usize>,
    /// Seeds the sample paths [default: 0]
    #[arg(long, value_name = "N")]
    pub seed: Option<u64>,
    #[command(flatten)]
    #[serde(flatten)]
    pub paper: PaperFlags,
}

#[derive(Debug, Clone, Default, Args, Serialize, Deserialize)]
#[command(next_help_heading = "With --model paper")]
#[serde(rename_all = "kebab-case")]
pub struct PaperFlags {
    /// Let the state's variance grow with the horizon
    #[arg(long, num_args = 0..=1, require_equals = true, default_missing_value = "true", hide_possible_values = true, value_name = "BOOL")]
    pub propagate_variance: Option<bool>,
    /// One family for every cell [default: chosen from the training window]
    #[arg(long)]
    pub family: Option<Family>,
    /// A discount, or candidates to choose among [default: 0.96,0.97,1]
    #[arg(long, value_delimiter = ',', value_name = "DISCOUNTS")]
    pub trend_discount: Option<Vec<Discount>>,
    /// Likewise for the seasons [default: 0.994]
    #[arg(long, value_delimiter = ',', value_name = "DISCOUNTS")]
    pub seasonal_discount: Option<Vec<Discount>>,
    /// Likewise for rho, in the Poisson families [default: 0.9]
    #[arg(long, alias = "rho", value_delimiter = ',', value_name = "DISCOUNTS")]
    pub random_effect_discount: Option<Vec<Discount>>,
    /// Likewise for the variance, in the normal families [default: 0.9]
    #[arg(long, value_delimiter = ',', value_name = "DISCOUNTS")]
    pub variance_discount: Option<Vec<Discount>>,
    /// Periods with their numbers of harmonics, such as 1d:4,1w:3 [default: 1d:2]
    #[arg(long, value_delimiter = ',')]
    pub seasons: Option<Vec<Season>>,
    /// Choose all discounts from the paper's wide ranges, by search or by the full grid
    #[arg(long, num_args = 0..=1, default_missing_value = "search", value_name = "HOW")]
    pub tune: Option<Tuning>,
}

#[derive(Debug, Clone, Default, Args, Serialize, Deserialize)]
pub struct Flags {
    #[command(flatten)]
    #[serde(flatten)]
    pub pings: PingFlags,
    #[command(flatten)]
    #[serde(flatten)]
    pub counts: CountFlags,
    #[command(flatten)]
    #[serde(flatten)]
    pub time: TimeFlags,
    #[command(flatten)]
    #[serde(flatten)]
    pub model: ModelFlags,
}

/// The flags of a group that are set, by name.
pub fn set_flags(flags: &impl Serialize) -> Map<String, Value> {
    let Ok(Value::Object(mut map)) = serde_json::to_value(flags) else { return Map::new() };
    map.retain(|_, value| !value.is_null());
    map
}

/// Whether this is a flag's name or one of its aliases, without the dashes before it.
pub fn is_named(flag: &clap::Arg, name: &str) -> bool {
    flag.get_long() == Some(name) || flag.get_all_aliases().is_some_and(|aliases| aliases.contains(&name))
}

/// clap's message, as one sentence.
pub fn on_one_line(error: &clap::Error) -> String {
    let text = error.to_string();
    let lines =
        text.lines().map(str::trim).take_while(|line| !line.starts_with("Usage:") && !line.starts_with("For more"));
    let text = lines.filter(|line| !line.is_empty()).collect::<Vec<_>>().join(" ").replace(" tip:", ";");
    let text = text.trim_start_matches("error: ");
    if error.kind() == ErrorKind::ValueValidation && text.contains(';') {
        text.into()
    } else {
        format!("{text}; see --help")
    }
}

impl Flags {
    /// From flags' names, with dashes or underscores, and their values as the command line has them.
    pub fn from_settings(settings: &[(String, String)]) -> Result<Self> {
        let command = Self::augment_args(clap::Command::new("throng").no_binary_name(true));
        let mut arguments = Vec::new();
        for (given, value) in settings {
            let name = given.to_lowercase().replace('_', "-");
            if !command.get_arguments().any(|flag| is_named(flag, &name)) {
                let names = command.get_arguments().filter_map(clap::Arg::get_long);
                let like = closest(&name, names).map(|like| format!("did you mean {}?", like.replace('-', "_")));
                refuse!("there is no setting {}; {}", quoted(given), like.as_deref().unwrap_or("use a flag's name"));
            }
            arguments.push(format!("--{name}={value}"));
        }
        let flags = command.try_get_matches_from(arguments).and_then(|matches| Self::from_arg_matches(&matches));
        flags.map_err(|error| Error::User(on_one_line(&error)))
    }

    /// The names of those that are set.
    pub fn names(&self) -> impl Iterator<Item = String> {
        set_flags(self).into_iter().map(|(name, _)| name)
    }

    pub fn from_map(map: Map<String, Value>, run: &crate::store::Location) -> Result<Self> {
        let damaged = |cause| {
            Error::User(format!(
                "the settings in the manifest of {run} are damaged ({cause}); restore the run from a copy"
            ))
        };
        serde_json::from_value(map.into()).map_err(damaged)
    }

    /// Pings have a grid and a level, unless they have zones. A count table need have neither.
    pub fn default_grid(&mut self) {
        if self.pings.zones.is_some() {
            return;
        }
        let grid = *self.time.grid.get_or_insert(Grid::S2);
        self.pings.level.get_or_insert(Levels::single(grid.system().default_level()));
    }

    /// For a plain table of counts, whose bin width is not known until it is read, unless `--bin` gives it. Drops the
    /// flags that can only be checked against that width.
    pub fn before_reading_counts(&self) -> Self {
        let mut flags = self.clone();
        if self.time.bin.is_none() {
            (flags.time.train, flags.model.ahead, flags.model.horizons) = (None, None, None);
        }
        flags
    }
}

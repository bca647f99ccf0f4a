//! The flags that decide a run's results. A manifest stores them under the same names.
//!
//! A flag's doc comment is its help. [`declare_flags`] explains the rest.

use serde::{Deserialize, Serialize};
use throng_core::grid::{Grid, Levels};
use throng_core::model::{Absent, Discount, Family, Kind, Season, Tuning};
use throng_core::time::{BinWidth, Length, Seconds, TimeFormat, Zone};

use super::choices::{EmptyBins, Measure, Position, ThinBins};
use super::declaration::{Compared, Inherited, Invalidates, Rules, declare_flags};
use crate::input::AgentFrom;

/// The default of `--train`.
pub const USUAL_TRAINING: Seconds = Seconds::days(3);

declare_flags! {
    #[command(next_help_heading = "Pings")]
    pub struct PingFlags {
        /// The column of agent ids [default: found by its usual names]
        #[arg(long, value_name = "NAME")]
        agent_column: String => {
            inherited: FromLikeInput, invalidates: Counts, selects_pings: true
        }

        /// Take each file's name for its agent, or that of its top folder under the input
        #[arg(long)]
        agent_from: AgentFrom => {
            inherited: FromLikeInput, invalidates: Counts, selects_pings: true
        }

        /// The column of latitudes
        #[arg(long, value_name = "NAME")]
        lat_column: String => { inherited: FromLikeInput, invalidates: Counts, selects_pings: true }

        /// The column of longitudes
        #[arg(long, value_name = "NAME")]
        lon_column: String => { inherited: FromLikeInput, invalidates: Counts, selects_pings: true }

        /// Keep the rows for which this is true. It sees the input's own columns and its partition
        /// columns
        #[arg(long, value_name = "SQL", allow_hyphen_values = true)]
        r#where: String => {
            inherited: Always, invalidates: Counts, compared: AsSql, selects_pings: true
        }

        /// Keep the pings inside a box of west,south,east,north, or inside a file's polygons
        #[arg(long, value_name = "W,S,E,N|FILE", allow_hyphen_values = true)]
        within: String => {
            inherited: Always, invalidates: Counts, compared: AsBoxOrPolygons, selects_pings: true
        }

        /// Count in this file's polygons, not in a grid: GeoJSON, GeoParquet or a CSV of WKT
        #[arg(long, value_name = "FILE")]
        zones: String => { inherited: Always, invalidates: Counts, compared: ByPolygons }

        /// The column or property that names each zone [default: name, or the only one]
        #[arg(long, value_name = "NAME")]
        zone_column: String => { inherited: Always, invalidates: Counts }

        /// The grid's resolution, or a range of S2 levels such as 10-17 [default: s2 14, h3 8,
        /// geohash 6]
        #[arg(long, allow_hyphen_values = true)]
        level: Levels => { inherited: Always, invalidates: Counts }

        /// With a range of levels, split a cell while its mean count in the training window is
        /// above N
        #[arg(long, value_name = "N")]
        split_above: f64 => { inherited: Always, invalidates: Counts }

        /// Count every cell that an agent visits in a bin, or one [default: all]
        #[arg(long)]
        position: Position => { inherited: Always, invalidates: Counts }

        /// Count agents in cells, or their moves between cells [default: occupancy]
        #[arg(long)]
        measure: Measure => { inherited: Always, invalidates: Counts }

        /// Also count an agent where its latest ping was at the start of each bin, if that is at
        /// most this old
        #[arg(long, value_name = "LENGTH")]
        hold: Length => { inherited: Always, invalidates: Counts, compared: Normalised }
    }
}

declare_flags! {
    #[command(next_help_heading = "Count tables")]
    pub struct CountFlags {
        /// The column that names each series [default: found by its usual names]
        #[arg(long, value_name = "NAME")]
        key_column: String => { inherited: FromLikeInput, invalidates: Counts }

        /// The column of counts
        #[arg(long, value_name = "NAME")]
        count_column: String => { inherited: FromLikeInput, invalidates: Counts }

        /// What a key with no row in a bin means [default: zero]
        #[arg(long)]
        absent: Absent => { implied: Absent::Zero, inherited: Always, invalidates: Counts }
    }
}

declare_flags! {
    #[command(next_help_heading = "Space and time")]
    pub struct TimeFlags {
        /// The cells' grid. For a count table, the grid that its keys belong to [default for pings:
        /// s2]
        #[arg(long)]
        grid: Grid => { inherited: Always, invalidates: Counts }

        /// The width of a bin, which must divide a day [default: 15m, or a count table's spacing]
        #[arg(long, value_name = "WIDTH")]
        bin: BinWidth => { default: BinWidth::DEFAULT, inherited: Always, invalidates: Counts }

        /// The IANA zone whose clock bins and seasons follow [default: UTC]
        #[arg(long, value_name = "ZONE")]
        timezone: Zone => {
            default: Zone::UTC, inherited: Always, invalidates: Counts, selects_pings: true
        }

        /// What a bin with no rows at all means [default: auto]
        #[arg(long)]
        empty_bins: EmptyBins => {
            default: EmptyBins::Auto, inherited: Always, invalidates: Nothing
        }

        /// The start of the span [default: the first row]
        #[arg(long, value_name = "TIME")]
        start: String => { inherited: Never, invalidates: Counts, selects_pings: true }

        /// The end of the span, exclusive [default: the last row]
        #[arg(long, value_name = "TIME")]
        end: String => { inherited: Never, invalidates: Nothing, selects_pings: true }

        /// The columns of a text file with no header, in order. _ skips one
        #[arg(long, value_delimiter = ',', value_name = "A,B,...")]
        columns: Vec<String> => {
            inherited: FromLikeInput, invalidates: Counts, selects_pings: true
        }

        /// The column of times
        #[arg(long, value_name = "NAME")]
        time_column: String => {
            inherited: FromLikeInput, invalidates: Counts, selects_pings: true
        }

        /// dmy, mdy, epoch-s, epoch-ms, epoch-us, epoch-ns, epoch-days, ticks, excel, or a pattern
        /// such as "%d/%m/%Y %H:%M"
        #[arg(long, value_name = "FORMAT")]
        time_format: TimeFormat => {
            inherited: FromLikeInput, invalidates: Counts, selects_pings: true
        }

        /// The zone of input times that state none [default: what the file says, or --timezone]
        #[arg(long, value_name = "ZONE")]
        input_timezone: Zone => {
            inherited: FromLikeInput, invalidates: Counts, selects_pings: true
        }

        /// The length of the training window, which is not scored [default: 3d]
        #[arg(long, value_name = "LENGTH")]
        train: Length => {
            default: USUAL_TRAINING.into(),
            inherited: Always,
            invalidates: Models,
            compared: Normalised
        }
    }
}

declare_flags! {
    #[command(next_help_heading = "Models")]
    pub struct ModelFlags {
        /// Our model, or the published one [default: auto]
        #[arg(long)]
        model: Kind => { default: Kind::Auto, inherited: Always, invalidates: Models }

        /// How far to forecast [default: 1d]
        #[arg(long, value_name = "LENGTH")]
        ahead: Length => { default: Seconds::DAY.into(), inherited: Always, invalidates: Nothing }

        /// Central intervals, in percent [default: 80,90,95]
        #[arg(long, value_delimiter = ',', value_name = "PERCENTS")]
        intervals: Vec<f64> => {
            default: vec![80.0, 90.0, 95.0],
            inherited: Always,
            invalidates: Models,
            compared: Normalised
        }

        /// The horizons to score; a bare number is bins [default: 1,1h,6h,1d]
        #[arg(long, value_delimiter = ',', value_name = "LENGTHS")]
        horizons: Vec<Length> => { inherited: Always, invalidates: Models, compared: Normalised }

        /// Also write the forecasts of past bins
        #[arg(long, num_args = 0..=1, require_equals = true, default_missing_value = "true")]
        #[arg(hide_possible_values = true, value_name = "BOOL")]
        backtest: bool => { default: false, inherited: Always, invalidates: Nothing }

        /// A file of dates, or the code of a country or region, such as US or DE-NW
        #[arg(long, value_name = "FILE|CODE")]
        holidays: String => { inherited: Always, invalidates: Nothing, compared: ByRows }

        /// Numeric columns by bin_start, and optionally by cell
        #[arg(long, value_name = "PATH")]
        covariates: String => { inherited: Always, invalidates: Nothing, compared: ByRows }

        /// Anomaly sensitivity: events allowed by chance per 100 cell-days [default: 0.05]
        #[arg(long, value_name = "RATE")]
        false_alarms: f64 => { default: 0.05, inherited: Always, invalidates: Nothing }

        /// What the models make of bins in which the whole feed is thin [default: auto]
        #[arg(long)]
        thin_bins: ThinBins => { default: ThinBins::Auto, inherited: Always, invalidates: Nothing }

        /// Use the counts under each cell's parent at this level as a signal
        #[arg(long, value_name = "LEVEL")]
        parent_level: u8 => { inherited: Always, invalidates: Models }

        /// Use the counts of each cell's neighbours as a signal
        #[arg(long, alias = "neighbors")]
        #[arg(num_args = 0..=1, require_equals = true, default_missing_value = "true")]
        #[arg(hide_possible_values = true, value_name = "BOOL")]
        neighbours: bool => { default: false, inherited: Always, invalidates: Models }

        /// Write N joint sample paths for each cell
        #[arg(long, value_name = "N")]
        paths: usize => { implied: 0, inherited: Always, invalidates: Nothing }

        /// Seeds the sample paths [default: 0]
        #[arg(long, value_name = "N")]
        seed: u64 => { implied: 0, inherited: Always, invalidates: Nothing }
    }
}

declare_flags! {
    #[command(next_help_heading = "With --model paper")]
    pub struct PaperFlags {
        /// Let the state's variance grow with the horizon
        #[arg(long, num_args = 0..=1, require_equals = true, default_missing_value = "true")]
        #[arg(hide_possible_values = true, value_name = "BOOL")]
        propagate_variance: bool => {
            default: false, inherited: Always, invalidates: Models, compared: Normalised
        }

        /// One family for every cell [default: chosen from the training window]
        #[arg(long)]
        family: Family => { inherited: Always, invalidates: Models }

        /// A discount, or candidates to choose among [default: 0.96,0.97,1]
        #[arg(long, value_delimiter = ',', value_name = "DISCOUNTS")]
        trend_discount: Vec<Discount> => { inherited: Always, invalidates: Models }

        /// Likewise for the seasons [default: 0.994]
        #[arg(long, value_delimiter = ',', value_name = "DISCOUNTS")]
        seasonal_discount: Vec<Discount> => { inherited: Always, invalidates: Models }

        /// Likewise for rho, in the Poisson families [default: 0.9]
        #[arg(long, alias = "rho", value_delimiter = ',', value_name = "DISCOUNTS")]
        random_effect_discount: Vec<Discount> => { inherited: Always, invalidates: Models }

        /// Likewise for the variance, in the normal families [default: 0.9]
        #[arg(long, value_delimiter = ',', value_name = "DISCOUNTS")]
        variance_discount: Vec<Discount> => { inherited: Always, invalidates: Models }

        /// Periods with their numbers of harmonics, such as 1d:4,1w:3 [default: 1d:2]
        #[arg(long, value_delimiter = ',')]
        seasons: Vec<Season> => { inherited: Always, invalidates: Models }

        /// Choose all discounts from the paper's wide ranges, by search or by the full grid
        #[arg(long, num_args = 0..=1, default_missing_value = "search", value_name = "HOW")]
        tune: Tuning => { inherited: Always, invalidates: Models }
    }
}

// All the flags of a job, each `None` unless it was given or inherited. clap would take a doc
// comment for help.
#[derive(Debug, Clone, Default, clap::Args, Serialize, Deserialize)]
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
    #[command(flatten)]
    #[serde(flatten)]
    pub paper: PaperFlags,
}

impl Flags {
    /// Every flag's name, without the dashes before it, and its rules.
    pub(super) fn declared() -> impl Iterator<Item = (String, Rules)> {
        let groups = [
            PingFlags::DECLARED,
            CountFlags::DECLARED,
            TimeFlags::DECLARED,
            ModelFlags::DECLARED,
            PaperFlags::DECLARED,
        ];
        let name = |field: &str| field.trim_start_matches("r#").replace('_', "-");
        groups
            .into_iter()
            .flatten()
            .map(move |&(field, rules)| (name(field), rules))
    }

    /// The rules of the flag with this name.
    pub(super) fn rules(name: &str) -> Rules {
        Self::declared()
            .find(|(declared, _)| declared == name)
            .map_or(Rules::STRICTEST, |(_, rules)| rules)
    }

    /// The names of the flags that SQL's `pings()` takes.
    pub fn selecting_pings() -> Vec<String> {
        Self::declared()
            .filter(|(_, rules)| rules.selects_pings)
            .map(|(name, _)| name)
            .collect()
    }
}

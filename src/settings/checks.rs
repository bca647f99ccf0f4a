//! Checks flags against each other and against the limits, and fills in the defaults.

use super::flags::{Flags, Measure, PaperFlags, set_flags};
use crate::count::{Cells, Position};
use crate::error::{Result, quoted, refuse, user};
use crate::exec::session;
use crate::history::{EmptyBins, ThinBins};
use crate::input::{Calendar, ColumnFlags, Condition, TimeOptions};
use crate::store::{Location, Run};
use throng_core::grid::{Grid, Levels, MapBox};
use throng_core::model::{Absent, Backtest, Kind, Options, PaperOptions};
use throng_core::time::{BinWidth, Clock, DAY, Length, READABLE, Seconds, TimeParser, Timestamp, Window, Zone};

pub const MOST_BINS: usize = 1_000_000;
pub const MOST_AHEAD: usize = 50_000;
const MOST_HORIZONS: usize = 100;
const MOST_INTERVALS: usize = 50;
const MOST_PATHS: usize = 100_000;
const MOST_HARMONICS: usize = 48;
/// A clock that is far out puts its pings further than this from the others, so none is held into the span.
const LONGEST_HOLD: Seconds = Seconds::days(30);

/// In seconds.
pub const USUAL_TRAINING: i64 = 3 * DAY;

/// Flags that have been checked, in the forms that a job uses.
pub struct Settings {
    /// With every default filled in, and each value in one spelling.
    pub flags: Flags,
    pub clock: Clock,
    pub window: Window,
    pub empty_bins: EmptyBins,
    pub train: usize,
    pub grid: Option<Grid>,
    pub position: Position,
    pub flows: bool,
    pub hold: Option<Seconds>,
    /// If `--within` is a box.
    pub within: Option<MapBox>,
    /// `None` for a job that only counts.
    pub options: Option<Options>,
}

impl Settings {
    pub fn new(mut flags: Flags, models: bool) -> Result<Self> {
        let time = &mut flags.time;
        let clock =
            Clock { zone: *time.timezone.get_or_insert(Zone::UTC), width: *time.bin.get_or_insert(BinWidth::DEFAULT) };
        let window = Window {
            start: instant(&mut time.start, "--start", clock.zone)?,
            end: instant(&mut time.end, "--end", clock.zone)?,
        };
        if window.span().is_empty() {
            refuse!("--end is not after --start; correct one of them");
        }
        let empty_bins = *time.empty_bins.get_or_insert(EmptyBins::Auto);
        let train = bins(time.train.get_or_insert(Length::Seconds(USUAL_TRAINING)), "--train", clock.width, MOST_BINS)?;
        check_columns(&mut flags)?;
        let (position, flows) = check_cells(&mut flags)?;
        let hold = check_hold(&mut flags, position, clock.width)?;
        let within = check_filters(&mut flags)?;
        let options = models.then(|| options(&mut flags, clock.width, train)).transpose()?;
        Ok(Self {
            grid: flags.time.grid,
            flags,
            clock,
            window,
            empty_bins,
            train,
            position,
            flows,
            hold,
            within,
            options,
        })
    }

    pub fn of_run(run: &Run) -> Result<Self> {
        let flags = Flags::from_map(run.manifest.settings.clone(), &run.location)?;
        let models = flags.model.model.is_some();
        Self::new(flags, models)
    }

    /// The instants to read so as to count those in `window`. The first bin's flows start in the bin before it, and
    /// agents are held into it.
    pub fn with_lead_in(&self, window: Window, flows: bool) -> Window {
        let earlier = |start| match self.hold {
            Some(hold) => self.clock.floor(start) - hold,
            None if flows => self.clock.floor(self.clock.floor(start).just_before()),
            None => start,
        };
        Window { start: window.start.map(earlier), ..window }
    }

    /// In seconds, the end of the last bin whose count may rest on a ping before this end of a bin.
    pub fn end_of_reach(&self, end: Timestamp) -> Timestamp {
        match self.hold {
            Some(hold) => self.clock.end_of(end.just_before() + hold),
            None if self.flows => self.clock.end_of(end),
            None => end,
        }
    }

    /// `None` for zones, and for a count table.
    pub fn cells(&self) -> Option<Cells> {
        Some(Cells { grid: self.grid?, levels: self.flags.pings.level?, splits: None })
    }

    pub fn columns(&self) -> ColumnFlags {
        let Flags { pings, time, .. } = self.flags.clone();
        ColumnFlags {
            agent: pings.agent_column,
            lat: pings.lat_column,
            lon: pings.lon_column,
            time: time.time_column,
            names: time.columns,
            agent_from: pings.agent_from,
        }
    }

    pub fn times(&self) -> TimeOptions {
        let time = &self.flags.time;
        TimeOptions {
            format: time.time_format.clone(),
            zone: time.input_timezone.unwrap_or(self.clock.zone),
            zone_is_given: time.input_timezone.is_some(),
            surveying: false,
        }
    }
}

fn instant(flag: &mut Option<String>, name: &str, zone: Zone) -> Result<Option<Timestamp>> {
    let Some(text) = flag else { return Ok(None) };
    let mut parser = TimeParser::new(None, zone);
    let time =
        parser.text(text.trim()).ok().filter(|time| READABLE.contains(time) && parser.notes.doubtful_numbers == 0);
    let time = time.ok_or_else(|| {
        user!("{name} {} is not a time; write it like 2024-03-13 or \"2024-03-13 22:00\"", quoted(text))
    })?;
    let time = Timestamp::from_micros(time);
    *text = time.to_string();
    Ok(Some(time))
}

fn bins(length: &mut Length, flag: &str, width: BinWidth, most: usize) -> Result<usize> {
    match length.bins(width) {
        None | Some(0) => refuse!("{flag} {length} is not a whole number of {width} bins; give one or more whole bins"),
        Some(bins) if bins > most => {
            refuse!("{flag} {length} is {bins} bins, over the limit of {most} bins; give less, or use wider bins")
        }
        Some(bins) => {
            *length = width.times(bins);
            Ok(bins)
        }
    }
}

fn check_columns(flags: &mut Flags) -> Result<()> {
    if flags.pings.agent_from.is_some() && flags.pings.agent_column.is_some() {
        refuse!("--agent-from and --agent-column each say where the agent is; drop one of them");
    }
    let names = flags.time.columns.as_deref_mut().unwrap_or_default();
    names.iter_mut().for_each(|name| *name = name.trim().into());
    match (0..names.len()).find(|&at| names[at].is_empty() || (names[at] != "_" && names[..at].contains(&names[at]))) {
        Some(at) => {
            refuse!("--columns has an empty or repeated name ({}); write _ for a column to skip", quoted(&names[at]))
        }
        None => Ok(()),
    }
}

/// Returns the position, and whether flows are counted.
fn check_cells(flags: &mut Flags) -> Result<(Position, bool)> {
    match (&flags.pings.zones, flags.time.grid.zip(flags.pings.level)) {
        (Some(_), _) => check_zones(flags)?,
        (None, _) if flags.pings.zone_column.is_some() => {
            refuse!("--zone-column names a column of --zones; give that file too")
        }
        (None, Some((grid, levels))) => check_levels(grid, levels, flags.pings.split_above)?,
        (None, None) => return Ok((Position::All, false)),
    }
    let pings = &mut flags.pings;
    let flows = *pings.measure.get_or_insert(Measure::Occupancy) == Measure::Flows;
    let position = *pings.position.get_or_insert(if flows { Position::Last } else { Position::All });
    if flows && position != Position::Last {
        refuse!("--measure flows joins an agent's last position in one bin to its last in the next; drop --position");
    }
    Ok((position, flows))
}

fn check_zones(flags: &mut Flags) -> Result<()> {
    let about_a_grid = [
        ("--grid", flags.time.grid.is_some()),
        ("--level", flags.pings.level.is_some()),
        ("--split-above", flags.pings.split_above.is_some()),
        ("--parent-level", flags.model.parent_level.is_some()),
        ("--neighbours", flags.model.neighbours == Some(true)),
    ];
    if let Some((flag, _)) = about_a_grid.into_iter().find(|(_, is_given)| *is_given) {
        refuse!("{flag} is about a grid's cells, and has no meaning with --zones; drop one of them");
    }
    flags.pings.zones =
        flags.pings.zones.take().map(|path| Location::parse(&path).map(|file| file.to_string())).transpose()?;
    Ok(())
}

/// Returns it in seconds.
fn check_hold(flags: &mut Flags, position: Position, width: BinWidth) -> Result<Option<Seconds>> {
    let Some(hold) = &mut flags.pings.hold else { return Ok(None) };
    let seconds = hold.seconds_with(width);
    if seconds > LONGEST_HOLD {
        refuse!("--hold {hold} is over the limit of {}; give less", LONGEST_HOLD);
    } else if position != Position::All {
        refuse!(
            "--hold adds a cell to those that an agent visits in a bin, but --position and --measure flows allow it only one; drop one of them"
        );
    }
    *hold = Length::Seconds(seconds.0);
    Ok(Some(seconds))
}

/// Returns the box of `--within`, if it is one.
fn check_filters(flags: &mut Flags) -> Result<Option<MapBox>> {
    if let Some(text) = &flags.pings.condition {
        Condition::parse(text, session())?;
    }
    let Some(text) = &mut flags.pings.within else { return Ok(None) };
    let unusable =
        |why| user!("--within {text} is no box, since {why}; write west,south,east,north in degrees, or name a file");
    let bounds = MapBox::parse(text).transpose().map_err(unusable)?;
    *text =
        bounds.map_or_else(|| Location::parse(text).map(|file| file.to_string()), |bounds| Ok(bounds.to_string()))?;
    Ok(bounds)
}

fn check_levels(grid: Grid, levels: Levels, split_above: Option<f64>) -> Result<()> {
    let allowed = grid.system().levels();
    if !allowed.contains(&levels.coarsest) || !allowed.contains(&levels.finest) {
        refuse!(
            "--level {levels} is out of range; {} levels go from {} to {}",
            grid.name(),
            allowed.start(),
            allowed.end()
        );
    }
    match (levels.varies(), split_above) {
        (true, _) if grid != Grid::S2 => {
            refuse!("a range of levels needs --grid s2, whose cells split exactly in four; give one --level")
        }
        (true, None) => refuse!("--level {levels} is a range; say when a cell splits with --split-above N"),
        (false, Some(_)) => {
            refuse!("--split-above has nothing to split at one level; give a range such as --level 10-17")
        }
        (_, Some(mean)) if !(0.0..f64::INFINITY).contains(&mean) => {
            refuse!("--split-above is a mean count; give 0 or more")
        }
        _ => {}
    }
    Ok(())
}

fn options(flags: &mut Flags, width: BinWidth, train: usize) -> Result<Options> {
    check_signals(flags)?;
    let model = &mut flags.model;
    let kind = *model.model.get_or_insert(Kind::Auto);
    let ahead = bins(model.ahead.get_or_insert(Length::Seconds(DAY)), "--ahead", width, MOST_AHEAD)?;
    let usual = [Length::Bins(1), Length::Seconds(3600), Length::Seconds(6 * 3600), Length::Seconds(DAY)];
    let lengths =
        model.horizons.get_or_insert_with(|| usual.into_iter().filter(|length| length.bins(width).is_some()).collect());
    let mut horizons =
        lengths.iter_mut().map(|length| bins(length, "--horizons", width, MOST_AHEAD)).collect::<Result<Vec<_>>>()?;
    horizons.sort_unstable();
    horizons.dedup();
    *lengths = horizons.iter().map(|&horizon| width.times(horizon)).collect();

    let intervals = model.intervals.get_or_insert_with(|| vec![80.0, 90.0, 95.0]);
    if let Some(wrong) = intervals.iter().find(|percent| !(1.0..=99.9999).contains(*percent)) {
        refuse!("--intervals {wrong} is not a percentage from 1 to 99.9999; write them like 80,90,95");
    }
    intervals.sort_by(f64::total_cmp);
    intervals.dedup();
    let intervals = intervals.clone();
    let paths = model.paths.unwrap_or(0);
    let sizes = [
        ("--horizons", horizons.len(), MOST_HORIZONS),
        ("--intervals", intervals.len(), MOST_INTERVALS),
        ("--paths", paths, MOST_PATHS),
    ];
    if let Some((flag, asked, most)) = sizes.into_iter().find(|(_, asked, most)| asked > most) {
        refuse!("{flag} asks for {asked}, over the limit of {most}; ask for fewer");
    }
    let false_alarms = *model.false_alarms.get_or_insert(0.05);
    if !(1e-9..=100.0).contains(&false_alarms) {
        refuse!("--false-alarms is a number of events per 100 cell-days; give one above 0 and at most 100");
    }
    if let Some(path) = &mut model.covariates {
        *path = Location::parse(path)?.to_string();
    }
    if let Some(name) = &mut model.holidays {
        let location = Location::parse(name)?;
        let is_a_code = Calendar::may_be_named(name) && location.path().is_some_and(|path| !path.is_file());
        *name = if is_a_code { name.to_uppercase() } else { location.to_string() };
    }
    model.thin_bins.get_or_insert(ThinBins::Auto);
    Ok(Options {
        model: kind,
        train,
        ahead,
        horizons,
        intervals,
        backtest: if *model.backtest.get_or_insert(false) { Backtest::Scored } else { Backtest::None },
        false_alarms,
        paths,
        seed: model.seed.unwrap_or(0),
        parent_level: model.parent_level,
        neighbours: *model.neighbours.get_or_insert(false),
        absent: flags.counts.absent.unwrap_or(Absent::Zero),
        checkpoints: None,
        paper: paper_options(&mut model.paper, kind)?,
    })
}

fn check_signals(flags: &Flags) -> Result<()> {
    let parent = flags.model.parent_level;
    let neighbours = flags.model.neighbours == Some(true);
    let flag = match (parent, neighbours) {
        (Some(_), _) => "--parent-level",
        (None, true) => "--neighbours",
        (None, false) => return Ok(()),
    };
    if flags.pings.measure == Some(Measure::Flows) {
        refuse!("{flag} has no meaning for flows, since a pair of cells has no parent or neighbours; drop it");
    }
    let Some(grid) = flags.time.grid else {
        refuse!(
            "{flag} needs to know where the cells are; if the table's keys are a grid's cells, name it with --grid"
        );
    };
    let levels = flags.pings.level;
    let coarsest = *grid.system().levels().start();
    if neighbours && levels.is_some_and(|levels| levels.varies()) {
        refuse!("--neighbours has no meaning for cells of varying size; use --parent-level, or one --level");
    }
    let own = levels.map_or(*grid.system().levels().end(), |levels| levels.coarsest);
    match parent {
        Some(level) if !(coarsest..own).contains(&level) => {
            refuse!(
                "--parent-level {level} is not a level coarser than the cells' own ({own}); give a smaller one, from {coarsest}"
            )
        }
        _ => Ok(()),
    }
}

fn paper_options(flags: &mut PaperFlags, kind: Kind) -> Result<PaperOptions> {
    let mut options = PaperOptions::new(flags.tune);
    if kind == Kind::Auto {
        if let Some((flag, _)) = set_flags(flags).iter().find(|(_, value)| **value != false) {
            refuse!(
                "--{flag} sets a part of the paper's model, which --model auto does not have; add --model paper, or drop it"
            );
        }
        *flags = PaperFlags::default();
        return Ok(options);
    }
    options.family = flags.family;
    options.propagate_variance = *flags.propagate_variance.get_or_insert(false);
    options.seasons = flags.seasons.get_or_insert(options.seasons).clone();
    if options.seasons.iter().map(|season| season.harmonics).sum::<usize>() > MOST_HARMONICS {
        refuse!("--seasons asks for more than the limit of {MOST_HARMONICS} harmonics; ask for fewer");
    }
    for (flag, list) in [
        (&mut flags.trend_discount, &mut options.trend_discount),
        (&mut flags.seasonal_discount, &mut options.seasonal_discount),
        (&mut flags.random_effect_discount, &mut options.random_effect_discount),
        (&mut flags.variance_discount, &mut options.variance_discount),
    ] {
        *list = flag.get_or_insert_with(|| list.clone()).clone();
    }
    Ok(options)
}

//! Checks the flags about the models, and makes their options. Each check also leaves its flags in
//! one spelling.

use throng_core::model::{Backtest, Kind, Options, PaperOptions};
use throng_core::time::{BinWidth, Length, Seconds};

use super::choices::Measure;
use super::flags::{Flags, ModelFlags, PaperFlags};
use super::limits::{MOST_AHEAD, whole_bins};
use super::set_flags;
use crate::error::{Result, refuse};
use crate::input::Calendar;
use crate::store::Location;

const MOST_HORIZONS: usize = 100;
const MOST_INTERVALS: usize = 50;
const MOST_PATHS: usize = 100_000;
const MOST_HARMONICS: usize = 48;

/// The models' options, for bins of this width and a training window of so many.
pub fn check(flags: &mut Flags, width: BinWidth, train: usize) -> Result<Options> {
    check_signals(flags)?;
    let model = &mut flags.model;
    model.record_defaults();

    let ahead = whole_bins(model.ahead(), "--ahead", width, MOST_AHEAD)?;
    model.ahead = Some(width.times(ahead));
    let horizons = check_horizons(model, width)?;
    let intervals = check_intervals(model)?;

    check_size("--horizons", horizons.len(), MOST_HORIZONS)?;
    check_size("--intervals", intervals.len(), MOST_INTERVALS)?;
    check_size("--paths", model.paths(), MOST_PATHS)?;
    if !(1e-9..=100.0).contains(&model.false_alarms()) {
        refuse!(
            "--false-alarms is a number of events per 100 cell-days; give one above 0 and at most 100"
        );
    }
    resolve_paths(model)?;

    Ok(Options {
        model: model.model(),
        train,
        ahead,
        horizons,
        intervals,
        backtest: if model.backtest() {
            Backtest::Scored
        } else {
            Backtest::None
        },
        false_alarms: model.false_alarms(),
        paths: model.paths(),
        seed: model.seed(),
        parent_level: model.parent_level,
        neighbours: model.neighbours(),
        absent: flags.counts.absent(),
        checkpoints: None,
        paper: check_paper(&mut flags.paper, model.model())?,
    })
}

/// The horizons in bins, in order and each once. Defaults that are no whole number of bins are
/// dropped.
fn check_horizons(model: &mut ModelFlags, width: BinWidth) -> Result<Vec<usize>> {
    let lengths = model.horizons.get_or_insert_with(|| {
        let usual = [
            Length::Bins(1),
            Seconds::HOUR.into(),
            Seconds(6 * 3600).into(),
            Seconds::DAY.into(),
        ];
        usual
            .into_iter()
            .filter(|length| length.bins(width).is_some())
            .collect()
    });

    let mut horizons = Vec::new();
    for &length in lengths.iter() {
        horizons.push(whole_bins(length, "--horizons", width, MOST_AHEAD)?);
    }
    horizons.sort_unstable();
    horizons.dedup();

    *lengths = horizons
        .iter()
        .map(|&horizon| width.times(horizon))
        .collect();
    Ok(horizons)
}

/// The intervals in percent, in order and each once.
fn check_intervals(model: &mut ModelFlags) -> Result<Vec<f64>> {
    let mut intervals = model.intervals();
    if let Some(wrong) = intervals
        .iter()
        .find(|percent| !(1.0..=99.9999).contains(*percent))
    {
        refuse!(
            "--intervals {wrong} is not a percentage from 1 to 99.9999; write them like 80,90,95"
        );
    }
    intervals.sort_by(f64::total_cmp);
    intervals.dedup();

    model.intervals = Some(intervals.clone());
    Ok(intervals)
}

fn check_size(flag: &str, asked: usize, most: usize) -> Result<()> {
    if asked > most {
        refuse!("{flag} asks for {asked}, over the limit of {most}; ask for fewer");
    }
    Ok(())
}

/// Makes files' names into whole paths, so that a later job finds them from any folder.
fn resolve_paths(model: &mut ModelFlags) -> Result<()> {
    if let Some(path) = &mut model.covariates {
        *path = Location::parse(path)?.to_string();
    }
    if let Some(name) = &mut model.holidays {
        let location = Location::parse(name)?;
        let is_a_code =
            Calendar::may_be_named(name) && location.path().is_some_and(|path| !path.is_file());
        *name = if is_a_code {
            name.to_uppercase()
        } else {
            location.to_string()
        };
    }
    Ok(())
}

/// Checks that the cells have the parents or the neighbours that the flags ask for.
fn check_signals(flags: &Flags) -> Result<()> {
    let parent = flags.model.parent_level;
    let neighbours = flags.model.neighbours();
    let flag = match (parent, neighbours) {
        (Some(_), _) => "--parent-level",
        (None, true) => "--neighbours",
        (None, false) => return Ok(()),
    };

    if flags.pings.measure == Some(Measure::Flows) {
        refuse!(
            "{flag} has no meaning for flows, since a pair of cells has no parent or neighbours; drop it"
        );
    }
    let Some(grid) = flags.time.grid else {
        refuse!(
            "{flag} needs to know where the cells are; if the table's keys are a grid's cells, name it with --grid"
        );
    };
    let levels = flags.pings.level;
    if neighbours && levels.is_some_and(|levels| levels.varies()) {
        refuse!(
            "--neighbours has no meaning for cells of varying size; use --parent-level, or one --level"
        );
    }

    let coarsest = *grid.system().levels().start();
    let own = levels.map_or(*grid.system().levels().end(), |levels| levels.coarsest);
    if let Some(level) = parent.filter(|level| !(coarsest..own).contains(level)) {
        refuse!(
            "--parent-level {level} is not a level coarser than the cells' own ({own}); give a smaller one, from {coarsest}"
        );
    }
    Ok(())
}

/// The options of the paper's model. Its flags are refused with any other.
fn check_paper(flags: &mut PaperFlags, model: Kind) -> Result<PaperOptions> {
    let usual = PaperOptions::new(flags.tune);
    if model != Kind::Paper {
        if let Some((flag, _)) = set_flags(flags).iter().find(|(_, value)| **value != false) {
            refuse!(
                "--{flag} sets a part of the paper's model, which --model auto does not have; add --model paper, or drop it"
            );
        }
        *flags = PaperFlags::default();
        return Ok(usual);
    }

    flags.record_defaults();
    let options = PaperOptions {
        family: flags.family,
        trend_discount: flags
            .trend_discount
            .get_or_insert(usual.trend_discount)
            .clone(),
        seasonal_discount: flags
            .seasonal_discount
            .get_or_insert(usual.seasonal_discount)
            .clone(),
        random_effect_discount: flags
            .random_effect_discount
            .get_or_insert(usual.random_effect_discount)
            .clone(),
        variance_discount: flags
            .variance_discount
            .get_or_insert(usual.variance_discount)
            .clone(),
        seasons: flags.seasons.get_or_insert(usual.seasons).clone(),
        tune: flags.tune,
        propagate_variance: flags.propagate_variance(),
    };
    if options
        .seasons
        .iter()
        .map(|season| season.harmonics)
        .sum::<usize>()
        > MOST_HARMONICS
    {
        refuse!(
            "--seasons asks for more than the limit of {MOST_HARMONICS} harmonics; ask for fewer"
        );
    }
    Ok(options)
}

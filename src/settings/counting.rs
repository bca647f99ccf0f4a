//! Checks the flags about pings and how they are counted. Each check also leaves its flags in one
//! spelling.

use throng_core::grid::{Grid, Levels, MapBox};
use throng_core::time::{BinWidth, Seconds};

use super::Flags;
use super::choices::{Measure, Position};
use crate::error::{Result, quoted, refuse};
use crate::exec::session;
use crate::input::Condition;
use crate::store::Location;

/// A clock that is far out puts its pings further than this from the others, so none is held into
/// the span.
const LONGEST_HOLD: Seconds = Seconds::days(30);

/// Gives pings a grid and a level, unless they have zones.
pub fn default_grid(flags: &mut Flags) {
    if flags.pings.zones.is_none() {
        let grid = *flags.time.grid.get_or_insert(Grid::S2);
        flags
            .pings
            .level
            .get_or_insert(Levels::single(grid.system().default_level()));
    }
}

/// Checks the flags that say which columns to read.
pub fn check_columns(flags: &mut Flags) -> Result<()> {
    if flags.pings.agent_from.is_some() && flags.pings.agent_column.is_some() {
        refuse!("--agent-from and --agent-column each say where the agent is; drop one of them");
    }

    let names = flags.time.columns.as_deref_mut().unwrap_or_default();
    for at in 0..names.len() {
        let name = names[at].trim().to_owned();
        let is_repeated = name != "_" && names[..at].contains(&name);
        if name.is_empty() || is_repeated {
            refuse!(
                "--columns has an empty or repeated name ({}); write _ for a column to skip",
                quoted(&name)
            );
        }
        names[at] = name;
    }
    Ok(())
}

/// What `--position` and `--measure` come to.
pub struct WhatIsCounted {
    pub position: Position,
    pub flows: bool,
}

/// Checks the flags about cells or zones, and about what is counted in them.
pub fn check_places(flags: &mut Flags) -> Result<WhatIsCounted> {
    if flags.pings.zones.is_some() {
        check_zones(flags)?;
    } else if flags.pings.zone_column.is_some() {
        refuse!("--zone-column names a column of --zones; give that file too");
    } else if let (Some(grid), Some(levels)) = (flags.time.grid, flags.pings.level) {
        check_levels(grid, levels, flags.pings.split_above)?;
    } else {
        // A count table has no places to count in, and its manifest records neither flag.
        return Ok(WhatIsCounted {
            position: Position::All,
            flows: false,
        });
    }

    let pings = &mut flags.pings;
    let flows = *pings.measure.get_or_insert(Measure::Occupancy) == Measure::Flows;
    let position =
        *pings
            .position
            .get_or_insert(if flows { Position::Last } else { Position::All });
    if flows && position != Position::Last {
        refuse!(
            "--measure flows joins an agent's last position in one bin to its last in the next; drop --position"
        );
    }
    Ok(WhatIsCounted { position, flows })
}

fn check_zones(flags: &mut Flags) -> Result<()> {
    let about_a_grid = [
        ("--grid", flags.time.grid.is_some()),
        ("--level", flags.pings.level.is_some()),
        ("--split-above", flags.pings.split_above.is_some()),
        ("--parent-level", flags.model.parent_level.is_some()),
        ("--neighbours", flags.model.neighbours()),
    ];
    if let Some((flag, _)) = about_a_grid.into_iter().find(|(_, is_given)| *is_given) {
        refuse!(
            "{flag} is about a grid's cells, and has no meaning with --zones; drop one of them"
        );
    }

    if let Some(path) = &mut flags.pings.zones {
        *path = Location::parse(path)?.to_string();
    }
    Ok(())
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
            refuse!(
                "a range of levels needs --grid s2, whose cells split exactly in four; give one --level"
            )
        }
        (true, None) => {
            refuse!("--level {levels} is a range; say when a cell splits with --split-above N")
        }
        (false, Some(_)) => {
            refuse!(
                "--split-above has nothing to split at one level; give a range such as --level 10-17"
            )
        }
        (_, Some(mean)) if !(0.0..f64::INFINITY).contains(&mean) => {
            refuse!("--split-above is a mean count; give 0 or more")
        }
        _ => Ok(()),
    }
}

/// Checks `--hold`, and returns its length if it is given.
pub fn check_hold(
    flags: &mut Flags,
    position: Position,
    width: BinWidth,
) -> Result<Option<Seconds>> {
    let Some(given) = flags.pings.hold else {
        return Ok(None);
    };
    let hold = given.seconds_with(width);
    if hold > LONGEST_HOLD {
        refuse!("--hold {given} is over the limit of {LONGEST_HOLD}; give less");
    }
    if position != Position::All {
        refuse!(
            "--hold adds a cell to those that an agent visits in a bin, but --position and --measure flows allow it only one; drop one of them"
        );
    }

    flags.pings.hold = Some(hold.into());
    Ok(Some(hold))
}

/// Checks `--where` and `--within`, and returns the box of `--within` if it is one.
pub fn check_filters(flags: &mut Flags) -> Result<Option<MapBox>> {
    if let Some(sql) = &flags.pings.r#where {
        Condition::parse(sql, session())?;
    }

    let Some(text) = &mut flags.pings.within else {
        return Ok(None);
    };
    match MapBox::parse(text) {
        Some(Ok(bounds)) => {
            *text = bounds.to_string();
            Ok(Some(bounds))
        }
        Some(Err(why)) => {
            refuse!(
                "--within {text} is no box, since {why}; write west,south,east,north in degrees, or name a file"
            )
        }
        None => {
            *text = Location::parse(text)?.to_string();
            Ok(None)
        }
    }
}

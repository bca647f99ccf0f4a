//! Chooses how pings are counted, and runs the one or two steps that it takes.

use throng_core::grid::Splits;
use throng_core::time::Window;

use super::conventions::check_longitudes;
use crate::count::agents::CountAgents;
use crate::count::ending::{Ending, WrittenCounts};
use crate::count::hold::{AddUpStays, HoldAgents, UnheldTotals};
use crate::count::input::{Context, Conventions};
use crate::count::places::{Cells, Places};
use crate::count::positions::CountPositions;
use crate::count::regroup::{Regroup, from_whole_bin, to_read};
use crate::count::scan::PingsToCount;
use crate::count::settle::RawCounts;
use crate::engine::Steps;
use crate::error::{Error, Result};
use crate::input::{PingFormat, Tally};
use crate::settings::Position;
use crate::store::Keys;

/// What a count of pings found. `Counted` is what its ending learned of the counts.
#[derive(Default)]
pub struct PingCount<Counted> {
    pub tally: Tally,
    pub unheld: UnheldTotals,
    pub counted: Counted,
}

impl PingCount<WrittenCounts> {
    /// The counts, which have these keys, as if no cell were split and the data had shown no
    /// convention.
    pub fn into_raw(self, keys: Keys, context: Context) -> RawCounts {
        RawCounts {
            keys,
            clock: context.settings.clock,
            written: self.counted,
            unheld: self.unheld,
            splits: Splits::default(),
            tally: self.tally,
            conventions: Conventions::default(),
            warning: None,
        }
    }
}

/// All the input's pings, to be counted as the settings say. With a range of levels, `splits` are
/// the cells that split.
pub fn pings_to_count(
    context: Context,
    format: PingFormat,
    splits: Splits,
) -> Result<PingsToCount> {
    let Context { input, settings } = context;
    let places = match (
        &input.polygons.zones,
        settings.grid,
        settings.flags.pings.level,
    ) {
        (Some(zones), ..) => Places::Zones(zones.clone()),
        (None, Some(grid), Some(levels)) => Places::Grid(Cells {
            grid,
            levels,
            splits: Some(splits),
        }),
        _ => return Err(Error::internal("pings have no grid")),
    };
    Ok(PingsToCount {
        files: &input.listing.files,
        format,
        within: input.polygons.within.clone(),
        window: input.window,
        read_from: None,
        places,
        flows: settings.flows,
    })
}

/// Counts pings, and ends as `ending` says. `name` is that of the step which reads them.
pub fn count_pings<E: Ending>(
    steps: &mut Steps,
    name: &str,
    context: Context,
    mut pings: PingsToCount,
    ending: &E,
) -> Result<PingCount<E::Findings>> {
    let settings = context.settings;
    let PingsToCount { window, flows, .. } = pings;
    pings.read_from = settings.with_lead_in(window, flows).start;

    if let Some(hold) = settings.hold {
        let places = pings.places.clone();
        let held = steps.run(name, &HoldAgents { pings, hold })?;
        check_longitudes(&held.tally)?;

        // Agents are held past the last ping, where the span ends.
        let end = window
            .end
            .or(held.tally.days.last().map(|last| last.just_after()));
        let window = from_whole_bin(Window { end, ..window }, settings.clock);
        let adding = AddUpStays {
            files: to_read(&held.files),
            places,
            width: settings.clock.width,
            window,
            ending,
        };
        Ok(PingCount {
            counted: steps.run("adding up", &adding)?,
            tally: held.tally,
            unheld: held.unheld,
        })
    } else if settings.position == Position::All {
        let (tally, counted) = steps.run(name, &CountAgents { pings, ending })?;
        check_longitudes(&tally)?;
        Ok(PingCount {
            tally,
            unheld: UnheldTotals::default(),
            counted,
        })
    } else {
        let keys = context.key_format(pings.places.keys(flows));
        let (tally, files) = steps.run(
            name,
            &CountPositions {
                pings,
                position: settings.position,
            },
        )?;
        check_longitudes(&tally)?;

        let (_, counted) = steps.run(
            "adding up",
            &Regroup::written(&files, keys, settings.clock, window, ending),
        )?;
        Ok(PingCount {
            tally,
            unheld: UnheldTotals::default(),
            counted,
        })
    }
}

//! For a range of levels, finds the cells that are busy enough to be split.

use std::collections::BTreeSet;

use throng_core::grid::{Levels, Splits};
use throng_core::model::BinState;
use throng_core::time::{Span, Timestamp};

use super::method::{count_pings, pings_to_count};
use crate::count::ending::WriteCounts;
use crate::count::input::Context;
use crate::count::places::{Cells, FindBusyCells, Places};
use crate::count::scan::PingsToCount;
use crate::count::settle;
use crate::engine::Steps;
use crate::error::Result;
use crate::input::PingFormat;
use crate::store::Keys;

/// The cells whose mean count in the training window is over `--split-above`. At one level there
/// are none.
///
/// The pings are counted once at the coarsest level, to find the training window, and then within
/// it at every level that can split.
pub fn find_splits(steps: &mut Steps, context: Context, format: &PingFormat) -> Result<Splits> {
    let settings = context.settings;
    let levels = settings.flags.pings.level.filter(|levels| levels.varies());
    let (Some(grid), Some(levels)) = (settings.grid, levels) else {
        return Ok(Splits::default());
    };
    let all = pings_to_count(context, format.clone(), Splits::default())?;
    let at_levels = |levels| PingsToCount {
        places: Places::Grid(Cells {
            grid,
            levels,
            splits: None,
        }),
        flows: false,
        ..all.clone()
    };

    let coarsest = at_levels(Levels::single(levels.coarsest));
    let counted = count_pings(steps, "finding the span", context, coarsest, &WriteCounts)?;
    let counts = settle::afresh(
        steps,
        context,
        counted.into_raw(Keys::counted(false), context),
    )?;

    let history = counts.history;
    let training = history.new_bins().take(settings.train);
    let observed = training.filter(|(_, state)| *state == BinState::Observed);
    let bins: BTreeSet<Timestamp> = observed.map(|(bin, _)| bin.start).collect();
    let training_end = history
        .start_of(settings.train.min(history.end()))
        .min(counts.span.end);

    let mut splittable = at_levels(Levels {
        finest: levels.finest - 1,
        ..levels
    });
    if !steps.is_dry_run() {
        splittable.window = Span::new(counts.span.start, training_end).into();
    }
    let total = settings.flags.pings.split_above.unwrap_or(0.0) * bins.len() as f64;
    let busy = count_pings(
        steps,
        "sizing cells",
        context,
        splittable,
        &FindBusyCells { total, bins },
    )?;
    Ok(Splits::new(busy.counted.0))
}

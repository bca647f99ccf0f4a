//! Opens the run that an update carries on.

use crate::error::{Result, refuse};
use crate::settings::inherit::difference_in_counting;
use crate::store::{Location, Run, RunState};

pub fn open_previous(path: &str) -> Result<(Run, RunState)> {
    let run = Run::open(&Location::parse(path)?)?;
    let carried = run.state()?;
    if carried.empty_series.is_none() {
        refuse!(
            "{} has counts but no models to carry on; make them with `throng forecast` or `throng run`",
            run.location
        );
    }
    Ok((run, carried))
}

pub fn check_counted_alike(counts: &Run, (previous, state): &(Run, RunState)) -> Result<()> {
    let mut difference = difference_in_counting(counts, previous)?;
    if difference.is_none() && state.polygons != Default::default() && counts.state()?.polygons != state.polygons {
        difference = Some("it was made with other polygons".into());
    }
    let Some(difference) = difference else { return Ok(()) };
    refuse!(
        "{} conflicts with {}, since {difference}; count the new pings as the saved run did, or give them with --input",
        counts.location,
        previous.location
    )
}

//! The polygons of `--zones` and `--within`: from their files, or from the run that a job reads.

use std::sync::Arc;

use super::Flags;
use crate::error::{Result, refuse};
use crate::input::{Naming, read_areas};
use crate::store::{Location, Polygons};
use throng_core::grid::{Areas, MapBox};

/// `given` are the flags before any was inherited. `kept` are an earlier run's polygons, which need no file.
/// Returns the repairs too.
pub fn open(given: &Flags, flags: &Flags, kept: Option<(&Location, Polygons)>) -> Result<(Polygons, Vec<String>)> {
    let mut warnings = Vec::new();
    let mut read = |flag: &str, path: Option<&String>, naming, own: fn(&Polygons) -> &Option<Arc<Areas>>| {
        let earlier = kept.as_ref().and_then(|(_, polygons)| own(polygons).clone());
        let Some(path) = path else { return Ok(earlier) };
        let file = read_areas(path, naming)?;
        if let Some((run, _)) = kept.as_ref().filter(|_| earlier.as_deref() != Some(&file.areas)) {
            refuse!(
                "{flag} {path} conflicts with {run}, which was made with other polygons; drop the flag, or start afresh with `throng run`"
            );
        }
        warnings.extend(file.warnings);
        Ok(Some(Arc::new(file.areas)))
    };
    let naming = Naming::Column(flags.pings.zone_column.as_deref());
    let zones = read("--zones", given.pings.zones.as_ref(), naming, |polygons| &polygons.zones)?;
    let file = given.pings.within.as_ref().filter(|text| MapBox::parse(text).is_none());
    let within = read("--within", file, Naming::Unnamed, |polygons| &polygons.within)?;
    Ok((Polygons { zones, within }, warnings))
}

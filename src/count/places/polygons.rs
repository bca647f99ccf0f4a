//! The polygons of `--zones` and `--within`: from their files, or from a run that the job reads.

use std::sync::Arc;

use throng_core::grid::{Areas, MapBox};

use crate::error::{Result, refuse};
use crate::input::{Naming, read_areas};
use crate::settings::{Flags, Settings};
use crate::store::{Location, Polygons};

/// A job's polygons, with a warning for each repair that was made to them.
pub struct OpenedPolygons {
    pub polygons: Polygons,
    pub repairs: Vec<String>,
}

/// Reads the files that the `given` flags name, which are the user's own and none that was
/// inherited.
///
/// `kept` are an earlier run's polygons, with that run's directory. They need no file, and any file
/// must agree with them.
pub fn open_polygons(
    given: &Flags,
    settings: &Settings,
    kept: Option<(&Location, Polygons)>,
) -> Result<OpenedPolygons> {
    let (run, kept) = kept.unzip();
    let mut opened = OpenedPolygons {
        polygons: kept.unwrap_or_default(),
        repairs: Vec::new(),
    };

    let mut read = |flag: &str, path: &str, naming, areas: &mut Option<Arc<Areas>>| {
        let file = read_areas(path, naming)?;
        if let Some(run) = run.filter(|_| areas.as_deref() != Some(&file.areas)) {
            refuse!(
                "{flag} {path} conflicts with {run}, which was made with other polygons; drop the flag, or start afresh with `throng run`"
            );
        }
        opened.repairs.extend(file.warnings);
        *areas = Some(Arc::new(file.areas));
        Ok(())
    };

    if let Some(path) = &given.pings.zones {
        let naming = Naming::Column(settings.flags.pings.zone_column.as_deref());
        read("--zones", path, naming, &mut opened.polygons.zones)?;
    }
    if let Some(path) = given
        .pings
        .within
        .as_ref()
        .filter(|text| MapBox::parse(text).is_none())
    {
        read(
            "--within",
            path,
            Naming::Unnamed,
            &mut opened.polygons.within,
        )?;
    }
    Ok(opened)
}

//! The shapes on the map, few and simple enough for one page: a grid's cells, or zones.

use geo::{BoundingRect, LineString, Simplify};
use throng_core::grid::{Area, Areas, Corner, Grid, Point, System};

use super::subject::Subject;
use crate::store::KeyValue;

/// The corners of a typical cell. All zones together may have as many as the most cells would.
const CORNERS_PER_CELL: usize = 4;
/// The share of its width by which a zone's outline may move at first. That is a pixel when the
/// zone fills the screen.
const FINEST_DETAIL: f64 = 1e-3;
/// The share beyond which a zone is no more than its largest triangle.
const COARSEST_DETAIL: f64 = 0.25;

/// The source of the map's shapes. A zone's `cell` here is its number.
#[derive(Clone, Copy)]
pub enum MapShapes<'a> {
    Grid(&'a dyn System),
    Zones(&'a Areas),
}

impl<'a> MapShapes<'a> {
    /// The shapes of a run. One with neither zones nor a grid has none, and so no map.
    pub fn of(subject: &'a Subject) -> Option<Self> {
        let zones = subject.state.polygons.zones.as_deref().map(Self::Zones);
        zones.or(subject.settings.grid.map(Grid::system).map(Self::Grid))
    }

    /// The cell that a key names. Text in a grid names none, and nor does a key that is no zone's.
    pub fn cell(self, key: KeyValue) -> Option<i64> {
        match self {
            Self::Grid(_) => key.integer(),
            Self::Zones(zones) => zones.number_of(&key.into()).map(|number| number as i64),
        }
    }

    /// What people call a cell: a grid's token, or a zone's key.
    pub fn token(self, cell: i64) -> String {
        match self {
            Self::Grid(system) => system.token(cell),
            Self::Zones(zones) => zones.all()[cell as usize].key.to_string(),
        }
    }

    pub fn centre(self, cell: i64) -> Point {
        match self {
            Self::Grid(system) => system.centre(cell),
            Self::Zones(zones) => zones.all()[cell as usize].centre(),
        }
    }

    /// Replaces a grid's cells with their parents until few enough differ. Returns the level, if
    /// any was replaced.
    pub fn coarsen(self, cells: &mut [i64], most_cells: usize) -> Option<u8> {
        let Self::Grid(system) = self else {
            return None;
        };
        let finest = cells
            .iter()
            .filter_map(|&cell| system.level_of(cell))
            .max()?;

        let mut level = finest;
        while distinct(cells) > most_cells && level > *system.levels().start() {
            level -= 1;
            for cell in cells.iter_mut() {
                if system.level_of(*cell).is_some_and(|own| own > level) {
                    *cell = system.parent(*cell, level);
                }
            }
        }
        (level < finest).then_some(level)
    }

    /// The corners of each cell, in the form that `Shapes` in `map-view.js` describes.
    pub fn outlines(self, cells: Vec<i64>, most_cells: usize) -> Vec<Vec<Corner>> {
        match self {
            Self::Grid(system) => cells
                .iter()
                .map(|&cell| cell_outline(system, cell))
                .collect(),
            Self::Zones(zones) => zone_outlines(zones, &cells, CORNERS_PER_CELL * most_cells),
        }
    }
}

fn distinct(cells: &[i64]) -> usize {
    cells.iter().collect::<hashbrown::HashSet<_>>().len()
}

/// A grid cell's corners, without the repeat that closes its ring.
fn cell_outline(system: &dyn System, cell: i64) -> Vec<Corner> {
    system.ring(cell)[1..]
        .iter()
        .map(|corner| [corner.lon, corner.lat])
        .collect()
}

/// The outlines of the zones with these numbers, simplified until they have few enough corners in
/// all.
fn zone_outlines(zones: &Areas, numbers: &[i64], most_corners: usize) -> Vec<Vec<Corner>> {
    let mut detail = FINEST_DETAIL;
    loop {
        let outlines: Vec<_> = numbers
            .iter()
            .map(|&number| simplified(&zones.all()[number as usize], detail))
            .collect();
        let corners: usize = outlines.iter().map(Vec::len).sum();
        if corners <= most_corners || detail > COARSEST_DETAIL {
            return outlines;
        }
        detail *= 3.0;
    }
}

/// A zone's corners, with its outline moved by at most the share `detail` of its width.
fn simplified(zone: &Area, detail: f64) -> Vec<Corner> {
    let outline = zone.outline();
    let size = |bounds: Option<geo::Rect>| {
        bounds.map_or(0.0, |bounds| bounds.width().max(bounds.height()))
    };
    let rings = || {
        outline
            .iter()
            .flat_map(|polygon| std::iter::once(polygon.exterior()).chain(polygon.interiors()))
    };
    let largest = rings()
        .map(|ring| size(ring.bounding_rect()))
        .fold(0.0, f64::max);

    let mut corners: Vec<Corner> = Vec::new();
    // An island or a hole that is smaller than the detail is left out.
    for ring in rings().filter(|ring| size(ring.bounding_rect()) >= largest * detail.min(1.0)) {
        let simple: LineString = geo::Polygon::new(ring.clone(), Vec::new())
            .simplify(largest * detail)
            .into_inner()
            .0;
        corners.extend(simple.into_iter().map(Corner::from));
        corners.push(corners[0]);
    }
    corners
}

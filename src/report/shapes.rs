//! The shapes on the map, few and simple enough for one page: a grid's cells, or zones.

use geo::{BoundingRect, LineString, Simplify};

use super::subject::Subject;
use crate::store::KeyValue;
use throng_core::grid::{Area, Areas, Corner, Grid, Point, System};

/// Zones share as many corners as the most cells would have.
const CORNERS_PER_CELL: usize = 4;
/// At first a zone's outline may move by this share of its width, which is a pixel when it fills the screen.
const FINEST_DETAIL: f64 = 1e-3;
/// Beyond this a zone is no more than its largest triangle.
const COARSEST_DETAIL: f64 = 0.25;

/// A zone's `cell` here is its number.
#[derive(Clone, Copy)]
pub enum MapShapes<'a> {
    Grid(&'a dyn System),
    Zones(&'a Areas),
}

impl<'a> MapShapes<'a> {
    /// `None` if the run has neither zones nor a grid, and so no map.
    pub fn of(subject: &'a Subject) -> Option<Self> {
        let zones = subject.state.polygons.zones.as_deref().map(Self::Zones);
        zones.or(subject.settings.grid.map(Grid::system).map(Self::Grid))
    }

    /// `None` for text in a grid, or a key that is no zone's.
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

    /// Replaces a grid's cells with their parents until few enough differ. Returns the level, if any was replaced.
    pub fn coarsen(self, cells: &mut [i64], most_cells: usize) -> Option<u8> {
        let Self::Grid(system) = self else { return None };
        let finest = cells.iter().filter_map(|&cell| system.level_of(cell)).max()?;
        let mut level = finest;
        while cells.iter().collect::<hashbrown::HashSet<_>>().len() > most_cells && level > *system.levels().start() {
            level -= 1;
            let finer = cells.iter_mut().filter(|cell| system.level_of(**cell) > Some(level));
            finer.for_each(|cell| *cell = system.parent(*cell, level));
        }
        (level < finest).then_some(level)
    }

    /// The corners of each cell, in the form that `Shapes` in `map-view.js` describes.
    pub fn outlines(self, cells: Vec<i64>, most_cells: usize) -> Vec<Vec<Corner>> {
        let zones = match self {
            Self::Grid(system) => {
                let corners = |&cell| system.ring(cell)[1..].iter().map(|corner| [corner.lon, corner.lat]).collect();
                return cells.iter().map(corners).collect();
            }
            Self::Zones(zones) => zones,
        };
        let mut detail = FINEST_DETAIL;
        loop {
            let outlines: Vec<_> = cells.iter().map(|&cell| simplified(&zones.all()[cell as usize], detail)).collect();
            if outlines.iter().map(Vec::len).sum::<usize>() <= CORNERS_PER_CELL * most_cells || detail > COARSEST_DETAIL
            {
                return outlines;
            }
            detail *= 3.0;
        }
    }
}

fn simplified(zone: &Area, detail: f64) -> Vec<Corner> {
    let outline = zone.outline();
    let size = |bounds: Option<geo::Rect>| bounds.map_or(0.0, |bounds| bounds.width().max(bounds.height()));
    let rings = || outline.iter().flat_map(|polygon| std::iter::once(polygon.exterior()).chain(polygon.interiors()));
    let largest = rings().map(|ring| size(ring.bounding_rect())).fold(0.0, f64::max);
    let mut corners: Vec<Corner> = Vec::new();
    // An island or a hole that is smaller than the detail is left out.
    for ring in rings().filter(|ring| size(ring.bounding_rect()) >= largest * detail.min(1.0)) {
        let simple: LineString = geo::Polygon::new(ring.clone(), Vec::new()).simplify(largest * detail).into_inner().0;
        corners.extend(simple.into_iter().map(Corner::from));
        corners.push(corners[0]);
    }
    corners
}

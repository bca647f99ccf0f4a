//! Finds the areas that contain a point. Nested grids give the few parts near it, and each has a
//! grid of its own.

use std::sync::OnceLock;

use super::frame::{Bounds, Frame, Listing, Lists};
use super::memo::{Cover, Memo, WholeBox};
use super::part_grid::{Containment, PartGrid, answer};
use super::{Area, Corner, Part};

/// The cells that a grid has for each part. Parts of one size that tile their box then have about
/// 1.4 candidates in a cell.
const CELLS_PER_PART: usize = 32;
const LONGEST_SIDE: u32 = 1024;
/// Parts that overlap widely get a coarser grid, so that its lists stay this short.
const MOST_ITEMS_PER_PART: usize = 128;
/// A cell gets a grid of its own if more parts than this cover only some of it, as when venues are
/// in several cities.
const CROWDED: usize = 8;
const MOST_LEVELS: usize = 4;
/// The most cells and items in all the inner grids together. They take 4 bytes each.
const ROOM: usize = 4 << 20;

const GLOBE: Bounds = Bounds {
    least: [-180.0, -90.0],
    most: [180.0, 90.0],
};

/// A point that lies in an area.
#[derive(PartialEq)]
struct Hit {
    row: usize,
    area: u32,
}

/// A part in one copy of the world.
struct Placed {
    bounds: Bounds,
    area: u32,
    part: u32,
    /// The part's own grid, which is made when a point first needs it.
    grid: OnceLock<PartGrid>,
    /// The copy of a part that reaches past 180 degrees, which has those points from -180 on.
    moved: Option<Box<Part>>,
}

impl Placed {
    /// Every part of every area, in order of area. A part that reaches past the antimeridian is
    /// there twice.
    fn all(areas: &[Area]) -> Vec<Self> {
        let mut all = Vec::new();
        for (area, Area { parts, .. }) in (0..).zip(areas) {
            for (number, part) in (0..).zip(parts) {
                let place = |bounds, moved| Self {
                    bounds,
                    area,
                    part: number,
                    grid: OnceLock::new(),
                    moved,
                };
                let place_copy = |degrees: f64| {
                    let copy = part.moved_east(degrees);
                    place(copy.bounds(), Some(Box::new(copy)))
                };

                let bounds = part.bounds();
                all.push(place(bounds, None));
                if bounds.most[0] > 180.0 {
                    all.push(place_copy(-360.0));
                }
                if bounds.least[0] < -180.0 {
                    all.push(place_copy(360.0));
                }
            }
        }
        all
    }

    fn part<'a>(&'a self, areas: &'a [Area]) -> &'a Part {
        self.moved
            .as_deref()
            .unwrap_or_else(|| &areas[self.area as usize].parts[self.part as usize])
    }

    #[inline(always)]
    fn grid(&self, areas: &[Area]) -> &PartGrid {
        self.grid.get_or_init(|| PartGrid::new(self.part(areas)))
    }

    #[inline(always)]
    fn question<'a>(&'a self, areas: &'a [Area], at: Corner) -> Containment<'a> {
        Containment {
            at,
            part: self.part(areas),
            grid: self.grid(areas),
        }
    }

    /// How much of a box this part contains.
    fn cover(&self, areas: &[Area], bounds: &Bounds) -> Cover {
        if !self.bounds.touches(bounds) {
            return Cover::Nothing;
        }

        let grid = self.grid(areas);
        if grid.may_cross(self.part(areas), bounds) {
            if grid.is_finer_than(bounds) {
                Cover::Divisible
            } else {
                Cover::Mixed
            }
        } else if self.bounds.contains(bounds.least)
            && answer(&[self.question(areas, bounds.least)])[0]
        {
            Cover::One(self.area)
        } else {
            Cover::Nothing
        }
    }
}

/// A grid over some parts, whose crowded cells have grids of their own.
struct Node {
    frame: Frame,
    /// The parts whose bounds touch each cell.
    candidates: Lists,
    /// The cells that have a grid of their own, in order.
    inner: Vec<(usize, Node)>,
}

impl Node {
    /// Builds the grid of those of `all` that `parts` numbers, and its inner grids for as long as
    /// there is `room`.
    fn new(all: &[Placed], parts: &[u32], within: Bounds, level: usize, room: &mut usize) -> Self {
        let bounds_of = |part: &u32| &all[*part as usize].bounds;
        let bounds = Bounds::around(
            parts
                .iter()
                .map(bounds_of)
                .flat_map(|own| [own.least, own.most]),
        );
        let bounds = bounds.shared_with(&within);

        let mut frame = Frame::new(
            bounds,
            ((parts.len() * CELLS_PER_PART).isqrt() as u32).clamp(1, LONGEST_SIDE),
        );
        let listings = loop {
            match Self::list_parts(all, parts, &frame) {
                Some(listings) => break listings,
                None => frame = Frame::new(bounds, frame.side / 2),
            }
        };
        let candidates = Lists::new(frame.cells(), &listings);
        *room = room.saturating_sub(frame.cells() + listings.len());

        let mut inner = Vec::new();
        for cell in 0..frame.cells() {
            let own = frame.bounds_of(cell);
            let is_partial = |part: &&u32| !bounds_of(part).contains_all_of(&own);
            if level < MOST_LEVELS
                && *room > 0
                && candidates.of(cell).iter().filter(is_partial).count() > CROWDED
            {
                inner.push((
                    cell,
                    Self::new(all, candidates.of(cell), own, level + 1, room),
                ));
            }
        }
        Self {
            frame,
            candidates,
            inner,
        }
    }

    /// Lists each part in every cell that its bounds touch. Gives `None` if the lists would be too
    /// long.
    fn list_parts(all: &[Placed], parts: &[u32], frame: &Frame) -> Option<Vec<Listing>> {
        let most = parts.len() * MOST_ITEMS_PER_PART;
        let mut listings = Vec::new();
        for &part in parts {
            for cell in frame.cells_of(&all[part as usize].bounds) {
                if listings.len() == most {
                    return None;
                }
                listings.push(Listing {
                    cell: cell as u32,
                    item: part,
                });
            }
        }
        Some(listings)
    }

    /// The parts that may contain a point.
    #[inline(always)]
    fn candidates(&self, at: Corner) -> &[u32] {
        let mut node = self;
        loop {
            let cell = node.frame.cell(node.frame.place(at));
            let candidates = node.candidates.of(cell);
            if candidates.len() <= CROWDED {
                return candidates;
            }
            match node.inner_of(cell) {
                Some(inner) => node = inner,
                None => return candidates,
            }
        }
    }

    #[inline(always)]
    fn inner_of(&self, cell: usize) -> Option<&Self> {
        self.inner
            .binary_search_by_key(&cell, |(cell, _)| *cell)
            .ok()
            .map(|found| &self.inner[found].1)
    }

    /// Whether `test` passes all the candidates of a box. It may be asked about one more than once.
    fn all_near(&self, bounds: &Bounds, test: &mut impl FnMut(u32) -> bool) -> bool {
        self.frame
            .cells_of(bounds)
            .all(|cell| match self.inner_of(cell) {
                Some(inner) => inner.all_near(bounds, test),
                None => self
                    .candidates
                    .of(cell)
                    .iter()
                    .all(|&candidate| test(candidate)),
            })
    }
}

/// An index of some areas. It does not own them, so each search must be given those that it was
/// built from.
pub struct Finder {
    /// The parts, in order of area.
    parts: Vec<Placed>,
    root: Node,
    memo: Memo,
}

impl Finder {
    /// Builds the nested grids. Each part's own grid waits until a point needs it.
    pub fn new(areas: &[Area]) -> Self {
        let parts = Placed::all(areas);

        let numbers: Vec<u32> = (0..parts.len() as u32).collect();
        let mut room = ROOM;
        let root = Node::new(&parts, &numbers, GLOBE, 1, &mut room);

        let bounds = Bounds::around(
            parts
                .iter()
                .flat_map(|part| [part.bounds.least, part.bounds.most]),
        );
        let memo = Memo::new(
            bounds,
            parts
                .iter()
                .map(|placed| placed.part(areas).corners.len())
                .sum(),
        );
        Self { parts, root, memo }
    }

    /// Calls `each` once with a point's row and the number of each area that contains it, in order
    /// of both.
    #[inline(always)]
    pub fn find(&self, areas: &[Area], points: &[Corner], mut each: impl FnMut(usize, u32)) {
        let entries = self
            .memo
            .entries_of(points, &|bounds| self.cover(areas, bounds));

        let mut mixed = Vec::with_capacity(points.len());
        mixed.extend((0..points.len()).filter(|&row| entries[row] == WholeBox::MIXED));
        let hits = self.search(areas, points, &mixed);

        // Merges the memo's answers with the search's, which are in order of row too.
        let mut hits = &hits[..];
        for (row, entry) in entries.into_iter().enumerate() {
            if let Some(area) = entry.area() {
                each(row, area);
            } else {
                while let [hit, rest @ ..] = hits
                    && hit.row == row
                {
                    each(row, hit.area);
                    hits = rest;
                }
            }
        }
    }

    /// Finds the areas that contain the points in some rows, by testing each against the parts near
    /// it.
    fn search(&self, areas: &[Area], points: &[Corner], rows: &[usize]) -> Vec<Hit> {
        let lists: Vec<&[u32]> = rows
            .iter()
            .map(|&row| self.root.candidates(points[row]))
            .collect();
        let mut near = Vec::with_capacity(lists.iter().map(|list| list.len()).sum());
        for (&row, list) in rows.iter().zip(lists) {
            for &candidate in list {
                let placed = &self.parts[candidate as usize];
                if placed.bounds.contains(points[row]) {
                    near.push((row, placed));
                }
            }
        }

        let questions: Vec<_> = near
            .iter()
            .map(|&(row, placed)| placed.question(areas, points[row]))
            .collect();
        let mut hits = Vec::new();
        for ((row, placed), is_inside) in near.into_iter().zip(answer(&questions)) {
            if is_inside {
                hits.push(Hit {
                    row,
                    area: placed.area,
                });
            }
        }
        // A point may lie in several parts of one area.
        hits.dedup();
        hits
    }

    /// What contains the points of a box, among all the areas.
    fn cover(&self, areas: &[Area], bounds: &Bounds) -> Cover {
        let mut cover = Cover::Nothing;
        self.root.all_near(bounds, &mut |candidate| {
            cover = match (cover, self.parts[candidate as usize].cover(areas, bounds)) {
                (so_far, Cover::Nothing) => so_far,
                (Cover::One(first), Cover::One(second)) if first != second => Cover::Mixed,
                (_, own) => own,
            };
            matches!(cover, Cover::Nothing | Cover::One(_))
        });
        cover
    }
}

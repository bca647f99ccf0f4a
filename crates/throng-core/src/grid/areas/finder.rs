//! Finds the areas that hold a point: nested grids give the few parts near it, and each of those has a grid of its own.

use std::sync::OnceLock;

use super::frame::{Bounds, Frame, Lists};
use super::memo::{Cover, Memo, WholeBox};
use super::part_grid::{Containment, PartGrid, answer};
use super::{Area, Corner, Part};

/// Parts of one size that tile their box then have about 1.4 candidates in a cell.
const CELLS_PER_PART: usize = 32;
const LONGEST_SIDE: u32 = 1024;
/// Parts that overlap widely get a coarser grid, so that its lists stay this short.
const MOST_ITEMS_PER_PART: usize = 128;
/// A cell gets a grid of its own if more parts than this cover only some of it, as when venues are in several cities.
const CROWDED: usize = 8;
const MOST_LEVELS: usize = 4;
/// Cells and items in all the inner grids, which take 4 bytes each.
const ROOM: usize = 4 << 20;

/// A part in one copy of the world.
struct Placed {
    bounds: Bounds,
    area: u32,
    part: u32,
    /// Made when a point first needs it.
    grid: OnceLock<PartGrid>,
    /// For a part that reaches past 180 degrees, the copy that has those points from -180 on.
    moved: Option<Box<Part>>,
}

impl Placed {
    fn part<'a>(&'a self, areas: &'a [Area]) -> &'a Part {
        self.moved.as_deref().unwrap_or_else(|| &areas[self.area as usize].parts[self.part as usize])
    }

    #[inline(always)]
    fn grid(&self, areas: &[Area]) -> &PartGrid {
        self.grid.get_or_init(|| PartGrid::new(self.part(areas)))
    }

    #[inline(always)]
    fn question<'a>(&'a self, areas: &'a [Area], at: Corner) -> Containment<'a> {
        Containment { at, part: self.part(areas), grid: self.grid(areas) }
    }

    fn cover(&self, areas: &[Area], bounds: &Bounds) -> Cover {
        if !self.bounds.touches(bounds) {
            return Cover::Nothing;
        }
        let grid = self.grid(areas);
        if grid.may_cross(self.part(areas), bounds) {
            if grid.is_finer_than(bounds) { Cover::Divisible } else { Cover::Mixed }
        } else if self.bounds.holds(bounds.least) && answer(&[self.question(areas, bounds.least)])[0] {
            Cover::One(self.area)
        } else {
            Cover::Nothing
        }
    }
}

struct Node {
    frame: Frame,
    /// For each cell, the parts whose bounds touch it.
    candidates: Lists,
    /// The cells that have a grid of their own, in order.
    inner: Vec<(usize, Node)>,
}

impl Node {
    fn new(all: &[Placed], parts: &[u32], within: Bounds, level: usize, room: &mut usize) -> Self {
        let bounds_of = |part: &u32| &all[*part as usize].bounds;
        let bounds = Bounds::around(parts.iter().map(bounds_of).flat_map(|own| [own.least, own.most]));
        let bounds = bounds.shared_with(&within);
        let mut frame = Frame::new(bounds, ((parts.len() * CELLS_PER_PART).isqrt() as u32).clamp(1, LONGEST_SIDE));
        let most = parts.len() * MOST_ITEMS_PER_PART;
        let touches = loop {
            let touched = |part: &u32| {
                let part = *part;
                frame.cells_of(bounds_of(&part)).map(move |cell| (cell as u32, part))
            };
            let touches: Vec<_> = parts.iter().flat_map(touched).take(most + 1).collect();
            if touches.len() <= most {
                break touches;
            }
            frame = Frame::new(bounds, frame.side / 2);
        };
        let candidates = Lists::new(frame.cells(), &touches);
        *room = room.saturating_sub(frame.cells() + touches.len());
        let mut inner = Vec::new();
        for cell in 0..frame.cells() {
            let own = frame.bounds_of(cell);
            let is_partial = |part: &&u32| !bounds_of(part).holds_all_of(&own);
            if level < MOST_LEVELS && *room > 0 && candidates.of(cell).iter().filter(is_partial).count() > CROWDED {
                inner.push((cell, Self::new(all, candidates.of(cell), own, level + 1, room)));
            }
        }
        Self { frame, candidates, inner }
    }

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
        self.inner.binary_search_by_key(&cell, |(cell, _)| *cell).ok().map(|found| &self.inner[found].1)
    }

    /// Whether `test` passes all the candidates of a box. It may be asked about one more than once.
    fn all_near(&self, bounds: &Bounds, test: &mut impl FnMut(u32) -> bool) -> bool {
        self.frame.cells_of(bounds).all(|cell| match self.inner_of(cell) {
            Some(inner) => inner.all_near(bounds, test),
            None => self.candidates.of(cell).iter().all(|&candidate| test(candidate)),
        })
    }
}

/// An index of some areas. It does not hold them, so each search must be given those that it was built from.
pub struct Finder {
    /// In order of area.
    parts: Vec<Placed>,
    root: Node,
    memo: Memo,
}

impl Finder {
    /// Builds the nested grids. Each part's own grid waits until a point needs it.
    pub fn new(areas: &[Area]) -> Self {
        let mut parts = Vec::new();
        for (area, Area { parts: own, .. }) in (0..).zip(areas) {
            for (number, part) in (0..).zip(own) {
                let place = |bounds, moved| Placed { bounds, area, part: number, grid: OnceLock::new(), moved };
                let bounds = part.bounds();
                parts.push(place(bounds, None));
                let turns = [(bounds.most[0] > 180.0, -360.0), (bounds.least[0] < -180.0, 360.0)];
                let copies = turns.into_iter().filter(|turn| turn.0).map(|(_, degrees)| part.moved_east(degrees));
                parts.extend(copies.map(|copy| place(copy.bounds(), Some(copy.into()))));
            }
        }
        let globe = Bounds { least: [-180.0, -90.0], most: [180.0, 90.0] };
        let root = Node::new(&parts, &Vec::from_iter(0..parts.len() as u32), globe, 1, &mut { ROOM });
        let bounds = Bounds::around(parts.iter().flat_map(|part| [part.bounds.least, part.bounds.most]));
        let memo = Memo::new(bounds, parts.iter().map(|placed| placed.part(areas).corners.len()).sum());
        Self { parts, root, memo }
    }

    /// Calls `each` once with a point's row and the number of each area that holds it, in order of both.
    #[inline(always)]
    pub fn find(&self, areas: &[Area], points: &[Corner], mut each: impl FnMut(usize, u32)) {
        let entries = self.memo.entries_of(points, &|bounds| self.cover(areas, bounds));
        let mut mixed = Vec::with_capacity(points.len());
        mixed.extend((0..points.len()).filter(|&row| entries[row] == WholeBox::MIXED));
        let searched = self.search(areas, points, &mixed);
        let mut searched = &searched[..];
        for (row, entry) in entries.into_iter().enumerate() {
            if let Some(area) = entry.area() {
                each(row, area);
            } else {
                while let [(own, area), rest @ ..] = searched
                    && *own == row
                {
                    each(row, *area);
                    searched = rest;
                }
            }
        }
    }

    /// Some of the rows, each with an area that holds its point.
    fn search(&self, areas: &[Area], points: &[Corner], rows: &[usize]) -> Vec<(usize, u32)> {
        let lists: Vec<&[u32]> = rows.iter().map(|&row| self.root.candidates(points[row])).collect();
        let mut near = Vec::with_capacity(lists.iter().map(|list| list.len()).sum());
        for (&row, list) in rows.iter().zip(lists) {
            let parts = list.iter().map(|&candidate| &self.parts[candidate as usize]);
            near.extend(parts.filter(|placed| placed.bounds.holds(points[row])).map(|placed| (row, placed)));
        }
        let question = |&(row, placed): &(usize, _)| Placed::question(placed, areas, points[row]);
        let answers = answer(&near.iter().map(question).collect::<Vec<_>>());
        let holding = near.into_iter().zip(answers).filter(|(_, holds)| *holds);
        let mut found: Vec<_> = holding.map(|((row, placed), _)| (row, placed.area)).collect();
        found.dedup();
        found
    }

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

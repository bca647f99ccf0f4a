//! A grid over one polygon. A point in a cell that no edge touches needs no test, and any other
//! only that cell's edges.
//!
//! The line east from a point stays in its row. Of the row's edges it never crosses those west of
//! its cell. It crosses one east of its cell if exactly one end of that edge is south of the point,
//! so those crossings have the parity of all their ends that are south of it. An end in an earlier
//! row always is, which is counted beforehand. An end in this row is shared with the next edge, and
//! counts twice, unless that edge touches the cell. So the cell's own edges carry what is left: a
//! mark on each end that is in the row, and east of the cell.

use super::frame::{Bounds, Corner, Frame, Listing, Lists};
use super::part::{Part, crosses};

/// A cell's item is an edge's number, above these two marks.
const START_IS_EAST: u32 = 1;
const END_IS_EAST: u32 = 2;
const MARK_BITS: u32 = 2;
/// An edge is taken to be this many cells thick, a million times what rounding can move it.
const THICKNESS: f64 = 1e-6;
/// The cells that a grid has for each corner. A smooth outline then touches about one cell in
/// sixteen, with four edges in each.
const CELLS_PER_CORNER: f64 = 4.0;
const LONGEST_SIDE: u32 = 1024;
/// An outline of long spikes gets a coarser grid, so that its lists stay this short.
const MOST_ITEMS_PER_CORNER: usize = 16;
/// The width, in cells, at which a box on an edge is no longer worth dividing.
const WIDEST_PIECE: f64 = 2.0;

/// What is known of all the points in a cell.
#[derive(Clone, Copy, PartialEq)]
#[repr(u8)]
enum Cell {
    Outside,
    Inside,
    /// Edges touch the cell, and the crossings that are known beforehand are even.
    EdgeEven,
    /// Edges touch the cell, and the crossings that are known beforehand are odd.
    EdgeOdd,
}

impl Cell {
    fn new(has_edges: bool, is_odd: bool) -> Self {
        if has_edges {
            if is_odd {
                Self::EdgeOdd
            } else {
                Self::EdgeEven
            }
        } else if is_odd {
            Self::Inside
        } else {
            Self::Outside
        }
    }
}

/// A grid over a part, which knows of each cell whether it is inside or outside, or else the edges
/// that touch it.
pub struct PartGrid {
    frame: Frame,
    cells: Vec<Cell>,
    edges: Lists,
}

impl PartGrid {
    /// Builds a part's grid, and halves its side until its lists are short enough.
    pub fn new(part: &Part) -> Self {
        let mut side =
            ((part.corners.len() as f64 * CELLS_PER_CORNER).sqrt() as u32).clamp(8, LONGEST_SIDE);
        loop {
            match Self::with_frame(part, Frame::new(part.bounds(), side)) {
                Some(grid) => return grid,
                None => side /= 2,
            }
        }
    }

    /// Builds the grid on one frame. Gives `None` if the lists grow too long, which they cannot
    /// with one cell.
    fn with_frame(part: &Part, frame: Frame) -> Option<Self> {
        let mut listings = Vec::new();
        // Set for a cell if the parity changes between it and all cells west of it.
        let mut flips = vec![false; frame.cells()];
        for edge in part.edges() {
            list_edge(part, edge, &frame, &mut listings, &mut flips);
            if listings.len() > MOST_ITEMS_PER_CORNER * part.corners.len() {
                return None;
            }
        }

        let edges = Lists::new(frame.cells(), &listings);
        Some(Self {
            frame,
            cells: classify_cells(&frame, &edges, &flips),
            edges,
        })
    }

    /// Whether an edge of the part may touch a box. If none does, all the box's points have one
    /// answer.
    pub fn may_cross(&self, part: &Part, bounds: &Bounds) -> bool {
        let mut items = self
            .frame
            .cells_of(bounds)
            .flat_map(|cell| self.items_of(cell, self.cells[cell]));
        items.any(|&item| Bounds::around(ends_of(part, item)).touches(bounds))
    }

    /// The edges that touch a cell. Most cells have none, which their kind tells with no further
    /// read.
    #[inline(always)]
    fn items_of(&self, cell: usize, kind: Cell) -> &[u32] {
        if matches!(kind, Cell::EdgeEven | Cell::EdgeOdd) {
            self.edges.of(cell)
        } else {
            &[]
        }
    }

    /// Whether the grid could tell more about the pieces of a box than about the whole.
    pub fn is_finer_than(&self, bounds: &Bounds) -> bool {
        let [least, most] = [bounds.least, bounds.most].map(|corner| self.frame.measure(corner));
        (0..2).any(|axis| most[axis] - least[axis] > WIDEST_PIECE)
    }
}

/// Lists an edge in each cell that it touches, with its marks, and notes where it changes the
/// parity.
fn list_edge(
    part: &Part,
    edge: usize,
    frame: &Frame,
    listings: &mut Vec<Listing>,
    flips: &mut [bool],
) {
    let ends = [edge, edge + 1].map(|corner| frame.measure(part.corners[corner]));
    let [[start_column, start_row], [end_column, end_row]] =
        ends.map(|end| end.map(|measure| frame.line(measure)));

    for row in start_row.min(end_row)..=start_row.max(end_row) {
        let [west, east] = reach_in_row(ends, row).map(|measure| frame.line(measure));
        flips[frame.cell([west, row])] ^= (start_row < row) != (end_row < row);

        for column in west..=east {
            let mut item = (edge as u32) << MARK_BITS;
            if start_row == row && start_column > column {
                item |= START_IS_EAST;
            }
            if end_row == row && end_column > column {
                item |= END_IS_EAST;
            }
            listings.push(Listing {
                cell: frame.cell([column, row]) as u32,
                item,
            });
        }
    }
}

/// Gives each cell its kind, by carrying the parity along each row from the east.
fn classify_cells(frame: &Frame, edges: &Lists, flips: &[bool]) -> Vec<Cell> {
    let mut cells = vec![Cell::Outside; frame.cells()];
    for row in 0..frame.side {
        let mut is_odd = false;
        for column in (0..frame.side).rev() {
            let cell = frame.cell([column, row]);
            cells[cell] = Cell::new(!edges.of(cell).is_empty(), is_odd);
            is_odd ^= flips[cell];
        }
    }
    cells
}

/// The start and the end of an item's edge.
#[inline(always)]
fn ends_of(part: &Part, item: u32) -> [Corner; 2] {
    let edge = (item >> MARK_BITS) as usize;
    [part.corners[edge], part.corners[edge + 1]]
}

/// The question of whether a part contains a point that is within its bounds.
pub struct Containment<'a> {
    pub at: Corner,
    pub part: &'a Part,
    pub grid: &'a PartGrid,
}

/// Answers some questions. Each step is taken for all of them before the next, since each reads
/// memory that is far from the cache.
pub fn answer(questions: &[Containment]) -> Vec<bool> {
    let cell_of = |&Containment { at, grid, .. }: &Containment| {
        let cell = grid.frame.cell(grid.frame.place(at));
        (cell, grid.cells[cell])
    };
    let cells: Vec<(usize, Cell)> = questions.iter().map(cell_of).collect();
    let mut answers: Vec<bool> = cells
        .iter()
        .map(|(_, kind)| matches!(kind, Cell::Inside | Cell::EdgeOdd))
        .collect();

    let lists: Vec<&[u32]> = questions
        .iter()
        .zip(&cells)
        .map(|(question, &(cell, kind))| question.grid.items_of(cell, kind))
        .collect();
    let mut items = Vec::with_capacity(lists.iter().map(|list| list.len()).sum());
    for (asked, list) in lists.into_iter().enumerate() {
        items.extend(list.iter().map(|&item| (asked, item)));
    }

    let ends: Vec<[Corner; 2]> = items
        .iter()
        .map(|&(asked, item)| ends_of(questions[asked].part, item))
        .collect();
    for ((asked, item), [from, to]) in items.into_iter().zip(ends) {
        let at = questions[asked].at;
        let counts = |mark: u32, end: Corner| (item & mark != 0) & (end[1] <= at[1]);
        answers[asked] ^=
            crosses(from, to, at) ^ counts(START_IS_EAST, from) ^ counts(END_IS_EAST, to);
    }
    answers
}

/// How far west and east an edge reaches within a row, and a little further. All is measured in
/// cells.
fn reach_in_row([from, to]: [[f64; 2]; 2], row: u32) -> [f64; 2] {
    let rise = to[1] - from[1];
    let [first, second] = if rise.abs() <= THICKNESS {
        [from[0], to[0]]
    } else {
        let borders = [f64::from(row) - THICKNESS, f64::from(row + 1) + THICKNESS];
        borders.map(|y| from[0] + ((y - from[1]) / rise).clamp(0.0, 1.0) * (to[0] - from[0]))
    };
    [first.min(second) - THICKNESS, first.max(second) + THICKNESS]
}

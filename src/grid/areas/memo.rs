//! Remembers which area, if any, holds all of a small box, so that most points are placed by two or three lookups.
//!
//! The boxes form a tree, which grows only where points fall. It changes no answer: a point in a box that an edge may
//! cross is left to the finder.

use std::sync::atomic::{AtomicU32, Ordering::Relaxed};

use super::Corner;
use super::frame::{Bounds, Frame};

/// The root has 256 boxes a side, and a box that is split has 8.
const ROOT_BITS: u32 = 8;
const TILE_BITS: u32 = 3;
/// Enough to go from the whole globe to under a metre.
const MOST_SPLITS: u32 = 7;
const BITS: u32 = ROOT_BITS + TILE_BITS * MOST_SPLITS;
const ROOT: u32 = 1 << (2 * ROOT_BITS);
const TILE: u32 = 1 << (2 * TILE_BITS);
/// Entries take 4 bytes each. Once they are used up, no more boxes are split.
const ENTRIES_PER_CORNER: usize = 4;
const MOST_ENTRIES: usize = 8 << 20;
/// In degrees. A box is judged with this much around it, a thousand times what rounding can move a point.
const MARGIN: f64 = 1e-9;

/// An entry is one of these, an area's number plus `FIRST_AREA`, or the place of a tile plus `FIRST_TILE`.
const UNKNOWN: u32 = 0;
const MIXED: u32 = 1;
const NOTHING: u32 = 2;
const FIRST_AREA: u32 = 3;
const FIRST_TILE: u32 = 1 << 31;

/// What holds the points of a box.
#[derive(Clone, Copy, PartialEq)]
pub enum Cover {
    Nothing,
    One(u32),
    /// Each point must be asked about.
    Mixed,
    /// Likewise, but smaller boxes may have one answer.
    Divisible,
}

pub struct Memo {
    bounds: Bounds,
    frame: Frame,
    /// The root, then the tiles. Threads may race to fill an entry in: any value that one stores is right.
    entries: Vec<AtomicU32>,
    used: AtomicU32,
}

impl Memo {
    /// For areas with so many corners in all, and none outside the bounds.
    pub fn new(bounds: Bounds, corners: usize) -> Self {
        let length = ROOT as usize + (corners * ENTRIES_PER_CORNER).clamp(ROOT as usize, MOST_ENTRIES);
        let entries = std::iter::repeat_with(|| AtomicU32::new(UNKNOWN)).take(length).collect();
        Self { bounds, frame: Frame::new(bounds, 1 << BITS), entries, used: AtomicU32::new(ROOT) }
    }

    /// That of the point's box. `judge` is asked about boxes that are new.
    #[inline(always)]
    pub fn cover(&self, at: Corner, judge: impl Fn(&Bounds) -> Cover) -> Cover {
        if !self.bounds.holds(at) {
            return Cover::Nothing;
        }
        let [x, y] = self.frame.place(at);
        let mut shift = BITS - ROOT_BITS;
        let mut index = (y >> shift) << ROOT_BITS | x >> shift;
        loop {
            match self.entries[index as usize].load(Relaxed) {
                tile @ FIRST_TILE.. => {
                    shift -= TILE_BITS;
                    let within = |line: u32| (line >> shift) % (1 << TILE_BITS);
                    index = tile - FIRST_TILE + (within(y) << TILE_BITS | within(x));
                }
                area @ FIRST_AREA.. => return Cover::One(area - FIRST_AREA),
                NOTHING => return Cover::Nothing,
                MIXED => return Cover::Mixed,
                UNKNOWN => self.fill(index, [x, y], shift, &judge),
            }
        }
    }

    /// The box is that of all places which differ from this one only in their last `shift` bits.
    #[cold]
    fn fill(&self, index: u32, place: [u32; 2], shift: u32, judge: &dyn Fn(&Bounds) -> Cover) {
        let corner = |on: u32| self.frame.corner(place.map(|line| ((line >> shift) + on) << shift));
        let own = Bounds { least: corner(0).map(|low| low - MARGIN), most: corner(1).map(|high| high + MARGIN) };
        let take_tile = |used: u32| ((used + TILE) as usize <= self.entries.len()).then_some(used + TILE);
        let entry = match judge(&own) {
            Cover::Nothing => NOTHING,
            Cover::One(area) => FIRST_AREA + area,
            Cover::Divisible if shift > 0 => {
                self.used.fetch_update(Relaxed, Relaxed, take_tile).map_or(MIXED, |tile| FIRST_TILE + tile)
            }
            Cover::Divisible | Cover::Mixed => MIXED,
        };
        self.entries[index as usize].store(entry, Relaxed);
    }
}

//! Remembers which area, if any, contains all of a small box, so that most points are placed by two
//! or three lookups.
//!
//! The boxes form a tree, which grows only where points fall. It changes no answer: a point in a
//! box that an edge may cross is left to the finder.

use std::hint::select_unpredictable;
use std::sync::atomic::AtomicU32;
use std::sync::atomic::Ordering::Relaxed;

use super::Corner;
use super::frame::{Bounds, Frame};

/// The root has 256 boxes a side, and a box that is split has 8.
const ROOT_BITS: u32 = 8;
const TILE_BITS: u32 = 3;
/// The most times that a box is split, which is enough to go from the whole globe to under a metre.
const MOST_SPLITS: u32 = 7;
const BITS: u32 = ROOT_BITS + TILE_BITS * MOST_SPLITS;
const ROOT: u32 = 1 << (2 * ROOT_BITS);
const TILE: u32 = 1 << (2 * TILE_BITS);
/// Entries take 4 bytes each. Once they are used up, no more boxes are split.
const ENTRIES_PER_CORNER: usize = 4;
const MOST_ENTRIES: usize = 8 << 20;
/// The degrees around a box that it is judged with, which is a thousand times what rounding can
/// move a point.
const MARGIN: f64 = 1e-9;

/// An entry is one of these, an area's number plus `FIRST_AREA`, or the place of a tile plus
/// `FIRST_TILE`.
const UNKNOWN: u32 = 0;
const MIXED: u32 = 1;
const NOTHING: u32 = 2;
const FIRST_AREA: u32 = 3;
const FIRST_TILE: u32 = 1 << 31;

/// What contains the points of a box.
#[derive(Clone, Copy, PartialEq)]
pub enum Cover {
    /// No area contains any of them.
    Nothing,
    /// This one area contains them all.
    One(u32),
    /// Each point must be asked about.
    Mixed,
    /// Each point must be asked about, but smaller boxes may have one answer.
    Divisible,
}

/// A box that is not split.
#[derive(Clone, Copy, PartialEq)]
pub struct WholeBox(u32);

impl WholeBox {
    /// A box whose points must each be asked about.
    pub const MIXED: Self = Self(MIXED);

    /// The number of the area that contains all of the box. A box that is mixed, or in no area, has
    /// none.
    #[inline(always)]
    pub fn area(self) -> Option<u32> {
        self.0.checked_sub(FIRST_AREA)
    }
}

/// The tree of boxes. All threads share it, with no lock.
pub struct Memo {
    bounds: Bounds,
    frame: Frame,
    /// The root, then the tiles. Threads may race to fill an entry in: any value that one stores is
    /// right.
    entries: Vec<AtomicU32>,
    used: AtomicU32,
}

impl Memo {
    /// Makes an empty tree for areas with so many corners in all, and none outside the bounds.
    pub fn new(bounds: Bounds, corners: usize) -> Self {
        let length =
            ROOT as usize + (corners * ENTRIES_PER_CORNER).clamp(ROOT as usize, MOST_ENTRIES);
        let entries = std::iter::repeat_with(|| AtomicU32::new(UNKNOWN))
            .take(length)
            .collect();
        Self {
            bounds,
            frame: Frame::new(bounds, 1 << BITS),
            entries,
            used: AtomicU32::new(ROOT),
        }
    }

    /// Finds the box that each point is in. `judge` is asked about boxes that are new.
    ///
    /// All points go down a level together, so that the processor waits for many entries at once.
    pub fn entries_of(&self, points: &[Corner], judge: &dyn Fn(&Bounds) -> Cover) -> Vec<WholeBox> {
        let places: Vec<[u32; 2]> = points
            .iter()
            .map(|&at| self.frame.rough_place(at))
            .collect();
        let mut found: Vec<WholeBox> = points
            .iter()
            .map(|&at| {
                WholeBox(if self.bounds.contains(at) {
                    FIRST_TILE
                } else {
                    NOTHING
                })
            })
            .collect();

        let mut indices = vec![0; points.len()];
        let mut shift = BITS;
        let mut bits = ROOT_BITS;
        // These folds have no early exit, so that they vectorise.
        while found.iter().fold(0, |all, entry| all | entry.0) >= FIRST_TILE {
            shift -= bits;
            for ((index, entry), place) in indices.iter_mut().zip(&found).zip(&places) {
                let [x, y] = place.map(|line| (line >> shift) & ((1 << bits) - 1));
                *index = if entry.0 >= FIRST_TILE {
                    entry.0 - FIRST_TILE + (y << bits | x)
                } else {
                    0
                };
            }
            for (entry, &index) in found.iter_mut().zip(&indices) {
                entry.0 = select_unpredictable(
                    entry.0 >= FIRST_TILE,
                    self.entries[index as usize].load(Relaxed),
                    entry.0,
                );
            }

            if found
                .iter()
                .fold(false, |any, entry| any | (entry.0 == UNKNOWN))
            {
                for (row, entry) in found
                    .iter_mut()
                    .enumerate()
                    .filter(|(_, entry)| entry.0 == UNKNOWN)
                {
                    entry.0 = self.fill(indices[row] as usize, places[row], shift, judge);
                }
            }
            bits = TILE_BITS;
        }
        found
    }

    /// Judges a box that is new, and stores its entry. The box is that of all places which differ
    /// from `place` only in their last `shift` bits.
    #[cold]
    fn fill(
        &self,
        index: usize,
        place: [u32; 2],
        shift: u32,
        judge: &dyn Fn(&Bounds) -> Cover,
    ) -> u32 {
        let known = self.entries[index].load(Relaxed);
        if known != UNKNOWN {
            return known;
        }

        let corner = |on: u32| {
            self.frame
                .corner(place.map(|line| ((line >> shift) + on) << shift))
        };
        let own = Bounds {
            least: corner(0).map(|low| low - MARGIN),
            most: corner(1).map(|high| high + MARGIN),
        };

        let take_tile =
            |used: u32| ((used + TILE) as usize <= self.entries.len()).then_some(used + TILE);
        let entry = match judge(&own) {
            Cover::Nothing => NOTHING,
            Cover::One(area) => FIRST_AREA + area,
            Cover::Divisible if shift > 0 => self
                .used
                .try_update(Relaxed, Relaxed, take_tile)
                .map_or(MIXED, |tile| FIRST_TILE + tile),
            Cover::Divisible | Cover::Mixed => MIXED,
        };
        self.entries[index].store(entry, Relaxed);
        entry
    }
}

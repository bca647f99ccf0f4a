//! The slots in which daily and weekly shapes are kept.

use crate::time::Bin;

/// The most slots in a day. They are then of ten minutes, which is fine enough to show a timetable.
const MOST_SLOTS: usize = 144;
/// Half the width of the triangle that smooths a shape.
const WIDE_HOURS: f64 = 1.25;
/// The share of a mean that is added to both sides of a ratio of two profiles, which would else be
/// wild at night.
pub const QUIET_SHARE: f64 = 0.05;

/// The slots of a week, and the kernels that smooth a shape over them. A slot of the week counts
/// from Monday 00:00. A day slot is a place in a table of one working day followed by one weekend
/// day.
pub struct Week {
    /// The number of bins in a day.
    pub per_day: usize,
    /// The number of bins in a slot.
    pub group: usize,
    /// The number of slots in a day.
    pub slots: usize,
    /// The wide kernel: offsets in slots, with their weights.
    pub wide: Vec<(isize, f64)>,
    /// The weight of each neighbour in the narrow kernel.
    pub narrow: f64,
    /// Each bin's slot of the day, as a table in place of a division.
    of_bin: Vec<usize>,
    /// Each slot of the week's day slot, as a table in place of a division.
    day_slots: Vec<usize>,
}

impl Week {
    pub fn new(per_day: usize) -> Self {
        Self::with_slots_up_to(MOST_SLOTS, per_day)
    }

    /// Makes a week whose slot is the fewest bins that divide the day evenly into no more than
    /// `most` slots.
    pub fn with_slots_up_to(most: usize, per_day: usize) -> Self {
        let group = (1..=per_day)
            .find(|&group| per_day.is_multiple_of(group) && per_day / group <= most)
            .unwrap_or(per_day);
        let slots = per_day / group;

        let width = WIDE_HOURS * slots as f64 / 24.0;
        let radius = width.ceil() as isize - 1;
        let triangle = (-radius..=radius).map(|by| (by, width - by.abs() as f64));
        let sum: f64 = triangle.clone().map(|(_, weight)| weight).sum();

        Self {
            per_day,
            group,
            slots,
            wide: triangle.map(|(by, weight)| (by, weight / sum)).collect(),
            narrow: if radius > 0 { 0.25 } else { 0.0 },
            of_bin: (0..per_day).map(|bin| bin / group).collect(),
            day_slots: (0..7 * slots)
                .map(|slot| usize::from(slot >= 5 * slots) * slots + slot % slots)
                .collect(),
        }
    }

    /// A memory of so many hours, in bins, or `least` bins if that is more.
    #[inline(always)]
    pub fn memory(&self, hours: f64, least: f64) -> f64 {
        (hours * self.per_day as f64 / 24.0).max(least)
    }

    /// The bin's slot of the week.
    #[inline(always)]
    pub fn slot(&self, bin: Bin) -> usize {
        bin.weekday() * self.slots + self.slot_of_day(bin)
    }

    /// The bin's slot of the day.
    #[inline(always)]
    pub fn slot_of_day(&self, bin: Bin) -> usize {
        self.of_bin[bin.slot]
    }

    /// The slot that is `by` slots later, going round the week. `by` must be within a week.
    #[inline(always)]
    pub fn step(&self, slot: usize, by: isize) -> usize {
        let length = 7 * self.slots as isize;
        let moved = slot as isize + by;
        (moved + if moved < 0 { length } else { 0 } - if moved >= length { length } else { 0 })
            as usize
    }

    /// Whether a slot of the week, which must not be a day slot, lies at the weekend.
    #[inline(always)]
    pub fn is_weekend(&self, slot: usize) -> bool {
        slot >= 5 * self.slots
    }

    /// Where a slot of the week lies in the table of the two day types.
    #[inline(always)]
    pub fn day_slot(&self, slot: usize) -> usize {
        self.day_slots[slot]
    }

    /// The day slot at the same time on the other type of day.
    #[inline(always)]
    pub fn other_type(&self, day_slot: usize) -> usize {
        if day_slot < self.slots {
            day_slot + self.slots
        } else {
            day_slot - self.slots
        }
    }

    /// Whether the wide kernel here reaches across a change of day type.
    #[inline(always)]
    pub fn is_at_seam(&self, slot: usize) -> bool {
        let radius = self.wide.len() as isize / 2;
        self.is_weekend(self.step(slot, radius)) != self.is_weekend(self.step(slot, -radius))
    }
}

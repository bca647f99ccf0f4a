//! A hash table for the loops that take most of a count's time after the shuffle.

/// A hash of two words for a table in memory, good in its high and its low bits.
#[inline(always)]
pub fn mix_pair(first: u64, second: u64) -> u64 {
    // Both are odd, with well-spread bits.
    let product =
        u128::from(first ^ 0x9e37_79b9_7f4a_7c15) * u128::from(second ^ 0xbf58_476d_1ce4_e5b9);
    product as u64 ^ (product >> 64) as u64
}

/// Values in order of first sight, with an open-addressed index. It is sized before each run of
/// rows, so that the loop over them never has to grow it.
pub struct Numbered<T> {
    pub values: Vec<T>,
    /// Places in `values`, or [`Self::EMPTY`]. The length is a power of two.
    slots: Vec<u32>,
}

impl<T> Default for Numbered<T> {
    fn default() -> Self {
        Self {
            values: Vec::new(),
            slots: Vec::new(),
        }
    }
}

impl<T> Numbered<T> {
    const EMPTY: u32 = u32::MAX;
    /// The slots that the index has for each value. With so few in use, nearly every search ends at
    /// its first, which the processor can predict.
    const SLOTS_PER_VALUE: usize = 4;

    /// Must come before [`Self::number`] is asked about `more` values. `hash` must give what that
    /// is given.
    pub fn make_room(&mut self, more: usize, hash: impl Fn(&T) -> u64) {
        let needed = (self.values.len() + more) * Self::SLOTS_PER_VALUE;
        if needed > self.slots.len() {
            self.slots = vec![Self::EMPTY; needed.next_power_of_two()];
            for (number, value) in self.values.iter().enumerate() {
                let slot = self.slot(hash(value), |_| false);
                self.slots[slot] = number as u32;
            }
        }
    }

    /// The slot of the value that `is_it` accepts, or else the empty one where it belongs.
    #[inline(always)]
    fn slot(&self, hash: u64, is_it: impl Fn(&T) -> bool) -> usize {
        let mask = self.slots.len() - 1;
        let mut slot = hash as usize & mask;
        while self
            .values
            .get(self.slots[slot] as usize)
            .is_some_and(|value| !is_it(value))
        {
            slot = (slot + 1) & mask;
        }
        slot
    }

    /// The number of the value that `is_it` accepts. If there is none, `new` is added.
    #[inline(always)]
    pub fn number(&mut self, hash: u64, is_it: impl Fn(&T) -> bool, new: T) -> usize {
        let slot = self.slot(hash, is_it);
        if self.slots[slot] == Self::EMPTY {
            self.slots[slot] = self.values.len() as u32;
            self.values.push(new);
        }
        self.slots[slot] as usize
    }

    /// Keeps the memory, for the next rows.
    pub fn clear(&mut self) {
        // After a large load, wiping its index would cost each small one more than its rows do.
        let usual = (self.values.len() * Self::SLOTS_PER_VALUE).next_power_of_two() * 2;
        self.slots.truncate(usual);
        self.slots.fill(Self::EMPTY);
        self.values.clear();
    }

    pub fn bytes(&self) -> usize {
        self.values.capacity() * size_of::<T>() + self.slots.capacity() * size_of::<u32>()
    }
}

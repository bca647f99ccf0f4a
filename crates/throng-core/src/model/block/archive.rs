//! Moves state between lanes and each series' own bytes. One listing of a type's fields serves both
//! ways, so saving and loading cannot drift apart.

use crate::lanes::{LEAST_ROUGH, ROUGH_BITS, Simd, V};

/// The version of the saved states' format that is written. Every one from 1 up to it is read.
pub const VERSION: u8 = 2;

/// How a number is stored.
#[derive(Clone, Copy)]
enum Precision {
    /// All eight bytes.
    Exact,
    /// The upper four bytes, for a value that went through [`V::coarse`].
    Coarse,
    /// Two bytes, for a value that went through [`V::rough`].
    Rough,
}

/// What is taken off a rough number's exponent and mantissa, so that the least has the exponent 1.
const ROUGH_BIAS: u64 = (LEAST_ROUGH.to_bits() >> (52 - ROUGH_BITS)) - (1 << ROUGH_BITS);

impl Precision {
    fn bytes(self) -> usize {
        match self {
            Self::Exact => 8,
            Self::Coarse => 4,
            Self::Rough => 2,
        }
    }

    fn pack(self, value: f64) -> u64 {
        match self {
            Self::Exact => value.to_bits(),
            Self::Coarse => value.to_bits() >> 32,
            Self::Rough if value == 0.0 => 0,
            Self::Rough => {
                let sign = u64::from(value < 0.0) << 15;
                let size = (value.abs().to_bits() >> (52 - ROUGH_BITS)) - ROUGH_BIAS;
                sign | size
            }
        }
    }

    fn unpack(self, bits: u64) -> f64 {
        match self {
            Self::Exact => f64::from_bits(bits),
            Self::Coarse => f64::from_bits(bits << 32),
            Self::Rough if bits == 0 => 0.0,
            Self::Rough => {
                let sign = bits >> 15 << 63;
                let size = ((bits & 0x7fff) + ROUGH_BIAS) << (52 - ROUGH_BITS);
                f64::from_bits(sign | size)
            }
        }
    }
}

/// A part's state, sorted by how each number is stored.
pub struct Fields<'a, S: Simd> {
    pub exact: Vec<&'a mut V<S>>,
    pub coarse: Vec<&'a mut V<S>>,
    pub rough: Vec<&'a mut V<S>>,
}

impl<S: Simd> Fields<'_, S> {
    pub fn new() -> Self {
        Self {
            exact: Vec::new(),
            coarse: Vec::new(),
            rough: Vec::new(),
        }
    }
}

/// The bytes of one series: those written so far, or those still to read.
enum Lane<'a> {
    Saving(Vec<u8>),
    Loading(&'a [u8]),
    /// There were fewer bytes than the state needs.
    Short,
}

impl Lane<'_> {
    fn into_saved(self) -> Vec<u8> {
        match self {
            Self::Saving(bytes) => bytes,
            Self::Loading(_) | Self::Short => Vec::new(),
        }
    }
}

/// Saves or loads the numbers that are listed to it. Each lane has its own bytes.
pub struct Archive<'a, S: Simd> {
    /// The version of the bytes' format.
    pub version: u8,
    lanes: Vec<Lane<'a>>,
    /// A flag for each lane. When it is set, only the lanes above 0 take part.
    only: Option<V<S>>,
}

impl<'a, S: Simd> Archive<'a, S> {
    /// Saves what `list` lists, and returns the bytes of the first `lanes` lanes.
    pub fn save(lanes: usize, list: impl FnOnce(&mut Self)) -> Vec<Vec<u8>> {
        let lanes = (0..lanes).map(|_| Lane::Saving(Vec::new())).collect();
        let mut archive = Self {
            version: VERSION,
            lanes,
            only: None,
        };
        list(&mut archive);
        archive.lanes.into_iter().map(Lane::into_saved).collect()
    }

    /// Loads what `list` lists from each lane's bytes. Returns the first lane whose bytes do not
    /// fit the state, if any.
    pub fn load(
        version: u8,
        lanes: impl Iterator<Item = &'a [u8]>,
        list: impl FnOnce(&mut Self),
    ) -> Option<usize> {
        let mut archive = Self {
            version,
            lanes: lanes.map(Lane::Loading).collect(),
            only: None,
        };
        list(&mut archive);
        archive
            .lanes
            .iter()
            .position(|lane| !matches!(lane, Lane::Loading([])))
    }

    /// Saves or loads all eight bytes of each value.
    pub fn exact<'v>(&mut self, values: impl IntoIterator<Item = &'v mut V<S>>) {
        self.planes(Precision::Exact, values.into_iter().collect());
    }

    /// Saves or loads values that went through [`V::coarse`], in four bytes each.
    pub fn coarse<'v>(&mut self, values: impl IntoIterator<Item = &'v mut V<S>>) {
        self.planes(Precision::Coarse, values.into_iter().collect());
    }

    /// Saves or loads a whole part: its exact numbers, then the coarse ones, then the rough.
    pub fn fields(&mut self, fields: Fields<S>) {
        self.planes(Precision::Exact, fields.exact);
        self.planes(Precision::Coarse, fields.coarse);
        self.planes(Precision::Rough, fields.rough);
    }

    /// Lists a part that only the lanes with `flag` above 0 have. The flag must have been listed.
    pub fn only_where(&mut self, flag: V<S>, list: impl FnOnce(&mut Self)) {
        if flag.lanes()[..self.lanes.len()]
            .iter()
            .any(|&flag| flag > 0.0)
        {
            let outer = self.only.replace(flag);
            list(self);
            self.only = outer;
        }
    }

    /// Saves or loads some values in each lane that takes part.
    ///
    /// One byte of every value is stored, then the next byte of every value, and so on. Like bytes
    /// then stand together, and compress better.
    fn planes(&mut self, precision: Precision, mut values: Vec<&mut V<S>>) {
        let width = precision.bytes();
        let mut packed = vec![0u64; values.len()];
        for (at, lane) in self.lanes.iter_mut().enumerate() {
            if self
                .only
                .as_ref()
                .is_some_and(|flag| flag.lanes()[at] <= 0.0)
            {
                continue;
            }
            match lane {
                Lane::Saving(bytes) => {
                    for (bits, value) in packed.iter_mut().zip(&values) {
                        let value = value.lanes()[at];
                        *bits = precision.pack(value);
                        // Only a state that was damaged when it was loaded has a NaN.
                        debug_assert!(
                            value.is_nan() || precision.unpack(*bits) == value,
                            "{value} is not rounded"
                        );
                    }
                    write_planes(&packed, width, bytes);
                }
                Lane::Loading(bytes) if bytes.len() >= width * packed.len() => {
                    read_planes(bytes, width, &mut packed);
                    for (value, &bits) in values.iter_mut().zip(&packed) {
                        value.lanes_mut()[at] = precision.unpack(bits);
                    }
                }
                _ => *lane = Lane::Short,
            }
        }
    }
}

/// Appends the lowest `width` bytes of some numbers, a plane at a time.
#[inline]
fn write_planes(numbers: &[u64], width: usize, bytes: &mut Vec<u8>) {
    for plane in 0..width {
        bytes.extend(numbers.iter().map(|number| (number >> (8 * plane)) as u8));
    }
}

/// Takes what [`write_planes`] wrote from the front of `bytes`.
#[inline]
fn read_planes(bytes: &mut &[u8], width: usize, numbers: &mut [u64]) {
    numbers.fill(0);
    for plane in 0..width {
        let own = bytes.split_off(..numbers.len()).unwrap_or_default();
        for (number, &byte) in numbers.iter_mut().zip(own) {
            *number |= u64::from(byte) << (8 * plane);
        }
    }
}

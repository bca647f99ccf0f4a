//! Moves state between lanes and each series' own bytes. One listing of a type's fields serves both
//! ways, so saving and loading cannot drift apart.

use crate::lanes::{ROUGH_BITS, ROUGH_SIZES, Simd, V};

/// The format that is written. Every one from 1 up to it is read.
pub const VERSION: u8 = 2;

/// How a number is stored.
#[derive(Clone, Copy)]
enum Precision {
    Exact,
    Coarse,
    Rough,
}

/// What is taken off a rough number's exponent and mantissa, so that the least has the exponent 1.
const ROUGH_BIAS: u64 = (ROUGH_SIZES[0].to_bits() >> (52 - ROUGH_BITS)) - (1 << ROUGH_BITS);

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
            Self::Rough => u64::from(value < 0.0) << 15 | ((value.abs().to_bits() >> (52 - ROUGH_BITS)) - ROUGH_BIAS),
        }
    }

    fn unpack(self, bits: u64) -> f64 {
        match self {
            Self::Exact => f64::from_bits(bits),
            Self::Coarse => f64::from_bits(bits << 32),
            Self::Rough if bits == 0 => 0.0,
            Self::Rough => f64::from_bits(bits >> 15 << 63 | ((bits & 0x7fff) + ROUGH_BIAS) << (52 - ROUGH_BITS)),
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
        Self { exact: Vec::new(), coarse: Vec::new(), rough: Vec::new() }
    }
}

enum Lane<'a> {
    Saving(Vec<u8>),
    Loading(&'a [u8]),
    /// There were fewer bytes than the state needs.
    Short,
}

/// Saves or loads the numbers that are listed to it. Each lane has its own bytes.
pub struct Archive<'a, S: Simd> {
    /// Of the bytes' format.
    pub version: u8,
    lanes: Vec<Lane<'a>>,
    /// When set, only lanes above 0 take part.
    only: Option<V<S>>,
}

impl<'a, S: Simd> Archive<'a, S> {
    /// The bytes of the first `lanes` lanes.
    pub fn save(lanes: usize, list: impl FnOnce(&mut Self)) -> Vec<Vec<u8>> {
        let mut archive =
            Self { version: VERSION, lanes: (0..lanes).map(|_| Lane::Saving(Vec::new())).collect(), only: None };
        list(&mut archive);
        archive.lanes.into_iter().map(|lane| if let Lane::Saving(bytes) = lane { bytes } else { Vec::new() }).collect()
    }

    /// Returns the first lane whose bytes do not fit the state, if any.
    pub fn load(version: u8, lanes: impl Iterator<Item = &'a [u8]>, list: impl FnOnce(&mut Self)) -> Option<usize> {
        let mut archive = Self { version, lanes: lanes.map(Lane::Loading).collect(), only: None };
        list(&mut archive);
        archive.lanes.iter().position(|lane| !matches!(lane, Lane::Loading([])))
    }

    /// Keeps all eight bytes of each value.
    pub fn exact<'v>(&mut self, values: impl IntoIterator<Item = &'v mut V<S>>) {
        self.planes(Precision::Exact, values.into_iter().collect());
    }

    /// For values that went through [`V::coarse`].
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
        if flag.lanes()[..self.lanes.len()].iter().any(|&flag| flag > 0.0) {
            let outer = self.only.replace(flag);
            list(self);
            self.only = outer;
        }
    }

    /// Stores one byte of every value, then the next byte of every value, and so on. Like bytes
    /// then stand together, and compress better.
    fn planes(&mut self, precision: Precision, mut values: Vec<&mut V<S>>) {
        let width = precision.bytes();
        let shifts = (0..width).map(|byte| 8 * byte);
        let mut bits = vec![0u64; values.len()];
        for (at, lane) in self.lanes.iter_mut().enumerate() {
            if self.only.as_ref().is_some_and(|flag| flag.lanes()[at] <= 0.0) {
                continue;
            }
            match lane {
                Lane::Saving(bytes) => {
                    for (bits, value) in bits.iter_mut().zip(values.iter().map(|value| value.lanes()[at])) {
                        *bits = precision.pack(value);
                        // Only a state that was damaged when it was loaded holds a NaN.
                        debug_assert!(value.is_nan() || precision.unpack(*bits) == value, "{value} is not rounded");
                    }
                    shifts.clone().for_each(|shift| bytes.extend(bits.iter().map(|bits| (bits >> shift) as u8)));
                }
                Lane::Loading(bytes) if bytes.len() >= width * bits.len() => {
                    bits.fill(0);
                    for shift in shifts.clone() {
                        let plane = bytes.split_off(..bits.len()).unwrap_or_default();
                        bits.iter_mut().zip(plane).for_each(|(bits, &byte)| *bits |= u64::from(byte) << shift);
                    }
                    values
                        .iter_mut()
                        .zip(&bits)
                        .for_each(|(value, &bits)| value.lanes_mut()[at] = precision.unpack(bits));
                }
                _ => *lane = Lane::Short,
            }
        }
    }
}

//! Moves state between lanes and each series' own bytes. One listing of a type's fields serves both
//! ways, so saving and loading cannot drift apart.

use super::saved::VERSION;
use crate::lanes::{Simd, V};

enum Lane<'a> {
    Saving(Vec<u8>),
    Loading(&'a [u8]),
    /// There were fewer bytes than the state needs.
    Short,
}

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

    pub fn exact<'v>(&mut self, values: impl IntoIterator<Item = &'v mut V<S>>) {
        self.upper_bytes(8, values.into_iter().collect());
    }

    /// For values that went through [`V::coarse`].
    pub fn coarse<'v>(&mut self, values: impl IntoIterator<Item = &'v mut V<S>>) {
        self.upper_bytes(4, values.into_iter().collect());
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
    fn upper_bytes(&mut self, width: usize, mut values: Vec<&mut V<S>>) {
        let (shifts, mut bits) = ((8 - width..8).map(|byte| 8 * byte), vec![0u64; values.len()]);
        for (at, lane) in self.lanes.iter_mut().enumerate() {
            if self.only.as_ref().is_some_and(|flag| flag.lanes()[at] <= 0.0) {
                continue;
            }
            match lane {
                Lane::Saving(bytes) => {
                    bits.iter_mut().zip(&values).for_each(|(bits, value)| *bits = value.lanes()[at].to_bits());
                    debug_assert!(
                        bits.iter().all(|bits| bits.trailing_zeros() as usize >= 64 - 8 * width),
                        "a value is not coarse"
                    );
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
                        .for_each(|(value, &bits)| value.lanes_mut()[at] = f64::from_bits(bits));
                }
                _ => *lane = Lane::Short,
            }
        }
    }
}

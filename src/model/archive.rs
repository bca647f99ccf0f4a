//! Moves state between lanes and each series' own bytes. One listing of a type's fields serves both
//! ways, so saving and loading cannot drift apart.

use crate::lanes::{Simd, V};

enum Lane<'a> {
    Saving(Vec<u8>),
    Loading(&'a [u8]),
    /// There were fewer bytes than the state needs.
    Short,
}

pub struct Archive<'a, S: Simd> {
    lanes: Vec<Lane<'a>>,
    /// When set, only lanes above 0 take part.
    only: Option<V<S>>,
}

impl<'a, S: Simd> Archive<'a, S> {
    /// The bytes of the first `lanes` lanes.
    pub fn save(lanes: usize, list: impl FnOnce(&mut Self)) -> Vec<Vec<u8>> {
        let mut archive = Self { lanes: (0..lanes).map(|_| Lane::Saving(Vec::new())).collect(), only: None };
        list(&mut archive);
        archive.lanes.into_iter().map(|lane| if let Lane::Saving(bytes) = lane { bytes } else { Vec::new() }).collect()
    }

    /// Returns the first lane whose bytes do not fit the state, if any.
    pub fn load(lanes: impl Iterator<Item = &'a [u8]>, list: impl FnOnce(&mut Self)) -> Option<usize> {
        let mut archive = Self { lanes: lanes.map(Lane::Loading).collect(), only: None };
        list(&mut archive);
        archive.lanes.iter().position(|lane| !matches!(lane, Lane::Loading([])))
    }

    pub fn exact<'v>(&mut self, values: impl IntoIterator<Item = &'v mut V<S>>) {
        values.into_iter().for_each(|value| self.upper_bytes::<8>(value));
    }

    /// For values that went through [`V::coarse`].
    pub fn coarse<'v>(&mut self, values: impl IntoIterator<Item = &'v mut V<S>>) {
        values.into_iter().for_each(|value| self.upper_bytes::<4>(value));
    }

    /// Lists a part that only the lanes with `flag` above 0 have. The flag must have been listed.
    pub fn only_where(&mut self, flag: V<S>, list: impl FnOnce(&mut Self)) {
        if flag.lanes()[..self.lanes.len()].iter().any(|&flag| flag > 0.0) {
            let outer = self.only.replace(flag);
            list(self);
            self.only = outer;
        }
    }

    fn upper_bytes<const N: usize>(&mut self, value: &mut V<S>) {
        for (at, (lane, value)) in self.lanes.iter_mut().zip(value.lanes_mut()).enumerate() {
            if self.only.as_ref().is_some_and(|flag| flag.lanes()[at] <= 0.0) {
                continue;
            }
            match lane {
                Lane::Saving(bytes) => {
                    debug_assert!(value.to_le_bytes()[..8 - N].iter().all(|&byte| byte == 0), "{value} is not coarse");
                    bytes.extend_from_slice(&value.to_le_bytes()[8 - N..]);
                }
                Lane::Loading(bytes) => match bytes.split_first_chunk::<N>() {
                    Some((upper, rest)) => {
                        let mut whole = [0; 8];
                        whole[8 - N..].copy_from_slice(upper);
                        (*value, *bytes) = (f64::from_le_bytes(whole), rest);
                    }
                    None => *lane = Lane::Short,
                },
                Lane::Short => {}
            }
        }
    }
}

//! The harmonics of the local clock, which are the seasonal terms of the paper's model.

use crate::model::Season;
use crate::time::{Bin, BinWidth, DAY};

/// The cosine and the sine of each harmonic, at the start of each bin.
pub struct Harmonics {
    /// The number of terms in each bin, which is two for each harmonic.
    pub terms: usize,
    /// All the terms of each bin in turn.
    pub waves: Vec<f64>,
}

impl Harmonics {
    /// Works out each harmonic's cosine and sine at the start of each bin.
    pub fn new(seasons: &[Season], bins: &[Bin], width: BinWidth) -> Self {
        let mut waves = Vec::new();
        for bin in bins {
            let local = bin.day * DAY + bin.slot as i64 * width.seconds();
            for season in seasons {
                let turn = local.rem_euclid(season.seconds) as f64 / season.seconds as f64;
                for harmonic in 1..=season.harmonics {
                    let (sin, cos) = libm::sincos(std::f64::consts::TAU * turn * harmonic as f64);
                    waves.extend([cos, sin]);
                }
            }
        }
        Self {
            terms: seasons.iter().map(|season| 2 * season.harmonics).sum(),
            waves,
        }
    }
}

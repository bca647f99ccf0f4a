//! Seeded random draws. Their order is part of the output: the same seed must give the same pings.

use rand::{RngExt, SeedableRng};
use rand_distr::StandardNormal;
use rand_pcg::Pcg64Mcg;

use super::position::Place;

/// The generator for one purpose. Each agent's day has its own, so days can be made in any order.
pub fn generator(seed: u64, purpose: [u64; 2]) -> Pcg64Mcg {
    Pcg64Mcg::seed_from_u64(xxhash_rust::xxh3::xxh3_64_with_seed(purpose.map(u64::to_le_bytes).as_flattened(), seed))
}

/// A draw with a mean of 0 and a standard deviation of 1.
pub fn normal(random: &mut Pcg64Mcg) -> f64 {
    random.sample(StandardNormal)
}

/// Early entries are the popular ones.
pub fn popular(random: &mut Pcg64Mcg, places: &[Place]) -> Place {
    let draw: f64 = random.random();
    places[(draw * draw * places.len() as f64) as usize]
}

//! Seeded random draws. Their order is part of the output: the same seed must give the same pings.

use rand::{RngExt, SeedableRng};
use rand_distr::StandardNormal;
use rand_pcg::Pcg64Mcg;

use super::position::GroundPoint;

/// What a generator's draws are for. Each agent's day has its own, so days can be made in any
/// order.
#[derive(Clone, Copy)]
pub enum Purpose {
    /// The city's districts, workplaces and shops.
    Town,
    /// The towns in which phones live.
    Region,
    /// What is the same for an agent every day, such as its home.
    Habits { agent: u32 },
    /// The second within its interval at which an agent of the city pings.
    Phase { agent: u32 },
    /// What an agent does on one day.
    Day { agent: u32, day: u32 },
    /// The errors of one day's GPS fixes in the city.
    Noise { agent: u32, day: u32 },
    /// The order of the pings in one delivery of phones.
    Shuffle { day: u32, first_phone: u32 },
}

impl Purpose {
    /// The generator for this purpose in the simulation with this seed.
    pub fn generator(self, seed: u64) -> Pcg64Mcg {
        let words: [u64; 2] = match self {
            Self::Town => [u64::MAX, 0],
            Self::Region => [u64::MAX, 1],
            Self::Habits { agent } => [agent.into(), u64::MAX],
            Self::Phase { agent } => [agent.into(), u64::MAX - 1],
            Self::Day { agent, day } => [agent.into(), day.into()],
            Self::Noise { agent, day } => [agent.into(), u64::from(day) | (1 << 32)],
            Self::Shuffle { day, first_phone } => {
                [u64::MAX - u64::from(day) - 1, first_phone.into()]
            }
        };
        let bytes = words.map(u64::to_le_bytes);
        Pcg64Mcg::seed_from_u64(xxhash_rust::xxh3::xxh3_64_with_seed(
            bytes.as_flattened(),
            seed,
        ))
    }
}

/// A draw with a mean of 0 and a standard deviation of 1.
pub fn normal(random: &mut Pcg64Mcg) -> f64 {
    random.sample(StandardNormal)
}

/// A point drawn about `centre`, with a standard deviation of `spread` metres along each axis.
pub fn near(random: &mut Pcg64Mcg, centre: GroundPoint, spread: f64) -> GroundPoint {
    let east = centre.east + spread * normal(random);
    let north = centre.north + spread * normal(random);
    GroundPoint { east, north }
}

/// One of `places`, drawn so that the early ones are the popular ones.
pub fn popular(random: &mut Pcg64Mcg, places: &[GroundPoint]) -> GroundPoint {
    let draw: f64 = random.random();
    places[(draw * draw * places.len() as f64) as usize]
}

//! The synthetic city's places and people. Positions are metres east and north of its centre.

use rand::RngExt;
use rand_pcg::Pcg64Mcg;

use super::position::Place;
use super::random::{generator, normal, popular};

/// Roads form a square grid of this spacing, and every building stands near one.
const BLOCK: f64 = 1100.0;
const SETBACK: f64 = 45.0;
const SPEED: f64 = 9.0;
/// In seconds.
pub const HOUR: f64 = 3600.0;

fn road(metres: f64) -> f64 {
    (metres / BLOCK).round() * BLOCK
}

fn building_near(random: &mut Pcg64Mcg, centre: Place, spread: f64) -> Place {
    let mut place = centre.map(|metres| metres + spread * normal(random));
    let across = usize::from(random.random_bool(0.5));
    place[across] = road(place[across]) + random.random_range(-SETBACK..SETBACK);
    place
}

/// Where people may live, work and shop. Each agent's own places follow from the seed and its number.
pub struct Town {
    seed: u64,
    districts: Vec<Place>,
    workplaces: Vec<Place>,
    shops: Vec<Place>,
}

impl Town {
    pub fn new(agents: u32, seed: u64) -> Self {
        let mut random = generator(seed, [u64::MAX, 0]);
        // The area grows with the population, so a small city is as dense as a large one.
        let radius = (65.0 * f64::from(agents).sqrt()).clamp(900.0, 60_000.0);
        let mut places = |count: u32, spread: f64| {
            (0..count.max(3)).map(|_| building_near(&mut random, [0.0; 2], spread * radius)).collect()
        };
        Self {
            seed,
            districts: places(agents / 60, 1.1),
            workplaces: places(agents / 20, 0.55),
            shops: places(agents / 15, 0.9),
        }
    }

    /// Where an agent is through one day: positions by the second, to be joined by straight lines.
    /// Day 0 is a Monday.
    pub fn day_of(&self, agent: u32, day: u32) -> Vec<(f64, Place)> {
        let mut habits = generator(self.seed, [agent.into(), u64::MAX]);
        let district = self.districts[habits.random_range(0..self.districts.len())];
        let home = building_near(&mut habits, district, 700.0);
        let work = habits.random_bool(0.8).then(|| popular(&mut habits, &self.workplaces));
        let leaves = 7.75 + 0.9 * normal(&mut habits);
        let works = 8.3 + 0.7 * normal(&mut habits);
        let haunts = [(); 4].map(|()| {
            let distance = |shop: &Place| (shop[0] - home[0]).abs() + (shop[1] - home[1]).abs();
            [(); 6]
                .map(|()| popular(&mut habits, &self.shops))
                .into_iter()
                .min_by(|a, b| distance(a).total_cmp(&distance(b)))
                .unwrap_or(home)
        });

        let random = &mut generator(self.seed, [agent.into(), day.into()]);
        let mut track = Track(vec![(0.0, home)]);
        let commute = work.filter(|_| random.random_bool(if day % 7 < 5 { 0.94 } else { 0.08 }));
        if let Some(work) = commute {
            track.stay((leaves + 0.2 * normal(random)) * HOUR);
            track.travel(work);
            track.stay((works + 0.4 * normal(random)) * HOUR);
        } else {
            track.stay(random.random_range(9.0..16.0) * HOUR);
        }
        for _ in 0..3 {
            if track.now().0 < 19.5 * HOUR && random.random_bool(if commute.is_some() { 0.17 } else { 0.5 }) {
                track.travel(if random.random_bool(0.85) {
                    popular(random, &haunts)
                } else {
                    popular(random, &self.shops)
                });
                track.stay(random.random_range(0.25..1.75) * HOUR);
            }
        }
        track.travel(home);
        track.stay(24.0 * HOUR);
        track.0
    }
}

struct Track(Vec<(f64, Place)>);

impl Track {
    fn now(&self) -> (f64, Place) {
        self.0[self.0.len() - 1]
    }

    fn stay(&mut self, seconds: f64) {
        let (time, place) = self.now();
        self.0.push((time + seconds.max(60.0), place));
    }

    /// To the nearest crossing, east or west, north or south, and on to the door.
    fn travel(&mut self, to: Place) {
        let from = self.now().1;
        let crossing = to.map(road);
        for next in [from.map(road), [crossing[0], road(from[1])], crossing, to].into_iter().filter(|_| from != to) {
            let (time, place) = self.now();
            self.0.push((time + 1.0 + ((next[0] - place[0]).abs() + (next[1] - place[1]).abs()) / SPEED, next));
        }
    }
}

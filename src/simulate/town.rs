//! The synthetic city's places, and how its people move between them through a day.

use rand::RngExt;
use rand_pcg::Pcg64Mcg;

use super::feed::{HOUR, is_weekday};
use super::position::GroundPoint;
use super::random::{Purpose, near, normal, popular};

/// The metres between roads. They form a square grid, and every building stands near one.
const BLOCK: f64 = 1100.0;
/// The most metres between a building and its road.
const SETBACK: f64 = 45.0;
/// The speed of all travel, in metres a second.
const SPEED: f64 = 9.0;
/// The standard deviation of homes about their district, in metres.
const HOME_SPREAD: f64 = 700.0;

/// How many shops an agent goes back to.
const FAVOURITE_SHOPS: usize = 4;
/// How many shops are drawn for each favourite. The nearest to home wins.
const SHOPS_COMPARED: usize = 6;
const MOST_ERRANDS: usize = 3;
/// The second of the day from which nobody sets out on an errand.
const END_OF_ERRANDS: f64 = 19.5 * HOUR;

/// The nearest road along one axis.
fn road(metres: f64) -> f64 {
    (metres / BLOCK).round() * BLOCK
}

fn nearest_crossing(point: GroundPoint) -> GroundPoint {
    GroundPoint {
        east: road(point.east),
        north: road(point.north),
    }
}

/// A point drawn about `centre`, and then moved to the side of a road.
fn building_near(random: &mut Pcg64Mcg, centre: GroundPoint, spread: f64) -> GroundPoint {
    let mut point = near(random, centre, spread);
    let is_on_east_west_road = random.random_bool(0.5);
    let setback = random.random_range(-SETBACK..SETBACK);
    if is_on_east_west_road {
        point.north = road(point.north) + setback;
    } else {
        point.east = road(point.east) + setback;
    }
    point
}

/// Where people may live, work and shop. Each agent's own places follow from the seed and its
/// number.
pub struct Town {
    seed: u64,
    districts: Vec<GroundPoint>,
    workplaces: Vec<GroundPoint>,
    shops: Vec<GroundPoint>,
}

/// What is the same for one agent every day.
struct Routine {
    home: GroundPoint,
    work: Option<GroundPoint>,
    /// The usual hour of leaving for work.
    leaving_hour: f64,
    /// The usual number of hours at work.
    working_hours: f64,
    favourite_shops: Vec<GroundPoint>,
}

impl Town {
    /// Places the buildings of a town for this many agents.
    pub fn new(agents: u32, seed: u64) -> Self {
        let mut random = Purpose::Town.generator(seed);
        // The area grows with the population, so a small city is as dense as a large one.
        let radius = (65.0 * f64::from(agents).sqrt()).clamp(900.0, 60_000.0);
        let mut places = |count: u32, spread: f64| {
            (0..count.max(3))
                .map(|_| building_near(&mut random, GroundPoint::CENTRE, spread * radius))
                .collect()
        };

        Self {
            seed,
            districts: places(agents / 60, 1.1),
            workplaces: places(agents / 20, 0.55),
            shops: places(agents / 15, 0.9),
        }
    }

    /// Where an agent is through one day, as waypoints to be joined by straight lines. Day 0 is a
    /// Monday.
    pub fn day_of(&self, agent: u32, day: u32) -> Vec<Waypoint> {
        let routine = self.routine_of(agent);
        let random = &mut Purpose::Day { agent, day }.generator(self.seed);
        let mut track = Track::starting_at(routine.home);

        let chance_of_work = if is_weekday(day) { 0.94 } else { 0.08 };
        let chance_of_errand = if let Some(work) = routine.work
            && random.random_bool(chance_of_work)
        {
            track.stay((routine.leaving_hour + 0.2 * normal(random)) * HOUR);
            track.travel(work);
            track.stay((routine.working_hours + 0.4 * normal(random)) * HOUR);
            0.17
        } else {
            track.stay(random.random_range(9.0..16.0) * HOUR);
            0.5
        };

        for _ in 0..MOST_ERRANDS {
            if track.last().second < END_OF_ERRANDS && random.random_bool(chance_of_errand) {
                let shops = if random.random_bool(0.85) {
                    &routine.favourite_shops
                } else {
                    &self.shops
                };
                track.travel(popular(random, shops));
                track.stay(random.random_range(0.25..1.75) * HOUR);
            }
        }

        track.travel(routine.home);
        track.stay(24.0 * HOUR);
        track.0
    }

    fn routine_of(&self, agent: u32) -> Routine {
        let random = &mut Purpose::Habits { agent }.generator(self.seed);
        let district = self.districts[random.random_range(0..self.districts.len())];
        let home = building_near(random, district, HOME_SPREAD);
        let work = if random.random_bool(0.8) {
            Some(popular(random, &self.workplaces))
        } else {
            None
        };
        let leaving_hour = 7.75 + 0.9 * normal(random);
        let working_hours = 8.3 + 0.7 * normal(random);
        let favourite_shops = (0..FAVOURITE_SHOPS)
            .map(|_| self.shop_close_to(random, home))
            .collect();
        Routine {
            home,
            work,
            leaving_hour,
            working_hours,
            favourite_shops,
        }
    }

    /// The nearest to `home` of a few popular shops.
    fn shop_close_to(&self, random: &mut Pcg64Mcg, home: GroundPoint) -> GroundPoint {
        let mut nearest = popular(random, &self.shops);
        for _ in 1..SHOPS_COMPARED {
            let shop = popular(random, &self.shops);
            if shop.street_distance(home) < nearest.street_distance(home) {
                nearest = shop;
            }
        }
        nearest
    }
}

/// Where an agent is at one moment.
#[derive(Clone, Copy)]
pub struct Waypoint {
    /// The seconds since midnight.
    pub second: f64,
    pub point: GroundPoint,
}

/// An agent's day so far. It is never empty.
struct Track(Vec<Waypoint>);

impl Track {
    fn starting_at(point: GroundPoint) -> Self {
        Self(vec![Waypoint { second: 0.0, point }])
    }

    fn last(&self) -> Waypoint {
        self.0[self.0.len() - 1]
    }

    /// Stays put for this long, or for a minute at least.
    fn stay(&mut self, seconds: f64) {
        let Waypoint { second, point } = self.last();
        self.0.push(Waypoint {
            second: second + seconds.max(60.0),
            point,
        });
    }

    /// Goes to the nearest crossing, then east or west, then north or south, and on to the door.
    fn travel(&mut self, to: GroundPoint) {
        let from = self.last().point;
        if from == to {
            return;
        }

        let first_crossing = nearest_crossing(from);
        let last_crossing = nearest_crossing(to);
        let turn = GroundPoint {
            east: last_crossing.east,
            north: first_crossing.north,
        };
        for point in [first_crossing, turn, last_crossing, to] {
            let last = self.last();
            // The extra second keeps a leg of no length from taking no time.
            let second = last.second + 1.0 + point.street_distance(last.point) / SPEED;
            self.0.push(Waypoint { second, point });
        }
    }
}

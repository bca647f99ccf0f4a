//! A feed like a location vendor's: many phones with text ids, spread over a region, that ping
//! rarely.

use std::sync::Arc;

use datafusion::arrow::array::{
    ArrayRef, Float64Array, RecordBatch, StringBuilder, TimestampMillisecondArray,
};
use datafusion::parquet::basic::{Compression, ZstdLevel};
use datafusion::parquet::file::properties::WriterProperties;
use rand::RngExt;
use rand::seq::SliceRandom;
use rand_distr::{Exp1, Poisson};
use rand_pcg::Pcg64Mcg;
use throng_core::time::DAY;
use uuid::Uuid;
use uuid::fmt::Hyphenated;

use super::feed::{
    BATCH_ROWS, HOUR, PingFile, Population, date_of, is_weekday, midnight, write_file,
};
use super::position::GroundPoint;
use super::random::{Purpose, near, normal, popular};
use crate::error::{Error, Result};
use crate::store::Location;

const TOWNS: usize = 150;
/// The standard deviation of towns about the region's centre, in metres.
const REGION_SPREAD: f64 = 60_000.0;
/// The standard deviation of homes about their town, in metres.
const HOME_SPREAD: f64 = 3500.0;
/// The standard deviation of workplaces about their town, in metres.
const WORK_SPREAD: f64 = 1500.0;
/// The standard deviation of outings about their town, in metres.
const OUTING_SPREAD: f64 = 5000.0;
/// The standard deviation of a GPS fix's error along each axis.
const GPS_NOISE_METRES: f64 = 25.0;

/// The median phone's bursts a day. They are log-normal, so a few phones are far busier and the
/// mean is three.
const MEDIAN_BURSTS: f64 = 1.5;
const LOG_SPREAD_OF_BURSTS: f64 = 1.2;
/// The chance that a ping is followed by another, which gives a burst 2.2 on average.
const BURST_GOES_ON: f64 = 0.55;
const MEAN_SECONDS_INTO_BURST: f64 = 120.0;
/// The share of bursts that come from neither home nor work.
const ON_OUTINGS: f64 = 0.3;
/// The share of bursts that come at any hour, and not around midday.
const AT_ANY_HOUR: f64 = 0.25;

/// The phones whose pings of a day are shuffled together, in about 350 MB, and cut into a few
/// files.
const PHONES_PER_DELIVERY: u32 = 1_000_000;
const FILES_PER_DELIVERY: usize = 4;

/// Towns, and the phones that live in them.
pub struct Region {
    towns: Vec<GroundPoint>,
    phones: u32,
    seed: u64,
}

/// Whether this feed gives files such names.
pub fn is_file_name(name: &str) -> bool {
    let number = name
        .strip_prefix("phones-")
        .and_then(|rest| rest.strip_suffix(".parquet"));
    number
        .is_some_and(|number| number.len() == 3 && number.bytes().all(|byte| byte.is_ascii_digit()))
}

struct PhonePing {
    phone: Uuid,
    fix: GroundPoint,
    /// The milliseconds since 1970, as the file's column has them.
    millisecond: i64,
}

/// What is the same for one phone every day.
struct Phone {
    id: Uuid,
    town: GroundPoint,
    home: GroundPoint,
    work: GroundPoint,
    bursts_a_day: Poisson<f64>,
}

impl Phone {
    /// Where the phone is for a burst that begins at the second `start` of a day.
    fn place_of_burst(&self, random: &mut Pcg64Mcg, day: u32, start: f64) -> GroundPoint {
        let is_working_time = is_weekday(day) && (8.5 * HOUR..17.0 * HOUR).contains(&start);
        if random.random_bool(ON_OUTINGS) {
            near(random, self.town, OUTING_SPREAD)
        } else if is_working_time {
            self.work
        } else {
            self.home
        }
    }
}

/// The second of the day at which a burst begins.
fn burst_start(random: &mut Pcg64Mcg) -> f64 {
    let hour = if random.random_bool(AT_ANY_HOUR) {
        random.random_range(0.0..24.0)
    } else {
        random.random_range(6.0..18.0) + random.random_range(0.0..5.0)
    };
    hour * HOUR
}

impl Region {
    /// Places the towns of a region with this many phones. Each phone's habits follow from the seed
    /// and its number.
    pub fn new(phones: u32, seed: u64) -> Self {
        let mut random = Purpose::Region.generator(seed);
        let towns = (0..TOWNS)
            .map(|_| near(&mut random, GroundPoint::CENTRE, REGION_SPREAD))
            .collect();
        Self {
            towns,
            phones,
            seed,
        }
    }

    fn phone(&self, number: u32) -> Result<Phone> {
        let random = &mut Purpose::Habits { agent: number }.generator(self.seed);
        let id = uuid::Builder::from_random_bytes(random.random()).into_uuid();
        let town = popular(random, &self.towns);
        let home = near(random, town, HOME_SPREAD);
        let work = near(random, town, WORK_SPREAD);
        let mean_bursts = MEDIAN_BURSTS * libm::exp(LOG_SPREAD_OF_BURSTS * normal(random));
        let bursts_a_day = Poisson::new(mean_bursts).map_err(Error::internal)?;
        Ok(Phone {
            id,
            town,
            home,
            work,
            bursts_a_day,
        })
    }

    /// One day's pings of the phones in one delivery, shuffled.
    fn delivery(&self, day: u32, first_phone: u32) -> Result<Vec<PhonePing>> {
        let mut pings = Vec::new();
        for number in first_phone..self.phones.min(first_phone + PHONES_PER_DELIVERY) {
            self.add_pings(number, day, &mut pings)?;
        }
        pings.shuffle(&mut Purpose::Shuffle { day, first_phone }.generator(self.seed));
        Ok(pings)
    }

    /// Adds one phone's pings of one day.
    fn add_pings(&self, number: u32, day: u32, pings: &mut Vec<PhonePing>) -> Result<()> {
        let phone = self.phone(number)?;
        let random = &mut Purpose::Day { agent: number, day }.generator(self.seed);
        let first_millisecond = midnight(day).seconds() * 1000;

        let bursts = random.sample(phone.bursts_a_day) as u64;
        for _ in 0..bursts {
            let start = burst_start(random);
            let place = phone.place_of_burst(random, day, start);
            loop {
                let delay = MEAN_SECONDS_INTO_BURST * random.sample::<f64, _>(Exp1);
                let second = (start + delay) % DAY as f64;
                let millisecond = first_millisecond + (second * 1000.0) as i64;
                let fix = near(random, place, GPS_NOISE_METRES);
                pings.push(PhonePing {
                    phone: phone.id,
                    fix,
                    millisecond,
                });
                if !random.random_bool(BURST_GOES_ON) {
                    break;
                }
            }
        }
        Ok(())
    }
}

impl Population for Region {
    fn write_day(&self, day: u32, folder: &Location) -> Result<Vec<PingFile>> {
        let date = format!("date={}", date_of(day));
        folder.join(&date).create_folder()?;
        let properties = WriterProperties::builder()
            .set_compression(Compression::ZSTD(ZstdLevel::default()))
            .build();

        let mut files = Vec::new();
        for first_phone in (0..self.phones).step_by(PHONES_PER_DELIVERY as usize) {
            let pings = self.delivery(day, first_phone)?;
            let pings_per_file = pings.len().div_ceil(FILES_PER_DELIVERY).max(1);
            for share in pings.chunks(pings_per_file) {
                let path = format!("{date}/phones-{:03}.parquet", files.len());
                files.push(write_file(
                    folder,
                    path,
                    properties.clone(),
                    share.chunks(BATCH_ROWS).map(batch_of),
                )?);
            }
        }
        Ok(files)
    }
}

fn batch_of(pings: &[PhonePing]) -> Result<RecordBatch> {
    let mut ids = StringBuilder::with_capacity(pings.len(), pings.len() * Hyphenated::LENGTH);
    for ping in pings {
        ids.append_value(
            ping.phone
                .hyphenated()
                .encode_lower(&mut Uuid::encode_buffer()),
        );
    }
    let lat = to_six_decimals(pings.iter().map(|ping| ping.fix.on_globe().lat));
    let lon = to_six_decimals(pings.iter().map(|ping| ping.fix.on_globe().lon));
    let times =
        TimestampMillisecondArray::from_iter_values(pings.iter().map(|ping| ping.millisecond));

    RecordBatch::try_from_iter_with_nullable([
        ("device_id", Arc::new(ids.finish()) as ArrayRef, true),
        ("latitude", lat, true),
        ("longitude", lon, true),
        ("timestamp", Arc::new(times.with_timezone("UTC")), true),
    ])
    .map_err(Error::internal)
}

/// A column of degrees, rounded as a vendor would deliver them.
fn to_six_decimals(degrees: impl Iterator<Item = f64>) -> ArrayRef {
    Arc::new(Float64Array::from_iter_values(
        degrees.map(|degrees| (degrees * 1e6).round() / 1e6),
    ))
}

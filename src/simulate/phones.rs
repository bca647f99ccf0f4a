//! A feed like a location vendor's: many phones with text ids, spread over a region, that ping rarely.

use std::sync::Arc;

use datafusion::arrow::array::{ArrayRef, Float64Array, RecordBatch, StringBuilder, TimestampMillisecondArray};
use datafusion::parquet::basic::{Compression, ZstdLevel};
use datafusion::parquet::file::properties::WriterProperties;
use rand::RngExt;
use rand::seq::SliceRandom;
use rand_distr::{Exp1, Poisson};
use rand_pcg::Pcg64Mcg;
use uuid::Uuid;
use uuid::fmt::Hyphenated;

use super::feed::{BATCH_ROWS, FIRST_MIDNIGHT, PingFile, Population, date_of, write_file};
use super::position::{Place, degrees};
use super::random::{generator, normal, popular};
use super::town::HOUR;
use crate::error::{Error, Result};
use crate::store::Location;
use throng_core::time::DAY;

const TOWNS: usize = 150;
/// Standard deviations in metres: of towns about the region's centre, and of the rest about their town.
const REGION_SPREAD: f64 = 60_000.0;
const HOME_SPREAD: f64 = 3500.0;
const WORK_SPREAD: f64 = 1500.0;
const OUTING_SPREAD: f64 = 5000.0;
const GPS_NOISE_METRES: f64 = 25.0;

/// A phone's bursts a day are log-normal: a few phones are far busier than the rest. The mean is three.
const MEDIAN_BURSTS: f64 = 1.5;
const LOG_SPREAD_OF_BURSTS: f64 = 1.2;
/// The chance that a ping is followed by another, which gives a burst 2.2 on average.
const BURST_GOES_ON: f64 = 0.55;
const MEAN_SECONDS_INTO_BURST: f64 = 120.0;
/// The shares of bursts that come from neither home nor work, and that come at any hour and not around midday.
const ON_OUTINGS: f64 = 0.3;
const AT_ANY_HOUR: f64 = 0.25;

/// This many phones' pings of a day are shuffled together, in about 350 MB, and cut into a few files.
const PHONES_PER_DELIVERY: u32 = 1_000_000;
const FILES_PER_DELIVERY: usize = 4;

/// Towns, and the phones that live in them.
pub struct Region {
    towns: Vec<Place>,
    phones: u32,
    seed: u64,
}

/// Whether this feed gives files such names.
pub fn is_file_name(name: &str) -> bool {
    let number = name.strip_prefix("phones-").and_then(|rest| rest.strip_suffix(".parquet"));
    number.is_some_and(|number| number.len() == 3 && number.bytes().all(|byte| byte.is_ascii_digit()))
}

struct PhonePing {
    phone: Uuid,
    place: Place,
    /// Since 1970.
    millisecond: i64,
}

fn near(random: &mut Pcg64Mcg, centre: Place, spread: f64) -> Place {
    centre.map(|metres| metres + spread * normal(random))
}

/// The second of the day at which a burst begins.
fn burst_start(random: &mut Pcg64Mcg) -> f64 {
    let hour = match random.random_bool(AT_ANY_HOUR) {
        true => random.random_range(0.0..24.0),
        false => random.random_range(6.0..18.0) + random.random_range(0.0..5.0),
    };
    hour * HOUR
}

impl Region {
    /// Only the towns are placed now. Each phone's habits follow from the seed and its number.
    pub fn new(phones: u32, seed: u64) -> Self {
        let mut random = generator(seed, [u64::MAX, 1]);
        Self { towns: (0..TOWNS).map(|_| near(&mut random, [0.0; 2], REGION_SPREAD)).collect(), phones, seed }
    }

    fn add_pings(&self, number: u32, day: u32, pings: &mut Vec<PhonePing>) -> Result<()> {
        let habits = &mut generator(self.seed, [number.into(), u64::MAX]);
        let phone = uuid::Builder::from_random_bytes(habits.random()).into_uuid();
        let town = popular(habits, &self.towns);
        let home = near(habits, town, HOME_SPREAD);
        let work = near(habits, town, WORK_SPREAD);
        let bursts = Poisson::new(MEDIAN_BURSTS * libm::exp(LOG_SPREAD_OF_BURSTS * normal(habits)));

        let random = &mut generator(self.seed, [number.into(), day.into()]);
        let midnight = FIRST_MIDNIGHT + i64::from(day) * DAY;
        for _ in 0..random.sample(bursts.map_err(Error::internal)?) as u64 {
            let start = burst_start(random);
            let place = match random.random_bool(ON_OUTINGS) {
                true => near(random, town, OUTING_SPREAD),
                false if day % 7 < 5 && (8.5 * HOUR..17.0 * HOUR).contains(&start) => work,
                false => home,
            };
            loop {
                let second = (start + MEAN_SECONDS_INTO_BURST * random.sample::<f64, _>(Exp1)) % DAY as f64;
                let millisecond = midnight * 1000 + (second * 1000.0) as i64;
                pings.push(PhonePing { phone, place: near(random, place, GPS_NOISE_METRES), millisecond });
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
        let properties = WriterProperties::builder().set_compression(Compression::ZSTD(ZstdLevel::default())).build();
        let mut files = Vec::new();
        for first in (0..self.phones).step_by(PHONES_PER_DELIVERY as usize) {
            let mut pings = Vec::new();
            for number in first..self.phones.min(first + PHONES_PER_DELIVERY) {
                self.add_pings(number, day, &mut pings)?;
            }
            pings.shuffle(&mut generator(self.seed, [u64::MAX - u64::from(day) - 1, first.into()]));
            for share in pings.chunks(pings.len().div_ceil(FILES_PER_DELIVERY).max(1)) {
                let path = format!("{date}/phones-{:03}.parquet", files.len());
                files.push(write_file(folder, path, properties.clone(), share.chunks(BATCH_ROWS).map(batch_of))?);
            }
        }
        Ok(files)
    }
}

fn batch_of(pings: &[PhonePing]) -> Result<RecordBatch> {
    let mut ids = StringBuilder::with_capacity(pings.len(), pings.len() * Hyphenated::LENGTH);
    for ping in pings {
        ids.append_value(ping.phone.hyphenated().encode_lower(&mut Uuid::encode_buffer()));
    }
    let [lat, lon] = [0, 1].map(|axis| {
        let six_decimals = pings.iter().map(|ping| (degrees(ping.place)[axis] * 1e6).round() / 1e6);
        Arc::new(Float64Array::from_iter_values(six_decimals)) as ArrayRef
    });
    let times = TimestampMillisecondArray::from_iter_values(pings.iter().map(|ping| ping.millisecond));
    RecordBatch::try_from_iter_with_nullable([
        ("device_id", Arc::new(ids.finish()) as ArrayRef, true),
        ("latitude", lat, true),
        ("longitude", lon, true),
        ("timestamp", Arc::new(times.with_timezone("UTC")), true),
    ])
    .map_err(Error::internal)
}

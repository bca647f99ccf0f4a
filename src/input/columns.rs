//! Finds the column for each role by its usual names.

use serde::{Deserialize, Serialize};

use crate::error::{Result, quoted, refuse};
use crate::store::Location;

/// Names that the user gave.
#[derive(Debug, Clone, Default, PartialEq, Serialize, Deserialize)]
pub struct ColumnFlags {
    pub agent: Option<String>,
    pub lat: Option<String>,
    pub lon: Option<String>,
    pub time: Option<String>,
}

#[derive(Clone, Copy)]
pub struct Role<'a> {
    pub name: &'static str,
    /// The flag that names the column, if there is one.
    flag: Option<&'static str>,
    pub given: Option<&'a str>,
    /// Names in [`plain`] form. `*` stands for any beginning. A vaguer list counts only if the ones before it match nothing.
    tiers: &'static [&'static str],
}

const TIME_NAMES: &str = "timestamp time datetime ts t trackedat recordedat eventtime eventtimestamp eventts basedatetime \
    utctimestamp timestamputc timeutc utctime datetimeutc gpstime gpstimestamp fixtime devicetime locationtime locationat \
    positiontime observedat capturedat epoch epochtime epochms unixtime unixtimestamp timestampms localtime pingtime";

const fn role(name: &'static str, flag: Option<&'static str>, tiers: &'static [&'static str]) -> Role<'static> {
    Role { name, flag, given: None, tiers }
}

pub const AGENT: Role = role(
    "agent",
    Some("--agent-column"),
    &[
        "agentid agent userid user uid deviceid device vehicleid vehicle mmsi taxiid cabid carid truckid busid bikeid \
         personid driverid assetid unitid trackerid objectid entityid vesselid shipid maid adid advertiserid advertisingid \
         idfa individuallocalidentifier animalid icao24 ssvid caid vehicleno vehiclenumber",
        "vehiclename devicename trajid trajectoryid trackid tripid tid imei vin imo",
        "id",
    ],
);
pub const LAT: Role = role(
    "latitude",
    Some("--lat-column"),
    &["lat latitude latdeg latitudedeg gpslat gpslatitude locationlat latitudee7 late7", "y"],
);
pub const LON: Role = role(
    "longitude",
    Some("--lon-column"),
    &[
        "lon lng long longitude londeg longitudedeg gpslon gpslng gpslongitude locationlon locationlng locationlong longitudee7 lone7 lnge7",
        "x",
    ],
);
pub const TIME: Role = role("time", Some("--time-column"), &[TIME_NAMES, "*timestamp *datetime", "createdat date dt"]);
pub const BIN_START: Role = role("bin_start", Some("--time-column"), &["binstart", TIME_NAMES, "bin ds date day hour"]);
pub const COVARIATE_TIME: Role = role("bin_start", None, BIN_START.tiers);
pub const CELL: Role = role("cell", None, &["cell", "cellid zone zoneid key series seriesid uniqueid token"]);
pub const ORIGIN: Role = role("origin", None, &["origin"]);
pub const DESTINATION: Role = role("destination", None, &["destination"]);
pub const COUNT: Role = role("count", None, &["count", "counts n y value occupancy"]);
pub const GEOMETRY: Role = role(
    "geometry",
    None,
    &["geometry geom thegeom wkt wkb geometrywkt geomwkt wktgeom geography", "polygon shape boundary"],
);
pub const DATE: Role = role("date", None, &["date ds holidaydate", "day datum fecha"]);

/// A name without its case, its punctuation or a unit in brackets. Radians must not pass for degrees.
fn plain(name: &str) -> String {
    let name =
        name.split(['(', '[']).next().filter(|_| !name.contains("(rad") && !name.contains("[rad")).unwrap_or(name);
    name.chars().filter(|c| c.is_alphanumeric()).flat_map(char::to_lowercase).collect()
}

impl<'a> Role<'a> {
    pub fn named(self, given: &'a Option<String>) -> Self {
        Self { given: given.as_deref(), ..self }
    }

    /// The columns that fit best, with the number of the list that has their name. A field of a
    /// struct, `position.lat`, also goes by its last name.
    pub fn best_fit(&self, names: &[String]) -> Option<(usize, Vec<usize>)> {
        let matching = |fits: &dyn Fn(&str) -> bool| {
            Some((0..names.len()).filter(|&at| fits(&names[at])).collect::<Vec<_>>()).filter(|found| !found.is_empty())
        };
        if let Some(given) = self.given {
            let found = matching(&|name| name == given)
                .or_else(|| matching(&|name| name.to_lowercase() == given.to_lowercase()))
                .or_else(|| matching(&|name| plain(name) == plain(given)));
            return Some((0, found?));
        }
        self.tiers.iter().enumerate().find_map(|(number, tier)| {
            let known = |name: &str| {
                let name = plain(name);
                tier.split_whitespace()
                    .any(|usual| usual.strip_prefix('*').map_or(usual == name, |ending| name.ends_with(ending)))
            };
            let found = matching(&known)
                .or_else(|| matching(&|name| name.rsplit_once('.').is_some_and(|(_, last)| known(last))));
            Some((number, found?))
        })
    }

    pub fn candidates(&self, names: &[String]) -> Vec<usize> {
        self.best_fit(names).unwrap_or_default().1
    }

    /// The column, if there is no doubt which it is.
    pub fn only_one(&self, names: &[String]) -> Option<usize> {
        if let [only] = self.candidates(names)[..] { Some(only) } else { None }
    }

    /// Whether only the vaguest of the usual names is among these.
    pub fn is_a_guess(&self, names: &[String]) -> bool {
        self.given.is_none() && self.best_fit(names).is_some_and(|(tier, _)| tier + 1 == self.tiers.len())
    }

    pub fn find(&self, names: &[String], file: &Location) -> Result<usize> {
        let (role, columns) = (self.name, list(names));
        if self.candidates(names).is_empty() && names.iter().filter(|name| name.parse::<f64>().is_ok()).count() > 1 {
            refuse!("{file} seems to have no header: its first row is {columns}; add a row of column names");
        }
        match (&self.candidates(names)[..], self.flag, self.given) {
            (&[only], ..) => Ok(only),
            ([], Some(flag), Some(given)) => {
                refuse!("{file} has no column {}; its columns are {columns}; correct {flag}", quoted(given))
            }
            ([], Some(flag), None) => {
                refuse!("{file} has no {role} column; its columns are {columns}; name one with {flag}")
            }
            ([], None, _) => refuse!("{file} has no {role} column; its columns are {columns}; call one of them {role}"),
            (several, flag, _) => {
                let several = list(&several.iter().map(|&at| names[at].clone()).collect::<Vec<_>>());
                let fix = flag
                    .map_or_else(|| format!("keep one and call it {role}"), |flag| format!("choose one with {flag}"));
                refuse!("{file} has more than one {role} column ({several}) among {columns}; {fix}")
            }
        }
    }
}

/// Names for a message.
pub fn list(names: &[String]) -> String {
    const SHOWN: usize = 40;
    let mut shown: Vec<String> = names.iter().take(SHOWN).map(|name| quoted(name)).collect();
    shown.extend((names.len() > SHOWN).then(|| format!("and {} more", names.len() - SHOWN)));
    if shown.is_empty() { "none".into() } else { shown.join(", ") }
}

//! What columns are usually called. To have a name found, add it here, in lower case and with no
//! punctuation.
//!
//! A role has lists of names. A list counts only if those before it match nothing, so a new name
//! belongs in a late one: it then changes no file that is read already. `*` stands for any
//! beginning or end.

use throng_core::text::Role;

const fn role(
    name: &'static str,
    flag: Option<&'static str>,
    tiers: &'static [&'static str],
) -> Role<'static> {
    Role {
        name,
        flag,
        given: None,
        tiers,
    }
}

// Pings.

/// The column of a ping's agent. Names of people, devices and vehicles come first. Names of objects
/// and trips serve only if there is none.
pub const AGENT: Role = role(
    "agent",
    Some("--agent-column"),
    &[
        "agentid agent userid user uid deviceid device vehicleid vehicle mmsi taxiid cabid carid truckid busid bikeid \
         personid driverid assetid unitid trackerid vesselid shipid maid adid advertiserid advertisingid idfa \
         individuallocalidentifier animalid icao24 ssvid caid vehicleno vehiclenumber",
        "vehiclename devicename imei vin imo",
        "*vehicleid *deviceid *userid vehicleref vehiclelabel moverid riderid courierid scooterid aircraftid birdid \
         individualid participantid subjectid taglocalidentifier",
        OBJECTS,
        TRIPS,
        "id",
    ],
);
const OBJECTS: &str = "objectid entityid";
const TRIPS: &str = "trajid trajectoryid trackid tripid tid";
/// The names that suggest an agent's column has its trips instead, which is worth a warning.
pub const TRIP: Role = role("trip", None, &[TRIPS]);
/// Ids that may be those of rows or trips, and not of agents.
pub const DOUBTFUL_AGENT: Role = role("agent", None, &[OBJECTS, TRIPS, "id"]);
/// The columns that may be the agent's, beside a [`DOUBTFUL_AGENT`].
pub const OWNER: Role = role(
    "agent",
    None,
    &[
        "*id *identifier *no *nr *number *name *key *code *plate *serial owner driver person animal individual cab taxi bus car",
    ],
);
/// The words that rule a column out as an [`OWNER`], whatever its ending.
pub const NOT_OWNERS: &str = "route routeid stop stopid shape direction agency operator company fleet block service line \
    street road segment edge link way node zone cell grid area region city country state zip postal postcode place poi \
    venue station origin destination event message row point sequence seq type status mode category class provider \
    source app os file study valid species";

/// The latitude, in degrees.
pub const LAT: Role = role(
    "latitude",
    Some("--lat-column"),
    &[
        "lat latitude latdeg latitudedeg gpslat gpslatitude locationlat latitudee7 late7",
        "y",
        "*latitude latn lats latituden latitudes latitudenorth latitudesouth latitudens",
    ],
);
/// The longitude, in degrees.
pub const LON: Role = role(
    "longitude",
    Some("--lon-column"),
    &[
        "lon lng long longitude londeg longitudedeg gpslon gpslng gpslongitude locationlon locationlng locationlong \
         longitudee7 lone7 lnge7",
        "x",
        "*longitude lone lonw longw lons lngs longitudee longitudew longitudes longitudeeast longitudewest longitudeew",
    ],
);
/// A column of `N` and `S`, which gives the latitudes their signs.
pub const NORTH_OR_SOUTH: Role = role(
    "hemisphere of latitudes",
    None,
    &[
        "ns nors northsouth nsindicator latns latitudens latdir latdirection latitudedir latitudedirection lathem \
       lathemisphere latitudehemisphere latref *latituderef",
    ],
);
/// A column of `E` and `W`, which gives the longitudes theirs.
pub const EAST_OR_WEST: Role = role(
    "hemisphere of longitudes",
    None,
    &[
        "ew we eorw eastwest ewindicator lonew longew longitudeew londir longdir lngdir londirection longitudedir \
       longitudedirection lonhem lonhemisphere longhemisphere longitudehemisphere lonref *longituderef",
    ],
);
const GEOMETRIES: &str = "geometry geom thegeom wkt wkb geometrywkt geomwkt wktgeom geography";
/// A position as one value, for a file with no latitude and longitude.
pub const POINT: Role = role(
    "geometry",
    None,
    &[
        GEOMETRIES,
        "wkbgeometry geometrycoordinates geog point geopoint location position shape",
    ],
);

// Times.

const TIMES: &str = "timestamp time datetime ts t trackedat recordedat eventtime eventtimestamp eventts basedatetime \
    utctimestamp timestamputc timeutc utctime datetimeutc gpstime gpstimestamp fixtime devicetime locationtime locationat \
    positiontime observedat capturedat epoch epochtime epochms unixtime unixtimestamp timestampms localtime pingtime";
const MORE_TIMES: &str = "timestamp* datetime* times ticks timegmt gmttime timelocal timeofday recordedattime timeest \
    timecst timemst timepst timecet";
/// A ping's time. A date serves only if no column has a usual name for a whole time.
pub const TIME: Role = role(
    "time",
    Some("--time-column"),
    &[
        TIMES,
        "*timestamp *datetime",
        "createdat date dt",
        MORE_TIMES,
        DATES,
    ],
);
/// The time of a count or a covariate.
pub const BIN_START: Role = role(
    "bin_start",
    Some("--time-column"),
    &[
        "binstart",
        TIMES,
        "bin ds date",
        "day",
        "hour",
        "*timestamp *datetime dt windowstart starttime",
        MORE_TIMES,
        DATES,
    ],
);
const DATES: &str = "utcdate dateutc gmtdate dategmt gpsdate localdate datelocal eventdate servicedate sensingdate \
    countdate observationdate datum fecha";
/// A column that may have dates alone.
pub const DATE: Role = role("date", None, &["date ds dt", DATES, "day"]);
/// A column that may have times of day alone, to be joined to a date in another column.
pub const TIME_OF_DAY: Role = role(
    "time of day",
    None,
    &[
        "time timeofday utctime timeutc gmttime timegmt gpstime localtime timelocal uhrzeit hora heure",
    ],
);
/// The year of a time that is spread over several columns, as are the next five roles.
pub const YEAR: Role = role("year", None, &["year yr yyyy"]);
pub const MONTH: Role = role("month", None, &["month mo"]);
pub const DAY_OF_MONTH: Role = role("day", None, &["dayofmonth mdate", "day dd"]);
pub const HOUR: Role = role("hour", None, &["hour hr hh hourofday hourday"]);
pub const MINUTE: Role = role("minute", None, &["minute"]);
pub const SECOND: Role = role("second", None, &["second"]);
/// A column that gives each row's clock, as a zone or an offset.
pub const ZONE: Role = role(
    "time zone",
    None,
    &[
        "timezone tz tzid tzname timezoneid timezonename",
        "utcoffset gmtoffset tzoffset timezoneoffset",
    ],
);
/// The columns that show a file to be from Movebank, whose `timestamp` is in UTC.
pub const OF_MOVEBANK: Role = role(
    "",
    None,
    &["individuallocalidentifier taglocalidentifier studylocaltimestamp"],
);

// Count tables, covariates, polygons and holidays.

const CELLS: &str = "cellid zone zoneid key series seriesid uniqueid token";
/// The key of a table that throng wrote, or of covariates that are by series.
pub const CELL: Role = role("cell", None, &["cell", CELLS]);
/// A count table's key, which may also be a sensor or a station.
pub const KEY: Role = role(
    "cell",
    Some("--key-column"),
    &[
        "cell",
        CELLS,
        "sensorid stationid siteid counterid detectorid locationid itemid",
        "sensor station site counter detector location sensorname stationname sitename",
    ],
);
/// Where a flow starts. With the destination, it is the flow's key.
pub const ORIGIN: Role = role("origin", None, &["origin"]);
/// Where a flow ends.
pub const DESTINATION: Role = role("destination", None, &["destination"]);
/// The counts of a count table.
pub const COUNT: Role = role(
    "count",
    Some("--count-column"),
    &["count", "counts n y value occupancy"],
);
/// The columns that are not series, in a table with a column for each series.
pub const NOT_SERIES: Role = role(
    "",
    None,
    &[
        "year month week day weekday dayofweek hour minute second season quarter index id holiday isholiday",
    ],
);
/// A zone's polygons.
pub const GEOMETRY: Role = role("geometry", None, &[GEOMETRIES, "polygon shape boundary"]);
/// The dates in a file of holidays.
pub const HOLIDAY: Role = role("date", None, &["date ds holidaydate", "day datum fecha"]);
/// Prophet's days before a holiday, as a negative number.
pub const DAYS_BEFORE: Role = role("lower_window", None, &["lowerwindow"]);
/// Prophet's days after a holiday.
pub const DAYS_AFTER: Role = role("upper_window", None, &["upperwindow"]);

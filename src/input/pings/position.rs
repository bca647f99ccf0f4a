//! A file's positions: two columns of degrees, perhaps with their hemispheres apart, or one of
//! points.

use datafusion::arrow::array::{Array, ArrayRef, AsArray, Float64Array};
use datafusion::arrow::datatypes::DataType;
use throng_core::text::{
    DecimalMark, NoPoint, Role, bare, is_null, point_in_binary, point_in_text, words,
};

use crate::error::{Result, quoted, refuse, user};
use crate::input::columns::{EAST_OR_WEST, NORTH_OR_SOUTH, POINT, as_text, floats};
use crate::input::condition::DegreeColumns;
use crate::input::file::Geometries;
use crate::input::{InputFile, Summarised, Tally};
use crate::store::Location;

/// The columns of a file's positions, or once they are selected, their places in a batch.
#[derive(Clone, Copy)]
pub enum PositionColumns {
    /// A column of latitudes and one of longitudes.
    Degrees { lat: Axis, lon: Axis },
    /// One column of points.
    Points(usize),
}

/// Where a latitude or a longitude comes from, and what gives it its sign.
#[derive(Clone, Copy)]
pub struct Axis {
    degrees: usize,
    /// A column of letters such as `N` and `S`.
    hemispheres: Option<usize>,
    /// Whether the column's name says south or west.
    is_negated: bool,
}

/// One batch's coordinates in degrees, not yet checked for their range.
pub struct Positions {
    pub lat: Float64Array,
    pub lon: Float64Array,
    /// Whether NaN stands for text that is no number. Otherwise it stands for no fix.
    pub are_text: bool,
}

impl Axis {
    /// Finds what gives a column of degrees its sign. `halves` are the positive and the negative
    /// hemisphere, as letters and as words.
    fn of(table: &dyn Summarised, degrees: usize, letters: Role, halves: [[&str; 2]; 2]) -> Self {
        let words = words(&table.names()[degrees]);
        let [is_positive, is_negative] = halves.map(|half| {
            words
                .iter()
                .skip(1)
                .any(|word| half.contains(&word.as_str()))
        });
        let hemispheres = letters
            .only_one(table.own_names())
            .filter(|&at| at != degrees && !table.data_type(at).is_numeric());
        Self {
            degrees,
            hemispheres,
            is_negated: is_negative && !is_positive,
        }
    }

    /// Reads signed degrees from a batch. Returns `None` if the column has no numbers.
    fn read(self, arrays: &[ArrayRef]) -> Option<Float64Array> {
        let degrees = floats(&arrays[self.degrees], DecimalMark::Either)?;
        let letters = self.hemispheres.and_then(|place| as_text(&arrays[place]));
        if letters.is_none() && !self.is_negated {
            return Some(degrees);
        }

        let is_negative = |row: usize| {
            let letter = letters
                .as_ref()
                .filter(|own| own.is_valid(row))
                .and_then(|own| bare(own.value(row)).bytes().next());
            letter.map_or(self.is_negated, |letter| b"SsWw".contains(&letter))
        };
        let signed = degrees
            .values()
            .iter()
            .enumerate()
            .map(|(row, &own)| if is_negative(row) { -own.abs() } else { own });
        Some(Float64Array::new(
            signed.collect(),
            degrees.nulls().cloned(),
        ))
    }

    /// Whether the column's values are the degrees as they stand.
    fn is_plain(self) -> bool {
        self.hemispheres.is_none() && !self.is_negated
    }
}

/// The one column of points, by the file's word, its name, its values or its type.
fn points(file: &InputFile, geometries: &Geometries, agent: Role) -> Option<usize> {
    let names = file.own_names();
    let has_points = |&column: &usize| match (file.data_type(column), file.sample(column).first()) {
        // A pair of numbers has the longitude first only in GeoJSON.
        (_, Some(value)) if value.starts_with('[') => {
            names[column].to_lowercase().starts_with("geometry")
        }
        (_, Some(value)) => point_in_text(value) != Err(NoPoint::Garbled),
        (DataType::Binary, None) => !agent.fits(&names[column]),
        (data_type, None) => data_type.is_string() && POINT.fits(&names[column]),
    };

    let found: Vec<usize> = (0..names.len()).filter(has_points).collect();
    let by_name = || {
        POINT
            .only_one(
                &found
                    .iter()
                    .map(|&at| names[at].clone())
                    .collect::<Vec<_>>(),
            )
            .map(|at| found[at])
    };
    let stated = names
        .iter()
        .position(|name| Some(name) == geometries.primary.as_ref());
    stated.or_else(by_name).or(if let [only] = found[..] {
        Some(only)
    } else {
        None
    })
}

impl PositionColumns {
    /// Positions in two columns of degrees, with any columns of hemispheres, and names that say
    /// south or west.
    pub fn of_degrees(table: &dyn Summarised, columns: DegreeColumns) -> Self {
        Self::Degrees {
            lat: Axis::of(
                table,
                columns.lat,
                NORTH_OR_SOUTH,
                [["n", "north"], ["s", "south"]],
            ),
            lon: Axis::of(
                table,
                columns.lon,
                EAST_OR_WEST,
                [["e", "east"], ["w", "west"]],
            ),
        }
    }

    /// Finds the positions of a file with no latitude and longitude by name: GeoArrow's x and y, or
    /// a column of points.
    pub fn without_names(file: &InputFile, agent: Role) -> Option<Self> {
        let geometries = Geometries::of(file);
        let field = |axis: &str| {
            let wanted = format!("{}.{axis}", geometries.primary.as_ref()?);
            file.own_names().iter().position(|name| *name == wanted)
        };
        if let (Some(lat), Some(lon)) = (field("y"), field("x")) {
            return Some(Self::of_degrees(file, DegreeColumns { lat, lon }));
        }
        points(file, &geometries, agent).map(Self::Points)
    }

    /// The latitude's column and the longitude's, if their statistics are those of the positions.
    pub fn plain_columns(self) -> Option<DegreeColumns> {
        let Self::Degrees { lat, lon } = self else {
            return None;
        };
        (lat.is_plain() && lon.is_plain()).then_some(DegreeColumns {
            lat: lat.degrees,
            lon: lon.degrees,
        })
    }

    /// Has the file read these columns, and gives their places in a batch. Fails if it says that
    /// they are not degrees.
    pub fn select(self, file: &mut InputFile, tally: &mut Tally) -> Result<Self> {
        let geometries = Geometries::of(file);
        let mut select = |role: &str, column: usize| {
            geometries.check_system(&file.names()[column], &file.location)?;
            tally.chose(role, &file.names()[column]);
            Ok(file.select_column(column))
        };

        let (lat, lon) = match self {
            Self::Points(column) => return select(POINT.name, column).map(Self::Points),
            Self::Degrees { lat, lon } => (lat, lon),
        };
        let mut axis = |axis: Axis, role: &str, letters: Role| -> Result<Axis> {
            let hemispheres = axis
                .hemispheres
                .map(|column| select(letters.name, column))
                .transpose()?;
            Ok(Axis {
                degrees: select(role, axis.degrees)?,
                hemispheres,
                ..axis
            })
        };
        Ok(Self::Degrees {
            lat: axis(lat, "latitude", NORTH_OR_SOUTH)?,
            lon: axis(lon, "longitude", EAST_OR_WEST)?,
        })
    }

    /// Reads a batch's positions. The columns must have been selected. The first text that is no
    /// position is kept in the tally, as an example.
    pub fn read(
        self,
        arrays: &[ArrayRef],
        file: &Location,
        tally: &mut Tally,
    ) -> Result<Positions> {
        let unusable = || {
            user!(
                "the positions in {file} are neither numbers nor points; name columns of degrees with --lat-column and --lon-column"
            )
        };
        let (lat_column, lon_column) = match self {
            Self::Degrees { lat, lon } => (&arrays[lat.degrees], &arrays[lon.degrees]),
            Self::Points(place) => (&arrays[place], &arrays[place]),
        };
        let degrees = match self {
            Self::Degrees { lat, lon } => lat.read(arrays).zip(lon.read(arrays)),
            Self::Points(place) => read_points(&arrays[place], file)?,
        };
        let (lat, lon) = degrees.ok_or_else(unusable)?;

        let are_text = lat_column.data_type().is_string() || lon_column.data_type().is_string();
        if are_text && tally.garbled_position.is_none() {
            let example =
                first_garbled(lat_column, &lat).or_else(|| first_garbled(lon_column, &lon));
            tally.garbled_position = example.map(|example| format!("{example} in {file}"));
        }
        Ok(Positions { lat, lon, are_text })
    }
}

/// The first text in a column that was read as NaN, in quotes.
fn first_garbled(column: &ArrayRef, degrees: &Float64Array) -> Option<String> {
    let row = degrees
        .iter()
        .position(|degrees| degrees.is_some_and(f64::is_nan))?;
    Some(quoted(as_text(column)?.value(row)))
}

/// Reads a column of points as latitudes and longitudes. Returns `None` if they are not points,
/// though text that is none only spoils its row.
fn read_points(array: &ArrayRef, file: &Location) -> Result<Option<(Float64Array, Float64Array)>> {
    const GARBLED: [f64; 2] = [f64::NAN; 2];
    let from_text = |text: &str| match point_in_text(text) {
        _ if is_null(text) => None,
        Ok([_, lat]) if lat.is_nan() => None,
        Err(NoPoint::Garbled) => Some(Ok(GARBLED)),
        outcome => Some(outcome),
    };

    let points: Result<Vec<Option<[f64; 2]>>, NoPoint> =
        match (array.as_binary_opt::<i32>(), array.as_string_opt::<i32>()) {
            (Some(values), _) => values
                .iter()
                .map(|bytes| bytes.map(point_in_binary).transpose())
                .collect(),
            (_, Some(texts)) => texts
                .iter()
                .map(|text| text.map(bare).and_then(from_text).transpose())
                .collect(),
            _ => return Ok(None),
        };

    match points {
        Ok(points) => {
            let lat = points
                .iter()
                .map(|point| point.map(|[_, lat]| lat))
                .collect();
            let lon = points
                .iter()
                .map(|point| point.map(|[lon, _]| lon))
                .collect();
            Ok(Some((lat, lon)))
        }
        Err(NoPoint::Garbled) => Ok(None),
        Err(NoPoint::OtherShape) => {
            refuse!(
                "the geometries in {file} are lines or areas, not points; write a row for each ping"
            )
        }
        Err(NoPoint::Projected(code)) => {
            refuse!(
                "the points in {file} are projected (EPSG:{code}), not in degrees; convert them to longitude and latitude (EPSG:4326)"
            )
        }
    }
}

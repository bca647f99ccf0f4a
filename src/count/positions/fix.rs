//! What is kept of an agent's pings in one bin, to give it one position there.
//!
//! Two fixes join into one, and the result does not depend on the order of joining.

use datafusion::arrow::array::ArrayRef;
use datafusion::arrow::datatypes::{DataType, Field};
use throng_core::grid::Point;
use throng_core::time::Timestamp;

use crate::exec::columns::{field, float_column, floats, integer_column, integers, micros};
use crate::settings::Position;
use crate::store::{instant_type, instants};

/// The columns of the fixes that a value of `--position` needs.
pub fn fix_fields(position: Position) -> Vec<Field> {
    if position == Position::Mean {
        VectorSum::fields()
    } else {
        Ping::fields()
    }
}

/// A kind of fix, and its form as columns.
pub trait Fix: Copy + Send + Sync {
    /// The fix of one ping.
    fn of(time: Timestamp, at: Point) -> Self;
    fn join(self, other: Self, position: Position) -> Self;
    fn point(self) -> Point;

    fn fields() -> Vec<Field>;
    fn to_columns(fixes: &[Self]) -> Vec<ArrayRef>;
    /// Gives each row of such columns.
    fn reader(columns: &[ArrayRef]) -> impl Fn(usize) -> Self;
}

/// The first or the last ping.
#[derive(Clone, Copy)]
pub struct Ping {
    time: Timestamp,
    at: Point,
}

impl Fix for Ping {
    fn of(time: Timestamp, at: Point) -> Self {
        // Adding zero makes -0.0 plain zero.
        Self {
            time,
            at: Point {
                lat: at.lat + 0.0,
                lon: at.lon + 0.0,
            },
        }
    }

    /// Pings at one instant are told apart by latitude and then longitude, never by row order.
    fn join(self, other: Self, position: Position) -> Self {
        let order = self
            .time
            .cmp(&other.time)
            .then(self.at.lat.total_cmp(&other.at.lat))
            .then(self.at.lon.total_cmp(&other.at.lon));
        if order.is_lt() == (position == Position::First) {
            self
        } else {
            other
        }
    }

    fn point(self) -> Point {
        self.at
    }

    fn fields() -> Vec<Field> {
        vec![
            field("time", instant_type()),
            field("lat", DataType::Float64),
            field("lon", DataType::Float64),
        ]
    }

    fn to_columns(fixes: &[Self]) -> Vec<ArrayRef> {
        vec![
            instants(
                fixes
                    .iter()
                    .map(|fix| fix.time.micros())
                    .collect::<Vec<_>>(),
            ),
            float_column(fixes.iter().map(|fix| fix.at.lat).collect()),
            float_column(fixes.iter().map(|fix| fix.at.lon).collect()),
        ]
    }

    fn reader(columns: &[ArrayRef]) -> impl Fn(usize) -> Self {
        let times = micros(&columns[0]);
        let lat = floats(&columns[1]);
        let lon = floats(&columns[2]);
        |row| Self {
            time: Timestamp::from_micros(times[row]),
            at: Point {
                lat: lat[row],
                lon: lon[row],
            },
        }
    }
}

/// A sum of numbers from -1 to 1, kept in integers so that it is exact.
#[derive(Clone, Copy)]
struct ExactSum {
    /// The sum, in steps of one over [`Self::STEPS`].
    coarse: i64,
    /// The rest of the sum, in steps of one over its square.
    fine: i64,
}

impl ExactSum {
    const STEPS: f64 = (1u64 << 30) as f64;

    fn of(number: f64) -> Self {
        let coarse = (number * Self::STEPS) as i64;
        Self {
            coarse,
            fine: ((number * Self::STEPS - coarse as f64) * Self::STEPS) as i64,
        }
    }

    fn plus(self, other: Self) -> Self {
        Self {
            coarse: self.coarse + other.coarse,
            fine: self.fine + other.fine,
        }
    }

    /// The whole sum, in coarse steps.
    fn value(self) -> f64 {
        self.coarse as f64 + self.fine as f64 / Self::STEPS
    }
}

/// The sum of the pings' unit vectors, by axis. It points at their mean, across the antimeridian
/// too.
#[derive(Clone, Copy)]
pub struct VectorSum([ExactSum; 3]);

impl Fix for VectorSum {
    fn of(_: Timestamp, at: Point) -> Self {
        let (z, radius) = libm::sincos(at.lat.to_radians());
        let (sin, cos) = libm::sincos(at.lon.to_radians());
        Self([radius * cos, radius * sin, z].map(ExactSum::of))
    }

    fn join(self, other: Self, _: Position) -> Self {
        Self(std::array::from_fn(|axis| self.0[axis].plus(other.0[axis])))
    }

    fn point(self) -> Point {
        let [x, y, z] = self.0.map(ExactSum::value);
        // Rounding to a micrometre gives an agent that stood still its own coordinates back.
        let degrees = |radians: f64| (radians.to_degrees() * 1e11).round() / 1e11;
        Point {
            lat: degrees(libm::atan2(z, libm::hypot(x, y))),
            lon: degrees(libm::atan2(y, x)),
        }
    }

    fn fields() -> Vec<Field> {
        ["x", "x_fine", "y", "y_fine", "z", "z_fine"]
            .map(|name| field(name, DataType::Int64))
            .into()
    }

    fn to_columns(fixes: &[Self]) -> Vec<ArrayRef> {
        let of_axis = |axis: usize| {
            let (coarse, fine) = fixes
                .iter()
                .map(|fix| (fix.0[axis].coarse, fix.0[axis].fine))
                .unzip();
            [coarse, fine].map(integer_column)
        };
        (0..3).flat_map(of_axis).collect()
    }

    fn reader(columns: &[ArrayRef]) -> impl Fn(usize) -> Self {
        let axes = [0, 2, 4].map(|at| (integers(&columns[at]), integers(&columns[at + 1])));
        move |row| {
            Self(axes.map(|(coarse, fine)| ExactSum {
                coarse: coarse[row],
                fine: fine[row],
            }))
        }
    }
}

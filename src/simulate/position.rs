//! Positions on the flat ground of a simulation, and where they lie on the globe.

/// Latitude and longitude.
const CENTRE: [f64; 2] = [39.1, -94.58];
const METRES_PER_DEGREE: [f64; 2] = [111_195.0, 86_292.0];

/// Metres east and north of the centre.
pub type Place = [f64; 2];

/// Latitude and longitude.
pub fn degrees([east, north]: Place) -> [f64; 2] {
    [CENTRE[0] + north / METRES_PER_DEGREE[0], CENTRE[1] + east / METRES_PER_DEGREE[1]]
}

//! S2 cell ids for a batch of points.
//!
//! Polynomials give each point's place on its cube face to about 1e-13. Where that is too near a
//! cell's edge to decide, the `s2` crate decides, so every id is the reference library's.

use s2::cellid::CellID;
use s2::latlng::LatLng;

use crate::grid::bits::{spread, spread_half};
use crate::grid::point::one_antimeridian;
use crate::lanes::{Arch, Mask, Simd, V, WithSimd, kernel};

/// The points that are handled between passes, which are few enough to stay in the first-level
/// cache.
const CHUNK: usize = 256;
/// The distance from an edge, in face widths, within which the exact path decides.
const MARGIN: f64 = 4e-12;
/// A constant whose addition leaves a small whole number in the low bits of the sum.
const TO_BITS: f64 = 4_503_599_627_370_496.0;
/// The face of a point that lies too near an edge to be placed by polynomials.
const UNDECIDED: u32 = 7;

/// Fills `cells` with the ids at `level` of points given in degrees, which must be in range.
pub fn s2_cells(arch: Arch, lat: &[f64], lon: &[f64], level: u8, cells: &mut [i64]) {
    arch.dispatch(PointsToLocate {
        lat,
        lon,
        level,
        cells,
    });
}

/// The cell of a point in degrees, by the `s2` crate. It decides the points that lie too near an
/// edge.
fn exact_cell(lat: f64, lon: f64, level: u8) -> i64 {
    CellID::from(LatLng::from_degrees(lat, one_antimeridian(lon)))
        .parent(level.into())
        .0 as i64
}

struct PointsToLocate<'a> {
    lat: &'a [f64],
    lon: &'a [f64],
    level: u8,
    cells: &'a mut [i64],
}

/// Each point's face, and its column and row there.
struct FacePlaces {
    face: [u32; CHUNK],
    i: [u32; CHUNK],
    j: [u32; CHUNK],
}

impl FacePlaces {
    /// Whether any point lies too near an edge. The loop has no early exit, so that it vectorises.
    #[inline(always)]
    fn any_undecided(&self) -> bool {
        let mut highest = 0;
        for face in self.face {
            highest = highest.max(face);
        }
        highest == UNDECIDED
    }
}

impl WithSimd for PointsToLocate<'_> {
    type Output = ();

    fn with_simd<S: Simd>(self, simd: S) {
        let mut places = FacePlaces {
            face: [0; CHUNK],
            i: [0; CHUNK],
            j: [0; CHUNK],
        };
        let mut padded = [[0.0; CHUNK]; 2];
        let mut ids = [0; CHUNK];
        for ((lat, lon), cells) in self
            .lat
            .chunks(CHUNK)
            .zip(self.lon.chunks(CHUNK))
            .zip(self.cells.chunks_mut(CHUNK))
        {
            // The last chunk may be short, and the kernel takes only whole ones.
            let whole = match (lat.try_into(), lon.try_into()) {
                (Ok(lat), Ok(lon)) => [lat, lon],
                _ => {
                    padded[0][..lat.len()].copy_from_slice(lat);
                    padded[1][..lon.len()].copy_from_slice(lon);
                    padded.each_ref()
                }
            };

            let any_undecided = kernel!(simd, {
                place(simd, whole, self.level, &mut places);
                // Half the width does twice as many points at a time.
                if self.level <= 16 {
                    hilbert_to_16(&places, self.level, &mut ids);
                } else {
                    hilbert_to_30(&places, self.level, &mut ids);
                }
                places.any_undecided()
            });

            cells.copy_from_slice(&ids[..cells.len()]);
            if any_undecided {
                for at in (0..cells.len()).filter(|&at| places.face[at] == UNDECIDED) {
                    cells[at] = exact_cell(lat[at], lon[at], self.level);
                }
            }
        }
    }
}

/// The sine and cosine of -180 to 180 degrees.
#[inline(always)]
fn sin_cos<S: Simd>(degrees: V<S>) -> (V<S>, V<S>) {
    let quarters = (degrees * (1.0 / 90.0)).round();
    let x = (degrees - quarters * 90.0) * (std::f64::consts::PI / 180.0);
    let x2 = x * x;

    let sin = x * x2.fused_polynomial([
        1.0,
        -1.0 / 6.0,
        1.0 / 120.0,
        -1.0 / 5_040.0,
        1.0 / 362_880.0,
        -1.0 / 39_916_800.0,
        1.0 / 6_227_020_800.0,
    ]);
    let cos = x2.fused_polynomial([
        1.0,
        -1.0 / 2.0,
        1.0 / 24.0,
        -1.0 / 720.0,
        1.0 / 40_320.0,
        -1.0 / 3_628_800.0,
        1.0 / 479_001_600.0,
        -1.0 / 87_178_291_200.0,
    ]);

    // `quarters` is from -2 to 2: one turns the pair by a right angle, and two negate it.
    let turns = quarters.abs();
    let odd = turns.eq(1.0);
    let sign = 1.0 - turns;
    (
        odd.pick(quarters * cos, sign * sin),
        odd.pick(-quarters * sin, sign * cos),
    )
}

/// Projects a chunk of points on to the cube, and finds each one's face, column and row at `level`.
#[inline(always)]
fn place<S: Simd>(simd: S, [lats, lons]: [&[f64; CHUNK]; 2], level: u8, places: &mut FacePlaces) {
    let side = f64::from(1u32 << level);
    for at in (0..CHUNK).step_by(V::<S>::LANES) {
        let lanes = at..at + V::<S>::LANES;
        let mut lat = V::splat(simd, 0.0);
        let mut lon = V::splat(simd, 0.0);
        lat.lanes_mut().copy_from_slice(&lats[lanes.clone()]);
        lon.lanes_mut().copy_from_slice(&lons[lanes.clone()]);

        let (z, radius) = sin_cos(lat);
        let (sin_lon, cos_lon) = sin_cos(lon);
        let x = radius * cos_lon;
        let y = radius * sin_lon;

        let on_z = z.abs().gt(x.abs().max(y.abs()));
        let on_y = y.abs().gt(x.abs());
        let major = on_z.pick(z, on_y.pick(y, x));
        let first = on_z.pick(-x, on_y.pick(-x, y));
        let second = on_z.pick(-y, z);

        // The three faces on the negative side have their axes the other way round.
        let back = major.lt(0.0);
        let scale = 3.0 / major;
        let (i, sure_i) = column(back.pick(second, first) * scale, side);
        let (j, sure_j) = column(back.pick(first, second) * scale, side);

        let face = on_z.pick(2.0, on_y.then(1.0)) + back.then(3.0);
        let face = (sure_i & sure_j).pick(face, f64::from(UNDECIDED));
        store(face, &mut places.face[lanes.clone()]);
        store(i, &mut places.i[lanes.clone()]);
        store(j, &mut places.j[lanes]);
    }
}

/// The column for three times a face coordinate, and whether it is clear of the column's edges.
#[inline(always)]
fn column<S: Simd>(three_u: V<S>, side: f64) -> (V<S>, Mask<S>) {
    let along = (three_u.abs() + 1.0).sqrt() * (0.5 * side);
    let centred = three_u.lt(0.0).pick(side - along, along) - 0.5;
    let column = centred.round();
    (column, (centred - column).abs().lt(0.5 - MARGIN * side))
}

/// Writes lanes of small whole numbers as integers.
#[inline(always)]
fn store<S: Simd>(whole: V<S>, out: &mut [u32]) {
    let shifted = whole + TO_BITS;
    for (out, lane) in out.iter_mut().zip(shifted.lanes()) {
        *out = lane.to_bits() as u32;
    }
}

/// Defines a function that turns places into ids, for levels that fit in `$word`.
///
/// One level takes the curve's orientation (swap, invert) to `(a swap + b invert + e, c swap +
/// d invert + f)`, modulo 2. Such maps compose, so with a bit for each level, the coarsest on the
/// left, a prefix scan across the word gives all levels at once, with no table and no branch.
macro_rules! hilbert {
    ($name:ident, $word:ty, $double:ty, $spread:ident, $steps:expr) => {
        #[inline(always)]
        fn $name(places: &FacePlaces, level: u8, ids: &mut [i64; CHUNK]) {
            let unused = <$word>::BITS - u32::from(level);
            let mut highs = [0; CHUNK];
            let mut lows = [0; CHUNK];
            for at in 0..CHUNK {
                let i = (places.i[at] as $word).wrapping_shl(unused);
                let differ = i ^ (places.j[at] as $word).wrapping_shl(unused);
                let mut a = !differ >> 1;
                let mut b = <$word>::MAX >> 1;
                let mut c = differ >> 1;
                let mut d = !differ >> 1;
                // Odd faces start swapped.
                let mut e =
                    ((i ^ !differ) >> 1) | ((places.face[at] as $word) << (<$word>::BITS - 1));
                let mut f = (i & differ) >> 1;
                for by in $steps {
                    (e, f) = (
                        e ^ (a & (e >> by)) ^ (b & (f >> by)),
                        f ^ (c & (e >> by)) ^ (d & (f >> by)),
                    );
                    (a, b, c, d) = (
                        (a & (a >> by)) ^ (b & (c >> by)),
                        (a & (b >> by)) ^ (b & (d >> by)),
                        (c & (a >> by)) ^ (d & (c >> by)),
                        (c & (b >> by)) ^ (d & (d >> by)),
                    );
                }
                (highs[at], lows[at]) = (i ^ (differ & e) ^ f, differ);
            }

            let positions: &mut [$double; CHUNK] = &mut [0; CHUNK];
            for at in 0..CHUNK {
                positions[at] = ($spread(highs[at]) << 1) | $spread(lows[at]);
            }

            let last_bit = 1u64 << (60 - 2 * u32::from(level));
            for at in 0..CHUNK {
                let position = (positions[at] as u64) << (64 - <$double>::BITS) >> 3;
                ids[at] = (((u64::from(places.face[at]) << 61) | position)
                    & last_bit.wrapping_neg()
                    | last_bit) as i64;
            }
        }
    };
}
hilbert!(hilbert_to_16, u16, u32, spread_half, [1, 2, 4, 8]);
hilbert!(hilbert_to_30, u32, u64, spread, [1, 2, 4, 8, 16]);

#[cfg(test)]
mod tests {
    use proptest::prelude::*;
    use s2::cell::Cell;

    use super::*;
    use crate::lanes::every_arch;
    use crate::testing::seeded;

    fn check(points: &[(f64, f64)]) {
        let (lat, lon): (Vec<f64>, Vec<f64>) = points.iter().copied().unzip();
        let leaf = |&(lat, lon): &(f64, f64)| {
            LatLng::from_degrees(lat, if lon == 180.0 { -180.0 } else { lon }).into()
        };
        let leaves: Vec<CellID> = points.iter().map(leaf).collect();
        let mut cells = vec![0; points.len()];
        for arch in every_arch() {
            for level in 0..=30 {
                s2_cells(arch, &lat, &lon, level, &mut cells);
                for ((&cell, leaf), point) in cells.iter().zip(&leaves).zip(points) {
                    assert_eq!(
                        cell as u64,
                        leaf.parent(level.into()).0,
                        "{point:?} at level {level} on {arch:?}"
                    );
                }
            }
        }
    }

    #[test]
    fn gives_a_known_cell() {
        let mut cell = [0];
        s2_cells(Arch::new(), &[40.75], &[-73.98], 14, &mut cell);
        assert_eq!(cell, [-8_520_149_684_201_717_760]);
    }

    #[test]
    fn equals_the_reference_at_poles_antimeridian_and_face_edges() {
        let corner = 35.264_389_682_754_654;
        let near = |x: f64| [x, x.next_up(), x.next_down(), x + 1e-9, x - 1e-9, -x];
        let lats = [0.0, corner, 45.0, 90.0].map(near).concat();
        let lons = [0.0, 45.0, 90.0, 135.0, 180.0].map(near).concat();
        let all = lats
            .iter()
            .flat_map(|&lat| lons.iter().map(move |&lon| (lat, lon)));
        check(
            &all.filter(|(lat, lon)| lat.abs() <= 90.0 && lon.abs() <= 180.0)
                .collect::<Vec<_>>(),
        );
    }

    proptest! {
        #![proptest_config(seeded(12))]

        #[test]
        fn equals_the_reference_over_the_globe(points in prop::collection::vec((-90.0..=90.0, -180.0..=180.0), 0..600)) {
            check(&points);
        }

        #[test]
        fn equals_the_reference_at_cell_edges(seeds in prop::collection::vec((-89.0..89.0, -179.0..179.0, 0..=30u64, -15..-7), 64)) {
            let mut points = Vec::new();
            for (lat, lon, level, power) in seeds {
                let cell = Cell::from(CellID::from(LatLng::from_degrees(lat, lon)).parent(level));
                let (corner, step) = (LatLng::from(cell.vertex(0)), 10f64.powi(power));
                for (up, right) in [(0.0, 0.0), (step, 0.0), (0.0, -step), (-step, step)] {
                    let (lat, lon) = (corner.lat.deg() + up, corner.lng.deg() + right);
                    points.push((lat.clamp(-90.0, 90.0), lon.clamp(-180.0, 180.0)));
                }
            }
            check(&points);
        }
    }
}

//! Points as one value: well-known binary, the same in hex, well-known text, or GeoJSON's pair.

/// The longitude and the latitude.
type LonLat = [f64; 2];

/// Why a value gives no position.
#[derive(Debug, Clone, Copy, PartialEq)]
pub enum NoPoint {
    /// The value is a line or an area.
    OtherShape,
    /// The value states this EPSG code, which is not that of degrees.
    Projected(u32),
    /// The value is no geometry at all.
    Garbled,
}

/// An empty point, as well-known binary has it.
const EMPTY: LonLat = [f64::NAN; 2];

/// Whether an EPSG code is that of longitudes and latitudes, or is 0 for none. The few others are
/// NAD83's, GDA's and JGD's of this century.
#[inline]
pub fn is_geographic_code(code: u32) -> bool {
    /// The systems that are in grads, or count from a meridian other than that of Greenwich.
    const OLD_MERIDIANS: std::ops::RangeInclusive<u32> = 4801..=4821;
    const GEOCENTRIC: u32 = 4978;
    matches!(code, 0 | 4000..=4999 | 6318 | 6319 | 6668 | 7843 | 7844)
        && !OLD_MERIDIANS.contains(&code)
        && code != GEOCENTRIC
}

#[inline]
fn in_system(code: u32, point: LonLat) -> Result<LonLat, NoPoint> {
    if is_geographic_code(code) {
        Ok(point)
    } else {
        Err(NoPoint::Projected(code))
    }
}

/// Well-known binary, from the start of one geometry on.
struct Binary<'a> {
    rest: &'a [u8],
    is_little_endian: bool,
}

/// What stands before a geometry's coordinates.
struct Preamble {
    /// The kind of geometry: 1 for a point, 2 for a line, 3 for a polygon, and 4 to 7 for
    /// collections.
    shape: u32,
    /// The size of a vertex.
    bytes: usize,
    /// The EPSG code, or 0 if there is none.
    code: u32,
}

impl Binary<'_> {
    /// Takes an unsigned integer of so many bytes.
    #[inline]
    fn bits(&mut self, length: usize) -> Option<u64> {
        let bytes = self.rest.split_off(..length)?.iter();
        let push = |bits: u64, &byte: &u8| (bits << 8) | u64::from(byte);
        Some(if self.is_little_endian {
            bytes.rev().fold(0, push)
        } else {
            bytes.fold(0, push)
        })
    }

    /// Takes what stands before a geometry's coordinates. ISO adds 1000 for a height and 2000 for a
    /// measure. PostGIS sets high bits for those, and for a code.
    #[inline]
    fn preamble(&mut self) -> Option<Preamble> {
        self.is_little_endian = self.bits(1).filter(|&order| order <= 1)? == 1;
        let kind = self.bits(4)? as u32;
        let code = if kind & 0x2000_0000 == 0 {
            0
        } else {
            self.bits(4)? as u32
        };
        let more_axes = ((kind >> 30) | ((kind & 0xffff) / 1000)).count_ones() as usize;
        let shape = (kind & 0xffff) % 1000;
        (1..=7).contains(&shape).then_some(Preamble {
            shape,
            bytes: 8 * (2 + more_axes),
            code,
        })
    }

    fn pass_vertices(&mut self, bytes: usize) -> Option<()> {
        let vertices = self.bits(4)? as usize;
        self.rest
            .split_off(..vertices.checked_mul(bytes)?)
            .map(drop)
    }

    fn pass_geometry(&mut self, depth: usize) -> Option<()> {
        match self.preamble()? {
            Preamble {
                shape: 1, bytes, ..
            } => self.rest.split_off(..bytes).map(drop),
            Preamble {
                shape: 2, bytes, ..
            } => self.pass_vertices(bytes),
            Preamble {
                shape: 3, bytes, ..
            } => (0..self.bits(4)?).try_for_each(|_| self.pass_vertices(bytes)),
            _ => (0..self.bits(4)?).try_for_each(|_| self.pass_geometry(depth.checked_sub(1)?)),
        }
    }
}

/// Whether the bytes contain all that their counts promise, in collections at most `depth` deep. A
/// parser that trusted them could run out of memory or of stack.
pub fn is_sound_binary(bytes: &[u8], depth: usize) -> bool {
    Binary {
        rest: bytes,
        is_little_endian: false,
    }
    .pass_geometry(depth)
    .is_some()
}

/// The longitude and the latitude, from well-known binary. An empty point has NaN for both.
#[inline]
pub fn point_in_binary(bytes: &[u8]) -> Result<LonLat, NoPoint> {
    let mut binary = Binary {
        rest: bytes,
        is_little_endian: false,
    };
    let Preamble { shape: 1, code, .. } = binary.preamble().ok_or(NoPoint::Garbled)? else {
        return Err(NoPoint::OtherShape);
    };
    let mut degrees = || binary.bits(8).map(f64::from_bits).ok_or(NoPoint::Garbled);
    in_system(code, [degrees()?, degrees()?])
}

/// The bytes of hexadecimal digits, which PostgreSQL writes after `\x` and SQL Server after `0x`.
pub fn from_hex(text: &str) -> Option<Vec<u8>> {
    let digits = text
        .strip_prefix("\\x")
        .or(text.strip_prefix("0x"))
        .unwrap_or(text)
        .as_bytes();
    let (pairs, []) = digits.as_chunks::<2>() else {
        return None;
    };
    let value = |digit: u8| char::from(digit).to_digit(16);
    pairs
        .iter()
        .map(|&[high, low]| Some((value(high)? * 16 + value(low)?) as u8))
        .collect()
}

/// The longitude and the latitude, from well-known text, GeoJSON, a pair in square brackets, or
/// binary in hex.
pub fn point_in_text(text: &str) -> Result<LonLat, NoPoint> {
    const OTHER_SHAPES: [&str; 4] = ["LINESTRING", "POLYGON", "MULTI", "GEOMETRYCOLLECTION"];

    let (code, text) = match text
        .split_once(';')
        .filter(|(system, _)| begins_with(system, "SRID="))
    {
        Some((system, rest)) => (
            system["SRID=".len()..]
                .parse()
                .map_err(|_| NoPoint::Garbled)?,
            rest.trim_start(),
        ),
        None => (0, text),
    };

    if begins_with(text, "POINT") {
        in_system(
            code,
            point_in_wkt(&text["POINT".len()..]).ok_or(NoPoint::Garbled)?,
        )
    } else if OTHER_SHAPES.iter().any(|shape| begins_with(text, shape)) {
        Err(NoPoint::OtherShape)
    } else if text.starts_with('{') {
        point_in_geojson(text)
    } else if let Some(numbers) = text
        .strip_prefix('[')
        .and_then(|rest| rest.strip_suffix(']'))
    {
        let why_not = if numbers.contains('[') {
            NoPoint::OtherShape
        } else {
            NoPoint::Garbled
        };
        pair(numbers.split(',').map(str::trim)).ok_or(why_not)
    } else {
        point_in_binary(&from_hex(text).ok_or(NoPoint::Garbled)?)
    }
}

/// Whether text begins with a word, in either case.
fn begins_with(text: &str, word: &str) -> bool {
    text.get(..word.len())
        .is_some_and(|start| start.eq_ignore_ascii_case(word))
}

/// The point in well-known text, from what follows the word `POINT`.
fn point_in_wkt(text: &str) -> Option<LonLat> {
    let text = text.trim_start_matches([' ', 'Z', 'M', 'z', 'm']);
    if begins_with(text, "EMPTY") {
        return Some(EMPTY);
    }
    pair(
        text.strip_prefix('(')?
            .strip_suffix(')')?
            .split_whitespace(),
    )
}

fn point_in_geojson(text: &str) -> Result<LonLat, NoPoint> {
    let geometry: serde_json::Value = serde_json::from_str(text).map_err(|_| NoPoint::Garbled)?;
    let axis = |at: usize| {
        geometry["coordinates"][at]
            .as_f64()
            .ok_or(NoPoint::OtherShape)
    };
    Ok([axis(0)?, axis(1)?])
}

/// A point from its numbers. The longitude comes first, and a height and a measure may follow.
fn pair<'a>(mut numbers: impl Iterator<Item = &'a str>) -> Option<LonLat> {
    let point = [numbers.next()?.parse().ok()?, numbers.next()?.parse().ok()?];
    numbers.nth(2).is_none().then_some(point)
}

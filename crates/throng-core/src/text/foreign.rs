//! Names the formats that throng does not read, by their first bytes.

const SAVE: &str = "save it as Parquet or CSV";
const UNPACK: &str = "unpack it";
const CONVERT: &str = "convert it, as with `ogr2ogr -f Parquet`";

/// The formats that show by a mark: where it stands, the mark, what the file is, and what to do.
const MARKS: [(usize, &[u8], &str, &str); 21] = [
    (0, b"\xd0\xcf\x11\xe0", "a workbook", "save it as CSV"),
    (0, b"ORC\x00", "ORC", SAVE),
    (0, b"ORC\n", "ORC", SAVE),
    (0, b"Obj\x01", "Avro", SAVE),
    (0, b"ARROW1", "an Arrow file", SAVE),
    (
        0,
        b"PARE",
        "encrypted Parquet",
        "save it with no encryption",
    ),
    (0, b"PAR1", "Parquet inside an archive", UNPACK),
    (
        0,
        b"PK\x03\x04",
        "a zip archive inside another archive",
        UNPACK,
    ),
    (257, b"ustar", "a tar archive", UNPACK),
    (0, b"7z\xbc\xaf", "a 7z archive", UNPACK),
    (0, b"Rar!\x1a", "a RAR archive", UNPACK),
    (0, b"\x04\x22\x4d\x18", "compressed with LZ4", UNPACK),
    (4, b"sNaPpY", "compressed with Snappy", UNPACK),
    (
        0,
        b"SQLite format",
        "an SQLite database or a GeoPackage",
        CONVERT,
    ),
    (0, b"\0\0\x27\x0a", "a shapefile", CONVERT),
    (0, b"\x89HDF", "HDF5 or NetCDF", SAVE),
    (0, b"CDF\x01", "NetCDF", SAVE),
    (0, b"%PDF", "a PDF", "give the data that it was made from"),
    (
        0,
        b"$GP",
        "an NMEA log",
        "convert it to CSV, as with GPSBabel",
    ),
    (
        0,
        b"$GN",
        "an NMEA log",
        "convert it to CSV, as with GPSBabel",
    ),
    (
        0,
        b"version https://git-lfs",
        "a Git LFS pointer",
        "fetch the file with `git lfs pull`",
    ),
];

/// What a file is and what to do with it, if its first bytes, decompressed, are not those of a
/// table in text.
pub fn foreign_format(head: &[u8]) -> Option<(&'static str, &'static str)> {
    for (at, mark, format, advice) in MARKS {
        if head.get(at..).is_some_and(|rest| rest.starts_with(mark)) {
            return Some((format, advice));
        }
    }

    let start = head[..head.len().min(1024)]
        .trim_ascii_start()
        .to_ascii_lowercase();
    let has = |tag: &str| {
        start.starts_with(b"<") && memchr::memmem::find(&start, tag.as_bytes()).is_some()
    };
    if has("<gpx") {
        Some(("GPX, a kind of XML", "convert it to CSV, as with GPSBabel"))
    } else if has("<kml") {
        Some(("KML, a kind of XML", CONVERT))
    } else if has("<html") {
        Some(("a web page", "download the data again"))
    } else if has("<?xml") || has("</") {
        Some(("XML", SAVE))
    } else if start.contains(&0) {
        Some((
            "neither Parquet nor text in UTF-8 or UTF-16",
            "save it as one of those",
        ))
    } else {
        None
    }
}

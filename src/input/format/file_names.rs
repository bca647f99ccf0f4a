//! What a file's name tells: that it has no data, or that it is probably text.

use crate::store::Location;

const TEMPORARY_ENDINGS: [&str; 11] = [
    "$folder$",
    ".crc",
    ".tmp",
    ".temp",
    ".inprogress",
    "._copying_",
    ".part",
    ".partial",
    "~",
    ".metadata",
    "-manifest.csv",
];
const OTHER_EXTENSIONS: [&str; 22] = [
    "md", "rst", "pdf", "html", "png", "jpg", "log", "json", "xml", "yml", "yaml", "toml", "ini",
    "db", "py", "ipynb", "sql", "sh", "md5", "sha256", "docx", "lock",
];

/// Why a name met in a folder is not data. This is not asked of a file that the user names.
pub fn reason_to_skip(name: &str) -> Option<&'static str> {
    let lower = name.to_lowercase();
    if name.starts_with('.')
        || name.starts_with("~$")
        || (name.starts_with('_') && !name.contains('='))
    {
        Some("a marker or hidden")
    } else if TEMPORARY_ENDINGS
        .iter()
        .any(|ending| lower.ends_with(ending))
    {
        Some("a marker or temporary")
    } else {
        None
    }
}

/// Whether a file is named as notes, code or a picture. Do not ask it of a folder: Hive keeps a
/// database in one called `NAME.db`.
pub fn is_a_document(name: &str) -> bool {
    let lower = name.to_lowercase();
    let (stem, extension) = lower.rsplit_once('.').unwrap_or((&lower, ""));
    OTHER_EXTENSIONS.contains(&extension) || ["readme", "license", "licence"].contains(&stem)
}

/// The endings of files that are read from their start, with no look at their end.
const TEXT_ENDINGS: [&str; 10] = [
    ".csv", ".tsv", ".txt", ".json", ".jsonl", ".ndjson", ".gz", ".zst", ".bz2", ".xz",
];

/// Whether a file's ending is one of text. This is only a hint, since the content tells the format.
pub fn is_named_as_text(file: &Location) -> bool {
    let name = file.name().to_lowercase();
    TEXT_ENDINGS.iter().any(|ending| name.ends_with(ending))
}

//! What stands around a value in a text file, and what stands for none.

/// A value without the spaces, quotes and invisible marks that spreadsheets put around it.
#[inline]
pub fn bare(text: &str) -> &str {
    if let [first, .., last] | [first @ last] = text.as_bytes()
        && (first.is_ascii_alphanumeric() || *first == b'-')
        && last.is_ascii_alphanumeric()
    {
        return text;
    }

    let text = text.trim_matches(|c: char| {
        c.is_whitespace() || matches!(c, '\u{feff}' | '\u{200b}' | '\u{200e}' | '\x1a')
    });
    let unquoted = text
        .strip_prefix('=')
        .unwrap_or(text)
        .strip_prefix('"')
        .and_then(|rest| rest.strip_suffix('"'));
    unquoted.unwrap_or(text)
}

/// Whether text is one of the usual ways to write "no value".
#[inline]
pub fn is_null(text: &str) -> bool {
    const NULLS: [&str; 11] = [
        "", "-", "\\n", "null", "na", "n/a", "#n/a", "nan", "nat", "none", "<na>",
    ];
    /// Names that people have. No program spells a null so.
    const NAMES: [&str; 3] = ["Na", "Nan", "Nat"];
    text.len() <= 4
        && NULLS.iter().any(|null| null.eq_ignore_ascii_case(text))
        && !NAMES.contains(&text)
}

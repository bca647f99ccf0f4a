//! Pieces of the messages that users read.

/// A user's value, quoted for a message: short, and with control characters escaped.
pub fn quoted(value: &str) -> String {
    const LONGEST: usize = 80;
    let shown: String = value.chars().take(LONGEST).collect();
    let cut = if shown.len() < value.len() { "..." } else { "" };
    format!("{shown:?}{cut}")
}

/// The candidate that `word` is most likely a slip for.
pub fn closest<'a>(word: &str, candidates: impl IntoIterator<Item = &'a str>) -> Option<&'a str> {
    const LEAST_LIKENESS: f64 = 0.75;
    let word = word.to_lowercase();
    candidates
        .into_iter()
        .map(|name| (strsim::jaro_winkler(&word, &name.to_lowercase()), name))
        .filter(|(likeness, _)| *likeness > LEAST_LIKENESS)
        .max_by(|a, b| a.0.total_cmp(&b.0))
        .map(|(_, name)| name)
}

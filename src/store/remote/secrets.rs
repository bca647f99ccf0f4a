//! Keeps credentials out of messages. A store may quote a request's own back in an error.

use std::collections::BTreeSet;
use std::sync::{Mutex, PoisonError};

/// Anything shorter would be found in ordinary words.
const SHORTEST_SECRET: usize = 4;

/// Those that came from a file, a program or a service.
static LOADED: Mutex<BTreeSet<String>> = Mutex::new(BTreeSet::new());

/// Has [`redacted`] cut this out too.
pub(super) fn keep_secret(secret: &str) {
    LOADED.lock().unwrap_or_else(PoisonError::into_inner).insert(secret.into());
}

fn in_environment() -> impl Iterator<Item = String> {
    std::env::vars_os().filter_map(|(name, value)| {
        let name = name.to_string_lossy();
        let value = value.to_string_lossy();
        if !["AWS_", "AZURE_", "GOOGLE_"].iter().any(|prefix| name.starts_with(prefix)) {
            None
        } else if ["KEY", "SECRET", "TOKEN"].iter().any(|word| name.contains(word)) {
            Some(value.into())
        } else {
            url::Url::parse(&value).ok()?.password().map(String::from)
        }
    })
}

/// An error's text on one line, with no credential in it.
pub fn redacted(cause: &impl std::fmt::Display) -> String {
    let text = cause.to_string().split_whitespace().collect::<Vec<_>>().join(" ");
    let loaded = LOADED.lock().unwrap_or_else(PoisonError::into_inner).clone();
    let secrets = in_environment().chain(loaded).filter(|secret| secret.len() >= SHORTEST_SECRET);
    secrets.fold(text, |text, secret| text.replace(&secret, "***"))
}

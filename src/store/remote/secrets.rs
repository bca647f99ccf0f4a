//! Keeps credentials out of messages. A store may quote a request's own back in an error.

use std::collections::BTreeSet;
use std::sync::{Mutex, PoisonError};

/// The length of the shortest secret that is cut out. Anything shorter would be found in ordinary
/// words.
const SHORTEST_SECRET: usize = 4;

/// The secrets that came from a file, a program or a service.
static LOADED: Mutex<BTreeSet<String>> = Mutex::new(BTreeSet::new());

/// Adds a secret to those that [`redacted`] cuts out.
pub(super) fn keep_secret(secret: &str) {
    LOADED
        .lock()
        .unwrap_or_else(PoisonError::into_inner)
        .insert(secret.into());
}

/// The secret in an environment variable of a store: all of a key or token, or the password in a
/// URL.
fn secret_in(name: &str, value: &str) -> Option<String> {
    if !["AWS_", "AZURE_", "GOOGLE_"]
        .iter()
        .any(|prefix| name.starts_with(prefix))
    {
        return None;
    }
    if ["KEY", "SECRET", "TOKEN"]
        .iter()
        .any(|word| name.contains(word))
    {
        return Some(value.into());
    }
    url::Url::parse(value).ok()?.password().map(String::from)
}

fn in_environment() -> impl Iterator<Item = String> {
    std::env::vars_os()
        .filter_map(|(name, value)| secret_in(&name.to_string_lossy(), &value.to_string_lossy()))
}

/// An error's text on one line, with no credential in it.
pub fn redacted(cause: &impl std::fmt::Display) -> String {
    let mut text = cause
        .to_string()
        .split_whitespace()
        .collect::<Vec<_>>()
        .join(" ");
    let loaded = LOADED
        .lock()
        .unwrap_or_else(PoisonError::into_inner)
        .clone();
    for secret in in_environment().chain(loaded) {
        if secret.len() >= SHORTEST_SECRET {
            text = text.replace(&secret, "***");
        }
    }
    text
}

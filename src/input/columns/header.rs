//! What a job knows of a file's columns beforehand, and what it says when it cannot find one.

use std::fmt::Display;

use throng_core::text::Role;

use crate::error::{Result, quoted, refuse};

/// What helps to find the columns of a text file.
#[derive(Default)]
pub struct Header<'a> {
    /// The roles that the columns should fill. The time comes first, if there is one.
    pub roles: Vec<Role<'a>>,
    /// The value of `--columns`.
    pub names: Option<&'a [String]>,
}

impl<'a> Header<'a> {
    /// What is known of a file that names its own columns.
    pub fn of(roles: &[Role<'a>]) -> Self {
        Self {
            roles: roles.into(),
            names: None,
        }
    }
}

/// Finds the one column that fills a role. The error says how to choose it.
pub fn find(role: Role, names: &[String], file: &impl Display) -> Result<usize> {
    let name = role.name;
    let columns = list(names);
    match (&role.candidates(names)[..], role.flag, role.given) {
        (&[only], ..) => Ok(only),
        ([], Some(flag), Some(given)) => {
            refuse!(
                "{file} has no column {}; its columns are {columns}; correct {flag}",
                quoted(given)
            )
        }
        ([], Some("--agent-column"), None) => refuse!(
            "{file} has no agent column; its columns are {columns}; name one with --agent-column, or pass --agent-from if each file or folder is one agent's"
        ),
        ([], Some(flag), None) => {
            refuse!("{file} has no {name} column; its columns are {columns}; name one with {flag}")
        }
        ([], None, _) => refuse!(
            "{file} has no {name} column; its columns are {columns}; call one of them {name}"
        ),
        (several, flag, _) => {
            let several = list(
                &several
                    .iter()
                    .map(|&at| names[at].clone())
                    .collect::<Vec<_>>(),
            );
            let advice = flag.map_or_else(
                || format!("keep one and call it {name}"),
                |flag| format!("choose one with {flag}"),
            );
            refuse!("{file} has more than one {name} column ({several}) among {columns}; {advice}")
        }
    }
}

/// Whether a column is the row index that pandas or R writes.
pub fn is_unnamed(name: &str) -> bool {
    name.is_empty() || name.starts_with("__index_level_") || name.starts_with("Unnamed: ")
}

/// Quotes and joins names for a message. Only the first few dozen are shown.
pub fn list(names: &[String]) -> String {
    const SHOWN: usize = 40;
    let mut shown: Vec<String> = names.iter().take(SHOWN).map(|name| quoted(name)).collect();
    if names.len() > SHOWN {
        shown.push(format!("and {} more", names.len() - SHOWN));
    }
    if shown.is_empty() {
        "none".into()
    } else {
        shown.join(", ")
    }
}

//! Flags by their names, as SQL's functions, job files and manifests have them.

use clap::error::ErrorKind;
use clap::{Args, FromArgMatches};
use serde::Serialize;
use serde_json::{Map, Value};

use super::Flags;
use crate::error::{Error, Result, closest, quoted, refuse, user};
use crate::store::Location;

/// The flags of a group that are set, by name.
pub fn set_flags(flags: &impl Serialize) -> Map<String, Value> {
    let Ok(Value::Object(mut values)) = serde_json::to_value(flags) else {
        return Map::new();
    };
    values.retain(|_, value| !value.is_null());
    values
}

/// Whether this is a flag's name or one of its aliases, without the dashes before it.
pub fn is_named(flag: &clap::Arg, name: &str) -> bool {
    flag.get_long() == Some(name)
        || flag
            .get_all_aliases()
            .is_some_and(|aliases| aliases.contains(&name))
}

/// clap's message, as one sentence.
pub fn on_one_line(error: &clap::Error) -> String {
    let text = error.to_string();
    let lines = text
        .lines()
        .map(str::trim)
        .take_while(|line| !line.starts_with("Usage:") && !line.starts_with("For more"));
    let text = lines
        .filter(|line| !line.is_empty())
        .collect::<Vec<_>>()
        .join(" ")
        .replace(" tip:", ";");
    let text = text.trim_start_matches("error: ");
    if error.kind() == ErrorKind::ValueValidation && text.contains(';') {
        text.into()
    } else {
        format!("{text}; see --help")
    }
}

impl Flags {
    /// Parses flags' names, with dashes or underscores, and their values as the command line has
    /// them.
    pub fn from_settings(settings: &[(String, String)]) -> Result<Self> {
        let command = Self::augment_args(clap::Command::new("throng").no_binary_name(true));

        let mut arguments = Vec::new();
        for (given, value) in settings {
            let name = given.to_lowercase().replace('_', "-");
            if !command.get_arguments().any(|flag| is_named(flag, &name)) {
                return Err(unknown_setting(given, &name, &command));
            }
            arguments.push(format!("--{name}={value}"));
        }

        let flags = command
            .try_get_matches_from(arguments)
            .and_then(|matches| Self::from_arg_matches(&matches));
        flags.map_err(|error| Error::User(on_one_line(&error)))
    }

    /// Reads flags that came, at least in part, from the manifest of `run`.
    pub(super) fn from_values(values: Map<String, Value>, run: &Location) -> Result<Self> {
        match serde_json::from_value(values.into()) {
            Ok(flags) => Ok(flags),
            Err(cause) => {
                refuse!(
                    "the settings in the manifest of {run} are damaged ({cause}); restore the run from a copy"
                )
            }
        }
    }
}

fn unknown_setting(given: &str, name: &str, command: &clap::Command) -> Error {
    let known = command.get_arguments().filter_map(clap::Arg::get_long);
    let advice = match closest(name, known) {
        Some(like) => format!("did you mean {}?", like.replace('-', "_")),
        None => "use a flag's name".into(),
    };
    user!("there is no setting {}; {advice}", quoted(given))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_flag_has_one_name_in_its_rules_on_the_command_line_and_in_a_manifest() {
        let declared: Vec<String> = Flags::declared().map(|(name, _)| name).collect();
        let command = Flags::augment_args(clap::Command::new("throng"));
        let parsed: Vec<&str> = command
            .get_arguments()
            .filter_map(clap::Arg::get_long)
            .collect();
        let stored = serde_json::to_value(Flags::default()).unwrap();

        assert_eq!(declared, parsed);
        assert_eq!(
            declared,
            Vec::from_iter(stored.as_object().unwrap().keys().cloned())
        );
    }
}

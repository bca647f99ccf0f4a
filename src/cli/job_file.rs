//! Parses the command line, with a job file's keys standing in for the flags that it lacks.

use std::ffi::OsString;

use clap::error::ErrorKind;
use clap::parser::ValueSource;
use clap::{Arg, ArgMatches, CommandFactory, FromArgMatches};
use toml::Value;

use super::args::Command;
use crate::error::{Error, Result, closest, quoted, refuse, user};
use crate::settings::{is_named, on_one_line};
use crate::store::Location;
use throng_core::text::decode_text;

const LARGEST_FILE: u64 = 16 << 20;
/// These have every flag that a job file may hold. A command passes over those that it lacks.
const WIDEST_COMMANDS: [&str; 2] = ["update", "run"];

pub fn parse(mut arguments: Vec<OsString>) -> Result<Command> {
    let mut matches = matches(&arguments).map_err(Error::User)?;
    if let Some((name, given)) = matches.subcommand()
        && let Ok(Some(path)) = given.try_get_one::<String>("config")
    {
        let file = Location::parse(path)?;
        arguments.splice(2..2, flags_in(&file, name, given)?.into_iter().map(OsString::from));
        matches = self::matches(&arguments).map_err(|why| user!("{file}: {why}"))?;
    }
    Command::from_arg_matches(&matches).map_err(Error::internal)
}

/// The error is clap's message on one line.
fn matches(arguments: &[OsString]) -> Result<ArgMatches, String> {
    Command::command().try_get_matches_from(arguments).map_err(|error| {
        if matches!(
            error.kind(),
            ErrorKind::DisplayHelp | ErrorKind::DisplayVersion | ErrorKind::DisplayHelpOnMissingArgumentOrSubcommand
        ) {
            error.exit();
        }
        on_one_line(&error)
    })
}

/// Parses a command with its flags given by name, as a job file's are.
pub fn parse_settings(command: &str, settings: Vec<(String, String)>) -> Result<Command> {
    let all = Command::command();
    let flags = || all.find_subcommand(command).into_iter().flat_map(clap::Command::get_arguments);
    let mut arguments = vec!["throng".to_string(), command.into()];
    for (key, text) in settings {
        let name = key.replace('_', "-");
        let Some(flag) = flags().find(|flag| is_named(flag, &name)) else {
            let like = closest(&name, flags().filter_map(Arg::get_long)).map(|like| format!("did you mean {like}?"));
            refuse!("{command} has no setting {}; {}", quoted(&key), like.as_deref().unwrap_or("use a flag's name"));
        };
        arguments.extend(spell(flag, &text.parse().map_or(Value::String(text), Value::Boolean)).unwrap_or_default());
    }
    parse(arguments.into_iter().map(OsString::from).collect())
}

/// A file that a flag names, which holds `what`.
pub fn read_text(file: &Location, what: &str) -> Result<String> {
    if file.file()?.is_some_and(|entry| entry.bytes > LARGEST_FILE) {
        refuse!("{file} is over the limit of 16 MiB for {what}; check its path");
    }
    decode_text(file.read()?.into(), LARGEST_FILE >> 20)
        .map_err(|cause| user!("{file} is damaged ({cause}); save it again"))
}

fn read(file: &Location) -> Result<toml::Table> {
    let text = read_text(file, "a job file")?;
    text.parse().map_err(|error: toml::de::Error| {
        let line =
            error.span().and_then(|span| text.get(..span.start)).map_or(1, |before| before.matches('\n').count() + 1);
        let shown = quoted(text.lines().nth(line - 1).unwrap_or_default());
        user!(
            "{file}, line {line} ({shown}): {}; write TOML such as bin = \"15m\", with text in straight quotes",
            error.message()
        )
    })
}

fn flags_in(file: &Location, command: &str, given: &ArgMatches) -> Result<Vec<String>> {
    let all = Command::command();
    let flags_of = |name: &str| {
        all.find_subcommand(name)
            .into_iter()
            .flat_map(|command| command.get_arguments())
            .filter(|flag| flag.get_id() != "config")
    };
    let is_given =
        |id: &str| given.try_contains_id(id).is_ok() && given.value_source(id) == Some(ValueSource::CommandLine);
    let mut flags = Vec::new();
    let mut seen = Vec::new();
    for (key, value) in read(file)? {
        let name = key.replace('_', "-");
        let Some(flag) = WIDEST_COMMANDS.into_iter().flat_map(flags_of).find(|flag| is_named(flag, &name)) else {
            let like = closest(&name, WIDEST_COMMANDS.into_iter().flat_map(flags_of).filter_map(Arg::get_long));
            let fix = like.map_or("use the flags' names as keys, with no sections".into(), |like| {
                format!("did you mean {like}?")
            });
            refuse!("{file} has the unknown key {}; {fix}", quoted(&key));
        };
        let id = flag.get_id().as_str();
        if seen.contains(&id) {
            refuse!("{file} sets {name} twice; keep one");
        }
        seen.push(id);
        let other_source_given = ["input", "counts"].contains(&id) && (is_given("input") || is_given("counts"));
        if flags_of(command).any(|flag| is_named(flag, &name)) && !is_given(id) && !other_source_given {
            flags.extend(spell(flag, &value).ok_or_else(|| {
                user!("{file} has a value for {key} that no flag could have; see --help for --{name}")
            })?);
        }
    }
    Ok(flags)
}

/// A value as arguments. With `=`, no value can be taken for a flag.
fn spell(flag: &Arg, value: &Value) -> Option<Vec<String>> {
    let name = flag.get_long()?;
    let text = |value: &Value| match value {
        Value::String(text) => Some(text.clone()),
        Value::Datetime(time) => Some(time.to_string()),
        Value::Array(_) | Value::Table(_) => None,
        other => Some(other.to_string()),
    };
    let is_switch =
        !flag.get_action().takes_values() || flag.get_num_args().is_some_and(|range| range.min_values() == 0);
    match value {
        Value::Boolean(on) if is_switch && !flag.is_require_equals_set() => {
            Some(on.then(|| format!("--{name}")).into_iter().collect())
        }
        Value::Array(numbers) if name == "within" && numbers.iter().all(|number| !number.is_str()) => {
            Some(vec![format!("--within={}", numbers.iter().map(text).collect::<Option<Vec<_>>>()?.join(","))])
        }
        Value::Array(values) if name == "input" || flag.get_value_delimiter().is_some() => {
            values.iter().map(|value| Some(format!("--{name}={}", text(value)?))).collect()
        }
        _ => Some(vec![format!("--{name}={}", text(value)?)]),
    }
}

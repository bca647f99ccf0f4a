//! Parses the command line, with a job file's keys standing in for the flags that it lacks.

use std::ffi::OsString;

use clap::error::ErrorKind;
use clap::parser::ValueSource;
use clap::{Arg, ArgAction, ArgMatches, CommandFactory, FromArgMatches};
use throng_core::text::decode_text;
use toml::Value;

use super::args::Command;
use crate::error::{Error, Result, closest, quoted, refuse, user};
use crate::settings::{is_named, on_one_line};
use crate::store::Location;

const LARGEST_FILE: u64 = 16 << 20;
/// The commands that between them have every flag that a job file may set. A command passes over
/// those that it lacks.
const WIDEST_COMMANDS: [&str; 2] = ["update", "run"];

/// Parses a command line, and the job file that its `--config` names.
pub fn parse(mut arguments: Vec<OsString>) -> Result<Command> {
    let mut matches = matches(&arguments).map_err(Error::User)?;
    if let Some((name, given)) = matches.subcommand()
        && let Ok(Some(path)) = given.try_get_one::<String>("config")
    {
        let file = Location::parse(path)?;
        let flags = flags_in(&file, name, given)?;
        // The file's flags go just after the program's name and the command's.
        arguments.splice(2..2, flags.into_iter().map(OsString::from));
        matches = self::matches(&arguments).map_err(|why| user!("{file}: {why}"))?;
    }
    Command::from_arg_matches(&matches).map_err(Error::internal)
}

/// Runs clap, whose message on one line is the error. A request for help or the version ends the
/// process.
fn matches(arguments: &[OsString]) -> Result<ArgMatches, String> {
    Command::command()
        .try_get_matches_from(arguments)
        .map_err(|error| match error.kind() {
            ErrorKind::DisplayHelp
            | ErrorKind::DisplayVersion
            | ErrorKind::DisplayHelpOnMissingArgumentOrSubcommand => error.exit(),
            _ => on_one_line(&error),
        })
}

/// The flags of one of the program's commands.
fn flags_of<'a>(program: &'a clap::Command, command: &str) -> Vec<&'a Arg> {
    program
        .find_subcommand(command)
        .into_iter()
        .flat_map(clap::Command::get_arguments)
        .collect()
}

/// The flags of a command that a job file may set.
fn file_flags_of<'a>(program: &'a clap::Command, command: &str) -> Vec<&'a Arg> {
    let mut flags = flags_of(program, command);
    flags.retain(|flag| flag.get_id() != "config");
    flags
}

fn flag_named<'a>(flags: &[&'a Arg], name: &str) -> Option<&'a Arg> {
    flags.iter().copied().find(|flag| is_named(flag, name))
}

/// What to tell a user whose `name` is none of these flags': the closest one, if any is close.
fn advice_for(name: &str, flags: &[&Arg], otherwise: &str) -> String {
    match closest(name, flags.iter().filter_map(|flag| flag.get_long())) {
        Some(like) => format!("did you mean {like}?"),
        None => otherwise.into(),
    }
}

/// Parses a command with its flags given by name, as a job file's are.
pub fn parse_settings(command: &str, settings: Vec<(String, String)>) -> Result<Command> {
    let program = Command::command();
    let flags = flags_of(&program, command);

    let mut arguments = vec!["throng".to_string(), command.into()];
    for (key, text) in settings {
        let name = key.replace('_', "-");
        let Some(flag) = flag_named(&flags, &name) else {
            refuse!(
                "{command} has no setting {}; {}",
                quoted(&key),
                advice_for(&name, &flags, "use a flag's name")
            );
        };
        let value = match text.parse() {
            Ok(on) => Value::Boolean(on),
            Err(_) => Value::String(text),
        };
        arguments.extend(spell(flag, &value).unwrap_or_default());
    }
    parse(arguments.into_iter().map(OsString::from).collect())
}

/// Reads a text file that a flag names. `what` says what the file is, for the message if it is too
/// large.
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
        let before = error.span().and_then(|span| text.get(..span.start)).unwrap_or_default();
        let line = before.matches('\n').count() + 1;
        let shown = quoted(text.lines().nth(line - 1).unwrap_or_default());
        user!(
            "{file}, line {line} ({shown}): {}; write TOML such as bin = \"15m\", with text in straight quotes",
            error.message()
        )
    })
}

/// A job file's keys as arguments for `command`, without those that the command line has `given`.
fn flags_in(file: &Location, command: &str, given: &ArgMatches) -> Result<Vec<String>> {
    let program = Command::command();
    let known_flags = WIDEST_COMMANDS
        .map(|widest| file_flags_of(&program, widest))
        .concat();
    let own_flags = file_flags_of(&program, command);

    let mut arguments = Vec::new();
    let mut seen = Vec::new();
    for (key, value) in read(file)? {
        let name = key.replace('_', "-");
        let Some(flag) = flag_named(&known_flags, &name) else {
            let advice = advice_for(
                &name,
                &known_flags,
                "use the flags' names as keys, with no sections",
            );
            refuse!("{file} has the unknown key {}; {advice}", quoted(&key));
        };

        let id = flag.get_id().as_str();
        if seen.contains(&id) {
            refuse!("{file} sets {name} twice; keep one");
        }
        seen.push(id);

        if flag_named(&own_flags, &name).is_none() || is_overridden(id, given) {
            continue;
        }
        let Some(spelled) = spell(flag, &value) else {
            refuse!(
                "{file} has a value for {key} that no flag could have; see --help for --{name}"
            );
        };
        arguments.extend(spelled);
    }
    Ok(arguments)
}

/// Whether the command line overrides a job file's value for a flag. Either source of data
/// overrides both.
fn is_overridden(id: &str, given: &ArgMatches) -> bool {
    let is_given = |id: &str| {
        given.try_contains_id(id).is_ok()
            && given.value_source(id) == Some(ValueSource::CommandLine)
    };
    match id {
        "input" | "counts" => is_given("input") || is_given("counts"),
        _ => is_given(id),
    }
}

/// Spells a flag's value as arguments, if the flag could have it. With `=`, no value can be taken
/// for a flag.
fn spell(flag: &Arg, value: &Value) -> Option<Vec<String>> {
    let name = flag.get_long()?;
    let argument = |value: &Value| Some(format!("--{name}={}", scalar_text(value)?));

    match value {
        Value::Boolean(true) if is_switch(flag) => Some(vec![format!("--{name}")]),
        Value::Boolean(false) if is_switch(flag) => Some(Vec::new()),
        // The numbers of a box are one value.
        Value::Array(numbers)
            if name == "within" && numbers.iter().all(|number| !number.is_str()) =>
        {
            let numbers = numbers
                .iter()
                .map(scalar_text)
                .collect::<Option<Vec<_>>>()?;
            Some(vec![format!("--within={}", numbers.join(","))])
        }
        Value::Array(values) if matches!(flag.get_action(), ArgAction::Append) => {
            values.iter().map(argument).collect()
        }
        _ => Some(vec![argument(value)?]),
    }
}

/// Whether a flag is turned on by its bare name and off by its absence, and not by `=true` or
/// `=false`.
fn is_switch(flag: &Arg) -> bool {
    let needs_no_value = !flag.get_action().takes_values()
        || flag
            .get_num_args()
            .is_some_and(|range| range.min_values() == 0);
    needs_no_value && !flag.is_require_equals_set()
}

/// A single value as a command line would have it. An array or a table has no such text.
fn scalar_text(value: &Value) -> Option<String> {
    match value {
        Value::String(text) => Some(text.clone()),
        Value::Datetime(time) => Some(time.to_string()),
        Value::Array(_) | Value::Table(_) => None,
        other => Some(other.to_string()),
    }
}

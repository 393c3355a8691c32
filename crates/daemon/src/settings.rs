//! Settings from flags, `IMP_*` variables and a TOML file, in that order of precedence.
//!
//! The clap declaration is the only list of settings. A variable or key that the command line does
//! not override is checked alone, so that a fault names its place, and then passed on as a flag.

use std::ffi::OsString;
use std::io::Write;
use std::path::PathBuf;
use std::process::ExitCode;

use clap::error::ErrorKind;
use clap::parser::ValueSource;
use clap::{Arg, ArgAction, ArgMatches, Command, Parser};
use clap_complete::Shell;

use crate::config::{self, Entry};

const CONFIG: &str = "config";
const COMPLETIONS: &str = "completions";
const USAGE_FAULT: u8 = 2;

enum Stop {
    /// Help or the version was asked for.
    Show(clap::Error),
    Complete(Box<Command>, Shell),
    Fault(String),
}

impl From<clap::Error> for Stop {
    fn from(error: clap::Error) -> Self {
        if error.use_stderr() { Self::Fault(one_line(&error)) } else { Self::Show(error) }
    }
}

type Variables<'a> = &'a dyn Fn(&str) -> Option<OsString>;

/// On `Err` the help, the version or one line about the fault has been printed.
fn parse<T: Parser>(args: impl IntoIterator<Item = OsString>) -> Result<T, ExitCode> {
    resolve(args.into_iter().collect(), &|name| std::env::var_os(name)).map_err(|stop| match stop {
        Stop::Show(text) => {
            let _ = text.print();
            ExitCode::SUCCESS
        }
        Stop::Complete(command, shell) => {
            print_completions(*command, shell);
            ExitCode::SUCCESS
        }
        Stop::Fault(line) => {
            complain(&line);
            ExitCode::from(USAGE_FAULT)
        }
    })
}

/// A program's `main`: parses `args`, of which the first is its name, and calls `program`. An error
/// of the program becomes one line and status 1, and a fault in the settings status 2.
///
/// It adds `--config FILE`. The long flag `--some-flag` is also the variable `IMP_SOME_FLAG` and the
/// key `some-flag` or `some_flag`. A required flag is not required beside a subcommand.
pub fn run<T: Parser>(
    args: impl IntoIterator<Item = OsString>,
    program: impl FnOnce(T) -> Result<(), Box<dyn std::error::Error>>,
) -> ExitCode {
    match parse(args).map(program) {
        Ok(Ok(())) => ExitCode::SUCCESS,
        Ok(Err(error)) => {
            complain(&error.to_string());
            ExitCode::FAILURE
        }
        Err(code) => code,
    }
}

/// Prints the script with which `shell` completes the command.
pub fn print_completions(mut command: Command, shell: Shell) {
    // The generator panics if its output fails.
    let (name, mut script) = (command.get_name().to_owned(), Vec::new());
    clap_complete::generate(shell, &mut command, &name, &mut script);
    // For bash it spells a name with a hyphen in two ways, and so finds no subcommand's flags.
    let script = String::from_utf8_lossy(&script)
        .replace(&name.replace('-', "__subcmd__"), &name.replace('-', "__"));
    let _ = std::io::stdout().write_all(script.as_bytes());
}

fn complain(line: &str) {
    let _ = writeln!(std::io::stderr(), "error: {}", line.replace(char::is_control, " "));
}

fn resolve<T: Parser>(mut args: Vec<OsString>, variables: Variables<'_>) -> Result<T, Stop> {
    let config = Arg::new(CONFIG)
        .long(CONFIG)
        .value_name("FILE")
        .value_parser(clap::value_parser!(PathBuf))
        .global(true)
        .help("A TOML file with any of these flags as keys. Each is also a variable: --config is IMP_CONFIG");
    let completions = Command::new(COMPLETIONS)
        .about("Print the script with which a shell completes this command")
        .arg(Arg::new("shell").required(true).value_parser(clap::value_parser!(Shell)));
    let command = adapt(T::command()).arg(config).subcommand(completions);
    if args.is_empty() {
        args.push(command.get_name().into());
    }
    // What is missing may yet come from a variable or the file; any other fault is final.
    if let Err(error) = command.clone().try_get_matches_from(&args)
        && error.kind() != ErrorKind::MissingRequiredArgument
    {
        return Err(error.into());
    }
    let given = command.clone().ignore_errors(true).try_get_matches_from(&args)?;
    if let Some(&shell) = given.subcommand_matches(COMPLETIONS).and_then(|it| it.get_one("shell")) {
        return Err(Stop::Complete(command.into(), shell));
    }

    let path = given.get_one::<PathBuf>(CONFIG).cloned();
    let path = path.or_else(|| variable(CONFIG, variables).map(|(_, path)| path.into()));
    let file = path.map_or(Ok(Vec::new()), |path| config::read(&path)).map_err(Stop::Fault)?;
    if let Some(Entry { key, place, .. }) = file.iter().find(|entry| !knows(&command, &entry.key)) {
        return Err(Stop::Fault(format!(
            "{place}: unknown key '{key}'; the keys are the flags that --help lists"
        )));
    }

    let (mut leaf, mut leaf_given) = (&command, &given);
    while let Some((name, matches)) = leaf_given.subcommand()
        && let Some(subcommand) = leaf.find_subcommand(name)
    {
        (leaf, leaf_given) = (subcommand, matches);
    }
    let has_subcommand = given.subcommand().is_some();
    if has_subcommand {
        let end = args.iter().position(|arg| arg == "--").unwrap_or(args.len());
        args.splice(end..end, extra_flags(leaf, leaf_given, variables, &file)?);
    }
    if !has_subcommand || !command.is_args_conflicts_with_subcommands_set() {
        args.splice(1..1, extra_flags(&command, &given, variables, &file)?);
    }
    Ok(T::from_arg_matches(&command.try_get_matches_from(args)?)?)
}

/// Lets repeatable flags take lists, and keeps a missing subcommand from printing a page of help.
fn adapt(command: Command) -> Command {
    command
        .subcommand_negates_reqs(true)
        .arg_required_else_help(false)
        .mut_args(|arg| match arg.get_action() {
            ArgAction::Append if arg.get_long().is_some() => arg.value_delimiter(','),
            _ => arg,
        })
        .mut_subcommands(adapt)
}

fn flags(command: &Command) -> impl Iterator<Item = (&str, &Arg)> {
    command
        .get_arguments()
        .filter_map(|arg| Some((arg.get_long().filter(|&long| long != CONFIG)?, arg)))
}

fn knows(command: &Command, key: &str) -> bool {
    flags(command).any(|(long, _)| long == key)
        || command.get_subcommands().any(|command| knows(command, key))
}

/// The name and value of a flag's variable. An empty one counts as unset.
fn variable(long: &str, variables: Variables<'_>) -> Option<(String, OsString)> {
    let name = format!("IMP_{}", long.to_uppercase().replace('-', "_"));
    variables(&name).filter(|value| !value.is_empty()).map(|value| (name, value))
}

/// The flags that variables and the file add to those of `command` that were `given`.
fn extra_flags(
    command: &Command,
    given: &ArgMatches,
    variables: Variables<'_>,
    file: &[Entry],
) -> Result<Vec<OsString>, Stop> {
    let mut extra = Vec::new();
    for (long, arg) in flags(command) {
        if given.value_source(arg.get_id().as_str()) == Some(ValueSource::CommandLine) {
            continue;
        }
        let (place, values) = if let Some((name, value)) = variable(long, variables) {
            let value =
                value.into_string().map_err(|_| Stop::Fault(format!("{name} is not UTF-8")))?;
            (name, vec![value])
        } else if let Some(entry) = file.iter().find(|entry| entry.key == long) {
            (entry.place.clone(), entry.values.clone())
        } else {
            continue;
        };
        let flags = to_flags(long, arg, &values)
            .map_err(|fault| Stop::Fault(format!("{place}: {fault}")))?;
        extra.extend(flags.into_iter().map(OsString::from));
    }
    Ok(extra)
}

fn to_flags(long: &str, arg: &Arg, values: &[String]) -> Result<Vec<String>, String> {
    let values: Vec<&str> = match (arg.get_action(), values) {
        (ArgAction::Append, _) => {
            let items = values.iter().flat_map(|list| list.split(',')).map(str::trim);
            items.filter(|item| !item.is_empty()).collect()
        }
        (ArgAction::Set, [value]) => vec![value],
        (_, [switch]) => {
            return match switch.trim().to_ascii_lowercase().as_str() {
                "true" | "yes" | "on" | "1" => Ok(vec![format!("--{long}")]),
                "false" | "no" | "off" | "0" => Ok(Vec::new()),
                _ => {
                    Err(format!("invalid value '{switch}' for '--{long}': expected true or false"))
                }
            };
        }
        _ => return Err(format!("'{long}' takes one value, not a list")),
    };
    let flags: Vec<_> = values.iter().map(|value| format!("--{long}={value}")).collect();
    let alone = Arg::new(arg.get_id())
        .long(long.to_owned())
        .action(ArgAction::Append)
        .ignore_case(arg.is_ignore_case_set())
        .value_names(arg.get_value_names().unwrap_or(&["VALUE".into()]))
        .value_parser(arg.get_value_parser().clone());
    let check = Command::new("check").no_binary_name(true).arg(alone).try_get_matches_from(&flags);
    check.map(|_| flags).map_err(|error| one_line(&error))
}

/// Clap's message and tips, without the usage.
fn one_line(error: &clap::Error) -> String {
    let text = error.render().to_string();
    let paragraphs = text.trim_start_matches("error: ").split("\n\n");
    let kept =
        paragraphs.take_while(|text| !text.starts_with("Usage:") && !text.starts_with("For more"));
    kept.map(|text| text.lines().map(str::trim).collect::<Vec<_>>().join(" "))
        .collect::<Vec<_>>()
        .join("; ")
}

#[cfg(test)]
mod tests {
    use std::time::Duration;

    use super::*;

    #[derive(Parser, Debug, PartialEq)]
    #[command(version)]
    struct Server {
        #[arg(long, required = true)]
        site: Option<String>,
        #[arg(long)]
        peer: Vec<String>,
        #[arg(long, default_value = "10s", value_parser = crate::duration)]
        node_timeout: Duration,
        #[arg(long, default_value_t = 1)]
        shards: u32,
        #[arg(long)]
        found: bool,
        #[command(subcommand)]
        command: Option<Action>,
    }

    #[derive(clap::Subcommand, Debug, PartialEq)]
    enum Action {
        Evict {
            #[arg(long)]
            http: String,
            name: String,
        },
    }

    /// Runs with `FILE` in `args` standing for a file that holds `file`.
    fn run(
        args: &str,
        variables: &[(&str, &str)],
        file: impl AsRef<[u8]>,
    ) -> Result<Server, String> {
        let folder = tempfile::tempdir().unwrap();
        let path = folder.path().join("imp.toml").display().to_string();
        std::fs::write(&path, file).unwrap();
        let args = ["server"].into_iter().chain(args.split_whitespace());
        let args = args.map(|arg| arg.replace("FILE", &path).into()).collect();
        let variables = |name: &str| {
            variables
                .iter()
                .find(|(key, _)| *key == name)
                .map(|(_, value)| value.replace("FILE", &path).into())
        };
        resolve(args, &variables).map_err(|stop| match stop {
            Stop::Show(_) | Stop::Complete(..) => "shown".to_owned(),
            Stop::Fault(line) => line.replace(&path, "FILE"),
        })
    }

    #[test]
    fn a_flag_beats_a_variable_which_beats_the_file() {
        let file =
            "site = 'file'\npeer = ['a', 'b']\nnode_timeout = '3s'\nshards = 1_0\nfound = true";
        let variables = [("IMP_SITE", "variable"), ("IMP_PEER", "c, d"), ("IMP_FOUND", "0")];

        let server = run("--config FILE --site flag", &variables, file).unwrap();
        assert_eq!((server.site.unwrap(), server.peer.join("")), ("flag".into(), "cd".into()));
        assert_eq!((server.node_timeout.as_secs(), server.shards, server.found), (3, 10, false));

        let server = run("", &[("IMP_CONFIG", "FILE"), ("IMP_SITE", "")], file).unwrap();
        assert_eq!((server.site.unwrap(), server.peer.join("")), ("file".into(), "ab".into()));
        assert!(server.found);
        assert_eq!(
            run("--site a --peer x,y --peer z", &variables, "").unwrap().peer,
            ["x", "y", "z"]
        );
    }

    #[test]
    fn a_subcommand_has_its_own_settings_and_needs_no_site() {
        let expected = Some(Action::Evict { http: "h".into(), name: "n".into() });
        for args in ["--config FILE evict n", "evict --config FILE -- n"] {
            assert_eq!(run(args, &[], "http = 'h'").unwrap().command, expected);
        }
        assert_eq!(run("evict n", &[("IMP_HTTP", "h")], "").unwrap().command, expected);
    }

    #[test]
    fn a_file_is_read_as_windows_saves_it() {
        let text = "\u{feff}# Z\u{fc}rich\r\nsite = 'Z\u{fc}rich'\r\n";
        let little: Vec<_> = text.encode_utf16().flat_map(u16::to_le_bytes).collect();
        let big: Vec<_> = text.encode_utf16().flat_map(u16::to_be_bytes).collect();
        for file in [text.as_bytes(), &little, &big, &little[2..]] {
            assert_eq!(run("--config FILE", &[], file).unwrap().site.unwrap(), "Z\u{fc}rich");
        }
    }

    #[test]
    fn each_fault_is_one_line_that_names_its_place() {
        let in_file = |file: &[u8]| run("--site a --config FILE", &[], file);
        for (outcome, start) in [
            (run("", &[], ""), "the following required arguments were not provided: --site"),
            (run("--sight a", &[], ""), "unexpected argument '--sight'"),
            (run("--site a --shards x", &[], ""), "invalid value 'x' for '--shards"),
            (run("--site a", &[("IMP_SHARDS", "x")], ""), "IMP_SHARDS: invalid value 'x'"),
            (run("--site a", &[("IMP_FOUND", "x")], ""), "IMP_FOUND: invalid value 'x'"),
            (run("--config FILE.no", &[], ""), "cannot read FILE.no"),
            (run("--help", &[("IMP_SHARDS", "x")], ""), "shown"),
            (run("--version", &[], ""), "shown"),
            (run("completions zsh", &[], ""), "shown"),
            (run("completions", &[], ""), "the following required arguments were not provided"),
            (in_file(b"\nnode-timeout = 3"), "FILE:2: invalid value '3' for '--node-timeout"),
            (in_file(b"\r\n\r\nsight = 1"), "FILE:3: unknown key 'sight'"),
            (in_file(b"\nsite = north"), "FILE:2: "),
            (in_file(b"shards = [1, 2]"), "FILE:1: 'shards' takes one value"),
            (in_file(b"[router]\nshards = 1"), "FILE:1: 'router' must be a value"),
            (in_file(b"# \xfc\npeer = '\xfc'"), "FILE:2: the value of 'peer' is not UTF-8"),
            (in_file(b"node_timeout='1s'\nnode-timeout='2s'"), "FILE:2: 'node-timeout' is already"),
        ] {
            let line = outcome.unwrap_err();
            assert!(line.starts_with(start) && !line.contains('\n'), "{line}");
        }
    }
}

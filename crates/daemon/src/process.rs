//! What a server takes from its surroundings: a log, a state folder and random numbers.

use std::io::{self, IsTerminal};
use std::path::PathBuf;

use tracing_subscriber::EnvFilter;

const DEFAULT_FILTER: &str = "info,openraft=off,quinn_proto=error";

/// Logs to standard error, filtered by `IMP_LOG`. Later calls do nothing.
pub fn init_logging() {
    // The chattiest libraries stay quiet unless the filter names them.
    let wanted = std::env::var("IMP_LOG").unwrap_or_default();
    let filter = EnvFilter::try_new(format!("{DEFAULT_FILTER},{wanted}"));
    let fault = filter.as_ref().err().map(ToString::to_string);
    let colour = io::stderr().is_terminal()
        && std::env::var_os("NO_COLOR").is_none_or(|value| value.is_empty());
    let _ = tracing_subscriber::fmt()
        .with_env_filter(filter.unwrap_or_else(|_| EnvFilter::new(DEFAULT_FILTER)))
        .with_writer(io::stderr)
        .with_ansi(colour)
        // Reporting a closed standard error on standard error would panic.
        .log_internal_errors(false)
        .try_init();
    if let Some(fault) = fault {
        tracing::warn!("IMP_LOG={wanted:?} is ignored: {fault}");
    }
}

/// Imp's folder for stored state: `$XDG_STATE_HOME/imp`, else `~/.local/state/imp`, else
/// `imp-state` in the working folder. It is not created.
pub fn state_dir() -> PathBuf {
    let chosen =
        std::env::var_os("XDG_STATE_HOME").map(PathBuf::from).filter(|path| path.is_absolute());
    let base = chosen.or_else(|| Some(std::env::home_dir()?.join(".local/state")));
    base.map_or_else(|| "imp-state".into(), |base| base.join("imp"))
}

/// A number that no one can guess.
pub fn random_id() -> io::Result<u64> {
    getrandom::u64().map_err(|error| io::Error::other(format!("no random numbers: {error}")))
}

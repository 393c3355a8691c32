//! The site gateway of the Imp RTI.
//!
//! One thread forwards (`forwarder`). The directory's replica and HTTP run on `tokio`, off that
//! path (`server`, `observe`, `survey`).

mod dead;
mod evict;
mod forwarder;
mod keygen;
mod observe;
mod reach;
mod server;
mod settings;
mod show;
mod survey;

use std::ffi::OsString;
use std::process::ExitCode;

use settings::{Command, Settings};

/// Runs `imp-router` with these arguments, the first of which is the program's name.
pub fn main(args: impl IntoIterator<Item = OsString>) -> ExitCode {
    daemon::run(args, |settings: Settings| match &settings.command {
        Some(Command::Evict(arguments)) => evict::run(arguments),
        Some(Command::Keygen(arguments)) => keygen::run(arguments),
        Some(Command::Status(arguments)) => show::run(arguments),
        None => server::run(settings),
    })
}

//! One server process: its addresses, log, HTTP routes and signals.
//!
//! Only the tests hold its standard input, and it leaves when that closes, so none outlives them.

use std::collections::BTreeMap;
use std::io::{BufRead, BufReader, Read, Write};
use std::net::{SocketAddr, TcpStream};
use std::path::{Path, PathBuf};
use std::process::{Child, Command, ExitStatus, Stdio};
use std::sync::{Arc, Mutex, MutexGuard, PoisonError};
use std::thread::JoinHandle;

use rustix::process::{Pid, Resource, Rlimit, Signal, kill_process, prlimit};
use tempfile::TempDir;

use crate::{PATIENCE, eventually};

const LOG_LINES_SHOWN: usize = 60;

/// A command that runs `rti-node` or `imp-router`, free of the user's own `IMP_*` settings.
pub fn program(name: &str) -> Command {
    // Cargo sets the variable; a test binary that is run by hand lies one folder below.
    let beside = || std::env::current_exe().unwrap().with_file_name("../server-under-test");
    let path = std::env::var_os("CARGO_BIN_EXE_server-under-test");
    let mut command = Command::new(path.map_or_else(beside, PathBuf::from));
    for (variable, _) in std::env::vars_os() {
        if variable.as_encoded_bytes().starts_with(b"IMP_") && variable != "IMP_LOG" {
            command.env_remove(variable);
        }
    }
    command.arg(name);
    command
}

/// A lock that a failed test does not spoil for the others.
pub(crate) fn lock<T>(mutex: &Mutex<T>) -> MutexGuard<'_, T> {
    mutex.lock().unwrap_or_else(PoisonError::into_inner)
}

/// A running `rti-node` or `imp-router`. Dropping it kills it, and fails if it has panicked.
pub struct Process {
    name: String,
    command: Mutex<Command>,
    child: Mutex<Child>,
    addresses: Mutex<BTreeMap<String, SocketAddr>>,
    log: Arc<Mutex<Vec<String>>>,
    /// The thread that fills the log, until the process ends.
    reader: Mutex<Option<JoinHandle<()>>>,
    data: TempDir,
}

impl Process {
    /// Starts a [`program`] on free ports, unless its flags say otherwise, and waits until it has
    /// named its `sockets`.
    pub fn start(name: &str, mut command: Command, sockets: &[&str]) -> Self {
        let data = tempfile::Builder::new().prefix("imp-test-").tempdir().unwrap();
        command.arg("--exit-with-stdin").arg("--data-dir").arg(data.path());
        command.stdin(Stdio::piped()).stdout(Stdio::piped()).stderr(Stdio::piped());
        for socket in sockets {
            command.env(variable_of(socket), "127.0.0.1:0");
        }
        if command.get_envs().any(|(variable, _)| variable == "REMOVE_ON_EXIT") {
            command.env("REMOVE_ON_EXIT", data.path());
        }
        let (child, command) = (command.spawn().unwrap().into(), command.into());
        let (addresses, log, reader) = Default::default();
        let process = Self { name: name.into(), command, child, addresses, log, reader, data };
        assert!(process.attend(sockets.len()), "{name} did not start");
        process
    }

    /// Collects its log, and reads its addresses. Returns whether it lived to name them all.
    fn attend(&self, sockets: usize) -> bool {
        let (mut child, log) = (lock(&self.child), self.log.clone());
        let stderr = BufReader::new(child.stderr.take().unwrap());
        *lock(&self.reader) = Some(std::thread::spawn(move || {
            stderr.lines().map_while(Result::ok).for_each(|line| lock(&log).push(line));
        }));
        let mut lines = BufReader::new(child.stdout.as_mut().unwrap()).lines();
        for _ in 0..sockets {
            let Some(Ok(line)) = lines.next() else { return false };
            let (what, address) = line.strip_prefix("listening ").unwrap().split_once(' ').unwrap();
            lock(&self.addresses).insert(what.into(), address.parse().unwrap());
        }
        true
    }

    /// Where it listens for `federates`, `http` or `link`.
    pub fn address(&self, socket: &str) -> SocketAddr {
        lock(&self.addresses)[socket]
    }

    /// Its `--data-dir`, which outlasts a restart.
    pub fn data_dir(&self) -> &Path {
        self.data.path()
    }

    /// Sends SIGKILL, and waits for its end and for the last of its log.
    pub fn kill(&self) {
        let mut child = lock(&self.child);
        child.kill().unwrap();
        child.wait().unwrap();
        if let Some(reader) = lock(&self.reader).take() {
            reader.join().unwrap();
        }
    }

    /// Kills it if it runs, and starts it again with the same flags, link address and data.
    pub fn restart(&self) {
        let (mut command, addresses) = (lock(&self.command), lock(&self.addresses).clone());
        command.envs(addresses.get("link").map(|link| ("IMP_LINK", link.to_string())));
        lock(&self.log).push("-- restarted --".into());
        // The kernel closes an io_uring's sockets a little after its process has ended.
        eventually("its port is free", || {
            self.kill();
            *lock(&self.child) = command.spawn().unwrap();
            self.attend(addresses.len())
        });
    }

    /// Makes it abort if it ever has more than this much data in memory.
    pub fn cap_memory(&self, bytes: u64) {
        let limit = Rlimit { current: Some(bytes), maximum: Some(bytes) };
        prlimit(Some(Pid::from_child(&lock(&self.child))), Resource::Data, limit).unwrap();
    }

    /// Sends SIGSTOP.
    pub fn pause(&self) {
        self.signal(Signal::STOP);
    }

    /// Sends SIGCONT.
    pub fn resume(&self) {
        self.signal(Signal::CONT);
    }

    /// Sends SIGTERM, and waits for its end.
    pub fn terminate(&self) -> ExitStatus {
        self.signal(Signal::TERM);
        self.await_exit()
    }

    fn signal(&self, signal: Signal) {
        let mut child = lock(&self.child);
        assert_eq!(child.try_wait().unwrap(), None, "{} has ended", self.name);
        kill_process(Pid::from_child(&child), signal).unwrap();
    }

    /// Waits until it ends by itself.
    #[track_caller]
    pub fn await_exit(&self) -> ExitStatus {
        let status = || lock(&self.child).try_wait().unwrap();
        eventually(&format!("{} ends", self.name), || status().is_some());
        status().unwrap()
    }

    /// The first line of its log that holds `text`.
    pub fn logged(&self, text: &str) -> Option<String> {
        lock(&self.log).iter().find(|line| line.contains(text)).cloned()
    }

    /// Waits for a line of its log that holds `text`.
    #[track_caller]
    pub fn await_log(&self, text: &str) -> String {
        eventually(&format!("{} logs {text:?}", self.name), || self.logged(text).is_some());
        self.logged(text).unwrap()
    }

    /// A panic on a lesser thread does not end a debug build, so only the log tells of it.
    pub(crate) fn assert_no_panic(&self) {
        if let Some(line) = self.logged("panicked") {
            self.show_log();
            panic!("{}: {line}", self.name);
        }
    }

    pub(crate) fn show_log(&self) {
        let log = lock(&self.log);
        let last = &log[log.len().saturating_sub(LOG_LINES_SHOWN)..];
        eprintln!("---- log of {} ----\n{}", self.name, last.join("\n"));
    }

    /// The status and body of an HTTP route.
    pub fn get(&self, path: &str) -> (u16, String) {
        let (mut socket, mut answer) =
            (TcpStream::connect(self.address("http")).unwrap(), String::new());
        socket.set_read_timeout(Some(PATIENCE)).unwrap();
        socket.write_all(format!("GET {path} HTTP/1.0\r\n\r\n").as_bytes()).unwrap();
        socket.read_to_string(&mut answer).unwrap();
        let (head, body) = answer.split_once("\r\n\r\n").unwrap();
        (head.split(' ').nth(1).unwrap().parse().unwrap(), body.into())
    }

    /// Waits until `/ready` answers 200.
    #[track_caller]
    pub fn await_ready(&self) {
        eventually(&format!("{} is ready", self.name), || self.get("/ready").0 == 200);
    }

    /// Waits until this router knows of so many voters.
    #[track_caller]
    pub fn await_voters(&self, count: usize) {
        let voters = || self.status().to_string().matches(r#""voter":true"#).count();
        eventually(&format!("{} knows of {count} voters", self.name), || voters() == count);
    }

    /// Its `/status`.
    pub fn status(&self) -> serde_json::Value {
        serde_json::from_str(&self.get("/status").1).unwrap()
    }

    /// The sum of the series of `name` that have all these labels, if there is any such series.
    pub fn metric(&self, name: &str, labels: &[(&str, &str)]) -> Option<f64> {
        let text = self.get("/metrics").1;
        let series = text.lines().filter_map(|line| line.rsplit_once(' '));
        let series = series.filter(|(series, _)| {
            series.split('{').next() == Some(name)
                && labels
                    .iter()
                    .all(|(label, value)| series.contains(&format!("{label}={value:?}")))
        });
        series.map(|(_, value)| value.parse::<f64>().unwrap()).reduce(|sum, value| sum + value)
    }
}

fn variable_of(socket: &str) -> String {
    format!("IMP_{}", socket.replace("federates", "listen").to_uppercase())
}

impl Drop for Process {
    fn drop(&mut self) {
        self.kill();
        if std::thread::panicking() {
            self.show_log();
        } else {
            self.assert_no_panic();
        }
    }
}

//! The requests to leave in good order: signals, and the end of standard input.

use std::io;

use tokio::signal::unix::{SignalKind, signal};
use tokio::sync::mpsc;

/// What a shell reports for a process that SIGINT has ended.
const INTERRUPTED: i32 = 130;

/// Completes on SIGTERM or SIGINT, or when standard input closes if `watch_stdin` is set. The
/// handlers are installed by the call, which needs no runtime. A second SIGINT ends the process.
pub fn shutdown_requested(watch_stdin: bool) -> impl Future<Output = ()> + Send + 'static {
    let (request, mut requests) = mpsc::channel(1);
    if let Err(error) = watch(request, watch_stdin) {
        tracing::error!("cannot watch for a request to shut down: {error}");
    }
    async move {
        match requests.recv().await {
            Some(cause) => tracing::info!("shutting down: {cause}"),
            None => std::future::pending().await,
        }
    }
}

fn watch(request: mpsc::Sender<&'static str>, watch_stdin: bool) -> io::Result<()> {
    if watch_stdin {
        let request = request.clone();
        std::thread::Builder::new().name("stdin".into()).spawn(move || {
            let _ = io::copy(&mut io::stdin(), &mut io::sink());
            let _ = request.try_send("standard input has closed");
        })?;
    }
    let runtime = tokio::runtime::Builder::new_current_thread().enable_io().build()?;
    let (mut terminate, mut interrupt) = {
        let _context = runtime.enter();
        (signal(SignalKind::terminate())?, signal(SignalKind::interrupt())?)
    };
    let listen = async move {
        let mut was_interrupted = false;
        loop {
            let cause = tokio::select! {
                _ = terminate.recv() => "SIGTERM",
                _ = interrupt.recv() => {
                    if std::mem::replace(&mut was_interrupted, true) {
                        std::process::exit(INTERRUPTED);
                    }
                    "SIGINT"
                }
            };
            let _ = request.try_send(cause);
        }
    };
    std::thread::Builder::new()
        .name("signals".into())
        .spawn(move || runtime.block_on(listen))
        .map(drop)
}

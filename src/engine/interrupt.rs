//! Turns Ctrl-C and SIGTERM into an error that a job meets at its next check, so that it can tidy
//! up.

use std::io::Write;
use std::sync::atomic::AtomicBool;
use std::sync::atomic::Ordering::Relaxed;
use std::time::Duration;

use tokio::signal::unix::{Signal, SignalKind, signal};

use crate::error::{Error, Result};

/// How long an interrupted command has to tidy up. A store that is down, or a busy query, may take
/// minutes, and a scheduler waits only some seconds. An output is safe however its job ends.
const TIME_TO_TIDY: Duration = Duration::from_secs(7);

static INTERRUPTED: AtomicBool = AtomicBool::new(false);
static TERMINATED: AtomicBool = AtomicBool::new(false);

/// Makes Ctrl-C and SIGTERM interrupt the job. A second signal ends the process at once.
pub fn catch_interrupts() -> Result<()> {
    let runtime = tokio::runtime::Builder::new_current_thread()
        .enable_all()
        .build()
        .map_err(Error::internal)?;
    let listen = |kind| {
        let _inside = runtime.enter();
        signal(kind).map_err(Error::internal)
    };
    let mut interrupt = listen(SignalKind::interrupt())?;
    let mut terminate = listen(SignalKind::terminate())?;

    std::thread::spawn(move || {
        runtime.block_on(async {
            next_signal(&mut interrupt, &mut terminate).await;
            interrupt_all();

            next_signal(&mut interrupt, &mut terminate).await;
            std::process::exit(Error::Interrupted.exit_status().into());
        })
    });
    Ok(())
}

async fn next_signal(interrupt: &mut Signal, terminate: &mut Signal) {
    tokio::select! {
        _ = interrupt.recv() => {}
        _ = terminate.recv() => TERMINATED.store(true, Relaxed),
    }
}

/// Makes the end of standard input interrupt the job.
///
/// A parent that keeps it open can then cancel the job with no signal, and no job outlives that
/// parent.
pub fn interrupt_when_input_closes() {
    std::thread::spawn(|| {
        std::io::copy(&mut std::io::stdin(), &mut std::io::sink()).ok();
        interrupt_all();
    });
}

/// Has every check fail, and ends the process if that has not done so in time.
fn interrupt_all() {
    INTERRUPTED.store(true, Relaxed);
    std::thread::spawn(|| {
        std::thread::sleep(TIME_TO_TIDY);
        writeln!(
            std::io::stderr(),
            "error: interrupted, with no time to tidy up; the same command works again"
        )
        .ok();
        std::process::exit(Error::Interrupted.exit_status().into());
    });
}

/// Fails once the process has been interrupted.
pub fn check_interrupt() -> Result<()> {
    if INTERRUPTED.load(Relaxed) {
        Err(Error::Interrupted)
    } else {
        Ok(())
    }
}

/// Whether the process has had SIGTERM. That is how a scheduler stops a job which it will start
/// again, where Ctrl-C is a person giving it up.
pub fn was_terminated() -> bool {
    TERMINATED.load(Relaxed)
}

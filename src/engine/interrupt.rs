//! Turns Ctrl-C and SIGTERM into an error that a job meets at its next check, so that it can tidy
//! up.

use std::sync::atomic::AtomicBool;
use std::sync::atomic::Ordering::Relaxed;

use tokio::signal::unix::{Signal, SignalKind, signal};

use crate::error::{Error, Result};

static INTERRUPTED: AtomicBool = AtomicBool::new(false);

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
            INTERRUPTED.store(true, Relaxed);

            next_signal(&mut interrupt, &mut terminate).await;
            std::process::exit(Error::Interrupted.exit_status().into());
        })
    });
    Ok(())
}

async fn next_signal(interrupt: &mut Signal, terminate: &mut Signal) {
    tokio::select! {
        _ = interrupt.recv() => {}
        _ = terminate.recv() => {}
    }
}

/// Makes the end of standard input interrupt the job.
///
/// A parent that keeps it open can then cancel the job with no signal, and no job outlives that
/// parent.
pub fn interrupt_when_input_closes() {
    std::thread::spawn(|| {
        std::io::copy(&mut std::io::stdin(), &mut std::io::sink()).ok();
        INTERRUPTED.store(true, Relaxed);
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

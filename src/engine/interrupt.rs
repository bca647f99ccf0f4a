//! Turns Ctrl-C and SIGTERM into an error that a job meets at its next check, so that it can tidy up.

use std::sync::atomic::{AtomicBool, Ordering::Relaxed};

use tokio::signal::unix::{SignalKind, signal};

use crate::error::{Error, Result};

static INTERRUPTED: AtomicBool = AtomicBool::new(false);

/// A second signal ends the process at once.
pub fn catch_interrupts() -> Result<()> {
    let runtime = tokio::runtime::Builder::new_current_thread().enable_all().build().map_err(Error::internal)?;
    let listen = |kind| {
        let _inside = runtime.enter();
        signal(kind).map_err(Error::internal)
    };
    let mut interrupt = listen(SignalKind::interrupt())?;
    let mut terminate = listen(SignalKind::terminate())?;
    std::thread::spawn(move || {
        runtime.block_on(async {
            for is_second in [false, true] {
                tokio::select! { _ = interrupt.recv() => {}, _ = terminate.recv() => {} }
                INTERRUPTED.store(true, Relaxed);
                if is_second {
                    std::process::exit(Error::Interrupted.exit_status().into());
                }
            }
        })
    });
    Ok(())
}

/// For a parent that holds standard input open. It can then cancel the job with no signal, and no job outlives it.
pub fn interrupt_when_input_closes() {
    std::thread::spawn(|| {
        std::io::copy(&mut std::io::stdin(), &mut std::io::sink()).ok();
        INTERRUPTED.store(true, Relaxed);
    });
}

/// Fails once the process has been interrupted.
pub fn check_interrupt() -> Result<()> {
    if INTERRUPTED.load(Relaxed) { Err(Error::Interrupted) } else { Ok(()) }
}

//! Turns code that hands out results through a callback into something that can be awaited.
//!
//! The code runs on a thread of its own, but only while its next result is being waited for. So a
//! task still uses one core, and keeps one result.

use std::panic::{AssertUnwindSafe, catch_unwind};

use tokio::sync::{mpsc, oneshot};

use crate::error::{Error, Result};

/// The models keep whole blocks of series on the stack. An engine's threads have too little.
const STACK_BYTES: usize = 32 << 20;

/// Running code that hands out `T`s and then returns an `R`. If this is dropped, its next handing
/// out fails.
pub struct Producer<T, R> {
    /// The results, each with the sender whose drop lets the code go on.
    results: mpsc::UnboundedReceiver<(T, oneshot::Sender<()>)>,
    pause: Option<oneshot::Sender<()>>,
    outcome: oneshot::Receiver<Result<R>>,
}

impl<T: Send + 'static, R: Send + 'static> Producer<T, R> {
    /// Starts the code, which is given the function that hands out a result. A panic in it becomes
    /// its error.
    pub fn start(
        code: impl FnOnce(&mut dyn FnMut(T) -> Result<()>) -> Result<R> + Send + 'static,
    ) -> Result<Self> {
        let (hand_out, results) = mpsc::unbounded_channel();
        let (done, outcome) = oneshot::channel();
        let body = move || {
            let mut emit = |result| {
                let (pause, paused) = oneshot::channel::<()>();
                hand_out
                    .send((result, pause))
                    .map_err(|_| Error::Interrupted)?;
                paused.blocking_recv().ok();
                Ok(())
            };
            let returned = catch_unwind(AssertUnwindSafe(|| code(&mut emit)));
            done.send(returned.unwrap_or_else(|_| Err(Error::internal("a task panicked"))))
                .ok();
        };
        let thread = std::thread::Builder::new()
            .name("models".into())
            .stack_size(STACK_BYTES);
        thread
            .spawn(body)
            .map_err(|cause| Error::Io(format!("cannot start a thread: {cause}")))?;
        Ok(Self {
            results,
            pause: None,
            outcome,
        })
    }

    /// The next result, until the code has returned.
    pub async fn next(&mut self) -> Option<T> {
        self.pause = None;
        let (result, pause) = self.results.recv().await?;
        self.pause = Some(pause);
        Some(result)
    }

    /// What the code returned. Call it after the last result.
    pub async fn finish(self) -> Result<R> {
        self.outcome.await.map_err(Error::internal)?
    }
}

//! Locks that outlive a panic.

use std::sync::{Mutex, MutexGuard, PoisonError};

/// A task that panics ends its job with an error, and must not make the others panic too.
pub fn locked<T>(mutex: &Mutex<T>) -> MutexGuard<'_, T> {
    mutex.lock().unwrap_or_else(PoisonError::into_inner)
}

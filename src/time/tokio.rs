//! Tokio's clock.

use std::sync::{Mutex, PoisonError};
use std::time::Instant;

use tokio::runtime::Handle;
use tokio::task::unconstrained;

use super::{Clock, Sleep};

/// Tokio's time, which follows `tokio::time::pause` and `advance`.
///
/// # Panics
///
/// Sleeping panics outside a tokio runtime that has time enabled. A throttle sleeps in the runtime of its
/// latest waiter, so its permits may be dropped, and its settings changed, on any thread.
#[derive(Clone, Copy, Debug, Default)]
pub struct TokioClock;

impl Clock for TokioClock {
    fn now(&self) -> Instant {
        tokio::time::Instant::now().into_std()
    }

    fn sleep_until(&self, deadline: Instant) -> Sleep {
        // A deadline must be heard even by a task that has spent its cooperative budget.
        Sleep::new(unconstrained(tokio::time::sleep_until(deadline.into())))
    }
}

/// Lends a runtime to threads that have none.
#[derive(Default)]
pub(crate) struct LastRuntime(Mutex<Option<Handle>>);

impl LastRuntime {
    /// Remembers this thread's runtime, if it has one.
    pub(crate) fn note(&self) {
        if let Ok(current) = Handle::try_current() {
            let _former = self.0.lock().unwrap_or_else(PoisonError::into_inner).replace(current);
        }
    }

    /// Runs `action` in this thread's runtime, or else in the remembered one.
    pub(crate) fn enter<T>(&self, action: impl FnOnce() -> T) -> Option<T> {
        let remembered = || self.0.lock().unwrap_or_else(PoisonError::into_inner).clone();
        let runtime = Handle::try_current().ok().or_else(remembered)?;
        let _context = runtime.enter();
        Some(action())
    }
}

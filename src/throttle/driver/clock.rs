//! A clock, read as nanoseconds since a throttle's start.

use std::sync::Arc;
use std::time::Duration;

use crate::throttle::nanos::{NEVER, Nanos, nanos};
#[cfg(feature = "tokio")]
use crate::time::WaiterRuntimes;
use crate::time::{Clock, Instant, Sleep};

/// A clock is foreign code, so it is never called under a lock.
#[derive(Clone)]
pub(crate) struct Timeline {
    clock: Arc<dyn Clock>,
    start: Instant,
    /// See [`Clock::is_reentrant`].
    pub(super) is_reentrant: bool,
    /// Where to sleep, if the clock [needs a tokio runtime](Clock::needs_tokio_runtime).
    #[cfg(feature = "tokio")]
    runtime: Option<Arc<WaiterRuntimes>>,
}

impl Timeline {
    pub(crate) fn start(clock: Arc<dyn Clock>) -> Self {
        Self {
            start: clock.now(),
            is_reentrant: clock.is_reentrant(),
            #[cfg(feature = "tokio")]
            runtime: clock.needs_tokio_runtime().then(Arc::default),
            clock,
        }
    }

    #[inline]
    pub(crate) fn now(&self) -> Nanos {
        nanos(self.clock.now().saturating_duration_since(self.start)).min(NEVER - 1)
    }

    /// A waiter is being polled on this thread, so the clock can sleep wherever that is. Returns whether a
    /// sleep that was made before it first said so may never end.
    #[inline]
    pub(super) fn note_waiter(&self) -> bool {
        #[cfg(feature = "tokio")]
        if let Some(runtime) = &self.runtime {
            return runtime.note();
        }
        false
    }

    pub(super) fn sleep_until(&self, moment: Nanos) -> Sleep {
        let Some(deadline) = self.start.checked_add(Duration::from_nanos(moment)) else {
            return Sleep::new(std::future::pending());
        };
        #[cfg(feature = "tokio")]
        if let Some(runtime) = &self.runtime {
            return runtime.sleep_until(&*self.clock, deadline);
        }
        self.clock.sleep_until(deadline)
    }
}

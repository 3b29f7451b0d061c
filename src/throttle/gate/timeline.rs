//! A clock, read as nanoseconds since a throttle's start.

use std::sync::Arc;
use std::time::{Duration, Instant};

use crate::throttle::nanos::{NEVER, Nanos, nanos};
use crate::time::{Clock, Sleep};
#[cfg(feature = "tokio")]
use crate::time::{LastRuntime, TokioClock};

/// A clock is foreign code, so it is never called under a lock.
#[derive(Clone)]
pub(crate) struct Timeline {
    clock: Arc<dyn Clock>,
    start: Instant,
    /// For the one clock of ours that cannot sleep on every thread.
    #[cfg(feature = "tokio")]
    runtime: Option<Arc<LastRuntime>>,
}

/// A clock that a builder has been given.
#[derive(Clone)]
pub(crate) struct ChosenClock {
    clock: Arc<dyn Clock>,
    #[cfg(feature = "tokio")]
    is_tokio: bool,
}

impl ChosenClock {
    pub(crate) fn new<C: Clock>(clock: C) -> Self {
        Self {
            clock: Arc::new(clock),
            #[cfg(feature = "tokio")]
            is_tokio: std::any::TypeId::of::<C>() == std::any::TypeId::of::<TokioClock>(),
        }
    }

    pub(crate) fn start(self) -> Timeline {
        Timeline {
            start: self.clock.now(),
            clock: self.clock,
            #[cfg(feature = "tokio")]
            runtime: self.is_tokio.then(Arc::default),
        }
    }
}

impl Timeline {
    #[inline]
    pub(crate) fn now(&self) -> Nanos {
        nanos(self.clock.now().saturating_duration_since(self.start)).min(NEVER - 1)
    }

    /// A waiter is being polled on this thread, so the clock can sleep wherever that is.
    #[inline]
    pub(crate) fn note_waiter(&self) {
        #[cfg(feature = "tokio")]
        if let Some(runtime) = &self.runtime {
            runtime.note();
        }
    }

    /// `None` if the clock is known to have nowhere to sleep.
    pub(super) fn try_sleep_until(&self, moment: Nanos) -> Option<Sleep> {
        #[cfg(feature = "tokio")]
        if let Some(runtime) = &self.runtime {
            return runtime.enter(|| self.sleep_until(moment));
        }
        Some(self.sleep_until(moment))
    }

    pub(super) fn sleep_until(&self, moment: Nanos) -> Sleep {
        match self.start.checked_add(Duration::from_nanos(moment)) {
            Some(deadline) => self.clock.sleep_until(deadline),
            None => Sleep::new(std::future::pending()),
        }
    }
}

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

    /// A waiter is being polled on this thread, so the clock can sleep wherever that is. Returns whether the
    /// present sleep should be made again.
    #[inline]
    pub(super) fn note_waiter(&self) -> bool {
        #[cfg(feature = "tokio")]
        if let Some(runtime) = &self.runtime {
            return runtime.note();
        }
        false
    }

    /// `None` if the clock is known to have nowhere to sleep, unless the caller will `insist`.
    pub(super) fn sleep_until(
        &self,
        moment: Nanos,
        #[allow(unused_variables, reason = "tokio's")] insist: bool,
    ) -> Option<Sleep> {
        let Some(deadline) = self.start.checked_add(Duration::from_nanos(moment)) else {
            return Some(Sleep::new(std::future::pending()));
        };
        #[cfg(feature = "tokio")]
        if let Some(runtime) = &self.runtime {
            return runtime
                .sleep_until(deadline)
                .or_else(|| insist.then(|| self.clock.sleep_until(deadline)));
        }
        Some(self.clock.sleep_until(deadline))
    }
}

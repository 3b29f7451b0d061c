//! A throttle's time, as integers.

use std::sync::Arc;
use std::time::{Duration, Instant};

use crate::time::{Clock, Sleep};

/// Nanoseconds: a span, or a moment counted from a [`Timeline`]'s start. Sums saturate at [`NEVER`].
pub(super) type Nanos = u64;

/// A moment that no clock reaches, 584 years on.
pub(super) const NEVER: Nanos = Nanos::MAX;

pub(super) fn nanos(span: Duration) -> Nanos {
    span.as_nanos().try_into().unwrap_or(NEVER)
}

/// A clock is foreign code, so it is never called under a lock.
#[derive(Clone)]
pub(super) struct Timeline {
    clock: Arc<dyn Clock>,
    start: Instant,
}

impl Timeline {
    pub(super) fn new(clock: Arc<dyn Clock>) -> Self {
        Self { start: clock.now(), clock }
    }

    pub(super) fn now(&self) -> Nanos {
        nanos(self.clock.now().saturating_duration_since(self.start)).min(NEVER - 1)
    }

    /// `None` for a moment that never comes.
    pub(super) fn sleep_until(&self, moment: Nanos) -> Option<Sleep> {
        let deadline =
            self.start.checked_add(Duration::from_nanos(moment)).filter(|_| moment != NEVER)?;
        Some(self.clock.sleep_until(deadline))
    }
}

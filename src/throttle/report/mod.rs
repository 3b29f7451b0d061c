//! What a named throttle tells `tracing` and `metrics`. Without those features all this compiles to nothing.
//!
//! Both run their users' code, so an event is reported by the future or permit that it happened to, outside
//! every lock. No event knows its key.

#[cfg(feature = "metrics")]
mod metrics;
#[cfg(feature = "tracing")]
mod tracing;

use std::sync::Arc;
use std::time::Duration;

use super::{Limit, Rate, ThrottleError};

#[derive(Clone, Copy)]
#[cfg_attr(
    not(all(feature = "metrics", feature = "tracing")),
    allow(dead_code, reason = "each backend reads a part")
)]
pub(super) enum Event {
    Joined(Limit),
    /// The wait is over, however it ended.
    Left,
    Admitted {
        waited: Duration,
    },
    Refused(ThrottleError),
    Released,
    Paused(Duration),
    Resumed,
    MaxConcurrent(usize),
    Rate(Limit, Rate),
}

#[derive(Clone)]
pub(super) struct Reporter {
    #[cfg(any(feature = "metrics", feature = "tracing"))]
    name: Option<Arc<str>>,
}

#[cfg(any(feature = "metrics", feature = "tracing"))]
impl Reporter {
    pub(super) fn new(name: Option<Arc<str>>) -> Self {
        #[cfg(feature = "metrics")]
        if name.is_some() {
            metrics::describe();
        }
        Self { name }
    }

    #[inline]
    pub(super) fn report(&self, event: impl FnOnce() -> Event) {
        if let Some(name) = &self.name {
            Self::send(name, event());
        }
    }

    #[cold]
    fn send(name: &Arc<str>, event: Event) {
        #[cfg(feature = "metrics")]
        metrics::record(name, event);
        #[cfg(feature = "tracing")]
        tracing::record(name, event);
    }
}

#[cfg(not(any(feature = "metrics", feature = "tracing")))]
impl Reporter {
    pub(super) fn new(_name: Option<Arc<str>>) -> Self {
        Self {}
    }

    #[inline]
    pub(super) fn report(&self, _event: impl FnOnce() -> Event) {}
}

/// The name of the error's field in [`Refusals`](super::Refusals).
#[cfg(any(feature = "metrics", feature = "tracing"))]
fn cause(error: ThrottleError) -> &'static str {
    match error {
        ThrottleError::Closed => "closed",
        ThrottleError::QueueFull => "queue_full",
        ThrottleError::TimedOut => "timed_out",
        ThrottleError::TooLarge => "too_large",
        ThrottleError::NotReady { .. } => "not_ready",
        ThrottleError::UnknownBudget { .. } => "unknown_budget",
        ThrottleError::TooManyKeys => "too_many_keys",
    }
}

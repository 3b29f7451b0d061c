//! What can be reported.

use std::time::Duration;

use crate::throttle::error::ThrottleError;
use crate::throttle::limit::Limit;
use crate::throttle::rate::Rate;

#[derive(Clone, Copy)]
#[cfg_attr(
    not(all(feature = "metrics", feature = "tracing")),
    allow(dead_code, reason = "each backend reads a part")
)]
pub(crate) enum Event {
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
    /// What an adaptive throttle now allows.
    Learned(usize, Option<Rate>),
}

/// All that [`cause`] can give.
#[cfg(feature = "metrics")]
pub(super) const CAUSES: &str =
    "closed queue_full timed_out too_large not_ready unknown_budget too_many_keys gave_up";

/// The name of the error's field in [`Refusals`](crate::throttle::Refusals).
#[cfg(any(feature = "metrics", feature = "tracing"))]
pub(super) fn cause(error: ThrottleError) -> &'static str {
    match error {
        ThrottleError::Closed => "closed",
        ThrottleError::QueueFull => "queue_full",
        ThrottleError::TimedOut => "timed_out",
        ThrottleError::TooLarge => "too_large",
        ThrottleError::NotReady { .. } => "not_ready",
        ThrottleError::UnknownBudget { .. } => "unknown_budget",
        ThrottleError::TooManyKeys => "too_many_keys",
        ThrottleError::GaveUp => "gave_up",
    }
}

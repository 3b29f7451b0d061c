//! Clocks, and a deadline for any future.
//!
//! | Clock | Feature | Use |
//! |---|---|---|
//! | `SystemClock` | `timer` (default) | real time, on any executor |
//! | `TokioClock` | `tokio` | tokio's time, which `tokio::time::pause` stops |
//! | [`ManualClock`] | `std` (default) | tests: time moves when you say so |

#![forbid(unsafe_code)]

mod manual;
mod sleep;
mod timeout;

use std::time::Instant;

pub use manual::ManualClock;
pub use sleep::Sleep;
pub use timeout::{Elapsed, Timeout, timeout};

/// A source of time.
pub trait Clock: Send + Sync + 'static {
    /// The current time. If it steps back, a throttle treats time as standing still until it has caught up.
    fn now(&self) -> Instant;

    /// Returns a future that is ready once [`now`](Self::now) has reached `deadline`.
    fn sleep_until(&self, deadline: Instant) -> Sleep;
}

/// Real time, on any executor. Its sleeps are served by `futures-timer`'s one helper thread.
#[cfg(feature = "timer")]
#[derive(Clone, Copy, Debug, Default)]
pub struct SystemClock;

#[cfg(feature = "timer")]
impl Clock for SystemClock {
    #[inline]
    fn now(&self) -> Instant {
        Instant::now()
    }

    fn sleep_until(&self, deadline: Instant) -> Sleep {
        Sleep::new(futures_timer::Delay::new(deadline.saturating_duration_since(self.now())))
    }
}

/// Tokio's time, which follows `tokio::time::pause` and `advance`.
///
/// # Panics
///
/// Sleeping panics outside a tokio runtime that has time enabled.
#[cfg(feature = "tokio")]
#[derive(Clone, Copy, Debug, Default)]
pub struct TokioClock;

#[cfg(feature = "tokio")]
impl Clock for TokioClock {
    fn now(&self) -> Instant {
        tokio::time::Instant::now().into_std()
    }

    fn sleep_until(&self, deadline: Instant) -> Sleep {
        Sleep::new(tokio::time::sleep_until(deadline.into()))
    }
}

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
#[cfg(feature = "timer")]
mod system;
mod timeout;
#[cfg(feature = "tokio")]
mod tokio;

use std::time::Instant;

#[cfg(feature = "tokio")]
pub(crate) use self::tokio::LastRuntime;
#[cfg(feature = "tokio")]
pub use self::tokio::TokioClock;
pub use manual::ManualClock;
pub use sleep::Sleep;
#[cfg(feature = "timer")]
pub use system::SystemClock;
pub use timeout::{Elapsed, Timeout, timeout};

/// A source of time.
///
/// A throttle calls its clock from wherever its state changes: a waiter's poll, a permit's drop, and the
/// wake-up of one of the clock's own sleeps. So a clock must not hold a lock of its own while it wakes a sleeper.
pub trait Clock: Send + Sync + 'static {
    /// The current time. If it steps back, a throttle treats time as standing still until it has caught up.
    fn now(&self) -> Instant;

    /// Returns a future that is ready once [`now`](Self::now) has reached `deadline`.
    fn sleep_until(&self, deadline: Instant) -> Sleep;
}
